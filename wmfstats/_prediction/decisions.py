"""What follows from acting on the rows whose risk reaches a threshold.

Acting at the threshold t says that a false positive costs t / (1 − t) of what a true one gains. So

    net benefit = (true positives − false positives × t / (1 − t)) / all rows

(Vickers and Elkin, 2006).
"""

from __future__ import annotations

import math
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from wmfstats._common import Bools, Floats, brief
from wmfstats._families import Family
from wmfstats._prediction.measures import mean_of
from wmfstats._prediction.metrics import between_fits
from wmfstats._prediction.predicted import Evaluation, Predicted, Statistic
from wmfstats._prediction.uncertainty import TAIL, jackknife, ratio
from wmfstats.errors import OptionError

ODDS_SPAN = 8.0  # the default thresholds' odds are within this factor of the event's
_SMALL = [digit / 10**power for power in range(9, 1, -1) for digit in (1, 2, 3, 5, 7)]
_LOWER_HALF = np.array([*_SMALL, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5])
ROUND_THRESHOLDS = np.union1d(_LOWER_HALF, (1.0 - _LOWER_HALF).round(9))


def require_two_classes(family: Family, what: str, remedy: str) -> None:
    if "decision" not in family.validation_plots:
        raise OptionError(
            f"{what} is for the risk of an event in a binomial model, and this is a {family.name} "
            f"model. {remedy}"
        )


def check_has_decisions(evaluation: Evaluation, what: str) -> None:
    family = next(iter(evaluation.held_out.values())).family
    require_two_classes(family, what, "Read metrics, or plot('calibration').")
    if not evaluation.apparent:
        raise OptionError(f"{what} needs more than an earlier release kept. Call validate() again.")


def read_threshold(argument: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0.0 < float(value) < 1.0):
        raise OptionError(
            f"{argument}={brief(value)} is not valid. A threshold is a risk above 0 and below 1, "
            "such as 0.1 for 10%."
        )
    return float(value)


def read_thresholds(given: Any) -> Floats:
    """Check one threshold or several, and return them in order."""
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not values:
        raise OptionError("thresholds= is empty. Give a risk, or leave it out.")
    return np.unique([read_threshold("thresholds", value) for value in values])


def default_thresholds(evaluation: Evaluation) -> Floats:
    """Return round risks around the fit's event rate, on which its predictions are centred."""
    rows = next(iter(evaluation.apparent.values())).rows
    rate = np.average(rows.y, weights=rows.prior_weights)
    distances = np.abs(logit(ROUND_THRESHOLDS) - logit(rate))
    return ROUND_THRESHOLDS[distances <= distances.min() + math.log(ODDS_SPAN)]


def is_flagged(family: Family, eta: Floats, threshold: float) -> Bools:
    return family.mean(eta) >= threshold


def _gains(y: Floats, threshold: float) -> Floats:
    """Return what acting on each row gains, for each of its trials."""
    return y - (1.0 - y) * threshold / (1.0 - threshold)


def _net_benefit(threshold: float, predicted: Predicted) -> Statistic:
    flagged = is_flagged(predicted.family, predicted.eta, threshold)
    return mean_of(flagged * _gains(predicted.rows.y, threshold))


def _shares_of_one(predicted: Predicted) -> Floats:
    """Return the share of all the weight that a typical event has, and a typical non-event."""
    rows = predicted.rows
    weights = rows.prior_weights
    n_repeats = np.bincount(predicted.case)[predicted.case]
    shares = n_repeats * (1.0 if rows.weights is None else rows.weights) / weights.sum()
    by_outcome = (weights * rows.y, weights * (1.0 - rows.y))
    return np.array([np.average(shares, weights=w if w.any() else weights) for w in by_outcome])


def _share_of_a_group(predicted: Predicted, threshold: float) -> float:
    """Return the share of all the weight that a typical group's true positives have."""
    rows = predicted.rows
    if rows.groups is None or not rows.has_clusters:
        return 0.0
    found = rows.prior_weights * rows.y * is_flagged(predicted.family, predicted.eta, threshold)
    shares = np.bincount(rows.groups, found) / rows.prior_weights.sum()
    return float(np.average(shares, weights=shares)) if shares.any() else 0.0


def _score_bounds(gain: float, loss: float, value: float, reach: float) -> tuple[float, float]:
    """Return bounds that allow for few positives, which a standard error alone does not.

    One more true positive, or group of them, adds `gain`. One more false one takes away `loss`.
    Each bound is that of the score interval for a count of such steps: a + √(reach² + a²) away,
    with a = z² step / 2. So the interval has a width even if no row is flagged.
    """
    down, up = ndtri(TAIL) ** 2 / 2.0 * np.array([loss, gain])
    return value - down - math.hypot(reach, down), min(value + up + math.hypot(reach, up), 1.0)


def _rates(predicted: Predicted, threshold: float) -> dict[str, float]:
    rows = predicted.rows
    weights = rows.prior_weights / rows.prior_weights.sum()
    flagged = is_flagged(predicted.family, predicted.eta, threshold)
    by_outcome = weights * np.array([rows.y, 1.0 - rows.y])
    true_positive, false_positive = by_outcome @ flagged
    false_negative, true_negative = by_outcome @ ~flagged
    events = true_positive + false_negative
    ppv = ratio(true_positive, true_positive + false_positive)
    return {
        "flagged": np.average(flagged, weights=weights),
        "sensitivity": float(ratio(true_positive, events)),
        "specificity": float(ratio(true_negative, true_negative + false_positive)),
        "ppv": float(ppv),
        "npv": float(ratio(true_negative, true_negative + false_negative)),
        "lift": float(ratio(ppv, events)),
    }


def decisions_table(evaluation: Evaluation, thresholds: Any = None) -> pd.DataFrame:
    """Tabulate each model's held-out decisions at the caller's thresholds, or the default ones."""
    first = next(iter(evaluation.held_out.values()))
    check_has_decisions(evaluation, "decisions()")
    given = default_thresholds(evaluation) if thresholds is None else read_thresholds(thresholds)
    weights = first.rows.prior_weights
    of_event, of_other = _shares_of_one(first)
    rows = {}
    for model, predicted in evaluation.held_out.items():
        for threshold in given.tolist():
            statistic = partial(_net_benefit, threshold)
            gain = max(of_event, _share_of_a_group(predicted, threshold))
            scale = partial(_score_bounds, gain, of_other * threshold / (1.0 - threshold))
            added = between_fits(statistic, evaluation.fits.get(model, ()))
            benefit = jackknife(statistic(predicted), scale, weights, evaluation.units, added)
            rows[model, threshold] = _rates(predicted, threshold) | {
                "net_benefit": benefit.value,
                "ci_lower": benefit.lower,
                "ci_upper": benefit.upper,
                "treat_all": np.average(_gains(first.rows.y, threshold), weights=weights),
            }
    index = pd.MultiIndex.from_tuples(rows, names=["model", "threshold"])
    return pd.DataFrame(list(rows.values()), index)
