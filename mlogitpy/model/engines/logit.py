"""The logit without random terms, plain or scaled, and its Hessian. NumPy only."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.model.kernels.logit import corrected
from mlogitpy.model.mixture import Mixture, SecondOrder
from mlogitpy.model.parameters import CONSTANT
from mlogitpy.model.products import by_column
from mlogitpy.model.protocols import Context, Derivatives, Scores
from mlogitpy.model.utilities.scaled import Scaled

_SCORE_CELLS = 1 << 20
# From this many constants on, a Newton step costs much more than a pass for their starts.
_MANY_CONSTANTS = 64


class LogitEngine(Mixture):
    """With a linear utility, the Hessian is minus the covariance of the rows under P."""

    has_hessian = True
    takes_long_blocks = True

    def start(self, context: Context) -> np.ndarray:
        # The usual start is this very model's estimates.
        return np.zeros(len(self.parameters))

    def head_start(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """Each constant at ln(observed / expected choices), less that of the reference."""
        at = [k for k, c in enumerate(self.schema.columns) if c.term == CONSTANT and c.part == 2]
        is_full_set = len(at) == len(self.schema.alternatives) - 1 >= _MANY_CONSTANTS
        if not is_full_set or theta.any() or context.given or context.fixed:
            return theta
        observed, expected = context.total(partial(self._choices_by_alt, theta))
        if not ((observed > 0) & (expected > 0)).all():
            return theta
        ratios, theta = np.log(observed) - np.log(expected), theta.copy()
        theta[at] = np.delete(ratios, self.schema.reference) - ratios[self.schema.reference]
        return theta

    def _choices_by_alt(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """How often each alternative is chosen, and how often it would be at `theta`."""
        observed, size = block.response * block.repeat(block.weight), len(self.schema.alternatives)
        expected = np.exp(self._log_p(theta, block)[1]) * block.repeat(block.total(observed))
        return np.bincount(block.alt, observed, size), np.bincount(block.alt, expected, size)

    def prepare(self, block: Block) -> Block:
        return by_column(super().prepare(block))

    def _log_p(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The utilities, and the log probabilities that the likelihood uses."""
        values = self.utility.values(theta, {}, block)[0][:, 0]
        return values, block.log_softmax(corrected(values, block))[0]

    def _slope_sums(
        self, theta: np.ndarray, block: Block, values: np.ndarray, by_row: np.ndarray
    ) -> np.ndarray:
        """Each situation's sum of by_row x dV/d(theta)."""
        return block.utility.situation_sums(by_row)

    def _slopes(
        self, theta: np.ndarray, block: Block, values: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """dV/d(theta) in some rows."""
        return block.utility.dense(rows)

    def _derivatives(
        self,
        theta: np.ndarray,
        block: Block,
        values: np.ndarray,
        observed: np.ndarray,
        p: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Hessian."""
        design, mass = block.utility, block.total(observed)
        expected = p * block.repeat(mass)
        hessian = design.add_gram(-expected, design.gram_of_sums(p, mass))
        return design.transpose_times(observed - expected), hessian

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return block.unit_total(block.total(block.response * self._log_p(theta, block)[1]))

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Derivatives:
        if order < 2:
            return super().evaluate(theta, block, order)
        values, log_p = self._log_p(theta, block)
        p, observed = np.exp(log_p), block.response * block.repeat(block.weight)
        gradient, hessian = self._derivatives(theta, block, values, observed, p)
        return Derivatives(float(observed @ log_p), gradient, hessian)

    def second_order(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, SecondOrder]:
        log_p, design = self._log_p(theta, block)[1], block.utility
        chosen = block.cached("chosen", lambda: block.observed_rows)

        def finish(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            p, mass = np.exp(log_p), block.repeat_by_situation(weights)
            means = design.situation_sums(p)
            x_chosen = block.cached("x chosen", lambda: design.dense(chosen))
            hessian = (means.T * mass) @ means - design.gram(p * block.repeat(mass))
            return block.unit_total(x_chosen - means), hessian

        return block.unit_total(log_p[chosen]), finish

    def count_scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        (values, log_p), situation = self._log_p(theta, block), block.situation
        means = self._slope_sums(theta, block, values, np.exp(log_p))
        counted = block.observed_rows
        for rows in np.array_split(counted, 1 + len(counted) * len(theta) // _SCORE_CELLS):
            scores = self._slopes(theta, block, values, rows) - means[situation[rows]]
            yield Scores(scores, situation[rows], block.response[rows])


class ScaledLogitEngine(LogitEngine):
    """The same for V / (1 + z'sig), whose second derivatives do not vanish."""

    utility: Scaled

    def start(self, context: Context) -> np.ndarray:
        return Mixture.start(self, context)

    def second_order(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, SecondOrder]:
        return Mixture.second_order(self, theta, block)

    def _slope_sums(
        self, theta: np.ndarray, block: Block, values: np.ndarray, by_row: np.ndarray
    ) -> np.ndarray:
        by_scale = -block.total(by_row * values)[:, None] * block.designs["scale"].per_situation()
        sums = np.hstack([block.utility.situation_sums(by_row), by_scale])
        return np.asarray(sums / self.utility.divisor(theta, block)[:, None])

    def _slopes(
        self, theta: np.ndarray, block: Block, values: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        by_scale = -values[rows, None] * block.designs["scale"].dense(rows)
        divisor = self.utility.divisor(theta, block)[block.situation[rows], None]
        return np.asarray(np.hstack([block.utility.dense(rows), by_scale]) / divisor)

    def _derivatives(
        self,
        theta: np.ndarray,
        block: Block,
        values: np.ndarray,
        observed: np.ndarray,
        p: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        mass = block.total(observed)
        expected = p * block.repeat(mass)
        means = self._slope_sums(theta, block, values, p) * np.sqrt(mass)[:, None]
        divisor, residual = self.utility.divisor(theta, block), observed - expected
        z = block.designs["scale"].per_situation() / divisor[:, None]
        gradient = self._slope_sums(theta, block, values, residual).sum(axis=0)
        own = -block.utility.gram(expected / block.repeat(divisor) ** 2)
        mixed = block.utility.situation_sums(expected * values - residual).T / divisor @ z
        by_scale = (z.T * block.total((2 * residual - expected * values) * values)) @ z
        return gradient, np.block([[own, mixed], [mixed.T, by_scale]]) + means.T @ means
