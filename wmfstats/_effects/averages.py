"""Differences and ratios of predicted means, averaged over the fitted subjects.

With every subject set to a value a, m(a) = Σ wᵢ μ(xᵢ(a), β) / Σ wᵢ. `Averages.means` gives that, to
the plot of curves too. The effect is m(to) − m(from), or log m(to) − log m(from). With its gradient
g, its variance is g'Vg: the delta method, which takes the subjects as fixed. For a time to an
event, μ is the risk by a given time, and the baseline hazard's error counts too. Each imputation
gives an m at the pooled β and V, and Rubin's rules join them.

Where the coefficients have profile-likelihood intervals, so has the effect, as a function of β.
A difference is zero just when the log ratio is, so both have the ratio's test.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, listing
from wmfstats._effects.contrasts import FIGURES, Change, Contrasts, exponentiated
from wmfstats._effects.rows import Point
from wmfstats._effects.scales import BOUNDED_DIFFERENCE, DIFFERENCE, LOG_RATIO, Means
from wmfstats._effects.values import Variable
from wmfstats._effects.variables import Variables
from wmfstats._refit.descent import Held
from wmfstats._refit.fitted_model import FittedModel, RowSet
from wmfstats._refit.inference import Approximation, ProfileTests
from wmfstats._rubin import added_covariance
from wmfstats._tolerances import TINY
from wmfstats.errors import OptionError

STEP = 1e-5  # about the cube root of the rounding error, which suits a central difference


class Pooled(NamedTuple):
    """Mean predictions at some points, over all the imputations."""

    means: Floats  # outcomes × points
    cov: Floats  # outcomes × points × points
    is_moved: Bools  # by column: whether it differs between the points
    moves_strata: bool  # whether any row's stratum differs between the points


def _with(model: FittedModel, **estimates: Any) -> FittedModel:
    return replace(model, estimates=replace(model.estimates, **estimates))


def can_be_set(variables: Variables, variable: Variable) -> bool:
    """Whether predictions can be averaged with every subject set to a value of this variable.

    They cannot if baseline hazards absorb a part of its effect: when it is constant in each stratum
    or period, but does not itself define the strata.
    """
    return variables.is_in_strata(variable.key) or not variables.is_absorbed(variable.key)


def check_can_be_set(variables: Variables, variable: Variable) -> None:
    """Raise `OptionError` unless the variable `can_be_set`."""
    if not can_be_set(variables, variable):
        raise OptionError(
            f"{variable.name} is constant within strata or periods, so the baseline hazards absorb "
            "a part of its effect, and no risk can be had at another value of it. Name the strata "
            "in its place, or compare hazard ratios with scale='model'."
        )


class Averages:
    """One model's averaged effects on each of its outcomes: its mean, each class or each time."""

    def __init__(self, contrasts: Contrasts, times: Any = None) -> None:
        self._contrasts = contrasts
        self._model = contrasts.model
        self._times = contrasts.model.times_of_means(times)

    def outcomes(self, count: int) -> list[dict[str, Any]]:
        """Return a label for each of `count` outcomes: its time, its class, or an empty dict."""
        if self._times is not None:
            return [{"time": time} for time in self._times.tolist()]
        classes = self._model.design.classes or ()
        return [{}] if count == 1 else [{"class": label} for label in classes]

    def is_linear(self, is_ratio: bool) -> bool:
        """Whether the averaged effect is a linear contrast, as a difference in least squares is."""
        return self._model.family.is_least_squares and not is_ratio

    def figures(self, changes: Sequence[Change], is_ratio: bool, alpha: float) -> Floats:
        """Return outcomes × changes × `FIGURES`."""
        if self.is_linear(is_ratio):
            return self._contrasts.linear_figures(self._contrasts.of(changes), alpha)
        figures = np.stack([self._figures(change, is_ratio, alpha) for change in changes], axis=1)
        return exponentiated(figures) if is_ratio else figures

    def means(self, points: Sequence[Point]) -> Pooled:
        """Average the subjects' predictions, with all of them set to each point in turn.

        With times, the prediction is the chance of no event so far, or NaN beyond the follow-up.
        """
        is_moved = np.zeros(len(self._contrasts.columns), bool)
        moves_strata = False
        found: list[tuple[Floats, Floats]] = []
        for model, sets in self._in_each_imputation(points):
            for rows in sets[1:]:
                is_moved |= (rows.x != sets[0].x).any(axis=0)
                moves_strata |= bool(np.any(rows.strata != sets[0].strata))
            if self._times is None:
                means, gradients = self._means_and_gradients(model, sets)
                found.append((means, gradients @ model.estimates.cov @ gradients.swapaxes(1, 2)))
            else:
                found.append(model.mean_survival(sets, self._times))
        means, covariances = map(np.array, zip(*found, strict=True))
        cov = covariances.mean(axis=0) + added_covariance(means)
        return Pooled(means.mean(axis=0), cov, is_moved, moves_strata)

    def _in_each_imputation(
        self, points: Sequence[Point]
    ) -> Iterator[tuple[FittedModel, list[RowSet]]]:
        """Yield the model on each imputation's design, with its subjects set to each point."""
        by_point = map(self._contrasts.rows.subjects_at, points)
        for imputed, *sets in zip(self._model.design.each_imputation(), *by_point, strict=True):
            yield replace(self._model, design=imputed), sets

    def _as_risks(self, event_free: Floats) -> Floats:
        assert self._times is not None
        if (is_late := np.isnan(event_free).any(axis=1)).any():
            where = "" if self._model.design.strata is None else " of some stratum"
            late = listing(f"{time:g}" for time in self._times[is_late])
            raise OptionError(f"times={late} is beyond the follow-up{where}. Give an earlier time.")
        return 1.0 - event_free

    def _figures(self, change: Change, is_ratio: bool, alpha: float) -> Floats:
        """Return outcomes × `FIGURES`, with a ratio as its logarithm."""
        points = change.points()
        means, cov, is_moved, moves_strata = self.means(points)
        if not self._contrasts.support.is_estimable(points, list(points[0])):
            return np.full((len(means), len(FIGURES)), np.nan)
        if self._times is not None:
            means = self._as_risks(means)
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
        if moves_strata:  # two baselines then differ, by way of every coefficient
            is_moved[:] = True
        if not is_moved.any():
            errors[:] = np.nan

        # The coefficients that the change moves decide the degrees of freedom and the level.
        inference = self._contrasts.inference
        moved = np.concatenate(self._contrasts.on_parameters(1.0 * is_moved[None]))
        dfs = np.full(len(means), inference.tests.dfs(moved).min())
        shares = np.full(len(means), inference.least_shares(moved).min())
        test = Approximation(means[:, 1] - means[:, 0], errors, dfs)
        figures = np.column_stack([test.values, *test.bounds(alpha * shares), test.p_values()])
        if inference.is_profiled and moves_strata:
            raise OptionError(
                "This fit has profile-likelihood intervals, which cannot compare two strata. "
                f"plot('survival', by={change.variable.name!r}) draws the curves."
            )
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
        quantities: list[tuple[Held, Held]] = []
        for model, sets in self._in_each_imputation(change.points()):
            means: Means = partial(self._means_at, sets, outcome)
            if self._times is not None:
                means = self._risks_at(model, sets, float(self._times[outcome]))
            quantities.append((partial(scale.effect, means), partial(LOG_RATIO.effect, means)))
        figures = tests.figures_of(quantities, alpha)
        return np.append(scale.to_reported(figures[:2]), figures[2])

    def _means_at(self, sets: list[RowSet], outcome: int, point: Floats) -> tuple[Floats, Floats]:
        """Return one outcome's mean in each set, and sets × gradient, at a profile's (β, u)."""
        means, gradients = self._means_and_gradients(_with(self._model, params=point[:-1]), sets)
        return means[outcome], np.pad(gradients[outcome], ((0, 0), (0, 1)))

    @staticmethod
    def _risks_at(model: FittedModel, sets: list[RowSet], time: float) -> Means:
        """Return the function from a profile's (β, u) to each set's mean risk and its gradient.

        The extra parameter u shifts the log baseline hazards. It is scaled so that one unit of it
        moves the risks by the standard error that they have from the baselines.
        """
        offsets = [np.zeros(len(rows.x)) if rows.offset is None else rows.offset for rows in sets]
        nothing = np.zeros_like(model.estimates.cov)
        _, of_baselines = _with(model, cov=nothing, unscaled_cov=nothing).mean_survival(sets, time)
        by_shift = model.risk_gradients(sets, time)[1][:, -1]
        error = np.sqrt(of_baselines.sum()) / max(abs(by_shift.sum()), TINY)

        def risks(point: Floats) -> tuple[Floats, Floats]:
            pairs = zip(sets, offsets, strict=True)
            shifted = [rows._replace(offset=offset + error * point[-1]) for rows, offset in pairs]
            means, gradients = _with(model, params=point[:-1]).risk_gradients(shifted, time)
            gradients[:, -1] *= error
            return means, gradients

        return risks

    def _means_and_gradients(self, model: FittedModel, sets: list[RowSet]) -> tuple[Floats, Floats]:
        """Return the means as outcomes × sets, and their gradients as that × parameters."""
        means, gradients = zip(*(self._mean_and_gradient(model, own) for own in sets), strict=True)
        return np.stack(means, axis=1), np.stack(gradients, axis=1)

    def _mean_and_gradient(self, model: FittedModel, rows: RowSet) -> tuple[Floats, Floats]:
        """Return m by outcome, and ∂m/∂β = Σᵢ Σₖ wᵢ ∂μᵢ/∂ηᵢₖ ∂ηᵢₖ/∂β by outcome and parameter."""
        x, offset, _, weights = rows
        assert weights is not None
        predicted = model.linear_predictor(x, offset)
        eta = predicted.reshape(len(x), -1)

        def means(values: Floats) -> Floats:
            return self._model.family.mean(values.reshape(predicted.shape)).reshape(len(x), -1)

        gradient: Any = 0.0
        for k, direction in enumerate(np.eye(eta.shape[1])):
            steps = STEP * np.maximum(np.abs(eta[:, k, None]), 1.0)
            rises = means(eta + steps * direction) - means(eta - steps * direction)
            by_column = (rises / (2.0 * steps)).T * weights @ x
            gradient = gradient + by_column @ self._coefficient_slopes[:, :, k].T
        return weights @ means(eta), gradient

    @cached_property
    def _coefficient_slopes(self) -> Floats:
        """∂²η/∂β∂x, as parameters × columns × linear predictors.

        It is constant, because η is linear in the parameters and in x.
        """
        model = self._model
        columns = np.eye(len(self._contrasts.columns))
        units = np.eye(model.estimates.params.size)
        slopes = np.array(
            [_with(model, params=own).linear_predictor(columns, None) for own in units]
        )
        return slopes.reshape(len(units), len(columns), -1)
