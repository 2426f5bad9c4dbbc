"""Where each person's draws should lie: about their own posterior.

A panel's choices confine a person's tastes to a small part of the population, which plain draws
mostly miss. Importance sampling from an approximation to the posterior mends that, as adaptive
quadrature does in one dimension (Pinheiro and Bates 1995; Richard and Zhang 2007).

Everything here is in the standard normals z behind the mixings. A unit's proposal depends on its
own data and on the parameters alone, and never on the draws that then evaluate the likelihood:
using those twice would bias it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlogitpy.model.mixing.draws import Draws
from mlogitpy.model.products import log_sum_and_shares

#: From z (units x dimensions x columns) to the log-likelihoods in the first column, the random
#: quantities and the log-likelihood's derivatives in them (both units x quantities x columns).
Slopes = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# The factor on the first normal's covariance, and the share of the draws from the prior.
_WIDENING, _PRIOR_SHARE = 1.35, 1 / 16
# The second normal's share of the draws, and the power of the likelihood in it. A funnel in many
# dimensions needs more of them, closer in.
_GUARD, _GUARD_IN_A_FUNNEL, _MANY_DIMENSIONS = (1 / 16, 0.1), (1 / 4, 0.25), 8
_DIFFERENCE = 1e-4
# Newton's method stops for a unit whose next step would gain half of this.
_SETTLED = 0.05
_MOST_STEPS = 40
_LONGEST_STEP = 2.0
# Where the likelihood is convex, a posterior may be wider than the prior, but not by much.
_LEAST_PRECISION = 0.5
# Draws that find a posterior's moments: this many for each dimension, within limits.
_PILOT_DRAWS, _FEWEST_PILOT_DRAWS, _MOST_PILOT_DRAWS = 32, 128, 512


class Normal(NamedTuple):
    """Each unit's mean (units x dimensions) and covariance."""

    mean: np.ndarray
    covariance: np.ndarray


class Proposal(NamedTuple):
    """Each unit's two normals: centres (units x 2 x dimensions) and lower Cholesky factors.

    Most draws come from the first. The second, and the prior, guard against a posterior that is
    skewed or, as under a random scale, shaped like a funnel: they keep the weights bounded.
    """

    centres: np.ndarray
    factors: np.ndarray
    second_share: float

    @classmethod
    def about(cls, posterior: Normal, funnel: bool) -> Proposal:
        """The second normal is the posterior that a fraction of the unit's choices would give."""
        mean, covariance = posterior
        identity = np.eye(mean.shape[1])
        share, power = (
            _GUARD_IN_A_FUNNEL if funnel and len(identity) >= _MANY_DIMENSIONS else _GUARD
        )
        shrink = np.linalg.inv(power * identity + (1 - power) * covariance)
        centres = [mean, power * np.einsum("uij,uj->ui", shrink, mean)]
        covariances = np.stack([_WIDENING * covariance, shrink @ covariance], axis=1)
        return cls(np.stack(centres, axis=1), np.linalg.cholesky(covariances), share)

    def part(self, start: int, stop: int) -> Proposal:
        return self._replace(centres=self.centres[start:stop], factors=self.factors[start:stop])

    def log_weights(self, z: np.ndarray, count: int) -> np.ndarray:
        """Move `count` standard normal draws `z`, padded, to the proposal, and weigh them."""
        from mlogitpy.compiled.adaptive import importance_points
        from mlogitpy.compiled.packs import WIDTH, aligned

        sizes = (count * np.array([self.second_share, _PRIOR_SHARE])).astype(np.int64)
        sizes = np.append(count - sizes.sum(), sizes)
        levels = np.tile(np.log(np.maximum(sizes, 1e-200)), (len(z), 1))
        levels[:, :2] -= np.log(np.einsum("uckk->uck", self.factors)).sum(axis=2)
        log_weights, room = np.empty((len(z), z.shape[2])), aligned(z.shape[1], WIDTH)
        importance_points(z, np.cumsum(sizes[:2]), *self[:2], levels, room, log_weights)
        return log_weights


