"""A kernel that has only `predict` gets everything else for nothing.

This is the example of docs/architecture.md. The whole model is in tests/support/dogit.py.
"""

from functools import cache

import families
import numpy as np
import pandas as pd
import pytest
from dogit import Dogit
from numpy.testing import assert_allclose

import mlogitpy as ml
from mlogitpy.model import build

FORMULA = "choice ~ price + time | 0"
TRUTH = {"price": -2.0, "time": -1.5, "captivity": 0.1}
CLASSES = {f"class1:{name}": value for name, value in TRUTH.items()}
CLASSES |= {"class2:price": -1.5, "class2:time": 1.5, "class2:captivity": 0.1}
MODELS = {
    "plain": ({}, TRUTH),
    "mixed": ({"rpar": {"time": "n"}, "R": 32, "draws": "sobol"}, TRUTH | {"sd.time": 1.2}),
    "classes": ({"classes": 2}, CLASSES | {"membership:(Intercept):class2": -0.7}),
}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(build.KERNELS, "captive", lambda sampled: Dogit)


def at(values, data, **options):
    return ml.mlogit(FORMULA, data, captive=True, start=values, maxiter=0, **options)


@cache
def simulated(name):
    options, truth = MODELS[name]
    return at(truth, families.trips(300, each=6), **options).simulate(seed=0)


@cache
def fitted(name):
    return ml.mlogit(FORMULA, simulated(name), captive=True, n_starts=1, **MODELS[name][0])


@pytest.mark.parametrize("name", MODELS)
def test_it_recovers_the_parameters(name):
    fit, truth = fitted(name), pd.Series(MODELS[name][1])
    assert fit.converged and list(fit.params.index) == list(truth.index)
    assert (abs(fit.params - truth) < 3 * fit.bse).all()
    assert (fit.bse < 0.5 * abs(truth)).all()
    assert "dogit" in str(fit.summary()).lower()


@pytest.mark.parametrize("name", MODELS)
def test_effects_are_the_derivatives_of_predictions(name):
    fit, data = fitted(name), simulated(name)
    step = 1e-4 * (data.alt == "car")
    up, down = (fit.predict(data.assign(price=data.price + move)) for move in (step, -step))
    assert_allclose(fit.effects("price").estimate.loc["car"], (up - down).mean() / 2e-4, atol=1e-7)
    assert (np.diag(fit.elasticities("price").estimate) < 0).all()


@pytest.mark.parametrize("name", MODELS)
def test_it_is_saved_and_loaded(name, tmp_path):
    fitted(name).save(tmp_path / "dogit.json")
    assert ml.load(tmp_path / "dogit.json").predict(simulated(name)).equals(fitted(name).predict())


def test_it_is_tested_against_smaller_models():
    dogit, logit = fitted("plain"), ml.mlogit(FORMULA, simulated("plain"))
    test = ml.lrtest(logit, dogit)
    assert test.statistic == pytest.approx(2 * (dogit.llf - logit.llf))
    assert test.pvalue < 0.001 and ml.lrtest(dogit).pvalue < 0.001
    unmixed = ml.mlogit(FORMULA, simulated("mixed"), captive=True)
    assert ml.lrtest(unmixed, fitted("mixed")).pvalue < 0.001


def test_clustering_undoes_the_precision_that_copies_of_the_data_seem_to_add():
    data = simulated("plain").assign(original=lambda data: data.chid)
    copies = pd.concat([data.assign(chid=4 * data.chid + k) for k in range(4)], ignore_index=True)
    fit, robust = ml.mlogit(FORMULA, copies, captive=True), fitted("plain").with_cov("robust").bse
    assert_allclose(fit.with_cov("robust").bse, robust / 2, rtol=1e-3)
    assert_allclose(fit.with_cov("cluster", "original").bse, robust, rtol=1e-3)


@pytest.mark.parametrize("route", ["fit", "given values", "no response", "cross", "dask"])
def test_a_kernel_whose_probabilities_miss_one_is_refused(route, monkeypatch):
    data, predict, arguments = simulated("plain"), Dogit.predict, {}
    monkeypatch.setattr(Dogit, "predict", lambda *given: 0.9 * predict(*given))
    if route in ("given values", "no response"):
        arguments = {"start": TRUTH, "maxiter": 0}
    if route == "no response":
        data = data.drop(columns="choice")
    elif route == "cross":
        modes = data[data.chid == data.chid.iloc[0]][["alt", "price", "time"]]
        choosers = pd.DataFrame({"choice": np.resize(modes.alt, 50)})
        data = ml.cross(choosers, modes.rename(columns={"alt": "choice"}), choice="choice")
    elif route == "dask":
        data = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
    with pytest.raises(ml.SpecificationError, match=r"probabilities sum to 0\.9 in"):
        ml.mlogit(FORMULA, data, captive=True, **arguments)
