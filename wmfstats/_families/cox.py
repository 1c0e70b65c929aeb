"""Cox's proportional hazards model, with Efron's ties, strata and delayed entry."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from wmfstats._common import Bools, Floats, Ints, counted, listing
from wmfstats._families.base import CalibrationPoints, Coupled, Family
from wmfstats._families.response import Response
from wmfstats._families.time_tree import time_tree
from wmfstats._kernels import compiled
from wmfstats._kernels.samples import COX, RiskSums, TimeTree
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError

JOIN = 1.0
LEAVE = -1.0
COMPARE = 0.0

FEW_CENSORED = 10  # rows: too few to select on, or to matter


class HazardSoFar(NamedTuple):
    """A stratum's baseline hazard Λ, cumulated up to each of its event times."""

    log_hazards: Floats  # (event times,)
    relative_variances: Floats  # Var Λ / Λ², if the coefficients were known
    centres: Floats  # event times × columns: the risk sets' means, weighted by the steps of Λ


class Cox(Coupled):
    """The response is 1 for an event. `for_rows` adds the sample's risk sets."""

    name = "cox"
    code = COX
    link_name = "log hazard"
    statsmodels_name = "PHReg"
    ratio_name = "hazard ratio"
    event_words = "an event"
    loss_name = "partial deviance"
    is_proportional = True
    predicts_relative_risks = True
    measures = ("C-index", "calibration slope", "deviance explained")
    kinds = ("mean", "risk", "linear", "survival")

    def read(self, values: Values, name: str) -> Response:
        if isinstance(values, Labels) or values.ndim != 2 or values.shape[1] not in (2, 3):
            raise DataError(
                f"family='cox' needs a time and an event, not {name}. Write Surv(time, event) ~ "
                "..., or Surv(start, stop, event) ~ ..."
            )
        times = values[:, :-1]
        events = _events(values[:, -1], name)
        if times.shape[1] == 1:
            if times.min() < 0:
                raise DataError(f"{name} holds the negative time {times.min():g}. Correct it.")
            times = np.column_stack([np.full(len(times), -np.inf), times])
        if (empty := times[:, 0] >= times[:, 1]).any():
            raise DataError(
                f"In {name}, {counted(int(empty.sum()), 'row')} must stop after they start, such "
                f"as {times[empty][0].tolist()}. Correct them, or leave them out."
            )
        return Response(events, times=np.array(times))

    def check_specials(self, response: str, strata: list[str]) -> None:
        """Accept Surv() and strata(). `read` checks the response."""

    def for_rows(
        self, y: Floats, times: Floats | None, strata: Ints | None, n_classes: int
    ) -> Family:
        assert times is not None
        return RiskSets(y, times, np.zeros(y.size, np.int64) if strata is None else strata)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def null_intercept(self, y: Floats, shares: Floats, offset: Floats) -> float:
        return 0.0

    def sample_size(self, y: Floats, trials: Floats | None) -> float:
        return float(y.sum())

    def outcomes(self, y: Floats) -> Bools:
        return y[None] > 0.0

    def cautious_variances(self, scores: Floats) -> list[Floats]:
        """Return the variance of the scores under permutations of the residuals.

        Cox's information leans on the few rows that last longest, which inflates a test of many
        columns.
        """
        return [np.full(scores.size, scores @ scores)]

    def first_order_optimism(self, lengths: Floats) -> float:
        """Approximate the optimism by Verweij and van Houwelingen's (1993) cross-validation."""
        return 2.0 * float(lengths.sum())

    def competing_responses(self, y: Floats) -> dict[str, Floats]:
        """Return the censoring indicator, unless few rows are censored.

        What predicts censoring must be adjusted for too (Van Lancker and others, 2021).
        """
        is_censored = y == 0.0
        return {"censoring": is_censored * 1.0} if is_censored.sum() > FEW_CENSORED else {}


def _events(status: Floats, name: str) -> Floats:
    """Read 0/1, or R's other coding, in which 1 is censored and 2 is an event."""
    codes = set(np.unique(status).tolist())
    if codes == {0.0}:
        raise DataError(f"{name} has no event in the rows used. Check how the event is coded.")
    if not (codes <= {0.0, 1.0} or codes <= {1.0, 2.0}):
        raise DataError(
            f"The event in {name} must be 0/1, 1/2 or a boolean, but holds "
            f"{listing((f'{code:g}' for code in sorted(codes)), 5)}. Say which value is the event, "
            "as in Surv(time, status == 2). The others then count as censored. If one is a "
            "competing event, the hazard ratios are cause-specific, and one less the survival "
            "overstates the risk."
        )
    return (status == max(codes)).astype(np.float64)


