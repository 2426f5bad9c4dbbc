"""The three kinds of part: a `Mixing` draws coefficients, a `Utility` turns them into a value
for each row, and a `Kernel` gives the density of the outcome at those values.

Arrays have the draws last, of length 1 when nothing is random. In the likelihood each part
returns its value and a *pullback*: a function that takes the derivatives in that value, adds
those in the part's own parameters to a `ScoreTable`, and returns those in the part's input.
This is reverse-mode differentiation (Griewank and Walther 2008).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from mlogitpy.errors import Doubt
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import DataRequirements, Schema
from mlogitpy.model.mixing.draws import Draws
from mlogitpy.model.parameters import ParameterSet
from mlogitpy.model.protocols import Context, Facts, Options, Sections
from mlogitpy.model.scores import ScoreTable

#: Random quantities by name, each an array of units x draws.
Random = Mapping[str, np.ndarray]
#: From the weights of the log densities (situations x draws) to the derivatives in the values.
KernelPullback = Callable[[np.ndarray, ScoreTable], np.ndarray]
#: From the derivatives in the values (rows x draws) to those in the random quantities.
UtilityPullback = Callable[[np.ndarray, ScoreTable], dict[str, np.ndarray]]
#: From the derivatives in the random quantities, to the parameters alone.
MixingPullback = Callable[[Random, ScoreTable], None]

_VALUE_STEP, _PARAMETER_STEP = 1e-5, 1e-6


@dataclass(frozen=True, eq=False)
class Setup:
    """What every part is built from.

    `narrower` is the kernel of a fitted model with fewer alternatives, if this one is built to
    predict new ones. `is_mixed` tells whether the model has any mixing.
    """

    options: Options
    schema: Schema
    seed: int
    parameters: ParameterSet
    narrower: Kernel | None = None
    is_mixed: bool = False


class Utilities(NamedTuple):
    """A block, and the utility of each of its rows (rows x draws)."""

    block: Block
    values: np.ndarray


class ModelPart:
    """What any part may add to a model. `theta` is always the whole model's vector."""

    #: The arguments of the fit function that this part takes, with their defaults.
    defaults: ClassVar[Options] = {}

    def __init__(self, setup: Setup) -> None:
        self.options, self.schema, self.parameters = setup.options, setup.schema, setup.parameters

    @classmethod
    def requirements(cls, options: Options, by_person: bool) -> DataRequirements:
        """The further designs and columns to build. `by_person` tells whether it is a panel."""
        return DataRequirements()

    def titled(self, title: str) -> str:
        """The model's title with this part."""
        return title

    def is_random(self, name: str) -> bool:
        """Whether `rpar` names this parameter."""
        return name in (self.options.get("rpar") or ())

    def without_noise(self) -> Self:
        """This part with any draws of its own the same at every draw of the mixings."""
        return self

    def reseeded(self) -> Self:
        """This part with other draws of its own, if it has any."""
        return self

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """The conventional one among equivalent values of this part's parameters."""
        return theta

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        """Warnings about these estimates that only this part can give."""
        return []

    @property
    def assumes_signs(self) -> bool:
        """Whether `sign_doubts` can have anything to say."""
        return False

    def sign_doubts(self, fixed: Mapping[str, float]) -> list[Doubt]:
        """Warnings where estimates without random terms have a sign that this part excludes."""
        return []

    def facts(self, theta: np.ndarray) -> Facts:
        """Labelled facts for the head of the summary."""
        return []

    def sections(self, theta: np.ndarray) -> Sections:
        """Titled texts or tables for the foot of the summary."""
        return {}


