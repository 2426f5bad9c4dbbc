"""Simulated expenditures: errors and tastes are drawn, and each draw is solved."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mlogitpy.errors import DataError, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.models.mdcev import draws
from mlogitpy.models.mdcev.demand import expenditures
from mlogitpy.models.mdcev.likelihood import with_tastes
from mlogitpy.models.mdcev.profiles import Goods
from mlogitpy.models.mixed.draws import Draws

if TYPE_CHECKING:
    from mlogitpy.models.mdcev.model import MDCEV

DRAWS = 1000
MEASURES = ("expenditure", "quantity", "participation")
_PART_CELLS = 1 << 16
# One unit's draws are held whole, in a few arrays of 400 MB at most.
_UNIT_CELLS = 50_000_000
# In units of the errors' spread: the half-width of a difference, and of smoothed participation.
_STEP, _BANDWIDTH = 0.04, 0.25


class Outlook(NamedTuple):
    """What `MDCEV.predict` averages, and over which draws.

    `rough_draws` serve for standard errors. `smooth` makes slopes and participation
    differentiable in theta.
    """

    seed: int
    draws: int = DRAWS
    rough_draws: int = 16
    measure: str = "expenditure"
    smooth: bool = False


def budget_of(block: Block) -> np.ndarray:
    """Each situation's budget."""
    if "budget" in block.columns:
        return block.columns["budget"][block.offsets[:-1]]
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

    def __init__(self, model: MDCEV, outlook: Outlook) -> None:
        self.model, self.outlook = model, outlook
        source = Draws("sobol", outlook.draws, len(model.tastes), outlook.seed)
        self.tastes = model.tastes.with_draws(source)

    def parts(self, block: Block) -> list[Block]:
        """Runs of units whose draws stay in cache."""
        per_row, count = self.model.disturbances.cells_per_row, self.outlook.draws
        most = int(_UNIT_CELLS / (per_row * np.diff(block.offsets[block.unit_offsets]).max()))
        if count > most:
            raise SpecificationError(
                f"R={count:,} draws for so many goods need {count / most * _UNIT_CELLS * 8e-9:.1f} "
                f"GB on each thread. Ask for at most {most:,}."
            )
        rows = max(int(_PART_CELLS / (per_row * count)), 1)
        return [block] if rows >= len(block.alt) else block.split(rows)

    def errors(self, theta: np.ndarray, part: Block) -> np.ndarray:
        """Exact draws of the errors, divided by the scale: rows x draws."""
        keys = draws.keys(self.outlook.seed, part)
        errors = self.model.disturbances.draw(theta, part, keys, self.outlook.draws)
        errors /= self.model.scale(theta)
        return errors

    def goods(self, theta: np.ndarray, part: Block, beta: np.ndarray | None = None) -> Goods:
        """The profile's arguments, at these random coefficients or else at draws of them."""
        if self.tastes and beta is None:
            beta = self.tastes.coefficients(theta, part, self.tastes.draws_for(part))
        return with_tastes(self.model, theta, part, self.model.predictors.designs(part), beta)

    def solve(self, part: Block, goods: Goods, errors: np.ndarray) -> np.ndarray:
        """Expenditures: rows x draws."""
        return expenditures(self.model.profile, goods, errors, part, budget_of(part))

    def mean(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """Each row's expected expenditure, quantity or participation."""
        return np.concatenate(
            [
                self._measured(theta, part, self.goods(theta, part), self.errors(theta, part))
                for part in self.parts(block)
            ]
        )

    def change(self, theta: np.ndarray, up: Block, down: Block) -> np.ndarray:
        """The first-order change in `mean` from `down` to `up`.

        A draw's demand has a kink wherever a good enters. A tiny step crosses none, and would
        hide from the standard errors how the kinks move with theta. So for them each situation's
        step is stretched to a fixed share of the errors' spread, and the difference scaled back.
        """
        changes = []
        for above, below in zip(self.parts(up), self.parts(down)):
            goods = self.goods(theta, above), self.goods(theta, below)
            errors = (self.errors(theta, above),) * 2
            if "alloc" in above.designs:
                errors = errors[0], self.errors(theta, below)
            stretch = np.ones((1, 1))
            if self.outlook.smooth:
                stretch = self._stretch(theta, above, goods, errors)
            high, low = (
                self._measured(theta, above, _along(*goods, k), _between(*errors, k))
                for k in (stretch, -stretch)
            )
            changes.append((high - low) / stretch[:, 0])
        return np.concatenate(changes)

    def _width(self, theta: np.ndarray) -> float:
        """The spread of the errors, in units of V, where they are most alike."""
        return max(self.model.disturbances.least_iv(theta), 0.2) / self.model.scale(theta)

    def _stretch(
        self,
        theta: np.ndarray,
        part: Block,
        goods: tuple[Goods, ...],
        errors: tuple[np.ndarray, ...],
    ) -> np.ndarray:
        """The factor, by row, that makes the largest move in each situation twice `_STEP`."""
        (up, down), value = goods, self.model.profile.value
        typical = part.spread(budget_of(part) / np.diff(part.offsets))[:, None]
        move = np.abs(value(typical, up) - value(typical, down)).mean(axis=1, keepdims=True)
        if errors[0] is not errors[1]:
            move += np.abs(errors[0] - errors[1]).max(axis=1, keepdims=True)
        logs = np.abs(np.log(up.price / down.price)) + np.abs(np.log(up.gamma / down.gamma))
        size = np.maximum(move / self._width(theta), logs)
        size = np.maximum.reduceat(size, part.offsets[:-1], axis=0)
        return part.spread(2 * _STEP / np.where(size > 1e-13, size, 2 * _STEP))

    def _measured(
        self, theta: np.ndarray, part: Block, goods: Goods, errors: np.ndarray
    ) -> np.ndarray:
        spent, measure = self.solve(part, goods, errors), self.outlook.measure
        if measure != "participation":
            return spent.mean(axis=1) / (goods.price[:, 0] if measure == "quantity" else 1.0)
        if not self.outlook.smooth:
            return np.sign(spent).mean(axis=1)
        # How far each good's marginal utility lies below the multiplier: 0 if it is consumed.
        marginal = self.model.profile.value(spent, goods) + errors
        marginal = np.where(spent > 0, np.nan, marginal - _multiplier(part, spent, marginal))
        near = np.exp(np.nan_to_num(marginal) / (_BANDWIDTH * self._width(theta)))
        # This kernel is 1 at 0 and integrates to 0, so the bias is of second order.
        return (2 * near**2 - near).mean(axis=1)


def _multiplier(part: Block, spent: np.ndarray, marginal: np.ndarray) -> np.ndarray:
    """The marginal utility that the consumed goods share, by row."""
    return part.spread(part.total(spent * marginal) / part.total(spent))


def _between(up: np.ndarray, down: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The point `stretch` times as far from the middle as `up` is."""
    return up if up is down else (up + down + stretch * (up - down)) / 2


def _along(up: Goods, down: Goods, stretch: np.ndarray) -> Goods:
    moving = ("baseline", "gamma", "price", "linear")
    return up._replace(**{f: _between(getattr(up, f), getattr(down, f), stretch) for f in moving})
