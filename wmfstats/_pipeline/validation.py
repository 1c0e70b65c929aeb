"""Out-of-sample performance: of the whole procedure in outer folds, or of one fit on new rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, check_choice, counted
from wmfstats._design import Design
from wmfstats._design.data.counts import without_absent_rows
from wmfstats._design.data.table import DataTable
from wmfstats._design.estimable import estimable_in
from wmfstats._design.new_strata import new_rows_in_any_strata
from wmfstats._design.response import new_rows
from wmfstats._families import FAMILIES
from wmfstats._imputation.imputation import impute
from wmfstats._options import Options
from wmfstats._pipeline.checks import check_folds_can_be_fitted
from wmfstats._pipeline.membership import of_fitted_rows, of_new_rows
from wmfstats._pipeline.run import plan_study, select_model
from wmfstats._prediction.horizon import at, check_follow_up, risks_by
from wmfstats._prediction.metrics import Membership, metrics_table, subgroups_of
from wmfstats._prediction.predict import UNSEEN, linear_predictor
from wmfstats._prediction.predicted import (
    Evaluation,
    Predicted,
    apparent,
    null_predictor,
    without_columns,
)
from wmfstats._prediction.uncertainty import shuffled_units
from wmfstats._refit.averaged import obstacle_to_averaging
from wmfstats._refit.fitted_model import ImputedDraws
from wmfstats._resampling.folds import Folds, independent_units, make_folds
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError, OptionError


@dataclass(frozen=True)
class Request:
    """What the caller wants to have measured."""

    models: tuple[str, ...]  # "selected", "averaged" or both
    horizons: tuple[float, ...]  # times by which a survival model's risks are judged


def _apparent(fitted: FittedSelection, model: str, horizons: list[float]) -> Predicted:
    own = apparent(fitted, model)
    return replace(own, risks=risks_by(fitted, model, own.eta, own.rows, horizons))


def _evaluation(
    fitted: FittedSelection,
    held_out: dict[str, Predicted],
    description: str,
    notes: list[str],
    fits: dict[str, list[Predicted]],
    membership: Membership | None,
) -> Evaluation:
    """Gather each model's held-out predictions and their measures into an `Evaluation`."""
    first = next(iter(held_out.values()))
    columns: dict[str, Any] = {"fold": first.fold, "observed": first.rows.y}
    for model, predicted in held_out.items():
        columns |= fitted.model.named_means(model, predicted.family.mean(predicted.eta))
        columns |= {at(f"{model}: risk", time): risk for time, risk in predicted.risks.items()}
    own = {model: _apparent(fitted, model, list(first.risks)) for model in held_out}
    evaluation = Evaluation(
        metrics=metrics_table(own, held_out, fits),
        held_out=held_out,
        apparent=own,
        fits=fits,
        units=shuffled_units(first),
        predictions=pd.DataFrame(columns, first.rows.index),
        description=description,
        notes=tuple(notes),
    )
    if membership is None:
        return evaluation
    subgroups = subgroups_of(evaluation, membership)
    return replace(
        evaluation, by=membership.name, subgroups=subgroups, notes=(*notes, *membership.notes)
    )


def _with_possible_models(
    request: Request, samples: Iterable[Design], family: str
) -> tuple[Request, list[str]]:
    """Leave the averaged model out, with a note, if any of these samples is too small for it.

    Asked for alone, it stays, and raises when it is built.
    """
    if len(request.models) > 1:
        for rows in samples:
            if obstacle := obstacle_to_averaging(rows, family):
                note = f"Only the selected model is validated. {obstacle}"
                return replace(request, models=("selected",)), [note]
    return request, []


# Outer folds


class _Fold(NamedTuple):
    """The predictions that one fold's fit makes for its test rows."""

    etas: dict[str, Floats]  # linear predictors, by model
    risks: dict[str, dict[float, Floats]]  # by model and horizon
    null: Floats  # the null model's linear predictor
    terms: list[str]  # that it selected
    on_all_rows: dict[str, Predicted]  # by model: training and test rows together


def _on_all_rows(
    fitted: FittedSelection, design: Design, null: Floats, request: Request
) -> dict[str, Predicted]:
    """Predict every row, fitted or not. This serves only to compare a fit with other fits."""
    rows = without_columns(design)
    case = np.arange(rows.y.size)
    name = fitted.options.family
    found = {}
    for model in request.models:
        eta = fitted.linear_predictor_of(design, model)
        risks = risks_by(fitted, model, eta, rows, request.horizons)
        shape = fitted.estimates.shape
        found[model] = Predicted(rows, name, shape, eta, null, np.zeros_like(case), case, risks)
    return found


