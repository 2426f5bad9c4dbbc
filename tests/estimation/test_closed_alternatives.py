"""A prohibitive value closes an alternative just as leaving its row out does."""

import families
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlogitpy as ml
from mlogitpy.data.sources import CachedBlocks


def _closing(name, value, share=0.3):
    """The data with some unchosen rows marked by `value`, and the data without them."""
    data = families.data(name)
    spending = families.FAMILIES[name].entry == "mdcev"
    column, unchosen = ("time", data.spend == 0) if spending else ("price", ~data.choice)
    closed = unchosen & (np.random.default_rng(3).random(len(data)) < share)
    return data.assign(**{column: data[column].mask(closed, value)}), data[~closed]


@pytest.mark.parametrize("name", families.FAMILIES)
def test_every_model_gives_the_fit_without_those_rows(name):
    marked, without = _closing(name, 1e11, share=0.1)
    got, want = families.fit(name, marked), families.fit(name, without)
    assert got.converged and got.llf == pytest.approx(want.llf, abs=1e-8)
    assert_allclose(got.params, want.params, rtol=1e-6)
    assert_allclose(got.bse, want.bse, rtol=1e-6)


@pytest.mark.parametrize("formula", ["choice ~ time | 1 | price", "choice ~ I(-price) + time"])
def test_specific_coefficients_and_negative_values(formula):
    marked, without = _closing("logit", 888_888_888, share=0.6)
    assert_allclose(ml.mlogit(formula, marked).bse, ml.mlogit(formula, without).bse, rtol=1e-6)


def test_one_value_in_two_columns_is_no_collinearity():
    marked, without = _closing("logit", 1e9)
    marked["time"] = marked.time.mask(marked.price == 1e9, 1e9)
    assert_allclose(families.fit("logit", marked).bse, families.fit("logit", without).bse)


def test_what_follows_the_fit_agrees_too():
    def figures(data):
        fit = families.fit("logit", data)
        given = dict(start=fit.params, maxiter=0)
        return [
            *fit.with_cov(cluster="panel_id").bse,
            *fit.update(**given).bse,
            *fit.update(data=data.drop(columns="choice"), **given).bse,
            ml.scoretest(fit, nests=families.NESTS).statistic,
            ml.scoretest(fit, rpar={"time": "n"}).statistic,
            ml.lrtest(fit.with_data(data), fit.update(". ~ . | 1", data=data)).statistic,
        ]

    assert_allclose(*map(figures, _closing("logit", 1e10)), rtol=1e-6)


def test_rows_that_keep_some_probability_stay_in_and_are_named():
    marked, _ = _closing("logit", 9_999)
    wide = dict(rpar={"price": "n"}, R=32, const_par={"price": -1, "sd.price": 1})
    with pytest.warns(ml.MlogitWarning, match="price is far outside.*avail"):
        fit = families.fit("logit", marked, **wide)
    assert fit.llf == pytest.approx(fit.loglike(marked))


def test_a_heavy_tail_raises_no_doubt():
    data = families.trips()
    data["price"] = np.random.default_rng(0).lognormal(0, 3, len(data))
    truth = ml.mlogit("choice ~ price | 0", data, start={"price": -0.5}, maxiter=0)
    drawn = truth.simulate(seed=2)
    fit = ml.mlogit(truth.formula, drawn)
    assert not fit.diagnostics and fit.llf == pytest.approx(fit.loglike(drawn), abs=1e-8)


def test_looking_for_them_takes_no_pass_of_its_own(monkeypatch):
    passes, total = [], CachedBlocks.total
    monkeypatch.setattr(CachedBlocks, "total", lambda *given: passes.append(1) or total(*given))
    fish = ml.mlogit_data(ml.datasets.load("Fishing"), "mode", varying=["price", "catch"])
    fit = ml.mlogit("mode ~ price + catch", fish)
    # One for the moments, one at the start, and one after each step.
    assert len(passes) == 2 + fit.iterations


def test_counts_are_not_judged_by_one_chosen_row_at_the_edge():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(0, 5, 1999), 0.04)
    counts = np.append(rng.poisson(3 * np.exp(-x[:-1])), 1)
    data = pd.DataFrame({"chid": 0, "alt": np.arange(2000), "x": x, "n": counts})
    fit = ml.mlogit("n ~ x | 0", data, grouped=True)
    assert not fit.diagnostics and fit.params["x"] == pytest.approx(-1, abs=0.1)
    closed = data.assign(x=data.x.mask((data.n == 0) & (data.alt % 2 == 0), 1e9))
    left_out = ml.mlogit("n ~ x | 0", closed[closed.x < 1e9], grouped=True)
    assert_allclose(ml.mlogit("n ~ x | 0", closed, grouped=True).bse, left_out.bse, rtol=1e-9)
