"""Tastes given observed choices: each draw counts by the likelihood of the unit's choices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlogitpy.data.labels import locate_units
from mlogitpy.formula.block import Block
from mlogitpy.models.mixed.tastes import average

if TYPE_CHECKING:
    from mlogitpy.models.mixed.model import Mixed


def _weights(model: Mixed, theta: np.ndarray, block: Block, tastes: np.ndarray) -> np.ndarray:
    return average(model.averages(theta, block, tastes).log_likelihoods)[1]


def moments(model: Mixed, theta: np.ndarray, block: Block) -> list[np.ndarray]:
    """Each unit's conditional means and standard deviations, and effective number of draws."""
    pieces = []
    for part in model.tastes.parts(block):
        tastes = model.draw_tastes(theta, part)
        weights = _weights(model, theta, part, tastes)[:, :, None]
        tastes = tastes[:, :, : weights.shape[1]]
        means = tastes @ weights
        deviations = np.sqrt((tastes - means) ** 2 @ weights)
        pieces.append((means[..., 0], deviations[..., 0], 1 / (weights**2).sum(axis=(1, 2))))
    return [np.concatenate(arrays) for arrays in zip(*pieces)]


class Histories:
    """Blocks of observed choices and the labels of their units, to predict further choices."""

    def __init__(self, blocks: Sequence[Block], labels: Sequence[pd.Index]) -> None:
        self.blocks, self.labels = blocks, labels[0].append(list(labels[1:]))
        self.starts = np.cumsum([0, *map(len, labels)])

    def find(self, labels: pd.Index) -> np.ndarray:
        """Each label's place among the observed units, or -1."""
        return locate_units(labels, self.labels)

    def predict(
        self, model: Mixed, theta: np.ndarray, block: Block, places: np.ndarray
    ) -> np.ndarray:
        """Each row's probability, given the choices at its unit's place from `find`.

        A unit keeps the draws that it has among the observed, whoever else is in `block`.
        """
        tastes, pieces = model.tastes, []
        for part in tastes.parts(block):
            draws = tastes.draws_for(part, padded=True)
            weights = np.full((part.n_units, tastes.draws.count), 1 / tastes.draws.count)
            own = places[part.first_unit - block.first_unit :][: part.n_units]
            for first, past in self._runs(own):
                units = slice(first, first + past.n_units)
                draws[units] = tastes.draws_for(past, padded=True)
                before = tastes.coefficients(theta, past, draws[units])
                weights[units] = _weights(model, theta, past, before)
            now = tastes.coefficients(theta, part, draws)
            pieces.append(model.averages(theta, part, now, weights).probabilities)
        return np.concatenate(pieces)

    def _runs(self, places: np.ndarray) -> list[tuple[int, Block]]:
        """Where in `places` each run of consecutive observed units begins, and its choices."""
        found = np.flatnonzero(places >= 0)
        home = np.searchsorted(self.starts, places, side="right") - 1
        breaks = (np.diff(found) > 1) | (np.diff(places[found]) != 1) | (np.diff(home[found]) != 0)
        runs = []
        for run in np.split(found, np.flatnonzero(breaks) + 1) if len(found) else ():
            start = int(places[run[0]] - self.starts[home[run[0]]])
            runs.append((int(run[0]), self.blocks[home[run[0]]].part(start, start + len(run))))
        return runs
