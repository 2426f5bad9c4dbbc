"""Ordered logit and probit (McKelvey and Zavoina 1975; McCullagh 1980), with cuts that may move
with covariates (Peterson and Harrell 1990)."""

from __future__ import annotations

from itertools import pairwise
from typing import ClassVar

import numpy as np
import scipy

from mlogitpy.errors import DataError, Doubt, SpecificationError, counted, listing, one_of
from mlogitpy.formula.block import Block
from mlogitpy.formula.ordered import Level
from mlogitpy.formula.schema import DataRequirements, DesignRequest
from mlogitpy.model.kernels.cuts import LINKS, cuts_for, in_order, interval
from mlogitpy.model.parameters import Parameter
from mlogitpy.model.parts import Kernel, KernelPullback, Setup
from mlogitpy.model.protocols import Context, Facts, Options
from mlogitpy.model.scores import ScoreTable

# A fit that ends with cuts this close was held back by their order.
_MET = 1e-3
_REMEDY = "If a level is rare here, merge it with its neighbour."
_NO_UTILITY = (
    "An ordered model has no {}: its levels are ranges of one index, not alternatives with "
    "utilities of their own. {}"
)


class Ordered(Kernel):
    """P(y <= k) = F(cut_k + z'δ_k - V), where V is the same in all rows of a situation.

    Attributes
    ----------
    positions
        (1 + covariates) x cuts: the places in theta of the cuts, and of each covariate's δ.
    """

    defaults: ClassVar[Options] = {"link": "logit", "levels": None, "cuts": None}
    takes_counts = closed_form = True
    sums_to_one = True  # The intervals cover the line, whatever the cuts.
    differences_only = False
    cells_per_row = 3.0
    engine = "ordered"
    no_logsum = _NO_UTILITY.format("logsum or surplus", "Compare shares instead.")
    no_surplus = no_logsum
    no_wtp = _NO_UTILITY.format("willingness to pay", "For a ratio of coefficients, use fit.delta.")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.link = one_of("link", self.options["link"], LINKS)
        self.title, self.is_mixed = f"Ordered {self.link}", setup.is_mixed
        self.covariates = list(self.schema.names.get("cuts", ()))
        self._check_covariates()
        names = [f"cut:{low}|{high}" for low, high in pairwise(self.schema.alternatives)]
        starts = cuts_for(np.ones(len(names) + 1), self.link)
        self.parameters.extend(
            Parameter(name, start, null=None, remedy=_REMEDY, section="Cuts")
            for name, start in zip(names, starts.tolist())
        )
        self.parameters.extend(
            Parameter(f"{name}:{z}", remedy=_REMEDY, term=z, section="Cuts")
            for z in self.covariates
            for name in names
        )
        self.positions = np.arange(self.first, len(self.parameters)).reshape(-1, len(names))
        if not self.covariates:  # With them, the order matters in the data and not at z = 0.
            self.parameters.constraints += in_order(names)

    def _check_covariates(self) -> None:
        if self.options["cuts"] is not None and not self.covariates:
            raise SpecificationError("cuts has no covariate. Leave it out.")
        if twice := [z for z in self.covariates if z in self.schema.names["utility"]]:
            raise SpecificationError(
                f"{listing(twice)} is both in the formula and in cuts, where it moves every cut "
                "already. Take it out of the formula, as with '. ~ . - z' in an update or a test."
            )

    @classmethod
    def requirements(cls, options: Options, by_person: bool) -> DataRequirements:
        formula = options["cuts"]
        if formula is not None and not isinstance(formula, str):
            raise SpecificationError(f'cuts must be a formula such as "~ age", not {formula!r}.')
        designs = {} if formula is None else {"cuts": DesignRequest(formula, "row")}
        return DataRequirements(designs=designs, response=Level())

    # The cuts.

    def cut_design(self, block: Block, rows: np.ndarray | slice) -> np.ndarray:
        """Rows x (1 + covariates): a constant, and z."""
        ones = np.ones((len(block.alt[rows]), 1))
        return np.hstack([ones, block.designs["cuts"].dense(rows)]) if self.covariates else ones

    def ends(
        self, theta: np.ndarray, block: Block, rows: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cuts below and above each row's level, infinite at the ends of the scale."""
        level, cuts = block.alt[rows], theta[self.positions]
        constants = np.concatenate([[-np.inf], cuts[0], [np.inf]])
        lower, upper = constants.take(level), constants[1:].take(level)
        if self.covariates:
            z, shifts = block.designs["cuts"].dense(rows), np.pad(cuts[1:].T, ((1, 1), (0, 0)))
            lower += np.einsum("rz,rz->r", z, shifts[level])
            upper += np.einsum("rz,rz->r", z, shifts[level + 1])
        return lower, upper

    def end_slopes(self, block: Block, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of `ends` in this kernel's parameters, each parameters x rows."""
        level, z = block.alt[rows], self.cut_design(block, rows).T
        is_level = np.arange(self.positions.shape[1] + 1)[:, None] == level
        lower, upper = z[:, None] * is_level[1:], z[:, None] * is_level[:-1]
        return lower.reshape(-1, len(level)), upper.reshape(-1, len(level))

    def _crossed(self, theta: np.ndarray, block: Block, gap: float = 0.0) -> int:
        """The number of situations in which a cut is not at least `gap` above the one before."""
        cuts = self.cut_design(block, block.offsets[:-1]) @ theta[self.positions]
        return int((np.diff(cuts) < gap).any(axis=1).sum())

    # Likelihood and predictions.

    def log_density(
        self, theta: np.ndarray, values: np.ndarray, block: Block
    ) -> tuple[np.ndarray, KernelPullback]:
        rows, own = slice(None), has_only_answers(block)
        lower, upper = (end[:, None] - values for end in self.ends(theta, block, rows))
        log_p, by_lower, by_upper = interval(lower, upper, self.link)
        if not own:
            y = block.response[:, None]
            log_p, by_lower, by_upper = (
                y * np.where(y > 0, each, 0.0) for each in (log_p, by_lower, by_upper)
            )

        def pullback(weights: np.ndarray, scores: ScoreTable) -> np.ndarray:
            by_row = weights if own else block.repeat(weights)
            below, above = by_row * by_lower, by_row * by_upper
            of_lower, of_upper = self.end_slopes(block, rows)
            by_cut = (of_lower * below.sum(axis=1) + of_upper * above.sum(axis=1)).T
            scores.add_situations(self.at, by_cut if own else block.total(by_cut))
            return np.asarray(-below - above)

        return log_p if own else block.total(log_p), pullback

    def predict(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        assert len(block.alt) == block.n_situations * len(self.schema.alternatives)
        if self.covariates and self._crossed(theta, block):
            raise DataError(
                f"The cuts cross at some values of {listing(self.covariates)} in this data, at "
                "the estimates or at a draw for an interval, so a level would have a negative "
                "probability. Leave those rows out, or move the variable from cuts to the formula."
            )
        lower, upper = (end[:, None] - values for end in self.ends(theta, block, slice(None)))
        # An interval on the right is mirrored to the left, where the tail keeps its digits.
        cdf = scipy.special.expit if self.link == "logit" else scipy.special.ndtr
        return np.asarray(cdf(np.minimum(upper, -lower)) - cdf(np.minimum(lower, -upper)))

    # Estimation and tests.

    def start(self, context: Context) -> np.ndarray:
        """The model of cuts alone or, for a mixture, the estimates without it."""
        theta, names = self.parameters.starts(), self.parameters.names
        if self.is_mixed or "classes" in self.options:
            plain = context.estimates({name: self.options[name] for name in self.defaults})
            return np.array([plain.get(name, value) for name, value in zip(names, theta)])
        given = np.array([context.given.get(name, 0.0) for name in self.schema.names["utility"]])
        size = len(self.schema.alternatives)

        def sums(block: Block) -> tuple[np.ndarray, float]:
            mass = block.repeat(block.weight) * block.response
            return np.bincount(block.alt, mass, size), float(mass @ block.utility.times(given))

        counts, index = context.total(sums)
        cuts = cuts_for(np.maximum(counts, 1e-6 * counts.sum()), self.link) + index / counts.sum()
        held = [k for k, at in enumerate(self.positions[0]) if names[at] in context.given]
        if held:  # The other cuts keep their places among those that are given.
            values = [context.given[names[at]] for at in self.positions[0, held]]
            cuts = cuts + np.interp(cuts, cuts[held], values - cuts[held])
        theta[self.positions[0]] = cuts
        return theta

    def other_start(
        self, theta: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The cuts are stretched and shifted together, which keeps them in order."""
        other = super().other_start(theta, steps, rng)
        other[self.positions] = theta[self.positions] * np.exp(0.3 * rng.normal())
        other[self.positions[0]] += 0.7 * rng.normal()
        return other

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        if not self.covariates:
            return []
        crossed = context.total(lambda block: self._crossed(theta, block, _MET))
        message = (
            f"The cuts meet or cross in {counted(crossed, 'answer')}, where a level then has no "
            "probability or a negative one, so these estimates are no regular maximum. Move a "
            "variable from cuts to the formula, or merge a rare level with its neighbour."
        )
        return [Doubt("crossed_cuts", message)] if crossed else []

    def refuse_test_against(self, other: Kernel) -> None:
        if not isinstance(other, Ordered) or other.link != self.link:
            raise SpecificationError(
                f"An ordered {self.link} is nested only in another one. To compare it with an "
                "ordered model of the other link, use ml.vuongtest."
            )

    def facts(self, theta: np.ndarray) -> Facts:
        return [("Cuts vary with", self.options["cuts"])] if self.covariates else []


def has_only_answers(block: Block) -> bool:
    """Whether each situation has just the row of its answer, as in estimation."""
    return len(block.alt) == block.n_situations and bool((block.response == 1).all())
