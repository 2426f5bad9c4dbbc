"""The ordered logit and probit with a linear index and no mixing, with the exact Hessian."""

from __future__ import annotations

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.model.kernels.cuts import interval
from mlogitpy.model.kernels.ordered import Ordered, has_only_answers
from mlogitpy.model.mixture import Mixture
from mlogitpy.model.protocols import Derivatives


class OrderedEngine(Mixture):
    """Both ends of an answer's interval are linear in theta, so the chain rule has one step."""

    has_hessian = True
    kernel: Ordered

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Derivatives:
        rows: np.ndarray | slice = slice(None)
        weight = block.weight
        if not has_only_answers(block):
            rows = block.observed_rows
            weight = (block.repeat(weight) * block.response)[rows]
        kernel, design = self.kernel, block.utility
        index = design.times(theta[: design.size])[rows]
        lower, upper = (end - index for end in kernel.ends(theta, block, rows))
        log_p, by_lower, by_upper = interval(lower, upper, kernel.link)
        if order == 0:
            return Derivatives(float(weight @ log_p))

        # The index has one part, so these are all its columns in order.
        x = design.with_dummies().generic[rows]
        of_lower, of_upper = kernel.end_slopes(block, rows)
        below, above = weight * by_lower, weight * by_upper
        gradient = np.append(-(below + above) @ x, of_lower @ below + of_upper @ above)
        if order == 1:
            return Derivatives(float(weight @ log_p), gradient)

        # The second derivatives of ln P: in the lower end, in the upper, and in both.
        low = below * (self._density_slope(lower) - by_lower)
        high = above * (self._density_slope(upper) - by_upper)
        both = -below * by_upper
        with_lower = of_lower * low + of_upper * both
        with_upper = of_lower * both + of_upper * high
        cuts = with_lower @ of_lower.T + with_upper @ of_upper.T
        across = -(with_lower + with_upper) @ x
        slopes = (x.T * (low + high + 2 * both)) @ x
        hessian = np.block([[slopes, across.T], [across, cuts]])
        return Derivatives(float(weight @ log_p), gradient, hessian)

    def _density_slope(self, end: np.ndarray) -> np.ndarray:
        """f'/f. At an infinite end it multiplies a density of zero, and any finite value does."""
        if self.kernel.link == "logit":
            return np.asarray(-np.tanh(end / 2))
        return np.where(np.isinf(end), 0.0, -end)
