"""The logit on sampled alternatives, with McFadden's correction. NumPy only."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlogitpy.errors import SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Schema
from mlogitpy.models.logit import Logit


def corrected(values: np.ndarray, block: Block) -> np.ndarray:
    """ln P(j | the sample), where `values` are the full set's ln P up to a constant."""
    if "correction" not in block.columns:  # Full choice sets.
        return block.log_softmax(values)[0]
    return block.log_softmax(values + block.columns["correction"])[0]


def sampling_facts(schema: Schema) -> list[tuple[str, str]]:
    assert schema.sampling is not None
    return [("Sampled alternatives", schema.sampling["protocol"])]


def refuse_counts(schema: Schema) -> None:
    if schema.grouped:
        raise SpecificationError(
            "A sample of alternatives is drawn around one choice, so grouped=True does not apply. "
            "Fit counts on the full choice sets."
        )


class SampledLogit(Logit):
    """The likelihood of the choice given the sample. Predictions are the plain logit's."""

    # The expected information would need the probabilities given the sample, not `predict`.
    closed_form = False

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        refuse_counts(schema)
        super().__init__(options, schema, seed)

    def _log_p(self, values: np.ndarray, block: Block) -> np.ndarray:
        return corrected(values, block)

    def facts(self, theta: np.ndarray) -> list[tuple[str, str]]:
        return sampling_facts(self.schema)
