"""The decision curve: net benefit against the threshold, beside treating all and none."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wmfstats._prediction.decisions import decisions_table, default_thresholds
from wmfstats._prediction.predicted import Evaluation

N_THRESHOLDS = 80
BELOW_ZERO = (
    0.15  # of the height above it. Treating all soon falls far lower, and would flatten all
)
HEADROOM = 1.1


def draw_decisions(
    evaluation: Evaluation, styles: dict[str, dict[str, Any]], ax: Axes
) -> list[Any]:
    """Draw each model in its style, and return the lines for the legend."""
    lowest, *_, highest = default_thresholds(evaluation)
    thresholds = np.linspace(lowest, highest, N_THRESHOLDS)
    table = decisions_table(evaluation, thresholds)
    top = HEADROOM * table[["net_benefit", "ci_upper"]].max(axis=None)
    if ax.lines:  # another validation's curves must stay in view
        top = max(top, ax.get_ylim()[1])
    marks = []
    for model, style in styles.items():
        own = table.loc[model]
        band = own["ci_lower"], own["ci_upper"]
        ax.fill_between(thresholds, *band, color=style["color"], alpha=0.13, linewidth=0)
        marks += ax.plot(thresholds, own["net_benefit"], **style)
    has_legend = "treat all" in ax.get_legend_handles_labels()[1]
    for label, values, line in (
        ("treat all", own["treat_all"], "--"),
        ("treat none", np.zeros(N_THRESHOLDS), ":"),
    ):
        (mark,) = ax.plot(thresholds, values, color="black", linestyle=line, linewidth=1, zorder=1)
        if not has_legend:
            mark.set_label(label)
            marks.append(mark)
    ax.set(xlabel="threshold of risk", ylabel="net benefit, held out, with 95% interval")
    ax.set_ylim(-BELOW_ZERO * top, top)
    return marks
