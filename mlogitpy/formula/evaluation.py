"""Evaluating one factor of a formula on a table."""

from __future__ import annotations

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy.data.frames import require
from mlogitpy.data.labels import locate
from mlogitpy.data.numbers import holds_numbers, is_number_type, to_numbers
from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, SpecificationError, caller, nearest
from mlogitpy.formula import expressions


@dataclass(frozen=True)
class Categories:
    """Values to be coded as a factor, with the user's contrasts and order of levels."""

    values: pd.Series
    contrasts: Any = None
    levels: Any = None


def _categories(values: Any, contrasts: Any = None, *, levels: Any = None) -> Categories:
    if levels is not None and (isinstance(levels, str) or len(set(levels)) < len(levels)):
        raise SpecificationError(f"levels must list each level once, but is {levels!r}.")
    return Categories(pd.Series(values), contrasts, levels)


def _member(values: Any, members: Any) -> np.ndarray:
    members = members if isinstance(members, list | tuple | set) else [members]
    return pd.Series(values).isin(members).to_numpy()


def _number(values: Any) -> Any:
    kind = getattr(getattr(values, "dtype", None), "kind", "f")
    if kind in "OU":
        return pd.Series(to_numbers(pd.Series(values)))
    return values * 1.0 if kind == "b" else values


def _holds_words(column: pd.Series) -> bool:
    if is_number_type(column) or column.dtype.kind in "mM":
        return False
    cells = column.dropna().iloc[:100].tolist()
    return bool(cells) and all(isinstance(cell, str) for cell in cells)


def _misplaced(*args: Any) -> None:
    raise SpecificationError(
        "only(...) and offset(...) stand outside other calls, in the formula's first part: write "
        "only(log(x), 'bus'), not log(only(x, 'bus'))."
    )


_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in expressions.NUMPY},
    "np": np,
    "I": lambda values: values,
    "C": _categories,
    "factor": _categories,
    "c": lambda *items: list(items),
    "as_numeric": lambda values: to_numbers(pd.Series(values)),
    "ifelse": np.where,
    "log": lambda values, base=math.e: np.log(values) / np.log(base),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "only": _misplaced,
    "offset": _misplaced,
    "_power": lambda base, power: np.power(1.0 * base, power),
    "_number": _number,
    "_and": lambda *tests: reduce(np.logical_and, tests) * 1.0,
    "_or": lambda *tests: reduce(np.logical_or, tests) * 1.0,
    "_not": lambda test: np.logical_not(test) * 1.0,
    "_in": lambda values, members: _member(values, members) * 1.0,
}

_INSTEAD = {
    **dict.fromkeys(["min", "max"], " Use pmin(x, y) or pmax(x, y), which work row by row."),
    **dict.fromkeys(["mean", "sd"], " Use center(x) or scale(x), which remember their values."),
    **dict.fromkeys(["cut", "median", "quantile"], " Add its result to the data as a column."),
    "ln": " The natural logarithm is log(x).",
    "ns": " Natural cubic splines are cr(x, df=4, constraints='center').",
    "relevel": " Write C(g, Treatment('base')) to choose the base level.",
}


