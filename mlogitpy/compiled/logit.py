"""The logit at many draws. Situation s has the rows ``offsets[s]:offsets[s + 1]``."""

import numpy as np

from mlogitpy.compiled.compiling import compiled
from mlogitpy.compiled.vector_math import exp, log


@compiled(forceinline=True, _nrt=False)
def _exponentiate(
    values: np.ndarray, first: int, stop: int, top: np.ndarray, total: np.ndarray, out: np.ndarray
) -> None:
    """Write exp(values - top) for one situation's rows, with each draw's largest and its sum."""
    n = values.shape[1]
    for r in range(n):
        top[r], total[r] = -np.inf, 0.0
    for j in range(first, stop):
        for r in range(n):
            top[r] = max(top[r], values[j, r])
    for j in range(first, stop):
        for r in range(n):
            out[j, r] = exp(values[j, r] - top[r])
            total[r] += out[j, r]


@compiled
def log_density(
    offsets: np.ndarray, counts: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Σ count x ln P by situation and draw, and its derivatives in `values` (rows x draws)."""
    n = values.shape[1]
    logs, slopes = np.zeros((len(offsets) - 1, n)), np.empty(values.shape)
    top, total = np.empty(n), np.empty(n)
    for s in range(len(logs)):
        _exponentiate(values, offsets[s], offsets[s + 1], top, total, slopes)
        mass = 0.0
        for j in range(offsets[s], offsets[s + 1]):
            count = counts[j]
            mass += count
            for r in range(n if count != 0 else 0):
                logs[s, r] += count * (values[j, r] - top[r])
        for r in range(n):
            logs[s, r] += 0.0 * total[r] - mass * log(total[r])  # The first term keeps a NaN.
            total[r] = mass / total[r]
        for j in range(offsets[s], offsets[s + 1]):
            count = counts[j]
            for r in range(n):
                slopes[j, r] = count - slopes[j, r] * total[r]
    return logs, slopes


@compiled
def probabilities(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """P by row and draw."""
    n = values.shape[1]
    p, top, total = np.empty(values.shape), np.empty(n), np.empty(n)
    for s in range(len(offsets) - 1):
        _exponentiate(values, offsets[s], offsets[s + 1], top, total, p)
        for r in range(n):
            total[r] = 1.0 / total[r]
        for j in range(offsets[s], offsets[s + 1]):
            for r in range(n):
                p[j, r] *= total[r]
    return p
