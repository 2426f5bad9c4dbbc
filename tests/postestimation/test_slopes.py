"""The chain rule gives the derivatives of totals and logsums that differences give."""

import combinations
import numpy as np
import pytest
from combinations import Case
from numpy.testing import assert_allclose

from mlogitpy.model import protocols
from mlogitpy.postestimation import share_slopes

CASES = [
    case
    for case in combinations.PLAIN_CASES
    if not case.has_amounts
    and case.kernel not in ("dogit", "best_worst", "maxdiff")
    and case.utility in ("linear", "scaled_money")
    if case.mixing != "panel"
    and (case.classes == "one_class" or case.kernel in ("logit", "nested"))
]


def differences(function, theta):
    moves = 1e-5 * np.eye(len(theta))
    return np.array([function(theta + e) - function(theta - e) for e in moves]).T / 2e-5


def compare(slopes, expected, at_least, tolerance=1e-6):
    known = ~np.isnan(slopes).all(axis=0)
    assert known.sum() >= at_least
    assert_allclose(slopes[:, known], expected[:, known], rtol=tolerance, atol=tolerance)


def check_totals(case, at_least, draws=11, tolerance=1e-6):
    example = combinations.example(case, draws)
    model, theta, block = example.model, example.theta, example.block
    worth, cells = np.cos(np.arange(len(block.alt))), block.alt + 4 * (block.situation % 2)
    expected = differences(lambda t: np.bincount(cells, worth * model.predict(t, block), 8), theta)
    slopes = share_slopes.total_slopes(model, theta, block, worth, cells, 8)
    # A probit's predictions are rescaled to sum to 1, and use other draws than its likelihood.
    compare(slopes, expected, at_least, 0.05 if case.kernel == "probit" else tolerance)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_totals(case):
    check_totals(case, 7)


@pytest.mark.parametrize("mixing", ["panel", "no_panel"])
def test_totals_in_a_mixed_logits_fixed_coefficients(mixing, monkeypatch):
    monkeypatch.setattr(share_slopes, "_way", lambda model: share_slopes._mixed_logit_slopes)
    check_totals(Case("logit", mixing=mixing), 3)


@pytest.mark.parametrize("kernel", ["logit", "nested"])
def test_totals_in_a_panel_differ_only_by_their_draws(kernel, monkeypatch):
    """The slopes give each situation draws of its own, and the predictions each person."""
    monkeypatch.setattr(protocols, "_FEWER_DRAWS", 4096)
    check_totals(Case(kernel, mixing="panel"), 12, draws=4096, tolerance=5e-3)


@pytest.mark.parametrize("price", ["price", "x"])
@pytest.mark.parametrize("mixing", combinations.MIXINGS)
@pytest.mark.parametrize("kernel", ["logit", "nested", "covariate_allocations", "cycle"])
def test_logsums_in_money(kernel, mixing, price):
    example = combinations.example(Case(kernel, mixing=mixing))
    model, theta, block = example.model, example.theta, example.block
    expected = differences(lambda t: model.money_logsum(t, block, price), theta)
    compare(share_slopes.money_logsum_slopes(model, theta, block, price), expected, 3)
