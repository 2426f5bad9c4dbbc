"""The MEV model on any graph of nests: nested, paired, cross-nested and network logits."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar

import numpy as np

from mlogitpy.errors import Doubt, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Needs, Schema
from mlogitpy.models.base import Model
from mlogitpy.models.mev import checks, report, starts
from mlogitpy.models.mev.flow import Flow
from mlogitpy.models.mev.layout import Layout, recent_layout
from mlogitpy.models.mev.likelihood import GraphLikelihood, Prepared
from mlogitpy.models.mev.nests import nesting_needs
from mlogitpy.models.mev.tangents import probability_change
from mlogitpy.models.mev.wiring import Wiring
from mlogitpy.models.protocol import Context

__all__ = ["MEV", "Prepared"]


class MEV(GraphLikelihood):
    """P_j = y_j G_j / G, with y = exp(V) and G built up the graph of nests."""

    defaults: ClassVar[Mapping[str, Any]] = {
        "nests": None,
        "alloc": None,
        "un_nest_el": False,
        "unscaled": False,
        "rum": False,
    }

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        self.title = report.title(self.nesting, options)

    @classmethod
    def needs(cls, options: Mapping[str, Any], panel: bool) -> Needs:
        return nesting_needs(options)

    def extended(self, schema: Schema) -> Model:
        wider = copy(self)
        wider.schema, wider.nesting = schema, self.nesting.extended(self.options, schema)
        wider.wiring = Wiring(wider.nesting)
        return wider

    # Estimation.

    def _log_weights(self, theta: np.ndarray) -> np.ndarray:
        n_alts, ends = self.wiring.n_alts, np.array([0, self.wiring.n_alts])
        everything = Block(ends, np.arange(n_alts), None, np.ones(1), np.arange(2), 0, 0, {})
        z = np.zeros((1, len(self.schema.names["alloc"]))) if "alloc" in self.schema.names else None
        flow = Flow(Layout(self.wiring, everything), self._weights(theta, z), np.zeros(n_alts))
        return np.log(flow.probabilities()) + flow.log_g

    def _constant_shift(self, theta: np.ndarray) -> np.ndarray:
        """An alternative with several paths from the root weighs more. Its constant undoes that."""
        shift, at = np.zeros(len(theta)), checks.constants(self.nesting.graph, self.names)
        if (at >= 0).any():
            weights = self._log_weights(theta)
            shift[at[at >= 0]] = weights[np.argmin(at)] - weights[at >= 0]
        return shift

    def null_shift(self, restricted: Model, theta: np.ndarray) -> np.ndarray:
        return np.zeros(len(theta)) if isinstance(restricted, MEV) else self._constant_shift(theta)

    def start(self, context: Context) -> np.ndarray:
        checks.refuse_loose_arcs(self.nesting, self.names, context.fixed)
        theta = super().start(context) + self._constant_shift(self._initial)
        return starts.feasible_start(self.nesting, theta, self.names, context)

    def other_start(
        self, theta: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return starts.random_start(self.nesting, super().other_start(theta, scale, rng), rng)

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        return checks.doubts(self.nesting, theta, self.names)

    # Prediction.

    def _flow(self, theta: np.ndarray, block: Block) -> Flow:
        weights = self.wiring.weights(theta, self.nesting.covariates(block))
        return Flow(recent_layout(self.wiring, block), weights, self._values(theta, block.utility))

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
