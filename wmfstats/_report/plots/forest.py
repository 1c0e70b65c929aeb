"""The forest plot, which draws the figures of the paper's table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wmfstats._report.effects import FEW_GROUPS_MARK, Block, Blocks, Effect, lines_of
from wmfstats._report.labels import Names
from wmfstats._report.number_text import p_value_text
from wmfstats._report.plots.style import BLUE, GREY, MOST_ROWS, label_ratios, within_reach, wrapped
from wmfstats._report.steps import Steps
from wmfstats._report.validity import on_intervals, shrinkage
from wmfstats._result.records import FittedSelection

ALPHA = 0.05


class Row(NamedTuple):
    label: str
    effect: Effect  # a curve has only a p-value
    is_curve: bool = False


def _block_rows(maker: Blocks, block: Block, k: int) -> Iterator[Row]:
    effects = block.adjusted
    assert effects is not None
    own = effects.by_equation[k]
    if maker.names.terms.bases(block.term):
        is_single = len(own) * len(effects.by_equation) == 1
        p_value = own[block.columns[0]].p_value if is_single else effects.joint_p_value
        yield Row(block.label, Effect(p_value=p_value), is_curve=True)
        return
    against = ""
    for level, column, _ in lines_of(block, maker.names):
        if column is None:
            against = f" vs {level}"
            continue
        label = f"{block.label}: {level}{against}" if level else block.label
        label = ", ".join(filter(None, [label, maker.steps.of(column).label]))
        yield Row(label + FEW_GROUPS_MARK * (column in effects.on_few_groups), own[column])


def forest_rows(fitted: FittedSelection, names: Names, per: Any) -> tuple[list[Row], list[str]]:
    """Return the plot's rows, and the cautions that merit a warning."""
    maker = Blocks(fitted, names, Steps(names.terms, fitted.model.table_step(per)), ALPHA)
    blocks = maker.selected()
    rows = []
    for k, equation in enumerate(fitted.model.equations()):
        prefix = "".join(f"{value}: " for value in equation.keys.values())
        for block in blocks:
            rows += [row._replace(label=prefix + row.label) for row in _block_rows(maker, block, k)]
    return rows, maker.steps.cautions(column for block in blocks for column in block.columns)


def _note(ax: Axes, text: str, row: float) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    place = ax.get_yaxis_transform()
    ax.text(0.5, row, text, ha="center", va="center", transform=place, size="small", bbox=box)


def draw_forest(fitted: FittedSelection, names: Names, rows: list[Row], ax: Axes) -> None:
    if len(rows) > MOST_ROWS:
        ax.set_ylabel(f"the {MOST_ROWS} most significant of {len(rows)}")
        ranked = np.argsort([row.effect.p_value for row in rows], kind="stable")
        rows = [rows[k] for k in np.sort(ranked[:MOST_ROWS])]
    ratio = fitted.family.ratio_name
    places = [k for k, row in enumerate(rows) if not row.is_curve]
    figures = np.reshape([rows[k].effect[:3] for k in places], (-1, 3)).T
    centre, lower, upper = figures if ratio is None else within_reach(figures)
    ax.set_xscale("linear" if ratio is None else "log")
    ax.axvline(0.0 if ratio is None else 1.0, color=GREY, linewidth=1)
    ax.hlines(places, lower, upper, color=BLUE)
    ax.plot(centre, places, "o", color=BLUE, markersize=4)
    ax.set_yticks(range(len(rows)), [wrapped(row.label) for row in rows], size="small")
    ax.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    if ratio is not None:
        label_ratios(ax.xaxis)
    for k, row in enumerate(rows):
        if row.is_curve:
            p_text = p_value_text(row.effect.p_value) or "unknown"
            _note(ax, f"a curve; p-value {p_text}", k)
    if not rows:
        _note(ax, "no column was selected", 0)

    lines = [f"{ratio or 'coefficient'} and 95% CI{on_intervals(fitted)}"]
    if fitted.inference.is_profiled:
        lines.append("profile likelihood" + ", Firth's" * fitted.inference.model.estimates.firth)
    elif shrinkage(fitted.inference):
        lines.append("the estimates are shrunk")
    if any(row.label.endswith(FEW_GROUPS_MARK) for row in rows):
        lines.append(f"{FEW_GROUPS_MARK} unreliable: few groups")
    ax.set_xlabel("\n".join(lines))
    ax.set_title(wrapped(names.response_label(fitted)), fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
