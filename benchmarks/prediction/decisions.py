"""How often the 95% interval of net benefit covers the fit's true one, at the default thresholds.

    python -m benchmarks.prediction.decisions [--draws N] [--seed N] [--only NAME ...]

The truth is the same fit's net benefit on 200,000 further rows, from their true risks.
"""

from __future__ import annotations

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from wmfstats import WMFWarning, wmf_fit

N_TRUE = 200_000
N_FOLDS = 5
N_BOOT = 20
GROUP_SIZE = 10


@dataclass(frozen=True)
class Scenario:
    n_rows: int
    intercept: float
    beta: tuple[float, ...] = (1.0, -0.8, 0.3, 0.0, 0.0)
    grouped: bool = False  # a group shares half of each column's variance, and a random intercept
    sampled: bool = False  # events are oversampled, and so are rows with a positive x0


SCENARIOS = {
    "42% events": Scenario(300, -0.4),
    "4% events": Scenario(600, -3.9),
    "weak effects": Scenario(300, -1.5, beta=(0.4, -0.3, 0.2, 0.0, 0.0)),
    "30 groups": Scenario(300, -1.5, grouped=True),
    "sampling weights, 4% events": Scenario(300, -3.9, sampled=True),
}


def population(scenario: Scenario, rng: np.random.Generator, n: int) -> pd.DataFrame:
    x = rng.normal(size=(n, len(scenario.beta)))
    unit = np.arange(n) // GROUP_SIZE
    shift = 0.0
    if scenario.grouped:
        x = (x + rng.normal(size=x.shape)[unit]) / np.sqrt(2.0)
        shift = rng.normal(size=n)[unit]
    risk = expit(scenario.intercept + x @ scenario.beta + shift)
    frame = pd.DataFrame(x).add_prefix("x")
    return frame.assign(unit=unit, risk=risk, y=rng.binomial(1, risk))


def sample(scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
    if not scenario.sampled:
        return population(scenario, rng, scenario.n_rows)
    rows = population(scenario, rng, 20 * scenario.n_rows)
    chance = np.where(rows["y"] == 1, 0.2, 0.025) * np.where(rows["x0"] > 0.0, 2.0, 1.0)
    return rows.assign(w=1.0 / chance)[rng.random(len(rows)) < chance]


def intervals(scenario: Scenario, further: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return each interval's width, and whether it covers, by way of validating and threshold."""
    rng = np.random.default_rng(seed)
    result = wmf_fit(
        "y ~ x0 + x1 + x2 + x3 + x4",
        sample(scenario, rng),
        "binomial",
        groups="unit" if scenario.grouped else None,
        sampling_weights="w" if scenario.sampled else None,
        n_boot=N_BOOT,
        progress=False,
    )
    predicted = result.predict(further).to_numpy()
    risk = further["risk"].to_numpy()
    found = {}
    for way, newdata in {"folds": None, "new rows": sample(scenario, rng)}.items():
        table = result.validate(newdata, cv=N_FOLDS, models="selected").decisions().loc["selected"]
        true = [(predicted >= t) @ (risk - t) / (1.0 - t) / N_TRUE for t in table.index]
        covers = (table["ci_lower"] <= true) & (true <= table["ci_upper"])
        width = table["ci_upper"] - table["ci_lower"]
        found[way] = pd.DataFrame({"covers": covers, "width": width})
    return pd.concat(found, names=["way"])


def print_coverage(names: list[str], seeds: range) -> None:
    print("| design | validated on | coverage | at the worst threshold | mean width |")
    print("|---|---|---|---|---|")
    for name in names:
        further = population(SCENARIOS[name], np.random.default_rng(seeds.stop), N_TRUE)
        found = pd.concat([intervals(SCENARIOS[name], further, seed) for seed in seeds])
        for way, own in found.groupby("way"):
            by_threshold = own["covers"].groupby("threshold").agg(["mean", "size"])
            worst = by_threshold["mean"][by_threshold["size"] >= len(seeds) / 2].min()
            covers, width = own.mean()
            print(f"| {name} | {way} | {covers:.3f} | {worst:.2f} | {width:.3f} |", flush=True)
            name = ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", WMFWarning)
    print_coverage(arguments.only, range(arguments.seed, arguments.seed + arguments.draws))
