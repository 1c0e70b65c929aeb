"""The safeguard: this package's rule on the paper's frequencies. docs/method.md has the reasons.

1. Take the best of the most frequent models, scored by frequency and by their refits' deviance.
2. Search from it, and from models on the full-data path, for the least deviance plus prices.
3. Keep the first model, unless the search has found one that is better by more than a margin.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, cached_property, partial

import numpy as np

from wmfstats._choice.record import Choice
from wmfstats._common import Floats
from wmfstats._options import Options
from wmfstats._resampling.evidence import Evidence, limit_above, scheme_for
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.resampling import Plan
from wmfstats._scoring.scorer import Model, Scorer, as_candidates, as_model
from wmfstats._scoring.search import PROGRESS
from wmfstats._scoring.significance import joint_p_value, plainest_equivalent

# The constants were tuned on other draws than those of the reported study.
TEMPERATURE = 9.0  # the deviance that is worth a factor of e in frequency
MARGIN = 2.0  # by which the search must win, and again for each candidate that it does without
LEAST_FREQUENCY = 0.05  # a rarer model does not recur, and cannot be chosen for its frequency
PATH_STARTS = (0, 1, 2, 3, 4, 5, 8)  # sizes on the full-data path from which the search starts
JOINT_LEVEL = 0.01
ROUNDS = (100, 200, 500, 1000, 2000)
STANDARD_ERRORS = 2.5  # a model this close to the best score could lead in other resamples
SIZES_BEYOND = 3  # that must have been followed beyond the choice


def _frequency_scores(scorer: Scorer, models: list[Model], shares: Floats) -> Floats:
    """The price is BIC's, and 1 for the refit's optimism."""
    price = math.log(max(scorer.data.sample_size, scorer.data.columns.n_offered)) + 1.0
    return np.log(shares) - scorer.costs(models, price) / TEMPERATURE


def safeguard_scores(scorer: Scorer, frequencies: Frequencies) -> Floats:
    """Return the score of each size's most frequent model, or −∞ where there is none."""
    sizes = np.flatnonzero(frequencies.mf)
    scores = np.full(frequencies.mf.size, -np.inf)
    models = [as_model(frequencies.best(size)) for size in sizes.tolist()]
    scores[sizes] = _frequency_scores(scorer, models, frequencies.mf[sizes])
    return scores


def _reach(variance: float) -> float:
    """Return how far other resamples could move a value. A count's variance is about itself."""
    return STANDARD_ERRORS * math.sqrt(max(variance, 0.0))


def _contenders(frequencies: Frequencies, size: int, least: float) -> Iterator[tuple[Model, int]]:
    """Yield the models that could be the most frequent of their size, with their counts."""
    counts = frequencies.counts[size].tolist()
    for model, count in zip(frequencies.models[size][:3], counts, strict=False):
        could_lead = count + _reach(count + counts[0]) >= counts[0]
        if count >= 2 and could_lead and count + _reach(count) >= least:
            yield as_model(model), count


