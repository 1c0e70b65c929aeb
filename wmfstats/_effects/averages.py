"""Differences and ratios of predicted means, averaged over the fitted rows.

With every row set to a value a, m(a) = Σ wᵢ μ(xᵢ(a), β) / Σ wᵢ. The effect is m(to) − m(from), or
log m(to) − log m(from). With its gradient g, its variance is g'Vg: the delta method, which takes
the rows as fixed. For a time to an event, μ is the risk by a given time, and the baseline hazard's
error counts too. Each imputation gives an m at the pooled β and V, and Rubin's rules join them.

Where the coefficients have profile-likelihood intervals, so has the effect, as a function of β.
A difference is zero just when the log ratio is, so both have the ratio's test.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from wmfstats._common import Floats, listing
from wmfstats._design import Design
from wmfstats._effects.contrasts import Change, Contrasts, exponentiated
from wmfstats._effects.rows import follows
from wmfstats._effects.scales import BOUNDED_DIFFERENCE, DIFFERENCE, LOG_RATIO, Means
from wmfstats._refit.descent import Held
from wmfstats._refit.fitted_model import FittedModel, RowSet
from wmfstats._refit.inference import Approximation, ProfileTests
from wmfstats._tolerances import TINY
from wmfstats.errors import OptionError

STEP = 1e-5  # about the cube root of the rounding error, which suits a central difference


def _with(model: FittedModel, **estimates: Any) -> FittedModel:
    return replace(model, estimates=replace(model.estimates, **estimates))


class Averages:
    """One model's averaged effects on each of its outcomes: its mean, each class or each time."""

    def __init__(self, contrasts: Contrasts, times: Any = None) -> None:
        self._contrasts = contrasts
        self._model = contrasts.model
        self._design = contrasts.rows.design
        self._weights = self._design.prior_weights / self._design.prior_weights.sum()
        self._times = times
        if times is None and self._design.times is not None:
            raise OptionError(
                "A Cox model's risks depend on the time. Give times=, or use scale='model'."
            )

    def outcomes(self, count: int) -> list[dict[str, Any]]:
        """Say what tells the outcomes apart, by heading."""
        if self._times is not None:
            return [{"time": float(time)} for time in np.atleast_1d(self._times)]
        return [{}] if count == 1 else [{"class": label} for label in self._design.classes or ()]

    def figures(self, changes: Sequence[Change], is_ratio: bool, alpha: float) -> Floats:
        """Return outcomes × changes × `FIGURES`."""
        self._refuse_fixed_parts(changes[0])
        if self._model.family.is_least_squares and not is_ratio and self._times is None:
            return self._contrasts.linear_figures(self._contrasts.of(changes), alpha)
        figures = np.stack([self._figures(change, is_ratio, alpha) for change in changes], axis=1)
        return exponentiated(figures) if is_ratio else figures

    def _refuse_fixed_parts(self, change: Change) -> None:
        encoder = self._design.encoder
        fixed = [*encoder.offset_factors, *encoder.strata]
        for key in change.points()[0]:
            if any(follows(factor, key) for factor in fixed):
                raise OptionError(
                    f"{key} is also in the offset or the strata, which an average over the rows "
                    "leaves as they are. Use scale='model', or leave it out, as with by=[]."
                )

    def _figures(self, change: Change, is_ratio: bool, alpha: float) -> Floats:
        """Return outcomes × `FIGURES`, with a ratio as its logarithm."""
        means, cov, is_moved = self._pooled(change)
        slopes = np.tile([-1.0, 1.0], (len(means), 1))
        if is_ratio:
            if (means <= 0.0).any():
                raise OptionError(
                    f"At these values of {change.variable.name} a predicted mean or risk is not "
                    "positive, so there is no ratio. Use scale='difference', or a later time."
                )
            slopes /= means
            means = np.log(means)
        errors = np.sqrt(np.abs(np.einsum("oi,oij,oj->o", slopes, cov, slopes)))
        if not is_moved.any():
            errors[:] = np.nan

        # The coefficients that the change moves decide the degrees of freedom and the level.
        inference = self._contrasts.inference
        moved = np.concatenate(self._contrasts.on_parameters(is_moved[None]))
        dfs = np.full(len(means), inference.tests.dfs(moved).min())
        shares = np.full(len(means), inference.least_shares(moved).min())
        test = Approximation(means[:, 1] - means[:, 0], errors, dfs)
        figures = np.column_stack([test.values, *test.bounds(alpha * shares), test.p_values()])
        if inference.is_profiled:
            for outcome in np.flatnonzero(errors > 0.0).tolist():
                figures[outcome, 1:] = self._profiled(change, outcome, is_ratio, alpha * shares[0])
        figures[:, 3] = np.minimum(figures[:, 3] / shares, 1.0)
        return figures

    def _profiled(self, change: Change, outcome: int, is_ratio: bool, alpha: float) -> Floats:
        """Return one outcome's bounds and p-value, from the likelihood's profile."""
        tests = self._contrasts.inference.tests
        assert isinstance(tests, ProfileTests)
        is_chance = self._times is not None or self._model.family.takes_labels
        scale = LOG_RATIO if is_ratio else BOUNDED_DIFFERENCE if is_chance else DIFFERENCE
        starts, ends = map(self._contrasts.rows.in_each_imputation, change.points())
        quantities: list[tuple[Held, Held]] = []
        for imputed, *pair in zip(self._model.design.each_imputation(), starts, ends, strict=True):
            means: Means = partial(self._means_at, pair, outcome)
            if self._times is not None:
                means = self._risks_at(imputed, pair, float(np.atleast_1d(self._times)[outcome]))
            quantities.append((partial(scale.effect, means), partial(LOG_RATIO.effect, means)))
        figures = tests.figures_of(quantities, alpha)
        return np.append(scale.to_reported(figures[:2]), figures[2])

    def _means_at(self, pair: list[Floats], outcome: int, point: Floats) -> tuple[Floats, Floats]:
        means, gradients = self._means_and_gradients(_with(self._model, params=point[:-1]), pair)
        return means[outcome], np.pad(gradients[outcome], ((0, 0), (0, 1)))

    def _risks_at(self, imputed: Design, pair: list[Floats], time: float) -> Means:
        """u shifts the log baseline hazards, by as much as gives the risks the baselines' error."""
        model = replace(self._model, design=imputed)
        offset = np.zeros(imputed.y.size) if imputed.offset is None else imputed.offset
        sets = [RowSet(x, offset, imputed.strata, self._weights) for x in pair]
        nothing = np.zeros_like(model.estimates.cov)
        _, of_baselines = _with(model, cov=nothing, unscaled_cov=nothing).mean_survival(sets, time)
        by_shift = model.risk_gradients(sets, time)[1][:, -1]
        error = np.sqrt(of_baselines.sum()) / max(abs(by_shift.sum()), TINY)

        def risks(point: Floats) -> tuple[Floats, Floats]:
            shifted = [rows._replace(offset=offset + error * point[-1]) for rows in sets]
            means, gradients = _with(model, params=point[:-1]).risk_gradients(shifted, time)
            gradients[:, -1] *= error
            return means, gradients

        return risks

    def _pooled(self, change: Change) -> tuple[Floats, Floats, Floats]:
        """Return outcomes × (from, to), their covariances, and 1 for each column that moves."""
        starts, ends = map(self._contrasts.rows.in_each_imputation, change.points())
        is_moved = np.zeros(len(self._contrasts.columns), bool)
        found = []
        for imputed, *pair in zip(self._model.design.each_imputation(), starts, ends, strict=True):
            is_moved |= (pair[0] != pair[1]).any(axis=0)
            found.append(self._means(pair) if self._times is None else self._risks(imputed, pair))
        means, covariances = map(np.array, zip(*found, strict=True))
        count = len(found)
        deviations = means - means.mean(axis=0)
        between = np.einsum("moi,moj->oij", deviations, deviations) / max(count - 1, 1)
        cov = covariances.mean(axis=0) + (1.0 + 1.0 / count) * between
        return means.mean(axis=0), cov, 1.0 * is_moved

    def _risks(self, imputed: Design, pair: list[Floats]) -> tuple[Floats, Floats]:
        sets = [RowSet(x, imputed.offset, imputed.strata, self._weights) for x in pair]
        event_free, cov = replace(self._model, design=imputed).mean_survival(sets, self._times)
        if (is_late := np.isnan(event_free).any(axis=1)).any():
            raise OptionError(
                f"times={listing(np.atleast_1d(self._times)[is_late])} is beyond the follow-up"
                f"{'' if imputed.strata is None else ' of some stratum'}. Give an earlier time."
            )
        return 1.0 - event_free, cov

    def _means(self, pair: list[Floats]) -> tuple[Floats, Floats]:
        means, gradients = self._means_and_gradients(self._model, pair)
        return means, gradients @ self._model.estimates.cov @ gradients.swapaxes(1, 2)

    def _means_and_gradients(self, model: FittedModel, pair: list[Floats]) -> tuple[Floats, Floats]:
        means, gradients = zip(*(self._mean_and_gradient(model, x) for x in pair), strict=True)
        return np.stack(means, axis=1), np.stack(gradients, axis=1)

    def _mean_and_gradient(self, model: FittedModel, x: Floats) -> tuple[Floats, Floats]:
        """Return m by outcome, and ∂m/∂β = Σᵢ Σₖ wᵢ ∂μᵢ/∂ηᵢₖ ∂ηᵢₖ/∂β by outcome and parameter."""
        predicted = model.linear_predictor(x, self._design.offset)
        eta = predicted.reshape(len(x), -1)

        def means(values: Floats) -> Floats:
            return self._model.family.mean(values.reshape(predicted.shape)).reshape(len(x), -1)

        gradient: Any = 0.0
        for k, direction in enumerate(np.eye(eta.shape[1])):
            steps = STEP * np.maximum(np.abs(eta[:, k, None]), 1.0)
            rises = means(eta + steps * direction) - means(eta - steps * direction)
            by_column = (rises / (2.0 * steps)).T * self._weights @ x
            gradient = gradient + by_column @ self._coefficient_slopes[:, :, k].T
        return self._weights @ means(eta), gradient

    @cached_property
    def _coefficient_slopes(self) -> Floats:
        """Parameters × columns × linear predictors: η is linear in the parameters and in x."""
        model = self._model
        columns = np.eye(len(self._contrasts.columns))
        units = np.eye(model.estimates.params.size)
        slopes = np.array(
            [_with(model, params=own).linear_predictor(columns, None) for own in units]
        )
        return slopes.reshape(len(units), len(columns), -1)
