"""The model protocol: all that estimation, results and tests know of a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mlogitpy.errors import Doubt, SpecificationError, nearest
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Needs, Schema
from mlogitpy.models.protocol import Constraint, Context, Parameter, Scores, Terms


class Model:
    """An error structure. A new one needs only `parameters` and `predict`.

    The defaults derive the likelihood from `predict` and its scores by differences. Override
    `contributions` for analytic scores, and `evaluate` for a faster gradient or a Hessian.

    A model is built from its options and a schema alone, holds no data, can be pickled, and is
    called from several threads at once. `theta` is always the whole vector of `parameters`,
    on their reported scale. Where it is infeasible the log-likelihood is -inf or NaN.
    """

    #: The arguments of the fit function that this model takes, with their defaults.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The heading of the summary.
    title = "Discrete choice model"
    #: Whether `evaluate` gives a Hessian. If so the default method is Newton's, else BFGS.
    has_hessian = False
    #: The default method, where that rule does not give the fastest.
    method: str | None = None
    #: Whether `scores` handles counts. Such a model takes grouped data.
    takes_counts = False
    #: Whether the formula may have a fourth part, which arrives as the design "scale".
    takes_scale = False
    #: Whether only differences of utility matter.
    differences_only = True
    #: Whether the probabilities are exact and cheap, so that the expected information is too.
    closed_form = False
    #: Whether the objective is a quasi-likelihood, which invalidates likelihood-ratio tests.
    quasi_likelihood = False
    #: Whether the model gives the plain logit's likelihood at its parameters' `null` values.
    exact_at_null = True
    #: What must be equal for two simulated likelihoods to be comparable, or None.
    simulation: Any = None
    #: Rows per block. Fixed, so that sums do not depend on the number of threads.
    block_rows = 16_384
    #: The default number of starting points.
    n_starts = 1
    #: The optimiser stops when g' H^-1 g, about twice the gain still to be had, is below this.
    tolerance = 1e-11
    #: On a kink the gradient never vanishes. Below this, steps that gain next to nothing also stop.
    roughness = 0.0

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        self.options, self.schema, self.seed = options, schema, seed
        self.n_beta = len(schema.names["utility"])
        self.parameters = [Parameter(name) for name in schema.names["utility"]]
        self.constraints: list[Constraint] = []

    @classmethod
    def needs(cls, options: Mapping[str, Any], panel: bool) -> Needs:
        """What to build from the data. `panel` tells whether it has a column panel_id."""
        return Needs()

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def extended(self, schema: Schema) -> Model:
        """This model with further alternatives at the end of `schema.alternatives`."""
        return type(self)(self.options, schema, self.seed)

    # Likelihood. These methods see prepared blocks.

    def prepare(self, block: Block) -> Block:
        """Work done once per block. Keep its results in ``replace(block, cache=...)``."""
        if not self.differences_only:
            return block
        return replace(block, designs={**block.designs, "utility": block.utility.differenced()})

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """Each unit's unweighted log-likelihood."""
        y = block.response
        log_p = np.log(np.where(y > 0, self.predict(theta, block), 1.0))
        return block.unit_total(block.total(y * log_p))

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's unweighted log-likelihood and score (units x parameters)."""
        typical = np.ones(len(theta))
        squares = np.diag(block.utility.gram(np.ones(len(block.alt)))) / len(block.alt)
        typical[: self.n_beta] = np.where(squares > 0, squares, 1.0) ** -0.5
        steps = 1e-6 * typical
        slopes = [
            (self.loglikes(theta + move, block) - self.loglikes(theta - move, block)) / (2 * step)
            for step, move in zip(steps, np.diag(steps))
        ]
        return self.loglikes(theta, block), np.column_stack(slopes)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        """The weighted log-likelihood, with its gradient (order 1) and Hessian (order 2)."""
        weight = block.unit_weight
        if order == 0:
            return Terms(float(weight @ self.loglikes(theta, block)))
        loglikes, scores = self.contributions(theta, block)
        return Terms(float(weight @ loglikes), weight @ scores)

    def scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        """The scores, in pieces that fit in memory. With counts, one per row that has any."""
        yield Scores(self.contributions(theta, block)[1], np.arange(block.n_units))

    def outer_product(self, theta: np.ndarray, block: Block, power: int) -> np.ndarray:
        """The sum of count x weight^power x s s' over the scores."""
        total = np.zeros((len(theta), len(theta)))
        for values, unit, count in self.scores(theta, block):
            weight = block.unit_weight[unit] ** power * (1.0 if count is None else count)
            total += (values.T * weight) @ values
        return total

    # Estimation.

    def start(self, context: Context) -> np.ndarray:
        """Default starting values: the plain logit's, and each other parameter's `start`."""
        return np.array([context.logit.get(p.name, p.start) for p in self.parameters])

    def other_start(
        self, theta: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A random start near `theta`. `scale` is a move that one observation would notice."""
        shock = rng.normal(size=len(theta))
        logs = np.array([p.log for p in self.parameters], dtype=bool)
        return np.where(logs, theta * np.exp(0.4 * shock), theta + 0.3 * scale * shock)

    def hidden_information(self, context: Context) -> np.ndarray:
        """Typical information about parameters whose scores vanish where utilities are zero."""
        return np.zeros(len(self.parameters))

    def warm_ups(self) -> list[Model]:
        """Cheaper versions, fitted loosely in turn on the same prepared blocks before this one."""
        return []

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """The conventional one among equivalent optima. The optimiser resumes from it."""
        return theta

    def revise(self, theta: np.ndarray, block: Block) -> float:
        """Update what the block's cache derives from the estimates, and return the change.

        The fit is repeated until the largest change is below 1e-6.
        """
        return 0.0

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        """Warnings about these estimates that only this model can give."""
        return []

    def null_shift(self, restricted: Model, theta: np.ndarray) -> np.ndarray:
        """What to add to `theta`, which holds the null values, to make this model `restricted`."""
        return np.zeros(len(theta))

    def imitating(self, smaller: Model, theta: np.ndarray) -> tuple[Model, np.ndarray]:
        """The model and parameters that should give `smaller`'s likelihood, to check nesting.

        `theta` holds the smaller model's estimates by name, and null values elsewhere.
        """
        return self, theta

    def refuse_test_against(self, other: Model) -> None:
        """Raise if no classical test compares the two models, whatever their parameters."""

    def for_score_test(self, restricted: Model) -> Model:
        """The model whose scores test `restricted` against this one."""
        return self

    # Prediction. These methods see blocks as they come from the data, and prepared ones only
    # through the default likelihood.

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """Each row's probability, or its expected amount."""
        raise NotImplementedError

    def change(self, theta: np.ndarray, block: Block, up: Block, down: Block) -> np.ndarray:
        """The first-order change in `predict` from `down` to `up`, a small step about `block`."""
        return self.predict(theta, up) - self.predict(theta, down)

    def rough(self) -> Model:
        """A cheaper version whose predictions move alike with the parameters, for their errors."""
        return self

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """Each situation's expected maximum utility, without Euler's constant."""
        raise SpecificationError(f"The {self.title.lower()} has no logsum. Compare shares instead.")

    def money_logsum(self, theta: np.ndarray, block: Block, price: str) -> np.ndarray:
        """`logsum` in the units of the utility term `price`."""
        return self.logsum(theta, block) / -theta[self.coefficient(price, "price")]

    def wtp(self, theta: np.ndarray, price: str) -> dict[str, float]:
        """Willingness to pay for a unit of each other utility term."""
        at = self.coefficient(price, "price")
        return {self.names[k]: -theta[k] / theta[at] for k in range(self.n_beta) if k != at}

    def simulate(self, theta: np.ndarray, block: Block, rng: np.random.Generator) -> np.ndarray:
        """A random response by row. Grouped data keeps each situation's total."""
        p = self.predict(theta, block)
        if self.schema.grouped and block.y is not None:
            totals = np.maximum(np.round(block.total(block.y)), 1).astype(np.int64)
            sets = np.split(p, block.offsets[1:-1])
            return np.concatenate([rng.multinomial(n, q / q.sum()) for n, q in zip(totals, sets)])
        return choose(p, block, rng)

    # Reporting.

    def facts(self, theta: np.ndarray) -> list[tuple[str, str]]:
        """Labelled facts for the head of the summary, such as the draws."""
        return []

    def sections(self, theta: np.ndarray) -> dict[str, Any]:
        """Titled texts or DataFrames for the foot of the summary, such as the tree."""
        return {}

    def coefficients(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The utility coefficients to print, by heading: "" when there is one set."""
        return {"": theta[: self.n_beta]}

    def constants(self, name: str) -> list[int]:
        """The parameters to raise together so that the utility term `name` gains as much."""
        return [self.coefficient(name, "calibrate")]

    def coefficient(self, name: str, argument: str) -> int:
        """The position of a utility coefficient that the user named in `argument`."""
        known = self.names[: self.n_beta]
        if name not in known:
            raise SpecificationError(
                f"{argument}: {name!r} is not a utility coefficient.{nearest(name, known)}"
            )
        return known.index(name)


def choose(probabilities: np.ndarray, block: Block, rng: np.random.Generator) -> np.ndarray:
    """One random choice per situation, as 0/1 by row."""
    with np.errstate(divide="ignore"):
        race = np.log(probabilities) + rng.gumbel(size=len(probabilities))
    return (race == block.spread(np.maximum.reduceat(race, block.offsets[:-1]))).astype(float)
