"""Add, drop and swap candidates until no such move lowers the deviance plus the prices."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from wmfstats._choice.expansion import Expansion
from wmfstats._common import Floats
from wmfstats._resampling.scoring import Model, Scorer, as_candidates, as_model
from wmfstats._tolerances import EXPLAINED

ENTRANTS = 3  # tried for each addition or swap: those with the largest score statistics
MOST_MOVES = 8  # refitted in one step: those that the expansion finds most promising
HOPELESS = 8.0  # a move that is expected to cost this much more deviance is not refitted
SWAPPABLE = 0.5  # no entrant can replace a column if it wins back less of the loss than this
PROGRESS = 1e-3  # a smaller gain is a tie
TWINS = 0.9  # the elastic net's columns that are this correlated stay together


class Search:
    """A local search at one price. What it has found about a model is remembered."""

    def __init__(self, scorer: Scorer, price: float) -> None:
        self.scorer, self.price, self.data = scorer, price, scorer.data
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
            following = self.best([model, *self.neighbours(model)])
            if self.cost(following) >= self.cost(model) - PROGRESS:
                return model
            model = following

    def neighbours(self, model: Model) -> list[Model]:
        """Return the promising models that are one move away, refitted together."""
        if model not in self._neighbours:
            moves = sorted(self._moves(model))
            hopeful = dict.fromkeys(other for change, other in moves if change < HOPELESS)
            self._neighbours[model] = [other for other in hopeful if other != model][:MOST_MOVES]
            self.scorer.refits(self._neighbours[model], near=model)
        return self._neighbours[model]

    def _moves(self, model: Model) -> Iterator[tuple[float, Model]]:
        """Yield each move's model, after the change in cost that the expansion expects."""
        expansion, prices = Expansion.about(self.scorer, model), self.scorer.prices(self.price)
        loss, lineage = expansion.fit.loss, self.data.lineage
        now = self.scorer.deviance(np.array(loss))
        yield from self._additions(model, model, loss, expansion.gains(), 0.0)
        for candidate in self._droppable(model):
            leaving = [other for other in model if candidate in lineage[other]]  # with its children
            rise, gains = expansion.without(leaving)
            rest = tuple(other for other in model if other not in leaving)
            change = float(
                self.scorer.deviance(np.array(loss + rise)) - now - prices[leaving].sum()
            )
            if self.scorer.settings.l2 == 0.0:  # the elastic net means to keep weak neighbours
                yield change, rest
            if change < HOPELESS or gains.max() > SWAPPABLE * rise:
                yield from self._additions(rest, model, loss + rise, gains, change)

    def _additions(
        self, base: Model, barred: Model, loss: float, gains: Floats, change: float
    ) -> Iterator[tuple[float, Model]]:
        """Yield `base` with each of its best entrants, which bring their parents."""
        data, lineage = self.data, self.data.lineage
        deviances = self.scorer.deviance(np.maximum(loss - np.append(gains, 0.0), EXPLAINED * loss))
        net = deviances[:-1] - deviances[-1] + self.scorer.prices(self.price)
        if data.parent_columns:
            net[as_candidates(base)] = 0.0
            net = net + (net[lineage] * (lineage != lineage[:, -1:])).sum(axis=1)
        net[gains == 0.0] = net[as_candidates(barred)] = np.inf
        for entrant in (
            np.argpartition(net, ENTRANTS)[:ENTRANTS] if net.size > ENTRANTS else range(net.size)
        ):
            larger = as_model([*base, *lineage[entrant]])
            if np.isfinite(net[entrant]) and self.allows(larger):
                yield change + float(net[entrant]), larger

    def allows(self, model: Model) -> bool:
        cases = self.data.by_case
        columns = cases.n_kept + cases.widths[as_candidates(model)].sum()
        return len(model) <= self.scorer.settings.largest_size and columns < cases.n_rows

    def _droppable(self, model: Model) -> Model:
        """Under the elastic net, a column with a twin in the model stays."""
        if self.scorer.settings.l2 == 0.0 or len(model) < 2:
            return model
        correlations = self.scorer.correlations(self.data.starts[as_candidates(model)])
        has_twin = (np.abs(correlations) >= TWINS).sum(axis=1) > 1
        return as_model(as_candidates(model)[~has_twin])
