"""Predictions as labelled pandas objects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, Ints, brief, check_choice
from wmfstats._design.matrix.encoder import Encoded
from wmfstats._families.cox import RiskSets
from wmfstats._paths.runs import RunData
from wmfstats._refit.tied import column_ties
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

MODELS = ("selected", "averaged")


def linear_predictor(
    fitted: FittedSelection, newdata: Any, model: str, offset: Any, unseen: str = "raise"
) -> tuple[Floats, pd.Index]:
    """Return it for `newdata`, or for the rows used, with the rows' labels."""
    design = fitted.design
    if newdata is None:
        if offset is not None:
            raise OptionError("offset= applies to new rows. Pass newdata too.")
        return fitted.linear_predictor_of(design, model), design.index
    rows = design.encoder.encode(
        newdata, fitted.column_names(fitted.columns_of(model)), offset, unseen
    )
    return fitted.linear_predictor(rows.x, rows.offset, model), rows.index


def labelled(fitted: FittedSelection, values: Floats, index: pd.Index) -> pd.Series | pd.DataFrame:
    """A Series or, with a column for each class or for each after the first, a DataFrame."""
    if values.ndim == 1:
        return pd.Series(values, index, copy=True)
    return pd.DataFrame(
        values, index, list(fitted.design.classes or ())[-values.shape[1] :], copy=True
    )


def _classes(fitted: FittedSelection, eta: Floats, index: pd.Index) -> pd.Series:
    logits = np.column_stack([np.zeros(len(eta)), eta])
    labels = pd.Series(fitted.design.classes).take(logits.argmax(axis=1)).set_axis(index)
    return labels.mask(np.isnan(logits).any(axis=1))


def _survival(
    fitted: FittedSelection, eta: Floats, strata: Ints | None, times: Any, model: str
) -> tuple[Floats, Floats]:
    """Return rows × times, and the times. Beyond a stratum's follow-up, nothing is known."""
    design = fitted.estimation_design
    family = fitted.family
    assert isinstance(family, RiskSets) and design.times is not None
    try:
        times = np.unique(family.event_times) if times is None else np.array(times, float, ndmin=1)
    except (TypeError, ValueError):
        raise OptionError(f"times={brief(times)} is not valid. Give one or more numbers.") from None
    own = fitted.linear_predictor_of(design, model)
    hazards = family.cumulative_hazard(design.y, own, design.prior_weights, times)
    own_strata = np.zeros(own.size, np.int64) if design.strata is None else design.strata
    strata = np.zeros(eta.size, np.int64) if strata is None else strata
    ends = np.full(max(own_strata.max(), strata.max(initial=0)) + 2, -np.inf)  # the last is for −1
    np.maximum.at(ends, own_strata, design.times[:, 1])
    hazards = np.pad(hazards, ((0, ends.size - len(hazards)), (0, 0)))
    hazards[~(times <= ends[:, None])] = np.nan
    return np.exp(-hazards[strata] * family.mean(eta)[:, None]), times


def predict(
    fitted: FittedSelection,
    newdata: Any,
    kind: str,
    offset: Any,
    model: str,
    unseen: str,
    times: Any,
) -> pd.Series | pd.DataFrame:
    check_choice("kind", kind, fitted.family.kinds)
    check_choice("model", model, MODELS)
    check_choice("unseen", unseen, ("raise", "nan"))
    if times is not None and kind != "survival":
        raise OptionError("times= is for a Cox model's kind='survival'. Add that, or leave it out.")
    eta, index = linear_predictor(fitted, newdata, model, offset, unseen)
    if kind == "class":
        return _classes(fitted, eta, index)
    if kind == "survival":
        design = fitted.design
        strata = design.strata if newdata is None else design.encoder.stratum_codes(newdata, unseen)
        survival, times = _survival(fitted, eta, strata, times, model)
        return pd.DataFrame(survival, index, pd.Index(times, name="time"))
    return labelled(fitted, eta if kind == "linear" else fitted.family.mean(eta), index)


def prediction_result(
    fitted: FittedSelection, refit: Any, newdata: Any, offset: Any, unseen: str
) -> Any:
    """Have statsmodels add intervals to the selected model's predictions."""
    check_choice("unseen", unseen, ("raise", "nan"))
    design = fitted.design
    columns = fitted.estimates.columns
    if newdata is None:
        rows = Encoded(design.take_mean(columns), design.offset, design.index)
    else:
        rows = design.encoder.encode(newdata, fitted.column_names(columns), offset, unseen)
    x = rows.x if columns.size else np.zeros((len(rows.x), 1))
    if isinstance(fitted.data, RunData) and columns.size:
        x = x @ column_ties(fitted.data, fitted.choice.candidates)
    shift = np.zeros(len(x)) if rows.offset is None else rows.offset
    if fitted.family.is_least_squares:
        result = refit.get_prediction(x, transform=False, row_labels=rows.index)
        result.predicted = result.predicted + shift
    else:
        result = refit.get_prediction(x, offset=shift, transform=False, row_labels=rows.index)
    if fitted.family.is_least_squares:  # with groups, statsmodels would count the rows
        result.df = float(np.min(fitted.inference_df))
        result.dist_args = (result.df,)
    return result
