"""The result of a mixed logit: what each person's choices reveal about their tastes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, SpecificationError, flag, listing, warn
from mlogitpy.formula.block import Block
from mlogitpy.models.mixed.posterior import Histories, moments
from mlogitpy.results.prediction import refuse_huge
from mlogitpy.results.tastes import TastesResult

# With fewer effective draws than this, a person's posterior is little more than one draw.
_FEW_DRAWS = 3


def _require_people(by_person: bool, table: Table) -> None:
    if by_person and "panel_id" not in table.frame:
        raise DataError("This fit is a panel, so the data needs panel_id to tell who chose what.")


class MixedResult(TastesResult):
    """A fitted mixed logit, or a logit in willingness-to-pay space."""

    def individual_params(self, data: Any = None, *, std: bool = False) -> pd.DataFrame:
        """Each person's expected random coefficients, given their choices.

        Parameters
        ----------
        data : optional
            People and their choices. By default, the estimation data.
        std : bool
            Give the conditional standard deviations instead of the means.

        Returns
        -------
        DataFrame
            People x random coefficients; situations x random coefficients without a panel.

        Examples
        --------
        >>> import mlogitpy as ml
        >>> train = ml.mlogit_data(ml.datasets.load("Train"), choice="choice", sep="_",
        ...                        varying=["price", "time"], id_var="id")
        >>> fit = ml.mlogit("choice ~ price + time | 0", train, rpar={"time": "n"}, R=200)
        >>> fit.individual_params().shape
        (235, 1)
        """
        names, std = self._tastes("individual_params").names, flag("std", std)
        model, theta = self._model, self._theta

        def piece(block: Block, table: Table) -> tuple[pd.DataFrame, np.ndarray]:
            _require_people(model.tastes.by_person, table)
            means, deviations, effective = moments(model, theta, block)
            return pd.DataFrame(deviations if std else means, table.people, names), effective

        frames, effective = zip(*self._map(piece, data, response=True))
        if (typical := np.median(np.concatenate(effective))) < _FEW_DRAWS:
            warn(
                f"A typical person's choices leave only {typical:.1f} of the "
                f"{model.tastes.draws.count:,} draws plausible, so these figures are rough and "
                "the standard deviations too small. Refit with a larger R."
            )
        return self._stack(list(frames))

    def plot_rpar(
        self, name: str, norm: str | None = None, *, data: Any = None, ax: Any = None
    ) -> Any:
        """Draw a coefficient's distribution over a histogram of `individual_params`.

        The histogram is the narrower, since a person's choices reveal only part of their tastes.
        `norm` is that of `rpar`. Returns the matplotlib axes.

        Examples
        --------
        >>> fit.update(rpar={"price": "n"}, R=64).plot_rpar("price").get_xlabel()
        'price'
        """
        population = self.rpar(name, norm)
        people = self.individual_params(data)[name].to_numpy() / self._divisor(norm)
        if self._model.tastes.covariates[self._model.tastes.names.index(name)]:
            raise SpecificationError(
                f"The mean of {name} depends on covariates, so no one density describes everyone. "
                f"Use fit.rpar({name!r}, at={{...}}).plot()."
            )
        return population._drawn(ax, people)

    def predict(
        self, data: Any = None, *, conditional: bool = False, given: Any = None
    ) -> pd.DataFrame:
        """Choice probabilities, for the population's tastes or for each person's own.

        Parameters
        ----------
        data : optional
            The situations to predict. By default, the estimation data.
        conditional : bool
            Weight the tastes by how well they explain each person's observed choices. People
            are matched by `panel_id`; without a panel, situations are matched by `chid`.
        given : optional
            With `conditional`, the data that holds those choices. By default, the estimation
            data. Anyone who is not in it gets the population's tastes, with a warning.

        Returns
        -------
        DataFrame
            Situations x alternatives.

        Examples
        --------
        >>> import mlogitpy as ml
        >>> train = ml.mlogit_data(ml.datasets.load("Train"), choice="choice", sep="_",
        ...                        varying=["price", "time"], id_var="id")
        >>> fit = ml.mlogit("choice ~ price + time | 0", train, rpar={"time": "n"}, R=200)
        >>> fit.predict(train.query("panel_id == 7"), conditional=True).shape
        (8, 2)
        """
        if not flag("conditional", conditional):
            if given is not None:
                raise SpecificationError("given has no effect without conditional=True.")
            return super().predict(data)
        model, theta = self._model, self._theta
        by_person = self._tastes("conditional=True").by_person
        if given is None and data is not None and self._problem is None:
            warn(
                "A loaded fit has no estimation data, so the predictions are conditional on the "
                "choices in `data` itself. Name the observed choices in given=."
            )
            given = data
        refuse_huge(self._scene(data))

        def history(block: Block, table: Table) -> tuple[Block, pd.Index]:
            _require_people(by_person, table)
            return block, table.people

        histories = Histories(*zip(*self._map(history, given, response=True)))

        def piece(block: Block, table: Table) -> tuple[pd.DataFrame, list[Any]]:
            _require_people(by_person, table)
            places = histories.find(table.people)
            probabilities = histories.predict(model, theta, block, places)
            return table.wide(probabilities), list(table.people[places < 0])

        frames, lists = zip(*self._map(piece, data))
        if strangers := [label for labels in lists for label in labels]:
            warn(
                f"No choices are known for {'panel_id' if by_person else 'chid'} "
                f"{listing(strangers)}, so the population's tastes are used there. "
                "Pass the observed choices as given=."
            )
        return self._stack(list(frames))
