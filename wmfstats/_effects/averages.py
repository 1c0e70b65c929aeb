"""Differences and ratios of predicted means, averaged over the fitted rows.

With every row set to a value a, m(a) = Σ wᵢ μ(xᵢ(a), β) / Σ wᵢ. The effect is m(to) − m(from), or
log m(to) − log m(from). With its gradient g, its variance is g'Vg: the delta method, which takes
the rows as fixed. For a time to an event, μ is the risk by a given time, and the baseline hazard's
error counts too. Each imputation gives an m at the pooled β and V, and Rubin's rules join them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._common import Floats, listing
from wmfstats._design import Design
from wmfstats._effects.contrasts import Change, Contrasts, exponentiated
from wmfstats._effects.rows import follows
from wmfstats._refit.fitted_model import RowSet
from wmfstats._refit.inference import Approximation
from wmfstats.errors import OptionError

STEP = 1e-5  # about the cube root of the rounding error, which suits a central difference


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
        p_values = np.minimum(test.p_values() / shares, 1.0)
        return np.column_stack([test.values, *test.bounds(alpha * shares), p_values])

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
        found = zip(*map(self._mean_and_gradient, pair), strict=True)
        means, gradients = (np.stack(both, axis=1) for both in found)
        return means, gradients @ self._model.estimates.cov @ gradients.swapaxes(1, 2)

    def _mean_and_gradient(self, x: Floats) -> tuple[Floats, Floats]:
        """Return m by outcome, and ∂m/∂β = Σᵢ Σₖ wᵢ ∂μᵢ/∂ηᵢₖ ∂ηᵢₖ/∂β by outcome and parameter."""
        predicted = self._model.linear_predictor(x, self._design.offset)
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
        models = (replace(model, estimates=replace(model.estimates, params=own)) for own in units)
        slopes = np.array([own.linear_predictor(columns, None) for own in models])
        return slopes.reshape(len(units), len(columns), -1)
