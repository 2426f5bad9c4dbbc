"""The probability that one alternative beats the others when their errors are jointly normal.

Against a target row, the others' errors have the covariance C C', and trail it by `leads` in
utility. Row i of the GHK kernel's triangle is (lead_i, -C[i, 0], ..., -C[i, i - 1]) / C[i, i].
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.kernels import ghk
from mlogitpy.models.mixed.draws import Draws

# The draws made at one time fit in the processor's cache.
_DRAW_CELLS = 1 << 16


class Contests(NamedTuple):
    """Target rows against their rivals. In a smaller choice set the target fills the gaps."""

    targets: np.ndarray
    rivals: np.ndarray  # Contests x the largest number of rivals.
    sizes: np.ndarray  # The true number of rivals.
    situations: np.ndarray
    pattern: np.ndarray  # Contests with the same alternatives and target share a pattern.
    pattern_alts: np.ndarray  # Patterns x (1 + rivals): the alternatives, the target's first.

    @classmethod
    def of(cls, block: Block, targets: np.ndarray) -> Contests:
        situations = block.situation[targets]
        sizes = np.diff(block.offsets)[situations] - 1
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
        return by_row[self.targets, None] - by_row[self.rivals]

    def contrasts(self, loadings: np.ndarray) -> np.ndarray:
        """For each pattern, the rivals' rows of `loadings` less the target's."""
        return loadings[self.pattern_alts[:, 1:]] - loadings[self.pattern_alts[:, :1]]


class Orthants:
    """The contests' log probabilities, when the errors are `loadings` x standard normals.

    They are NaN if the covariance of some contest is singular.
    """

    def __init__(self, contests: Contests, values: np.ndarray, loadings: np.ndarray) -> None:
        self.contests, self.contrasts = contests, contests.contrasts(loadings)
        self.width = contests.rivals.shape[1]
        gaps = contests.pattern_alts[:, 1:] == contests.pattern_alts[:, :1]
        covariance = self.contrasts @ self.contrasts.transpose(0, 2, 1)
        try:
            self.factor = np.linalg.cholesky(covariance + gaps[:, None] * np.eye(self.width))
        except np.linalg.LinAlgError:
            self.factor = np.full_like(covariance, np.nan)
        self.row, self.column = np.nonzero(np.tri(self.width))
        self.first = np.flatnonzero(self.column == 0)
        self.diagonal = self.factor[:, self.row, self.row][contests.pattern]
        self.triangles = self._numerators(self.factor)[contests.pattern]
        self.triangles[:, self.first] = contests.leads(values)
        self.triangles = np.ascontiguousarray(self.triangles / self.diagonal)

    def _numerators(self, factor: np.ndarray) -> np.ndarray:
        """The triangle before its division by the diagonal, with zero for the leads."""
        return -factor[..., self.row, self.column - 1] * (self.column > 0)

    def simulate(self, draws: Draws, first_situation: int, order: int) -> np.ndarray:
        """The log probabilities. Their derivatives in the triangles, up to `order`, are kept."""
        (n, size), situations = self.triangles.shape, self.contests.situations
        log_p, self.slopes = np.empty(n), np.zeros((n, size))
        self.curvatures = np.zeros((n, size, size) if order > 1 else (n, 0, 0))
        work = ghk.workspace(self.width, order)
        step = max(_DRAW_CELLS // (draws.padded * max(draws.dimensions, 1)), 1)
        for start in range(0, situations[-1] + 1, step):
            part = slice(*np.searchsorted(situations, [start, start + step]))
            ghk.simulate(
                self.triangles[part],
                self.contests.sizes[part],
                situations[part] - start,
                draws.packed(first_situation + start, min(step, situations[-1] + 1 - start)),
                draws.count,
                order,
                work,
                log_p[part],
                self.slopes[part],
                self.curvatures[part],
            )
        return log_p

    @property
    def by_lead(self) -> np.ndarray:
        """The derivative of each log probability in its lead over each rival."""
        return (self.slopes / self.diagonal)[:, self.first]

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.factor)

    @cached_property
    def half_mask(self) -> np.ndarray:
        """A move M of the covariance moves its factor by C (mask * C^-1 M C^-T)."""
        return np.tri(self.width) - np.eye(self.width) / 2


class Derivatives:
    """The chain rule from simulated `orthants` to the parameters.

    `x_leads` (contests x rivals x coefficients) is the derivative of the leads in the utility
    coefficients, and `cells` holds the row and column in the loadings of each other parameter.
    """

    def __init__(self, orthants: Orthants, x_leads: np.ndarray, cells: np.ndarray) -> None:
        self.orthants, self.x_leads, self.columns = orthants, x_leads, cells[1]
        o, alts = orthants, orthants.contests.pattern_alts
        # Patterns x parameters x rivals: each parameter moves one column of the contrasts.
        holds = (alts[:, None] == cells[0][:, None]).astype(float)
        self.signs = holds[:, :, 1:] - holds[:, :, :1]
        left = self.signs @ o.inverse.transpose(0, 2, 1)
        right = (o.inverse @ o.contrasts)[:, :, self.columns].transpose(0, 2, 1)
        outer = left[..., None] * right[..., None, :]
        self.moves = o.factor[:, None] @ (o.half_mask * (outer + outer.swapaxes(2, 3)))
        # Contests x parameters x triangle.
        diagonal, pattern = o.diagonal[:, None], o.contests.pattern
        self.stretches = self.moves[:, :, o.row, o.row][pattern] / diagonal
        self.by_cell = o._numerators(self.moves)[pattern] / diagonal
        self.by_cell -= o.triangles[:, None] * self.stretches

    def scores(self) -> np.ndarray:
        """Contests x parameters."""
        by_beta = np.einsum("ni,nik->nk", self.orthants.by_lead, self.x_leads)
        return np.hstack([by_beta, np.einsum("nm,npm->np", self.orthants.slopes, self.by_cell)])

    def hessian(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of the contests' Hessians."""
        o, n_beta = self.orthants, self.x_leads.shape[2]
        (n, size), slopes = o.triangles.shape, o.slopes * weights[:, None]
        jacobian = np.zeros((n, size, n_beta + len(self.columns)))
        jacobian[:, o.first, :n_beta] = self.x_leads / o.diagonal[:, o.first, None]
        jacobian[:, :, n_beta:] = self.by_cell.transpose(0, 2, 1)
        flat = jacobian.reshape(n * size, -1)
        hessian = flat.T @ (o.curvatures * weights[:, None, None] @ jacobian).reshape(flat.shape)
        # The triangle is a ratio to the diagonal, which has second derivatives of its own.
        ratio = (self.stretches * slopes[:, None]).transpose(1, 0, 2).reshape(-1, n * size) @ flat
        hessian[n_beta:] -= ratio
        hessian[:, n_beta:] -= ratio.T
        hessian[n_beta:, n_beta:] += self._through_cholesky(slopes / o.diagonal)
        return hessian

    def _through_cholesky(self, by_numerator: np.ndarray) -> np.ndarray:
        """The gradient in the factors, times their second derivatives in the loadings."""
        o = self.orthants
        own = np.zeros((len(by_numerator), o.width, o.width))
        own[:, o.row, o.column - 1] = -by_numerator * (o.column > 0)
        steps = np.arange(o.width)
        own[:, steps, steps] = -np.add.reduceat(by_numerator * o.triangles, o.first, axis=1)
        by_factor = np.zeros_like(o.factor)
        np.add.at(by_factor, o.contests.pattern, own)
        inner = o.half_mask * (o.factor.transpose(0, 2, 1) @ by_factor)
        twice = o.inverse.transpose(0, 2, 1) @ (inner + inner.transpose(0, 2, 1)) @ o.inverse
        # C C' = F F' gives, differentiated twice, sym(C_ab C') = sym(F_a F_b' - C_a C_b').
        of_contrasts = (self.signs @ twice @ self.signs.transpose(0, 2, 1)).sum(axis=0)
        of_factors = np.tensordot(self.moves, twice[:, None] @ self.moves, ((0, 2, 3),) * 2)
        return of_contrasts * (self.columns[:, None] == self.columns) - of_factors
