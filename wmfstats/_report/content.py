"""What the summary and the notebook view say, as tables of strings."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import listing
from wmfstats._prediction.measures import MEASURES, apparent
from wmfstats._report.notes import describe_change
from wmfstats._report.tables import has_inclusion, inclusion, sizes_table
from wmfstats._report.typeset import WIDTH, TextTable
from wmfstats._resampling.construction import N_SPLITS
from wmfstats._result.records import FittedSelection

NEIGHBOURS = 2  # sizes shown on each side of the chosen one


def number(value: float) -> str:
    """Write about four significant digits, whatever the units."""
    if math.isnan(value):
        return ""
    if value == 0.0 or not 1e-3 <= abs(value) < 1e6:
        return f"{value:.3g}"
    return (
        f"{value:.{min(4, max(0, 3 - math.floor(math.log10(abs(value)))))}f}"
        if abs(value) >= 0.01
        else f"{value:.5f}"
    )


def p_value_text(p_value: float) -> str:
    return "" if math.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def inclusion_cells(fitted: FittedSelection) -> list[str]:
    """Give each reported parameter its column's inclusion, if that is known, or "kept"."""
    shares = inclusion(fitted) if has_inclusion(fitted) else {}
    cells = []
    for column in fitted.model.reported_columns:
        name = fitted.design.columns[column]
        is_intercept = column < fitted.design.has_intercept
        share = f"{shares[name]:.2f}" if name in shares else ""
        cells.append("kept" if fitted.is_kept[column] and not is_intercept else share)
    return cells


def _outcome_fact(fitted: FittedSelection) -> list[str]:
    heading, figure = fitted.model.outcome_fact(fitted.design)
    return [f"{heading}:", figure if isinstance(figure, str) else number(figure)]


def criterion_label(fitted: FittedSelection) -> str:
    options = fitted.options
    if options.criterion == "wmf":
        return "WMF with safeguard" if options.safeguard else "WMF as published"
    return fitted.criterion.label


def size_label(fitted: FittedSelection) -> str:
    return fitted.layout.size_label(fitted.choice.size, fitted.data.columns.n_offered)


def _resampling_label(fitted: FittedSelection) -> str:
    choice = fitted.choice
    folds = f"{len(fitted.study.folds)} folds"
    return {
        "path": "none",
        "folds": folds,
        "splits": f"{N_SPLITS} splits",
        "bootstrap": f"{choice.n_boot:,} ({choice.scheme}), {folds}",
        "half-samples": f"{fitted.options.fixed_n_boot:,} half-samples",
    }[fitted.criterion.rests_on]


def facts(fitted: FittedSelection) -> TextTable:
    """Say what was fitted, in two columns if they fit."""
    design = fitted.design
    family = fitted.family
    n_kept = fitted.data.cases.columns.n_kept - design.has_intercept
    settings = fitted.evidence.problem.settings
    headline = family.measures[0]
    left = [
        ["Response:", fitted.model.response_label()],
        ["Family:", f"{family.name} ({family.link_name} link)"],
        ["Rows:", f"{design.y.size:,} used, {design.rows_given - design.y.size:,} dropped"],
        _outcome_fact(fitted),
        ["Selected:", size_label(fitted) + (f", and {n_kept} kept" if n_kept else "")],
    ]
    right = [
        [
            "Penalty:",
            settings.penalty.label + (f", l2={settings.l2:g}" if settings.penalty.has_l2 else ""),
        ],
        ["Criterion:", criterion_label(fitted)],
        ["Resamples:", _resampling_label(fitted)],
        ["Seed:", f"{fitted.options.random_state}"],
        ["Apparent:", f"{headline} {MEASURES[headline](apparent(fitted)):.3f}"],
    ]
    if sum(max(len(value) for _, value in side) for side in (left, right)) > WIDTH - 25:
        return TextTable([], left + right, "ll")
    return TextTable([], [a + b for a, b in zip_longest(left, right)], "llll")


