"""Are the probabilities, the credible sets and the false-discovery rate true, and how quick?

python -m benchmarks.inference.probabilities [--only planted,real,large] [--suites REGEX]
                                             [--share 0.5] [--seed N]

It needs R with susieR (on Debian, r-cran-susier).
"""

from __future__ import annotations

import argparse
import re
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import corpus, designs, peers, real_data
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from benchmarks.speed import draw
from wmfstats import WMFResult, WMFWarning
from wmfstats.simulate import Simulation

Generator = np.random.Generator
OTHER_FAMILIES = ("poisson", "negative_binomial", "gamma", "multinomial", "ordinal", "cox")
ROWS_PER_GROUP = 6
Q = 0.1


class Suite(NamedTuple):
    name: str
    count: int
    make: Callable[[Generator], tuple[Simulation, dict[str, Any]]]  # and the fit's options
    has_susie: bool = False


def narrow(response: str, rng: Generator) -> tuple[Simulation, dict[str, Any]]:
    """Effects on near copies can be so large that a mean overflows. Those are drawn again."""
    while True:
        with np.errstate(over="ignore"):
            drawn = designs.planted_in_corpus(False, response, rng)
        if drawn.data["y"].abs().max() < 1e30:
            return drawn, {}


def genes(response: str, rng: Generator) -> tuple[Simulation, dict[str, Any]]:
    return designs.planted(rng.choice(real_data.WIDE), response, rng), {}


def _matrix(drawn: Simulation) -> np.ndarray:
    return drawn.data[drawn.beta.index].to_numpy()


def grouped(response: str, rng: Generator) -> tuple[Simulation, dict[str, Any]]:
    """Rows that are alike in one column form a group, which has an effect of its own."""
    drawn = designs.planted_in_corpus(False, "gaussian", rng)
    x, beta = _matrix(drawn), drawn.beta.to_numpy()
    groups = np.argsort(np.argsort(x[:, rng.integers(x.shape[1])])) // ROWS_PER_GROUP
    signal = x @ beta + 0.6 * rng.normal(size=groups.max() + 1)[groups]
    y = designs.respond(rng, signal[:, None], np.ones(1), response, 0.8).data["y"]
    return designs.as_simulation(x, y, beta, response), {"groups": groups}


def with_gaps(rng: Generator) -> tuple[Simulation, dict[str, Any]]:
    """A true column and two others each lose a quarter of their values."""
    drawn = designs.planted_in_corpus(False, "binomial", rng)
    names = drawn.beta.abs().sort_values(ascending=False, kind="stable").index[:12]
    data = drawn.data[["y", *names]].copy()
    for name in {names[0], *rng.choice(names, 2)}:
        data.loc[rng.random(len(data)) < 0.25, name] = np.nan
    return Simulation(data, drawn.beta[names], drawn.family), {"missing": "impute"}


def unequal_variances(rng: Generator) -> tuple[Simulation, dict[str, Any]]:
    drawn = designs.planted_in_corpus(False, "gaussian", rng)
    x = _matrix(drawn)
    spread = np.exp(0.5 * x[:, rng.integers(x.shape[1])].clip(-3, 3))
    errors = rng.normal(size=len(x)) * spread / np.sqrt(np.mean(spread**2))
    return replace(drawn, data=drawn.data.assign(y=x @ drawn.beta.to_numpy() + errors)), {}


def many_weak(response: str, rng: Generator) -> tuple[Simulation, dict[str, Any]]:
    return designs.dense_weak(response, rng), {}


def as_the_prior_expects(rng: Generator) -> tuple[Simulation, dict[str, Any]]:
    """Any number of up to 15 columns matter, with effects of ten standard errors on average."""
    x = _matrix(designs.planted_in_corpus(False, "gaussian", rng))[:, :15]
    true, beta = rng.permutation(x.shape[1])[: rng.integers(x.shape[1] + 1)], np.zeros(x.shape[1])
    beta[true] = 10.0 * np.linalg.solve(np.linalg.qr(x[:, true], "r"), rng.normal(size=true.size))
    return designs.respond(rng, x, beta, "gaussian"), {}


