"""The MEV model on any graph of nests (McFadden 1978; Daly and Bierlaire 2006).

Nested, paired, cross-nested and network logits are all such graphs.
"""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from mlogitpy.compiled import mev_draws
from mlogitpy.errors import Doubt
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import DataRequirements
from mlogitpy.model import products
from mlogitpy.model.kernels.mev import checks, report, starts
from mlogitpy.model.kernels.mev.flow import Flow, Sums
from mlogitpy.model.kernels.mev.layout import GraphLayout, Links, recent_layout
from mlogitpy.model.kernels.mev.mixed_flow import MixedFlow
from mlogitpy.model.kernels.mev.nests import Nesting, nesting_requirements
from mlogitpy.model.kernels.mev.tangents import probability_change
from mlogitpy.model.kernels.mev.wiring import NoSolution, Weights, Wiring
from mlogitpy.model.parts import Kernel, KernelPullback, Setup, Utilities
from mlogitpy.model.protocols import Context, Facts, Options, Sections
from mlogitpy.model.scores import ScoreTable

_MOST_SEARCHED_ARCS = 10_000
_UNSCALED = (
    "With unscaled=True a unit of money is worth a different utility in each nest, so the logsum "
    "does not measure surplus. Fit the model without it."
)


class Targets(NamedTuple):
    """The rows whose probabilities the likelihood uses, and the sums that those need.

    Attributes
    ----------
    layout, expansion
        The layout of the rows in the nests' sums, and their weights there or None. They are the
        block's second sample, if it has one.
    rows, situation, links
        The targets among the block's own rows.
    z
        The covariates of the allocations, or None.
    """

    layout: GraphLayout
    rows: np.ndarray
    situation: np.ndarray
    links: Links
    z: np.ndarray | None
    expansion: np.ndarray | None = None


