"""Calibration and ROC curves of held-out predictions."""

from __future__ import annotations

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from wmfstats._common import check_choice
from wmfstats._prediction.measures import Evaluation, Predicted
from wmfstats._report.panels import BLUE, GREY, VERMILION

N_GROUPS = 10
LEAST_GROUP = 15


def _calibration(predicted: Predicted, ax: Axes, **style: Any) -> None:
    rows = predicted.rows
    points = predicted.family.calibration_points(rows.y, predicted.eta, rows.prior_weights)
    observed, expected, weights, risk = points
    order = np.argsort(risk, kind="stable")
    groups = np.array_split(order, np.clip(order.size // LEAST_GROUP, 1, N_GROUPS))
    x, y = ([np.average(v[g], weights=weights[g]) for g in groups] for v in (expected, observed))
    errors = [1.96 * np.std(observed[g] - expected[g]) / math.sqrt(g.size) for g in groups]
    ax.errorbar(x, y, errors, marker="o", markersize=4, elinewidth=0.8, **style)


def _roc(predicted: Predicted, ax: Axes, **style: Any) -> None:
    from sklearn.metrics import roc_curve

    (binary,) = predicted.against_the_rest()
    curve = roc_curve(binary.happened, binary.probability, sample_weight=binary.weights)
    ax.plot(*curve[:2], **style)


def draw_validation(evaluation: Evaluation, kind: str, ax: Axes | None) -> Axes:
    first = evaluation.held_out["selected"]
    check_choice("kind", kind, first.family.validation_plots)
    ax = plt.subplots(figsize=(5, 4.6), layout="constrained")[1] if ax is None else ax
    measure = "AUC" if kind == "roc" else first.family.measures[0]
    for model, colour in zip(evaluation.held_out, (BLUE, VERMILION), strict=True):
        predicted = evaluation.held_out[model]
        label = f"{model} ({measure} {evaluation.metrics['validated'][model, measure]:.2f})"
        (_roc if kind == "roc" else _calibration)(predicted, ax, color=colour, label=label)
    ax.axline((ax.get_xlim()[0],) * 2, slope=1, color=GREY, linewidth=1, zorder=0)
    if kind == "roc":
        ax.set(xlabel="1 − specificity", ylabel="sensitivity")
    else:
        xlabel, ylabel = first.family.calibration_labels
        ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend(frameon=False, loc="lower right")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
