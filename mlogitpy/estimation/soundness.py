"""A check on the model itself, which every fit makes once."""

from __future__ import annotations

from functools import partial

import numpy as np

from mlogitpy.data.sources import CachedBlocks
from mlogitpy.data.table import Table
from mlogitpy.errors import SpecificationError
from mlogitpy.estimation.problem import Problem
from mlogitpy.formula.block import Block
from mlogitpy.formula.encoder import Encoder
from mlogitpy.model.latent_classes import component_of
from mlogitpy.model.protocols import Model

_ROWS = 256
# Quadrature and rounding stay far below this, even at estimates that diverge.
_TOLERANCE = 1e-4


def check_probabilities(
    problem: Problem, theta: np.ndarray, held: CachedBlocks | None = None
) -> None:
    """Refuse a model of one choice whose probabilities miss a sum of 1 in the first situations."""
    if not problem.encoder.kind.is_discrete or component_of(problem.model).kernel.sums_to_one:
        return
    model = problem.model.with_fewer_draws()
    if held is None:
        sums = problem.tables.first(partial(_table_sums, problem.encoder, model, theta))
    else:
        sums = held.first(partial(_sums, model, theta))
    wrong = sums[np.abs(sums - 1) > _TOLERANCE]
    if len(wrong):
        raise SpecificationError(
            f"This model's probabilities sum to {wrong[0]:.6g} in a situation, not to 1, so its "
            "results would be wrong. That is a fault in the model's code, not in the data. Please "
            "report it with this call, and use a simpler structure meanwhile."
        )


def _table_sums(encoder: Encoder, model: Model, theta: np.ndarray, table: Table) -> np.ndarray:
    return _sums(model, theta, encoder.block(table.part(0, _first_units(table)), None))


def _sums(model: Model, theta: np.ndarray, block: Block) -> np.ndarray:
    if (units := _first_units(block)) < block.n_units:
        block = block.part(0, units)
    with np.errstate(all="ignore"):
        return block.total(model.predict(theta, block))


def _first_units(rows: Table | Block) -> int:
    return int(np.searchsorted(rows.offsets[rows.unit_offsets[:-1]], _ROWS))
