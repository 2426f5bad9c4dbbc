"""Warning of labels that look like a mistyped alternative."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator
from difflib import SequenceMatcher
from functools import partial
from itertools import permutations
from os.path import commonprefix
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.data.labels import factorize, folded, refuse_near_duplicates
from mlogitpy.errors import counted, warn

#: Among more alternatives than this, some are rare and alike by chance.
_MOST_LABELS = 200
_PUNCTUATION = re.compile(r"""[\s.,;:_'"`’\u0300-\u036f\u200b\ufeff]|(?<=\w)-(?=\w)""")
#: A doubtful label, and the one that may be meant.
Pair = tuple[Hashable, Hashable]


def label_counts(column: pd.Series) -> pd.Series:
    """The number of rows with each label."""
    codes, labels = factorize(column)
    return pd.Series(np.bincount(codes[codes >= 0], minlength=len(labels)), labels)


def offered_together(long: pd.DataFrame, one: Hashable, other: Hashable) -> bool:
    """Whether some situation has both alternatives, which shows that they are two."""
    ids = [name for name in ("panel_id", "chid") if name in long]
    ours, theirs = (
        pd.MultiIndex.from_frame(long.loc[long["alt"].isin([label]), ids]) for label in (one, other)
    )
    return bool(ours.isin(theirs).any())


def query_long_data(long: pd.DataFrame, column: Hashable, trusted: Iterable[Hashable] = ()) -> None:
    """Check the labels in alt, which the user knows as `column`. Those in `trusted` pass."""
    if len(factorize(long["alt"].iloc[: 2 * _MOST_LABELS])[1]) > _MOST_LABELS:
        return  # The first rows suffice to tell.
    counts = label_counts(long["alt"])
    if len(counts) <= _MOST_LABELS:  # The refusal would come later anyway, and says more.
        refuse_near_duplicates(counts.index, column)
    query_choice_sets(counts, partial(offered_together, long), column, trusted)


def query_choice_sets(
    counts: pd.Series,
    together: Callable[[Any, Any], bool],
    column: Hashable,
    trusted: Iterable[Hashable],
) -> None:
    """`counts` are the situations that offer each label."""
    if 1 < len(counts) <= _MOST_LABELS:
        rows = dict(zip(counts.index.tolist(), counts.tolist()))
        pairs = [*_stand_ins(rows), *_misspellings(rows, lambda n, beside: 4 * n <= beside)]
        _warn([pair for pair in pairs if not together(*pair)], rows, column, trusted)


def query_response(response: pd.Series, column: Hashable, trusted: Iterable[Hashable]) -> None:
    """Check chosen labels. With no choice sets to go by, only very rare ones are in doubt."""
    counts = label_counts(response)
    if 1 < len(counts) <= _MOST_LABELS:
        rows = dict(zip(counts.index.tolist(), counts.tolist()))
        _warn([*_odd_codes(rows), *_misspellings(rows, _very_rare)], rows, column, trusted)


def _very_rare(n: int, beside: int) -> bool:
    return (5 if n == 1 else 20) * n <= beside


def _warn(
    pairs: list[Pair], rows: dict[Any, int], column: Hashable, trusted: Iterable[Hashable]
) -> None:
    if not pairs:
        return
    sure = {folded(label) for label in trusted}
    doubts = [
        f"{label!r} ({counted(rows[label], 'row')}) beside {meant!r} ({rows[meant]:,})"
        for label, meant in dict(pairs).items()
        if folded(label) not in sure
    ]
    if doubts:
        warn(
            f"Column {column!r} has {', and '.join(doubts[:5])}. Each label counts as an "
            "alternative. Correct it if it is mistyped; if not, list the alternatives in "
            "alt_levels."
        )


def _misspellings(rows: dict[Any, int], is_rare: Callable[[int, int], bool]) -> Iterator[Pair]:
    """Pairs of a label and the more frequent one that it resembles."""
    texts = {label: folded(label) for label in rows if isinstance(label, str)}
    bare = {k: _PUNCTUATION.sub("", unicodedata.normalize("NFD", v)) for k, v in texts.items()}
    numbers = {label: re.findall(r"\d+", text) for label, text in texts.items()}
    for label, meant in permutations(texts, 2):
        # "bus 1" and "bus 2" are numbered, not mistyped.
        if (rows[label], meant) > (rows[meant], label) or numbers[label] != numbers[meant]:
            continue
        rare = is_rare(rows[label], rows[meant])
        if bare[label] == bare[meant] or (rare and _one_keystroke(texts[label], texts[meant])):
            yield label, meant


def _one_keystroke(typed: str, meant: str) -> bool:
    """Whether a character of a word was added, lost, replaced or swapped with the next."""
    start = len(commonprefix([typed, meant]))
    end = len(commonprefix([typed[start:][::-1], meant[start:][::-1]]))
    ours, theirs = typed[start : len(typed) - end], meant[start : len(meant) - end]
    # Codes such as "gc" and "gr", or "brand A" and "brand B", differ by a letter on purpose.
    words = [
        word for word in re.findall(r"[^\W_]+", meant) if word not in re.split(r"[\W_]", typed)
    ]
    if len(meant) < 3 or any(len(word) < 3 for word in words):
        return False
    return max(len(ours), len(theirs)) == 1 or (len(ours) == 2 and ours == theirs[::-1])


def _stand_ins(rows: dict[Any, int]) -> Iterator[Pair]:
    """Very rare labels that just fill the gaps in choice sets that are otherwise all the same."""
    most = max(rows.values())
    rare = {label: n for label, n in rows.items() if 50 * n <= most}
    gaps = {label: most - n for label, n in rows.items() if label not in rare}
    if sum(gaps.values()) != sum(rare.values()):
        return
    for label in rare:
        likeness = {
            other: SequenceMatcher(None, folded(label), folded(other)).ratio()
            for other, gap in gaps.items()
            if gap
        }
        meant = max(likeness, key=likeness.__getitem__)
        if likeness[meant] >= 0.5 or not isinstance(label, str):
            yield label, meant


def _odd_codes(rows: dict[Any, int]) -> Iterator[Pair]:
    """Very rare numbers far beyond the others, as 33 is among 1, 2 and 3."""
    if not all(isinstance(label, int | float) for label in rows):
        return
    usual = [label for label in rows if label <= len(rows)]
    odd = [label for label in rows if label > 2 * len(rows)]
    if len(usual) > len(odd):
        last = max(usual)
        yield from ((label, last) for label in odd if _very_rare(rows[label], rows[last]))
