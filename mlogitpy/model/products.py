"""Sums and products over rows and draws, which several parts need.

Arrays have the draws last. With a single draw these use NumPy alone, so that a model without
random terms compiles nothing for them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.formula.design import Design
from mlogitpy.threads import parallel_map

#: A larger block is cut into runs of this many rows, which fit in cache and go to threads.
RUN_ROWS = 65_536


def log_sum_and_shares(logs: np.ndarray, axis: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """ln Σ exp(logs) along an axis, and each term's share of that sum."""
    if logs.shape[axis] == 1:
        return logs.squeeze(axis), np.ones_like(logs)
    top = logs.max(axis=axis, keepdims=True)
    terms = np.exp(logs - top)
    total = terms.sum(axis=axis, keepdims=True)
    terms /= total
    return (top + np.log(total)).squeeze(axis), terms


def weighted(by_row: np.ndarray, weights: np.ndarray, block: Block) -> np.ndarray:
    """Rows x draws times each row's situation's `weights` (situations x draws)."""
    if by_row.shape[1] == 1:
        return np.asarray(by_row * block.repeat(weights))
    from mlogitpy.compiled import products

    return np.asarray(products.weighted(by_row, weights, block.offsets))


def weighted_sums(by_item: np.ndarray, weights: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Each item's sum over the draws, under the row of `weights` that its `owner` names."""
    if by_item.shape[1] == 1:
        return np.asarray(by_item[:, 0] * weights[owner, 0])
    from mlogitpy.compiled import products

    return np.asarray(products.weighted_sums(by_item, weights, owner.astype(np.int64)))


def folded(by_value: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The derivatives in `values`, whose one column may have stood for every draw."""
    return by_value if by_value.shape == values.shape else by_value.sum(axis=1, keepdims=True)


def by_column(block: Block) -> Block:
    """Products with a tall, narrow design are faster when it is stored by column."""
    utility = replace(block.utility, generic=np.asfortranarray(block.utility.generic))
    return replace(block, designs={**block.designs, "utility": utility})


def times(design: Design, beta: np.ndarray) -> np.ndarray:
    """`design.times`, on several threads where one situation has very many rows."""
    if not _is_worth_threads(design):
        return design.times(beta)
    return np.concatenate(parallel_map(lambda run: run[1].times(beta), _runs(design)))


def transpose_times(design: Design, by_row: np.ndarray) -> np.ndarray:
    """`design.transpose_times`, likewise."""
    if not _is_worth_threads(design):
        return design.transpose_times(by_row)
    sums = parallel_map(lambda run: run[1].transpose_times(by_row[run[0]]), _runs(design))
    return np.asarray(np.sum(sums, axis=0))


def _is_worth_threads(design: Design) -> bool:
    """Whether a product takes longer than handing it to threads does."""
    rows = len(design.alt)
    return rows > RUN_ROWS and rows * design.width > 16 * RUN_ROWS


def _runs(design: Design) -> list[tuple[slice, Design]]:
    """Runs of a design's rows, each as if it were one situation."""
    size = len(design.alt)
    runs = [slice(start, min(start + RUN_ROWS, size)) for start in range(0, size, RUN_ROWS)]
    return [(rows, design.part(rows, np.array([0, rows.stop - rows.start]))) for rows in runs]


def merged(*slopes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The sum of derivatives in random quantities."""
    total: dict[str, np.ndarray] = {}
    for each in slopes:
        for name, slope in each.items():
            total[name] = total[name] + slope if name in total else slope
    return total
