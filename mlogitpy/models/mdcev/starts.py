"""Starting values that follow the data's units, and the ridge between the scale and α."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlogitpy.data.labels import as_text
from mlogitpy.formula.block import Block
from mlogitpy.models.mdcev.demand import check_profile
from mlogitpy.models.mdcev.profiles import Goods, NonMonotonic, PowerProfile, Translated
from mlogitpy.models.protocol import Context

if TYPE_CHECKING:
    from mlogitpy.models.mdcev.model import MDCEV

RIDGE = (
    "The scale is not identified: with every alpha free and no price variation of its own, the "
    "data determines only scale x beta, scale x (1 - alpha) and gamma. The log-likelihood and "
    "the forecasts are valid. Fix the scale at a number, or hold one alpha with const_par."
)
_RIDGE_START = 10.0  # A large scale leaves 1 - alpha room to grow.


def by_good(model: MDCEV, block: Block, values: np.ndarray | float) -> np.ndarray:
    """Each good's sum of `values` over the rows in which it is consumed."""
    values = np.where(block.response > 0, values, 0.0)
    return np.bincount(block.alt, values, minlength=len(model.schema.alternatives))


def _goods(model: MDCEV, theta: np.ndarray, block: Block) -> Goods:
    return model.predictors.goods(theta, block, block.cache.designs)


def start(model: MDCEV, context: Context) -> np.ndarray:
    """γ at the mean quantity, and constants that make the goods about as popular as they are."""
    theta = np.array([context.given.get(p.name, p.start) for p in model.parameters])
    predictors, profile = model.predictors, model.profile

    def quantities(block: Block) -> np.ndarray:
        quantity = block.response / block.columns.get("price", 1.0)
        return np.array([by_good(model, block, 1.0), by_good(model, block, quantity)])

    count, total = context.total(quantities)
    count, has_gamma = np.maximum(count, 0.5), predictors.gamma_at >= 0
    theta[predictors.gamma_at[has_gamma]] = np.where(total > 0, total / count, 1.0)[has_gamma]
    if on_ridge(model, context):
        theta[model.scale_at] = _RIDGE_START
    if isinstance(profile, PowerProfile) and profile.has_alpha:
        theta[predictors.alpha_at] = 1 - 0.5 / max(model.scale(theta), 1.0)
    theta = np.array([context.given.get(name, x) for name, x in zip(model.names, theta)])
    curve = profile.curve if isinstance(profile, NonMonotonic) else profile

    def values(block: Block) -> np.ndarray:
        spent, goods = block.response[:, None], _goods(model, theta, block)
        if not isinstance(curve, PowerProfile):
            used = block.response > 0
            check_profile(profile, spent[used], Goods(*(field[used] for field in goods)))
        return by_good(model, block, curve.value(spent, goods)[:, 0])

    level = context.total(values) / count
    if curve is not profile and model.scale_at is not None and "scale" not in context.fixed:
        theta[model.scale_at] = context.given.get(
            "scale", 2 * np.exp(-level[model.schema.reference])
        )
    if curve.differences_only:
        spread = 0.5 if curve is not profile else 1 / model.scale(theta)
        wanted = spread * np.log(count) - level
        for good, shift in zip(model.schema.alternatives, wanted - wanted[model.schema.reference]):
            if (name := f"(Intercept):{as_text(good)}") in model.names:
                theta[model.names.index(name)] += shift
    return theta


def on_ridge(model: MDCEV, context: Context) -> bool:
    """Whether the scale can rise while beta and 1 - α fall, with no change in the likelihood.

    It can when all of these are free, and beta can take up the rest of V: the price, any
    offset and, in the translated profile, each good's ln α.
    """
    predictors = model.predictors
    if not isinstance(model.profile, PowerProfile) or not model.profile.has_alpha:
        return False
    held = [model.names.index(name) for name in context.fixed]
    if model.scale_at is None or np.isin([model.scale_at, *predictors.alpha_at], held).any():
        return False
    free = np.setdiff1d(np.arange(model.n_beta), held)
    pinned = np.zeros(model.n_beta)
    for at in (at for at in held if at < model.n_beta):
        pinned[at] = context.given.get(model.names[at], 1.0)

    def moments(block: Block) -> np.ndarray:
        rest = block.utility.times(pinned) - np.log(block.columns.get("price", 1.0))
        if isinstance(model.profile, Translated):
            rest += np.log(2.0 + block.alt)
        columns = np.column_stack([block.utility.dense()[:, free], rest])
        columns -= block.spread(columns[block.offsets[:-1]])
        return columns.T @ columns

    gram = context.total(moments)
    size = np.sqrt(np.diag(gram))
    if size[-1] < 1e-9:
        return True
    gram /= np.outer(size, size) + 1e-300
    fitted = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=None)[0] @ gram[:-1, -1]
    return bool(fitted > 1 - 1e-10)


def along_ridge(model: MDCEV, theta: np.ndarray) -> np.ndarray:
    """Move along the ridge to where no α is near 0, so that the bound holds nothing back."""
    alpha_at, theta = model.predictors.alpha_at, theta.copy()
    factor = 2 * (1 - theta[alpha_at].min())
    if factor > 1.9:
        theta[: model.n_beta] /= factor
        theta[alpha_at] = 1 - (1 - theta[alpha_at]) / factor
        theta[model.scale_at] *= factor
    return theta
