"""The probit with a linear utility, and its Hessian."""

from __future__ import annotations

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.model.engines.last_scores import LastScores
from mlogitpy.model.kernels.orthants import OrthantDerivatives, Orthants
from mlogitpy.model.kernels.probit import Probit
from mlogitpy.model.mixture import Mixture, Parts
from mlogitpy.model.protocols import Derivatives


class ProbitEngine(Mixture):
    """GHK's exact second derivatives, carried to the coefficients and the Cholesky factor."""

    kernel: Probit
    has_hessian = True

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.last_scores = LastScores()

    def _orthants(self, theta: np.ndarray, block: Block, order: int) -> Orthants:
        return self.kernel.orthants(theta, self.utility.values(theta, {}, block)[0], block, order)

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return block.unit_total(self._orthants(theta, block, 0).log_p[:, 0])

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        return self.last_scores.at(theta, block) or super().contributions(theta, block)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Derivatives:
        if order < 2:
            return super().evaluate(theta, block, order)
        orthants, weight = self._orthants(theta, block, 2), block.weight
        derivatives = OrthantDerivatives(orthants, self.kernel.cells)
        x_leads = orthants.differences.leads(block.utility.dense())
        by_beta = np.einsum("ni,nik->nk", orthants.by_lead[:, :, 0], x_leads)
        scores = np.hstack([by_beta, derivatives.cell_scores(np.ones_like(orthants.log_p))])
        log_p, hessian = orthants.log_p[:, 0], derivatives.hessian(x_leads, weight)
        self.last_scores.keep(theta, block, (block.unit_total(log_p), block.unit_total(scores)))
        return Derivatives(float(weight @ log_p), weight @ scores, hessian)
