"""A model's log-likelihood, summed over blocks, as a function of the optimiser's coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlogitpy.data.sources import CachedBlocks
from mlogitpy.estimation.coordinates import Coordinates
from mlogitpy.estimation.progress import Progress
from mlogitpy.model.protocols import Model

# The steps of central differences and of one-sided ones, in `unit_steps`.
_STEP, _SHORT_STEP = 1e-5, 1e-7
# A Hessian's error beside its least eigenvalue. Standard errors move by about a hundredth of it.
_HARMLESS = 1e-3
# More asymmetry than this comes from noise in the gradient, which a short step magnifies.
_NOISE = 3e-6


@dataclass(frozen=True, eq=False)
class Point:
    """A log-likelihood and its gradient at `x`.

    `information` is minus the Hessian in the reported parameters, carried to the coordinates.
    """

    x: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray | None = None

    @property
    def finite(self) -> bool:
        arrays = (each for each in (self.gradient, self.information) if each is not None)
        return math.isfinite(self.value) and all(np.isfinite(each).all() for each in arrays)


@dataclass(frozen=True, eq=False)
class Objective:
    """`observations` counts the independent contributions, to give steps a natural size.

    `noisy` says that the value and the gradient disagree by simulation noise.
    """

    model: Model
    held: CachedBlocks
    coordinates: Coordinates
    observations: float
    progress: Progress
    noisy: bool = False

    def of(self, model: Model) -> Objective:
        return replace(self, model=model)

    def total(self, function: Callable[[Any], Any]) -> Any:
        return self.held.total(partial(_quietly, function), self.progress.tick)

    def value(self, x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            theta = self.coordinates.theta(x)
        if not np.isfinite(theta).all():
            return -np.inf
        value = float(self.total(partial(self.model.evaluate, theta, order=0)).loglik)
        return value if np.isfinite(value) else -np.inf

    def at(self, x: np.ndarray, hessian: bool = False) -> Point:
        """With `hessian`, the information comes too if the model has it in closed form."""
        order = 2 if hessian and self.model.has_hessian else 1
        terms = self.total(partial(self.model.evaluate, self.coordinates.theta(x), order=order))
        if terms.gradient is None or not np.isfinite(terms.loglik):
            return Point(x, -np.inf, np.full(len(x), np.nan))
        with np.errstate(all="ignore"):
            known = order == 2 and terms.hessian is not None
            information = -self.coordinates.carried(x, terms.hessian) if known else None
            gradient = self.coordinates.gradient(x, terms.gradient)
        return Point(x, float(terms.loglik), gradient, information)

    def outer_product(self, x: np.ndarray) -> np.ndarray:
        outer = self.total(partial(self.model.outer_product, self.coordinates.theta(x), power=1))
        return self.coordinates.carried(x, np.nan_to_num(outer, posinf=0.0, neginf=0.0))

    def unit_steps(self, squares: np.ndarray) -> np.ndarray:
        """A unit-free step for each coordinate, 1 / sqrt(mean squared score), from their sums."""
        moves = np.sqrt(self.observations / np.where(squares > 0, squares, self.observations))
        return np.where(self.coordinates.log, np.minimum(moves, 10.0), moves)

    def informed(self, point: Point, squares: np.ndarray | None = None) -> Point:
        """`point` with its information, by differences of the gradient if need be."""
        if point.information is not None:
            return point
        if self.model.has_hessian:
            return self.at(point.x, hessian=True)
        outer = self.outer_product(point.x)
        steps = self.unit_steps(np.maximum(np.diag(outer), 0.0 if squares is None else squares))
        slopes = None
        if not self.model.kink_tolerance and _is_regular(outer):
            slopes = self._one_sided_slopes(point.x, _SHORT_STEP * steps)
        if slopes is None:
            slopes = self._slopes(point, _STEP * steps, -_STEP * steps)
        information = np.diag(point.gradient * self.coordinates.log) - (slopes + slopes.T) / 2
        return replace(point, information=information)

    def _one_sided_slopes(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray | None:
        """`_slopes` at half the cost, or None if their asymmetry shows an error that matters."""
        # Afresh, since so short a step would magnify the last update of expansion factors.
        point = self.at(x)
        inward = np.where(x + steps > self.coordinates.upper, -steps, steps)
        slopes = self._slopes(point, inward, np.zeros(len(x)))
        return slopes if _is_regular(slopes) else None

    def _slopes(self, point: Point, ahead: np.ndarray, behind: np.ndarray) -> np.ndarray:
        """The gradient's derivative in each coordinate, as a row."""
        slopes = np.zeros((len(ahead), len(ahead)))
        for k, steps in enumerate(zip(ahead, behind)):
            self.progress.say(f"standard errors, {k + 1} of {len(ahead)}")
            slopes[k] = self._gradient_slope(point, k, steps)
        return slopes

    def _gradient_slope(self, point: Point, k: int, steps: tuple[float, float]) -> np.ndarray:
        """The difference between two steps, each of which stops at the parameter space's edge."""
        ends = []
        for signed in steps:
            x = point.x.copy()
            x[k] = np.clip(x[k] + signed, self.coordinates.lower[k], self.coordinates.upper[k])
            end = self.at(x) if x[k] != point.x[k] else point
            ends.append(end if end.finite else point)
        width = ends[0].x[k] - ends[1].x[k]
        return (ends[0].gradient - ends[1].gradient) / width if width else np.zeros(len(point.x))


def _is_regular(matrix: np.ndarray) -> bool:
    """Whether a matrix that should be symmetric is so far from singular that its asymmetry, and
    the error of a short step, are harmless."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    if not (np.isfinite(matrix).all() and size.all() and len(size)):
        return False
    scaled = matrix / size / size[:, None]
    error = max(np.linalg.norm(scaled - scaled.T, 2) / 2, _SHORT_STEP)
    least = np.abs(np.linalg.eigvalsh((scaled + scaled.T) / 2)).min()
    return bool(error < min(_HARMLESS * least, _NOISE))


def _quietly(function: Callable[[Any], Any], block: Any) -> Any:
    with np.errstate(all="ignore"):  # Trial points may overflow; their value is then not finite.
        return function(block)
