"""Data sources, their division into tables, and sums over those tables.

A `Source` is data as the user gave it. Arranged for a model it becomes `Tables`, and encoded for
the likelihood it becomes `CachedBlocks`. A frame in memory, a lazy cross and a Dask frame differ
only here.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from mlogitpy.data.frames import HasSource
from mlogitpy.data.labels import joined, refuse_near_duplicates
from mlogitpy.data.table import Table, filled, id_codes, outline
from mlogitpy.io.numbers import decimal_examples, with_decimal_examples
from mlogitpy.threads import parallel_map, parallel_stream

T = TypeVar("T")

Labelled: TypeAlias = pd.Series | pd.DataFrame
#: Tables are encoded this many rows at a time, which bounds the temporary arrays.
CHUNK_ROWS = 1 << 17


def add(one: Any, other: Any) -> Any:
    """Add numbers or arrays, or tuples of them element by element. None adds nothing."""
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, tuple):
        sums = [add(a, b) for a, b in zip(one, other)]
        return type(one)(*sums) if hasattr(one, "_fields") else tuple(sums)
    if isinstance(one, pd.Series | pd.DataFrame):
        return one.add(other, fill_value=0)
    return one + other


def add_all(values: Iterable[Any]) -> Any:
    return reduce(add, values, None)


@dataclass(frozen=True, eq=False)
class Largest:
    """Values whose total over tables or blocks is their maximum, element by element."""

    values: np.ndarray

    def __add__(self, other: Largest) -> Largest:
        return Largest(np.maximum(self.values, other.values))


class Source:
    """Long data that can be arranged into tables."""

    #: For sampled alternatives, JSON-ready facts about the protocol.
    sampling: Mapping[str, Any] | None = None
    #: For a cross, the numbers of choosers and of alternatives.
    extent: tuple[int, int] | None = None

    @property
    def columns(self) -> list[str]:
        raise NotImplementedError

    def alternatives(self) -> pd.Index:
        """The labels that occur, in order."""
        raise NotImplementedError

    def tables(self, alternatives: pd.Index, by_person: bool) -> Tables:
        """The data, coded against `alternatives`, which include all of its own."""
        raise NotImplementedError

    def for_response(self, response: str | None) -> Source:
        """The source to use when this column is the response."""
        return self

    def for_model(self, response: str | None, options: Mapping[str, Any]) -> Source:
        """The source with what this model needs besides, such as expansion factors."""
        return self

    def with_choices(self, chosen: pd.Series) -> HasSource:
        """For a cross, the same one with these labels by situation as its response."""
        raise NotImplementedError

    def for_prediction(self) -> Source:
        """The data on which a fit from this source predicts by default."""
        return self


class FrameSource(Source):
    """A pandas frame with the columns chid and alt."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def alternatives(self) -> pd.Index:
        labels = id_codes(self.frame, "alt")[1]
        refuse_near_duplicates(labels, "alt")
        return labels

    def tables(self, alternatives: pd.Index, by_person: bool) -> Tables:
        frame = self.frame
        if len(frame) > CHUNK_ROWS:  # Every chunk must read text with the same decimal mark.
            frame = with_decimal_examples(frame, decimal_examples(frame))
        table = outline(frame, alternatives, by_person)
        if table.origin is None or len(frame) <= CHUNK_ROWS:
            return Tables.of(filled(table, frame))
        return UnsortedTables(table, frame)


class Tables:
    """Consecutive tables, each made on demand. `whole` is all of them, if it is in memory."""

    #: Whether the tables live on other machines, as do the results of `labelled`.
    distributed = False
    #: The number of situations, if it is known without a pass over the tables.
    n_situations: int | None = None

    def __init__(self, makers: list[Callable[[], Table]], whole: Table | None = None) -> None:
        self.makers, self.whole = makers, whole

    @classmethod
    def of(cls, whole: Table, rows: int | None = None) -> Tables:
        return cls([partial(_itself, table) for table in whole.split(rows or CHUNK_ROWS)], whole)

    def longer(self, rows: int) -> Tables:
        """In tables of about this many rows, if the data is in memory."""
        return self if self.whole is None else Tables.of(self.whole, rows)

    @property
    def in_memory(self) -> bool:
        return self.whole is not None

    def whole_with(self, columns: Collection[str]) -> Table | None:
        """`whole`, for a use that needs only these columns."""
        return self.whole

    def map(self, function: Callable[[Table], T]) -> list[T]:
        return parallel_map(lambda make: function(make()), self.makers)

    def total(self, function: Callable[[Table], T]) -> T:
        """The sum of `function` over the tables, in their order."""
        return cast(T, add_all(parallel_stream(lambda make: function(make()), self.makers)))

    def first(self, function: Callable[[Table], T]) -> T:
        return function(self.makers[0]())

    def labelled(self, function: Callable[[Table], Labelled], by_label: bool = True) -> Labelled:
        """One Series or DataFrame from each table's piece, sorted by its labels if asked."""
        return stacked(self.map(function), by_label)

    def filtered(self, function: Callable[[Table], Table]) -> Tables:
        """The tables after a change that may drop situations, numbered afresh."""
        if self.whole is not None:
            return Tables.of(function(self.whole))
        changed = Tables([partial(_applied, function, make) for make in self.makers])
        places = table_places(changed.map(table_size))
        return Tables(
            [
                partial(_applied, partial(placed, place=place), make)
                for make, place in zip(changed.makers, places)
                if place is not None
            ]
        )

    def hold(self, encode: Callable[[Table], list[Any]]) -> CachedBlocks:
        """Blocks for repeated sums: built once if the data is in memory, else each time."""
        if not self.in_memory:
            return StreamedBlocks(self, encode)
        return CachedBlocks(list(zip(self.makers, self.map(encode))))


