"""Held-out prediction on the real data beside cv.glmnet, and how honest validate() is.

python -m benchmarks.prediction.held_out [--only real,corpus,simulated,validate] [--seed N]
"""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error, roc_auc_score
from sklearn.model_selection import KFold, StratifiedKFold

from benchmarks.common import corpus, peers, real_data
from benchmarks.common.designs import autoregressive, fixed_design
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish

LOSSES = {"gaussian": mean_squared_error, "binomial": log_loss, "poisson": mean_poisson_deviance}
MODELS = ("selected", "averaged")
VALIDATED = {
    "200 × 10": (200, 10, [0.5, 0, 0.3, 0, 0.15]),
    "100 × 1000": (100, 1000, [1, 0, 0.7]),
    "200 × 10, noise": (200, 10, []),
    "100 × 1000, noise": (100, 1000, []),
}
SIMULATED = {  # family, rows, columns, leading coefficients, correlation, error SD
    "almost no noise": ("gaussian", 100, 10, [1, -1, 0.5], 0.7, 0.01),
    "little noise": ("gaussian", 100, 20, [1, -1, 0.5], 0.7, 0.3),
    "more noise": ("gaussian", 100, 20, [1, -1, 0.5], 0.5, 1),
    "few rows": ("gaussian", 60, 8, [3, 1.5, 0, 0, 2], 0.5, 3),
    "dense": ("gaussian", 150, 30, [0.2] * 20, 0.3, 1),
    "binomial, strong": ("binomial", 200, 15, [3, -3, 1.5], 0.5, 0),
    "binomial, weak": ("binomial", 200, 15, [0.8, 0, 0.5, 0, 0.3], 0.3, 0),
    "Poisson": ("poisson", 150, 15, [0.8, -0.8, 0.4], 0.5, 0),
    "wide": ("gaussian", 100, 500, [1, 0, -1, 0, 0.7], 0.3, 0.7),
    "wide binomial": ("binomial", 120, 500, [2.5, 0, -2.5], 0.3, 0),
    "pure noise": ("gaussian", 100, 20, [0], 0.3, 1),
}
MOST_TRAINING_ROWS = 500
MOST_TEST_ROWS = 2000
MOST_COLUMNS = 60


def explained(
    x: np.ndarray, y: np.ndarray, family: str, n_train: int, rivals: dict[str, np.ndarray]
) -> dict[str, float]:
    """Train on the first rows, and return the share of the others' deviance that is explained.

    A share counts as no less than −1, so that one wild prediction cannot decide a mean.
    """
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    result = quiet_fit(data[:n_train], family)
    found = {model: result.predict(data[n_train:], model=model) for model in MODELS} | rivals
    loss = partial(LOSSES[family], y[n_train:])
    null = loss(np.full(y.size - n_train, y[:n_train].mean()))
    return {name: max(1 - loss(means) / null, -1.0) for name, means in found.items()}


def one_task(task: corpus.Task, seed: int) -> pd.Series:
    """Use three folds, or only the first of a large frame."""
    x = corpus.matrix(task)
    y = corpus.load(task)["y"].to_numpy(float)
    splitter = StratifiedKFold if task.family == "binomial" else KFold
    folds = list(splitter(3, shuffle=True, random_state=seed).split(x, y))
    shares = []
    for fold, (train, test) in enumerate(folds[:1] if y.size > 3 * MOST_TRAINING_ROWS else folds):
        rng = np.random.default_rng([seed, fold])
        train = rng.permutation(train)[:MOST_TRAINING_ROWS]
        rows = np.append(train, rng.permutation(test)[:MOST_TEST_ROWS])
        theirs = peers.glmnet("predict", x[rows], y[rows], task.family, train.size).reshape(2, -1)
        rivals = {"glmnet, min": theirs[0], "glmnet, 1-SE": theirs[1]}
        shares.append(explained(x[rows], y[rows], task.family, train.size, rivals))
    return pd.DataFrame(shares).mean()


def on_the_corpus(seed: int, pool: Parallel) -> pd.DataFrame:
    """Use the narrow frames that tuned nothing."""
    tasks = [
        task
        for task in corpus.tasks()
        if task.family in LOSSES and not task.tunes and corpus.matrix(task).shape[1] <= MOST_COLUMNS
    ]
    found = pd.DataFrame(pool(delayed(one_task)(task, seed) for task in tasks))
    found["averaged is ahead of min"] = found["averaged"] > found["glmnet, min"]
    found["averaged is ahead of selected"] = found["averaged"] > found["selected"]
    by_family = found.groupby(np.array([task.family for task in tasks]))
    table = by_family.mean().assign(responses=by_family.size())
    table.loc["all"] = [*found.mean(), len(found)]
    return table.rename_axis("family").round(3)


