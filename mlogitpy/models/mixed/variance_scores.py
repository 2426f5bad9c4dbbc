"""Scores for the variances of tastes, at zero variance.

The score for a standard deviation vanishes at zero, so no test can rest on it. That for a
variance or a covariance does not: it is d2L / L in the two coefficients, halved for a variance.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from mlogitpy.errors import SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.models.base import Model
from mlogitpy.models.protocol import Parameter

if TYPE_CHECKING:
    from mlogitpy.models.mixed.model import Mixed


class VarianceScores(Model):
    """`base`, extended by what `full` has for the coefficients that only it makes random.

    It can be evaluated only where the added parameters are zero.
    """

    def __init__(self, base: Mixed, full: Mixed) -> None:
        super().__init__(full.options, full.schema, full.seed)
        self.base, self.tastes = base, full.tastes
        self.title, self.block_rows, self.simulation = full.title, full.block_rows, base.simulation
        names, correlated = self.tastes.names, self.tastes.correlated
        self.new = [k for k, name in enumerate(names) if name not in base.tastes.names]
        pairs = [
            (a, b)
            for a, b in combinations_with_replacement(range(len(names)), 2)
            if (a in self.new or b in self.new)
            and (a == b or (names[a] in correlated and names[b] in correlated))
        ]
        self.pairs = self.tastes.at[np.array(pairs)]
        self.shifts = [
            place
            for place, term in enumerate(self.tastes.terms)
            if term.covariate is not None and term.taste in self.new
        ]
        added = [f"var.{names[a]}" if a == b else f"cov.{names[a]}:{names[b]}" for a, b in pairs]
        added += [full.names[self.tastes.terms[place].at] for place in self.shifts]
        # Not marked as a boundary: a two-sided score test keeps its distribution there.
        self.parameters = base.parameters + [Parameter(name) for name in added]
        for k in self.new:
            if self.tastes.families[k].zero_bounded:
                raise SpecificationError(
                    f"A {self.tastes.families[k].title} {names[k]} has no spread to set to zero, "
                    "so the two models are not nested. Fit both and use vuongtest."
                )

    def prepare(self, block: Block) -> Block:
        return replace(block, cache=self.base.prepare(block).cache)

    def _at_null(self, theta: np.ndarray) -> np.ndarray:
        own, added = np.split(theta, [len(self.base.parameters)])
        if added.any():
            raise SpecificationError(
                'The score test for random coefficients has no Hessian form. Use cov_type="opg".'
            )
        for k in self.new:
            family, value = self.tastes.families[k], own[self.tastes.at[k]]
            if family.link and (family.sign or 1) * value <= 0:
                raise SpecificationError(
                    f"{self.tastes.names[k]} is {value:.3g} in the fit, which a {family.title} "
                    'coefficient cannot be, so the two models are not nested. Test "n" instead.'
                )
        return own

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self.base.loglikes(self._at_null(theta), block)

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        own = self._at_null(theta)
        loglikes, scores = self.base.contributions(own, block)
        halves = np.where(self.pairs[:, 0] == self.pairs[:, 1], 0.5, 1.0)
        variances = self.base.likelihood.curvatures(own, block, self.pairs) * halves
        shifted = [self.tastes.at[self.tastes.terms[place].taste] for place in self.shifts]
        shifts = scores[:, shifted] * self.tastes.factors(block)[:, self.shifts]
        return loglikes, np.hstack([scores, variances, shifts])
