"""The probability that one alternative beats the others when their errors are jointly normal,
by the GHK simulator (Train 2009, chapter 5).

Against a target row, the others' errors have the covariance C C', and trail it by `leads` in
utility. Row i of the GHK kernel's triangle is (lead_i, -C[i, 0], ..., -C[i, i - 1]) / C[i, i].
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mlogitpy.compiled import ghk
from mlogitpy.formula.block import Block
from mlogitpy.model.mixing.draws import Draws
from mlogitpy.threads import parallel_map

# The draws made at one time fit in the processor's cache.
_DRAW_CELLS = 1 << 17


class UtilityDifferences(NamedTuple):
    """Target rows against their rivals. In a smaller choice set the target fills the gaps."""

    targets: np.ndarray
    rivals: np.ndarray  # Targets x the largest number of rivals.
    sizes: np.ndarray  # The true number of rivals.
    situations: np.ndarray
    pattern: np.ndarray  # Targets with the same alternatives and target share a pattern.
    pattern_alts: np.ndarray  # Patterns x (1 + rivals): the alternatives, the target's first.

    @classmethod
    def of(cls, block: Block, targets: np.ndarray) -> UtilityDifferences:
        situations = block.situation[targets]
        sizes = block.sizes[situations] - 1
        place = np.arange(max(sizes.max(), 1))
        rivals = block.offsets[situations, None] + place
        rivals += rivals >= targets[:, None]
        rivals = np.where(place < sizes[:, None], rivals, targets[:, None])
        alt = block.alt.astype(np.int64)
        keys = block.total(1 << alt)[situations] * 64 + alt[targets]
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        alts = alt[np.column_stack([targets[first], rivals[first]])]
        return cls(targets, rivals, sizes, situations, pattern, alts)

    def leads(self, by_row: np.ndarray) -> np.ndarray:
        """The target's value less each rival's."""
        own = by_row.take(self.targets, axis=0)[:, None]
        return np.asarray(own - by_row.take(self.rivals, axis=0))

    def by_target(self, by_pattern: np.ndarray) -> np.ndarray:
        return np.asarray(by_pattern.take(self.pattern, axis=0))

    def to_rows(self, by_lead: np.ndarray, n_rows: int) -> np.ndarray:
        """From derivatives in the leads to those in the values, if no situation has two targets."""
        by_row = np.zeros((n_rows, by_lead.shape[2]))
        by_row[self.rivals] = -by_lead
        by_row[self.targets] = by_lead.sum(axis=1)
        return by_row

    def contrasts(self, loadings: np.ndarray) -> np.ndarray:
        """For each pattern, the rivals' rows of `loadings` less the target's."""
        return np.asarray(loadings[self.pattern_alts[:, 1:]] - loadings[self.pattern_alts[:, :1]])


@cache
def _triangle(width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each element's row and column, each row's first element, and the half mask.

    A move M of the covariance moves its factor by C (mask * C^-1 M C^-T).
    """
    row, column = np.nonzero(np.tri(width))
    return row, column, np.flatnonzero(column == 0), np.tri(width) - np.eye(width) / 2


class Orthants:
    """The targets' log probabilities, when the errors are `loadings` x standard normals.

    With one column of `values` they are means over `draws`. With more, each column takes its own
    draw. They are NaN if the covariance of some target is singular.

    Attributes
    ----------
    log_p
        Targets x columns.
    slopes, curvatures
        Its derivatives in the triangles, up to `order`: targets x triangle x columns and, for
        one column, targets x triangle x triangle.
    """

    def __init__(
        self,
        differences: UtilityDifferences,
        values: np.ndarray,
        loadings: np.ndarray,
        draws: Draws,
        first_situation: int,
        order: int,
    ) -> None:
        self.differences, self.contrasts = differences, differences.contrasts(loadings)
        self.width = differences.rivals.shape[1]
        gaps = differences.pattern_alts[:, 1:] == differences.pattern_alts[:, :1]
        covariance = self.contrasts @ self.contrasts.transpose(0, 2, 1)
        try:
            self.factor = np.linalg.cholesky(covariance + gaps[:, None] * np.eye(self.width))
        except np.linalg.LinAlgError:
            self.factor = np.full_like(covariance, np.nan)
        self.row, self.column, self.first, self.half_mask = _triangle(self.width)
        self.diagonal = differences.by_target(self.factor[:, self.row, self.row])
        numerators = differences.by_target(self.numerators(self.factor))
        self.triangles = np.ascontiguousarray(numerators / self.diagonal)
        self.bounds = differences.leads(values) / self.diagonal[:, self.first, None]
        if values.shape[1] == 1:
            self.triangles[:, self.first] = self.bounds[:, :, 0]
            self._average(draws, first_situation, order)
        else:
            self._draw_by_draw(draws, first_situation, order)

    def numerators(self, factor: np.ndarray) -> np.ndarray:
        """The triangle before its division by the diagonal, with zero for the leads."""
        return np.asarray(-factor[..., self.row, self.column - 1] * (self.column > 0))

    def _average(self, draws: Draws, first_situation: int, order: int) -> None:
        (n, size), situations = self.triangles.shape, self.differences.situations
        log_p, slopes = np.empty(n), np.zeros((n, size))
        self.curvatures = np.zeros((n, size, size) if order > 1 else (n, 0, 0))
        step = max(_DRAW_CELLS // (draws.padded * max(draws.dimensions, 1)), 1)

        def simulate(start: int) -> None:
            part = slice(*np.searchsorted(situations, [start, start + step]))
            units = min(step, situations[-1] + 1 - start)
            ghk.simulate(
                self.triangles[part],
                self.differences.sizes[part],
                situations[part] - start,
                draws.packed(first_situation + start, units, transient=True),
                draws.count,
                order,
                ghk.workspace(self.width, order),
                log_p[part],
                slopes[part],
                self.curvatures[part],
            )

        # Small data is a single block, whose draws may still be worth several threads.
        parallel_map(simulate, range(0, situations[-1] + 1, step))
        self.log_p, self.slopes = log_p[:, None], slopes[:, :, None]

    def _draw_by_draw(self, draws: Draws, first_situation: int, order: int) -> None:
        (n, size), situations = self.triangles.shape, self.differences.situations
        bounds = np.zeros((n, self.width, draws.padded))
        bounds[:, :, : draws.count] = self.bounds
        log_p, slopes = np.empty((n, draws.padded)), np.zeros((n, size * order, draws.padded))
        uniforms = draws.packed(first_situation, situations[-1] + 1)
        problems = self.triangles, self.differences.sizes, situations
        ghk.simulate_each(*problems, bounds, uniforms, ghk.workspace(self.width, 1), log_p, slopes)
        self.log_p, self.slopes = log_p[:, : draws.count], slopes[:, :, : draws.count]

    @property
    def by_lead(self) -> np.ndarray:
        """The derivatives of `log_p` in the lead over each rival: targets x rivals x columns."""
        return np.asarray(self.slopes[:, self.first] / self.diagonal[:, self.first, None])

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.factor)


