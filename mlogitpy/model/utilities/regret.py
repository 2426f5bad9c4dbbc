"""Random regret (Chorus 2010), with the μ of van Cranenburgh, Guevara and Chorus (2015)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from mlogitpy.errors import SpecificationError, is_positive_number, listing, lower_first, nearest
from mlogitpy.formula.block import Block
from mlogitpy.formula.design import Design
from mlogitpy.model.parameters import Parameter
from mlogitpy.model.parts import Random, Setup, Utility, UtilityPullback, UtilityWrapper
from mlogitpy.model.products import folded, merged
from mlogitpy.model.protocols import Facts, Options
from mlogitpy.model.scores import ScoreTable
from mlogitpy.model.utilities.terms import (
    Unknown,
    Valued,
    add_slope,
    by_row,
    derived,
    sum_of,
    without_coefficients,
)

MU = "regret_mu"
_NO_MONEY = (
    "Under regret the worth of an attribute depends on the other alternatives, so a ratio of "
    "coefficients is no willingness to pay. Compare fit.effects, or refit without regret."
)
_REMEDY = (
    "As regret_mu grows the model becomes linear, and as it shrinks only losses count. Hold it "
    "at a number, such as regret_mu=1."
)


class Regret(UtilityWrapper):
    """V_i = -μ Σ_k Σ_{j≠i} ln(1 + exp((u_jk - u_ik) / μ)) + the other terms.

    u_k = β_k x_k is what the inner utility makes of column k alone, so it may be random,
    nonlinear or in money.
    """

    defaults: ClassVar[Options] = {"regret": None, MU: 1.0}
    no_logsum = (
        "A regret model has no logsum: an alternative's value depends on the others, so no "
        "expected maximum measures welfare. Compare shares instead."
    )

    def __init__(self, setup: Setup, inner: Utility) -> None:
        super().__init__(setup, inner)
        self.at = self._positions(self.options["regret"])
        self.mu, self.mu_at = self.options[MU], None
        if isinstance(self.mu, str) and self.mu == "free":
            mu = Parameter(
                MU, 1.0, log=not self.is_random(MU), null=1.0, remedy=_REMEDY, role="free"
            )
            self.mu_at = self.parameters.add(mu)
        elif not is_positive_number(self.mu):
            raise SpecificationError(f'{MU} must be a positive number or "free", not {self.mu!r}.')

    def _positions(self, given: object) -> list[int]:
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or not names:
            raise SpecificationError(
                f'regret must list terms of part 1, as in ["time", "cost"], not {given!r}.'
            )
        first = {at: column for at, column in enumerate(self.schema.columns) if column.part == 1}
        positions = set()
        for name in names:
            found = [at for at, column in first.items() if name in (column.name, column.term)]
            if not found:
                raise SpecificationError(
                    f"regret names {name!r}, which is not a term of the formula's first part."
                    f"{nearest(name, [column.name for column in first.values()])}"
                )
            positions.update(found)
        return sorted(positions)

    def titled(self, title: str) -> str:
        return f"Random regret {lower_first(title).replace('multinomial ', '')}"

    def facts(self, theta: np.ndarray) -> Facts:
        terms = listing((self.schema.columns[at].name for at in self.at), 12)
        return [("Regret in", terms if self.mu_at is not None else f"{terms} (mu = {self.mu:g})")]

    def values(
        self, theta: np.ndarray, random: Random, block: Block
    ) -> tuple[np.ndarray, UtilityPullback]:
        mu = None if self.mu_at is None else Unknown(self.mu_at, theta[self.mu_at])
        if mu is not None and MU in random:
            mu = Unknown(None, random[MU])
        addends = [self._inner(None, theta, random, block)]
        addends += [
            self._regret(self._inner(at, theta, random, block), mu, block) for at in self.at
        ]
        return sum_of(addends, len(theta))

    def _inner(self, at: int | None, theta: np.ndarray, random: Random, block: Block) -> Valued:
        """The inner utility of one column, or with None of all that causes no regret."""
        places = np.arange(len(self.schema.columns))
        kept = ~np.isin(places, self.at) if at is None else places == at

        def designs() -> dict[str, Design]:
            terms = [term.key for term in self.schema.nonlinear if kept[list(term.at)].any()]
            return {
                key: block.designs[key].keeping(kept, offset=at is None)
                for key in ("utility", *terms)
            }

        absent = [column.name for column, own in zip(self.schema.columns, kept) if not own]
        part = derived(block, ("regret", at), designs)
        return self.inner.values(theta, without_coefficients(random, absent), part)

    def _regret(self, attribute: Valued, mu: Unknown | None, block: Block) -> Valued:
        """Minus the regret that one attribute causes."""
        u, u_back = attribute
        size = np.asarray(self.mu, dtype=float) if mu is None else mu.value
        size = by_row(size, block) if mu is not None and mu.at is None else size
        size = np.where(size > 0, size, np.nan)
        scaled = u / size
        regret = np.zeros_like(scaled)
        for one, other in _pairs(block):
            gap = scaled[other] - scaled[one]
            tail = np.log1p(np.exp(-np.abs(gap)))
            regret[one] += np.maximum(gap, 0.0) + tail
            regret[other] += np.maximum(-gap, 0.0) + tail

        def pullback(by_value: np.ndarray, scores: ScoreTable) -> dict[str, np.ndarray]:
            by_u = np.zeros_like(scaled)
            for one, other in _pairs(block):
                share = 0.5 + 0.5 * np.tanh(0.5 * (scaled[other] - scaled[one]))
                flow = by_value[one] * share - by_value[other] * (1 - share)
                by_u[one] += flow
                by_u[other] -= flow
            slopes = u_back(folded(by_u, u), scores)
            if mu is None:
                return slopes
            # Regret is homogeneous of degree 1 in u and μ together (Euler's theorem).
            by_mu = -by_value * regret - by_u * scaled
            return merged(slopes, add_slope(MU, mu, by_mu, scores, block))

        return -size * regret, pullback

    def money_position(self, price: str) -> int:
        raise SpecificationError(_NO_MONEY)

    def marginal_utility(
        self, theta: np.ndarray, random: Random, block: Block, price: str
    ) -> np.ndarray:
        raise SpecificationError(_NO_MONEY)

    def start(
        self, theta: np.ndarray, variation: dict[str, float]
    ) -> tuple[np.ndarray, dict[str, float]]:
        # Near β = 0 regret among J alternatives is linear, with slope Jβ / 2.
        theta, slope = theta.copy(), len(self.schema.alternatives) / 2
        theta[self.at] /= slope
        names = [self.schema.columns[at].name for at in self.at]
        steeper = {name: variation[name] * slope for name in names}
        return self.inner.start(theta, variation | steeper)


def _pairs(block: Block) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every pair of rows within a situation, in batches that are no larger than the block."""
    rows = np.arange(len(block.alt))
    ends = block.repeat(block.offsets[1:])
    for distance in range(1, int(block.sizes.max())):
        rows = rows[rows + distance < ends[rows]]
        yield rows, rows + distance