def _outer_fold(
    design: Design, options: Options, folds: Folds, null: Floats, request: Request, numbers: range
) -> _Fold:
    """Select on one fold's training rows, and predict its test rows."""
    part, test = (design.subset(rows[numbers.start]) for rows in (folds.train, folds.test))
    try:
        if design.imputations.can_be_drawn:  # the test rows were imputed without a response
            part = impute(part, options)
        part = estimable_in(part, np.ones(part.y.size, bool), options)
        fitted = select_model(plan_study(part, options), options)
    except DataError as error:
        raise DataError(f"A training fold cannot be fitted, so use more folds: {error}") from error
    etas = {model: fitted.linear_predictor_of(test, model) for model in request.models}
    risks = {
        model: risks_by(fitted, model, eta, test, request.horizons) for model, eta in etas.items()
    }
    terms = np.unique(fitted.design.term_of_column[fitted.estimates.columns])
    return _Fold(
        etas=etas,
        risks=risks,
        null=null_predictor(fitted, test),
        terms=[fitted.design.terms[term] for term in terms],
        on_all_rows=_on_all_rows(fitted, design, null, request),
    )


def _inner_options(fitted: FittedSelection) -> Options:
    """Return the options of each fold's fit, which has inner folds only if its rule uses them."""
    n_folds = len(fitted.study.folds)
    uses_folds = fitted.criterion.rests_on == "folds" or fitted.options.is_published
    cv = max(n_folds, 2) if uses_folds else min(n_folds + 1, 3)
    return replace(fitted.options, cv=cv, n_jobs=1, progress=False)


def _without_responses_in_gaps(design: Design, options: Options) -> Design:
    """Return the design with any gaps imputed again without the response, as in a new row."""
    if design.imputations.can_be_drawn:
        return impute(design, options, with_response=False)
    if design.imputations.are_several:
        raise OptionError(
            "Your imputations may have used every row's response, which would flatter the held-out "
            "rows. Pass newdata, or fit the incomplete frame with missing='impute' and validate "
            "that."
        )
    return design


def _fold_notes(design: Design, folds: Folds) -> list[str]:
    notes = []
    if folds.test.sum(axis=0).max() > 1:
        notes.append("Some rows were held out several times. The intervals count each row once.")
    units = independent_units(design)
    pairs = zip(folds.train, folds.test, strict=True)
    if units is not None and any(np.isin(units[test], units[train]).any() for train, test in pairs):
        notes.append(
            "These folds part the rows of a matched set, which then cannot be compared. A number "
            "of folds, or GroupKFold, keeps the sets whole."
        )
    return notes


def cross_validated(
    fitted: FittedSelection, options: Options, request: Request, by: Any = None
) -> Evaluation:
    """Repeat the whole selection in outer folds, and measure its held-out predictions.

    `options` gives the outer folds, their seed and how to run them. Each fold selects under the
    fit's own options.
    """
    seed = options.random_state
    name = fitted.options.family
    design = fitted.design
    membership = None if by is None else of_fitted_rows(design, by)
    check_folds_can_be_fitted(design, fitted.options)
    folds = make_folds(design, design.family(name), options.cv, seed, Stream.VALIDATION)
    training = map(design.subset, folds.train)
    request, left_out = _with_possible_models(request, training, name)
    fold, case = np.nonzero(folds.test)
    rows = without_columns(design).subset(case)
    check_follow_up(rows, request.horizons)

    design = _without_responses_in_gaps(design, options)
    own_null = null_predictor(fitted, design)
    own = _on_all_rows(fitted, design, own_null, request)
    task = partial(_outer_fold, design, _inner_options(fitted), folds, own_null, request)
    found = map_batches(task, len(folds), 1, options, "outer folds")

    null = np.concatenate([one.null for one in found])
    held_out = {}
    for model in request.models:
        eta = np.concatenate([one.etas[model] for one in found])
        risks = {
            time: np.concatenate([one.risks[model][time] for one in found])
            for time in request.horizons
        }
        held_out[model] = Predicted(
            rows, name, fitted.estimates.shape, eta, null, fold, case, risks
        )
    counts = Counter(term for one in found for term in one.terms)
    terms = design.terms[int(design.has_intercept) :]
    shares = pd.Series([counts[term] / len(folds) for term in terms], terms, float, "selected")
    description = f"The whole procedure, repeated in {counted(len(folds), 'outer fold')}"
    notes = left_out + _fold_notes(design, folds)
    fits = {model: [own[model], *(one.on_all_rows[model] for one in found)] for model in own}
    evaluation = _evaluation(fitted, held_out, description, notes, fits, membership)
    return replace(evaluation, selection=shares.sort_values(ascending=False, kind="stable"))


# New rows


def _is_known(eta: Floats) -> Bools:
    """Mark the rows whose linear predictors are all finite."""
    return np.asarray(np.isfinite(eta).reshape(len(eta), -1).all(axis=1))


def _new_predictors(
    fitted: FittedSelection, newdata: Any, offset: Any, used: np.ndarray, model: str, unseen: str
) -> tuple[Floats, ImputedDraws | None]:
    """Return the `used` rows' linear predictors, and the imputed draws of any with gaps."""
    imputes = fitted.options.missing == "impute"
    eta, _, draws = linear_predictor(fitted, newdata, model, offset, unseen, imputes)
    if _is_known(eta[used]).sum() < 2:
        need = (
            "no new level and no undefined term"
            if imputes
            else "no new level, and no missing value unless you fit with missing='impute'"
        )
        raise DataError(
            f"newdata has hardly a row that the {model} model can predict. Its columns must have "
            f"{need}. unseen='reference' counts a new level as the reference."
        )
    return eta[used], None if draws is None else draws.subset(used)


