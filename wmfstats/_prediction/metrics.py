"""The table of a validation's figures, for all its rows and within subgroups of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Ints
from wmfstats._labels import Level
from wmfstats._prediction.horizon import check_follow_up, horizon_measures
from wmfstats._prediction.measures import Measure, measure_of
from wmfstats._prediction.predicted import Evaluation, Predicted, Statistic, Subgroup
from wmfstats._prediction.uncertainty import jackknife, shuffled_units
from wmfstats.errors import WMFError

COLUMNS = ["apparent", "apparent_se", "validated", "validated_se", "ci_lower", "ci_upper"]
FEWEST = 5  # rows, or outcomes of one kind, on which a subgroup's figure may rest
MEANS_OVER_ROWS = ("RMSE", "Brier score", "accuracy")  # which need no particular outcome


class Membership(NamedTuple):
    """Each row's subgroup, as a position in `levels`; −1 for none."""

    name: str
    levels: tuple[Level, ...]
    fitted: Ints  # by row of the fit
    held_out: Ints  # by case of the validation
    notes: tuple[str, ...]


def _measures(predicted: Predicted) -> dict[str, Measure]:
    usual = {name: measure_of(name, predicted) for name in predicted.family.measures}
    return usual | horizon_measures(list(predicted.risks))


def between_fits(statistic: Callable[[Predicted], Statistic], fits: Sequence[Predicted]) -> float:
    """Return the mean square by which the folds' fits differ from the caller's, on the same rows.

    The folds judge other models than the caller's, which is the first of `fits`. Where the
    selection is unsteady, that is as large a source of error as the chance in the rows.
    """
    figures = np.array([statistic(fit)(fit.rows.prior_weights) for fit in fits])
    squares = (figures[1:] - figures[:1]) ** 2
    squares = squares[~np.isnan(squares)]
    return float(squares.mean()) if squares.size else 0.0


def _figures(
    predicted: Predicted, measures: dict[str, Measure], fits: Sequence[Predicted] = ()
) -> dict[str, Sequence[float]]:
    """Return each measure's value, standard error and bounds."""
    if not measures:
        return {}
    units = shuffled_units(predicted)
    weights = predicted.rows.prior_weights
    return {
        name: jackknife(statistic(predicted), scale, weights, units, between_fits(statistic, fits))
        for name, (statistic, scale) in measures.items()
    }


def _table(rows: dict[tuple[str, str], list[float]]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(rows, names=["model", "measure"])
    return pd.DataFrame(list(rows.values()), index, COLUMNS)


def metrics_table(
    apparent: dict[str, Predicted],
    held_out: dict[str, Predicted],
    fits: dict[str, list[Predicted]],
) -> pd.DataFrame:
    """Tabulate each model's apparent and validated figures."""
    rows = {}
    for model, predicted in held_out.items():
        measures = _measures(predicted)
        own = _figures(apparent[model], measures)
        for name, validated in _figures(predicted, measures, fits.get(model, ())).items():
            rows[model, name] = [*own[name][:2], *validated]
    return _table(rows)


def _sizes(predicted: Predicted, is_in: Bools) -> tuple[int, int]:
    """Count a subgroup's cases or trials: all, and those of the outcome that limits a comparison.

    That is the second commonest class, or else the events.
    """
    cases, first = np.unique(predicted.case, return_index=True)
    once = first[is_in[cases]]
    rows = predicted.rows
    if rows.trials is None:
        total = once.size
        counts = predicted.family.outcomes(rows.y)[:, once].sum(axis=1)
    else:
        total = rows.trials[once].sum()
        events = rows.trials[once] @ rows.y[once]
        counts = np.array([events, total - events])
    return round(total), round(np.sort(counts)[-2:][0])


def _too_small(predicted: Predicted, is_in: Bools, measures: Collection[str]) -> dict[str, str]:
    """Return the measures that a subgroup is too small for, with the reason."""
    total, rarer = _sizes(predicted, is_in)
    if total < FEWEST:
        return dict.fromkeys(measures, f"there are fewer than {FEWEST} rows")
    reasons = {}
    if rarer < FEWEST:
        reason = f"fewer than {FEWEST} rows have {predicted.family.event_words}"
        reasons = {name: reason for name in measures if name not in MEANS_OVER_ROWS}
    for time in predicted.risks:
        try:
            check_follow_up(predicted.of_cases(is_in).rows, [time])
        except WMFError:
            reason = "the follow-up is too short, or has no event by then"
            reasons = dict.fromkeys(horizon_measures([time]), reason) | reasons
    return reasons


def _within(
    predicted: Predicted, is_in: Bools, fits: Sequence[Predicted] = ()
) -> tuple[dict[str, Sequence[float]], dict[str, str]]:
    """Return every measure's figures for the marked cases, and why any of them were not tried."""
    measures = _measures(predicted)
    reasons = _too_small(predicted, is_in, measures)
    figures: dict[str, Sequence[float]] = dict.fromkeys(measures, [math.nan] * 4)
    if possible := {name: own for name, own in measures.items() if name not in reasons}:
        parts = [fit.of_cases(is_in) for fit in fits]
        figures |= _figures(predicted.of_cases(is_in), possible, parts)
    return figures, reasons


def subgroups_of(evaluation: Evaluation, membership: Membership) -> tuple[Subgroup, ...]:
    """Measure the predictions within each subgroup that has a held-out row."""
    first = next(iter(evaluation.held_out.values()))
    found = []
    for code in np.setdiff1d(membership.held_out[first.case], [-1]):
        is_in = membership.held_out == code
        rows: dict[tuple[str, str], list[float]] = {}
        for model, predicted in evaluation.held_out.items():
            own, _ = _within(evaluation.apparent[model], membership.fitted == code)
            validated, reasons = _within(predicted, is_in, evaluation.fits.get(model, ()))
            rows |= {(model, name): [*own[name][:2], *validated[name]] for name in validated}
        total, rarer = _sizes(first, is_in)
        found.append(Subgroup(membership.levels[code], is_in, total, rarer, _table(rows), reasons))
    return tuple(found)
