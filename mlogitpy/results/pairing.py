"""Making averages over situations mean what the user intends."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mlogitpy.data.labels import picked
from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, warn
from mlogitpy.formula.encoder import Encoder
from mlogitpy.results.nudging import with_columns
from mlogitpy.results.scene import Scene


def paired(scene: Scene, base: Scene) -> tuple[Scene, Scene]:
    """Both sides of a scenario, with each situation counting the same in both.

    A side that lacks the weights, the counts or the budgets takes the other's, and a situation
    that loses an alternative keeps the count or the budget that went to it.
    """
    encoder = scene.encoder
    has_totals = encoder.grouped or encoder.needs.amounts
    uneven = (encoder.weights in scene.columns) != (encoder.weights in base.columns)
    if not (has_totals or uneven or encoder.control is not None):
        return scene, base
    after, before = (pd.concat(s.tables.map(partial(_sizes, encoder))) for s in (scene, base))
    if encoder.control is not None and not after.index.isin(before.index).all():
        warn(
            "Some situations of the scenario are not in the base, so their changes of price are "
            "taken for changes of quality. Keep the base's values of chid."
        )
    return _filled(scene, after, before, True), _filled(base, before, after, False)


def _sizes(encoder: Encoder, table: Table) -> pd.DataFrame:
    """Each situation's rows, weight and total response, with NaN for what the data lacks."""
    y = encoder.usable_response(table) if encoder.grouped or encoder.needs.amounts else None
    if y is None and encoder.needs.amounts and encoder.response in table.frame:
        y = encoder.amounts(table)  # All that some situation consumed may be gone.
    columns = {
        "rows": np.diff(table.offsets),
        "weight": encoder.raw_weights(table) if encoder.weights in table.frame else np.nan,
        "total": np.nan if y is None else table.total(y),
    }
    return pd.DataFrame(columns, table.situations)


def _filled(scene: Scene, own: pd.DataFrame, other: pd.DataFrame, is_after: bool) -> Scene:
    encoder, matched = scene.encoder, other.reindex(own.index)
    lost = (own["rows"] < matched["rows"]) & matched["total"].notna() & is_after
    wanted = {
        encoder.weights: own["weight"].fillna(matched["weight"]),
        encoder.response: own["total"].mask(lost).fillna(matched["total"]),
    }
    changes = {}
    for (name, values), key in zip(wanted.items(), ("weight", "total")):
        if other[key].notna().any() and values.isna().any():
            raise DataError(
                f"Only one of the two data sets has usable values of {name!r}, and their "
                "situations differ, so the two averages would not be comparable. Add the column."
            )
        if not values.equals(own[key]):
            changes[name] = values
    if not changes:
        return scene
    return replace(scene, tables=scene.tables.filtered(partial(_with_values, encoder, changes)))


def _with_values(encoder: Encoder, changes: dict[str | None, pd.Series], table: Table) -> Table:
    columns = {}
    for name, values in changes.items():
        shares = np.diff(table.offsets) if name == encoder.response else 1
        columns[str(name)] = table.spread(picked(values, table.situations) / shares)
    return with_columns(table, columns)


def warn_of_rankings(scene: Scene) -> None:
    if "panel_id" in scene.columns and scene.tables.first(partial(_is_ranking, scene.encoder)):
        warn(
            "This data holds rankings, so the average runs over every stage of them. For first "
            "choices, pass data[data.chid == data.groupby('panel_id').chid.transform('first')]."
        )


def _is_ranking(encoder: Encoder, table: Table) -> bool:
    """Whether each of a person's situations is the one before, less its choice."""
    if encoder.grouped or encoder.needs.amounts:
        return False
    people = np.asarray(table.frame["panel_id"].iloc[table.offsets[:-1]])
    follows = people[1:] == people[:-1]
    if not follows.any() or (np.diff(table.offsets, 2)[follows] != -1).any():
        return False
    y = encoder.usable_response(table)
    return y is None or bool(
        (table.total(table.alt * (1 - y))[:-1] == table.total(table.alt)[1:])[follows].all()
    )