def _imputation_note(model: str, draws: ImputedDraws) -> Iterator[str]:
    if n_imputed := np.count_nonzero(draws.places >= 0):
        yield (
            f"For the {model} model, the gaps of {counted(int(n_imputed), 'new row')} were imputed "
            "from the fit's rows, without the response."
        )


def _not_carried(design: Design, rows: Design, table: DataTable) -> Iterator[str]:
    """Yield a caution for any groups or weights that the fit had and the new rows lack."""

    def remedy(argument: str, column: str | None) -> str:
        if column is None:
            return f"Fit with {argument}= naming a column, and give newdata that column too."
        return f"Give newdata the column {column!r}."

    # A sample's rows are its groups unless the caller gave others.
    had_groups = design.has_clusters or design.encoder.groups_column is not None
    if had_groups and design.encoder.groups_column not in table.names:
        yield (
            "The fit had groups, but the new rows have none and count as independent. If they are "
            f"not, the intervals are too narrow. {remedy('groups', design.encoder.groups_column)}"
        )
    if design.weights is not None and rows.weights is None:
        argument = "sampling_weights" if design.has_sampling_weights else "weights"
        yield (
            "The fit had weights, but the new rows have none and count alike. "
            f"{remedy(argument, design.encoder.weights_column)}"
        )
    if (counts := design.encoder.counts_column) and counts not in table:
        yield (
            "The fit had freq_weights, but each new row counts once. If they are a table of "
            f"counts, give newdata the column {counts!r}."
        )


def on_new_rows(
    fitted: FittedSelection,
    newdata: Any,
    offset: Any,
    request: Request,
    by: Any = None,
    unseen: str = "nan",
) -> Evaluation:
    """Score the fit on the rows of `newdata` that all its models can predict."""
    name = fitted.options.family
    encoder = fitted.design.encoder
    check_choice("unseen", unseen, UNSEEN)
    sizes = [encoder.counts_column, encoder.weights_column]
    given = DataTable(newdata, "newdata")
    _, positions = without_absent_rows(newdata, np.arange(given.n_rows), sizes)
    newdata, offset = without_absent_rows(newdata, offset, sizes)
    table = DataTable(newdata, "newdata")
    # Only a risk needs the fit's baseline hazard, and so one of the fit's strata.
    read = new_rows if request.horizons else new_rows_in_any_strata
    rows, used = read(fitted.design, FAMILIES[name], newdata, offset)
    n_unread = table.n_rows - np.unique(np.arange(table.n_rows)[used]).size
    request, notes = _with_possible_models(request, [fitted.study.selection_design], name)
    first, *others = request.models
    found = {first: _new_predictors(fitted, newdata, offset, used, first, unseen)}
    for model in others:
        try:
            found[model] = _new_predictors(fitted, newdata, offset, used, model, unseen)
        except DataError as error:  # a cohort often has only the selected model's columns
            lack = "needs more columns" if unseen == "nan" else "needs other columns or levels"
            notes.append(f"The {model} model {lack}, and is left out: {error}")
    etas = {model: eta for model, (eta, _) in found.items()}
    is_known = np.logical_and.reduce([_is_known(eta) for eta in etas.values()])
    if lost := int(_is_known(etas[first]).sum() - is_known.sum()):
        notes.append(
            f"Both models are judged on the same rows. models={first!r} would use "
            f"{counted(lost, 'more row')}."
        )
    rows = rows.subset(is_known)
    check_follow_up(rows, request.horizons)

    null = null_predictor(fitted, rows)
    case = np.arange(rows.y.size)
    held_out = {}
    for model, (of_all, draws) in found.items():
        eta = of_all[is_known]
        if draws is not None:
            draws = draws.subset(is_known)
            notes.extend(_imputation_note(model, draws))
        risks = risks_by(fitted, model, eta, rows, request.horizons, draws)
        held_out[model] = Predicted(
            rows, name, fitted.estimates.shape, eta, null, np.zeros_like(case), case, risks
        )
    description = f"This fit, on {counted(case.size, 'new row')}"
    if lost := int(np.count_nonzero(~is_known)) + n_unread:
        description += f"; {lost:,} more had a missing value"
        description += " or a new level" if unseen == "nan" else ""
    if unseen == "reference":
        notes.append("A level that the fit did not see counts as the reference.")
    cases = positions[used][is_known]
    membership = None if by is None else of_new_rows(fitted.design, by, given, cases)
    evaluation = _evaluation(fitted, held_out, description, notes, {}, membership)
    return replace(evaluation, cautions=tuple(_not_carried(fitted.design, rows, table)))
