"""Whether the block bootstrap gives the pairs bootstrap's answer, and where "auto" trusts it.

python -m benchmarks.selection.blocks
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks.common.designs import as_simulation, autoregressive, padded
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish

N, P, N_BOOT, REPLICATES = 4000, 10, 200, 12
TRIALS = ["plain", "rare events", "rare level", "heavy tails", "near separation"]


def draw(trial: str, family: str, rng: np.random.Generator) -> pd.DataFrame:
    """In the plain case the effects are about 10, 5 and 3.5 standard errors."""
    x, beta = autoregressive(rng, N, P, 0.5), padded([0.16, 0, 0.08, 0, 0.055], P)
    if trial == "rare level":
        x[:, 4], beta[4] = np.arange(N) < 12, 1.2
    if trial == "heavy tails":
        x = x / np.sqrt(rng.chisquare(3, (N, 1)))
    eta = x @ beta + 4 * x[:, 0] * (trial == "near separation") - 2.5 * (trial == "rare events")
    if family == "gaussian":
        y = eta + (
            rng.standard_t(3, N) / 3**0.5 if trial == "heavy tails" else rng.standard_normal(N)
        )
    else:
        y = (
            rng.binomial(1, expit(2 * eta))
            if family == "binomial"
            else rng.poisson(np.exp(eta.clip(max=8)))
        )
    return as_simulation(x, y, beta, family).data


def compare(trial: str, family: str, replicate: int) -> dict[str, Any]:
    data = draw(trial, family, np.random.default_rng([2028, replicate]))
    fit = partial(quiet_fit, data, family, n_boot=N_BOOT)
    pairs, blocks = fit(bootstrap="pairs"), fit(bootstrap="blocks")
    again, auto = fit(bootstrap="pairs", random_state=1), fit(n_boot=1)
    return {
        "family": family,
        "trial": trial,
        "auto takes blocks": "(blocks)" in str(auto.summary()),
        "same model, blocks": blocks.selected == pairs.selected,
        "same model, another seed": again.selected == pairs.selected,
        "MF gap, blocks": (blocks.sizes["mf"] - pairs.sizes["mf"]).abs().max(),
        "MF gap, another seed": (again.sizes["mf"] - pairs.sizes["mf"]).abs().max(),
    }


if __name__ == "__main__":
    cases = [(t, "binomial") for t in TRIALS] + [(t, "poisson") for t in TRIALS[:4]]
    cases += [(t, "gaussian") for t in ("plain", "rare level", "heavy tails")]
    rows = Parallel(n_jobs=-1)(
        delayed(compare)(*case, r) for case in cases for r in range(REPLICATES)
    )
    publish(
        "blocks",
        {
            "Blocks against pairs": pd.DataFrame(rows)
            .groupby(["family", "trial"], sort=False)
            .mean()
            .round(2)
        },
    )
