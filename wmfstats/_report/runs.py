"""The fused lasso's runs, and how sure their boundaries are."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wmfstats._common import Ints
from wmfstats._paths.runs import RunData
from wmfstats._result.inference import coefficient_table
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

TAILS = (0.05, 0.95)


def _run_data(fitted: FittedSelection) -> RunData:
    if not isinstance(fitted.data, RunData):
        raise OptionError("Only a fit with penalty='fused' has runs. Fit again with that.")
    return fitted.data


def _usual_range(own: int, found: Ints) -> Ints:
    return np.quantile(np.append(found, own), TAILS, method="nearest")


def runs_table(fitted: FittedSelection) -> pd.DataFrame:
    """Return each run's ends and effect, and the range of its ends over the resamples."""
    data = _run_data(fitted)
    frame = coefficient_table(fitted, 0.05)
    names = np.array(fitted.column_names(data.column_order[data.n_kept :]), dtype=object)
    runs = fitted.choice.candidates
    starts, stops = fitted.boundaries
    rows = []
    for k, (start, stop) in enumerate(zip(*data.spans(runs), strict=True)):
        is_found = starts[:, k] >= 0
        firsts = names[_usual_range(start, starts[is_found, k])]
        lasts = names[_usual_range(stop, stops[is_found, k]) - 1]
        effect = frame.loc[names[start], ["coef", "std_err"]]
        rows.append([names[start], names[stop - 1], *effect, *firsts, *lasts, is_found.mean()])
    ranges = ["first_low", "first_high", "last_low", "last_high"]
    columns = ["first", "last", "coef", "std_err", *ranges, "found"]
    return pd.DataFrame(rows, pd.Index(fitted.model_names(runs), name="run"), columns)
