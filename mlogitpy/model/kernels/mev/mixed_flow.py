"""A block's graph laid out for the compiled passes at many draws."""

from __future__ import annotations

import numpy as np

from mlogitpy.compiled import mev_draws
from mlogitpy.formula.block import Block
from mlogitpy.model import products
from mlogitpy.model.kernels.mev.flow import Entries, on_links, tabulate
from mlogitpy.model.kernels.mev.layout import GraphLayout
from mlogitpy.model.kernels.mev.wiring import Weights


class MixedFlow:
    """The links into rows and those between cells, as one list of edges sorted by parent."""

    def __init__(self, layout: GraphLayout, block: Block) -> None:
        self.layout, self.links = layout, layout.links(block.situation, block.alt)
        parent = np.append(self.links.cell, layout.parent).astype(np.int64)
        situation, n_rows = layout.situation[parent], block.sizes
        leaf, inner = np.split(situation, [len(self.links.cell)])
        child = np.append(
            self.links.row - block.offsets[leaf],
            n_rows[inner] + layout.child - layout.first_cell[inner],
        )
        self._order = np.argsort(parent, kind="stable")
        self._place, self._situation = np.argsort(self._order), situation[self._order]
        first_edge = np.append(0, np.cumsum(np.bincount(parent, minlength=layout.n_cells)))
        self.edges = mev_draws.Edges(
            block.offsets, layout.first_cell, first_edge, child[self._order].astype(np.int64)
        )

    def numbers(self, weights: Weights) -> mev_draws.Numbers:
        layout, links = self.layout, self.links
        leaves = links.log_alpha.copy()
        leaves[links.moving] = on_links(layout, weights.moving, links)
        inside = leaves * layout.wiring.inside
        by_edge = (
            np.append(leaves - inside, weights.inner.take(layout.arc)),
            np.append(inside, np.zeros(len(layout.arc))),
        )
        return mev_draws.Numbers(
            *(by_node.take(layout.node) for by_node in (weights.iv, weights.mu, weights.mu_slope)),
            *(values.take(self._order) for values in by_edge),
        )

    def moves(self, weights: Weights) -> bool:
        """Whether any α depends on parameters."""
        return bool(len(self.links.moving)) or weights.inner_slopes is not None

    def by_coordinate(
        self, weights: Weights, by_iv: np.ndarray, by_edge: np.ndarray, draw_weights: np.ndarray
    ) -> np.ndarray:
        """Each situation's weighted derivatives in the wiring's coordinates."""
        layout, links, wiring = self.layout, self.links, self.layout.wiring
        by_cell = products.weighted_sums(by_iv, draw_weights, layout.situation)
        entries = [Entries(slice(None), wiring.coordinate.take(layout.node), by_cell)]
        by_term = np.zeros(0)
        if len(by_edge):
            sums = products.weighted_sums(by_edge, draw_weights, self._situation).take(self._place)
            cells, by_term = links.cell[links.moving], sums[len(links.cell) :]
            gain = weights.mu.take(layout.node[cells]) if wiring.inside else 1.0
            entries.append(Entries(cells, wiring.n_iv + links.slot, sums[links.moving] * gain))
        return tabulate(layout, weights, entries, by_term, by_situation=True)
