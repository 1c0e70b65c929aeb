"""The paper's Tables 1 and 2, and the default logistic call, on the data of Golub and others.

python -m benchmarks.selection.leukaemia PATH/golub.csv.gz [--seeds 10]

The file has a row a patient, with `type` (ALL or AML), `split` (train or test) and the genes.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import StratifiedKFold

from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from wmfstats import WMFResult, WMFWarning

PAPER = {  # ten-fold CV errors, test errors and genes, from Liu and Rao's Tables 1 and 2
    "adaptive_lasso": {
        "wmf": "0, 5, 5",
        "cv": "0, 4, 13",
        "cp": "0, 4, 18",
        "bic": "0, 4, 18",
        "ebic": "1, 6, 5",
        "gic": "1, 6, 5",
    },
    "adaptive_enet": {
        "wmf": "0, 4, 10",
        "cv": "1, 6, 42",
        "cp": "1, 6, 36",
        "bic": "1, 7, 34",
        "ebic": "1, 7, 34",
        "gic": "1, 7, 21",
    },
}
SET_UP = {"screen": 1000, "rescreen": False, "max_size": 200, "safeguard": False}


def errors(result: WMFResult, train: pd.DataFrame, test: pd.DataFrame, seed: int) -> dict[str, int]:
    """Count errors. The CV errors refit the selected genes, so they ignore the selection."""
    genes, penalized = result.selected, result.penalized_params
    x, y, wrong = np.column_stack([np.ones(len(train)), train[genes]]), train["y"].to_numpy(), 0
    for inside, outside in StratifiedKFold(10, shuffle=True, random_state=seed).split(x, y):
        coefs = np.linalg.lstsq(x[inside], y[inside], rcond=None)[0]
        wrong += np.sum((x[outside] @ coefs > 0.5) != y[outside])
    return {
        "CV errors": wrong,
        "test errors, penalised": np.sum(
            (penalized["Intercept"] + test[genes] @ penalized[genes] > 0.5) != test["y"]
        ),
        "test errors, refit": np.sum((result.predict(test) > 0.5) != test["y"]),
        "genes": len(genes),
    }


def papers_set_up(
    train: pd.DataFrame, test: pd.DataFrame, penalty: str, seed: int
) -> list[dict[str, Any]]:
    residual, pairs = (
        quiet_fit(train, "gaussian", random_state=seed, penalty=penalty, bootstrap=b, **SET_UP)
        for b in ("residual", "pairs")
    )
    results = {"wmf, residual": residual, "wmf, pairs": pairs}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        results |= {name: pairs.select(name) for name in PAPER[penalty] if name != "wmf"}
    return [
        {"criterion": name, **errors(result, train, test, seed)} for name, result in results.items()
    ]


def default_call(train: pd.DataFrame, test: pd.DataFrame, seed: int) -> list[dict[str, Any]]:
    shuffled = train.assign(y=np.random.default_rng(seed).permutation(train["y"]))
    results = {
        "true": quiet_fit(train, "binomial", random_state=seed),
        "shuffled": quiet_fit(shuffled, "binomial", random_state=seed),
    }
    return [
        {
            "labels": name,
            "test errors": np.sum(result.predict(test, "class") != test["y"]),
            "test errors, averaged": np.sum(
                result.predict(test, "class", model="averaged") != test["y"]
            ),
            "genes": len(result.selected),
        }
        for name, result in results.items()
    ]


def over_seeds(runs: list[list[dict[str, Any]]], key: str) -> pd.DataFrame:
    rows = pd.DataFrame([row for run in runs for row in run])
    return rows.groupby(key, sort=False).agg(lambda v: f"{v.median():g} ({v.min()} to {v.max()})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    golub = pd.read_csv(arguments.path)
    data = pd.concat(
        [(golub["type"] == "AML").astype(int).rename("y"), golub.drop(columns=["type", "split"])],
        axis=1,
    )
    train, test = (data[golub["split"] == part] for part in ("train", "test"))
    sections, seeds, pool = {}, range(arguments.seeds), Parallel(n_jobs=-1)
    for penalty, theirs in PAPER.items():
        table = over_seeds(
            pool(delayed(papers_set_up)(train, test, penalty, seed) for seed in seeds), "criterion"
        )
        table["paper: CV, test, genes"] = [theirs[name.split(",")[0]] for name in table.index]
        sections[f"The paper's set-up, {penalty}"] = table
    sections["The default logistic call"] = over_seeds(
        pool(delayed(default_call)(train, test, seed) for seed in seeds), "labels"
    )
    publish("leukaemia", sections)


if __name__ == "__main__":
    main()
