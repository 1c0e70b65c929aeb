"""From a formula and data to a `Design`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints, check_choice, listing
from wmfstats._design.data.columns import is_missing, read_labels
from wmfstats._design.data.counts import REPEATED_NOTE, table_of
from wmfstats._design.data.files import SAS_ZERO_NOTE
from wmfstats._design.data.identifiers import too_many_levels, unusable_cautions
from wmfstats._design.data.rows import Extras, RowFilter, cluster_codes, read_extras
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.exposure import parse_exposure
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula, parse_formula, parse_keep
from wmfstats._design.formula.remarks import CAUTION, NOTE
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import (
    Factor,
    columns_behind,
    factors_of,
    filled_behind,
    identity,
)
from wmfstats._design.history import History
from wmfstats._design.matrix.assemble import (
    ColumnPlan,
    DesignColumns,
    fill,
    is_mostly_sparse,
    partial_factor_cautions,
    plan_columns,
    rare_level_cautions,
    set_redundant_aside,
)
from wmfstats._design.matrix.checkboxes import settle_checkboxes
from wmfstats._design.matrix.coding import expand_terms
from wmfstats._design.matrix.encoder import Encoder, Fitted
from wmfstats._design.matrix.evaluation import describe, evaluate_on_defined_rows, final_levels
from wmfstats._design.matrix.hierarchy import find_parents
from wmfstats._design.matrix.ingredients import keep_groups, keep_ingredients
from wmfstats._design.matrix.inspection import Inspection, review
from wmfstats._design.matrix.losses import find_losses
from wmfstats._design.matrix.questioning import question_missing_words, question_strays
from wmfstats._design.matrix.redundant import Competing
from wmfstats._design.plain import is_lost, to_plain
from wmfstats._design.record import Design
from wmfstats._design.response import event_code, read_response, read_response_column, with_specials
from wmfstats._design.roles import Roles
from wmfstats._design.statuses import censored_statuses
from wmfstats._families import FAMILIES
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError, FormulaError


@dataclass(frozen=True, eq=False)
class _Factors:
    """The formula's factors, evaluated on the rows that are finally used."""

    values: dict[Factor, Values]  # of all but the plain numeric main effects
    fitted: dict[Factor, Fitted]
    cautions: list[str]


