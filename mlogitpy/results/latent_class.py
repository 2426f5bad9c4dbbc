"""The result of a latent class logit: how large the classes are, and who belongs to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlogitpy.data.labels import locate_units
from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, SpecificationError, flag, listing, warn
from mlogitpy.formula.block import Block
from mlogitpy.results.result import Result

if TYPE_CHECKING:
    from mlogitpy.models.latent_class import LatentClass
    from mlogitpy.results.estimates import Estimates


class LatentClassResult(Result):
    """A fitted latent class logit: a `Result` that knows its classes."""

    _model: LatentClass

    def class_probabilities(self, data: Any = None, *, conditional: bool = True) -> pd.DataFrame:
        """Each person's probability of belonging to each class.

        Parameters
        ----------
        data : optional
            The people to classify. By default, those of the estimation data.
        conditional : bool
            True gives the posteriors, which also use each person's choices in `data`. False
            gives the priors, from the membership covariates alone, and needs no choices.

        Returns
        -------
        DataFrame
            People x classes; situations x classes without a panel.

        Examples
        --------
        >>> import mlogitpy as ml
        >>> train = ml.mlogit_data(ml.datasets.load("Train"), choice="choice", sep="_",
        ...                        varying=["price", "time"], id_var="id")
        >>> fit = ml.mlogit("choice ~ price + time | 0", train, classes=2)
        >>> fit.class_probabilities().shape
        (235, 2)
        """
        model, theta, conditional = self._model, self._theta, flag("conditional", conditional)
        of_block = model.posteriors if conditional else model.priors

        def piece(block: Block, table: Table) -> pd.DataFrame:
            return pd.DataFrame(of_block(theta, block).T, table.people, model.labels)

        return self._stack(self._map(piece, data, response=conditional))

    def class_shares(self, data: Any = None, *, interval: str = "delta") -> Estimates:
        """The share of each class: the weighted mean of the people's prior probabilities.

        Parameters
        ----------
        data : optional
            The people to average over. By default, those of the estimation data.
        interval : {"delta", "krinsky_robb", "bootstrap"}
            The method behind the standard errors.

        Examples
        --------
        >>> import mlogitpy as ml
        >>> train = ml.mlogit_data(ml.datasets.load("Train"), choice="choice", sep="_",
        ...                        varying=["price", "time"], id_var="id")
        >>> fit = ml.mlogit("choice ~ price + time | 0", train, classes=2)
        >>> fit.class_shares().estimate.round(1).tolist()
        [0.6, 0.4]
        """
        model = self._model
        if data is None and not model.has_covariates:  # So that a loaded fit needs no data.
            z, weight = np.ones((1, 1)), np.ones(1)
        else:
            pieces = self._map(lambda block, _: (model.unit_design(block), block.unit_weight), data)
            z, weight = (np.concatenate(arrays) for arrays in zip(*pieces))

        def shares(theta: np.ndarray) -> np.ndarray:
            return np.exp(model.log_shares(theta, z)) @ weight / weight.sum()

        return self._estimates(shares, pd.Index(model.labels), "Class shares", interval=interval)

    def individual_params(self, data: Any = None, *, std: bool = False) -> pd.DataFrame:
        """Each person's expected coefficients: the classes' own, weighted by the posteriors.

        Parameters
        ----------
        data : optional
            People and their choices. By default, the estimation data.
        std : bool
            Give the posterior standard deviations instead of the means.

        Examples
        --------
        >>> import mlogitpy as ml
        >>> train = ml.mlogit_data(ml.datasets.load("Train"), choice="choice", sep="_",
        ...                        varying=["price", "time"], id_var="id")
        >>> fit = ml.mlogit("choice ~ price + time | 0", train, classes=2)
        >>> list(fit.individual_params().columns)
        ['price', 'time']
        """
        posteriors, betas = self.class_probabilities(data), self._model.betas(self._theta)
        weights = posteriors.to_numpy()
        values = weights @ betas
        if flag("std", std):
            values = np.sqrt(sum(w[:, None] * (b - values) ** 2 for w, b in zip(weights.T, betas)))
        return pd.DataFrame(values, posteriors.index, self._model.terms)

    def predict(
        self, data: Any = None, *, conditional: bool = False, given: Any = None
    ) -> pd.DataFrame:
        """Choice probabilities, mixed over the classes' priors or each person's posteriors.

        Parameters
        ----------
        data : optional
            The situations to predict. By default, the estimation data.
        conditional : bool
            Use the posteriors. People are matched by `panel_id`; without a panel, situations
            are matched by `chid`.
        given : optional
            With `conditional`, the data that holds the observed choices. By default, the
            estimation data. Anyone who is not in it gets the priors, with a warning.

        Returns
        -------
        DataFrame
            Situations x alternatives.

        Examples
        --------
        >>> import mlogitpy as ml
        >>> train = ml.mlogit_data(ml.datasets.load("Train"), choice="choice", sep="_",
        ...                        varying=["price", "time"], id_var="id")
        >>> fit = ml.mlogit("choice ~ price + time | 0", train, classes=2)
        >>> fit.predict(train.query("panel_id == 7"), conditional=True).shape
        (8, 2)
        """
        if not flag("conditional", conditional):
            if given is not None:
                raise SpecificationError("given has no effect without conditional=True.")
            return super().predict(data)
        if given is None and self._problem is None:
            raise DataError(
                "conditional=True needs each person's observed choices, and a loaded fit has "
                "none. Pass them as given=..., or attach them with fit.with_data(data)."
            )
        model, theta, known = self._model, self._theta, self.class_probabilities(given)
        by_person, posteriors = model.schema.by_person, known.to_numpy().T

        def piece(block: Block, table: Table) -> tuple[pd.DataFrame, pd.Index]:
            if by_person and "panel_id" not in table.frame:
                raise DataError("conditional=True needs the column panel_id, to tell who is who.")
            places = locate_units(table.people, known.index)
            shares = np.where(places < 0, model.priors(theta, block), posteriors[:, places])
            return table.wide(model.mixture(theta, block, shares)), table.people[places < 0]

        frames, unknown = zip(*self._map(piece, data))
        if strangers := [label for labels in unknown for label in labels]:
            warn(
                f"No choices are known for {'panel_id' if by_person else 'chid'} "
                f"{listing(strangers)}, so the prior class probabilities are used there. "
                "Pass the observed choices as given=."
            )
        return self._stack(list(frames))
