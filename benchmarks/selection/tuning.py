"""Tune the safeguard's constants, and measure what each of its special cases is for.

python -m benchmarks.selection.tuning [--only constants,cases] [--share S] [--data REGEX] [--jobs N]

For the constants, each data set is fitted once, and the models that it compared are scored again
under other constants. For a special case, each is fitted with it and without it.
The seed and the matrices are not those of the reported study.
"""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import real_data
from benchmarks.common.designs import (
    Cell,
    autoregressive,
    cells,
    fixed_design,
    padded,
    planted,
    planted_in_corpus,
    respond,
)
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from benchmarks.selection.study import n_replicates
from wmfstats import simulate
from wmfstats._families.dispersion import pearson_dispersion
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._scoring.elastic_net import ElasticNetScorer
from wmfstats._scoring.scorer import Scorer
from wmfstats._scoring.search import ExchangeSearch, Search
from wmfstats.simulate import Simulation

TUNING_SEED = 1
N_PAIRED = 1000  # data sets of each kind for a special case, at a share of 1
NOT_TUNED_ON = "^(corpus|scad|mcp)|residual|4-6"
PRIOR_FREQUENCIES = (0.1, 0.3, 1.0)
TEMPERATURES = (6.0, 9.0, 12.0, 18.0)
PRICE_CHANGES = (-1.0, 0.0, 1.0)  # from 2 log p − 1


def _right_under_each_setting(cell: Cell, replicate: int) -> dict[tuple[float, ...], bool]:
    truth = cell.draw(TUNING_SEED, replicate)
    fitted = quiet_fit(truth.data, truth.family, n_boot=100, **cell.options)._fitted
    compared = fitted.choice.comparison
    is_true = [set(fitted.model_names(model)) == set(truth.true_model) for model in compared.models]
    costs = np.where(np.isfinite(compared.scores), compared.deviances + compared.prices, np.inf)
    right = {}
    for setting in itertools.product(PRICE_CHANGES, PRIOR_FREQUENCIES, TEMPERATURES):
        change, prior, temperature = setting
        changed_costs = costs + change * compared.sizes
        scores = np.log(compared.frequencies + prior) - changed_costs / temperature
        right[setting] = is_true[np.argmax(scores)]
    return right


def constants(share: float, pool: Parallel) -> pd.DataFrame:
    """Return the share exactly right, averaged over the suites."""
    draws = [
        (cell, replicate)
        for cell in cells()
        if not re.search(NOT_TUNED_ON, cell.suite)
        for replicate in range(round(share * n_replicates(cell, cell.draw(0, 0).family, False)))
    ]
    right = pd.DataFrame(pool(delayed(_right_under_each_setting)(*draw) for draw in draws))
    means = right.groupby(np.array([cell.suite for cell, _ in draws])).mean().mean()
    means.index = pd.MultiIndex.from_tuples(
        means.index, names=["change of price", "prior frequency", "temperature"]
    )
    return means.unstack().round(3)


class Trial(NamedTuple):
    """A kind of data, and the special cases that are meant for it."""

    make: Callable[[np.random.Generator], tuple[Simulation, dict[str, Any]]]
    cases: list[str]


def _plain(make: Callable[..., Simulation], **options: Any) -> Any:
    return lambda rng: (make(rng), options)


def _clustered(rng: np.random.Generator) -> tuple[Simulation, dict[str, Any]]:
    groups = np.arange(40).repeat(15)
    x = np.column_stack([rng.normal(size=600), rng.normal(size=(40, 6))[groups]])
    truth = respond(rng, x, np.array([0.8, 0, 0, 0, 0, 0, 0]), "gaussian")
    truth.data["y"] += rng.normal(size=40)[groups]
    return truth, {"groups": groups}


def _with_gaps(rng: np.random.Generator) -> tuple[Simulation, dict[str, Any]]:
    truth = fixed_design(200, 6, [1.0], "gaussian", rng)
    for name in ("x3", "x4", "x5", "x6"):
        truth.data.loc[rng.random(200) < 0.5, name] = np.nan
    return truth, {"missing": "impute"}


def _counts_with_small_means(rng: np.random.Generator) -> Simulation:
    """Their variance, μ + μ², is not proportional to their mean."""
    truth = fixed_design(300, 10, [1.0], "poisson", rng)
    truth.data["y"] = rng.poisson(np.exp(truth.data["x1"]) * rng.exponential(size=300))
    return Simulation(truth.data, truth.beta, "poisson")


def _skewed(response: str, rng: np.random.Generator) -> Simulation:
    """Three effects among 20 correlated log-normal columns."""
    x = np.exp(autoregressive(rng, 200, 20, 0.5))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return respond(rng, x, padded([0.8, 0, 0, -0.6, 0, 0, 0.5], 20), response)


def _with_extreme_value(rng: np.random.Generator) -> Simulation:
    """One true column has a 9999, in a row whose class it predicts."""
    x = autoregressive(rng, 200, 20, 0.5)
    x[0, 0] = 9999.0
    return respond(rng, x, padded([0.5, 0, 0, -0.6, 0, 0, 0.5], 20), "binomial")


