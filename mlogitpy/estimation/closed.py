"""Alternatives that the data closes with a prohibitive value, such as a cost of 99,999.

Such a row has probability zero and adds nothing to the likelihood, but its size would set every
step and scale, and cost the Hessian its digits. So the sums run over the other rows, provided that
these rows do have probability zero at the parameters in question.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlogitpy.data.sources import CachedBlocks, Largest
from mlogitpy.data.table import Table
from mlogitpy.errors import Doubt, counted, listing
from mlogitpy.estimation.problem import Problem
from mlogitpy.formula.block import Block
from mlogitpy.formula.encoder import Encoder
from mlogitpy.model.protocols import Model

# A value is prohibitive if it lies this many times farther from the chosen row's than any does on
# the other side, where there must be enough rows to tell.
_FAR = 50.0
_ENOUGH_ROWS = 5
_NO_PROBABILITY = 1e-12


@dataclass(frozen=True, eq=False)
class Closed:
    """`limits` holds, by column, the widest ordinary gaps above and below the chosen row."""

    encoder: Encoder
    limits: np.ndarray

    @classmethod
    def find(
        cls, encoder: Encoder, held: CachedBlocks, extents: Largest | None = None
    ) -> Closed | None:
        """None unless some rows look closed. `extents` is the total of `widest_gaps`, if known."""
        widest = (extents or held.total(widest_gaps)).values
        opposite = widest[:, ::-1]
        if not ((widest > _FAR * opposite) & (opposite > 0)).any():
            return None
        rows, among_chosen = held.total(_ordinary_rows)
        limits = _FAR * (opposite + among_chosen.values[:, None])
        lopsided = (widest > limits) & (rows[:, ::-1] >= _ENOUGH_ROWS)
        return cls(encoder, np.where(lopsided, limits, np.inf)) if lopsided.any() else None

    def rows(self, block: Block) -> np.ndarray:
        far = np.zeros(len(block.alt), dtype=bool)
        for gap, (above, below) in zip(_gaps(block), self.limits):
            far |= (gap > above) | (-gap > below)
        return np.asarray(far & (block.response == 0))

    def left_out(self, problem: Problem) -> Problem:
        return replace(problem, tables=problem.tables.filtered(self._open))

    def vanish(self, problem: Problem, model: Model, theta: np.ndarray) -> bool:
        """Whether the likelihood at `theta` is the same without these rows."""
        if model.options.get("regret"):  # A row that nobody would choose still causes regret.
            return False
        return bool(
            problem.tables.total(partial(self._probability, model, theta)) < _NO_PROBABILITY
        )

    def terms(self, problem: Problem) -> list[str]:
        """The utility terms that hold the prohibitive values."""
        at = problem.tables.first(self._coefficients)
        columns = self.encoder.coders["utility"].columns
        marked = np.isfinite(self.limits).any(axis=1)
        return list(dict.fromkeys(columns[k].term for k in at[marked]))

    def doubt(self, problem: Problem) -> Doubt:
        rows = counted(problem.tables.total(self._count), "row")
        message = (
            f"{listing(self.terms(problem))} is far outside its usual range in {rows} that nobody "
            "chose, and those values shape the estimates. If they stand for closed alternatives, "
            "remove the rows, or mark them with `avail` in mlogit_data."
        )
        return Doubt("prohibitive", message)

    def _block(self, table: Table) -> Block:
        return self.encoder.block(table, self.encoder.checked_response(table))

    def _open(self, table: Table) -> Table:
        return table.keeping(~self.rows(self._block(table)))

    def _count(self, table: Table) -> int:
        return int(self.rows(self._block(table)).sum())

    def _coefficients(self, table: Table) -> np.ndarray:
        return np.array([at for _, at in self._block(table).utility.stored()])

    def _probability(self, model: Model, theta: np.ndarray, table: Table) -> float:
        with np.errstate(all="ignore"):
            if not self.encoder.kind.is_discrete:
                return self._lost_density(model, theta, table)
            total = 0.0
            for block in self._block(table).split(model.block_rows):
                if (rows := self.rows(block)).any():
                    total += model.predict(theta, block)[rows].sum()
            return total

    def _lost_density(self, model: Model, theta: np.ndarray, table: Table) -> float:
        """For amounts: what the rows take from any unit's log-likelihood, beyond rounding."""
        logliks = []
        for rows in (table, self._open(table)):
            blocks = self._block(rows).split(model.block_rows)
            logliks.append(
                np.concatenate([model.loglikes(theta, model.prepare(b)) for b in blocks])
            )
        largest = np.abs(self._block(table).utility.times(theta[: len(model.terms)])).max()
        lost = np.abs(logliks[1] - logliks[0]) - 1e-9 - 1e-14 * largest
        return float(np.maximum(lost, 0.0).sum())


def _gaps(block: Block) -> Iterator[np.ndarray]:
    """Each column less its value in a chosen row of the situation; 0 if nothing is chosen."""
    chosen = block.observed_rows
    anchor = np.full(block.n_situations, -1)
    anchor[np.searchsorted(block.offsets, chosen, side="right") - 1] = chosen
    idle = np.flatnonzero(block.repeat(anchor < 0))
    for column, _ in block.utility.stored():
        gaps = column - block.repeat(column[anchor])
        gaps[idle] = 0.0
        yield gaps


def widest_gaps(block: Block) -> Largest:
    """Columns x (above, below)."""
    return Largest(np.reshape([(gap.max(), -gap.min()) for gap in _gaps(block)], (-1, 2)))


def _ordinary_rows(block: Block) -> tuple[np.ndarray, Largest]:
    """By column, the numbers of rows (above, below), and the widest gap to another chosen row.

    Counts and amounts have several chosen rows, and no gap between those is prohibitive.
    """
    gaps, chosen = list(_gaps(block)), block.observed_rows
    rows = np.array([((gap > 0).sum(), (gap < 0).sum()) for gap in gaps])
    return rows, Largest(np.array([np.abs(gap[chosen]).max(initial=0.0) for gap in gaps]))
