"""Mean demand under an MDCEV fit, and its change between two scenarios."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, listing, warn
from mlogitpy.formula.encoder import Encoder
from mlogitpy.models.base import Model
from mlogitpy.models.mdcev.forecasting import budget_of
from mlogitpy.results.estimates import Estimates
from mlogitpy.results.scene import Scene, encode, group_codes
from mlogitpy.results.uncertainty import Uncertainty
from mlogitpy.threads import parallel_map


def _sums(
    encoder: Encoder, model: Model, thetas: np.ndarray, groups: pd.Index | None, table: Table
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted totals (parameter vectors x groups x goods), and each group's weight."""
    block, codes = encode(encoder, False, table), group_codes(table, groups)
    size, n = len(table.alternatives), 1 if groups is None else len(groups)
    cells, weight = block.spread(codes) * size + block.alt, block.spread(block.weight)
    rows = parallel_map(
        lambda t: np.bincount(cells, model.predict(t, block) * weight, n * size), thetas
    )
    return np.reshape(rows, (len(thetas), n, size)), np.bincount(codes, block.weight, n)


def _means(scene: Scene, groups: pd.Index | None, model: Model, thetas: np.ndarray) -> np.ndarray:
    sums, weights = scene.tables.total(partial(_sums, scene.encoder, model, thetas, groups))
    with np.errstate(invalid="ignore"):
        return (sums / weights[:, None]).reshape(len(thetas), -1)


def demand(
    theta: np.ndarray,
    scene: Scene,
    base: Scene | None,
    measure: str,
    by: str | None,
    uncertainty: Uncertainty,
) -> Estimates:
    groups = scene.groups(by)
    labels = scene.alternatives if groups is None else (groups, scene.alternatives)
    after = partial(_means, scene, groups, scene.model.rough())
    if base is None:
        values = _means(scene, groups, scene.model, theta[None])
        return Estimates(values, labels, f"Mean {measure}", after, uncertainty)
    if groups is not None and len(odd := groups.symmetric_difference(base.groups(by), sort=False)):
        raise DataError(f"by={by!r}: only one of the two data sets has the group {listing(odd)}.")
    before = partial(_means, base, groups, base.model.rough())
    old, new = (_means(each, groups, each.model, theta[None])[0] for each in (base, scene))
    title = f"Change in mean {measure}"
    change = Estimates(new - old, labels, title, lambda t: after(t) - before(t), uncertainty)
    change.before, change.after = change._shaped(old, "before"), change._shaped(new, "after")
    return change


def _size(encoder: Encoder, table: Table) -> np.ndarray:
    budgets = budget_of(encode(encoder, False, table))
    return np.array([table.n_situations, len(table.alt), budgets.sum()])


def warn_of_lost_budget(scene: Scene, base: Scene) -> None:
    """Dropping a good's rows drops what was spent on it from the observed totals."""
    new, old = (each.tables.total(partial(_size, each.encoder)) for each in (scene, base))
    if new[0] == old[0] and new[1] != old[1] and not np.isclose(new[2], old[2], rtol=1e-9, atol=0):
        warn(
            f"The scenario has other goods than the base, and its budgets, the totals of its own "
            f"rows, differ by {new[2] / old[2] - 1:+.1%}. To keep them, put the base's totals in a "
            "column of both and name it in budget=..."
        )
