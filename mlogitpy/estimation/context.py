"""What the data as a whole says about the utility terms, before a model is fitted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar, cast

import numpy as np

from mlogitpy.estimation.coordinates import Coordinates
from mlogitpy.estimation.equations import mentioned
from mlogitpy.estimation.objective import Objective
from mlogitpy.estimation.optimiser import ascend, one_step_on
from mlogitpy.formula.block import Block
from mlogitpy.model.build import Blueprint
from mlogitpy.model.kernels.logit import Logit
from mlogitpy.model.latent_classes import component_of
from mlogitpy.model.protocols import Model, Options

S = TypeVar("S")
T = TypeVar("T")


class DataContext:
    """The `Context` that models get for their starting values and their doubts."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.terms = objective.model.schema.names["utility"]
        self.given, self.fixed = objective.coordinates.given, objective.coordinates.fixed_names
        self.bounded = objective.coordinates.bounded_names

    def total(self, function: Callable[[Block], T]) -> T:
        return cast(T, self.objective.total(function))

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The utility columns' cross products within situations, their raw squares, and n."""
        return self.total(partial(_moments, self.objective.model.differences_only))

    def total_with_moments(self, function: Callable[[Block], T]) -> T:
        """`total`, in one pass with the `moments`. On streamed data a pass rebuilds every block."""
        moments = partial(_moments, self.objective.model.differences_only)
        total, vars(self)["moments"] = self.total(partial(_both, function, moments))
        return total

    @cached_property
    def variation(self) -> Mapping[str, float]:
        within, _, mass = self.moments
        return dict(zip(self.terms, np.sqrt(np.maximum(np.diag(within), 0.0) / mass).tolist()))

    @cached_property
    def logit(self) -> Mapping[str, float]:
        schema = replace(self.objective.model.schema, names={"utility": self.terms})
        return self._estimates(Blueprint(Logit).build({}, schema))

    def estimates(self, options: Options) -> Mapping[str, float]:
        model = self.objective.model
        blueprint = Blueprint(type(component_of(model).kernel))
        schema = replace(model.schema, names={**model.schema.names, "scale": ()})
        if schema.latent:  # Nothing supplies them here, so their columns stand as in the design.
            schema = replace(schema, names={**schema.names, "nonlinear": ()})
        return self._estimates(blueprint.build(blueprint.completed(options), schema))

    def _estimates(self, model: Model) -> Mapping[str, float]:
        held = {name: self.given.get(name) for name in model.names if name in self.fixed}
        whole = self.objective.coordinates
        own = [
            text
            for text in whole.constraints
            if mentioned([text], whole.names) <= set(model.names) - set(held)
        ]
        coordinates = Coordinates(model, const_par=held, constraints=own)
        x = coordinates.of(coordinates.anchor(model.head_start(model.start(self), self)))
        objective = replace(self.objective, model=model, coordinates=coordinates)
        point = objective.at(x, hessian=True)
        if point.finite:
            # The last step squares the gain that is left, and needs no pass over the data.
            x = one_step_on(objective, ascend(objective, point, "nr", 50, 1e-4))
        return dict(zip(model.names, coordinates.theta(x).tolist()))


def _both(one: Callable[[Block], S], other: Callable[[Block], T], block: Block) -> tuple[S, T]:
    return one(block), other(block)


def _moments(differences_only: bool, block: Block) -> tuple[np.ndarray, np.ndarray, float]:
    share = block.repeat(1.0 / block.sizes)
    within = block.utility.gram(share * block.repeat(block.weight))
    raw = np.diag(within).copy()
    if differences_only:
        within -= block.utility.gram_of_sums(share, block.weight)
    return within, raw, float(block.weight.sum())