def build_design(
    formula: str,
    data: Any,
    *,
    family: str,
    namespace: Mapping[str, Any],
    keep: Any = (),
    exposure: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    groups: Any = None,
    missing: str = "drop",
    whole_terms: bool = False,
    with_aliased: bool = False,
    sampling_weights: Any = None,
) -> Design:
    """Return the `Design` of a formula, which can also see the caller's variables in `namespace`.

    `whole_terms` says that a term's columns will be selected together. With `with_aliased`,
    aliased columns stay in the design as candidates. Under missing="impute" the gaps that can be
    filled already are, and a row with any other is dropped.
    """
    check_choice("missing", missing, ("drop", "raise", "impute"))
    table = data
    if not isinstance(data, DataTable):
        table = table_of(data, freq_weights, weights, sampling_weights)
    table.refuse_repeated_names()
    rows = RowFilter(
        table.n_rows, may_drop_missing=missing != "raise", n_weightless=table.n_weightless
    )
    rows.check()
    extras = read_extras(
        table,
        rows,
        weights=weights,
        sampling_weights=sampling_weights,
        freq_weights=freq_weights,
        offset=offset,
        groups=groups,
    )

    scope = Scope(table, namespace)
    parsed = parse_formula(formula, scope, reserved=extras.columns.values())
    parsed = with_specials(parsed, FAMILIES[family])
    extras = _with_formulas_groups(extras, parsed, scope, rows)
    kept_terms = parse_keep(keep, parsed, scope)
    if exposed := parse_exposure(exposure, parsed):
        kept_terms.update(map(identity, exposed.terms + exposed.modifiers))

    # These two steps drop rows. After them, the rows are final.
    inspection, cautions = _read_columns(parsed, scope, rows, family, kept_terms, missing)
    parsed, left_out = _without_unusable(parsed, inspection)
    factors = _evaluate_factors(parsed, inspection, scope, rows)
    used = rows.selector()

    # The response and the strata leave `values`, so that they are never taken for predictors.
    values = factors.values
    response_values = values.pop(parsed.response)
    strata, strata_levels = _strata([values.pop(factor) for factor in parsed.strata])
    total_offset = _total_offset(parsed, values, extras, rows)
    response = read_response(response_values, parsed.response, FAMILIES[family], total_offset)

    plan = _plan(parsed, values, table, rows.n_used, whole_terms, with_aliased)
    x = fill(plan, table, values, used, rows.n_used)
    competing = _competing(whole_terms, with_aliased)
    columns = set_redundant_aside(x, plan, kept_terms, competing, exposed)
    # Some columns were filled with zeros, which is not the reason to report.
    zeroed = {name: why for name, why in inspection.set_aside.items() if name in plan.columns}
    set_aside = left_out | columns.set_aside | zeroed

    cautions = unusable_cautions(left_out) + cautions
    if whole_terms:
        cautions += partial_factor_cautions(plan, set_aside, values)
    cautions += factors.cautions + _remarks(factors, CAUTION)
    cautions += response.cautions
    cautions += question_missing_words(inspection)
    cautions += question_strays(parsed, inspection, values, rows)
    has_counts = response.trials is not None or FAMILIES[family].has_counts
    if not (has_counts and columns.kept.all()):  # in a table, one row can estimate a level
        cautions += rare_level_cautions(_as_observed(values, table, rows))
    cautions += columns.cautions

    ranges = _ranges(inspection, rows)
    encoder = _encoder(parsed, scope, extras, factors, columns, strata_levels, ranges)
    encoder = replace(
        encoder,
        event_code=event_code(response_values, response),
        censored_statuses=censored_statuses(parsed.response, inspection.inputs, used, response.y),
    )
    history = History(
        rows_given=rows.n_given,
        rows_dropped=rows.dropped,
        set_aside=set_aside,
        notes=(*_notes(inspection, extras), *_remarks(factors, NOTE)),
        cautions=tuple(cautions),
        losses=find_losses(
            parsed, inspection, rows, encoder, response.classes, extras.columns.values()
        ),
    )
    design = Design(
        formula=formula,
        x=columns.x,
        y=response.y,
        trials=response.trials,
        times=response.times,
        strata=strata,
        weights=None if extras.weights is None else np.array(extras.weights[used]),
        offset=total_offset,
        groups=None if extras.groups is None else cluster_codes(extras.groups[used]),
        has_intercept=plan.has_intercept,
        columns=columns.names,
        terms=columns.terms,
        term_of_column=columns.term_of_column,
        kept=columns.kept,
        aliased=columns.aliased,
        index=table.index[used].copy(deep=True),
        response=str(parsed.response),
        classes=response.classes,
        history=history,
        encoder=encoder,
        roles=Roles.of(exposed),
        parents=find_parents(plan, set(columns.names), whole_terms),
        ingredients=keep_ingredients(parsed.terms, inspection, values, used)
        | keep_groups(encoder.groups_column, extras.groups, used),
        positions=table.row_numbers[used] if rows.dropped else None,
    )
    is_sample = sampling_weights is not None or (weights is not None and design.groups is not None)
    return design.as_sample() if is_sample else design


def _with_formulas_groups(
    extras: Extras, formula: Formula, scope: Scope, rows: RowFilter
) -> Extras:
    """Read cluster(id) just as groups="id" is read."""
    name = formula.cluster
    if name is None:
        return extras
    if extras.groups is not None:
        raise FormulaError(
            f"The formula has cluster({name}), and groups= is given too. They do the same: use one."
        )
    given = scope.namespace[name] if name in scope.table.added else name
    found = read_extras(scope.table, rows, groups=given)
    return replace(extras, groups=found.groups, columns=extras.columns | found.columns)


