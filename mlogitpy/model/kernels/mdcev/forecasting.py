"""Simulated expenditures: errors are drawn, and each draw is solved (Pinjari and Bhat 2011)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlogitpy.errors import DataError, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.model.kernels.mdcev import draws
from mlogitpy.model.kernels.mdcev.demand import expenditures
from mlogitpy.model.kernels.mdcev.density import ExpenditureDensity
from mlogitpy.model.kernels.mdcev.profiles import Goods
from mlogitpy.model.parts import Utilities

DRAWS = 1000
MEASURES = ("expenditure", "quantity", "participation")
_PART_CELLS = 1 << 17
# One unit's draws are held whole, in a few arrays of 400 MB at most.
_UNIT_CELLS = 50_000_000
# In units of the errors' spread: the half-width of a difference, and of smoothed participation.
_STEP, _BANDWIDTH = 0.04, 0.25


class ForecastOptions(NamedTuple):
    """What `MDCEV.predict` averages, and over which draws.

    `error_draws` serve for standard errors. `smooth` makes slopes and participation
    differentiable in theta.
    """

    seed: int
    draws: int = DRAWS
    error_draws: int = 16
    measure: str = "expenditure"
    smooth: bool = False


def budget_of(block: Block) -> np.ndarray:
    """Each situation's budget."""
    if "budget" in block.columns:
        return np.asarray(block.columns["budget"][block.offsets[:-1]])
    if block.y is None:
        raise DataError(
            "The budget is each situation's total expenditure, but the response is absent from "
            "this data, or missing, negative or all zero in some situation. Mend it, or give "
            "budget=... to forecast, demand, elasticities or simulate."
        )
    return block.total(block.y)


