"""Selection under sampling weights: are strong effects found, and is noise left out?

python -m benchmarks.selection.sampling_weights

An effect is *strong* in a data set if its robust z, in the true model, is above 5. The rule was
worked out on the draws of `--seed 0`; the reported ones are others.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks.common.real_data import FOLDER
from benchmarks.common.reporting import publish
from wmfstats import wmf_fit

N_COLUMNS = 10
N_TRUE = 4
STRONG = 5.0
COHORT = 30_000
SURVEY = FOLDER / "nmes1988.csv"


class Sample(NamedTuple):
    data: pd.DataFrame  # with the columns x0, x1, ..., the weight w, and perhaps the unit psu
    response: str
    family: str


def _frame(x: np.ndarray, **others: Any) -> pd.DataFrame:
    return pd.DataFrame(x).add_prefix("x").assign(**others)


def _cohort(rng: np.random.Generator, signal: float) -> tuple[np.ndarray, np.ndarray]:
    """Normal columns, but for a true flag and two of noise, of which one is rare."""
    x = rng.standard_normal((COHORT, N_COLUMNS))
    x[:, [3, 8, 9]] = rng.random((COHORT, 3)) < [0.3, 0.3, 0.02]
    return x, signal * x[:, :N_TRUE] @ [0.8, 0.4, 0.35, 0.8]


def _cases_and_a_share(
    rng: np.random.Generator, data: pd.DataFrame, per_case: float
) -> pd.DataFrame:
    share = per_case * data["y"].sum() / (1 - data["y"]).sum()
    sample = data[(data["y"] == 1) | (rng.random(len(data)) < share)]
    return sample.assign(w=np.where(sample["y"] == 1, 1.0, 1.0 / share))


def case_control(rng: np.random.Generator, signal: float, per_case: float = 3.0) -> Sample:
    x, eta = _cohort(rng, signal)
    data = _frame(x, y=rng.binomial(1, expit(eta - 4.6)))
    return Sample(_cases_and_a_share(rng, data, per_case), "y", "binomial")


def one_control_for_each_case(rng: np.random.Generator, signal: float) -> Sample:
    return case_control(rng, signal, per_case=1.0)


def risk_ratios(rng: np.random.Generator, signal: float) -> Sample:
    return case_control(rng, signal)._replace(family="poisson")


def case_cohort(rng: np.random.Generator, signal: float) -> Sample:
    x, eta = _cohort(rng, signal)
    time, end = rng.exponential(100.0 * np.exp(-eta)), rng.uniform(0.5, 1.5, COHORT)
    data = _frame(x, t=np.minimum(time, end), y=1 * (time <= end))
    return Sample(_cases_and_a_share(rng, data, 3.0), "Surv(t, y)", "cox")


def clustered_survey(rng: np.random.Generator, signal: float) -> Sample:
    """40 units of 25 rows, with skewed weights. Every second column varies only between units."""
    psu = np.arange(1000) // 25
    x = rng.standard_normal((psu.size, N_COLUMNS))
    x[:, ::2] = rng.standard_normal((40, N_COLUMNS // 2))[psu]
    noise = rng.standard_normal(40)[psu] + rng.standard_normal(psu.size)
    y = signal * x[:, :N_TRUE] @ [1.0, 0.3, 1.0, 0.3] + noise
    return Sample(_frame(x, y=y, psu=psu, w=rng.lognormal(0, 0.7, psu.size)), "y", "gaussian")


def oversampled_stratum(rng: np.random.Generator, signal: float) -> Sample:
    """Half of the rows have a twentieth of the weight. Every second column varies only there."""
    is_light = np.arange(1200) < 600
    x = rng.standard_normal((is_light.size, N_COLUMNS))
    x[~is_light, ::2] = 0.0
    y = rng.binomial(1, expit(signal * 0.55 * x[:, :N_TRUE].sum(axis=1)))
    return Sample(_frame(x, y=y, w=np.where(is_light, 1.0, 20.0)), "y", "binomial")


@cache
def _medical_survey() -> np.ndarray:
    """Ten standardised columns of the National Medical Expenditure Survey, many of them skewed."""
    names = [
        "age",
        "chronic",
        "school",
        "gender",
        "visits",
        "income",
        "hospital",
        "married",
        "medicaid",
        "emergency",
    ]
    columns = pd.get_dummies(pd.read_csv(SURVEY)[names], drop_first=True, dtype=float)
    order = [next(c for c in columns if c.startswith(name)) for name in names]
    return ((columns - columns.mean()) / columns.std())[order].to_numpy()


def case_control_in_a_real_survey(rng: np.random.Generator, signal: float) -> Sample:
    x = rng.choice(_medical_survey(), COHORT)
    data = _frame(x, y=rng.binomial(1, expit(signal * 0.45 * x[:, :N_TRUE].sum(axis=1) - 4.6)))
    return Sample(_cases_and_a_share(rng, data, 3.0), "y", "binomial")


Draw = Callable[[np.random.Generator, float], Sample]
DESIGNS: list[Draw] = [
    case_control,
    one_control_for_each_case,
    risk_ratios,
    case_cohort,
    clustered_survey,
    oversampled_stratum,
    *([case_control_in_a_real_survey] if SURVEY.exists() else []),
]


def _fit(sample: Sample, columns: list[str], **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return wmf_fit(
            f"{sample.response} ~ {' + '.join(columns)}",
            sample.data,
            sample.family,
            sampling_weights="w",
            groups="psu" if "psu" in sample.data else None,
            progress=False,
            **options,
        )


def trial(draw: Draw, seed: int, replicate: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, replicate])
    columns = [f"x{j}" for j in range(N_COLUMNS)]
    true = columns[:N_TRUE]
    sample = draw(rng, 1.0)
    oracle = _fit(sample, true, keep=".")
    strong = {name for name in true if abs(oracle.params[name]) > STRONG * oracle.bse[name]}
    selected = set(_fit(sample, columns).selected)
    return {
        "design": draw.__name__.replace("_", " "),
        "strong effects": len(strong),
        "all of them selected": strong <= selected,
        "no noise beside them": selected <= set(true),
        "pure noise gives the empty model": not _fit(draw(rng, 0.0), columns).selected,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    rows = Parallel(args.jobs)(
        delayed(trial)(draw, args.seed, replicate)
        for draw in DESIGNS
        for replicate in range(args.replicates)
    )
    shares = pd.DataFrame(rows).groupby("design", sort=False).mean().round(3)
    publish("sampling_weights", {"Selection under sampling weights": shares})


if __name__ == "__main__":
    main()
