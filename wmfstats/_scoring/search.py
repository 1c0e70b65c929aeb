"""Where the safeguard's models come from: each resample's, and the best on the full data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmfstats._paths.batch import Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.quadratic import LeastSquares
from wmfstats._paths.trace import Models
from wmfstats._scoring.codings import plainest, plainest_by_size
from wmfstats._scoring.elastic_net import ElasticNetScorer
from wmfstats._scoring.exact_exchanges import ExactExchanges
from wmfstats._scoring.exchanges import Exchanges
from wmfstats._scoring.scorer import OPTIMISM, Model, Scorer, as_model
from wmfstats._scoring.trust import TOLERATED_ERROR, quadratic_error

N_NEIGHBOURS = 8  # refitted at each step of a descent
PATH_STARTS = 6  # a descent also starts from the path's models of fewer candidates than this


@dataclass(frozen=True, eq=False)
class Search:
    """Finds the models that the safeguard compares. This base class takes them from the path."""

    scorer: Scorer

    @classmethod
    def of(cls, problem: PenalizedProblem) -> Search:
        """Return the search that suits a problem, with its scorer. No work is done yet."""
        if problem.settings.l2 > 0.0:
            return Search(ElasticNetScorer(problem))
        return ExchangeSearch(Scorer(problem))

    @property
    def problem(self) -> PenalizedProblem:
        return self.scorer.problem

    @property
    def exchanges(self) -> Exchanges | None:
        """What improves each resample's models, if anything does."""
        return None

    @property
    def exact_exchanges(self) -> ExactExchanges | None:
        """The exchanges by exact refits, if the quadratic approximation cannot be trusted."""
        return None

    @cached_property
    def with_exchanges(self) -> ExchangeSearch:
        """The same problem's search by exchanges, on which the probabilities rest."""
        return self if isinstance(self, ExchangeSearch) else ExchangeSearch(Scorer(self.problem))

    def quadratic(self) -> LeastSquares | None:
        """Return the quadratic model that a GLM's exchanges work on, for blocks to share."""
        data = self.problem.data
        is_expanded = self.problem.has_cross_products and not data.family.is_least_squares
        if self.exchanges is None or not is_expanded:
            return None
        return LeastSquares.at(data, self.exchanges.centre.linear_predictor(data))

    def likely_size(self) -> int:
        """Return a guess at the selected size, made before any resample is drawn."""
        return self.problem.liberal_size()

    def full_data_models(self, max_size: int) -> list[Model]:
        """Return the best models that were found, of the sizes up to this one."""
        on_path = self.problem.early_path.models_by_size(max_size)
        return _listed(plainest_by_size(self.problem.data, on_path))


def _listed(models: Models) -> list[Model]:
    """Return the models of a single sample."""
    return [
        as_model(models.of_size(size)[0]) for size in np.flatnonzero(models.reached[0]).tolist()
    ]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The result of the search on the full data."""

    best: Model
    exchanges: Exchanges  # expanded about that model
    met: list[Model]  # every model that the search visited


class ExchangeSearch(Search):
    """Models as the path gives them, and then improved by exchanges.

    On the full data it goes round these steps, from the pilot model, until the best stays best:

    1. Expand the deviance about the best model so far.
    2. Improve the path's model of each size by exchanges, as a resample does.
    3. Where those were only approximate, descend: move to the best exactly refitted neighbour.
    4. Take the cheapest of all the models met.

    The resamples then share the last expansion, if it can be trusted.
    """

    def _improved_path(self, exchanges: Exchanges, max_size: int) -> list[Model]:
        data = self.problem.data
        starts = self.problem.early_path.models_by_size(max_size)
        return _listed(exchanges.improved(data, Samples.full(data), starts))

    def _neighbours(self, model: Model) -> list[Model]:
        """Return the additions, removals and exchanges that the expansion finds most promising."""
        scorer = self.scorer
        lineage = scorer.data.columns.lineage
        # Nobody leaves; or a member does, with those that need it.
        leaving = [[], *([u for u in model if member in lineage[u]] for member in model)]
        expansion = scorer.expansion(model)
        rises, gains = expansion.without(leaving[1:])
        rises = np.append(0.0, rises)
        gains = np.vstack([expansion.gains(), gains])
        prices = scorer.prices + OPTIMISM * scorer.data.columns.widths
        slope = scorer.deviance_slope(expansion.fit.loss)
        drops = slope * rises - [prices[group].sum() for group in leaving]
        entries = prices - slope * gains
        entries[gains == 0.0] = np.inf
        entries[:, list(model)] = np.inf

        changes = np.column_stack([drops[:, None] + entries, drops])
        changes[0, -1] = np.inf  # the model itself
        neighbours = []
        for place in np.argsort(changes, axis=None)[:N_NEIGHBOURS]:
            row, entrant = np.unravel_index(place, changes.shape)
            joining = lineage[entrant].tolist() if entrant < len(lineage) else []
            if changes[row, entrant] < np.inf:
                neighbours.append(as_model([*set(model).difference(leaving[row]), *joining]))
        largest = self.problem.settings.largest_size
        return [other for other in neighbours if len(other) <= largest and scorer.can_refit(other)]

    def _descend(self, model: Model, met: dict[Model, None], left: set[Model]) -> None:
        """Move to the cheapest refitted neighbour, until a model in `left` is reached.

        Every model that is tried joins `met`, and every one whose neighbours were tried joins
        `left`.
        """
        while model not in left:
            left.add(model)
            near = [model, *self._neighbours(model)]
            met.update(dict.fromkeys(near))
            model = near[int(np.argmin(self.scorer.quick_costs(near)))]

    @cached_property
    def _outcome(self) -> _Outcome:
        best = self.scorer.pilot_model
        met = {best: None}
        left: set[Model] = set()
        while True:
            exchanges = Exchanges.about(self.scorer, best)
            by_size = self._improved_path(exchanges, self.problem.limit_above(len(best)))
            met.update(dict.fromkeys(filter(self.scorer.can_refit, by_size)))
            # A quadratic model misjudges a column with an extreme value, and a shortlist can miss
            # one. docs/accuracy.md measures what the descent gains in each case.
            if not exchanges.are_exact_for(self.problem.data):
                for start in [best, *self.scorer.small_models(PATH_STARTS)]:
                    self._descend(start, met, left)
            models = list(met)
            cheapest = models[int(np.argmin(self.scorer.quick_costs(models)))]
            if cheapest == best:
                return _Outcome(best, exchanges, models)
            best = cheapest

    @property
    def best_model(self) -> Model:
        """The model of least cost that the search found on the full data."""
        return self._outcome.best

    @property
    def exchanges(self) -> Exchanges:
        return self._outcome.exchanges

    @cached_property
    def exact_exchanges(self) -> ExactExchanges | None:
        if quadratic_error(self.scorer, self.exchanges, self.best_model) <= TOLERATED_ERROR:
            return None
        return ExactExchanges.like(self.exchanges, self.problem.limit_above(self.likely_size()))

    def likely_size(self) -> int:
        return len(self.best_model)

    def full_data_models(self, max_size: int) -> list[Model]:
        models = [model for model in self._outcome.met if len(model) <= max_size]
        if max_size > self.problem.limit_above(self.likely_size()):
            models += filter(self.scorer.can_refit, self._improved_path(self.exchanges, max_size))
        dearest_first = np.argsort(-self.scorer.quick_costs(models), kind="stable")
        best_of_size = {len(models[k]): models[k] for k in dearest_first}
        return plainest(self.problem.data, list(best_of_size.values()))
