"""Whether one design's columns are combinations of another's, each on its own data.

A design is summed into a few buckets, with buckets and weights drawn from the rows' labels. Such
a sketch keeps every linear relation between columns, whatever the rows' order or whereabouts.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from mlogitpy.data.sources import Tables
from mlogitpy.data.table import Table
from mlogitpy.formula.block import Block
from mlogitpy.formula.control_function import row_keys
from mlogitpy.formula.encoder import Encoder
from mlogitpy.formula.ordered import is_ordered

#: Gives the columns to sketch. The last one is the part of the utility without a coefficient.
Columns = Callable[[Block], np.ndarray]


def utility_columns(block: Block) -> np.ndarray:
    design = block.utility
    offset = np.zeros(len(block.alt)) if design.offset is None else design.offset
    return np.column_stack([design.dense(), offset])


def scaled_columns(theta: np.ndarray, block: Block) -> np.ndarray:
    """The tangent of V / (1 + z'sig) at `theta`: its slopes in theta, and its intercept."""
    beta, sig = np.split(theta, [block.utility.size])
    z = block.repeat(block.designs["scale"].per_situation())
    scale = 1 + z @ sig
    values = block.utility.times(beta) / scale
    slopes = np.hstack([block.utility.dense(), -values[:, None] * z]) / scale[:, None]
    return np.column_stack([slopes, values - slopes @ theta])


def sketch(tables: Tables, encoder: Encoder, columns: Columns, width: int) -> np.ndarray:
    """Buckets x columns, with enough buckets to tell `width` columns apart."""
    return np.asarray(tables.total(partial(_sketch, encoder, columns, 2 * width + 256)))


def _sketch(encoder: Encoder, columns: Columns, buckets: int, table: Table) -> np.ndarray:
    from scipy.sparse import csr_array

    sums = []
    for part in table.split(16_384):
        block = encoder.block(part, None)
        x = columns(block)
        # Only differences within situations matter. The first step makes constants exactly zero.
        if not is_ordered(encoder):
            x -= block.repeat(x[block.offsets[:-1]])
            x -= block.repeat(block.total(x) / block.sizes[:, None])
        keys = pd.util.hash_array(row_keys(part, by_alternative=False))
        weights, bucket = keys / 2.0**64 - 0.5, (keys % np.uint64(buckets)).astype(np.intp)
        sums.append(csr_array((weights, (bucket, np.arange(len(x)))), (buckets, len(x))) @ x)
    return np.asarray(np.sum(sums, axis=0))


def combinations(basis: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights with ``basis @ weights = targets``, and which targets have none."""
    size, length = (np.linalg.norm(x, axis=0) for x in (basis, targets))
    size[size == 0], length[length == 0] = 1.0, 1.0
    weights = np.linalg.lstsq(basis / size, targets / length, rcond=1e-11)[0]
    outside = np.linalg.norm(targets / length - basis / size @ weights, axis=0) > 1e-5
    return np.where(np.abs(weights) > 1e-8, weights, 0.0) * length / size[:, None], outside
