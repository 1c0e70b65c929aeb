"""Frames of every family whose columns are skewed, heavy-tailed and tied."""

import warnings

import numpy as np
import pandas as pd

from wmfstats import WMFWarning, wmf_fit

RESPONSES = {
    "gaussian": "y",
    "binomial": "ill",
    "poisson": "visits",
    "negative_binomial": "visits",
    "gamma": "cost",
    "multinomial": "grade",
    "ordinal": "grade",
    "cox": "Surv(time, dead)",
}
COLUMNS = ["skewed", "heavy", "tied", "noise"]
TERMS = " + ".join(COLUMNS)


def awkward_frame(seed, n=200):
    """The true model has `skewed`, `tied` and the factor `g`."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "skewed": rng.lognormal(0, 1.2, n),
            "heavy": rng.standard_t(2, n),
            "tied": rng.poisson(1.0, n).astype(float),
            "noise": rng.normal(size=n),
            "g": rng.choice(list("abc"), n),
            "w": rng.uniform(0.5, 1.5, n),
            "shift": rng.normal(0, 0.3, n),
            "ward": np.arange(n) // 4,
            "count": rng.integers(0, 4, n),
        }
    )
    eta = 1.0 - 0.8 * data["skewed"].clip(upper=8) + 0.6 * data["tied"] - 1.2 * (data["g"] == "b")
    time = rng.exponential(np.exp(-eta))
    end = rng.exponential(4, n)
    return data.assign(
        y=eta + rng.normal(size=n),
        ill=1 * (eta + rng.logistic(size=n) > 0),
        visits=rng.poisson(np.exp(0.6 * eta) * rng.gamma(4, 1 / 4, n)),
        cost=np.exp(0.6 * eta) * rng.gamma(3, 1 / 3, n),
        grade=np.digitize(eta + rng.logistic(size=n), [-1, 1]),
        time=np.ceil(20 * np.minimum(time, end)) / 20,
        dead=1 * (time < end),
    )


def quiet_fit(formula, data, family="gaussian", **options):
    """Awkward columns draw warnings of ours. Any other warning still fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        return wmf_fit(formula, data, family, **{"n_boot": 20, "progress": False, **options})
