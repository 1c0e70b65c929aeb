"""Standard errors and intervals for a measure, by leaving out each independent unit in turn."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from wmfstats._common import Floats, Ints
from wmfstats._layouts import FollowUp
from wmfstats._prediction.predicted import Predicted, Statistic, with_ties
from wmfstats._resampling.folds import independent_units
from wmfstats._resampling.streams import Stream, generator
from wmfstats._tolerances import SETTLED

N_BLOCKS = 200  # of units, where each costs a pass over the rows. An SE is then good to 5%
TAIL = 0.025
LEAST_UNITS = 3  # of two, each sample has one, within which nothing can be compared

# From a figure and t × its standard error to its bounds, by the delta method.
Scale = Callable[[float, float], tuple[float, float]]


def _plain(value: float, reach: float) -> tuple[float, float]:
    return value - reach, value + reach


def _on_log(value: float, reach: float) -> tuple[float, float]:
    if value <= 0.0:
        return math.nan, math.nan
    with np.errstate(over="ignore"):
        factor = float(np.exp(reach / value))
    return value / factor, value * factor


def _on_log_of_rest(value: float, reach: float) -> tuple[float, float]:
    least, most = _on_log(1.0 - value, reach)
    return 1.0 - most, 1.0 - least


def _on_logit(value: float, reach: float) -> tuple[float, float]:
    if not SETTLED < value < 1.0 - SETTLED:  # every unit agrees, which shows no error at all
        return math.nan, math.nan
    width = reach / (value * (1.0 - value))
    return float(expit(logit(value) - width)), float(expit(logit(value) + width))


def positive_up_to(most: float) -> Scale:
    """Return the log scale, for a figure that cannot exceed `most`."""

    def bounds(value: float, reach: float) -> tuple[float, float]:
        lower, upper = _on_log(value, reach)
        return lower, float(np.minimum(upper, most))

    return bounds


ANY: Scale = _plain
POSITIVE: Scale = _on_log
BELOW_ONE: Scale = _on_log_of_rest
SHARE: Scale = _on_logit


class MeasureEstimate(NamedTuple):
    value: float
    standard_error: float
    lower: float
    upper: float


@dataclass(frozen=True)
class ClosedForm:
    """A `Statistic` that can also leave out every unit in turn, in one pass over the rows."""

    value: Statistic
    without_each: Callable[[Floats, Ints], Floats]  # from the rows' weights and units, by unit

    def __call__(self, weights: Floats) -> float:
        return self.value(weights)


def of_totals(figure: Callable[..., Floats], *columns: Floats) -> ClosedForm:
    """Return a statistic that is a `figure` of these columns' weighted totals.

    `figure` takes an array of totals for each column, and works element by element.
    """

    def value(weights: Floats) -> float:
        return float(figure(*(np.array([column @ weights]) for column in columns))[0])

    def without_each(weights: Floats, units: Ints) -> Floats:
        return figure(*(_sums_of_others(np.bincount(units, c * weights)) for c in columns))

    return ClosedForm(value, without_each)


def _sums_of_others(values: np.ndarray) -> Floats:
    """Add those before and those after, since a wild value would swamp the total."""
    before = np.cumsum(np.append(0.0, values[:-1]))
    after = np.cumsum(np.append(0.0, values[:0:-1]))[::-1]
    return before + after


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with NaN where `below` is 0."""
    with np.errstate(invalid="ignore"):
        return above / np.where(below == 0.0, np.nan, below)


def shuffled_units(predicted: Predicted) -> Ints:
    """Number each prediction's independent unit: its case, its group or its matched set.

    The numbers are shuffled, since blocks that were balanced in the outcomes would hide the chance
    in the prevalence. The shuffle starts from what the units hold, and not from their order.
    """
    rows = predicted.rows
    _, first, case = np.unique(predicted.case, return_index=True, return_inverse=True)
    units = independent_units(rows.subset(first))
    unit = case if units is None else units[case]

    times = FollowUp(rows).intervals if predicted.family.predicts_relative_risks else None
    parts = [rows.y, times, with_ties(predicted.eta), rows.prior_weights, rows.strata]
    contents = np.column_stack([part for part in parts if part is not None])
    kind = np.unique(contents, axis=0, return_inverse=True)[1].ravel()
    rng = generator(0, Stream.VALIDATION)
    fingerprints = np.bincount(unit, rng.random(kind.max() + 1)[kind])
    numbers = np.empty(fingerprints.size, np.int64)
    numbers[np.argsort(fingerprints)] = rng.permutation(fingerprints.size)
    return numbers[unit]


def _without_each(statistic: Statistic, weights: Floats, units: Ints) -> Floats:
    """Return the figure without each unit or, if that would be slow, without each block of them."""
    if isinstance(statistic, ClosedForm):
        return statistic.without_each(weights, units)
    blocks = units % N_BLOCKS
    return np.array([statistic(weights * (blocks != block)) for block in range(blocks.max() + 1)])


def jackknife(
    statistic: Statistic, scale: Scale, weights: Floats, units: Ints, added_variance: float = 0.0
) -> MeasureEstimate:
    """Return a figure with its 95% interval, from t on B − 1 degrees of freedom.

    SE² = (B − 1)/B × Σ (θ_b − mean θ)² + `added_variance`, where θ_b lacks unit or block b.
    `units` has each row's number from `shuffled_units`.
    """
    value = statistic(weights)
    present, units = np.unique(units, return_inverse=True)
    if present.size < LEAST_UNITS or math.isnan(value):
        return MeasureEstimate(value, math.nan, math.nan, math.nan)
    without = _without_each(statistic, weights, units)
    df = without.size - 1
    error = math.sqrt(df * np.var(without) + added_variance)
    return MeasureEstimate(value, error, *scale(value, stdtrit(df, 1.0 - TAIL) * error))
