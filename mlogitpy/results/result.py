"""The result of any fit."""

from __future__ import annotations

from mlogitpy.results.prediction import Predicting
from mlogitpy.results.summary import summarize


class Result(Predicting):
    def summary(self, alpha=0.05):
        return summarize(self, alpha)
