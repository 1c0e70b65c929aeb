"""Whether the 95% interval of an exposure's effect covers, under `keep` and under `exposure`.

python -m benchmarks.inference.exposure [--replicates N] [--seed N] [--only REGEX]

Six columns predict the exposure, ever more weakly. Each also has a weak effect on the outcome, of
one to three standard errors, and three other columns have a strong one.

The designs with a modifier measure each subgroup's effect. In some, the six columns predict the
exposure in one subgroup alone: the reference level, which has no product column of its own.
"""

from __future__ import annotations

import argparse
import re
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks.common import corpus
from benchmarks.common.designs import autoregressive, padded
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from wmfstats import WMFWarning, wmf_fit

EFFECT = 0.5
MODIFICATION = 0.4  # what a unit of the modifier adds to the effect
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
    modifier: str = ""  # "factor" or "amount"
    in_one_subgroup: bool = False  # whether the other subgroup's exposure is random
    sites: int = 0  # levels of a confounding factor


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
    "400 × 10, and a factor of 12 levels": Setting(400, 10, sites=12, replicates=100),
}
_BY_SEX = partial(Setting, modifier="factor", replicates=100)
_IN_ONE = partial(_BY_SEX, in_one_subgroup=True)
SUBGROUP_SETTINGS = {
    "400 × 30, confounded in one sex": _IN_ONE(400, 30),
    "400 × 30, dose by age, confounded in the young": _IN_ONE(
        400, 30, exposure="continuous", modifier="amount"
    ),
    "600 × 30, logistic, confounded in one sex": _IN_ONE(600, 30, "binomial"),
    "400 × 30, Cox, confounded in one sex": _IN_ONE(400, 30, "cox"),
    "200 × 300, confounded in one sex": _IN_ONE(200, 300, replicates=60),
    "200 × 120, logistic, by sex": _BY_SEX(200, 120, "binomial"),
    "200 × 120, Cox, confounded in one sex": _IN_ONE(200, 120, "cox", replicates=60),
}


def _exposure(kind: str, score: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if kind == "continuous":
        return score + rng.normal(size=score.size)
    cuts = [0.0] if kind == "binary" else [-1.0, 1.0]
    return np.digitize(score + rng.logistic(size=score.size), cuts)


def _modifier(kind: str, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return its values, which go with a strong column; and mark the first 40% of the rows."""
    latent = 0.3 * x[:, 6] + np.sqrt(1.0 - 0.3**2) * rng.normal(size=len(x))
    is_first = latent < -0.25
    return (1.0 * ~is_first if kind == "factor" else latent), is_first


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
    score = x @ padded(ON_EXPOSURE, p)
    if setting.modifier:
        modifier, is_first = _modifier(setting.modifier, x, rng)
        score = np.where(is_first | (not setting.in_one_subgroup), score, 0.0)
    if setting.sites:
        site = rng.integers(setting.sites, size=n)
        by_site = rng.normal(size=setting.sites)[site]
        score += 0.8 * by_site
    treat = _exposure(setting.exposure, score, rng)
    error = (2.0 if setting.family in ("binomial", "ordinal") else 1.0) / np.sqrt(n)
    weak = np.sign(ON_EXPOSURE) * rng.uniform(1, 3, 6) * error
    eta = EFFECT * treat + x @ padded([*weak, 0.6, -0.5, 0.4], p)
    if setting.group_size > 1:
        eta += 0.5 * rng.normal(size=n)[groups]
    data = pd.DataFrame(x).add_prefix("x")
    if setting.modifier:
        eta += modifier * (0.3 + MODIFICATION * treat)
        is_factor = setting.modifier == "factor"
        data["m"] = np.where(is_first, "f", "m") if is_factor else 60.0 + 10.0 * modifier
    if setting.sites:
        eta += 3.0 * error * by_site
        data["site"] = [f"site {k}" for k in site]
    data = data.assign(**_outcome(setting.family, eta, x, rng))
    data["treat"] = treat.astype(str) if setting.exposure == "levels" else treat
    if setting.exposure == "levels":
        data["treat"] = "level " + data["treat"]
    for name in ("x0", "x1", "x6"):
        data.loc[rng.random(n) < setting.missing, name] = np.nan
    options = {"groups": groups if setting.group_size > 1 else None, "missing": "impute"}
    return data, options


def on_lalonde(rng: np.random.Generator) -> pd.DataFrame:
    """Keep the real exposure and columns, and draw the outcome from their full regression."""
    data = corpus.read("MatchIt/lalonde")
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


def measure_subgroups(name: str, seed: int, replicate: int) -> list[float]:
    """Say whether two subgroups' intervals cover: under keep, exposure, and no selection."""
    setting = SUBGROUP_SETTINGS[name]
    data, _ = simulated(setting, np.random.default_rng([seed, replicate]))
    levels = {"f": 0.0, "m": 1.0} if setting.modifier == "factor" else {53: -0.7, 67: 0.7}
    truth = EFFECT + MODIFICATION * np.array(list(levels.values()))
    if setting.family != "gaussian":
        truth = np.exp(truth)
    response = "Surv(y, event)" if setting.family == "cox" else "y"

    def covers(**options: Any) -> list[float]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", WMFWarning)
            formula = f"{response} ~ treat * m + ."
            result = wmf_fit(formula, data, setting.family, progress=False, **options)
        effects = result.effects({"treat": (0, 1)}, by={"m": list(levels)})
        return list((effects["ci_lower"] < truth) & (truth < effects["ci_upper"]))

    full = covers(keep="treat * m + .") if 2 * setting.p < setting.n else [np.nan, np.nan]
    return [*covers(keep="treat * m"), *covers(exposure="treat"), *full]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, help="in place of each design's own")
    parser.add_argument("--seed", type=int, help="in place of each design's own")
    parser.add_argument("--only", default="")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    fits = ["keep", "exposure", "all columns"]
    studies = {
        "Coverage": (SETTINGS, measure, [*fits, "width ÷ all columns'"]),
        "Coverage in subgroups": (
            SUBGROUP_SETTINGS,
            measure_subgroups,
            [f"{fit}, {subgroup}" for fit in fits for subgroup in ("first", "second")],
        ),
    }
    tables = {}
    with Parallel(n_jobs=arguments.jobs) as pool:
        for title, (settings, one, headings) in studies.items():
            names = [name for name in settings if name != LALONDE or corpus.is_available()]
            rows = {}
            for name in filter(re.compile(arguments.only).search, names):
                replicates = range(arguments.replicates or settings[name].replicates)
                seed = settings[name].seed if arguments.seed is None else arguments.seed
                rows[name] = np.mean(pool(delayed(one)(name, seed, k) for k in replicates), axis=0)
            if rows:
                tables[title] = pd.DataFrame(rows, headings).T.rename_axis("design").round(3)
    publish("exposure", tables)


if __name__ == "__main__":
    main()
