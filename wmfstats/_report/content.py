"""What the summary and the notebook view say, as tables of strings."""

from __future__ import annotations

import math
from itertools import zip_longest

import numpy as np
import pandas as pd

from wmfstats._common import counted, listing
from wmfstats._report.layout import WIDTH, Table
from wmfstats._report.notes import describe_change
from wmfstats._result.findings import Findings
from wmfstats._result.tables import has_inclusion, ratio_column, sizes_table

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


def criterion_label(findings: Findings) -> str:
    options = findings.options
    if options.criterion == "wmf":
        return "WMF with safeguard" if options.safeguard else "WMF as published"
    return findings.criterion.label


def size_label(findings: Findings) -> str:
    return (
        f"{findings.choice.size} of {counted(findings.problem.n_candidates, findings.options.unit)}"
    )


def response_label(findings: Findings) -> str:
    design = findings.study.design
    if design.classes is None or design.trials is not None:
        return design.response
    return f"{design.response} (event: {design.classes[1]})"


def _resampling_label(findings: Findings) -> str:
    evidence, n_boot = findings.study.evidence, findings.options.n_boot
    folds = f"{len(evidence.folds)} folds"
    return {
        "path": "none",
        "folds": folds,
        "bootstrap": f"{n_boot:,} ({evidence.options.bootstrap}), {folds}",
        "half-samples": f"{n_boot:,} half-samples",
    }[findings.criterion.rests_on]


def facts(findings: Findings) -> Table:
    design, evidence, family = findings.study.design, findings.study.evidence, findings.family
    n_kept, recipe = findings.problem.n_kept - design.has_intercept, evidence.recipe
    left = [
        ["Response:", response_label(findings)],
        ["Family:", f"{family.name} ({family.link_name} link)"],
        ["Rows:", f"{design.y.size:,} used, {design.rows_given - design.y.size:,} dropped"],
        ["Selected:", size_label(findings) + (f", and {n_kept} kept" if n_kept else "")],
    ]
    right = [
        [
            "Penalty:",
            recipe.penalty.label + (f", l2={recipe.l2:g}" if recipe.penalty.has_l2 else ""),
        ],
        ["Criterion:", criterion_label(findings)],
        ["Resamples:", _resampling_label(findings)],
        ["Seed:", f"{findings.options.random_state}"],
    ]
    if sum(max(len(value) for _, value in side) for side in (left, right)) > WIDTH - 25:
        return Table([], left + right, "ll")
    return Table([], [a + b for a, b in zip_longest(left, right)], "llll")


def coefficients(findings: Findings, frame: pd.DataFrame) -> Table:
    """For a GLM the interval shown is the ratio's, which is what papers quote."""
    ratio, clustered = findings.family.ratio_name, findings.study.design.groups is not None
    statistic = "t" if findings.family.is_gaussian or clustered else "z"
    cells = {
        "coef": frame["coef"].map(number),
        "std err": frame["std_err"].map(number),
        f"P>|{statistic}|": frame["p_value"].map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}"),
    }
    bounds = ["ci_lower", "ci_upper"]
    if ratio is not None:
        name = ratio_column(findings)
        cells[ratio], bounds = frame[name].map(number), [f"{name}_lower", f"{name}_upper"]
    cells["[0.025"], cells["0.975]"] = (frame[bound].map(number) for bound in bounds)
    design = findings.study.design
    if ratio is not None and design.has_intercept:  # exp(intercept) is no ratio
        for heading in (ratio, "[0.025", "0.975]"):
            cells[heading].iloc[0] = ""
    if has_inclusion(findings):
        shares = frame["inclusion"].map(lambda share: "" if math.isnan(share) else f"{share:.2f}")
        cells["incl."] = shares.mask(
            design.kept[findings.estimates.columns] & (shares != ""), "kept"
        )
    rows = [list(row) for row in zip(frame.index, *cells.values(), strict=True)]
    return Table(["", *cells], rows, "l" + "r" * len(cells))


def _shown_sizes(findings: Findings, available: np.ndarray) -> list[int]:
    choice = findings.choice
    near = np.abs(available - choice.size) <= NEIGHBOURS
    return available[near | (available == choice.published_size)].tolist()


def _model_cell(findings: Findings, size: int, names: tuple[str, ...]) -> str:
    if size == findings.choice.size:
        return "SELECTED SIZE" if findings.choice.by_prediction else "SELECTED"
    change = describe_change(names, findings.model_names(findings.choice.units), 3)
    return (
        f"PUBLISHED RULE: {listing(names, 3)}" if size == findings.choice.published_size else change
    )


def sizes(findings: Findings) -> Table | None:
    """Show the sizes around the chosen one, each model as a change from the selected model."""
    scores = findings.choice.scores
    if scores is None:
        return None
    if findings.choice.limit is None:
        path = findings.study.evidence.path
        header = ["size", findings.criterion.label]
        rows = [
            [
                str(k),
                number(scores[k]),
                _model_cell(findings, k, findings.model_names(path.model(path.last_knot(k)))),
            ]
            for k in _shown_sizes(findings, np.flatnonzero(np.isfinite(scores)))
        ]
    else:
        table, safeguarded = sizes_table(findings), findings.choice.published_size is not None
        header = ["size", "MF", "CV error", "WMF"] + ["safeguard"] * safeguarded
        rows = [
            [str(row.Index), f"{row.mf:.3f}", number(row.cv_error), f"{row.wmf:.4f}"]
            + [f"{row.safeguard:.2f}"] * safeguarded
            + [_model_cell(findings, row.Index, row.model)]
            for row in table.loc[_shown_sizes(findings, table.index.to_numpy())].itertuples()
        ]
    return Table([*header, "model, against the selected one"], rows, "r" * len(header) + "l")