class UnsortedTables(Tables):
    """A large frame that is out of order. Each table gathers its rows when it is used, so that
    no sorted copy is held. `outline` is the whole table without its columns."""

    def __init__(self, outline: Table, frame: pd.DataFrame, rows: int | None = None) -> None:
        # The shallow copy keeps its order if the user sorts their frame in place.
        self._outline, self._frame = outline, frame.copy(deep=False)
        parts = outline.split(rows or CHUNK_ROWS)
        self.makers = [partial(filled, part, self._frame) for part in parts]

    def longer(self, rows: int) -> Tables:
        return UnsortedTables(self._outline, self._frame, rows)

    @cached_property
    def whole(self) -> Table:  # type: ignore[override]
        return filled(self._outline, self._frame)

    @property
    def in_memory(self) -> bool:
        return True

    def whole_with(self, columns: Collection[str]) -> Table:
        return filled(self._outline, self._frame.loc[:, self._frame.columns.isin(columns)])


class CachedBlocks:
    """Each table's maker with its blocks. Sums run in a fixed order, whatever the threads."""

    def __init__(self, pairs: list[tuple[Callable[[], Table], list[Any]]]) -> None:
        self._pairs = pairs

    def total(self, function: Callable[[Any], T], tick: Callable[[], object] = bool) -> T:
        """The sum of `function` over the blocks. `tick` is called as the work proceeds."""
        total = None
        for value in self._by_block(function):
            total = add(total, value)
            tick()
        return cast(T, total)

    def _by_block(self, function: Callable[[Any], T]) -> Iterable[T]:
        return parallel_stream(function, (block for _, blocks in self._pairs for block in blocks))

    def first(self, function: Callable[[Any], T]) -> T:
        return function(self._pairs[0][1][0])

    def map(self, function: Callable[[Table, list[Any]], T]) -> list[T]:
        return parallel_map(lambda pair: function(pair[0](), pair[1]), self._pairs)

    def group_gram(
        self, function: Callable[[Table, list[Any]], pd.DataFrame]
    ) -> tuple[np.ndarray, int]:
        return gram_of_sums(self.map(function))


class StreamedBlocks(CachedBlocks):
    """Blocks too many to hold, which are rebuilt for every sum."""

    def __init__(self, tables: Tables, encode: Callable[[Table], list[Any]]) -> None:
        self._tables, self._encode = tables, encode

    def _by_block(self, function: Callable[[Any], T]) -> Iterable[T]:
        return parallel_stream(
            lambda make: add_all(map(function, self._encode(make()))), self._tables.makers
        )

    def first(self, function: Callable[[Any], T]) -> T:
        return function(self._tables.first(self._encode)[0])

    def map(self, function: Callable[[Table, list[Any]], T]) -> list[T]:
        return self._tables.map(lambda table: function(table, self._encode(table)))


def in_label_order(labelled: Labelled) -> Labelled:
    if labelled.index.is_monotonic_increasing:
        return labelled
    try:
        return labelled.sort_index(kind="stable")
    except TypeError:  # Labels of mixed types have no order.
        return labelled


def stacked(pieces: Sequence[Labelled], by_label: bool = True) -> Labelled:
    """The pieces as one, sorted by their labels if asked."""
    whole = pieces[0] if len(pieces) == 1 else pd.concat(pieces)
    return in_label_order(whole) if by_label else whole


def gram_of_sums(frames: list[pd.DataFrame]) -> tuple[np.ndarray, int]:
    """Sum the rows of the frames by label: the sums' cross product and their number."""
    sums = pd.concat(frames).groupby(level=0, sort=False).sum().to_numpy()
    return sums.T @ sums, len(sums)


def label_order(pieces: Sequence[pd.Index]) -> pd.Series:
    """The position of each label among the joined pieces, sorted by label."""
    labels = joined(pieces)
    return in_label_order(pd.Series(np.arange(len(labels)), labels))


def table_size(table: Table) -> tuple[int, int]:
    return table.n_units, table.n_situations


def table_places(sizes: list[tuple[int, int]]) -> list[tuple[int, int] | None]:
    """The first unit and situation of each table; None for an empty one."""
    starts = np.cumsum([(0, 0), *sizes], axis=0).tolist()
    return [(start[0], start[1]) if size[0] else None for start, size in zip(starts, sizes)]


def placed(table: Table, place: tuple[int, int]) -> Table:
    return replace(table, first_unit=place[0], first_situation=place[1])


def _itself(table: Table) -> Table:
    return table


def _applied(function: Callable[[Table], Table], make: Callable[[], Table]) -> Table:
    return function(make())
