"""Add, drop and swap candidates until no such move lowers the deviance plus the prices."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from wmfstats._common import Floats
from wmfstats._scoring.scorer import Model, Scorer, as_candidates, as_model
from wmfstats._tolerances import EXPLAINED

ENTRANTS = 3  # tried for each addition or swap: those with the largest score statistics
MOST_MOVES = 8  # refitted in one step: those that the expansion finds most promising
MANY = 6  # candidates in a model
HOPELESS = 8.0  # a move that is expected to cost this much more deviance is not refitted

PROGRESS = 1e-3  # a smaller gain is a tie
TWINS = 0.9  # the elastic net's columns that are this correlated stay together


class Search:
    """A local search at one price. What it has found about a model is remembered."""

    def __init__(self, scorer: Scorer, price: float) -> None:
        self.scorer = scorer
        self.price = price
        self.data = scorer.data
        self._neighbours: dict[Model, list[Model]] = {}
        self._costs: dict[Model, float] = {}

    def cost(self, model: Model) -> float:
        if model not in self._costs:
            self._costs[model] = float(self.scorer.costs([model], self.price)[0])
        return self._costs[model]

    def best(self, models: Iterable[Model]) -> Model:
        """Return the model of least cost. In a tie the smaller wins, then the higher-ranked."""
        ordered = sorted(set(models), key=lambda model: (len(model), model))
        least = min(map(self.cost, ordered))
        return next(model for model in ordered if self.cost(model) <= least + PROGRESS)

    def descend(self, model: Model) -> Model:
        """Take the best move until none is better."""
        while True:
            # Where the expansion is exact, or refits are dear, its first choices go first.
            tries_best_first = self.data.family.is_least_squares or len(model) >= MANY
            for count in (2, MOST_MOVES) if tries_best_first else (MOST_MOVES,):
                following = self.best([model, *self.neighbours(model, count)])
                if self.cost(following) < self.cost(model) - PROGRESS:
                    break
            else:
                return model
            model = following

    def neighbours(self, model: Model, count: int = MOST_MOVES) -> list[Model]:
        """Return the most promising models that are one move away, refitted together."""
        if model not in self._neighbours:
            self._neighbours[model] = list(
                dict.fromkeys(itertools.islice(self._moves(model), MOST_MOVES))
            )
        nearest = self._neighbours[model][:count]
        if new := [other for other in nearest if other not in self._costs]:
            self._costs.update(
                zip(new, self.scorer.costs(new, self.price, near=model).tolist(), strict=True)
            )
        return nearest

    def _moves(self, model: Model) -> Iterator[Model]:
        """Yield the models one move away, in order of the change in cost that is expected."""
        lineage = self.data.columns.lineage
        if lineage.size == 0:
            return
        leaving: list[list[int]] = [[], *([candidate] for candidate in self._droppable(model))]
        if self.data.columns.parent_columns:  # a candidate takes its interactions with it
            leaving[1:] = [[u for u in model if group[0] in lineage[u]] for group in leaving[1:]]
        drops, swaps = self._expected_changes(model, leaving)
        entrants = np.argpartition(swaps, min(ENTRANTS, swaps.shape[1] - 1), axis=1)[:, :ENTRANTS]
        changes = np.column_stack([np.take_along_axis(swaps, entrants, axis=1), drops])
        for place in np.argsort(changes, axis=None):
            row, k = divmod(int(place), changes.shape[1])
            if not changes[row, k] < HOPELESS:
                return
            joining = lineage[entrants[row, k]].tolist() if k < entrants.shape[1] else []
            other = tuple(sorted(set(model).difference(leaving[row]).union(joining)))
            if other != model and self.allows(other):
                yield other

    def _expected_changes(self, model: Model, leaving: list[list[int]]) -> tuple[Floats, Floats]:
        """Return the change in cost if each group left, and groups × candidates if one joined."""
        scorer, lineage, prices = (
            self.scorer,
            self.data.columns.lineage,
            self.scorer.prices(self.price),
        )
        expansion = scorer.expansion(model)
        losses = np.full(len(leaving), expansion.fit.loss)
        gains = expansion.gains()[None]
        if len(leaving) > 1:
            rises, after = expansion.without(leaving[1:])
            losses[1:] = losses[1:] + rises
            gains = np.vstack([gains, after])
        deviances = scorer.deviance(losses)
        drops = deviances - deviances[0] - [prices[group].sum() for group in leaving]
        joined = np.maximum(losses[:, None] - gains, EXPLAINED * losses[:, None])
        net = scorer.deviance(joined) - deviances[:, None] + prices
        if (
            self.data.columns.parent_columns
        ):  # an entrant brings those of its parents that are not in
            net[:, as_candidates(model)] = 0.0
            net = net + (net[:, lineage] * (lineage != lineage[:, -1:])).sum(axis=2)
        net[gains == 0.0] = net[:, as_candidates(model)] = np.inf
        swaps = drops[:, None] + net
        # The first group is empty. And the elastic net means to keep weak neighbours.
        drops[0] = np.inf
        if scorer.settings.l2 > 0.0:
            drops[:] = np.inf
        return drops, swaps

    def allows(self, model: Model) -> bool:
        """Whether a model is small enough to be selected and refitted."""
        cases = self.data.cases
        columns = cases.columns.n_kept + cases.columns.widths[as_candidates(model)].sum()
        return len(model) <= self.scorer.settings.largest_size and columns < cases.n_cases

    def _droppable(self, model: Model) -> Model:
        """Under the elastic net, a column with a twin in the model stays."""
        if self.scorer.settings.l2 == 0.0 or len(model) < 2:
            return model
        correlations = self.scorer.correlations(self.data.columns.starts[as_candidates(model)])
        has_twin = (np.abs(correlations) >= TWINS).sum(axis=1) > 1
        return as_model(as_candidates(model)[~has_twin])
