"""Measures of how well predictions match responses. scikit-learn is imported when one is taken."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._families.base import Binary
from wmfstats._refit.glm import Glm
from wmfstats._result.records import FittedSelection
from wmfstats._tolerances import SETTLED, TINY


@dataclass(frozen=True, eq=False)
class Predicted:
    """Responses, and linear predictors for them from one model in each fold."""

    rows: Design  # with no columns
    family_name: str
    shape: float | None
    eta: Floats
    null: Floats  # from the same rows as `eta`, with the intercept and the offset alone
    fold: Ints

    def subset(self, rows: Bools) -> Predicted:
        parts: dict[str, Any] = {
            "eta": self.eta[rows],
            "null": self.null[rows],
            "fold": self.fold[rows],
        }
        return replace(self, rows=self.rows.subset(rows), **parts)

    @cached_property
    def family(self) -> Family:
        """Risks from different fits cannot be compared, so each fold has its own risk sets."""
        strata = 0 if self.rows.strata is None else self.rows.strata
        rows = replace(self.rows, strata=self.fold + (self.fold.max() + 1) * strata)
        return rows.family(self.family_name).with_shape(self.shape)

    @cached_property
    def _pooled_family(self) -> Family:
        """With whole risk sets. A fold's are smaller, and would flatter the share explained."""
        return self.rows.family(self.family_name).with_shape(self.shape)

    def deviance(self, eta: Floats) -> float:
        return float(self._pooled_family.deviance(self.rows.y, eta, self.rows.prior_weights))

    def against_the_rest(self) -> list[Binary]:
        return self.family.against_the_rest(self.rows.y, self.eta, self.rows.prior_weights)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a validation found."""

    metrics: pd.DataFrame
    held_out: dict[str, Predicted]  # by model
    predictions: pd.DataFrame
    selection: pd.Series | None  # the share of the folds that selected each term
    description: str


def without_columns(design: Design) -> Design:
    """Return the responses alone, so that subsets of them are cheap."""
    return replace(design, x=np.zeros((design.y.size, 0)), other_imputations=(), incomplete=None)


def null_predictor(fitted: FittedSelection, rows: Design) -> Floats:
    """Predict `rows` from the fit's own rows, with the intercept and the offset alone."""
    null = fitted.layout.null_model(fitted.study.estimation_design, fitted.family)
    return null.linear_predictor(np.ones((rows.y.size, null.estimates.columns.size)), rows.offset)


def apparent(fitted: FittedSelection, model: str = "selected") -> Predicted:
    """Return a model's predictions of the rows that it was fitted on."""
    study = fitted.study
    design = study.estimation_design if model == "selected" else study.selection_design
    return Predicted(
        rows=without_columns(design),
        family_name=fitted.options.family,
        shape=fitted.estimates.shape,
        eta=fitted.linear_predictor_of(design, model),
        null=null_predictor(fitted, design),
        fold=np.zeros(design.y.size, np.int64),
    )


def _auc_within_folds(binary: Binary, fold: Ints) -> float:
    """Pooled over the folds, their different intercepts would rank noise below ½."""
    from sklearn.metrics import roc_auc_score

    rows, happened, probability, weights = binary
    total = 0.0
    n_pairs = 0.0
    for number in np.unique(fold):
        own = fold[rows] == number
        pairs = weights[own & happened].sum() * weights[own & ~happened].sum()
        if pairs:
            area = roc_auc_score(happened[own], probability[own], sample_weight=weights[own])
            total += pairs * area
            n_pairs += pairs
    return total / n_pairs if n_pairs else math.nan


def _auc(predicted: Predicted) -> float:
    """With several classes, it is the mean of each class's AUC against the rest."""
    areas = [_auc_within_folds(binary, predicted.fold) for binary in predicted.against_the_rest()]
    known = [area for area in areas if not math.isnan(area)]
    return float(np.mean(known)) if known else math.nan


def _brier(predicted: Predicted) -> float:
    """With several classes, it is summed over them."""
    return sum(
        float(np.average((binary.happened - binary.probability) ** 2, weights=binary.weights))
        for binary in predicted.against_the_rest()
    )


def _accuracy(predicted: Predicted) -> float:
    rows = predicted.rows
    likeliest = predicted.family.mean(predicted.eta).argmax(axis=1)
    return float(np.average(likeliest == rows.y, weights=rows.prior_weights))


def _rmse(predicted: Predicted) -> float:
    from sklearn.metrics import root_mean_squared_error

    rows = predicted.rows
    mean = predicted.family.mean(predicted.eta)
    return float(root_mean_squared_error(rows.y, mean, sample_weight=rows.prior_weights))


def _explained(predicted: Predicted) -> float:
    """Return the share of the null model's deviance that the predictions remove."""
    return 1.0 - predicted.deviance(predicted.eta) / max(predicted.deviance(predicted.null), TINY)


def _regression(predicted: Predicted, columns: list[Floats], offset: Floats) -> float:
    """Return the last coefficient of a regression of the responses, or NaN if there is none."""
    rows = predicted.rows
    z = np.column_stack(columns)
    with np.errstate(all="ignore"):
        glm = Glm(predicted.family, z, rows.y, rows.prior_weights, offset)
        beta, exists = glm.estimate(np.zeros(z.shape[1]))
    return float(beta[-1]) if exists else math.nan


def _calibration_slope(predicted: Predicted) -> float:
    """Regress on the linear predictor less the null's; NaN if the model is empty."""
    spread = predicted.eta - predicted.null
    if np.ptp(spread) < SETTLED:
        return math.nan
    intercept = predicted.family.intercept_columns(spread.size)
    return _regression(predicted, [*intercept, spread], predicted.null)


def _calibration_intercept(predicted: Predicted) -> float:
    return _regression(predicted, [np.ones(predicted.eta.size)], predicted.eta)


def _concordance(predicted: Predicted) -> float:
    return predicted.family.concordance(
        predicted.rows.y, predicted.eta, predicted.rows.prior_weights
    )


MEASURES: dict[str, Callable[[Predicted], float]] = {
    "R²": _explained,
    "RMSE": _rmse,
    "AUC": _auc,
    "Brier score": _brier,
    "accuracy": _accuracy,
    "calibration slope": _calibration_slope,
    "calibration intercept": _calibration_intercept,
    "deviance explained": _explained,
    "C-index": _concordance,
}


def with_standard_error(name: str, predicted: Predicted, blocks: Ints) -> tuple[float, float]:
    """Return a measure, and its standard error by leaving out each block of rows in turn."""
    measure = MEASURES[name]
    count = np.unique(blocks).size
    if count < 2:
        return measure(predicted), math.nan
    without = np.array([measure(predicted.subset(blocks != block)) for block in np.unique(blocks)])
    return measure(predicted), float(math.sqrt(count - 1) * without.std())
