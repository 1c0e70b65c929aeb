"""A validation as tables of strings."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from wmfstats._common import counted, listing
from wmfstats._prediction.measures import is_constant, is_mostly_tied
from wmfstats._prediction.predicted import Evaluation, Predicted
from wmfstats._report.number_text import number
from wmfstats._report.typeset import TextTable

MOST_TERMS = 12
MOST_SUBGROUP_LINES = 16
FEW_OUTCOMES = 20  # of the rarer kind. With fewer, a jackknife has little to go on


def _three_decimals(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.3f}"


def _text(measure: str, value: float) -> str:
    return number(value) if measure == "RMSE" and not math.isnan(value) else _three_decimals(value)


def _subgroup_table(evaluation: Evaluation) -> TextTable:
    """Give a line to each subgroup and model: its validated figures, and the first's interval."""
    measures = list(evaluation.metrics.index.unique("measure"))
    lines = []
    for subgroup in evaluation.subgroups:
        for model in evaluation.held_out:
            own = subgroup.metrics.loc[model]
            lower, upper = own[["ci_lower", "ci_upper"]].iloc[0]
            interval = "" if math.isnan(lower) else f"[{lower:.2f}, {upper:.2f}]"
            first, *others = map(_text, measures, own["validated"])
            name = f"{subgroup.level}: {model}" if len(evaluation.held_out) > 1 else subgroup.level
            lines.append([str(name), f"{subgroup.size:,}", first, interval, *others])
    first, *others = (re.sub("calibration |deviance | score", "", name) for name in measures)
    header = [f"validated, by {evaluation.by}", "n", first, "95% interval", *others]
    return TextTable(header, lines, "l" + "r" * (len(header) - 1)).cut_to(MOST_SUBGROUP_LINES)


def validation_tables(evaluation: Evaluation, kept: set[str]) -> list[TextTable]:
    rows = []
    for (model, measure), row in evaluation.metrics.drop(columns="apparent_se").iterrows():
        rows.append(
            [f"{model}: {measure}", *map(number if measure == "RMSE" else _three_decimals, row)]
        )
    tables = [TextTable(["", "apparent", "validated", "SE", "[0.025", "0.975]"], rows, "lrrrrr")]
    if evaluation.subgroups:
        tables.append(_subgroup_table(evaluation))
    if evaluation.selection is not None and (shares := evaluation.selection).any():
        shares = shares[shares > 0]
        rows = [[term, "kept" if term in kept else f"{s:.2f}"] for term, s in shares.items()]
        header = ["term", "share of folds that selected it"]
        tables.append(TextTable(header, rows, "lr").cut_to(MOST_TERMS))
    return tables


def _why_blank(evaluation: Evaluation, predicted: Predicted, measure: str) -> str:
    if measure == "calibration slope" and is_constant(predicted):
        return "the model predicts the same for every row"
    shown = predicted.family.outcomes(predicted.rows.y).any(axis=1)
    if shown.sum() < min(2, shown.size):
        return "the held-out rows all have the same outcome"
    if measure == "AUC" and is_mostly_tied(predicted):
        return (
            "the folds have so few rows of the table that most pairs of trials are in one row, "
            "and tie. Give each outcome a row, with its count in freq_weights="
        )
    compares_pairs = measure.startswith(("AUC", "C-index")) or not predicted.family.is_separable
    if compares_pairs and evaluation.selection is not None:
        return (
            "rows are compared only within a fold, and these folds are too small for that. Use "
            "fewer folds, such as cv=10"
        )
    return "the held-out rows are too few, or the predictions separate their outcomes"


def _blanks(evaluation: Evaluation) -> Iterator[str]:
    """Give the reason for every figure and interval that is missing."""
    metrics = evaluation.metrics
    is_blank = metrics["validated"].isna()
    by_reason: dict[str, dict[str, None]] = {}
    for model, measure in metrics.index[is_blank]:
        reason = _why_blank(evaluation, evaluation.held_out[model], measure)
        by_reason.setdefault(reason, {})[measure] = None
    for reason, measures in by_reason.items():
        yield f"Where the {listing(measures)} is blank, {reason}."
    if (unbounded := metrics["ci_lower"].isna() & ~is_blank).any():
        names = listing(metrics.index[unbounded].unique("measure"))
        yield (
            f"The {names} has no interval where it is at its limit, or rests on one or two rows or "
            "groups. More rows are needed to say how sure it is."
        )


