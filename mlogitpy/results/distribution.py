"""The fitted distribution of one random coefficient."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.errors import SpecificationError
from mlogitpy.models.mixed.distributions import Marginal


def _numbers(values: Any, argument: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise SpecificationError(f"{argument} must be numbers, not {values!r}.") from None


class RandomCoefficient:
    """A coefficient's distribution in the population, as returned by ``fit.rpar``.

    Attributes
    ----------
    name : str
        The coefficient, followed by its divisor if it has one.
    distribution : str
        The family, such as "lognormal".

    Examples
    --------
    >>> import mlogitpy as ml
    >>> train = ml.mlogit_data(ml.datasets.load("Train"), choice="choice", sep="_",
    ...                        varying=["price", "time"], id_var="id")
    >>> fit = ml.mlogit("choice ~ price + time | 0", train, rpar={"time": "n"}, R=200)
    >>> time = fit.rpar("time")
    >>> time.mean() == time.median() == fit.params["time"].item()
    True
    >>> round(1 - time.cdf(0), 1)  # The share of people who like longer trips.
    0.3
    """

    def __init__(self, name: str, marginal: Marginal, divisor: float = 1.0) -> None:
        self.name, self.distribution = name, marginal.family.title
        self._marginal, self._divisor = marginal, divisor

    def mean(self) -> float:
        """The mean."""
        return float(self._marginal.mean()) / self._divisor

    def median(self) -> float:
        """The median."""
        return float(self.quantile(0.5))

    def std(self) -> float:
        """The standard deviation."""
        return float(self._marginal.variance() ** 0.5) / self._divisor

    def quantile(self, q: Any) -> Any:
        """The value below which a share `q` of the population lies. `q` may be an array."""
        shares = _numbers(q, "q")
        if not ((shares >= 0) & (shares <= 1)).all():
            raise SpecificationError(f"q must lie between 0 and 1, as 0.25 does, not {q!r}.")
        return _plain(self._marginal.quantile(shares) / self._divisor + 0.0)  # No -0.

    def cdf(self, x: Any) -> Any:
        """The share of the population at or below `x`, which may be an array."""
        return _plain(self._marginal.cdf(_numbers(x, "x") * self._divisor))

    def pdf(self, x: Any) -> Any:
        """The density at `x`. It leaves out a censored normal's mass at zero, ``cdf(0)``."""
        return _plain(self._marginal.pdf(_numbers(x, "x") * self._divisor) * self._divisor)

    def summary(self) -> pd.Series:
        """The range, quartiles, mean, standard deviation and share above zero."""
        low, first, median, third, high = self.quantile([0, 0.25, 0.5, 0.75, 1])
        figures = {"min": low, "25%": first, "median": median, "mean": self.mean(), "75%": third}
        figures |= {"max": high, "std": self.std(), "share above 0": 1 - self.cdf(0)}
        return pd.Series(figures, name=self.name)

    def __repr__(self) -> str:
        return f"{self.name}: {self.distribution}\n{self.summary().to_string()}"

    def _repr_html_(self) -> str:
        return str(self.summary().to_frame(f"{self.name} ({self.distribution})").T.to_html())


def _plain(values: np.ndarray) -> Any:
    return values if np.ndim(values) else float(values)
