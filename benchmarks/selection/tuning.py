"""Tune the safeguard's constants, and measure what each of its special cases is for.

python -m benchmarks.selection.tuning [--only constants,cases] [--share S]

Each data set is fitted once, and the models that it compared are scored again under other
constants. The seed and the matrices are not those of the reported study.
"""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common.designs import Cell, cells, fixed_design, planted_in_corpus, respond
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from benchmarks.selection.study import n_replicates
from wmfstats import simulate
from wmfstats._families.dispersion import pearson_dispersion
from wmfstats._scoring.scorer import Scorer
from wmfstats._scoring.search import ExchangeSearch, Search
from wmfstats.simulate import Simulation

TUNING_SEED = 1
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


class Case(NamedTuple):
    """A special case, the data that need it, and how to switch it off."""

    name: str
    data: str
    make: Callable[[np.random.Generator], tuple[Simulation, dict[str, Any]]]
    without: Callable[[], AbstractContextManager[Any]]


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


def _pearson(scores: np.ndarray, information: np.ndarray) -> float:
    return pearson_dispersion(scores, information, scores.size)


def _scenario(number: int, rng: np.random.Generator) -> Simulation:
    return simulate.scenario(number, 100, random_state=rng)


def _usual_price(scorer: Scorer) -> float:
    return 2.0 * np.log(scorer.data.columns.n_offered) - 1.0


def _no_inflation(scorer: Scorer) -> np.ndarray:
    return np.ones(scorer.data.columns.n_candidates)


CASES = [
    Case(
        "p is at least 8",
        "one column of noise",
        _plain(partial(fixed_design, 200, 1, [], "gaussian")),
        partial(patch, "wmfstats._scoring.scorer.FEWEST_PRICED", 1),
    ),
    Case(
        "design effects",
        "40 groups, with noise at their level",
        _clustered,
        partial(patch.object, Scorer, "design_effects", property(_no_inflation)),
    ),
    Case(
        "the price of imputation",
        "half of four noise columns missing",
        _with_gaps,
        partial(patch.object, Scorer, "imputation_effects", property(_no_inflation)),
    ),
    Case(
        "the dispersion of the scores, not Pearson's",
        "negative binomial counts as Poisson",
        _plain(_counts_with_small_means),
        partial(patch, "wmfstats._scoring.scorer.score_dispersion", _pearson),
    ),
    Case(
        "exact refits in a GLM's search",
        "binomial, planted in the corpus",
        _plain(partial(planted_in_corpus, True, "binomial")),
        partial(patch, "wmfstats._scoring.search.N_NEIGHBOURS", 0),
    ),
    Case(
        "no exchanges under the elastic net",
        "scenario 6, n = 100",
        _plain(partial(_scenario, 6), penalty="adaptive_enet"),
        partial(patch.object, Search, "of", ExchangeSearch),
    ),
    Case(
        "the elastic net's temperature",
        "scenario 5, n = 100",
        _plain(partial(_scenario, 5), penalty="adaptive_enet"),
        partial(patch, "wmfstats._choice.safeguard.ELASTIC_NET_TEMPERATURE", 12.0),
    ),
    Case(
        "the elastic net's lower price",
        "scenario 5, n = 100",
        _plain(partial(_scenario, 5), penalty="adaptive_enet"),
        partial(patch.object, Scorer, "price", property(_usual_price)),
    ),
    Case(
        "the elastic net's effective size",
        "scenario 6, n = 100",
        _plain(partial(_scenario, 6), penalty="adaptive_enet"),
        partial(patch.object, Scorer, "_effective_share", lambda *_: 1.0),
    ),
]


def _right_with_and_without(number: int, replicate: int) -> list[bool]:
    case = CASES[number]
    truth, options = case.make(np.random.default_rng([TUNING_SEED, replicate]))
    right = []
    for setting in (nullcontext, case.without):
        with setting():
            result = quiet_fit(truth.data, truth.family, n_boot=100, **options)
        right.append(set(result.selected) == set(truth.true_model))
    return right


def special_cases(share: float, pool: Parallel) -> pd.DataFrame:
    rows = []
    for number, case in enumerate(CASES):
        replicates = range(round(500 * share))
        right = pool(delayed(_right_with_and_without)(number, k) for k in replicates)
        rows.append([case.name, case.data, *np.mean(right, axis=0).round(2)])
    return pd.DataFrame(rows, columns=["special case", "data", "exact with it", "without"])


def main() -> None:
    parts = {"constants": constants, "cases": special_cases}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(parts))
    parser.add_argument("--share", type=float, default=0.4, help="of the study's data sets")
    arguments = parser.parse_args()
    with Parallel(n_jobs=-1) as pool:
        names = arguments.only.split(",")
        publish("tuning", {name: parts[name](arguments.share, pool) for name in names})


if __name__ == "__main__":
    main()
