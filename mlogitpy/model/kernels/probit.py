"""The multinomial probit, simulated by GHK (Train 2009, chapter 5)."""

from __future__ import annotations

from copy import copy
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from mlogitpy import limits
from mlogitpy.errors import (
    DataError,
    Doubt,
    IdentificationWarning,
    SpecificationError,
    flag,
    listing,
)
from mlogitpy.formula.block import Block
from mlogitpy.model import products
from mlogitpy.model.kernels.orthants import OrthantDerivatives, Orthants, UtilityDifferences
from mlogitpy.model.mixing.draws import Draws
from mlogitpy.model.mixing.integration import stream
from mlogitpy.model.mixing.signs import with_conventional_signs
from mlogitpy.model.parameters import Parameter
from mlogitpy.model.parts import Kernel, KernelPullback, Setup, Utilities
from mlogitpy.model.protocols import Context, Facts, Options, Sections
from mlogitpy.model.scores import ScoreTable

# A logit's coefficients are about this many times a probit's.
_LOGIT_RATIO = 1.7
# Below this diagonal element the simulated likelihood is so jagged that it traps the optimiser.
_FLOOR = 0.05
# The share of a difference's standard deviation that is its own, below which it is degenerate.
_DEGENERATE = 0.02
# Under a mixing, the errors' draws come from this stream of the seed.
_STREAM = 7
# A block's derivatives fit in memory, and it ends soon enough for Ctrl-C to get through.
_JACOBIAN_CELLS = 1 << 20
_BLOCK_STEPS = 50_000_000
_REMEDY = "The data says little about this part of the covariance. Hold it with const_par."
_ON_DIAGONAL = (
    f"A diagonal Cholesky element of {_FLOOR} or less means that the errors' covariance is "
    "singular, or nearly. Try n_starts=5, hold Cholesky elements with const_par, add variables "
    "that differ across alternatives, or use nests."
)
_FRAGILE = (
    "No variable differs across the alternatives, so the data can hardly tell the errors' "
    "covariance from the coefficients, and the standard errors are unreliable. Add such a "
    "variable, hold the Cholesky elements with const_par, or fit a logit."
)


