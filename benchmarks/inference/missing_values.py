"""Imputation against complete cases and mean imputation, when gaps depend on the response."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks.common.designs import fixed_design
from benchmarks.common.fitting import quiet_fit

N, P, BETA = 400, 8, [0.6, 0.0, 0.4, 0.0, 0.25]
STRONG, INCOMPLETE = ["x1", "x3"], ["x1", "x2", "x3", "x6"]


def outcomes(family: str, seed: int, replicate: int) -> list[list[Any]]:
    rng = np.random.default_rng([seed, replicate])
    truth = fixed_design(N, P, BETA, family, rng, rho=0.5)
    data, rows = truth.data, []
    # Dependence on a binary response alone would bias only the intercept, so x5 plays a part.
    z = (data["y"] - data["y"].mean()) / data["y"].std()
    chance = 0.5 * expit(2 * z * (data["x5"] if family == "binomial" else 1) - 0.5)
    data = data.assign(**{name: data[name].mask(rng.random(N) < chance) for name in INCOMPLETE})
    methods = {"impute": data, "complete cases": data.dropna(), "mean": data.fillna(data.mean())}
    for method, frame in (methods | {"without the gaps": truth.data}).items():
        result = quiet_fit(frame, family, missing="impute" if method == "impute" else "raise")
        bounds = result.conf_int().reindex(STRONG).dropna()
        hits = truth.beta[bounds.index].between(bounds[0], bounds[1]).sum()
        rows.append([family, method, result.selected == truth.true_model, hits, len(bounds)])
    return rows


def with_missing_values(seed: int, count: int, pool: Parallel) -> pd.DataFrame:
    runs = pool(
        delayed(outcomes)(f, seed, r) for f in ("gaussian", "binomial") for r in range(count)
    )
    columns = ["family", "method", "exact", "hits", "intervals"]
    sums = (
        pd.DataFrame([row for run in runs for row in run], columns=columns)
        .groupby(columns[:2], sort=False)
        .sum()
    )
    return pd.DataFrame(
        {"exact": sums["exact"] / count, "coverage": sums["hits"] / sums["intervals"]}
    ).round(3)
