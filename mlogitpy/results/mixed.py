"""The result of a mixed logit: what each person's choices reveal about their tastes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.data.labels import locate
from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, SpecificationError, flag, listing, one_of, warn
from mlogitpy.formula.block import Block
from mlogitpy.results.tastes import TastesResult


class MixedResult(TastesResult):
    """A fitted mixed logit, or a logit in willingness-to-pay space."""
