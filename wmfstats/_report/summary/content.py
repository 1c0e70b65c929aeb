"""What the summary and the notebook view say, as tables of strings."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._choice.record import Comparison
from wmfstats._common import Floats, Ints
from wmfstats._prediction.measures import measured
from wmfstats._prediction.predicted import apparent
from wmfstats._refit.inference import Inference
from wmfstats._report.exposure import exposure_effects
from wmfstats._report.findings import (
    has_inclusion,
    has_probabilities,
    inclusion,
    probabilities,
    sizes_table,
)
from wmfstats._report.number_text import number, p_value_text
from wmfstats._report.probabilities import probability_text
from wmfstats._report.summary.choice_notes import Names, against_selected
from wmfstats._report.terms import Terms
from wmfstats._report.typeset import WIDTH, TextTable
from wmfstats._report.validity import has_candidates
from wmfstats._resampling.construction import N_SPLITS
from wmfstats._result.records import FittedSelection

ADJUSTED_P = "adj. P"
QUANTILES = ("[0.025", "0.975]")
SELECTIVE_BOUNDS = ("[adj.", "95%]")
NEIGHBOURS = 2  # sizes shown on each side of the chosen one
MOST_COMPARED = 5  # models shown of those that the safeguard compared


def _shares(fitted: FittedSelection) -> dict[str, str]:
    """Return the selected columns' inclusions or probabilities, if the criterion rests on them."""
    names = fitted.model.column_names
    if has_inclusion(fitted):
        return inclusion(fitted).filter(names).map("{:.2f}".format).to_dict()
    if has_probabilities(fitted):
        return probabilities(fitted).filter(names).map(probability_text).to_dict()
    return {}


def inclusion_cells(fitted: FittedSelection) -> list[str]:
    """Give each reported parameter its column's inclusion or probability, or "kept"."""
    shares = _shares(fitted)
    cells = []
    for column in fitted.model.reported_columns:
        name = fitted.design.columns[column]
        is_intercept = column < fitted.design.has_intercept
        share = shares.get(name, "")
        kept = "adjusts" if name in fitted.design.confounders else "kept"
        cells.append(kept if fitted.is_kept[column] and not is_intercept else share)
    return cells


def _outcome_fact(fitted: FittedSelection) -> list[str]:
    heading, figure = fitted.inference.model.outcome_fact(fitted.design)
    return [f"{heading}:", figure if isinstance(figure, str) else number(figure)]


def criterion_label(fitted: FittedSelection) -> str:
    options = fitted.options
    if options.criterion == "wmf":
        return "WMF with safeguard" if options.safeguard else "WMF as published"
    if options.criterion == "fdr":
        return f"FDR, q={options.q:g}"
    return fitted.criterion.label


def size_label(fitted: FittedSelection) -> str:
    return fitted.layout.size_label(fitted.choice.size, fitted.data)


def _resampling_label(fitted: FittedSelection) -> str:
    choice = fitted.choice
    folds = f"{len(fitted.study.folds)} folds"
    resamples = f"{choice.n_boot:,} ({choice.scheme})"
    return {
        "path": "none",
        "folds": folds,
        "splits": f"{N_SPLITS} splits",
        "bootstrap": resamples if choice.is_searched else f"{resamples}, {folds}",
        "sampler": "none",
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
        ["Apparent:", f"{headline} {measured(headline, apparent(fitted)):.3f}"],
    ]
    if sum(max(len(value) for _, value in side) for side in (left, right)) > WIDTH - 25:
        return TextTable([], left + right, "ll")
    return TextTable([], [a + b for a, b in zip_longest(left, right)], "llll")


def parameter_rows(fitted: FittedSelection, cells: dict[str, Any]) -> TextTable:
    """Lay out columns that have a cell for each reported parameter."""
    by_parameter = list(zip(*cells.values(), strict=True))
    rows = [[label, *by_parameter[position]] for label, position in fitted.model.shown_parameters()]
    return TextTable(["", *cells], rows, "l" + "r" * len(cells))


