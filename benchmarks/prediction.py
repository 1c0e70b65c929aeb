"""Held-out prediction on the real data beside cv.glmnet, and how honest validate() is.

python benchmarks/prediction.py [--only real,validate] [--seed N]
"""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
import pandas as pd
import peers
import real_data
from designs import fixed_design
from fitting import quiet_fit
from joblib import Parallel, delayed
from reporting import publish
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error, roc_auc_score
from sklearn.model_selection import KFold, StratifiedKFold

LOSSES = {"gaussian": mean_squared_error, "binomial": log_loss, "poisson": mean_poisson_deviance}
MODELS = ("selected", "averaged")
VALIDATED = {
    "200 × 10": (200, 10, [0.5, 0, 0.3, 0, 0.15]),
    "100 × 1000": (100, 1000, [1, 0, 0.7]),
    "200 × 10, noise": (200, 10, []),
    "100 × 1000, noise": (100, 1000, []),
}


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
    parts = {"real": on_real_data, "validate": of_validate}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(parts))
    parser.add_argument("--seed", type=int, default=2028, help="seeds 11 and 12 tuned the design")
    arguments = parser.parse_args()
    with Parallel(n_jobs=-1) as pool:
        publish(
            "prediction",
            {name: parts[name](arguments.seed, pool) for name in arguments.only.split(",")},
        )


if __name__ == "__main__":
    main()
