"""The log density of the expenditures, averaged over random tastes, and its derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.formula.design import Design
from mlogitpy.kernels.mdcev_density import determinant
from mlogitpy.models.mdcev.profiles import Goods
from mlogitpy.models.mixed.tastes import average

if TYPE_CHECKING:
    from mlogitpy.models.mdcev.model import MDCEV

_PART_CELLS = 1 << 17


class Prepared(NamedTuple):
    """What the likelihood works out once for a block."""

    designs: dict[str, Design]
    plan: Any
    n_consumed: np.ndarray
    row_weight: np.ndarray


class Slopes(NamedTuple):
    """Each unit's log-likelihood, and its derivatives before they meet the designs.

    Attributes
    ----------
    by_row
        By each row's baseline, linear term, ln γ and α.
    by_situation
        By the scale, if it is a parameter, and by the parameters of the nests.
    by_taste
        The scores of the random coefficients' parameters (units x theta), or None.
    """

    loglikes: np.ndarray
    by_row: dict[str, np.ndarray]
    by_situation: np.ndarray
    by_taste: np.ndarray | None


def prepare(model: MDCEV, block: Block, plan: Any) -> Prepared:
    n_consumed = block.total(1.0 * (block.response > 0))
    row_weight = np.repeat(block.unit_weight, np.diff(block.offsets[block.unit_offsets]))
    return Prepared(model.predictors.designs(block), plan, n_consumed, row_weight)


def parts(model: MDCEV, block: Block) -> Iterator[tuple[Block, Prepared]]:
    """Runs of units whose arrays of rows x draws stay in cache, and take little time."""
    errors, plan = model.disturbances, block.cache.plan
    per_row = errors.cells_per_row + errors.work(plan) * block.n_situations / len(block.alt)
    rows = max(int(_PART_CELLS / (per_row * model.tastes.draws.count)), 1)
    if rows >= len(block.alt):
        yield block, block.cache
        return
    for part in block.split(rows):
        yield part, prepare(model, part, errors.narrow(plan, block, part))


def _over_draws(slope: np.ndarray, factor: Any) -> np.ndarray:
    """Each row's sum over the draws of slope x factor."""
    if slope.shape[1] == 1:
        return (slope * factor)[:, 0]
    if np.ndim(factor) and factor.shape[1] > 1:
        return np.einsum("jr,jr->j", slope, factor)
    return (slope.sum(axis=1, keepdims=True) * factor)[:, 0]


def _random_columns(model: MDCEV, block: Block) -> np.ndarray:
    return block.utility.dense().take(model.tastes.at, axis=1)


def with_tastes(
    model: MDCEV, theta: np.ndarray, block: Block, designs: dict[str, Design], beta: Any
) -> Goods:
    """The profile's arguments. With random coefficients `beta`, the baseline is rows x draws."""
    if beta is None:
        return model.predictors.goods(theta, block, designs)
    fixed = np.concatenate([model.tastes.fixed(theta), theta[model.n_beta :]])
    goods = model.predictors.goods(fixed, block, designs)
    random = _by_unit_product(block, _random_columns(model, block), beta)
    return goods._replace(baseline=goods.baseline + random)


def forward(
    model: MDCEV, theta: np.ndarray, block: Block, prepared: Prepared, beta: Any
) -> tuple[np.ndarray, Any]:
    """The log densities (situations x draws), and what the pass back needs."""
    scale, goods = model.scale(theta), with_tastes(model, theta, block, prepared.designs, beta)
    value, log_entry, by = model.profile._marginals(block.response[:, None], goods)
    log_determinant, by_entry = determinant(block.offsets, block.response > 0, log_entry)
    density = model.disturbances.density(theta, block, prepared.plan, scale * value)
    logs = density.logs + log_determinant + np.log(scale) * (prepared.n_consumed[:, None] - 1)
    return logs, (goods, value, by, by_entry, density)


