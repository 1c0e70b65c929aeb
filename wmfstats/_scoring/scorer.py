"""How well any model fits the full data, and what it costs, on the likelihood's scale."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri

from wmfstats._common import Floats, Ints
from wmfstats._families.dispersion import score_dispersion
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.likelihood_scale import minus_two_log_likelihood
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._scoring.design_effects import design_effects
from wmfstats._scoring.expansion import Expansion
from wmfstats._scoring.refits import Refit, refit
from wmfstats._tolerances import EXACT, EXPLAINED, TINY

PRICE_ABOVE_NOISE = 3.0  # the largest χ² among p columns of noise is about 2 log p
MOST_SPLINES = 100  # each costs a refit to price
EXCESS_PRICE = 12.0  # about the χ² that a column must reach, so a design effect multiplies that

Model = tuple[int, ...]  # sorted candidates


def as_model(candidates: Iterable[int]) -> Model:
    return tuple(sorted({int(candidate) for candidate in candidates}))


def as_candidates(model: Model) -> Ints:
    return np.array(model, np.int64)


class Scorer:
    """Refits models without a penalty, each once. No random number plays a part."""

    def __init__(self, data: StandardizedData, settings: PathSettings, path: FullPath) -> None:
        self.data = data
        self.settings = settings
        self.price = (
            2.0 * math.log(max(data.columns.n_offered, 1)) + PRICE_ABOVE_NOISE
        )  # of one column
        self._refits: dict[Model, Refit] = {}
        self._prices: dict[float, Floats] = {}
        (null,) = self.refits([()])
        # Effects at the null model are too large, but keep the groups' own dummies out.
        effects = design_effects(data, null.linear_predictor(data), null.loss)
        self.pilot_model = as_model(path.model(self._pilot_knot(path, effects)))
        (lean,) = self.refits([self.pilot_model])
        eta = lean.linear_predictor(data)
        self._baseline = self._loss_without_overdispersion(eta, lean.loss)
        self.design_effects = design_effects(data, eta, lean.loss)
        self._between_imputations = self._imputation_variances()

    def _pilot_knot(self, path: FullPath, effects: Floats) -> int:
        """Return a point on the path whose residuals can stand for the errors."""
        data = self.data
        misfit = minus_two_log_likelihood(data, path.loss)
        if data.may_be_overdispersed:
            misfit = data.n_solver_rows * np.log(np.maximum(path.loss, TINY))
        columns = path.members @ data.columns.widths[path.candidates]
        total_prices = self.price * (
            path.members @ (data.columns.widths * effects)[path.candidates]
        )
        return int(np.argmin(misfit + total_prices * self._small_sample_factor(columns)))

    def _loss_without_overdispersion(self, eta: Floats, loss: float) -> float | None:
        """Return the loss at which the dispersion would be 1, if the family can show one."""
        data = self.data
        if not data.may_be_overdispersed:
            return None
        # A ratio of sums calibrates a column's score even if the variance is not proportional.
        residuals, variances = data.score_and_information(eta)
        dispersion = data.n_trials * score_dispersion(residuals, variances)
        is_perfect = dispersion < EXACT * (data.weights @ data.y) or loss == 0.0
        return None if is_perfect else float(loss / dispersion)

    def refits(self, models: Sequence[Model], near: Model | None = None) -> list[Refit]:
        """Return the models' fits, starting any new ones from that of the model `near`.

        With imputations, the coefficients are the first one's and the loss is the mean.
        """
        new = [model for model in dict.fromkeys(models) if model not in self._refits]
        if new:
            start = None
            if near is not None:
                start = np.zeros(self.data.columns.count)
                start[self._refits[near].solver_columns] = self._refits[near].coefs
            candidates = [as_candidates(model) for model in new]
            found = refit(self.data, self.settings, candidates, start)
            others = [
                refit(other, self.settings, candidates, start).loss
                for other in self.data.other_imputations
            ]
            losses = np.mean([found.loss, *others], axis=0) if others else found.loss
            for k, (model, inside) in enumerate(zip(new, found.inside, strict=True)):
                columns = found.solver_columns[inside]
                coefs = found.coefs[k, inside]
                self._refits[model] = Refit(columns, coefs, losses[k])
        return [self._refits[model] for model in models]

    def _imputation_variances(self) -> Floats | float:
        """Return how much each candidate's z statistic varies between imputations."""
        data = self.data
        lean = as_candidates(self.pilot_model)
        if not data.other_imputations or data.columns.n_candidates == 0:
            return 0.0
        statistics = []
        for imputed in (data, *data.other_imputations):
            found = refit(imputed, self.settings, [lean])
            fit = Refit(found.solver_columns, found.coefs[0], found.loss[0])
            per_loss = self.deviance_slope(fit.loss)
            statistics.append(Expansion.about(imputed, fit).statistics() * math.sqrt(per_loss))
        between = (1.0 + 1.0 / len(statistics)) * np.var(statistics, axis=0, ddof=1)
        return data.columns.by_candidate(between) / data.columns.widths

    @cached_property
    def _curvature_gains(self) -> Floats:
        """Return the deviance that each spline explains beyond a straight line; else infinity.

        A spline costs at most one column's price and this gain, so that an effect which is
        found as a line is not lost when it is allowed to bend.
        """
        data = self.data
        gains = np.full(data.columns.n_candidates, np.inf)
        lines = (
            [data.line_within(u) for u in range(data.columns.n_candidates)]
            if data.columns.lines
            else []
        )
        splines = [(u, line) for u, line in enumerate(lines) if line is not None]
        for candidate, line in splines if len(splines) <= MOST_SPLINES else ():
            expansion = self.expansion(as_model([*self.pilot_model, candidate]))
            losses = expansion.fit.loss + np.array([0.0, expansion.straightened(candidate, line)])
            gains[candidate] = np.ptp(self.deviance(losses))
        return gains

    def expansion(self, model: Model) -> Expansion:
        return Expansion.about(self.data, self.refits([model])[0])

    def deviance(self, loss: Floats) -> Floats:
        """Convert mean deviances. A dispersion follows each model's own loss, as a variance does.

        One dispersion for all would have to come from a selected model, and be too small.
        """
        data = self.data
        baseline = self._baseline
        if baseline is None:
            return minus_two_log_likelihood(data, loss)
        ratio = loss / baseline
        if data.is_weighted or data.family.has_free_scale:  # then the dispersion has no floor
            return data.n_trials * baseline * np.log(np.maximum(ratio, TINY))
        return data.n_trials * baseline * (np.minimum(ratio, 1.0) + np.log(np.maximum(ratio, 1.0)))

    def deviance_slope(self, loss: float) -> float:
        """Return the deviance per unit of loss there, which puts a score on the scale of χ²."""
        before, after = self.deviance(loss * np.array([1.0, 1.0 + EXPLAINED]))
        return float(after - before) / max(EXPLAINED * loss, TINY)

    def prices(self, price: float) -> Floats:
        """Return the χ² that each candidate's noise reaches as seldom as one column's `price`."""
        if price not in self._prices:
            widths, of_candidate = np.unique(self.data.columns.widths, return_inverse=True)
            matched = chdtri(widths, chdtrc(1, price))[of_candidate]
            matched = np.minimum(matched, price + self._curvature_gains)
            excess = (self.design_effects - 1.0) * np.maximum(matched, EXCESS_PRICE)
            self._prices[price] = matched * (1.0 + self._between_imputations) + excess
        return self._prices[price]

    def _small_sample_factor(self, columns: Any) -> Any:
        """Return how far a likelihood ratio exceeds its χ², on average over so many columns."""
        room = self.data.n_solver_rows - self.data.columns.n_kept - (columns + 2) / 2
        return self.data.n_solver_rows / np.maximum(room, 1.0)

    def _effective_share(self, solver_columns: Ints) -> float:
        """Under the elastic net, near-duplicates count for little more than one column."""
        l2 = self.settings.l2
        penalized = solver_columns[self.data.columns.n_kept :]
        if l2 == 0.0 or penalized.size == 0:
            return 1.0
        values = np.linalg.eigvalsh(self.correlations(penalized)).clip(0.0)
        return float((1.0 + l2) * np.mean(values / (values + l2)))

    def correlations(self, solver_columns: Ints) -> Floats:
        z = self.data.standardized(solver_columns)
        return (z * self.data.weights) @ z.T

    def costs(self, models: Sequence[Model], price: float, near: Model | None = None) -> Floats:
        """Return each model's deviance plus the prices of its candidates."""
        fits = self.refits(models, near)
        prices = self.prices(price)
        total_prices = [
            prices[as_candidates(model)].sum()
            * self._effective_share(fit.solver_columns)
            * self._small_sample_factor(fit.solver_columns.size - self.data.columns.n_kept)
            for model, fit in zip(models, fits, strict=True)
        ]
        return self.deviance(np.array([fit.loss for fit in fits])) + total_prices