@cache
def _formulaic() -> SimpleNamespace:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval, stateful_transform

    @stateful_transform
    def bs(values: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        """As in R, the end pieces go on beyond the data. formulaic would refuse."""
        return TRANSFORMS["bs"](
            values, *args, _state=_state, **{"extrapolation": "extend"} | options
        )

    return SimpleNamespace(functions={**TRANSFORMS, "bs": bs, **_FUNCTIONS}, evaluate=stateful_eval)


def user_functions(codes: list[str], known: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The caller's own functions that the formulas call. Its variables are never used."""
    frame = caller()[0]
    scope = {**frame.f_globals, **frame.f_locals, **(known or {})}
    found = {}
    for name in sorted(set().union(*map(expressions.foreign_names, codes))):
        if not callable(scope.get(name)) and not isinstance(scope.get(name), ModuleType):
            public = sorted(n for n in expressions.KNOWN if not n.startswith("_"))
            hint = _INSTEAD.get(name) or nearest(name, public).partition(" Valid:")[0]
            raise SpecificationError(f"The formula calls {name}(), which is not defined.{hint}")
        found[name] = scope[name]
    return found


@lru_cache(maxsize=4096)
def _compiled(code: str) -> tuple[str | None, Any]:
    """The column that `code` is, if only that; and its code object, unless it needs formulaic."""
    node = expressions.tree(code)
    names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
    plain = not (names & expressions.KNOWN) - _FUNCTIONS.keys() - {"Q"}
    return expressions.column_of(node), compile(code, "<formula>", "eval") if plain else None


class Scope:
    """Some rows of a table, as the formula sees them."""

    def __init__(
        self, table: Table, functions: Mapping[str, Any], rows: np.ndarray | None = None
    ) -> None:
        self.table, self.functions, self.rows = table, functions, rows
        self.size = len(table.alt) if rows is None else len(rows)
        self._columns: dict[str, pd.Series] = {}

    def raw(self, name: str) -> pd.Series:
        table = self.table
        if name == "alt":
            column = pd.Series(pd.Categorical.from_codes(table.alt, table.alternatives), name=name)
        else:
            require(table.frame.columns, name, "the formula")
            column = pd.Series(table.frame[name].array, name=name, copy=False)
        return column if self.rows is None else column.take(self.rows).reset_index(drop=True)

    def column(self, name: str) -> pd.Series:
        """A column as floats if it holds numbers, in whatever form; else as it is."""
        if name not in self._columns:
            column = self.raw(name)
            if holds_numbers(column):
                column = pd.Series(to_numbers(column), name=name, copy=False)
            self._columns[name] = column
        return self._columns[name]

    def _operand(self, name: str, stored: bool) -> pd.Series:
        column = self.raw(name) if stored else self.column(name)
        levels = getattr(column.dtype, "categories", None)
        numbered = levels is not None and levels.dtype.kind in "iuf"  # As in alt > 2.
        return column.astype(float) if numbered and not stored else column

    def value(self, code: str, label: str, state: dict[str, Any]) -> Any:
        """An array, a dict of arrays, or `Categories`. `state` is filled in if it is empty."""
        name, compiled = _compiled(code)
        if name is not None:
            return self._settled(self.column(name), label)
        self._check_comparisons(code, label)
        stored = expressions.label_columns(code)
        names = {**self.functions, "Q": lambda n: self._operand(n, n in stored)}
        try:
            with np.errstate(all="ignore"):
                if compiled is not None:
                    value = eval(compiled, {**_FUNCTIONS, **names})
                else:
                    library = _formulaic()
                    value = library.evaluate(code, {**library.functions, **names}, {}, state, None)
        except (DataError, SpecificationError, MemoryError):
            raise
        except Exception as error:
            for used in expressions.columns(code):
                if used not in stored and self.column(used).dtype.kind == "O":
                    to_numbers(self.column(used))
            raise DataError(f"{label} cannot be computed on this data: {error}") from None
        return self._settled(value, label)

    def _check_comparisons(self, code: str, label: str) -> None:
        for name, constant in expressions.comparisons(code):
            if name == "alt":
                self._check_alternative(constant)
            elif isinstance(constant, str) and is_number_type(self.raw(name)):
                raise SpecificationError(
                    f"{label} compares the numbers in {name!r} with the text {constant!r}, which "
                    "none of them equals. Compare them with a number."
                )
            elif not isinstance(constant, str) and _holds_words(self.column(name)):
                raise SpecificationError(
                    f"{label} compares the text in {name!r} with {constant!r}, which none of it "
                    f"equals. Compare it with a label, such as {self.raw(name).dropna().iloc[0]!r}."
                )

    def _check_alternative(self, label: Any) -> None:
        """A comparison of alt with a label of the wrong case or type would be false throughout."""
        known = self.table.alternatives
        if label not in known and (at := locate([label], known)[0]) >= 0:
            raise SpecificationError(f"Write {known.tolist()[at]!r} for {label!r} in the formula.")

    def _settled(self, value: Any, label: str) -> Any:
        metadata = getattr(value, "__formulaic_metadata__", None)
        value = getattr(value, "__wrapped__", value)
        if isinstance(value, Categories) and len(value.values) == self.size:
            return value
        if isinstance(value, np.ndarray) and value.ndim == 2:
            names = getattr(metadata, "column_names", None) or range(1, value.shape[1] + 1)
            value = dict(zip(names, value.T))
        if isinstance(value, dict | pd.DataFrame):
            kept = [key for key in value if not str(key).startswith("__")]
            if kept and all(np.shape(value[key]) == (self.size,) for key in kept):
                return {str(key): to_numbers(pd.Series(value[key], name=label)) for key in kept}
        if not hasattr(value, "shape") and not isinstance(value, list):
            value = None
        if isinstance(value, list):
            value = pd.Series(value)
        if np.ndim(value) != 1 or len(value) != self.size:
            raise SpecificationError(
                f"{label} does not give one value per row. Build it from columns of the data."
            )
        column = value if isinstance(value, pd.Series) else pd.Series(value)
        if column.dtype.kind in "mMc":
            raise DataError(
                f"{label} holds dates, durations or complex numbers. Convert it to plain "
                f"numbers, or write C({label}) for a dummy per value."
            )
        return to_numbers(column) if is_number_type(column) else Categories(column)
