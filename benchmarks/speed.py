"""Time wmf_fit against cv.glmnet and statsmodels, on more cores, and from a cold start.

python -m benchmarks.speed [--only peers,corpus,published,large,sparse,cores,solvers,refits,start]
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.common import corpus, peers, real_data
from benchmarks.common.designs import as_simulation, autoregressive, fixed_design, padded
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import OUTPUT, publish
from wmfstats import WMFClassifier, WMFRegressor, WMFWarning
from wmfstats._refit.estimates import estimate
from wmfstats._scoring.refits import refit

CASES = [
    (100, 10, "gaussian"),
    (500, 106, "gaussian"),
    (5000, 100, "gaussian"),
    (100_000, 50, "gaussian"),
    (500, 10, "binomial"),
    (2000, 50, "binomial"),
    (50_000, 50, "binomial"),
    (2000, 50, "poisson"),
    (500, 20, "cox"),
    (500, 20, "multinomial"),
]
GLMNET_FAMILIES = ("gaussian", "binomial", "poisson", "multinomial", "cox")
FIRST_FIT = """
import wmfstats
drawn = wmfstats.simulate.logistic_example(200)
wmfstats.wmf_fit("y ~ .", drawn.data, drawn.family)
"""
FIRST_FIT_IN_R = """
library(glmnet)
x <- matrix(rnorm(200 * 10), 200)
cv.glmnet(x, rbinom(200, 1, plogis(x %*% c(3, 1.5, 0, 0, 2, rep(0, 5)))), family = "binomial")
"""


def draw(n: int, p: int, family: str) -> pd.DataFrame:
    """Example 1's design. Counts get a fifth of its coefficients, or they would reach millions."""
    rng, leading = np.random.default_rng(0), [3, 1.5, 0, 0, 2]
    if family in ("cox", "multinomial"):
        return fixed_design(n, p, leading, family, rng, sigma=3.0).data
    x, beta = autoregressive(rng, n, p, 0.3), padded(leading, p)
    responses = {
        "gaussian": lambda eta: eta + 3 * rng.standard_normal(n),
        "binomial": lambda eta: rng.binomial(1, expit(eta)),
        "poisson": lambda eta: rng.poisson(np.exp(eta / 5)),
    }
    return as_simulation(x, responses[family](x @ beta), beta, family).data


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def peak_megabytes(call: Callable[[], object]) -> float:
    """Return the peak of the call's own allocations."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def fit(data: pd.DataFrame, family: str, **options: Any) -> Callable[[], object]:
    return partial(quiet_fit, data, family, **options)


def peer_cases() -> Iterator[tuple[str, pd.DataFrame, str]]:
    yield from (("simulated", draw(n, p, family), family) for n, p, family in CASES)
    if real_data.is_available():
        yield "leukaemia", real_data.load("golub")[0][:38], "binomial"
        yield from ((name, *real_data.load(name)) for name in ("saheart", "spam", "ames"))
        pbc = pd.read_csv(real_data.FOLDER / "pbc.csv").dropna().rename(columns={"time": "y"})
        yield "pbc", pbc.assign(event=pbc["status"] == 2).drop(columns=["id", "status"]), "cox"
        vehicle = pd.read_csv(real_data.FOLDER / "vehicle.csv")
        yield "vehicle", vehicle.assign(y=pd.factorize(vehicle.pop("Class"))[0]), "multinomial"


def against_glmnet() -> pd.DataFrame:
    rows = []
    for name, data, family in peer_cases():
        response = ["y", "event"] if family == "cox" else "y"
        repeats = 1 if data.size > 1e6 or name in ("spam", "vehicle") else 5
        x = pd.get_dummies(data.drop(columns=response), drop_first=True).to_numpy(float)
        fit(data[:: -(-len(data) // 400)], family, n_boot=2)()  # imports are not counted
        ours = np.median([_processor_seconds(fit(data, family)) for _ in range(repeats)])
        theirs = peers.glmnet("cv", x, data[response].to_numpy(float), family, repeats)[0]
        rows.append(
            [
                name,
                f"{len(x):,} × {x.shape[1]:,}",
                family,
                f"{ours:.3f}",
                f"{ours / theirs:.2f}",
            ]
        )
    columns = ["data", "n × p", "family", "seconds", "÷ cv.glmnet"]
    return pd.DataFrame(rows, columns=columns)


def _processor_seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def corpus_ratios(tasks: list[corpus.Task], **options: Any) -> pd.DataFrame:
    """Return our processor time over that of one cv.glmnet, for each response that it can fit."""
    for family in {task.family for task in tasks}:  # imports are not counted
        fit(draw(200, 10, family), family, n_boot=5, **options)()
    rows = []
    for task in tasks:
        data = corpus.load(task)
        response = data[["y", "event"] if task.family == "cox" else "y"].to_numpy(float)
        theirs = peers.glmnet("cv", corpus.matrix(task), response, task.family)[0]
        ours = _processor_seconds(fit(data, task.family, **options))
        rows.append([task.name, task.family, *corpus.matrix(task).shape, ours, ours / theirs])
    return pd.DataFrame(rows, columns=["task", "family", "n", "p", "seconds", "ratio"]).dropna()


def _percentiles(ratios: pd.Series) -> pd.Series:
    values = ratios.quantile([0.5, 0.9, 1.0]).round(2).tolist()
    return pd.Series([len(ratios), *values], ["responses", "median", "90th percentile", "worst"])


def on_the_corpus(every: int = 1, **options: Any) -> pd.DataFrame:
    tasks = [task for task in corpus.tasks() if task.family in GLMNET_FAMILIES]
    records = corpus_ratios(tasks[::every], **options)
    OUTPUT.mkdir(exist_ok=True)
    records.to_csv(OUTPUT / f"corpus-speed-{every}.csv", index=False)
    by_family = {name: _percentiles(own["ratio"]) for name, own in records.groupby("family")}
    table = pd.DataFrame(by_family | {"all": _percentiles(records["ratio"])}).T
    return table.astype({"responses": int}).rename_axis("family")


def against_statsmodels() -> pd.DataFrame:
    rows = []
    for family, model in (
        ("gaussian", sm.OLS),
        ("binomial", partial(sm.GLM, family=sm.families.Binomial())),
    ):
        data = draw(1_000_000, 50, family)
        ours, x = seconds(fit(data, family)), sm.add_constant(data.drop(columns="y"))
        theirs = seconds(lambda: model(data["y"], x).fit())  # noqa: B023 - called at once
        peak = 1 + peak_megabytes(fit(data, family)) / (data.memory_usage().sum() / 1e6)
        rows.append([family, f"{ours:.1f}", f"{ours / theirs:.2f}", f"{peak:.1f}"])
    return pd.DataFrame(
        rows, columns=["1,000,000 × 50", "seconds", "÷ statsmodels", "peak with the frame ÷ frame"]
    )


def on_sparse_data() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), []
    x = sparse.random(20_000, 100_000, 0.001, "csc", random_state=rng, data_rvs=rng.standard_normal)
    eta = x[:, :5] @ np.full(5, 4.0)
    for estimator, y in (
        (WMFRegressor, eta + rng.normal(size=eta.size)),
        (WMFClassifier, rng.binomial(1, expit(2 * eta))),
    ):
        call = partial(estimator(progress=False).fit, x, y)
        began, peak = time.perf_counter(), peak_megabytes(call)
        rows.append([estimator.__name__, f"{time.perf_counter() - began:.0f}", f"{peak:.0f}"])
    return pd.DataFrame(
        rows, columns=["20,000 × 100,000 at 0.1%", "seconds, while traced", "peak MB"]
    )


def _ratios(name: str, cases: list[tuple[str, pd.DataFrame, str]], **changes: Any) -> pd.DataFrame:
    rows = []
    for label, data, family in cases:
        call = partial(fit, data, family, n_boot=200, bootstrap="pairs")
        rows.append([label, family, f"{seconds(call(**changes)) / seconds(call()):.2f}"])
    return pd.DataFrame(rows, columns=["data", "family", f"time with {name} ÷ without"])


def on_two_cores() -> pd.DataFrame:
    return _ratios(
        "n_jobs=2", [(f"{n} × {p}", draw(n, p, f), f) for n, p, f in (CASES[2], CASES[5])], n_jobs=2
    )


def by_solver() -> pd.DataFrame:
    cases = [(f"{n} × {p}", draw(n, p, f), f) for n, p, f in (CASES[1], CASES[5], CASES[7])]
    cases += [
        (name, *real_data.load(name)) for name in ("sonar", "shipp") if real_data.is_available()
    ]
    return _ratios("solver='cd'", cases, solver="cd")


def two_refits() -> pd.DataFrame:
    """Time the reported refit against the scorer's, on the same 50 models."""
    rows = []
    models = [np.array(model) for model in combinations(range(10), 4)][:50]
    for family in ("gaussian", "binomial"):
        fitted = quiet_fit(draw(500, 10, family), family)._fitted
        problem = fitted.evidence.problem
        regression = partial(fitted.layout.regression, fitted.design, fitted.family)

        def reported(regression: Any = regression) -> None:
            for model in models:
                estimate(regression(np.append(0, model + 1)))

        scoring = seconds(partial(refit, problem.data, problem.settings, models), 5)
        rows.append([family, f"{seconds(reported, 5) / scoring:.0f}"])
    return pd.DataFrame(rows, columns=["500 × 10", "the reported refit ÷ the scorer's"])


