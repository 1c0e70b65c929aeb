"""How often the 95% intervals of a Cox model's predicted survival cover the truth.

    python -m benchmarks.inference.survival_intervals [--replicates N] [--seed N] [--only TEXT]

Each data set has 320 rows, of which about a third are censored. Its intervals are for three rows,
at the times by which 20% and 60% of average rows have had the event. Unless a design selects, the
true model is kept. Designs that impute or select get a quarter of the replicates.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from wmfstats import wmf_fit

N = 320
TIMES = -np.log([0.8, 0.4])  # the baseline hazard is 1
EFFECTS = np.array([0.8, -0.5])
NEW = pd.DataFrame({"x0": [0.0, 1.0, -1.0], "x1": [0.0, 0.0, 1.0], "s": 0})
PLAIN = "Surv(t, e) ~ x0 + x1"
KEPT = {"keep": ["x0", "x1"], "criterion": "bic"}


class Case(NamedTuple):
    formula: str
    data: pd.DataFrame
    options: dict[str, Any]
    effects: np.ndarray = EFFECTS
    new: pd.DataFrame = NEW


def _rows(
    rng: np.random.Generator, x: np.ndarray, effects: np.ndarray = EFFECTS, waits: Any = None
) -> pd.DataFrame:
    """`waits` are the times of rows whose hazard is 1."""
    waits = rng.exponential(size=len(x)) if waits is None else waits
    time = waits / np.exp(x[:, : effects.size] @ effects)
    end = rng.exponential(2.5, len(x))
    return pd.DataFrame(x).add_prefix("x").assign(t=np.minimum(time, end), e=time < end)


def plain(rng: np.random.Generator) -> Case:
    return Case(PLAIN, _rows(rng, rng.normal(size=(N, 2))), KEPT)


def skewed_strata_late_entry(rng: np.random.Generator) -> Case:
    stratum = np.arange(N) % 3
    x = np.column_stack([rng.normal(size=N), rng.lognormal(size=N) - 1.0])
    d = _rows(rng, x, waits=rng.exponential(1.0 + stratum))
    d = d.assign(s=stratum, start=rng.exponential(0.3, N) * (rng.random(N) < 0.5))
    return Case("Surv(start, t, e) ~ x0 + x1 + strata(s)", d.query("start < t"), KEPT)


def tied(rng: np.random.Generator) -> Case:
    """Follow-up is recorded at visits, which include the two times."""
    d = _rows(rng, rng.normal(size=(N, 2)))
    visits = np.union1d(np.arange(1, 500) * TIMES[0] / 2, TIMES)
    return Case(PLAIN, d.assign(t=visits[np.searchsorted(visits, d["t"])]), KEPT)


def _clustered(rng: np.random.Generator) -> pd.DataFrame:
    """Forty groups, whose times are joined by a copula that leaves each row's own hazard."""
    group = np.arange(N) // 8
    x = np.column_stack([rng.normal(size=N), rng.normal(size=N)[group]])
    normal = np.sqrt(0.5) * (rng.normal(size=N)[group] + rng.normal(size=N))
    return _rows(rng, x, waits=-np.log(ndtr(normal))).assign(g=group)


def groups(rng: np.random.Generator) -> Case:
    return Case(PLAIN, _clustered(rng), KEPT | {"groups": "g"})


def groups_ignored(rng: np.random.Generator) -> Case:
    return Case(PLAIN, _clustered(rng), KEPT)


def _sampled(rng: np.random.Generator) -> pd.DataFrame:
    """Rows with an event are three times as likely to be sampled."""
    d = _rows(rng, rng.normal(size=(4 * N // 3, 2)))
    d = d.assign(w=np.where(d["e"], 1.0, 3.0), row=d.index)
    return d[rng.random(len(d)) < 1.0 / d["w"]]


def sampling_weights_with_groups(rng: np.random.Generator) -> Case:
    return Case(PLAIN, _sampled(rng), KEPT | {"weights": "w", "groups": "row"})


def sampling_weights_alone(rng: np.random.Generator) -> Case:
    return Case(PLAIN, _sampled(rng), KEPT | {"weights": "w"})


def _holed(d: pd.DataFrame, rng: np.random.Generator, **options: Any) -> Case:
    options |= {"keep": KEPT["keep"], "missing": "impute", "n_boot": 20}
    return Case(PLAIN, d.assign(x0=d["x0"].mask(rng.random(N) < 0.4)), options)


def imputed(rng: np.random.Generator) -> Case:
    return _holed(plain(rng).data, rng)


def imputed_groups(rng: np.random.Generator) -> Case:
    return _holed(_clustered(rng), rng, groups="g")


def _selecting(rng: np.random.Generator, n_columns: int, effects: list[float]) -> Case:
    x = rng.normal(size=(N, n_columns))
    new = pd.DataFrame(rng.normal(size=(3, n_columns))).add_prefix("x")
    return Case("Surv(t, e) ~ .", _rows(rng, x, np.array(effects)), {}, np.array(effects), new)


def selected_strong(rng: np.random.Generator) -> Case:
    return _selecting(rng, 10, [0.8, -0.5])


def selected_tapering(rng: np.random.Generator) -> Case:
    return _selecting(rng, 10, [0.8, -0.5, 0.25, -0.15, 0.1])


def selected_wide_strong(rng: np.random.Generator) -> Case:
    return _selecting(rng, 500, [0.8, -0.5])


def selected_wide_tapering(rng: np.random.Generator) -> Case:
    return _selecting(rng, 500, [0.8, -0.5, 0.25, -0.15, 0.1])


CASES: list[Callable[[np.random.Generator], Case]] = [
    plain,
    skewed_strata_late_entry,
    tied,
    groups,
    groups_ignored,
    sampling_weights_with_groups,
    sampling_weights_alone,
    imputed,
    imputed_groups,
    selected_strong,
    selected_tapering,
    selected_wide_strong,
    selected_wide_tapering,
]


def _judged(case: Case) -> list[float]:
    """Return whether the fit was shrunk, and whether each interval covers."""
    result = wmf_fit(case.formula, case.data, "cox", progress=False, **case.options)
    found = result.get_prediction(case.new, times=TIMES).summary_frame()
    eta = case.new.to_numpy()[:, : case.effects.size] @ case.effects
    truth = np.exp(-np.outer(np.exp(eta), TIMES)).ravel()
    covers = (found["mean_ci_lower"] < truth) & (truth < found["mean_ci_upper"])
    return [result._fitted.is_shrunk, *covers]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="part of a design's name")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for draw in (draw for draw in CASES if arguments.only in draw.__name__):
        is_slow = draw.__name__.startswith(("imputed", "selected"))
        count = arguments.replicates // (4 if is_slow else 1)
        cases = (draw(np.random.default_rng([arguments.seed, r])) for r in range(count))
        shrunk, *shares = np.mean([_judged(case) for case in cases], axis=0)
        print(
            f"{draw.__name__:30}covered {np.mean(shares):.3f}, at worst {min(shares):.3f}; "
            f"shrunk {shrunk:.2f}; {count} data sets",
            flush=True,
        )


if __name__ == "__main__":
    main()