class Simulator:
    """Optimal expenditures under draws that depend on the seed and the situation alone.

    So two scenarios of the same situations, or two values of theta, share their draws.
    """

    def __init__(self, kernel: ExpenditureDensity, options: ForecastOptions) -> None:
        self.kernel, self.options = kernel, options

    def parts(self, block: Block) -> list[Block]:
        """Runs of units whose draws stay in cache."""
        per_row, count = self.kernel.disturbances.cells_per_row, self.options.draws
        most = int(_UNIT_CELLS / (per_row * np.diff(block.offsets[block.unit_offsets]).max()))
        if count > most:
            raise SpecificationError(
                f"R={count:,} draws for so many goods need {count / most * _UNIT_CELLS * 8e-9:.1f} "
                f"GB on each thread. Ask for at most {most:,}."
            )
        rows = max(int(_PART_CELLS / (per_row * count)), 1)
        return [block] if rows >= len(block.alt) else block.split(rows)

    def goods(self, theta: np.ndarray, utilities: Utilities) -> Iterator[tuple[Block, Goods]]:
        """Each of the `parts`, with the profile's arguments there."""
        block, values = utilities
        for part in self.parts(block):
            baseline, values = values[: len(part.alt)], values[len(part.alt) :]
            yield part, self.kernel.predictors.goods(theta, baseline, part)

    def errors(self, theta: np.ndarray, part: Block) -> np.ndarray:
        """Exact draws of the errors, divided by the scale: rows x draws."""
        keys = draws.keys(self.options.seed, part)
        errors = self.kernel.disturbances.draw(theta, part, keys, self.options.draws)
        errors /= self.kernel.scale(theta)
        return errors

    def solve(self, part: Block, goods: Goods, errors: np.ndarray) -> np.ndarray:
        """Expenditures: rows x draws."""
        return expenditures(self.kernel.profile, goods, errors, part, budget_of(part))

    def predict(self, theta: np.ndarray, utilities: Utilities) -> np.ndarray:
        """Each row's expenditure, quantity or participation, at each column of utilities.

        A single column gets the mean over all the draws of the errors.
        """
        pieces = []
        for part, goods in self.goods(theta, utilities):
            by_draw = self._measured(theta, part, goods, self.errors(theta, part))
            single = utilities.values.shape[1] == 1
            pieces.append(by_draw.mean(axis=1, keepdims=True) if single else by_draw)
        return np.concatenate(pieces)

    def change(self, theta: np.ndarray, up: Utilities, down: Utilities) -> np.ndarray:
        """The first-order change in the mean of `predict` from `down` to `up`.

        A draw's demand has a kink wherever a good enters. A tiny step crosses none, and would
        hide from the standard errors how the kinks move with theta. So for them each situation's
        step is stretched to a fixed share of the errors' spread, and the difference scaled back.
        """
        changes = []
        for (above, high_goods), (below, low_goods) in zip(
            self.goods(theta, up), self.goods(theta, down)
        ):
            goods = high_goods, low_goods
            errors = (self.errors(theta, above),) * 2
            if "alloc" in above.designs:
                errors = errors[0], self.errors(theta, below)
            stretch = np.ones((1, 1))
            if self.options.smooth:
                stretch = self._stretch(theta, (above, below), goods, errors)
            high, low = (
                self._measured(
                    theta, _funded(above, below, k), _along(*goods, k), _between(*errors, k)
                )
                for k in (stretch, -stretch)
            )
            changes.append((high - low).mean(axis=1, keepdims=True) / stretch)
        return np.concatenate(changes)

    def _width(self, theta: np.ndarray) -> float:
        """The spread of the errors, in units of V, where they are most alike."""
        return max(self.kernel.disturbances.least_iv(theta), 0.2) / self.kernel.scale(theta)

    def _stretch(
        self,
        theta: np.ndarray,
        parts: tuple[Block, Block],
        goods: tuple[Goods, ...],
        errors: tuple[np.ndarray, ...],
    ) -> np.ndarray:
        """The factor, by row, that makes the largest move in each situation twice `_STEP`."""
        (up, down), part, value = goods, parts[0], self.kernel.profile.value
        typical = part.repeat(budget_of(part) / np.diff(part.offsets))[:, None]
        move = np.abs(value(typical, up) - value(typical, down)).mean(axis=1, keepdims=True)
        if errors[0] is not errors[1]:
            move += np.abs(errors[0] - errors[1]).max(axis=1, keepdims=True)
        logs = np.abs(np.log(up.price / down.price)) + np.abs(np.log(up.gamma / down.gamma))
        logs += part.repeat(np.abs(np.log(budget_of(part) / budget_of(parts[1]))))[:, None]
        size = np.maximum(move / self._width(theta), logs)
        size = np.maximum.reduceat(size, part.offsets[:-1], axis=0)
        return part.repeat(2 * _STEP / np.where(size > 1e-13, size, 2 * _STEP))

    def _measured(
        self, theta: np.ndarray, part: Block, goods: Goods, errors: np.ndarray
    ) -> np.ndarray:
        spent, measure = self.solve(part, goods, errors), self.options.measure
        if measure != "participation":
            return spent / goods.price if measure == "quantity" else spent
        if not self.options.smooth:
            return np.asarray(np.sign(spent))
        # How far each good's marginal utility lies below the multiplier: 0 if it is consumed.
        marginal = self.kernel.profile.value(spent, goods) + errors
        marginal = np.where(spent > 0, np.nan, marginal - _multiplier(part, spent, marginal))
        near = np.exp(np.nan_to_num(marginal) / (_BANDWIDTH * self._width(theta)))
        # This kernel is 1 at 0 and integrates to 0, so the bias is of second order.
        return np.asarray(2 * near**2 - near)


def _multiplier(part: Block, spent: np.ndarray, marginal: np.ndarray) -> np.ndarray:
    """The marginal utility that the consumed goods share, by row."""
    return part.repeat(part.total(spent * marginal) / part.total(spent))


def _between(up: np.ndarray, down: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The point `stretch` times as far from the middle as `up` is."""
    return up if up is down else (up + down + stretch * (up - down)) / 2


def _funded(up: Block, down: Block, stretch: np.ndarray) -> Block:
    """`up`, with its budgets moved likewise."""
    if "budget" not in up.columns:
        return up
    budget = _between(up.columns["budget"], down.columns["budget"], stretch[:, 0])
    return replace(up, columns={**up.columns, "budget": budget})


def _along(up: Goods, down: Goods, stretch: np.ndarray) -> Goods:
    moving = ("baseline", "gamma", "price", "linear")
    return up._replace(**{f: _between(getattr(up, f), getattr(down, f), stretch) for f in moving})
