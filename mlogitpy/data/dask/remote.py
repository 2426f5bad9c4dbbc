"""Tables and blocks kept on Dask's workers, which send back only sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from mlogitpy.data.labels import as_text
from mlogitpy.data.sources import (
    CachedBlocks,
    Labelled,
    Tables,
    add_all,
    gram_of_sums,
    placed,
    table_places,
    table_size,
)
from mlogitpy.data.table import Table
from mlogitpy.threads import asked_threads, on_threads, parallel_stream

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
Place = tuple[int, int] | None
_FAN_IN = 32
_BUCKETS = 16


class Partition:
    """One partition's tables or blocks. Its size lets a worker spill it to disk."""

    def __init__(self, items: list[Any], size: int) -> None:
        self.items, self.size = items, size

    def __sizeof__(self) -> int:
        return self.size


class _Job:
    """A function with its number of threads, wrapped so that Dask does not inspect it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.threads = function, asked_threads() or 1

    def __call__(self, *arguments: object) -> object:
        with on_threads(self.threads):
            return self.function(*arguments)


def task(function: Callable[..., Any], *arguments: object) -> Delayed:
    call: Delayed = dask.delayed(_call, pure=False)(_Job(function), *arguments)
    return call


def _call(job: _Job, *arguments: object) -> object:
    return job(*arguments)


def gather(tasks: list[Delayed]) -> list[Any]:
    return list(dask.compute(*tasks, optimize_graph=False))


def _summed(tasks: list[Delayed]) -> Any:
    """Added on the workers, in a tree whose shape fixes the order."""
    while len(tasks) > _FAN_IN:
        tasks = [task(add_all, tasks[k : k + _FAN_IN]) for k in range(0, len(tasks), _FAN_IN)]
    return add_all(gather(tasks))


def _client() -> Client | None:
    try:
        from distributed import default_client

        client: Client = default_client()
    except (ImportError, ValueError):
        return None
    return client


class _Persisted:
    """Persisted partitions. If the client changes, closes or restarts, they are computed again."""

    def __init__(self, tasks: list[Delayed]) -> None:
        self._tasks = tasks
        self._where: str | None = None
        self._parts: list[Delayed] = []
        self._futures: list[Future] = []

    @property
    def parts(self) -> list[Delayed]:
        client = _client()
        where = "here" if client is None else client.id
        if where != self._where or any(future.cancelled() for future in self._futures):
            # The old futures go first, since the new ones reuse their keys.
            self._where, self._parts, self._futures = None, [], []
            self._parts = list(dask.persist(*self._tasks, optimize_graph=False))
            self._futures = [] if client is None else client.futures_of(self._parts)
            self._where = where
        return self._parts


@dataclass(frozen=True)
class _PartitionView:
    """A partition's tables after some changes, each at its place in the whole data."""

    changes: tuple[Callable[[Table], Table], ...]
    places: tuple[Place, ...] | None = None

    def tables(self, partition: Partition) -> Iterable[Table]:
        for k, table in enumerate(partition.items):
            place = (0, 0) if self.places is None else self.places[k]
            if place is not None:
                for change in self.changes:
                    table = change(table) if len(table.alt) else table
                yield placed(table, place)

    def map(self, function: Callable[[Table], T], partition: Partition) -> list[T]:
        return [function(table) for table in self.tables(partition)]

    def total(self, function: Callable[[Table], T], partition: Partition) -> T | None:
        return cast("T | None", add_all(map(function, self.tables(partition))))

    def first(self, function: Callable[[Table], T], partition: Partition) -> T:
        return function(next(iter(self.tables(partition))))

    def frame(self, function: Callable[[Table], Labelled], partition: Partition) -> Labelled:
        joined = pd.concat(self.map(function, partition))
        if joined.index.nlevels > 1:  # Dask has no MultiIndex.
            return joined.reset_index()
        return joined

    def blocks(self, encode: Callable[[Table], list[Any]], partition: Partition) -> Partition:
        items = self.map(encode, partition)
        return Partition(items, _size(items))


