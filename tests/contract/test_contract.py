"""What every combination of parts must satisfy. `combinations` has the lists of parts."""

import pickle

import mixture_plain as plain
import numpy as np
import pytest
from combinations import CASES, PLAIN_CASES, example
from numpy.testing import assert_allclose, assert_array_equal

from mlogitpy.model import outcome
from mlogitpy.model.latent_classes import LatentClasses, class_positions, component_of
from mlogitpy.model.mixture import Mixture

every_case = pytest.mark.parametrize("case", CASES, ids=str)


def cases(condition):
    return pytest.mark.parametrize("case", list(filter(condition, CASES)), ids=str)


def is_mixed_probit(case):
    """It pairs one draw of the errors with each draw of the coefficients."""
    return case.kernel == "probit" and case.mixing != "fixed"


def differences(function, theta, step=1e-5):
    moves = step * np.eye(len(theta))
    return np.array([(function(theta + h) - function(theta - h)) / (2 * step) for h in moves]).T


def numbers(found, blocks=None):
    """The log-likelihoods, scores, gradient and predictions, over `blocks` in turn."""
    model, theta, blocks = found.model, found.theta, blocks or [found.block]
    prepared = [model.prepare(block) for block in blocks]
    loglikes, scores = zip(*(model.contributions(theta, block) for block in prepared))
    return {
        "loglikes": np.concatenate(loglikes),
        "scores": np.concatenate(scores),
        "gradient": sum(model.evaluate(theta, block, 1).gradient for block in prepared),
        "predictions": np.concatenate([model.predict(theta, block) for block in blocks]),
    }


def assert_same(found, expected, tolerance=1e-11):
    for name, values in expected.items():
        assert np.isfinite(values).all(), name
        assert_allclose(found[name], values, rtol=tolerance, atol=tolerance, err_msg=name)


def generic(model):
    loop = Mixture(component_of(model).parts)
    return LatentClasses(loop) if isinstance(model, LatentClasses) else loop


@cases(lambda case: case in PLAIN_CASES and not is_mixed_probit(case))
def test_the_plain_version_agrees(case):
    found = example(case)
    expected = plain.loglikes(found)
    assert np.isfinite(expected).all()
    assert_allclose(found.model.loglikes(found.theta, found.prepared), expected, 1e-9, 1e-11)
    if not case.has_amounts:
        predicted = found.model.predict(found.theta, found.block)
        assert_allclose(predicted, plain.probabilities(found), rtol=1e-9)


@cases(is_mixed_probit)
def test_a_mixed_probit_agrees_within_simulation_error(case):
    """The plain version averages over the errors at each draw, so it needs fewer."""
    found, few = example(case, draws=16_384), example(case, draws=512)
    loglikes = found.model.loglikes(found.theta, found.prepared)
    assert_allclose(loglikes, plain.loglikes(few, kernel_draws=8), atol=0.03)
    predicted = found.model.predict(found.theta, found.block)
    assert_allclose(predicted, plain.probabilities(few, kernel_draws=8), atol=0.005)


@every_case
def test_scores_and_gradient_match_differences(case):
    found = example(case)
    model, theta, block = found.model, found.theta, found.prepared
    expected = differences(lambda theta: model.loglikes(theta, block), theta)
    assert np.isfinite(expected).all()
    loglikes, scores = model.contributions(theta, block)
    assert_allclose(loglikes, model.loglikes(theta, block), rtol=1e-12, atol=1e-12)
    assert_allclose(scores, expected, rtol=1e-6, atol=1e-7)
    total = model.evaluate(theta, block, 1)
    assert total.loglik == pytest.approx(block.unit_weight @ loglikes, rel=1e-12)
    assert_allclose(total.gradient, block.unit_weight @ expected, rtol=1e-6, atol=1e-7)


@every_case
def test_the_hessian_matches_differences_if_there_is_one(case):
    found = example(case)
    model, theta, block = found.model, found.theta, found.prepared
    hessian = model.evaluate(theta, block, 2).hessian
    assert (hessian is not None) == model.has_hessian
    if model.has_hessian:
        expected = differences(lambda theta: model.evaluate(theta, block, 1).gradient, theta)
        assert_allclose(hessian, expected, rtol=1e-6, atol=1e-6, equal_nan=False)


@every_case
def test_predictions_add_up(case):
    """Probabilities sum to 1, and expenditures to the budget."""
    found = example(case)
    block, predicted = found.block, found.model.predict(found.theta, found.block)
    assert (predicted >= 0).all()
    assert_allclose(block.total(predicted), block.total(block.response), rtol=1e-7)


@every_case
def test_the_cut_into_blocks_changes_nothing(case):
    found = example(case)
    blocks = found.block.split(9)
    assert len(blocks) > 2
    assert_same(numbers(found, blocks), numbers(found))


@cases(lambda case: case.mixing != "fixed")
def test_the_cut_into_parts_and_pieces_changes_nothing(case, monkeypatch):
    found = example(case).on(generic(example(case).model))
    loop, expected = component_of(found.model), numbers(found)
    loop.part_cells = 1
    assert len(loop.split(found.block, 11)) == found.block.n_units
    assert_same(numbers(found), expected)
    if case.mixing == "panel":
        # Every person now counts as very long, and is taken a situation at a time.
        monkeypatch.setattr(outcome, "_UNIT_CELLS", 0)
        monkeypatch.setattr(outcome, "PART_CELLS", 1)
        assert max(len(loop.outcome.pieces(part, 11)) for part in loop.split(found.block, 11)) > 1
        assert_same(numbers(found), expected)


@every_case
def test_a_pickled_model_gives_the_same_bits(case):
    found = example(case)
    twin = numbers(found.on(pickle.loads(pickle.dumps(found.model))))
    for name, values in numbers(found).items():
        assert_array_equal(twin[name], values, err_msg=name)


@every_case
def test_the_selected_engine_equals_the_generic_loop(case):
    found = example(case)
    assert_same(numbers(found), numbers(found.on(generic(found.model))), tolerance=1e-9)


@cases(lambda case: case.kernel == "logit" and "rpar" in case.options and "latent" not in str(case))
def test_the_slopes_that_adapt_the_draws_are_the_generic_loops(case):
    found = example(case)
    model, block = component_of(found.model), found.prepared
    theta = found.theta[class_positions(found.model)[0]]
    points = model.integration.points(block)[:, :, :1] + 1e-4 * np.arange(35)
    random = model.random_values(theta, points, block)[0]
    own, loop = (each.slopes_at(theta, random, block) for each in (model, Mixture(model.parts)))
    assert_same({"loglikes": own[0], **own[1]}, {"loglikes": loop[0], **loop[1]})


def test_the_cases_reach_every_engine():
    reached = {type(component_of(example(case).model)).__name__ for case in CASES}
    engines = {"Logit", "ScaledLogit", "MixedLogit", "MEV", "Probit", "MDCEV", "MixedMDCEV"}
    engines |= {"BestWorst", "Ordered", "HybridLogit", "NestedLogit"}
    assert reached == {"Mixture", *(f"{name}Engine" for name in engines)}
