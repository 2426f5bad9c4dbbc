"""Optimal expenditures, given the errors."""

from __future__ import annotations

import numpy as np

from mlogitpy.compiled import mdcev_demand
from mlogitpy.errors import SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.model.kernels.mdcev.profiles import Goods, NonMonotonic, PowerProfile, Profile

_HALVINGS = 56


def expenditures(
    profile: Profile, goods: Goods, errors: np.ndarray, block: Block, budget: np.ndarray
) -> np.ndarray:
    """What each row's good gets of its situation's budget, for each column of `errors`."""
    if isinstance(profile, PowerProfile):
        height = goods.baseline + profile.height(goods) + errors
        shift, power = profile.shift(goods).ravel(), 1 / (1 - goods.alpha.ravel())
        if (power == power[0]).all():
            return np.asarray(
                mdcev_demand.closed_form(block.offsets, budget, height, shift, power[0])
            )
        return np.asarray(mdcev_demand.monotonic(block.offsets, budget, height, shift, power))
    if isinstance(profile, NonMonotonic):
        height = goods.baseline + profile.curve.height(goods) + np.zeros_like(errors)
        shift, power = profile.curve.shift(goods).ravel(), 1 / (1 - goods.alpha.ravel())
        linear = goods.linear + errors
        return np.asarray(
            mdcev_demand.non_monotonic(block.offsets, budget, height, shift, power, linear)
        )
    with np.errstate(all="ignore"):  # Demand is evaluated for unwanted goods too, and discarded.
        return _bisect(profile, goods, errors, block, budget)


def _bisect(
    profile: Profile, goods: Goods, errors: np.ndarray, block: Block, budget: np.ndarray
) -> np.ndarray:
    """Bisection on the multiplier, for any profile (Bierlaire and Wang 2024, section 3)."""

    def highest(by_situation: np.ndarray) -> np.ndarray:
        values = profile.value(block.repeat(by_situation), goods) + errors
        return np.maximum.reduceat(values, block.offsets[:-1], axis=0)

    def demands(multiplier: np.ndarray) -> np.ndarray:
        level = block.repeat(multiplier) - errors
        return np.where(level < at_zero, np.maximum(profile.demand(level, goods), 0.0), 0.0)

    funds = budget[:, None]
    at_zero = profile.value(np.zeros((len(errors), 1)), goods)
    # At `low` one good takes the whole budget; at `high` none takes more than an equal part.
    low, high = highest(funds), highest(funds / block.sizes[:, None])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        over = block.total(demands(middle)) > funds
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    spent = demands(low)
    return np.asarray(spent * block.repeat(funds / block.total(spent)))


def check_profile(profile: Profile, spent: np.ndarray, goods: Goods) -> None:
    """Refuse a profile whose three methods disagree at these positive expenditures."""
    with np.errstate(all="ignore"):
        value, entry = profile.value(spent, goods), profile.jacobian(spent, goods)
        step = 1e-4 * spent
        fall = profile.value(spent - step, goods) - profile.value(spent + step, goods)
        unconsumed = profile.value(np.zeros_like(spent), goods)
        rounding = 1e-13 * (1 + np.abs(value))
        checks = {
            "value is not finite, at zero or at an observed expenditure": np.isfinite(value)
            & (np.isfinite(unconsumed) | (goods.outside & (unconsumed > 0))),
            "jacobian is not positive, so marginal utility does not fall": entry > 0,
            "jacobian is not minus the derivative of value by the expenditure": (
                np.abs(fall - 2 * step * entry) <= 1e-3 * np.abs(fall) + rounding
            ),
            "demand is not the inverse of value": (
                np.abs(profile.demand(value, goods) - spent) <= 1e-6 * spent + rounding / entry
            ),
            "value is not the baseline plus other terms, which needs differences_only = False": (
                np.isclose(
                    profile.value(spent, goods._replace(baseline=goods.baseline + 1)), value + 1
                )
                | (not profile.differences_only)
            ),
        }
    for fault, passed in checks.items():
        if not np.all(passed):
            raise SpecificationError(f"In the profile {profile.name}, {fault}.")
