"""A design matrix that keeps alternative-specific terms unexpanded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

# Up to this many products of two columns, a pass over the rows for each is the fastest way.
_FEW_PRODUCTS = 8
# A turn of a loop over alternatives takes as long as this many multiplications.
_TURN = 10_000
# A multiplication in a sparse product takes as long as this number squared in a dense one.
_SPARSE = 20
# With this many columns alike in all rows, it pays to multiply only the others.
_MANY_ALIKE = 200


def _cross_products(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """x' diag(weights) x. BLAS is slow to multiply matrices as narrow as a few columns."""
    if x.flags.f_contiguous and 0 < x.shape[1] <= _FEW_PRODUCTS:
        return np.array([(column * weights) @ x for column in x.T])
    return np.asarray((x.T * weights) @ x)


def _weighted_gram(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """x' diag(weights) x, for weights that are not negative. It may overwrite `x`."""
    # Before a fit's first step, every situation gives each constant the same probability.
    if np.count_nonzero(x[0] == x[-1]) >= max(_MANY_ALIKE, 0.9 * x.shape[1]):
        varying, first = np.flatnonzero((x != x[0]).any(axis=0)), x[0]
        if len(varying) < x.shape[1] / 4:
            total = np.outer(first * weights.sum(), first)
            total[varying] = (x[:, varying].T * weights) @ x
            total[:, varying] = total[varying].T
            return total
    x *= np.sqrt(weights)[:, None]
    return np.asarray(x.T @ x)


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix X of a linear predictor, with one row per situation and alternative.

    Attributes
    ----------
    size
        The number of coefficients.
    generic, generic_at
        Columns with one coefficient each (rows x G), and those coefficients' positions.
    specific, specific_at
        Columns with a coefficient per alternative (rows x S), and the positions of those
        (alternatives x S). The position `size` means that the alternative has none.
    alt, offsets
        Each row's alternative, and where each situation's rows start.
    offset
        A term with coefficient 1, or None.
    """

    size: int
    generic: np.ndarray
    generic_at: np.ndarray
    specific: np.ndarray
    specific_at: np.ndarray
    alt: np.ndarray
    offsets: np.ndarray
    offset: np.ndarray | None = None

    def times(self, beta: np.ndarray) -> np.ndarray:
        """X @ beta plus the offset: one value per row."""
        values: np.ndarray = self.generic @ beta[self.generic_at]
        if self.specific.shape[1] == 1:
            by_alt = np.append(beta, 0.0)[self.specific_at[:, 0]]
            values += self.specific[:, 0] * by_alt.take(self.alt)
        elif (shared := self._shared_set) is not None:
            by_alt = np.append(beta, 0.0)[self.specific_at[shared], None]
            values += (self._by_alt(self.specific) @ by_alt)[:, :, 0].T.ravel()
        elif self.specific.shape[1]:
            by_alt = np.append(beta, 0.0)[self.specific_at]
            values += np.einsum("rs,rs->r", self.specific, by_alt.take(self.alt, axis=0))
        return values if self.offset is None else values + self.offset

    def transpose_times(self, values: np.ndarray) -> np.ndarray:
        """X' @ values: turns derivatives by row into a gradient."""
        total = np.zeros(self.size + 1)
        total[self.generic_at] = values @ self.generic
        if self.specific.shape[1] > 1 and (shared := self._shared_set) is not None:
            sums = self._by_alt(values[:, None]).swapaxes(1, 2) @ self._by_alt(self.specific)
            total[self.specific_at[shared]] = sums[:, 0]
            return total[:-1]
        for column, at in zip(self.specific.T, self.specific_at.T):
            total[at] = self._alt_sums(values * column)
        return total[:-1]

    def situation_sums(self, values: np.ndarray) -> np.ndarray:
        """Each situation's sum of values x rows: turns derivatives by row into scores."""
        if len(self.offsets) == 2:  # Of these columns alone: a subclass adds its own.
            return Design.transpose_times(self, values)[None]
        if (shared := self._shared_set) is not None:
            return self._even_sums(values, shared)
        sums = np.zeros((len(self.offsets) - 1, self.size + 1))
        if self.generic.shape[1]:
            weighted = self.generic * values[:, None]
            sums[:, self.generic_at] = np.add.reduceat(weighted, self.offsets[:-1], axis=0)
        if self.specific.shape[1]:
            # An alternative appears once in a situation, so no two rows meet in a real cell.
            start = np.repeat(np.arange(len(sums)) * (self.size + 1), np.diff(self.offsets))
            cells = self.specific_at.take(self.alt, axis=0) + start[:, None]
            sums.reshape(-1)[cells] = self.specific * values[:, None]
        return sums[:, :-1]

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X' diag(weights) X."""
        return self.add_gram(weights, np.zeros((self.size, self.size)))

    def add_gram(self, weights: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Add `gram` to `total` in place, touching only the cells that it can fill."""
        common, own = self.generic_at, self.specific_at
        total[common[:, None], common] += _cross_products(self.generic, weights)
        if not own.size:
            return total
        with_generic, with_specific = self._products_by_alt(weights)
        real = own < self.size
        total[own[real][:, None], common] += with_generic[real]
        total[common, own[real][:, None]] += with_generic[real]
        alt, one, other = np.nonzero(real[:, :, None] & real[:, None, :])
        total[own[alt, one], own[alt, other]] += with_specific[alt, one, other]
        return total

    def gram_of_sums(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """S' diag(weights) S, where S is `situation_sums` and no weight is negative."""
        n, rows, width = len(weights), len(self.alt), self.width - len(self.generic_at)
        if _SPARSE * (len(self.generic_at) + width * rows / n) >= self.size:
            return _weighted_gram(self.situation_sums(values), weights)
        from scipy import sparse

        # Each situation offers few of the alternatives, so most of S is zero.
        values = (values * np.repeat(np.sqrt(weights), np.diff(self.offsets)))[:, None]
        generic = np.add.reduceat(self.generic * values, self.offsets[:-1], axis=0)
        entries, at = self.entries()
        cells = (entries * values).ravel(), at.ravel()
        specific = sparse.csr_array((*cells, self.offsets * width), (n, self.size + 1))[:, :-1]
        total, mixed = (specific.T @ specific).toarray(), specific.T @ generic
        total[:, self.generic_at] += mixed
        total[self.generic_at] += mixed.T
        total[self.generic_at[:, None], self.generic_at] += generic.T @ generic
        return np.asarray(total)

    def dense(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """X written out (rows x size), without the offset."""
        alt = self.alt[rows]
        x = np.zeros((len(alt), self.size + 1))
        x[:, self.generic_at] = self.generic[rows]
        if self.specific.shape[1]:
            cells = self.specific_at.take(alt, axis=0) + x.shape[1] * np.arange(len(x))[:, None]
            x.reshape(-1)[cells] = self.specific[rows]
        return np.ascontiguousarray(x[:, :-1])

    @property
    def width(self) -> int:
        """The number of values that are stored for each row."""
        return int(self.generic.shape[1] + self.specific.shape[1])

    def stored(self) -> list[tuple[np.ndarray, int]]:
        """Each column as it is stored, with the position of the first coefficient that it has."""
        at = np.append(self.generic_at, self.specific_at.min(axis=0, initial=self.size))
        return list(zip([*self.generic.T, *self.specific.T], at.tolist()))

    def entries(self, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Each row's values outside the generic columns, and their coefficients' positions."""
        values = self.specific[rows]
        if not values.shape[1]:
            return values, np.zeros(values.shape, dtype=np.intp)
        return values, self.specific_at.take(self.alt[rows], axis=0)

    def with_dummies(self) -> Design:
        """The design with every level of a factor in a generic column of its own."""
        return self

    def per_situation(self) -> np.ndarray:
        """X at each situation's first row, for designs that do not vary within situations."""
        return self.dense(self.offsets[:-1])

    def columns(self, at: list[int]) -> np.ndarray:
        """The columns of some coefficients written out (rows x len(at))."""
        place = np.full(self.size + 1, len(at))
        place[at] = np.arange(len(at))
        x = np.zeros((len(self.alt), len(at) + 1))
        wanted = place[self.generic_at] < len(at)
        x[:, place[self.generic_at[wanted]]] = self.generic[:, wanted]
        if (place[self.specific_at] < len(at)).any():
            np.put_along_axis(x, place[self.specific_at][self.alt], self.specific, axis=1)
        return np.ascontiguousarray(x[:, :-1])

    def keeping(self, kept: np.ndarray, offset: bool) -> Design:
        """Only the columns of the coefficients marked true, each in its old position."""
        marks = np.append(kept, False)
        generic, specific = marks[self.generic_at], marks[self.specific_at]
        used = specific.any(axis=0)
        return replace(
            self,
            generic=np.compress(generic, self.generic, axis=1),
            generic_at=self.generic_at[generic],
            specific=np.compress(used, self.specific, axis=1),
            specific_at=np.where(specific, self.specific_at, self.size)[:, used],
            offset=self.offset if offset else None,
        )

    def part(self, rows: slice | np.ndarray, offsets: np.ndarray) -> Design:
        """Some of the rows: a view, if they are a slice."""
        return replace(
            self,
            generic=self.generic[rows],
            specific=self.specific[rows],
            alt=self.alt[rows],
            offsets=offsets,
            offset=None if self.offset is None else self.offset[rows],
        )

    def mixed_with(self, other: Design, rows: np.ndarray) -> Design:
        """This design, with `other`'s values in the rows marked true."""
        offset = self.offset
        if offset is not None and other.offset is not None:
            offset = np.where(rows, other.offset, offset)
        return replace(
            self,
            generic=np.where(rows[:, None], other.generic, self.generic),
            specific=np.where(rows[:, None], other.specific, self.specific),
            offset=offset,
        )

    def _products_by_alt(self, weights: np.ndarray) -> list[np.ndarray]:
        """Each alternative's weighted cross products of its specific columns with the generic
        ones (alternatives x S x G), and with one another (alternatives x S x S)."""
        weighted, sides = self.specific * weights[:, None], (self.generic, self.specific)
        tables = [np.zeros((*self.specific_at.shape, side.shape[1])) for side in sides]
        count, shared = sum(table[0].size for table in tables), self._shared_set
        loop_is_dear = shared is None and count * len(self.alt) < _TURN * len(self.specific_at)
        for table, side in zip(tables, sides):
            if count <= _FEW_PRODUCTS or loop_is_dear:
                for one, other in np.ndindex(table.shape[1:]):
                    table[:, one, other] = self._alt_sums(weighted[:, one] * side[:, other])
            elif shared is not None:
                table[shared] = self._by_alt(weighted).swapaxes(1, 2) @ self._by_alt(side)
            else:
                for alt, rows in self._rows_by_alt:
                    table[alt] = weighted.take(rows, axis=0).T @ side[rows]
        return tables

    def _alt_sums(self, by_row: np.ndarray) -> np.ndarray:
        """The sum over each alternative's rows."""
        if (shared := self._shared_set) is None:
            return np.bincount(self.alt, by_row, minlength=len(self.specific_at))
        sums, table = np.zeros(len(self.specific_at)), by_row.reshape(-1, len(shared))
        sums[shared] = np.ones(len(table)) @ table
        return sums

    # Where all situations have the same alternatives, strided views replace all gathering.

    @cached_property
    def _shared_set(self) -> np.ndarray | None:
        n, shared = len(self.offsets) - 1, self.alt[: self.offsets[1]]
        if not self.specific.shape[1] or len(self.alt) != n * len(shared) or n == 1:
            return None
        return shared if (self.alt.reshape(n, -1) == shared).all() else None

    def _by_alt(self, by_row: np.ndarray) -> np.ndarray:
        """A view as alternatives x situations x columns."""
        shape = (len(self.offsets) - 1, int(self.offsets[1]), by_row.shape[1])
        return by_row.reshape(shape).swapaxes(0, 1)

    def _even_sums(self, values: np.ndarray, shared: np.ndarray) -> np.ndarray:
        if self.specific.shape[1] == 1:
            return self._even_sums_of_one(values.reshape(-1, len(shared)), shared)
        by_alt = np.ascontiguousarray(values.reshape(-1, len(shared)).T)
        sums = np.zeros((self.size + 1, by_alt.shape[1]))
        sums[self.generic_at] = np.einsum("jn,jng->gn", by_alt, self._by_alt(self.generic))
        for column, at in zip(self._by_alt(self.specific).transpose(2, 0, 1), self.specific_at.T):
            sums[at[shared]] = by_alt * column
        return sums[:-1].T

    def _even_sums_of_one(self, table: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """With one specific column, such as the constants; `table` is situations x alternatives."""
        sums, generic = np.zeros((self.size + 1, len(table))), self.generic.T
        generic = generic.reshape(len(generic), *table.shape)
        sums[self.generic_at] = np.einsum("nj,gnj->gn", table, generic)
        sums[self.specific_at[shared, 0]] = (table * self.specific.reshape(table.shape)).T
        return sums[:-1].T

    @cached_property
    def _rows_by_alt(self) -> list[tuple[int, np.ndarray]]:
        order = np.argsort(self.alt, kind="stable").astype(np.int32)
        groups = np.split(order, np.flatnonzero(np.diff(self.alt[order])) + 1)
        return [(int(self.alt[rows[0]]), rows) for rows in groups]