def _test_name(inferences: list[Inference]) -> str:
    """Head a column of these models' p-values."""
    if any(inference.is_profiled for inference in inferences):
        return "P"
    is_normal = all(np.isinf(inference.model.inference_df).all() for inference in inferences)
    return "P>|z|" if is_normal else "P>|t|"


def _p_value_cells(fitted: FittedSelection) -> dict[str, Any]:
    """Put the selective p-values beside the plain ones; in wide data, in their place."""
    selective = fitted.selective_inference
    adjusted = [p_value_text(p_value) for p_value in selective.p_values()]
    if fitted.is_shrunk:
        return {ADJUSTED_P: adjusted}
    plain = fitted.plain_inference
    cells = {_test_name([plain]): [p_value_text(p_value) for p_value in plain.p_values()]}
    if selective.shares:
        pairs = zip(adjusted, fitted.model.reported_columns.tolist(), strict=True)
        cells[ADJUSTED_P] = [text if column in selective.shares else "" for text, column in pairs]
    return cells


def _estimate_cells(
    fitted: FittedSelection,
    frame: pd.DataFrame,
    columns: Ints,
    p_values: dict[str, Any],
    bounds: tuple[str, str] = QUANTILES,
) -> dict[str, Any]:
    """For a GLM the interval shown is the ratio's, which is what papers quote."""
    ratio = fitted.family.ratio_name
    lower, upper = bounds
    cells = {"coef": frame["coef"].map(number), "std err": frame["std_err"].map(number)} | p_values
    sources = {lower: "ci_lower", upper: "ci_upper"}
    is_no_ratio = np.zeros(columns.size, bool)
    if ratio is not None:
        name = fitted.model.ratio_column
        sources = {ratio: name, lower: f"{name}_lower", upper: f"{name}_upper"}
        # No two rows differ by a unit of one basis column alone, so its ratio compares nothing.
        is_basis = Terms(fitted.design).in_basis(columns)
        is_no_ratio = is_basis | (columns < fitted.design.has_intercept)
    cells |= {
        heading: frame[name].mask(is_no_ratio).map(number) for heading, name in sources.items()
    }
    return cells


def exposure(fitted: FittedSelection) -> TextTable | None:
    """Show the exposure's effect under each adjustment."""
    if fitted.design.exposure is None:
        return None
    frame = exposure_effects(fitted, 0.05).dropna(subset="coef")
    models = [fitted.crude, fitted.inference, fitted.fully_adjusted]
    p_values = {_test_name([own for own in models if own]): frame["p_value"].map(p_value_text)}
    columns = pd.Index(fitted.design.columns).get_indexer(frame.index.get_level_values(-1))
    cells = _estimate_cells(fitted, frame, columns, p_values)
    labels = [f"{': '.join(map(str, name))}, {adjustment}" for adjustment, *name in frame.index]
    rows = [list(row) for row in zip(labels, *cells.values(), strict=True)]
    return TextTable(["exposure", *cells], rows, "l" + "r" * len(cells))


def coefficients(fitted: FittedSelection, frame: pd.DataFrame) -> TextTable:
    bounds = SELECTIVE_BOUNDS if fitted.inference.shares else QUANTILES
    columns = fitted.model.reported_columns
    cells = _estimate_cells(fitted, frame, columns, _p_value_cells(fitted), bounds)
    if fitted.is_shrunk:
        cells["shrunk"] = frame["shrunk_coef"].map(number)
    if any(shares := inclusion_cells(fitted)):
        cells["prob." if has_probabilities(fitted) else "incl."] = shares
    if "fmi" in frame:
        cells["FMI"] = frame["fmi"].map("{:.2f}".format)
    return parameter_rows(fitted, cells)


