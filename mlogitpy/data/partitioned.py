"""A Dask DataFrame as a source: whole situations and people per partition, in sorted order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dask
import numpy as np
import pandas as pd

from mlogitpy.data.frames import require
from mlogitpy.data.labels import locate, plain_index
from mlogitpy.data.numbers import is_binary, to_amounts, to_numbers
from mlogitpy.data.remote import Bundle, RemoteTables, gather, task
from mlogitpy.data.sources import CHUNK_ROWS, FrameSource, Source, Tables
from mlogitpy.data.table import arrange, id_codes
from mlogitpy.errors import DataError, listing, nearest

_ROLES = {"chid": "chid_var", "alt": "alt_var", "panel_id": "id_var"}


class DaskSource(Source):
    """Long data with the arguments of `mlogit_data` that apply row by row."""

    def __init__(self, frame: Any, reshaping: Mapping[str, Any]) -> None:
        unusable = set(reshaping) - {*_ROLES.values(), "alt_levels", "avail", "opposite", "shape"}
        if unusable or reshaping.get("shape", "long") != "long":
            raise DataError(
                "A Dask DataFrame must be in long form, so "
                f"{listing(sorted(unusable) or ['shape'])} "
                "cannot be used. Reshape it first, with df.map_partitions(ml.mlogit_data, ...)."
            )
        names = {}
        for name, role in _ROLES.items():
            column = reshaping.get(role, name)
            if role in reshaping or name != "panel_id":
                require(frame.columns, column, role)
            if column != name and name in frame.columns:
                raise DataError(f"The fit needs the name {name!r} for {role}. Rename your column.")
            if column in frame.columns:
                names[name] = column
        opposite = reshaping.get("opposite", [])
        opposite = [opposite] if isinstance(opposite, str) else list(opposite)
        for column in opposite:
            require(frame.columns, column, "opposite")
        if "avail" in reshaping:
            require(frame.columns, reshaping["avail"], "avail")
        self._frame = frame.copy()
        self._parts = frame.to_delayed()  # Once: Dask regroups partitions for each set of columns.
        self._recipe = _Recipe(names, reshaping.get("alt_levels"), reshaping.get("avail"), opposite)

    @property
    def columns(self) -> list[Any]:
        return list(dict.fromkeys([*self._frame.columns, *self._recipe.names]))

    @cached_property
    def _outlines(self) -> list[_Outline | None]:
        outlines = gather([task(self._recipe.outline, part) for part in self._parts])
        if not any(outline is not None and len(outline.alts) for outline in outlines):
            raise DataError("The data is empty. Check the filter or the files that it came from.")
        return outlines

    def alternatives(self) -> pd.Index:
        alts = pd.concat([outline.alts for outline in self._outlines if outline is not None])
        return FrameSource(alts.to_frame("alt")).alternatives()

    @cached_property
    def _restarts(self) -> bool:
        """Whether the situations' numbers start again for each person."""
        names = self._recipe.names
        if "panel_id" not in names or names["panel_id"] == names["chid"]:
            return False
        pairs = self._frame[[names["chid"], names["panel_id"]]].map_partitions(
            pd.DataFrame.drop_duplicates
        )
        parts = pairs.shuffle(names["chid"], shuffle_method="tasks").to_delayed()
        return any(gather([task(_has_shared_numbers, part) for part in parts]))

    def tables(self, alternatives: pd.Index, by_person: bool) -> Tables:
        # The order is that of data in memory, so that each person gets the same draws.
        key = (
            "panel_id"
            if "panel_id" in self._recipe.names and (by_person or self._restarts)
            else "chid"
        )
        column = self._recipe.names[key]
        ranges = {k: o.ranges[key] for k, o in enumerate(self._outlines) if o is not None}
        ends = [end for pair in ranges.values() for end in pair]
        if all(a <= b for a, b in zip(ends, ends[1:])):
            parts = _mended(self._parts, ranges, column)
        else:
            frame = self._frame.assign(_order=self._frame[column].map_partitions(_values))
            parts = (
                frame.sort_values("_order", shuffle_method="tasks")
                .drop(columns="_order")
                .to_delayed()
            )
        arranger = _Arranger(self._recipe, alternatives, by_person, self._restarts)
        return RemoteTables.of([task(arranger, part) for part in parts])


