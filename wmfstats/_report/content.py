"""What the summary and the notebook view say, as tables of strings."""

from __future__ import annotations

import math
from itertools import zip_longest

import numpy as np
import pandas as pd

from wmfstats._common import counted, listing
from wmfstats._report.layout import WIDTH, TextTable
from wmfstats._report.notes import describe_change
from wmfstats._report.tables import has_inclusion, ratio_column, sizes_table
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


def criterion_label(fitted: FittedSelection) -> str:
    options = fitted.options
    if options.criterion == "wmf":
        return "WMF with safeguard" if options.safeguard else "WMF as published"
    return fitted.criterion.label


def size_label(fitted: FittedSelection) -> str:
    return f"{fitted.choice.size} of {counted(fitted.data.n_offered, fitted.options.unit)}"


def response_label(fitted: FittedSelection) -> str:
    design = fitted.design
    if design.classes is None or design.trials is not None:
        return design.response
    return f"{design.response} (event: {design.classes[1]})"


def _resampling_label(fitted: FittedSelection) -> str:
    choice, folds = fitted.choice, f"{len(fitted.study.folds)} folds"
    return {
        "path": "none",
        "folds": folds,
        "bootstrap": f"{choice.n_boot:,} ({choice.scheme}), {folds}",
        "half-samples": f"{fitted.options.fixed_n_boot:,} half-samples",
    }[fitted.criterion.rests_on]


def facts(fitted: FittedSelection) -> TextTable:
    design, resampling, family = fitted.design, fitted.resampling, fitted.family
    n_kept, settings = fitted.data.n_kept - design.has_intercept, resampling.settings
    left = [
        ["Response:", response_label(fitted)],
        ["Family:", f"{family.name} ({family.link_name} link)"],
        ["Rows:", f"{design.y.size:,} used, {design.rows_given - design.y.size:,} dropped"],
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
    ]
    if sum(max(len(value) for _, value in side) for side in (left, right)) > WIDTH - 25:
        return TextTable([], left + right, "ll")
    return TextTable([], [a + b for a, b in zip_longest(left, right)], "llll")


def coefficients(fitted: FittedSelection, frame: pd.DataFrame) -> TextTable:
    """For a GLM the interval shown is the ratio's, which is what papers quote."""
    ratio, clustered = fitted.family.ratio_name, fitted.design.groups is not None
    statistic = (
        "t"
        if fitted.family.is_least_squares or clustered or fitted.estimates.overdispersed
        else "z"
    )
    cells = {
        "coef": frame["coef"].map(number),
        "std err": frame["std_err"].map(number),
        f"P>|{statistic}|": frame["p_value"].map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}"),
    }
    bounds = ["ci_lower", "ci_upper"]
    if ratio is not None:
        name = ratio_column(fitted)
        cells[ratio], bounds = frame[name].map(number), [f"{name}_lower", f"{name}_upper"]
    cells["[0.025"], cells["0.975]"] = (frame[bound].map(number) for bound in bounds)
    design = fitted.design
    if ratio is not None and design.has_intercept:  # exp(intercept) is no ratio
        for heading in (ratio, "[0.025", "0.975]"):
            cells[heading].iloc[0] = ""
    if has_inclusion(fitted):
        shares = frame["inclusion"].map(lambda share: "" if math.isnan(share) else f"{share:.2f}")
        cells["incl."] = shares.mask(
            fitted.is_kept[fitted.estimates.columns] & (shares != ""), "kept"
        )
    rows = [list(row) for row in zip(frame.index, *cells.values(), strict=True)]
    return TextTable(["", *cells], rows, "l" + "r" * len(cells))


def _shown_sizes(fitted: FittedSelection, available: np.ndarray) -> list[int]:
    choice = fitted.choice
    near = np.abs(available - choice.size) <= NEIGHBOURS
    return available[near | (available == choice.published_size)].tolist()


def _model_cell(fitted: FittedSelection, size: int, names: tuple[str, ...]) -> str:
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
        path = fitted.resampling.path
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
        table, safeguarded = sizes_table(fitted), fitted.has_safeguard
        header = ["size", "MF", "CV error", "WMF"] + ["safeguard"] * safeguarded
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
    return TextTable([*header, "model, against the selected one"], rows, "r" * len(header) + "l")
