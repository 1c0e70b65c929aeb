"""Whether different seeds select the same model from real data."""

from __future__ import annotations

import itertools
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import real_data
from joblib import Parallel, delayed

from wmfstats import WMFWarning, wmf_fit


def selected(name: str, seed: int) -> tuple[frozenset[str], bool]:
    """Return the model, and whether the notes say that another seed may choose differently."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        result = wmf_fit("y ~ .", *real_data.load(name), random_state=seed, progress=False)
    return frozenset(result.selected), "another seed" in " ".join(result.notes)


def agreement(seed: int, count: int, pool: Parallel) -> pd.DataFrame:
    rows = []
    for name in real_data.FILES:
        models, warned = zip(
            *pool(delayed(selected)(name, seed + k) for k in range(count)), strict=True
        )
        ((model, times),) = Counter(models).most_common(1)
        overlaps = [
            len(a & b) / len(a | b) if a | b else 1.0 for a, b in itertools.combinations(models, 2)
        ]
        rows.append(
            [name, len(model), f"{times} of {count}", f"{np.mean(overlaps):.2f}", sum(warned)]
        )
    return pd.DataFrame(rows, columns=["data", "size", "same model", "mean Jaccard", "noted a tie"])