@dataclass(frozen=True)
class _Outline:
    """A partition's alternatives, and the least and greatest of each of its identifiers."""

    alts: pd.Series
    ranges: dict[str, tuple[Any, Any]]


@dataclass(frozen=True)
class _Recipe:
    names: dict[str, Any]
    alt_levels: Any
    avail: Any
    opposite: list[Any]

    def outline(self, part: pd.DataFrame) -> _Outline | None:
        if not len(part):
            return None
        labels = {name: id_codes(part, column)[1] for name, column in self.names.items()}
        ranges = {
            name: (labels[name].min(), labels[name].max()) for name in labels if name != "alt"
        }
        return _Outline(self.apply(part)["alt"].drop_duplicates(), ranges)

    def apply(self, part: pd.DataFrame) -> pd.DataFrame:
        if self.avail is not None:
            available = to_amounts(part[self.avail])
            if available is None or np.isnan(available).any() or not is_binary(available):
                raise DataError(f"avail={self.avail!r} must be 0 or 1 in every row.")
            part = part[available > 0]
        part = part.copy(deep=False)
        for name, column in self.names.items():
            part[name] = part[column] if name == "alt" else _values(part[column])
        for column in self.opposite:
            part[column] = 0.0 - to_numbers(part[column])
        if self.alt_levels is not None and len(part):
            levels = self.alt_levels
            names = plain_index(list(levels.values() if isinstance(levels, Mapping) else levels))
            codes, seen = id_codes(part, "alt")
            at = locate(seen, plain_index(list(levels)))
            at = np.where(at < 0, locate(seen, names), at)
            if (at < 0).any():
                label = seen[at < 0].tolist()[0]
                raise DataError(
                    f"alt_levels lacks the alternative {label!r}.{nearest(label, levels)}"
                )
            part["alt"] = pd.Categorical.from_codes(at[codes], names)
        return part


@dataclass(frozen=True)
class _Arranger:
    recipe: _Recipe
    alternatives: pd.Index
    by_person: bool
    restarts: bool

    def __call__(self, part: pd.DataFrame) -> Bundle:
        frame = self.recipe.apply(part)
        if not len(frame):
            return Bundle([], 0)
        table = arrange(frame, self.alternatives, self.by_person)
        if self.restarts and table.situations.nlevels == 1:  # As in the other partitions.
            labels = pd.MultiIndex.from_frame(
                table.frame[["panel_id", "chid"]].iloc[table.offsets[:-1]]
            )
            table = replace(
                table, situations=labels, people=table.people if self.by_person else labels
            )
        return Bundle(
            replace(table, origin=None).split(CHUNK_ROWS), int(frame.memory_usage().sum())
        )


def _values(column: pd.Series) -> pd.Series:
    """Without categories, whose order may differ from one partition to the next."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(column.dtype.categories.dtype)
    return column


def _has_shared_numbers(pairs: pd.DataFrame) -> bool:
    return bool(pairs.drop_duplicates().iloc[:, 0].duplicated().any())


def _mended(parts: list[Any], ranges: dict[int, tuple[Any, Any]], column: Any) -> list[Any]:
    """Partitions that are in order already: only rows on the seams move, to the earlier side."""
    order, mended = list(ranges), []
    for place, k in enumerate(order):
        low, high = ranges[k]
        given_up = [low] if place and ranges[order[place - 1]][1] == low else []
        if given_up and low == high:
            continue
        heads = []
        for later in order[place + 1 :]:
            if ranges[later][0] != high:
                break
            heads.append(dask.delayed(_rows_of)(parts[later], column, high))
        mended.append(dask.delayed(_joined)(parts[k], column, given_up, heads))
    return mended


def _rows_of(part: pd.DataFrame, column: Any, label: Any) -> pd.DataFrame:
    return part[_values(part[column]) == label]


def _joined(
    part: pd.DataFrame, column: Any, given_up: list[Any], heads: list[pd.DataFrame]
) -> pd.DataFrame:
    kept = part[_values(part[column]) != given_up[0]] if given_up else part
    return pd.concat([kept, *heads]) if heads else kept
