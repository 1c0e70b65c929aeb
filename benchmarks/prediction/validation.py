"""How often the 95% intervals of validate() cover the fit's true performance, and what it costs.

    python -m benchmarks.prediction.validation [--draws N] [--seed N] [--only NAME ...]
    python -m benchmarks.prediction.validation --cost

The truth is the same fit's figure on 20,000 further rows.
"""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.model_selection import RepeatedKFold

from wmfstats import WMFResult, WMFWarning, wmf_fit
from wmfstats._design.new_strata import new_rows_in_any_strata
from wmfstats._families import FAMILIES
from wmfstats._prediction.horizon import horizon_measures, risks_by
from wmfstats._prediction.measures import MEASURES
from wmfstats._prediction.predict import linear_predictor
from wmfstats._prediction.predicted import Predicted, null_predictor

N_ROWS = 300
N_TRUE = 20_000
N_FOLDS = 5
N_BOOT = 20
GROUP_SIZE = 10


@dataclass(frozen=True)
class Scenario:
    family: str
    beta: tuple[float, ...] = (1.0, -0.8, 0.0, 0.0, 0.0)
    intercept: float = 0.0
    grouped: bool = False  # a group shares half of each column's variance, and a random intercept
    matched: bool = False  # in pairs, each with its own baseline hazard
    repeats: int = 1  # of the folds
    model: str = "selected"
    horizons: tuple[float, ...] = ()


SCENARIOS = {
    "Gaussian": Scenario("gaussian"),
    "Gaussian, averaged model": Scenario("gaussian", model="averaged"),
    "Gaussian, 30 groups": Scenario("gaussian", grouped=True),
    "Gaussian, folds repeated 4 times": Scenario("gaussian", repeats=4),
    "binomial": Scenario("binomial"),
    "binomial, 11% events": Scenario("binomial", intercept=-2.7),
    "binomial, 30 groups": Scenario("binomial", intercept=-1.0, grouped=True),
    "binomial, weak effects": Scenario("binomial", beta=(0.4, -0.3, 0.2, 0.0, 0.0)),
    "multinomial": Scenario("multinomial"),
    "ordinal": Scenario("ordinal"),
    "Poisson": Scenario("poisson", beta=(0.4, -0.3, 0.0, 0.0, 0.0), intercept=1.0),
    "negative binomial": Scenario("negative_binomial", (0.4, -0.3, 0.0, 0.0, 0.0), 1.0),
    "gamma": Scenario("gamma", beta=(0.4, -0.3, 0.0, 0.0, 0.0)),
    "Cox": Scenario("cox", horizons=(1.0,)),
    "Cox, matched pairs": Scenario("cox", matched=True),
}


def draw(scenario: Scenario, rng: np.random.Generator, n: int) -> pd.DataFrame:
    p = len(scenario.beta)
    x = rng.normal(size=(n, p))
    unit = np.arange(n) // (2 if scenario.matched else GROUP_SIZE)
    if scenario.grouped:
        x = (x + rng.normal(size=(n, p))[unit]) / np.sqrt(2.0)
    eta = scenario.intercept + x @ scenario.beta
    if scenario.grouped or scenario.matched:
        eta += rng.normal(size=n)[unit]
    frame = pd.DataFrame(x, columns=[f"x{j}" for j in range(p)]).assign(unit=unit)
    if scenario.family == "cox":
        event_time = rng.exponential(np.exp(-eta))
        end = rng.exponential(3.0, n)
        return frame.assign(y=np.minimum(event_time, end), event=event_time < end)
    spread = np.exp(eta) * rng.gamma(3.0, 1.0 / 3.0, n)
    responses = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "multinomial": lambda: (np.outer(eta, [0, 1, -1]) + rng.gumbel(size=(n, 3))).argmax(axis=1),
        "ordinal": lambda: np.digitize(eta + rng.logistic(size=n), [-1.0, 0.0, 1.5]),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negative_binomial": lambda: rng.poisson(spread),
        "gamma": lambda: spread,
    }
    return frame.assign(y=responses[scenario.family]())