class OrthantDerivatives:
    """The chain rule from simulated `orthants` to the parameters.

    `cells` holds the row and column in the loadings of each of the covariance's parameters.
    """

    def __init__(self, orthants: Orthants, cells: np.ndarray) -> None:
        self.orthants, self.columns = orthants, cells[1]
        o, alts = orthants, orthants.differences.pattern_alts
        # Patterns x parameters x rivals: each parameter moves one column of the contrasts.
        holds = (alts[:, None] == cells[0][:, None]).astype(float)
        self.signs = holds[:, :, 1:] - holds[:, :, :1]
        left = self.signs @ o.inverse.transpose(0, 2, 1)
        right = (o.inverse @ o.contrasts)[:, :, self.columns].transpose(0, 2, 1)
        outer = left[..., None] * right[..., None, :]
        self.moves = o.factor[:, None] @ (o.half_mask * (outer + outer.swapaxes(2, 3)))
        # Targets x parameters x triangle.
        diagonal, by_target = o.diagonal[:, None], o.differences.by_target
        self.stretches = by_target(self.moves[:, :, o.row, o.row]) / diagonal
        self.by_cell = by_target(o.numerators(self.moves)) / diagonal
        self.by_cell -= o.triangles[:, None] * self.stretches

    def cell_scores(self, weights: np.ndarray) -> np.ndarray:
        """The derivatives of the weighted sum over the columns: targets x cells."""
        o = self.orthants
        scores = np.einsum("nm,npm->np", np.einsum("nmr,nr->nm", o.slopes, weights), self.by_cell)
        if weights.shape[1] > 1:  # The bounds then differ by column, and are not in the triangles.
            by_log_bound = np.einsum("nir,nir,nr->ni", o.slopes[:, o.first], o.bounds, weights)
            scores -= np.einsum("ni,npi->np", by_log_bound, self.stretches[:, :, o.first])
        return np.asarray(scores)

    def hessian(self, x_leads: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of the targets' Hessians, at one column of values.

        `x_leads` (targets x rivals x coefficients) is the derivative of the leads in the utility
        coefficients, which come before the cells.
        """
        o, n_beta = self.orthants, x_leads.shape[2]
        (n, size), slopes = o.triangles.shape, o.slopes[:, :, 0] * weights[:, None]
        jacobian = np.zeros((n, size, n_beta + len(self.columns)))
        jacobian[:, o.first, :n_beta] = x_leads / o.diagonal[:, o.first, None]
        jacobian[:, :, n_beta:] = self.by_cell.transpose(0, 2, 1)
        flat = jacobian.reshape(n * size, -1)
        hessian = flat.T @ (o.curvatures * weights[:, None, None] @ jacobian).reshape(flat.shape)
        # The triangle is a ratio to the diagonal, which has second derivatives of its own.
        ratio = (self.stretches * slopes[:, None]).transpose(1, 0, 2).reshape(-1, n * size) @ flat
        hessian[n_beta:] -= ratio
        hessian[:, n_beta:] -= ratio.T
        hessian[n_beta:, n_beta:] += self._through_cholesky(slopes / o.diagonal)
        return np.asarray(hessian)

    def _through_cholesky(self, by_numerator: np.ndarray) -> np.ndarray:
        """The gradient in the factors, times their second derivatives in the loadings."""
        o = self.orthants
        plain, scaled = (
            np.column_stack([np.bincount(o.differences.pattern, each) for each in table.T])
            for table in (by_numerator, by_numerator * o.triangles)
        )
        by_factor, steps = np.zeros_like(o.factor), np.arange(o.width)
        by_factor[:, o.row, o.column - 1] = -plain * (o.column > 0)
        by_factor[:, steps, steps] = -np.add.reduceat(scaled, o.first, axis=1)
        inner = o.half_mask * (o.factor.transpose(0, 2, 1) @ by_factor)
        twice = o.inverse.transpose(0, 2, 1) @ (inner + inner.transpose(0, 2, 1)) @ o.inverse
        # C C' = F F' gives, differentiated twice, sym(C_ab C') = sym(F_a F_b' - C_a C_b').
        of_contrasts = (self.signs @ twice @ self.signs.transpose(0, 2, 1)).sum(axis=0)
        of_factors = np.tensordot(self.moves, twice[:, None] @ self.moves, ((0, 2, 3),) * 2)
        return np.asarray(of_contrasts * (self.columns[:, None] == self.columns) - of_factors)
