"""The MEV model on any graph of nests: nested, paired, cross-nested and network logits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlogitpy.errors import Doubt, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.formula.design import Design
from mlogitpy.formula.schema import Needs, Schema
from mlogitpy.models.base import Model
from mlogitpy.models.mev import checks, report, starts
from mlogitpy.models.mev.flow import Flow, Sums
from mlogitpy.models.mev.layout import PART_ROWS, Layout, Links
from mlogitpy.models.mev.nests import Nesting, nesting_needs
from mlogitpy.models.mev.tangents import RowScores, probability_change
from mlogitpy.models.mev.wiring import NoSolution, Weights, Wiring
from mlogitpy.models.protocol import Context, Scores, Terms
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


class MEV(Model):
    """P_j = y_j G_j / G, with y = exp(V) and G built up the graph of nests.

    A likelihood that is another function of ln P, or whose sums run over other or weighted
    rows, needs only its own `lay_out` and `objective`.
    """

    defaults: ClassVar[Mapping[str, Any]] = {
        "nests": None,
        "alloc": None,
        "un_nest_el": False,
        "unscaled": False,
        "rum": False,
    }
    takes_counts = closed_form = True

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        self.nesting = Nesting(options, schema, self.n_beta)
        checks.refuse_single_nest(self.nesting)
        self.wiring = Wiring(self.nesting)
        self.parameters += self.nesting.parameters
        self.constraints = self.nesting.constraints
        self.differences_only = not self.nesting.unscaled
        self.title = report.title(self.nesting, options)
        self._initial = np.array([p.start for p in self.parameters])
        self._shift: np.ndarray | None = None
        if self.nesting.graph.on_cycle.any():  # Refuse a cycle without a solution at once.
            self.wiring.weights(self._initial, None)

    @classmethod
    def needs(cls, options: Mapping[str, Any], panel: bool) -> Needs:
        return nesting_needs(options)

    def extended(self, schema: Schema) -> Model:
        wider = copy(self)
        wider.schema, wider.nesting = schema, self.nesting.extended(self.options, schema)
        wider.wiring = Wiring(wider.nesting)
        return wider

    # Likelihood.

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
        return Prepared(layout, rows, situation, links, z, second and second.utility)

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
        values = np.concatenate(parallel_map(lambda run: run[1].times(beta), _runs(design)))
        return values if self._shift is None else values + self._shift[design.alt]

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
        return Terms(float(block.weight @ loglikes), gradient)

    def scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        y = block.response
        if np.count_nonzero(y) == block.n_situations and (block.total(y) == 1).all():
            yield from super().scores(theta, block)
            return
        known = self._prepared(block)
        n_pieces = len(known.layout.arc) * len(theta) // _TABLE_CELLS + 1
        for piece in block.split(len(y) // n_pieces + 1) if n_pieces > 1 else [block]:
            for values, unit, count in self._row_scores(theta, piece):
                yield Scores(values, unit + piece.first_unit - block.first_unit, count)

    def _row_scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        known, values = self._prepared(block), self._values(theta, block.utility)
        flow = Flow(known.layout, self._weights(theta, known.z), values)
        scores, step = RowScores(flow, block.utility), _TABLE_CELLS // len(theta) + 1
        for start in range(0, len(known.rows), step):
            rows, situation = (
                known.rows[start : start + step],
                known.situation[start : start + step],
            )
            targets = flow.targets(known.layout.links(situation, block.alt[rows]), values[rows])
            slopes, z = scores.of(targets, rows), None if known.z is None else known.z[situation]
            by_nesting = self._chain(theta, z, slopes[:, self.n_beta :])
            yield Scores(
                np.hstack([slopes[:, : self.n_beta], by_nesting]), situation, block.response[rows]
            )

    # Estimation.

    @cached_property
    def path_weights(self) -> np.ndarray:
        """ln w by alternative, where G = Σ w_j y_j is the model with every λ at 1."""
        n_alts, ends = self.wiring.n_alts, np.array([0, self.wiring.n_alts])
        everything = Block(ends, np.arange(n_alts), None, np.ones(1), np.arange(2), 0, 0, {})
        z = np.zeros((1, len(self.schema.names["alloc"]))) if "alloc" in self.schema.names else None
        weights = self.wiring.weights(self._initial, z)
        flow = Flow(Layout(self.wiring, everything), weights, np.zeros(n_alts))
        return np.log(flow.probabilities()) + flow.log_g

    def start(self, context: Context) -> np.ndarray:
        checks.refuse_loose_arcs(self.nesting, self.names, context.fixed)
        return starts.feasible_start(self.nesting, super().start(context), self.names, context)

    def other_start(
        self, theta: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return starts.random_start(self.nesting, super().other_start(theta, scale, rng), rng)

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        return checks.doubts(self.nesting, theta, self.names)

    # Prediction.

    def _flow(self, theta: np.ndarray, block: Block) -> Flow:
        weights = self.wiring.weights(theta, self.nesting.covariates(block))
        return Flow(Layout(self.wiring, block), weights, self._values(theta, block.utility))

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self._flow(theta, block).probabilities()

    def change(self, theta: np.ndarray, block: Block, up: Block, down: Block) -> np.ndarray:
        nesting = self.nesting
        above, below = (
            nesting.allocation.logs(theta[nesting.alloc_span], nesting.covariates(moved))
            for moved in (up, down)
        )
        step = self._values(theta, up.utility) - self._values(theta, down.utility)
        return probability_change(self._flow(theta, block), step, above - below)

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self._flow(theta, block).log_g

    def money_logsum(self, theta: np.ndarray, block: Block, price: str) -> np.ndarray:
        if self.nesting.unscaled:
            raise SpecificationError(
                "With unscaled=True a unit of money is worth a different utility in each nest, "
                "so the logsum does not measure surplus. Fit the model without it."
            )
        return super().money_logsum(theta, block, price)

    # Reporting.

    def facts(self, theta: np.ndarray) -> list[tuple[str, str]]:
        return report.facts(self.nesting)

    def sections(self, theta: np.ndarray) -> dict[str, Any]:
        return {"Nests": report.tree(self.nesting, theta)}


def _runs(design: Design) -> list[tuple[slice, Design]]:
    """Runs of a design's rows for products on several threads. They ignore the situations."""
    if len(design.alt) <= PART_ROWS:
        return [(slice(None), design)]
    runs = [slice(start, start + PART_ROWS) for start in range(0, len(design.alt), PART_ROWS)]
    return [(rows, design.part(rows, design.offsets[:1])) for rows in runs]


def _transpose_times(design: Design, values: np.ndarray) -> np.ndarray:
    runs = parallel_map(lambda run: run[1].transpose_times(values[run[0]]), _runs(design))
    return np.sum(runs, axis=0)
