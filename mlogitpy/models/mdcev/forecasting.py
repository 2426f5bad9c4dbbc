"""Simulated expenditures: errors and tastes are drawn, and each draw is solved."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mlogitpy.errors import DataError, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.models.mdcev import draws
from mlogitpy.models.mdcev.demand import expenditures
from mlogitpy.models.mdcev.likelihood import by_unit_product
from mlogitpy.models.mixed.draws import Draws

if TYPE_CHECKING:
    from mlogitpy.models.mdcev.model import MDCEV

_PART_CELLS = 1 << 16
# One unit's draws are held whole, in a few arrays of 400 MB at most.
_UNIT_CELLS = 50_000_000


def with_budget(block: Block, budget: np.ndarray) -> Block:
    """The block with one budget for each situation, in place of its observed total."""
    return replace(block, columns={**block.columns, "budget": block.spread(budget)})


def budget_of(block: Block) -> np.ndarray:
    """Each situation's budget."""
    if "budget" in block.columns:
        return block.columns["budget"][block.offsets[:-1]]
    if block.y is None:
        raise DataError(
            "The budget is each situation's total expenditure, but the response is absent from "
            "this data, or missing, negative or all zero in some situation. Mend it, or give "
            "budget= to forecast, demand or price_elasticities."
        )
    return block.total(block.y)


class Simulator:
    """Optimal expenditures for `n_draws` draws, which depend on the seed and the situation alone.

    So two scenarios of the same situations, or two values of theta, share their draws.
    """

    def __init__(self, model: MDCEV, n_draws: int, seed: int) -> None:
        self.model, self.n_draws, self.seed = model, n_draws, seed
        self.tastes = model.tastes.with_draws(Draws("sobol", n_draws, len(model.tastes), seed))

    def parts(self, block: Block) -> list[Block]:
        """Runs of units whose draws stay in cache."""
        per_row = self.model.disturbances.cells_per_row
        most = int(_UNIT_CELLS / (per_row * np.diff(block.offsets[block.unit_offsets]).max()))
        if self.n_draws > most:
            raise SpecificationError(
                f"R={self.n_draws:,} draws for so many goods need "
                f"{self.n_draws / most * _UNIT_CELLS * 8e-9:.1f} GB on each thread. Ask for at "
                f"most {most:,}."
            )
        return block.split(max(int(_PART_CELLS / (per_row * self.n_draws)), 1))

    def errors(self, theta: np.ndarray, part: Block) -> np.ndarray:
        """Exact draws of the errors, divided by the scale: rows x draws."""
        keys = draws.keys(self.seed, part)
        errors = self.model.disturbances.draw(theta, part, keys, self.n_draws)
        errors /= self.model.scale(theta)
        return errors

    def spend(self, theta: np.ndarray, part: Block, errors: np.ndarray | None = None) -> np.ndarray:
        """Expenditures (rows x draws), under these errors or else the model's own."""
        model, tastes = self.model, self.tastes
        errors = self.errors(theta, part) if errors is None else errors
        designs = model.predictors.designs(part)
        goods = model.predictors.goods(model.without_tastes(theta), part, designs)
        if tastes:
            beta = tastes.coefficients(theta, part, tastes.draws_for(part))
            random = by_unit_product(part, model.random_columns(part), beta)
            goods = goods._replace(baseline=goods.baseline + random)
        return expenditures(model.profile, goods, errors, part, budget_of(part))

    def mean(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """Each row's expected expenditure."""
        return np.concatenate([self.spend(theta, part).mean(axis=1) for part in self.parts(block)])