class Kernel(ModelPart, ABC):
    """The distribution of the outcome, given the utilities. A new one needs only `predict`.

    The default `log_density` takes its derivatives by central differences. The attributes
    mean what they do on a `Model`.
    """

    title = "Discrete choice model"
    #: Whether the log density is a sum over rows of count x ln P, as grouped data needs.
    takes_counts = False
    differences_only = True
    closed_form = False
    quasi_likelihood = False
    exact_at_null = True
    iterates_expansion = False
    block_rows = 16_384
    tolerance = 1e-11
    #: Whether its probabilities sum to 1 by construction, so that no fit need check them.
    sums_to_one = False
    #: The default number of starting points, without a mixing.
    n_starts = 1
    #: About how many arrays of rows x draws it holds at once, beyond the usual few.
    cells_per_row = 1.0
    #: The fast engine, if any, for it with a linear utility and no mixing.
    engine: Literal["best_worst", "mev", "probit", "mdcev", "ordered"] | None = None
    #: The draws that simulate the errors, if the density is not exact.
    draws: Draws | None = None
    #: The refusals of a logsum if it has none, and of amounts in money if they have no meaning.
    no_logsum = "This model has no logsum. Compare shares instead."
    no_surplus = no_wtp = ""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.first = len(setup.parameters)
        #: The positions of its own parameters, once the model is built.
        self.at = slice(self.first, self.first)

    @abstractmethod
    def predict(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        """Each row's probability, or its expected amount, at `values` (both rows x draws)."""

    def log_density(
        self, theta: np.ndarray, values: np.ndarray, block: Block
    ) -> tuple[np.ndarray, KernelPullback]:
        """The log probability of each situation's response (situations x draws)."""
        y = block.response[:, None]

        def logs(theta: np.ndarray, values: np.ndarray) -> np.ndarray:
            return block.total(y * np.log(np.where(y > 0, self.predict(theta, values, block), 1.0)))

        def pullback(weights: np.ndarray, scores: ScoreTable) -> np.ndarray:
            for at in range(self.at.start, self.at.stop):
                move = _PARAMETER_STEP * (np.arange(len(theta)) == at)
                rise = logs(theta + move, values) - logs(theta - move, values)
                scores.add_situations(at, (rise * weights).sum(axis=1) / (2 * _PARAMETER_STEP))
            # Situations do not interact, so the same row of each can move at once.
            place = np.arange(len(values)) - block.repeat(block.offsets[:-1])
            by_value = np.empty_like(values)
            for rows in (place == k for k in range(place.max() + 1)):
                move = _VALUE_STEP * rows[:, None]
                rise = logs(theta, values + move) - logs(theta, values - move)
                by_value[rows] = (rise * weights)[block.situation[rows]] / (2 * _VALUE_STEP)
            return by_value

        return logs(theta, values), pullback

    def normalised(self, mean_prediction: np.ndarray, block: Block) -> np.ndarray:
        """The mean of `predict` over the draws, corrected if simulation leaves its sum off 1."""
        return mean_prediction

    def simulate(
        self, theta: np.ndarray, values: np.ndarray, block: Block, rng: np.random.Generator
    ) -> np.ndarray:
        """A random response by row, at one column of `values`."""
        p = self.predict(theta, values, block)[:, 0]
        if self.schema.grouped and block.y is not None:
            totals = np.maximum(np.round(block.total(block.y)), 1).astype(np.int64)
            sets = np.split(p, block.offsets[1:-1])
            return np.concatenate([rng.multinomial(n, q / q.sum()) for n, q in zip(totals, sets)])
        with np.errstate(divide="ignore"):
            return block.is_largest(np.log(p) + rng.gumbel(size=len(p))).astype(float)

    def with_fewer_draws(self) -> Self:
        """For `Model.with_fewer_draws`, if its predictions have draws of their own."""
        return self

    def prediction_draws(self, draws: Draws) -> Draws:
        """The draws of random coefficients for predictions, given those of the likelihood."""
        return draws

    def with_draws(self, draws: Draws) -> Self:
        """This kernel with its errors simulated on other draws."""
        return self

    def update_expansion(self, theta: np.ndarray, values: np.ndarray, block: Block) -> float:
        """For `Model.update_expansion`."""
        return 0.0

    # Estimation and tests.

    def scale(self, theta: np.ndarray) -> float:
        """The factor on utility before errors of unit scale are added."""
        return 1.0

    def start(self, context: Context) -> np.ndarray:
        """Starting values without random terms: by default, the plain logit's coefficients."""
        theta = self.parameters.starts()
        theta[: len(context.logit)] = list(context.logit.values())
        return theta

    def other_start(
        self, theta: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """For `Model.other_start`: a normal shock to every parameter, or to its logarithm."""
        shock = rng.normal(size=len(theta))
        logs = np.array([parameter.log for parameter in self.parameters], dtype=bool)
        return np.asarray(np.where(logs, theta * np.exp(0.4 * shock), theta + 0.3 * steps * shock))

    def refuse_test_against(self, other: Kernel) -> None:
        """Raise if no classical test compares the two kernels, whatever their parameters."""

    def refuse_score_test(self, smaller: Kernel) -> None:
        """Raise if the scores at `smaller`'s estimates cannot test it against this kernel."""

    def restricted_to(self, smaller: Kernel, theta: np.ndarray) -> np.ndarray:
        """Any change to `theta` for the two kernels to be equal that `null_shift` cannot make."""
        return theta

    def null_shift(self, smaller: Kernel, theta: np.ndarray) -> np.ndarray:
        """What to add to `theta`, which holds null values, for this kernel to equal `smaller`."""
        return np.zeros(len(theta))


@runtime_checkable
class HasLogsum(Protocol):
    """A kernel whose choices maximise utility, and so have a surplus."""

    def logsum(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        """The expected maximum utility, without Euler's constant (situations x draws)."""


@runtime_checkable
class HasChange(Protocol):
    """A kernel with a better way to effects than the difference of two predictions."""

    def change(
        self, theta: np.ndarray, middle: Utilities, up: Utilities, down: Utilities
    ) -> np.ndarray:
        """The first-order change in `predict` from `down` to `up`, a small step about `middle`."""


class Utility(ModelPart, ABC):
    """The systematic utility of each row."""

    #: Whether its coefficients are amounts of money already.
    in_money = False
    #: The refusal of a logsum, if it has none under any kernel.
    no_logsum = ""

    @property
    def layers(self) -> list[Utility]:
        """The utilities that this one wraps, innermost first, and itself."""
        return [self]

    @abstractmethod
    def values(
        self, theta: np.ndarray, random: Random, block: Block
    ) -> tuple[np.ndarray, UtilityPullback]:
        """Rows x draws. A quantity in `random` takes the place of the parameter of its name."""

    @abstractmethod
    def money_position(self, price: str) -> int:
        """The parameter that is, up to its sign, the marginal utility of the term `price`."""

    @abstractmethod
    def marginal_utility(
        self, theta: np.ndarray, random: Random, block: Block, price: str
    ) -> np.ndarray:
        """Minus the derivative of utility in the term `price`: situations x draws, or x 1."""

    def differenced(self, block: Block) -> Block:
        """The block less any level common to a situation, which would only cost digits."""
        return block

    def refuse_undefined(self, theta: np.ndarray, block: Block) -> None:
        """Raise if utility does not exist on data that is to be predicted."""

    def start(
        self, theta: np.ndarray, variation: dict[str, float]
    ) -> tuple[np.ndarray, dict[str, float]]:
        """A linear utility's start, and the variation of its columns, in this one's terms."""
        return theta, variation


class UtilityWrapper(Utility):
    """A utility that transforms another. Whatever it does not override is the inner one's."""

    def __init__(self, setup: Setup, inner: Utility) -> None:
        super().__init__(setup)
        self.inner, self.in_money = inner, inner.in_money

    @property
    def layers(self) -> list[Utility]:
        return [*self.inner.layers, self]

    def around(self, inner: Utility) -> Self:
        """This wrapper around another utility."""
        other = copy(self)
        other.inner = inner
        return other

    def without_noise(self) -> Self:
        return self.around(self.inner.without_noise())

    def reseeded(self) -> Self:
        return self.around(self.inner.reseeded())

    def money_position(self, price: str) -> int:
        return self.inner.money_position(price)

    def marginal_utility(
        self, theta: np.ndarray, random: Random, block: Block, price: str
    ) -> np.ndarray:
        return self.inner.marginal_utility(theta, random, block, price)

    def differenced(self, block: Block) -> Block:
        return self.inner.differenced(block)

    def refuse_undefined(self, theta: np.ndarray, block: Block) -> None:
        self.inner.refuse_undefined(theta, block)

    def start(
        self, theta: np.ndarray, variation: dict[str, float]
    ) -> tuple[np.ndarray, dict[str, float]]:
        return self.inner.start(theta, variation)


class Indicators(Protocol):
    """A further outcome, which measures a mixing's quantities and counts once for each unit."""

    def log_likelihoods(
        self, theta: np.ndarray, random: Random, block: Block, n_draws: int
    ) -> tuple[np.ndarray, UtilityPullback]:
        """As for an `Outcome`: units x draws, and the pullback from those draws' weights."""


class Mixing(ModelPart, ABC):
    """Quantities that vary over units, as functions of the parameters and of standard draws.

    Attributes
    ----------
    dimensions
        A name for each draw that it needs, with that draw's shape from `compiled.codes`.
    """

    dimensions: dict[str, int]
    #: The dimensions that a Cholesky factor mixes.
    correlated: Sequence[str] = ()
    #: Whether it leaves kinks in the simulated likelihood.
    kinked = False
    #: Whether the likelihood often has several maxima with it.
    multimodal = False
    #: The further draws over which each situation's density is averaged, at each of a unit's.
    inner_draws = 1
    #: The answers that measure its quantities, if any.
    indicators: Indicators | None = None

    @abstractmethod
    def values(
        self, theta: np.ndarray, points: np.ndarray, block: Block
    ) -> tuple[dict[str, np.ndarray], MixingPullback]:
        """The random quantities at `points` (units x its dimensions x draws)."""

    def applied(self, setup: Setup, utility: Utility) -> Utility:
        """`utility`, wrapped if it would not otherwise know what to do with these quantities."""
        return utility

    def inflated(self, theta: np.ndarray) -> np.ndarray:
        """For `Model.inflated`."""
        return theta

    def start(self, theta: np.ndarray, variation: Mapping[str, float]) -> np.ndarray:
        """Starting values, from those without random terms and the columns' variation."""
        return theta

    def start_from_data(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """`start`, with the values that need a look at the data."""
        return theta
