"""The scorer and the search for models made of runs, each of which has one coefficient."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.fused import FusedProblem, runs_of, summed
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._scoring.refits import Refit
from wmfstats._scoring.scorer import OPTIMISM, Model, Scorer, as_model
from wmfstats._scoring.search import Search
from wmfstats._tolerances import EXPLAINED, JITTER, TINY

REACH = 3  # columns by which a shared boundary moves in one step
CUTS = 8  # places at which a run is tried in two parts
PROGRESS = 1e-3  # a smaller gain in deviance is a tie
SMALL_STARTS = 9  # the search starts from the path's models of fewer runs than this


class RunScorer(Scorer):
    """Scores the fused lasso's models, whose members are the codes of runs."""

    def _fit(self, models: Sequence[Model]) -> list[Refit]:
        return [self._tied_fit(model) for model in models]

    def _tied_fit(self, model: Model) -> Refit:
        """Solve (T' G T) γ = T' X'y, where T ties the columns to the coefficients γ."""
        gram = self.data.gram
        ties = runs_of(self.data).ties(model)
        used = np.flatnonzero(ties.any(axis=1))
        ties = ties[used]
        products = gram[-1, used]
        information = ties.T @ gram[np.ix_(used, used)] @ ties + JITTER * np.eye(ties.shape[1])
        coefs = ties @ np.linalg.solve(information, products @ ties)
        return Refit(used, coefs, max(gram[-1, -1] - products @ coefs, 0.0))

    def _regressors(self, model: Model) -> tuple[Floats, Floats, Floats]:
        (fit,) = self.refits([model])
        ties = runs_of(self.data).ties(model)[fit.solver_columns]
        sums = ties.T @ self.data.standardized(fit.solver_columns)
        return sums, fit.coefs @ ties / ties.sum(axis=0), np.full(len(sums), JITTER)

    @cached_property
    def _divisor(self) -> float:
        """1: the pilot model is chosen by the deviance, so its design effects cannot divide it."""
        return 1.0

    @cached_property
    def pilot_model(self) -> Model:
        path = self.problem.path
        models = [as_model(path.model(knot)) for knot in range(len(path.loss))]
        return models[int(np.argmin(self.costs_at_price(models, self.price)))]

    @property
    def price(self) -> float:
        """A run's price, 3 log p. It has two ends to choose, but neighbouring runs are alike."""
        return 3.0 * math.log(self.n_priced)

    @cached_property
    def run_price(self) -> float:
        return float(np.median(self.prices)) if self.data.columns.n_candidates else self.price

    def model_prices(self, models: Sequence[Model]) -> Floats:
        return self.run_price * np.array([len(model) for model in models])

    def can_refit(self, model: Model) -> bool:
        return self.data.columns.n_kept + len(model) < self.data.n_cases

    def costs_at_price(self, models: Sequence[Model], price: float) -> Floats:
        """Return costs with the average optimism in place of each model's own."""
        sizes = np.array([len(model) for model in models])
        rows_left = np.maximum(self.data.n_cases - self.data.columns.n_kept - sizes / 2 - 1, 1.0)
        prices = (price + OPTIMISM) * sizes * self.data.n_cases / rows_left
        return self.fitted_deviances(models) + prices

    def reweighted(self, weights: Floats) -> RunScorer:
        """Return the scorer of a resample."""
        return RunScorer(FusedProblem(replace(self.data, weights=weights), self.settings))

    @cached_property
    def _sums(self) -> Floats:
        """The cross-products, summed along the columns that are not kept."""
        return summed(self.data.gram[:, self.data.columns.n_kept : -1], 1)

    @cached_property
    def _interval_squares(self) -> Floats:
        """By start and stop, the sum of squares of an interval's summed columns."""
        return _of_differences(summed(self._sums[self.data.columns.n_kept : -1], 0))

    def best_run_beside(self, model: Model) -> int | None:
        """Return the run, among all that fit between the model's own, that lowers the loss most."""
        runs = runs_of(self.data)
        ties = runs.ties(model)
        (fit,) = self.refits([model])
        information = ties.T @ self.data.gram[:-1, :-1] @ ties + JITTER * np.eye(ties.shape[1])
        along_model = np.linalg.solve(np.linalg.cholesky(information), ties.T @ self._sums[:-1])
        unexplained = self._interval_squares - _of_differences(along_model.T @ along_model)
        scores = self._sums[-1] - fit.coefs @ self._sums[fit.solver_columns]
        n_taken = summed(ties[runs.n_kept :].sum(axis=1), 0)
        is_vacant = np.triu(n_taken == n_taken[:, None], 1)
        is_new = unexplained > EXPLAINED * self._interval_squares
        gains = (is_vacant & is_new) * (scores - scores[:, None]) ** 2
        gains /= np.maximum(unexplained, TINY)
        if not gains.any():
            return None
        return int(runs.code(*np.unravel_index(gains.argmax(), gains.shape)))

    def _neighbours(self, model: Model) -> Iterator[Model]:
        """Yield the models that add, drop, redraw, split or join runs, or move a boundary."""
        code = runs_of(self.data).code
        spans = list(zip(*runs_of(self.data).spans(model), strict=True))
        for rest in (model, *(model[:k] + model[k + 1 :] for k in range(len(model)))):
            yield rest
            if (run := self.best_run_beside(rest)) is not None:
                yield as_model([*rest, run])
        for k, (start, stop) in enumerate(spans):
            rest = model[:k] + model[k + 1 :]
            for cut in range(start + 1, stop, max(1, (stop - start) // CUTS)):
                yield as_model([*rest, code(start, cut), code(cut, stop)])
        for k, ((start, middle), (following, stop)) in enumerate(itertools.pairwise(spans)):
            rest = model[:k] + model[k + 2 :]
            yield as_model([*rest, code(start, stop)])
            if middle == following:
                for cut in range(max(start + 1, middle - REACH), min(stop, middle + REACH + 1)):
                    yield as_model([*rest, code(start, cut), code(cut, stop)])

    def descend(self, model: Model, price: float) -> Model:
        """Move to the cheapest neighbour until none is cheaper."""
        while True:
            near = [m for m in self._neighbours(model) if len(m) <= self.settings.largest_size]
            costs = self.costs_at_price([model, *near], price)
            if not near or costs[1:].min() >= costs[0] - PROGRESS:
                return model
            model = near[int(np.argmin(costs[1:]))]


def _of_differences(products: Floats) -> Floats:
    """From the cross-products of some vectors, return the squared length of each difference."""
    return products.diagonal() + products.diagonal()[:, None] - 2.0 * products


class RunSearch(Search):
    """Takes the resamples' runs from their paths, and improves the full data's by local search."""

    scorer: RunScorer

    @classmethod
    def of(cls, problem: PenalizedProblem) -> Search:
        return cls(RunScorer(problem))

    @cached_property
    def _end_points(self) -> list[Model]:
        scorer = self.scorer
        starts = dict.fromkeys([*scorer.small_models(SMALL_STARTS), scorer.pilot_model])
        return [scorer.descend(start, scorer.run_price) for start in starts]

    def full_data_models(self, max_size: int) -> list[Model]:
        return [model for model in self._end_points if len(model) <= max_size]
