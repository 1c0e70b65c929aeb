"""Other packages, as rivals in accuracy and in speed."""

from __future__ import annotations

import os
import subprocess
import tempfile
import warnings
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
    """Run one of the tasks in glmnet.R. A Cox model's `y` has the columns time and event."""
    process = _r_process()
    assert process.stdin is not None and process.stdout is not None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.vstack([y.T, x.T]).astype(float).tofile(path)
        print(
            task,
            family,
            path,
            len(y),
            x.shape[1] + y.ndim,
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


def susie_sets(x: np.ndarray, y: np.ndarray) -> list[set[int]]:
    """Return susieR's credible sets. It takes any response as a number."""
    listed = glmnet("susie", x, y, "gaussian").astype(int)
    parts = np.split(listed, np.flatnonzero(listed == 0))
    return [set(part[part > 0] - 1) for part in parts if part.any()]


def abess_ebic(x: np.ndarray, y: np.ndarray, family: str) -> np.ndarray:
    import abess

    kind = {
        "gaussian": abess.LinearRegression,
        "binomial": abess.LogisticRegression,
        "poisson": abess.PoissonRegression,
        "cox": abess.CoxPHSurvivalAnalysis,
        "multinomial": abess.MultinomialRegression,
        "ordinal": abess.OrdinalRegression,
        "gamma": abess.GammaRegression,
    }[family]
    n, p = x.shape
    # Its default range of sizes can leave out the full model, so it gets the whole range.
    sizes = range(p + 1) if p <= 25 else range(min(p, 40, int(n / np.log(n))) + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        coefs = kind(ic_type="ebic", support_size=list(sizes)).fit(x, y).coef_
    return coefs.reshape(p, -1).any(axis=1)
