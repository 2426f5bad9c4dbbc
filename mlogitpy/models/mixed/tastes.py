"""Random coefficients, for any model whose utility is linear in its coefficients.

Random coefficient k of a unit at a draw is link_k(index_k). The index is a sum of terms, one
for each parameter: parameter x covariate x draw, where either factor may be absent.

A model lists `Tastes.defaults` among its own, merges `Tastes.needs` into its own, appends
`tastes.parameters`, and passes its hooks of the same names on to `start`, `canonical`,
`doubts`, `facts`, `sections` and `simulation`. Its simulated likelihood is then::

    for part in tastes.parts(block):
        draws = tastes.draws_for(part)
        beta = tastes.coefficients(theta, part, draws)  # units x random coefficients x draws
        log_l, slope = ...  # units x draws, and its derivative in beta, shaped like beta
        loglikes, weights = average(log_l)
        scores = tastes.scores(theta, part, draws, beta, slope * weights[:, None])

The coefficients at `tastes.at` are replaced by `beta`, not added to it: `tastes.fixed(theta)`
has zeros there.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from mlogitpy import limits
from mlogitpy.errors import Doubt, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Schema
from mlogitpy.models.mixed import arguments
from mlogitpy.models.mixed.distributions import CENSORED
from mlogitpy.models.mixed.draws import Draws
from mlogitpy.models.mixed.population import Population
from mlogitpy.models.protocol import Context, Parameter

NO_DRAW = -1
_PART_CELLS = 1 << 20


class Term(NamedTuple):
    """One parameter's part in an index."""

    at: int  # The parameter's position in theta.
    taste: int  # Which random coefficient it moves.
    source: int  # The random coefficient whose draw it multiplies, or NO_DRAW.
    covariate: int | None = None  # The column of that coefficient's rpar_means design.


