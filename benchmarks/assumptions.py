"""How often the test of proportional hazards errs, and whether its plot's band covers.

python benchmarks/assumptions.py [--replicates N] [--seed N]
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from fitting import quiet_fit
from reporting import publish

from wmfstats._report.assumption_plot import smoothed
from wmfstats._report.cautions import failed_assumption

SLOPES = np.array([0.7, -0.5, 0.0])
DESIGNS = {"100 rows": 100, "500 rows": 500, "500 rows, sampling weights": 500}


def one_draw(design: str, rng: np.random.Generator) -> list[float]:
    """The hazards are proportional, and about a third of the rows are censored."""
    n = DESIGNS[design]
    x = np.column_stack([rng.normal(size=n), rng.random(n) < 0.3, rng.normal(size=n)])
    time = rng.exponential(np.exp(-x @ SLOPES))
    end = rng.exponential(2.5, n)
    data = pd.DataFrame(x).add_prefix("x").assign(y=np.minimum(time, end), event=time < end)
    weights = rng.exponential(size=n) if "weights" in design else None
    result = quiet_fit(data, "cox", keep=["x0", "x1", "x2"], criterion="bic", weights=weights)
    model = result._fitted.model
    trends = model.assumption_trends()
    grid = np.quantile(trends.places, [0.05, 0.25, 0.5, 0.75, 0.95])
    bands = [smoothed(trends, trend.residuals, grid) for trend in trends.by_term]
    covers = [abs(curve - slope) < half for (curve, half), slope in zip(bands, SLOPES, strict=True)]
    p_value = model.check_assumptions().table["p"].iloc[-1]
    return [p_value < 0.05, any(failed_assumption(result._fitted)), np.mean(covers)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--seed", type=int, default=2028)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    rows = {
        design: np.mean([one_draw(design, rng) for _ in range(arguments.replicates)], axis=0)
        for design in DESIGNS
    }
    table = pd.DataFrame(rows, ["global p < 0.05", "note", "band covers"]).T
    publish("assumptions", {"proportional hazards": table.rename_axis("design").round(3)})


if __name__ == "__main__":
    main()
