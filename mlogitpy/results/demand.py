"""Mean demand under an MDCEV fit, and its change between two scenarios."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from mlogitpy.data.table import Table
from mlogitpy.errors import warn
from mlogitpy.formula.block import Block
from mlogitpy.formula.encoder import Encoder
from mlogitpy.models.base import Model
from mlogitpy.models.mdcev.forecasting import budget_of
from mlogitpy.results.estimates import Estimates
from mlogitpy.results.scenarios import by_group, shared_groups, summed, total_demand
from mlogitpy.results.scene import Scene, encode, group_codes
from mlogitpy.results.uncertainty import Uncertainty


def _means(scene: Scene, groups: pd.Index | None, model: Model, thetas: np.ndarray) -> np.ndarray:
    totals = partial(total_demand, scene.encoder, model, thetas, groups)
    n = 1 if groups is None else len(groups)

    def with_weights(block: Block, table: Table) -> tuple[np.ndarray, np.ndarray]:
        return totals(block, table), np.bincount(group_codes(table, groups), block.weight, n)

    sums, weights = summed(scene, with_weights)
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
    groups = scene.groups(by) if base is None else shared_groups(scene, base, by)
    labels = by_group(groups, scene.alternatives)
    after = partial(_means, scene, groups, scene.model.rough())
    if base is None:
        values = _means(scene, groups, scene.model, theta[None])
        return Estimates(values, labels, f"Mean {measure}", after, uncertainty)
    before = partial(_means, base, groups, base.model.rough())
    old, new = (_means(each, groups, each.model, theta[None])[0] for each in (base, scene))
    title = f"Change in mean {measure}"
    change = Estimates(new - old, labels, title, lambda t: after(t) - before(t), uncertainty)
    return change._between(old, new)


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
