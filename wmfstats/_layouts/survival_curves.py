"""The uncertainty of a Cox model's survival curves (Tsiatis, 1981), as in R's survfit.

A row's cumulative hazard is H = exp(η) Λ(t), and its survival is exp(−H). The estimate of log H
errs by a(t) + (x − x̄(t))' b. Here b is the coefficients' error, a(t) is that of log Λ(t) at the
true coefficients, and x̄(t) is the risk sets' mean of x, averaged over the steps of Λ. So

    Var log H = Var a + 2 (x − x̄)' Cov(b, a) + (x − x̄)' V (x − x̄)

By the model, a is independent of b, and of the other strata's. With groups, each of a and b is a
sum of the groups' influences, whose squares and products are added up (Lin, 2000).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from wmfstats._common import Floats, Ints
from wmfstats._families.cox import RiskSets
from wmfstats._refit.fitted_model import FittedModel, RowSet
from wmfstats._rubin import total_variance
from wmfstats.errors import OptionError


def strata_of(strata: Ints | None, n_rows: int) -> Ints:
    """Return each row's stratum code, which is 0 throughout if there are no strata."""
    return np.zeros(n_rows, np.int64) if strata is None else strata


class _AtTime(NamedTuple):
    """The baselines at one time, by stratum. Before a stratum's first event nothing varies."""

    log_hazards: Floats  # log Λ; NaN beyond the follow-up
    centres: Floats  # strata × columns: x̄
    variances: Floats  # of a, by the model
    influences: Floats | None  # of each fitted row on its stratum's a, if there are groups


class Baselines:
    """The baseline hazards of a model on one imputation, and the errors of what rests on them.

    `follow_up` is the last time of each stratum, and then NaN for the code −1, an unknown one.
    """

    def __init__(self, model: FittedModel, family: RiskSets, follow_up: Floats) -> None:
        design = model.design
        self._model = model
        self._family = family
        self._follow_up = follow_up
        self._strata = strata_of(design.strata, design.y.size)
        self._cov = model.estimates.cov[1:, 1:]
        x = design.take(model.estimates.columns)
        self._rows = design.y, model.linear_predictor(x, design.offset), design.prior_weights
        self._origin = x[:, 1:].mean(axis=0)  # far from zero, a column would lose its digits
        columns = (x[:, 1:] - self._origin).T
        self._so_far = family.hazard_so_far(*self._rows, columns)
        if design.groups is not None:
            n_groups = design.groups.max() + 1
            self._small_sample = np.sqrt(n_groups / (n_groups - 1))
            scores = np.zeros((n_groups, len(columns)))
            np.add.at(scores, design.groups, family.row_scores(*self._rows, columns).T)
            bread = model.estimates.unscaled_cov[1:, 1:]
            self._slope_influences = self._small_sample * scores @ bread  # groups × columns
            # A cell is the rows of one group in one stratum.
            cells, self._cell = np.unique(
                self._strata * n_groups + design.groups, return_inverse=True
            )
            self._cell_strata, self._cell_groups = np.divmod(cells, n_groups)

    def _at(self, time: float) -> _AtTime:
        family = self._family
        n_strata = self._follow_up.size
        is_reached = family.event_times <= time
        latest = np.full(n_strata, -1)
        np.maximum.at(latest, family.event_strata[is_reached], np.flatnonzero(is_reached))
        has_begun = latest >= 0
        log_hazards = np.where(has_begun, self._so_far.log_hazards[latest], -np.inf)
        variances = np.where(has_begun, self._so_far.relative_variances[latest], 0.0)
        influences = None
        if self._model.design.groups is not None:
            log_emphasis = np.where(is_reached, -log_hazards[family.event_strata], -np.inf)
            influences = self._small_sample * family.hazard_influences(*self._rows, log_emphasis)
        log_hazards[~(time <= self._follow_up)] = np.nan
        return _AtTime(log_hazards, self._so_far.centres[latest], variances, influences)

    def log_hazards(self, rows: RowSet, times: Floats) -> tuple[Floats, Floats]:
        """Return log H and its variance, each by rows × times."""
        eta = self._model.linear_predictor(rows.x, rows.offset)
        strata = strata_of(rows.strata, eta.size)
        x = rows.x[:, 1:] - self._origin
        values, variances = np.empty((2, times.size, eta.size))
        for value, variance, time in zip(values, variances, times, strict=True):
            at = self._at(time)
            value[:] = eta + at.log_hazards[strata]
            distances = x - at.centres[strata]
            variance[:] = np.einsum("ij,ij->i", distances @ self._cov, distances)
            if at.influences is None:
                variance += at.variances[strata]
                continue
            by_cell = np.bincount(self._cell, at.influences)
            variance += np.bincount(self._cell_strata, by_cell**2, self._follow_up.size)[strata]
            products = by_cell[:, None] * self._slope_influences[self._cell_groups]
            covariances = np.zeros(at.centres.shape)
            np.add.at(covariances, self._cell_strata, products)
            variance += 2.0 * np.einsum("ij,ij->i", distances, covariances[strata])
        return values.T, np.maximum(variances, 0.0).T

    def mean_survival(self, sets: Sequence[RowSet], times: Floats) -> tuple[Floats, Floats]:
        """Return the sets' means by times × sets, and their covariances by times × sets × sets."""
        means = np.empty((times.size, len(sets)))
        covariances = np.empty((times.size, len(sets), len(sets)))
        for mean, cov, time in zip(means, covariances, times, strict=True):
            at = self._at(time)
            parts = zip(*(self._mean_with_gradients(rows, at) for rows in sets), strict=True)
            mean[:], by_baseline, by_slope = map(np.array, parts)
            cov[:] = by_slope @ self._cov @ by_slope.T
            if at.influences is None:
                cov += by_baseline * at.variances @ by_baseline.T
                continue
            by_cell = np.bincount(self._cell, at.influences) * by_baseline[:, self._cell_strata]
            by_group = np.array([np.bincount(self._cell_groups, own) for own in by_cell])
            across = by_group @ self._slope_influences @ by_slope.T
            cov += by_group @ by_group.T + across + across.T
        return means, covariances

    def risk_gradients(self, sets: Sequence[RowSet], time: float) -> tuple[Floats, Floats]:
        """Return the sets' mean risks, and their derivatives by the intercept, b, and all the a."""
        at = self._at(time)
        parts = zip(*(self._mean_with_gradients(rows, at) for rows in sets), strict=True)
        _, by_baseline, by_slope = map(np.array, parts)
        risks = np.array([self._mean_risk(rows, at) for rows in sets])
        return risks, -np.column_stack([np.zeros(len(sets)), by_slope, by_baseline.sum(axis=1)])

    def _mean_risk(self, rows: RowSet, at: _AtTime) -> float:
        """Return the mean risk, computed directly because 1 − survival loses a tiny risk."""
        eta = self._model.linear_predictor(rows.x, rows.offset)
        with np.errstate(over="ignore"):
            hazards = np.exp(eta + at.log_hazards[strata_of(rows.strata, eta.size)])
        return float(np.average(-np.expm1(-hazards), weights=rows.weights))

    def _mean_with_gradients(self, rows: RowSet, at: _AtTime) -> tuple[float, Floats, Floats]:
        """Return the mean survival, with its derivatives by each stratum's a, and by b."""
        eta = self._model.linear_predictor(rows.x, rows.offset)
        strata = strata_of(rows.strata, eta.size) % self._follow_up.size
        weights = np.ones(eta.size) if rows.weights is None else rows.weights
        shares = weights / weights.sum()
        survival, steepness = _survival(eta + at.log_hazards[strata])
        slopes = -shares * steepness
        by_baseline = np.bincount(strata, slopes, self._follow_up.size).astype(float)
        by_slope = slopes @ (rows.x[:, 1:] - self._origin) - by_baseline @ at.centres
        return float(shares @ survival), by_baseline, by_slope


