"""What the data as a whole says about the utility terms, before a model is fitted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlogitpy.estimation.layout import Layout
from mlogitpy.estimation.likelihood import Likelihood
from mlogitpy.estimation.optimize import ascend
from mlogitpy.formula.block import Block
from mlogitpy.models.logit import Logit
from mlogitpy.models.protocol import Terms
from mlogitpy.models.sampled_logit import corrected


class DataContext:
    """The `Context` that models get for their starting values and their doubts."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self.terms = likelihood.model.schema.names["utility"]
        self.given, self.fixed = likelihood.layout.given, likelihood.layout.fixed_names
        self.bounded = likelihood.layout.bounded_names

    def total(self, function: Callable[[Block], Any]) -> Any:
        return self._likelihood.total(function)

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The utility columns' cross products within situations, their raw squares, and n."""
        return self.total(partial(_moments, self._likelihood.model.differences_only))

    @cached_property
    def spread(self) -> Mapping[str, float]:
        within, _, mass = self.moments
        return dict(zip(self.terms, np.sqrt(np.maximum(np.diag(within), 0.0) / mass).tolist()))

    @cached_property
    def logit(self) -> Mapping[str, float]:
        schema = self._likelihood.model.schema
        model = _Plain({}, replace(schema, names={"utility": self.terms}))
        return dict(zip(self.terms, self.estimates(model, np.zeros(len(self.terms))).tolist()))

    def estimates(self, model: Any, start: np.ndarray) -> np.ndarray:
        held = {name: self.given.get(name) for name in model.names if name in self.fixed}
        layout = Layout(model, const_par=held)
        x = layout.coordinates(layout.anchor(start))
        likelihood = replace(self._likelihood, model=model, layout=layout)
        point = likelihood.at(x, hessian=True)
        return layout.theta(
            ascend(likelihood, point, "nr", 50, 1e-8).point.x if point.finite else x
        )


class _Plain(Logit):
    """The plain logit on another model's blocks, whose units may be people."""

    def _log_p(self, values: np.ndarray, block: Block) -> np.ndarray:
        return corrected(values, block)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        return super().evaluate(theta, _by_situation(block), order)

    def outer_product(self, theta: np.ndarray, block: Block, power: int) -> np.ndarray:
        return super().outer_product(theta, _by_situation(block), power)


def _by_situation(block: Block) -> Block:
    return replace(block, unit_offsets=np.arange(block.n_situations + 1))


def _moments(differences_only: bool, block: Block) -> tuple[np.ndarray, np.ndarray, float]:
    sizes = np.diff(block.offsets)
    share = block.spread(1.0 / sizes)
    raw = block.utility.gram(share * block.spread(block.weight))
    within = raw
    if differences_only:
        means = block.utility.situation_sums(share) * np.sqrt(block.weight)[:, None]
        within = raw - means.T @ means
    return within, np.diag(raw), float(block.weight.sum())
