"""One-sided differences serve only where they give the central ones' standard errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from internals import problem_of, theta_of

import mlogitpy as ml
from mlogitpy.estimation import objective as module
from mlogitpy.estimation.fitting import objective_at
from mlogitpy.estimation.objective import Objective

FORMULA = "mode ~ price + catch | income"
FISH = ml.mlogit_data(ml.datasets.load("Fishing"), "mode", varying=["price", "catch"])
MODELS = {
    "heteroscedastic": {"heterosc": True},
    "regret with a random catch": {"regret": ["price"], "rpar": {"catch": "n"}, "R": 64},
}


@pytest.fixture(scope="module")
def fit():
    return ml.mlogit(FORMULA, FISH, heterosc=True)


def informed(fit, monkeypatch, change=lambda objective, x: None, noise=0.0):
    """The information at the estimates, and the gradients that it took for each coordinate."""
    objective = objective_at(problem_of(fit), theta_of(fit))
    x, calls, at = objective.coordinates.of(theta_of(fit)), [], Objective.at
    point, rng = objective.at(x), np.random.default_rng(0)
    change(objective, x)

    def counted(self, x, hessian=False):
        calls.append(x)
        found = at(self, x, hessian)
        return replace(found, gradient=found.gradient + noise * rng.normal(size=len(x)))

    with monkeypatch.context() as patch:
        patch.setattr(Objective, "at", counted)
        return objective.informed(point).information, len(calls) // len(x)


def central(fit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(module, "_is_regular", lambda matrix: False)
        return informed(fit, patch)[0]


def errors(information):
    return np.sqrt(np.diag(np.linalg.inv(information)))


@pytest.mark.filterwarnings("ignore::mlogitpy.MlogitWarning")
@pytest.mark.parametrize("name", MODELS)
def test_one_gradient_for_each_parameter_gives_five_digits(name, monkeypatch):
    fit = ml.mlogit(FORMULA, FISH, **MODELS[name])
    information, gradients = informed(fit, monkeypatch)
    assert gradients == 1
    np.testing.assert_allclose(errors(information), errors(central(fit, monkeypatch)), rtol=1e-5)


def test_the_step_turns_inward_at_an_upper_bound(fit, monkeypatch):
    def bound(objective, x):
        objective.coordinates.upper[:] = x

    information, gradients = informed(fit, monkeypatch, bound)
    assert gradients == 1
    np.testing.assert_allclose(errors(information), errors(central(fit, monkeypatch)), rtol=1e-5)


def test_a_noisy_gradient_gets_the_longer_central_steps(fit, monkeypatch):
    information, gradients = informed(fit, monkeypatch, noise=1e-9)
    assert gradients == 3
    np.testing.assert_allclose(errors(information), errors(central(fit, monkeypatch)), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::mlogitpy.MlogitWarning")
def test_nearly_collinear_terms_go_straight_to_central_differences(monkeypatch):
    twin = FISH.assign(twin=FISH.catch + 1e-3 * np.random.default_rng(0).normal(size=len(FISH)))
    fit = ml.mlogit("mode ~ price + catch + twin", twin, heterosc=True)
    assert informed(fit, monkeypatch)[1] == 2


def test_the_last_update_of_expansion_factors_does_not_reach_the_errors(monkeypatch):
    rng = np.random.default_rng(0)
    homes = pd.DataFrame({"home": range(200), "area": np.arange(200) % 2})
    homes["size"] = rng.normal(size=200) * (0.3 + 0.5 * homes.area)
    people = pd.DataFrame({"need": rng.uniform(0, 2, 600), "home": 0})
    for k, need in enumerate(people.need):
        y = np.exp(need * homes["size"].to_numpy() / 0.5)
        p = y * (np.bincount(homes.area, y) ** -0.5)[homes.area]
        people.loc[k, "home"] = rng.choice(200, p=p / p.sum())
    sample = ml.sample_alternatives(ml.cross(people, homes, choice="home"), size=120, seed=0)

    def fitted():
        return ml.mlogit("home ~ size:need | 0", sample, nests="area", un_nest_el=True).bse

    quick = fitted()
    monkeypatch.setattr(module, "_is_regular", lambda matrix: False)
    np.testing.assert_allclose(quick, fitted(), rtol=1e-5)
