"""Nested cross-validation of the choices for wide data. It never reads the leukaemia test rows.

python benchmarks/wide_defaults.py FOLDER      (which holds colon.csv.gz and golub.csv.gz)
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from leukaemia import SET_UP, fit
from reporting import publish
from sklearn.model_selection import RepeatedStratifiedKFold


def variants(n: int) -> dict[str, tuple[str, dict[str, Any]]]:
    in_paper = SET_UP | {"n_boot": 100}
    return {
        "default": ("binomial", {}),
        "screen n / log n": ("binomial", {"screen": int(n / np.log(n))}),
        "screen n − 1": ("binomial", {"screen": n - 1}),
        "published rule": ("binomial", {"safeguard": False}),
        "EBIC": ("binomial", {"criterion": "ebic"}),
        "paper's set-up, residual": ("gaussian", in_paper | {"bootstrap": "residual"}),
        "paper's set-up, pairs": ("gaussian", in_paper | {"bootstrap": "pairs"}),
    }


def score(name: str, train: pd.DataFrame, test: pd.DataFrame, seed: int) -> list[dict[str, Any]]:
    rows = []
    for variant, (family, options) in variants(len(train)).items():
        result = fit(train, family, seed, **options)
        wrong = np.mean((result.predict(test) > 0.5) != test["y"])
        rows.append(
            {"data": name, "variant": variant, "error": wrong, "genes": len(result.selected)}
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, jobs = parser.parse_args().folder, []
    golub = pd.read_csv(folder / "golub.csv.gz").query("split == 'train'").drop(columns="split")
    for name, frame, response, event in (
        ("colon", pd.read_csv(folder / "colon.csv.gz"), "tissue", "tumor"),
        ("leukaemia", golub, "type", "AML"),
    ):
        data = pd.concat(
            [(frame[response] == event).astype(int).rename("y"), frame.drop(columns=response)],
            axis=1,
        ).copy()
        splits = RepeatedStratifiedKFold(n_splits=10, n_repeats=3, random_state=2027).split(
            data, data["y"]
        )
        jobs += [
            delayed(score)(name, data.iloc[a], data.iloc[b], seed)
            for seed, (a, b) in enumerate(splits)
        ]
    records = pd.DataFrame([row for rows in Parallel(n_jobs=-1)(jobs) for row in rows])
    table = records.pivot_table(["error", "genes"], "variant", "data", sort=False).round(2)
    table.columns = [f"{data}: {measure}" for measure, data in table.columns]
    publish("wide_defaults", {"Three repeats of ten folds": table})


if __name__ == "__main__":
    main()
