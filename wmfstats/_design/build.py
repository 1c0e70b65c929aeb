"""From a formula and data to a `Design`."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints, check_choice, listing
from wmfstats._design.data.columns import is_missing
from wmfstats._design.data.identifiers import too_many_levels
from wmfstats._design.data.rows import Extras, RowFilter, cluster_codes, read_extras
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula, parse_formula, parse_keep
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.matrix.assemble import (
    fill,
    is_mostly_sparse,
    partial_factor_cautions,
    plan_columns,
    rare_level_cautions,
    reduced,
)
from wmfstats._design.matrix.coding import basis_names, expand_terms
from wmfstats._design.matrix.encoder import Encoder, Fitted
from wmfstats._design.matrix.evaluation import describe, evaluate_on_defined_rows, final_levels
from wmfstats._design.matrix.hierarchy import find_parents
from wmfstats._design.matrix.redundant import Competing
from wmfstats._design.matrix.survey import Survey, review
from wmfstats._design.plain import is_lost, to_plain
from wmfstats._design.record import Design
from wmfstats._design.response import read_response, read_response_column, with_specials
from wmfstats._families import FAMILIES
from wmfstats._labels import Labels, Values
from wmfstats._tolerances import RANK
from wmfstats.errors import DataError, FormulaError


def build_design(
    formula: str,
    data: Any,
    *,
    family: str,
    namespace: Mapping[str, Any],
    keep: Any = (),
    weights: Any = None,
    offset: Any = None,
    groups: Any = None,
    missing: str = "drop",
    whole_terms: bool = False,
    with_aliased: bool = False,
) -> Design:
    """The arrays for a formula, which can also see the caller's variables in `namespace`."""
    check_choice("missing", missing, ("drop", "raise"))
    table = DataTable(data)
    table.refuse_repeated_names()
    rows = RowFilter(table.n_rows, may_drop_missing=missing == "drop")
    rows.check()
    extras = read_extras(table, rows, weights=weights, offset=offset, groups=groups)
    scope = Scope(table, namespace)
    parsed = parse_formula(formula, scope, reserved=extras.columns.values())
    parsed = with_specials(parsed, FAMILIES[family])
    kept_terms = parse_keep(keep, parsed, scope)

    survey, cautions = _read_columns(parsed, scope, rows, family, kept_terms)
    values, fitted, more_cautions = _evaluate(parsed, survey, scope, rows)
    used, n_used = rows.selector(), int(rows.used.sum())
    response = read_response(values.pop(parsed.response), parsed.response, FAMILIES[family])
    strata, strata_levels = _strata([values.pop(factor) for factor in parsed.strata])
    total_offset = _total_offset(parsed, values, extras, rows)

    expand = partial(
        expand_terms,
        parsed.terms,
        values,
        n_rows=n_used,
        has_intercept=parsed.has_intercept,
        whole_terms=whole_terms,
        is_sparse=is_mostly_sparse(parsed.terms, table),
    )
    plan = plan_columns(parsed.terms, expand(), parsed.has_intercept)
    if with_aliased and not whole_terms and plan.specs:
        coded = set(plan.columns)
        with suppress(DataError):  # a column of the data has a reference level's name
            plan = plan_columns(parsed.terms, expand(with_references=True), parsed.has_intercept)
        plan.references = set(plan.columns) - coded
    compete: Competing = ("term" if whole_terms else "column") if with_aliased else None
    fields, column_cautions = reduced(
        fill(plan, table, values, used, n_used), plan, kept_terms, compete
    )
    fields["set_aside"].update((name, "empty") for name in survey.empty if name in plan.columns)
    if whole_terms:
        cautions += partial_factor_cautions(plan, fields["set_aside"], values)
    staying = set(fields["columns"])
    variables = {name: to_plain(value) for name, value in scope.variables.items()}
    encoder = Encoder(
        columns=fields["columns"],
        specs={c: r for c, r in plan.specs.items() if c in staying},
        factors=fitted,
        variables=variables,
        offsets=tuple(parsed.offsets),
        response=parsed.response,
        strata=tuple(parsed.strata),
        strata_levels=strata_levels,
        weights_column=extras.columns.get("weights"),
        ranges=_ranges(survey, rows),
        offset_column=extras.columns.get("offset"),
        offset_was_array=offset is not None and "offset" not in extras.columns,
        unsaved={name: scope.variables[name] for name in variables if is_lost(variables[name])},
    )
    cautions += [*more_cautions, *response.cautions, *rare_level_cautions(values), *column_cautions]
    return Design(
        formula=formula,
        y=response.y,
        trials=response.trials,
        times=response.times,
        strata=strata,
        weights=None if extras.weights is None else np.array(extras.weights[used]),
        offset=total_offset,
        groups=None if extras.groups is None else cluster_codes(extras.groups[used]),
        index=table.index[used].copy(deep=True),
        response=str(parsed.response),
        classes=response.classes,
        rows_given=table.n_rows,
        rows_dropped=rows.dropped,
        notes=_notes(survey),
        cautions=tuple(cautions),
        encoder=encoder,
        lines=_lines(survey, values, rows) if whole_terms else {},
        parents=find_parents(plan, staying, whole_terms),
        positions=np.flatnonzero(rows.used) if rows.dropped else None,
        **fields,
    )


