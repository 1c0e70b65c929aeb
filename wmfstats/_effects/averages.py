"""Differences and ratios of predicted means, averaged over the fitted rows.

With every row set to a value a, m(a) = Σ wᵢ μ(xᵢ(a), β) / Σ wᵢ. The effect is m(to) − m(from), or
log m(to) − log m(from). With its gradient g, its variance is g'Vg: the delta method, which takes
the rows as fixed. Over imputations m is averaged too, at the pooled β and with the pooled V.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._common import Floats
from wmfstats._effects.contrasts import Change, Contrasts, exponentiated
from wmfstats._effects.rows import Point, follows
from wmfstats._refit.inference import Approximation
from wmfstats.errors import OptionError

STEP = 1e-5  # about the cube root of the rounding error, which suits a central difference


class Averages:
    """One model's averaged effects on each of its outcomes: its mean, or each class's."""

    def __init__(self, contrasts: Contrasts) -> None:
        self._contrasts = contrasts
        self._model = contrasts.model
        self._design = contrasts.rows.design
        self._weights = self._design.prior_weights / self._design.prior_weights.sum()

    def outcomes(self, count: int) -> list[dict[str, Any]]:
        """Say what tells the outcomes apart, by heading."""
        return [{}] if count == 1 else [{"class": label} for label in self._design.classes or ()]

    @cached_property
    def _coefficient_slopes(self) -> Floats:
        """Parameters × columns × linear predictors: η is linear in the parameters and in x."""
        model = self._model
        columns = np.eye(len(self._contrasts.columns))
        units = np.eye(model.estimates.params.size)
        models = (replace(model, estimates=replace(model.estimates, params=own)) for own in units)
        slopes = np.array([own.linear_predictor(columns, None) for own in models])
        return slopes.reshape(len(units), len(columns), -1)

    def _mean_and_gradient(self, x: Floats) -> Floats:
        """Return outcomes × (m, and then its derivative by each parameter)."""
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
        return np.column_stack([self._weights @ means(eta), gradient])

    def _pair(self, change: Change) -> tuple[Floats, Floats, Floats]:
        """Return outcomes × (from, to), their 2 × 2 covariances, and their gradients."""
        both = np.stack([self._at(point) for point in change.points()], axis=1)
        gradients = both[..., 1:]
        cov = gradients @ self._model.estimates.cov @ gradients.swapaxes(1, 2)
        return both[..., 0], cov, gradients

    def _at(self, point: Point) -> Floats:
        each = self._contrasts.rows.in_each_imputation(point)
        return np.asarray(np.mean([self._mean_and_gradient(x) for x in each], axis=0))

    def _check(self, change: Change) -> None:
        encoder = self._design.encoder
        fixed = [*encoder.offsets, *encoder.strata, *filter(None, [encoder.offset_column])]
        for key in change.points()[0]:
            if any(follows(factor, key) for factor in fixed):
                raise OptionError(
                    f"{key} is also in the offset or the strata, which an average over the rows "
                    "leaves as they are. Use scale='model', or leave it out of variables and by=."
                )

    def figures(self, changes: Sequence[Change], is_ratio: bool, alpha: float) -> Floats:
        """Return outcomes × changes × `FIGURES`."""
        self._check(changes[0])
        if self._model.family.is_least_squares and not is_ratio:  # the mean is linear
            return self._contrasts.linear_figures(self._contrasts.of(changes), alpha)
        figures = np.stack([self._figures(change, is_ratio, alpha) for change in changes], axis=1)
        return exponentiated(figures) if is_ratio else figures

    def _figures(self, change: Change, is_ratio: bool, alpha: float) -> Floats:
        means, cov, _ = self._pair(change)
        slopes = np.tile([-1.0, 1.0], (len(means), 1))
        if is_ratio:
            if (means <= 0.0).any():
                raise OptionError(
                    f"A predicted mean is not positive at these values of {change.variable.name}, "
                    "so their ratio says nothing. Use scale='difference'."
                )
            slopes /= means
            means = np.log(means)
        errors = np.sqrt(np.abs(np.einsum("oi,oij,oj->o", slopes, cov, slopes)))

        # The coefficients that the change moves decide the degrees of freedom and the level.
        inference = self._contrasts.inference
        moved = np.concatenate(self._contrasts.on_parameters(self._moved(change)))
        dfs = np.full(len(means), inference.tests.dfs(moved).min())
        shares = np.full(len(means), inference.least_shares(moved).min())
        test = Approximation(
            means[:, 1] - means[:, 0], errors if moved.any() else np.nan * errors, dfs
        )
        p_values = np.minimum(test.p_values() / shares, 1.0)
        return np.column_stack([test.values, *test.bounds(alpha * shares), p_values])

    def _moved(self, change: Change) -> Floats:
        """Return 1 × columns: 1 for each that the change moves in some row."""
        start, end = (next(self._contrasts.rows.in_each_imputation(p)) for p in change.points())
        return 1.0 * (start != end).any(axis=0, keepdims=True)
