"""The random numbers behind exact draws of extreme value errors."""

from __future__ import annotations

import math
from functools import cache, lru_cache

import numpy as np

from mlogitpy.formula.block import Block

_ERRORS_STREAM = 5  # Keeps these keys apart from other uses of the same seed.


@cache
def _strides(count: int) -> np.ndarray:
    """The fractional parts of the square roots of the first primes, in units of 2^-64."""
    is_prime = np.ones(int(count * (math.log(count + 2) + 4)) + 3, dtype=bool)
    is_prime[:2] = False
    for k in range(2, math.isqrt(len(is_prime)) + 1):
        is_prime[k * k :: k] = False
    primes = np.flatnonzero(is_prime)[:count].tolist()
    return np.array([math.isqrt(p << 128) % 2**64 for p in primes], dtype=np.uint64)


@lru_cache(maxsize=32)
def _start(seed: int) -> np.ndarray:
    return np.random.SeedSequence([seed, _ERRORS_STREAM]).generate_state(1, np.uint64)


def _mixed(key: np.ndarray, counter: np.ndarray) -> np.ndarray:
    """Output number `counter` of the SplitMix64 generator started at `key`."""
    bits = key + (counter.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(bits ^ bits >> np.uint64(31))


def keys(seed: int, block: Block) -> np.ndarray:
    """A random key for each situation, which depends on the seed and its label alone.

    A block without the column "label" has its situations numbered instead.
    """
    start = _start(seed)
    if "label" in block.columns:
        return _mixed(start, block.columns["label"][block.offsets[:-1]])
    return _mixed(start, block.first_situation + np.arange(block.n_situations))


def class_uniforms(seed: int, block: Block, count: int) -> np.ndarray:
    """Units x draws: pseudo-random numbers in [0, 1), independent of the errors."""
    of_units = ~keys(seed, block)[block.unit_offsets[:-1]]
    return np.asarray((_mixed(of_units[:, None], np.arange(count)) >> np.uint64(11)) * 2.0**-53)


def streams(key: np.ndarray, dimension: np.ndarray) -> np.ndarray:
    """A start and a stride, along a new last axis, for each pair of a key and a dimension.

    They give Richtmyer's sequence, shifted at random for each situation. Every draw is exactly
    uniform and independent across dimensions, while a situation's draws spread out evenly.
    """
    strides = _strides(1 << int(dimension.max()).bit_length())[dimension]
    return np.stack(np.broadcast_arrays(_mixed(key, dimension), strides), axis=-1)
