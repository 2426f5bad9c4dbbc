"""The mixed logit in one compiled loop, in preference space or in willingness-to-pay space."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlogitpy.compiled import mixed_logit_predict
from mlogitpy.compiled.codes import PADDING
from mlogitpy.compiled.packs import WIDTH, aligned
from mlogitpy.formula.block import Block
from mlogitpy.model.engines.fused import FusedLikelihood, Source
from mlogitpy.model.engines.last_scores import LastScores
from mlogitpy.model.mixture import Mixture, Parts, SecondOrder, count_draws
from mlogitpy.model.parts import Random
from mlogitpy.model.protocols import Derivatives, Model
from mlogitpy.model.utilities.money_metric import MoneyMetric


class Averages(NamedTuple):
    """Probabilities and logsums over weighted draws, and each draw's log-likelihood by unit."""

    probabilities: np.ndarray
    logsums: np.ndarray
    log_likelihoods: np.ndarray


class MixedLogitEngine(Mixture):
    """Draws, utilities, probabilities and two derivatives, with no array of rows x draws."""

    has_hessian = True
    part_cells = 1 << 20

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.block_rows, utility = self.block_rows if self.mixings else 2_048, self.utility
        self._scale = utility.at if isinstance(utility, MoneyMetric) else None
        self.fused = FusedLikelihood(self.random_coefficients, len(self.terms), self._scale)
        self.last_scores = LastScores()

    # Likelihood.

    def source(self, theta: np.ndarray, block: Block) -> Source:
        return self.integration, self.proposal(theta, block)

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self.fused.contributions(theta, block, self.source(theta, block), 0)[0]

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        kept = self.last_scores.at(theta, block)
        return kept or self.fused.contributions(theta, block, self.source(theta, block), 1)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Derivatives:
        if order < 2:
            return Model.evaluate(self, theta, block, order)
        weights = block.unit_weight
        loglikes, scores, hessian = self.fused.with_hessian(
            theta, block, self.source(theta, block), weights
        )
        self.last_scores.keep(theta, block, (loglikes, scores))
        return Derivatives(float(weights @ loglikes), weights @ scores, hessian)

    def second_order(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, SecondOrder]:
        def finish(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.fused.with_hessian(theta, block, self.source(theta, block), weights)[1:]

        return self.loglikes(theta, block), finish

    def slopes_at(
        self, theta: np.ndarray, random: Random, block: Block
    ) -> tuple[np.ndarray, Random]:
        loglikes, slopes = self.fused.slopes_at(theta, block, self._tastes_at(theta, random, block))
        by_name = dict(zip((self.names[at] for at in self.fused.columns), slopes.swapaxes(0, 1)))
        return loglikes, {name: by_name[name][:, : count_draws(random)] for name in random}

    def _tastes_at(self, theta: np.ndarray, random: Random, block: Block) -> np.ndarray:
        """Units x the fused loop's varying coefficients x draws, padded with the first draw."""
        count, columns = count_draws(random), self.fused.columns[: self.fused.varying]
        tastes = np.empty((block.n_units, len(columns), -(-count // PADDING) * PADDING))
        for k, at in enumerate(columns):
            tastes[:, k, :count] = random.get(self.names[at], theta[at])
        tastes[:, :, count:] = tastes[:, :, :1]
        return tastes

    # Prediction.

    def _averages(
        self, theta: np.ndarray, random: Random, block: Block, weights: np.ndarray | float
    ) -> Averages:
        """Sums over the draws in `random`, under `weights` (units x draws)."""
        count, columns = count_draws(random), self.fused.columns[: self.fused.varying]
        coefficients = self._tastes_at(theta, random, block)
        padded = np.zeros((block.n_units, coefficients.shape[2]))
        padded[:, :count] = weights
        if self._scale is not None:
            coefficients[:, :-1] *= coefficients[:, -1:]
        fixed = theta[: len(self.terms)].copy()
        fixed[columns] = 0.0
        out = Averages(np.zeros(len(block.alt)), np.zeros(block.n_situations), 0 * padded)
        mixed_logit_predict.predict(
            block.cached(("varying", *columns), lambda: self.fused.attributes(block, len(columns))),
            block.utility.times(fixed),
            np.zeros(len(block.alt), dtype=bool) if block.y is None else block.y > 0,
            block.offsets.astype(np.int64),
            block.unit_offsets.astype(np.int64),
            coefficients,
            padded,
            aligned(block.sizes.max(), WIDTH),
            *out,
        )
        return out._replace(log_likelihoods=out.log_likelihoods[:, :count])

    def loglikes_at(self, theta: np.ndarray, points: np.ndarray, block: Block) -> np.ndarray:
        random = self.random_values(theta, points, block)[0]
        return self._averages(theta, random, block, 0.0).log_likelihoods

    def mean_prediction(
        self, theta: np.ndarray, random: Random, block: Block, weights: np.ndarray | None = None
    ) -> np.ndarray:
        each = 1 / count_draws(random) if weights is None else weights
        return self._averages(theta, random, block, each).probabilities

    def mean_logsum(
        self, theta: np.ndarray, random: Random, block: Block, price: str | None
    ) -> np.ndarray:
        weights: np.ndarray | float = 1 / count_draws(random)
        if price is not None:
            money = self.utility.marginal_utility(theta, random, block, price)
            weights = weights / money[block.unit_offsets[:-1]]
        return self._averages(theta, random, block, weights).logsums

    def mean_change(self, theta: np.ndarray, *sides: tuple[Block, Random]) -> np.ndarray:
        return self.prediction_difference(theta, *sides[1:])
