"""A specification and its data, made ready for the optimiser."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mlogitpy import limits
from mlogitpy.data.frames import require
from mlogitpy.data.labels import as_text
from mlogitpy.data.outside_good import OutsideGood, with_outside_good
from mlogitpy.data.reader import DataReader
from mlogitpy.data.reshape.binary import NO
from mlogitpy.data.reshape.opt_out import is_opt_out, opt_out_name
from mlogitpy.data.sources import CHUNK_ROWS, CachedBlocks, Source, Tables
from mlogitpy.data.table import Table
from mlogitpy.errors import DataError, SpecificationError
from mlogitpy.estimation.choice_based import choice_weights, weighted_by_choice
from mlogitpy.estimation.first_stage import FirstStage, fit_first_stage, refuse_oversized
from mlogitpy.estimation.ordered import over_all_levels, read_ordered
from mlogitpy.estimation.sample_counts import SampleCounts, count_sample
from mlogitpy.formula import syntax
from mlogitpy.formula.block import Block
from mlogitpy.formula.encoder import Encoder
from mlogitpy.formula.ordered import formula_to_encode, is_ordered
from mlogitpy.formula.schema import Schema
from mlogitpy.model.build import Blueprint
from mlogitpy.model.protocols import Model, Options
from mlogitpy.specification import Specification

#: Stands for the left side of a formula that has none.
NO_RESPONSE = "no response"
#: Gives a block the weights or counts of one bootstrap sample.
Resample = Callable[[Block, Table], Block]
# The numbers in a long block's design, and in its table of scores.
_DESIGN_CELLS, _SCORE_CELLS = 1 << 18, 1 << 20
_LONGEST_TABLE = 1 << 19
# Dask's workers get every array of 128 kB or more anew from the system, which is slow.
_WORKER_ROWS = 8_192


@dataclass(frozen=True, eq=False)
class Problem:
    """`dropped` counts the situations left out, by the argument that asked for it."""

    spec: Specification
    blueprint: Blueprint
    reader: DataReader
    source: Source
    tables: Tables
    encoder: Encoder
    model: Model
    counts: SampleCounts
    dropped: dict[str, int]
    first_stage: FirstStage | None = None

    @property
    def has_response(self) -> bool:
        return self.encoder.response in self.source.columns

    def hold(self, model: Model | None = None, resample: Resample | None = None) -> CachedBlocks:
        """The prepared blocks. They are as large as the data, so nobody keeps them for long."""
        require(self.source.columns, self.encoder.response, "the response")
        model, tables = model or self.model, self.tables
        # Each block gives a whole Hessian, so with many parameters there should be few blocks.
        rows = min(len(model.names) * self.counts.rows // self.counts.situations, _LONGEST_TABLE)
        if model.takes_long_blocks and rows > CHUNK_ROWS:
            tables = tables.longer(rows)
        return tables.hold(partial(_prepared, self.encoder, model, resample, tables.distributed))


def _prepared(
    encoder: Encoder, model: Model, resample: Resample | None, on_workers: bool, table: Table
) -> list[Block]:
    block = encoder.block(table, encoder.checked_response(table))
    if resample is not None:
        block = resample(block, table)
    return [model.prepare(part) for part in block.split(_block_rows(model, block, on_workers))]


def _block_rows(model: Model, block: Block, on_workers: bool) -> int:
    if not model.takes_long_blocks:
        return model.block_rows
    size, width = max(len(model.names), 1), len(block.alt) // block.n_situations
    # Of a narrow design, more rows fit in cache.
    narrow = min(_DESIGN_CELLS // max(block.utility.width, 4), _SCORE_CELLS // size * width)
    rows = _WORKER_ROWS if on_workers else max(model.block_rows, narrow)
    # Each block gives a whole Hessian, which is worth it for as many situations as it has rows.
    return max(rows, size * min(size, width))


def build_problem(
    spec: Specification,
    data: Any,
    functions: Any = None,
    reader: DataReader | None = None,
    design_only: bool = False,
) -> Problem:
    """Check the data against the specification. `reader` comes with data that is read already."""
    response = syntax.parse(spec.formula).response
    amounts = spec.grouped or spec.entry == "mdcev" or response == NO_RESPONSE
    if spec.entry == "ordered":
        fresh, source = read_ordered(spec, response, data)
    else:
        fresh, source = DataReader.of(
            data,
            {} if reader else spec.reshaping,
            None if amounts else response,
            response if amounts else None,
            spec.options,
        )
    if (reader or fresh).is_binary:
        reference = NO if spec.reflevel is None else spec.reflevel
        spec = replace(spec, options={**spec.options, "opt_out": NO}, reflevel=reference)
    source = source.for_response(response)
    blueprint = spec.blueprint(source.sampling is not None)
    options = blueprint.completed(spec.options)
    requirements = blueprint.requirements(options, "panel_id" in source.columns)
    source = with_outside_good(source, _outside_good(spec, options, response), observed=True)
    formula = formula_to_encode(spec.entry, spec.formula)
    encoder = Encoder(
        formula, requirements, spec.weights, spec.grouped, functions, spec.control_function
    )
    encoder.start_at(_given_starts(spec))
    encoder.find_functions()
    encoder.require_columns(source.columns, response=spec.maxiter != 0)
    for role, name in (("weights", _own_weights(spec)), ("cluster", spec.cluster)):
        if name is not None:
            require(source.columns, name, role)

    alternatives = source.alternatives()
    suited = source.for_model(encoder.response, options)
    tables = suited.tables(alternatives, requirements.by_person)
    schema = Schema(alternatives, 0, {}, {}, requirements.by_person, spec.grouped, suited.sampling)
    encoder.schema = schema = _with_subset_and_reference(schema, spec, encoder.kind.essential)
    if encoder.control is not None:
        refuse_oversized(
            encoder, tables, lambda some: _selected(some, encoder, spec, source.columns)[0]
        )
    tables, dropped = _selected(tables, encoder, spec, source.columns)
    has_response = response in source.columns and not design_only
    counts: SampleCounts = tables.total(partial(count_sample, encoder, has_response))
    if spec.choice_based is not None and not design_only:
        _refuse_unless_drawn_by_choice(spec, counts, encoder.variables)
        weights = choice_weights(spec.choice_based, schema, counts.chosen)
        tables = weighted_by_choice(tables, encoder, weights)
        counts = tables.total(partial(count_sample, encoder, has_response))
    if not counts.weight > 0:
        raise DataError(f"The weights {spec.weights!r} are all zero.")
    if is_ordered(encoder):
        counts = over_all_levels(counts, alternatives, estimates=spec.maxiter != 0)
    if counts.singles == counts.situations and encoder.kind.is_discrete:
        raise DataError(
            "Every situation has a single alternative, so there is no choice to explain. "
            "Check that chid (or chid_var) identifies the situation, not the row."
        )
    encoder.mean_weight = counts.weight / counts.situations
    stage = None
    if encoder.control is not None:
        stage = fit_first_stage(encoder, tables, spec.cluster, spec.missing == "drop")
        tables = encoder.control.applied(tables, encoder.functions, recall=False)
    encoder.learn(tables, schema, spec.const_par or ())
    model = blueprint.build(options, encoder.schema, spec.seed)
    _check_parameters(model)
    return Problem(
        spec, blueprint, reader or fresh, source, tables, encoder, model, counts, dropped, stage
    )


def _own_weights(spec: Specification) -> str | None:
    """The column of weights that the data must bring."""
    return spec.weights if spec.choice_based is None else None


def _refuse_unless_drawn_by_choice(
    spec: Specification, counts: SampleCounts, variables: list[str]
) -> None:
    if not counts.chosen.any():
        raise SpecificationError("choice_based needs the choices. Without them, leave it out.")
    if spec.weights in (*variables, spec.cluster):
        raise DataError(f"choice_based adds a column {spec.weights!r}. Rename the data's own.")
    if counts.units < counts.situations or spec.reshaping.get("ranked"):
        raise SpecificationError(
            "choice_based is for one choice per person. In a panel or a ranking, give each "
            "person the weight of the choice by which they were drawn, in `weights`."
        )


def _given_starts(spec: Specification) -> dict[str, float | None]:
    """The values in `start` and `const_par`, but for those of a random parameter's index."""
    starts = spec.start if isinstance(spec.start, dict) else {}
    held = {name: value for name, value in (spec.const_par or {}).items() if value is not None}
    random = spec.options.get("rpar")
    random = random if isinstance(random, dict) else {}
    return {name: value for name, value in (starts | held).items() if name not in random}


