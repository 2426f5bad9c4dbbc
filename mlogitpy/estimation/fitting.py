"""One fit from start to finish: check, climb, diagnose, and measure the uncertainty."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mlogitpy.data.sources import CachedBlocks
from mlogitpy.errors import Doubt, IdentificationWarning, SpecificationError, counted
from mlogitpy.estimation.adaptive_search import AdaptiveSearch
from mlogitpy.estimation.closed import Closed, widest_gaps
from mlogitpy.estimation.constraints import held_values
from mlogitpy.estimation.context import DataContext
from mlogitpy.estimation.coordinates import Coordinates
from mlogitpy.estimation.covariance import Covariance, Curvature, check_clusters, covariance
from mlogitpy.estimation.diagnostics import diagnose, has_converged, still_moving
from mlogitpy.estimation.expected import expected_choices, has_expected_information
from mlogitpy.estimation.first_stage import gradient_variance, reclustered
from mlogitpy.estimation.hessian_analysis import HessianAnalysis
from mlogitpy.estimation.identification import refuse_unidentified, refuse_unidentified_index
from mlogitpy.estimation.multistart import Search, update_expansion
from mlogitpy.estimation.objective import Objective
from mlogitpy.estimation.problem import Problem
from mlogitpy.estimation.progress import Progress
from mlogitpy.estimation.rankings import ranking_doubts
from mlogitpy.estimation.sample_facts import SampleFacts
from mlogitpy.estimation.simulation_error import SimulationError, measured
from mlogitpy.estimation.soundness import check_probabilities
from mlogitpy.formula.ordered import is_ordered
from mlogitpy.model.protocols import Model
from mlogitpy.specification import Specification

_NO_COVARIANCE = {
    "none": "Without a response this model has no standard errors. Fit it to fit.simulate().",
    "expected": (
        "This design does not determine every parameter, so some standard errors are missing. "
        "Let those terms vary apart from the others, or hold them in const_par."
    ),
}


@dataclass(frozen=True, eq=False)
class Optimum:
    """What estimation found. `method` is None if the parameters were given.

    `gain` is g'H^-1 g at the end, and `reached` the log-likelihood from each start.
    """

    theta: np.ndarray
    fixed: np.ndarray
    n_free: int
    llf: float
    converged: bool = False
    method: str | None = None
    iterations: int = 0
    gain: float = np.nan
    reached: list[float] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    note: str = ""
    simulation: SimulationError | None = None

    def on_its_draws(self, model: Model) -> Model:
        """`model` on as many draws as the fit came to use."""
        if self.simulation is None or model.draws is None:
            return model
        return model.with_draws(replace(model.draws, count=self.simulation.count))


Estimated = tuple[Optimum, Curvature | None, Covariance | None]


def estimate(problem: Problem) -> Estimated:
    """With ``maxiter=0`` the curvature and the covariance wait until they are asked for."""
    if problem.spec.cluster is not None:
        problem.tables.total(partial(check_clusters, problem.spec.cluster))
    return _with_response(problem) if problem.has_response else _without_response(problem)


def _coordinates(problem: Problem) -> Coordinates:
    spec = problem.spec
    return Coordinates(problem.model, spec.start, spec.const_par, spec.bounds, spec.constraints)


def _with_response(problem: Problem) -> Estimated:
    """Try first without the rows that look closed, and keep that fit if they prove to be."""
    with Progress(problem.spec.progress, problem.model.title) as progress:
        context, control = _context(problem, progress), problem.encoder.control
        needs_moments = problem.spec.maxiter != 0 and not is_ordered(problem.encoder)
        extents = context.total_with_moments(widest_gaps) if needs_moments else None
        closed = Closed.find(problem.encoder, context.objective.held, extents)
        if closed is None:
            return _maximum(problem, context)
        # A first stage is fitted to every row's price, whatever its probability.
        if control is None or control.name not in closed.terms(problem):
            rest = closed.left_out(problem)
            with suppress(SpecificationError):  # The fit to all rows has the last word.
                found = _maximum(rest, _context(rest, progress))
                if closed.vanish(problem, problem.model, found[0].theta):
                    return found
        optimum, curvature, cov = _maximum(problem, context)
    if optimum.method is not None:
        optimum = replace(optimum, doubts=[closed.doubt(problem), *optimum.doubts])
    return optimum, curvature, cov


def _context(problem: Problem, progress: Progress) -> DataContext:
    coordinates, held = _coordinates(problem), problem.hold()
    return DataContext(Objective(problem.model, held, coordinates, observations(problem), progress))


def _maximum(problem: Problem, context: DataContext) -> Estimated:
    spec, model, objective = problem.spec, problem.model, context.objective
    held, coordinates = objective.held, objective.coordinates
    if spec.maxiter != 0 and is_ordered(problem.encoder):
        refuse_unidentified_index(context, coordinates)
    elif spec.maxiter != 0:
        refuse_unidentified(context, problem.encoder.coders["utility"].columns, coordinates)
    search = Search.of(context, objective, spec.method, spec.maxiter)
    if spec.maxiter == 0:
        return _evaluated(problem, search), None, None
    n_starts = spec.n_starts or (1 if coordinates.complete else model.n_starts)
    if model.is_adaptive:
        best = AdaptiveSearch(search, model.options["R"] is None).best(n_starts, spec.seed)
    else:
        unasked = spec.n_starts is None and "classes" not in spec.options
        best = search.best(n_starts, spec.seed, maxima_only=unasked)
    objective, state, analysis, llf, reached, passed_over, _ = best
    theta, converged = coordinates.theta(state.point.x), has_converged(state, analysis)
    check_probabilities(problem, theta, held)
    model, problem = objective.model, replace(problem, model=objective.model)
    unsettled = still_moving(analysis) & (not converged)
    curvature = _curvature(coordinates, state.point.x, analysis, unsettled)
    by_choice = spec.choice_based is not None
    cov = covariance(cov_type(spec, model), spec.cluster, curvature, model, theta, held, by_choice)
    cov = _with_first_stage(cov, problem, theta, curvature)
    simulation = None
    if model.draws is not None:
        simulation = measured(objective, theta, inverse_hessian(curvature, model, theta).matrix)
    own = model.doubts(theta, context)
    if simulation:
        own += simulation.doubts(model)
    if converged and model.schema.sampling is not None:
        # Imported here, so that a plain logit loads no compiler.
        from mlogitpy.estimation.sampling_bias import sampling_bias

        if bias := sampling_bias(objective, theta, curvature.inverse, cov.matrix):
            own += bias.doubts(model.names)
    found = [*diagnose(state, analysis, coordinates, reached), *passed_over]
    doubts = [doubt for doubt in found if not _explained(doubt, own)] + own
    optimum = Optimum(
        theta,
        coordinates.fixed,
        len(coordinates.free),
        llf,
        converged,
        search.method,
        state.iterations,
        analysis.gain,
        reached,
        doubts + _data_doubts(problem),
        simulation=simulation,
    )
    return optimum, curvature, cov


def _explained(doubt: Doubt, by: list[Doubt]) -> bool:
    """Whether the model gives the same doubt, with its cause, about all these parameters."""
    return any(doubt.code == d.code and set(doubt.parameters) <= set(d.parameters) for d in by)


def observations(problem: Problem) -> float:
    return problem.counts.choices if problem.spec.grouped else problem.counts.units


def cov_type(spec: Specification, model: Model) -> str:
    plain = spec.weights is None and model.schema.sampling is None
    return spec.cov_type or ("hessian" if plain else "robust")


def _without_response(problem: Problem) -> Estimated:
    coordinates = _coordinates(problem)
    if not coordinates.complete:
        raise SpecificationError("With no response in the data, `start` must give every value.")
    theta = coordinates.anchor(
        np.array([parameter.start for parameter in coordinates.model.parameters])
    )
    coordinates.refuse_moved(theta)
    check_probabilities(problem, theta)
    return Optimum(theta, coordinates.fixed, len(coordinates.free), np.nan), None, None


def _evaluated(problem: Problem, search: Search) -> Optimum:
    objective, coordinates = search.objective, search.objective.coordinates
    theta = coordinates.anchor(
        coordinates.theta(search.start)
    )  # The user's values, to the last bit.
    coordinates.refuse_moved(theta)
    settle(objective, theta)
    llf = float(objective.total(partial(problem.model.evaluate, theta, order=0)).loglik)
    if not np.isfinite(llf):
        raise SpecificationError(
            "The log-likelihood is not finite at these values. Change `start`."
        )
    check_probabilities(problem, theta, objective.held)
    return Optimum(
        theta,
        coordinates.fixed,
        len(coordinates.free),
        llf,
        doubts=_data_doubts(problem),
        simulation=measured(objective, theta, None),
    )


def settle(objective: Objective, theta: np.ndarray) -> None:
    """Bring what the model derives from its parameters in line with `theta`."""
    for _ in range(500):
        if update_expansion(objective, theta) < 1e-9:
            return


def open_rows(
    problem: Problem, theta: np.ndarray, model: Model | None = None
) -> tuple[Problem, CachedBlocks]:
    """The problem without the alternatives that are closed at `theta`, and its blocks."""
    model = model or problem.model
    held = problem.hold(model)
    closed = Closed.find(problem.encoder, held)
    if closed is None or not closed.vanish(problem, model, theta):
        return problem, held
    rest = closed.left_out(problem)
    return rest, rest.hold(model)


def objective_at(
    problem: Problem,
    theta: np.ndarray,
    model: Model | None = None,
    held: CachedBlocks | None = None,
) -> Objective:
    """The likelihood of a finished fit again, for another covariance or a test."""
    model = model or problem.model
    held = held or open_rows(problem, theta, model)[1]
    names = held_values(problem.spec.const_par, model)
    fixed = {name: float(value) for name, value in zip(model.names, theta) if name in names}
    coordinates = Coordinates(model, const_par=fixed, constraints=problem.spec.constraints)
    coordinates.anchor(theta)
    progress = Progress(False, model.title)
    model = model.adapted_at(theta)
    objective = Objective(model, held, coordinates, observations(problem), progress)
    settle(objective, theta)
    return objective


def loglik_at(problem: Problem, theta: np.ndarray, held: CachedBlocks | None = None) -> float:
    problem = replace(problem, spec=replace(problem.spec, constraints=None))
    objective = objective_at(problem, theta, held=held)
    return float(objective.total(partial(objective.model.evaluate, theta, order=0)).loglik)


def reproduces(problem: Problem, theta: np.ndarray, llf: float) -> bool:
    """Whether `problem` has this log-likelihood at `theta`."""
    if math.isclose(loglik_at(problem, theta), llf, rel_tol=1e-8):
        return True
    # A saved fit may have summed over closed rows too, which shifts a probit's draws.
    return math.isclose(loglik_at(problem, theta, problem.hold()), llf, rel_tol=1e-8)


def inverse_hessian(curvature: Curvature, model: Model, theta: np.ndarray) -> Covariance:
    return covariance("hessian", None, curvature, model, theta, None)


def uncertainty(
    problem: Problem, theta: np.ndarray, curvature: Curvature | None, kind: str, cluster: str | None
) -> tuple[Curvature, Covariance]:
    """A covariance after the fit. `curvature` is None if the parameters were given."""
    if not problem.has_response:
        return _expected_uncertainty(problem, theta, kind)
    objective = objective_at(problem, theta)
    curvature = curvature or _curvature_at(objective, theta)
    by_choice = problem.spec.choice_based is not None
    cov = covariance(kind, cluster, curvature, problem.model, theta, objective.held, by_choice)
    return curvature, _with_first_stage(cov, problem, theta, curvature)


def _expected_uncertainty(
    problem: Problem, theta: np.ndarray, kind: str
) -> tuple[Curvature, Covariance]:
    """The covariance that choices made at `theta` would give, where that has a closed form."""
    model = problem.model
    if not has_expected_information(model) or problem.first_stage is not None:
        unknown, size = ~_coordinates(problem).fixed, len(theta)
        nowhere = np.zeros(size, dtype=bool)
        curvature = Curvature(np.zeros((size, 0)), np.zeros(0), nowhere, unknown, nowhere)
        return curvature, Covariance(np.where(unknown | unknown[:, None], np.nan, 0.0), "none")
    objective = objective_at(problem, theta, held=expected_choices(problem, theta))
    curvature = _curvature_at(objective, theta)
    # The model's choices are independent, so only weights set a sandwich apart.
    kind = "robust" if kind in ("robust", "cluster") else "hessian"
    cov = covariance(kind, None, curvature, model, theta, objective.held)
    return curvature, replace(cov, kind="expected")


def _curvature_at(objective: Objective, theta: np.ndarray) -> Curvature:
    x = objective.coordinates.of(theta)
    point = objective.informed(objective.at(x, hessian=True))
    analysis = HessianAnalysis.at(objective, point, np.zeros(len(x)), estimated=False)
    return _curvature(objective.coordinates, x, analysis, np.zeros(len(x), dtype=bool))


def _with_first_stage(
    cov: Covariance, problem: Problem, theta: np.ndarray, curvature: Curvature
) -> Covariance:
    """Add what a control function's estimated residuals contribute."""
    stage, encoder, tables = problem.first_stage, problem.encoder, problem.tables
    if stage is None:
        return cov
    if cov.cluster != stage.cluster:
        stage = reclustered(encoder, tables, cov.cluster)
    middle = gradient_variance(stage, encoder, problem.model, tables, theta)
    return replace(cov, matrix=cov.matrix + curvature.inverse @ middle @ curvature.inverse)


