"""The survival plot: predicted step curves, with their bands."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from wmfstats._layouts import FollowUp
from wmfstats._refit.estimates import Estimates
from wmfstats._report.labels import Names
from wmfstats._report.plots.curves import Curves, by_variables, drawn_times, of_rows
from wmfstats._report.plots.style import (
    INCHES_PER_LINE,
    line_style,
    most_breaks,
    named_legend,
    wrapped,
    wrapped_apart,
)
from wmfstats._report.validity import Validity, validity
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

WIDTH = 5.0  # inches
CHARACTERS_PER_INCH = 14  # of small type, with a margin
FEW_CURVES = 5  # up to this many, each legend entry may take two lines


def _on_bands(fitted: FittedSelection, estimates: Estimates) -> str:
    """Describe the confidence bands. Unlike the table's, they never allow for the selection."""
    remarks = {Validity.HELD_OUT: ", from held-out rows", Validity.PRESPECIFIED: ""}
    text = "pointwise 95% bands" + remarks.get(validity(fitted), ", ignoring the selection")
    if estimates.is_penalized:
        text += "; they are Wald's, which fail under separation"
    return text + "; the coefficients are shrunk" * bool(estimates.prior)


def _time_label(fitted: FittedSelection, names: Names) -> str:
    """The caller's label for the last column of times that has one."""
    columns = FollowUp(fitted.design).time_columns
    return next((names.labels[name] for name in columns[::-1] if name in names.labels), "time")


def _draw(curves: Curves, ax: Axes) -> list[Any]:
    marks = []
    for number, figures in enumerate(curves.figures):
        is_followed = ~np.isnan(figures[:, 0])
        times = curves.times[is_followed]
        centre, lower, upper = figures[is_followed].T
        style = line_style(number)
        marks += ax.step(times, centre, where="post", **style)
        ax.fill_between(times, lower, upper, step="post", color=style["color"], alpha=0.18, lw=0)
    return marks


def draw_curves(
    fitted: FittedSelection, ax: Axes | None, names: Names, by: Any, newdata: Any
) -> tuple[Axes, list[str]]:
    """Draw the survival curves. Return the axes, and the cautions that merit a warning."""
    times = drawn_times(fitted.model)
    if by is not None and newdata is not None:
        raise OptionError("by= averages over the fitted rows, and newdata= gives others. Give one.")
    if newdata is None:
        curves = by_variables(fitted, by, times, names)
    else:
        curves = of_rows(fitted, newdata, times, names)
    model = fitted.inference.model if newdata is None else fitted.model
    on_risks = model.risk_cautions()

    inches = WIDTH if ax is None else ax.bbox.width / ax.figure.dpi
    width = max(int(CHARACTERS_PER_INCH * (inches - 0.8 * (ax is None))), 20)
    parts = [
        (names.response_label(fitted), 2),
        (curves.others, 4),
        (_on_bands(fitted, model.estimates), 3),
    ]
    title = "\n".join(wrapped(text, most_lines, width) for text, most_lines in parts)
    if ax is None:
        height = 3.4 + INCHES_PER_LINE * most_breaks([title])
        ax = plt.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    marks = _draw(curves, ax)
    if any(curves.keys):
        texts = wrapped_apart(curves.keys, 2 if len(marks) <= FEW_CURVES else 1)
        heading = wrapped(curves.heading, 2)
        named_legend(ax, marks, texts, title=heading, title_fontsize="small", alignment="left")
    ax.set_title(title, fontsize="small")
    ax.set_xlabel(wrapped(_time_label(fitted, names), 2, width))
    ax.set_ylabel("predicted survival" + "\n(competing events count as censored)" * bool(on_risks))
    ax.set(ylim=(0.0, 1.02), xlim=(curves.times[0], None))
    ax.spines[["top", "right"]].set_visible(False)
    return ax, curves.cautions + on_risks
