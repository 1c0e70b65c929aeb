"""The safeguard: this package's rule. docs/method.md has the reasons.

1. In each resample, follow the adaptive path, and improve its model of each size by exchanges.
2. Compare the most frequent model of each size, and the best of that size on the full data.
3. Select the one with the largest

       (frequency + PRIOR_FREQUENCY) × exp(−(leave-one-out deviance + price × size) / temperature)

   where the scorer sets the price, 2 log p − 1, and the temperature, 12.
4. The empty model is ruled out if the candidates together clearly predict the response.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from wmfstats._choice.record import Choice, ComparedModels
from wmfstats._common import Floats, Ints
from wmfstats._options import Options
from wmfstats._resampling.evidence import Evidence, scheme_for
from wmfstats._resampling.frequencies import Frequencies, Plan
from wmfstats._scoring.exact_exchanges import are_affordable, exchange_seconds
from wmfstats._scoring.scorer import Model, Scorer, as_candidates, as_model
from wmfstats._scoring.significance import joint_p_value

# benchmarks/selection/tuning.py chose this, on other data than those of the reported study.
PRIOR_FREQUENCY = 0.3  # keeps a model that seldom recurs in the running

JOINT_LEVEL = 0.01

# These only settle how much is computed.
ROUNDS = (100, 200, 400, 800)
STANDARD_ERRORS = 2.5  # a model this close to the best score could lead in other resamples
N_RESERVES = 2  # of each size: the next most frequent models, which could yet be compared
SIZES_BEYOND = 3  # that must have been followed beyond the choice
LONGEST_ROUNDS = 5.0  # seconds of exact exchanges, beyond which the resamples are not doubled


def log_scores(scorer: Scorer, frequencies: Floats, costs: Floats) -> Floats:
    """Return the log of the rule's score."""
    return np.log(frequencies + PRIOR_FREQUENCY) - costs / scorer.temperature


def scored(scorer: Scorer, frequencies: Frequencies, models: list[Model]) -> ComparedModels:
    """Score these models, leaving out any that cannot be refitted."""
    models = [model for model in models if scorer.can_refit(model)]
    candidates = [as_candidates(model) for model in models]
    shares = np.array([frequencies.count(model) for model in candidates]) / frequencies.n_boot
    deviances = scorer.left_out_deviances(models)
    prices = scorer.model_prices(models)
    scores = log_scores(scorer, shares, deviances + prices)
    return ComparedModels(candidates, shares, deviances, prices, scores)


def _compared(
    scorer: Scorer, frequencies: Frequencies, on_full_data: list[Model]
) -> ComparedModels:
    """Return the models of step 2, in order of size, with their scores."""
    frequent = [as_model(model) for models in frequencies.models for model in models[:1]]
    models = sorted({*frequent, *on_full_data}, key=lambda model: (len(model), model))
    return scored(scorer, frequencies, models)


def _could_swap_places(count: int, other: int) -> bool:
    """Whether other resamples could reverse two counts. A count's variance is about itself."""
    return abs(count - other) < STANDARD_ERRORS * math.sqrt(count + other)


def _nearly_compared(frequencies: Frequencies, size: int, reach: int) -> list[Model]:
    """Return the models within `reach` of this size that other resamples could bring in."""
    models = []
    for near in range(max(size - reach, 0), min(size + reach, frequencies.max_size) + 1):
        counts = frequencies.counts[near].tolist()
        for place in range(1, min(len(counts), 1 + N_RESERVES)):
            if counts[place] > 1 and _could_swap_places(counts[place], counts[0]):
                models.append(as_model(frequencies.models[near][place]))
    return models


def _could_drop_out(frequencies: Frequencies, on_full_data: list[Model], model: Ints) -> bool:
    """Whether other resamples could leave a model out of the comparison."""
    counts = frequencies.counts[model.size].tolist()
    if len(counts) < 2 or as_model(model) in on_full_data:
        return False
    return _could_swap_places(frequencies.count(model), counts[1])


def _close_rival(
    scorer: Scorer,
    frequencies: Frequencies,
    on_full_data: list[Model],
    compared: ComparedModels,
    reach: int = 1,
) -> Ints | None:
    """Return the model, if any, that is likeliest to lead in other resamples.

    A frequency f has the variance f (1 − f) / B. Two of one size have the covariance −f f' / B.
    """
    n_boot = frequencies.n_boot
    best = compared.best
    leader = compared.models[best]
    known = set(map(as_model, compared.models))
    others = [m for m in _nearly_compared(frequencies, leader.size, reach) if m not in known]
    reserves = scored(scorer, frequencies, others)
    models = [*compared.models, *reserves.models]
    gaps = compared.scores[best] - np.append(compared.scores, reserves.scores)
    gaps[best] = np.inf

    shares = np.append(compared.frequencies, reserves.frequencies)
    shares = (shares * n_boot + 0.5) / (n_boot + 1)  # so that 0 and 1 have some variance too
    slopes = 1.0 / (shares + PRIOR_FREQUENCY)  # of the log score in the frequency
    variances = slopes**2 * shares * (1.0 - shares)
    is_same_size = np.array([model.size == leader.size for model in models])
    covariances = -(is_same_size * slopes * shares) * slopes[best] * shares[best]
    distances = gaps / np.sqrt((variances + variances[best] - 2.0 * covariances) / n_boot)
    nearest = int(np.argmin(distances))
    if distances[nearest] < STANDARD_ERRORS:
        return models[nearest]
    if _could_drop_out(frequencies, on_full_data, leader):
        return models[int(np.argmin(gaps))]
    return None


