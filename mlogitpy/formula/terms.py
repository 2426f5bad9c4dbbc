"""Turning a list of terms into columns, the same way on any data."""

from __future__ import annotations

import ast
import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy import limits
from mlogitpy.data.labels import as_text, factorize, locate, plain_index, refuse_near_duplicates
from mlogitpy.data.numbers import FEW_LEVELS, to_numbers
from mlogitpy.errors import DataError, SpecificationError, nearest
from mlogitpy.formula import expressions
from mlogitpy.formula.evaluation import Categories, Scope
from mlogitpy.formula.syntax import Factor, Term

# Past this many levels, a column becomes dummies only if the formula says C(...).
_UNASKED_LEVELS = 99
_NUMBER_LIKE = re.compile(r"\W{0,3}[0-9]")


@dataclass
class Memory:
    """What one table teaches about some terms, by factor: transforms' state and levels."""

    rows: int = 0
    transforms: dict[str, dict[str, Any]] = field(default_factory=dict)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    #: The complete order of a categorical column, for merging the levels of several tables.
    orders: dict[str, list[Any]] = field(default_factory=dict)
    fields: dict[str, list[str]] = field(default_factory=dict)


class Terms:
    """Terms coded as if the formula had an intercept. The empty term is a column of ones.

    `state` is JSON-ready but for arrays: transforms, levels, and for each term its `coding`,
    a list of products whose factors are each coded by contrasts (true) or in full.
    """

    def __init__(self, terms: list[Term], spans_intercept: bool = True) -> None:
        self.terms, self.spans_intercept = terms, spans_intercept
        self.factors = list(dict.fromkeys(factor for term in terms for factor in term))
        self.state: dict[str, Any] = {}

    @property
    def names(self) -> list[list[str]]:
        """The names of each term's columns."""
        return self.state["names"]

    def faults(self, scope: Scope) -> Iterator[tuple[str, np.ndarray]]:
        """For each column or expression with missing or infinite values, its faulty rows."""
        known = np.zeros(scope.size, dtype=bool)
        as_labels: dict[str, bool] = {}
        for factor in self.factors:
            for name in expressions.columns(factor.code):
                stored = name in expressions.label_columns(factor.code)
                as_labels[name] = as_labels.get(name, True) and stored
        as_labels.pop("alt", None)
        for name, stored in as_labels.items():
            if (rows := _gaps(scope.raw(name) if stored else scope.column(name))).any():
                known |= rows
                yield describe_gap(scope.raw(name), rows), rows
        for factor in self.factors:
            if expressions.column_of(expressions.tree(factor.code)) is not None:
                continue
            for code in expressions.stateless_pieces(factor.code):
                value = scope.value(code, factor.label, {})
                if (rows := _unusable(value) & ~known).any():
                    yield f"{factor.label} is undefined or infinite", rows

    def observe(self, scope: Scope) -> Memory:
        memory = Memory(scope.size)
        for factor in self.factors if scope.size else ():
            state: dict[str, Any] = {}
            value = scope.value(factor.code, factor.label, state)
            if state:
                memory.transforms[factor.code] = state
            if isinstance(value, Categories):
                given = value.levels
                memory.levels[factor.code] = list(
                    factorize(value.values)[1] if given is None else given
                )
                _check_levels(factor, memory.levels[factor.code])
                if given is not None or isinstance(value.values.dtype, pd.CategoricalDtype):
                    order = value.values.cat.categories if given is None else given
                    memory.orders[factor.code] = list(plain_index(order))
            elif isinstance(value, dict):
                memory.fields[factor.code] = list(value)
            _check_row_by_row(factor, scope, value, state)
        return memory

    def learn(self, memories: list[Memory], reference: Any) -> None:
        """Fix the state from what every table showed. `reference` is the base level of alt."""
        memories = [memory for memory in memories if memory.rows]
        transforms, levels = {}, {}
        for factor in self.factors:
            if any(factor.code in memory.transforms for memory in memories):
                transforms[factor.code] = _pooled_state(factor, memories)
            if any(factor.code in memory.levels for memory in memories):
                levels[factor.code] = _pooled_levels(factor, memories)
                if (
                    expressions.columns(factor.code) == ("alt",)
                    and reference in levels[factor.code]
                ):
                    levels[factor.code].sort(key=lambda label: label != reference)
        fields = memories[0].fields if memories else {}
        self.state = {"transforms": transforms, "levels": levels, "fields": fields}
        self.state["coding"] = self._coding()
        self.state["names"] = self._names()

    def _coding(self) -> list[list[list[tuple[int, bool]]]]:
        """Ask formulaic which factors need contrasts, for the columns to be of full rank."""
        number = {factor: k for k, factor in enumerate(self.factors)}
        coding = [[[(number[factor], False) for factor in term]] for term in self.terms]
        if not self.state["levels"]:
            return coding
        from formulaic import model_matrix

        sample = {
            f"f{k}": pd.Categorical(["a", "b"]) if f.code in self.state["levels"] else [0.0, 1.0]
            for f, k in number.items()
        }
        texts = [":".join(f"f{number[factor]}" for factor in term) for term in self.terms]
        formula = " + ".join(["1" if self.spans_intercept else "0", *filter(None, texts)])
        structure = model_matrix(formula, pd.DataFrame(sample), context={}).model_spec.structure
        found = {
            frozenset(str(factor.expr) for factor in entry.term.factors): [
                [(int(f.factor.expr[1:]), bool(f.reduced)) for f in scoped.factors]
                for scoped in entry.scoped_terms
            ]
            for entry in structure
        }
        return [
            found[frozenset(text.split(":"))] if text else plain
            for text, plain in zip(texts, coding)
        ]

    def _contrasts(self, factor: Factor, reduced: bool) -> tuple[list[str], np.ndarray]:
        """The names of a categorical factor's columns, and their values at each level."""
        levels = self.state["levels"][factor.code]
        saved = self.state.setdefault("contrasts", {})
        key = f"{reduced} {factor.code}"
        if key not in saved:
            saved[key] = _coding_matrix(factor, levels, reduced)
        names, matrix = saved[key]
        return names, np.eye(len(levels))[:, reduced:] if matrix is None else matrix

    def _labels(self, factor: Factor, reduced: bool) -> list[str]:
        if factor.code in self.state["levels"]:
            return self._contrasts(factor, reduced)[0]
        if factor.code in self.state["fields"]:
            return [f"{factor.label}{key}" for key in self.state["fields"][factor.code]]
        return [factor.label]

    def _names(self) -> list[list[str]]:
        names: list[list[str]] = []
        for products in self.state["coding"]:
            names.append([])
            for members in products:
                labels = [self._labels(self.factors[k], reduced) for k, reduced in members]
                if np.prod([float(len(each)) for each in labels]) > limits.PARAMETERS:
                    term = ":".join(self.factors[k].label for k, _ in members)
                    raise SpecificationError(
                        f"{term} is past the limit of {limits.PARAMETERS:,} parameters."
                    )
                names[-1] += [":".join(each) or "(Intercept)" for each in product(*labels)]
        return names

    def build(self, scope: Scope) -> Iterator[np.ndarray]:
        """The columns, one at a time: a factor with many levels is never held twice."""
        values = [self._replayed(factor, scope) for factor in self.factors]

        def makers(k: int, reduced: bool) -> list[Callable[[], np.ndarray]]:
            if self.factors[k].code not in self.state["levels"]:
                return [column.view for column in values[k]]
            contrasts = self._contrasts(self.factors[k], reduced)[1]
            return [partial(coded.take, values[k]) for coded in contrasts.T]

        for members in chain.from_iterable(self.state["coding"]):
            for each in product(*(makers(k, reduced) for k, reduced in members)):
                yield (
                    reduce(np.multiply, (make() for make in each)) if each else np.ones(scope.size)
                )

    def _replayed(self, factor: Factor, scope: Scope) -> Any:
        """The factor's columns, or each row's level."""
        state = copy.deepcopy(self.state["transforms"].get(factor.code, {}))
        levels = self.state["levels"].get(factor.code)
        name = expressions.column_of(expressions.tree(factor.code))
        if name is not None and levels is not None:
            value = Categories(scope.raw(name))
        else:
            value = scope.value(factor.code, factor.label, state)
        if levels is None:
            if isinstance(value, Categories):
                return [to_numbers(value.values.rename(factor.label))]
            return list(value.values()) if isinstance(value, dict) else [value]
        codes, seen = factorize(value.values if isinstance(value, Categories) else pd.Series(value))
        found = locate(seen, plain_index(levels))
        if (found < 0).any():
            level = seen[found < 0].tolist()[0]
            raise DataError(
                f"{factor.label} has the level {level!r}, for which the model has no coefficient."
                f"{nearest(level, levels)}"
            )
        return found[codes]


