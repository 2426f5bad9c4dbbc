"""What a model asks of the data, and what it is told in return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from mlogitpy.data.labels import locate
from mlogitpy.errors import SpecificationError, nearest


@dataclass(frozen=True)
class Request:
    """One named design, besides "utility", which every model gets.

    `level` "utility" is a three-part right side. The others are one part, whose columns may
    vary by "row" or must be constant within each "situation" or "person". With `intercept`,
    such a part starts with a column "(Intercept)" unless its formula removes it.
    """

    formula: str
    level: Literal["utility", "row", "situation", "person"] = "situation"
    intercept: bool = False


@dataclass(frozen=True)
class Needs:
    """A model's claims on the data.

    Attributes
    ----------
    designs
        Named designs, built, checked, replayed and saved alike.
    columns
        Numeric columns passed as they are, by role: ``{"price": "fare"}``.
    positive
        The roles in `columns` whose values must exceed zero.
    attributes
        Columns with one value per alternative, such as its nest.
    by_person
        Whether the independent unit is the person, so that blocks hold whole panels.
    amounts
        Whether the response is a non-negative amount per row instead of a choice.
    essential
        With `amounts`, an alternative that every situation must hold and consume.
    """

    designs: Mapping[str, Request] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    positive: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    by_person: bool = False
    amounts: bool = False
    essential: Any = None


@dataclass(frozen=True, eq=False)
class Schema:
    """All that a model knows of the data when it is built. Saved with the fit.

    Attributes
    ----------
    alternatives, reference
        The labels in the data's order, and the position of the reference.
    names
        The coefficient names of each design. A formula's fourth part is the design "scale".
    attributes
        For each requested column, its value for each alternative (NaN where unknown).
    by_person, grouped
        Whether units are people, and whether the response holds counts.
    sampling
        For sampled alternatives, JSON-ready facts about the protocol; else None.
    excluded
        The labels that `alt_subset` left out.
    """

    alternatives: pd.Index
    reference: int
    names: Mapping[str, tuple[str, ...]]
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)
    by_person: bool = False
    grouped: bool = False
    sampling: Mapping[str, Any] | None = None
    excluded: tuple[Any, ...] = ()

    @property
    def others(self) -> np.ndarray:
        """The positions of all alternatives but the reference."""
        return np.delete(np.arange(len(self.alternatives)), self.reference)

    def positions(self, labels: Any, argument: str) -> np.ndarray:
        """The positions of alternatives that the user named in `argument`."""
        labels = labels if isinstance(labels, pd.Index | pd.Series | np.ndarray) else list(labels)
        found = locate(labels, self.alternatives)
        if (found < 0).any():
            label = np.asarray(labels, dtype=object)[np.argmin(found)]
            raise SpecificationError(
                f"{argument} names {label!r}, which is not an alternative."
                f"{nearest(label, self.alternatives)}"
            )
        return found
