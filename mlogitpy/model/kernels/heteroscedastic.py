"""The heteroscedastic logit: independent Gumbel errors, each with its own scale (Bhat 1995)."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from mlogitpy.compiled.heteroscedastic import integrate
from mlogitpy.data.labels import as_text
from mlogitpy.errors import flag, one_of
from mlogitpy.formula.block import Block
from mlogitpy.model import products
from mlogitpy.model.parameters import Parameter
from mlogitpy.model.parts import Kernel, KernelPullback, Setup, Utilities
from mlogitpy.model.protocols import Facts, Options
from mlogitpy.model.scores import ScoreTable

_WIDEST_RATIO = 100.0
_LAGUERRE_NODES = 40
_ACCURATE, _NO_COUNTS = np.zeros((2, 0)), np.zeros((0, 1))
_REMEDY = (
    "The likelihood keeps rising as one error's scale vanishes against the others. Hold a scale "
    "with const_par, with reflevel on an alternative whose scale is large, or use nests instead."
)


class Integrals(NamedTuple):
    """By target, ln P and the mean standard error term given the choice; by row, derivatives."""

    log_p: np.ndarray
    mean_error: np.ndarray
    by_value: np.ndarray
    by_scale: np.ndarray


class Heteroscedastic(Kernel):
    """U_j = V_j + sp_j ε_j, with standard Gumbel ε and sp = 1 for the reference."""

    defaults: ClassVar[Options] = {"heterosc": True, "quadrature": "accurate"}
    title = "Heteroscedastic logit"
    takes_counts = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        flag("heterosc", self.options["heterosc"])
        rule = one_of("quadrature", self.options["quadrature"], ("accurate", "laguerre"))
        self.exact_at_null = rule == "accurate"
        self._rule = _ACCURATE if self.exact_at_null else _laguerre()
        self._others = self.schema.others
        self.parameters.extend(
            Parameter(
                f"sp.{as_text(self.schema.alternatives[alt])}",
                start=1.0,
                lower=1 / _WIDEST_RATIO,
                upper=_WIDEST_RATIO,
                log=True,
                null=1.0,
                against=1.0,
                remedy=_REMEDY,
                alternative=int(alt),
            )
            for alt in self._others
        )

    def _scales(self, theta: np.ndarray, block: Block) -> np.ndarray:
        scales, by_alt = theta[self.at], np.ones(len(self._others) + 1)
        by_alt[self._others] = np.where(scales > 0, scales, np.nan)
        return by_alt.take(block.alt)

    def _integrate(
        self,
        theta: np.ndarray,
        values: np.ndarray,
        block: Block,
        rows: np.ndarray,
        rule: np.ndarray = _ACCURATE,
        counts: np.ndarray = _NO_COUNTS,
    ) -> Integrals:
        """The integrals of `rows`, which ascend, at each draw.

        The derivatives are those of Σ counts x ln P. `counts` has a column for each draw, or one
        for all.
        """
        n_rows, n_draws = values.shape
        scales = self._scales(theta, block)
        results, slopes = np.full((n_draws, 2, len(rows)), np.nan), np.zeros((n_draws, 2, n_rows))
        if np.isfinite(values).all() and np.isfinite(scales).all():
            given = block.offsets, values.T.copy(), scales, rows, rule, counts.T.copy()
            integrate(*given, results, slopes)
        results, slopes = (np.ascontiguousarray(a.transpose(1, 2, 0)) for a in (results, slopes))
        return Integrals(*results, *slopes)

    def log_density(
        self, theta: np.ndarray, values: np.ndarray, block: Block
    ) -> tuple[np.ndarray, KernelPullback]:
        rows = block.observed_rows
        counts = block.response[rows, None]
        found = self._integrate(theta, values, block, rows, self._rule, counts)
        terms = np.zeros(values.shape)
        terms[rows] = counts * found.log_p

        def pullback(weights: np.ndarray, scores: ScoreTable) -> np.ndarray:
            situation, size = block.situation, len(self.schema.alternatives)
            by_row = products.weighted_sums(found.by_scale, weights, situation)
            by_scale = np.zeros((block.n_situations if scores.by_unit else 1, size))
            if scores.by_unit:
                by_scale[situation, block.alt] = by_row
            else:
                by_scale[0] = np.bincount(block.alt, by_row, size)
            scores.add_situations(self.at, by_scale[:, self._others])
            return products.weighted(found.by_value, weights, block)

        return block.total(terms), pullback

    # Predictions always use the accurate rule, whose probabilities sum to 1.

    def predict(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        log_p = self._integrate(theta, values, block, np.arange(len(values))).log_p
        return np.asarray(np.exp(log_p))

    def change(
        self, theta: np.ndarray, middle: Utilities, up: Utilities, down: Utilities
    ) -> np.ndarray:
        block, values = middle
        moved = (up.values - down.values) * self.predict(theta, values, block)
        # dP_j/dV_i equals dP_i/dV_j, so only the rows that move need derivatives.
        rows = np.flatnonzero(moved.any(axis=1))
        return self._integrate(theta, values, block, rows, counts=moved[rows]).by_value

    def logsum(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        found = self._integrate(theta, values, block, np.arange(len(values)))
        top = block.largest(values)
        best = values - block.repeat(top) + self._scales(theta, block)[:, None] * found.mean_error
        return np.asarray(top + block.total(np.exp(found.log_p) * best) - np.euler_gamma)

    def facts(self, theta: np.ndarray) -> Facts:
        rule = f"{_LAGUERRE_NODES} Gauss-Laguerre nodes"
        return [] if self.exact_at_null else [("Quadrature", rule)]


def _laguerre() -> np.ndarray:
    """Gauss-Laguerre nodes in u = exp(-w), as values of w and the logs of their weights."""
    from scipy.special import roots_laguerre

    nodes, weights = roots_laguerre(_LAGUERRE_NODES)
    return np.array([-np.log(nodes), np.log(weights)])
