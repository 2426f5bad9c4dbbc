"""Matching and ordering the labels of alternatives, situations and people."""

import threading
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mlogitpy.errors import DataError
from mlogitpy.io.numbers import as_text

_LOOKING = threading.Lock()
# With up to this many labels, pandas would spend most of a search in setting it up.
_FEW = 32
_TEXT = pd.Index(["text"]).dtype

#: Some alternatives, or one.
Alternatives: TypeAlias = Sequence[Hashable] | pd.Index | Hashable


def folded(label: Hashable) -> str:
    return " ".join(unicodedata.normalize("NFKC", as_text(label)).split()).casefold()


def look_up(labels: pd.Index, known: pd.Index) -> np.ndarray:
    """Exact positions of `labels` in `known`, or -1.

    pandas builds an index's hash table on first use, and a second thread that meets it half built
    takes the index for one with duplicates. Hence the lock.
    """
    with _LOOKING:
        return np.asarray(known.get_indexer(labels))


def picked(values: pd.Series, labels: pd.Index, fill: Any = np.nan) -> np.ndarray:
    """The values at `labels`, and `fill` for those that are absent. Safe on any thread."""
    at = look_up(labels, values.index)
    found: np.ndarray = np.where(at < 0, fill, values.to_numpy()[at])
    return found


def locate(labels: Iterable[Hashable], known: pd.Index) -> np.ndarray:
    """Positions of `labels` in `known`, or -1. Type, case and stray spaces are forgiven."""
    if (found := _few_texts(labels, known)) is not None:
        return found
    if isinstance(labels, list):
        labels = pd.Index(labels, dtype=object, tupleize_cols=False)
    index = pd.Index(labels, tupleize_cols=False)
    if index.dtype == object:
        index = index.infer_objects()
    found = look_up(index, known)
    lost = np.flatnonzero(found < 0)
    numeric = index.dtype.kind in "iuf" and known.dtype.kind in "iuf"
    if len(lost) and not numeric:
        by_text = {folded(label): k for k, label in enumerate(known)}
        found[lost] = [by_text.get(folded(label), -1) for label in index[lost]]
    return found


def _few_texts(labels: Iterable[Hashable], known: pd.Index) -> np.ndarray | None:
    """`locate` for a few texts among plain labels. For others, None."""
    if not isinstance(labels, list | pd.Index) or max(len(labels), len(known)) > _FEW:
        return None
    texts, names = (each if isinstance(each, list) else each.tolist() for each in (labels, known))
    if not ({*map(type, texts)} <= {str} and {*map(type, names)} <= {str, int}):
        return None
    exact = {name: k for k, name in enumerate(names)}
    by_text = {folded(name): k for k, name in enumerate(names)}
    return np.array([exact.get(text, by_text.get(folded(text), -1)) for text in texts], np.intp)


def locate_units(labels: pd.Index, known: pd.Index) -> np.ndarray:
    """`locate` for people or situations, which may be labelled by person and chid together."""
    if labels.nlevels != known.nlevels:
        return np.full(len(labels), -1)
    return look_up(labels, known) if labels.nlevels > 1 else locate(labels, known)


def joined(pieces: Sequence[pd.Index]) -> pd.Index:
    """The labels of several tables, end to end."""
    return pieces[0].append(list(pieces[1:]))


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes (-1 where missing) and the labels in use, in categorical or else sorted order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), column.cat.categories
        used = np.bincount(codes.astype(np.intp) + 1, minlength=len(labels) + 1)[1:] > 0
        if not used.all():
            codes, labels = np.append(np.cumsum(used) - 1, -1)[codes], labels[used]
        return _without_blanks(codes, plain_index(labels))
    if _are_small_counts(column):  # Needs no hashing.
        used = np.bincount(column.to_numpy()) > 0
        return (np.cumsum(used) - 1).take(column.to_numpy()), pd.Index(np.flatnonzero(used))
    if column.dtype != object:
        codes, labels = pd.factorize(column, sort=True)
        return _without_blanks(codes, plain_index(labels))
    try:
        codes, labels = pd.factorize(column.to_numpy())
    except TypeError:  # Lists cannot be hashed.
        return factorize(column.map(str, na_action="ignore"))
    try:
        order = np.argsort(labels)
    except TypeError:  # Of mixed types: numbers, then the rest as text.
        keys = [(0, x) if isinstance(x, int | float) else (1, str(x)) for x in labels]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
    codes = np.append(np.argsort(order), -1)[codes]
    return _without_blanks(codes, plain_index(labels[order].tolist()))


def _are_small_counts(column: pd.Series) -> bool:
    if column.dtype != np.int64 or column.empty:
        return False
    values = column.to_numpy()
    return bool(values.min() >= 0 and values.max() <= len(values))


def _without_blanks(codes: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Empty text is a missing label, not a label that several rows share."""
    if labels.dtype.kind in "iufbmM":
        return codes, labels
    kept = np.array([not isinstance(x, str) or bool(x.strip()) for x in labels.tolist()], bool)
    if kept.all():
        return codes, labels
    return np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes], labels[kept]


def plain_index(labels: Iterable[Hashable]) -> pd.Index:
    """An index with a NumPy dtype, whatever extension type the column had."""
    index = pd.Index(labels, tupleize_cols=False)
    is_plain = isinstance(index.dtype, np.dtype | pd.DatetimeTZDtype | pd.IntervalDtype)
    if not (is_plain or (index.dtype == _TEXT and len(index))):
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if index.dtype.kind == "f" and len(index) and (np.abs(index) < 2**53).all():
        index = index.astype(np.int64) if (index == np.round(index)).all() else index
    return index.rename(None)


def is_nullable_text(dtype: object) -> bool:
    """Whether this is pandas' "string" type, which Dask gives to columns of objects."""
    return isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA


def are_numbers_out_of_order(texts: pd.Series) -> bool:
    """Whether all the texts spell numbers, and these do not ascend."""
    numbers = pd.to_numeric(texts, errors="coerce")
    return bool(numbers.notna().all() and not numbers.is_monotonic_increasing)


def refuse_near_duplicates(labels: pd.Index, column: Hashable) -> None:
    """Refuse labels that differ only by case, spaces or type."""
    if labels.dtype.kind in "iufbM":
        return
    seen: dict[str, Any] = {}
    for label in labels:
        twin = seen.setdefault(folded(label), label)
        if twin is not label:
            raise DataError(
                f"Column {column!r} has the labels {twin!r} and {label!r}, which differ only by "
                "case, spaces or type. Spell them alike, for example with .str.strip().str.lower(),"
                " or give them distinct names."
            )
