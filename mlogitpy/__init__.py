"""Discrete choice econometrics in the style of R's mlogit.

The names in ``__all__`` are the public interface. Submodules are private.

Examples
--------
>>> import mlogitpy as ml
>>> fish = ml.mlogit_data(ml.datasets.load("Fishing"), choice="mode", varying=["price", "catch"])
>>> round(ml.mlogit("mode ~ price | income | catch", fish).llf, 1)
-1199.1
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlogitpy import datasets
from mlogitpy.errors import (
    ConvergenceWarning,
    DataError,
    IdentificationWarning,
    MlogitWarning,
    SpecificationError,
)
from mlogitpy.version import __version__

if TYPE_CHECKING:
    from mlogitpy.api import mdcev, mlogit, model_matrix
    from mlogitpy.data.crossing import Cross, cross
    from mlogitpy.data.description import describe
    from mlogitpy.data.reading import read_data
    from mlogitpy.data.reshape import mlogit_data
    from mlogitpy.data.sampled import SampledData
    from mlogitpy.data.sampling import sample_alternatives
    from mlogitpy.data.wide import to_wide
    from mlogitpy.inference.classical import lrtest, scoretest, waldtest
    from mlogitpy.inference.hypothesis import linear_hypothesis
    from mlogitpy.inference.nonnested import hmftest, vuongtest
    from mlogitpy.inference.stability import sampling_stability
    from mlogitpy.inference.validation import cross_validate
    from mlogitpy.models.mdcev.profiles import Profile
    from mlogitpy.models.mev.network import Network
    from mlogitpy.results.comparison import compare
    from mlogitpy.results.estimates import Estimates
    from mlogitpy.results.outcome import TestResult
    from mlogitpy.results.result import Result
    from mlogitpy.results.storage import load

# Imported on first use, so that importing the package costs little more than pandas.
_HOMES = {
    "api": ["mdcev", "mlogit", "model_matrix"],
    "data.crossing": ["Cross", "cross"],
    "data.description": ["describe"],
    "data.reading": ["read_data"],
    "data.reshape": ["mlogit_data"],
    "data.sampled": ["SampledData"],
    "data.sampling": ["sample_alternatives"],
    "data.wide": ["to_wide"],
    "inference.classical": ["lrtest", "scoretest", "waldtest"],
    "inference.hypothesis": ["linear_hypothesis"],
    "inference.nonnested": ["hmftest", "vuongtest"],
    "results.outcome": ["TestResult"],
    "inference.stability": ["sampling_stability"],
    "inference.validation": ["cross_validate"],
    "models.mdcev.profiles": ["Profile"],
    "models.mev.network": ["Network"],
    "results.comparison": ["compare"],
    "results.estimates": ["Estimates"],
    "results.result": ["Result"],
    "results.storage": ["load"],
}

__all__ = [
    "ConvergenceWarning",
    "Cross",
    "DataError",
    "Estimates",
    "IdentificationWarning",
    "MlogitWarning",
    "Network",
    "Profile",
    "Result",
    "SampledData",
    "SpecificationError",
    "TestResult",
    "__version__",
    "compare",
    "cross",
    "cross_validate",
    "datasets",
    "describe",
    "hmftest",
    "linear_hypothesis",
    "load",
    "lrtest",
    "mdcev",
    "mlogit",
    "mlogit_data",
    "model_matrix",
    "read_data",
    "sample_alternatives",
    "sampling_stability",
    "scoretest",
    "to_wide",
    "vuongtest",
    "waldtest",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mlogitpy.{home}"), name)
    from mlogitpy.errors import nearest

    raise AttributeError(f"mlogitpy has no attribute {name!r}.{nearest(name, __all__)}")


def __dir__() -> list[str]:
    return list(__all__)
