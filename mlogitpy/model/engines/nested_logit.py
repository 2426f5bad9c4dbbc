"""The nested logit with one level of nests (McFadden 1978), without the passes over a graph."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import sparse

from mlogitpy.compiled import nested_logit as compiled
from mlogitpy.formula.block import Block
from mlogitpy.model.engines.mev import TABLE_CELLS, MEVEngine
from mlogitpy.model.kernels.mev.kernel import MEV
from mlogitpy.model.kernels.mev.tangents import mix_rows
from mlogitpy.model.mixture import Parts
from mlogitpy.model.parts import Kernel
from mlogitpy.model.protocols import Derivatives


def has_one_level(kernel: Kernel) -> bool:
    """Whether each alternative lies whole in one nest under the root, or at the root itself."""
    if type(kernel) is not MEV:
        return False
    nesting, graph = kernel.nesting, kernel.nesting.graph
    is_tree = len(graph.child) == graph.n_alts + len(graph.nests) - 1 and not graph.inner[0].any()
    is_whole = (graph.alpha == 1).all() and not len(nesting.allocation.moving)
    return bool(is_tree and is_whole and not nesting.unscaled)


class NestedLogitEngine(MEVEngine):
    """ln P = V / λ - L + λ L - ln Σ exp(λ L), where L is a nest's ln Σ exp(V / λ).

    The root's own alternatives are a nest with λ = 1. Blocks with counts, or in which most nests
    are not on offer, go through the graph.
    """

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        nesting = self.kernel.nesting
        self._nest = nesting.graph.parent[: nesting.graph.n_alts].astype(np.int32)
        #: Nests x the parameters that are their λ.
        self._owners = 1.0 * (nesting.iv_at[:, None] == np.arange(len(self.names))[self.kernel.at])

    def _choices(self, block: Block) -> compiled.Choices | None:
        def laid_out() -> compiled.Choices | None:
            is_sparse = block.n_situations * len(self._owners) > 2 * len(block.alt)
            if is_sparse or not block.has_single_choices:
                return None
            chosen = block.observed_rows
            return compiled.Choices(block.offsets, self._nest.take(block.alt), chosen)

        return block.cached(("nests", self._nest.tobytes()), laid_out)

    def _pass(self, theta: np.ndarray, block: Block) -> compiled.Pass | None:
        if (choices := self._choices(block)) is None:
            return None
        iv, values = self.kernel.nesting.iv(theta), self._values(theta, block)
        found: compiled.Pass = compiled.forward(choices, values, np.where(iv > 0, iv, np.nan))
        return found

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        found = self._pass(theta, block)
        return super().loglikes(theta, block) if found is None else block.unit_total(found.loglikes)

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        if (found := self._pass(theta, block)) is None:
            return super().contributions(theta, block)
        by_beta = block.utility.situation_sums(found.by_value)
        scores = np.hstack([by_beta, found.by_iv @ self._owners])
        return block.unit_total(found.loglikes), block.unit_total(scores)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Derivatives:
        if order == 0 or (found := self._pass(theta, block)) is None:
            return super().evaluate(theta, block, order)
        by_beta = block.utility.transpose_times(found.by_value * block.repeat(block.weight))
        gradient = np.append(by_beta, block.weight @ found.by_iv @ self._owners)
        derivatives = Derivatives(float(block.weight @ found.loglikes), gradient)
        if order == 1 or not self.has_hessian:
            return derivatives
        hessian = self._nested_hessian(self.kernel.nesting.iv(theta), block, found)
        return derivatives._replace(hessian=hessian)

    def _nested_hessian(self, iv: np.ndarray, block: Block, found: compiled.Pass) -> np.ndarray:
        """With u = d(V / λ) / dθ, it is Σ a Cov(u) over the nests, less the covariance of the
        nests' dλL / dθ = (mean x, entropy), less a term for the chosen row."""
        choices, design, weight = self._choices(block), block.utility, block.weight
        assert choices is not None
        (n, m), nest, chosen = found.shares.shape, choices.nest, choices.chosen
        situation, is_own = block.situation, nest[chosen][:, None] == np.arange(m)
        cell = situation * m + nest
        a = weight[:, None] * (is_own * (iv - 1) - found.shares * iv) / iv**2
        mass, by_row = weight[:, None] * found.shares, a.take(cell) * found.within
        p, worth = found.shares.take(cell) * found.within, found.shares * found.entropies

        # β x β.
        top = design.add_gram(by_row, design.gram_of_sums(p, weight))
        step = max(TABLE_CELLS // (m * max(design.size, 1)), 1)
        runs = (slice(s, min(s + step, n)) for s in range(0, n, step))
        top -= reduce(np.add, (_gram_of_means(block, found, cell, a + mass, run) for run in runs))

        # λ x β, by the weight of each row's x in its own nest's λ.
        own = weight[:, None] * is_own / iv**2
        across = (own - mass * found.entropies).take(cell) * found.within - by_row * found.centred
        across[chosen] -= own.take(cell[chosen])
        mixing = sparse.coo_array((across, (nest, np.arange(len(nest)))), (m, len(nest)))
        side = mix_rows(mixing, design, slice(None))
        side = self._owners.T @ (side + (worth.T * weight) @ design.situation_sums(p))

        # λ x λ.
        squares = np.bincount(nest, by_row * found.centred**2, m) + 2 * found.centred[chosen] @ own
        squares -= (mass * found.entropies**2).sum(axis=0)
        corner = self._owners.T @ (np.diag(squares) + (worth.T * weight) @ worth) @ self._owners
        return np.block([[top, side.T], [side, corner]])


def _gram_of_means(
    block: Block, found: compiled.Pass, cell: np.ndarray, weights: np.ndarray, run: slice
) -> np.ndarray:
    """Σ weight x mean x mean' over the nests of a run of situations, of their mean rows."""
    rows, weights = slice(block.offsets[run.start], block.offsets[run.stop]), weights[run]
    places = cell[rows] - run.start * weights.shape[1], np.arange(rows.stop - rows.start)
    mixing = sparse.coo_array((found.within[rows], places), (weights.size, len(places[1])))
    means = mix_rows(mixing, block.utility, rows)
    return np.asarray((means.T * weights.ravel()) @ means)