def _read_columns(
    formula: Formula,
    scope: Scope,
    rows: RowFilter,
    family: str,
    kept_terms: set[object],
    missing: str,
) -> tuple[Inspection, list[str]]:
    """Read all the columns, and drop the rows in which one is missing. Also return cautions."""
    inspection = Inspection(scope.table, scope.variables)
    for factor in [formula.response, *formula.offsets, *formula.strata]:
        if isinstance(factor, Expression):
            inspection.read_inputs(factor)
        else:
            inspection.values[factor] = read_response_column(
                scope.table.column(factor), factor, FAMILIES[family], inspection.converted
            )
            inspection.note_gaps(factor, is_missing(inspection.values[factor]))
    _drop_gaps(inspection, rows)
    usable = rows.used.copy()
    # Only a column that `.` alone brought in may be left out as an identifier, text or a date.
    kept = {factor for term in kept_terms for factor in factors_of(term)}
    optional = set(formula.dot) - formula.named - kept
    unnamed = optional - {name for factor in formula.named for name in columns_behind(factor)}
    inspection.names_the_cells = _factor_of_one_way_table(formula, family, kept)
    inspection.read_bare(formula.factors, unnamed)
    inspection.leave_out_unusable(optional)
    for factor in formula.factors:
        if isinstance(factor, Expression):
            inspection.read_inputs(factor)
    inspection.set_empty_aside(unnamed, usable)
    cautions = settle_checkboxes(inspection, formula)
    cautions += review(inspection, formula, unnamed, usable, missing)
    _drop_gaps(inspection, rows)
    rows.check()
    return inspection, cautions


def _factor_of_one_way_table(formula: Formula, family: str, kept: set[object]) -> Factor | None:
    """The sole predictor of counts, if it is kept. One row then estimates each of its levels."""
    has_counts = FAMILIES[family].has_counts or str(formula.response).startswith("cbind(")
    predictors = {factor for term in formula.terms for factor in term}
    return predictors.pop() if has_counts and len(predictors) == 1 and predictors <= kept else None


def _without_unusable(formula: Formula, inspection: Inspection) -> tuple[Formula, dict[str, str]]:
    """Drop the terms of the columns that `.` leaves out. Also return those that no term uses."""
    if not inspection.unusable:
        return formula, {}
    terms = [term for term in formula.terms if inspection.unusable.keys().isdisjoint(term)]
    smaller = replace(formula, terms=terms)
    in_use = {name for factor in smaller.factors for name in columns_behind(factor)}
    left_out = [name for name in formula.dot if name in inspection.unusable and name not in in_use]
    return smaller, {name: inspection.unusable[name] for name in left_out}


def _drop_gaps(inspection: Inspection, rows: RowFilter) -> None:
    for name, positions in inspection.gaps.items():
        rows.drop_incomplete(f"missing {name}", positions)


def _evaluate_factors(
    formula: Formula, inspection: Inspection, scope: Scope, rows: RowFilter
) -> _Factors:
    """Drop the rows in which an expression is undefined, and evaluate the factors on the rest."""
    variables = scope.variables
    evaluated, cautions = evaluate_on_defined_rows(
        inspection.inputs, variables, rows, formula.response
    )
    used = rows.selector()
    values = {
        factor: final_levels(found[used], factor) for factor, found in inspection.values.items()
    }
    fitted: dict[Factor, Fitted] = {
        factor: Fitted(found.levels)
        for factor, found in values.items()
        if isinstance(found, Labels) and factor != formula.response
    }
    values.update(_interacting_numbers(formula, inspection, rows))
    for expression, (found, learned) in evaluated.items():
        values[expression] = final_levels(found, expression)
        is_predictor = expression != formula.response
        if is_predictor and isinstance(found, Labels):
            problem = too_many_levels(
                found, expression.label, expression == inspection.names_the_cells
            )
            if problem:
                raise DataError(problem)
        inputs = inspection.inputs[expression]
        fitted[expression] = describe(
            expression, inputs, values[expression], learned, variables, rows.used
        )
        if is_predictor and not fitted[expression].row_wise:
            cautions.append(
                f"A row's value of {expression} depends on the other rows used, so it cannot be "
                "computed for new data. To predict, make it a column of the data."
            )
    return _Factors(values, fitted, cautions)


def _as_observed(
    values: Mapping[Factor, Values], table: DataTable, rows: RowFilter
) -> dict[Factor, Values]:
    """The factors, each without the rows in which it holds a stand-in for a gap."""
    observed = dict(values)
    for factor, labels in values.items():
        filled = filled_behind(factor, table.unfilled)
        if filled and isinstance(labels, Labels):
            gaps = [is_missing(read_labels(table.as_given(name), name)) for name in filled]
            observed[factor] = labels[~np.any(gaps, axis=0)[rows.used]]
    return observed


