"""The real data sets, as the benchmarks use them. Each has its response in the column `y`."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(os.environ.get("WMFSTATS_DATA", Path(__file__).parents[3] / "shared" / "data"))
# file: response, family, and the columns that are labels or other outcomes
SETS = {
    "prostate.csv": ("lpsa", "gaussian", "train"),
    "hitters.csv": ("Salary", "gaussian", ""),
    "ames.csv": ("SalePrice", "gaussian", "Order PID"),
    "saheart.csv": ("chd", "binomial", ""),
    "birthwt.csv": ("low", "binomial", "bwt"),
    "pima_na.csv": ("diabetes", "binomial", ""),
    "titanic.csv": ("Survived", "binomial", "PassengerId Name Ticket Cabin"),
    "glow500.csv": ("fracture", "binomial", "sub_id site_id phy_id fracscore"),
    "sonar.csv": ("Class", "binomial", ""),
    "spam.csv.gz": ("type", "binomial", ""),
    "biochemists.csv": ("art", "poisson", ""),
    "nmes1988.csv": ("visits", "poisson", "nvisits ovisits novisits emergency"),
    "colon.csv.gz": ("tissue", "binomial", ""),
    "golub.csv.gz": ("type", "binomial", "split"),
    "gravier.csv.gz": ("y", "binomial", ""),
    "shipp.csv.gz": ("y", "binomial", ""),
    "singh.csv.gz": ("y", "binomial", ""),
}
FILES = {file.split(".")[0]: file for file in SETS}
WIDE = ["colon", "golub", "gravier", "shipp", "singh"]
NARROW = [name for name in FILES if name not in WIDE]


def is_available() -> bool:
    return FOLDER.is_dir()


@cache
def load(name: str) -> tuple[pd.DataFrame, str]:
    """Return the complete rows and the family. Two classes become 0 and 1."""
    response, family, unused = SETS[FILES[name]]
    frame = pd.read_csv(FOLDER / FILES[name]).drop(columns=unused.split())
    if name == "ames":  # no row is complete unless its patchy columns go
        frame = frame.loc[:, frame.isna().mean() < 0.1]
    frame = frame.dropna().reset_index(drop=True)
    y = frame[response] if family != "binomial" else 1 * (frame[response] == frame[response].max())
    return pd.concat([y.rename("y"), frame.drop(columns=response)], axis=1).copy(), family


@cache
def matrix(name: str) -> np.ndarray:
    """Return the predictors as numbers, with dummies for the factors."""
    return pd.get_dummies(load(name)[0].drop(columns="y"), drop_first=True).to_numpy(float)