def _subgroup_notes(evaluation: Evaluation) -> Iterator[str]:
    """Give the reason for every blank within a subgroup, and name those with rough intervals."""
    blanks: dict[tuple[str, str], list[object]] = {}
    rough = []
    parted = []  # the rough subgroups whose rows lie in more folds than they need to
    first = next(iter(evaluation.held_out.values()))
    case = first.case
    for subgroup in evaluation.subgroups:
        metrics = subgroup.metrics
        is_blank = metrics["validated"].isna()
        by_reason: dict[str, dict[str, None]] = {}
        for model, measure in metrics.index[is_blank]:
            reason = subgroup.too_small.get(measure) or _why_blank(
                evaluation, evaluation.held_out[model].of_cases(subgroup.is_in), measure
            )
            by_reason.setdefault(reason, {})[measure] = None
        for reason, measures in by_reason.items():
            is_all = len(measures) == len(metrics.index.unique("measure"))
            verb = "is" if len(measures) == 1 else "are"
            what = "every figure is" if is_all else f"the {listing(measures)} {verb}"
            blanks.setdefault((what, reason), []).append(subgroup.level)
        has_no_interval = metrics["ci_lower"].isna() & ~is_blank
        fewest = min(subgroup.n_rarer, np.unique(evaluation.units[subgroup.is_in[case]]).size)
        if has_no_interval.any() or (fewest < FEW_OUTCOMES and not is_blank.all()):
            rough.append(subgroup.level)
            if np.unique(first.fold[subgroup.is_in[case]]).size > 2 and not is_blank.all():
                parted.append(subgroup.level)
    measured = evaluation.metrics.index.unique("measure")
    if evaluation.subgroups:
        for name in measured.intersection(["R²", "deviance explained"]):
            yield (
                f"A subgroup's {name} is against the whole fit's null model, so it also credits "
                "telling that subgroup from the others. It can be high although the model "
                "explains nothing within the subgroup."
            )
    for (what, reason), levels in blanks.items():
        yield f"For {evaluation.by} = {listing(levels)}, {what} blank: {reason}."
    if rough:
        yield (
            f"For {evaluation.by} = {listing(rough)}, the intervals rest on few rows, groups or "
            "outcomes, and are rough or missing."
        )
    of_pairs = [name for name in measured if name.startswith(("AUC", "C-index"))]
    if parted and of_pairs:
        yield (
            f"For {evaluation.by} = {listing(parted)}, the folds leave few pairs for the "
            f"{listing(of_pairs)}, since rows are compared only within a fold. A smaller cv, such "
            "as cv=2 or 3, leaves more."
        )


def _precision(evaluation: Evaluation) -> Iterator[str]:
    predicted = next(iter(evaluation.held_out.values()))
    rows = predicted.rows
    units = predicted.case
    if rows.has_sampling_weights:
        yield "The figures use the sampling weights, and so describe the population."
    has_clusters = rows.groups is not None and np.unique(rows.groups).size < np.unique(units).size
    if rows.groups is not None and has_clusters:
        units = rows.groups
        yield f"The intervals allow for the {counted(int(rows.groups.max()) + 1, 'group')}."
    fewest = min(np.unique(units[shown]).size for shown in predicted.family.outcomes(rows.y))
    if 0 < fewest < FEW_OUTCOMES:
        noun = "group" if has_clusters else "row"
        which = "" if fewest == np.unique(units).size else f" with {predicted.family.event_words}"
        text = f"With only {counted(fewest, noun)}{which}, the intervals are rough."
        if rows.trials is not None and not has_clusters:
            text += " Where the trials are independent, fit them with freq_weights= instead."
        yield text
    if predicted.risks:
        yield (
            "The figures at a time weigh each row by its Kaplan–Meier chance to be uncensored, "
            "which assumes that censoring does not depend on the predictors."
        )


def validation_notes(evaluation: Evaluation) -> list[str]:
    notes = [
        "Apparent figures come from the rows that were fitted, and flatter the model. The SE and "
        "the interval are the validated figure's."
    ]
    if evaluation.selection is not None:
        notes.append(
            "Validated figures are those of models selected afresh on the other folds. Their "
            "intervals allow for the chance in the held-out rows, and how far those models differ "
            "from this one."
        )
    return [
        *evaluation.cautions,
        *notes,
        *evaluation.notes,
        *_blanks(evaluation),
        *_precision(evaluation),
        *_subgroup_notes(evaluation),
    ]
