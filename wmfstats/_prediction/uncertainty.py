"""Standard errors and intervals for a measure, by leaving out blocks of independent units."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from wmfstats._common import Floats, Ints
from wmfstats._prediction.predicted import Predicted, Statistic
from wmfstats._resampling.folds import independent_units
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats._tolerances import SETTLED

N_BLOCKS = 40  # t is then within 3% of the normal quantile, so more would gain little
TAIL = 0.025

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
    if not SETTLED < value < 1.0 - SETTLED:  # every block agrees, which shows no error at all
        return math.nan, math.nan
    width = reach / (value * (1.0 - value))
    return float(expit(logit(value) - width)), float(expit(logit(value) + width))


ANY: Scale = _plain
POSITIVE: Scale = _on_log
BELOW_ONE: Scale = _on_log_of_rest
SHARE: Scale = _on_logit


class Figure(NamedTuple):
    value: float
    standard_error: float
    lower: float
    upper: float


def deal_blocks(predicted: Predicted, seed: int) -> Ints:
    """Deal the independent units into blocks. Every prediction of a unit goes with it.

    The deal ignores the outcomes. Balanced blocks would hide the chance in the prevalence.
    """
    _, first, case = np.unique(predicted.case, return_index=True, return_inverse=True)
    units = independent_units(predicted.rows.subset(first))
    unit = case if units is None else units[case]
    keys = uniforms(seed, Stream.VALIDATION, range(1, 2), int(unit.max()) + 1)[0]
    return (np.argsort(keys) % N_BLOCKS)[unit]


def jackknife(
    statistic: Statistic, scale: Scale, weights: Floats, blocks: Ints, added_variance: float = 0.0
) -> Figure:
    """Return a figure with its 95% interval, from t on B − 1 degrees of freedom.

    SE² = (B − 1)/B × Σ (θ_b − mean θ)² + `added_variance`, where θ_b lacks block b.
    """
    value = statistic(weights)
    present = np.flatnonzero(np.bincount(blocks))
    if present.size < 2 or math.isnan(value):
        return Figure(value, math.nan, math.nan, math.nan)
    without = [statistic(weights * (blocks != block)) for block in present]
    error = math.sqrt((present.size - 1) * np.var(without) + added_variance)
    return Figure(value, error, *scale(value, stdtrit(present.size - 1, 1.0 - TAIL) * error))
