"""Predictions as labelled pandas objects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints, check_choice, check_memory, counted
from wmfstats._design import Design, Encoded
from wmfstats._design.data.table import DataTable
from wmfstats._design.matrix.new_levels import with_new_levels
from wmfstats._imputation.new_rows import Donors, rows_to_impute
from wmfstats._prediction.decisions import is_flagged, read_threshold, require_two_classes
from wmfstats._refit.fitted_model import ImputedDraws, Labelled, Prediction
from wmfstats._result.records import FittedSelection
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import OptionError

MODELS = ("selected", "averaged")
UNSEEN = ("raise", "nan", "reference")


class Predictors(NamedTuple):
    """Some rows' linear predictors."""

    eta: Floats
    rows: Encoded  # as they were given
    draws: ImputedDraws | None = None  # behind `eta`, if any row was imputed


def _design_for(fitted: FittedSelection, model: str, unseen: str) -> Design:
    """Return the fit's design, with an encoder that takes new levels if it is to."""
    check_choice("unseen", unseen, UNSEEN)
    design = fitted.design
    if unseen != "reference":
        return design
    columns = fitted.column_names(fitted.columns_of(model))
    return replace(design, encoder=with_new_levels(design.encoder, columns))


def _encoded(
    fitted: FittedSelection, design: Design, newdata: Any, model: str, offset: Any, unseen: str
) -> Encoded:
    """Return the model's columns for `newdata`, or for the rows used."""
    columns = fitted.columns_of(model)
    if newdata is not None:
        return design.encoder.encode(newdata, fitted.column_names(columns), offset, unseen)
    if offset is not None:
        raise OptionError("offset= applies to new rows. Pass newdata too.")
    return Encoded(design.take_mean(columns), design.offset, design.index)


def _with_gaps_imputed(
    fitted: FittedSelection, design: Design, table: DataTable, model: str, given: Predictors
) -> Predictors:
    """Impute the rows that lack nothing but values which the fit would have imputed."""
    columns = fitted.columns_of(model)
    is_imputed = rows_to_impute(design, table, columns)
    offset = given.rows.offset
    if offset is not None:
        is_imputed &= np.isfinite(offset)
        offset = offset[is_imputed]
    if not is_imputed.any():
        return given

    donors = Donors(design, fitted.options.random_state)
    eta = given.eta.copy()
    n_draws = donors.n_draws(columns)
    shape = (n_draws, *eta[is_imputed].shape)
    what = f"Imputing {counted(shape[1], 'row')}"
    check_memory(32.0 * np.prod(shape), what, "Predict fewer rows at a time")
    etas = np.empty(shape)
    incomplete = table.with_frame(table.frame[is_imputed])
    for rows, x in donors.draws(incomplete, offset, columns):
        offsets = None if offset is None else np.tile(offset[rows], n_draws)
        found = fitted.linear_predictor(np.concatenate(x), offsets, model)
        etas[:, rows] = np.split(found, n_draws)
    eta[is_imputed] = fitted.family.marginal(etas)
    places = np.where(is_imputed, np.cumsum(is_imputed) - 1, -1)
    return Predictors(eta, given.rows, ImputedDraws(etas, places))


def linear_predictor(
    fitted: FittedSelection,
    newdata: Any,
    model: str,
    offset: Any,
    unseen: str = "raise",
    imputes: bool = False,
) -> Predictors:
    """Return it for `newdata`, or for the rows used, whose gaps the fit has filled."""
    design = _design_for(fitted, model, unseen)
    rows = _encoded(fitted, design, newdata, model, offset, unseen)
    given = Predictors(fitted.linear_predictor(rows.x, rows.offset, model), rows)
    if newdata is None or not imputes:
        return given
    with single_threaded_blas:
        return _with_gaps_imputed(fitted, design, DataTable(newdata, "newdata"), model, given)


def _strata(fitted: FittedSelection, newdata: Any, unseen: str) -> Ints | None:
    design = fitted.design
    return design.strata if newdata is None else design.encoder.stratum_codes(newdata, unseen)


def _prediction(
    fitted: FittedSelection, newdata: Any, found: Predictors, model: str, unseen: str, times: Any
) -> Prediction:
    strata = partial(_strata, fitted, newdata, unseen)
    own_eta = partial(fitted.linear_predictor_of, fitted.study.estimation_design, model)
    return Prediction(found.eta, found.rows.index, strata, own_eta, times, found.draws)


def predict(
    fitted: FittedSelection,
    newdata: Any,
    kind: str,
    offset: Any,
    model: str,
    unseen: str,
    times: Any,
    missing: str,
    threshold: Any = None,
) -> Labelled:
    check_choice("kind", kind, fitted.family.kinds)
    check_choice("model", model, MODELS)
    check_choice("missing", missing, ("nan", "impute"))
    if threshold is not None:
        require_two_classes(fitted.family, "threshold=", "Leave it out.")
        if kind != "class":
            raise OptionError("threshold= is for kind='class'. Add that, or leave it out.")
        threshold = read_threshold("threshold", threshold)
    imputes = missing == "impute"
    if imputes and fitted.options.missing != "impute":
        raise OptionError(
            "missing='impute' is for a model that was fitted with it. Fit again with "
            "wmf_fit(..., missing='impute'), which also works on complete data."
        )
    found = linear_predictor(fitted, newdata, model, offset, unseen, imputes)
    if threshold is not None:  # the class goes by the sign, and NaN stays
        signs = np.where(is_flagged(fitted.family, found.eta, threshold), 1.0, -1.0)
        found = found._replace(eta=np.where(np.isnan(found.eta), np.nan, signs))
    return fitted.model.predict(kind, _prediction(fitted, newdata, found, model, unseen, times))


def class_cautions(fitted: FittedSelection, kind: str, model: str, threshold: Any) -> list[str]:
    """Say if the most probable class is never the event, as is usual where events are rare."""
    if kind != "class" or threshold is not None or "decision" not in fitted.family.validation_plots:
        return []
    highest = fitted.family.mean(fitted.linear_predictor_of(fitted.design, model)).max()
    if highest >= 0.5:
        return []
    return [
        f"No fitted row has a risk of one half (the highest is {highest:.3g}), so none is classed "
        "as an event. Pass threshold=, the risk at which you would act; validate().decisions() "
        "compares thresholds."
    ]


def prediction_intervals(
    fitted: FittedSelection, newdata: Any, offset: Any, unseen: str, times: Any
) -> Any:
    found = linear_predictor(fitted, newdata, "selected", offset, unseen)
    prediction = _prediction(fitted, newdata, found, "selected", unseen, times)
    result = fitted.model.with_intervals(found.rows, prediction)
    precisions = None if fitted.design.has_sampling_weights else fitted.design.weights
    if newdata is None and precisions is not None and fitted.family.is_separable:
        result.var_resid = result.var_resid / precisions  # a row's variance is σ² / w
    return result
