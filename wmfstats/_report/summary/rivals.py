"""The summary's table of rival models, with the figures that decided between them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wmfstats._choice.record import ComparedModels
from wmfstats._choice.safeguard import scored
from wmfstats._common import Floats, Ints
from wmfstats._report.findings import sizes_table
from wmfstats._report.number_text import number
from wmfstats._report.summary.changes import Names, against_selected
from wmfstats._report.typeset import TextTable
from wmfstats._report.validity import has_candidates
from wmfstats._result.records import FittedSelection
from wmfstats._scoring.scorer import as_model
from wmfstats._threads import single_threaded_blas

NEIGHBOURS = 2  # sizes shown on each side of the chosen one
MOST_COMPARED = 5  # models shown of those that the safeguard compared


class RivalRow(NamedTuple):
    model: Names
    size: int
    figures: dict[str, str]  # by heading


def _near_sizes(fitted: FittedSelection, available: Ints) -> list[int]:
    return available[np.abs(available - fitted.choice.size) <= NEIGHBOURS].tolist()


def _difference(value: float) -> str:
    return "0" if value == 0.0 else f"{value:+.1f}" if abs(value) < 1e6 else f"{value:+.1e}"


def _place_of_selected(fitted: FittedSelection, compared: ComparedModels) -> int:
    """Return the selected model's index among those compared: it is the best of its size."""
    return compared.best_of_each_size()[fitted.choice.size]


def _shown_models(
    fitted: FittedSelection, compared: ComparedModels
) -> list[tuple[ComparedModels, int]]:
    """Return the selected model, the next best and the runner-up, each as (scores, index)."""
    place = _place_of_selected(fitted, compared)
    by_score = np.argsort(-compared.scores, kind="stable").tolist()
    ranked = list(dict.fromkeys([place, *by_score]))[:MOST_COMPARED]
    selected, *others = [(compared, k) for k in ranked if np.isfinite(compared.scores[k])]
    if fitted.choice.rival is None:
        return [selected, *others]
    runner_up = as_model(fitted.choice.rival)
    models = [as_model(model) for model in compared.models]
    if runner_up not in models:  # only other resamples would bring it into the comparison
        with single_threaded_blas:
            alone = scored(fitted.evidence.scorer, fitted.frequencies, [runner_up])
        others += [(alone, k) for k in range(len(alone.models))]
    elif models.index(runner_up) not in ranked:
        others.append((compared, models.index(runner_up)))
    return [selected, *sorted(others, key=lambda own: -own[0].scores[own[1]])]


def _compared_rows(fitted: FittedSelection, compared: ComparedModels) -> list[RivalRow]:
    """Show each score relative to the best, and deviance and price minus the selected model's."""
    best = compared.best
    selected = _place_of_selected(fitted, compared)
    if not np.isfinite(compared.scores[best]):
        return []
    rows = []
    for among, k in _shown_models(fitted, compared):
        figures = {
            "frequency": f"{among.frequencies[k]:.2f}",
            "CV deviance": _difference(among.deviances[k] - compared.deviances[selected]),
            "price": _difference(among.prices[k] - compared.prices[selected]),
            "score": f"{math.exp(among.scores[k] - compared.scores[best]):.2f}",
        }
        rows.append(RivalRow(fitted.model_names(among.models[k]), int(among.sizes[k]), figures))
    return rows


def _path_rows(fitted: FittedSelection, scores: Floats) -> list[RivalRow]:
    path = fitted.evidence.problem.path
    return [
        RivalRow(
            fitted.model_names(path.model(path.last_knot(size))),
            size,
            {fitted.criterion.label: number(scores[size])},
        )
        for size in _near_sizes(fitted, np.flatnonzero(np.isfinite(scores)))
    ]


def _frequency_rows(fitted: FittedSelection) -> list[RivalRow]:
    """Show each size's frequency, with the safeguard's score or else the paper's weighting."""
    choice = fitted.choice
    table = sizes_table(fitted)
    rows = []
    for row in table.loc[_near_sizes(fitted, table.index.to_numpy())].itertuples():
        figures = {"MF": f"{row.mf:.3f}"}
        if fitted.options.has_safeguard:
            figures["safeguard"] = f"{row.safeguard:.2f}"
        elif fitted.options.criterion == "wmf":
            figures |= {"path's CV error": number(row.cv_error), "WMF": f"{row.wmf:.4f}"}
        rows.append(RivalRow(row.model, row.Index, figures))
    for model in (choice.candidates, choice.rival):
        if model is None or not rows:
            continue
        if (names := fitted.model_names(model)) not in [row.model for row in rows]:
            share = fitted.frequencies.count(model) / choice.n_boot
            blank = dict.fromkeys(rows[0].figures, "")
            rows.append(RivalRow(names, model.size, blank | {"MF": f"{share:.3f}"}))
    return sorted(rows, key=lambda row: row.size)


def rivals(fitted: FittedSelection, published: Names | None) -> TextTable | None:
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

    models = [row.model for row in rows] + ([] if published is None else [published])
    texts = against_selected(fitted, models)
    runner_up = None if choice.rival is None else fitted.model_names(choice.rival)
    headings = ["candidates" if fitted.unit == "candidate" else "size", *rows[0].figures]
    cells = []
    for row, text in zip(rows, texts, strict=False):
        label = (text or "SELECTED") + " (runner-up)" * (row.model == runner_up)
        cells.append([str(row.size), *row.figures.values(), label])
    if published is not None:
        cells.append([""] * len(headings) + [f"paper's rule: {texts[-1] or 'the same model'}"])
    return TextTable([*headings, "against the selected model"], cells, "r" * len(headings) + "l")
