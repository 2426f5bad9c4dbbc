"""The mixed logit's likelihood, derivatives and predictions against a plain version."""

import mixed_plain as plain
import numpy as np
import pandas as pd
import pytest
from internals import blocks, model_of, theta_of
from mixed_plain import at, by_row, panel

from mlogitpy.inference.variance_scores import for_score_test
from mlogitpy.model.engines import fused, last_scores
from mlogitpy.model.mixing import integration

MEANS = {"price": -0.9, "x": 0.7, "w": 0.4, "v": -0.3}
IN_MONEY = {"scale": 0.8, "x": 0.7, "w": 0.4, "v": -0.3}
CASES = {
    "one normal": (dict(rpar={"x": "n"}), {**MEANS, "sd.x": 0.8}),
    "bounded": (
        dict(rpar={"price": "zbt", "x": "u", "w": "t", "v": "zbu"}, draws="mlhs"),
        {**MEANS, "sd.x": 0.8, "sd.w": 0.5},
    ),
    "lognormal cross-section": (
        dict(rpar={"price": "-ln", "w": "ln"}, panel=False, draws="random"),
        {**MEANS, "sd.price": 0.6, "sd.w": 0.3},
    ),
    "partly correlated": (
        dict(rpar={"price": "-ln", "x": "u", "v": "n"}, correlation=["v", "price"], draws="halton"),
        {**MEANS, "sd.x": 1, "chol.price:price": 0.5, "chol.price:v": -0.4, "chol.v:v": 0.7},
    ),
    "shifted means": (
        dict(rpar={"x": "ln", "w": "zbu"}, rpar_means={"x": "~ age", "w": "~ age"}),
        {**MEANS, "sd.x": 0.5, "mean.x:age": 0.3, "mean.w:age": -0.2},
    ),
    "censored": (dict(rpar={"x": "cn", "w": "n"}), {**MEANS, "sd.x": 0.9, "sd.w": 0.4}),
    "money, nothing random": (dict(wtp="price"), IN_MONEY),
    "money, fixed scale": (dict(wtp="price", rpar={"w": "n"}), {**IN_MONEY, "sd.w": 0.6}),
    "money, random scale": (
        dict(wtp="price", rpar={"scale": "ln", "x": "n"}, correlation=True),
        {**IN_MONEY, "chol.scale:scale": 0.4, "chol.scale:x": 0.2, "chol.x:x": 0.6},
    ),
}
DATA = panel()


@pytest.fixture(scope="module", params=CASES)
def fit(request):
    options, values = CASES[request.param]
    draws = {"R": 45, "draws": "sobol"} if "rpar" in options else {}
    return at(values, DATA, weights="weight", **(draws | options))


def prepared(fit):
    (block,) = blocks(fit)
    return model_of(fit), model_of(fit).prepare(block)


def differences(function, theta, step=1e-5):
    moves = step * np.eye(len(theta))
    return np.array([(function(theta + h) - function(theta - h)) / (2 * step) for h in moves]).T


def test_likelihood_matches_the_plain_version(fit):
    model, block = prepared(fit)
    expected = plain.loglikes(fit, DATA)
    np.testing.assert_allclose(
        model.loglikes(theta_of(fit), block), expected, rtol=1e-8, atol=1e-12
    )
    situations = DATA.drop_duplicates("chid")
    units = situations.drop_duplicates("panel_id") if model.schema.by_person else situations
    assert fit.llf == pytest.approx(expected @ units.weight / situations.weight.mean(), rel=1e-9)


def test_each_units_scores_match_differences(fit):
    model, block = prepared(fit)
    expected = differences(lambda theta: model.loglikes(theta, block), theta_of(fit), 1e-6)
    np.testing.assert_allclose(model.contributions(theta_of(fit), block)[1], expected, atol=1e-7)


def test_hessian_matches_differences(fit):
    model, block = prepared(fit)
    terms = model.evaluate(theta_of(fit), block, 2)
    np.testing.assert_allclose(terms.gradient, model.evaluate(theta_of(fit), block, 1).gradient)
    expected = differences(
        lambda theta: model.evaluate(theta, block, 1).gradient, theta_of(fit), 1e-6
    )
    # A censored coefficient's own curvature is that of the integral, which is tested below.
    kinked = np.isin(model.names, ["x", "sd.x"]) & any(each.kinked for each in model.mixings)
    smooth = ~np.outer(kinked, kinked)
    np.testing.assert_allclose(terms.hessian[smooth], expected[smooth], atol=1e-6)


def test_hessian_of_a_censored_coefficient_is_that_of_the_integral():
    fit = at({**MEANS, "sd.x": 0.9}, panel(60), rpar={"x": "cn"}, R=8192, draws="sobol")
    model, block = prepared(fit)
    expected = differences(lambda t: model.evaluate(t, block, 1).gradient, theta_of(fit), 0.01)
    np.testing.assert_allclose(model.evaluate(theta_of(fit), block, 2).hessian, expected, atol=0.1)


