"""From starting values to the best maximum found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mlogitpy.errors import SpecificationError
from mlogitpy.estimation.context import DataContext
from mlogitpy.estimation.likelihood import Likelihood, Point
from mlogitpy.estimation.optimize import Ascent, ascend, newton_curvature, rounding
from mlogitpy.estimation.steps import best_step, made_feasible, made_positive
from mlogitpy.estimation.surface import Surface, escape_direction
from mlogitpy.formula.block import Block
from mlogitpy.models.base import Model

_MAXITER = {"nr": 200, "bhhh": 2000, "bfgs": 1000}
_WARM_UP_TOLERANCE = 0.05
_REVISIONS = 200


@dataclass(frozen=True, eq=False)
class Search:
    """One model's way uphill. `maxiter` counts all iterations from one start."""

    likelihood: Likelihood
    context: DataContext
    start: np.ndarray
    method: str
    maxiter: int

    @classmethod
    def of(
        cls, context: DataContext, likelihood: Likelihood, method: str | None, maxiter: int | None
    ) -> Search:
        model, layout = likelihood.model, likelihood.layout
        plain = np.array([parameter.start for parameter in model.parameters], dtype=float)
        theta = layout.anchor(plain if layout.complete else model.start(context))
        x = layout.coordinates(theta)
        feasible = made_feasible(layout, x)
        if maxiter == 0 and not np.allclose(feasible, x):
            raise SpecificationError("These values break the model's constraints. Change `start`.")
        method = method or model.method or ("nr" if model.has_hessian else "bfgs")
        return cls(
            likelihood, context, feasible, method, _MAXITER[method] if maxiter is None else maxiter
        )

    @cached_property
    def reference(self) -> np.ndarray:
        """The information about each coordinate where no choice is yet certain.

        Against it, information that has collapsed at the estimates can be recognised.
        """
        model, layout = self.likelihood.model, self.likelihood.layout
        if model.has_hessian and model.names == list(self.context.terms):
            within, _, mass = self.context.moments
            return np.diag(within)[layout.free] * self.likelihood.observations / mass
        terms = set(self.context.terms)
        utility = [
            not terms.isdisjoint((name, name.split(":", 1)[-1])) for name in layout.free_names
        ]
        neutral = made_feasible(layout, np.where(utility & ~layout.log, 0.0, self.start))
        cheapest = self.likelihood.of([*model.warm_ups(), model][0])
        # A logarithm, or a parameter with two bounds, has a scale even where it has no effect.
        natural = np.where(layout.log, 1.0, np.maximum(layout.upper - layout.lower, 1e-100) ** -2.0)
        natural += model.hidden_information(self.context)[layout.free]
        return np.maximum(np.diag(cheapest.outer_product(neutral)), natural)

    def best(self, n_starts: int, seed: int) -> tuple[Ascent, Surface, list[float]]:
        """The highest maximum, its surroundings, and the value reached from each start."""
        likelihood, layout = self.likelihood, self.likelihood.layout
        self._revise(self.start)
        first = self._climb(self.start, warm=not layout.complete)
        if first is None:
            raise SpecificationError(
                "The log-likelihood is not finite at the starting values. Change `start`, "
                "`const_par` or `bounds`, or check the units of an offset."
            )
        ascents, rng = [first], np.random.default_rng([seed, 1])
        for _ in range(n_starts - 1):
            scale = np.zeros(len(layout.names))
            scale[layout.free] = likelihood.noticeable(self.reference)
            theta = likelihood.model.other_start(layout.theta(self.start), scale, rng)
            other = self._climb(made_feasible(layout, layout.coordinates(theta)), warm=True)
            ascents += [] if other is None else [other]
        top = max(ascent.point.value for ascent in ascents)
        best = next(ascent for ascent in ascents if ascent.point.value >= top - 1e-7)
        return *self._verified(self._revised(best)), [ascent.point.value for ascent in ascents]

    def nearest(self) -> Ascent | None:
        """The maximum next to the start, without further checks."""
        self._revise(self.start)
        point = self.likelihood.at(self.start, self.method == "nr")
        if not point.finite:
            return None
        ascent = self._revised(self._resume(point, 0))
        # A sign may need turning back, but classes must keep the labels that they started with.
        ends = [ascent, self._conventional(ascent)]
        return min(ends, key=lambda end: (end.point.x - self.start) ** 2 @ self.reference)

    def _climb(self, x: np.ndarray, warm: bool) -> Ascent | None:
        model, spent = self.likelihood.model, 0
        for stage in model.warm_ups() if warm else []:
            cheap = self.likelihood.of(stage)
            point = cheap.at(x, self.method == "nr")
            if point.finite:
                budget = min(100, (self.maxiter - spent) // 2)
                ascent = ascend(
                    cheap, point, self.method, budget, _WARM_UP_TOLERANCE, self.reference
                )
                x = self._canonical(_one_step_on(cheap, ascent), stage)
                spent += ascent.iterations
        point = self.likelihood.at(x, self.method == "nr")
        return self._conventional(self._resume(point, spent)) if point.finite else None

    def _resume(self, point: Point, spent: int, curvature: np.ndarray | None = None) -> Ascent:
        budget, tolerance = self.maxiter - spent, self.likelihood.model.tolerance
        method = self.method if curvature is None or self.method == "nr" else "bfgs"
        ascent = ascend(
            self.likelihood, point, method, budget, tolerance, self.reference, curvature
        )
        return replace(ascent, iterations=spent + ascent.iterations)

    def _canonical(self, x: np.ndarray, stage: Model | None = None) -> np.ndarray:
        layout = self.likelihood.layout
        theta = layout.theta(x)
        tidy = (stage or self.likelihood.model).canonical(theta.copy(), self.context)
        return x if np.array_equal(tidy, theta) else made_feasible(layout, layout.coordinates(tidy))

    def _conventional(self, ascent: Ascent) -> Ascent:
        """Move to the model's conventional optimum. A spread that keeps changing sign is zero."""
        layout, parameters = self.likelihood.layout, self.likelihood.model.parameters
        spreads = np.array([parameters[k].boundary for k in layout.free], dtype=bool)
        flipped = np.zeros(len(spreads), dtype=bool)
        for _ in range(4 + int(spreads.sum())):
            x = self._canonical(ascent.point.x)
            if np.array_equal(x, ascent.point.x):
                break
            flips = spreads & (ascent.point.x < 0) & (x > 0)
            layout.keep_non_negative(flips & flipped)
            flipped |= flips
            ascent = self._resume(self.likelihood.at(x, self.method == "nr"), ascent.iterations)
        return ascent

    def _revise(self, x: np.ndarray) -> float:
        return revise(self.likelihood, self.likelihood.layout.theta(x))

    def _revised(self, ascent: Ascent) -> Ascent:
        """Repeat the fit until what the model derives from its own estimates has settled."""
        for _ in range(_REVISIONS):
            if ascent.status == "maxiter" or self._revise(ascent.point.x) < 1e-6:
                return ascent
            point = self.likelihood.at(ascent.point.x, self.method == "nr")
            ascent = self._resume(point, ascent.iterations)
        return replace(ascent, status="stalled")

    def _verified(self, ascent: Ascent) -> tuple[Ascent, Surface]:
        """Check the stop against the true curvature, and go on if it was no maximum."""
        likelihood = self.likelihood
        for attempt in range(5):
            point = likelihood.informed(ascent.point, self.reference)
            ascent = replace(ascent, point=point)
            surface = Surface.at(likelihood, point, self.reference)
            if attempt == 4 or ascent.iterations >= self.maxiter:
                break
            curvature = newton_curvature(likelihood, point)
            onward = escape_direction(likelihood, point, surface, self.reference)
            if onward is not None:
                ascent = self._resume(likelihood.at(onward), ascent.iterations + 1)
            elif surface.gain > max(1e4 * likelihood.model.tolerance, 10 * rounding(point.value)):
                ascent = self._resume(point, ascent.iterations, made_positive(curvature))
                if ascent.point is point:
                    break
            else:
                break
            ascent = self._conventional(ascent)
        return ascent, surface


def revise(likelihood: Likelihood, theta: np.ndarray) -> float:
    """Let the model update its blocks, and return the largest change."""
    if type(likelihood.model).revise is Model.revise:
        return 0.0
    return max(likelihood.held.map(partial(_revise_blocks, likelihood.model, theta)))


def _revise_blocks(model: Model, theta: np.ndarray, table: object, blocks: list[Block]) -> float:
    return max(model.revise(theta, block) for block in blocks)


def _one_step_on(likelihood: Likelihood, ascent: Ascent) -> np.ndarray:
    """The Newton step that a converged ascent has in hand costs nothing more."""
    point, layout = ascent.point, likelihood.layout
    if point.information is None or ascent.status != "converged":
        return point.x
    step, concave = best_step(layout, point.x, point.gradient, newton_curvature(likelihood, point))
    small = np.abs(step[layout.log]).max(initial=0.0) < 0.5
    return made_feasible(layout, point.x + step) if concave and small else point.x
