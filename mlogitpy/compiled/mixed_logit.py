"""The simulated likelihood of the mixed logit, with its scores and Hessian.

Every quantity is a pack of draws. With L the likelihood of a unit's choices at one draw, the
unit's score is sum(dL) / sum(L), and its Hessian is sum(d2L) / sum(L) less the score's square.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from mlogitpy.compiled.codes import CENSORED, EXPONENTIAL, LARGEST_INDEX, LINEAR
from mlogitpy.compiled.compiling import compiled
from mlogitpy.compiled.pack_math import exp, helper, log
from mlogitpy.compiled.packs import (
    LANES,
    WIDTH,
    accumulate,
    aligned,
    any_less,
    counting,
    full,
    if_less,
    largest,
    packs,
    take_total,
    total,
)


class Leads(NamedTuple):
    """A block's choices. The chosen rows are left out."""

    lead: np.ndarray  # Coefficients x rows: the chosen row's attributes less this row's.
    base: np.ndarray  # This row's utility less the chosen row's, but for the varying terms.
    offsets: np.ndarray  # Where each situation's rows start.
    unit_offsets: np.ndarray  # Where each unit's situations start.


class TermLayout(NamedTuple):
    """How terms make coefficients. The coefficients that vary over draws come first."""

    starts: np.ndarray  # Coefficient k has the terms starts[k]:starts[k + 1].
    sources: np.ndarray  # For each term, 0 if it has no draw, else 1 + the draw's dimension.
    links: np.ndarray  # For each varying coefficient.
    scale: int  # The taste that multiplies all others, in willingness-to-pay space; else -1.


class Workspace(NamedTuple):
    """Room for one pack of draws."""

    z: np.ndarray  # One, then the draws.
    coefficient: np.ndarray
    d_link: np.ndarray  # The first and second derivatives of each taste in its index.
    d2_link: np.ndarray
    beta: np.ndarray
    p: np.ndarray  # Each row's probability, and its derivative in one coefficient.
    dp: np.ndarray
    first: np.ndarray  # dL / L by coefficient, and d2L / L by coefficient and varying one.
    second: np.ndarray
    by_term: np.ndarray  # d2L in one coefficient's index and each term.
    # Running totals over a unit's draws: of dL by term, of d2L by pair of terms (a lower triangle,
    # row by row), and of L dp by fixed coefficient and row.
    score: np.ndarray
    curvature: np.ndarray
    dp_sums: np.ndarray


