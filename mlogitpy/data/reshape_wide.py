"""From a wide table to rows that have their situation, alternative and response."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlogitpy.data.frames import require
from mlogitpy.data.labels import factorize, locate, plain_index
from mlogitpy.data.reshape_long import given_levels, ordered_levels, place, situation_labels
from mlogitpy.data.wide import Layout, find_layout, layout_labels, stack
from mlogitpy.errors import DataError, listing, nearest

if TYPE_CHECKING:
    from mlogitpy.data.reshape import Reshape


def from_wide(recipe: Reshape, frame: pd.DataFrame) -> pd.DataFrame:
    labelled = recipe.choice is not None and (recipe.choice in frame or recipe.varying is None)
    if labelled:
        require(frame.columns, recipe.choice, "choice")
    position, answers = factorize(frame[recipe.choice] if labelled else pd.Series([], dtype=int))
    known = [
        *answers,
        *(() if recipe.alt_levels is None else sum(map(list, given_levels(recipe)), [])),
    ]
    layout = _layout(recipe, frame, known)
    if recipe.choice is not None and not labelled and recipe.choice not in layout:
        require(frame.columns, recipe.choice, "choice")
    if labelled and recipe.ranked:
        raise DataError("Wide ranks are a column per alternative. List their stub in varying.")
    seen = layout_labels(layout, list(answers)) if layout else answers
    if not layout and recipe.alt_levels is None and not labelled:
        raise DataError("Wide data needs varying, choice or alt_levels for its alternatives.")
    if recipe.alt_levels is None and layout and labelled:
        seen = _with_answers(recipe, seen, answers, frame[recipe.choice])
    codes, names = ordered_levels(recipe, seen, "varying" if layout else recipe.choice)
    if not len(names):
        raise DataError(f"Column {recipe.choice!r} is empty, so it names no alternatives.")
    if recipe.lenient and layout and not isinstance(recipe.varying, Mapping):
        present = np.unique(place(seen, codes, names))
        codes, names = codes[present], names[present]
    places = {stub: place(list(columns), codes, names) for stub, columns in layout.items()}
    _refuse_gaps(recipe, layout, places, names)
    long = stack(frame, layout, places, len(names))
    alt = np.tile(np.arange(len(names)), len(frame))
    labels = frame.index.to_flat_index() if recipe.chid_var is None else frame[recipe.chid_var]
    chid = situation_labels(recipe, frame, pd.Series(labels), wide=True)
    if recipe.chid_var is None and isinstance(frame.index, pd.MultiIndex):
        chid = factorize(pd.Series(chid))[0]
    long["chid"] = chid.take(np.repeat(np.arange(len(frame)), len(names)))
    long["alt"] = pd.Categorical.from_codes(alt, names)
    if recipe.id_var is not None:
        long["panel_id"] = long[recipe.id_var]
    if labelled:
        chosen = np.append(_chosen(recipe, answers, codes, names), -1)[position].repeat(len(names))
        long[recipe.choice] = np.where(chosen < 0, np.nan, chosen == alt)
    return long


def _layout(recipe: Reshape, frame: pd.DataFrame, known: list[Any]) -> Layout:
    layout = {} if recipe.varying is None else find_layout(frame, recipe.varying, recipe.sep, known)
    for stub in (recipe.avail, recipe.choice if recipe.ranked else None):
        starts = any(str(column).startswith(f"{stub}{recipe.sep}") for column in frame)
        if isinstance(stub, str) and stub not in layout and stub not in frame and starts:
            layout |= find_layout(frame, [stub], recipe.sep, known)
    return layout


def _with_answers(
    recipe: Reshape, seen: pd.Index, answers: pd.Index, response: pd.Series
) -> pd.Index:
    """The layout's labels, with what the response adds to them: members or an order."""
    if isinstance(recipe.varying, Mapping) and (locate(answers, seen) >= 0).any():
        seen = factorize(pd.Series([*seen, *answers[locate(answers, seen) < 0]]))[1]
    if isinstance(response.dtype, pd.CategoricalDtype):
        order = locate(seen, plain_index(response.cat.categories))
        seen = seen[np.argsort(np.where(order < 0, np.inf, order), kind="stable")]
    return seen


def _refuse_gaps(
    recipe: Reshape, layout: Layout, places: dict[Any, np.ndarray], names: pd.Index
) -> None:
    for stub, columns in layout.items():
        if len(set(places[stub])) < len(columns):
            raise DataError(f"Two of {listing(columns.values())} are for one alternative.")
        absent = names.delete(places[stub])
        if len(absent) and not isinstance(recipe.varying, Mapping):
            raise DataError(
                f"There is no column {f'{stub}{recipe.sep}{absent[0]}'!r}. Add it, or give "
                "varying as a dict, in which an alternative left out gets 0."
            )


def _chosen(recipe: Reshape, answers: pd.Index, codes: pd.Index, names: pd.Index) -> np.ndarray:
    found = place(answers, codes, names)
    if (found < 0).any():  # Labels such as "choice1" for the columns price1, price2.
        bare = [str(label).removeprefix(f"{recipe.choice}{recipe.sep}") for label in answers]
        found = np.where(found < 0, place(bare, codes, names), found)
    if (found < 0).any():
        label = answers[found < 0].tolist()[0]
        raise DataError(
            f"{recipe.choice!r} holds {label!r}, which is not an alternative. Remove those "
            f"rows, or map codes to names in alt_levels, as in {{1: 'bus'}}."
            f"{nearest(label, names)}"
        )
    return found
