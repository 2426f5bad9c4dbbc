"""The nodes and weights that integrate over the mixings (Train 2009, chapter 9)."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlogitpy.compiled.codes import NORMAL, PADDING
from mlogitpy.errors import SpecificationError, flag
from mlogitpy.formula.block import Block
from mlogitpy.model.mixing.adaptation import Proposal
from mlogitpy.model.mixing.draws import Draws

# The draws of the data's first units are kept between evaluations, up to 64 MB in all.
_KEPT_CELLS = 1 << 23
# The seed of the draws that fit a proposal. No user's seed is as large.
_PILOT_SEED = 1 << 80


class Nodes(NamedTuple):
    """Points (units x dimensions x draws), and the logs of weights that sum to about 1."""

    points: np.ndarray
    log_weights: np.ndarray | float


def stream(seed: int, number: int) -> int:
    """The seed of a part with draws of its own, which must be independent of the mixings'."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0])


def is_panel(options: Mapping[str, Any], has_people: bool) -> bool:
    """Whether a person keeps their tastes. `has_people` tells whether the data has panel_id."""
    by_person = has_people if options["panel"] is None else flag("panel", options["panel"])
    if by_person and not has_people:
        raise SpecificationError(
            "panel=True needs to know who made each choice. Give id_var to mlogit_data, "
            "or add a column panel_id."
        )
    return by_person


@dataclass(frozen=True, eq=False)
class Integration:
    """Simulation over all of a model's mixings at once. With none, it has one empty draw.

    Attributes
    ----------
    dimensions
        The name and the shape of each draw that the mixings need, in their order.
    source
        The dimension of `draws` that serves each of them.
    adapted_at
        The parameters whose posteriors adaptive draws follow. By default, those being evaluated.
    latent_class
        The number of the class that it serves, since each has posteriors of its own.
    """

    defaults: ClassVar[Mapping[str, Any]] = {
        "R": None,
        "draws": None,
        "halton": False,
        "panel": None,
    }

    draws: Draws
    dimensions: Mapping[str, int]
    source: np.ndarray
    by_person: bool
    adapted_at: np.ndarray | None = None
    latent_class: int = 0

    @classmethod
    def of(
        cls,
        options: Mapping[str, Any],
        dimensions: Mapping[str, int],
        seed: int,
        by_person: bool,
        correlated: Collection[str],
        has_indicators: bool = False,
    ) -> Integration:
        if not dimensions:
            return cls(Draws("sobol", 1, 0, seed), {}, np.zeros(0, dtype=int), by_person)
        draws = Draws.from_options(
            options, len(dimensions), seed, "adaptive" if by_person or has_indicators else "sobol"
        )
        # R gives its first primes to the uncorrelated coefficients.
        late = [draws.kind == "r-halton" and name in correlated for name in dimensions]
        return cls(draws, dimensions, np.argsort(np.argsort(late, kind="stable")), by_person)

    @property
    def is_adaptive(self) -> bool:
        return self.draws.kind == "adaptive"

    @property
    def keeps_signs(self) -> bool:
        """On R's draws, as in R, a spread keeps the sign that it ends with. Warm-ups flip it."""
        return self.draws.kind == "r-halton" and self.draws.stride is None

    def restricted_to(self, smaller: Integration) -> Integration:
        """With the same draws as `smaller` in the dimensions that both have."""
        shared = dict(zip(smaller.dimensions, smaller.source))
        if not shared.keys() <= self.dimensions.keys():
            return self
        spare = iter(range(len(shared), len(self.dimensions)))
        source = [shared[name] if name in shared else next(spare) for name in self.dimensions]
        return replace(self, source=np.array(source, dtype=int))

    @cached_property
    def shapes(self) -> np.ndarray:
        return np.array([*self.dimensions.values()], dtype=np.int64)

    def _packed(
        self,
        draws: Draws,
        first_unit: int,
        n_units: int,
        normal: bool = False,
        transient: bool = False,
    ) -> np.ndarray:
        if not self.dimensions:
            return np.zeros((n_units, 0, draws.padded))
        shapes = (
            np.full_like(self.shapes, NORMAL) if normal else self.shapes[np.argsort(self.source)]
        )
        points = draws.packed(first_unit, n_units, shapes, transient)
        in_order = np.array_equal(self.source, np.arange(len(self.source)))
        return points if in_order else points.take(self.source, axis=1)

    def normals(
        self, draws: Draws, first_unit: int, proposal: Proposal, transient: bool = False
    ) -> Nodes:
        """Padded importance draws of the standard normals behind the points."""
        z = self._packed(draws, first_unit, len(proposal.centres), True, transient)
        return Nodes(z, proposal.log_weights(z, draws.count))

    def pilot(self, count: int, number: int) -> Draws:
        """The draws that fit a proposal."""
        return Draws("sobol", count, len(self.dimensions), _PILOT_SEED + number)

    def shaped(self, z: np.ndarray) -> np.ndarray:
        """The points at the standard normals `z` (units x dimensions x any number)."""
        if (self.shapes == NORMAL).all():
            return z
        from mlogitpy.compiled.adaptive import normals_to_shapes

        points = np.pad(z, ((0, 0), (0, 0), (0, -z.shape[2] % PADDING)))
        normals_to_shapes(points, self.shapes)
        return points[:, :, : z.shape[2]]

    def packed(
        self,
        block: Block,
        start: int,
        stop: int,
        proposal: Proposal | None,
        transient: bool = False,
    ) -> Nodes:
        """The nodes of the block's units `start` to `stop`, padded as by `Draws.packed`."""
        first, draws = block.first_unit, self.draws
        if proposal is not None:
            z, log_weights = self.normals(
                draws, first + start, proposal.part(start, stop), transient
            )
            return Nodes(self.shaped(z), log_weights)
        equal = -math.log(draws.count)
        if block.cache is None or (first + stop) * draws.dimensions * draws.padded > _KEPT_CELLS:
            return Nodes(self._packed(draws, first + start, stop - start, False, transient), equal)
        kept: dict[tuple[int, int], np.ndarray]
        kept = block.cached_latest("points", (draws, *self.source, *self.shapes), dict)
        if (start, stop) not in kept:
            kept[start, stop] = self._packed(draws, first + start, stop - start)
        return Nodes(kept[start, stop], equal)

    def nodes(self, block: Block, proposal: Proposal | None) -> Nodes:
        """The points and weights of each unit's likelihood."""
        (points, logs), count = self.packed(block, 0, block.n_units, proposal), self.draws.count
        return Nodes(
            points[:, :, :count], logs[:, :count] if isinstance(logs, np.ndarray) else logs
        )

    def points(self, block: Block) -> np.ndarray:
        """Each unit's draws from the population: units x dimensions x draws."""
        return self.nodes(block, None).points

    def fresh(self, block: Block, rng: np.random.Generator) -> np.ndarray:
        """One pseudo-random draw for each unit, to simulate a response."""
        if not self.dimensions:
            return self.points(block)
        draws = Draws("random", 1, len(self.dimensions), int(rng.integers(1 << 62)))
        return self._packed(draws, 0, block.n_units)[:, :, :1]

    def facts(self) -> list[tuple[str, str]]:
        unit = "per person (panel)" if self.by_person else "per situation (no panel)"
        return [("Draws", str(self.draws)), ("Tastes", unit)] if self.dimensions else []
