"""How often each method finds exactly the true model, and how often intervals cover.

python benchmarks/study.py [--quick] [--suites REGEX] [--seed N]

Tables and figures go to benchmarks/output. Finished cells are kept there, so an interrupted run
goes on where it stopped; empty that folder after changing the package.
"""

from __future__ import annotations

import argparse
import re
import warnings
import zlib
from typing import Any

import numpy as np
import pandas as pd
import peers
from coverage_study import coverage
from designs import CONCAVE, Cell, cells
from joblib import Parallel, delayed
from reporting import OUTPUT, publish
from study_report import draw_figures, tables
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from wmfstats import WMFResult, WMFWarning, wmf_fit
from wmfstats._paths.likelihood_scale import minus_two_log_likelihood
from wmfstats._resampling.refits import cross_validate_refits, refit
from wmfstats.simulate import Simulation

FRESH_SEED = 2027  # seeds 1 and 2 tuned the safeguard and the defaults for wide data


def n_replicates(cell: Cell, family: str, quick: bool) -> int:
    """GLMs cost more, and mostly in the peers, so they get fewer; so do SCAD and MCP."""
    cheap = family == "gaussian" or cell.suite in ("logistic example", "wide noise")
    if cell.options.get("penalty") in CONCAVE:
        return 1 if quick else 50
    if cell.n == 0:
        return 10 if quick else 1000 if cheap else 250
    return (4 if cheap else 1) if quick else 100 if cheap else 25


def held_out_safeguard(result: WMFResult) -> tuple[str, ...]:
    """Choose by a simpler safeguard: log MF − (cross-validated deviance + 0.75 j log n) / 10."""
    fitted = result._fitted
    resampling, standardized, frequencies = (
        fitted.study.resampling,
        fitted.data,
        fitted.table.frequencies,
    )
    sizes = np.flatnonzero(frequencies.mf)
    refits = refit(standardized, resampling.settings, [frequencies.best(size) for size in sizes])
    loss = cross_validate_refits(standardized, refits, resampling.folds, fitted.options)
    deviance = minus_two_log_likelihood(standardized, loss, resampling.path_dispersion())
    scores = pd.Series(
        np.log(frequencies.mf[sizes])
        - (deviance + 0.75 * sizes * np.log(standardized.n_rows)) / 10,
        sizes,
    )
    best, published = scores.idxmax(), fitted.choice.published_size
    stands = 0 < best < standardized.n_candidates and scores[best] - scores[published] <= 0.2
    return fitted.model_names(frequencies.best(published if stands else best))


def selections(cell: Cell, truth: Simulation) -> dict[str, Any]:
    def fit(**changes: Any) -> WMFResult:
        return wmf_fit(
            "y ~ .", truth.data, truth.family, progress=False, **(cell.options | changes)
        )

    result, names = fit(), truth.beta.index
    chosen = {"default": result.selected, "held-out safeguard": held_out_safeguard(result)}
    chosen["best of the M_j"] = min(
        result.sizes["model"], key=lambda model: len(set(model) ^ set(truth.true_model))
    )
    # The paper's own scenarios get its rule in full, over every size.
    in_paper = re.match(r"scenarios.*(pairs|residual)|logistic example$", cell.suite)
    published = fit(safeguard=False) if in_paper else result.select(safeguard=False)
    chosen["published"], chosen["mf"] = published.selected, published.select("mf").selected
    if cell.options.get("bootstrap") == "residual" or cell.options.get("penalty") in CONCAVE:
        return chosen  # the rivals see the same data in another suite
    chosen |= result.compare()["model"].drop(["wmf", "wmf (published)", "mf"]).to_dict()
    x, y = truth.data[names].to_numpy(), truth.data["y"].to_numpy(float)
    chosen["abess"] = names[peers.abess_ebic(x, y, truth.family)]
    chosen["lasso min"], chosen["lasso 1se"] = (
        names[s] for s in peers.cross_validated_lasso(x, y, truth.family)
    )
    return chosen


def measure(cell: Cell, seed: int, replicate: int) -> list[dict[str, Any]]:
    truth = cell.draw(seed, replicate)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", WMFWarning)
        chosen = selections(cell, truth)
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
        }
        for method, model in chosen.items()
    ]


def run_cell(cell: Cell, arguments: argparse.Namespace, pool: Parallel) -> pd.DataFrame:
    count = n_replicates(cell, cell.draw(arguments.seed, 0).family, arguments.quick)
    key = zlib.crc32(f"{cell.suite} {cell.name} {cell.n}".encode())
    path = OUTPUT / "cells" / f"{arguments.seed}-{count}-{key:08x}.csv"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        measured = pool(
            delayed(measure)(cell, arguments.seed, replicate) for replicate in range(count)
        )
        pd.DataFrame([row for rows in measured for row in rows]).to_csv(path, index=False)
    return pd.read_csv(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few data sets for each cell")
    parser.add_argument("--suites", default="", help="only suites that match; one is 'coverage'")
    parser.add_argument("--seed", type=int, default=FRESH_SEED)
    arguments = parser.parse_args()
    sections, wanted = {}, [cell for cell in cells() if re.search(arguments.suites, cell.suite)]
    with Parallel(n_jobs=-1) as pool:
        if wanted:
            records = pd.concat([run_cell(cell, arguments, pool) for cell in tqdm(wanted, "cells")])
            sections = tables(records)
            draw_figures(records)
        if re.search(arguments.suites, "coverage"):
            sections["Coverage of 95% intervals for selected weak effects"] = coverage(
                arguments.seed, 40 if arguments.quick else 1000, pool
            )
    publish("study", sections)


if __name__ == "__main__":
    main()
