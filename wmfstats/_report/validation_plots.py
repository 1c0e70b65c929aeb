"""Calibration and ROC curves of held-out predictions."""

from __future__ import annotations

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from wmfstats._common import Floats, check_choice
from wmfstats._prediction.measures import Predicted
from wmfstats._prediction.validation import Evaluation
from wmfstats._report.panels import BLUE, GREY, VERMILION

N_GROUPS = 10
LEAST_GROUP = 15


def _observed_and_predicted(predicted: Predicted) -> tuple[Floats, Floats, Floats]:
    """Return them with their weights. For a Cox model they are events and expected events."""
    rows = predicted.rows
    family = predicted.family
    weights = rows.prior_weights
    if family.has_times:
        return (
            rows.y,
            family.score_and_information(rows.y, predicted.eta, weights)[1] / weights,
            weights,
        )
    mean = family.mean(predicted.eta)
    if mean.ndim == 1:
        return rows.y, mean, weights
    return 1.0 * family.outcomes(rows.y).T.ravel(), mean.ravel(), weights.repeat(mean.shape[1])


def _calibration(predicted: Predicted, ax: Axes, **style: Any) -> None:
    observed, expected, weights = _observed_and_predicted(predicted)
    order = np.argsort(predicted.eta if predicted.family.has_times else expected, kind="stable")
    groups = np.array_split(order, np.clip(order.size // LEAST_GROUP, 1, N_GROUPS))
    x, y = ([np.average(v[g], weights=weights[g]) for g in groups] for v in (expected, observed))
    errors = [1.96 * np.std(observed[g] - expected[g]) / math.sqrt(g.size) for g in groups]
    ax.errorbar(x, y, errors, marker="o", markersize=4, elinewidth=0.8, **style)


def _roc(predicted: Predicted, ax: Axes, **style: Any) -> None:
    from sklearn.metrics import roc_curve

    classes, probabilities, weights, _ = predicted.by_trial()
    ax.plot(*roc_curve(classes, probabilities[:, 1], sample_weight=weights)[:2], **style)


def draw_validation(evaluation: Evaluation, kind: str, ax: Axes | None) -> Axes:
    first = evaluation.held_out["selected"]
    has_two_classes = first.family.takes_labels and first.family.n_predictors == 1
    check_choice("kind", kind, ["calibration"] + ["roc"] * has_two_classes)
    ax = plt.subplots(figsize=(5, 4.6), layout="constrained")[1] if ax is None else ax
    measure = "AUC" if kind == "roc" else first.family.measures[0]
    for model, colour in zip(evaluation.held_out, (BLUE, VERMILION), strict=True):
        predicted = evaluation.held_out[model]
        label = f"{model} ({measure} {evaluation.metrics['validated'][model, measure]:.2f})"
        (_roc if kind == "roc" else _calibration)(predicted, ax, color=colour, label=label)
    ax.axline((ax.get_xlim()[0],) * 2, slope=1, color=GREY, linewidth=1, zorder=0)
    if kind == "roc":
        ax.set(xlabel="1 − specificity", ylabel="sensitivity")
    elif first.family.has_times:
        ax.set(xlabel="expected events for each row, by group of risk", ylabel="observed")
    else:
        ax.set(xlabel="predicted, held out", ylabel="observed, with 95% interval")
    ax.legend(frameon=False, loc="lower right")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
