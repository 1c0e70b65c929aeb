"""An event by a fixed time, as a yes-or-no outcome that censoring hides in some rows.

Rows whose outcome is known are weighted by the inverse of their chance to be uncensored (Graf et
al., 1999; Uno et al., 2007).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats
from wmfstats._design import Design
from wmfstats._prediction.measures import Measure, area_within_folds, mean_of
from wmfstats._prediction.predicted import Predicted, Statistic
from wmfstats._prediction.uncertainty import POSITIVE, SHARE
from wmfstats._refit.fitted_model import Draws, Prediction
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError


def _event_free(
    fitted: FittedSelection,
    model: str,
    eta: Floats,
    rows: Design,
    times: Any,
    draws: Draws | None = None,
) -> pd.DataFrame:
    """Return rows × `times`: the chance of no event so far. The model checks the times."""
    own_eta = partial(fitted.linear_predictor_of, fitted.study.estimation_design, model)
    prediction = Prediction(eta, rows.index, lambda: rows.strata, own_eta, times, draws)
    return fitted.model.event_free(prediction)


def read_horizons(fitted: FittedSelection, times: Any) -> tuple[float, ...]:
    """Check the caller's `times`, and return them in order."""
    if times is None:
        return ()
    one_row = fitted.design.subset(np.arange(1))
    horizons = np.unique(_event_free(fitted, "selected", np.zeros(1), one_row, times).columns)
    if horizons.size == 0:
        raise OptionError("times= is empty. Give a time, or leave it out.")
    return tuple(horizons.tolist())


def check_follow_up(rows: Design, horizons: Sequence[float]) -> None:
    """Refuse horizons at which these rows cannot show who has had the event."""
    if not horizons:
        return
    assert rows.times is not None
    start, stop = rows.times.T
    if start.max() > max(start.min(), 0.0):
        raise OptionError(
            "times= needs each row to be followed from the same origin, and some rows enter "
            "late. Leave it out; the C-index and the calibration slope allow for late entry."
        )
    first_event = stop[rows.y > 0].min(initial=np.inf)
    for time in horizons:
        if not first_event <= time < stop.max():
            events = f"The first is at {first_event:g}" if rows.y.any() else "They have none"
            raise OptionError(
                f"times={time:g} needs rows with an event by then, and rows followed for longer. "
                f"{events}, and the follow-up ends at {stop.max():g}. Choose a time in between."
            )


def risks_by(
    fitted: FittedSelection,
    model: str,
    eta: Floats,
    rows: Design,
    horizons: Sequence[float],
    draws: Draws | None = None,
) -> dict[float, Floats]:
    """Return the chance of an event by each horizon, from the fit's own baseline hazard."""
    if not horizons:
        return {}
    risks = 1.0 - _event_free(fitted, model, eta, rows, list(horizons), draws).to_numpy()
    if (is_unknown := np.isnan(risks).any(axis=0)).any():
        raise OptionError(
            f"times={horizons[is_unknown.argmax()]:g} is beyond the follow-up of the rows that "
            "were fitted, in some stratum or fold, so there is no risk to judge. Choose an "
            "earlier time. Matched sets have no such risk at any time."
        )
    return dict(zip(horizons, risks.T, strict=True))


def known_outcomes(rows: Design, time: float) -> tuple[Bools, Callable[[Floats], Floats]]:
    """Mark the events by `time`, and return the way from the rows' weights to the censored ones.

    An event at T is divided by G(T−), and a row that outlasts `time` by G(time). G is the
    Kaplan–Meier chance to be uncensored, in which events come before censoring at the same time.
    So the weighted share of events is exactly the Kaplan–Meier risk.
    """
    assert rows.times is not None
    stop = rows.times[:, 1]
    outlasts = stop > time
    happened = (rows.y > 0) & ~outlasts
    is_censored = ~(happened | outlasts)
    _, step = np.unique(np.where(outlasts, np.inf, stop), return_inverse=True)

    def reweighted(weights: Floats) -> Floats:
        leaving = np.bincount(step, weights)
        censored = np.bincount(step, weights * is_censored)
        later = np.append(np.cumsum(leaving[:0:-1])[::-1], 0.0)
        staying = np.divide(later, later + censored, out=np.ones(later.size), where=later > 0)
        uncensored_before = np.append(1.0, np.cumprod(staying)[:-1])
        return np.where(is_censored, 0.0, weights / uncensored_before[step])

    return happened, reweighted


def _auc(time: float, predicted: Predicted) -> Statistic:
    happened, reweighted = known_outcomes(predicted.rows, time)
    area = area_within_folds(happened, predicted.risks[time], predicted.fold)
    return lambda weights: area(reweighted(weights))


def _brier(time: float, predicted: Predicted) -> Statistic:
    happened, reweighted = known_outcomes(predicted.rows, time)
    mean_square = mean_of((happened - predicted.risks[time]) ** 2)
    return lambda weights: mean_square(reweighted(weights))


def at(name: str, time: float) -> str:
    return f"{name} at {time:.10g}"


def horizon_measures(horizons: Sequence[float]) -> dict[str, Measure]:
    measures = {}
    for time in horizons:
        measures[at("AUC", time)] = Measure(partial(_auc, time), SHARE)
        measures[at("Brier score", time)] = Measure(partial(_brier, time), POSITIVE)
    return measures
