"""What every test returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mlogitpy.errors import SpecificationError
from mlogitpy.results.result import Result
from mlogitpy.results.tables import Grid, Paragraph, Printable, Verbatim, number


@dataclass(frozen=True, repr=False)
class TestResult(Printable):
    """A test's outcome. It prints what was tested.

    Attributes
    ----------
    name, hypothesis : str
        The test, and its null hypothesis.
    statistic, pvalue : float
    df : int or None
        The degrees of freedom of a chi-squared statistic; None for a normal one.
    notes : tuple of str
        The covariance used, and any caution.
    details : dict
        Further figures of this test.

    Examples
    --------
    >>> import mlogitpy as ml
    >>> test = ml.lrtest(fit, ". ~ . | 1 | .")
    >>> round(test.statistic, 1), test.df
    (30.1, 3)
    """

    __test__ = False

    name: str
    hypothesis: str
    statistic: float
    df: int | None
    pvalue: float
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue, self.df))

    def tidy(self) -> pd.DataFrame:
        """One row, to stack with those of other tests."""
        row = {name: getattr(self, name) for name in ("hypothesis", "statistic", "df", "pvalue")}
        return pd.DataFrame(row, index=[self.name])

    def _parts(self) -> list[Grid | Verbatim | Paragraph]:
        symbol = "z" if self.df is None else f"chi2({self.df})"
        p = f"= {self.pvalue:.4g}" if self.pvalue >= 1e-300 else "< 1e-300"
        lines = [f"H0: {self.hypothesis}", f"{symbol} = {number(self.statistic, 5)}, p {p}"]
        return [
            Paragraph(self.name, bold=True),
            *(Paragraph(t, tight=True) for t in (*lines, *self.notes)),
        ]


def chi_squared(
    name: str, hypothesis: str, statistic: float, df: int, notes: list[str]
) -> TestResult:
    pvalue = float(chdtrc(df, max(statistic, 0.0)))
    return TestResult(name, hypothesis, float(statistic), int(df), pvalue, tuple(notes))


def require_fit(value: Any, function: str) -> Result:
    if not isinstance(value, Result):
        raise SpecificationError(
            f"{function} takes a fit from ml.mlogit, not a {type(value).__name__}."
        )
    return value


def quadratic_form(vector: np.ndarray, matrix: np.ndarray) -> float | None:
    """v' M^-1 v, or None if M is singular."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    if not np.isfinite(matrix).all() or not (size > 0).all():
        return None
    values, vectors = np.linalg.eigh(matrix / size / size[:, None])
    if np.abs(values).min() < 1e-12:
        return None
    return float(((vector / size) @ vectors) ** 2 @ (1 / values))
