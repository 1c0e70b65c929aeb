"""Measures of how well predictions match responses. scikit-learn is imported when one is taken."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._families.cox import RiskSets
from wmfstats._refit.newton import Glm, maximise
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

    def by_trial(self) -> tuple[Ints, Floats, Floats, Ints]:
        """Return classes, their probabilities, weights and folds, with counts as two rows each."""
        y = self.rows.y
        mean = self.family.mean(self.eta)
        weights = self.rows.prior_weights
        if mean.ndim == 2:
            return y.astype(np.int64), mean, weights, self.fold
        weights = np.concatenate([weights * (1.0 - y), weights * y])
        rows = np.tile(np.arange(y.size), 2)[weights > 0]
        classes = np.repeat([0, 1], y.size)
        probabilities = np.column_stack([1.0 - mean, mean])[rows]
        return classes[weights > 0], probabilities, weights[weights > 0], self.fold[rows]


def _auc(predicted: Predicted) -> float:
    """Compare rows within folds only: pooled, the folds' intercepts would rank noise below ½.

    With several classes, it is the mean of each class's AUC against the rest.
    """
    from sklearn.metrics import roc_auc_score

    classes, probabilities, weights, fold = predicted.by_trial()
    areas = []
    for k in range(int(probabilities.shape[1] == 2), probabilities.shape[1]):
        found = []
        is_k = classes == k
        for own in (fold == number for number in np.unique(fold)):
            if pairs := weights[own & is_k].sum() * weights[own & ~is_k].sum():
                scores = probabilities[own, k]
                found.append((roc_auc_score(is_k[own], scores, sample_weight=weights[own]), pairs))
        if found:
            areas.append(np.average(np.array(found)[:, 0], weights=np.array(found)[:, 1]))
    return float(np.mean(areas)) if areas else math.nan


def _brier(predicted: Predicted) -> float:
    from sklearn.metrics import brier_score_loss

    classes, probabilities, weights, _ = predicted.by_trial()
    return sum(
        float(
            brier_score_loss(
                classes == k, probabilities[:, k], sample_weight=weights, pos_label=True
            )
        )
        for k in range(int(probabilities.shape[1] == 2), probabilities.shape[1])
    )


def _accuracy(predicted: Predicted) -> float:
    from sklearn.metrics import accuracy_score

    classes, probabilities, weights, _ = predicted.by_trial()
    return float(accuracy_score(classes, probabilities.argmax(axis=1), sample_weight=weights))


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
        beta, exists = maximise(glm, np.zeros(z.shape[1]), firth=False)
    return float(beta[-1]) if exists else math.nan


def _calibration_slope(predicted: Predicted) -> float:
    """Regress on the linear predictor less the null's; NaN if the model is empty."""
    spread = predicted.eta - predicted.null
    if np.ptp(spread) < SETTLED:
        return math.nan
    intercept = [] if predicted.family.has_times else [np.ones(spread.size)]
    return _regression(predicted, [*intercept, spread], predicted.null)


def _calibration_intercept(predicted: Predicted) -> float:
    return _regression(predicted, [np.ones(predicted.eta.size)], predicted.eta)


def _concordance(predicted: Predicted) -> float:
    assert isinstance(predicted.family, RiskSets)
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