def noise(
    make: Callable[..., Any], response: str, rng: Generator
) -> tuple[Simulation, dict[str, Any]]:
    drawn, _ = make(response, rng)
    shuffled = drawn.data.assign(y=rng.permutation(drawn.data["y"]))
    return Simulation(shuffled, 0.0 * drawn.beta, drawn.family), {}


SUITES = [
    Suite("narrow, gaussian", 200, partial(narrow, "gaussian"), True),
    Suite("narrow, binomial", 200, partial(narrow, "binomial"), True),
    Suite("genes, gaussian", 60, partial(genes, "gaussian"), True),
    Suite("genes, binomial", 60, partial(genes, "binomial"), True),
    *(Suite(f"narrow, {family}", 60, partial(narrow, family)) for family in OTHER_FAMILIES),
    Suite("groups, gaussian", 100, partial(grouped, "gaussian")),
    Suite("groups, binomial", 100, partial(grouped, "binomial")),
    Suite("imputed, binomial", 40, with_gaps),
    Suite("unequal variances", 100, unequal_variances, True),
    Suite("many weak effects, binomial", 100, partial(many_weak, "binomial")),
    Suite("noise, narrow, binomial", 200, partial(noise, narrow, "binomial")),
    Suite("noise, genes, binomial", 40, partial(noise, genes, "binomial")),
    Suite("noise, genes, gaussian", 40, partial(noise, genes, "gaussian")),
    Suite("as the prior expects", 300, as_the_prior_expects),
    Suite("many weak effects, gaussian", 100, partial(many_weak, "gaussian")),
]


def _counts(sets: list[set[Any]], true: set[Any], prefix: str) -> dict[str, int]:
    return {
        f"{prefix}sets": len(sets),
        f"{prefix}right": sum(bool(own & true) for own in sets),
        f"{prefix}found": len(true & set().union(*sets)),
        f"{prefix}members": sum(map(len, sets)),
    }


def judged(suite: Suite, rng: Generator) -> tuple[dict[str, float], pd.DataFrame]:
    """Return one data set's counts, and each candidate's probability beside its truth."""
    drawn, options = suite.make(rng)
    result = quiet_fit(drawn.data, drawn.family, n_boot=100, **options)
    true = set(drawn.beta.index[drawn.beta != 0])
    sets = result.credible_sets().query("is_credible")["members"]
    posterior = result.posterior().assign(is_true=lambda frame: frame.index.isin(true))
    discovered = posterior["is_true"][posterior["q_value"] <= Q]
    counts = _counts([set(own) for own in sets], true, "") | {
        "true": len(true),
        "false share": 1.0 - discovered.mean() if len(discovered) else 0.0,
        "discovered": discovered.sum(),
        "selected": len(true.intersection(result.selected)),
    }
    if suite.has_susie:
        theirs = peers.susie_sets(_matrix(drawn), drawn.data["y"].to_numpy())
        counts |= _counts(theirs, set(np.flatnonzero(drawn.beta)), "susie ")
    return counts, posterior[["probability", "is_true"]]


def planted(pattern: str, share: float, seed: int) -> dict[str, pd.DataFrame]:
    rows, calibration = {}, {}
    for number, suite in enumerate(SUITES):
        if not re.search(pattern, suite.name):
            continue
        count = round(share * suite.count)
        found = [judged(suite, np.random.default_rng([seed, number, k])) for k in range(count)]
        total = pd.DataFrame([counts for counts, _ in found]).sum()
        total = total.reindex(total.index.union(["susie sets", "susie right", "susie found"]))
        rows[suite.name] = {
            "data sets": count,
            "sets": total["sets"],
            "hold a true column": total["right"] / total["sets"],
            "susieR's hold": total["susie right"] / total["susie sets"],
            "true in a set": total["found"] / total["true"],
            "in susieR's": total["susie found"] / total["true"],
            "mean size": total["members"] / total["sets"],
            "FDR": total["false share"] / count,
            "true discovered": total["discovered"] / total["true"],
            "true selected": total["selected"] / total["true"],
        }
        print(suite.name, pd.Series(rows[suite.name]).round(3).to_dict(), flush=True)
        pooled = pd.concat([own for _, own in found])
        calibration.setdefault(suite.name.partition(",")[0], []).append(pooled)
    fifths = {kind: _by_fifth(pd.concat(frames)) for kind, frames in calibration.items()}
    return {
        "planted effects": pd.DataFrame(rows).T.rename_axis("suite").round(3),
        "mean probability, share true (candidates)": pd.DataFrame(fifths).T.rename_axis("suites"),
    }


