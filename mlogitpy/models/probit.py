"""The multinomial probit, simulated by GHK."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar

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
from mlogitpy.formula.schema import Schema
from mlogitpy.models.base import Model
from mlogitpy.models.mixed.draws import Draws
from mlogitpy.models.orthants import Contests, Derivatives, Orthants
from mlogitpy.models.protocol import Context, Parameter, Terms

# A logit's coefficients are about this many times a probit's.
_LOGIT_RATIO = 1.7
# Below this diagonal element the simulated likelihood is so jagged that it traps the optimiser.
_FLOOR = 0.05
# The share of a difference's standard deviation that is its own, below which it is degenerate.
_DEGENERATE = 0.02
_ROUGH_DRAWS = 128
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


class Probit(Model):
    """Normal errors, whose differences from the reference's have the covariance L L'.

    L is lower triangular with 1 as its first element. The others follow the utility
    coefficients in theta, column by column.
    """

    defaults: ClassVar[Mapping[str, Any]] = {"probit": True, "R": 1000, "draws": None}
    title = "Multinomial probit"
    has_hessian = True
    tolerance = 1e-9

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        flag("probit", options["probit"])
        size = len(schema.others)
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
        self.parameters += [
            Parameter(
                f"{self.labels[column]}.{self.labels[row]}",
                start=float(independent[row, column]),
                null=None,
                soft_lower=_FLOOR if row == column else -np.inf,
                remedy=_ON_DIAGONAL if row == column else _REMEDY,
            )
            for row, column in zip(rows, columns)
        ]
        self._use(Draws.from_options(options, max(size - 1, 0), seed))
        self.closed_form = size == 1
        cells = (len(rows) + 1) * len(self.parameters) + 1
        steps = self.draws.count * (size + size**4 // 100) + 1
        situations = max(min(_JACOBIAN_CELLS // cells, _BLOCK_STEPS // steps), 1)
        self.block_rows = min(4_096, (size + 1) * situations)

    def _use(self, draws: Draws) -> None:
        self.draws = draws
        self.simulation = (draws.kind, draws.count, draws.seed) if draws.dimensions else None

    def with_draws(self, draws: Draws) -> Probit:
        """This model on other draws. It takes the same prepared blocks."""
        other = copy(self)
        other._use(draws)
        return other

    def extended(self, schema: Schema) -> Model:
        new = schema.alternatives[len(self.schema.alternatives) :]
        raise DataError(
            f"The probit has no error covariance for the new alternative {listing(new)}. Build "
            "the larger model with start= and maxiter=0, giving its Cholesky elements."
        )

    def loadings(self, theta: np.ndarray) -> np.ndarray:
        """L, with a row of zeros for the reference."""
        loadings = np.zeros((len(self.labels) + 1, len(self.labels)))
        loadings[self.schema.others[0], 0] = 1.0
        loadings[tuple(self.cells)] = theta[self.n_beta :]
        return loadings

    def covariance(self, theta: np.ndarray, base: int) -> np.ndarray:
        """The covariance of the other errors' differences from that of alternative `base`."""
        loadings = self.loadings(theta)
        contrasts = np.delete(loadings - loadings[base], base, axis=0)
        return contrasts @ contrasts.T

    def _orthants(self, theta: np.ndarray, block: Block, contests: Contests) -> Orthants:
        return Orthants(contests, block.utility.times(theta[: self.n_beta]), self.loadings(theta))

    # Likelihood.

    def prepare(self, block: Block) -> Block:
        contests = Contests.of(block, np.flatnonzero(block.response))
        return replace(super().prepare(block), cache=contests)

    def _derivatives(
        self, theta: np.ndarray, block: Block, order: int
    ) -> tuple[np.ndarray, Derivatives]:
        orthants = self._orthants(theta, block, block.cache)
        log_p = orthants.simulate(self.draws, block.first_situation, order)
        return log_p, Derivatives(orthants, block.cache.leads(block.utility.dense()), self.cells)

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        orthants = self._orthants(theta, block, block.cache)
        return orthants.simulate(self.draws, block.first_situation, 0)

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        log_p, derivatives = self._derivatives(theta, block, 1)
        return log_p, derivatives.scores()

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        if order < 2:
            return super().evaluate(theta, block, order)
        (log_p, derivatives), weight = self._derivatives(theta, block, 2), block.weight
        return Terms(
            float(weight @ log_p), weight @ derivatives.scores(), derivatives.hessian(weight)
        )

    # Estimation.

    def start(self, context: Context) -> np.ndarray:
        theta = super().start(context)
        theta[: self.n_beta] /= _LOGIT_RATIO
        return theta

    def other_start(
        self, theta: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The optima differ in their covariance, so only that is drawn afresh."""
        size = len(self.labels)
        errors = rng.normal(size=(size + 1, 2 * size + 2))
        differences = errors[1:] - errors[0]
        factor = np.linalg.cholesky(differences @ differences.T)
        return np.append(theta[: self.n_beta], factor.T[np.triu_indices(size)][1:] / factor[0, 0])

    def warm_ups(self) -> list[Model]:
        return [self.with_draws(draws) for draws in self.draws.warm_ups()]

    def _columns(self) -> list[np.ndarray]:
        """The positions in theta of each column of L after the first, its diagonal first."""
        return [
            self.n_beta + np.flatnonzero(self.cells[1] == k) for k in range(1, len(self.labels))
        ]

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """A column's sign is arbitrary: give its diagonal the sign in `start`, else plus."""
        theta = theta.copy()
        for column in self._columns():
            held = any(self.names[at] in context.fixed and theta[at] for at in column)
            held |= any(self.names[at] in context.bounded for at in column)
            wanted = -1 if context.given.get(self.names[column[0]], 0.0) < 0 else 1
            if not held and wanted * theta[column[0]] < 0:
                theta[column] *= -1
        return theta

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        free = tuple(name for name in self.names[self.n_beta :] if name not in context.fixed)
        doubts = []
        if free and not context.total(_varying_columns):
            doubts.append(Doubt("fragile_covariance", _FRAGILE, free, IdentificationWarning))
        widths = np.linalg.norm(self.loadings(theta)[self.schema.others], axis=1)
        # An estimate on the floor has been reported already, as one on a bound.
        if names := tuple(
            self.names[at]
            for (at, *_), width in zip(self._columns(), widths[1:])
            if abs(theta[at]) <= _DEGENERATE * width
            and theta[at] != _FLOOR
            and self.names[at] in free
        ):
            message = (
                f"The errors' covariance is singular, or nearly: {listing(names)} is tiny beside "
                "the rest of its row, and standard errors and tests do not hold there. Try "
                "n_starts=5, hold Cholesky elements with const_par, or use nests."
            )
            doubts.append(Doubt("singular_covariance", message, names, IdentificationWarning))
        return doubts

    def refuse_test_against(self, other: Model) -> None:
        if not isinstance(other, Probit):
            raise SpecificationError(
                "A probit and a logit are not special cases of one another. Use ml.vuongtest. To "
                "test for independent errors, name all the Cholesky elements in const_par."
            )

    # Prediction.

    def rough(self) -> Model:
        if self.draws.count <= 2 * _ROUGH_DRAWS:
            return self
        return self.with_draws(replace(self.draws, kind="sobol", count=_ROUGH_DRAWS))

    def _every_row(
        self, theta: np.ndarray, block: Block, order: int
    ) -> tuple[np.ndarray, Orthants]:
        """Each row's probability. Simulated ones miss a sum of 1 slightly, and are rescaled."""
        orthants = self._orthants(theta, block, Contests.of(block, np.arange(len(block.alt))))
        log_p = orthants.simulate(self.draws, block.first_situation, order)
        return np.exp(block.log_softmax(log_p)[0]), orthants

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self._every_row(theta, block, 0)[0]

    def change(self, theta: np.ndarray, block: Block, up: Block, down: Block) -> np.ndarray:
        (p, orthants), beta = self._every_row(theta, block, 1), theta[: self.n_beta]
        leads = orthants.contests.leads(up.utility.times(beta) - down.utility.times(beta))
        step = (orthants.by_lead * leads).sum(axis=1)
        return p * (step - block.spread(block.total(p * step)))

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """By Stein's lemma, E[e_j; j wins] is the sum over k of cov(e_j, e_k) dP_j / dV_k.

        Measuring the errors from their situation's mean keeps the reference out of the result.
        """
        p, orthants = self._every_row(theta, block, 1)
        errors = self.loadings(theta)[block.alt]
        errors -= block.spread(block.total(errors) / np.diff(block.offsets)[:, None])
        leads = orthants.contests.leads(errors)
        bonus = np.einsum("ri,rik,rk->r", orthants.by_lead, leads, errors)
        return block.total(p * (block.utility.times(theta[: self.n_beta]) + bonus))

    def simulate(self, theta: np.ndarray, block: Block, rng: np.random.Generator) -> np.ndarray:
        shocks = block.spread(rng.normal(size=(block.n_situations, len(self.labels))))
        values = block.utility.times(theta[: self.n_beta])
        values = values + (self.loadings(theta)[block.alt] * shocks).sum(axis=1)
        return (values == block.spread(np.maximum.reduceat(values, block.offsets[:-1]))) * 1.0

    # Reporting.

    def facts(self, theta: np.ndarray) -> list[tuple[str, str]]:
        return [("GHK draws", str(self.draws) if self.simulation else "none needed")]

    def sections(self, theta: np.ndarray) -> dict[str, Any]:
        base = self.schema.reference
        table = pd.DataFrame(self.covariance(theta, base), list(self.labels), list(self.labels))
        title = f"Covariance of the errors' differences from {self.schema.alternatives[base]}"
        return {title: table} if self.simulation else {}


def _varying_columns(block: Block) -> np.ndarray:
    """How many of the utility's variables differ between the alternatives of some situation."""
    design = block.utility
    varies = (design.specific != block.spread(design.specific[block.offsets[:-1]])).any(axis=0)
    return varies.sum() + design.generic.shape[1] + (design.offset is not None)