def start_up() -> pd.DataFrame:
    """Time a new process that loads the package and fits once, here and in R."""
    ours, theirs = (
        seconds(partial(subprocess.run, command, check=True, capture_output=True), 7)
        for command in (
            [sys.executable, "-c", FIRST_FIT],
            ["Rscript", "-e", FIRST_FIT_IN_R.strip()],
        )
    )
    row = ["200 binomial rows", f"{ours:.2f}", f"{ours / theirs:.2f}"]
    return pd.DataFrame([row], columns=["a new process", "seconds", "÷ R with cv.glmnet"])


PARTS = {
    "peers": against_glmnet,
    "corpus": on_the_corpus,
    "published": partial(on_the_corpus, every=5, safeguard=False),
    "large": against_statsmodels,
    "sparse": on_sparse_data,
    "cores": on_two_cores,
    "solvers": by_solver,
    "refits": two_refits,
    "start": start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(PARTS))
    names = parser.parse_args().only.split(",")
    warnings.simplefilter("ignore", WMFWarning)
    for family in ("gaussian", "binomial"):
        fit(draw(200, 10, family), family, n_boot=5)()  # imports are not counted
    with threadpool_limits(1):
        publish("speed", {name: PARTS[name]() for name in names})


if __name__ == "__main__":
    main()
