"""From whatever was passed as data to a `Source`, for a fit and later for its predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.data.frames import as_frame
from mlogitpy.data.numbers import to_amounts
from mlogitpy.data.reshape import Reshape
from mlogitpy.data.sources import FrameSource, Source
from mlogitpy.errors import DataError, listing, warn


@dataclass(frozen=True)
class Intake:
    """How a fit reads data: the arguments of `mlogit_data`, if it was given a raw table.

    `raw_has_ids` tells that the raw table had columns chid and alt of its own, so that they are
    no sign of data that is reshaped already.
    """

    reshaping: Mapping[str, Any]
    raw_has_ids: bool = False

    @classmethod
    def of(
        cls, data: Any, reshaping: Mapping[str, Any], choice: str | None
    ) -> tuple[Intake, Source]:
        """Read the estimation data. `choice` is None when the response holds amounts."""
        if data is None:
            raise DataError("The fit needs data: pass a DataFrame after the formula.")
        if _is_dask(data):
            return cls(dict(reshaping)), _dask_source(data, reshaping)
        if (ready := _ready(data)) is not None:
            if reshaping:
                raise DataError(
                    f"This data is already in long form, so {listing(reshaping)} would have no "
                    "effect. Leave it out."
                )
            return cls({}), ready
        frame = as_frame(data)
        if not reshaping and _has_ids(frame):
            return cls({}), FrameSource(frame)
        if not reshaping and choice not in frame.columns:
            raise DataError(
                "The data has no columns chid and alt. Reshape it with ml.mlogit_data, or give "
                "that function's arguments (varying, or alt_var and chid_var) to the fit."
            )
        recipe = Reshape(choice, **reshaping).resolved(frame)
        intake = cls({**reshaping, "shape": recipe.shape, "choice": choice}, _has_ids(frame))
        return intake, FrameSource(recipe.apply(frame))

    def again(self, data: Any, alternatives: list[Any], response: bool) -> Source:
        """Read new data the same way. Unless `response` is needed, it may be absent or unsound."""
        if _is_dask(data):
            reshaping = {k: v for k, v in self.reshaping.items() if k != "choice"}
            return _dask_source(data, {} if self.is_reshaped(data) else reshaping)
        if (ready := _ready(data)) is not None:
            return ready
        frame = as_frame(data)
        if self.is_reshaped(frame):
            return FrameSource(self._available(frame))
        if not self.reshaping:
            raise DataError(
                "The new data has no columns chid and alt. Reshape it with ml.mlogit_data, as "
                "the estimation data was."
            )
        recipe = Reshape(**self.reshaping, lenient=True)
        if recipe.alt_levels is None and recipe.shape == "wide":
            recipe = replace(recipe, alt_levels=alternatives)
        if recipe.id_var not in frame.columns:
            recipe = replace(recipe, id_var=None)
        try:
            return FrameSource(recipe.apply(frame))
        except DataError:
            if response:
                raise
        frame = frame.drop(columns=[recipe.choice], errors="ignore")
        varying = recipe.varying
        if isinstance(varying, list | tuple):
            varying = [stub for stub in varying if stub != recipe.choice] or None
        return FrameSource(replace(recipe, choice=None, ranked=False, varying=varying).apply(frame))

    def _available(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Long data for a fit that reshaped its own."""
        if "opposite" in self.reshaping:
            warn(
                "This data is in long form, so `opposite` is taken as applied already. If it is "
                "not, negate those columns, or pass the raw table."
            )
        if self.reshaping.get("avail") not in frame.columns:
            return frame
        available = to_amounts(frame[self.reshaping["avail"]])
        if available is None or not np.isin(available, (0, 1)).all() or not available.any():
            raise DataError(f"avail={self.reshaping['avail']!r} must be 0 or 1, and somewhere 1.")
        return frame if available.all() else frame[available > 0]

    def is_reshaped(self, frame: Any) -> bool:
        return _has_ids(frame) and not self.raw_has_ids


def _has_ids(frame: pd.DataFrame) -> bool:
    return "chid" in frame.columns and "alt" in frame.columns


def _ready(data: Any) -> Source | None:
    if isinstance(data, Source):
        return data
    return data._source() if hasattr(type(data), "_source") else None


def _is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "columns")


def _dask_source(data: Any, reshaping: Mapping[str, Any]) -> Source:
    from mlogitpy.data.partitioned import DaskSource

    return DaskSource(data, reshaping)