def describe_gap(column: pd.Series, rows: np.ndarray) -> str:
    cell = column.iloc[int(np.argmax(rows))]
    shown = f" (such as {cell!r})" if isinstance(cell, str) else ""
    return f"Column {column.name!r} is missing or infinite{shown}"


def _gaps(column: pd.Series) -> np.ndarray:
    if column.dtype == float:
        return ~np.isfinite(column.to_numpy())
    return _unusable(Categories(column))


def _unusable(value: Any) -> np.ndarray:
    if isinstance(value, Categories):
        return factorize(value.values)[0] < 0  # "none" and "NA" are honest levels.
    columns = list(value.values()) if isinstance(value, dict) else [value]
    return ~np.asarray(np.isfinite(columns).all(axis=0))


def _check_levels(factor: Factor, levels: list[Any]) -> None:
    if len(levels) > FEW_LEVELS:
        start = f"{factor.label} has {len(levels):,} categories, such as {levels[0]!r}"
        if len(levels) > limits.FACTOR_LEVELS:
            raise DataError(
                f"{start}, past the limit of {limits.FACTOR_LEVELS:,}. If it holds numbers, "
                "convert it to floats; otherwise group its values."
            )
        # Such as "12 min", or whole numbers in a categorical column.
        numeric = 2 * sum(bool(_NUMBER_LIKE.match(str(x))) for x in levels) > len(levels)
        asked = expressions.called(expressions.tree(factor.code)) in ("C", "factor")
        if (numeric or len(levels) > _UNASKED_LEVELS) and not asked and factor.code != "Q('alt')":
            raise DataError(
                f"{start}. If it holds numbers, convert it to floats. If you want a dummy for "
                f"each category, write C({factor.text})."
            )
    refuse_near_duplicates(plain_index(levels), factor.label)