def _curvature(
    coordinates: Coordinates, x: np.ndarray, analysis: HessianAnalysis, moving: np.ndarray
) -> Curvature:
    jacobian = coordinates.jacobian(x)
    masks = (analysis.bounded, analysis.flat | moving, analysis.rising)
    by_parameter = [(jacobian != 0) @ mask for mask in masks]
    return Curvature(coordinates.moves(x, analysis.directions), analysis.curvatures, *by_parameter)


def _data_doubts(problem: Problem) -> list[Doubt]:
    doubts = [] if problem.first_stage is None else list(problem.first_stage.doubts)
    if lost := problem.dropped.get("missing"):
        message = (
            f"missing='drop' left out {counted(lost, 'situation')} with missing or infinite values."
        )
        doubts.append(Doubt("missing", message))
    if uneven := problem.counts.uneven_weights:
        message = (
            f"The weights change within people, in {uneven:,} situations. A panel model counts "
            "each person once, with the weight of their first situation. Give each person one."
        )
        doubts.append(Doubt("weights", message))
    if _repeats_indicators(problem):
        message = (
            "The indicators count once for each situation, though some people have several. That "
            "repeats their answers, and makes the standard errors too small. Leave panel=False "
            "out, so that they count once for each person."
        )
        doubts.append(Doubt("repeated_indicators", message))
    return doubts + ranking_doubts(problem)


def _repeats_indicators(problem: Problem) -> bool:
    schema = problem.model.schema
    if not schema.latent or schema.by_person:
        return False
    return 0 < SampleFacts.of(problem).people < problem.counts.situations


def covariance_doubts(cov: Covariance, optimum: Optimum) -> list[Doubt]:
    """What is wrong with this covariance that the diagnosis of the fit does not say."""
    if cov.n_clusters is not None and cov.n_clusters < 10:
        message = (
            f"There are only {cov.n_clusters} clusters, so the standard errors are unreliable and "
            "likely too small. Cluster at a finer level, or use cov_type='robust'."
        )
        return [Doubt("clusters", message)]
    if np.isnan(cov.matrix).any() and not any(doubt.parameters for doubt in optimum.doubts):
        message = _NO_COVARIANCE.get(cov.kind) or (
            f"The covariance ({cov}) does not exist at these values, so some standard errors are "
            f"missing. Try fit.with_cov({'hessian' if cov.kind == 'opg' else 'opg'!r})."
        )
        return [Doubt("covariance", message, category=IdentificationWarning)]
    return []