def test_predictions_match_the_plain_version(fit):
    units = list(plain.units(fit, DATA))
    expected = np.concatenate([np.exp(log_p).mean(axis=1) for _, _, log_p in units])
    np.testing.assert_allclose(by_row(fit.predict(), DATA), expected, rtol=1e-8)
    by_row_logsums = [(plain.utilities(b, rows) - log_p).mean(axis=1) for rows, b, log_p in units]
    logsums = pd.Series(np.concatenate(by_row_logsums)).groupby(DATA.chid).first()
    np.testing.assert_allclose(fit.logsum(), logsums, rtol=1e-7, atol=1e-9)


def test_conditional_results_match_the_plain_version(fit):
    names, means, deviations, probabilities = [*model_of(fit).integration.dimensions], [], [], []
    if not names:
        with pytest.raises(ValueError, match="needs .*random coefficients"):
            fit.individual_params()
        return
    for rows, beta, log_p in plain.units(fit, DATA):
        weights, tastes = plain.posterior(rows, log_p), np.array([beta[name] for name in names])
        means.append(tastes @ weights)
        deviations.append(np.sqrt(tastes**2 @ weights - means[-1] ** 2))
        probabilities.append(np.exp(log_p) @ weights)
    np.testing.assert_allclose(fit.individual_params()[names], means, rtol=1e-7)
    np.testing.assert_allclose(fit.individual_params(std=True)[names], deviations, rtol=1e-7)
    conditional = by_row(fit.predict(conditional=True), DATA)
    np.testing.assert_allclose(conditional, np.concatenate(probabilities), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::mlogitpy.MlogitWarning")
@pytest.mark.parametrize(
    ("data", "size"),
    [(panel(1, (1000, 1000)), 1), (panel(4), 60), (panel(4), 400)],
    ids=["1,000 choices", "large utilities", "utilities past 700"],
)
def test_extremes_stay_finite_and_right(data, size):
    values = {name: -size * value for name, value in MEANS.items()} | {"sd.x": size}
    fit = at(values, data, rpar={"x": "n"}, R=100, draws="sobol")
    model, block = prepared(fit)
    loglikes, scores = model.contributions(theta_of(fit), block)
    np.testing.assert_allclose(loglikes, plain.loglikes(fit, data), rtol=1e-8, atol=1e-12)
    expected = differences(lambda theta: model.loglikes(theta, block), theta_of(fit))
    np.testing.assert_allclose(scores, expected, rtol=1e-6, atol=1e-6)
    expected = differences(lambda theta: model.evaluate(theta, block, 1).gradient, theta_of(fit))
    hessian = model.evaluate(theta_of(fit), block, 2).hessian
    np.testing.assert_allclose(hessian, expected, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(fit.predict().sum(axis=1), 1)


def test_no_spread_gives_the_plain_logit_with_constants_and_an_offset():
    formula = "choice ~ x + offset(w) | age | v"
    logit = plain.ml.mlogit(formula, data := panel(80))
    values = {**logit.params, "sd.x": 0, "sd.(Intercept):c": 0}
    with np.errstate(all="raise", under="ignore"):
        fit = at(values, data, formula, rpar={"x": "n", "(Intercept):c": "t"}, R=5, draws="sobol")
    assert fit.llf == pytest.approx(logit.llf, rel=1e-12)
    np.testing.assert_allclose(fit.predict(), logit.predict(), rtol=1e-12)


def test_data_too_large_to_keep_written_out_gives_the_same_bits(fit, monkeypatch):
    model, block = prepared(fit)
    kept = model.evaluate(theta_of(fit), block, 2)
    monkeypatch.setattr(fused, "_KEPT_ATTRIBUTES", 0)
    monkeypatch.setattr(integration, "_KEPT_CELLS", -1)
    monkeypatch.setattr(last_scores, "_KEPT_CELLS", -1)
    streamed = prepared(fit)[1]
    np.testing.assert_equal(model.evaluate(theta_of(fit), streamed, 2), kept)
    assert list(streamed.cache) == ["longest"] != list(block.cache)


def test_variance_scores_are_the_slopes_in_the_variances():
    def loglikes(spread):
        return plain.loglikes(at({**MEANS, "sd.x": spread}, DATA, rpar={"x": "n"}, R=4096), DATA)

    full = at({**MEANS, "sd.x": 1}, DATA, rpar={"x": "n"})
    tested = for_score_test(model_of(full), model_of(at(MEANS, DATA)))
    (block,) = map(tested.prepare, blocks(full))
    scores = tested.contributions(np.array([*MEANS.values(), 0]), block)[1]
    slopes = (loglikes(0.01) + loglikes(-0.01) - 2 * loglikes(1e-12)) / 2e-4
    np.testing.assert_allclose(scores[:, -1], slopes, rtol=0.005, atol=0.001)
