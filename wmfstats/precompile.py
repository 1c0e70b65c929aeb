"""Compile every solver now, as for a Docker image: ``python -m wmfstats.precompile``."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from wmfstats import WMFWarning, wmf_fit

__all__: list[str] = []


def _frame(n_rows: int, n_columns: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")
    return data.assign(y=np.exp(data["x0"]) + rng.exponential(size=n_rows))


def _main() -> None:
    """Run a small fit of each kind that needs machine code of its own."""
    small = _frame(100, 4)
    aliased = small.assign(total=small["x0"] + small["x1"])
    fits = {
        "linear models": lambda: wmf_fit("y ~ .", small, progress=False),
        "large linear models": lambda: wmf_fit("y ~ .", _frame(1900, 80), progress=False),
        "the elastic net": lambda: wmf_fit("y ~ .", aliased, penalty="enet", progress=False),
        "the fused lasso": lambda: wmf_fit("y ~ .", small, penalty="fused", progress=False),
        "two classes and counts": lambda: wmf_fit("y > 2 ~ .", small, "binomial", progress=False),
        "the other families": lambda: wmf_fit("Surv(y, x1 > 0) ~ .", small, "cox", progress=False),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        for name, fit in fits.items():
            print(f"Compiling for {name}", flush=True)
            fit().summary()


if __name__ == "__main__":
    _main()