def _outside_good(
    spec: Specification, options: Options, response: str | None
) -> OutsideGood | None:
    """The good that the argument `budget` asks to have built, if any."""
    good = OutsideGood.of(options, response)
    if good is not None and spec.alt_subset is not None:
        raise SpecificationError(
            "alt_subset does not go with budget. Drop the other goods' rows from the data: what "
            "was spent on them then falls to the outside good."
        )
    if (
        good is not None
        and spec.reflevel is not None
        and as_text(spec.reflevel) != as_text(good.label)
    ):
        raise SpecificationError(
            "With budget, the outside good is the reference. Leave reflevel out."
        )
    return good


def smaller_problem(problem: Problem, spec: Specification) -> Problem:
    """A smaller specification on exactly the situations and alternatives of `problem`."""
    blueprint = spec.blueprint(problem.model.schema.sampling is not None)
    options = blueprint.completed(spec.options)
    encoder = Encoder(spec.formula, blueprint.requirements(options, False), spec.weights)
    encoder.start_at(_given_starts(spec))
    encoder.mean_weight = problem.encoder.mean_weight
    tables = problem.tables.filtered(_by_situation)
    encoder.learn(tables, replace(problem.model.schema, by_person=False), spec.const_par or ())
    model = blueprint.build(options, encoder.schema, spec.seed)
    return replace(
        problem, spec=spec, blueprint=blueprint, tables=tables, encoder=encoder, model=model
    )


