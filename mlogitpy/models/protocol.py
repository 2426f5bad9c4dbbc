"""The values that pass between a model and the code that estimates it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mlogitpy.formula.block import Block


@dataclass(frozen=True)
class Parameter:
    """One parameter, on the scale on which it is reported.

    Attributes
    ----------
    start
        The default starting value. `Model.start` may improve on it.
    lower, upper
        Closed bounds. An estimate on one gets a warning and no standard error.
    soft_lower
        A lower bound that gives way to the user's `bounds`, or to a given value below it.
    log
        Whether the optimiser moves this positive parameter's logarithm.
    fixed
        Whether it is held at its start because the structure cannot identify it.
    null
        The value at which the model reduces to one without this parameter. None if there is
        no such value, or if the parameter then has no effect.
    against
        The value that the summary tests it against.
    alias
        Its name in a smaller model that has it under another one ("iv" for "iv:ground").
    within
        The parameters, nearest first, that it equals in a smaller model without it, if that has
        one of them: a nest has no effect when its iv is its parent's.
    boundary
        Whether `null` lies on the edge of the parameter space, as for a spread.
    remedy
        A sentence added to the warning when the estimate ends on a bound or a ridge.
    same_as
        Another parameter that this one always equals. Both are listed; one is estimated.
    """

    name: str
    start: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf
    log: bool = False
    fixed: bool = False
    null: float | None = 0.0
    against: float = 0.0
    alias: str | None = None
    boundary: bool = False
    remedy: str = ""
    same_as: str | None = None
    within: tuple[str, ...] = ()
    soft_lower: float = -np.inf


@dataclass(frozen=True)
class Constraint:
    """The sum of weight x parameter is at most `limit`; `log` parameters enter as logarithms."""

    weights: Mapping[str, float]
    limit: float = 0.0


class Terms(NamedTuple):
    """A block's weighted log-likelihood and its derivatives, as far as they were asked for."""

    loglik: float
    gradient: np.ndarray | None = None
    hessian: np.ndarray | None = None


class Scores(NamedTuple):
    """Unweighted scores (m x parameters), the block's unit of each, and how often each occurs."""

    values: np.ndarray
    unit: np.ndarray
    times: np.ndarray | None = None


class Context(Protocol):
    """The data as a whole, for starting values and diagnosis."""

    @property
    def given(self) -> Mapping[str, float]:
        """The values that the user gave in `start` or `const_par`."""

    @property
    def fixed(self) -> frozenset[str]:
        """The names of the parameters that are not estimated."""

    @property
    def bounded(self) -> frozenset[str]:
        """The names of the parameters that the user gave `bounds`."""

    @property
    def logit(self) -> Mapping[str, float]:
        """The plain logit's estimates of the utility coefficients, fitted on first use."""

    @property
    def spread(self) -> Mapping[str, float]:
        """Each utility column's root mean square about its situation's mean."""

    def estimates(self, model: Any, start: np.ndarray) -> np.ndarray:
        """The estimates of a simpler model, which has a Hessian, on the same prepared blocks."""

    def total(self, function: Callable[[Block], Any]) -> Any:
        """The sum of an array, or of a tuple of arrays, over the prepared blocks."""
