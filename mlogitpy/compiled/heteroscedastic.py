"""The integral behind the heteroscedastic logit's probabilities.

With w the standard Gumbel error of alternative i and x = θ_i w, P_i is the integral over x of
exp(z_i - Σ_j exp(z_j)) / θ_i, where z_j = (V_j - V_i - x) / θ_j. The integrand is log-concave. It
rises from a cliff on the left, and what varies on a scale θ_j does so within a few θ_j of that
cliff. The trapezoid rule in the logarithm of the distance from the cliff therefore resolves all
the scales at once, and needs only a few more nodes when they differ a thousandfold.
"""

import math

import numpy as np

from mlogitpy.compiled import vector_math
from mlogitpy.compiled.compiling import compiled

_STEP = 0.08
# The integrand is dropped where it is below exp(-_DEPTH) of its peak.
_DEPTH = 32.0
_MOST_NODES = 512
_GROWTH = np.exp(_STEP * np.arange(_MOST_NODES))


@compiled
def _log_sum(x: float, gaps: np.ndarray, scales: np.ndarray, power: int) -> tuple[float, float]:
    """ln Σ exp(z_j) / θ_j^power, and minus its derivative by x."""
    top, total, slope = -np.inf, 0.0, 0.0
    for j in range(len(gaps)):
        top = max(top, (gaps[j] - x) / scales[j])
    for j in range(len(gaps)):
        term = math.exp((gaps[j] - x) / scales[j] - top) / (scales[j] if power else 1.0)
        total += term
        slope += term / scales[j]
    return top + math.log(total), slope / total


@compiled
def _ends(gaps: np.ndarray, scales: np.ndarray, own: float, finest: float) -> tuple[float, float]:
    """Where the integrand starts and stops mattering. Newton's steps are on convex functions."""
    peak = 0.0
    for _ in range(100):
        level, slope = _log_sum(peak, gaps, scales, 1)
        excess = level + math.log(own)
        peak += excess / slope
        if not excess > 1e-3 * finest * slope:
            break
    at_peak = math.exp(_log_sum(peak, gaps, scales, 0)[0])
    left = peak
    for _ in range(100):
        level, slope = _log_sum(left, gaps, scales, 0)
        allowed = at_peak + _DEPTH + (peak - left) / own
        move = (level - math.log(allowed)) / (slope - 1 / (own * allowed))
        left += move
        if not abs(move) > 1e-2 * finest:
            break
    return left, peak + own * (at_peak + _DEPTH)


@compiled(fastmath={"contract"})
def _place_nodes(
    gaps: np.ndarray, scales: np.ndarray, own: float, nodes: np.ndarray, log_weights: np.ndarray
) -> int:
    """Write values of w and the logs of their weights, density included. Return their number."""
    finest = scales.min()
    left, right = _ends(gaps, scales, own, finest)
    span = math.log(1 + (right - left) / finest) / _STEP
    count = int(span) + 2 if span < _MOST_NODES - 2 else _MOST_NODES
    first = math.log(_STEP * finest / own)
    for k in range(count):
        w = (left + finest * (_GROWTH[k] - 1)) / own
        nodes[k], log_weights[k] = w, first + _STEP * k - w - vector_math.exp(-w)
    return count


@compiled(fastmath={"contract", "reassoc"})
def _integrate(
    offsets: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    situations: np.ndarray,
    rows: np.ndarray,
    rule: np.ndarray,
    counts: np.ndarray,
    results: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Write ln P, and the mean of w given the choice, for each of `rows` into `results`.

    `rule` holds fixed nodes w and the logs of their weights, or has no columns. If there are
    `counts`, the derivatives of Σ counts x ln P by each row's V and θ are added to `slopes`.
    """
    nodes, mass = np.empty(_MOST_NODES), np.empty(_MOST_NODES)
    widest = np.max(offsets[1:] - offsets[:-1])
    gaps, terms = np.empty(widest), np.empty((widest, _MOST_NODES))
    for target in range(len(rows)):
        row, first = rows[target], offsets[situations[target]]
        size, own = offsets[situations[target] + 1] - first, scales[row]
        for j in range(size):
            gaps[j] = values[first + j] - values[row]
        count = rule.shape[1]
        for k in range(count):
            nodes[k], mass[k] = rule[0, k], rule[1, k]
        if count == 0:
            count = _place_nodes(gaps[:size], scales[first : first + size], own, nodes, mass)
        for j in range(size):
            if first + j != row:
                gap, rate = gaps[j], 1 / scales[first + j]
                for k in range(count):
                    term = vector_math.exp(min((gap - own * nodes[k]) * rate, 600.0))
                    terms[j, k] = term
                    mass[k] -= term
        top, total, moment = mass[:count].max(), 0.0, 0.0
        for k in range(count):
            mass[k] = vector_math.exp(mass[k] - top)
            total += mass[k]
            moment += mass[k] * nodes[k]
        results[0, target], results[1, target] = top + math.log(total), moment / total
        for j in range(size if len(counts) else 0):
            if first + j != row:
                plain, by_w = 0.0, 0.0
                for k in range(count):
                    plain += mass[k] * terms[j, k]
                    by_w += mass[k] * terms[j, k] * nodes[k]
                factor = counts[target] / (total * scales[first + j])
                slopes[0, row] += factor * plain
                slopes[1, row] += factor * by_w
                slopes[0, first + j] -= factor * plain
                slopes[1, first + j] += factor * (gaps[j] * plain - own * by_w) / scales[first + j]


@compiled
def integrate(
    offsets: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    rows: np.ndarray,
    rule: np.ndarray,
    counts: np.ndarray,
    results: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """`_integrate` at each draw. The draws come first; `counts` may have one row for all."""
    situations = np.empty(len(rows), dtype=np.int64)
    situation = 0
    for target in range(len(rows)):
        while offsets[situation + 1] <= rows[target]:
            situation += 1
        situations[target] = situation
    for r in range(len(values)):
        own = counts[min(r, len(counts) - 1)]
        _integrate(offsets, values[r], scales, situations, rows, rule, own, results[r], slopes[r])
