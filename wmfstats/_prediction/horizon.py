"""The predicted risk of an event by a fixed time, and how well it does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats
from wmfstats._design import Design
from wmfstats._layouts import FollowUp
from wmfstats._prediction.measures import Measure, area_within_folds, mean_of
from wmfstats._prediction.predicted import Predicted, Statistic
from wmfstats._prediction.uncertainty import SHARE, positive_up_to
from wmfstats._refit.fitted_model import ImputedDraws, Prediction
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError


def _event_free(
    fitted: FittedSelection,
    model: str,
    eta: Floats,
    rows: Design,
    times: Any,
    draws: ImputedDraws | None = None,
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
    if horizons:
        FollowUp(rows).check_horizons(horizons)


def risks_by(
    fitted: FittedSelection,
    model: str,
    eta: Floats,
    rows: Design,
    horizons: Sequence[float],
    draws: ImputedDraws | None = None,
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
    """Mark the events by `time`, and return the function that reweights for censoring."""
    follow_up = FollowUp(rows)
    return follow_up.had_event_by(time), follow_up.censoring_weights(time)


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
        measures[at("Brier score", time)] = Measure(partial(_brier, time), positive_up_to(1.0))
    return measures
