"""Refit every family on the corpus's real frames, and compare the numbers with R's.

    python -m benchmarks.inference.against_r [--families ordinal cox] [--frames MASS]
        [--all] [--verbose]

It lists each fit that differs from R without a warning of separation or of a perfect fit, and each
exception that is no WMFError, and fails if there is one. against_r.R follows the documented
conventions for standard errors, so the tolerance allows only for convergence. The frames are kept
narrow, so no estimate is shrunk for their width.
R needs survival, MASS, nnet, ordinal, sandwich and jsonlite.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import warnings
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import corpus
from benchmarks.common.peers import ONE_THREAD
from benchmarks.common.reporting import publish
from wmfstats import SeparationWarning, WMFError, WMFResult, wmf_fit

MOST_ROWS = 1000
MOST_COLUMNS = 12
ROWS_PER_COLUMN = 8
TOLERANCE = 1e-4  # in standard errors for an estimate, and otherwise as `gaps` says

# Each kind of response, with its family.
RESPONSES = {
    "gaussian": "gaussian",
    "binomial": "binomial",
    "cbind": "binomial",
    "poisson": "poisson",
    "poisson of 0/1": "poisson",
    "negative_binomial": "negative_binomial",
    "gamma": "gamma",
    "multinomial": "multinomial",
    "ordinal": "ordinal",
    "cox": "cox",
}
# The columns that a variant adds: weights, offset, groups, strata and times of entry.
VARIANTS = [(), ("w",), ("o",), ("g",), ("w", "o", "g")]
COX_VARIANTS = [("s",), ("start",), ("w", "o", "g", "s", "start")]

AGREES = "agrees"
WARNED = "differs, with a warning"
REFUSED = "refused"
R_FAILED = "R failed"
R_LOWER = "R's likelihood is lower"
SILENT = "DIFFERS IN SILENCE"
CRASHED = "CRASHED"
OUTCOMES = [AGREES, WARNED, REFUSED, R_FAILED, R_LOWER, SILENT, CRASHED]


class Case(NamedTuple):
    """One fit. `Case(...).fit()` repeats one that was listed."""

    file: str
    response: str  # one of RESPONSES
    extras: tuple[str, ...]
    keeps_all: bool

    @property
    def family(self) -> str:
        return RESPONSES[self.response]

    @property
    def frame(self) -> pd.DataFrame:
        frame = frame_for(self.file, self.response)
        return frame.drop(columns=[name for name in COX_VARIANTS[-1] if name not in self.extras])

    def fit(self) -> WMFResult:
        frame = self.frame
        terms = list(frame.filter(regex="^x"))
        left = "cbind(y, failures)" if self.response == "cbind" else "y"
        if self.family == "cox":
            left = "Surv(start, y, event)" if "start" in frame else "Surv(y, event)"
        special = [term for name, term in [("o", "offset(o)"), ("s", "strata(s)")] if name in frame]
        return wmf_fit(
            f"{left} ~ {' + '.join(terms + special)}",
            frame,
            self.family,
            keep=terms if self.keeps_all else (),
            weights=frame.get("w"),
            groups=frame.get("g"),
            n_boot=10,
            n_jobs=1,
            progress=False,
        )


# The data


def derived_response(values: pd.Series, response: str, rng: np.random.Generator) -> dict[str, Any]:
    """Make a response of this kind from a numeric column, with its skew and ties if possible."""
    rank = values.rank(pct=True)
    excess = (values - values.min()) / values.std()
    if response == "cbind":
        trials = rng.integers(1, 9, len(values))
        successes = rng.binomial(trials, rank)
        return {"y": successes, "failures": trials - successes}
    if response in ("binomial", "poisson of 0/1"):
        return {"y": 1 * (rank > rank.mean())}
    if response in ("multinomial", "ordinal"):
        cuts = [0.3, 0.7] if response == "multinomial" else [0.15, 0.5, 0.7, 0.9]
        return {"y": np.digitize(rank, cuts)}
    if response in ("poisson", "negative_binomial"):
        return {"y": (2 * excess**1.5).round()}
    positive = values if values.min() > 0 else excess + 0.1
    if response == "cox":
        return {"y": positive, "event": 1 * (rng.random(len(values)) < 0.75)}
    return {"y": positive if response == "gamma" else values}


def narrow(predictors: pd.DataFrame) -> pd.DataFrame:
    """Return the first terms that fit into the allowed number of design columns."""
    room = min(MOST_COLUMNS, len(predictors) // ROWS_PER_COLUMN)
    names = []
    for name, column in predictors.items():
        width = 1 if column.dtype.kind in "fiu" else column.nunique() - 1
        if column.nunique() > 1 and width <= room:
            names.append(name)
            room -= width
    return predictors[names]


@cache
def frame_for(file: str, response: str) -> pd.DataFrame:
    """Return the frame's own response of this kind or a derived one, predictors, and the extras."""
    rng = np.random.default_rng(zlib.crc32(file.encode()))
    tasks = [task for task in corpus.tasks() if task.file == file]
    own = [task for task in tasks if task.family == response]
    frame = corpus.load((own or tasks)[0])
    rows = np.sort(rng.permutation(len(frame))[:MOST_ROWS])
    frame = frame.iloc[rows].reset_index(drop=True)
    if own:
        outcome = frame.filter(["y", "event"])
    else:
        source = frame.pop(frame.select_dtypes("number").nunique().idxmax())
        outcome = pd.DataFrame(derived_response(source, response, rng))
    n = len(frame)
    offset_unit = outcome["y"].std() if response == "gaussian" else 1.0
    return pd.concat([outcome, narrow(frame.filter(regex="^x"))], axis=1).assign(
        w=rng.gamma(3, 1 / 3, n),
        o=offset_unit * rng.normal(2, 0.3, n),
        g=np.sort(rng.integers(0, n // 4, n)),
        s=rng.choice(list("abc"), n),
        start=outcome["y"] * rng.choice([0, 0.25, 0.5], n),
    )


def cases(families: list[str], frames: list[str], every_variant: bool) -> Iterator[Case]:
    """Each frame and response gets a kept and a selected model, and the variants take turns."""
    files = sorted({task.file for task in corpus.tasks()})
    for turn, file in enumerate(files):
        if not any(part in file for part in frames):
            continue
        for shift, (response, family) in enumerate(RESPONSES.items()):
            if family not in families or frame_for(file, response).filter(regex="^x").empty:
                continue
            variants = VARIANTS + COX_VARIANTS if family == "cox" else VARIANTS
            if family == "multinomial":
                variants = [("w", "g") if "o" in v else v for v in variants if v != ("o",)]
            for keeps_all in (True, False):
                one = variants[(turn + shift + 2 * keeps_all) % len(variants)]
                for extras in variants if every_variant else [one]:
                    yield Case(file, response, extras, keeps_all)


# The comparison


@cache
def r_process() -> subprocess.Popen[str]:
    command = ["Rscript", str(Path(__file__).with_suffix(".R"))]
    pipe = subprocess.PIPE
    try:
        return subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=os.environ | ONE_THREAD
        )
    except FileNotFoundError:
        raise SystemExit("This comparison needs R (on Debian: r-base-core).") from None


def design_column(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Build `x1` or `x1[T.level]` without the package's own design matrix."""
    variable, _, level = name.removesuffix("]").partition("[")
    column = frame[variable] == level.removeprefix("T.") if level else frame[variable]
    return column.to_numpy(float)


def fit_in_r(case: Case, columns: list[str]) -> dict[str, list[Any]]:
    frame = case.frame
    request = {
        "family": case.family,
        "rows": frame.filter(regex="^[^x]").to_dict("list"),
        "x": np.ravel([design_column(frame, name) for name in columns]).tolist(),
    }
    process = r_process()
    assert process.stdin is not None and process.stdout is not None
    print(json.dumps(request), file=process.stdin, flush=True)
    answer = process.stdout.readline()
    if not answer:
        raise SystemExit(f"R stopped during {case}; its message is above.")
    return json.loads(answer)


def our_numbers(result: WMFResult, family: str) -> dict[str, np.ndarray]:
    """Return them in R's order: class by class, and the thresholds first."""
    tables = {"coef": result.params, "se": result.bse, "p": result.pvalues}
    numbers = {name: table.to_numpy().ravel("F") for name, table in tables.items()}
    if family == "ordinal":
        numbers["coef"] = np.append(result.thresholds, numbers["coef"])
    theta = [result._fitted.estimates.shape] if family == "negative_binomial" else []
    return numbers | {"llf": np.array([result.llf]), "theta": np.array(theta)}


def gaps(ours: dict[str, np.ndarray], answer: dict[str, list[Any]]) -> dict[str, float]:
    """Return the largest difference in each quantity, on the scale to which TOLERANCE applies."""
    theirs = {name: np.array(values, float) for name, values in answer.items()}
    tested = slice(theirs["se"].size - ours["se"].size, None)  # thresholds have no tests
    differences = {
        "coef": (ours["coef"] - theirs["coef"]) / theirs["se"],
        "se": ours["se"] / theirs["se"][tested] - 1,
        "p": ours["p"] - theirs["p"][tested],
        "llf": ours["llf"] - theirs["llf"],
        "theta": np.log1p(1 / ours["theta"]) - np.log1p(1 / theirs["theta"]),
    }
    return {name: float(np.abs(gap).max(initial=0.0)) for name, gap in differences.items()}


def excuse(caught: list[warnings.WarningMessage]) -> str:
    """Name a warning that accounts for other numbers than R's. One about rare levels does not."""
    if any(warning.category is SeparationWarning for warning in caught):
        return "(separation)"
    return "(a perfect fit)" if any("perfectly" in str(w.message) for w in caught) else ""


def judge(case: Case) -> tuple[str, str]:
    """Return one of OUTCOMES, and the details."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = case.fit()
            ours = our_numbers(result, case.family)
        except WMFError as error:
            return REFUSED, str(error)
        except Exception as error:
            return CRASHED, repr(error)
    said = excuse(caught)
    answer = fit_in_r(case, result.selected)
    if "error" in answer:
        return R_FAILED, f"{answer['error'][0]} {said}"
    large = {name: gap for name, gap in gaps(ours, answer).items() if not gap <= TOLERANCE}
    if not large:
        return AGREES, ""
    details = ", ".join(f"{name} by {gap:.2g}" for name, gap in large.items())
    if said:
        return WARNED, f"{details} {said}"
    # With the same estimates, another likelihood is a fault in its formula.
    is_better = "coef" in large and ours["llf"][0] > answer["llf"][0] + TOLERANCE
    return (R_LOWER if is_better and case.family != "gamma" else SILENT), details


def main() -> None:
    families = list(dict.fromkeys(RESPONSES.values()))
    parser = argparse.ArgumentParser(description="Compare the refits of real frames with R's.")
    parser.add_argument("--families", nargs="+", choices=families, default=families)
    parser.add_argument("--frames", nargs="+", default=[""], help="parts of their file names")
    parser.add_argument("--all", action="store_true", help="every variant on every frame")
    parser.add_argument("--verbose", action="store_true", help="list all that do not agree")
    arguments = parser.parse_args()
    if not corpus.is_available():
        raise SystemExit("The corpus is not here: set WMFSTATS_CORPUS to its folder.")

    rows = []
    for case in cases(arguments.families, arguments.frames, arguments.all):
        outcome, details = judge(case)
        rows.append((case.response, outcome))
        if outcome in (R_LOWER, SILENT, CRASHED) or (arguments.verbose and outcome != AGREES):
            print(f"{outcome}: {case}: {details}", flush=True)
    if not rows:
        raise SystemExit("No frame has such a name.")
    r_process().communicate()
    found = pd.DataFrame(rows, columns=["response", "outcome"])
    counts = pd.crosstab(found["response"], found["outcome"]).reindex(
        columns=OUTCOMES, fill_value=0
    )
    publish("against_r", {"Refits against R": counts})
    raise SystemExit(int(counts[[SILENT, CRASHED]].to_numpy().any()))


if __name__ == "__main__":
    main()
