"""The tests keep their size, and refuse what they cannot test."""

import families
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import mlogitpy as ml

DATA = families.data("logit")
FIT = families.fitted("logit")
THREE = [ml.waldtest, ml.lrtest, ml.scoretest]


def test_a_linear_hypothesis_is_the_textbook_wald_test():
    rows = np.zeros((2, 8))
    rows[0, [3, 4]], rows[1, [0, 5]] = [1, -2], [1, 1]
    gap = rows @ FIT.params - [0.1, 0]
    statistic = gap @ np.linalg.solve(rows @ FIT.cov_params() @ rows.T, gap)
    outcome = ml.linear_hypothesis(FIT, ["price - 0.1 = 2 * time", "(Intercept):bus + income:bus"])
    assert (outcome.statistic, outcome.df, outcome.pvalue) == approx(
        (statistic, 2, stats.chi2.sf(statistic, 2))
    )
    assert ml.linear_hypothesis(FIT, "income:bus = income:car = income:rail").df == 2
    robust = ml.linear_hypothesis(FIT, "time = 0", cluster="panel_id")
    assert robust.statistic == approx(FIT.with_cov("cluster", "panel_id").tvalues["time"] ** 2)


@pytest.mark.parametrize("test", THREE)
def test_a_generic_coefficient_is_nested_in_specific_ones(test):
    specific = FIT.update("choice ~ price | income | time")
    outcome = test(FIT, specific)
    equal = ml.linear_hypothesis(specific, "time:air = time:bus = time:car = time:rail")
    assert outcome.df == 3 and outcome.statistic == approx(equal.statistic, rel=0.05)
    assert "time:bus = time:air" in outcome.hypothesis


@pytest.mark.parametrize("test", THREE)
def test_a_fit_alone_is_tested_against_its_null(test):
    assert test(FIT).df == 5 and test(FIT.update(". ~ . | 0")).df == 2
    assert ml.lrtest(FIT).statistic == approx(2 * (FIT.llf - FIT.llnull))
    assert test(families.fitted("scaled")).hypothesis == "sig.urban = 0"
    assert test(families.fitted("nested")).hypothesis == "iv:road = 1, iv:fast = 1"
    # The score test is on the variance, where it keeps its size.
    assert ("conservative" in str(test(families.fitted("mixed")))) == (test is not ml.scoretest)


def test_sizes_under_the_null_also_with_clusters():
    truth = FIT.update(". ~ . | 1", data=families.trips(100, 2), start=FIT.params[:5], maxiter=0)
    plain, clustered = [], []
    for seed in range(40):
        data = truth.simulate(seed=seed)
        small = ml.mlogit(truth.formula, data)
        large = small.update(". ~ . | income")
        plain.append([test(small, large).pvalue for test in THREE])
        echoed = pd.concat([data.assign(chid=data.chid + 1000 * k) for k in range(3)])
        small = small.update(data=echoed, cluster="panel_id")
        clustered.append(
            [test(small, ". ~ . | income").pvalue for test in (ml.waldtest, ml.scoretest)]
        )
    for pvalues in np.hstack([plain, clustered]).T:
        assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("test", THREE)
