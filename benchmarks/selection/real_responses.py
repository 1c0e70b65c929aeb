"""The default on real responses: whether it is stable, and whether it resists decoys and noise.

python -m benchmarks.selection.real_responses [--seed N] [--half tuning|other|both]
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import corpus
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import OUTPUT, publish
from wmfstats import WMFResult

FRESH_SEED = 2029
LEAST_INCLUSION = 0.3


def _names_a_tie(result: WMFResult) -> bool:
    return result._fitted.choice.is_unsettled  # the notes would also find the paper's choice


def measure(task: corpus.Task, seed: int) -> dict[str, Any]:
    """Fit a response twice, then beside row-shuffled copies of its columns, then shuffled."""
    data = corpus.load(task)
    first, second = (quiet_fit(data, task.family, random_state=seed + k) for k in range(2))
    agree = first.selected == second.selected

    rng = np.random.default_rng([seed, len(data)])
    predictors = data.filter(regex="^x")
    shuffled = predictors.sample(frac=1, random_state=rng).reset_index(drop=True)
    with_decoys = quiet_fit(data.join(shuffled.add_prefix("decoy_")), task.family)
    on_noise = quiet_fit(data.drop(columns=predictors.columns).join(shuffled), task.family)
    return {
        "task": task.name,
        "family": task.family,
        "size": len(first.selected),
        "resamples": first._fitted.choice.n_boot,
        "two seeds agree": agree,
        "if not, a tie is named": np.nan if agree else _names_a_tie(first) or _names_a_tie(second),
        "a tie is named": _names_a_tie(first),
        "every inclusion ≥ 0.3": (first.inclusion[first.selected] >= LEAST_INCLUSION).all(),
        "a decoy is selected": any(name.startswith("decoy_") for name in with_decoys.selected),
        "empty on a shuffled response": not on_noise.selected,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=FRESH_SEED)
    parser.add_argument("--half", choices=["tuning", "other", "both"], default="other")
    arguments = parser.parse_args()
    halves = {"tuning": [True], "other": [False], "both": [True, False]}[arguments.half]
    wanted = [task for task in corpus.tasks() if task.tunes in halves]
    records = pd.DataFrame(Parallel(-1)(delayed(measure)(task, arguments.seed) for task in wanted))
    OUTPUT.mkdir(exist_ok=True)
    records.to_csv(OUTPUT / "corpus.csv", index=False)

    figures = records.drop(columns=["task", "family", "size", "resamples"]).astype(float)
    halves = np.where([task.tunes for task in wanted], "tuning half", "other half")
    table = pd.concat([figures.groupby(halves).mean(), figures.mean().to_frame("all").T])
    table.insert(0, "responses", pd.Series(halves).value_counts())
    table.loc["all", "responses"] = len(wanted)
    publish("corpus", {"Real responses": table.round(3).T.rename_axis("share of the fits")})


if __name__ == "__main__":
    main()
