"""The forest plot, which draws the figures of the paper's table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wmfstats._common import Floats
from wmfstats._report.comparisons import Line
from wmfstats._report.effects import (
    FEW_GROUPS_MARK,
    Block,
    BlockMaker,
    Effect,
    lines_of,
    rests_on_few_groups,
)
from wmfstats._report.labels import Names
from wmfstats._report.number_text import p_value_text
from wmfstats._report.plots.style import (
    BLUE,
    GREY,
    MOST_ROWS,
    label_ratios,
    within_reach,
    wrapped,
    wrapped_apart,
)
from wmfstats._report.steps import Steps, comparable_size, readable_size
from wmfstats._report.validity import ALPHA, on_intervals
from wmfstats._result.records import FittedSelection

LONGEST_REACH = 3.0  # the axis ends at this multiple of what the points and most intervals need


class ForestRow(NamedTuple):
    label: str
    effect: Effect
    note: str = ""  # in place of a point and its interval


def _level_text(names: Names, line: Line, reference: str) -> str:
    if line.change is None or not line.against:
        return f"{line.label} vs {reference}" if reference else line.label
    level = names.level(line.change.variable.key, line.change.end)
    return f"{level} vs {line.against}{line.label.removeprefix(level)}"


def _test_row(block: Block, label: str, heading: str) -> ForestRow:
    assert block.adjusted is not None
    p_value = block.adjusted.joint_p_value
    note = f"{block.only_test}; {heading} {p_value_text(p_value) or 'unknown'}"
    return ForestRow(label, Effect(p_value=p_value), note)


def _block_rows(maker: BlockMaker, block: Block, k: int) -> Iterator[ForestRow]:
    effects = block.adjusted
    assert effects is not None
    if block.only_test and len(effects.by_equation) == 1:
        yield _test_row(block, block.label, "p-value")
    reference = ""
    for line in lines_of(block, maker.names):
        if line.column is None:
            reference = line.label
            continue
        step = maker.step_of(block, line)
        level = _level_text(maker.names, line, reference)
        label = ", ".join(filter(None, [block.label, step]))
        label = f"{label}: {level}" if level else label
        label += FEW_GROUPS_MARK * rests_on_few_groups(effects, line)
        effect = effects.by_equation[k].get(line.column)
        yield (
            ForestRow(label, Effect(), "not estimable")
            if effect is None
            else ForestRow(label, effect)
        )


def forest_rows(
    fitted: FittedSelection, names: Names, per: Any
) -> tuple[list[ForestRow], list[str]]:
    """Return the plot's rows, and the cautions that merit a warning.

    With any `per` the figures are the table's. Without one, the steps suit a shared axis.
    """
    per, automatic_size = ("auto", comparable_size) if per is None else (per, readable_size)
    steps = Steps(names.terms, fitted.model.table_step(per), automatic_size)
    maker = BlockMaker(fitted, names, steps, ALPHA)
    blocks = maker.selected()
    rows = []
    for k, equation in enumerate(fitted.model.equations()):
        prefix = "".join(f"{value}: " for value in equation.keys.values())
        for block in blocks:
            rows += [row._replace(label=prefix + row.label) for row in _block_rows(maker, block, k)]
    if len(fitted.model.equations()) > 1:  # a test is of all the classes, so it belongs to none
        tested = [block for block in blocks if block.only_test]
        rows += [_test_row(own, f"all classes: {own.label}", "joint p-value") for own in tested]
    return rows, maker.cautions(blocks)


def _note(ax: Axes, text: str, row: float) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    place = ax.get_yaxis_transform()
    ax.text(0.5, row, text, ha="center", va="center", transform=place, size="small", bbox=box)


def _cut_long_intervals(ax: Axes, places: list[int], figures: Floats, is_ratio: bool) -> None:
    """Cut off, with an arrow, any interval so long that the others would be unreadable."""
    linear = np.log(figures) if is_ratio else figures
    is_known = np.isfinite(linear).all(axis=0)
    if not is_known.any():
        return
    centre, lower, upper = linear[:, is_known]
    usual_reach = np.quantile(np.maximum(-lower, upper), 0.5, method="lower")
    limit = LONGEST_REACH * max(np.abs(centre).max(), usual_reach)
    if max(-lower.min(), upper.max()) <= limit:
        return
    ends = np.clip([min(lower.min(), 0.0), max(upper.max(), 0.0)], -limit, limit)
    ends += 0.03 * np.ptp(ends) * np.array([-1.0, 1.0])
    left, right = np.exp(ends) if is_ratio else ends
    ax.set_xlim(left, right)
    for end, is_cut, arrow in ((left, figures[1] < left, "<"), (right, figures[2] > right, ">")):
        cut = np.array(places)[is_cut]
        ax.plot(np.full(cut.size, end), cut, arrow, color=BLUE, markersize=5, clip_on=False)


def draw_forest(fitted: FittedSelection, names: Names, rows: list[ForestRow], ax: Axes) -> None:
    if len(rows) > MOST_ROWS:
        ax.set_ylabel(f"the {MOST_ROWS} most significant of {len(rows)}")
        ranked = np.argsort([row.effect.p_value for row in rows], kind="stable")
        rows = [rows[k] for k in np.sort(ranked[:MOST_ROWS])]
    ratio = fitted.family.ratio_name
    places = [k for k, row in enumerate(rows) if not row.note]
    figures = np.reshape([rows[k].effect[:3] for k in places], (-1, 3)).T
    figures = figures if ratio is None else within_reach(figures)
    centre, lower, upper = figures
    ax.set_xscale("linear" if ratio is None else "log")
    ax.axvline(0.0 if ratio is None else 1.0, color=GREY, linewidth=1)
    ax.hlines(places, lower, upper, color=BLUE)
    ax.plot(centre, places, "o", color=BLUE, markersize=4)
    _cut_long_intervals(ax, places, figures, is_ratio=ratio is not None)
    ax.set_yticks(range(len(rows)), wrapped_apart(row.label for row in rows), size="small")
    ax.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    if ratio is not None:
        label_ratios(ax.xaxis)
    for k, row in enumerate(rows):
        if row.note:
            _note(ax, row.note, k)
    if not rows:
        _note(ax, "no column was selected", 0)

    lines = [f"{ratio or 'coefficient'} and 95% CI{on_intervals(fitted)}"]
    if fitted.inference.is_profiled:
        estimates = fitted.inference.model.estimates
        penalty = ", Firth's" if estimates.firth else ", with a weak prior" * bool(estimates.prior)
        lines.append("profile likelihood" + penalty)
    if any(row.label.endswith(FEW_GROUPS_MARK) for row in rows):
        lines.append(f"{FEW_GROUPS_MARK} unreliable: few groups")
    ax.set_xlabel("\n".join(lines))
    ax.set_title(wrapped(names.response_label(fitted)), fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
