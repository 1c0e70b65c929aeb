"""Compile every solver now, as for a Docker image: ``python -m wmfstats.precompile``."""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from wmfstats._api.fit import wmf_fit
from wmfstats._families import FAMILIES
from wmfstats.errors import WMFError, WMFWarning

__all__: list[str] = []

_RESPONSES = ("y > 2", "y", "Surv(y, x1 > 0)")  # every family takes one of these


def _frame(n_rows: int, n_columns: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")
    return data.assign(y=np.exp(data["x0"]) + rng.exponential(size=n_rows))


def _fit_family(family: str) -> None:
    for response in _RESPONSES:
        with suppress(WMFError):
            wmf_fit(f"{response} ~ .", _frame(100, 4), family, progress=False).summary()
            return
    raise RuntimeError(f"None of the trial responses suits family={family!r}.")


def _main() -> None:
    """Run a small fit of each kind that needs machine code of its own."""
    warnings.simplefilter("ignore", WMFWarning)
    for family in FAMILIES:
        print(f"Compiling for family={family!r}", flush=True)
        _fit_family(family)
    print("Compiling for long data, and for the elastic net", flush=True)
    wmf_fit("y ~ .", _frame(1900, 80), progress=False)  # its resamples take single precision
    wmf_fit("y ~ . + I(x0 + x1)", _frame(100, 4), penalty="enet", l2=0.1, progress=False)


if __name__ == "__main__":
    _main()
