"""The mixed logit with many constants, at a cost by row that does not grow with their number."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.model.engines.mixed_logit import MixedLogitEngine
from mlogitpy.model.entries import SparseRows
from mlogitpy.model.mixing.integration import Nodes
from mlogitpy.model.mixing.random_coefficients import NO_DRAW, RandomCoefficients
from mlogitpy.model.mixture import Mixture, Parts, SecondOrder
from mlogitpy.model.parts import Random
from mlogitpy.model.products import log_sum_and_shares, weighted, weighted_sums
from mlogitpy.model.protocols import Derivatives


class _Sums(NamedTuple):
    """Over some draws: the units' scores, d2L / L, and each row's expected choices."""

    scores: np.ndarray
    curvature: np.ndarray
    expected: np.ndarray


class ManyConstantsEngine(MixedLogitEngine):
    """At one draw the model is a logit in the columns x times dβ/dθ, whose derivatives are means
    and covariances under P (Train 2009, section 3.7). BLAS sums their products over the draws."""

    random_coefficients: RandomCoefficients
    part_cells = 1 << 17

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.block_rows = self.kernel.block_rows  # Each block gives a whole Hessian.

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return np.concatenate([self._posterior(theta, *run)[0] for run in self.nodes(theta, block)])

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        return Mixture.contributions(self, theta, block)

    def slopes_at(
        self, theta: np.ndarray, random: Random, block: Block
    ) -> tuple[np.ndarray, Random]:
        return Mixture.slopes_at(self, theta, random, block)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Derivatives:
        if order < 2:
            return Mixture.evaluate(self, theta, block, order)
        weights = block.unit_weight
        loglikes, scores, hessian = self._with_hessian(theta, block, weights)
        return Derivatives(float(weights @ loglikes), weights @ scores, hessian)

    def second_order(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, SecondOrder]:
        def finish(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._with_hessian(theta, block, weights)[1:]

        return self.loglikes(theta, block), finish

    def _posterior(
        self, theta: np.ndarray, block: Block, nodes: Nodes
    ) -> tuple[np.ndarray, np.ndarray]:
        return log_sum_and_shares(self.loglikes_at(theta, nodes.points, block) + nodes.log_weights)

    def _with_hessian(
        self, theta: np.ndarray, block: Block, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each unit's log-likelihood and score, and the Hessian under the units' `weights`."""
        random, size = self.random_coefficients, len(theta)
        loglikes, scores = np.empty(block.n_units), np.zeros((block.n_units, size))
        hessian, expected = np.zeros((size, size)), []
        copies = {t.at: int(random.at[t.coefficient]) for t in random.terms[len(random.at) :]}
        for part, nodes in self.nodes(theta, block):
            units = part.first_unit - block.first_unit + np.arange(part.n_units)
            entries = SparseRows.of(part.utility, copies, random.at.tolist())
            loglikes[units], posterior = self._posterior(theta, part, nodes)
            own = np.zeros(len(part.alt))
            for draws in self._runs_of_draws(entries, part):
                at_draws = nodes.points[:, :, draws], posterior[:, draws]
                sums = self._sums(theta, part, entries, *at_draws, weights[units])
                scores[np.ix_(units, entries.columns)] += sums.scores
                hessian[np.ix_(entries.columns, entries.columns)] += sums.curvature
                own += sums.expected
            expected.append(own)
        fixed = block.utility.keeping(~np.isin(np.arange(len(self.terms)), random.at), False)
        fixed.add_gram(-np.concatenate(expected), hessian)
        return loglikes, scores, hessian - (scores.T * weights) @ scores

    def _runs_of_draws(self, entries: SparseRows, block: Block) -> Iterator[slice]:
        cells = max(len(block.alt), len(entries.columns) * block.n_situations)
        step = max(self.part_cells // cells, 16)
        return (slice(k, k + step) for k in range(0, self.integration.draws.count, step))

    def _sums(
        self,
        theta: np.ndarray,
        block: Block,
        entries: SparseRows,
        points: np.ndarray,
        posterior: np.ndarray,
        weights: np.ndarray,
    ) -> _Sums:
        """By `entries.columns`. The curvature lacks -X' diag(expected) X among the fixed ones."""
        random = self.random_coefficients
        coefficients = self.random_values(theta, points, block)[0]
        p = self.kernel.predict(theta, self.utility.values(theta, coefficients, block)[0], block)
        _, owner, source = np.array([term[:3] for term in random.terms]).T
        at = np.searchsorted(entries.columns, np.array([term.at for term in random.terms]))
        starts = block.offsets[block.unit_offsets]
        unit = block.repeat_by_situation(np.arange(block.n_units))

        # Terms x units x draws: what each parameter multiplies in its index, and dβ/dθ.
        draws = np.where((source == NO_DRAW)[:, None, None], 1.0, points[:, source].swapaxes(0, 1))
        by_index = draws * random.factors(block).T[:, :, None]
        links = zip(random.distributions, coefficients.values())
        slopes = np.stack(np.broadcast_arrays(posterior, *(each.slope(b) for each, b in links))[1:])
        slopes = slopes[owner] * by_index

        # With the weights' roots in P, each sum of products over the draws is a matrix product.
        root = np.sqrt(posterior)
        p = weighted(p, root[unit], block)
        means = entries.sums(p, block.offsets)
        scores = entries.sums(block.response[:, None], starts) * root
        scores -= means if block.n_units == block.n_situations else entries.sums(p, starts)
        means[at] *= slopes[:, unit]
        scores[at] *= slopes
        curvature = _gram(scores, weights) + _gram(means, weights[unit])

        rows, mass = np.zeros((len(at), len(entries.columns))), root * weights[:, None]
        for k, x in enumerate(block.utility.columns(random.at.tolist()).T):
            own, products = np.flatnonzero(owner == k), entries.scaled(x).sums(p, starts)
            products[at] *= slopes
            rows[own] = -_inner(slopes[own] * mass, products)
            if random.distributions[k].sign:  # The exponential is its own second derivative.
                rows[np.ix_(own, at[own])] += _inner(scores[at[own]] * mass, by_index[own])
        curvature[at] += rows
        rows[:, at] = 0.0
        curvature[:, at] += rows.T
        expected = weighted_sums(p, mass, block.repeat(unit))
        return _Sums(np.einsum("kur,ur->uk", scores, root), curvature, expected)


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sums of products over the last two axes."""
    return np.asarray(left.reshape(len(left), -1) @ right.reshape(len(right), -1).T)


def _gram(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ weight x v v' over runs of rows, which have the weights, and over draws."""
    scaled = vectors if (weights == 1).all() else vectors * np.sqrt(weights)[:, None]
    return _inner(scaled, scaled)
