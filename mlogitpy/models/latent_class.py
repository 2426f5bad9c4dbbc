"""The latent class logit: a finite mixture of logits. NumPy only."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mlogitpy import limits
from mlogitpy.errors import (
    Doubt,
    IdentificationWarning,
    SpecificationError,
    flag,
    nearest,
    whole_number,
)
from mlogitpy.formula.block import Block
from mlogitpy.formula.schema import Needs, Request, Schema
from mlogitpy.models.base import Model, choose
from mlogitpy.models.class_starts import classes_about
from mlogitpy.models.protocol import Context, Parameter, Terms

_CONSTANT = "(Intercept)"
_REMEDY = "Try fewer classes, or hold the coefficient with const_par."


def _log_normalised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Logs of shares that sum to 1 over the first axis, and the log of what they summed to."""
    top = values.max(axis=0)
    log_total = top + np.log(np.exp(values - top).sum(axis=0))
    return values - log_total, log_total


class LatentClass(Model):
    """Each unit belongs to one class, which has its own utility coefficients.

    Theta holds those class by class, then the membership logit's for each class but the first.
    Arrays have the class as their first axis.
    """

    defaults: ClassVar[Mapping[str, Any]] = {"classes": None, "membership": None, "panel": None}
    title = "Latent class logit"
    has_hessian = True

    def __init__(self, options: Mapping[str, Any], schema: Schema, seed: int = 0) -> None:
        super().__init__(options, schema, seed)
        self.n_classes = whole_number("classes", options["classes"], most=limits.CLASSES)
        self.terms = list(schema.names["utility"])
        self.covariates = list(schema.names.get("membership", [_CONSTANT]))
        self.has_covariates = self.covariates != [_CONSTANT]
        self.labels = [f"class{c + 1}" for c in range(self.n_classes)]
        self.parameters = [
            Parameter(f"{label}:{term}", remedy=_REMEDY)
            for label in self.labels
            for term in self.terms
        ]
        # No value of the membership constant makes its class vanish.
        self.parameters += [
            Parameter(
                f"membership:{name}:{label}",
                null=None if name == _CONSTANT else 0.0,
                remedy=_REMEDY,
            )
            for label in self.labels[1:]
            for name in self.covariates
        ]
        self.n_starts = 10 if self.n_classes > 1 else 1

    @classmethod
    def needs(cls, options: Mapping[str, Any], panel: bool) -> Needs:
        by_person = panel if options["panel"] is None else flag("panel", options["panel"])
        if by_person and not panel:
            raise SpecificationError(
                "panel=True needs to know who made each choice. Give id_var to mlogit_data, "
                "or add a column panel_id."
            )
        formula = options["membership"]
        if formula is None:
            return Needs(by_person=by_person)
        if not isinstance(formula, str):
            raise SpecificationError(
                f'membership must be a formula such as "~ income", not {formula!r}.'
            )
        if whole_number("classes", options["classes"]) == 1:
            raise SpecificationError("membership has no effect with one class. Leave it out.")
        request = Request(formula, "person" if by_person else "situation", intercept=True)
        return Needs(designs={"membership": request}, by_person=by_person)

    def betas(self, theta: np.ndarray) -> np.ndarray:
        """Classes x utility coefficients."""
        return theta[: self.n_classes * self.n_beta].reshape(self.n_classes, self.n_beta)

    def _gammas(self, theta: np.ndarray) -> np.ndarray:
        """Classes x membership coefficients, with zeros for the first class."""
        free = theta[self.n_classes * self.n_beta :]
        return np.append(np.zeros(len(self.covariates)), free).reshape(self.n_classes, -1)

    def unit_design(self, block: Block) -> np.ndarray:
        """Units x membership covariates."""
        if "membership" not in block.designs:
            return np.ones((block.n_units, 1))
        return block.designs["membership"].dense(block.offsets[block.unit_offsets[:-1]])

    def log_shares(self, theta: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Classes x units: the log probabilities of membership at the covariates `z`."""
        return _log_normalised(self._gammas(theta) @ z.T)[0]

    def priors(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """Classes x units: the probabilities of membership, from the covariates alone."""
        return np.exp(self.log_shares(theta, self.unit_design(block)))

    def _logits(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Each class's log probabilities by row, and its logsums by situation."""
        log_p, logsums = zip(
            *(block.log_softmax(block.utility.times(b)) for b in self.betas(theta))
        )
        return np.array(log_p), np.array(logsums)

    def _bayes(
        self, theta: np.ndarray, block: Block, log_p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posteriors (classes x units), and each unit's log-likelihood."""
        chosen = log_p[:, np.flatnonzero(block.response)]
        log_priors = self.log_shares(theta, self.unit_design(block))
        log_posteriors, loglikes = _log_normalised(log_priors + block.unit_total(chosen.T).T)
        return np.exp(log_posteriors), loglikes

    def posteriors(self, theta: np.ndarray, block: Block) -> np.ndarray:
        """Classes x units: the probabilities of membership, given the unit's choices too."""
        return self._bayes(theta, block, self._logits(theta, block)[0])[0]

    # Likelihood.

    def loglikes(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self._bayes(theta, block, self._logits(theta, block)[0])[1]

    def contributions(self, theta: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        return self._derivatives(theta, block, False)[:2]

    def evaluate(self, theta: np.ndarray, block: Block, order: int) -> Terms:
        if order < 2:
            return super().evaluate(theta, block, order)
        loglikes, scores, hessian = self._derivatives(theta, block, True)
        return Terms(float(block.unit_weight @ loglikes), block.unit_weight @ scores, hessian)

    def _derivatives(
        self, theta: np.ndarray, block: Block, second: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Log-likelihoods and scores by unit and, if `second`, the weighted Hessian.

        The score is the posterior mean of the scores with the class known. The Hessian is the
        posterior mean of those Hessians, plus the posterior covariance of those scores.
        """
        log_p = self._logits(theta, block)[0]
        posteriors, loglikes = self._bayes(theta, block, log_p)
        priors, z = self.priors(theta, block), self.unit_design(block)
        x_chosen = block.utility.dense(np.flatnonzero(block.response))
        scores, hessian = np.empty((block.n_units, len(theta))), np.zeros((len(theta),) * 2)
        members, root = slice(self.n_classes * self.n_beta, None), np.sqrt(block.unit_weight)
        scores[:, members] = _by_covariate(posteriors - priors, z)
        for c, p in enumerate(np.exp(log_p)):
            own = slice(c * self.n_beta, (c + 1) * self.n_beta)
            means = block.utility.situation_sums(p)
            known = block.unit_total(x_chosen - means)
            scores[:, own] = known * posteriors[c, :, None]
            if not second:
                continue
            weight = block.unit_weight * posteriors[c]
            mass = np.repeat(weight, np.diff(block.unit_offsets))
            hessian[own, own] = (means.T * mass) @ means + (known.T * weight) @ known
            hessian[own, own] -= block.utility.gram(p * block.spread(mass))
            by_member = _by_covariate(np.eye(self.n_classes)[:, [c]] - priors, z)
            hessian[own, members] = (known.T * weight) @ by_member
            hessian[members, own] = hessian[own, members].T
            surprise = weight - block.unit_weight * priors[c]
            hessian[members, members] += (by_member.T * surprise) @ by_member
        if second:
            rooted = scores * root[:, None]
            hessian -= rooted.T @ rooted
        return loglikes, scores, hessian

    # Estimation.

    def start(self, context: Context) -> np.ndarray:
        """Classes of equal size, set apart about the logit."""
        beta = np.array([context.logit[term] for term in self.terms])
        betas = classes_about(beta, self.n_classes, context)
        return np.append(betas, np.zeros(len(self.parameters) - betas.size))

    def other_start(
        self, theta: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Classes of equal size, scattered afresh about their mean."""
        betas, steps = self.betas(theta), np.median(self.betas(scale), axis=0)
        fresh = betas.mean(axis=0) + 0.5 * steps * rng.normal(size=betas.shape)
        return np.append(fresh, np.zeros(len(theta) - fresh.size))

    def hidden_information(self, context: Context) -> np.ndarray:
        """What the membership logit would have, were the classes equal in size and observed."""
        squares = context.total(lambda block: block.unit_weight @ self.unit_design(block) ** 2)
        members = np.tile(squares, self.n_classes - 1) * (self.n_classes - 1) / self.n_classes**2
        return np.append(np.zeros(self.n_classes * self.n_beta), members)

    def _sizes(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """The weighted number of units in each class."""
        return context.total(lambda block: self.posteriors(theta, block) @ block.unit_weight)

    def canonical(self, theta: np.ndarray, context: Context) -> np.ndarray:
        """The largest class first, unless the user's own values tell the classes apart."""
        if context.given or context.fixed or context.bounded:
            return theta
        order = np.argsort(-self._sizes(theta, context), kind="stable")
        gammas = self._gammas(theta)[order]
        return np.append(self.betas(theta)[order], gammas[1:] - gammas[0])

    def doubts(self, theta: np.ndarray, context: Context) -> list[Doubt]:
        units = "people" if self.schema.by_person else "situations"
        return [
            Doubt(
                "small_class",
                f"{label} holds about {size:.1f} {units}, too few to tell its tastes from "
                "chance. Try fewer classes.",
                tuple(f"{label}:{term}" for term in self.terms),
                IdentificationWarning,
            )
            for label, size in zip(self.labels, self._sizes(theta, context))
            if size < 3 and self.n_classes > 1
        ]

    def refuse_test_against(self, other: Model) -> None:
        if getattr(other, "n_classes", None) != self.n_classes:
            raise SpecificationError(
                "A latent class logit can be tested only against one with as many classes: a "
                "class that does not exist has no coefficients, so the statistic is not "
                "chi-squared. Compare the fits by their bic, or by ml.cross_validate."
            )

    # Prediction.

    def mixture(self, theta: np.ndarray, block: Block, shares: np.ndarray) -> np.ndarray:
        """Each row's probability, with these `shares` (classes x units) of the classes."""
        rows = np.diff(block.offsets[block.unit_offsets])
        return (np.exp(self._logits(theta, block)[0]) * np.repeat(shares, rows, axis=1)).sum(axis=0)

    def predict(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self.mixture(theta, block, self.priors(theta, block))

    def _weighted_logsums(self, theta: np.ndarray, block: Block) -> np.ndarray:
        priors = self.priors(theta, block)
        return self._logits(theta, block)[1] * np.repeat(priors, np.diff(block.unit_offsets), 1)

    def logsum(self, theta: np.ndarray, block: Block) -> np.ndarray:
        return self._weighted_logsums(theta, block).sum(axis=0)

    def money_logsum(self, theta: np.ndarray, block: Block, price: str) -> np.ndarray:
        slopes = self.betas(theta)[:, self.coefficient(price, "price")]
        if not ((slopes < 0).all() or (slopes > 0).all()):
            raise SpecificationError(
                f"The coefficient of {price} is not negative in {self.labels[slopes.argmax()]}, at "
                "the estimates or at a draw for the interval, so that class's surplus has no "
                "meaning. Keep it below zero with bounds, or use fewer classes."
            )
        return (-1 / slopes) @ self._weighted_logsums(theta, block)

    def wtp(self, theta: np.ndarray, price: str) -> dict[str, float]:
        at = self.coefficient(price, "price")
        return {
            f"{label}:{term}": -beta[k] / beta[at]
            for label, beta in zip(self.labels, self.betas(theta))
            for k, term in enumerate(self.terms)
            if k != at
        }

    def simulate(self, theta: np.ndarray, block: Block, rng: np.random.Generator) -> np.ndarray:
        race = self.log_shares(theta, self.unit_design(block))
        race += rng.gumbel(size=race.shape)
        return choose(self.mixture(theta, block, race == race.max(axis=0)), block, rng)

    # Reporting.

    def facts(self, theta: np.ndarray) -> list[tuple[str, str]]:
        unit = "per person (panel)" if self.schema.by_person else "per situation (no panel)"
        return [("Classes", f"{self.n_classes}, one {unit}")]

    def sections(self, theta: np.ndarray) -> dict[str, Any]:
        table = pd.DataFrame(self.betas(theta).T, self.terms, self.labels)
        if not self.has_covariates:
            table.loc["(share)"] = np.exp(_log_normalised(self._gammas(theta))[0][:, 0])
        return {"Classes side by side": table}

    def coefficients(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.labels, self.betas(theta)))

    def constants(self, name: str) -> list[int]:
        at = self.coefficient(name, "calibrate")
        return [c * self.n_beta + at for c in range(self.n_classes)]

    def coefficient(self, name: str, argument: str) -> int:
        if name not in self.terms:
            raise SpecificationError(
                f"{argument}: {name!r} is not a utility term.{nearest(name, self.terms)}"
            )
        return self.terms.index(name)


def _by_covariate(by_class: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Units x membership coefficients, from derivatives in each class's index."""
    return (by_class[1:].T[:, :, None] * z[:, None]).reshape(len(z), -1)