class _Safeguard:
    """The parts of the rule that need no resample, shared by all the rounds."""

    def __init__(self, evidence: Evidence) -> None:
        self.scorer = evidence.scorer
        path = evidence.early_path
        # The elastic net's groups would not form from a small start, so it has only the first.
        self.starts = []
        if evidence.problem.settings.l2 == 0.0:
            on_path = (as_model(path.model(path.last_knot(size))) for size in PATH_STARTS)
            self.starts = [*dict.fromkeys(on_path), self.scorer.pilot_model]
        self.joint_p_value: float | None = None
        self.plainest = cache(partial(plainest_equivalent, evidence.data))
        self.kind = evidence.search_type
        self.search = self.kind(self.scorer, self.scorer.price)
        self.found = [self.search.descend(start) for start in self.starts]

    def outcome(self, leader: Model) -> Model:
        """Return the model that is selected if the frequencies choose `leader`."""
        best = self.search.best([self.search.descend(leader), *self.found])
        margin = MARGIN * (1 + max(len(leader) - len(best), 0))
        if self.scorer.settings.l2 > 0.0:  # a swap can trade away a group's weak member
            margin *= 2.0
        is_clear = self.search.cost(best) < self.search.cost(leader) - margin
        chosen = best if is_clear else leader
        return self.plainest(chosen or self._model_of_weak_effects)

    @cached_property
    def _model_of_weak_effects(self) -> Model:
        """If the candidates together clearly predict, halve the price until some can pay it."""
        if (p_value := joint_p_value(self.scorer)) >= JOINT_LEVEL:
            return ()
        self.joint_p_value = p_value
        for halvings in (1, 2, 3):
            search = self.kind(self.scorer, self.scorer.price / 2**halvings)
            if model := search.best(map(search.descend, [(), *self.starts])):
                break
        return model

    def leaders(self, frequencies: Frequencies, scores: Floats) -> list[Model]:
        """Return the frequencies' choice, and then those that other resamples could well make."""
        n_boot = frequencies.n_boot
        least = min(max(2, LEAST_FREQUENCY * n_boot), n_boot)
        top = np.array([counts[0] if counts.size else 0 for counts in frequencies.counts])
        size = int(np.argmax(np.where(top >= least, scores, -np.inf)))
        leaders = [as_model(frequencies.best(size))]
        # While all the leaders so far could prove too rare, the next one could take their place.
        could_fail = top[size] - _reach(top[size]) < least < n_boot
        for other in np.argsort(-scores)[: np.count_nonzero(top)].tolist():
            for model, count in _contenders(frequencies, other, least):
                (score,) = _frequency_scores(self.scorer, [model], np.array([count / n_boot]))
                variance = 1 / count + 1 / top[size] - (other != size) * 2 / n_boot
                if could_fail or scores[size] - score <= _reach(variance):
                    leaders.append(model)
                    could_fail &= count - _reach(count) < least
        return list(dict.fromkeys(leaders))

    def close_rival(self, model: Model) -> Model | None:
        """Return a model of the same size that the data cannot tell from this one."""
        cost = self.search.cost
        others = [m for m in (*self.search.neighbours(model), *self.found) if len(m) == len(model)]
        close = [m for m in others if PROGRESS < abs(cost(m) - cost(model)) < MARGIN]
        return self.search.best(close) if close else None


def safeguarded_choice(evidence: Evidence, options: Options) -> Choice:
    """Draw rounds of resamples until every plausible leader gives the same model."""
    rule = _Safeguard(evidence)
    largest = evidence.problem.settings.largest_size
    if rule.found:
        limit = limit_above(evidence, len(rule.search.best(rule.found)))
    else:
        limit = limit_above(evidence, evidence.problem.liberal_size())
    rounds = list(ROUNDS if isinstance(options.n_boot, str) else [options.n_boot])
    while True:
        plan = Plan(scheme_for(evidence, options), rounds[0], limit)
        frequencies = evidence.resampling.size_table(plan).frequencies
        scores = safeguard_scores(rule.scorer, frequencies)
        leaders = rule.leaders(frequencies, scores)
        chosen = rule.outcome(leaders[0])
        if limit < largest and max(len(chosen), len(leaders[0])) + SIZES_BEYOND > limit:
            limit = min(max(3 * limit // 2, len(chosen) + SIZES_BEYOND), largest)
            continue
        rival = next((m for m in map(rule.outcome, leaders[1:]) if m != chosen), None)
        if rival is None or len(rounds) == 1:
            break
        del rounds[0]

    is_unsettled = rival is not None
    is_weak = rule.joint_p_value is not None
    rival = rival if is_unsettled else rule.close_rival(chosen)
    was_searched = chosen != rule.plainest(leaders[0])
    return Choice(
        as_candidates(chosen),
        scores,
        *plan,
        start=as_candidates(leaders[0]) if was_searched else None,
        rival=None if rival is None else as_candidates(rival),
        is_unsettled=is_unsettled,
        joint_p_value=rule.joint_p_value if is_weak and chosen == rule.outcome(()) else None,
    )
