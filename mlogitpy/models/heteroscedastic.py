"""Bhat's heteroscedastic logit: independent Gumbel errors, each with its own scale."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlogitpy.data.labels import as_text
from mlogitpy.errors import flag, one_of
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Schema
from mlogitpy.kernels.heteroscedastic import integrate
from mlogitpy.models.base import Model
from mlogitpy.models.protocol import Parameter, Scores, Terms

_WIDEST_RATIO = 100.0
_LAGUERRE_NODES = 40
_ACCURATE = np.zeros((2, 0))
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


class Heteroscedastic(Model):
    """U_j = V_j + sp_j ε_j, with standard Gumbel ε and sp = 1 for the reference."""

    defaults: ClassVar[Mapping[str, Any]] = {"heterosc": True, "quadrature": "accurate"}
    title = "Heteroscedastic logit"
    takes_counts = True
    block_rows = 4_096

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        flag("heterosc", options["heterosc"])
        rule = one_of("quadrature", options["quadrature"], ("accurate", "laguerre"))
        self.exact_at_null = rule == "accurate"
        self._rule = _ACCURATE if self.exact_at_null else _laguerre()
        self._others = schema.others
        self.parameters += [
            Parameter(
                f"sp.{as_text(label)}",
                start=1.0,
                lower=1 / _WIDEST_RATIO,
                upper=_WIDEST_RATIO,
                log=True,
                null=1.0,
                against=1.0,
                remedy=_REMEDY,
            )
            for label in schema.alternatives[self._others]
        ]

    def _scales(self, theta: np.ndarray, block: Block) -> np.ndarray:
        scales = theta[self.n_beta :]
        by_alt = np.insert(np.where(scales > 0, scales, np.nan), self.schema.reference, 1.0)
        return by_alt.take(block.alt)

    def _integrate(
        self,
        theta: np.ndarray,
        block: Block,
        rows: np.ndarray,
        rule: np.ndarray = _ACCURATE,
        counts: np.ndarray | None = None,
    ) -> Integrals:
        """The integrals of `rows`. The derivatives are those of Σ counts x ln P."""
        values, scales = block.utility.times(theta[: self.n_beta]), self._scales(theta, block)
        results, slopes = np.full((2, len(rows)), np.nan), np.zeros((2, len(values)))
        if np.isfinite(values).all() and np.isfinite(scales).all():
            targets = block.situation[rows], rows, rule, np.zeros(0) if counts is None else counts
            integrate(block.offsets, values, scales, *targets, results, slopes)
        return Integrals(*results, *slopes)

    # Likelihood.

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        rows = np.flatnonzero(block.response)
        terms = block.response[rows] * self._integrate(theta, block, rows, self._rule).log_p
        return np.bincount(block.situation[rows], terms, block.n_situations)

    def _by_situation(self, block: Block, found: Integrals) -> np.ndarray:
        by_scale = np.zeros((block.n_situations, len(self.schema.alternatives)))
        by_scale[block.situation, block.alt] = found.by_scale
        return np.hstack([block.utility.situation_sums(found.by_value), by_scale[:, self._others]])

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(block.response)
        counts = block.response[rows]
        found = self._integrate(theta, block, rows, self._rule, counts)
        loglikes = np.bincount(block.situation[rows], counts * found.log_p, block.n_situations)
        return loglikes, self._by_situation(block, found)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        if order == 0:
            return super().evaluate(theta, block, order)
        rows = np.flatnonzero(block.response)
        counts = (block.response * block.spread(block.weight))[rows]
        found = self._integrate(theta, block, rows, self._rule, counts)
        by_scale = np.bincount(block.alt, found.by_scale, len(self.schema.alternatives))
        gradient = np.append(block.utility.transpose_times(found.by_value), by_scale[self._others])
        return Terms(float(counts @ found.log_p), gradient)

    def scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        counted = np.flatnonzero(block.response)
        situation = block.situation[counted]
        # One counted row of each situation at a time.
        turn = np.arange(len(counted)) - np.searchsorted(situation, situation)
        for k in np.unique(turn):
            rows, units = counted[turn == k], situation[turn == k]
            found = self._integrate(theta, block, rows, self._rule, np.ones(len(rows)))
            counts = block.response[rows] if self.schema.grouped else None
            yield Scores(self._by_situation(block, found)[units], units, counts)

    # Prediction. It always uses the accurate rule, whose probabilities sum to 1.

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return np.exp(self._integrate(theta, block, np.arange(len(block.alt))).log_p)

    def change(self, theta: np.ndarray, block: Block, up: Block, down: Block) -> np.ndarray:
        beta, rows = theta[: self.n_beta], np.arange(len(block.alt))
        moved = (up.utility.times(beta) - down.utility.times(beta)) * self.predict(theta, block)
        rows = rows[moved != 0]
        # dP_j/dV_i equals dP_i/dV_j, so only the rows that move need derivatives.
        return self._integrate(theta, block, rows, counts=moved[rows]).by_value

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        found = self._integrate(theta, block, np.arange(len(block.alt)))
        values = block.utility.times(theta[: self.n_beta])
        top = np.maximum.reduceat(values, block.offsets[:-1])
        best = values - block.spread(top) + self._scales(theta, block) * found.mean_error
        return top + block.total(np.exp(found.log_p) * best) - np.euler_gamma

    def facts(self, theta: np.ndarray) -> list[tuple[str, str]]:
        return (
            []
            if self.exact_at_null
            else [("Quadrature", f"{_LAGUERRE_NODES} Gauss-Laguerre nodes")]
        )


def _laguerre() -> np.ndarray:
    """Gauss-Laguerre nodes in u = exp(-w), as values of w and the logs of their weights."""
    from scipy.special import roots_laguerre

    nodes, weights = roots_laguerre(_LAGUERRE_NODES)
    return np.array([-np.log(nodes), np.log(weights)])