def _by_situation(table: Table) -> Table:
    return replace(table, unit_offsets=np.arange(table.n_situations + 1), units=table.situations)


def _check_parameters(model: Model) -> None:
    names = pd.Index(model.names)
    if len(names) > limits.PARAMETERS:
        raise SpecificationError(
            f"The model has {len(names):,} parameters, past the limit of {limits.PARAMETERS:,}."
        )
    if names.has_duplicates:
        raise SpecificationError(
            f"Two parameters would be named {names[names.duplicated()][0]!r}. Rename the column."
        )


def _with_subset_and_reference(schema: Schema, spec: Specification, essential: Any) -> Schema:
    opt_out = spec.options.get("opt_out")
    if opt_out is not None:
        if spec.entry != "mlogit":
            raise SpecificationError("opt_out is for ml.mlogit. Leave it out.")
        schema.positions([opt_out_name(opt_out)], "opt_out")
    if spec.alt_subset is not None:
        kept = np.zeros(len(schema.alternatives), dtype=bool)
        kept[schema.positions(spec.alt_subset, "alt_subset")] = True
        if schema.sampling is not None:
            raise SpecificationError("Take the subset of alternatives before sampling from them.")
        excluded = tuple(schema.alternatives[~kept].tolist())
        schema = replace(schema, alternatives=schema.alternatives[kept], excluded=excluded)
    for argument, label in (("reflevel", spec.reflevel), ("outside", essential)):
        if label is not None:
            return replace(schema, reference=int(schema.positions([label], argument)[0]))
    return replace(schema, reference=int(np.argmin(is_opt_out(schema.alternatives, opt_out))))


def _selected(
    tables: Tables, encoder: Encoder, spec: Specification, columns: list[Any]
) -> tuple[Tables, dict[str, int]]:
    """The tables after `alt_subset` and `missing`, and how many situations each took."""
    also = tuple(
        n for n in (encoder.response, _own_weights(spec), spec.cluster) if n and n in columns
    )
    steps = {}
    if encoder.schema.excluded:
        steps["alt_subset"] = partial(within_subset, encoder, encoder.schema.alternatives)
    if spec.missing == "drop":
        steps["missing"] = partial(encoder.without_faults, also=also)
    if encoder.nonlinear.has_sizes:
        tables = tables.filtered(encoder.without_empty_rows)
    dropped = {}
    for argument, step in steps.items():
        before = count_situations(tables)
        tables = tables.filtered(step)
        dropped[argument] = before - count_situations(tables)
        if dropped[argument] == before:
            raise DataError(f"No situation is left after {argument}={getattr(spec, argument)!r}.")
    if spec.missing == "raise":
        way_out = ", or pass missing='drop' to leave those situations out"
        refuse_faults(tables, encoder, also, way_out)
    return tables, dropped


def refuse_faults(tables: Tables, encoder: Encoder, also: tuple[str, ...], way_out: str) -> None:
    check = partial(encoder.refuse_faults, also=also, way_out=way_out)
    try:
        tables.map(check)
    except DataError:
        if tables.whole is not None:
            check(tables.whole)  # Counts over all of the data, not one piece.
        raise


def count_situations(tables: Tables) -> int:
    return int(tables.total(lambda table: table.n_situations) or 0)


def within_subset(encoder: Encoder, alternatives: pd.Index, table: Table) -> Table:
    """The rows of `alternatives`, in the situations whose choice is one of them."""
    if encoder.response in table.frame:
        inside = table.alternatives.isin(alternatives)[table.alt]
        observed = encoder.amounts(table) != 0
        lost = table.any(observed) & ~table.any(observed & inside)
        table = table.keeping(table.repeat(~lost) & inside)
    return table.relabelled(alternatives) if len(table.alt) else table


@dataclass(frozen=True, eq=False)
class Subsample(Source):
    """Some of a problem's situations, as data of their own."""

    problem: Problem
    keep: Any = None
    #: The full choice sets behind a sample, on which its predictions are scored.
    full: Source | None = None

    @property
    def sampling(self) -> Any:  # type: ignore[override]
        return self.problem.model.schema.sampling if self.full is None else None

    def for_prediction(self) -> Source:
        if self.sampling is None:
            return self
        return replace(self, full=self.problem.source.for_prediction())

    @property
    def columns(self) -> list[Any]:
        return (self.full or self.problem.source).columns

    def alternatives(self) -> pd.Index:
        return self.problem.model.schema.alternatives

    def tables(self, alternatives: pd.Index, by_person: bool) -> Tables:
        tables = (
            self.problem.tables if self.full is None else self.full.tables(alternatives, by_person)
        )
        return tables if self.keep is None else tables.filtered(self.keep)
