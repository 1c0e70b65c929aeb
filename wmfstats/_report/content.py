"""What the summary and the notebook view say, as tables of strings."""

from __future__ import annotations

import math
from itertools import zip_longest

import numpy as np
import pandas as pd

from wmfstats._common import counted, listing
from wmfstats._paths.runs import RunData
from wmfstats._prediction.measures import MEASURES
from wmfstats._prediction.validation import apparent
from wmfstats._refit.tied import column_ties
from wmfstats._report.layout import WIDTH, TextTable
from wmfstats._report.notes import describe_change
from wmfstats._report.tables import has_inclusion, inclusion, sizes_table
from wmfstats._resampling.construction import N_SPLITS
from wmfstats._result.inference import parameter_index, ratio_column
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


def parameter_labels(fitted: FittedSelection) -> list[str]:
    index = parameter_index(fitted)
    return [f"{label[0]}: {label[1]}" for label in index] if index.nlevels > 1 else list(index)


def inclusion_cells(fitted: FittedSelection) -> list[str]:
    """Give each reported parameter its column's inclusion, if that is known, or "kept"."""
    shares = inclusion(fitted) if has_inclusion(fitted) else {}
    cells = []
    for column in fitted.reported_columns:
        name = fitted.design.columns[column]
        is_intercept = column < fitted.design.has_intercept
        share = f"{shares[name]:.2f}" if name in shares else ""
        cells.append("kept" if fitted.is_kept[column] and not is_intercept else share)
    return cells


def _outcome_facts(fitted: FittedSelection) -> list[str]:
    design = fitted.design
    family = fitted.family
    if family.n_predictors > 1:
        return [
            "Classes:",
            listing((f"{count:,}" for count in np.bincount(design.y.astype(int))), 4),
        ]
    if family.takes_labels or family.has_times:
        trials = np.ones(design.y.size) if design.trials is None else design.trials
        return ["Events:", f"{trials @ design.y:,.0f} of {trials.sum():,.0f}"]
    if family.shape is not None:
        return ["Theta:", f"{family.shape:.4g}"]
    if family.is_least_squares:
        return ["Error SD:", number(math.sqrt(fitted.estimates.dispersion))]
    return ["Dispersion:", number(fitted.estimates.dispersion)]


def criterion_label(fitted: FittedSelection) -> str:
    options = fitted.options
    if options.criterion == "wmf":
        return "WMF with safeguard" if options.safeguard else "WMF as published"
    return fitted.criterion.label


def size_label(fitted: FittedSelection) -> str:
    if isinstance(fitted.data, RunData):
        return f"{counted(fitted.choice.size, 'run')} in {counted(fitted.data.n_offered, 'column')}"
    return f"{fitted.choice.size} of {counted(fitted.data.n_offered, fitted.options.unit)}"


def response_label(fitted: FittedSelection) -> str:
    design = fitted.design
    if design.classes is None or design.trials is not None:
        return design.response
    if len(design.classes) > 2:
        return f"{design.response} (reference: {design.classes[0]})"
    return f"{design.response} (event: {design.classes[1]})"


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
    resampling = fitted.resampling
    family = fitted.family
    n_kept = fitted.data.by_case.n_kept - design.has_intercept
    settings = resampling.settings
    headline = family.measures[0]
    left = [
        ["Response:", response_label(fitted)],
        ["Family:", f"{family.name} ({family.link_name} link)"],
        ["Rows:", f"{design.y.size:,} used, {design.rows_given - design.y.size:,} dropped"],
        _outcome_facts(fitted),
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


def by_run(fitted: FittedSelection, rows: list[list[str]]) -> list[list[str]]:
    """Under the fused lasso, let one row stand for each run: that of its middle column."""
    if not isinstance(fitted.data, RunData):
        return rows
    members = [np.flatnonzero(own) for own in column_ties(fitted.data, fitted.choice.candidates).T]
    return [
        [
            "..".join(dict.fromkeys([rows[own[0]][0], rows[own[-1]][0]])),
            *rows[own[own.size // 2]][1:],
        ]
        for own in members
    ]


def coefficients(fitted: FittedSelection, frame: pd.DataFrame) -> TextTable:
    """For a GLM the interval shown is the ratio's, which is what papers quote."""
    ratio = fitted.family.ratio_name
    statistic = "z" if np.isinf(fitted.inference_df).all() else "t"
    cells = {
        "coef": frame["coef"].map(number),
        "std err": frame["std_err"].map(number),
        f"P>|{statistic}|": frame["p_value"].map(p_value_text),
    }
    sources = {"[0.025": "ci_lower", "0.975]": "ci_upper"}
    if ratio is not None:
        name = ratio_column(fitted)
        sources = {ratio: name, "[0.025": f"{name}_lower", "0.975]": f"{name}_upper"}
    is_no_ratio = (fitted.reported_columns < fitted.design.has_intercept) & (ratio is not None)
    cells |= {
        heading: frame[name].mask(is_no_ratio).map(number) for heading, name in sources.items()
    }
    if any(shares := inclusion_cells(fitted)):
        cells["incl."] = shares
    if "fmi" in frame:
        cells["FMI"] = frame["fmi"].map("{:.2f}".format)
    rows = by_run(
        fitted, [list(row) for row in zip(parameter_labels(fitted), *cells.values(), strict=True)]
    )
    return TextTable(["", *cells], rows, "l" + "r" * len(cells))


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
        table = sizes_table(fitted)
        safeguarded = fitted.has_safeguard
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
