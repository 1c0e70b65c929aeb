"""What the summary and the notebook view say, as tables of strings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Ints, counted
from wmfstats._prediction.measures import measured
from wmfstats._prediction.predicted import apparent
from wmfstats._refit.inference import Inference
from wmfstats._report.exposure import ADJUSTMENTS, exposure_effects
from wmfstats._report.findings import (
    has_inclusion,
    has_probabilities,
    inclusion,
    probabilities,
)
from wmfstats._report.number_text import number, p_value_text
from wmfstats._report.probabilities import probability_text
from wmfstats._report.ratios import has_ratio
from wmfstats._report.summary.joint_tests import JointTest, joint_tests
from wmfstats._report.terms import Terms
from wmfstats._report.typeset import WIDTH, TextTable
from wmfstats._report.validity import ALPHA, has_candidates, is_prespecified
from wmfstats._resampling.construction import N_SPLITS
from wmfstats._result.records import FittedSelection

ADJUSTED_P = "adj. P"
QUANTILES = ("[0.025", "0.975]")
SELECTIVE_BOUNDS = ("[adj.", "95%]")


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
        kept = "adjusts" if name in fitted.design.roles.confounders else "kept"
        cells.append(kept if fitted.is_kept[column] and not is_intercept else share)
    return cells


def _outcome_fact(fitted: FittedSelection) -> list[str]:
    heading, figure = fitted.inference.model.outcome_fact(fitted.design)
    return [f"{heading}:", figure if isinstance(figure, str) else number(figure)]


def criterion_label(fitted: FittedSelection) -> str:
    options = fitted.options
    if options.size is not None:
        return "WMF, size given"
    if options.criterion == "wmf":
        return "WMF with safeguard" if options.safeguard else "WMF as published"
    if options.criterion == "fdr":
        return f"FDR, q={options.q:g}"
    return fitted.criterion.label


def size_label(fitted: FittedSelection) -> str:
    if not has_candidates(fitted):
        return "nothing to select"
    return fitted.layout.size_label(fitted.choice.size, fitted.data)


def _selected_fact(fitted: FittedSelection) -> str:
    """Count the model's columns too, where they are not what its size counts."""
    text = size_label(fitted)
    n_columns = len(fitted.model_names(fitted.choice.candidates))
    if n_columns != fitted.choice.size:
        text += f" ({counted(n_columns, 'column')})"
    n_kept = fitted.data.cases.columns.n_kept - fitted.design.has_intercept
    if not n_kept:
        return text
    if not has_candidates(fitted):
        return f"{text}; {counted(n_kept, 'column')} kept"
    return f"{text}, and {n_kept if fitted.unit == 'column' else counted(n_kept, 'column')} kept"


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
    settings = fitted.evidence.problem.settings
    headline = family.measures[0]
    left = [
        ["Response:", fitted.model.response_label()],
        ["Family:", f"{family.name} ({family.link_name} link)"],
        ["Rows:", f"{design.y.size:,} used, {design.history.rows_given - design.y.size:,} dropped"],
        _outcome_fact(fitted),
        ["Selected:", _selected_fact(fitted)],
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
    if is_prespecified(fitted):
        right[:3] = [[heading, "none"] for heading, _ in right[:3]]
    if sum(max(len(value) for _, value in side) for side in (left, right)) > WIDTH - 25:
        return TextTable([], left + right, "ll")
    return TextTable([], [a + b for a, b in zip_longest(left, right)], "llll")


def parameter_rows(fitted: FittedSelection, cells: dict[str, Any]) -> TextTable:
    """Lay out columns that have a cell for each reported parameter."""
    by_parameter = list(zip(*cells.values(), strict=True))
    rows = [[label, *by_parameter[position]] for label, position in fitted.model.shown_parameters()]
    return TextTable(["", *cells], rows, "l" + "r" * len(cells))


def _test_name(inferences: list[Inference]) -> str:
    """Return the heading for these models' p-values: "P", "P>|z|" or "P>|t|"."""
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
    """Return the table's columns of text by heading. A ratio, if any, gets the interval."""
    ratio = fitted.family.ratio_name
    lower, upper = bounds
    cells = {"coef": frame["coef"].map(number), "std err": frame["std_err"].map(number)} | p_values
    sources = {lower: "ci_lower", upper: "ci_upper"}
    is_no_ratio = np.zeros(columns.size, bool)
    if ratio is not None:
        name = fitted.model.ratio_column
        sources = {ratio: name, lower: f"{name}_lower", upper: f"{name}_upper"}
        is_no_ratio = ~has_ratio(Terms(fitted.design), columns, fitted.estimates.columns)
    cells |= {
        heading: frame[name].mask(is_no_ratio).map(number) for heading, name in sources.items()
    }
    return cells


def _test_row(label: str, p_values: dict[str, str], headings: list[str]) -> list[str]:
    return [label, *(p_values.get(heading, "") for heading in headings)]


def _exposure_tests(
    fitted: FittedSelection, inference: Inference
) -> Iterator[tuple[JointTest, str]]:
    """Test the exposure's terms in one model, which numbers its columns in its own way."""
    model = inference.model
    names = [model.design.columns[column] for column in model.reported_columns]
    columns = pd.Index(fitted.design.columns).get_indexer(names)
    places = np.flatnonzero(np.isin(columns, fitted.design.exposure_columns))
    for test in joint_tests(Terms(fitted.design), columns, places.tolist()):
        if text := p_value_text(test.p_value(inference)):
            yield test, text


def exposure(fitted: FittedSelection) -> TextTable | None:
    """Show the exposure's effect under each adjustment."""
    if fitted.design.roles.exposure is None:
        return None
    frame = exposure_effects(fitted, ALPHA).dropna(subset="coef")
    models = [fitted.crude, fitted.inference, fitted.fully_adjusted]
    test_name = _test_name([own for own in models if own])
    p_values = {test_name: frame["p_value"].map(p_value_text)}
    columns = pd.Index(fitted.design.columns).get_indexer(frame.index.get_level_values(-1))
    cells = _estimate_cells(fitted, frame, columns, p_values)
    labels = [f"{': '.join(map(str, name))}, {adjustment}" for adjustment, *name in frame.index]
    rows = [list(row) for row in zip(labels, *cells.values(), strict=True)]
    for adjustment, inference in zip(ADJUSTMENTS, models, strict=True):
        for test, text in _exposure_tests(fitted, inference) if inference else ():
            rows.append(_test_row(f"{test.label}, {adjustment}", {test_name: text}, [*cells]))
    return TextTable(["exposure", *cells], rows, "l" + "r" * len(cells))


def _joint_p_values(fitted: FittedSelection, test: JointTest) -> dict[str, str]:
    """Return a joint test's cells, by the rules of `_p_value_cells`.

    If the data picked some of a term's columns, they picked the hypothesis from all its subsets.
    The adjustment does not allow for so many, so that test has none.
    """
    plain = fitted.plain_inference
    selective = fitted.selective_inference
    columns = fitted.model.reported_columns[test.places].tolist()
    is_selected = not selective.shares.keys().isdisjoint(columns)
    p_values = {} if fitted.is_shrunk else {_test_name([plain]): test.p_value(plain)}
    if test.is_whole if is_selected else fitted.is_shrunk:
        p_values[ADJUSTED_P] = test.p_value(selective)
    return {heading: p_value_text(p) for heading, p in p_values.items() if not math.isnan(p)}


def _with_joint_tests(fitted: FittedSelection, table: TextTable) -> TextTable:
    """Put each joint test under its last coefficient; or last of all, if it spans equations."""
    model = fitted.model
    places = [place for _, place in model.shown_parameters()]
    below: list[list[list[str]]] = [[] for _ in places]
    for test in joint_tests(Terms(fitted.design), model.reported_columns, places):
        if p_values := _joint_p_values(fitted, test):
            last = places.index(test.places[-1]) if len(model.equations()) == 1 else -1
            below[last].append(_test_row(test.label, p_values, table.header[1:]))
    rows = [own for row, tests in zip(table.rows, below, strict=True) for own in (row, *tests)]
    return TextTable(table.header, rows, table.align)


def coefficients(fitted: FittedSelection, frame: pd.DataFrame) -> TextTable:
    """Return the summary's table of coefficients, with the joint tests among its rows."""
    bounds = SELECTIVE_BOUNDS if fitted.inference.shares else QUANTILES
    columns = fitted.model.reported_columns
    cells = _estimate_cells(fitted, frame, columns, _p_value_cells(fitted), bounds)
    if fitted.is_shrunk:
        cells["shrunk"] = frame["shrunk_coef"].map(number)
    if any(shares := inclusion_cells(fitted)):
        cells["prob." if has_probabilities(fitted) else "incl."] = shares
    if "fmi" in frame:
        cells["FMI"] = frame["fmi"].map("{:.2f}".format)
    return _with_joint_tests(fitted, parameter_rows(fitted, cells))