class RemoteTables(Tables):
    """Tables on the workers, with the changes that are applied each time they are used."""

    distributed = True

    def __init__(
        self, persisted: _Persisted, changes: tuple[Callable[[Table], Table], ...]
    ) -> None:
        super().__init__([])
        self._persisted, self._changes = persisted, changes
        sizes = gather(
            [
                task(partial(_PartitionView(changes).map, table_size), part)
                for part in persisted.parts
            ]
        )
        places = iter(table_places([size for part in sizes for size in part]))
        views = [_PartitionView(changes, tuple(next(places) for _ in part)) for part in sizes]
        self._views = {k: view for k, view in enumerate(views) if any(view.places or ())}

    @classmethod
    def persisted(cls, tasks: list[Delayed]) -> RemoteTables:
        return cls(_Persisted(tasks), ())

    def _pairs(self) -> list[tuple[_PartitionView, Delayed]]:
        parts = self._persisted.parts
        return [(view, parts[k]) for k, view in self._views.items()]

    def map(self, function: Callable[[Table], T]) -> list[T]:
        lists = gather([task(partial(view.map, function), part) for view, part in self._pairs()])
        return [value for values in lists for value in values]

    def total(self, function: Callable[[Table], T]) -> T:
        totals = [task(partial(view.total, function), part) for view, part in self._pairs()]
        return cast(T, _summed(totals))

    def first(self, function: Callable[[Table], T]) -> T:
        view, part = self._pairs()[0]
        value: T = gather([task(partial(view.first, function), part)])[0]
        return value

    def labelled(self, function: Callable[[Table], Labelled], by_label: bool = True) -> Labelled:
        import dask.dataframe

        pieces = [task(partial(view.frame, function), part) for view, part in self._pairs()]
        meta = gather([task(_no_rows, pieces[0])])[0]
        return dask.dataframe.from_delayed(pieces, meta=meta, verify_meta=False)

    def filtered(self, function: Callable[[Table], Table]) -> Tables:
        return RemoteTables(self._persisted, (*self._changes, function))

    def hold(self, encode: Callable[[Table], list[Any]]) -> CachedBlocks:
        pairs = self._pairs()
        return RemoteBlocks(
            pairs, _Persisted([task(partial(view.blocks, encode), part) for view, part in pairs])
        )


class RemoteBlocks(CachedBlocks):
    """Blocks that are built once and stay on the workers."""

    def __init__(self, tables: list[tuple[_PartitionView, Delayed]], blocks: _Persisted) -> None:
        self._tables, self._blocks = tables, blocks

    def total(self, function: Callable[[Any], T], tick: Callable[[], object] = bool) -> T:
        job = dask.delayed(_Job(partial(_block_total, function)), pure=False, traverse=False)
        call = dask.delayed(_call, pure=False)
        total: T = _summed([call(job, part) for part in self._blocks.parts])
        tick()
        return total

    def first(self, function: Callable[[Any], T]) -> T:
        value: T = gather([task(partial(_of_first_block, function), self._blocks.parts[0])])[0]
        return value

    def _mapped(self, function: Callable[[Table, list[Any]], Any]) -> list[Delayed]:
        pairs = zip(self._tables, self._blocks.parts)
        return [
            task(partial(_with_tables, function, view), part, blocks)
            for (view, part), blocks in pairs
        ]

    def map(self, function: Callable[[Table, list[Any]], T]) -> list[T]:
        return [value for values in gather(self._mapped(function)) for value in values]

    def group_gram(
        self, function: Callable[[Table, list[Any]], pd.DataFrame]
    ) -> tuple[np.ndarray, int]:
        # Clusters may span partitions and be very many, so they meet by hash on the workers.
        count = min(_BUCKETS, len(self._tables))
        split: list[Any] = [
            task(partial(_buckets, count), frames) for frames in self._mapped(function)
        ]
        grams = [task(gram_of_sums, [buckets[k] for buckets in split]) for k in range(count)]
        gram, clusters = _summed(grams)
        return gram, clusters


def _no_rows(frame: Labelled) -> Labelled:
    return frame.iloc[:0]


def _block_total(function: Callable[[Any], object], partition: Partition) -> object:
    return add_all(
        parallel_stream(function, (block for blocks in partition.items for block in blocks))
    )


def _of_first_block(function: Callable[[Any], T], partition: Partition) -> T:
    return function(partition.items[0][0])


def _with_tables(
    function: Callable[..., T], view: _PartitionView, tables: Partition, blocks: Partition
) -> list[T]:
    return [function(*pair) for pair in zip(view.tables(tables), blocks.items)]


def _buckets(count: int, frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    sums = pd.concat(frames)
    # Label by label: an index spells 2 as "2.0", or a day with its hour, as its others need.
    texts = np.array([as_text(label) for label in sums.index.tolist()], dtype=object)
    bucket = pd.util.hash_array(texts) % count
    return [sums[bucket == k] for k in range(count)]


def _size(value: Any) -> int:
    """The bytes in the arrays of blocks and of their caches."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = [getattr(value, item.name) for item in fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    return sum(map(_size, value)) if isinstance(value, list | tuple) else 0