class Probit(Kernel):
    """Normal errors, whose differences from the reference's have the covariance L L'.

    L is lower triangular with 1 as its first element. The others are parameters, column by
    column. At one column of utilities GHK averages over its own `draws`. At many it takes one
    draw for each, independent of the mixing's and between situations, so that the mean of their
    product over a panel stays unbiased.
    """

    defaults: ClassVar[Options] = {"probit": True, "R": None, "draws": None}
    title = "Multinomial probit"
    tolerance = 1e-9
    engine = "probit"
    sums_to_one = True  # They are rescaled.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        schema, size = self.schema, len(self.schema.others)
        if setup.narrower is not None:
            new = schema.alternatives[len(setup.narrower.schema.alternatives) :]
            raise DataError(
                f"The probit has no error covariance for the new alternative {listing(new)}. Build "
                "the larger model with start= and maxiter=0, giving its Cholesky elements."
            )
        flag("probit", self.options["probit"])
        if size >= limits.PROBIT_ALTERNATIVES:
            raise SpecificationError(
                f"A probit of {size + 1:,} alternatives is past the limit of "
                f"{limits.PROBIT_ALTERNATIVES}. Use alt_subset, or correlate the errors with "
                "nests or rpar."
            )
        self.labels = schema.alternatives[schema.others]
        columns, rows = (index[1:] for index in np.triu_indices(size))
        self.cells = np.array([schema.others[rows], columns])
        independent = np.linalg.cholesky((np.eye(size) + 1) / 2)
        self.parameters.extend(
            Parameter(
                f"{self.labels[column]}.{self.labels[row]}",
                start=float(independent[row, column]),
                null=None,
                soft_lower=_FLOOR if row == column else -np.inf,
                remedy=_ON_DIAGONAL if row == column else _REMEDY,
            )
            for row, column in zip(rows, columns)
        )
        self._is_mixed = setup.is_mixed
        self.ghk_draws = Draws.from_options(self.options, max(size - 1, 0), setup.seed)
        if self.ghk_draws.kind == "adaptive" and not self._is_mixed:
            raise SpecificationError(
                'draws="adaptive" is for random coefficients. Add rpar, or leave draws out.'
            )
        self.draws = self.ghk_draws if size > 1 else None
        self._stream = stream(setup.seed, _STREAM)
        self._by_column = "mlhs"
        self.closed_form, self.cells_per_row = size == 1, 1 + size / 2
        cells = (len(rows) + 1) * len(self.parameters) + 1
        steps = self.ghk_draws.count * (size + size**4 // 100) + 1
        situations = max(min(_JACOBIAN_CELLS // cells, _BLOCK_STEPS // steps), 1)
        self.block_rows = min(4_096, (size + 1) * situations)

    def with_draws(self, draws: Draws) -> Self:
        other = copy(self)
        other.draws = other.ghk_draws = draws
        return other

    def without_noise(self) -> Self:
        other = copy(self)
        other._by_column = "median"
        return other

    def reseeded(self) -> Self:
        other = copy(self)
        other._stream += 1
        return other

    def loadings(self, theta: np.ndarray) -> np.ndarray:
        """L, with a row of zeros for the reference."""
        loadings = np.zeros((len(self.labels) + 1, len(self.labels)))
        loadings[self.schema.others[0], 0] = 1.0
        loadings[tuple(self.cells)] = theta[self.at]
        return loadings

    def covariance(self, theta: np.ndarray, base: int) -> np.ndarray:
        """The covariance of the other errors' differences from that of alternative `base`."""
        loadings = self.loadings(theta)
        contrasts = np.delete(loadings - loadings[base], base, axis=0)
        return np.asarray(contrasts @ contrasts.T)

    def orthants(
        self, theta: np.ndarray, values: np.ndarray, block: Block, order: int, chosen: bool = True
    ) -> Orthants:
        """The simulated probabilities of the chosen rows, or else of all rows."""

        def targets() -> UtilityDifferences:
            rows = block.observed_rows if chosen else np.arange(len(values))
            return UtilityDifferences.of(block, rows)

        differences = block.cached("probit", targets) if chosen else targets()
        draws = self.ghk_draws
        if values.shape[1] > 1:
            draws = Draws(self._by_column, values.shape[1], draws.dimensions, self._stream)
        loadings = self.loadings(theta)
        return Orthants(differences, values, loadings, draws, block.first_situation, order)

    def log_density(
        self, theta: np.ndarray, values: np.ndarray, block: Block
    ) -> tuple[np.ndarray, KernelPullback]:
        orthants = self.orthants(theta, values, block, 1)

        def pullback(weights: np.ndarray, scores: ScoreTable) -> np.ndarray:
            if self.cells.size:
                by_cell = OrthantDerivatives(orthants, self.cells).cell_scores(weights)
                scores.add_situations(self.at, by_cell)
            by_value = orthants.differences.to_rows(orthants.by_lead, len(values))
            return products.weighted(by_value, weights, block)

        return orthants.log_p, pullback

    # Estimation.

    def start(self, context: Context) -> np.ndarray:
        theta = super().start(context)
        theta[: len(context.logit)] /= _LOGIT_RATIO
        return theta

    def other_start(
        self, theta: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The optima differ in their covariance, so only that is drawn afresh."""
        size, theta = len(self.labels), theta.copy()
        errors = rng.normal(size=(size + 1, 2 * size + 2))
        differences = errors[1:] - errors[0]
        factor = np.linalg.cholesky(differences @ differences.T)
        theta[self.at] = factor.T[np.triu_indices(size)][1:] / factor[0, 0]
        return theta

    def _columns(self) -> list[list[int]]:
        """The positions in theta of each column of L after the first, its diagonal first."""
        columns = (np.flatnonzero(self.cells[1] == k) for k in range(1, len(self.labels)))
        return [(self.at.start + column).tolist() for column in columns]

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        names = self.parameters.names
        return with_conventional_signs(theta, self._columns(), names, context, context.bounded)

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        names = self.parameters.names
        free = tuple(name for name in names[self.at] if name not in context.fixed)
        doubts = []
        if free and not context.total(_varying_columns):
            doubts.append(Doubt("fragile_covariance", _FRAGILE, free, IdentificationWarning))
        widths = np.linalg.norm(self.loadings(theta)[self.schema.others], axis=1)
        # An estimate on the floor has been reported already, as one on a bound.
        if tiny := tuple(
            names[at]
            for (at, *_), width in zip(self._columns(), widths[1:])
            if abs(theta[at]) <= _DEGENERATE * width and theta[at] != _FLOOR and names[at] in free
        ):
            message = (
                f"The errors' covariance is singular, or nearly: {listing(tiny)} is tiny beside "
                "the rest of its row, and standard errors and tests do not hold there. Try "
                "n_starts=5, hold Cholesky elements with const_par, or use nests."
            )
            doubts.append(Doubt("singular_covariance", message, tiny, IdentificationWarning))
        return doubts

    def refuse_test_against(self, other: Kernel) -> None:
        if not isinstance(other, Probit):
            raise SpecificationError(
                "A probit and a logit are not special cases of one another. Use ml.vuongtest. To "
                "test for independent errors, name all the Cholesky elements in const_par."
            )

    # Prediction.

    def _every_row(
        self, theta: np.ndarray, values: np.ndarray, block: Block, order: int
    ) -> tuple[np.ndarray, Orthants]:
        """Each row's probability. Simulated ones miss a sum of 1 slightly.

        Means over GHK's own draws are rescaled here. Single draws are not, since their ratio
        would be biased: `normalised` rescales their mean.
        """
        orthants = self.orthants(theta, values, block, order, chosen=False)
        log_p = block.log_softmax(orthants.log_p)[0] if values.shape[1] == 1 else orthants.log_p
        return np.exp(log_p), orthants

    def predict(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        return self._every_row(theta, values, block, 0)[0]

    def normalised(self, mean_prediction: np.ndarray, block: Block) -> np.ndarray:
        return np.asarray(mean_prediction / block.repeat(block.total(mean_prediction)))

    def change(
        self, theta: np.ndarray, middle: Utilities, up: Utilities, down: Utilities
    ) -> np.ndarray:
        block, values = middle
        p, orthants = self._every_row(theta, values, block, 1)
        steps = (orthants.by_lead * orthants.differences.leads(up.values - down.values)).sum(axis=1)
        p, moved = p.mean(axis=1, keepdims=True), (p * steps).mean(axis=1, keepdims=True)
        total = block.repeat(block.total(p))
        return np.asarray((moved - p / total * block.repeat(block.total(moved))) / total)

    def logsum(self, theta: np.ndarray, values: np.ndarray, block: Block) -> np.ndarray:
        """By Stein's lemma, E[e_j; j wins] is the sum over k of cov(e_j, e_k) dP_j / dV_k.

        Measuring the errors from their situation's mean keeps the reference out of the result.
        """
        p, orthants = self._every_row(theta, values, block, 1)
        errors = self.loadings(theta)[block.alt]
        errors -= block.repeat(block.total(errors) / block.sizes[:, None])
        covariances = np.einsum("jik,jk->ji", orthants.differences.leads(errors), errors)
        bonus, top = np.einsum("jir,ji->jr", orthants.by_lead, covariances), block.largest(values)
        return np.asarray(top + block.total(p * (values - block.repeat(top) + bonus)))

    def simulate(
        self, theta: np.ndarray, values: np.ndarray, block: Block, rng: np.random.Generator
    ) -> np.ndarray:
        shocks = block.repeat(rng.normal(size=(block.n_situations, len(self.labels))))
        errors = (self.loadings(theta)[block.alt] * shocks).sum(axis=1)
        return block.is_largest(values[:, 0] + errors).astype(float)

    # Reporting.

    def facts(self, theta: np.ndarray) -> Facts:
        draws = "one for each draw of the tastes" if self._is_mixed else str(self.draws)
        return [("GHK draws", draws if self.draws else "none needed")]

    def sections(self, theta: np.ndarray) -> Sections:
        base = self.schema.reference
        table = pd.DataFrame(self.covariance(theta, base), list(self.labels), list(self.labels))
        title = f"Covariance of the errors' differences from {self.schema.alternatives[base]}"
        return {title: table} if self.draws else {}


def _varying_columns(block: Block) -> np.ndarray:
    """How many of the utility's variables differ between the alternatives of some situation."""
    design = block.utility.with_dummies()
    varies = (design.specific != block.repeat(design.specific[block.offsets[:-1]])).any(axis=0)
    return np.asarray(varies.sum() + design.generic.shape[1] + (design.offset is not None))
