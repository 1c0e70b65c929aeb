"""The call that the benchmarks share."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

from wmfstats import WMFResult, WMFWarning, wmf_fit


def quiet_fit(data: pd.DataFrame, family: str, **options: Any) -> WMFResult:
    """Fit `y` on all the other columns, without warnings or a progress bar."""
    formula = "Surv(y, event) ~ ." if family == "cox" else "y ~ ."
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        return wmf_fit(formula, data, family, progress=False, **options)