def fit(scenario: Scenario, data: pd.DataFrame, n_boot: int | str = N_BOOT) -> WMFResult:
    response = "Surv(y, event)" if scenario.family == "cox" else "y"
    terms = [*data.filter(like="x"), *["strata(unit)"] * scenario.matched]
    groups = "unit" if scenario.grouped else None
    formula = f"{response} ~ {' + '.join(terms)}"
    return wmf_fit(formula, data, scenario.family, groups=groups, n_boot=n_boot, progress=False)


def truth(scenario: Scenario, result: WMFResult, data: pd.DataFrame) -> pd.Series:
    """Take the figures without their errors, which would cost forty times as much.

    A Cox model's deviance grows with its risk sets, so the rows count as samples of `N_ROWS`.
    """
    fitted = result._fitted
    rows, _ = new_rows_in_any_strata(fitted.design, FAMILIES[scenario.family], data, None)
    eta = linear_predictor(fitted, data, scenario.model, None).eta
    predicted = Predicted(
        rows=rows,
        family_name=scenario.family,
        shape=fitted.estimates.shape,
        eta=eta,
        null=null_predictor(fitted, rows),
        fold=np.zeros(len(data), np.int64),
        case=np.arange(len(data)) % N_ROWS,
        risks=risks_by(fitted, scenario.model, eta, rows, scenario.horizons),
    )
    measures = {name: MEASURES[name] for name in fitted.family.measures}
    measures |= horizon_measures(scenario.horizons)
    weights = rows.prior_weights
    return pd.Series({name: m.statistic(predicted)(weights) for name, m in measures.items()})


def covers(scenario: Scenario, seed: int) -> pd.DataFrame:
    """Return 1 or 0 for each interval that was printed, by measure and way of validating."""
    rng = np.random.default_rng(seed)
    result = fit(scenario, draw(scenario, rng, N_ROWS))
    true = truth(scenario, result, draw(scenario, rng, N_TRUE))
    validate = partial(
        result.validate, models=scenario.model, times=scenario.horizons or None, progress=False
    )
    cv = N_FOLDS
    if scenario.repeats > 1:
        cv = RepeatedKFold(n_splits=N_FOLDS, n_repeats=scenario.repeats)
    ways = {"folds": validate(cv=cv), "new rows": validate(draw(scenario, rng, N_ROWS))}
    hits = {}
    for way, validation in ways.items():
        metrics = validation.metrics.loc[scenario.model]
        is_inside = true.between(metrics["ci_lower"] - 1e-9, metrics["ci_upper"] + 1e-9)
        hits[way] = is_inside.astype(float).where(metrics["ci_lower"].notna() & true.notna())
    return pd.DataFrame(hits)


def print_coverage(names: list[str], seeds: range) -> None:
    print("| design | measure | folds | new rows |\n|---|---|---|---|")
    for name in names:
        hits = pd.concat([covers(SCENARIOS[name], seed) for seed in seeds])
        for measure, (folds, new) in hits.groupby(level=0, sort=False).mean().iterrows():
            print(f"| {name} | {measure} | {folds:.2f} | {new:.2f} |", flush=True)
            name = ""


def processor_time(action) -> float:
    """Return the least of three timings."""
    timings = []
    for _ in range(3):
        began = time.process_time()
        action()
        timings.append(time.process_time() - began)
    return min(timings)


def print_cost() -> None:
    print("| design | rows × columns | one fit, s | selected, in fits | both, in fits |")
    print("|---|---|---|---|---|")
    for name in ("Gaussian", "binomial", "Cox"):
        for n, p in [(300, 10), (2000, 30)]:
            scenario = replace(SCENARIOS[name], beta=(1.0, -0.8, 0.5, *[0.0] * (p - 3)))
            default_fit = partial(
                fit, scenario, draw(scenario, np.random.default_rng(0), n), "auto"
            )
            validate = partial(default_fit().validate, progress=False)
            one = processor_time(default_fit)
            selected = processor_time(partial(validate, models="selected")) / one
            both = processor_time(validate) / one if n < 1000 else np.nan
            print(f"| {name} | {n} × {p} | {one:.3f} | {selected:.1f} | {both:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", WMFWarning)
    if arguments.cost:
        print_cost()
    else:
        print_coverage(arguments.only, range(arguments.seed, arguments.seed + arguments.draws))