def _interacting_numbers(
    formula: Formula, inspection: Inspection, rows: RowFilter
) -> dict[Factor, Values]:
    """The plain numeric columns in interactions. The others go straight from the table to `x`."""
    interacting = {factor for term in formula.terms if len(term) > 1 for factor in term}
    names = [name for name in inspection.plain if name in interacting]
    values: dict[Factor, Values] = {}
    for part, block in inspection.table.blocks(names):
        values.update(zip(names[part], block[rows.selector()].T, strict=True))
    return values


def _plan(
    formula: Formula,
    values: Mapping[Factor, Values],
    table: DataTable,
    n_rows: int,
    whole_terms: bool,
    with_aliased: bool,
) -> ColumnPlan:
    """Plan the terms' columns, with one for each reference level if those are candidates."""
    expand = partial(
        expand_terms,
        formula.terms,
        values,
        n_rows=n_rows,
        has_intercept=formula.has_intercept,
        whole_terms=whole_terms,
        is_sparse=is_mostly_sparse(formula.terms, table),
    )
    plan = plan_columns(formula.terms, expand(), formula.has_intercept)
    if with_aliased and not whole_terms and plan.specs:
        coded = set(plan.columns)
        with suppress(DataError):  # a column of the data has a reference level's name
            plan = plan_columns(formula.terms, expand(with_references=True), formula.has_intercept)
        plan.references = set(plan.columns) - coded
    return plan


def _competing(whole_terms: bool, with_aliased: bool) -> Competing:
    if not with_aliased:
        return None
    return "term" if whole_terms else "column"


def _encoder(
    formula: Formula,
    scope: Scope,
    extras: Extras,
    factors: _Factors,
    columns: DesignColumns,
    strata_levels: Ints | None,
    ranges: dict[str, Floats],
) -> Encoder:
    """Gather what it takes to make the same columns from new data."""
    # Copies, so that later changes to the caller's variables do not reach the fit.
    variables = {name: to_plain(value) for name, value in scope.variables.items()}
    unsaved = {name: scope.variables[name] for name in variables if is_lost(variables[name])}
    return Encoder(
        columns=columns.names,
        specs=columns.specs,
        factors=factors.fitted,
        variables=variables,
        offsets=tuple(formula.offsets),
        response=formula.response,
        strata=tuple(formula.strata),
        strata_levels=strata_levels,
        weights_column=extras.columns.get("sampling_weights", extras.columns.get("weights")),
        counts_column=extras.columns.get("freq_weights"),
        groups_column=extras.columns.get("groups"),
        ranges=ranges,
        offset_column=extras.columns.get("offset"),
        offset_was_array=extras.offset is not None and "offset" not in extras.columns,
        unsaved=unsaved,
    )


def _total_offset(
    formula: Formula, values: Mapping[Factor, Values], extras: Extras, rows: RowFilter
) -> Floats | None:
    """The sum of the `offset` argument and the formula's offset(...) terms."""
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


def _ranges(inspection: Inspection, rows: RowFilter) -> dict[str, Floats]:
    """The extremes of each numeric column inside an expression, for drawing its effect."""
    ranges = {}
    for expression, inputs in inspection.inputs.items():
        for name, (series, reading) in zip(expression.columns, inputs, strict=True):
            if reading.kind == "number":
                ranges[name] = series[rows.used].agg(["min", "max"]).to_numpy(dtype=float)
    return ranges


def _remarks(factors: _Factors, kind: str) -> list[str]:
    """Return the notes or the cautions of the formula's functions, as sentences."""
    found = {factor: fitted.learned.get(kind) for factor, fitted in factors.fitted.items()}
    return [f"In {factor}, {text}." for factor, text in found.items() if text]


def _notes(inspection: Inspection, extras: Extras) -> Iterator[str]:
    if extras.counts is not None:
        name = extras.columns.get("freq_weights", "freq_weights")
        n_given = len(inspection.table.given_index)
        yield f"Each of the {n_given:,} {REPEATED_NOTE} {name} counts it."
    if names := sorted(inspection.table.sas_zeros):
        yield f"{SAS_ZERO_NOTE} {listing(names)}."
    if names := inspection.converted.numbers:
        yield f"Text was read as numbers in {listing(names)}. C(...) makes a factor."
    joined = [
        f"{' = '.join(map(repr, spellings))} in {name}"
        for name, levels in inspection.converted.spellings.items()
        for spellings in levels
    ]
    if joined:
        yield f"Spellings were taken as one level: {listing(joined, 4)}. C(...) keeps them apart."