def _near_sizes(fitted: FittedSelection, available: Ints) -> list[int]:
    return available[np.abs(available - fitted.choice.size) <= NEIGHBOURS].tolist()


def _against_selected(fitted: FittedSelection, names: tuple[str, ...]) -> str:
    return against_selected(fitted, names, 3) or "SELECTED"


def _compared_rows(fitted: FittedSelection, compared: Comparison) -> list[dict[str, str]]:
    """Show the best scores, with their parts as differences from the selected model's."""
    best = compared.best
    return [
        {
            "size": str(compared.sizes[k]),
            "frequency": f"{compared.frequencies[k]:.2f}",
            "CV deviance": _difference(compared.deviances[k] - compared.deviances[best]),
            "price": _difference(compared.prices[k] - compared.prices[best]),
            "score": f"{math.exp(compared.scores[k] - compared.scores[best]):.2f}",
            "model": _against_selected(fitted, fitted.model_names(compared.models[k])),
        }
        for k in np.argsort(-compared.scores, kind="stable")[:MOST_COMPARED]
        if np.isfinite(compared.scores[k])
    ]


def _difference(value: float) -> str:
    return "0" if value == 0.0 else f"{value:+.1f}" if abs(value) < 1e6 else f"{value:+.1e}"


def _path_rows(fitted: FittedSelection, scores: Floats) -> list[dict[str, str]]:
    path = fitted.evidence.problem.path
    return [
        {
            "size": str(size),
            fitted.criterion.label: number(scores[size]),
            "model": _against_selected(
                fitted, fitted.model_names(path.model(path.last_knot(size)))
            ),
        }
        for size in _near_sizes(fitted, np.flatnonzero(np.isfinite(scores)))
    ]


def _frequency_rows(fitted: FittedSelection) -> list[dict[str, str]]:
    """Show the paper's columns; or, for a safeguard saved before format 3, its score."""
    table = sizes_table(fitted)
    rows = []
    for row in table.loc[_near_sizes(fitted, table.index.to_numpy())].itertuples():
        cells = {"size": str(row.Index), "MF": f"{row.mf:.3f}"}
        if fitted.options.has_safeguard:
            cells["safeguard"] = f"{row.safeguard:.2f}"
        elif fitted.options.criterion == "wmf":
            cells |= {"path's CV error": number(row.cv_error), "WMF": f"{row.wmf:.4f}"}
        rows.append(cells | {"model": _against_selected(fitted, row.model)})
    if rows and all(row["model"] != "SELECTED" for row in rows):
        choice = fitted.choice
        share = fitted.frequencies.count(choice.candidates) / choice.n_boot
        own = {"size": str(choice.size), "MF": f"{share:.3f}", "model": "SELECTED"}
        rows.append(dict.fromkeys(rows[0], "") | own)
    return sorted(rows, key=lambda row: int(row["size"]))


def _published_choice(fitted: FittedSelection, published: Names | None) -> str:
    if published is None:
        return "paper's rule: slow here, so call select(safeguard=False)"
    return f"paper's rule: {against_selected(fitted, published) or 'the same model'}"


def sizes(fitted: FittedSelection, published: Names | None) -> TextTable | None:
    """Show the figures that decided, with each model as a change from the selected one.

    `published` is the model of the paper's rule, if that has been found.
    """
    choice = fitted.choice
    if choice.scores is None or not has_candidates(fitted):
        return None
    if choice.comparison is not None:
        rows = _compared_rows(fitted, choice.comparison)
    elif choice.plan is None:
        rows = _path_rows(fitted, choice.scores)
    else:
        rows = _frequency_rows(fitted)
    if not rows:
        return None
    *headings, _ = rows[0]
    cells = [list(row.values()) for row in rows]
    if fitted.options.has_safeguard:
        cells.append([""] * len(headings) + [_published_choice(fitted, published)])
    return TextTable([*headings, "against the selected model"], cells, "r" * len(headings) + "l")
