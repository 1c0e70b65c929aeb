"""Other packages, as rivals in accuracy and in speed."""

from __future__ import annotations

import importlib.util
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@cache
def _r_process() -> subprocess.Popen[str]:
    command = ["Rscript", str(Path(__file__).with_name("glmnet.R"))]
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | ONE_THREAD,
        )
    except FileNotFoundError:
        raise SystemExit("The benchmarks need R with glmnet (on Debian: r-cran-glmnet).") from None


def glmnet(task: str, x: np.ndarray, y: np.ndarray, family: str, count: int = 1) -> np.ndarray:
    """Run one of the tasks in glmnet.R."""
    process = _r_process()
    assert process.stdin is not None and process.stdout is not None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.vstack([y, x.T]).astype(float).tofile(path)
        print(
            task,
            family,
            path,
            len(y),
            x.shape[1] + 1,
            count,
            sep="\t",
            file=process.stdin,
            flush=True,
        )
        answer = process.stdout.readline()
    if not answer:
        raise RuntimeError(f"R stopped during the task {task!r}; its message is above.")
    return np.array(answer.split(), float)


def cross_validated_lasso(x: np.ndarray, y: np.ndarray, family: str) -> np.ndarray:
    """Return cv.glmnet's supports at lambda.min and at lambda.1se."""
    return glmnet("select", x, y, family).reshape(2, -1) > 0


def abess_ebic(x: np.ndarray, y: np.ndarray, family: str) -> np.ndarray:
    import abess

    kind = {
        "gaussian": abess.LinearRegression,
        "binomial": abess.LogisticRegression,
        "poisson": abess.PoissonRegression,
    }[family]
    n, p = x.shape
    # Its default range of sizes can leave out the full model, so it gets the whole range.
    sizes = range(p + 1) if p <= 25 else range(min(p, 40, int(n / np.log(n))) + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return kind(ic_type="ebic", support_size=list(sizes)).fit(x, y).coef_ != 0


def lars_paths(x: np.ndarray, y: np.ndarray, family: str, count: int) -> float:
    """Time adaptive paths through scikit-learn's LARS, on the Gram matrix of the distinct rows."""
    from sklearn.linear_model import lars_path_gram

    rng, (n, p), began = np.random.default_rng(0), x.shape, time.perf_counter()
    for _ in range(count):
        counts = np.bincount(rng.integers(n, size=n), minlength=n)
        rows = np.flatnonzero(counts)
        roots = np.sqrt(counts[rows])
        z = (x[rows] - counts @ x / n) * roots[:, None]
        gram, products = z.T @ z, (y[rows] * roots) @ z
        size = np.abs(np.linalg.solve(gram + np.eye(p), products))
        lars_path_gram(products * size, gram * np.outer(size, size), n_samples=n, method="lasso")
    return time.perf_counter() - began


def adelie_paths(x: np.ndarray, y: np.ndarray, family: str, count: int) -> float:
    import adelie

    rng, n, began = np.random.default_rng(0), len(x), time.perf_counter()
    for _ in range(count):
        rows, counts = np.unique(rng.integers(n, size=n), return_counts=True)
        z, glm = (
            np.asfortranarray(x[rows]),
            getattr(adelie.glm, family)(y[rows], weights=counts / n),
        )
        ridge = adelie.grpnet(z, glm, alpha=0, lmda_path=np.array([1 / n]), progress_bar=False)
        size = np.maximum(np.abs(ridge.betas.toarray()[-1]), 1e-12)
        adelie.grpnet(z, glm, penalty=1 / size, min_ratio=1e-4, progress_bar=False)  # as glmnet's
    return time.perf_counter() - began


def glmnet_paths(x: np.ndarray, y: np.ndarray, family: str, count: int) -> float:
    return float(glmnet("paths", x, y, family, count)[0])


def path_timers(x: np.ndarray, family: str) -> dict[str, Callable[..., float]]:
    """Return the peers that can follow this family's adaptive path."""
    timers: dict[str, Callable[..., float]] = {"glmnet": glmnet_paths}
    if family == "gaussian":
        timers["lars_path"] = lars_paths
    if importlib.util.find_spec("adelie") and x.shape[1] < len(x):
        timers["adelie"] = adelie_paths
    return timers
