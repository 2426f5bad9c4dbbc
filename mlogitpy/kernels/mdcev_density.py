"""The parts of the MDCEV density that involve no nests.

Arrays are rows x draws, and situation s has rows ``offsets[s]:offsets[s + 1]``. Each kernel
returns a logarithm by situation and draw, and its derivative by row and draw.
"""

import math

import numpy as np

from mlogitpy.kernels.compiling import kernel
from mlogitpy.kernels.vector_math import exp, log


@kernel
def independent(
    offsets: np.ndarray, consumed: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(M - 1)! times the product of the M consumed goods' logit probabilities."""
    n = values.shape[1]
    logs, slopes = np.zeros((len(offsets) - 1, n)), np.empty_like(values)
    top, total = np.empty(n), np.empty(n)
    for s in range(len(logs)):
        for r in range(n):
            top[r], total[r] = -np.inf, 0.0
        for j in range(offsets[s], offsets[s + 1]):
            for r in range(n):
                top[r] = max(top[r], values[j, r])
        count, constant = 0, 0.0
        for j in range(offsets[s], offsets[s + 1]):
            for r in range(n):
                slopes[j, r] = exp(values[j, r] - top[r])
                total[r] += slopes[j, r]
            if consumed[j]:
                constant += math.log(count) if count > 1 else 0.0
                count += 1
                for r in range(n):
                    logs[s, r] += values[j, r] - top[r]
        for r in range(n):
            logs[s, r] += constant - count * log(total[r]) + 0.0 * total[r]  # Keeps a NaN.
            total[r] = count / total[r]
        for j in range(offsets[s], offsets[s + 1]):
            own = 1.0 if consumed[j] else 0.0
            for r in range(n):
                slopes[j, r] = own - slopes[j, r] * total[r]
    return logs, slopes


@kernel
def determinant(
    offsets: np.ndarray, consumed: np.ndarray, log_entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The product of the consumed goods' entries c, times the sum of their 1 / c."""
    n = log_entries.shape[1]
    logs, slopes = np.zeros((len(offsets) - 1, n)), np.zeros_like(log_entries)
    for s in range(len(logs)):
        for r in range(n):
            least, total, product = np.inf, 0.0, 0.0
            for j in range(offsets[s], offsets[s + 1]):
                if consumed[j]:
                    least = min(least, log_entries[j, r])
                    product += log_entries[j, r]
            for j in range(offsets[s], offsets[s + 1]):
                if consumed[j]:
                    slopes[j, r] = exp(least - log_entries[j, r])
                    total += slopes[j, r]
            logs[s, r] = product - least + log(total)
            for j in range(offsets[s], offsets[s + 1]):
                if consumed[j]:
                    slopes[j, r] = 1.0 - slopes[j, r] / total
    return logs, slopes
