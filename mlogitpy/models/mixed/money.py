"""Means of ratios and products of random coefficients: willingness to pay and its inverse."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mlogitpy.errors import SpecificationError
from mlogitpy.models.mixed.population import Population
from mlogitpy.models.mixed.tastes import Tastes


def _no_mean(tastes: Tastes, k: int) -> SpecificationError:
    name, lognormal = tastes.names[k], "ln" if tastes.names[k] == "scale" else "-ln"
    return SpecificationError(
        f"{name} is {tastes.families[k].title} and comes close to zero for some people, so "
        f'amounts in money have no mean. Hold it fixed or make it "{lognormal}". To divide by '
        f"its mean all the same, use fit.rpar(name, norm={name!r})."
    )


def require_one_sign(tastes: Tastes, theta: np.ndarray, k: int, values: np.ndarray) -> None:
    """Refuse to divide by random coefficient k, drawn as `values`, if that leaves no mean."""
    # With covariates in the mean, only the draws can tell whether someone's range holds zero.
    marginal = Population(tastes, theta).marginals[k]
    if np.isnan(marginal.mean_inverse()) or values.min() * values.max() < 0:
        raise _no_mean(tastes, k)


def mean_coefficients(
    tastes: Tastes,
    theta: np.ndarray,
    scale: int | None = None,
    covariates: Mapping[str, float] | None = None,
) -> np.ndarray:
    """The mean utility coefficients; with `scale`, of a model in willingness-to-pay space."""
    means, population = theta[: tastes.n_coefficients].copy(), Population(tastes, theta, covariates)
    means[tastes.at] = [marginal.mean() for marginal in population.marginals]
    if scale is None:
        return means
    products = means * means[scale]
    if scale in tastes.at:
        products[tastes.at] += population.covariance()[tastes.at.tolist().index(scale)]
    products[scale] = -means[scale]
    return products


def mean_wtp(
    tastes: Tastes, theta: np.ndarray, names: Sequence[str], price: int, in_money: bool
) -> dict[str, float]:
    """E[-beta / beta_price] for each other coefficient, and for each shift of a mean.

    With `in_money` the coefficients are willingness to pay already.
    """
    shifts = [term for term in tastes.terms if term.covariate is not None]
    for term in shifts:
        on_price = tastes.at[term.taste] == price
        if (on_price and not in_money) or (not on_price and tastes.families[term.taste].link):
            raise SpecificationError(
                f"Willingness to pay is not linear in the covariates that shift "
                f"{tastes.names[term.taste]}, so no one table holds it. Use "
                f"fit.rpar(name, norm=..., at={{covariate: value}}), or fit.surplus."
            )
    means, divisor = mean_coefficients(tastes, theta), -1.0 if in_money else 1 / theta[price]
    if price in tastes.at and not in_money:
        k, population = tastes.at.tolist().index(price), Population(tastes, theta)
        marginals, factor = population.marginals, population.factor
        if np.isnan(divisor := marginals[k].mean_inverse()):
            raise _no_mean(tastes, k)
        # Dividing by a lognormal lowers each correlated index by its covariance with the price's.
        means[tastes.at] = [m.shifted(-c).mean() for m, c in zip(marginals, factor @ factor[k])]
    values = {names[k]: means[k] for k in range(len(means)) if k != price}
    values |= {names[t.at]: theta[t.at] for t in shifts if tastes.at[t.taste] != price}
    return {name: float(-value * divisor) for name, value in values.items()}