def _largest_in_the_running(scorer: Scorer, on_full_data: list[Model]) -> int:
    """Return the largest size that could win, were its frequency 1 and every other's 0."""
    sizes = np.array([len(model) for model in on_full_data])
    costs = scorer.costs(on_full_data)
    at_worst = log_scores(scorer, np.zeros(sizes.size), costs)
    at_best = log_scores(scorer, np.ones(sizes.size), costs)
    return int(sizes[at_best >= at_worst[sizes > 0].max()].max())


def _rounds(evidence: Evidence, options: Options) -> tuple[list[Plan], bool]:
    """Return a plan for each round, and whether they must do without the exact exchanges."""
    search = evidence.search
    counts = ROUNDS if isinstance(options.n_boot, str) else [options.n_boot]
    limit = evidence.problem.limit_above(search.likely_size())
    usual = [Plan(scheme_for(evidence, options), count, limit, True) for count in counts]
    if search.exact_exchanges is None:
        return usual, False

    # Exact exchanges are dear, so they leave out the sizes that cannot win, but for one rival.
    last = _largest_in_the_running(search.scorer, search.full_data_models(limit))
    limit = min(limit, max(last, search.likely_size() + 1))
    if not are_affordable(evidence.problem, limit, options.bootstrap):
        return usual, True
    seconds = exchange_seconds(evidence.problem, limit)
    scheme = "pairs" if options.bootstrap == "auto" else options.bootstrap
    counts = [counts[0], *(count for count in counts[1:] if count * seconds <= LONGEST_ROUNDS)]
    return [Plan(scheme, count, limit, is_searched=True, is_exact=True) for count in counts], False


def with_larger_sizes(evidence: Evidence, choice: Choice) -> Choice:
    """Return the same choice, with the pruned sizes added to its comparison."""
    assert choice.plan is not None and choice.comparison is not None
    limit = evidence.problem.limit_above(evidence.search.likely_size())
    frequencies = evidence.frequencies(choice.plan._replace(limit=limit))
    comparison = _compared(evidence.scorer, frequencies, evidence.search.full_data_models(limit))
    if choice.joint_p_value is not None:
        comparison = _without_the_empty_model(comparison)
    scores = comparison.scores_by_size(limit)
    return replace(choice, scores=scores, limit=limit, comparison=comparison, is_pruned=False)


def best_of_size(evidence: Evidence, free: Choice, size: int, limit: int) -> Choice:
    """Return the best scored model of at most this size, among sizes followed up to `limit`."""
    assert free.plan is not None
    scorer = evidence.scorer
    frequencies = evidence.frequencies(free.plan._replace(limit=limit))
    on_full_data = evidence.search.full_data_models(limit)
    comparison = _compared(scorer, frequencies, on_full_data)
    found = comparison.sizes[comparison.sizes <= size].max()
    models = [as_model(model) for model in comparison.models if model.size == found]
    of_size = scored(scorer, frequencies, models)
    rival = _close_rival(scorer, frequencies, on_full_data, of_size, reach=0)
    return replace(
        free,
        candidates=of_size.models[of_size.best],
        scores=comparison.scores_by_size(limit),
        limit=limit,
        comparison=comparison,
        rival=rival,
        is_unsettled=rival is not None,
        joint_p_value=None,
        is_pruned=False,
    )


def _without_the_empty_model(comparison: ComparedModels) -> ComparedModels:
    return replace(comparison, scores=np.where(comparison.sizes == 0, -np.inf, comparison.scores))


def safeguarded_choice(evidence: Evidence, options: Options) -> Choice:
    """Apply the default rule, adding resamples until the choice is clear or the rounds end."""
    problem = evidence.problem
    search = evidence.search
    scorer = evidence.scorer
    rounds, is_rough = _rounds(evidence, options)
    limit = rounds[0].limit
    covered = problem.limit_above(search.likely_size())  # followed, or shown not to win
    on_full_data = search.full_data_models(limit)
    joint_test = cache(partial(joint_p_value, scorer))
    frequencies = None
    while True:
        plan = rounds[0]._replace(limit=limit)
        frequencies = evidence.frequencies(plan, earlier=frequencies)
        comparison = _compared(scorer, frequencies, on_full_data)
        is_empty = comparison.sizes[comparison.best] == 0 and comparison.sizes.any()
        is_weak = is_empty and joint_test() < JOINT_LEVEL
        if is_weak:
            comparison = _without_the_empty_model(comparison)

        size = int(comparison.sizes[comparison.best])
        if size + SIZES_BEYOND > covered and covered < problem.settings.largest_size:
            # The paths stopped too soon, so follow the same resamples again, and further.
            limit = covered = max(problem.limit_above(size), covered + 1)
            on_full_data = search.full_data_models(limit)
            frequencies = None
            continue
        rival = _close_rival(scorer, frequencies, on_full_data, comparison)
        if rival is None or len(rounds) == 1:
            break
        del rounds[0]

    return Choice(
        comparison.models[comparison.best],
        comparison.scores_by_size(limit),
        *plan,
        comparison=comparison,
        rival=rival,
        is_unsettled=rival is not None,
        joint_p_value=joint_test() if is_weak else None,
        is_pruned=limit < covered,
        is_rough=is_rough,
    )