class MEV(Kernel):
    """P_j = y_j G_j / G, with y = exp(V) and G built up the graph of nests."""

    defaults: ClassVar[Options] = {
        "nests": None,
        "alloc": None,
        "un_nest_el": False,
        "unscaled": False,
        "rum": False,
    }
    takes_counts = closed_form = True
    engine = "mev"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        given = self.options, self.schema, self.first
        if isinstance(setup.narrower, MEV):
            nesting = setup.narrower.nesting.extended(*given)
        else:
            nesting = Nesting(*given)
            checks.refuse_single_nest(nesting)
        self.nesting: Nesting = nesting
        self.wiring, self.title = Wiring(nesting), report.title(nesting, self.options)
        # Steps in λ itself overshoot into local maxima near 0.
        self.parameters.extend(
            replace(p, log=True) if p.role == "nest" and not nesting.unscaled else p
            for p in nesting.parameters
        )
        self.parameters.constraints += nesting.constraints
        self.differences_only = not nesting.unscaled
        self.no_surplus = _UNSCALED if nesting.unscaled else ""
        # Estimated allocations often leave several maxima, and a search is quick on a small graph.
        is_small = len(nesting.graph.child) <= _MOST_SEARCHED_ARCS
        self.n_starts = 10 if len(nesting.allocation.moving) and is_small else 1
        self.cells_per_row = 1 + len(nesting.graph.parent) / nesting.graph.n_alts / 2
        if nesting.graph.on_cycle.any():  # Refuse a cycle without a solution at once.
            self.wiring.weights(self.parameters.starts(), None)

    @classmethod
    def requirements(cls, options: Options, by_person: bool) -> DataRequirements:
        return nesting_requirements(options)

    # Likelihood.

    def targets(self, block: Block) -> Targets:
        return block.cached("targets", lambda: self.lay_out(block))

    def lay_out(self, block: Block) -> Targets:
        """Here the targets are the rows with a count."""
        return self.with_targets(block, block.observed_rows)

    def with_targets(self, block: Block, rows: np.ndarray) -> Targets:
        layout = GraphLayout(self.wiring, block.second or block)
        situation = block.situation[rows]
        links = layout.parts[0][1]  # They serve if they lead to exactly these rows.
        if block.second is not None or not len(rows) == links.n_rows == len(block.alt):
            links = layout.links(situation, block.alt[rows])
        return Targets(layout, rows, situation, links, self.nesting.covariates(block))

    def objective(
        self, block: Block, targets: Targets, log_p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each situation's log-likelihood, and its derivatives in the targets' ln P."""
        counts = block.response[targets.rows]
        return np.bincount(targets.situation, counts * log_p, block.n_situations), counts

    def forward(self, theta: np.ndarray, values: np.ndarray, block: Block) -> tuple[Flow, Sums]:
        """The flow at one vector of values, and the sums whose `logs` are the targets' ln P."""
        targets = self.targets(block)
        summed = values if block.second is None else values[len(block.alt) :]
        flow = Flow(targets.layout, self._weights(theta, targets.z), summed, targets.expansion)
        return flow, flow.targets(targets.links, values.take(targets.rows))

    def _weights(self, theta: np.ndarray, z: np.ndarray | None) -> Weights:
        """The graph's numbers, all NaN where a cycle has no solution."""
        try:
            return self.wiring.weights(theta, z)
        except NoSolution:
            weights = self.wiring.weights(self.parameters.starts(), z)
            return weights._replace(mu=weights.mu * np.nan)

    def chain(self, theta: np.ndarray, z: np.ndarray | None, slopes: np.ndarray) -> np.ndarray:
        """From rows of derivatives in the wiring's coordinates to those in the parameters."""
        nesting, n_iv = self.nesting, self.wiring.n_iv
        shares = nesting.allocation.chain(theta[nesting.alloc_span], z, slopes[:, n_iv:-1])
        return np.hstack([slopes[:, :n_iv], shares])

    def log_density(
        self, theta: np.ndarray, values: np.ndarray, block: Block
    ) -> tuple[np.ndarray, KernelPullback]:
        if values.shape[1] > 1:
            return self._mixed_log_density(theta, values, block)
        targets = self.targets(block)
        flow, sums = self.forward(theta, values[:, 0], block)
        loglikes, by_log_p = self.objective(block, targets, sums.logs)

        def pullback(weights: np.ndarray, scores: ScoreTable) -> np.ndarray:
            counts = by_log_p * weights[:, 0].take(targets.situation)
            slopes = flow.slopes(sums, counts, scores.by_unit or targets.z is not None)
            scores.add_situations(self.at, self.chain(theta, targets.z, slopes.by_coordinate))
            by_row = slopes.by_row
            if block.second is not None:
                by_row = np.append(np.zeros(len(block.alt)), by_row)
            by_row[targets.rows] += slopes.by_target
            return by_row[:, None]

        return loglikes[:, None], pullback

    def _mixed_flow(self, block: Block) -> MixedFlow:
        return block.cached("edges", lambda: MixedFlow(GraphLayout(self.wiring, block), block))

    def _mixed_log_density(
        self, theta: np.ndarray, values: np.ndarray, block: Block
    ) -> tuple[np.ndarray, KernelPullback]:
        flow, z = self._mixed_flow(block), self.nesting.covariates(block)
        graph = self._weights(theta, z)
        logs, by_value, by_iv, by_edge = mev_draws.log_density(
            flow.edges, flow.numbers(graph), values, block.response, flow.moves(graph)
        )

        def pullback(weights: np.ndarray, scores: ScoreTable) -> np.ndarray:
            slopes = flow.by_coordinate(graph, by_iv, by_edge, weights)
            scores.add_situations(self.at, self.chain(theta, z, slopes))
            return products.weighted(by_value, weights, block)

        return logs, pullback

    # Estimation.

    def _constant_shift(self, theta: np.ndarray) -> np.ndarray:
        """An alternative with several paths from the root weighs more. Its constant undoes that."""
        shift, at = np.zeros(len(theta)), self.parameters.constants(self.wiring.n_alts)
        if (at >= 0).any():
            weights = self._log_weights(theta)
            shift[at[at >= 0]] = weights[np.argmin(at)] - weights[at >= 0]
        return shift

    def _log_weights(self, theta: np.ndarray) -> np.ndarray:
        """ln G_j where all alternatives are available and all utilities are zero."""
        n_alts, ends = self.wiring.n_alts, np.array([0, self.wiring.n_alts])
        everything = Block(ends, np.arange(n_alts), None, np.ones(1), np.arange(2), 0, 0, {})
        z = np.zeros((1, len(self.schema.names["alloc"]))) if "alloc" in self.schema.names else None
        flow = Flow(GraphLayout(self.wiring, everything), self._weights(theta, z), np.zeros(n_alts))
        return np.asarray(np.log(flow.probabilities()) + flow.log_g)

    def null_shift(self, smaller: Kernel, theta: np.ndarray) -> np.ndarray:
        return np.zeros(len(theta)) if isinstance(smaller, MEV) else self._constant_shift(theta)

    def start(self, context: Context) -> np.ndarray:
        checks.refuse_loose_arcs(self.nesting, self.parameters, context.fixed)
        theta = super().start(context) + self._constant_shift(self.parameters.starts())
        theta[self.at] = starts.feasible_start(self.nesting, theta, self.parameters.names, context)[
            self.at
        ]
        return np.asarray(theta)

    def other_start(
        self, theta: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return starts.random_start(self.nesting, super().other_start(theta, steps, rng), rng)

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        return checks.doubts(self.nesting, theta, self.parameters.names)

    # Prediction.

    def _flow(self, theta: np.ndarray, values: np.ndarray, block: Block) -> Flow:
        weights = self.wiring.weights(theta, self.nesting.covariates(block))
        is_laid_out = block.cache is not None and block.y is not None and block.second is None
        layout = self.targets(block).layout if is_laid_out else recent_layout(self.wiring, block)
        return Flow(layout, weights, values[:, 0])

    def _mixed_prediction(
        self, theta: np.ndarray, values: np.ndarray, block: Block
    ) -> tuple[np.ndarray, np.ndarray]:
        flow = MixedFlow(GraphLayout(self.wiring, block), block)
        weights = self.wiring.weights(theta, self.nesting.covariates(block))
        probabilities, log_g = mev_draws.predict(flow.edges, flow.numbers(weights), values)
        return probabilities, log_g

    def predict(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        if values.shape[1] > 1:
            return self._mixed_prediction(theta, values, block)[0]
        return self._flow(theta, values, block).probabilities()[:, None]

    def logsum(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        if values.shape[1] > 1:
            return self._mixed_prediction(theta, values, block)[1]
        return self._flow(theta, values, block).log_g[:, None]

    def change(
        self, theta: np.ndarray, middle: Utilities, up: Utilities, down: Utilities
    ) -> np.ndarray:
        if middle.values.shape[1] > 1:
            high, low = (self.predict(theta, side.values, side.block) for side in (up, down))
            return np.asarray(high - low)
        nesting = self.nesting
        above, below = (
            nesting.allocation.logs(theta[nesting.alloc_span], nesting.covariates(side.block))
            for side in (up, down)
        )
        flow, step = self._flow(theta, middle.values, middle.block), up.values - down.values
        return probability_change(flow, step[:, 0], above - below)[:, None]

    # Reporting.

    def facts(self, theta: np.ndarray) -> Facts:
        return report.facts(self.nesting)

    def sections(self, theta: np.ndarray) -> Sections:
        return {"Nests": report.tree(self.nesting, theta)}