def _check_row_by_row(factor: Factor, scope: Scope, value: Any, state: dict[str, Any]) -> None:
    """Refuse a factor whose value in a row depends on the others, as x - x.mean() does."""
    if expressions.is_safe(factor.code) or scope.size < 4:
        return
    some = np.arange(1, scope.size, max(2, scope.size // 7))
    rows = some if scope.rows is None else scope.rows[some]
    again = Scope(scope.table, scope.functions, rows).value(factor.code, factor.label, state)
    if isinstance(value, Categories):
        same = list(value.values.iloc[some]) == list(again.values)
    else:
        both = [np.array(list(v.values()) if isinstance(v, dict) else [v]) for v in (value, again)]
        same = np.allclose(both[0][:, some], both[1], rtol=1e-9, atol=0, equal_nan=True)
    if not same:
        raise SpecificationError(
            f"{factor.label} depends on the other rows, so it would mean something else on new "
            "data. Use center(x) or scale(x), which remember their values, or add it as a column."
        )


def _pooled_levels(factor: Factor, memories: list[Memory]) -> list[Any]:
    seen = list(dict.fromkeys(x for m in memories for x in m.levels.get(factor.code, ())))
    orders = [m.orders.get(factor.code) for m in memories]
    if orders[0] is not None and all(order == orders[0] for order in orders):
        used = set(seen)
        levels = [level for level in orders[0] if level in used]
    else:
        levels = list(factorize(pd.Series(seen))[1])
    _check_levels(factor, levels)
    if not levels:
        raise DataError(f"{factor.label} has none of the levels that the formula lists.")
    if len(levels) < 2:
        raise SpecificationError(
            f"{factor.label} takes the one value {levels[0]!r} in this data. Remove it."
        )
    return levels


def _pooled_state(factor: Factor, memories: list[Memory]) -> dict[str, Any]:
    """The transforms' state on all tables together. Only means and variances can be pooled."""
    states = [memory.transforms[factor.code] for memory in memories]
    if all(repr(state) == repr(states[0]) for state in states):
        return states[0]
    calls = expressions.stateful_calls(expressions.tree(factor.code))
    simple = all(
        expressions.called(call) in ("center", "scale", "standardize")
        and len(call.args) == 1
        and not call.keywords
        and not expressions.stateful_calls(call.args[0])
        for call in calls
    )
    if not simple:
        raise SpecificationError(
            f"{factor.label} learns from all rows at once, which data in pieces does not allow. "
            "Write the powers out, as in I(x^2), or give a spline its knots and bounds."
        )
    n = np.array([memory.rows for memory in memories], dtype=float)
    pooled = copy.deepcopy(states[0])
    for key, state in pooled.items():
        means = np.array([each[key]["center"] for each in states], dtype=float)
        state["center"] = n @ means / n.sum()
        if state.get("scale") is not None:
            scales = np.nan_to_num(np.array([each[key]["scale"] for each in states], dtype=float))
            squares = (n - state["ddof"]) @ scales**2 + n @ (means - state["center"]) ** 2
            state["scale"] = np.sqrt(squares / (n.sum() - state["ddof"]))
    return pooled


def _coding_matrix(factor: Factor, levels: list[Any], reduced: bool) -> tuple[list[str], Any]:
    """Column names and contrasts; None stands for plain dummies."""
    node = expressions.tree(factor.code)
    given = []
    if isinstance(node, ast.Call) and expressions.called(node) in ("C", "factor"):
        given = [*node.args[1:], *(k.value for k in node.keywords if k.arg == "contrasts")]
    if not given or not reduced:
        # R's names, except for C(...), which is formulaic's word and keeps formulaic's names.
        layout = "{}{}" if expressions.called(node) != "C" else "{}[T.{}]" if reduced else "{}[{}]"
        return [layout.format(factor.label, as_text(level)) for level in levels[reduced:]], None
    from formulaic.transforms import TRANSFORMS

    try:
        contrasts = eval(ast.unparse(given[0]), dict(TRANSFORMS))
        contrasts = contrasts() if isinstance(contrasts, type) else contrasts
        matrix = contrasts.get_coding_matrix(levels, reduced_rank=True)
        layout = contrasts.get_factor_format(levels, reduced_rank=True)
    except Exception as error:
        raise SpecificationError(f"The contrasts of {factor.label} do not work: {error}") from None
    names = [layout.format(name=factor.label, field=as_text(key)) for key in matrix.columns]
    return names, matrix.to_numpy(dtype=float)
