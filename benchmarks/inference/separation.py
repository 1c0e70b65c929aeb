"""Tests and intervals where separation is common, and the time that their profiles take.

python -m benchmarks.inference.separation [--only errors|worst|time] [--replicates N] [--seed N]

A flag marks 4 to 24 of 240 rows, and about 15% of the rows have an event. So the flagged rows often
have none. Every data set counts, separated or not: among the separated alone, no test has a level.
The worst design fixes the flag's size, so that it should have 2 to 3.5 events.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr
from scipy.stats import nbinom, poisson

from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from wmfstats._refit.inference import Inference
from wmfstats._result.records import FittedSelection

FAMILIES = ["binomial", "poisson", "negative_binomial", "multinomial", "ordinal", "cox"]
N_ROWS = 240
N_GROUPS = 40
SHARED = 0.3  # of the latent variance, within a group
EFFECTS = (-1.5, -3.0)
EVENT_RATE = 0.145  # about; a multinomial response shares it between two classes
EXPECTED_EVENTS = (2.0, 2.5, 3.0, 3.5)


def responses(family: str, eta: np.ndarray, chances: np.ndarray) -> dict[str, np.ndarray]:
    """Turn uniform `chances` into responses, so that the model holds if they are correlated."""
    rate = np.exp(eta)
    if family == "poisson":
        return {"y": poisson.ppf(chances, rate)}
    if family == "negative_binomial":
        return {"y": nbinom.ppf(chances, 1.0, 1.0 / (1.0 + rate))}
    if family == "cox":
        times = -np.log(chances) / rate
        return {"y": np.minimum(times, 1.0), "event": times < 1.0}
    if family == "multinomial":  # the two rarer classes have the same log odds
        return {"y": 1 * (chances > 1 / (1 + rate)) + (chances > (1 + rate / 2) / (1 + rate))}
    return {"y": np.digitize(eta + logit(chances), [0.0] if family == "binomial" else [0.0, 0.8])}


def draw(
    family: str, is_grouped: bool, effect: float, rng: np.random.Generator, n_flagged: int = 0
) -> tuple[pd.DataFrame, np.ndarray | None]:
    groups = rng.permutation(N_ROWS) % N_GROUPS
    shared = SHARED * is_grouped
    latent = np.sqrt(shared) * rng.normal(size=N_GROUPS)[groups]
    latent += np.sqrt(1.0 - shared) * rng.normal(size=N_ROWS)
    flag = 1.0 * (np.arange(N_ROWS) < (n_flagged or rng.integers(4, 25)))
    data = pd.DataFrame({"x": rng.normal(size=N_ROWS), "flag": flag})
    eta = 0.5 * data["x"].to_numpy() + effect * flag - 1.9
    return data.assign(**responses(family, eta, ndtr(latent))), groups if is_grouped else None


def judged(
    first: FittedSelection, data: pd.DataFrame, groups: np.ndarray | None, effect: float
) -> list[float]:
    """Return whether the refit is separated, and how many of the flag's tests reject the truth.

    Nothing is selected, so only the refit of a `first` data set's model is repeated.
    """
    x = np.column_stack([np.ones(N_ROWS), data[["x", "flag"]]])
    rows = replace(first.design, x=x, y=data["y"].to_numpy(float), groups=groups)
    if "event" in data:
        spans = np.column_stack([np.full(N_ROWS, -np.inf), data["y"]])
        rows = replace(rows, y=data["event"].to_numpy(float), times=spans)
    model = first.layout.model_of(rows, np.arange(3))
    tests = Inference.of(model, first.layout.regression).tests
    flags = tests.singles(model.reported[model.reported_columns == 2])
    if effect == 0.0:
        return [model.estimates.is_penalized, np.mean(tests.p_values(flags) < 0.05)]
    lower, upper = tests.bounds(flags, np.full(len(flags), 0.05))
    return [model.estimates.is_penalized, np.mean((effect < lower) | (upper < effect))]


def errors(replicates: int, seed: int) -> pd.DataFrame:
    rows = {}
    for family in FAMILIES:
        for is_grouped in (False, True):
            rng = np.random.default_rng([seed, len(rows)])
            first = quiet_fit(draw(family, False, 0.0, rng)[0], family, keep=".")._fitted
            found = []
            for effect, count in ((0.0, replicates), *((own, replicates // 6) for own in EFFECTS)):
                samples = (draw(family, is_grouped, effect, rng) for _ in range(count))
                found.append(np.mean([judged(first, *own, effect) for own in samples], axis=0))
            null, *others = found
            coverages = [1.0 - missed for _, missed in others]
            rows[f"{family}, groups" if is_grouped else family] = [*null, *coverages]
    headings = ["null: separated", "p < 0.05", *(f"coverage of {own}" for own in EFFECTS)]
    return pd.DataFrame(rows, headings).T.rename_axis("family").round(3)


def worst(replicates: int, seed: int) -> pd.DataFrame:
    """Return the share with p < 0.05, by the events expected of a flag without an effect."""
    rows: dict[str, list[float]] = {}
    for family in FAMILIES:
        rate = EVENT_RATE / 2 if family == "multinomial" else EVENT_RATE
        for is_grouped in (False, True):
            rng = np.random.default_rng([seed, len(rows), 1])
            first = quiet_fit(draw(family, False, 0.0, rng)[0], family, keep=".")._fitted
            shares = rows[f"{family}, groups" if is_grouped else family] = []
            for expected in EXPECTED_EVENTS:
                size = round(expected / rate)
                samples = (draw(family, is_grouped, 0.0, rng, size) for _ in range(replicates))
                shares.append(float(np.mean([judged(first, *own, 0.0)[1] for own in samples])))
    table = pd.DataFrame(rows, [f"{own} events" for own in EXPECTED_EVENTS]).T
    return table.assign(mean=table.mean(axis=1)).rename_axis("family").round(3)


def times(seed: int) -> pd.DataFrame:
    """Time a fit with a kept factor of 100 levels, one without events, and then its summary."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(1500, 2))).add_prefix("x")
    data["g"] = [f"level {k}" for k in rng.integers(100, size=len(data))]
    eta = np.where(data["g"] == "level 7", -30.0, 0.5 * data["x0"] - 0.5)
    rows = {}
    for family in FAMILIES:
        own = data.assign(**responses(family, eta, rng.random(len(data))))
        quiet_fit(own.drop(columns="g"), family).summary()  # so that the imports are not timed
        start = time.process_time()
        result = quiet_fit(own, family, keep="g", n_jobs=1)
        fit = time.process_time() - start
        result.summary()
        summary = time.process_time() - start - fit
        rows[family] = [fit, summary, summary / fit]
    return pd.DataFrame(rows, ["fit, s", "summary, s", "ratio"]).T.rename_axis("family").round(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["errors", "worst", "time"])
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--seed", type=int, default=2029)
    arguments = parser.parse_args()
    tables = {}
    if arguments.only in (None, "errors"):
        tables["errors"] = errors(arguments.replicates, arguments.seed)
    if arguments.only in (None, "worst"):
        tables["worst"] = worst(arguments.replicates, arguments.seed)
    if arguments.only in (None, "time"):
        tables["time"] = times(arguments.seed)
    publish("separation", tables)


if __name__ == "__main__":
    main()
