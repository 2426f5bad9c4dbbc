"""Lays out a mixed logit's data and parameters for its compiled loop, and reads the answers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mlogitpy.compiled import mixed_logit as compiled
from mlogitpy.compiled.codes import LINEAR, NORMAL
from mlogitpy.formula.block import Block
from mlogitpy.model.engines.held_indexes import Held, Indexes
from mlogitpy.model.mixing.adaptation import Proposal
from mlogitpy.model.mixing.integration import Integration
from mlogitpy.model.mixing.random_coefficients import NO_DRAW, IndexTerm, RandomCoefficients

# One call of the compiled loop gets at most this many draws, and this many multiplications.
_CALL_CELLS = 1 << 17
_CALL_WORK = 1 << 30
# The attributes of the data's first units, with each alternative's own terms written out, are
# kept between evaluations, up to about 256 MB.
_KEPT_ATTRIBUTES = 1 << 25
_NO_WEIGHTS, _NO_SLOPES = np.zeros((0, 0)), np.zeros((0, 0, 0))

#: The draws, and where each of the block's units has them if they are adaptive.
Source = tuple[Integration, Proposal | None]


class Run(NamedTuple):
    """ln L, dL / L and d2L / L for some consecutive units. The last holds lower triangles."""

    units: slice
    loglikes: np.ndarray
    scores: np.ndarray
    curvatures: np.ndarray


class FusedLikelihood:
    """The simulated likelihood. `scale` is the price's position in willingness-to-pay space.

    The compiled loop wants the varying coefficients first, the scale last among them, and the
    terms sorted by coefficient. `columns` and `at` give the places in theta of its coefficients
    and of its terms.
    """

    def __init__(
        self, random: RandomCoefficients | None, n_columns: int, scale: int | None
    ) -> None:
        self.random, self.scale = random, scale
        varying = random.at.tolist() if random else []
        links = dict(zip(varying, (each.link for each in random.distributions))) if random else {}
        terms = list(random.terms) if random else []
        owners = [varying[term.coefficient] for term in terms]
        fixed = [k for k in range(n_columns) if k not in varying]
        terms += [IndexTerm(k, -1, NO_DRAW) for k in fixed]
        self.columns = sorted(varying + fixed, key=lambda k: k == scale)
        self.varying = len(varying if scale is None else self.columns)
        places = [self.columns.index(k) for k in owners + fixed]
        self._order = np.argsort(places, kind="stable")
        self.at = np.array([term.at for term in terms])[self._order]
        self._place, self._lower = np.argsort(self.at), np.tril_indices(len(self.at))
        self.layout = compiled.TermLayout(
            np.append(0, np.cumsum(np.bincount(places))),
            np.array([1 + term.source for term in terms], dtype=np.int64)[self._order],
            np.array([links.get(k, LINEAR) for k in self.columns[: self.varying]], np.int64),
            -1 if scale is None else self.varying - 1,
        )
        if random is not None:
            dimensions = [varying.index(k) if k in varying else -1 for k in self.columns]
            self._indexes = Indexes(self.layout, np.array(dimensions), _normal_groups(random))

    def attributes(self, block: Block, count: int | None = None) -> np.ndarray:
        """Rows x the first `count` of its coefficients. The scale multiplies minus the price."""
        x = block.utility.columns(self.columns[:count])
        if self.scale is not None:
            x[:, -1] *= -1
        return x

    def _leads(self, block: Block) -> compiled.Leads:
        chosen = block.response > 0
        own = block.repeat(np.flatnonzero(chosen))[~chosen]
        x, offset = self.attributes(block), block.utility.offset
        lead = np.ascontiguousarray((x[own] - x[~chosen]).T)
        base = np.zeros(len(own)) if offset is None else offset[~chosen] - offset[own]
        offsets = block.offsets - np.arange(len(block.offsets))
        return compiled.Leads(lead, base, offsets, block.unit_offsets.astype(np.int64))

    def leads(self, block: Block) -> compiled.Leads:
        """The chosen rows' attributes less the others'."""
        rows_so_far = len(block.alt) * (1 + block.first_situation / block.n_situations)
        if rows_so_far * len(self.columns) > _KEPT_ATTRIBUTES:
            return self._leads(block)
        return block.cached(("leads", self.scale, *self.columns), lambda: self._leads(block))

    def _leads_at(self, theta: np.ndarray, block: Block) -> tuple[compiled.Leads, int]:
        """`leads` with the fixed coefficients' part in the base, and the most rows of a unit."""
        leads = self.leads(block)
        base = leads.base - theta[self.columns[self.varying :]] @ leads.lead[self.varying :]
        return leads._replace(base=base), block.cached("longest", partial(_most_rows, leads))

    def _factors(self, block: Block) -> np.ndarray | None:
        """Each term's covariate or 1 (units x terms), if any term has one."""
        if self.random is None or not self.random.shifts:
            return None
        factors = np.ones((block.n_units, len(self.at)))
        factors[:, : len(self.random.terms)] = self.random.factors(block)
        return factors.take(self._order, axis=1)

    def runs(self, theta: np.ndarray, block: Block, source: Source, order: int) -> Iterator[Run]:
        """The compiled loop's answers, in its own order of terms, a few units at a time."""
        integration, proposal = source
        draws, size, factors = integration.draws, len(self.at), self._factors(block)
        leads, longest = self._leads_at(theta, block)
        each = np.ones((block.n_units, 1)) if factors is None else factors
        loadings = before = theta[self.at] * each
        steep = None
        if proposal is not None:
            if integration.adapted_at is not None:
                before = integration.adapted_at[self.at] * each
            key = "squares", self.scale, *self._indexes.coefficients, *self.columns
            squares = block.cached(key, partial(self._indexes.squares, leads))
            steep = self._indexes.steep(before, squares, proposal)
        work = compiled.workspace(self.layout, draws.dimensions, longest, order)
        per_draw = longest * len(self.columns) * (self.varying + 8) + size * size
        by_draw = size // 8 if order == 2 and steep is not None and steep.any() else 0
        cells = max(max(draws.dimensions, by_draw) * draws.padded, size * size)
        step = max(min(_CALL_CELLS // cells, _CALL_WORK // (per_draw * draws.padded)), 1)
        for start in range(0, block.n_units, step):
            stop = min(start + step, block.n_units)
            n, units, pairs = stop - start, slice(start, stop), len(work.curvature)
            run = Run(units, np.empty(n), np.empty((n, size)), np.empty((n, pairs)))
            points, log_weights = integration.packed(block, start, stop, proposal, transient=True)
            held, values = None, loadings[units]
            if steep is not None and steep[units].any():
                held = Held.of(self._indexes, steep[units], points, before[units], values)
                values = np.where(held.terms, before[units], values)
                log_weights = log_weights + held.log_ratio
            importance, level = _relative(log_weights, draws.count)
            given = leads, start, self.layout, values, points, importance, draws.count
            if held is None or order == 0:
                compiled.simulate(*given, order, work, *run[1:], _NO_WEIGHTS, _NO_SLOPES)
            else:
                needed = 0 if held.terms.all() else order
                weights = np.zeros_like(importance)
                slopes = np.zeros((n * (needed == 2), len(self.columns), draws.padded))
                compiled.simulate(*given, needed, work, *run[1:], weights, slopes)
                weights /= weights.sum(axis=1, keepdims=True)
                lower = run.curvatures if order == 2 else None
                held.put_derivatives(weights, slopes, run.scores, lower)
            run.loglikes[:] += level
            if factors is not None:
                own = factors[units]
                run.scores[:] *= own
                if order == 2:
                    run.curvatures[:] *= own[:, self._lower[0]] * own[:, self._lower[1]]
            yield run

    def contributions(
        self, theta: np.ndarray, block: Block, source: Source, order: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's log-likelihood and, for order 1, score."""
        runs = list(self.runs(theta, block, source, order))
        scores = np.concatenate([run.scores for run in runs])[:, self._place]
        return np.concatenate([run.loglikes for run in runs]), scores

    def with_hessian(
        self, theta: np.ndarray, block: Block, source: Source, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each unit's log-likelihood and score, and the Hessian under the units' `weights`."""
        size = len(self.at)
        loglikes, scores = np.empty(block.n_units), np.empty((block.n_units, size))
        lower = np.zeros(size * (size + 1) // 2)
        for run in self.runs(theta, block, source, 2):
            loglikes[run.units], scores[run.units] = run.loglikes, run.scores
            lower += weights[run.units] @ run.curvatures
        hessian = np.empty((size, size))
        hessian[self._lower] = hessian.T[self._lower] = lower
        hessian -= (scores.T * weights) @ scores
        return loglikes, scores[:, self._place], hessian[self._place[:, None], self._place]

    def slopes_at(
        self, theta: np.ndarray, block: Block, tastes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's log-likelihood at its first draw of `tastes` (units x varying x padded), and
        its derivatives in the tastes at every draw. A unit's draws must lie close together."""
        (leads, longest), (n, size, count) = self._leads_at(theta, block), tastes.shape
        # Each taste is a draw of its own, and the fixed coefficients are in the base.
        leads = leads._replace(lead=leads.lead[:size])
        layout = compiled.TermLayout(
            np.arange(size + 1), np.arange(1, size + 1), np.full(size, LINEAR), self.layout.scale
        )
        first_only = np.tile(np.eye(1, count), (n, 1))
        given = leads, 0, layout, np.ones((n, size)), tastes, first_only, count, 1
        work, slopes = compiled.workspace(layout, size, longest, 1), np.empty_like(tastes)
        run = Run(slice(n), np.empty(n), np.empty((n, size)), np.empty((n, 0)))
        compiled.simulate(*given, work, *run[1:], _NO_WEIGHTS, slopes)
        return run.loglikes + np.log(count), slopes

    def curvatures(
        self, theta: np.ndarray, block: Block, source: Source, pairs: np.ndarray
    ) -> np.ndarray:
        """Each unit's d2L / L in the given pairs of parameters: units x pairs."""
        places = self._place[pairs]
        rows = places.max(axis=1)
        cells = rows * (rows + 1) // 2 + places.min(axis=1)
        runs = self.runs(theta, block, source, 2)
        return np.concatenate([run.curvatures[:, cells] for run in runs])


def _most_rows(leads: compiled.Leads) -> int:
    """The rows of the longest unit."""
    return int(np.diff(leads.offsets[leads.unit_offsets]).max())


def _normal_groups(random: RandomCoefficients) -> list[list[int]]:
    """The correlated coefficients together, and each other one with a normal index alone."""
    together = [random.names.index(name) for name in random.correlated]
    normal = [k for k, each in enumerate(random.distributions) if each.shape == NORMAL]
    return [[k] for k in normal if k not in together] + [together] * bool(together)


def _relative(log_weights: np.ndarray | float, count: int) -> tuple[np.ndarray, np.ndarray | float]:
    """Weights of at most 1, and the log of what makes them multiples of 1 / count again."""
    if not isinstance(log_weights, np.ndarray):
        return _NO_WEIGHTS, 0.0
    top = log_weights.max(axis=1)
    return np.exp(log_weights - top[:, None]), top + np.log(count)
