"""`mlogit_data`: from a table as it was collected to long data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.data.frames import as_frame, require
from mlogitpy.data.labels import factorize, locate, plain_index, refuse_near_duplicates
from mlogitpy.data.numbers import as_flags, is_binary, strange_cell, to_amounts, to_numbers
from mlogitpy.data.ranks import explode
from mlogitpy.data.table import Table, arrange, check_one_choice, id_codes
from mlogitpy.data.wide import Layout, find_layout, layout_labels, stack
from mlogitpy.errors import DataError, flag, listing, nearest, one_of


def mlogit_data(
    df: Any,
    choice: str | None = None,
    *,
    shape: str | None = None,
    varying: Any = None,
    sep: str = ".",
    alt_var: str | None = None,
    chid_var: str | None = None,
    id_var: str | None = None,
    alt_levels: Any = None,
    avail: str | None = None,
    ranked: bool = False,
    opposite: Any = None,
) -> pd.DataFrame:
    """Reshape a table into long data: one row per situation and available alternative.

    Parameters
    ----------
    df : DataFrame or path
        A pandas or polars frame, or a file that `read_data` reads.
    choice : str, optional
        The response: the chosen label in wide data; true/false, 0/1, yes/no or counts in long
        data; ranks with ``ranked=True``.
    shape : {"wide", "long"}, optional
        Inferred from the other arguments unless that is ambiguous.
    varying : list or dict, optional
        The wide columns that differ by alternative: stubs (``["price"]``), full names, or
        ``{"price": {"car": "CAR_CO"}}``, where an alternative left out gets 0.
    sep : str
        What stands between the stub and the alternative in a wide column's name.
    alt_var, chid_var, id_var : str, optional
        The columns that identify the alternative, the situation and the person.
    alt_levels : list or dict, optional
        The alternatives in order, the reference first. A dict maps codes to names.
    avail : str, optional
        A 0/1 column, or a stub in wide data. Unavailable rows are dropped.
    ranked : bool
        Whether `choice` holds ranks, 1 being best, to be exploded into successive choices.
    opposite : list of str, optional
        Variables to negate.

    Returns
    -------
    pandas.DataFrame
        A plain frame with the columns ``chid``, ``alt`` and, for panels and rankings,
        ``panel_id``, followed by the source's. Integer attributes of the alternatives, other than
        dummies, become floats.

    Examples
    --------
    >>> import mlogitpy as ml
    >>> raw = ml.datasets.load("Fishing")
    >>> ml.mlogit_data(raw, choice="mode", varying=["price", "catch"]).head(4)
       chid      alt   mode     income   price   catch
    0     0    beach  False  7083.3317  157.93  0.0678
    1     0     boat  False  7083.3317  157.93  0.2601
    2     0  charter   True  7083.3317  182.93  0.5391
    3     0     pier  False  7083.3317  157.93  0.0503
    """
    recipe = Reshape(
        choice, shape, varying, sep, alt_var, chid_var, id_var, alt_levels, avail, ranked, opposite
    )
    return recipe.apply(as_frame(df))


@dataclass(frozen=True)
class Reshape:
    """The arguments of `mlogit_data`. `lenient` lets new data hold other alternatives."""

    choice: Any = None
    shape: str | None = None
    varying: Any = None
    sep: str = "."
    alt_var: Any = None
    chid_var: Any = None
    id_var: Any = None
    alt_levels: Any = None
    avail: Any = None
    ranked: bool = False
    opposite: Any = None
    lenient: bool = False

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        recipe = self.resolved(frame)
        long = recipe._from_wide(frame) if recipe.shape == "wide" else recipe._from_long(frame)
        long = recipe._available(long)
        for name in _as_list(self.opposite):
            require(long.columns, name, "opposite")
            long[name] = 0.0 - to_numbers(long[name])
        long["alt"] = long["alt"].cat.remove_unused_categories()
        table = arrange(long, plain_index(long["alt"].cat.categories))
        table = replace(table, frame=self._with_float_attributes(table))
        if self.ranked:
            long = explode(table, self.choice)
        else:
            long = table.frame
            if self.choice is not None:
                y = _response(long[self.choice])
                if is_binary(y):
                    check_one_choice(table, y, self.choice)
                long[self.choice] = as_flags(y) if is_binary(y) else y
        first = [name for name in ("chid", "alt", "panel_id") if name in long]
        return long[first + [name for name in long if name not in first]].reset_index(drop=True)

    def _with_float_attributes(self, table: Table) -> pd.DataFrame:
        """pandas refuses to scale part of an integer column, as every scenario does."""
        long = table.frame.copy(deep=False)
        keys = ["chid", "panel_id", self.choice, self.alt_var, self.chid_var, self.id_var]
        for name, column in table.frame.items():
            if (
                isinstance(column.dtype, np.dtype)
                and column.dtype.kind in "iu"
                and name not in keys
            ):
                low, high = int(column.min()), int(column.max())
                dummy, exact = low >= 0 and high <= 1, max(-low, high) < 2**53
                if exact and not dummy and table.varies(column.to_numpy()).any():
                    long[name] = column.astype(float)
        return long

    def resolved(self, frame: pd.DataFrame) -> Reshape:
        """With the shape settled and the arguments checked against the frame."""
        if flag("ranked", self.ranked) and self.choice is None:
            raise DataError("ranked=True needs the column or stub of the ranks in `choice`.")
        if not isinstance(self.sep, str):
            raise DataError(f"sep must be text such as '.' or '_', not {self.sep!r}.")
        for role in ("alt_var", "chid_var", "id_var"):
            if getattr(self, role) is not None:
                require(frame.columns, getattr(self, role), role)
        shape = self._shape(frame)
        if shape == "wide" and self.alt_var is not None:
            raise DataError("alt_var is for long data and varying for wide data. Give only one.")
        if shape == "long" and (self.varying is not None or self.sep != "."):
            raise DataError("varying and sep are for wide data, but this data is taken as long.")
        recipe = replace(self, shape=shape)
        if shape == "long" and self.chid_var in (None, "chid") and "chid" in frame:
            recipe = replace(recipe, chid_var="chid")
            if self.alt_var in (None, "alt") and "alt" in frame:  # Already long data of ours.
                person = "panel_id" if self.id_var is None and "panel_id" in frame else self.id_var
                recipe = replace(recipe, alt_var="alt", id_var=person)
        for name, role in {"chid": "chid_var", "alt": "alt_var", "panel_id": "id_var"}.items():
            source = getattr(recipe, role)
            if name in frame and (source is None or not _same(frame[name], frame[source])):
                raise DataError(
                    f"The result has its own column {name!r}. Rename yours, or pass "
                    f"{role}={name!r} if that is what it holds."
                )
        return recipe

    def _shape(self, frame: pd.DataFrame) -> str:
        if self.shape is not None:
            return one_of("shape", self.shape, ["wide", "long"])
        if self.varying is not None:
            return "wide"
        if self.alt_var is not None or ("chid" in frame and "alt" in frame):
            return "long"
        if self.choice is not None and not self.ranked:
            require(frame.columns, self.choice, "choice")
            y = to_amounts(frame[self.choice]) if frame[self.choice].nunique() <= 12 else None
            if not is_binary(y):
                return "wide"
            if self.chid_var is not None or self.alt_levels is not None:
                return "long"
        raise DataError(
            "The data could be wide (a row per situation) or long (a row per alternative). Give "
            "`varying` for wide data, `alt_var` and `chid_var` for long data, or `shape`."
        )

    def _levels(self) -> tuple[pd.Index, pd.Index]:
        """The codes and the names in `alt_levels`."""
        levels = self.alt_levels
        if not pd.api.types.is_list_like(levels) or isinstance(levels, set):
            raise DataError("alt_levels must be a list of labels, or a dict from codes to names.")
        codes = plain_index(list(levels))
        names = plain_index(list(levels.values())) if isinstance(levels, Mapping) else codes
        if names.has_duplicates or names.hasnans or not len(names):
            raise DataError(f"alt_levels must name each alternative once: {listing(names, 12)}.")
        refuse_near_duplicates(names, "alt_levels")
        return codes, names

    def _ordered(self, seen: pd.Index, source: str) -> tuple[pd.Index, pd.Index]:
        """The codes and names of the alternatives, given the labels that the data holds."""
        if self.alt_levels is None:
            refuse_near_duplicates(seen, source)
            return seen, seen
        codes, names = self._levels()
        unknown = seen[_place(seen, codes, names) < 0]
        if len(unknown) and not self.lenient:
            raise DataError(
                f"{source} has the alternative {unknown.tolist()[0]!r}, which alt_levels lacks. "
                f"List it there; alt_subset leaves one out of a fit.{nearest(unknown[0], names)}"
            )
        if len(unknown):
            return codes.append(unknown), names.append(unknown)
        return codes, names

    def _from_long(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.choice is not None:
            require(frame.columns, self.choice, "choice")
        long = frame.copy(deep=False)
        if self.alt_var is not None:
            position, seen = id_codes(frame, self.alt_var)
            codes, names = self._ordered(seen, self.alt_var)
            alt = _place(seen, codes, names)[position]
            absent = np.setdiff1d(np.arange(len(names)), alt)
            if len(absent) and not self.lenient:
                raise DataError(
                    f"alt_levels lists {names[absent].tolist()[0]!r}, which {self.alt_var!r} "
                    f"never holds.{nearest(names[absent[0]], seen)}"
                )
        if self.chid_var is not None:
            long["chid"] = self._situations(frame, frame[self.chid_var], wide=False)
        if self.alt_var is None:
            alt, names = self._by_position(long)
        if self.chid_var is None:
            whole = len(alt) % len(names) == 0
            if not whole or (np.sort(alt.reshape(-1, len(names))) != np.arange(len(names))).any():
                raise DataError(
                    f"The rows do not come in runs of all {len(names)} alternatives, so the "
                    "situations cannot be told apart. Name their column in chid_var."
                )
            long["chid"] = np.arange(len(alt)) // len(names)
        long["alt"] = pd.Categorical.from_codes(alt, names)
        if self.id_var is not None:
            long["panel_id"] = frame[self.id_var]
        return long

    def _by_position(self, long: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
        """The alternatives of long data that has no column for them."""
        names = None if self.alt_levels is None else self._levels()[1]
        if self.chid_var is None:
            if names is None:
                raise DataError("Long data needs alt_var, chid_var or alt_levels.")
            return np.arange(len(long)) % len(names), names
        situation = id_codes(long, "chid")[0]
        alt = pd.Series(situation).groupby(situation).cumcount().to_numpy()
        if names is not None and (np.bincount(situation) != len(names)).any():
            raise DataError(
                f"Not every situation has {len(names)} rows, so alt_levels cannot say which "
                "alternative a row is. Name their column in alt_var."
            )
        return alt, pd.Index(np.arange(1, alt.max() + 2)) if names is None else names

    def _situations(self, frame: pd.DataFrame, labels: pd.Series, wide: bool) -> Any:
        """`labels` if they identify the situations, else numbers in order of person and label."""
        name = "chid" if self.chid_var is None else self.chid_var
        codes = id_codes(pd.DataFrame({name: labels.array}, index=frame.index), name)[0]
        keys = codes.astype(np.int64)
        if self.id_var is not None:
            keys += id_codes(frame, self.id_var)[0].astype(np.int64) * (int(codes.max()) + 1)
        distinct, numbers = np.unique(keys, return_inverse=True)
        if wide and len(distinct) < len(frame):
            return np.arange(len(frame))
        return labels.array if len(distinct) == codes.max() + 1 else numbers

    def _from_wide(self, frame: pd.DataFrame) -> pd.DataFrame:
        labelled = self.choice is not None and (self.choice in frame or self.varying is None)
        if labelled:
            require(frame.columns, self.choice, "choice")
        position, answers = factorize(frame[self.choice] if labelled else pd.Series([], dtype=int))
        known = [*answers, *(() if self.alt_levels is None else sum(map(list, self._levels()), []))]
        layout = self._layout(frame, known)
        if self.choice is not None and not labelled and self.choice not in layout:
            require(frame.columns, self.choice, "choice")
        if labelled and self.ranked:
            raise DataError("Wide ranks are a column per alternative. List their stub in varying.")
        seen = layout_labels(layout, list(answers)) if layout else answers
        if not layout and self.alt_levels is None and not labelled:
            raise DataError("Wide data needs varying, choice or alt_levels for its alternatives.")
        if self.alt_levels is None and layout and labelled:
            seen = self._with_answers(seen, answers, frame[self.choice])
        codes, names = self._ordered(seen, "varying" if layout else self.choice)
        if self.lenient and layout and not isinstance(self.varying, Mapping):
            present = np.unique(_place(seen, codes, names))
            codes, names = codes[present], names[present]
        places = {stub: _place(list(columns), codes, names) for stub, columns in layout.items()}
        self._refuse_gaps(layout, places, names)
        long = stack(frame, layout, places, len(names))
        alt = np.tile(np.arange(len(names)), len(frame))
        labels = frame.index.to_flat_index() if self.chid_var is None else frame[self.chid_var]
        chid = self._situations(frame, pd.Series(labels), wide=True)
        if self.chid_var is None and isinstance(frame.index, pd.MultiIndex):
            chid = factorize(pd.Series(chid))[0]
        long["chid"] = chid.take(np.repeat(np.arange(len(frame)), len(names)))
        long["alt"] = pd.Categorical.from_codes(alt, names)
        if self.id_var is not None:
            long["panel_id"] = long[self.id_var]
        if labelled:
            chosen = np.append(self._chosen(answers, codes, names), -1)[position].repeat(len(names))
            long[self.choice] = np.where(chosen < 0, np.nan, chosen == alt)
        return long

    def _layout(self, frame: pd.DataFrame, known: list[Any]) -> Layout:
        layout = {} if self.varying is None else find_layout(frame, self.varying, self.sep, known)
        for stub in (self.avail, self.choice if self.ranked else None):
            starts = any(str(column).startswith(f"{stub}{self.sep}") for column in frame)
            if isinstance(stub, str) and stub not in layout and stub not in frame and starts:
                layout |= find_layout(frame, [stub], self.sep, known)
        return layout

    def _with_answers(self, seen: pd.Index, answers: pd.Index, response: pd.Series) -> pd.Index:
        """The layout's labels, with what the response adds to them: members or an order."""
        if isinstance(self.varying, Mapping) and (locate(answers, seen) >= 0).any():
            seen = factorize(pd.Series([*seen, *answers[locate(answers, seen) < 0]]))[1]
        if isinstance(response.dtype, pd.CategoricalDtype):
            order = locate(seen, plain_index(response.cat.categories))
            seen = seen[np.argsort(np.where(order < 0, np.inf, order), kind="stable")]
        return seen

    def _refuse_gaps(self, layout: Layout, places: dict[Any, np.ndarray], names: pd.Index) -> None:
        for stub, columns in layout.items():
            if len(set(places[stub])) < len(columns):
                raise DataError(f"Two of {listing(columns.values())} are for one alternative.")
            absent = names.delete(places[stub])
            if len(absent) and not isinstance(self.varying, Mapping):
                raise DataError(
                    f"There is no column {f'{stub}{self.sep}{absent[0]}'!r}. Add it, or give "
                    "varying as a dict, in which an alternative left out gets 0."
                )

    def _chosen(self, answers: pd.Index, codes: pd.Index, names: pd.Index) -> np.ndarray:
        found = _place(answers, codes, names)
        if (found < 0).any():  # Labels such as "choice1" for the columns price1, price2.
            bare = [str(label).removeprefix(f"{self.choice}{self.sep}") for label in answers]
            found = np.where(found < 0, _place(bare, codes, names), found)
        if (found < 0).any():
            label = answers[found < 0].tolist()[0]
            raise DataError(
                f"{self.choice!r} holds {label!r}, which is not an alternative. Remove those "
                f"rows, or map codes to names in alt_levels.{nearest(label, names)}"
            )
        return found

    def _available(self, long: pd.DataFrame) -> pd.DataFrame:
        if self.avail is None:
            return long
        require(long.columns, self.avail, "avail")
        open_ = to_amounts(long[self.avail])
        if open_ is None or not is_binary(open_) or np.isnan(open_).any():
            cell = "a gap" if is_binary(open_) else repr(strange_cell(long[self.avail]))
            raise DataError(f"avail: {self.avail!r} must be 0 or 1 in every row, but has {cell}.")
        if self.choice is not None:
            y = _response(long[self.choice].iloc[open_ == 0])
            if len(closed := long["chid"].iloc[open_ == 0].iloc[y > 0].unique()):
                raise DataError(
                    f"A chosen alternative is marked unavailable by {self.avail!r} in "
                    f"{len(closed):,} situations (chid {listing(closed)}). Correct or remove them."
                )
        if len(empty := pd.Index(long["chid"]).difference(pd.Index(long["chid"][open_ == 1]))):
            raise DataError(f"Nothing is available in chid {listing(empty)}. Remove these.")
        return long[open_ == 1].copy(deep=False)


def _place(labels: Any, codes: pd.Index, names: pd.Index) -> np.ndarray:
    found = locate(labels, codes)
    return found if (found >= 0).all() else np.where(found < 0, locate(labels, names), found)


def _same(one: pd.Series, other: pd.Series) -> bool:
    return one.name == other.name or one.astype(object).equals(other.astype(object))


def _as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(dict.fromkeys(names)) if pd.api.types.is_list_like(names) else [names]


def _response(column: pd.Series) -> np.ndarray:
    y = to_amounts(column)
    if y is None:
        raise DataError(
            f"In long data {column.name!r} must be true/false, 0/1, yes/no or a count, but it "
            f"has {strange_cell(column)!r}. If it repeats the chosen label in each row, compare "
            "it with the column of alternatives first."
        )
    return y
