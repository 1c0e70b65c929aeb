"""Are the printed inclusions true where the classes nearly separate, and what does that cost?

python -m benchmarks.selection.near_separation [--only inclusion,recovery,prediction,speed,slopes]

"Quadratic" is the default with its test switched off, so that no exchange is ever exact.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import logit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from threadpoolctl import threadpool_limits

from benchmarks.common import corpus, designs, peers, real_data
from benchmarks.common.fitting import quiet_fit
from benchmarks.common.reporting import publish
from wmfstats import WMFResult
from wmfstats._paths.batch import Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._prediction.measures import measured
from wmfstats._prediction.predicted import apparent
from wmfstats._scoring.codings import plainest
from wmfstats._scoring.expansion import Expansion
from wmfstats._scoring.refits import Refit, Refits, refit
from wmfstats._scoring.scorer import Model, as_candidates, as_model

N_RESAMPLES = 60  # of the reference, which draws other ones than the fit does
N_REFITTED = 200  # entrants for each place, in the reference
STRONG_AUC = 0.95
SEED = 5

Case = tuple[str, pd.DataFrame, str]


def exchanges(kind: str) -> AbstractContextManager[object]:
    if kind == "quadratic":
        return patch("wmfstats._scoring.search.TOLERATED_ERROR", np.inf)
    return nullcontext()


def markers(family: str, n: int, p: int, rng: np.random.Generator) -> pd.DataFrame:
    """Any of a tenth of the columns would do: each is the response's cause, plus its own noise."""
    x = rng.normal(size=(n, p))
    if family == "multinomial":
        y = np.arange(n) % 3
        x[:, : p // 10] += 3.0 * y[:, None]
        return pd.DataFrame(x).add_prefix("x").assign(y=y)
    risk = rng.normal(size=n)
    x[:, : p // 10] += 3.0 * risk[:, None]
    times = rng.exponential(np.exp(-5.0 * risk))
    return pd.DataFrame(x).add_prefix("x").assign(y=times, event=1 * (rng.random(n) < 0.8))


@cache
def _strong_corpus_responses() -> list[Case]:
    cases = []
    for task in corpus.tasks():
        if task.family == "binomial":
            with exchanges("quadratic"):
                fitted = quiet_fit(corpus.load(task), task.family, n_boot=100)._fitted
            if measured("AUC", apparent(fitted)) > STRONG_AUC:
                cases.append((task.name, corpus.load(task), task.family))
    return cases


def real_cases() -> Iterator[tuple[str, Case]]:
    for name in real_data.WIDE:
        yield "genes and breast cancer", (name, *real_data.load(name))
    x, y = load_breast_cancer(return_X_y=True)
    cancer = pd.DataFrame(x).add_prefix("x").assign(y=y)
    yield "genes and breast cancer", ("breast cancer", cancer, "binomial")
    yield from (("corpus", case) for case in _strong_corpus_responses())


def simulated_cases() -> Iterator[tuple[str, Case]]:
    rng = np.random.default_rng(SEED)
    for family in ("cox", "multinomial"):
        for n, p in ((100, 500), (150, 60)):
            yield family, (f"markers, {n} × {p}", markers(family, n, p, rng), family)
        strong = designs.fixed_design(120, 20, [1, 0, 0, -1, 0, 0, 1], family, rng, 0.8, sigma=0.3)
        yield family, ("three strong effects", strong.data, family)


class PlainSearch:
    """One resample's exchanges, written slowly and plainly, among all of the candidates."""

    def __init__(self, problem: PenalizedProblem, sample: Samples, prices: np.ndarray) -> None:
        self.problem = problem
        self.sample = sample
        self.weighted = replace(problem.data, weights=sample.weights(problem.data)[0])
        self.prices = prices
        self.best_beside = cache(self._best_beside)

    def fits(self, models: list[Model]) -> Refits:
        """Refit by coordinate descent, which the exchanges themselves do not use."""
        members = [as_candidates(model) for model in models]
        fits = refit(self.problem.data, self.problem.settings, members, self.sample)
        data = self.weighted
        eta = data.linear_predictors(fits.solver_columns, fits.coefs, slice(None))
        return replace(fits, loss=data.family.deviance(data.y, eta, data.weights))

    def costs(self, models: list[Model]) -> np.ndarray:
        chunks = [models[first : first + 50] for first in range(0, len(models), 50)]
        losses = np.concatenate([self.fits(chunk).loss for chunk in chunks])
        return losses + [self.prices[as_candidates(model)].sum() for model in models]

    def cheapest(self, models: list[Model]) -> Model:
        return models[int(np.argmin(self.costs(models).round(9)))]

    def _best_beside(self, rest: Model) -> Model:
        fits = self.fits([rest])
        fit = Refit(fits.solver_columns, fits.coefs[0], fits.loss[0])
        gains = Expansion.about(self.weighted, fit).gains()
        gains[as_candidates(rest)] = -1.0
        entrants = np.argsort(-gains)[: min(N_REFITTED, gains.size - len(rest))]
        return self.cheapest([as_model([*rest, entrant]) for entrant in entrants])

    def exchanged(self, model: Model) -> Model:
        """Make the best of all the exchanges, until none lowers the cost."""
        while True:
            others = [self.best_beside(as_model(set(model) - {member})) for member in model]
            best = self.cheapest([model, *others])
            if best == model:
                return model
            model = best


def plain_inclusion(result: WMFResult) -> float:
    """Return the selected candidates' mean inclusion in a slow, plain bootstrap."""
    evidence = result._fitted.evidence
    problem, selected = evidence.problem, result._fitted.choice.candidates
    samples = evidence.scheme("pairs")(range(1000, 1000 + N_RESAMPLES))
    shares = []
    for b in range(N_RESAMPLES):
        search = PlainSearch(problem, samples.only(b), evidence.search.exchanges.prices)
        path = problem.by_size(samples.only(b), selected.size, models_only=True).models()
        model: Model = ()
        for size in range(1, selected.size + 1):
            starts = [search.best_beside(model), *map(as_model, path.of_size(size))]
            model = search.cheapest([search.exchanged(start) for start in starts])
        shares.append(np.isin(selected, plainest(problem.data, [model])[0]).mean())
    return float(np.mean(shares))


def printed_inclusion(result: WMFResult) -> float:
    fitted = result._fitted
    size, table = fitted.choice.size, fitted.frequencies
    counts = fitted.data.columns.inclusion(table.models[size], table.counts[size])
    return float(counts[fitted.choice.candidates].mean() / table.n_boot)


def inclusion() -> pd.DataFrame:
    rows = []
    for kind, (name, data, family) in (*real_cases(), *simulated_cases()):
        result = quiet_fit(data, family)
        with exchanges("quadratic"):
            quadratic = quiet_fit(data, family)
        row = {
            "kind": kind,
            "is exact": result._fitted.choice.is_exact,
            "same model": result.selected == quadratic.selected,
            "quadratic": printed_inclusion(quadratic),
            "printed": printed_inclusion(result),
            "reference": plain_inclusion(result),
        }
        print(name, row, flush=True)
        rows.append(row | {"most above": row["printed"] - row["reference"]})
    by_kind = pd.DataFrame(rows).groupby("kind", sort=False)
    table = by_kind.mean().assign(responses=by_kind.size())
    return table.assign(**{"most above": by_kind["most above"].max()}).round(2)


def recovery(n_draws: int = 50) -> pd.DataFrame:
    suites = ("corpus, binomial", "real narrow, binomial", "real wide, binomial")
    rows = []
    for suite in suites:
        cells = [cell for cell in designs.cells() if cell.suite == suite]
        found = []
        for replicate in range(3 * n_draws):
            drawn = cells[replicate % len(cells)].draw(SEED, replicate)
            truth = list(drawn.beta.index[drawn.beta != 0])
            after = before = quiet_fit(drawn.data, drawn.family)
            if is_exact := after._fitted.choice.is_exact:
                with exchanges("quadratic"):
                    before = quiet_fit(drawn.data, drawn.family)
            found.append([is_exact, before.selected == truth, after.selected == truth])
        exact, before, after = np.array(found, float).T
        error = (after - before).std() / np.sqrt(len(found))
        rows.append([suite, len(found), exact.mean(), before.mean(), after.mean(), error])
    columns = ["suite", "data sets", "is exact", "quadratic", "default", "paired error"]
    return pd.DataFrame(rows, columns=columns).round(3)


def _log_loss(y: np.ndarray, risks: np.ndarray | float) -> float:
    return float(-np.log(np.where(y, risks, 1 - risks)).sum())


def prediction(n_repeats: int = 2) -> pd.DataFrame:
    """Return the share of held-out deviance that the selected model explains, in five folds."""
    rows = []
    for name in real_data.WIDE:
        data = real_data.load(name)[0]
        y = data["y"].to_numpy()
        losses = {"null": 0.0, "quadratic": 0.0, "default": 0.0}
        for repeat in range(n_repeats):
            for train, test in StratifiedKFold(5, shuffle=True, random_state=repeat).split(y, y):
                losses["null"] += _log_loss(y[test], y[train].mean())
                for kind in ("quadratic", "default"):
                    with exchanges(kind):
                        result = quiet_fit(data.iloc[train], "binomial")
                    losses[kind] += _log_loss(y[test], result.predict(data.iloc[test]).to_numpy())
        rows.append(pd.Series(losses, name=name).drop("null").div(-losses["null"]) + 1)
    table = pd.DataFrame(rows).rename_axis("data")
    table.loc["mean"] = table.mean()
    return table.round(3)


def speed() -> pd.DataFrame:
    rows = []
    for kind, (name, data, family) in real_cases():
        x = pd.get_dummies(data.drop(columns="y"), drop_first=True).to_numpy(float)
        theirs = peers.glmnet("cv", x, data["y"].to_numpy(float), family, 3)[0]
        row = {"data": name if kind != "corpus" else kind}
        for way in ("quadratic", "default"):
            began = time.process_time()
            with exchanges(way):
                quiet_fit(data, family)
            row[way] = (time.process_time() - began) / theirs
        rows.append(row)
    ratios = pd.DataFrame(rows).set_index("data")
    table = ratios.groupby("data", sort=False).median()
    table.loc["median of all"] = ratios.median()
    table.loc["worst"] = ratios.max()
    return table.round(2)


def slopes(n_draws: int = 20) -> pd.DataFrame:
    """Return the calibration slopes of shrunk wide fits that have exactly the true two columns."""
    rng, rows = np.random.default_rng(SEED), []
    for strength in (1.5, 3.0):
        beta = designs.padded([strength, *[0] * 19, -strength], 1000)

        def draw(n: int, beta: np.ndarray = beta) -> pd.DataFrame:
            x = designs.blocks(rng, n, 1000, 20, 0.5)
            return designs.respond(rng, x, beta, "binomial", sigma=2.0).data

        new, found = draw(5000), []
        for _ in range(n_draws):
            result = quiet_fit(draw(100), "binomial", n_boot=100)
            if result.selected == ["x1", "x21"]:
                eta = logit(result.predict(new).to_numpy())[:, None]
                found.append(LogisticRegression(C=1e9).fit(eta, new["y"]).coef_.item())
        rows.append([strength, len(found), *np.quantile(found, [0.0, 0.5, 1.0])])
    columns = ["log odds for each SD", "fits", "least", "median", "greatest"]
    return pd.DataFrame(rows, columns=columns).round(2)


PARTS = {part.__name__: part for part in (inclusion, recovery, prediction, speed, slopes)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(PARTS))
    names = parser.parse_args().only.split(",")
    with threadpool_limits(1):
        publish("near-separation", {name: PARTS[name]() for name in names})


if __name__ == "__main__":
    main()
