"""Time wmf_fit against its peers, on more cores, and at scale.

python benchmarks/speed.py [--data FOLDER] [--quick] [--only cores,growth,large,start,peers]
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from designs import as_simulation, autoregressive, padded
from reporting import publish
from scipy.special import expit
from threadpoolctl import threadpool_limits

from wmfstats import WMFWarning, wmf_fit

PATHS = 510
CASES = [  # rows, columns, family, and the least speed-up wanted
    (100, 10, "gaussian", 25),
    (500, 106, "gaussian", 12),
    (5000, 100, "gaussian", 10),
    (500, 10, "binomial", 8),
    (2000, 50, "binomial", 6),
    (2000, 50, "poisson", 6),
]
SMALL_FIT = """
import wmfstats
drawn = wmfstats.simulate.{}(200)
result = wmfstats.wmf_fit("y ~ .", drawn.data, drawn.family){}
"""


def draw(n: int, p: int, family: str) -> pd.DataFrame:
    """Example 1's design. Counts get a fifth of its coefficients, or they would reach millions."""
    rng = np.random.default_rng(0)
    x, beta = autoregressive(rng, n, p, 0.3), padded([3, 1.5, 0, 0, 2], p)
    if family == "gaussian":
        y = x @ beta + 3 * rng.standard_normal(n)
    else:
        y = (
            rng.binomial(1, expit(x @ beta))
            if family == "binomial"
            else rng.poisson(np.exp(x @ beta / 5))
        )
    return as_simulation(x, y, beta, family).data


