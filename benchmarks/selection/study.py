"""How often each method finds exactly the true model, and how often intervals cover.

python -m benchmarks.selection.study [--quick] [--suites REGEX] [--methods REGEX]
    [--share S] [--seed N]

Every method of a suite runs on all of its data sets. A costly method has suites of its own, which
repeat the first data sets of others, and the default runs there too.

Tables and figures go to benchmarks/output. Finished cells are kept there, so an interrupted run
goes on where it stopped; empty that folder after changing the package.
"""

from __future__ import annotations

import argparse
import re
import warnings
import zlib
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.common import peers, real_data
from benchmarks.common.designs import Cell, cells
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import OUTPUT, publish
from benchmarks.inference.missing_values import with_missing_values
from benchmarks.inference.weak_effects import coverage
from benchmarks.selection.report import draw_figures, tables
from benchmarks.selection.seeds import agreement
from wmfstats import WMFResult, WMFWarning
from wmfstats.simulate import Simulation

FRESH_SEED = 2027  # seeds 1, 2 and 11 tuned the safeguard and the defaults for wide data
CRITERIA = ["aic", "bic", "mbic", "ebic", "gic", "cp", "gcv", "cv", "cv1se", "ccv", "stability"]
CONCAVE = ["scad", "mcp"]
CONCAVE_SUITES = "scenarios 1-3, pairs|harder, gaussian|logistic example"
# The published rule follows every size, which takes minutes if a GLM's larger models separate.
PUBLISHED_SUITES = "(scenarios 1-3|harder|random|wide|dense weak), (binomial|poisson|overdispersed)"


def n_replicates(cell: Cell, family: str, quick: bool) -> int:
    """GLMs cost more, and mostly in the peers, so they get fewer; so do the costly methods."""
    if cell.suite.startswith("concave: "):
        return 1 if quick else 50
    if cell.suite.startswith("published: "):
        return 1 if quick else 50 if cell.n == 0 else 5
    cheap = family == "gaussian" or cell.suite.startswith(
        ("logistic", "wide noise", "real", "noise")
    )
    if cell.suite.startswith("corpus"):
        return 10 if quick else 300
    if cell.suite.startswith("tuning half"):
        return 10 if quick else 500
    if cell.n == 0:
        return 10 if quick else 1000 if cheap else 250
    return (4 if cheap else 1) if quick else 100 if cheap else 25


def rivals(cell: Cell, family: str) -> list[str]:
    """Every method runs on the paper's designs, and the strongest ones elsewhere."""
    if cell.suite.startswith("concave: "):
        return CONCAVE
    if cell.suite.startswith("published: "):
        return ["published"]
    if cell.options.get("bootstrap") == "residual":  # the others see the same data under "pairs"
        return ["published", "mf"]
    if cell.options or cell.suite == "logistic example":
        return ["published", "mf", *CRITERIA, "abess", "lasso min", "lasso 1se"]
    if "noise" in cell.suite or family not in ("gaussian", "binomial", "poisson"):
        return ["ebic"] if family == "negative_binomial" else ["ebic", "abess"]
    published = ["published"] if family == "gaussian" else []
    return [*published, "bic", "ebic", "cv1se", "ccv", "abess", "lasso 1se"]


def _without_frequencies(result: WMFResult) -> tuple[str, ...]:
    """Return the model of least cost among the full data's best of each size."""
    fitted = result._fitted
    models = fitted.evidence.search.full_data_models(fitted.plan.limit)
    return fitted.model_names(
        np.array(models[np.argmin(fitted.evidence.scorer.costs(models))], int)
    )


