"""The table for a paper: a row for each selected term and level."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, brief
from wmfstats._design.formula.terms import columns_behind
from wmfstats._design.record import Design
from wmfstats._refit.fitted_model import Equation
from wmfstats._report.content import p_value_text
from wmfstats._report.safe_frame import PaperTable
from wmfstats._report.terms import is_spline, levels_of, scaled, steps
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError


def _counts(design: Design, equation: Equation, rows: Bools | None) -> dict[str, float]:
    """Count the trials and any events in these rows, if the rows are known."""
    if rows is None:
        return {}
    trials = (np.ones(design.y.size) if design.trials is None else design.trials)[rows]
    if equation.events is None:
        return {"n": trials.sum()}
    return {"n": trials.sum(), "events": round(float(trials @ equation.events[rows]))}


def _term_rows(
    fitted: FittedSelection, term: int, effects: pd.DataFrame, equation: Equation
) -> Iterator[dict[str, Any]]:
    """Yield a term's rows. `effects` is by design column, for one equation."""
    design = fitted.model.design
    own = effects[effects["term"] == term].drop(columns="term")
    everyone = _counts(design, equation, np.ones(design.y.size, bool))
    levels = levels_of(design, term)
    joint = {}
    if len(own) * len(fitted.model.equations()) > 1:
        joint = {"joint_p_value": fitted.model.joint_p_value(own.index)}
    if levels is not None:
        for level, column, rows in levels:
            found = own.loc[column].to_dict() if column in own.index else {"reference": True}
            yield found | {"level": level} | _counts(design, equation, rows) | joint
            joint = {}
    elif is_spline(design, term):
        p_value = joint or {"joint_p_value": own["p_value"].iloc[0]}
        yield {"level": f"curve, {len(own)} df"} | everyone | p_value
    else:
        for column, found in own.iterrows():
            name = "" if design.columns[column] == design.terms[term] else design.columns[column]
            yield found.to_dict() | {"level": found["level"] or name} | everyone | joint
            joint = {}


def _numbers(
    fitted: FittedSelection, per: Any, labels: Mapping[str, str], alpha: float
) -> pd.DataFrame:
    """Return the table with numbers in its cells."""
    design = fitted.design
    columns = fitted.model.reported_columns
    by_column = steps(fitted, per)
    frame = fitted.model.coefficient_table(alpha)
    effects = scaled(frame, np.array([by_column[j][0] for j in columns])).rename(
        columns={"coef": "estimate"}
    )
    with np.errstate(over="ignore"):
        effects = effects if fitted.family.ratio_name is None else np.exp(effects)
    effects = effects.set_axis(columns).assign(
        p_value=frame["p_value"].to_numpy(),
        level=[by_column[j][1] for j in columns],
        term=design.term_of_column[columns],
    )
    rows = []
    equations = fitted.model.equations()
    for equation in equations:
        own_effects = effects[np.isin(fitted.model.reported, equation.positions)]
        for term, shown in fitted.model.shown_terms().items():
            names = [shown, *_sole_variable(design, term)]
            label = next((str(labels[name]) for name in names if name in labels), shown)
            is_kept = fitted.is_kept[design.term_of_column == term].any()
            shared = equation.keys | {"term": label, "kept": is_kept, "reference": False}
            rows += [shared | row for row in _term_rows(fitted, term, own_effects, equation)]
    counts = ["n"] if equations[0].events is None else ["n", "events"]
    figures = ["estimate", "ci_lower", "ci_upper", "p_value", "joint_p_value"]
    headings = [*equations[0].keys, "term", "level", *counts, *figures, "reference", "kept"]
    return pd.DataFrame(rows, columns=headings)


def _sole_variable(design: Design, term: int) -> list[str]:
    """A factor or a spline may take the label of its variable, which a log or a square may not."""
    name = design.columns[int(np.argmax(design.term_of_column == term))]
    (spec,) = design.encoder.specs_for([name])
    behind = [column for factor, _ in spec for column in columns_behind(factor)]
    is_plain = is_spline(design, term) or design.terms[term].startswith(
        ("C(", "factor(", "relevel(")
    )
    return behind if len(behind) == 1 and is_plain else []


def _interval(estimate: float, lower: float, upper: float, is_ratio: bool) -> tuple[str, str]:
    """Write all three with the decimals that it takes to tell them apart."""
    if math.isnan(estimate):
        return "", ""
    if not is_ratio and upper > lower:
        decimals = 1 - math.floor(math.log10(upper - lower))
    else:
        smallest = min(upper - lower, lower) if is_ratio else abs(estimate)
        decimals = max(2, 1 - math.floor(math.log10(smallest))) if 0 < smallest < math.inf else 99
    is_plain = decimals <= 8 and max(abs(lower), abs(upper)) < 1e9
    texts = [
        f"{v:.{max(decimals, 0)}f}" if is_plain else f"{v:.3g}" for v in (estimate, lower, upper)
    ]
    return texts[0], f"{texts[1]}, {texts[2]}"


def _formatted(fitted: FittedSelection, numbers: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Write the table's numbers as a journal would print them."""
    ratio = fitted.family.ratio_name
    cells = [
        _interval(estimate, lower, upper, ratio is not None)
        for estimate, lower, upper in numbers[["estimate", "ci_lower", "ci_upper"]]
        .to_numpy(float)
        .tolist()
    ]
    table = numbers[[name for name in ("class", "term", "level") if name in numbers]].astype(str)
    table["term"] = [
        f"{t} (kept)" if k else t for t, k in zip(table["term"], numbers["kept"], strict=True)
    ]
    for name in numbers.columns.intersection(["n", "events"]):
        table[name] = ["" if math.isnan(count) else f"{count:,.0f}" for count in numbers[name]]
    table[ratio or "coefficient"] = [
        "reference" if is_reference else text
        for (text, _), is_reference in zip(cells, numbers["reference"], strict=True)
    ]
    table[f"{100 * (1 - alpha):g}% CI"] = [bounds for _, bounds in cells]
    table["p-value"] = [p_value_text(p) for p in numbers["p_value"]]
    if numbers["joint_p_value"].notna().any():
        table["joint p-value"] = [p_value_text(p) for p in numbers["joint_p_value"]]
    return table


def paper_table(
    fitted: FittedSelection,
    per: Any,
    labels: Mapping[str, str] | None,
    alpha: float,
    formatted: bool,
) -> PaperTable:
    if not (labels is None or isinstance(labels, Mapping)):
        raise OptionError(f"labels={brief(labels)} is not valid. Give a dict from terms to text.")
    numbers = _numbers(fitted, fitted.model.table_step(per), labels or {}, alpha)
    table = PaperTable(_formatted(fitted, numbers, alpha) if formatted else numbers)
    is_valid = fitted.study.selecting is not None
    notes = [
        "Wald intervals and p-values, "
        f"{'from rows that did not select' if is_valid else 'ignoring the selection'}."
    ]
    if (numbers["reference"].groupby([numbers.iloc[:, 0], numbers["term"]]).sum() > 1).any():
        notes.append("Levels that were not selected are pooled as the reference.")
    if fitted.estimates.prior or fitted.estimates.firth:
        notes.append("The estimates are shrunk; see the summary's notes.")
    table.attrs["notes"] = notes
    return table