def seconds(
    data: pd.DataFrame, family: str, repeats: int = 5, formula: str = "y ~ .", **options: Any
) -> float:
    """Return the median time of the whole call."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        wmf_fit(formula, data, family, progress=False, **options)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def peak_megabytes(data: pd.DataFrame, family: str, **options: Any) -> float:
    """Return the peak of the call's own allocations."""
    tracemalloc.start()
    wmf_fit("y ~ .", data, family, progress=False, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def peer_cases(folder: Path | None) -> Iterator[tuple[pd.DataFrame, str, int]]:
    for n, p, family, target in CASES:
        yield draw(n, p, family), family, target
    if folder is not None:
        golub = pd.read_csv(folder / "golub.csv.gz").query("split == 'train'")
        genes = golub.drop(columns=["type", "split"])
        yield (
            pd.concat([(golub["type"] == "AML").astype(int).rename("y"), genes], axis=1),
            "binomial",
            5,
        )


def against_peers(arguments: argparse.Namespace) -> pd.DataFrame:
    rows, count = [], 20 if arguments.quick else PATHS
    for data, family, target in peer_cases(arguments.data):
        x, y = np.ascontiguousarray(data.drop(columns="y"), float), data["y"].to_numpy(float)
        rivals = peers.path_timers(x, family)
        for timer in rivals.values():
            timer(x, y, family, 3)  # imports and compilation are not counted, on either side
        fastest = min(rivals, key=lambda name: rivals[name](x, y, family, 15))
        theirs = rivals[fastest](x, y, family, count) * PATHS / count
        ours, one_cv = seconds(data, family, 7), peers.glmnet("cv", x, y, family, 7)[0]
        rows.append(
            {
                "n × p": f"{len(y)} × {x.shape[1]}",
                "family": family,
                "wmf_fit, ms": f"{1e3 * ours:.0f}",
                "fastest peer": fastest,
                "its 510 paths, ms": f"{1e3 * theirs:.0f}",
                "speed-up": f"{theirs / ours:.1f}×",
                "target": f"{target}×",
                "cv.glmnet, ms": f"{1e3 * one_cv:.0f}",
                "wmf_fit ÷ cv.glmnet": f"{ours / one_cv:.2f}",
            }
        )
    return pd.DataFrame(rows)


def on_two_cores(arguments: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for n, p, family in [
        (5000, 100, "gaussian"),
        (2000, 50, "binomial"),
        (2000, 50, "poisson"),
        (20_000, 50, "binomial"),
    ]:
        data = draw(n, p, family)
        one, two = (seconds(data, family, 3 if n > 5000 else 5, n_jobs=jobs) for jobs in (1, 2))
        rows.append(
            {
                "n × p": f"{n} × {p}",
                "family": family,
                "one thread, s": f"{one:.2f}",
                "two, s": f"{two:.2f}",
                "gain": f"{one / two:.2f}×",
            }
        )
    return pd.DataFrame(rows)


def growth(arguments: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for family, n in (("gaussian", 10_000), ("binomial", 2000)):
        for size, n_boot in ((n, 500), (10 * n, 500), (n, 5000)):
            data = draw(size, 50, family)
            taken, peak = (
                seconds(data, family, 1, n_boot=n_boot),
                peak_megabytes(data, family, n_boot=n_boot),
            )
            rows.append(
                {
                    "family": family,
                    "n": size,
                    "n_boot": n_boot,
                    "seconds": f"{taken:.2f}",
                    "peak MB": f"{peak:.0f}",
                }
            )
    return pd.DataFrame(rows)


def large(arguments: argparse.Namespace) -> pd.DataFrame:
    rows, shrink = [], 10 if arguments.quick else 1
    for n, family in ((1_000_000 // shrink, "gaussian"), (100_000 // shrink, "binomial")):
        data, began = draw(n, 50, family), time.perf_counter()
        peak, frame = peak_megabytes(data, family), data.memory_usage().sum() / 1e6
        rows.append(
            {
                "data": f"{n:,} × 50, {family}",
                "seconds": f"{time.perf_counter() - began:.1f}",
                "frame, MB": f"{frame:.0f}",
                "peak with the frame": f"{1 + peak / frame:.2f}×",
            }
        )
    if arguments.data is not None:
        ames = pd.read_csv(arguments.data / "ames.csv").drop(columns=["Order", "PID"])
        ames = ames.loc[:, ames.isna().mean() < 0.1]
        for unit in ("column", "term"):
            taken = seconds(ames, "gaussian", 1, "SalePrice ~ .", unit=unit)
            rows.append(
                {
                    "data": f"Ames, {ames.shape[1] - 1} variables, unit={unit}",
                    "seconds": f"{taken:.1f}",
                }
            )
    return pd.DataFrame(rows)


def start_up(arguments: argparse.Namespace) -> pd.DataFrame:
    def process(program: str, cache: str) -> str:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", program],
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            check=True,
            capture_output=True,
        )
        return f"{time.perf_counter() - began:.1f}"

    rows = []
    for family, example in (("gaussian", "example1"), ("binomial", "logistic_example")):
        with tempfile.TemporaryDirectory() as cache:
            fit, summary = (
                SMALL_FIT.format(example, ""),
                SMALL_FIT.format(example, "; result.summary()"),
            )
            rows.append(
                {
                    "family": family,
                    "first process, s": process(fit, cache),
                    "second, s": process(fit, cache),
                    "with summary(), s": process(summary, cache),
                }
            )
    return pd.DataFrame(rows)


PARTS = {
    "cores": on_two_cores,
    "growth": growth,
    "large": large,
    "start": start_up,
    "peers": against_peers,  # last, because importing adelie pins the process to one core
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with golub.csv.gz and ames.csv")
    parser.add_argument("--quick", action="store_true", help="fewer peer paths, and smaller data")
    parser.add_argument("--only", default=",".join(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", WMFWarning)
    for family in ("gaussian", "binomial"):
        for penalty in ("adaptive_lasso", "mcp"):
            seconds(draw(200, 10, family), family, 1, penalty=penalty, n_boot=5)  # compile
    with threadpool_limits(1):
        publish("speed", {name: PARTS[name](arguments) for name in arguments.only.split(",")})


if __name__ == "__main__":
    main()
