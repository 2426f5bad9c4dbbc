"""The first start of a latent class logit, which needs no random numbers."""

from __future__ import annotations

from functools import partial

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.models.protocol import Context


def classes_about(beta: np.ndarray, n_classes: int, context: Context) -> np.ndarray:
    """Classes x coefficients about the logit's `beta`, in the directions where tastes vary most."""
    outer, information, n = context.total(partial(_moments, beta))
    # In these coordinates a unit step is one that a single choice would notice.
    sizes = np.sqrt(np.diag(information).clip(1e-300))
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    whiten = vectors / np.sqrt(values.clip(1e-8)) / sizes[:, None]
    directions = (whiten @ np.linalg.eigh(whiten.T @ outer @ whiten)[1] * n**0.5)[:, ::-1]
    directions *= np.where(beta @ information @ directions < 0, -1, 1)
    # Cosines of rising frequency set the classes apart along each direction in turn.
    ranks = np.arange(1, min(n_classes, len(beta) + 1))
    places = np.cos(np.pi * np.outer(np.arange(n_classes) + 0.5, ranks) / n_classes)
    return beta + 0.7 * places @ directions[:, : len(ranks)].T


def _moments(beta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray, float]:
    """The outer product of the units' logit scores, the information, and the situations."""
    p = np.exp(block.log_softmax(block.utility.times(beta))[0])
    means = block.utility.situation_sums(p)
    scores = block.unit_total(block.utility.situation_sums(block.response) - means)
    return scores.T @ scores, block.utility.gram(p) - means.T @ means, block.n_situations