def one_simulation(design: str, seed: int, replicate: int) -> dict[str, float]:
    family, n, p, beta, rho, error_sd = SIMULATED[design]
    rng = np.random.default_rng([seed, replicate])
    x = autoregressive(rng, n + 1000, p, rho)
    eta = x[:, : len(beta)] @ beta
    if family == "gaussian":
        y = rng.normal(eta, error_sd)
    else:
        y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    return explained(x, y.astype(float), family, n, {})


def on_simulated_data(seed: int, pool: Parallel) -> pd.DataFrame:
    rows = {}
    for design, (_, n, p, *_) in SIMULATED.items():
        replicates = range(20 if p < n else 6)
        found = pd.DataFrame(pool(delayed(one_simulation)(design, seed, r) for r in replicates))
        gaps = found["averaged"] - found["selected"]
        rows[design] = [*found.mean().round(3), f"{gaps.mean():+.3f} ± {gaps.sem():.3f}"]
    return pd.DataFrame(rows, [*MODELS, "averaged less selected"]).T.rename_axis("design")


def one_fold(name: str, seed: int, fold: int) -> pd.DataFrame:
    """Return each method's predictions. Factors become dummies first, so no level is new."""
    (frame, family), x = real_data.load(name), real_data.matrix(name)
    y, splitter = frame["y"].to_numpy(float), StratifiedKFold if family == "binomial" else KFold
    train, test = list(splitter(5, shuffle=True, random_state=seed).split(x, y))[fold]
    data = pd.concat([frame["y"], pd.DataFrame(x).add_prefix("x")], axis=1)
    result, rows = quiet_fit(data.iloc[train], family), np.append(train, test)
    found = {model: result.predict(data.iloc[test], model=model).to_numpy() for model in MODELS}
    theirs = peers.glmnet("predict", x[rows], y[rows], family, train.size).reshape(2, -1)
    found |= {"glmnet, min": theirs[0], "glmnet, 1-SE": theirs[1]}
    return pd.DataFrame(found | {"y": y[test], "null": y[train].mean()})


def on_real_data(seed: int, pool: Parallel) -> pd.DataFrame:
    rows = {}
    for name in real_data.FILES:
        found = pd.concat(pool(delayed(one_fold)(name, seed, fold) for fold in range(5)))
        losses = found.drop(columns="y").apply(partial(LOSSES[real_data.load(name)[1]], found["y"]))
        rows[name] = 1 - losses.drop("null") / losses["null"]
    table = pd.DataFrame(rows).T.rename_axis("data")
    for label, names in (("narrow", real_data.NARROW), ("wide", real_data.WIDE)):
        table.loc[f"mean, {label}"] = table.loc[names].mean()
    return table.round(3)


def one_validation(design: str, seed: int, replicate: int) -> list[float]:
    n, p, beta = VALIDATED[design]
    data = fixed_design(
        n + 2000, p, beta, "binomial", np.random.default_rng([seed, replicate])
    ).data
    result, new = quiet_fit(data[:n], "binomial"), data[n:]
    validated = result.validate(progress=False).metrics["validated"]
    truths = {model: roc_auc_score(new["y"], result.predict(new, model=model)) for model in MODELS}
    return [value for model in MODELS for value in (validated[model, "AUC"], truths[model])]


def of_validate(seed: int, pool: Parallel) -> pd.DataFrame:
    rows = {}
    for design, (n, p, _) in VALIDATED.items():
        runs = np.array(
            pool(delayed(one_validation)(design, seed, r) for r in range(60 if p < n else 12))
        )
        gaps = runs[:, ::2] - runs[:, 1::2]
        errors = zip(gaps.mean(axis=0), gaps.std(axis=0, ddof=1) / len(gaps) ** 0.5, strict=True)
        rows[design] = [
            *runs[:, 1::2].mean(axis=0).round(3),
            *(f"{m:+.3f} ± {e:.3f}" for m, e in errors),
        ]
    columns = [
        f"{what}, {model}" for what in ("true AUC", "validated less true") for model in MODELS
    ]
    return pd.DataFrame(rows, columns).T.rename_axis("design")


def main() -> None:
    parts = {
        "real": on_real_data,
        "corpus": on_the_corpus,
        "simulated": on_simulated_data,
        "validate": of_validate,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(parts))
    parser.add_argument(
        "--seed", type=int, default=2028, help="seeds 1, 11 and 12 tuned the design"
    )
    arguments = parser.parse_args()
    with Parallel(n_jobs=-1) as pool:
        publish(
            "prediction",
            {name: parts[name](arguments.seed, pool) for name in arguments.only.split(",")},
        )


if __name__ == "__main__":
    main()
