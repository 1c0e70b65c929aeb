"""Whether the 95% interval of an exposure's effect covers, under `keep` and under `exposure`.

python -m benchmarks.inference.exposure [--replicates N] [--seed N] [--only REGEX]

Six columns predict the exposure, ever more weakly. Each also has a weak effect on the outcome, of
one to three standard errors, and three other columns have a strong one.
"""

from __future__ import annotations

import argparse
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks.common import corpus
from benchmarks.common.designs import autoregressive, padded
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish

EFFECT = 0.5
ON_EXPOSURE = [0.9, -0.8, 0.7, 0.6, -0.4, 0.2]


class Setting(NamedTuple):
    n: int
    p: int
    family: str = "gaussian"
    exposure: str = "binary"
    group_size: int = 1
    missing: float = 0.0
    replicates: int = 200
    seed: int = 2030


LALONDE = "lalonde's design"
SETTINGS = {
    LALONDE: Setting(614, 8),
    "400 × 30": Setting(400, 30),
    # This design shaped the rule for wide data, so it is reported on draws of its own.
    "200 × 300": Setting(200, 300, seed=2032),
    "400 × 30, continuous exposure": Setting(400, 30, exposure="continuous", replicates=100),
    "600 × 30, exposure of three levels": Setting(600, 30, exposure="levels", replicates=100),
    "600 × 30, logistic": Setting(600, 30, "binomial"),
    "400 × 30, Poisson": Setting(400, 30, "poisson", replicates=100),
    "400 × 30, ordinal": Setting(400, 30, "ordinal", replicates=100),
    "400 × 30, Cox": Setting(400, 30, "cox"),
    "600 × 15, 100 groups": Setting(600, 15, group_size=6, replicates=100),
    "400 × 12, imputed": Setting(400, 12, missing=0.2, replicates=60),
}


def _exposure(kind: str, score: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if kind == "continuous":
        return score + rng.normal(size=score.size)
    cuts = [0.0] if kind == "binary" else [-1.0, 1.0]
    return np.digitize(score + rng.logistic(size=score.size), cuts)


def _outcome(family: str, eta: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> dict:
    if family == "cox":  # censoring depends on a column that is weak for the outcome
        time = rng.exponential(np.exp(-eta))
        end = rng.exponential(2.0 * np.exp(-0.7 * x[:, 5]))
        return {"y": np.minimum(time, end), "event": time < end}
    draws = {
        "gaussian": lambda: eta + rng.normal(size=eta.size),
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "ordinal": lambda: np.digitize(eta + rng.logistic(size=eta.size), [-1, 0, 1.5]),
    }
    return {"y": draws[family]()}


def simulated(setting: Setting, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    n, p = setting.n, setting.p
    groups = np.arange(n) // setting.group_size
    x = autoregressive(rng, n, p, 0.3)
    x[:, :3] = x[groups, :3]
    treat = _exposure(setting.exposure, x @ padded(ON_EXPOSURE, p), rng)
    error = (2.0 if setting.family in ("binomial", "ordinal") else 1.0) / np.sqrt(n)
    weak = np.sign(ON_EXPOSURE) * rng.uniform(1, 3, 6) * error
    eta = EFFECT * treat + x @ padded([*weak, 0.6, -0.5, 0.4], p)
    if setting.group_size > 1:
        eta += 0.5 * rng.normal(size=n)[groups]
    data = pd.DataFrame(x).add_prefix("x").assign(**_outcome(setting.family, eta, x, rng))
    data["treat"] = treat.astype(str) if setting.exposure == "levels" else treat
    if setting.exposure == "levels":
        data["treat"] = "level " + data["treat"]
    for name in ("x0", "x1", "x6"):
        data.loc[rng.random(n) < setting.missing, name] = np.nan
    options = {"groups": groups if setting.group_size > 1 else None, "missing": "impute"}
    return data, options


def on_lalonde(rng: np.random.Generator) -> pd.DataFrame:
    """Keep the real exposure and columns, and draw the outcome from their full regression."""
    data = pd.read_csv(corpus.FOLDER / "MatchIt-lalonde.csv.gz")
    earnings = data.pop("re78") / 3000.0
    x = pd.get_dummies(data, drop_first=True).assign(one=1.0).astype(float)
    coefs = pd.Series(np.linalg.lstsq(x, earnings, rcond=None)[0], x.columns)
    noise = (earnings - x @ coefs).std() * rng.normal(size=len(x))
    coefs["treat"] = EFFECT
    return data.assign(y=x @ coefs + noise)


def measure(name: str, seed: int, replicate: int) -> list[float]:
    rng = np.random.default_rng([seed, replicate])
    family = SETTINGS[name].family
    data, options = (on_lalonde(rng), {}) if name == LALONDE else simulated(SETTINGS[name], rng)
    kept = quiet_fit(data, family, keep="treat", **options).summary_frame()
    effects = quiet_fit(data, family, exposure="treat", **options).exposure_effects()
    column = effects.index[0][-1]
    rows = [
        kept.loc[column],
        effects.loc["selected", column],
        effects.loc["fully adjusted", column],
    ]
    covers = [abs(r["coef"] - EFFECT) < r["ci_upper"] - r["coef"] for r in rows]
    widths = [row["ci_upper"] - row["ci_lower"] for row in rows]
    return [*np.where(np.isnan(widths), np.nan, covers), widths[1] / widths[2]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, help="in place of each design's own")
    parser.add_argument("--seed", type=int, help="in place of each design's own")
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    names = [name for name in SETTINGS if name != LALONDE or corpus.is_available()]
    rows = {}
    with Parallel(n_jobs=-1) as pool:
        for name in filter(re.compile(arguments.only).search, names):
            replicates = range(arguments.replicates or SETTINGS[name].replicates)
            seed = SETTINGS[name].seed if arguments.seed is None else arguments.seed
            found = pool(delayed(measure)(name, seed, k) for k in replicates)
            rows[name] = np.mean(found, axis=0)
    table = pd.DataFrame(rows, ["keep", "exposure", "all columns", "width ÷ all columns'"]).T
    publish("exposure", {"Coverage": table.rename_axis("design").round(3)})


if __name__ == "__main__":
    main()
