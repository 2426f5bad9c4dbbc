"""Settings for the tests, and the names that docstring examples may use."""

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import mlogitpy as ml

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def _fishing():
    fish = ml.mlogit_data(ml.datasets.load("Fishing"), choice="mode", varying=["price", "catch"])
    return fish, ml.mlogit("mode ~ price | income | catch", fish)


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        fish, fit = request.getfixturevalue("_fishing")
        doctest_namespace.update(
            fish=fish.copy(), fit=fit, tmp_path=request.getfixturevalue("tmp_path")
        )
    yield
    if figures := getattr(matplotlib, "pyplot", None):
        figures.close("all")
