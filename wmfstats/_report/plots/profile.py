"""The coefficients along ordered columns."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from wmfstats._report.labels import Names
from wmfstats._report.plots.style import BLUE, GREY, legend_above, wrapped_apart
from wmfstats._report.validity import ALPHA
from wmfstats._result.records import FittedSelection

CHARACTERS_ACROSS = 44  # that fit under the axes


def profile(fitted: FittedSelection, ax: Axes, names: Names) -> None:
    """Draw the coefficients along the ordered columns, with each boundary's range shaded."""
    columns, boundary_ranges = fitted.model.profile()
    frame = fitted.inference.coefficient_table(ALPHA).reindex(columns, fill_value=0.0)
    edges = np.arange(columns.size + 1) - 0.5
    ax.stairs(
        frame["ci_upper"],
        edges,
        baseline=frame["ci_lower"].to_numpy(),
        fill=True,
        color=BLUE,
        alpha=0.25,
        label=f"95% interval, {'allowing for' if fitted.inference.shares else 'given'} the runs",
    )
    ax.stairs(frame["coef"], edges, baseline=None, color=BLUE, linewidth=2)
    label: str | None = "boundary in 90% of resamples"
    for low, high in boundary_ranges:
        ax.axvspan(low - 0.3, high + 0.3, color=GREY, alpha=0.4, linewidth=0, zorder=0, label=label)
        label = None  # once is enough for the legend
    ticks = np.unique(np.linspace(0, columns.size - 1, min(columns.size, 8)).round().astype(int))
    texts = wrapped_apart(map(names.by_name, columns[ticks]), 2, 16)
    is_crowded = ticks.size * max(map(len, texts)) > CHARACTERS_ACROSS
    ax.set_xticks(ticks, texts, rotation=90 * is_crowded)
    ax.set(xlabel="column, in the formula's order", ylabel="coefficient")
    ax.spines[["top", "right"]].set_visible(False)
    legend_above(ax, ax.get_legend_handles_labels()[0])