def slopes(model: MDCEV, theta: np.ndarray, block: Block, prepared: Prepared) -> Slopes:
    """One pass forward, from the parameters to the density, and one pass back."""
    tastes, scale = model.tastes, model.scale(theta)
    draws: Any = tastes.draws_for(block) if tastes else None
    beta: Any = tastes.coefficients(theta, block, draws) if tastes else None
    logs, (goods, value, by, by_entry, density) = forward(model, theta, block, prepared, beta)

    by_value, by_taste = scale * density.by_row, None
    loglikes, weights = logs[:, 0], np.ones_like(logs)
    if tastes:
        loglikes, weights = average(block.unit_total(logs))
        weights = np.repeat(weights, np.diff(block.unit_offsets), axis=0)
        row_weights = block.spread(weights)
        by_value *= row_weights
        by_baseline = by_value
        if not model.profile.differences_only:  # Then the Jacobian moves with the tastes too.
            by_entry = by_entry * row_weights
            by_baseline = by_value * by["baseline"][0] + by_entry * by["baseline"][1]
        gradient = _by_unit_sums(block, _random_columns(model, block), by_baseline)
        by_taste = tastes.scores(theta, block, draws, beta, gradient)

    by_row = {
        field: _over_draws(by_value, by[field][0]) + _over_draws(by_entry, by[field][1])
        for field in prepared.designs
    }
    if "gamma" in by_row:
        by_row["gamma"] *= goods.gamma[:, 0]
    by_situation = model.disturbances.scores(theta, block, prepared.plan, density, weights)
    if model.scale_at is not None:
        by_log_scale = block.total(_over_draws(by_value, value)) + prepared.n_consumed - 1
        by_situation = np.column_stack([by_log_scale / scale, by_situation])
    return Slopes(loglikes, by_row, by_situation, by_taste)


def scores(
    model: MDCEV, theta: np.ndarray, block: Block, prepared: Prepared
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's log-likelihood and score."""
    found = slopes(model, theta, block, prepared)
    values = np.zeros((block.n_situations, len(theta)))
    for field, span in model.predictors.spans.items():
        values[:, span] = prepared.designs[field].situation_sums(found.by_row[field])
    values[:, model.situation_span] = found.by_situation
    values *= model.predictors.factors(theta)
    if found.by_taste is not None:
        values[:, model.tastes.at] = 0.0
        values = block.unit_total(values) + found.by_taste
    return found.loglikes, values


def totals(
    model: MDCEV, theta: np.ndarray, block: Block, prepared: Prepared
) -> tuple[float, np.ndarray]:
    """The weighted sums of `scores`, without writing out the scores."""
    found, gradient = slopes(model, theta, block, prepared), np.zeros(len(theta))
    for field, span in model.predictors.spans.items():
        weighted = found.by_row[field] * prepared.row_weight
        gradient[span] = prepared.designs[field].transpose_times(weighted)
    gradient[model.situation_span] = prepared.row_weight[block.offsets[:-1]] @ found.by_situation
    gradient *= model.predictors.factors(theta)
    if found.by_taste is not None:
        gradient[model.tastes.at] = 0.0
        gradient += block.unit_weight @ found.by_taste
    return float(block.unit_weight @ found.loglikes), gradient


def _stacks(block: Block) -> Iterator[tuple[slice, slice, int]]:
    """Runs of units with equally many rows, which multiply as one stack of matrices."""
    starts = block.offsets[block.unit_offsets]
    sizes = np.diff(starts)
    cuts = np.append(np.flatnonzero(np.diff(sizes, prepend=0)), len(sizes)).tolist()
    for a, b in zip(cuts, cuts[1:]):
        yield slice(a, b), slice(starts[a], starts[b]), b - a


def _by_unit_product(block: Block, columns: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Each row of `columns` times its unit's coefficients: rows x draws."""
    product = np.empty((len(columns), beta.shape[2]))
    for units, rows, n in _stacks(block):
        out = product[rows].reshape(n, -1, beta.shape[2])
        np.matmul(columns[rows].reshape(n, -1, beta.shape[1]), beta[units], out=out)
    return product


def _by_unit_sums(block: Block, columns: np.ndarray, by_row: np.ndarray) -> np.ndarray:
    """The reverse of `_by_unit_product`: units x coefficients x draws."""
    sums = np.empty((block.n_units, columns.shape[1], by_row.shape[1]))
    for units, rows, n in _stacks(block):
        x = columns[rows].reshape(n, -1, columns.shape[1]).transpose(0, 2, 1)
        np.matmul(x, by_row[rows].reshape(n, -1, by_row.shape[1]), out=sums[units])
    return sums
