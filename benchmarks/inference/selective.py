"""Coverage of the intervals that allow for the selection, with effects planted in real matrices.

python -m benchmarks.inference.selective [--narrow N] [--wide N] [--families ...] [--seed N]

The target is the selected model's own coefficient. It is found by fitting that model to many copies
of the same rows, with fresh responses.
"""

from __future__ import annotations

import argparse
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import real_data
from benchmarks.common.designs import corpus_matrices, prepared, respond
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from wmfstats import DataError
from wmfstats._families import FAMILIES

STRENGTHS = {"tapering": [10, 7, 5, 3, 2, 1], "strong": [14, 12]}  # in standard errors
WEAK = 3
TARGET_ROWS = 20_000


class Setting(NamedTuple):
    shape: str
    effects: str
    family: str
    extra: str = ""


def with_extra(data: pd.DataFrame, extra: str, rng: np.random.Generator) -> tuple:
    """Return the frame and the options of the fit."""
    if extra == "groups":  # each row three times, which adds no information
        return data.loc[data.index.repeat(3)], {"groups": data.index.repeat(3)}
    if extra == "imputed":
        gappy = data.columns[1:4]
        is_missing = rng.random((len(data), gappy.size)) < 0.15
        return data.assign(**data[gappy].mask(is_missing)), {"missing": "impute"}
    return data, {}


def one_draw(setting: Setting, seed: int, replicate: int) -> pd.DataFrame | None:
    """Return a row for each of the selected model's slopes."""
    rng = np.random.default_rng([seed, zlib.crc32(repr(tuple(setting)).encode()), replicate])
    is_wide = setting.shape == "wide"
    matrices = list(map(real_data.matrix, real_data.WIDE)) if is_wide else corpus_matrices(False)
    x = prepared(matrices[rng.integers(len(matrices))], is_wide, rng)
    strengths = np.array(STRENGTHS[setting.effects][: x.shape[1] - 1])
    true = rng.choice(x.shape[1], strengths.size, replace=False)
    if np.linalg.cond(x[:, true]) > 1e6:  # aliased columns have no effects of their own
        return None
    errors = np.sqrt(np.diag(np.linalg.inv(x[:, true].T @ x[:, true])))
    beta = np.zeros(x.shape[1])
    beta[true] = strengths * errors * rng.choice([-1, 1], true.size)
    data, options = with_extra(respond(rng, x, beta, setting.family).data, setting.extra, rng)
    try:
        result = quiet_fit(data, setting.family, inference="selective", **options)
    except DataError:  # a class that is too rare
        return None
    if not result.selected:
        return None

    used = np.union1d(true, [int(name[1:]) - 1 for name in result.selected])
    copies = np.tile(x[:, used], (TARGET_ROWS // len(x), 1))
    names = {f"x{k + 1}": f"x{j + 1}" for k, j in enumerate(used)}
    many = respond(rng, copies, beta[used], setting.family).data.rename(columns=names)
    many = many.drop(columns=list(set(names.values()) - set(result.selected)))
    target = quiet_fit(many, setting.family, keep=".", criterion="bic").summary_frame()["coef"]

    selective = result.summary_frame()
    plain = result._fitted.plain_inference.coefficient_table(0.05)
    columns = selective.index.get_level_values(-1)
    strength = pd.Series(strengths, [f"x{j + 1}" for j in true]).reindex(columns, fill_value=0)
    found = {
        "plain": target.between(plain["ci_lower"], plain["ci_upper"]),
        "selective": target.between(selective["ci_lower"], selective["ci_upper"]),
        "width": (selective["ci_upper"] - selective["ci_lower"])
        / (plain["ci_upper"] - plain["ci_lower"]),
        "excludes zero": selective["ci_lower"] * selective["ci_upper"] > 0,
        "strength": strength.to_numpy(),
    }
    return pd.DataFrame(found)[columns != "Intercept"]


def figures(intervals: pd.DataFrame) -> dict[str, float]:
    is_weak = intervals["strength"].between(1, WEAK)
    return {
        "intervals": len(intervals),
        "plain": intervals["plain"].mean(),
        "selective": intervals["selective"].mean(),
        "weak: intervals": is_weak.sum(),
        "weak: plain": intervals["plain"][is_weak].mean(),
        "weak: selective": intervals["selective"][is_weak].mean(),
        "width ÷ plain": intervals["width"].median(),
        "true effects excluding zero": intervals["excludes zero"][intervals["strength"] > 0].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--narrow", type=int, default=120, help="data sets for each family")
    parser.add_argument("--wide", type=int, default=50)
    parser.add_argument("--families", nargs="+", default=list(FAMILIES))
    parser.add_argument("--seed", type=int, default=4001)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    settings = [Setting(shape, "tapering", f) for shape in ("narrow", "wide") for f in FAMILIES]
    settings += [
        Setting("wide", "strong", "binomial"),
        Setting("wide", "strong", "binomial", "groups"),
        Setting("narrow", "tapering", "binomial", "groups"),
        Setting("narrow", "tapering", "binomial", "imputed"),
    ]
    rows = {}
    with Parallel(arguments.jobs) as pool:
        for setting in settings:
            count = getattr(arguments, setting.shape)
            if count and setting.family in arguments.families:
                draws = pool(delayed(one_draw)(setting, arguments.seed, r) for r in range(count))
                rows[setting] = figures(pd.concat(draws))
                print(*setting, pd.Series(rows[setting]).round(3).to_dict(), flush=True)
    table = pd.DataFrame(rows).T.rename_axis(Setting._fields).round(3)
    publish("selective", {"coverage of 95% intervals": table})


if __name__ == "__main__":
    main()
