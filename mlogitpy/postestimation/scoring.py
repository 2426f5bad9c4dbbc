"""Predictions set against observed choices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mlogitpy.data.frames import Data
from mlogitpy.data.sources import add_all
from mlogitpy.data.table import Table
from mlogitpy.formula.block import Block
from mlogitpy.model.hybrid import of_choices
from mlogitpy.model.protocols import Model
from mlogitpy.postestimation.inputs import observed_data
from mlogitpy.postestimation.prediction_data import (
    PredictionData,
    group_codes,
    n_groups,
    refuse_groups,
)
from mlogitpy.postestimation.predictions import unit_logliks
from mlogitpy.postestimation.state import FitState
from mlogitpy.postestimation.weighting import weighted
from mlogitpy.report.parts import Grid, Paragraph, Part
from mlogitpy.report.tables import Printable


class PredictionTotals(NamedTuple):
    """Weighted sums over situations, by group. The last two are groups x alternatives.

    `spanning` counts the situations in another group than their person's first.
    """

    situations: np.ndarray
    spanning: int
    choices: np.ndarray
    loglik: np.ndarray
    hits: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray


def prediction_totals(
    scenario: PredictionData, theta: np.ndarray, groups: pd.Index | None, scale: float = 1.0
) -> PredictionTotals:
    """`scale` multiplies the weights."""
    refuse_groups(groups, scenario.alternatives)
    amounts = not scenario.encoder.kind.is_discrete
    model = of_choices(scenario.model)
    by_table = scenario.each(partial(_block_totals, model, theta, groups, amounts))
    situations, spanning, *sums = scenario.tables.total(lambda table: add_all(by_table(table)))
    return PredictionTotals(situations, spanning, *(scale * value for value in sums))


def _block_totals(
    model: Model,
    theta: np.ndarray,
    groups: pd.Index | None,
    amounts: bool,
    block: Block,
    table: Table,
) -> PredictionTotals:
    p, observed = model.predict(theta, block), block.response * block.repeat(block.weight)
    mass = block.weight if amounts else block.total(observed)
    top = p >= block.repeat(np.maximum.reduceat(p, block.offsets[:-1])) * (1 - 1e-12)
    hits = block.total(observed * top) / block.total(top.astype(float))  # Ties share a hit.
    size, n = len(table.alternatives), n_groups(groups)
    codes = group_codes(table, groups)
    cells = block.repeat(codes) * size + block.alt
    sums = [
        np.bincount(cells, v, n * size).reshape(n, size) for v in (observed, p * block.repeat(mass))
    ]
    logliks = unit_logliks(model, theta, block, table).prod(axis=1)
    return PredictionTotals(
        np.bincount(codes, minlength=n),
        int(table.varies_in_unit(codes).sum()),
        np.bincount(codes, mass, n),
        np.bincount(codes[block.unit_offsets[:-1]], logliks, n),
        np.bincount(codes, hits, n) * (np.nan if amounts else 1.0),
        *sums,
    )


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Printable):
    """What `cross_validate` and `Result.validate` return.

    Attributes
    ----------
    loglik, loglik_per_choice : float
        The predictive log-likelihood, in all and per choice.
    hit_rate : float
        How often the most probable alternative was chosen. NaN for expenditures.
    folds : pandas.DataFrame
        The same three for each fold, with its number of situations.
    shares : pandas.DataFrame
        Observed and predicted shares by alternative, and by group if one was named.
    segments : pandas.DataFrame or None
        The columns of `folds` for each group, if one was named (Pinjari 2011, section 4.4). The
        log-likelihood is NaN if the groups divide a person's choices in a panel model.
    """

    title: str
    loglik: float
    loglik_per_choice: float
    hit_rate: float
    folds: pd.DataFrame
    shares: pd.DataFrame
    segments: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        title: str,
        by_fold: list[PredictionTotals],
        groups: pd.Index | None,
        alternatives: pd.Index,
    ) -> Validation:
        """The scores of all folds together, of each fold and of each of the `groups`."""
        total = add_all(by_fold)
        folds = pd.DataFrame(map(_scores, by_fold), pd.RangeIndex(1, len(by_fold) + 1, name="fold"))
        index = (
            alternatives if groups is None else pd.MultiIndex.from_product([groups, alternatives])
        )
        with np.errstate(invalid="ignore"):
            observed, predicted = ((v / v.sum(axis=1, keepdims=True)).ravel() for v in total[-2:])
        shares = pd.DataFrame({"observed": observed, "predicted": predicted}, index)
        _, loglik, per_choice, hit_rate = _scores(total).values()
        segments = None if groups is None else _segments(total, groups)
        return cls(title, loglik, per_choice, hit_rate, folds, shares, segments)

    def _parts(self) -> list[Part]:
        facts = [
            ["Log-likelihood:", f"{self.loglik:.3f} ({self.loglik_per_choice:.4f} per choice)"]
        ]
        facts += [] if np.isnan(self.hit_rate) else [["Hit rate:", f"{self.hit_rate:.4f}"]]
        folds = [Grid.of(self.folds.dropna(axis=1))] if len(self.folds) > 1 else []
        parts: list[Part] = [Grid(facts, left=2), *folds]
        if self.segments is not None:
            parts.append(Grid.of(self.segments.dropna(axis=1, how="all")))
            if self.segments["loglik"].isna().all():
                parts.append(Paragraph("These groups divide people, so they have no likelihoods."))
        return [Paragraph(self.title, bold=True), *parts, Grid.of(self.shares)]


def _scores(sums: PredictionTotals, at: int | slice = slice(None)) -> dict[str, float]:
    """Over all groups, or for the one `at`."""
    choices, loglik = np.sum(sums.choices[at]), np.sum(sums.loglik[at])
    with np.errstate(invalid="ignore"):
        return {
            "situations": int(np.sum(sums.situations[at])),
            "loglik": float(loglik),
            "loglik_per_choice": float(loglik / choices),
            "hit_rate": float(np.sum(sums.hits[at]) / choices),
        }


def _segments(sums: PredictionTotals, groups: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame([_scores(sums, at) for at in range(len(groups))], groups)
    return table.assign(loglik=np.nan, loglik_per_choice=np.nan) if sums.spanning else table


def validate(
    state: FitState, data: Data | None, by: str | None, weights: str | None = None
) -> Validation:
    """The fit's predictions for `data`, against the choices in it."""
    scenario = weighted(observed_data(state, data), weights)
    groups, which = scenario.groups(by), "the estimation" if data is None else "the given"
    sums = prediction_totals(scenario, state.theta, groups)
    return Validation.of(f"Predictions for {which} data", [sums], groups, scenario.alternatives)