def average(log_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of the mean of exp(log_values) along the last axis, and each one's share of it."""
    top = log_values.max(axis=-1, keepdims=True)
    values = np.exp(log_values - top)
    sums = values.sum(axis=-1, keepdims=True)
    return (top + np.log(sums / values.shape[-1]))[..., 0], values / sums


class Tastes:
    """The random coefficients that the arguments in `defaults` ask for. False if there are none.

    Parameters
    ----------
    options, schema, seed
        As given to the model.
    coefficients
        The names that `rpar` may use. They are the model's first parameters.
    first
        The position in theta at which the model puts `parameters`.

    Attributes
    ----------
    names, at, families
        The random coefficients, their positions in theta and their distributions.
    parameters
        The spreads, the Cholesky elements and the shifts of the means.
    terms
        One `Term` for each of `at`, then one for each of `parameters`.
    draws, dimension
        The source of the draws, and the dimension in it of each random coefficient.
    """

    defaults = arguments.DEFAULTS
    needs = staticmethod(arguments.needs)

    def __init__(
        self,
        options: Mapping[str, Any],
        schema: Schema,
        seed: int,
        coefficients: Sequence[str],
        first: int,
    ) -> None:
        random = arguments.families(options, coefficients)
        self.names, self.families = list(random), list(random.values())
        self.correlated = arguments.correlated(options, random)
        self.at = np.array([list(coefficients).index(name) for name in random], dtype=np.int64)
        self.n_coefficients, self.first = len(coefficients), first
        self.by_person = schema.by_person
        self.covariates = [schema.names.get(arguments.means_design(name), ()) for name in random]
        for name, covariates in zip(random, self.covariates):
            if name in (options["rpar_means"] or ()) and not covariates:
                raise SpecificationError(f"rpar_means[{name!r}] has no covariate. Leave it out.")
        self.draws = Draws.from_options(options, len(random), seed)
        # R gives its first primes to the uncorrelated coefficients.
        late = [self.draws.kind == "r-halton" and name in self.correlated for name in random]
        self.dimension = np.argsort(np.argsort(late, kind="stable"))
        self.parameters: list[Parameter] = []
        self.terms = [
            Term(int(at), k, k if family.zero_bounded else NO_DRAW)
            for k, (at, family) in enumerate(zip(self.at, self.families))
        ]
        self._add_spreads()
        self._add_shifts()

    def _add(self, parameter: Parameter, k: int, source: int, column: int | None = None) -> None:
        self.terms.append(Term(self.first + len(self.parameters), k, source, column))
        self.parameters.append(parameter)

    def _add_spreads(self) -> None:
        if len(self.correlated) * (len(self.correlated) + 1) // 2 > limits.PARAMETERS:
            raise SpecificationError(
                f"Correlating {len(self.correlated):,} coefficients is past the limit of "
                f"{limits.PARAMETERS:,} parameters. List fewer in correlation."
            )
        for k, name in enumerate(self.names):
            if name not in self.correlated and not self.families[k].zero_bounded:
                remedy = f"If {name} has no spread, take it out of rpar."
                self._add(Parameter(f"sd.{name}", boundary=True, remedy=remedy), k, k)
        for row, name in enumerate(self.correlated):
            k = self.names.index(name)
            for column in self.correlated[:row]:
                self._add(Parameter(f"chol.{column}:{name}"), k, self.names.index(column))
            remedy = f"If {name} has no spread of its own, use fewer random coefficients."
            own = Parameter(f"chol.{name}:{name}", alias=f"sd.{name}", boundary=True, remedy=remedy)
            self._add(own, k, k)

    def _add_shifts(self) -> None:
        for k, name in enumerate(self.names):
            for column, covariate in enumerate(self.covariates[k]):
                self._add(Parameter(f"mean.{name}:{covariate}"), k, self.terms[k].source, column)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def simulation(self) -> Any:
        """For `Model.simulation`."""
        draws = self.draws
        return (draws.kind, draws.count, draws.seed, self.by_person) if self else None

    @property
    def kinked(self) -> bool:
        """Whether censoring leaves kinks in the simulated likelihood."""
        return any(family.link == CENSORED for family in self.families)

    @property
    def precision(self) -> tuple[float, float]:
        """For `Model.tolerance` and `Model.roughness`."""
        return (1e-5, 0.05) if self.kinked else (1e-9, 0.0)

    def with_draws(self, draws: Draws) -> Tastes:
        """The same tastes on other draws, such as ``tastes.draws.fewer(64)`` for a warm-up."""
        other = copy(self)
        other.draws = draws
        return other

    def imitating(self, smaller: Tastes | None, theta: np.ndarray) -> tuple[Tastes, np.ndarray]:
        """For `Model.imitating`: on `smaller`'s draws, and its fixed coefficients as indexes."""
        shared = dict(zip(smaller.names, smaller.dimension)) if smaller else {}
        other, theta = copy(self), theta.copy()
        if shared.keys() <= set(self.names):
            spare = iter(range(len(shared), len(self)))
            other.dimension = np.array(
                [shared[n] if n in shared else next(spare) for n in self.names]
            )
        for name, at, family in zip(self.names, self.at, self.families):
            if family.sign and name not in shared:
                theta[at] = np.log(abs(theta[at])) if family.sign * theta[at] > 0 else np.nan
        return other, theta

    # Coefficients and scores.

    def parts(self, block: Block, cells_per_row: int = 1) -> Iterator[Block]:
        """Runs of whole units, small enough to hold arrays of rows x cells_per_row x draws."""
        per_row = cells_per_row + 3 * len(self) * block.n_units / len(block.alt)
        yield from block.split(max(int(_PART_CELLS / (per_row * self.draws.count)), 1))

    @property
    def shapes(self) -> np.ndarray:
        """The shape of each dimension of the draws."""
        by_taste = np.array([family.shape for family in self.families], dtype=np.int64)
        return by_taste[np.argsort(self.dimension)]

    def draws_for(self, block: Block, padded: bool = False) -> np.ndarray:
        """The block's standardised draws: units x random coefficients x draws."""
        packed = self.draws.packed(block.first_unit, block.n_units, self.shapes)
        return packed[:, self.dimension, : None if padded else self.draws.count]

    def fresh_draws(self, block: Block, rng: np.random.Generator) -> np.ndarray:
        """Like `draws_for`, with one pseudo-random draw for each unit: for simulating choices."""
        draws = Draws("random", 1, len(self), int(rng.integers(1 << 62)))
        return draws.packed(0, block.n_units, self.shapes)[:, self.dimension, :1]

    def factors(self, block: Block) -> np.ndarray:
        """Each term's covariate, or 1: units x terms."""
        factors = np.ones((block.n_units, len(self.terms)))
        for k, name in enumerate(self.names):
            if self.covariates[k]:
                own = [t.taste == k and t.covariate is not None for t in self.terms]
                design = block.designs[arguments.means_design(name)]
                factors[:, own] = design.dense(block.offsets[block.unit_offsets[:-1]])
        return factors

    def fixed(self, theta: np.ndarray) -> np.ndarray:
        """The coefficients, with zero for the random ones."""
        beta = theta[: self.n_coefficients].copy()
        beta[self.at] = 0.0
        return beta

    def coefficients(self, theta: np.ndarray, block: Block, draws: np.ndarray) -> np.ndarray:
        """The random coefficients at `draws`: units x random coefficients x draws."""
        loadings = np.zeros((block.n_units, len(self), len(self) + 1))
        for term, factor in zip(self.terms, self.factors(block).T):
            loadings[:, term.taste, term.source] += theta[term.at] * factor
        values = loadings[:, :, :-1] @ draws + loadings[:, :, -1:]
        for k, family in enumerate(self.families):
            values[:, k] = family.value(values[:, k])
        return values

    def scores(
        self,
        theta: np.ndarray,
        block: Block,
        draws: np.ndarray,
        coefficients: np.ndarray,
        gradient: np.ndarray,
    ) -> np.ndarray:
        """The chain rule, summed over draws: from a gradient in `coefficients` to units x theta.

        Parameters that move no random coefficient get zero.
        """
        by_index = np.empty_like(gradient)
        for k, family in enumerate(self.families):
            by_index[:, k] = gradient[:, k] * family.slope(coefficients[:, k])
        sums = np.dstack([by_index @ draws.transpose(0, 2, 1), by_index.sum(axis=2)])
        scores = np.zeros((block.n_units, len(theta)))
        for term, factor in zip(self.terms, self.factors(block).T):
            scores[:, term.at] = sums[:, term.taste, term.source] * factor
        return scores

    # Estimation.

    def start(self, theta: np.ndarray, spread: Mapping[str, float]) -> np.ndarray:
        """Starting values, from a `theta` that holds estimates with all coefficients fixed.

        `spread` is the typical variation of each coefficient's variable, as `Context.spread`.
        """
        theta = theta.copy()
        own = {term.taste: term.at for term in self._spreads if term.source == term.taste}
        for k, (name, at, family) in enumerate(zip(self.names, self.at, self.families)):
            noticeable = 1 / (spread[name] or 1.0)
            width = max(0.5 * abs(theta[at]), 0.5 * noticeable)
            if family.sign:
                theta[at], width = np.log(max(family.sign * theta[at], 0.1 * noticeable)), 0.5
            elif family.link == CENSORED:
                theta[at] = max(theta[at], 0.0)
            if k in own:
                theta[own[k]] = width
        return theta

    @property
    def _spreads(self) -> list[Term]:
        return [term for term in self.terms[len(self) :] if term.covariate is None]

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """Flip the columns of the Cholesky factor whose diagonal has the wrong sign.

        The right sign is the one given in `start`, else positive. On R's draws, as in R, a fit
        keeps the sign that it ends with; only its warm-ups flip.
        """
        if self.draws.kind == "r-halton" and self.draws.stride is None:
            return theta
        theta = theta.copy()
        for k in range(len(self)):
            column = [term.at for term in self._spreads if term.source == k]
            names = [self.parameters[at - self.first].name for at in column]
            held = any(name in context.fixed and theta[at] for name, at in zip(names, column))
            if column and not held:
                wanted = -1 if context.given.get(names[0], 0.0) < 0 else 1
                theta[column] *= -1 if wanted * theta[column[0]] < 0 else 1
        return theta

    def doubts(self, fixed_estimates: Mapping[str, float]) -> list[Doubt]:
        """Hints where a distribution excludes the sign that a fixed coefficient takes."""
        doubts = []
        for name, family in zip(self.names, self.families):
            sign = family.sign or int(family.link == CENSORED)
            if sign * fixed_estimates.get(name, 0.0) < 0:
                advice = '"ln"' if sign < 0 else '"-ln"' if family.sign else "the variable negated"
                message = (
                    f"{name} is {family.title}, so never {'positive' if sign < 0 else 'negative'}, "
                    f"but it is {fixed_estimates[name]:.3g} when held fixed. Try {advice}."
                )
                doubts.append(Doubt("taste_sign", message, (name,)))
        return doubts

    # Reporting.

    def facts(self) -> list[tuple[str, str]]:
        """For `Model.facts`."""
        unit = "per person (panel)" if self.by_person else "per situation (no panel)"
        return [("Draws", str(self.draws)), ("Tastes", unit)] if self else []

    def sections(self, theta: np.ndarray) -> dict[str, Any]:
        """For `Model.sections`: a table of the random coefficients."""
        shifted = ", at zero covariates" if any(self.covariates) else ""
        return {f"Random coefficients{shifted}": Population(self, theta).table()} if self else {}
