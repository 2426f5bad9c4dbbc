"""Newton, BHHH and BFGS ascent. No step or stopping rule depends on the variables' units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlogitpy.estimation.objective import Objective, Point
from mlogitpy.estimation.steps import advance, best_step, is_feasible, made_feasible, made_positive

_LONGEST_LOG_STEP = 1.5
# The gain, for each coordinate, that a noisy objective's gradient may promise in vain.
_NOISE = 0.05


@dataclass(frozen=True, eq=False)
class OptimizerState:
    """Where an ascent ended. `status` is "converged", "maxiter" or "stalled".

    `slack` is the g'C^-1 g that the model's kinks may leave at a maximum, and `curvature` the
    last C, from which another ascent can go on.
    """

    point: Point
    iterations: int
    status: str
    slack: float = 0.0
    curvature: np.ndarray | None = None


def rounding(value: float) -> float:
    """The change in a log-likelihood that rounding alone may cause."""
    return 1e-14 * max(abs(value), 100.0)


def ascend(
    objective: Objective,
    point: Point,
    method: str,
    maxiter: int,
    tolerance: float,
    reference: np.ndarray | float = 0.0,
    curvature: np.ndarray | None = None,
) -> OptimizerState:
    """Climb until g'C^-1 g is below `tolerance`. `curvature` is a first C for BFGS.

    `reference` is the usual information about each coordinate. Where the scores have all but
    vanished, a trace of it keeps BHHH and BFGS from leaping.
    """
    coordinates, fresh, slack = objective.coordinates, False, objective.model.kink_tolerance
    restarted_at = -np.inf
    for iteration in range(maxiter + 1):
        if method == "nr":
            point = objective.informed(point)
            curvature, fresh = newton_curvature(objective, point), True
        elif method == "bhhh" or curvature is None:
            curvature, fresh = _ridged(objective.outer_product(point.x), reference), True
        elif objective.model.method == "bfgs" and _is_slow(objective, iteration):
            # Only where BFGS is the default: elsewhere it is chosen to avoid the Hessians.
            # Along a ridge the promised gain need never vanish. The caller checks the rest.
            if point.value - restarted_at < max(1e-5, 100 * rounding(point.value)):
                return OptimizerState(point, iteration, "converged", slack, curvature)
            point, restarted_at = objective.informed(point), point.value
            curvature = made_positive(newton_curvature(objective, point))
        step, concave = best_step(coordinates, point.x, point.gradient, curvature)
        if point.gradient @ step <= max(tolerance, rounding(point.value)):
            return OptimizerState(point, iteration, "converged", slack, curvature)
        if iteration == maxiter:
            break
        found = _line_search(objective, point, step, method == "nr", method != "nr" or not concave)
        promised, gained = point.gradient @ step, found.value - point.value if found else 0.0
        if promised < slack and gained < 1e-3 * promised:
            return OptimizerState(point, iteration, "converged", slack, curvature)
        if found is None and method == "nr":
            outer = _ridged(objective.outer_product(point.x), reference)
            step = best_step(coordinates, point.x, point.gradient, outer)[0]
            found = _line_search(objective, point, step, True, True)
        if found is None and objective.noisy and promised < _NOISE * len(step):
            return OptimizerState(point, iteration, "converged", slack, curvature)
        if found is None and fresh:
            return OptimizerState(point, iteration, "stalled")
        if found is None:
            curvature = None
            continue
        if method == "bfgs":
            curvature, fresh = _updated(curvature, point, found), False
        point = found
        objective.progress.step(f"log-likelihood {point.value:,.3f}")
    return OptimizerState(point, maxiter, "maxiter", curvature=curvature)


def one_step_on(objective: Objective, state: OptimizerState) -> np.ndarray:
    """The Newton step that a converged ascent has in hand costs nothing more."""
    point, coordinates = state.point, objective.coordinates
    if point.information is None or state.status != "converged":
        return point.x
    step, concave = best_step(
        coordinates, point.x, point.gradient, newton_curvature(objective, point)
    )
    small = np.abs(step[coordinates.log]).max(initial=0.0) < 0.5
    return made_feasible(coordinates, point.x + step) if concave and small else point.x


def _is_slow(objective: Objective, iteration: int) -> bool:
    """Whether BFGS has gone on for so long that an exact Hessian is worth its cost."""
    return objective.model.has_hessian and iteration >= 30 and iteration % 15 == 0


def newton_curvature(objective: Objective, point: Point) -> np.ndarray:
    assert point.information is not None
    return np.asarray(point.information - np.diag(point.gradient * objective.coordinates.log))


def _ridged(outer: np.ndarray, reference: np.ndarray | float) -> np.ndarray:
    return np.asarray(outer + 1e-8 * np.diag(np.diag(outer) + reference))


def _updated(curvature: np.ndarray, before: Point, after: Point) -> np.ndarray:
    """The BFGS update, with Powell's damping to keep it positive."""
    move, fall = after.x - before.x, before.gradient - after.gradient
    expected = curvature @ move
    predicted, observed = move @ expected, move @ fall
    if not predicted > 0:
        return curvature
    if observed < 0.1 * predicted:
        share = 0.9 * predicted / (predicted - observed)
        fall = share * fall + (1 - share) * expected
    return np.asarray(
        curvature + np.outer(fall, fall) / (move @ fall) - np.outer(expected, expected) / predicted
    )


def _line_search(
    objective: Objective, point: Point, step: np.ndarray, hessian: bool, may_extend: bool
) -> Point | None:
    """A better point along `step`. The first two tries, one of which nearly always succeeds, come
    with all their derivatives."""
    coordinates = objective.coordinates
    longest = _LONGEST_LOG_STEP / max(np.abs(step[coordinates.log]).max(initial=0.0), 1e-300)
    slope, length, noise = point.gradient @ step, min(1.0, longest), 20 * rounding(point.value)
    for attempt in range(120):
        if objective.noisy and attempt > 0 and length * slope < _NOISE * len(step) ** 0.5:
            return None
        # An ill-conditioned step can overshoot a constraint.
        x = made_feasible(coordinates, advance(coordinates, point.x, length * step))
        if not slope > 0 or np.array_equal(x, point.x):
            return None
        trial = objective.at(x, hessian and attempt < 2)
        gain = trial.value - point.value
        if trial.finite and gain >= 1e-4 * length * slope:
            break
        # Close to the maximum, the slope still shows a gain that rounding hides in the value.
        if trial.finite and abs(gain) <= noise:
            if abs(trial.gradient @ step) < 0.9 * slope:
                return trial
            if length * slope < noise and trial.gradient @ step > 0:
                return trial if attempt == 0 else None
        parabola = length * slope / (2 * (length * slope - gain)) if trial.finite else 0.25
        length *= float(np.clip(parabola, 0.1, 0.5))
    else:
        return None
    while may_extend and attempt == 0 and trial.gradient @ step > 0.7 * slope and length < 100:
        length *= 3
        if length > longest or not is_feasible(coordinates, point.x + length * step):
            break
        further = objective.at(point.x + length * step)
        if not further.finite or further.value <= trial.value:
            break
        trial = further
    return trial
