"""The fused lasso's runs, and how sure their boundaries are."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wmfstats._paths.runs import RunData
from wmfstats._result.inference import coefficient_table
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

TAILS = (0.05, 0.95)


def _run_data(fitted: FittedSelection) -> RunData:
    if not isinstance(fitted.data, RunData):
        raise OptionError("Only a fit with penalty='fused' has runs. Fit again with that.")
    return fitted.data


def runs_table(fitted: FittedSelection) -> pd.DataFrame:
    data, frame = _run_data(fitted), coefficient_table(fitted, 0.05)
    names = np.array(fitted.column_names(data.column_order[data.n_kept :]), dtype=object)
    rows = []
    for start, stop, starts, stops in zip(
        *data.spans(fitted.choice.candidates), *(b.T for b in fitted.boundaries), strict=True
    ):
        is_found = starts >= 0
        firsts, lasts = (
            np.quantile(np.append(v[is_found], own), TAILS, method="nearest")
            for v, own in ((starts, start), (stops, stop))
        )
        effect = frame.loc[names[start], ["coef", "std_err"]]
        rows.append(
            [
                names[start],
                names[stop - 1],
                *effect,
                *names[firsts],
                *names[lasts - 1],
                is_found.mean(),
            ]
        )
    columns = [
        "first",
        "last",
        "coef",
        "std_err",
        "first_low",
        "first_high",
        "last_low",
        "last_high",
        "found",
    ]
    return pd.DataFrame(
        rows, pd.Index(fitted.model_names(fitted.choice.candidates), name="run"), columns
    )