def _read_columns(
    formula: Formula, scope: Scope, rows: RowFilter, family: str, kept_terms: set[object]
) -> tuple[Survey, list[str]]:
    """Read all the columns, and drop the rows in which one is missing."""
    survey = Survey(scope.table, scope.variables)
    for factor in [formula.response, *formula.offsets, *formula.strata]:
        if isinstance(factor, Expression):
            survey.read_inputs(factor)
        else:
            survey.values[factor] = read_response_column(
                scope.table.column(factor), factor, FAMILIES[family], survey.converted
            )
            survey.note_gaps(factor, is_missing(survey.values[factor]))
    _drop_gaps(survey, rows)
    usable = rows.used.copy()
    factors = list(dict.fromkeys(factor for term in formula.terms for factor in term))
    named = {name for factor in formula.named for name in columns_behind(factor)}
    unnamed = set(formula.dot) - named - kept_terms
    survey.read(factors, unnamed)
    survey.set_empty_aside(unnamed, usable)
    cautions = review(survey, formula, unnamed, usable, rows.may_drop_missing)
    _drop_gaps(survey, rows)
    rows.check()
    return survey, cautions


def _drop_gaps(survey: Survey, rows: RowFilter) -> None:
    for name, positions in survey.gaps.items():
        rows.drop_incomplete(f"missing {name}", positions)


def _evaluate(
    formula: Formula, survey: Survey, scope: Scope, rows: RowFilter
) -> tuple[dict[Factor, Values], dict[Factor, Fitted], list[str]]:
    """The values on the final rows of every factor but the plain numeric main effects."""
    variables = scope.variables
    evaluated, cautions = evaluate_on_defined_rows(survey.inputs, variables, rows, formula.response)
    used = rows.selector()
    values = {factor: final_levels(found[used], factor) for factor, found in survey.values.items()}
    fitted: dict[Factor, Fitted] = {
        factor: Fitted(found.levels)
        for factor, found in values.items()
        if isinstance(found, Labels) and factor != formula.response
    }
    interacting = {factor for term in formula.terms if len(term) > 1 for factor in term}
    names = [name for name in survey.plain if name in interacting]
    for part, block in survey.table.blocks(names):
        values.update(zip(names[part], block[used].T, strict=True))
    for expression, (found, learned) in evaluated.items():
        values[expression] = final_levels(found, expression)
        result = (values[expression], learned)
        is_predictor = expression != formula.response
        problem = isinstance(found, Labels) and too_many_levels(found, expression.label)
        if is_predictor and problem:
            raise DataError(problem)
        inputs = survey.inputs[expression]
        fitted[expression] = describe(expression, inputs, result, variables, rows.used)
        if is_predictor and not fitted[expression].row_wise:
            cautions.append(
                f"A row's value of {expression} depends on the other rows used, so it cannot be "
                "computed for new data. To predict, make it a column of the data."
            )
    return values, fitted, cautions


def _total_offset(
    formula: Formula, values: Mapping[Factor, Values], extras: Extras, rows: RowFilter
) -> Floats | None:
    parts = [] if extras.offset is None else [extras.offset[rows.selector()]]
    for factor in formula.offsets:
        found = values[factor]
        if isinstance(found, Labels) or found.ndim != 1:
            raise FormulaError(f"{factor} must give one number for each row. Correct the term.")
        parts.append(found)
    return np.sum(parts, axis=0) if parts else None


def _strata(factors: list[Any]) -> tuple[Ints | None, Ints | None]:
    """Each row's stratum, and each stratum's levels."""
    if not factors:
        return None, None
    levels, codes = np.unique([f.codes for f in factors], axis=1, return_inverse=True)
    return codes.ravel(), levels.T


def _lines(survey: Survey, values: Mapping[Factor, Values], rows: RowFilter) -> dict[str, float]:
    """For each basis in one number, the weights on its columns that come nearest to that number."""
    lines: dict[str, float] = {}
    for expression, inputs in survey.inputs.items():
        basis = values.get(expression)
        is_of_one_number = [reading.kind for _, reading in inputs] == ["number"]
        if is_of_one_number and isinstance(basis, np.ndarray) and basis.ndim == 2:
            number = inputs[0][0][rows.used].to_numpy(dtype=float)
            if np.isfinite(number).all():
                weights = np.linalg.lstsq(basis - basis.mean(axis=0), number, rcond=RANK)[0]
                names = basis_names(expression, weights.size)
                lines.update(zip(names, weights.tolist(), strict=True))
    return lines


def _ranges(survey: Survey, rows: RowFilter) -> dict[str, Floats]:
    """The extremes of each numeric column inside an expression, for drawing its effect."""
    ranges = {}
    for expression, inputs in survey.inputs.items():
        for name, (series, reading) in zip(expression.columns, inputs, strict=True):
            if reading.kind == "number":
                ranges[name] = series[rows.used].agg(["min", "max"]).to_numpy(dtype=float)
    return ranges


def _notes(survey: Survey) -> tuple[str, ...]:
    if not survey.converted:
        return ()
    return (f"Text was read as numbers in {listing(survey.converted)}. C(...) makes a factor.",)
