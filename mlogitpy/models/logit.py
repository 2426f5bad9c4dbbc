"""The multinomial logit, plain and with covariates in the scale. NumPy only."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mlogitpy.errors import DataError
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Schema
from mlogitpy.models.base import Model
from mlogitpy.models.protocol import Context, Parameter, Scores, Terms

_SCORE_CELLS = 1 << 20


class Logit(Model):
    """P_j is proportional to exp(V_j / s), with s = 1 + z'sig, or 1 without a fourth part."""

    has_hessian = takes_counts = takes_scale = closed_form = True

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        self.scaled = bool(schema.names.get("scale"))
        self.parameters += [Parameter(f"sig.{name}") for name in schema.names.get("scale", ())]
        self.title = "Scaled multinomial logit" if self.scaled else "Multinomial logit"

    def start(self, context: Context) -> np.ndarray:
        return super().start(context) if self.scaled else np.zeros(self.n_beta)

    def _scale(self, theta: np.ndarray, block: Block) -> np.ndarray:
        if not self.scaled:
            return np.ones(block.n_situations)
        scale = 1 + block.designs["scale"].per_situation() @ theta[self.n_beta :]
        return np.where(scale > 0, scale, np.nan)

    def _values(self, theta: np.ndarray, block: Block) -> np.ndarray:
        values = block.utility.times(theta[: self.n_beta])
        return values / block.spread(self._scale(theta, block)) if self.scaled else values

    def _checked_values(self, theta: np.ndarray, block: Block) -> np.ndarray:
        if np.isnan(self._scale(theta, block)).any():
            raise DataError(
                "The scale 1 + z'sig is not positive in some situations. Keep the scale "
                "covariates within the range on which the model was fitted."
            )
        return self._values(theta, block)

    def _slope_sums(
        self, theta: np.ndarray, block: Block, values: np.ndarray, by_row: np.ndarray
    ) -> np.ndarray:
        """Each situation's sum of by_row x d(V/s)/d(theta)."""
        sums = block.utility.situation_sums(by_row)
        if not self.scaled:
            return sums
        by_scale = -block.total(by_row * values)[:, None] * block.designs["scale"].per_situation()
        return np.hstack([sums, by_scale]) / self._scale(theta, block)[:, None]

    def _log_p(self, values: np.ndarray, block: Block) -> np.ndarray:
        """The log probabilities that the likelihood uses."""
        return block.log_softmax(values)[0]

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return block.total(block.response * self._log_p(self._values(theta, block), block))

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        y, values = block.response, self._values(theta, block)
        log_p = self._log_p(values, block)
        residual = y - block.spread(block.total(y)) * np.exp(log_p)
        return block.total(y * log_p), self._slope_sums(theta, block, values, residual)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        if order == 0 or (order == 1 and self.scaled):
            return super().evaluate(theta, block, order)
        values = self._values(theta, block)
        log_p = self._log_p(values, block)
        p, observed = np.exp(log_p), block.response * block.spread(block.weight)
        mass = block.total(observed)
        expected = p * block.spread(mass)
        if self.scaled:
            gradient, curvature = self._scaled_terms(theta, block, values, observed, expected)
        else:
            gradient = block.utility.transpose_times(observed - expected)
            if order == 1:
                return Terms(float(observed @ log_p), gradient)
            curvature = -block.utility.gram(expected)
        means = self._slope_sums(theta, block, values, p) * np.sqrt(mass)[:, None]
        return Terms(float(observed @ log_p), gradient, curvature + means.T @ means)

    def _scaled_terms(
        self,
        theta: np.ndarray,
        block: Block,
        values: np.ndarray,
        observed: np.ndarray,
        expected: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and the Hessian but for the outer product of mean slopes."""
        scale, z = self._scale(theta, block), block.designs["scale"].per_situation()
        residual, z_scaled = observed - expected, z / scale[:, None]
        gradient = self._slope_sums(theta, block, values, residual).sum(axis=0)
        own = -block.utility.gram(expected / block.spread(scale) ** 2)
        mixed = block.utility.situation_sums(expected * values - residual).T / scale @ z_scaled
        by_scale = (
            z_scaled.T * block.total((2 * residual - expected * values) * values)
        ) @ z_scaled
        return gradient, np.block([[own, mixed], [mixed.T, by_scale]])

    def scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        y = block.response
        if np.count_nonzero(y) == block.n_situations and (block.total(y) == 1).all():
            yield from super().scores(theta, block)
            return
        values, situation = self._values(theta, block), block.situation
        means = self._slope_sums(theta, block, values, np.exp(self._log_p(values, block)))
        scale, counted = self._scale(theta, block), np.flatnonzero(y)
        for rows in np.array_split(counted, 1 + len(counted) * len(theta) // _SCORE_CELLS):
            slopes = block.utility.dense(rows)
            if self.scaled:
                by_scale = -values[rows, None] * block.designs["scale"].dense(rows)
                slopes = np.hstack([slopes, by_scale]) / scale[situation[rows], None]
            yield Scores(slopes - means[situation[rows]], situation[rows], y[rows])

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return np.exp(block.log_softmax(self._checked_values(theta, block))[0])

    def change(self, theta: np.ndarray, block: Block, up: Block, down: Block) -> np.ndarray:
        p, step = self.predict(theta, block), self._values(theta, up) - self._values(theta, down)
        return p * (step - block.spread(block.total(p * step)))

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return block.log_softmax(self._checked_values(theta, block))[1]

    def money_logsum(self, theta: np.ndarray, block: Block, price: str) -> np.ndarray:
        return super().money_logsum(theta, block, price) * self._scale(theta, block)
