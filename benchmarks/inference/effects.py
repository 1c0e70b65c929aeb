"""Coverage of the differences and ratios of predicted means that `effects()` averages over rows.

python -m benchmarks.inference.effects [--draws N] [--slow-draws N] [--families ...] [--seed N]

Each data set has 400 rows, and η = 0.7 t + 0.5 z + 0.5 t z + 0.6 x − 0.3 x². The effects are those
of t from 0 to 1 and of x from −0.5 to 1, as a difference and as a ratio, for each class or time.
Each is judged against the true model's effect in the fitted rows, and in the whole population.

    groups       80 clusters of 5 share t and half the variance of z and of the chance in y
    imputed      z is missing in a quarter of the rows, more often where x is high
    selective    the terms compete with six columns of noise, under inference="selective"
"""

from __future__ import annotations

import argparse
import warnings
import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr, softmax

from benchmarks.common.reporting import publish
from wmfstats import WMFWarning, wmf_fit

FAMILIES = ("binomial", "poisson", "ordinal", "multinomial", "cox")
SETTINGS = ("plain", "groups", "imputed", "selective")
N_ROWS = 400
CLUSTER = 5
TIMES = np.array([0.3, 1.0])
CHANGES = {"t": (0, 1), "x": (-0.5, 1.0)}
NOISE = [f"noise{j}" for j in range(6)]


def normals(rng: np.random.Generator, n: int, cluster: int) -> np.ndarray:
    """Standard normal values, with a correlation of a half within clusters."""
    return (rng.normal(size=n // cluster).repeat(cluster) + rng.normal(size=n)) / np.sqrt(2.0)


def covariates(rng: np.random.Generator, n: int, cluster: int = 1) -> pd.DataFrame:
    z = normals(rng, n, cluster)
    t = rng.binomial(1, 0.5, n // cluster).repeat(cluster)
    return pd.DataFrame({"t": t, "z": z, "x": 0.4 * z + 0.9 * rng.normal(size=n)})


def linear_predictor(rows: pd.DataFrame) -> np.ndarray:
    t, z, x = rows[["t", "z", "x"]].to_numpy().T
    return 0.7 * t + 0.5 * z + 0.5 * t * z + 0.6 * x - 0.3 * x**2


def true_means(rows: pd.DataFrame, family: str) -> np.ndarray:
    """Return rows × outcomes: a mean, each class's probability, or the risk by each time."""
    eta = linear_predictor(rows)[:, None]
    if family == "ordinal":
        return -np.diff(expit(eta - [-np.inf, -0.7, 0.7, np.inf]), axis=1)
    if family == "multinomial":
        return softmax(eta * [0.0, 1.0, -0.5], axis=1)
    if family == "cox":
        return 1.0 - np.exp(-TIMES * np.exp(eta))
    return expit(eta) if family == "binomial" else np.exp(eta)


def true_effects(rows: pd.DataFrame, family: str) -> dict[tuple[str, str], np.ndarray]:
    found = {}
    for name, values in CHANGES.items():
        start, end = (true_means(rows.assign(**{name: v}), family).mean(axis=0) for v in values)
        found[name, "difference"] = end - start
        found[name, "ratio"] = end / start
    return found


def responses(rows: pd.DataFrame, family: str, chance: np.ndarray, ends: np.ndarray) -> dict:
    """Invert each row's distribution at its `chance`, which clusters can share."""
    if family == "cox":
        time = -np.log(chance) / np.exp(linear_predictor(rows))
        return {"y": np.minimum(time, ends), "event": time < ends}
    means = true_means(rows, family)
    if family == "poisson":
        return {"y": stats.poisson.ppf(chance, means[:, 0])}
    if family == "binomial":
        return {"y": 1 * (chance < means[:, 0])}
    return {"y": (chance[:, None] > means.cumsum(axis=1)).sum(axis=1)}


def one_draw(family: str, setting: str, rng: np.random.Generator, population: dict) -> Iterator:
    """Yield, for each interval, whether it covers the rows' effect and the population's."""
    cluster = CLUSTER if setting == "groups" else 1
    rows = covariates(rng, N_ROWS, cluster)
    chance = ndtr(normals(rng, N_ROWS, cluster))
    data = rows.assign(**responses(rows, family, chance, rng.uniform(0.5, 3.0, N_ROWS)))
    formula = f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ t * z + x + I(x^2)"
    options: dict = {"keep": ["t * z", "x", "I(x^2)"], "n_boot": 10}
    if setting == "groups":
        options["groups"] = np.arange(N_ROWS) // cluster
    elif setting == "imputed":
        data["z"] = data["z"].mask(rng.random(N_ROWS) < expit(rows["x"] - 1.3))
        options["missing"] = "impute"
    elif setting == "selective":
        data[NOISE] = rng.normal(size=(N_ROWS, len(NOISE)))
        formula = " + ".join([formula, *NOISE])
        options = {"inference": "selective"}
    result = wmf_fit(formula, data, family, progress=False, **options)
    times = TIMES if family == "cox" else None
    for (name, scale), own in true_effects(rows, family).items():
        if name in result.selected:
            found = result.effects({name: CHANGES[name]}, by=[], scale=scale, times=times)
            targets = np.array([own, population[name, scale]])
            lower, upper = found[["ci_lower", "ci_upper"]].to_numpy().T
            yield from ((lower <= targets) & (targets <= upper)).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200, help="data sets, plain or with groups")
    parser.add_argument("--slow-draws", type=int, default=40, help="imputed or selective")
    parser.add_argument("--families", nargs="+", default=FAMILIES)
    parser.add_argument("--settings", nargs="+", default=SETTINGS)
    parser.add_argument("--seed", type=int, default=2001)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", WMFWarning)
    everyone = covariates(np.random.default_rng(arguments.seed), 1_000_000)
    table = {}
    for family in arguments.families:
        population = true_effects(everyone, family)
        for setting in arguments.settings:
            count = arguments.draws if setting in ("plain", "groups") else arguments.slow_draws
            rng = np.random.default_rng([arguments.seed, zlib.crc32((family + setting).encode())])
            covered = [
                own for _ in range(count) for own in one_draw(family, setting, rng, population)
            ]
            of_rows, of_population = np.mean(covered, axis=0).round(3)
            table[family, setting] = {
                "data sets": count,
                "intervals": len(covered),
                "fitted rows": of_rows,
                "population": of_population,
            }
            print(family, setting, table[family, setting], flush=True)
    frame = pd.DataFrame(table.values(), pd.MultiIndex.from_tuples(table, names=["family", "fit"]))
    publish("effects", {"coverage of 95% intervals": frame})


if __name__ == "__main__":
    main()
