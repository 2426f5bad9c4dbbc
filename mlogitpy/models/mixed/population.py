"""The joint distribution of the random coefficients in the population."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlogitpy.kernels.mixed import LINEAR
from mlogitpy.models.mixed.distributions import Marginal, covariance

if TYPE_CHECKING:
    from mlogitpy.models.mixed.tastes import Tastes


class Population:
    """`tastes` at `theta`, and at these values of the `rpar_means` covariates (else zero).

    Attributes
    ----------
    factor
        The Cholesky factor of the indexes.
    marginals
        Each random coefficient's distribution.
    """

    def __init__(
        self, tastes: Tastes, theta: np.ndarray, covariates: Mapping[str, float] | None = None
    ) -> None:
        centres, factor = theta[tastes.at].astype(float), np.zeros((len(tastes), len(tastes)))
        for at, k, source, column in tastes.terms[len(tastes) :]:
            if column is None:
                factor[k, source] = theta[at]
            else:
                centres[k] += theta[at] * (covariates or {}).get(tastes.covariates[k][column], 0.0)
        bounded = np.array([family.zero_bounded for family in tastes.families], dtype=bool)
        self.names, self.factor = tastes.names, factor + np.diag(centres * bounded)
        widths = np.linalg.norm(self.factor, axis=1)
        self.marginals = list(map(Marginal, tastes.families, centres.tolist(), widths.tolist()))

    def covariance(self, of_indexes: bool = False) -> np.ndarray:
        """The covariance matrix of the random coefficients, or of their indexes."""
        marginals = self.marginals
        if of_indexes:
            marginals = [replace(m, family=m.family._replace(link=LINEAR)) for m in marginals]
        matrix = np.diag([marginal.variance() for marginal in marginals])
        for a, b in zip(*np.tril_indices(len(marginals), -1)):
            value = covariance(marginals[a], marginals[b], float(self.factor[a] @ self.factor[b]))
            matrix[a, b] = matrix[b, a] = value
        return matrix

    def table(self) -> pd.DataFrame:
        """Each coefficient's family, moments and quartiles."""
        quartiles = np.array([0.25, 0.5, 0.75])
        rows = [
            (m.family.title, m.mean(), m.variance() ** 0.5, *m.quantile(quartiles))
            for m in self.marginals
        ]
        return pd.DataFrame(rows, self.names, ["distribution", "mean", "std", "25%", "50%", "75%"])
