"""Simulation draws that are made when needed, so that memory does not grow with the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count, islice
from math import isqrt, log2
from typing import Any

import numpy as np

from mlogitpy import limits
from mlogitpy.compiled.codes import PADDING
from mlogitpy.errors import SpecificationError, flag, one_of, whole_number
from mlogitpy.model.mixing import sobol

_TITLES = {
    "adaptive": "adaptive",
    "sobol": "scrambled Sobol",
    "halton": "Halton",
    "mlhs": "modified Latin hypercube",
    "random": "pseudo-random",
    "r-halton": "Halton (R's sequence)",
}
# Without `R`. A fit on adaptive draws raises their number until it is accurate enough.
PLAIN_COUNT, _ADAPTIVE_COUNT = 1000, 512
_ADAPTIVE_WARM_UP = 128
_SHARED_NET_CELLS = 1 << 18
_HALTON_SKIP = 100
_HALTON_TABLE = 4096
# One unit's draws are held whole: 400 MB at most.
_UNIT_CELLS = 50_000_000


@dataclass(frozen=True)
class Draws:
    """`count` points in `dimensions` dimensions for each unit.

    A unit's points depend only on its place in the whole data and on the seed, not on blocks,
    threads or partitions. With `stride`, they are a cheap stand-in for that many points.
    Adaptive draws are Sobol points here: `Integration` moves them to each unit's posterior.

    Examples
    --------
    >>> draws = Draws("sobol", count=64, dimensions=2, seed=0)
    >>> bool((draws.uniform(0, 5)[3:] == draws.uniform(3, 2)).all())
    True
    """

    kind: str
    count: int
    dimensions: int
    seed: int
    stride: int | None = None

    @classmethod
    def from_options(
        cls, options: Mapping[str, Any], dimensions: int, seed: int, default: str = "sobol"
    ) -> Draws:
        """The draws that the arguments `R`, `draws` and `halton` ask for."""
        asked = options["draws"]
        kind = default if asked is None else one_of("draws", asked, list(_TITLES)[:-1])
        if flag("halton", options.get("halton", False)):
            if asked not in (None, "halton"):
                raise SpecificationError(
                    f"halton=True and draws={asked!r} ask for different draws. Keep one of them."
                )
            kind, seed = "r-halton", 0
        number = _ADAPTIVE_COUNT if kind == "adaptive" else PLAIN_COUNT
        if options["R"] is not None:
            number = whole_number("R", options["R"], most=limits.DRAWS)
        if number * dimensions > _UNIT_CELLS:
            raise SpecificationError(
                f"R={number:,} draws in {dimensions} dimensions need "
                f"{number * dimensions * 8e-9:.1f} GB on each thread. "
                f"Ask for at most {_UNIT_CELLS // dimensions:,}."
            )
        return cls(kind, number if dimensions else 1, dimensions, seed)

    def __str__(self) -> str:
        return f"{self.count:,} {_TITLES[self.kind]}"

    @property
    def padded(self) -> int:
        """`count`, rounded up to whole packs."""
        return -(-self.count // PADDING) * PADDING

    def fewer(self, number: int) -> Draws:
        """`number` draws for each unit; except for MLHS, the first of its own."""
        return replace(self, count=number, stride=self.stride or self.count)

    def reseeded(self) -> Draws:
        """As many draws of the same kind, independent of these."""
        kind = "halton" if self.kind == "r-halton" else self.kind
        return replace(self, kind=kind, seed=self.seed + (1 << 62))

    def warm_ups(self) -> list[Draws]:
        """Smaller sets of draws, on which a fit can come close to its optimum cheaply."""
        if self.kind == "adaptive":
            return [self.fewer(min(self.count, _ADAPTIVE_WARM_UP))]
        if self.count <= 64:
            return []
        # About a sixth as many, rounded down to a power of two, where Sobol points are balanced.
        sizes = [max(2 ** int(log2(self.count // 6)), 32)]
        while sizes[0] >= 1024:
            sizes.insert(0, sizes[0] // 8)
        return [self.fewer(size) for size in sizes]

    def uniform(self, first: int, units: int) -> np.ndarray:
        """Points in (0, 1) for the units from `first` on: units x dimensions x count."""
        return self.packed(first, units)[:, :, : self.count]

    def packed(
        self, first: int, units: int, shapes: np.ndarray | None = None, transient: bool = False
    ) -> np.ndarray:
        """Points for a kernel: units x dimensions x padded, uniform or in the given shapes.

        `transient` points last only until this thread makes the next such ones.
        """
        from mlogitpy.compiled import draws as generators
        from mlogitpy.compiled.packs import aligned, scratch

        out = (scratch if transient else aligned)(units, self.dimensions, self.padded)
        if not out.size:
            return out
        if self.kind in ("sobol", "adaptive"):
            generators.shifted_net(self._net, self._keys, first, out)
        elif self.kind == "median":
            out.fill(0.5)
        elif self.kind == "random":
            generators.pseudo_random(self._keys, first, out)
        elif self.kind == "mlhs":
            generators.latin_hypercube(self._keys, self.count, first, out)
        else:
            generators.halton(*self._halton, self.stride or self.count, first, out)
        if shapes is not None:
            generators.to_shapes(out, shapes)
        return out

    @property
    def _keys(self) -> np.ndarray:
        return _keys(self.seed, self.dimensions)

    @cached_property
    def _net(self) -> np.ndarray:
        make = _net if self.dimensions * self.padded <= _SHARED_NET_CELLS else _net.__wrapped__
        return make(self.seed, self.dimensions, (self.padded - 1).bit_length())

    @cached_property
    def _halton(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        table, periods, primes = _radical_inverses(self.dimensions, self.kind == "r-halton")
        # Seed 0 starts where other programs do; any other, at a random place in each dimension.
        skips = _HALTON_SKIP + (self._keys >> np.uint64(40)).astype(np.int64) * (self.seed != 0)
        return table, periods, primes, skips


@lru_cache(maxsize=4)
def _radical_inverses(dimensions: int, as_in_r: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each dimension's first Halton points, how many of them are used, and its prime."""
    every = (n for n in count(2) if all(n % m for m in range(2, isqrt(n) + 1)))
    # R's list of primes lacks 67.
    used = (n for n in every if n != 67 or not as_in_r)
    primes = np.array(list(islice(used, dimensions)), dtype=np.int64)
    digits = np.maximum(np.log(_HALTON_TABLE + 0.5) // np.log(primes), 1).astype(np.int64)
    periods = primes**digits
    numbers, table = np.arange(periods.max()), np.zeros((dimensions, periods.max()))
    for row, prime, places in zip(table, primes, digits):
        for place in range(places):
            row += numbers // prime**place % prime / float(prime) ** (place + 1)
    return table, periods, primes


@lru_cache(maxsize=32)
def _keys(seed: int, dimensions: int) -> np.ndarray:
    return np.random.SeedSequence(seed).generate_state(dimensions, np.uint64)


@lru_cache(maxsize=32)
def _net(seed: int, dimensions: int, bits: int) -> np.ndarray:
    numbers = sobol.direction_numbers(dimensions, bits)
    return sobol.net(sobol.scrambled(numbers, _keys(seed, dimensions)))
