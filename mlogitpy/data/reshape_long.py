"""Finding the situation and the alternative of each row of a long table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlogitpy.data.frames import require
from mlogitpy.data.labels import factorize, locate, plain_index, refuse_near_duplicates
from mlogitpy.data.table import id_codes
from mlogitpy.errors import DataError, listing, nearest

if TYPE_CHECKING:
    from mlogitpy.data.reshape import Reshape


def from_long(recipe: Reshape, frame: pd.DataFrame) -> pd.DataFrame:
    if recipe.choice is not None:
        require(frame.columns, recipe.choice, "choice")
    long = frame.copy(deep=False)
    if recipe.alt_var is not None:
        position, seen = id_codes(frame, recipe.alt_var)
        codes, names = ordered_levels(recipe, seen, recipe.alt_var)
        alt = place(seen, codes, names)[position]
        absent = np.setdiff1d(np.arange(len(names)), alt)
        if len(absent) and not recipe.lenient:
            raise DataError(
                f"alt_levels lists {names[absent].tolist()[0]!r}, which {recipe.alt_var!r} "
                f"never holds.{nearest(names[absent[0]], seen)}"
            )
    if recipe.chid_var is not None:
        long["chid"] = situation_labels(recipe, frame, frame[recipe.chid_var], wide=False)
    if recipe.alt_var is None:
        alt, names = _by_position(recipe, long)
    if recipe.chid_var is None:
        whole = len(alt) % len(names) == 0
        if not whole or (np.sort(alt.reshape(-1, len(names))) != np.arange(len(names))).any():
            raise DataError(
                f"The rows do not come in runs of all {len(names)} alternatives, so the "
                "situations cannot be told apart. Name their column in chid_var."
            )
        long["chid"] = np.arange(len(alt)) // len(names)
    long["alt"] = pd.Categorical.from_codes(alt, names)
    if recipe.id_var is not None:
        long["panel_id"] = frame[recipe.id_var]
    if recipe.choice is not None and not recipe.ranked:
        codes = names if recipe.alt_var is None else codes
        if (chosen := _repeated_label(long, recipe.choice, codes, names)) is not None:
            long[recipe.choice] = np.where(chosen < 0, np.nan, chosen == alt)
    return long


def _repeated_label(
    long: pd.DataFrame, choice: Any, codes: pd.Index, names: pd.Index
) -> np.ndarray | None:
    """Each row's chosen alternative, if the response repeats its label as Stata's reshape does."""
    if long[choice].dtype.kind == "b":
        return None
    position, answers = factorize(long[choice])
    found = place(answers, codes, names)
    if not len(found) or (found < 0).any():
        return None
    situation, labels = id_codes(long, "chid")
    one = np.empty(len(labels), dtype=position.dtype)
    one[situation] = position
    repeated = len(labels) < len(long) and (one[situation] == position).all()
    return np.append(found, -1)[position] if repeated else None


def _by_position(recipe: Reshape, long: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """The alternatives of long data that has no column for them."""
    names = None if recipe.alt_levels is None else given_levels(recipe)[1]
    if recipe.chid_var is None:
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


def situation_labels(recipe: Reshape, frame: pd.DataFrame, labels: pd.Series, wide: bool) -> Any:
    """`labels` if they identify the situations, else numbers in order of person and label."""
    name = "chid" if recipe.chid_var is None else recipe.chid_var
    codes = id_codes(pd.DataFrame({name: labels.array}, index=frame.index), name)[0]
    keys = codes.astype(np.int64)
    if recipe.id_var is not None:
        keys += id_codes(frame, recipe.id_var)[0].astype(np.int64) * (int(codes.max()) + 1)
    distinct, numbers = np.unique(keys, return_inverse=True)
    if wide and len(distinct) < len(frame):
        return np.arange(len(frame))
    return labels.array if len(distinct) == codes.max() + 1 else numbers


def given_levels(recipe: Reshape) -> tuple[pd.Index, pd.Index]:
    """The codes and the names in `alt_levels`."""
    levels = recipe.alt_levels
    ordered = pd.api.types.is_list_like(levels) and not isinstance(levels, set)
    labels = levels.values() if isinstance(levels, Mapping) else levels
    if not ordered or not all(map(pd.api.types.is_hashable, labels)):
        raise DataError("alt_levels must be a list of labels, or a dict from codes to names.")
    codes = plain_index(list(levels))
    names = plain_index(list(levels.values())) if isinstance(levels, Mapping) else codes
    if names.has_duplicates or names.hasnans or not len(names):
        raise DataError(f"alt_levels must name each alternative once: {listing(names, 12)}.")
    refuse_near_duplicates(names, "alt_levels")
    return codes, names


def ordered_levels(recipe: Reshape, seen: pd.Index, source: str) -> tuple[pd.Index, pd.Index]:
    """The codes and names of the alternatives, given the labels that the data holds."""
    if recipe.alt_levels is None:
        refuse_near_duplicates(seen, source)
        return seen, seen
    codes, names = given_levels(recipe)
    unknown = seen[place(seen, codes, names) < 0]
    if len(unknown) and not recipe.lenient:
        raise DataError(
            f"{source} has the alternative {unknown.tolist()[0]!r}, which alt_levels lacks. "
            f"List it there; alt_subset leaves one out of a fit.{nearest(unknown[0], names)}"
        )
    if len(unknown):
        return codes.append(unknown), names.append(unknown)
    return codes, names


def place(labels: Any, codes: pd.Index, names: pd.Index) -> np.ndarray:
    """The position of each label among the alternatives, by code or else by name."""
    found = locate(labels, codes)
    return found if (found >= 0).all() else np.where(found < 0, locate(labels, names), found)
