"""How many respondents a design needs (de Bekker-Grob, Donkers, Jonker and Stolk 2015, "Sample
size requirements for discrete-choice experiments in healthcare")."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from mlogitpy.data.labels import joined
from mlogitpy.data.table import id_codes
from mlogitpy.errors import SpecificationError, fraction, significance
from mlogitpy.postestimation.state import FitState


def sample_size(state: FitState, power: float, alpha: float) -> pd.Series:
    """By free parameter, the people with whom a two-sided test has this power."""
    tail = significance(alpha) / 2
    if not tail < fraction("power", power) < 1:
        raise SpecificationError(f"power must lie between alpha / 2 and 1, such as 0.8: {power!r}")
    nulls = np.array([parameter.against for parameter in state.model.parameters])
    ratio = (
        (scipy.special.ndtri(power) - scipy.special.ndtri(tail))
        * state.bse
        / (state.params - nulls)
    )
    needed = np.ceil(_people(state) * ratio**2)
    return needed[~state.optimum.fixed].rename("people")


def _people(state: FitState) -> float:
    """The respondents whose answers the standard errors rest on."""
    if state.model.schema.by_person:
        return state.counts.units
    problem = state.estimation_problem("sample_size")
    if state.spec.grouped or "panel_id" not in problem.source.columns:
        return state.nobs
    pieces = problem.tables.map(lambda table: id_codes(table.frame, "panel_id")[1])
    return len(joined(pieces).unique())