def _by_fifth(pooled: pd.DataFrame) -> pd.Series:
    fifths = pooled.groupby(np.minimum(pooled["probability"].to_numpy() * 5 // 1, 4) / 5)
    return fifths.apply(
        lambda own: f"{own['probability'].mean():.2f}, {own['is_true'].mean():.2f} ({len(own)})"
    )


def _real_responses() -> Iterator[tuple[str, pd.DataFrame, str]]:
    for task in corpus.tasks():
        if not task.tunes:
            yield "corpus", corpus.load(task), task.family
    yield from (("genes", *real_data.load(name)) for name in real_data.WIDE)


def _timed(data: pd.DataFrame, family: str) -> tuple[WMFResult, dict[str, float]]:
    """Return a default fit, and how long its sampler and its first summary take beside it."""
    marks = [time.process_time()]
    result = quiet_fit(data, family)
    for call in (lambda: None, result.posterior, result.summary):
        call()
        marks.append(time.process_time())
    fit, sampler, rest = np.diff(marks)
    return result, {"sampler ÷ fit": sampler / fit, "summary ÷ fit": (sampler + rest) / fit}


def real(seed: int) -> dict[str, pd.DataFrame]:
    """Sample again under another seed, and then beside a row-shuffled copy of every column."""
    rng, rows = np.random.default_rng(seed), []
    _timed(draw(200, 10, "binomial"), "binomial")  # imports are not counted
    for kind, data, family in _real_responses():
        result, times = _timed(data, family)
        other = quiet_fit(data, family, n_boot=2, random_state=1).posterior()
        difference = (result.posterior()["probability"] - other["probability"]).abs().max()
        predictors = data.drop(columns=["y", "event"], errors="ignore")
        decoys = predictors.iloc[rng.permutation(len(data))].set_axis(data.index)
        found = quiet_fit(data.join(decoys.add_prefix("decoy_")), family, n_boot=2).posterior()
        found = found.index[found["q_value"] <= Q].str.startswith("decoy_")
        rows.append(
            {
                "kind": kind,
                "seeds differ by": difference,
                "by over 0.1": difference > 0.1,
                "and no warning": difference > 0.1 and not result._fitted.posterior.unsettled.size,
                "a decoy is discovered": found.any(),
                "decoys' share": found.mean() if found.size else 0.0,
                **times,
            }
        )
        print(rows[-1], flush=True)
    by_kind = pd.DataFrame(rows).groupby("kind")
    table = by_kind.agg(["mean", "median", "max"]).astype(float).T.round(3)
    return {"real responses": table.rename_axis(["measure", "summary"])}


def large() -> dict[str, pd.DataFrame]:
    families = ("gaussian", "binomial")
    rows = {family: _timed(draw(1_000_000, 20, family), family)[1] for family in families}
    return {"a million rows": pd.DataFrame(rows).T.rename_axis("family").round(2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="planted,real,large")
    parser.add_argument("--suites", default="")
    parser.add_argument("--share", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=34)
    arguments = parser.parse_args()
    parts = {
        "planted": partial(planted, arguments.suites, arguments.share, arguments.seed),
        "real": partial(real, arguments.seed),
        "large": large,
    }
    warnings.simplefilter("ignore", WMFWarning)
    tables = {}
    with threadpool_limits(1), np.errstate(invalid="ignore", divide="ignore"):
        for name in arguments.only.split(","):
            tables |= parts[name]()
    publish("probabilities", tables)


if __name__ == "__main__":
    main()
