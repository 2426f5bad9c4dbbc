"""From starting values to the best maximum found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

import numpy as np

from mlogitpy.errors import Doubt, SpecificationError
from mlogitpy.estimation.context import DataContext
from mlogitpy.estimation.diagnostics import SETTLED, runaway_doubt
from mlogitpy.estimation.hessian_analysis import HessianAnalysis, escape_direction
from mlogitpy.estimation.objective import Objective, Point
from mlogitpy.estimation.optimiser import (
    OptimizerState,
    ascend,
    newton_curvature,
    one_step_on,
    rounding,
)
from mlogitpy.estimation.steps import made_feasible, made_positive
from mlogitpy.formula.block import Block
from mlogitpy.model.protocols import Model

_MAXITER = {"nr": 200, "bhhh": 2000, "bfgs": 1000}
_WARM_UP_TOLERANCE = 0.05
_REVISIONS = 200
_BRIEF = 300


class Found(NamedTuple):
    """The highest maximum and its surroundings, on the objective that had it.

    `loglik` is the value to report, and `reached` that from each start.
    """

    objective: Objective
    state: OptimizerState
    analysis: HessianAnalysis
    loglik: float
    reached: list[float]
    doubts: tuple[Doubt, ...] = ()
    has_secants: bool = False


def refuse_infinite_start() -> NoReturn:
    raise SpecificationError(
        "The log-likelihood is not finite at the starting values. Change `start`, "
        "`const_par` or `bounds`, or check the units of an offset."
    )


@dataclass(frozen=True, eq=False)
class Search:
    """One model's way uphill. `maxiter` counts all iterations from one start."""

    objective: Objective
    context: DataContext
    start: np.ndarray
    method: str
    maxiter: int

    @classmethod
    def of(
        cls, context: DataContext, objective: Objective, method: str | None, maxiter: int | None
    ) -> Search:
        model, coordinates = objective.model, objective.coordinates
        plain = np.array([parameter.start for parameter in model.parameters], dtype=float)
        theta = plain if coordinates.complete else model.start(context)
        if maxiter != 0 and not coordinates.complete:
            theta = model.head_start(theta, context)
        x = coordinates.of(coordinates.anchor(theta))
        feasible = made_feasible(coordinates, x)
        if maxiter == 0 and not np.allclose(feasible, x):
            raise SpecificationError("These values break the model's constraints. Change `start`.")
        method = method or model.method or ("nr" if model.has_hessian else "bfgs")
        most = max(_MAXITER[method], _MAXITER["bfgs"] * model.is_adaptive)
        return cls(objective, context, feasible, method, most if maxiter is None else maxiter)

    @cached_property
    def reference(self) -> np.ndarray:
        """The information about each coordinate where no choice is yet certain.

        Against it, information that has collapsed at the estimates can be recognised.
        """
        model, coordinates = self.objective.model, self.objective.coordinates
        if model.has_hessian and model.names == list(self.context.terms):
            within, _, mass = self.context.moments
            return np.asarray(
                np.diag(within)[coordinates.free] * self.objective.observations / mass
            )
        utility = model.parameters.with_role("coefficient")[coordinates.free]
        neutral = made_feasible(coordinates, np.where(utility & ~coordinates.log, 0.0, self.start))
        cheapest = self.objective.of([*model.warm_ups(), model][0])
        # A logarithm, or a parameter with two bounds, has a scale even where it has no effect.
        natural = np.where(
            coordinates.log, 1.0, np.maximum(coordinates.upper - coordinates.lower, 1e-100) ** -2.0
        )
        natural += model.hidden_information(self.context)[coordinates.free]
        return np.asarray(np.maximum(np.diag(cheapest.outer_product(neutral)), natural))

    def on(self, objective: Objective) -> Search:
        """This search on a variant of its objective, with what it has worked out already."""
        other = replace(self, objective=objective)
        vars(other)["reference"] = self.reference
        return other

    def starts(self, n_starts: int, seed: int) -> Iterator[np.ndarray]:
        """The first start, and random ones about it."""
        objective, coordinates = self.objective, self.objective.coordinates
        rng = np.random.default_rng([seed, 1])
        yield self.start
        for _ in range(n_starts - 1):
            steps = np.zeros(len(coordinates.names))
            steps[coordinates.free] = objective.unit_steps(self.reference)
            theta = objective.model.other_start(coordinates.theta(self.start), steps, rng)
            yield made_feasible(coordinates, coordinates.of(theta))

    def best(self, n_starts: int, seed: int, maxima_only: bool = False) -> Found:
        """Climb from each start, and check the highest end.

        With `maxima_only`, a further start that does not come to rest soon is passed over.
        """
        self._update_expansion(self.start)
        states: list[OptimizerState] = []
        brief = replace(self, maxiter=min(self.maxiter, _BRIEF))
        for x in self.starts(n_starts, seed):
            search = brief if states and maxima_only else self
            state = search._climb(x, warm=bool(states) or not self.objective.coordinates.complete)
            if state is None and not states:
                refuse_infinite_start()
            states += [] if state is None else [state]
        highest = max(state.point.value for state in states)
        if maxima_only:
            states[1:] = [state for state in states[1:] if state.status != "maxiter"]
        top = max(state.point.value for state in states)
        best = next(state for state in states if state.point.value >= top - 1e-7)
        found = self.verified(self._with_settled_expansion(best))
        doubts = (runaway_doubt(highest),) if highest > top + 0.01 else ()
        return found._replace(reached=[state.point.value for state in states], doubts=doubts)

    def nearest(self) -> OptimizerState | None:
        """The maximum next to the start, without further checks."""
        self._update_expansion(self.start)
        point = self.objective.at(self.start, self.method == "nr")
        if not point.finite:
            return None
        state = self._with_settled_expansion(self.resume(point, 0))
        # A sign may need turning back, but classes must keep the labels that they started with.
        ends = [state, self._conventional(state)]
        return min(ends, key=lambda end: (end.point.x - self.start) ** 2 @ self.reference)

    def _climb(self, x: np.ndarray, warm: bool) -> OptimizerState | None:
        model, spent, curvature = self.objective.model, 0, None
        for stage in model.warm_ups() if warm else []:
            cheap = self.objective.of(stage)
            point = cheap.at(x, self.method == "nr")
            if point.finite:
                budget = min(100, (self.maxiter - spent) // 2)
                given = _WARM_UP_TOLERANCE, self.reference, curvature
                state = ascend(cheap, point, self.method, budget, *given)
                x = self.canonical(onward := one_step_on(cheap, state), stage)
                spent += state.iterations
                # What BFGS has learnt still holds on more draws, unless a sign has turned.
                is_learnt = self.method == "bfgs" and np.array_equal(x, onward)
                curvature = state.curvature if is_learnt else None
        point = self.objective.at(x, self.method == "nr")
        return self._conventional(self.resume(point, spent, curvature)) if point.finite else None

    def resume(
        self, point: Point, spent: int, curvature: np.ndarray | None = None
    ) -> OptimizerState:
        budget, tolerance = self.maxiter - spent, self.objective.model.tolerance
        method = self.method if curvature is None or self.method == "nr" else "bfgs"
        state = ascend(self.objective, point, method, budget, tolerance, self.reference, curvature)
        return replace(state, iterations=spent + state.iterations)

    def canonical(self, x: np.ndarray, stage: Model | None = None) -> np.ndarray:
        coordinates = self.objective.coordinates
        theta = coordinates.theta(x)
        tidy = (stage or self.objective.model).canonical(theta.copy(), self.context)
        if np.array_equal(tidy, theta) or not coordinates.allows(tidy):
            return x
        return made_feasible(coordinates, coordinates.of(tidy))

    def _conventional(self, state: OptimizerState) -> OptimizerState:
        """Move to the model's conventional optimum. A spread that keeps changing sign is zero."""
        flipped = np.zeros(len(state.point.x), dtype=bool)
        for _ in range(4 + int(self._spreads.sum())):
            x = self.canonical(state.point.x)
            if np.array_equal(x, state.point.x):
                break
            flipped = self.bound_flipping_spreads(state.point.x, x, flipped)
            state = self.resume(self.objective.at(x, self.method == "nr"), state.iterations)
        return state

    @property
    def _spreads(self) -> np.ndarray:
        parameters = self.objective.model.parameters
        return np.array([parameters[k].boundary for k in self.objective.coordinates.free], bool)

    def bound_flipping_spreads(
        self, before: np.ndarray, after: np.ndarray, flipped: np.ndarray
    ) -> np.ndarray:
        """Keep from zero those that turn positive a second time, and mark all that have turned."""
        flips = self._spreads & (before < 0) & (after > 0)
        self.objective.coordinates.keep_non_negative(flips & flipped)
        return np.asarray(flipped | flips)

    def _update_expansion(self, x: np.ndarray) -> float:
        return update_expansion(self.objective, self.objective.coordinates.theta(x))

    def _with_settled_expansion(self, state: OptimizerState) -> OptimizerState:
        """Repeat the fit until what the model derives from its own estimates has settled."""
        for _ in range(_REVISIONS):
            if state.status == "maxiter" or self._update_expansion(state.point.x) < 1e-6:
                return state
            point = self.objective.at(state.point.x, self.method == "nr")
            learnt = state.curvature if self.method == "bfgs" else None
            state = self.resume(point, state.iterations, learnt)
        return replace(state, status="stalled")

    def verified(self, state: OptimizerState) -> Found:
        """Check the stop against the true curvature, and go on if it was no maximum."""
        objective = self.objective
        # A free parameter sets the size of its columns, and so the information to expect.
        shapes = objective.model.parameters.with_role("free")[objective.coordinates.free]
        start = np.where(shapes, state.point.x, self.start)
        reference = (replace(self, start=start) if shapes.any() else self).reference
        enough = 1e4 * objective.model.tolerance
        enough = enough if objective.model.kink_tolerance else min(enough, SETTLED)
        for attempt in range(5):
            point = objective.informed(state.point, reference)
            state = replace(state, point=point)
            analysis = HessianAnalysis.at(objective, point, reference)
            if attempt == 4 or state.iterations >= self.maxiter:
                break
            curvature = newton_curvature(objective, point)
            onward = escape_direction(objective, point, analysis, reference)
            if onward is not None:
                state = self.resume(objective.at(onward), state.iterations + 1)
            elif analysis.gain > max(enough, 10 * rounding(point.value)):
                state = self.resume(point, state.iterations, made_positive(curvature))
                if state.point is point:
                    break
            else:
                break
            # Held adaptive draws would not follow a change of sign or of the classes' order.
            state = state if objective.model.is_adaptive else self._conventional(state)
        return Found(objective, state, analysis, state.point.value, [state.point.value])


def update_expansion(objective: Objective, theta: np.ndarray) -> float:
    """Let the model update its blocks, and return the largest change."""
    if not objective.model.iterates_expansion:
        return 0.0
    return max(objective.held.map(partial(_update_blocks, objective.model, theta)))


def _update_blocks(model: Model, theta: np.ndarray, table: object, blocks: list[Block]) -> float:
    return max(model.update_expansion(theta, block) for block in blocks)
