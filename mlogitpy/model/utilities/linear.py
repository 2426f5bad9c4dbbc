"""Utility that is linear in its coefficients: V = Xβ + offset."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlogitpy.errors import SpecificationError, nearest
from mlogitpy.formula.block import Block
from mlogitpy.model import products
from mlogitpy.model.parameters import Parameter
from mlogitpy.model.parts import Random, Setup, Utility, UtilityPullback
from mlogitpy.model.scores import ScoreTable


class Linear(Utility):
    """A coefficient for each column of the formula's first three parts, first in theta."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.positions = {column.name: at for at, column in enumerate(setup.schema.columns)}
        self.at = self.parameters.extend(
            Parameter(
                column.name,
                role="coefficient",
                term=column.term,
                alternative=column.alts[0] if column.alts and len(column.alts) == 1 else None,
            )
            for column in setup.schema.columns
        )

    def values(
        self, theta: np.ndarray, random: Random, block: Block
    ) -> tuple[np.ndarray, UtilityPullback]:
        names = [name for name in random if name in self.positions]
        varying = [self.positions[name] for name in names]
        beta = theta[self.at].copy()
        beta[varying] = 0.0
        fixed = products.times(block.utility, beta)
        if not names:
            values = fixed[:, None]

            def fixed_back(by_value: np.ndarray, scores: ScoreTable) -> dict[str, np.ndarray]:
                scores.add_rows(self.at, block.utility, products.folded(by_value, values)[:, 0])
                return {}

            return values, fixed_back

        from mlogitpy.compiled import products as compiled

        x = block.cached(("columns", *varying), lambda: block.utility.columns(varying))
        starts = block.offsets[block.unit_offsets]
        coefficients = np.stack([random[name] for name in names], axis=1)

        def pullback(by_value: np.ndarray, scores: ScoreTable) -> dict[str, np.ndarray]:
            by_row, by_coefficient = compiled.unit_product_back(x, starts, by_value)
            scores.add_rows(self.at, block.utility, by_row)
            scores.clear(varying)
            return dict(zip(names, by_coefficient.swapaxes(0, 1)))

        return compiled.unit_product(fixed, x, starts, coefficients), pullback

    def money_position(self, price: str) -> int:
        if price not in self.positions:
            raise SpecificationError(
                f"price: {price!r} is not a utility coefficient.{nearest(price, self.positions)}"
            )
        return self.positions[price]

    def marginal_utility(
        self, theta: np.ndarray, random: Random, block: Block, price: str
    ) -> np.ndarray:
        return -by_situation(price, theta[self.positions[price]], random, block)

    def differenced(self, block: Block) -> Block:
        level = block.utility.generic[block.offsets[:-1]]
        second = None if block.second is None else _lowered(block.second, level)
        return replace(_lowered(block, level), second=second)


def by_situation(name: str, fixed: float, random: Random, block: Block) -> np.ndarray:
    """A parameter's value in each situation: at each draw if it is random, else in one column."""
    if name in random:
        return block.repeat_by_situation(random[name])
    return np.full((block.n_situations, 1), fixed)


def _lowered(block: Block, level: np.ndarray) -> Block:
    """The block with a level for each situation taken from its generic columns."""
    generic = block.repeat(level)
    utility = replace(block.utility, generic=np.subtract(block.utility.generic, generic, generic))
    return replace(block, designs={**block.designs, "utility": utility})
