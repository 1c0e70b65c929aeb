"""Bias and coverage of coefficients after imputation, on designs that an imputer can get wrong.

    python -m benchmarks.inference.imputation_bias [--replicates N] [--seed N] [--only TEXT]

The true model is refitted, so that selection plays no part. Gaps are completely at random.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from wmfstats._design import build_design
from wmfstats._design.data.table import DataTable
from wmfstats._imputation.imputation import impute
from wmfstats._imputation.incomplete import with_gaps
from wmfstats._options import Options
from wmfstats._refit.estimates import estimate, standardized_regression
from wmfstats._refit.pooling import pool

N = 500
SHARE = 0.3


class Case(NamedTuple):
    formula: str
    data: pd.DataFrame
    truth: dict[str, float]
    family: str = "gaussian"
    groups: str | None = None


def normal(rng: np.random.Generator, names: str) -> pd.DataFrame:
    return pd.DataFrame({name: rng.normal(size=N) for name in names.split()})


def holes(data: pd.DataFrame, rng: np.random.Generator, *sets: str) -> pd.DataFrame:
    """Give the columns of each set the same gaps."""
    data = data.copy()
    for names in sets:
        data.loc[rng.random(N) < SHARE, names.split()] = np.nan
    return data


def near_copy(rng: np.random.Generator) -> Case:
    d = normal(rng, "x w e u").eval("w = 0.6 * x + 0.8 * w").eval("x2 = 2.2 * x + 0.02 * u")
    d["y"] = d.eval("x + w + e")
    return Case("y ~ x + x2 + w", holes(d, rng, "x x2", "w"), {"x": 1.0, "w": 1.0})


def ratio(rng: np.random.Generator) -> Case:
    d = normal(rng, "height weight e").eval("height = 1.7 + 0.09 * height")
    d = d.eval("weight = 70 + 100 * (height - 1.7) + 9 * weight").eval("bmi = weight / height**2")
    d["y"] = d.eval("0.1 * weight - 6 * height + 0.5 * e")
    truth = {"weight": 0.1, "height": -6.0}
    return Case("y ~ weight + height + bmi", holes(d, rng, "weight bmi"), truth)


def total(rng: np.random.Generator) -> Case:
    d = normal(rng, "a b c w e u").eval("total = a + b + c + 0.05 * u").eval("y = a + w + e")
    return Case(
        "y ~ a + b + c + total + w", holes(d, rng, "a b c total", "w"), {"a": 1.0, "w": 1.0}
    )


def change(rng: np.random.Generator) -> Case:
    d = (
        normal(rng, "pre x e")
        .eval("x = 0.8 * pre + 0.6 * x")
        .eval("post = 0.2 * pre + x + 0.5 * e")
    )
    return Case("post - pre ~ pre + x", holes(d, rng, "x"), {"pre": -0.8, "x": 1.0})


def transformed(rng: np.random.Generator) -> Case:
    d = normal(rng, "x z e").eval("x = 0.8 * z + 0.6 * x").eval("y = x - z + e")
    d[["x", "z"]] = np.exp(1.5 * d[["x", "z"]])
    truth = {"log(x)": 1 / 1.5, "log(z)": -1 / 1.5}
    return Case("y ~ log(x) + log(z)", holes(d, rng, "x"), truth)


def interaction(rng: np.random.Generator) -> Case:
    d = normal(rng, "x z w e").eval("z = 1 * (z > 0)").eval("y = 0.5 * x + x * z + w + e")
    return Case("y ~ x * z + w", holes(d, rng, "x"), {"x": 0.5, "z": 0.0, "x:z": 1.0, "w": 1.0})


def _stratified(rng: np.random.Generator, n_strata: int) -> Case:
    d = normal(rng, "x").assign(s=np.arange(N) % n_strata)
    level = 2 * rng.normal(size=n_strata)[d["s"]]
    time = rng.exponential(size=N) / np.exp(0.7 * d["x"])
    d = d.assign(x=d["x"] + level, t=np.minimum(time, 2.0), e=time < 2.0)
    return Case("Surv(t, e) ~ x + strata(s)", holes(d, rng, "x"), {"x": 0.7}, "cox")


def few_strata(rng: np.random.Generator) -> Case:
    return _stratified(rng, 4)


def many_strata(rng: np.random.Generator) -> Case:
    return _stratified(rng, N // 4)


def whole_groups(rng: np.random.Generator) -> Case:
    group = np.arange(N) // 5
    x, effect = rng.normal(size=(2, N // 5))[:, group]
    d = normal(rng, "e w").assign(g=group, x=x)
    d["y"] = d.eval("x + w + e") + effect
    d["x"] = d["x"].mask((rng.random(N // 5) < SHARE)[group])
    return Case("y ~ x + w", d, {"x": 1.0, "w": 1.0}, groups="g")


CASES: list[Callable[[np.random.Generator], Case]] = [
    near_copy,
    ratio,
    total,
    change,
    transformed,
    interaction,
    few_strata,
    many_strata,
    whole_groups,
]


def pooled(case: Case, seed: int = 0) -> pd.DataFrame:
    """Impute under the whole formula, and refit the columns that have a true value."""
    build = partial(
        build_design, case.formula, family=case.family, namespace={}, groups=case.groups
    )
    design = with_gaps(build, case.formula, DataTable(case.data), {}, [case.groups])
    design = impute(design, Options(family=case.family, random_state=seed, progress=False))
    family = design.family(case.family)
    names = [name for name in design.columns if name in case.truth]
    columns = np.array([0, *map(design.columns.index, names)])
    columns = columns if family.is_separable else columns[1:]
    fits = [estimate(standardized_regression(d, family, columns)) for d in design.each_imputation()]
    fit = pool(fits, design, family)
    half_width = stdtrit(fit.pooled_df, 0.975) * np.sqrt(fit.cov.diagonal())
    frame = pd.DataFrame({"estimate": fit.params, "half_width": half_width}).tail(len(names))
    frame = frame.assign(column=names, truth=[case.truth[name] for name in names])
    return frame.assign(covers=(frame["estimate"] - frame["truth"]).abs() < frame["half_width"])


def study(replicates: int, seed: int, part: str) -> pd.DataFrame:
    frames = [
        pooled(draw(np.random.default_rng([seed, r])), r).assign(design=draw.__name__)
        for draw in CASES
        if part in draw.__name__
        for r in range(replicates)
    ]
    by_column = pd.concat(frames).groupby(["design", "column"], sort=False)
    return by_column[["truth", "estimate", "half_width", "covers"]].mean().round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="part of a design's name")
    arguments = parser.parse_args()
    print(study(arguments.replicates, arguments.seed, arguments.only))


if __name__ == "__main__":
    main()
