"""The scores kept from a Hessian are those that a pass of their own would give."""

import pickle

import numpy as np
import pytest
from combinations import Case, problem

CASES = [Case("logit", mixing="panel"), Case("logit", "money", "no_panel"), Case("probit")]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_they_serve_only_the_same_model_at_the_same_parameters(case):
    model, raw = problem(case)
    theta, block = model.parameters.starts() + 0.1, model.prepare(raw)
    model.evaluate(theta, block, 2)
    assert pickle.loads(pickle.dumps(model)).last_scores.at(theta, block) is not None
    for other, at in [(model, theta), (model.reseeded(), theta), (model, theta + 0.01)]:
        fresh = other.contributions(at, other.prepare(raw))
        for found, expected in zip(other.contributions(at, block), fresh):
            np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)
