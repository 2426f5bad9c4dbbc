"""The log-likelihood of a graph of nests, with its scores and its Hessian."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.formula.design import Design
from mlogitpy.formula.schema import Schema
from mlogitpy.models.base import Model
from mlogitpy.models.mev import checks, curvature
from mlogitpy.models.mev.flow import Flow, Sums
from mlogitpy.models.mev.layout import PART_ROWS, Layout, Links
from mlogitpy.models.mev.nests import Nesting
from mlogitpy.models.mev.tangents import Tangents
from mlogitpy.models.mev.wiring import NoSolution, Weights, Wiring
from mlogitpy.models.protocol import Scores, Terms
from mlogitpy.threads import parallel_map

# Numbers in one table of derivatives.
_TABLE_CELLS = 1 << 20


class Prepared(NamedTuple):
    """What the likelihood needs of a block, besides the parameters.

    Attributes
    ----------
    layout, second, expansion
        The rows in the nests' sums: their layout, their design if they are not the block's own,
        and their weights in the sums, or None.
    rows, situation, links
        The *targets*, which are the block's rows whose probabilities the likelihood uses.
    z
        The covariates of the allocations, or None.
    """

    layout: Layout
    rows: np.ndarray
    situation: np.ndarray
    links: Links
    z: np.ndarray | None
    second: Design | None = None
    expansion: np.ndarray | None = None


class GraphLikelihood(Model):
    """The sum of counts x ln P.

    A likelihood that is another function of ln P, or whose sums run over other or weighted
    rows, needs only its own `lay_out` and `objective`, and ``has_hessian = False``.
    """

    takes_counts = closed_form = has_hessian = True
    method = "bfgs"  # A Hessian costs 15 gradients or more, so few are taken.

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        self.nesting = Nesting(options, schema, self.n_beta)
        checks.refuse_single_nest(self.nesting)
        self.wiring = Wiring(self.nesting)
        self.parameters += self.nesting.parameters
        if not self.nesting.unscaled:  # Steps in λ itself overshoot into local maxima near 0.
            scales = self.nesting.iv_span
            self.parameters[scales] = [replace(p, log=True) for p in self.parameters[scales]]
        self.constraints = self.nesting.constraints
        self.differences_only = not self.nesting.unscaled
        self.has_hessian = self.has_hessian and curvature.covers(self.wiring, len(self.parameters))
        self._initial = np.array([p.start for p in self.parameters])
        if self.nesting.graph.on_cycle.any():  # Refuse a cycle without a solution at once.
            self.wiring.weights(self._initial, None)

    def prepare(self, block: Block) -> Block:
        if block.second is None:  # Two samples would each lose a different level.
            block = super().prepare(block)
        # Products with a tall, narrow matrix are faster when it is stored by column.
        utility = replace(block.utility, generic=np.asfortranarray(block.utility.generic))
        block = replace(block, designs={**block.designs, "utility": utility})
        return replace(block, cache=self.lay_out(block))

    def lay_out(self, block: Block) -> Prepared:
        """The block's cache: here the targets are the rows with a count."""
        return self.with_targets(block, np.flatnonzero(block.response))

    def with_targets(self, block: Block, rows: np.ndarray, second: Block | None = None) -> Prepared:
        """A cache whose targets are `rows`, and whose sums run over `second` if it is given."""
        layout = Layout(self.wiring, block if second is None else second)
        situation = np.searchsorted(block.offsets, rows, side="right") - 1
        links, z = layout.links(situation, block.alt[rows]), self.nesting.covariates(block)
        summed = None if second is None else second.utility
        return Prepared(layout, rows, situation, links, z, summed)

    def objective(
        self, block: Block, known: Prepared, log_p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each situation's log-likelihood, and its derivatives by the targets' ln P."""
        counts = block.response[known.rows]
        return np.bincount(known.situation, counts * log_p, block.n_situations), counts

    def forward(self, theta: np.ndarray, block: Block, known: Prepared) -> tuple[Flow, Sums]:
        """The flow through the graph, and the sums whose `logs` are the targets' ln P."""
        values = self._values(theta, block.utility)
        summed = values if known.second is None else self._values(theta, known.second)
        flow = Flow(known.layout, self._weights(theta, known.z), summed, known.expansion)
        return flow, flow.targets(known.links, values.take(known.rows))

    def _prepared(self, block: Block) -> Prepared:
        """The block's cache, unless the block is a part of one."""
        return block.cache or self.lay_out(block)

    def _values(self, theta: np.ndarray, design: Design) -> np.ndarray:
        beta = theta[: self.n_beta]
        return np.concatenate(parallel_map(lambda run: run[1].times(beta), _runs(design)))

    def _weights(self, theta: np.ndarray, z: np.ndarray | None) -> Weights:
        """The graph's numbers, all NaN where a cycle has no solution."""
        try:
            return self.wiring.weights(theta, z)
        except NoSolution:
            weights = self.wiring.weights(self._initial, z)
            return weights._replace(mu=weights.mu * np.nan)

    def _chain(self, theta: np.ndarray, z: np.ndarray | None, slopes: np.ndarray) -> np.ndarray:
        """From rows of derivatives by the coordinates to those by the nesting's parameters."""
        nesting, n_iv = self.nesting, self.wiring.n_iv
        shares = nesting.allocation.chain(theta[nesting.alloc_span], z, slopes[:, n_iv:-1])
        return np.hstack([slopes[:, :n_iv], shares])

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        known = self._prepared(block)
        return self.objective(block, known, self.forward(theta, block, known)[1].logs)[0]

    def _derivatives(
        self, theta: np.ndarray, block: Block, apart: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihoods, with their scores if `apart` and else their weighted gradient."""
        known = self._prepared(block)
        flow, targets = self.forward(theta, block, known)
        loglikes, counts = self.objective(block, known, targets.logs)
        if not apart:
            counts = counts * block.weight[known.situation]
        slopes = flow.slopes(targets, counts, by_situation=apart or known.z is not None)
        by_row = slopes.by_row if known.second is None else np.zeros(len(block.alt))
        by_row[known.rows] += slopes.by_target
        collect = Design.situation_sums if apart else _transpose_times
        by_beta = collect(block.utility, by_row)
        if known.second is not None:
            by_beta = by_beta + collect(known.second, slopes.by_row)
        by_nesting = self._chain(theta, known.z, slopes.by_coordinate)
        return loglikes, np.hstack([by_beta, by_nesting if apart else by_nesting.sum(axis=0)])

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        return self._derivatives(theta, block, apart=True)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        if order == 0:
            return super().evaluate(theta, block, order)
        loglikes, gradient = self._derivatives(theta, block, apart=False)
        terms = Terms(float(block.weight @ loglikes), gradient)
        if order == 1 or not self.has_hessian:
            return terms
        hessians = (self._hessian(theta, piece) for piece in self._pieces(block))
        return terms._replace(hessian=reduce(np.add, hessians))

    def scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        y = block.response
        if np.count_nonzero(y) == block.n_situations and (block.total(y) == 1).all():
            yield from super().scores(theta, block)
            return
        for piece in self._pieces(block):
            known, first = self._prepared(piece), piece.first_unit - block.first_unit
            tangents = Tangents(self.forward(theta, piece, known)[0], piece.utility)
            for values, unit, count in self._row_scores(theta, piece, known, tangents):
                yield Scores(values, unit + first, count)

    def _pieces(self, block: Block) -> list[Block]:
        """The block, cut so that a table of tangents stays small."""
        n_pieces = len(self._prepared(block).layout.arc) * len(self.names) // _TABLE_CELLS + 1
        whole = n_pieces == 1 or block.n_situations == 1
        return [block] if whole else block.split(len(block.alt) // n_pieces + 1)

    def _row_scores(
        self, theta: np.ndarray, block: Block, known: Prepared, tangents: Tangents
    ) -> Iterator[Scores]:
        values, step = self._values(theta, block.utility), _TABLE_CELLS // len(theta) + 1
        for start in range(0, len(known.rows), step):
            rows, unit = known.rows[start : start + step], known.situation[start : start + step]
            targets = tangents.flow.targets(known.layout.links(unit, block.alt[rows]), values[rows])
            z = None if known.z is None else known.z[unit]
            slopes = self._all_chained(theta, z, tangents.scores(targets, rows))
            yield Scores(slopes, unit, block.response[rows])

    def _all_chained(
        self, theta: np.ndarray, z: np.ndarray | None, slopes: np.ndarray
    ) -> np.ndarray:
        return np.hstack(
            [slopes[:, : self.n_beta], self._chain(theta, z, slopes[:, self.n_beta :])]
        )

    def _hessian(self, theta: np.ndarray, block: Block) -> np.ndarray:
        known = self._prepared(block)
        flow, targets = self.forward(theta, block, known)
        counts = block.response[known.rows] * block.weight[known.situation]
        tangents, slopes = Tangents(flow, block.utility), flow.slopes(targets, counts, False)
        total = curvature.hessian(tangents, targets, known.rows, counts, slopes)
        arcs = self.nesting.alloc_span
        total[arcs, arcs] -= np.diag(slopes.by_coordinate[0, self.wiring.n_iv : -1])  # d² ln α
        total = self._all_chained(theta, None, self._all_chained(theta, None, total).T)
        for values, unit, count in self._row_scores(theta, block, known, tangents):
            values *= np.sqrt(count * block.weight[unit])[:, None]
            total -= values.T @ values
        return total


def _runs(design: Design) -> list[tuple[slice, Design]]:
    """Runs of a design's rows for products on several threads, each as if one situation."""
    size = len(design.alt)
    if size <= PART_ROWS:
        return [(slice(None), design)]
    runs = [slice(start, min(start + PART_ROWS, size)) for start in range(0, size, PART_ROWS)]
    return [(rows, design.part(rows, np.array([0, rows.stop - rows.start]))) for rows in runs]


def _transpose_times(design: Design, values: np.ndarray) -> np.ndarray:
    runs = parallel_map(lambda run: run[1].transpose_times(values[run[0]]), _runs(design))
    return np.sum(runs, axis=0)
