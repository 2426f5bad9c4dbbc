"""The MDCEV model: a profile, a distribution of the errors and, optionally, random tastes."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlogitpy.data.labels import as_text
from mlogitpy.errors import Doubt, IdentificationWarning, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Needs, Schema
from mlogitpy.models.base import Model
from mlogitpy.models.mdcev import arguments, hessian, likelihood, starts
from mlogitpy.models.mdcev.disturbances import Independent, Nested
from mlogitpy.models.mdcev.forecasting import Outlook, Simulator
from mlogitpy.models.mdcev.predictors import Predictors
from mlogitpy.models.mdcev.profiles import find_profile
from mlogitpy.models.mev.nests import Nesting
from mlogitpy.models.mev.report import tree
from mlogitpy.models.mev.starts import random_start
from mlogitpy.models.mixed.draws import Draws
from mlogitpy.models.mixed.tastes import Tastes
from mlogitpy.models.protocol import Context, Terms

_PLAIN_ARGUMENTS = ("profile", "outside", "price", "scale", "gamma", "linear")


class Averages(NamedTuple):
    log_likelihoods: Any = None
    probabilities: Any = None


class MDCEV(Model):
    """A budget divided among goods so that the marginal utilities V + error are equal.

    theta holds the parameters of the predictors, the scale, the nests and the tastes, in turn.
    """

    defaults: ClassVar[Mapping[str, Any]] = arguments.DEFAULTS

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        self.profile, self.outlook = find_profile(options["profile"]), Outlook(seed)
        self.differences_only = self.profile.differences_only
        self.outside: int | None = None
        if options["outside"] is not None:
            self.outside = int(schema.positions([options["outside"]], "outside")[0])
        self.predictors = Predictors(self.profile, self.outside, schema)
        scale = arguments.scale_parameters(options["scale"])
        self.scale_at = len(self.predictors.parameters) if scale else None
        self.parameters = self.predictors.parameters + scale
        nested = options["nests"] is not None
        errors = Nested(options, schema, len(self.parameters)) if nested else Independent()
        self.disturbances, self.constraints = errors, errors.constraints
        self.parameters += errors.parameters
        self.situation_span = slice(len(self.predictors.parameters), len(self.parameters))
        self._use(Tastes(options, schema, seed, schema.names["utility"], len(self.parameters)))
        self.parameters += self.tastes.parameters
        self.title = errors.title + (" with random coefficients" if self.tastes else "")
        self.has_hessian = not nested and not self.tastes
        if self.tastes:
            self.block_rows = 2_048
            self.tolerance, self.roughness = self.tastes.precision

    def _use(self, tastes: Tastes) -> None:
        self.tastes, self.simulation = tastes, tastes.simulation

    def with_draws(self, draws: Draws) -> MDCEV:
        """This model on other draws of the tastes. It takes the same prepared blocks."""
        other = copy(self)
        other._use(self.tastes.with_draws(draws))
        return other

    @classmethod
    def needs(cls, options: Mapping[str, Any], panel: bool) -> Needs:
        return arguments.needs(options, panel)

    @property
    def nesting(self) -> Nesting:
        if not isinstance(self.disturbances, Nested):
            raise SpecificationError("This fit has no nests. Name some in nests={...}.")
        return self.disturbances.nesting

    def scale(self, theta: np.ndarray) -> float:
        return 1.0 if self.scale_at is None else theta[self.scale_at]

    # Likelihood.

    def prepare(self, block: Block) -> Block:
        block = super().prepare(block)
        return replace(block, cache=likelihood.prepare(self, block, self.disturbances.plan(block)))

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        parts = likelihood.parts(self, block)
        return np.concatenate([likelihood.slopes(self, theta, *part).loglikes for part in parts])

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        pieces = [likelihood.scores(self, theta, *part) for part in likelihood.parts(self, block)]
        loglikes, scores = zip(*pieces)
        return np.concatenate(loglikes), np.concatenate(scores)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        if order == 2 and self.has_hessian:
            return hessian.terms(self, theta, block)
        pieces = [likelihood.totals(self, theta, *part) for part in likelihood.parts(self, block)]
        loglikes, gradients = zip(*pieces)
        return Terms(sum(loglikes), np.sum(gradients, axis=0))

    # Estimation.

    def start(self, context: Context) -> np.ndarray:
        theta = starts.start(self, context)
        if self.has_hessian and not starts.is_translation(self, context):
            return theta
        # From further away, a nest can collapse to iv = 0 to make up for the other parameters.
        plain = self._plain_estimates(context)
        theta[: len(plain)] = plain
        theta -= self._weight_shift(theta, self.disturbances.log_weights)
        spread = {name: size * self.scale(theta) for name, size in context.spread.items()}
        return self.tastes.start(theta, spread)

    def _plain_estimates(self, context: Context) -> np.ndarray:
        """Those with independent errors and fixed tastes, which Newton's method finds quickly."""
        options = {name: self.options[name] for name in _PLAIN_ARGUMENTS}
        if translation := starts.is_translation(self, context):
            options["profile"] = "generalized"
        plain = _Plain({**self.defaults, **options}, self.schema)
        theta = context.estimates(plain, starts.start(plain, context))
        return starts.translated(self, theta) if translation else theta

    def _weight_shift(self, theta: np.ndarray, log_weights: Any) -> np.ndarray:
        """The change in the constants that does the same as these weights on the goods."""
        shift, schema = np.zeros(len(theta)), self.schema
        if np.ndim(log_weights) and self.differences_only:
            for good, weight in zip(schema.alternatives, log_weights):
                if (name := starts.constant(good)) in self.names:
                    shift[self.names.index(name)] = weight - log_weights[schema.reference]
        return shift / self.scale(theta)

    def other_start(
        self, theta: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        theta = super().other_start(theta, scale, rng)
        nested = isinstance(self.disturbances, Nested)
        return random_start(self.nesting, theta, rng) if nested else theta

    def warm_ups(self) -> list[Model]:
        return [self.with_draws(draws) for draws in self.tastes.draws.warm_ups()]

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        if starts.on_ridge(self, context):
            theta = starts.along_ridge(self, theta)
        return self.tastes.canonical(theta, context)

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        doubts = []
        if starts.on_ridge(self, context):
            moving: list[Any] = [*range(self.n_beta), *self.predictors.alpha_at, self.scale_at]
            names = (*(self.names[k] for k in moving), *(p.name for p in self.tastes.parameters))
            doubts.append(Doubt("flat", starts.RIDGE, names, IdentificationWarning))
        if any(family.link for family in self.tastes.families):
            plain = dict(zip(self.names, self._plain_estimates(context)))
            doubts += self.tastes.doubts({k: v for k, v in plain.items() if k not in context.fixed})
        return doubts

    # Tests.

    def refuse_test_against(self, other: Model) -> None:
        if not isinstance(other, MDCEV):
            raise SpecificationError("No test compares a density of expenditures with a choice.")

    def imitating(self, smaller: Any, theta: np.ndarray) -> tuple[Model, np.ndarray]:
        other, (tastes, theta) = copy(self), self.tastes.imitating(smaller.tastes, theta)
        other._use(tastes)
        extra = self.disturbances.log_weights - smaller.disturbances.log_weights
        return other, theta - self._weight_shift(theta, extra)

    def for_score_test(self, restricted: Any) -> Model:
        self.refuse_test_against(restricted)
        if self.tastes.parameters != restricted.tastes.parameters:
            raise SpecificationError(
                "A spread has no score at zero, so a score test cannot add random coefficients "
                "to an MDCEV model. Use lrtest."
            )
        if np.ptp(self.disturbances.log_weights - restricted.disturbances.log_weights) > 1e-12:
            raise SpecificationError(
                "A good that enters several nests whole shifts its constant. For a score test, "
                "divide it among them with alloc='equal'."
            )
        return self

    # Prediction.

    def predicting(self, **changes: Any) -> MDCEV:
        """This model with these changes to its `Outlook`."""
        other = copy(self)
        other.outlook = self.outlook._replace(**changes)
        return other

    def rough(self) -> MDCEV:
        return self.predicting(draws=min(self.outlook.rough_draws, self.outlook.draws), smooth=True)

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return Simulator(self, self.outlook).mean(theta, block)

    def change(self, theta: np.ndarray, block: Block, up: Block, down: Block) -> np.ndarray:
        return Simulator(self, self.outlook).change(theta, up, down)

    def simulate(self, theta: np.ndarray, block: Block, rng: np.random.Generator) -> np.ndarray:
        return Simulator(self, Outlook(int(rng.integers(1 << 62)), 1)).mean(theta, block)

    def draw_tastes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """The random coefficients at the likelihood's draws: units x coefficients x draws."""
        return self.tastes.coefficients(theta, block, self.tastes.draws_for(block))

    def averages(
        self, theta: np.ndarray, block: Block, tastes: np.ndarray, weights: Any = None
    ) -> Averages:
        """For `mixed.posterior`: each draw's log-likelihood or, given weights, the expenditures."""
        beta = np.ascontiguousarray(tastes[:, :, : self.tastes.draws.count])
        if weights is None:
            block = self.prepare(block)
            return Averages(
                block.unit_total(likelihood.forward(self, theta, block, block.cache, beta)[0])
            )
        simulator = Simulator(self, Outlook(self.seed, beta.shape[2]))
        goods, errors = simulator.goods(theta, block, beta), simulator.errors(theta, block)
        by_row = np.repeat(weights, np.diff(block.offsets[block.unit_offsets]), axis=0)
        return Averages(probabilities=(simulator.solve(block, goods, errors) * by_row).sum(axis=1))

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        raise SpecificationError(
            "An MDCEV model has no logsum, and so no surplus from one. Compare scenarios with "
            "fit.demand(data, base=...)."
        )

    def wtp(self, theta: np.ndarray, price: str) -> dict[str, float]:
        raise SpecificationError(
            "In an MDCEV model prices act through the budget, so no ratio of coefficients is a "
            "willingness to pay. Use fit.price_elasticities(), or fit.delta for a plain ratio."
        )

    # Reporting.

    def facts(self, theta: np.ndarray) -> list[tuple[str, str]]:
        facts = [("Profile", self.profile.name)]
        if self.outside is not None:
            facts.append(("Outside good", as_text(self.schema.alternatives[self.outside])))
        if self.options["price"] is not None:
            facts.append(("Price", self.options["price"]))
        if isinstance(self.disturbances, Nested):
            facts.append(("Nests", f"{len(self.nesting.graph.nests) - 1:,}"))
        return facts + self.tastes.facts()

    def sections(self, theta: np.ndarray) -> dict[str, Any]:
        nested = isinstance(self.disturbances, Nested)
        nests = {"Nests": tree(self.nesting, theta)} if nested else {}
        return nests | self.tastes.sections(theta)


class _Plain(MDCEV):
    """Independent errors and fixed tastes on another model's blocks, whose units may be people."""

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        return super().evaluate(theta, _by_situation(block), order)

    def outer_product(self, theta: np.ndarray, block: Block, power: int) -> np.ndarray:
        return super().outer_product(theta, _by_situation(block), power)


def _by_situation(block: Block) -> Block:
    weight = block.cache.row_weight[block.offsets[:-1]]
    return replace(block, weight=weight, unit_offsets=np.arange(block.n_situations + 1))
