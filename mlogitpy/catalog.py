"""Which model and result class each set of arguments selects."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from mlogitpy.errors import SpecificationError


@dataclass(frozen=True)
class Family:
    """A model, selected in the fit function `entry` by any of the arguments in `switches`.

    The classes are named as "module:Class" and imported on first use, so that a plain logit
    loads no compiler. `sampled` families are those for sampled alternatives.
    """

    entry: str
    switches: tuple[str, ...]
    model: str
    result: str = "mlogitpy.results.result:Result"
    sampled: bool = False

    @property
    def model_class(self) -> Any:
        return _find(self.model)

    @property
    def result_class(self) -> Any:
        return _find(self.result)


def _find(path: str) -> Any:
    module, name = path.split(":")
    return getattr(import_module(module), name)


_MODELS, _RESULTS = "mlogitpy.models", "mlogitpy.results"

# The first family that matches is taken, so those without switches come last.
FAMILIES = [
    Family("mlogit", ("heterosc",), f"{_MODELS}.heteroscedastic:Heteroscedastic"),
    Family("mlogit", ("nests",), f"{_MODELS}.mev.model:MEV", f"{_RESULTS}.nested:NestedResult"),
    Family("mlogit", ("probit",), f"{_MODELS}.probit:Probit", f"{_RESULTS}.probit:ProbitResult"),
    Family(
        "mlogit",
        ("classes",),
        f"{_MODELS}.latent_class:LatentClass",
        f"{_RESULTS}.latent_class:LatentClassResult",
    ),
    Family(
        "mlogit", ("rpar", "wtp"), f"{_MODELS}.mixed.model:Mixed", f"{_RESULTS}.mixed:MixedResult"
    ),
    Family("mlogit", (), f"{_MODELS}.logit:Logit"),
    Family(
        "mlogit",
        ("nests",),
        f"{_MODELS}.sampled_mev:SampledMEV",
        f"{_RESULTS}.nested:NestedResult",
        sampled=True,
    ),
    Family("mlogit", (), f"{_MODELS}.sampled_logit:SampledLogit", sampled=True),
    Family("mdcev", (), f"{_MODELS}.mdcev.model:MDCEV", f"{_RESULTS}.mdcev:MDCEVResult"),
]

#: Arguments that `update` drops along with the one that gives them a meaning.
DEPENDANTS = {
    "nests": ("alloc", "un_nest_el", "unscaled", "rum"),
    "rpar": ("R", "draws", "halton", "correlation", "panel", "rpar_means"),
}


def select(entry: str, options: Mapping[str, Any], sampled: bool = False) -> Family:
    """The family for these arguments, which hold only what the user switched on."""
    for family in FAMILIES:
        switched = not family.switches or any(name in options for name in family.switches)
        if family.entry == entry and family.sampled == sampled and switched:
            return family
    raise SpecificationError(
        f"{entry} has no correction for sampled alternatives. Fit it on the full choice sets."
    )