def _planted_in_genes(response: str, rng: np.random.Generator) -> Simulation:
    return planted(str(rng.choice(real_data.WIDE)), response, rng)


def _pearson(scores: np.ndarray, information: np.ndarray) -> float:
    return pearson_dispersion(scores, information, scores.size)


def _scenario(number: int, rng: np.random.Generator) -> Simulation:
    return simulate.scenario(number, 100, random_state=rng)


def _exchanging_net(problem: PenalizedProblem) -> Search:
    kind = ElasticNetScorer if problem.settings.l2 > 0.0 else Scorer
    return ExchangeSearch(kind(problem))


def _no_inflation(scorer: Scorer) -> np.ndarray:
    return np.ones(scorer.data.columns.n_candidates)


SWITCHES: dict[str, Callable[[], AbstractContextManager[Any]]] = {  # each turns a case off
    "few candidates": partial(patch, "wmfstats._scoring.scorer.FEWEST_PRICED", 1),
    "design effects": partial(patch.object, Scorer, "design_effects", property(_no_inflation)),
    "imputation": partial(patch.object, Scorer, "imputation_effects", property(_no_inflation)),
    "dispersion": partial(patch, "wmfstats._scoring.scorer.score_dispersion", _pearson),
    "descent": partial(patch.object, ExchangeSearch, "_descend", lambda *_: None),
    "no exchanges": partial(patch.object, Search, "of", _exchanging_net),
    "temperature": partial(patch.object, ElasticNetScorer, "temperature", Scorer.temperature),
    "lower price": partial(patch.object, ElasticNetScorer, "price", Scorer.price),
    "effective size": partial(patch.object, ElasticNetScorer, "effective_share", lambda *_: 1.0),
}
_net = partial(_plain, penalty="adaptive_enet")
TRIALS = {
    "net, scenario 5": Trial(_net(partial(_scenario, 5)), ["temperature", "lower price"]),
    "net, scenario 4": Trial(_net(partial(_scenario, 4)), ["temperature"]),
    "net, scenario 6": Trial(
        _net(partial(_scenario, 6)), ["temperature", "no exchanges", "effective size"]
    ),
    "net, skewed": Trial(_net(partial(_skewed, "gaussian")), ["temperature"]),
    "skewed, binomial": Trial(_plain(partial(_skewed, "binomial")), ["descent"]),
    "skewed, Poisson": Trial(_plain(partial(_skewed, "poisson")), ["descent"]),
    "one extreme value, binomial": Trial(_plain(_with_extreme_value), ["descent"]),
    "corpus, binomial": Trial(_plain(partial(planted_in_corpus, True, "binomial")), ["descent"]),
    "genes, Gaussian": Trial(_plain(partial(_planted_in_genes, "gaussian")), ["descent"]),
    "net, genes": Trial(_net(partial(_planted_in_genes, "gaussian")), ["temperature"]),
    "one column of noise": Trial(
        _plain(partial(fixed_design, 200, 1, [], "gaussian")), ["few candidates"]
    ),
    "40 groups, with noise at their level": Trial(_clustered, ["design effects"]),
    "negative binomial counts as Poisson": Trial(_plain(_counts_with_small_means), ["dispersion"]),
    "half of four noise columns missing": Trial(_with_gaps, ["imputation"]),
}


def _selections(data: str, replicate: int) -> list[set[str]]:
    """Return the true model, the selected one, and the one selected without each special case."""
    trial = TRIALS[data]
    truth, options = trial.make(np.random.default_rng([TUNING_SEED, replicate]))
    fit = partial(quiet_fit, truth.data, truth.family, n_boot=100, **options)
    models = [truth.true_model, fit().selected]
    for case in trial.cases:
        with SWITCHES[case]():
            models.append(fit().selected)
    return [set(model) for model in models]


def special_cases(share: float, pool: Parallel, pattern: str = "") -> pd.DataFrame:
    """Return the shares exactly right, and the standard error of their paired difference."""
    rows = []
    for data in filter(re.compile(pattern).search, TRIALS):
        found = pool(delayed(_selections)(data, k) for k in range(round(N_PAIRED * share)))
        true, usual, *others = np.array(found, object).T
        for case, other in zip(TRIALS[data].cases, others, strict=True):
            gains = 1.0 * (usual == true) - (other == true)
            row = {
                "special case": case,
                "data": data,
                "exact with it": np.mean(usual == true),
                "without": np.mean(other == true),
                "standard error": gains.std(ddof=1) / np.sqrt(gains.size),
                "selections changed": np.mean(usual != other),
            }
            rows.append(row)
    return pd.DataFrame(rows).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="constants,cases")
    parser.add_argument("--share", type=float, default=0.4, help="of the data sets")
    parser.add_argument("--data", default="", help="a pattern for the special cases' data")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    parts = {"constants": constants, "cases": partial(special_cases, pattern=arguments.data)}
    with Parallel(n_jobs=arguments.jobs) as pool:
        names = arguments.only.split(",")
        publish("tuning", {name: parts[name](arguments.share, pool) for name in names})


if __name__ == "__main__":
    main()
