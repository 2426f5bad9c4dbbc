"""The one owner of the map between a model's parameters and the optimiser's coordinates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mlogitpy.errors import SpecificationError, listing, nearest
from mlogitpy.estimation.constraints import Equalities, held_values
from mlogitpy.estimation.equations import mentioned
from mlogitpy.model.parameters import Constraint
from mlogitpy.model.protocols import Model

_TINY = 1e-300
# The least value of a positive parameter that cannot be moved in logarithms.
_SMALL = 1e-8


class Coordinates:
    """Coordinates are the free parameters, in logarithms where the model asks for that.

    The others are fixed, or follow from the free ones by the user's linear `constraints`.

    Attributes
    ----------
    given
        The user's values, from `start` and `const_par`.
    free
        The positions of the estimated parameters.
    slopes
        The derivatives of all parameters in the free ones.
    lower, upper, rows, limits
        The feasible coordinates: within the bounds, and with ``rows @ x <= limits``.
    """

    def __init__(
        self,
        model: Model,
        start: Mapping[str, float] | list[float] | None = None,
        const_par: Mapping[str, float | None] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        constraints: Sequence[str] | None = None,
    ) -> None:
        self.model, self.names = model, model.names
        const_par, bounds = held_values(const_par, model), bounds or {}
        self.constraints = list(constraints or ())
        start = self._named(start)
        self._at = at = {name: k for k, name in enumerate(self.names)}
        for argument, names in (("start", start), ("const_par", const_par), ("bounds", bounds)):
            for name in names:
                if name not in at:
                    raise SpecificationError(
                        f"{argument} names {name!r}, which is not a parameter.{nearest(name, at)}"
                    )
        parameters = model.parameters
        self._owner = np.array([at[p.same_as or p.name] for p in parameters], dtype=np.intp)
        held = {name: value for name, value in const_par.items() if value is not None}
        self.given = self._shared({**start, **held})
        fixed = np.array([p.fixed for p in parameters], dtype=bool)
        fixed[[self._owner[at[name]] for name in const_par]] = True
        self._floor = np.array([max(p.lower, _TINY) if p.log else p.lower for p in parameters])
        self._ceiling = np.array([p.upper for p in parameters], dtype=float)
        self._check_given()
        self.bounded_names = frozenset(bounds)
        for name, (lower, upper) in bounds.items():
            self._bound(name, lower, upper)
        self.constrained_names = frozenset(mentioned(self.constraints, self.names))
        self._solve(fixed[self._owner])
        self.log = self._in_logarithms()

    def _solve(self, held: np.ndarray) -> None:
        """Find the free parameters, and those that the constraints leave no freedom."""
        parameters, positions = self.model.parameters, np.arange(len(self.names))
        estimated = ~held & (self._owner == positions)
        # Solving for a parameter without limits spares the optimiser an inequality.
        order = sorted(positions[estimated][::-1].tolist(), key=self._has_limits)
        self._equalities = solved = Equalities.solved(
            self.constraints, self.model, self._owner, order
        )
        self.free = np.flatnonzero(estimated & ~solved.dependent)
        self.slopes = solved.basis[:, self.free]
        self.fixed: np.ndarray = np.asarray(~self.slopes.any(axis=1))
        known = [self.given.get(p.name, p.start if p.fixed else np.nan) for p in parameters]
        solved.refuse_contradictions(np.array(known), self.names)
        self._stated = dict(self.given)
        for k in np.flatnonzero(solved.dependent & self.fixed):
            used = np.flatnonzero(solved.basis[k])
            value = solved.offset[k] + solved.basis[k, used] @ np.take(known, used)
            if not np.isnan(value):
                self.given[self.names[k]] = float(value)
        self._check_given()

    def _has_limits(self, k: int) -> bool:
        parameter = self.model.parameters[k]
        edges = self._floor[k], self._ceiling[k], parameter.soft_lower
        inequalities = self.model.parameters.constraints
        return bool(np.isfinite(edges).any()) or any(
            self.names[k] in c.weights for c in inequalities
        )

    def _in_logarithms(self) -> np.ndarray:
        """As the model asks, except where a limit would then not be linear in the coordinates."""
        logs = np.array([p.log for p in self.model.parameters], dtype=bool)
        plain = np.zeros(len(self.free), dtype=bool)
        for k in np.flatnonzero(self._equalities.dependent & ~self.fixed):
            row, sources = self._equalities.basis[k], self.slopes[k] != 0
            is_multiple = np.count_nonzero(row) == 1 and row.sum() > 0
            is_multiple = is_multiple and not self._equalities.offset[k] and logs[k]
            if self._has_limits(int(k)) and not (is_multiple and logs[self.free[sources]].all()):
                plain |= sources
        groups = [
            self.slopes[[self._at[name] for name in constraint.weights]].any(axis=0)
            for constraint in self.model.parameters.constraints
        ]
        logs_free = logs[self.free]
        plain |= ~logs_free
        while spoilt := [g for g in groups if (g & plain).any() and not plain[g].all()]:
            plain |= np.any(spoilt, axis=0)
        lost = logs & self.slopes[:, plain].any(axis=1)
        self._floor[lost] = np.maximum(self._floor[lost], _SMALL)
        return np.asarray(~plain)

    def _named(self, start: Mapping[str, float] | list[float] | None) -> Mapping[str, float]:
        if not isinstance(start, list):
            return start or {}
        if len(start) != len(self.names):
            raise SpecificationError(
                f"start has {len(start)} values for {len(self.names)} parameters "
                f"({listing(self.names, 12)}). Give them by name, in a dict."
            )
        return dict(zip(self.names, start))

    def _shared(self, given: dict[str, float]) -> dict[str, float]:
        """`given`, with a value of a tied parameter passed on to the one that is estimated."""
        for name, value in list(given.items()):
            owner = self.names[self._owner[self._at[name]]]
            if not np.isclose(given.setdefault(owner, value), value, rtol=1e-12, atol=0):
                raise SpecificationError(f"{name} always equals {owner}. Give them one value.")
        return given

    def _check_given(self) -> None:
        for name, value in self.given.items():
            k = self._at[name]
            parameter = self.model.parameters[k]
            if parameter.fixed and not np.isclose(value, parameter.start):
                raise SpecificationError(
                    f"{name} is held at {parameter.start:g}, since this model cannot identify it. "
                    f"Leave out the value {value:g}."
                )
            if not self._floor[k] <= value <= self._ceiling[k]:
                lower = "above 0" if self._floor[k] == _TINY else f"at least {self._floor[k]:g}"
                need = lower if value < self._floor[k] else f"at most {self._ceiling[k]:g}"
                raise SpecificationError(f"{name} = {value:g} is not possible: it must be {need}.")

    def _bound(self, name: str, lower: float, upper: float) -> None:
        k = self._owner[self._at[name]]
        self._floor[k], self._ceiling[k] = max(self._floor[k], lower), min(self._ceiling[k], upper)
        if self._floor[k] > self._ceiling[k]:
            raise SpecificationError(f"bounds[{name!r}] leaves no value that the model allows.")
        if name in self.given and not lower <= self.given[name] <= upper:
            raise SpecificationError(
                f"{name} = {self.given[name]:g} is outside its bounds ({lower:g}, {upper:g})."
            )

    @property
    def free_names(self) -> list[str]:
        return [self.names[k] for k in self.free]

    @property
    def fixed_names(self) -> frozenset[str]:
        return frozenset(name for name, fixed in zip(self.names, self.fixed) if fixed)

    @property
    def complete(self) -> bool:
        """Whether the user gave every value that a start needs."""
        given = np.array([p.name in self.given or p.fixed for p in self.model.parameters], bool)
        if not self.constraints:
            return bool(given[self._owner].all())
        independent = self._equalities.basis.any(axis=0)
        rank = np.linalg.matrix_rank(self._equalities.basis[given]) if given.any() else 0
        return bool(rank == independent.sum())

    def refuse_moved(self, theta: np.ndarray) -> None:
        """Values that are only evaluated must meet the constraints as they are."""
        stated = self._stated.items() if self.constraints else ()
        moved = [
            name for name, v in stated if not np.isclose(theta[self._at[name]], v, 1e-8, 1e-12)
        ]
        if moved:
            raise SpecificationError(
                f"The values of {listing(moved)} break the constraints. Change `start`."
            )

    def anchor(self, default: np.ndarray) -> np.ndarray:
        """Settle the fixed values and the feasible region, and return the starting parameters."""
        theta = np.array([self.given.get(name, v) for name, v in zip(self.names, default)], float)
        for k, p in enumerate(self.model.parameters):
            if theta[k] >= p.soft_lower > self._floor[k] and p.name not in self.bounded_names:
                self._floor[k] = p.soft_lower
        theta = np.clip(theta, self._floor, self._ceiling)[self._owner]
        self._equalities.refuse_contradictions(theta, self.names)
        held = np.where(self.fixed & ~self._equalities.dependent, theta, 0.0)
        #: All parameters where the free ones are zero.
        self.origin = self._equalities.offset + self._equalities.basis @ held
        inequalities = self._limits_of_dependants()
        self.lower, self.upper = self.of(self._floor), self.of(self._ceiling)
        self.lower[self._floor[self.free] == _TINY] = -np.inf
        inequalities += filter(None, map(self._inequality, self.model.parameters.constraints))
        self.rows = np.reshape(
            [row for row, _ in inequalities], (len(inequalities), len(self.free))
        )
        self.limits = np.array([limit for _, limit in inequalities])
        return self._spread_out(self._nearest(theta))

    def _nearest(self, theta: np.ndarray) -> np.ndarray:
        """The free values that come closest to `theta`, and first of all to those given."""
        values = theta[self.free]
        if not self.constraints or np.allclose(self._spread_out(values), theta, 1e-12, 0):
            return values
        given = np.array([name in self.given for name in self.names], dtype=bool)
        involved = self.slopes[self._equalities.dependent].any(axis=0)
        for rows in (np.ones_like(given), given):
            gap = (theta - self.origin - self.slopes @ values)[rows]
            values[involved] += np.linalg.lstsq(self.slopes[rows][:, involved], gap, rcond=None)[0]
        return np.asarray(np.clip(values, self._floor[self.free], self._ceiling[self.free]))

    def _limits_of_dependants(self) -> list[tuple[np.ndarray, float]]:
        """Pass their bounds on to the one free parameter behind each, or else as inequalities."""
        inequalities = []
        for k in np.flatnonzero(
            self._equalities.dependent & (self._owner == np.arange(len(self.names)))
        ):
            row, sources = self.slopes[k], np.flatnonzero(self.slopes[k])
            low, high = self._floor[k] - self.origin[k], self._ceiling[k] - self.origin[k]
            is_possible = low <= 0 <= high or len(sources) > 0
            if len(sources) > 1:
                inequalities += [(r, v) for r, v in ((-row, -low), (row, high)) if np.isfinite(v)]
            elif len(sources) == 1:
                at, ends = self.free[sources[0]], np.sort(np.array([low, high]) / row[sources[0]])
                if self._floor[k] != _TINY:  # Any multiple of a positive parameter is positive.
                    self._floor[at] = max(self._floor[at], ends[0])
                self._ceiling[at] = min(self._ceiling[at], ends[1])
                is_possible = self._floor[at] <= self._ceiling[at]
            if not is_possible:
                raise SpecificationError(
                    f"The constraints leave {self.names[k]} no value within its bounds. Change "
                    "them, or `bounds`."
                )
        return inequalities

    def _inequality(self, constraint: Constraint) -> tuple[np.ndarray, float] | None:
        """One of the model's constraints in the coordinates, unless none of them enters it."""
        at = [self._at[name] for name in constraint.weights]
        weights, limit = np.array([*constraint.weights.values()]), constraint.limit
        slopes, origin = self.slopes[at], self.origin[at]
        if self.model.parameters[at[0]].log and self.log[slopes.any(axis=0)].all():
            # Each is fixed or a multiple of a free one, whose logarithm is a coordinate.
            slopes, origin = np.sign(slopes), np.log(origin + slopes.sum(axis=1))
        elif self.model.parameters[at[0]].log:
            # Parameters in logarithms are only ever ordered, which holds without them too.
            assert sorted(weights) == [-1, 1] and limit == 0
        row, limit = weights @ slopes, limit - weights @ origin
        if not row.any() and limit < -1e-12:
            raise SpecificationError(
                f"The fixed values of {listing(constraint.weights)} break a constraint of "
                "this model. Change them."
            )
        return (row, float(limit)) if row.any() else None

    def keep_non_negative(self, positions: np.ndarray) -> None:
        """Bound these coordinates below by zero."""
        self.lower[positions] = np.maximum(self.lower[positions], 0.0)

    def of(self, theta: np.ndarray) -> np.ndarray:
        x = theta[self.free].astype(float)
        x[self.log] = np.log(np.maximum(x[self.log], _TINY))
        return x

    def theta(self, x: np.ndarray) -> np.ndarray:
        return self._spread_out(np.exp(x, where=self.log, out=x.copy()))

    def _spread_out(self, values: np.ndarray) -> np.ndarray:
        """All parameters, from the values of the free ones."""
        theta, dependent = self.origin.copy(), self._equalities.dependent
        theta[self.free] = values = values.clip(self._floor[self.free], self._ceiling[self.free])
        if self.constraints:
            theta[dependent] += self.slopes[dependent] @ values
        return np.asarray(theta[self._owner])

    def allows(self, theta: np.ndarray) -> bool:
        """Whether `theta` meets the user's constraints."""
        again = self.origin + self.slopes @ theta[self.free]
        return not self.constraints or np.allclose(again, theta, rtol=1e-9, atol=1e-12)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The derivative of `theta` (parameters x coordinates)."""
        return np.asarray(self.slopes * self._rates(x))

    def _rates(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each free parameter in its own coordinate."""
        return np.asarray(np.exp(x, where=self.log, out=np.ones(len(x))))

    def gradient(self, x: np.ndarray, by_theta: np.ndarray) -> np.ndarray:
        """A gradient in the parameters, times the `jacobian`."""
        by_free = by_theta @ self.slopes if self._some_follow else by_theta[self.free]
        return np.asarray(by_free * self._rates(x))

    def carried(self, x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """J' matrix J for the `jacobian` J, which is mostly a mere selection."""
        if self._some_follow:
            jacobian = self.jacobian(x)
            return np.asarray(jacobian.T @ matrix @ jacobian)
        if self.fixed.any():
            matrix = matrix[np.ix_(self.free, self.free)]
        rates = self._rates(x)
        return np.asarray(rates[:, None] * matrix * rates) if self.log.any() else matrix

    def moves(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """J directions: how the parameters move along each column."""
        if self._some_follow:
            return np.asarray(self.jacobian(x) @ directions)
        moves = np.zeros((len(self.names), directions.shape[1]))
        moves[self.free] = self._rates(x)[:, None] * directions
        return moves

    @property
    def _some_follow(self) -> bool:
        """Whether any parameter moves that is not a free one itself."""
        return bool(np.count_nonzero(~self.fixed) > len(self.free))
