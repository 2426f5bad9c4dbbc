"""From a table to a block of arrays: the response, the weights and the design matrices."""

from __future__ import annotations

import copy
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mlogitpy.data.frames import require
from mlogitpy.data.labels import factorize
from mlogitpy.data.sources import Tables
from mlogitpy.data.table import Table, lacking_advice
from mlogitpy.errors import DataError, SpecificationError, counted
from mlogitpy.formula import free, namesakes, syntax
from mlogitpy.formula.block import Block
from mlogitpy.formula.coder import Coder
from mlogitpy.formula.control_function import ControlFunction
from mlogitpy.formula.evaluation import user_functions
from mlogitpy.formula.indicators import IndicatorCoder
from mlogitpy.formula.interpreter import Functions
from mlogitpy.formula.missing import describe_gap
from mlogitpy.formula.nonlinear_coder import NonlinearCoder
from mlogitpy.formula.responses import Counts
from mlogitpy.formula.schema import DataRequirements, DesignRequest, Schema
from mlogitpy.formula.terms import FactorSummary
from mlogitpy.io.numbers import strange_cell, to_amounts, to_numbers


class Encoder:
    """The response, weights and named designs of one specification."""

    schema: Schema

    def __init__(
        self,
        formula: str,
        requirements: DataRequirements,
        weights: str | None = None,
        grouped: bool = False,
        functions: Functions | None = None,
        first_stage: str | None = None,
        users: Collection[str] | None = None,
    ) -> None:
        users = namesakes.defined(functions) if users is None else users
        self.control = None if first_stage is None else ControlFunction(first_stage, formula, users)
        formula = formula if self.control is None else self.control.formula
        parsed = syntax.parse(formula)
        self.response, self.requirements = parsed.response, requirements
        self.kind = Counts() if grouped else requirements.response
        self.weights, self.grouped, self.mean_weight = weights, grouped, 1.0
        utility = Coder(
            DesignRequest(
                formula,
                "utility",
                opt_out=requirements.opt_out,
                is_outside_good=self.kind.essential is not None,
            ),
            replace(parsed, parts=parsed.parts[:3]),
            free.Unknowns(requirements.free, requirements.latent),
            users,
        )
        self.coders, self.nonlinear = {"utility": utility}, NonlinearCoder(utility)
        weights_at_one = dict.fromkeys(self.nonlinear.size_weights, 1.0)
        utility.unknowns = replace(utility.unknowns, free={**requirements.free, **weights_at_one})
        if parsed.part(4).terms:
            self.coders["scale"] = Coder(
                DesignRequest(str(syntax.FormulaPart(parsed.part(4).terms))), users=users
            )
        for name, request in requirements.designs.items():
            syntax.check_text(request.formula, name)
            if syntax.parse(request.formula).response is not None:
                raise SpecificationError(
                    f"{request.formula!r} takes no left side: start it with ~."
                )
            self.coders[name] = Coder(request, users=users)
        self.indicators = IndicatorCoder(requirements.indicators)
        self.functions = {} if functions is None else functions
        for coder in self._all_coders[1:]:
            self._refuse_unknowns(coder)
        if self.response in self.variables:
            raise SpecificationError(f"The response {self.response!r} cannot also explain itself.")

    def _refuse_unknowns(self, coder: Coder) -> None:
        names = [name for name in coder.variables if name in self.unknowns.names]
        for code in coder.codes:
            names += ["log_size"] * any(free.sizes(code)) + list(free.parameters(code))
        if names:
            raise SpecificationError(
                f"{names[0]} can stand only in the first three parts of the model's formula, not "
                f"in {coder.request.formula!r}."
            )

    @property
    def unknowns(self) -> free.Unknowns:
        return self.coders["utility"].unknowns

    def start_at(self, values: Mapping[str, float | None]) -> None:
        """Let the free parameters among `values` start there."""
        given = {k: v for k, v in values.items() if k in self.unknowns.free and v is not None}
        self.coders["utility"].unknowns = replace(
            self.unknowns, free={**self.unknowns.free, **given}
        )

    @property
    def _all_coders(self) -> list[Coder]:
        return [*self.coders.values(), *(self.control.coders if self.control else ())]

    @property
    def codes(self) -> list[str]:
        return [code for coder in self._all_coders for code in coder.codes]

    @property
    def twins(self) -> list[tuple[Hashable, Hashable]]:
        """Alternatives added after the fit, each with the one that the formulas take it for."""
        return self.coders["utility"].twins

    @twins.setter
    def twins(self, pairs: list[tuple[Hashable, Hashable]]) -> None:
        for coder in self._all_coders:
            coder.twins = pairs

    @property
    def variables(self) -> list[str]:
        """The columns on which predictions depend."""
        used = [name for coder in self.coders.values() for name in coder.variables]
        return list(dict.fromkeys([*used, *self.requirements.columns.values()]))

    def find_functions(self) -> None:
        """Take the functions that the formulas call from the user's namespace."""
        self.functions = user_functions(self.codes, self.functions)

    def require_columns(self, columns: Sequence[Hashable], response: bool) -> None:
        for name in self.unknowns.names:
            if name in columns or name == "alt":
                kind = "latent variable" if name in self.unknowns.latent else "free parameter"
                raise SpecificationError(
                    f"{name!r} is both a {kind} and a column of the data. Rename one of them."
                )
        for code in self.coders["utility"].codes:
            for name in sorted(set(free.exponents(code)) - set(columns)):
                raise DataError(
                    f"The data has no column {name!r}, for boxcox. To estimate it, give its "
                    f"start: free={{{name!r}: 1}}."
                )
        if self.control is not None:
            for name in self.control.variables:
                require(columns, name, "control_function")
            columns = [*columns, self.control.name]
        for coder in self.coders.values():
            for name in coder.variables:
                require(columns, name, "the formula")
        for role, name in self.requirements.columns.items():
            require(columns, name, role)
        if response:
            require(columns, self.response, "the response")

    def without_empty_rows(self, table: Table, chosen: bool = True) -> Table:
        """The table less its rows of size 0 in a log_size. With `chosen`, none may be chosen."""
        empty = self.nonlinear.empty_rows(self.coders["utility"], table)
        faults = {"Every alternative": ~table.any(~empty)}
        if chosen and self.response in table.frame:
            faults["The chosen alternative"] = table.any(empty & (self.amounts(table) > 0))
        for subject, situations in faults.items():
            if situations.any():
                raise DataError(
                    f"{subject} has size 0 in log_size, which makes it unavailable, in "
                    f"{table.naming(situations)}. Correct the sizes, or remove those situations."
                )
        if table.second is not None:
            table = replace(table, second=self.without_empty_rows(table.second, chosen=False))
        return table.keeping(~empty)

    # Missing values.

    def faults(self, table: Table, also: tuple[str, ...] = ()) -> Iterator[tuple[str, np.ndarray]]:
        """What is missing or infinite, and in which rows. `also` names further columns."""
        if self.control is not None:
            yield from self.control.faults(table, self.functions)
            table = self.control.with_column(table, 0.0)
        for coder in self.coders.values():
            yield from coder.faults(table, self.functions)
        if self.response in also:
            yield from self.kind.gaps(table, str(self.response))
        for name in dict.fromkeys([*self.requirements.columns.values(), *also]):
            column = table.frame[name]
            if name == self.response:
                rows = ~np.isfinite(self.amounts(table))
            elif name == self.weights or name in self.requirements.columns.values():
                rows = ~np.isfinite(to_numbers(column))
            else:
                rows = column.isna().to_numpy()
            if rows.any():
                yield describe_gap(column, rows), rows

    def refuse_faults(self, table: Table, also: tuple[str, ...] = (), way_out: str = "") -> None:
        for message, rows in self.faults(table, also):
            advice = lacking_advice(table, rows) or f" Correct or remove them{way_out}."
            raise DataError(
                f"{message} in {counted(np.count_nonzero(rows), 'row')}, of "
                f"{table.naming(table.any(rows))}.{advice}"
            )
        if table.second is not None:
            self.refuse_faults(table.second)

    def without_faults(self, table: Table, also: tuple[str, ...]) -> Table:
        """The table less every situation that has a fault in any part."""
        bad = np.zeros(table.n_situations, dtype=bool)
        for _, rows in self.faults(table, also):
            bad |= table.any(rows)
        if table.second is not None:
            for _, rows in self.faults(table.second):
                bad |= table.second.any(rows)
        return table.keeping(table.repeat(~bad))

    # The response and the weights.

    def amounts(self, table: Table) -> np.ndarray:
        column = table.frame[self.response]
        y = to_amounts(column)
        if y is None:
            raise DataError(
                f"The response {self.response!r} must be true/false, 0/1, yes/no or a number in "
                f"each row, but has {strange_cell(column)!r}. For a table with one row per "
                "situation, call ml.mlogit_data first."
            )
        return self.kind.values(y, str(self.response))

    def checked_response(self, table: Table) -> np.ndarray:
        y, name = self.amounts(table), repr(self.response)
        if not np.isfinite(y).all():
            gaps = table.any(~np.isfinite(y))
            raise DataError(f"The response {name} is missing in {table.naming(gaps)}.")
        if (y < 0).any():
            raise DataError(f"The response {name} is negative in {table.naming(table.any(y < 0))}.")
        essential = self.kind.essential
        at = None if essential is None else int(self.schema.positions([essential], "outside")[0])
        self.kind.check(table, y, str(self.response), at)
        return y

    def usable_response(self, table: Table) -> np.ndarray | None:
        """The response, if the table has a sound one. Prediction needs none."""
        if self.response not in table.frame:
            return None
        try:
            if self.kind.is_discrete:
                return self.checked_response(table)
            y = self.amounts(table)  # A scenario may drop a good; the budget is still its total.
        except DataError:
            return None
        return y if np.isfinite(y).all() and (y >= 0).all() and table.any(y > 0).all() else None

    def raw_weights(self, table: Table) -> np.ndarray:
        if self.weights is None or self.weights not in table.frame:
            return np.ones(table.n_situations)
        weight = to_numbers(table.frame[self.weights])
        problems = {
            "are missing or infinite in": table.any(~np.isfinite(weight)),
            "are negative in": table.any(weight < 0),
            "vary within": table.varies(weight),
        }
        for problem, situations in problems.items():
            if situations.any():
                raise DataError(
                    f"The weights {self.weights!r} {problem} {table.naming(situations)}. Give "
                    "each situation one weight of zero or more."
                )
        return weight.take(table.offsets[:-1])

    # Learning and replay.

    def learn(self, tables: Tables, schema: Schema, held: Collection[str] = ()) -> None:
        """Fix levels, transforms and names. `schema` comes without names and attributes.

        `held` names the parameters that the user holds at a value.
        """
        for coder in self.coders.values():
            coder.check_alternatives(schema.alternatives)
            for group in coder.groups:
                group.terms.sum_coded = self.requirements.sum_coded
        whole = tables.whole_with(self.variables)
        seen = tables.map(self._observe) if whole is None else [self._observe(whole)]
        for name, coder in self.coders.items():
            summaries = [each[name] for each in seen]
            coder.learn(summaries, schema.alternatives[schema.reference], held)
            if tables.distributed:
                coder.check_level_order(summaries)
        levels = self.indicators.learn(tables, [self.response, *self.variables])
        schema = replace(schema, names=levels)
        self.lay_out(replace(schema, attributes=self.attributes(tables, schema.alternatives)))
        if self.schema.nonlinear:
            check = self.nonlinear.refuse_undefined_start
            check_table = partial(check, self.coders["utility"], self.functions, held)
            if whole is None:
                tables.map(check_table)
            else:
                check_table(whole)  # Counts over all of the data, not one piece.

    def _observe(self, table: Table) -> dict[str, list[FactorSummary]]:
        return {name: coder.observe(table, self.functions) for name, coder in self.coders.items()}

    def lay_out(self, schema: Schema) -> None:
        for coder in self.coders.values():
            coder.lay_out(schema.alternatives, schema.reference)
        names = {k: tuple(c.name for c in coder.columns) for k, coder in self.coders.items()}
        if terms := self.nonlinear.terms(self.coders["utility"]):
            names["nonlinear"] = tuple(term.label for term in terms)
        self.schema = replace(
            schema,
            names=names | self.indicators.learnt(schema.names),
            columns=tuple(self.coders["utility"].columns),
            nonlinear=terms,
            free=self.unknowns.free,
            size_weights=self.nonlinear.size_weights,
            latent=self.unknowns.latent,
        )

    def attributes(self, tables: Tables, alternatives: pd.Index) -> dict[str, np.ndarray]:
        """Each alternative's value in the columns that describe alternatives."""
        found = {}
        for name in self.requirements.attributes:
            roster = tables.first(lambda table: table.roster)
            holders = tables
            if roster is not None and name in roster.frame:
                holders = Tables.of(roster.relabelled(alternatives))
            pairs = pd.concat(holders.map(partial(_pairs, name=name)))
            if np.bincount(pairs["alt"], minlength=1).max() > 1:
                pairs = pairs.drop_duplicates()
                if len(twice := pairs["alt"][pairs["alt"].duplicated()]):
                    raise DataError(
                        f"Column {name!r} must have one value per alternative, but has several "
                        f"for {alternatives[twice.iloc[0]]!r}."
                    )
            found[name] = np.full(len(alternatives), np.nan, dtype=object)
            found[name][pairs["alt"].to_numpy()] = pairs["value"].to_numpy(dtype=object)
        return found

    def extended(self, schema: Schema, twins: Sequence[tuple[Hashable, Hashable]] = ()) -> Encoder:
        """The same encoder for a schema with further alternatives, of which some are `twins`."""
        other = copy.copy(self)
        other.coders = {name: copy.copy(coder) for name, coder in self.coders.items()}
        if self.control is not None:
            other.control = copy.copy(self.control)
            other.control.left, other.control.right = map(copy.copy, self.control.coders)
        other.twins = [*self.twins, *twins]
        other.lay_out(schema)
        return other

    def block(self, table: Table, y: np.ndarray | None) -> Block:
        columns = {
            role: to_numbers(table.frame[name]) for role, name in self.requirements.columns.items()
        }
        for role in self.requirements.positive:
            if (bad := table.any(~(columns[role] > 0))).any():
                raise DataError(
                    f"The {role} {self.requirements.columns[role]!r} is not positive in "
                    f"{table.naming(bad)}. Correct it, or mark the alternative unavailable."
                )
        columns |= self.indicators.build(table, self.schema.names)
        if y is not None:
            columns |= self.kind.further_columns(table, str(self.response))
        weighted = self.weights is not None and self.weights in table.frame
        designs = {k: coder.build(table, self.functions) for k, coder in self.coders.items()}
        multipliers, operands = self.nonlinear.build(self.coders["utility"], table, self.functions)
        return Block(
            offsets=table.offsets,
            alt=table.alt,
            y=y,
            weight=self.raw_weights(table) / (self.mean_weight if weighted else 1.0),
            unit_offsets=table.unit_offsets,
            first_unit=table.first_unit,
            first_situation=table.first_situation,
            designs=designs | multipliers,
            columns=columns | operands | table.extras,
            second=None if table.second is None else self.block(table.second, None),
        )


def _pairs(table: Table, name: str) -> pd.DataFrame:
    """The distinct pairs of an alternative and its value in a column."""
    require(table.frame.columns, name, "the alternatives' nests")
    codes, labels = factorize(table.frame[name])
    alt, value = table.alt.astype(np.int64), codes.astype(np.int64) + 1
    if table.n_situations > 1:  # Within one, each alternative occurs once.
        alt, value = np.divmod(pd.unique(alt * (len(labels) + 1) + value), len(labels) + 1)
    pairs = pd.DataFrame({"alt": alt, "value": np.array([np.nan, *labels], dtype=object)[value]})
    return pairs if table.second is None else pd.concat([pairs, _pairs(table.second, name)])