def selections(result: WMFResult, truth: Simulation, methods: list[str]) -> dict[str, Any]:
    """Return the default's selection, and that of each of these methods."""
    family, names, is_cox = truth.family, truth.beta.index, truth.family == "cox"
    x = truth.data[names].to_numpy()
    y = truth.data[["y", "event"] if is_cox else "y"].to_numpy(float)
    lasso = cache(partial(peers.cross_validated_lasso, x, y, family))
    rules = {
        "default": lambda: result.selected,
        "published": lambda: result.select(safeguard=False).selected,
        **{name: lambda name=name: result.select(name).selected for name in ["mf", *CRITERIA]},
        **{
            name: lambda name=name: quiet_fit(truth.data, family, penalty=name).selected
            for name in CONCAVE
        },
        "no frequencies": partial(_without_frequencies, result),
        "abess": lambda: names[peers.abess_ebic(x, y, family)],
        "lasso min": lambda: names[lasso()[0]],
        "lasso 1se": lambda: names[lasso()[1]],
    }
    return {name: rules[name]() for name in ["default", "no frequencies", *methods]}


def measure(cell: Cell, seed: int, replicate: int, methods: str) -> list[dict[str, Any]]:
    truth = cell.draw(seed, replicate)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", WMFWarning)
        wanted = [m for m in rivals(cell, truth.family) if re.fullmatch(methods, m)]
        result = quiet_fit(truth.data, truth.family, **cell.options)
        chosen = selections(result, truth, wanted)
    compared = result._fitted.choice.comparison
    true = set(truth.true_model)
    return [
        {
            "suite": cell.suite,
            "design": cell.name,
            "n": cell.n,
            "replicate": replicate,
            "method": method,
            "exact": set(model) == true,
            "false non-zeros": len(set(model) - true),
            "false zeros": len(true - set(model)),
            "size": len(model),
            "frequency": compared.frequencies[compared.best] if method == "default" else np.nan,
        }
        for method, model in chosen.items()
    ]


def run_cell(cell: Cell, arguments: argparse.Namespace, pool: Parallel) -> pd.DataFrame:
    count = n_replicates(cell, cell.draw(arguments.seed, 0).family, arguments.quick)
    count = max(1, round(arguments.share * count))
    key = zlib.crc32(f"{cell.suite} {cell.name} {cell.n} {arguments.methods}".encode())
    path = OUTPUT / "cells" / f"{arguments.seed}-{count}-{key:08x}.csv"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        measured = pool(
            delayed(measure)(cell, arguments.seed, replicate, arguments.methods)
            for replicate in range(count)
        )
        pd.DataFrame([row for rows in measured for row in rows]).to_csv(path, index=False)
    return pd.read_csv(path)


def _reported_cells() -> list[Cell]:
    reported = [cell for cell in cells() if not cell.suite.startswith("tuning half")]
    repeated = [
        replace(cell, suite=f"{prefix}: {cell.suite}")
        for prefix, suites in (("published", PUBLISHED_SUITES), ("concave", CONCAVE_SUITES))
        for cell in reported
        if re.fullmatch(suites, cell.suite)
    ]
    return [*reported, *repeated]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few data sets for each cell")
    parser.add_argument(
        "--suites",
        default="",
        help="only suites that match; also 'coverage', 'seeds' and 'missing'",
    )
    parser.add_argument("--methods", default=".*", help="only rivals that match")
    parser.add_argument("--share", type=float, default=1.0, help="only the first data sets")
    parser.add_argument("--seed", type=int, default=FRESH_SEED)
    arguments = parser.parse_args()
    sections, wanted = (
        {},
        [cell for cell in _reported_cells() if re.search(arguments.suites, cell.suite)],
    )
    with Parallel(n_jobs=-1) as pool:
        if wanted:
            records = pd.concat([run_cell(cell, arguments, pool) for cell in tqdm(wanted, "cells")])
            sections = tables(records)
            draw_figures(records)
        if re.search(arguments.suites, "coverage"):
            sections["Coverage of 95% intervals for selected weak effects"] = coverage(
                arguments.seed, 40 if arguments.quick else round(150 * arguments.share), pool
            )
        if re.search(arguments.suites, "seeds") and real_data.is_available():
            sections["Agreement between seeds"] = agreement(
                arguments.seed, 2 if arguments.quick else 10, pool
            )
        if re.search(arguments.suites, "missing"):
            count = 10 if arguments.quick else 200
            sections["Values missing at random"] = with_missing_values(arguments.seed, count, pool)
    publish("study", sections)


if __name__ == "__main__":
    main()
