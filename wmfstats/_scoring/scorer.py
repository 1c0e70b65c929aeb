"""What any model costs on the full data: its leave-one-out deviance plus its price."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._families.dispersion import score_dispersion
from wmfstats._paths.likelihood_scale import minus_two_log_likelihood
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.ridge import refit_ridge
from wmfstats._rubin import added_variance
from wmfstats._scoring.design_effects import design_effects
from wmfstats._scoring.expansion import Expansion
from wmfstats._scoring.leave_one_out import optimism
from wmfstats._scoring.refits import Refit, refit, refit_one
from wmfstats._tolerances import EXACT, EXPLAINED, JITTER, PERFECT, REFIT, TINY

FEWEST_PRICED = 8  # fewer candidates are priced as this many: one alone would otherwise be free
OPTIMISM = 2.0  # what leaving out a row adds to the deviance, on average, for each coefficient
# Each unit of design effect above 1 costs at least this, about the χ² that noise must not reach.
EXCESS_PRICE = 10.0

Model = tuple[int, ...]  # sorted candidates


def as_model(candidates: Iterable[int]) -> Model:
    """Return the candidates as a sorted tuple, which can be a dictionary's key."""
    return tuple(sorted({int(candidate) for candidate in candidates}))


def as_candidates(model: Model) -> Ints:
    return np.array(model, np.int64)