def parameter_rows(fitted: FittedSelection, cells: dict[str, Any]) -> TextTable:
    """Lay out columns that have a cell for each reported parameter."""
    by_parameter = list(zip(*cells.values(), strict=True))
    rows = [[label, *by_parameter[position]] for label, position in fitted.model.shown_parameters()]
    return TextTable(["", *cells], rows, "l" + "r" * len(cells))


def coefficients(fitted: FittedSelection, frame: pd.DataFrame) -> TextTable:
    """For a GLM the interval shown is the ratio's, which is what papers quote."""
    ratio = fitted.family.ratio_name
    statistic = "z" if np.isinf(fitted.model.inference_df).all() else "t"
    cells = {
        "coef": frame["coef"].map(number),
        "std err": frame["std_err"].map(number),
        f"P>|{statistic}|": frame["p_value"].map(p_value_text),
    }
    sources = {"[0.025": "ci_lower", "0.975]": "ci_upper"}
    if ratio is not None:
        name = fitted.model.ratio_column
        sources = {ratio: name, "[0.025": f"{name}_lower", "0.975]": f"{name}_upper"}
    is_no_ratio = (fitted.model.reported_columns < fitted.design.has_intercept) & (
        ratio is not None
    )
    cells |= {
        heading: frame[name].mask(is_no_ratio).map(number) for heading, name in sources.items()
    }
    if any(shares := inclusion_cells(fitted)):
        cells["incl."] = shares
    if "fmi" in frame:
        cells["FMI"] = frame["fmi"].map("{:.2f}".format)
    return parameter_rows(fitted, cells)


def _shown_sizes(fitted: FittedSelection, available: np.ndarray) -> list[int]:
    """Return the sizes near the selected one, and the published rule's."""
    choice = fitted.choice
    near = np.abs(available - choice.size) <= NEIGHBOURS
    return available[near | (available == choice.published_size)].tolist()


def _model_cell(fitted: FittedSelection, size: int, names: tuple[str, ...]) -> str:
    """Describe a model by how it differs from the selected one."""
    change = describe_change(names, fitted.model_names(fitted.choice.candidates), 3)
    if change and size == fitted.choice.published_size:
        return f"PUBLISHED RULE: {listing(names, 3)}"
    return change or "SELECTED"


def sizes(fitted: FittedSelection) -> TextTable | None:
    """Show the sizes around the chosen one, each model as a change from the selected model."""
    scores = fitted.choice.scores
    if scores is None:
        return None
    if fitted.choice.limit is None:
        path = fitted.evidence.problem.path
        header = ["size", fitted.criterion.label]
        rows = [
            [
                str(k),
                number(scores[k]),
                _model_cell(fitted, k, fitted.model_names(path.model(path.last_knot(k)))),
            ]
            for k in _shown_sizes(fitted, np.flatnonzero(np.isfinite(scores)))
        ]
    else:
        table = sizes_table(fitted)
        safeguarded = fitted.options.has_safeguard
        header = ["size", "MF", "path's CV error", "WMF"] + ["safeguard"] * safeguarded
        rows = [
            [str(row.Index), f"{row.mf:.3f}", number(row.cv_error), f"{row.wmf:.4f}"]
            + [f"{row.safeguard:.2f}"] * safeguarded
            + [_model_cell(fitted, row.Index, row.model)]
            for row in table.loc[_shown_sizes(fitted, table.index.to_numpy())].itertuples()
        ]
        if all(row[-1] != "SELECTED" for row in rows):  # it is not its size's most frequent model
            choice = fitted.choice
            share = fitted.table.frequencies.count(choice.candidates) / choice.n_boot
            rows.append([str(choice.size), f"{share:.3f}", *[""] * (len(header) - 2), "SELECTED"])
            rows.sort(key=lambda row: int(row[0]))
    return TextTable([*header, "against the selected model"], rows, "r" * len(header) + "l")