class RiskSets(Cox):
    """One sample's partial likelihood, as risk_sets.pxi defines it. A weight of 0 omits a row."""

    def __init__(self, y: Floats, times: Floats, strata: Ints) -> None:
        distinct, ranks = np.unique(times, return_inverse=True)
        keys = strata[:, None] * distinct.size + ranks.reshape(times.shape)
        event_keys = np.unique(keys[y > 0, 1])
        self.spans = np.searchsorted(event_keys, keys.T, side="right")  # (first, last) × rows
        self.event_strata = event_keys // distinct.size
        self.event_times = distinct[event_keys % distinct.size]
        self._tree = time_tree(self.spans, np.diff(self.event_strata, prepend=-1) > 0)

    def baselines(self) -> Ints | None:
        """Number the sets of rows that overlapping risk sets link; None if all the rows are one.

        A row that is never at risk gets −1. Strata are never linked, and periods may not be.
        """
        first, last = self.spans
        is_at_risk = last > first
        n_times = self.event_times.size
        entering = np.bincount(first[is_at_risk], minlength=n_times)
        ending = np.bincount(last[is_at_risk] - 1, minlength=n_times)
        ends_a_set = np.cumsum(entering - ending) == 0
        set_of_time = np.cumsum(ends_a_set) - ends_a_set
        sets = np.full(first.size, -1)
        sets[is_at_risk] = set_of_time[first[is_at_risk]]
        return sets if sets.any() else None

    def constants(self, rows: Ints) -> TimeTree:
        return self._tree._replace(links=self._tree.links[:, rows])

    def _sums(
        self,
        y: Floats,
        eta: Floats,
        weights: Floats,
        vectors: Floats | None = None,
        emphasis: Floats | float = 1.0,
    ) -> RiskSums:
        """Return the kernel's sums over the risk sets.

        `emphasis` multiplies the weight of a row's event, and leaves the row's risk as it is.
        """
        vectors = np.zeros((0, y.size)) if vectors is None else vectors
        return compiled.risk_set_sums(self._tree, y, weights, weights * emphasis, eta, vectors)

    def _terms(self, sums: RiskSums) -> tuple[Ints, Floats, Floats, Floats]:
        """Return each event's time, the share of its ties gone, its weight and its risk set.

        The risk set's total is relative to the level of its time.
        """
        counts = sums.counts
        time = np.arange(counts.size).repeat(counts.astype(np.int64))
        gone = (np.arange(time.size) - (np.cumsum(counts) - counts)[time]) / counts[time]
        totals = sums.at_risk[time] - gone * sums.dying[time]
        return time, gone, sums.event_weights[time] / counts[time], totals

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        sums = self._sums(y, eta, weights)
        _, _, shares, totals = self._terms(sums)
        events = np.flatnonzero(y * weights)
        levels = sums.levels[self.spans[1, events] - 1]
        return float(weights[events] @ (eta[events] - levels) - shares @ np.log(totals))

    def deviance(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Return the partial deviance, against a model with all the risk on each time's events."""
        time = self.spans[1, y * weights > 0] - 1
        counts = np.bincount(time)
        totals = np.bincount(time, weights[y * weights > 0])
        totals = totals[counts > 0]
        counts = counts[counts > 0]
        saturated = -totals @ (np.log(totals / counts) + gammaln(counts + 1) / counts)
        values = [self.log_likelihood(y, row, weights) for row in np.atleast_2d(eta)]
        return 2.0 * (saturated - np.reshape(values, eta.shape[:-1]))

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        expected = self._sums(y, eta, weights).expected
        return weights * y - expected, expected

    def hessian_product(self, y: Floats, eta: Floats, weights: Floats, vectors: Floats) -> Floats:
        return self._sums(y, eta, weights, vectors).products

    def score_and_product(
        self, y: Floats, eta: Floats, weights: Floats, vectors: Floats, emphasis: Floats | float = 1
    ) -> tuple[Floats, Floats]:
        """Return the scores and `hessian_product`, from one pass over the risk sets.

        `emphasis` puts a positive weight on each event time. A row has that of its last time.
        """
        sums = self._sums(y, eta, weights, vectors, emphasis)
        return weights * emphasis * y - sums.expected, sums.products

    def schoenfeld_residuals(
        self, y: Floats, eta: Floats, weights: Floats, columns: Floats
    ) -> Floats:
        """Return columns × rows: an event's distance from its risk set's mean, and otherwise 0."""
        time, gone, _, totals = self._terms(self._sums(y, eta, weights))
        counts = np.bincount(time)
        events = np.flatnonzero(y * weights)
        own = self.spans[1, events] - 1
        residuals = np.zeros(columns.shape)
        for column, residual in zip(columns, residuals, strict=True):
            sums = self._sums(y, eta, weights, column[None])
            means = np.bincount(time, (sums.at_risk[time] - gone * sums.dying[time]) / totals)
            residual[events] = column[events] - means[own] / counts[own]
        return residuals

    def row_scores(self, y: Floats, eta: Floats, weights: Floats, columns: Floats) -> Floats:
        """Return the score residuals: an event's distance from its risk set, less the expected."""
        observed = weights * self.schoenfeld_residuals(y, eta, weights, columns)
        return observed - self.hessian_product(y, eta, weights, columns)

    def log_cumulative_hazard(
        self, y: Floats, eta: Floats, weights: Floats, strata: Ints, times: Floats
    ) -> Floats:
        """Return the log cumulative baseline hazard, at η = 0, shape (strata, times)."""
        sums = self._sums(y, eta, weights)
        time, _, shares, totals = self._terms(sums)
        steps = np.bincount(time, shares / totals)
        log_steps = np.log(steps) - sums.levels[: steps.size]
        firsts = np.searchsorted(self.event_strata, strata, side="left")
        lasts = np.searchsorted(self.event_strata, strata, side="right")
        hazards = np.zeros((strata.size, times.size))
        for hazard, first, last in zip(hazards, firsts, lasts, strict=True):
            reached = np.searchsorted(self.event_times[first:last], times, side="right")
            hazard[:] = np.logaddexp.accumulate(np.append(-np.inf, log_steps[first:last]))[reached]
        return hazards

    def hazard_so_far(
        self, y: Floats, eta: Floats, weights: Floats, columns: Floats
    ) -> HazardSoFar:
        """Cumulate Σ w / S, its variance Σ w / S², and Σ w x̄ / S, over the events so far.

        The sums are in logarithms, since the risk sets' totals S may be far apart.
        """
        sums = self._sums(y, eta, weights)
        time, gone, shares, totals = self._terms(sums)
        levels = sums.levels[: self.event_times.size]
        lowest = columns.min(axis=1)
        steps = [shares / totals, shares / totals**2]
        for column in columns - lowest[:, None]:
            own = self._sums(y, eta, weights, column[None])
            steps.append(steps[1] * np.maximum(own.at_risk[time] - gone * own.dying[time], 0.0))
        with np.errstate(divide="ignore"):
            logs = np.log([np.bincount(time, step) for step in steps]).T - levels[:, None]
        logs[:, 1] -= levels
        for stratum in np.split(logs, np.flatnonzero(np.diff(self.event_strata)) + 1):
            np.logaddexp.accumulate(stratum, out=stratum)
        log_hazards = logs[:, 0]
        centres = lowest + np.exp(logs[:, 2:] - log_hazards[:, None])
        return HazardSoFar(log_hazards, np.exp(logs[:, 1] - 2.0 * log_hazards), centres)

    def hazard_influences(
        self, y: Floats, eta: Floats, weights: Floats, log_emphasis: Floats
    ) -> Floats:
        """Return the derivative of Σ emphasis × step of Λ, by the log of each row's weight.

        At one time, that of the step Σ w / S is the row's share of it if its event is then, less
        its risk × Σ w (1 − δ f) / S². `log_emphasis` has a value for each event time.
        """
        sums = self._sums(y, eta, weights)
        time, gone, shares, totals = self._terms(sums)
        levels = sums.levels[: self.event_times.size]
        emphasis = np.exp(log_emphasis - levels)
        steps = np.bincount(time, shares / totals)
        rates = np.bincount(time, shares / totals**2) / steps
        events = np.flatnonzero(y)
        own = self.spans[1, events] - 1
        # Expected events have the terms w / S, which `rates` turns into w / S² on average.
        by_row = np.zeros(y.size)
        by_row[events] = (emphasis * rates)[own]
        influences = -self._sums(y, eta, weights, emphasis=by_row).expected
        # What a row is spared among tied events needs each term's own S.
        spared = np.bincount(time, shares * gone / totals * (1.0 / totals - rates[time]))
        at_event = steps[own] / sums.event_weights[own]
        at_event += np.exp(eta[events] - levels[own]) * spared[own]
        influences[events] += weights[events] * emphasis[own] * at_event
        return influences

    def concordance(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Return Harrell's C: how often an event has a higher risk than a row that outlasts it."""
        ranks = np.unique(eta, return_inverse=True)[1]
        first, last = self.spans
        events = np.flatnonzero(y)
        # Going down in time, a row joins the others after its own event, and leaves at its entry.
        joins_at = np.maximum(first, last - (y > 0))
        # On a doubled clock, rows join and leave between the ticks at which events are compared.
        clock = np.concatenate([2 * joins_at - 1, 2 * first - 1, 2 * (last[events] - 1)])
        rows = np.concatenate([np.arange(y.size), np.arange(y.size), events])
        actions = np.repeat([JOIN, LEAVE, COMPARE], [y.size, y.size, events.size])
        order = np.argsort(-clock, kind="stable")
        in_turn = rows[order]
        agreeing, pairs = compiled.count_pairs(ranks[in_turn], weights[in_turn], actions[order])
        return agreeing / pairs if pairs else math.nan

    def predictors_for_imputing(self, y: Floats) -> list[Floats]:
        """Return the event and the cumulative hazard, as White and Royston (2009) advise."""
        return [y, self.score_and_information(y, np.zeros(y.size), np.ones(y.size))[1]]

    def calibration_points(self, y: Floats, eta: Floats, weights: Floats) -> CalibrationPoints:
        """Compare events with expected events."""
        expected = self.score_and_information(y, eta, weights)[1] / weights
        return CalibrationPoints(y, expected, weights, risk=eta)