@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: FIT.update(". ~ . | 1", data=DATA.query("chid > 3")), "same situations"),
        (lambda: FIT.update(". ~ . | 1", weights="weight"), "same situations"),
        (lambda: FIT.update(". ~ . | 1", data=DATA.assign(time=DATA.time**2)), "not nested"),
        (lambda: FIT.update("choice ~ log(price) + time"), "only the smaller has log"),
        (lambda: FIT.update("choice ~ price + time | urban"), "equally many"),
        (
            lambda: FIT.update(". ~ . | . + urban", const_par={"time": -0.1}),
            "only the larger holds time",
        ),
        (
            lambda: FIT.update(
                ". ~ . | 1", nests=families.NESTS, start={"iv:road": 0.9, "iv:fast": 0.9}, maxiter=0
            ),
            "only the smaller has iv",
        ),
        (lambda: FIT.calibrate(dict.fromkeys(families.MODES, 0.25)), "cannot be tested"),
        (lambda: 3, "second fit or a formula"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(test, other, message):
    with pytest.raises(ml.SpecificationError, match=message):
        test(FIT, other())


def test_likelihood_ratios_need_equal_draws_and_identified_parameters():
    mixed = families.fitted("mixed")
    for change in ({"R": 64}, {"seed": 1}, {"draws": "halton"}):
        with pytest.raises(ml.SpecificationError, match="different draws"):
            ml.lrtest(mixed, mixed.update(". ~ . | 1", **change))
    with pytest.raises(ml.SpecificationError, match="cross_validate"):
        ml.lrtest(families.fitted("latent class"))
    with pytest.warns(ml.MlogitWarning, match="not robust"):
        ml.lrtest(FIT.update(weights="weight"), ". ~ . | 1")


def test_vuong_by_hand_and_across_panels():
    rival = FIT.update("choice ~ log(price) + time")
    gap = np.log(FIT.fitted() / rival.fitted())
    outcome = ml.vuongtest(FIT, rival)
    assert outcome.statistic == approx(gap.mean() / gap.std(ddof=0) * np.sqrt(600))
    assert ml.vuongtest(FIT, rival, correction="aic").statistic == approx(
        outcome.statistic * (1 - 3 / gap.sum())
    )
    lead = (rival.llf - 5 - FIT.llf + 8) / FIT.llzero
    bound = stats.norm.cdf(-np.sqrt(-2 * abs(lead) * FIT.llzero + np.sign(lead) * 3))
    assert outcome.details["bound"] == approx(bound)
    mixed = families.fitted("mixed")
    assert ml.vuongtest(mixed, mixed.update("choice ~ log(price) + time", rpar=None)).statistic > 2
    with pytest.warns(ml.MlogitWarning, match="nested"):
        ml.vuongtest(FIT, FIT.update(". ~ . | 1"))


def test_hausman_mcfadden_needs_a_common_reference():
    with pytest.raises(ml.SpecificationError, match="reflevel='bus'"):
        ml.hmftest(FIT, FIT.update(alt_subset=["bus", "car", "rail"]))
    with pytest.raises(ml.SpecificationError, match="subset"):
        ml.hmftest(FIT, FIT)
    assert ml.hmftest(FIT, ["rail", "bus", "car"]).df == 6


def test_a_holdout_is_a_fit_on_the_others():
    checked = ml.cross_validate(FIT, holdout=0.2, seed=4)
    held = DATA.panel_id.isin(np.flatnonzero(np.random.default_rng(4).permutation(150) < 30))
    fit = FIT.update(data=DATA[~held])
    assert checked.loglik == approx(fit.loglike(DATA[held]))
    chosen = DATA[held & DATA.choice].set_index("chid").alt
    assert checked.hit_rate == approx((fit.predict(DATA[held]).idxmax(axis=1) == chosen).mean())
    np.testing.assert_allclose(
        checked.shares.observed, chosen.value_counts(normalize=True).sort_index()
    )


def test_a_dropped_term_takes_its_spread_along():
    mixed = families.fitted("mixed")
    assert ml.lrtest(mixed, ". ~ . - time").hypothesis == "time = 0, sd.time = 0"


@pytest.mark.filterwarnings("ignore:missing='drop'")
@pytest.mark.parametrize("test", THREE)
def test_a_term_with_gaps_is_tested_on_the_complete_situations(test):
    gappy = FIT.update(data=DATA.assign(time=DATA.time.where(DATA.chid > 9)), missing="drop")
    complete = FIT.update(data=DATA.query("chid > 9"))
    assert test(gappy, ". ~ . - time").statistic == approx(test(complete, ". ~ . - time").statistic)


def test_vuong_refuses_situations_that_only_share_their_numbers():
    with pytest.raises(ml.SpecificationError, match="label their situations"):
        ml.vuongtest(FIT, FIT.update(". ~ log(price)", data=DATA.assign(chid=599 - DATA.chid)))
