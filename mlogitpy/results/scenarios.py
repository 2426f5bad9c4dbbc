"""Totals over situations: market shares, diversion and surplus."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, SpecificationError, listing, warn
from mlogitpy.estimation.problem import count_situations
from mlogitpy.formula.block import Block
from mlogitpy.formula.encoder import Encoder
from mlogitpy.models.base import Model
from mlogitpy.results.estimates import Estimates, Labels
from mlogitpy.results.pairing import paired
from mlogitpy.results.scene import Scene, encode, group_codes, mass
from mlogitpy.results.uncertainty import Uncertainty
from mlogitpy.threads import parallel_map


def total_demand(
    encoder: Encoder,
    model: Model,
    thetas: np.ndarray,
    groups: pd.Index | None,
    block: Block,
    table: Table,
) -> np.ndarray:
    """Total predicted demand: parameter vectors x groups x alternatives."""
    size, n = len(table.alternatives), 1 if groups is None else len(groups)
    cells = block.spread(group_codes(table, groups)) * size + block.alt
    weight = block.spread(mass(encoder, block))
    rows = parallel_map(
        lambda theta: np.bincount(cells, model.predict(theta, block) * weight, n * size), thetas
    )
    return np.reshape(rows, (len(thetas), n, size))


def summed(scene: Scene, function: Callable[[Block, Table], Any]) -> Any:
    encoder = scene.encoder
    return scene.tables.total(lambda table: function(encode(encoder, False, table), table))


def market_shares(
    scene: Scene, thetas: np.ndarray, groups: pd.Index | None = None, rough: bool = False
) -> np.ndarray:
    model = scene.model.rough() if rough else scene.model
    demand = summed(scene, partial(total_demand, scene.encoder, model, thetas, groups))
    with np.errstate(invalid="ignore"):
        return demand / demand.sum(axis=2, keepdims=True)


def by_group(groups: pd.Index | None, alternatives: pd.Index) -> Labels:
    return alternatives if groups is None else (groups, alternatives)


def shared_groups(scene: Scene, base: Scene, by: str | None) -> pd.Index | None:
    groups, others = scene.groups(by), base.groups(by)
    if (
        groups is not None
        and others is not None
        and len(odd := groups.symmetric_difference(others, sort=False))
    ):
        raise DataError(f"by={by!r}: only one of the two data sets has the group {listing(odd)}.")
    return groups


def shares(
    theta: np.ndarray, scene: Scene, base: Scene | None, by: str | None, uncertainty: Uncertainty
) -> Estimates:
    noun = "budget shares" if scene.encoder.needs.amounts else "shares"
    if base is None:
        _warn_of_lost_counts(scene)
        groups = scene.groups(by)
        return Estimates(
            market_shares(scene, theta[None], groups),
            by_group(groups, scene.alternatives),
            f"Predicted {noun}",
            lambda thetas: market_shares(scene, thetas, groups, True).reshape(len(thetas), -1),
            uncertainty,
        )
    scene, base = paired(scene, base)
    groups = shared_groups(scene, base, by)
    alternatives = base.alternatives.append(scene.alternatives).unique()

    def both(thetas: np.ndarray, rough: bool) -> np.ndarray:
        values = np.zeros((2, len(thetas), 1 if groups is None else len(groups), len(alternatives)))
        for side, each in zip(values, (base, scene)):
            side[:, :, alternatives.get_indexer(each.alternatives)] = market_shares(
                each, thetas, groups, rough
            )
        return values.reshape(2, len(thetas), -1)

    before, after = both(theta[None], False)
    change = Estimates(
        after - before,
        by_group(groups, alternatives),
        f"Change in predicted {noun}",
        lambda thetas: np.diff(both(thetas, True), axis=0)[0],
        uncertainty,
    )
    return change._between(before[0], after[0])


def _warn_of_lost_counts(scene: Scene) -> None:
    if scene.encoder.grouped and scene.encoder.response in scene.columns:
        size = len(scene.alternatives)
        rows = scene.tables.total(lambda table: np.bincount(table.alt, minlength=size))
        if not rows.all():
            warn(
                f"This data lacks {listing(scene.alternatives[rows == 0])}, and each situation "
                "counts only by the choices left in it. To keep the whole counts, pass base=..."
            )


def diversion(
    theta: np.ndarray, scene: Scene, alt: Any, by: str | None, uncertainty: Uncertainty
) -> Estimates:
    if not pd.api.types.is_scalar(alt):
        raise SpecificationError("diversion takes one alternative. For several, use fit.shares.")
    at, groups, encoder = (
        int(scene.model.schema.positions([alt], "diversion")[0]),
        scene.groups(by),
        scene.encoder,
    )
    essential = encoder.needs.essential
    if essential is not None and at == scene.model.schema.positions([essential], "outside")[0]:
        raise SpecificationError(f"The outside good {alt!r} cannot be removed. Name another good.")

    def ratios(model: Model, thetas: np.ndarray) -> np.ndarray:
        change = summed(scene, partial(_on_removal, encoder, model, thetas, groups, at))
        if not change[:, :, at].any():
            raise DataError(f"{alt!r} has no demand to divert: it never competes in this data.")
        with np.errstate(invalid="ignore"):
            return (np.delete(change, at, axis=2) / -change[:, :, [at]]).reshape(len(thetas), -1)

    return Estimates(
        ratios(scene.model, theta[None]),
        by_group(groups, scene.alternatives.delete(at)),
        f"Where the demand for {scene.alternatives[at]} goes if it is removed",
        partial(ratios, scene.model.rough()),
        uncertainty,
    )


def _on_removal(
    encoder: Encoder,
    model: Model,
    thetas: np.ndarray,
    groups: pd.Index | None,
    at: int,
    block: Block,
    table: Table,
) -> np.ndarray:
    kept = (table.alt != at) | table.spread(np.diff(table.offsets) == 1)
    smaller, y = table.keeping(kept), None
    if block.y is not None:  # Each situation keeps its count or its budget.
        y = block.y[kept]
        y[smaller.offsets[:-1]] += block.total(block.y * ~kept)
    demand = partial(total_demand, encoder, model, thetas, groups)
    return demand(encoder.block(smaller, y), smaller) - demand(block, table)


def surplus(
    theta: np.ndarray,
    scene: Scene,
    base: Scene,
    price: str,
    by: str | None,
    uncertainty: Uncertainty,
) -> Estimates:
    counts = [count_situations(each.tables) for each in (base, scene)]
    if counts[0] != counts[1]:
        raise DataError(
            f"Surplus compares the same situations before and after, but there are {counts[0]:,} "
            f"before and {counts[1]:,} after. Pass the matching situations as base=..."
        )
    scene, base = paired(scene, base)
    groups = shared_groups(scene, base, by)

    def change(rough: bool, thetas: np.ndarray) -> np.ndarray:
        means = []
        for each in (base, scene):
            model = each.model.rough() if rough else each.model
            sums, totals = summed(each, partial(_money, each.encoder, model, thetas, groups, price))
            means.append(sums / totals)
        return means[1] - means[0]

    labels = pd.Index(["surplus"]) if groups is None else groups
    title = f"Mean change in consumer surplus per choice, in units of {price}"
    return Estimates(change(False, theta[None]), labels, title, partial(change, True), uncertainty)


def sharing_price(price: str, encoder: Encoder) -> list[str]:
    """The other terms that hold the variable of the generic term `price`."""
    columns = encoder.coders["utility"].columns
    own = [c.variables for c in columns if c.name == price and c.alts is None]
    if not own or len(own[0]) != 1:
        return []
    return [c.name for c in columns if c.name != price and own[0][0] in c.variables]


def check_price(price: str, encoder: Encoder) -> None:
    if any(c.name == price and c.alts is not None for c in encoder.coders["utility"].columns):
        raise SpecificationError(
            f"{price} belongs to some alternatives only, so money has no single marginal utility. "
            "Name a price with a generic coefficient."
        )
    if others := sharing_price(price, encoder):
        raise SpecificationError(
            f"Surplus needs a constant marginal utility of money, but {price} also enters "
            f"through {listing(others)}. Compare fit.logsum() in the two scenarios instead."
        )


def _money(
    encoder: Encoder,
    model: Model,
    thetas: np.ndarray,
    groups: pd.Index | None,
    price: str,
    block: Block,
    table: Table,
) -> tuple[np.ndarray, np.ndarray]:
    codes, n = group_codes(table, groups), 1 if groups is None else len(groups)
    weight = mass(encoder, block)
    sums = parallel_map(
        lambda theta: np.bincount(codes, model.money_logsum(theta, block, price) * weight, n),
        thetas,
    )
    return np.array(sums), np.bincount(codes, weight, n)
