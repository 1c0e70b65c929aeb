"""Calibration, ROC and decision curves of held-out predictions."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from wmfstats._common import check_choice
from wmfstats._layouts import FollowUp
from wmfstats._prediction.calibration import (
    CalibrationPoint,
    hazard_points,
    mean_points,
    risk_points,
)
from wmfstats._prediction.decisions import check_has_decisions
from wmfstats._prediction.horizon import at, known_outcomes
from wmfstats._prediction.measures import against_the_rest
from wmfstats._prediction.predicted import Evaluation, Predicted
from wmfstats._report.plots.decisions import draw_decisions
from wmfstats._report.plots.risks import draw_distributions, smoothed_risks
from wmfstats._report.plots.style import (
    BLUE,
    GREY,
    VERMILION,
    label_ratios,
    named_legend,
    wrapped_apart,
)

COLOURS = {"selected": BLUE, "averaged": VERMILION}
LEGEND_WIDTH = 36  # characters
LEGEND_PLACES = {"calibration": "upper left", "roc": "lower right", "decision": "upper right"}
MARKERS = "os^Dv"  # by horizon
LINES = ("-", "--", ":", "-.")


def _draw_points(points: list[CalibrationPoint], ax: Axes, **style: Any) -> Any:
    figures = [(x, seen.value, seen.lower, seen.upper) for x, seen in points]
    x, y, lower, upper = np.reshape(figures, (-1, 4)).T
    return ax.errorbar(x, y, np.abs([y - lower, upper - y]), markersize=4, elinewidth=0.8, **style)


def _roc(predicted: Predicted, time: float | None, ax: Axes, **style: Any) -> Any:
    from sklearn.metrics import roc_curve

    weights = predicted.rows.prior_weights
    if time is None:
        ((rows, happened, risk, shares),) = against_the_rest(predicted)
        weights = weights[rows] * shares
    else:
        happened, reweighted = known_outcomes(predicted.rows, time)
        risk = predicted.risks[time]
        weights = reweighted(weights)
    return ax.plot(*roc_curve(happened, risk, sample_weight=weights)[:2], **style)[0]


def _has_two_classes(predicted: Predicted) -> bool:
    return "roc" in predicted.family.validation_plots


def _calibration(
    evaluation: Evaluation, model: str, time: float | None, ax: Axes, **style: Any
) -> Any:
    predicted = evaluation.held_out[model]
    if time is not None:
        points = risk_points(predicted, evaluation.units, time)
        when = at("", time) if len(predicted.risks) == 1 else ""
        caveat = "\n(competing events count as censored)"
        caveat *= FollowUp(predicted.rows).censors_other_events
        labels = (f"predicted risk{when}, held out{caveat}", "Kaplan–Meier risk, with 95% interval")
    elif predicted.family.predicts_relative_risks:
        points = hazard_points(predicted, evaluation.units)
        labels = ("predicted hazard ratio, held out", "observed, with 95% interval")
        ax.set(xscale="log", yscale="log")
    elif _has_two_classes(predicted):
        points = mean_points(predicted, evaluation.units)
        labels = (
            "predicted risk, held out",
            "observed risk: smoothed, and in\ngroups with 95% intervals",
        )
        ax.plot(*smoothed_risks(predicted), color=style["color"])
        style |= {"linestyle": "none", "alpha": 0.7}
    else:
        points = mean_points(predicted, evaluation.units)
        labels = predicted.family.calibration_labels
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return _draw_points(points, ax, **style)


def _draw_diagonal(ax: Axes, possible: tuple[float, float]) -> None:
    """Mark where the two axes agree, without widening either."""
    limits = np.clip(ax.get_xlim(), *possible)
    ax.plot(limits, limits, color=GREY, linewidth=1, zorder=0, scalex=False, scaley=False)
    if ax.get_xscale() == "log":
        label_ratios(ax.xaxis)
        label_ratios(ax.yaxis)


def _draw_curves(evaluation: Evaluation, kind: str, called: dict[str, str], ax: Axes) -> list[Any]:
    """Draw calibration or ROC curves, and return the marks for the legend."""
    first = next(iter(evaluation.held_out.values()))
    horizons: list[float | None] = [*first.risks] or [None]
    marks = []
    for model, predicted in evaluation.held_out.items():
        for time, marker, line in zip(horizons, cycle(MARKERS), cycle(LINES)):
            measure = "AUC" if kind == "roc" else first.family.measures[0]
            measure = measure if time is None else at("AUC", time)
            figure = evaluation.metrics["validated"][model, measure]
            label = called[model]
            label += "" if np.isnan(figure) else f" ({measure}: {figure:.2f})"
            style = {"color": COLOURS[model], "linestyle": line, "label": label}
            if kind == "roc":
                marks.append(_roc(predicted, time, ax, **style))
                ax.set(xlabel="1 − specificity", ylabel="sensitivity")
            else:
                marks.append(_calibration(evaluation, model, time, ax, marker=marker, **style))
    has_distributions = kind == "calibration" and _has_two_classes(first)
    if has_distributions:
        draw_distributions({COLOURS[model]: evaluation.held_out[model] for model in called}, ax)
    _draw_diagonal(ax, (0.0, 1.0) if has_distributions else (-np.inf, np.inf))
    return marks


def draw_validation(
    evaluation: Evaluation, kind: str, ax: Axes | None, labels: dict[str, str]
) -> Axes:
    first = next(iter(evaluation.held_out.values()))
    if isinstance(kind, str) and kind == "decision":
        check_has_decisions(evaluation, "plot('decision')")
    check_choice(
        "kind", kind, ("calibration", "roc") if first.risks else first.family.validation_plots
    )
    ax = plt.subplots(figsize=(5, 4.6), layout="constrained")[1] if ax is None else ax
    models = list(evaluation.held_out)
    names = wrapped_apart([labels.get(model, model) for model in models], 2, LEGEND_WIDTH)
    called = dict(zip(models, names, strict=True))
    if kind == "decision":
        styles = {model: {"color": COLOURS[model], "label": called[model]} for model in models}
        marks = draw_decisions(evaluation, styles, ax)
    else:
        marks = _draw_curves(evaluation, kind, called, ax)
    # The axes may hold another validation's curves, which keep their place in the legend.
    marks = [mark for mark in ax.get_legend_handles_labels()[0] if mark not in marks] + marks
    texts = [mark.get_label() for mark in marks]
    named_legend(ax, marks, texts, loc=LEGEND_PLACES[kind])
    ax.spines[["top", "right"]].set_visible(False)
    return ax
