"""Whether different seeds select the same model from real data."""

from __future__ import annotations

import itertools
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import real_data
from benchmarks.common.fitting import quiet_fit


def selected(name: str, seed: int, safeguard: bool = True) -> tuple[frozenset[str], bool]:
    """Return the model, and whether the notes say that another seed may choose differently."""
    result = quiet_fit(*real_data.load(name), safeguard=safeguard, random_state=seed)
    return frozenset(result.selected), "another seed" in " ".join(result.notes)


def agreement(seed: int, count: int, pool: Parallel) -> pd.DataFrame:
    rows, published = [], pool(delayed(selected)(name, seed, False) for name in real_data.FILES)
    for name, (theirs, _) in zip(real_data.FILES, published, strict=True):
        models, warned = zip(
            *pool(delayed(selected)(name, seed + k) for k in range(count)), strict=True
        )
        ((model, times),) = Counter(models).most_common(1)
        overlaps = [
            len(a & b) / len(a | b) if a | b else 1.0 for a, b in itertools.combinations(models, 2)
        ]
        rows.append(
            [
                name,
                len(model),
                f"{times} of {count}",
                f"{np.mean(overlaps):.2f}",
                sum(warned),
                len(theirs),
                theirs == model,
            ]
        )
    return pd.DataFrame(
        rows,
        columns=[
            "data",
            "size",
            "same model",
            "mean Jaccard",
            "noted a tie",
            "published size",
            "same as published",
        ],
    )
