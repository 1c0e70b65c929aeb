"""How often the tests of proportional hazards and odds err, and whether the plot's band covers.

python -m benchmarks.inference.assumptions [--replicates N] [--seed N]
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from wmfstats._report.cautions import failed_assumption
from wmfstats._report.plots.assumptions import smoothed

SLOPES = np.array([0.7, -0.5, 0.0])
DESIGNS = {"100 rows": 100, "500 rows": 500, "500 rows, sampling weights": 500}
ORDINAL_DESIGNS = {  # rows, classes, and rows in a group
    "100 rows, 3 classes": (100, 3, 1),
    "100 rows, 7 classes": (100, 7, 1),
    "500 rows, 5 classes": (500, 5, 1),
    "50 groups of 10, 4 classes": (500, 4, 10),
    "15 groups of 30, 4 classes": (450, 4, 30),
}


def one_draw(design: str, rng: np.random.Generator) -> list[float]:
    """The hazards are proportional, and about a third of the rows are censored."""
    n = DESIGNS[design]
    x = np.column_stack([rng.normal(size=n), rng.random(n) < 0.3, rng.normal(size=n)])
    time = rng.exponential(np.exp(-x @ SLOPES))
    end = rng.exponential(2.5, n)
    data = pd.DataFrame(x).add_prefix("x").assign(y=np.minimum(time, end), event=time < end)
    weights = rng.exponential(size=n) if "weights" in design else None
    result = quiet_fit(
        data, "cox", keep=["x0", "x1", "x2"], criterion="bic", sampling_weights=weights
    )
    model = result._fitted.model
    trends = model.assumption_trends()
    grid = np.quantile(trends.places, [0.05, 0.25, 0.5, 0.75, 0.95])
    bands = [smoothed(trends, trend.residuals, grid) for trend in trends.by_term]
    covers = [abs(curve - slope) < half for (curve, half), slope in zip(bands, SLOPES, strict=True)]
    p_value = model.check_assumptions().table["p"].iloc[-1]
    return [p_value < 0.05, any(failed_assumption(result._fitted)), np.mean(covers)]


def one_ordinal_draw(n: int, n_classes: int, group_size: int, rng: np.random.Generator) -> list:
    """The odds are proportional. A group shares its predictors, and half its latent variance."""
    groups = np.arange(n) // group_size
    x = np.column_stack([rng.normal(size=n), rng.random(n) < 0.3, rng.normal(size=n)])[groups]
    errors = (rng.normal(size=n) + rng.normal(size=n)[groups]) / np.sqrt(2)
    cuts = logit(np.arange(1, n_classes) / n_classes)
    data = pd.DataFrame(x).add_prefix("x")
    data["y"] = np.digitize(x @ SLOPES + logit(ndtr(errors)), cuts)
    options = {"groups": groups if group_size > 1 else None, "criterion": "bic"}
    result = quiet_fit(data, "ordinal", keep=["x0", "x1", "x2"], **options)
    p_value = result._fitted.model.check_assumptions().table["p"].iloc[-1]
    return [p_value < 0.05, any(failed_assumption(result._fitted))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--seed", type=int, default=2028)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    rows = {
        design: np.mean([one_draw(design, rng) for _ in range(arguments.replicates)], axis=0)
        for design in DESIGNS
    }
    table = pd.DataFrame(rows, ["global p < 0.05", "note", "band covers"]).T
    rng = np.random.default_rng(arguments.seed)
    rows = {
        design: np.mean([one_ordinal_draw(*shape, rng) for _ in range(arguments.replicates)], 0)
        for design, shape in ORDINAL_DESIGNS.items()
    }
    odds = pd.DataFrame(rows, ["global p < 0.05", "note"]).T
    tables = {"proportional hazards": table, "proportional odds": odds}
    publish("assumptions", {name: t.rename_axis("design").round(3) for name, t in tables.items()})


if __name__ == "__main__":
    main()
