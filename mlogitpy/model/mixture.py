"""The generic model: any outcomes under any mixings. With no mixing, it is the plain model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self

import numpy as np

from mlogitpy.errors import Doubt, SpecificationError
from mlogitpy.formula.block import Block
from mlogitpy.model.mixing import adaptation, money
from mlogitpy.model.mixing.adaptation import Proposal
from mlogitpy.model.mixing.draws import Draws
from mlogitpy.model.mixing.integration import Integration, Nodes
from mlogitpy.model.mixing.population import Population
from mlogitpy.model.mixing.random_coefficients import RandomCoefficients
from mlogitpy.model.outcome import PART_CELLS, Outcome, OutcomePullback
from mlogitpy.model.parts import (
    HasChange,
    HasLogsum,
    Indicators,
    Kernel,
    Mixing,
    MixingPullback,
    ModelPart,
    Random,
    Setup,
    Utilities,
)
from mlogitpy.model.products import log_sum_and_shares, merged, weighted_sums
from mlogitpy.model.protocols import Context, Derivatives, Facts, Model, Scores, Sections
from mlogitpy.model.scores import ScoreTable
from mlogitpy.model.utilities.free_starts import with_free_starts

#: From each unit's weight to the unweighted scores and the weighted Hessian.
SecondOrder = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# With draws, a block this small outweighs the Python around it, and small data fills some threads.
_MIXED_BLOCK_ROWS = 4_096
_STARTS = 5
_NO_NODES = Nodes(np.zeros((0, 0, 1)), 0.0)


@dataclass(frozen=True, eq=False)
class Parts:
    """All that a `Mixture` is made of. The first outcome is the one that it predicts."""

    setup: Setup
    outcomes: tuple[Outcome, ...]
    mixings: tuple[Mixing, ...]
    integration: Integration


class Mixture(Model):
    """L = Σ_r w_r Π_o Π_t f_o(y_t | V_o(x_t, β_r)) for each unit (Train 2009, chapters 6 and 10).

    This class is the generic loop, which serves every combination of parts. The engines in
    `model/engines` are subclasses that compute the same numbers faster for some combinations.
    """

    #: The numbers in an array of rows x draws that one pass of the loop may hold.
    part_cells = PART_CELLS

    def __init__(self, parts: Parts) -> None:
        setup, kernel = parts.setup, parts.outcomes[0].kernel
        self.parts, self.mixings, self.integration = parts, parts.mixings, parts.integration
        self.options, self.schema, self.seed = setup.options, setup.schema, setup.seed
        self.parameters, self.outcome = setup.parameters, parts.outcomes[0]
        self.utility, self.kernel = self.outcome.utility, kernel
        self.random_coefficients = next(
            (mixing for mixing in self.mixings if isinstance(mixing, RandomCoefficients)), None
        )
        self._change = kernel.change if isinstance(kernel, HasChange) else None
        self.title = reduce(lambda title, part: part.titled(title), self._each_part, kernel.title)
        self.differences_only, self.exact_at_null = kernel.differences_only, kernel.exact_at_null
        self.quasi_likelihood = kernel.quasi_likelihood
        self.iterates_expansion = kernel.iterates_expansion
        self.closed_form = kernel.closed_form and not self.mixings
        self.block_rows, self.tolerance = kernel.block_rows, kernel.tolerance
        if self.mixings:
            self.block_rows = min(self.block_rows, _MIXED_BLOCK_ROWS)
            self.tolerance = 1e-7 if self.integration.is_adaptive else 1e-9
        self.n_starts = 1 if self.mixings else kernel.n_starts
        if self.integration.is_adaptive and any(mixing.multimodal for mixing in self.mixings):
            self.n_starts = max(self.n_starts, _STARTS)
        if any(mixing.kinked for mixing in self.mixings):
            self.tolerance, self.kink_tolerance = 1e-5, 0.05

    @property
    def _each_part(self) -> list[ModelPart]:
        return [self.kernel, *self.mixings, *self.utility.layers]

    def with_integration(self, integration: Integration) -> Self:
        return type(self)(replace(self.parts, integration=integration))

    def with_kernel(self, kernel: Kernel) -> Self:
        if kernel is self.kernel:
            return self
        outcomes = (replace(self.outcome, kernel=kernel), *self.parts.outcomes[1:])
        return type(self)(replace(self.parts, outcomes=outcomes))

    def _with_outcomes(self, change: Callable[[Outcome], Outcome]) -> Self:
        return type(self)(replace(self.parts, outcomes=tuple(map(change, self.parts.outcomes))))

    @property
    def draws(self) -> Draws | None:
        return self.integration.draws if self.mixings else self.kernel.draws

    def with_draws(self, draws: Draws) -> Self:
        if self.mixings:
            return self.with_integration(replace(self.integration, draws=draws))
        return self.with_kernel(self.kernel.with_draws(draws))

    def reseeded(self) -> Self:
        assert self.draws is not None
        return self._with_outcomes(Outcome.reseeded).with_draws(self.draws.reseeded())

    def adapted_at(self, theta: np.ndarray) -> Self:
        if not self.integration.is_adaptive:
            return self
        return self.with_integration(replace(self.integration, adapted_at=theta.copy()))

    def with_fewer_draws(self) -> Self:
        kernel = self.kernel.with_fewer_draws()
        return super().with_fewer_draws() if kernel is self.kernel else self.with_kernel(kernel)

    def split(self, block: Block, n_draws: int) -> list[Block]:
        """Runs of whole units whose arrays of rows x draws stay in cache."""
        of_units = 3 * len(self.integration.dimensions) * block.n_units / len(block.alt)
        rows = int(self.part_cells / ((self.outcome.cells_per_row + of_units) * n_draws))
        return [block] if n_draws == 1 or rows >= len(block.alt) else block.split(max(rows, 1))

    def random_values(
        self, theta: np.ndarray, points: np.ndarray, block: Block
    ) -> tuple[Random, MixingPullback]:
        """The quantities of all the mixings at `points` (units x dimensions x draws)."""
        random, pullbacks, first = {}, [], 0
        for mixing in self.mixings:
            own = points[:, first : first + len(mixing.dimensions)]
            values, pullback = mixing.values(theta, own, block)
            random.update(values)
            pullbacks.append(pullback)
            first += len(mixing.dimensions)

        def all_back(by_random: Random, scores: ScoreTable) -> None:
            for pullback in pullbacks:
                pullback(by_random, scores)

        return random, all_back

    # Adaptive draws.

    def proposal(self, theta: np.ndarray, block: Block) -> Proposal | None:
        """Where the draws of a prepared block's units lie, or None if they are not adaptive."""
        integration = self.integration
        if not integration.is_adaptive:
            return None
        at = theta if integration.adapted_at is None else integration.adapted_at
        key = "proposal", integration.latent_class
        curved = any(mixing.assumes_signs for mixing in self.mixings)
        counts = adaptation.pilot_counts(integration.draws, curved)
        fitted = partial(self._fitted_proposal, at, block, counts)
        return block.cached_latest(key, (at.tobytes(), counts), fitted)

    def _fitted_proposal(
        self, theta: np.ndarray, block: Block, counts: tuple[int, ...]
    ) -> Proposal:
        integration, size = self.integration, len(self.integration.dimensions)
        funnel = "scale" in integration.dimensions
        with np.errstate(all="ignore"):
            slopes = partial(self._slopes_in_quantities, theta, block)
            posterior = adaptation.laplace(slopes, block.n_units, size)
            for number, count in enumerate(counts):
                draws, proposal = (
                    integration.pilot(count, number),
                    Proposal.about(posterior, funnel),
                )
                z, log_weights = integration.normals(draws, block.first_unit, proposal)
                loglikes = self.loglikes_at(theta, integration.shaped(z), block)
                posterior = adaptation.matched(posterior, z, loglikes + log_weights)
        return Proposal.about(posterior, funnel)

    def _slopes_in_quantities(
        self, theta: np.ndarray, block: Block, z: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For `adaptation.laplace`."""
        random = self.random_values(theta, self.integration.shaped(z), block)[0]
        loglikes, by_random = self.slopes_at(theta, random, block)
        slopes = np.stack([by_random[name] for name in random], axis=1)
        return loglikes, np.stack([*random.values()], axis=1), slopes

    def slopes_at(
        self, theta: np.ndarray, random: Random, block: Block
    ) -> tuple[np.ndarray, Random]:
        """Each unit's log-likelihood at the first draw, and its derivatives in `random` at all."""
        smooth = Mixture(self.parts)._with_outcomes(Outcome.without_noise)
        loglikes, pullback = smooth._log_likelihoods(theta, random, block)
        unused = ScoreTable(block, len(theta), by_unit=False)
        return loglikes[:, 0], pullback(np.ones_like(loglikes), unused)

    # Likelihood.

    def prepare(self, block: Block) -> Block:
        block = self.utility.differenced(block) if self.differences_only else block
        return replace(block.with_unit_weights(block.unit_weight), cache={})

    def _prepared_parts(self, block: Block, count: int, purpose: str) -> list[tuple[slice, Block]]:
        """`split` for a prepared block: each run's units among the block's, and the run."""
        if count == 1:
            return [(slice(0, block.n_units), block)]

        def parts() -> list[tuple[slice, Block]]:
            runs = [replace(run, cache={}) for run in self.split(block, count)]
            ends = np.cumsum([0, *(run.n_units for run in runs)]).tolist()
            return [(slice(a, b), run) for a, b, run in zip(ends, ends[1:], runs)]

        return block.cached_latest(purpose, (count, self.kernel.title), parts)

    def nodes(self, theta: np.ndarray, block: Block) -> Iterator[tuple[Block, Nodes]]:
        """Runs of a prepared block's units, each with the points and weights of its likelihood."""
        proposal = self.proposal(theta, block)
        for units, part in self._prepared_parts(block, self.integration.draws.count, "parts"):
            own = proposal and proposal.part(units.start, units.stop)
            yield part, self.integration.nodes(part, own)

    def _log_likelihoods(
        self, theta: np.ndarray, random: Random, block: Block
    ) -> tuple[np.ndarray, OutcomePullback]:
        """Each unit's log-likelihood at each draw, over all the outcomes."""
        count = count_draws(random)
        indicators = [mixing.indicators for mixing in self.mixings if mixing.indicators]
        outcomes: list[Outcome | Indicators] = [*self.parts.outcomes, *indicators]
        passes = [each.log_likelihoods(theta, random, block, count) for each in outcomes]

        def pullback(weights: np.ndarray, scores: ScoreTable) -> dict[str, np.ndarray]:
            return merged(*(outcome_back(weights, scores) for _, outcome_back in passes))

        return reduce(np.add, (logs for logs, _ in passes)), pullback

    def _passes(
        self, theta: np.ndarray, block: Block
    ) -> Iterator[tuple[np.ndarray, Callable[[np.ndarray | None], np.ndarray]]]:
        """For each run of units, the log-likelihoods and a function that gives the scores."""
        if not self.mixings:
            return iter([self._simulated(theta, block, _NO_NODES)])
        return (self._simulated(theta, part, nodes) for part, nodes in self.nodes(theta, block))

    def _simulated(
        self, theta: np.ndarray, block: Block, nodes: Nodes
    ) -> tuple[np.ndarray, Callable[[np.ndarray | None], np.ndarray]]:
        """The simulated log-likelihood of each unit, and the chain rule back to theta."""
        random, mixing_back = self.random_values(theta, nodes.points, block)
        logs, outcomes_back = self._log_likelihoods(theta, random, block)
        loglikes, posterior = log_sum_and_shares(logs + nodes.log_weights)

        def scores(unit_weight: np.ndarray | None) -> np.ndarray:
            """Units x parameters or, given the units' weights, one row with the weighted sum."""
            table = ScoreTable(block, len(theta), by_unit=unit_weight is None)
            weights = posterior if unit_weight is None else posterior * unit_weight[:, None]
            mixing_back(outcomes_back(weights, table), table)
            return table.values

        return loglikes, scores

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return np.concatenate([loglikes for loglikes, _ in self._passes(theta, block)])

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        pairs = [(loglikes, scores(None)) for loglikes, scores in self._passes(theta, block)]
        loglikes, scores = zip(*pairs)
        return np.concatenate(loglikes), np.concatenate(scores)

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Derivatives:
        if order == 0:
            return super().evaluate(theta, block, order)
        loglik, gradient, weights = 0.0, np.zeros(len(theta)), block.unit_weight
        for loglikes, scores in self._passes(theta, block):
            own, weights = weights[: len(loglikes)], weights[len(loglikes) :]
            loglik += float(own @ loglikes)
            gradient += scores(own)[0]
        return Derivatives(loglik, gradient)

    def second_order(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, SecondOrder]:
        """The log-likelihoods, and then the Hessian under weights that may depend on them."""
        loglikes, scores = self.contributions(theta, block)

        def finish(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            hessian = self.evaluate(theta, block.with_unit_weights(weights), 2).hessian
            assert hessian is not None
            return scores, hessian

        return loglikes, finish

    def scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        if self.kernel.takes_counts and not block.has_single_choices:
            return self.count_scores(theta, block)
        return super().scores(theta, block)

    def count_scores(self, theta: np.ndarray, block: Block) -> Iterator[Scores]:
        """A score for each row with a count, from one such row of each situation at a time."""
        counted = block.observed_rows
        situation = block.situation[counted]
        turn = np.arange(len(counted)) - np.searchsorted(situation, situation)
        for k in np.unique(turn):
            rows, units = counted[turn == k], situation[turn == k]
            y = np.bincount(rows, minlength=len(block.alt)).astype(float)
            scores = self.contributions(theta, replace(block, y=y, cache={}))[1]
            yield Scores(scores[units], units, block.response[rows])

    def loglikes_at(self, theta: np.ndarray, points: np.ndarray, block: Block) -> np.ndarray:
        """The log-likelihoods of a prepared block's units at each of their points."""
        logs = []
        for units, part in self._prepared_parts(block, points.shape[2], "parts at points"):
            random = self.random_values(theta, points[units], part)[0]
            logs.append(self._log_likelihoods(theta, random, part)[0])
        return np.concatenate(logs)

    def update_expansion(self, theta: np.ndarray, block: Block) -> float:
        if not self.iterates_expansion:
            return 0.0
        return self.kernel.update_expansion(theta, self.outcome.values(theta, {}, block)[0], block)

    # Estimation.

    def _fixed_start(self, context: Context) -> tuple[np.ndarray, dict[str, float]]:
        """Starting values without random terms, and how much each moves the scaled utility."""
        theta = self.kernel.start(context)
        scale = self.kernel.scale(theta)
        variation = {name: size * scale for name, size in context.variation.items()}
        if self.differences_only:
            theta, variation = with_free_starts(self.utility.layers[0], theta, variation, context)
        return self.utility.start(theta, variation)

    def start(self, context: Context) -> np.ndarray:
        theta, variation = self._fixed_start(context)
        for mixing in self.mixings:
            theta = mixing.start_from_data(mixing.start(theta, variation), context)
        return theta

    def other_start(
        self, theta: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        other = self.kernel.other_start(theta, steps, rng)
        # The answers settle these, and a shock could put the cuts out of order.
        return np.where(self.parameters.with_role("structural", "measurement"), theta, other)

    def inflated(self, theta: np.ndarray) -> np.ndarray:
        return reduce(lambda values, mixing: mixing.inflated(values), self.mixings, theta)

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        for part in self._each_part:
            if not (part in self.mixings and self.integration.keeps_signs):
                theta = part.canonical(theta, context)
        return theta

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        doubts = [doubt for part in self._each_part for doubt in part.doubts(theta, context)]
        if signed := [part for part in reversed(self._each_part) if part.assumes_signs]:
            estimates = zip(self.names, self._fixed_start(context)[0])
            fixed = {name: value for name, value in estimates if name not in context.fixed}
            # A price of the wrong sign turns every other sign too, so only the first cause counts.
            doubts += next(filter(None, (part.sign_doubts(fixed) for part in signed)), [])
        return doubts

    # Prediction.

    def population(self, theta: np.ndarray, *blocks: Block) -> Iterator[list[tuple[Block, Random]]]:
        """Runs of the units that all `blocks` hold, each with the population's random values."""
        if not self.mixings:
            yield [(block, {}) for block in blocks]
            return
        draws = self.kernel.prediction_draws(self.integration.draws)
        integration = replace(self.integration, draws=draws)
        for parts in zip(*(self.split(block, draws.count) for block in blocks)):
            points = integration.points(parts[0])
            yield [(part, self.random_values(theta, points, part)[0]) for part in parts]

    def utilities(self, theta: np.ndarray, random: Random, block: Block) -> Iterator[Utilities]:
        """The utilities to predict from: those of the block, or of each piece of a long unit."""
        self.utility.refuse_undefined(theta, block)
        for piece in self.outcome.pieces(block, count_draws(random)):
            yield Utilities(piece, self.utility.values(theta, random, piece)[0])

    def mean_prediction(
        self, theta: np.ndarray, random: Random, block: Block, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The mean over the draws in `random`, under weights (units x draws) or equal ones."""
        means = []
        for piece, values in self.utilities(theta, random, block):
            by_draw = self.kernel.predict(theta, values, piece)
            if weights is None:
                means.append(_mean(by_draw))
            else:
                unit = piece.repeat(piece.repeat_by_situation(np.arange(piece.n_units)))
                means.append(weighted_sums(by_draw, weights, unit))
        return self.kernel.normalised(np.concatenate(means), block)

    def mean_logsum(
        self, theta: np.ndarray, random: Random, block: Block, price: str | None
    ) -> np.ndarray:
        """The mean logsum over the draws in `random`; with `price`, in that term's units."""
        assert isinstance(self.kernel, HasLogsum)
        means = []
        for piece, values in self.utilities(theta, random, block):
            logsums = self.kernel.logsum(theta, values, piece)
            if price is not None:
                logsums = logsums / self.utility.marginal_utility(theta, random, piece, price)
            means.append(_mean(logsums))
        return np.concatenate(means)

    def mean_change(self, theta: np.ndarray, *sides: tuple[Block, Random]) -> np.ndarray:
        """The mean change over the draws. `sides` are the middle, the upper and the lower."""
        if self._change is None:
            return self.prediction_difference(theta, *sides[1:])
        by_piece = zip(*(self.utilities(theta, random, block) for block, random in sides))
        return np.concatenate([_mean(self._change(theta, *each)) for each in by_piece])

    def prediction_difference(self, theta: np.ndarray, *sides: tuple[Block, Random]) -> np.ndarray:
        up, down = (self.mean_prediction(theta, random, block) for block, random in sides)
        return np.asarray(up - down)

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        runs = self.population(theta, block)
        return np.concatenate([self.mean_prediction(theta, r, part) for [(part, r)] in runs])

    def change(self, theta: np.ndarray, block: Block, up: Block, down: Block) -> np.ndarray:
        runs = self.population(theta, block, up, down)
        return np.concatenate([self.mean_change(theta, *sides) for sides in runs])

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        self._refuse_without_logsum()
        runs = self.population(theta, block)
        return np.concatenate([self.mean_logsum(theta, r, part, None) for [(part, r)] in runs])

    def money_logsum(self, theta: np.ndarray, block: Block, price: str) -> np.ndarray:
        self._refuse_without_logsum()
        if self.kernel.no_surplus:
            raise SpecificationError(self.kernel.no_surplus)
        name, logsums = self.names[self.utility.money_position(price)], []
        for [(part, random)] in self.population(theta, block):
            if self.random_coefficients is not None and name in random:
                population = self.random_coefficients.population(theta)
                money.require_one_sign(population, name, random[name])
            logsums.append(self.mean_logsum(theta, random, part, price))
        return np.concatenate(logsums)

    def _refuse_without_logsum(self) -> None:
        for layer in self.utility.layers:
            if layer.no_logsum:
                raise SpecificationError(layer.no_logsum)
        if not isinstance(self.kernel, HasLogsum):
            raise SpecificationError(self.kernel.no_logsum)

    def wtp(self, theta: np.ndarray, price: str) -> dict[str, float]:
        if self.kernel.no_wtp:
            raise SpecificationError(self.kernel.no_wtp)
        price = self.names[self.utility.money_position(price)]
        return money.mean_wtp(*self._tastes(theta), price, self.utility.in_money)

    def _tastes(self, theta: np.ndarray) -> tuple[dict[str, float], Population | None]:
        """The utility's coefficients by name, and the distribution of the random ones."""
        random = self.random_coefficients
        coefficients = dict(zip(self.names[: len(self.terms)], theta.tolist()))
        return coefficients, None if random is None else random.population(theta)

    def simulate(self, theta: np.ndarray, block: Block, rng: np.random.Generator) -> np.ndarray:
        random = self.random_values(theta, self.integration.fresh(block, rng), block)[0]
        [(_, values)] = self.utilities(theta, random, block)
        return self.kernel.simulate(theta, values, block, rng)

    # Reporting.

    def facts(self, theta: np.ndarray) -> Facts:
        kernel, *others = (part.facts(theta) for part in self._each_part)
        return [*kernel, *self.integration.facts(), *(fact for each in others for fact in each)]

    def sections(self, theta: np.ndarray) -> Sections:
        return {k: v for part in self._each_part for k, v in part.sections(theta).items()}

    def coefficients(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        means = money.mean_coefficients(*self._tastes(theta), self.utility.in_money)
        return {"At the mean coefficients" if self.mixings else "": np.array([*means.values()])}

    def constants(self, name: str) -> list[int]:
        if self.random_coefficients is not None:
            self.random_coefficients.refuse_shift(name)
        return [self.coefficient(name, "calibrate")]


def count_draws(random: Random) -> int:
    """The number of draws."""
    return max((values.shape[1] for values in random.values()), default=1)


def _mean(by_draw: np.ndarray) -> np.ndarray:
    return np.asarray(by_draw[:, 0] if by_draw.shape[1] == 1 else by_draw.mean(axis=1))
