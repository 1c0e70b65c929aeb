"""The candidates' probabilities as points, with a box around the members of each credible set."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from wmfstats._common import counted
from wmfstats._posterior.sets import LEVEL, CredibleSet
from wmfstats._report.labels import Names
from wmfstats._report.plots.style import (
    BLUE,
    GREY,
    LONGEST_LABEL,
    MOST_ROWS,
    legend_above,
    wrapped_apart,
)
from wmfstats._report.probabilities import candidate_names
from wmfstats._result.records import FittedSelection

# These three apply only if the candidates are too many for each to have a row.
MOST_ROWS_OF_A_SET = 6
MOST_UNLIKELY = 8  # candidates that are in no set, and no more likely than not
LIKELY = 0.5

POINT: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 5, "color": BLUE}
POINTS: dict[bool, dict[str, Any]] = {  # by whether the candidate is selected
    True: POINT | {"label": "selected"},
    False: POINT | {"label": "not selected", "markerfacecolor": "white"},
}
BOXES: dict[bool, dict[str, Any]] = {  # by whether the set is credible
    True: {"label": f"{LEVEL:.0%} credible set", "facecolor": "#DDDDDD", "edgecolor": GREY},
    False: {"label": f"set short of {LEVEL:.0%}", "fill": False, "linestyle": "--"},
}


class RowGroup(NamedTuple):
    """Neighbouring rows: the members of a set, or one candidate that is in none."""

    shown: list[int]  # candidates
    probability: float  # that any member has an effect
    is_credible: bool | None = None  # None if it is no set
    n_unnamed: int = 0  # further members, which share a last row

    @property
    def n_rows(self) -> int:
        return len(self.shown) + bool(self.n_unnamed)

    @property
    def is_minor(self) -> bool:
        """Whether it is neither a set nor likely, and so the first to give up its row."""
        return self.is_credible is None and self.probability <= LIKELY


def _set_group(fitted: FittedSelection, own: CredibleSet, most_rows: int) -> RowGroup:
    """Put the selected members first, and then the most probable."""
    members = np.array(own.members)
    is_selected = np.isin(members, fitted.choice.candidates)
    ranked = members[np.lexsort((-fitted.posterior.probabilities[members], ~is_selected))]
    shown = ranked if ranked.size <= most_rows else ranked[: most_rows - 1]
    return RowGroup(shown.tolist(), own.probability, own.is_credible, ranked.size - shown.size)


def row_groups(fitted: FittedSelection) -> list[RowGroup]:
    """Return as many sets and other candidates as fit, the most probable first."""
    probabilities = fitted.posterior.probabilities
    all_fit = probabilities.size <= MOST_ROWS
    sets = fitted.credible_sets(LEVEL)
    groups = [_set_group(fitted, own, MOST_ROWS if all_fit else MOST_ROWS_OF_A_SET) for own in sets]

    others = np.argsort(-probabilities, kind="stable")
    others = others[~np.isin(others, [member for own in sets for member in own.members])]
    if not all_fit:
        others = others[: np.count_nonzero(probabilities[others] > LIKELY) + MOST_UNLIKELY]
    groups += [RowGroup([other], probabilities[other]) for other in others.tolist()]

    groups.sort(key=lambda group: (group.is_minor, -group.probability))
    n_fitting = np.count_nonzero(np.cumsum([group.n_rows for group in groups]) <= MOST_ROWS)
    return sorted(groups[:n_fitting], key=lambda group: -group.probability)


def _axis_label(fitted: FittedSelection, shown: list[int]) -> str:
    """Name the axis, and count the candidates that have no point."""
    lines = ["probability of a real effect"]
    total = fitted.posterior.probabilities.size
    if len(shown) < total:
        lines.append(f"not shown: {total - len(shown):,} of {total:,}")
    if n_selected := np.setdiff1d(fitted.choice.candidates, shown).size:
        lines[-1] += f", {n_selected:,} selected"
    return "\n".join(lines)


def _draw_box(ax: Axes, group: RowGroup, top: int) -> None:
    """Draw a set's box, which is as long as the set is probable."""
    style = BOXES[bool(group.is_credible)]
    height = group.n_rows - 0.24
    ax.add_patch(Rectangle((0.0, top - 0.38), group.probability, height, linewidth=0.8, **style))


def _draw_points(fitted: FittedSelection, ax: Axes, shown: list[int], rows: list[int]) -> None:
    probabilities = fitted.posterior.probabilities[shown]
    is_selected = np.isin(shown, fitted.choice.candidates)
    ax.hlines(rows, 0.0, probabilities, color=BLUE, linewidth=1)
    for kind, style in POINTS.items():
        is_own = is_selected == kind
        ax.plot(probabilities[is_own], np.array(rows)[is_own], clip_on=False, zorder=3, **style)


def _legend(ax: Axes, groups: list[RowGroup]) -> None:
    kinds = {group.is_credible for group in groups}
    points = [Line2D([], [], **style) for style in POINTS.values()]
    boxes = [Patch(linewidth=0.8, **style) for kind, style in BOXES.items() if kind in kinds]
    legend_above(ax, [*points, *boxes], n_columns=2)


def draw_posterior(fitted: FittedSelection, names: Names, groups: list[RowGroup], ax: Axes) -> None:
    shown: list[int] = []
    rows: list[int] = []
    remainders = {}  # by row
    n_rows = 0
    for group in groups:
        if group.is_credible is not None:
            _draw_box(ax, group, n_rows)
        shown += group.shown
        rows += range(n_rows, n_rows + len(group.shown))
        n_rows += group.n_rows
        if group.n_unnamed:
            remainders[n_rows - 1] = f"and {counted(group.n_unnamed, 'other')}"
    if shown:
        _draw_points(fitted, ax, shown, rows)
        _legend(ax, groups)
    else:
        ax.text(0.5, 0.0, "there is no candidate", ha="center", va="center", size="small")

    texts = wrapped_apart(map(names.by_name, candidate_names(fitted, shown)), 1, LONGEST_LABEL)
    ticks = dict(zip(rows, texts, strict=True)) | remainders
    ax.set_yticks(range(n_rows), [ticks[row] for row in range(n_rows)], size="small")
    ax.tick_params(axis="y", length=0, pad=6)
    ax.set_xlim(0.0, 1.0)
    ax.set_ylim(max(n_rows, 1) - 0.4, -0.6)
    ax.set_xlabel(_axis_label(fitted, shown))
    ax.spines[["top", "right"]].set_visible(False)