def workspace(layout: TermLayout, dimensions: int, rows: int, order: int) -> Workspace:
    """Room for derivatives up to `order`, and for units of up to `rows` rows."""
    size, varying, terms = len(layout.starts) - 1, len(layout.links), len(layout.sources)
    counts = [1 + dimensions, *[varying] * 4, rows, rows, size, size * varying, terms]
    totals = [terms, terms * (terms + 1) // 2, (size - varying) * rows]
    totals = totals if order == 2 else [terms, 0, 0]
    room, sums = aligned(sum(counts), WIDTH), aligned(sum(totals), LANES)
    sums.fill(0.0)
    return Workspace(
        *(room[a:b] for a, b in itertools.pairwise(itertools.accumulate(counts, initial=0))),
        *(sums[a:b] for a, b in itertools.pairwise(itertools.accumulate(totals, initial=0))),
    )


@helper
def _coefficients(loadings: np.ndarray, layout: TermLayout, work: Workspace) -> None:
    z, beta = packs(work.z, 0), packs(work.beta, 0)
    coefficient, d_link, d2_link = (
        packs(work.coefficient, 0),
        packs(work.d_link, 0),
        packs(work.d2_link, 0),
    )
    for k in range(len(layout.links)):
        index, variance = full(0.0), 1e-300
        for t in range(layout.starts[k], layout.starts[k + 1]):
            index += loadings[t] * z[layout.sources[t]]
            variance += loadings[t] * loadings[t] if layout.sources[t] else 0.0
        if layout.links[k] == LINEAR:
            coefficient[k], d_link[k], d2_link[k] = index, full(1.0), full(0.0)
        elif layout.links[k] == CENSORED:
            # The kink's spike of curvature is spread over nearby draws on its flat side. Without
            # it this would be the Hessian between kinks, not that of the integral.
            width = 0.3 * math.sqrt(variance)
            spike = if_less(-width, index, (4.0 + index * (6.0 / width)) * (1.0 / width), 0.0)
            coefficient[k], d_link[k] = (
                if_less(0.0, index, index, 0.0),
                if_less(0.0, index, 1.0, 0.0),
            )
            d2_link[k] = if_less(index, 0.0, spike, 0.0)
        else:
            sign = 1.0 if layout.links[k] == EXPONENTIAL else -1.0
            value = sign * exp(if_less(LARGEST_INDEX, index, LARGEST_INDEX, index))
            coefficient[k], d_link[k], d2_link[k] = value, value, value
        beta[k] = coefficient[k]
    if layout.scale >= 0:
        for k in range(len(layout.links)):
            if k != layout.scale:
                beta[k] = coefficient[k] * coefficient[layout.scale]


@helper
def _likelihood(
    rows: Leads, unit: int, varying: int, live: int, work: Workspace
) -> tuple[Any, float]:
    """Fill `work.p`. Return L at the first `live` draws, less a common factor, and its log."""
    begin, end = rows.unit_offsets[unit], rows.unit_offsets[unit + 1]
    beta, p = packs(work.beta, 0), packs(work.p, -rows.offsets[begin])
    top = full(0.0)
    for j in range(rows.offsets[begin], rows.offsets[end]):
        utility = full(rows.base[j])
        for k in range(varying):
            utility -= rows.lead[k, j] * beta[k]
        p[j] = utility
        top = if_less(top, utility, utility, top)
    # Nearly always L is a plain product. Logs and shifts are for when it would leave the range.
    extreme, in_logs = any_less(150.0, top), False
    product, logs = full(1.0), full(0.0)
    for s in range(begin, end):
        shift, denominator = full(0.0), full(1.0)
        if extreme:
            for j in range(rows.offsets[s], rows.offsets[s + 1]):
                shift = if_less(shift, p[j], p[j], shift)
            for j in range(rows.offsets[s], rows.offsets[s + 1]):
                p[j] -= shift
            denominator, logs = exp(-shift), logs - shift
        for j in range(rows.offsets[s], rows.offsets[s + 1]):
            odds = exp(p[j])
            p[j] = odds
            denominator += odds
        chosen = 1.0 / denominator
        for j in range(rows.offsets[s], rows.offsets[s + 1]):
            p[j] *= chosen
        product *= chosen
        if any_less(product, 1e-180) or (s == end - 1 and (extreme or in_logs)):
            product, logs, in_logs = full(1.0), logs + log(product), True
    if not in_logs:
        return if_less(counting(), live, product, 0.0), 0.0
    level = largest(if_less(counting(), live, logs, -np.inf))
    return if_less(counting(), live, exp(logs - level), 0.0), level


@helper
def _multiply(lead: np.ndarray, count: int, begin: int, end: int, by_row: Any, out: Any) -> None:
    """out[k] = the sum over rows of lead[k] x by_row, two k at a time to share the loads."""
    for k in range(0, count - 1, 2):
        one, two = full(0.0), full(0.0)
        for j in range(begin, end):
            one += lead[k, j] * by_row[j]
            two += lead[k + 1, j] * by_row[j]
        out[k], out[k + 1] = one, two
    if count % 2:
        one = full(0.0)
        for j in range(begin, end):
            one += lead[count - 1, j] * by_row[j]
        out[count - 1] = one


@helper
def _second_derivatives(rows: Leads, unit: int, varying: int, weight: Any, work: Workspace) -> None:
    """Fill `work.first` and the lower triangle of `work.second`, and add to `work.dp_sums`."""
    begin, end = rows.unit_offsets[unit], rows.unit_offsets[unit + 1]
    top, bottom = rows.offsets[begin], rows.offsets[end]
    p, dp, first = packs(work.p, -top), packs(work.dp, -top), packs(work.first, 0)
    for k in range(len(rows.lead)):
        gradient = full(0.0)
        for s in range(begin, end):
            mean = full(0.0)
            for j in range(rows.offsets[s], rows.offsets[s + 1]):
                mean += rows.lead[k, j] * p[j]
            for j in range(rows.offsets[s], rows.offsets[s + 1]):
                dp[j] = p[j] * (mean - rows.lead[k, j])
            gradient += mean
        first[k] = gradient
        second, count = packs(work.second, k * varying), min(k + 1, varying)
        _multiply(rows.lead, count, top, bottom, dp, second)
        for other in range(count):
            second[other] += gradient * first[other]
        if k >= varying:
            for j in range(top, bottom):
                accumulate(work.dp_sums, (k - varying) * (bottom - top) + j - top, weight, dp[j])


@helper
def _to_wtp_space(size: int, scale: int, order: int, work: Workspace) -> None:
    """Turn derivatives in the coefficients, scale x taste, into derivatives in the tastes.

    The scale is the last taste, and its own coefficient is scale x 1.
    """
    coefficient, first, second = (
        packs(work.coefficient, 0),
        packs(work.first, 0),
        packs(work.second, 0),
    )
    factor = coefficient[scale]
    coefficient[scale] = full(1.0)
    if order == 2:
        along = packs(work.beta, 0)
        corner = full(0.0)
        for k in range(size):
            along[k] = full(0.0)
            for other in range(size):
                along[k] += second[max(k, other) * size + min(k, other)] * coefficient[other]
            corner += along[k] * coefficient[k]
        for k in range(scale):
            second[scale * size + k] = factor * along[k] + first[k]
            for other in range(k + 1):
                second[k * size + other] *= factor * factor
        second[scale * size + scale] = corner
    for k in range(scale):
        first[scale] += first[k] * coefficient[k]
        first[k] *= factor


@helper
def _add_scores(layout: TermLayout, weight: Any, work: Workspace) -> None:
    z, first, d_link = packs(work.z, 0), packs(work.first, 0), packs(work.d_link, 0)
    for k in range(len(layout.starts) - 1):
        by_index = weight * first[k] * d_link[k] if k < len(layout.links) else weight * first[k]
        for t in range(layout.starts[k], layout.starts[k + 1]):
            accumulate(work.score, t, by_index, z[layout.sources[t]])


@helper
def _add_curvature(layout: TermLayout, weight: Any, work: Workspace) -> None:
    z, first, second = packs(work.z, 0), packs(work.first, 0), packs(work.second, 0)
    d_link, d2_link, varying = packs(work.d_link, 0), packs(work.d2_link, 0), len(layout.links)
    starts, sources, by_term = layout.starts, layout.sources, packs(work.by_term, 0)
    for k in range(len(starts) - 1):
        outer = weight * d_link[k] if k < varying else weight
        for other in range(min(k + 1, varying)):
            by_indexes = outer * d_link[other] * second[k * varying + other]
            if other == k:
                by_indexes += weight * first[k] * d2_link[k]
            for u in range(starts[other], starts[other + 1]):
                by_term[u] = by_indexes * z[sources[u]]
        for other in range(varying, k + 1):
            by_term[starts[other]] = weight * first[k] * first[other]
        for t in range(starts[k], starts[k + 1]):
            draw, row = z[sources[t]], t * (t + 1) >> 1
            for u in range(t + 1):
                accumulate(work.curvature, row + u, draw, by_term[u])


@helper
def _rescale(sums: np.ndarray, factor: float) -> None:
    for row in range(len(sums)):
        for lane in range(LANES):
            sums[row, lane] *= factor


@helper
def _read_curvature(
    rows: Leads,
    top: int,
    bottom: int,
    layout: TermLayout,
    work: Workspace,
    mass: float,
    out: np.ndarray,
) -> None:
    """Empty the totals of a unit with the rows top:bottom into d2L / L."""
    varying, share = len(layout.links), 1.0 / mass
    for pair in range(len(out)):
        out[pair] = take_total(work.curvature, pair) * share
    size, starts, means = len(rows.lead), layout.starts, work.by_term
    for j in range(top, bottom):
        for k in range(varying, size):
            means[k, 0] = take_total(work.dp_sums, (k - varying) * (bottom - top) + j - top) * share
        for other in range(varying, size):
            lead = rows.lead[other, j]
            if lead != 0:  # Nearly all of an alternative's own terms are zero.
                for k in range(other, size):
                    out[(starts[k] * (starts[k] + 1) >> 1) + starts[other]] += lead * means[k, 0]


@compiled(_nrt=False)
def simulate(
    rows: Leads,
    first_unit: int,
    layout: TermLayout,
    loadings: np.ndarray,
    draws: np.ndarray,
    importance: np.ndarray,
    n_draws: int,
    order: int,
    work: Workspace,
    loglikes: np.ndarray,
    scores: np.ndarray,
    curvatures: np.ndarray,
    posterior: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """For the units from `first_unit` on: ln L, and up to `order`, dL / L and d2L / L.

    `loadings` (units x terms) holds each term's parameter times its covariate, and derivatives
    are in these. Each row of `curvatures` gets a lower triangle, row by row. `importance`
    (units x draws) multiplies each draw's likelihood, unless it is empty. Likewise,
    `posterior` gets those products up to a factor for each unit, and `slopes` (units x
    coefficients x draws) the log-likelihood's derivatives in the indexes.
    """
    n_units, dimensions, n_packs = draws.shape[0], draws.shape[1], draws.shape[2] // WIDTH
    z, varying, size = packs(work.z, 0), len(layout.links), len(rows.lead)
    z[0] = full(1.0)
    for u in range(n_units):
        unit = first_unit + u
        top = rows.offsets[rows.unit_offsets[unit]]
        bottom = rows.offsets[rows.unit_offsets[unit + 1]]
        mass, level = 0.0, 0.0
        for n in range((n_draws + WIDTH - 1) // WIDTH):
            own = packs(draws, u * dimensions * n_packs + n)
            for d in range(dimensions):
                z[1 + d] = own[d * n_packs]
            _coefficients(loadings[u], layout, work)
            weight, own_level = _likelihood(rows, unit, varying, n_draws - n * WIDTH, work)
            if len(importance):
                weight *= packs(importance, u * n_packs + n)[0]
            if n == 0:
                level = own_level
            elif own_level > level:
                factor, level = math.exp(level - own_level), own_level
                mass *= factor
                for sums in (work.score, work.curvature, work.dp_sums):
                    _rescale(sums, factor)
                for earlier in range(n if len(posterior) else 0):
                    packs(posterior, u * n_packs)[earlier] *= factor
            elif own_level != level:
                weight *= math.exp(own_level - level)
            mass += total(weight)
            if len(posterior):
                packs(posterior, u * n_packs)[n] = weight
            if order == 0:
                continue
            if order == 1:
                _multiply(rows.lead, size, top, bottom, packs(work.p, -top), packs(work.first, 0))
            else:
                _second_derivatives(rows, unit, varying, weight, work)
            if layout.scale >= 0:
                _to_wtp_space(size, layout.scale, order, work)
            _add_scores(layout, weight, work)
            for k in range(size if len(slopes) else 0):
                slope = packs(work.first, 0)[k]
                slope = slope * packs(work.d_link, 0)[k] if k < varying else slope
                packs(slopes, (u * size + k) * n_packs)[n] = slope
            if order == 2:
                _add_curvature(layout, weight, work)
        if order == 2:
            _read_curvature(rows, top, bottom, layout, work, mass, curvatures[u])
        for t in range(len(work.score)):
            scores[u, t] = take_total(work.score, t) / mass
        loglikes[u] = level + math.log(mass / n_draws)