class Scorer:
    """Scores models by their unpenalised fits to the full data, and remembers each fit.

    A *loss* is a mean deviance, and `deviance` puts it on the scale of χ². A model's *cost* is its
    leave-one-out deviance plus its *price*, the penalty for the candidates in it.
    """

    # The deviance that is worth a factor of e in frequency, from benchmarks/selection/tuning.py.
    temperature = 12.0

    def __init__(self, problem: PenalizedProblem) -> None:
        self.problem = problem
        self.data = problem.data
        self.settings = problem.settings
        self._refits: dict[Model, Refit] = {}
        self._left_out_losses: dict[Model, float] = {}

    # Fits

    def refits(self, models: Sequence[Model]) -> list[Refit]:
        """Return each model's unpenalised fit to the full data.

        With imputations, the coefficients are the first one's and the loss is the mean.
        """
        new = [model for model in dict.fromkeys(models) if model not in self._refits]
        if new:
            self._refits.update(zip(new, self._fit(new), strict=True))
        return [self._refits[model] for model in models]

    def _fit(self, models: Sequence[Model]) -> list[Refit]:
        candidates = [as_candidates(model) for model in models]
        first, *others = (refit(data, self.settings, candidates) for data in self.data.imputations)
        losses = np.mean([found.loss for found in (first, *others)], axis=0)
        return [
            Refit(first.solver_columns[inside], coefs[inside], loss)
            for inside, coefs, loss in zip(first.inside, first.coefs, losses, strict=True)
        ]

    def expansion(self, model: Model) -> Expansion:
        return Expansion.about(self.data, self.refits([model])[0])

    def _regressors(self, model: Model) -> tuple[Floats, Floats, Floats]:
        """Return a row of values for each free coefficient, those coefficients, and their ridge.

        Kept columns are fitted without a prior, and only to the precision `REFIT`. A row that is
        alone in a kept level has a leverage of 1, so leaving it out divides what is left of its
        score by the ridge. A ridge of `REFIT` keeps that step below one standard deviation.
        """
        (fit,) = self.refits([model])
        columns = self.data.columns
        ridge = refit_ridge(self.data, fit.solver_columns)
        ridge[: columns.n_kept] = REFIT
        # A ridge on the intercept would also damp the step of a row alone in a candidate's level.
        ridge[: int(columns.has_intercept)] = JITTER
        return self.data.standardized(fit.solver_columns), fit.coefs, ridge

    def small_models(self, count: int) -> list[Model]:
        """Return the path's distinct models of the sizes below `count`."""
        path = self.problem.early_path
        knots = [path.last_knot(size) for size in range(count)]
        return list(dict.fromkeys(as_model(path.model(knot)) for knot in knots))

    # The pilot model, whose residuals stand for the errors

    @cached_property
    def pilot_model(self) -> Model:
        """The point on the path with the least deviance plus prices."""
        data = self.data
        path = self.problem.early_path
        misfit = minus_two_log_likelihood(data, path.loss)
        if data.may_be_overdispersed:
            misfit = data.n_solver_rows * np.log(np.maximum(path.loss, TINY))
        # Effects at the null model are too large, but keep the groups' own dummies out.
        effects = self._design_effects_at(())
        widths = data.columns.widths
        prices = (self.price + OPTIMISM * widths) * effects
        n_columns = path.members @ widths[path.candidates]
        # Near a perfect fit the deviance falls without bound, as it would not on other rows.
        rows_left = np.maximum(data.n_observations - data.columns.n_kept - n_columns, 1)
        costs = misfit + path.members @ prices[path.candidates] * data.n_observations / rows_left
        return as_model(path.model(int(np.argmin(costs))))

    def _design_effects_at(self, model: Model) -> Floats:
        (fit,) = self.refits([model])
        return design_effects(self.data, fit.linear_predictor(self.data), fit.loss)

    @cached_property
    def _pilot_design_effects(self) -> Floats:
        return self._design_effects_at(self.pilot_model)

    @cached_property
    def _divisor(self) -> float:
        """Rao and Scott's (1984) correction of the deviance for sampling weights.

        One divisor must serve every model. It is the least design effect, on whichever side of 1,
        and the other candidates pay for their excess in their prices.
        """
        if not self.data.has_sampling_weights or self.data.columns.n_candidates == 0:
            return 1.0
        return float(self._pilot_design_effects.min())

    @cached_property
    def design_effects(self) -> Floats:
        """By candidate: how many times clusters and weights inflate its χ² in `deviance`."""
        return np.maximum(self._pilot_design_effects / self._divisor, 1.0)

    @cached_property
    def imputation_effects(self) -> Floats:
        """By candidate: 1 plus the variance of its z statistic between the imputations."""
        data = self.data
        if not data.is_imputed or data.columns.n_candidates == 0:
            return np.ones(data.columns.n_candidates)
        statistics = []
        for imputed in data.imputations:
            fit = refit_one(imputed, self.settings, as_candidates(self.pilot_model))
            scale = math.sqrt(self.deviance_slope(fit.loss))
            statistics.append(scale * Expansion.about(imputed, fit).statistics())
        between = added_variance(np.array(statistics))
        return 1.0 + data.columns.by_candidate(between) / data.columns.widths

    # Deviances

    @cached_property
    def _loss_at_unit_dispersion(self) -> float | None:
        """The loss at which the dispersion would be 1, if the family can show one."""
        data = self.data
        if not data.may_be_overdispersed:
            return None
        (pilot,) = self.refits([self.pilot_model])
        eta = pilot.linear_predictor(data)
        dispersion = data.n_trials * score_dispersion(*data.score_and_information(eta))
        is_perfect = dispersion < EXACT * (data.weights @ data.y) or pilot.loss == 0.0
        return None if is_perfect else float(pilot.loss / dispersion)

    def deviance(self, loss: Floats) -> Floats:
        """Convert mean deviances to the scale of −2 log-likelihood, up to a constant.

        A dispersion follows each model's own loss, as a variance does. One dispersion for all would
        have to come from a selected model, and be too small. With the dispersion φ = loss / unit,
        the result grows as n × loss / φ, which integrates to n × unit × log φ. Where φ cannot be
        below 1, it goes on linearly from there.
        """
        data = self.data
        unit = self._loss_at_unit_dispersion
        if unit is None:
            return minus_two_log_likelihood(data, loss) / self._divisor
        dispersion = loss / unit
        scale = data.n_trials * unit / self._divisor
        if data.is_weighted or data.family.has_free_scale:
            return scale * np.log(np.maximum(dispersion, TINY))
        below_one = np.minimum(dispersion, 1.0)
        return scale * (below_one + np.log(np.maximum(dispersion, 1.0)))

    @property
    def deviance_shape(self) -> tuple[float, float]:
        """The scale and knee with which `deviance` is scale × (min(x, 1) + log max(x, 1)).

        x is the loss over the knee, and a constant is left out.
        """
        data = self.data
        unit = self._loss_at_unit_dispersion
        if unit is not None:
            is_free = data.is_weighted or data.family.has_free_scale
            return data.n_trials * unit / self._divisor, unit * PERFECT if is_free else unit
        if data.family.estimates_scale:
            return data.n_solver_rows / data.typical_weight / self._divisor, PERFECT
        return data.effective_trials / self._divisor / PERFECT, 1.0 / PERFECT

    def deviance_slope(self, loss: float) -> float:
        """Return the deviance per unit of loss there, which puts a score on the scale of χ²."""
        before, after = self.deviance(loss * np.array([1.0, 1.0 + EXPLAINED]))
        return float(after - before) / max(EXPLAINED * loss, TINY)

    def fitted_deviances(self, models: Sequence[Model]) -> Floats:
        return self.deviance(np.array([fit.loss for fit in self.refits(models)]))

    def _optimism(self, model: Model) -> float:
        return optimism(self.data, *self._regressors(model))

    def left_out_losses(self, models: Sequence[Model]) -> Floats:
        """Return each model's mean deviance when every case or group is left out in turn."""
        for model, fit in zip(models, self.refits(models), strict=True):
            if model not in self._left_out_losses:
                self._left_out_losses[model] = fit.loss + self._optimism(model)
        return np.array([self._left_out_losses[model] for model in models])

    def left_out_deviances(self, models: Sequence[Model]) -> Floats:
        return self.deviance(self.left_out_losses(models))

    # Prices

    @property
    def n_priced(self) -> int:
        """The number of candidates, p, on which the price is based."""
        return max(self.data.columns.n_offered, FEWEST_PRICED)

    @property
    def price(self) -> float:
        """A candidate's price, 2 log p − 1: about the largest χ² among p columns of noise."""
        return 2.0 * math.log(self.n_priced) - 1.0

    @cached_property
    def prices(self) -> Floats:
        """Each candidate's price, raised where groups, weights or imputation inflate its χ²."""
        excess = (self.design_effects - 1.0) * max(self.price, EXCESS_PRICE)
        return self.price * self.imputation_effects + excess

    def model_prices(self, models: Sequence[Model]) -> Floats:
        return np.array([self.prices[as_candidates(model)].sum() for model in models])

    def quick_costs(self, models: Sequence[Model]) -> Floats:
        """Return costs with the average optimism, 2 k n / (n − k), in place of each model's own."""
        n_rows = self.data.n_observations
        counts = np.array([fit.solver_columns.size for fit in self.refits(models)])
        optimisms = OPTIMISM * counts * n_rows / np.maximum(n_rows - counts, 1)
        return self.fitted_deviances(models) + optimisms + self.model_prices(models)

    def can_refit(self, model: Model) -> bool:
        """Whether a model leaves a residual degree of freedom, or has only the kept columns."""
        if not model:
            return True
        columns = self.data.cases.columns
        return columns.solver_columns_of(as_candidates(model)).size < self.data.n_cases

    def costs(self, models: Sequence[Model]) -> Floats:
        """Return each model's leave-one-out deviance plus its price."""
        allowed = np.array([self.can_refit(model) for model in models])
        costs = np.full(len(models), np.inf)
        fitted = [model for model, is_allowed in zip(models, allowed, strict=True) if is_allowed]
        costs[allowed] = self.left_out_deviances(fitted) + self.model_prices(fitted)
        return costs