def _survival(log_hazards: Floats) -> tuple[Floats, Floats]:
    """Return S = exp(−H), and S H, which is how fast it falls with log H."""
    with np.errstate(over="ignore"):
        hazards = np.exp(log_hazards)
    return np.exp(-hazards), np.exp(log_hazards - hazards)


def pooled_variance(values: Sequence[Floats], variances: Sequence[Floats]) -> Floats:
    """Return the total variance of the imputations' values of log H."""
    stacked = np.array(values)
    stacked[np.isneginf(stacked)] = 0.0  # before the first event, in every imputation alike
    return total_variance(stacked, variances)


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalPrediction:
    """Predicted survival with its uncertainty, which `summary_frame` lays out."""

    _rows: pd.Index
    _times: Floats
    _log_hazards: Floats  # rows × times
    _errors: Floats  # of those
    _df: float

    def __repr__(self) -> str:
        size = f"{self._rows.size} × {self._times.size}"
        return f"<Predicted survival, rows × times: {size}. See summary_frame().>"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the chance of no event so far, with its standard error and interval.

        Parameters
        ----------
        alpha : float
            One less the level. Each interval holds for its own time, and is symmetric in
            log(−log S).

        Returns
        -------
        DataFrame
            `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`. The index is the rows' own,
            with a last level "time". Before the first event the interval is from 1 to 1.
        """
        if not (isinstance(alpha, float | np.floating) and 0.0 < alpha < 1.0):
            raise OptionError(f"alpha={alpha!r} must lie between 0 and 1. For 95%, give 0.05.")
        log_hazards = self._log_hazards.ravel()
        errors = self._errors.ravel()
        reach = -stdtrit(self._df, alpha / 2.0) * errors
        survival, steepness = _survival(log_hazards)
        columns = {
            "mean": survival,
            "mean_se": steepness * errors,
            "mean_ci_lower": _survival(log_hazards + reach)[0],
            "mean_ci_upper": _survival(log_hazards - reach)[0],
        }
        rows = self._rows.repeat(self._times.size)
        levels = [rows.get_level_values(level) for level in range(rows.nlevels)]
        times = pd.Index(np.tile(self._times, self._rows.size), name="time")
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays([*levels, times]))