def laplace(slopes: Slopes, n_units: int, size: int) -> Normal:
    """Each posterior's mode and curvature, by Gauss-Newton steps that halve where they fail."""
    stencil = _DIFFERENCE * np.eye(size, size + 1, 1)
    best, step = np.zeros((2, n_units, size))
    value, active = np.full(n_units, -np.inf), np.ones(n_units, dtype=bool)
    covariance = np.tile(np.eye(size), (n_units, 1, 1))
    for _ in range(_MOST_STEPS):
        z = best + step
        loglikes, quantities, by_quantity = slopes(z[:, :, None] + stencil)
        jacobian = (quantities[:, :, 1:] - quantities[:, :, :1]).swapaxes(1, 2) / _DIFFERENCE
        gradients = jacobian @ by_quantity
        trial = loglikes - 0.5 * (z * z).sum(axis=1)
        better = active & (trial > value) & np.isfinite(gradients).all(axis=(1, 2))
        step[active & ~better] *= 0.25
        best[better], value[better], gradients = z[better], trial[better], gradients[better]
        hessian = (gradients[:, :, 1:] - gradients[:, :, :1]) / _DIFFERENCE
        covariance[better] = _inverse(np.eye(size) - (hessian + hessian.swapaxes(1, 2)) / 2)
        gradient = gradients[:, :, 0] - z[better]
        newton = np.einsum("uij,uj->ui", covariance[better], gradient)
        length = np.abs(newton).max(axis=1, keepdims=True)
        step[better] = newton / np.maximum(length / _LONGEST_STEP, 1.0)
        active[better] = (newton * gradient).sum(axis=1) > _SETTLED
        active &= np.abs(step).max(axis=1) > 1e-6
        if not active.any():
            break
    return Normal(best + step * ~active[:, None], covariance)


def _inverse(precision: np.ndarray) -> np.ndarray:
    """The inverses of symmetric matrices, with their eigenvalues kept within a usable range."""
    try:
        np.linalg.cholesky(precision - _LEAST_PRECISION * np.eye(precision.shape[1]))
        if np.abs(precision).max(initial=0.0) < 1e10:
            return np.linalg.inv(precision)
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(precision)
    values = np.clip(values, _LEAST_PRECISION, 1e10)
    return np.asarray(vectors / values[:, None, :] @ vectors.swapaxes(1, 2))


def pilot_counts(draws: Draws, curved: bool) -> tuple[int, ...]:
    """The number of draws in each round of `matched`, for a proposal that will serve `draws`.

    A posterior is `curved` under a lognormal coefficient or scale. Its mode may then lie in the
    neck of a funnel, from where it takes several rounds to find the mass.
    """
    count = 2 ** int(np.log2(_PILOT_DRAWS * draws.dimensions))
    count = min(max(count, _FEWEST_PILOT_DRAWS), _MOST_PILOT_DRAWS)
    if draws.count <= _FEWEST_PILOT_DRAWS:
        return (_FEWEST_PILOT_DRAWS,) * (3 if curved else 1)
    return (count, count, _MOST_PILOT_DRAWS, _MOST_PILOT_DRAWS) if curved else (count,)


def matched(old: Normal, z: np.ndarray, log_posterior: np.ndarray) -> Normal:
    """`old` moved to the moments of draws `z` with these log weights (units x draws).

    That allows for a skewed posterior. The fewer draws count, the less it moves.
    """
    usable = np.isfinite(log_posterior).any(axis=1) & ~np.isnan(log_posterior).any(axis=1)
    weights = log_sum_and_shares(np.where(usable[:, None], log_posterior, 0.0))[1][:, None, :]
    effective, size = usable / (weights**2).sum(axis=(1, 2)), z.shape[1]
    mean = z @ weights.swapaxes(1, 2)
    deviations = z - mean
    covariance = (deviations * weights) @ deviations.swapaxes(1, 2)
    # A covariance has about size / 2 times as many elements to estimate as a mean.
    of_mean = (effective / (effective + size))[:, None]
    of_covariance = (effective / (effective + size * (size + 1) / 2 + 2))[:, None, None]
    return Normal(
        old.mean + of_mean * (mean[:, :, 0] - old.mean),
        old.covariance + of_covariance * (covariance - old.covariance),
    )
