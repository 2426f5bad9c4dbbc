"""Nested, cross-nested and network logits on sampled alternatives (Guevara and Ben-Akiva, 2013).

An MEV model is a logit in V + ln G_i, so McFadden's correction applies once the sums within
ln G_i are estimated from the sample. The engine's ln P is V + ln G_i up to a constant.
"""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from mlogitpy.data.sampling.expansion import METHODS, expected_counts
from mlogitpy.data.sampling.strata import cells
from mlogitpy.data.sampling.thinning import Halves, with_replacement
from mlogitpy.errors import DataError, Doubt
from mlogitpy.formula.block import Block
from mlogitpy.model.kernels.logit import corrected, refuse_counts, sampling_facts
from mlogitpy.model.kernels.mev.kernel import MEV, Targets
from mlogitpy.model.kernels.mev.layout import GraphLayout
from mlogitpy.model.parts import Setup
from mlogitpy.model.protocols import Context, Facts, Options

_SETTLED, _MOST_ROUNDS = 1e-10, 50
# The paper's smallest sample has five alternatives per nest.
_FEW_MEMBERS = 4


class SampledMEV(MEV):
    """The quasi-likelihood of the choice given the sample. Predictions are the MEV model's."""

    defaults: ClassVar[Options] = {**MEV.defaults, "expansion": None, "shares": None}
    quasi_likelihood = True
    closed_form = False
    block_rows = 30_000

    def __init__(self, setup: Setup) -> None:
        refuse_counts(setup.schema)
        super().__init__(setup)
        assert self.schema.sampling is not None
        self.expansion = self.schema.sampling["expansion"]
        self.iterates_expansion = self.expansion == "iterative"

    def lay_out(self, block: Block) -> Targets:
        if "correction" not in block.columns:
            return super().lay_out(block)
        try:
            targets = self.with_targets(block, np.arange(len(block.alt)))
        except DataError:
            raise DataError(
                "In some situations the second sample has no member of a nest that the first "
                "sample has, so it cannot estimate that nest's sum. Sample with the nests as "
                "strata, raise the size, or pass expansion='iterative'."
            ) from None
        summed = block if block.second is None else block.second
        return targets._replace(expansion=summed.columns["expansion"].copy())

    def objective(
        self, block: Block, targets: Targets, log_p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if targets.expansion is None:
            return super().objective(block, targets, log_p)
        given_sample = block.log_softmax(corrected(log_p, block))[0]
        return block.total(block.response * given_sample), block.response - np.exp(given_sample)

    def update_expansion(self, theta: np.ndarray, values: np.ndarray, block: Block) -> float:
        """Move the expansion factors toward those that their own probabilities imply."""
        targets = self.targets(block)
        if targets.expansion is None or not self.iterates_expansion:
            return 0.0
        factors, before = targets.expansion, targets.expansion.copy()
        expected = expected_counts(block.columns)
        cell = block.cached("cells", lambda: cells(block.situation, block.columns["stratum"]))
        first = None
        for _ in range(_MOST_ROUNDS):
            p = np.exp(self.forward(theta, values[:, 0], block)[1].logs)
            stratum = np.minimum(np.bincount(cell, factors * p), 1.0)[cell]
            better = block.columns["count"] / expected.at(np.minimum(p, stratum), stratum)
            if not np.isfinite(better).all():
                break
            change = np.abs(better / factors - 1).max()
            factors[:] = better
            first = first or change
            if change <= max(_SETTLED, 0.02 * first):  # More is wasted while theta still moves.
                break
        return float(np.abs(factors / before - 1).max())

    def halves(self, block: Block, rng: np.random.Generator) -> list[Block]:
        """The prepared block twice, each time with half of the sample that makes up its sums."""
        targets, summed = self.targets(block), block.second or block
        assert targets.expansion is not None
        columns = summed.columns | {"expansion": targets.expansion}
        stratum = columns.get("stratum", np.zeros(len(summed.alt), dtype=np.int64))
        chosen = block.response > 0 if summed is block else np.zeros(len(stratum), dtype=bool)
        cell = cells(summed.situation, stratum)
        halves = Halves(columns, cell, chosen, with_replacement(block.columns), rng)

        def half(count: np.ndarray) -> Block:
            kept = count > 0 if summed is block else _in_every_nest(targets.layout, count > 0)
            rows = replace(summed, columns=halves.mended(count)).keeping(kept)
            return replace(rows if summed is block else replace(block, second=rows), cache={})

        return [half(count) for count in halves.counts]

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        found = super().doubts(theta, context)
        if self.expansion == "none" and context.total(_left_out):
            message = (
                "With expansion='none' each nest's sum covers only its sampled members, which "
                "biases the estimates. Leave expansion out, except for comparison."
            )
            found.append(Doubt("unexpanded", message))
        members, nests = context.total(lambda block: _sampled_members(self.targets(block)))
        if members < _FEW_MEMBERS * nests:
            message = (
                f"A nest's sum rests on only {members / nests:.1f} sampled alternatives on "
                "average, so the estimates may be badly biased. Sample more, with the nests as "
                "strata, and check the size with ml.sampling_stability."
            )
            found.append(Doubt("thin_sample", message))
        return found

    def facts(self, theta: np.ndarray) -> Facts:
        method = METHODS.get(self.expansion, f"factors in {self.expansion}")
        return [*super().facts(theta), *sampling_facts(self.schema), ("Expansion", method)]


def _sampled_members(targets: Targets) -> tuple[int, int]:
    """The rows in the sums of nests that are only partly sampled, and the number of such sums."""
    layout, factors = targets.layout, targets.expansion
    assert factors is not None
    members, expanded = np.zeros((2, layout.n_cells))
    for rows, links in layout.parts:
        members += np.bincount(links.cell, minlength=layout.n_cells)
        expanded += np.bincount(links.cell, factors[rows][links.row] > 1.01, layout.n_cells)
    partial = (expanded > 0) & (layout.node != 0)
    return int(members[partial].sum()), int(partial.sum())


def _in_every_nest(layout: GraphLayout, kept: np.ndarray) -> np.ndarray:
    """`kept`, and the members of any nest that it would leave without a sum."""
    members, kept = np.zeros(layout.n_cells), kept.copy()
    for rows, links in layout.parts:
        members += np.bincount(links.cell, kept[rows][links.row], layout.n_cells)
    for rows, links in layout.parts:
        kept[rows][links.row[members[links.cell] == 0]] = True
    return kept


def _left_out(block: Block) -> int:
    """Non-zero unless the sample is known to hold every alternative."""
    return int("base" not in block.columns or block.columns["correction"].any())
