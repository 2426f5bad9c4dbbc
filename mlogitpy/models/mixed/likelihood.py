"""Lays out a mixed logit's data and parameters for its kernel, and reads the answers back."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.kernels import mixed as kernels
from mlogitpy.models.mixed.draws import Draws
from mlogitpy.models.mixed.tastes import NO_DRAW, Tastes, Term
from mlogitpy.models.protocol import Terms

# One call of the kernel gets at most this many draws, and this many multiplications.
_CALL_CELLS = 1 << 17
_CALL_WORK = 1 << 30
# The draws of the data's first units are kept between evaluations, up to 64 MB in all.
_KEPT_CELLS = 1 << 23
# So are their attributes, with each alternative's own terms written out, up to about 256 MB.
_KEPT_ATTRIBUTES = 1 << 25


class Prepared(NamedTuple):
    """A block's cache."""

    rows: kernels.Rows | None
    factors: np.ndarray  # Units x terms.
    longest: int  # The most rows in one unit.
    kept: dict[tuple[Draws, int, int], np.ndarray]


class Run(NamedTuple):
    """ln L, dL / L and d2L / L for some consecutive units. The last holds lower triangles."""

    units: slice
    loglikes: np.ndarray
    scores: np.ndarray
    curvatures: np.ndarray


class Likelihood:
    """The simulated likelihood. `scale` is the price's position in willingness-to-pay space.

    The kernel wants the varying coefficients first, the scale last among them, and the terms
    sorted by coefficient. `columns` and `at` give its coefficients' and terms' places in theta.
    """

    def __init__(self, tastes: Tastes, scale: int | None) -> None:
        self.tastes, self.scale = tastes, scale
        random = tastes.at.tolist()
        fixed = [k for k in range(tastes.n_coefficients) if k not in random]
        self.columns = sorted(random + fixed, key=lambda k: k == scale)
        self.varying = len(random if scale is None else self.columns)
        terms = tastes.terms + [Term(k, -1, NO_DRAW) for k in fixed]
        places = [self.columns.index(t.at if t.taste < 0 else random[t.taste]) for t in terms]
        self._order = np.argsort(places, kind="stable")
        self.at = np.array([term.at for term in terms])[self._order]
        self._place, self._lower = np.argsort(self.at), np.tril_indices(len(self.at))
        sources = [0 if t.source == NO_DRAW else 1 + tastes.dimension[t.source] for t in terms]
        links = {k: family.link for k, family in zip(random, tastes.families)}
        self.layout = kernels.Layout(
            np.append(0, np.cumsum(np.bincount(places))),
            np.array(sources, dtype=np.int64)[self._order],
            np.array(
                [links.get(k, kernels.LINEAR) for k in self.columns[: self.varying]], np.int64
            ),
            -1 if scale is None else self.varying - 1,
        )

    def attributes(self, block: Block) -> np.ndarray:
        """Rows x the kernel's coefficients. The scale multiplies minus the price."""
        x = block.utility.dense().take(self.columns, axis=1)
        if self.scale is not None:
            x[:, -1] *= -1
        return x

    def _rows(self, block: Block) -> kernels.Rows:
        chosen = block.response > 0
        own = block.spread(np.flatnonzero(chosen))[~chosen]
        x, offset = self.attributes(block), block.utility.offset
        lead = np.ascontiguousarray((x[own] - x[~chosen]).T)
        base = np.zeros(len(own)) if offset is None else offset[~chosen] - offset[own]
        offsets = block.offsets - np.arange(len(block.offsets))
        return kernels.Rows(lead, base, offsets, block.unit_offsets.astype(np.int64))

    def prepare(self, block: Block) -> Prepared:
        factors = np.ones((block.n_units, len(self.at)))
        factors[:, : len(self.tastes.terms)] = self.tastes.factors(block)
        rows_so_far = len(block.alt) * (1 + block.first_situation / block.n_situations)
        rows = self._rows(block) if rows_so_far * len(self.columns) <= _KEPT_ATTRIBUTES else None
        longest = int(np.diff(block.offsets[block.unit_offsets] - block.unit_offsets).max())
        return Prepared(rows, factors.take(self._order, axis=1), longest, {})

    def _draws(self, block: Block, start: int, stop: int) -> np.ndarray:
        draws, kept = self.tastes.draws, block.cache.kept
        if (draws, start, stop) in kept:
            return kept[draws, start, stop]
        values = draws.packed(block.first_unit + start, stop - start, self.tastes.shapes)
        if (block.first_unit + stop) * values[0].size <= _KEPT_CELLS:
            if any(key[0] != draws for key in list(kept)):
                kept.clear()
            kept[draws, start, stop] = values
        return values

    def runs(self, theta: np.ndarray, block: Block, order: int) -> Iterator[Run]:
        """The kernel's answers, in its own order of terms, a few units at a time."""
        cache, draws, size = block.cache, self.tastes.draws, len(self.at)
        rows = cache.rows or self._rows(block)
        base = rows.base - theta[self.columns[self.varying :]] @ rows.lead[self.varying :]
        rows, loadings = rows._replace(base=base), cache.factors * theta[self.at]
        work = kernels.workspace(self.layout, draws.dimensions, cache.longest, order)
        per_draw = cache.longest * len(self.columns) * (self.varying + 8) + size * size
        cells = max(draws.dimensions * draws.padded, size * size)
        step = max(min(_CALL_CELLS // cells, _CALL_WORK // (per_draw * draws.padded)), 1)
        for start in range(0, block.n_units, step):
            stop = min(start + step, block.n_units)
            n, units, pairs = stop - start, slice(start, stop), len(work.curvature)
            run = Run(units, np.empty(n), np.empty((n, size)), np.empty((n, pairs)))
            points = self._draws(block, start, stop)
            kernels.simulate(
                rows,
                start,
                self.layout,
                loadings[units],
                points,
                draws.count,
                order,
                work,
                *run[1:],
            )
            if any(self.tastes.covariates):
                factors = cache.factors[units]
                run.scores[:] *= factors
                if order == 2:
                    run.curvatures[:] *= factors[:, self._lower[0]] * factors[:, self._lower[1]]
            yield run

    def contributions(
        self, theta: np.ndarray, block: Block, order: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's log-likelihood and, for order 1, score."""
        runs = list(self.runs(theta, block, order))
        scores = np.concatenate([run.scores for run in runs])[:, self._place]
        return np.concatenate([run.loglikes for run in runs]), scores

    def with_hessian(self, theta: np.ndarray, block: Block) -> Terms:
        """The weighted log-likelihood, gradient and Hessian."""
        size, weights = len(self.at), block.unit_weight
        loglikes, scores = np.empty(block.n_units), np.empty((block.n_units, size))
        lower = np.zeros(size * (size + 1) // 2)
        for run in self.runs(theta, block, 2):
            loglikes[run.units], scores[run.units] = run.loglikes, run.scores
            lower += weights[run.units] @ run.curvatures
        hessian = np.empty((size, size))
        hessian[self._lower] = hessian.T[self._lower] = lower
        hessian -= (scores.T * weights) @ scores
        place = self._place
        return Terms(float(weights @ loglikes), (weights @ scores)[place], hessian[place][:, place])

    def curvatures(self, theta: np.ndarray, block: Block, pairs: np.ndarray) -> np.ndarray:
        """Each unit's d2L / L in the given pairs of parameters: units x pairs."""
        places = self._place[pairs]
        rows = places.max(axis=1)
        cells = rows * (rows + 1) // 2 + places.min(axis=1)
        return np.concatenate([run.curvatures[:, cells] for run in self.runs(theta, block, 2)])
