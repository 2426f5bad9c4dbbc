"""The arrays that a model sees: a run of whole situations, or of whole people."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mlogitpy.data.table import unit_runs
from mlogitpy.formula.design import Design

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Block:
    """Ragged rows, sorted by situation and, within one, by alternative.

    Attributes
    ----------
    offsets
        Situation s has rows ``offsets[s]:offsets[s + 1]`` (int64).
    alt
        Each row's position in ``schema.alternatives`` (int32).
    y
        The response by row (0/1, counts or amounts), or None if the data has none.
    weight
        One weight per situation, with mean 1 over the whole data.
    unit_offsets
        Independent unit u has situations ``unit_offsets[u]:unit_offsets[u + 1]``. A unit is a
        person if the model's needs say `by_person`, else a situation.
    first_unit, first_situation
        The place of the block's first unit and situation in the whole sorted data. Draws
        indexed from these do not depend on how the data is cut into blocks.
    designs, columns
        The named designs and the raw numeric columns (by row) that the model asked for.
    second
        For sampled alternatives, the same situations in an independent second sample.
    cache
        What the likelihood works out once. Only a block from `Model.prepare` has one.
    """

    offsets: np.ndarray
    alt: np.ndarray
    y: np.ndarray | None
    weight: np.ndarray
    unit_offsets: np.ndarray
    first_unit: int
    first_situation: int
    designs: dict[str, Design]
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    second: Block | None = None
    cache: dict[Hashable, Any] | None = None

    @property
    def n_situations(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_units(self) -> int:
        return len(self.unit_offsets) - 1

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each situation."""
        return np.asarray(self.offsets[1:] - self.offsets[:-1])

    @property
    def utility(self) -> Design:
        return self.designs["utility"]

    @property
    def response(self) -> np.ndarray:
        """`y`, which is always there in a block that the likelihood sees."""
        assert self.y is not None
        return self.y

    @property
    def observed_rows(self) -> np.ndarray:
        """The rows whose response is not zero."""
        return np.flatnonzero(self.response != 0)  # Several times faster than on the floats.

    @property
    def situation(self) -> np.ndarray:
        """Each row's situation within the block."""
        return self.repeat(np.arange(self.n_situations))

    @property
    def unit_weight(self) -> np.ndarray:
        """A unit counts with the weight of its first situation."""
        return self.weight.take(self.unit_offsets[:-1])

    @property
    def has_single_choices(self) -> bool:
        """Whether each situation's response is one row with a count of 1."""
        y = self.response
        return np.count_nonzero(y) == self.n_situations and bool((self.total(y) == 1).all())

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, which is kept under `key` if the block has a cache."""
        return self.cached_latest(key, None, make)

    def cached_latest(self, key: Hashable, version: Hashable, make: Callable[[], T]) -> T:
        """Likewise, but another `version` takes the place of the one that was kept."""
        if self.cache is None:
            return make()
        kept: tuple[Hashable, T] | None = self.cache.get(key)
        if kept is None or kept[0] != version:
            kept = self.cache[key] = version, make()
        return kept[1]

    def per_unit(self, design: str) -> np.ndarray:
        """Units x the columns of a design that does not vary within units."""
        return self.designs[design].dense(self.offsets[self.unit_offsets[:-1]])

    def with_unit_weights(self, weights: np.ndarray) -> Block:
        """The block with each unit's weight on all its situations. It shares the cache."""
        return replace(self, weight=self.repeat_by_situation(weights))

    def by_situation(self) -> Block:
        """The block with each situation as a unit of its own."""
        return replace(self, unit_offsets=np.arange(self.n_situations + 1))

    def repeat_by_situation(self, by_unit: np.ndarray) -> np.ndarray:
        """Repeat each unit's value over its situations."""
        if self.n_units == self.n_situations:
            return by_unit
        return np.repeat(by_unit, np.diff(self.unit_offsets), axis=0)

    def largest(self, by_row: np.ndarray) -> np.ndarray:
        """The maximum over each situation's rows."""
        return np.maximum.reduceat(by_row, self.offsets[:-1], axis=0)

    def is_largest(self, by_row: np.ndarray) -> np.ndarray:
        """Whether each row holds its situation's maximum."""
        return np.asarray(by_row == self.repeat(self.largest(by_row)))

    def repeat(self, by_situation: np.ndarray) -> np.ndarray:
        """Repeat each situation's value over its rows."""
        return np.repeat(by_situation, self.sizes, axis=0)

    def total(self, by_row: np.ndarray) -> np.ndarray:
        """Sum over each situation's rows."""
        return np.add.reduceat(by_row, self.offsets[:-1], axis=0)

    def unit_total(self, by_situation: np.ndarray) -> np.ndarray:
        """Sum over each unit's situations."""
        if self.n_units == self.n_situations:
            return by_situation
        return np.add.reduceat(by_situation, self.unit_offsets[:-1], axis=0)

    def log_softmax(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Logit log probabilities by row, and the log-sum of each situation."""
        top = self.largest(values)
        shifted = values - self.repeat(top)
        log_total = np.log(self.total(np.exp(shifted)))
        return shifted - self.repeat(log_total), top + log_total

    def part(self, start: int, stop: int) -> Block:
        """A view of units `start` to `stop`, without the cache."""
        first, last = int(self.unit_offsets[start]), int(self.unit_offsets[stop])
        rows = slice(int(self.offsets[first]), int(self.offsets[last]))
        offsets = self.offsets[first : last + 1] - rows.start
        return Block(
            offsets=offsets,
            alt=self.alt[rows],
            y=None if self.y is None else self.y[rows],
            weight=self.weight[first:last],
            unit_offsets=self.unit_offsets[start : stop + 1] - first,
            first_unit=self.first_unit + start,
            first_situation=self.first_situation + first,
            designs={name: design.part(rows, offsets) for name, design in self.designs.items()},
            columns={name: column[rows] for name, column in self.columns.items()},
            second=None if self.second is None else self.second.part(start, stop),
        )

    def keeping(self, kept: np.ndarray) -> Block:
        """The rows marked true, of which each situation needs one, without the cache."""
        rows = np.flatnonzero(kept)
        offsets = np.searchsorted(rows, self.offsets)
        return replace(
            self,
            offsets=offsets,
            alt=self.alt[rows],
            y=None if self.y is None else self.y[rows],
            designs={name: design.part(rows, offsets) for name, design in self.designs.items()},
            columns={name: column[rows] for name, column in self.columns.items()},
            cache=None,
        )

    def split(self, rows: int) -> list[Block]:
        """Views of about `rows` rows each. A unit is never divided."""
        return [self.part(*run) for run in unit_runs(self.offsets, self.unit_offsets, rows)]

    def mixed_with(self, other: Block, rows: np.ndarray) -> Block:
        """This block, with `other`'s designs and columns in the rows marked true."""
        return replace(
            self,
            designs={k: d.mixed_with(other.designs[k], rows) for k, d in self.designs.items()},
            columns={k: np.where(rows, other.columns[k], c) for k, c in self.columns.items()},
        )
