"""Predictions as labelled pandas objects."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from wmfstats._common import Floats, Ints, check_choice
from wmfstats._design import Encoded
from wmfstats._refit.fitted_model import Labelled, Prediction
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

MODELS = ("selected", "averaged")


def _encoded(
    fitted: FittedSelection, newdata: Any, model: str, offset: Any, unseen: str
) -> Encoded:
    """Return the model's columns for `newdata`, or for the rows used."""
    check_choice("unseen", unseen, ("raise", "nan"))
    design = fitted.design
    columns = fitted.columns_of(model)
    if newdata is not None:
        return design.encoder.encode(newdata, fitted.column_names(columns), offset, unseen)
    if offset is not None:
        raise OptionError("offset= applies to new rows. Pass newdata too.")
    return Encoded(design.take_mean(columns), design.offset, design.index)


def linear_predictor(
    fitted: FittedSelection, newdata: Any, model: str, offset: Any, unseen: str = "raise"
) -> tuple[Floats, pd.Index]:
    """Return it for `newdata`, or for the rows used, with the rows' labels."""
    rows = _encoded(fitted, newdata, model, offset, unseen)
    return fitted.linear_predictor(rows.x, rows.offset, model), rows.index


def _strata(fitted: FittedSelection, newdata: Any, unseen: str) -> Ints | None:
    design = fitted.design
    return design.strata if newdata is None else design.encoder.stratum_codes(newdata, unseen)


def _prediction(
    fitted: FittedSelection, newdata: Any, rows: Encoded, model: str, unseen: str, times: Any
) -> Prediction:
    eta = fitted.linear_predictor(rows.x, rows.offset, model)
    strata = partial(_strata, fitted, newdata, unseen)
    own_eta = partial(fitted.linear_predictor_of, fitted.study.estimation_design, model)
    return Prediction(eta, rows.index, strata, own_eta, times)


def predict(
    fitted: FittedSelection,
    newdata: Any,
    kind: str,
    offset: Any,
    model: str,
    unseen: str,
    times: Any,
    missing: str = "nan",
) -> Labelled:
    check_choice("kind", kind, fitted.family.kinds)
    check_choice("model", model, MODELS)
    check_choice("missing", missing, ("nan",))
    rows = _encoded(fitted, newdata, model, offset, unseen)
    return fitted.model.predict(kind, _prediction(fitted, newdata, rows, model, unseen, times))


def prediction_intervals(
    fitted: FittedSelection, newdata: Any, offset: Any, unseen: str, times: Any = None
) -> Any:
    rows = _encoded(fitted, newdata, "selected", offset, unseen)
    prediction = _prediction(fitted, newdata, rows, "selected", unseen, times)
    result = fitted.model.with_intervals(rows, prediction)
    if newdata is None and fitted.design.weights is not None and fitted.family.is_separable:
        result.var_resid = result.var_resid / fitted.design.weights  # a row's variance is σ² / w
    return result
