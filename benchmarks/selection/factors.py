"""What `unit` does on frames that have factors: the corpus, with planted and real responses.

python -m benchmarks.selection.factors [--seed N]
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import corpus
from benchmarks.common.designs import respond
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish

UNITS = ("auto", "column", "term")
DRAWS = 2  # for each frame and kind of truth


def _has_small_factor(task: corpus.Task) -> bool:
    factors = corpus.load(task).filter(regex="^x").select_dtypes(exclude="number")
    return len(factors) >= 200 and factors.nunique().between(3, 5).any()


def planted(task: corpus.Task, one_level: bool, rng: np.random.Generator) -> dict[str, bool]:
    """Plant effects of 5 to 12 standard errors in a small factor and in one other term."""
    data = corpus.load(task).filter(regex="^x").sample(frac=1, random_state=rng)[:600]
    data = data.loc[:, data.nunique() > 1].reset_index(drop=True)
    factors = data.select_dtypes(exclude="number")
    small = rng.choice(factors.columns[factors.nunique() <= 5])
    true = {small, rng.choice(data.columns)}
    signals = []
    for name in sorted(true):
        x = pd.get_dummies(data[[name]]).to_numpy(float)
        effects = np.eye(x.shape[1])[x.sum(axis=0).argmax()]
        signals.append(x @ (effects if one_level else rng.normal(size=x.shape[1])))
    z = np.column_stack([(signal - signal.mean()) / signal.std() for signal in signals])
    beta = rng.uniform(5, 12, len(true)) / np.sqrt(len(z))
    data["y"] = respond(rng, z, beta, "gaussian").data["y"]
    return {u: set(quiet_fit(data, "gaussian", unit=u).selected_terms) == true for u in UNITS}


def held_out(task: corpus.Task, rng: np.random.Generator) -> dict[str, float]:
    """Return the share of a third of the rows' deviance that each selected model explains."""
    data = corpus.load(task).sample(frac=1, random_state=rng)[:1500]
    test, train = data[: len(data) // 3], data[len(data) // 3 :]
    shares = {}
    for unit in UNITS:
        metrics = quiet_fit(train, task.family, unit=unit).validate(test, models="selected").metrics
        measure = "R²" if task.family == "gaussian" else "deviance explained"
        shares[unit] = max(metrics.loc[("selected", measure), "validated"], -1.0)
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2031)
    rng = np.random.default_rng(parser.parse_args().seed)
    tasks = [task for task in corpus.tasks() if _has_small_factor(task)]
    frames = list({task.file: task for task in tasks}.values()) * DRAWS
    real = [task for task in tasks if task.family in ("gaussian", "binomial")]
    jobs = {
        "exact terms, every level differs": [(planted, task, False) for task in frames],
        "exact terms, one level differs": [(planted, task, True) for task in frames],
        "held-out deviance explained": [(held_out, task) for task in real],
    }
    rows = {}
    for name, calls in jobs.items():
        seeded = zip(calls, rng.spawn(len(calls)), strict=True)
        found = Parallel(-1)(delayed(call)(*given, own) for (call, *given), own in seeded)
        rows[f"{name} ({len(calls)})"] = pd.DataFrame(found).mean()
    publish("terms", {"By unit": pd.DataFrame(rows).T.rename_axis("measure (fits)").round(3)})


if __name__ == "__main__":
    main()
