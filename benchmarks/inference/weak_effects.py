"""Coverage of the intervals of selected weak effects: naive, selective and split."""

from __future__ import annotations

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common.designs import fixed_design
from wmfstats import wmf_fit

# One clear effect and eight weak ones, of about 2.2 standard errors each. The columns are
# independent, so leaving one out hardly moves the others' true coefficients.
N, P, BETA = 600, 14, [0.4] + [0.09] * 8


def covered(family: str, inference: str, seed: int, replicate: int) -> tuple[int, int]:
    """Return how many weak effects were selected, and how many of their intervals cover."""
    truth = fixed_design(N, P, BETA, family, np.random.default_rng([seed, replicate]), rho=0.0)
    result = wmf_fit("y ~ .", truth.data, family, inference=inference, n_boot=100, progress=False)
    weak = [name for name in result.selected if name in truth.true_model[1:]]
    bounds = result.conf_int().loc[weak]
    return len(weak), int(truth.beta[weak].between(bounds[0], bounds[1]).sum())


def coverage(seed: int, count: int, pool: Parallel) -> pd.DataFrame:
    rows = []
    for family in ("gaussian", "binomial", "poisson"):
        row = {"family": family}
        # Half the rows select a weak effect far less often, so the split needs more data sets.
        for inference, draws in (("naive", count), ("selective", count), ("split", 4 * count)):
            total, hits = np.sum(
                pool(delayed(covered)(family, inference, seed, r) for r in range(draws)), axis=0
            )
            share = hits / total
            row[inference] = (
                f"{share:.3f} ± {np.sqrt(share * (1 - share) / total):.3f} ({total} intervals)"
            )
        rows.append(row)
    return pd.DataFrame(rows)
