"""The simulation designs of the study. A cell is a design at one size; its draws are seeded."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import corpus, real_data
from wmfstats import simulate
from wmfstats.simulate import Simulation

Generator = np.random.Generator
SIZES = (100, 300, 500)
RESPONSES = ("gaussian", "binomial", "poisson", "overdispersed")

PLANTED = ("sonar", "spam", "hitters", "ames", "singh", "shipp", "gravier")
T3_BETA = [1, 0, 0.7, 0, 0.5, 0, 0.5]

# name, n, p, leading coefficients, and what differs from correlation 0.3 and normal errors of σ = 1
HARDER: list[tuple[str, int, int, list[float], dict[str, Any]]] = [
    ("no signal, p = 10", 200, 10, [], {}),
    ("no signal, p = 50", 200, 50, [], {}),
    ("all signal", 200, 5, [1] * 5, {}),
    ("nearly all signal", 300, 12, [0.5] * 10, {}),
    ("one signal", 200, 10, [0.5], {}),
    ("three columns", 200, 3, [1], {}),
    ("four columns", 200, 4, [1, 1], {}),
    ("graded", 1000, 20, [1, 0, 0.5, 0, 0.25, 0, 0.15], {}),
    ("large n, weak", 5000, 20, [1, 0, 0.3, 0, 0.1, 0, 0.07, 0, 0.07], {}),
    ("one dominant", 300, 15, [5, 0, 0.3, 0, 0.3, 0, 0.3], {}),
    ("low R²", 2000, 20, [0.2, 0, 0.12, 0, 0.12, 0, 0.12], {}),
    ("correlation 0.8", 200, 20, [1, 0, 0, 1, 0, 0, -1, 0, 0, 0.7], {"rho": 0.8, "sigma": 1.5}),
    ("t₃ errors", 200, 20, T3_BETA, {"sigma": 1.2, "heavy_tails": True}),
]


@dataclass(frozen=True)
class Cell:
    suite: str
    name: str
    n: int  # 0 where it is drawn
    make: Callable[[Generator], Simulation]
    options: dict[str, Any] = field(default_factory=dict)

    def draw(self, seed: int, replicate: int) -> Simulation:
        """Cells of one name and size get the same data, whatever their suite's options."""
        key = zlib.crc32(f"{self.name} {self.n}".encode())
        return self.make(np.random.default_rng([seed, key, replicate]))


def autoregressive(rng: Generator, n: int, p: int, rho: float) -> np.ndarray:
    xt = rng.standard_normal((p, n))
    for j in range(1, p):
        xt[j] = rho * xt[j - 1] + np.sqrt(1 - rho**2) * xt[j]
    return xt.T


def padded(leading: list[float], p: int) -> np.ndarray:
    return np.pad(np.array(leading, float), (0, p - len(leading)))


def as_simulation(x: np.ndarray, y: np.ndarray, beta: np.ndarray, family: str) -> Simulation:
    names = [f"x{j + 1}" for j in range(x.shape[1])]
    data = pd.DataFrame(np.column_stack([y, x]), columns=["y", *names])
    return Simulation(data, pd.Series(beta, names), family)


def respond(
    rng: Generator,
    x: np.ndarray,
    beta: np.ndarray,
    response: str,
    sigma: float = 1.0,
    heavy_tails: bool = False,
) -> Simulation:
    """Draw y, with errors of standard deviation `sigma`.

    A GLM gets coefficients that carry about the information of the Gaussian ones.

    A fair coin has a quarter of the information of a unit normal, hence the factor of 2. Counts
    have a median of 4 and a log-mean whose deviation is at most 1. Overdispersed counts are
    negative binomial, with variance μ + μ²/4.
    """
    signal = x @ beta
    if response == "gaussian":
        errors = rng.standard_t(3, len(x)) / 3**0.5 if heavy_tails else rng.standard_normal(len(x))
        return as_simulation(x, signal + sigma * errors, beta, "gaussian")
    if response == "binomial":
        return as_simulation(
            x, rng.binomial(1, expit(2 * signal / sigma)), 2 * beta / sigma, "binomial"
        )
    if response == "multinomial":
        utilities = np.outer(signal / sigma, [0, 1.5, -1]) + rng.gumbel(size=(len(x), 3))
        return as_simulation(x, utilities.argmax(axis=1), beta, response)
    if response == "ordinal":
        latent = 1.8 * signal / sigma + rng.logistic(size=len(x))
        classes = np.digitize(latent, np.quantile(latent, [0.2, 0.55, 0.85]))
        return as_simulation(x, classes, beta, response)
    if response == "cox":  # about a third of the times are censored
        time, end = rng.exponential(np.exp(-1.3 * signal / sigma)), rng.exponential(3, len(x))
        drawn = as_simulation(x, np.minimum(time, end), beta, response)
        return replace(drawn, data=drawn.data.assign(event=1.0 * (time < end)))
    if response == "gamma":
        return as_simulation(x, rng.gamma(4, np.exp(signal / sigma / 2)), beta, response)
    stretch = 1 / max(signal.std(), sigma * (2.0 if response == "poisson" else 2**0.5))
    mean = 4 * np.exp(stretch * signal)
    if response != "poisson":
        mean *= rng.gamma(4, 1 / 4, len(x))
    return as_simulation(
        x, rng.poisson(mean), stretch * beta, "poisson" if response == "overdispersed" else response
    )


def fixed_design(
    n: int,
    p: int,
    leading: list[float],
    response: str,
    rng: Generator,
    rho: float = 0.3,
    **errors: Any,
) -> Simulation:
    return respond(rng, autoregressive(rng, n, p, rho), padded(leading, p), response, **errors)


def blocks(rng: Generator, n: int, p: int, width: int, rho: float) -> np.ndarray:
    shared = rng.standard_normal((n, -(-p // width))).repeat(width, axis=1)[:, :p]
    return np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.standard_normal((n, p))


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_design(response: str, rng: Generator) -> Simulation:
    """Draw n, p, the correlation, the number of true columns, their signs and their strengths."""
    most = 250 if response == "cox" else 2000  # abess's Cox fit takes minutes on a thousand rows
    n = int(log_uniform(rng, 60 if response == "gaussian" else 120, most))
    p = int(log_uniform(rng, 4, min(100, n / 3)))
    if rng.random() < 0.5:
        x = autoregressive(rng, n, p, rng.uniform(0, 0.8))
    else:
        x = blocks(rng, n, p, int(rng.choice([3, 5, p])), rng.uniform(0, 0.7))
    k = int(log_uniform(rng, 1, min(p, 20, n / 15) + 2)) - 1
    # Strengths are t statistics at σ = 1: a weakest one for the data set, and a spread above it.
    strengths = log_uniform(rng, 3, 10) * log_uniform(rng, 1, rng.uniform(1, 4), k)
    true, beta = rng.choice(p, k, replace=False), np.zeros(p)
    standard_errors = np.sqrt(np.diag(np.linalg.inv(x[:, true].T @ x[:, true])))
    beta[true] = strengths * standard_errors * np.where(rng.random(k) < rng.uniform(0.5, 1), 1, -1)
    return respond(rng, x, beta, response)


def wide_design(
    n: int, p: int, k: int, strength: float, rho: float, response: str, rng: Generator
) -> Simulation:
    """Blocks of 20 correlated columns, with each true column in a block of its own."""
    beta = np.zeros(p)
    beta[20 * np.arange(k)] = strength * np.array([1, -0.8, 0.7, 0.6, -0.6])[:k]
    return respond(rng, blocks(rng, n, p, 20, rho), beta, response)


def planted(name: str, response: str, rng: Generator) -> Simulation:
    return _plant(real_data.matrix(name), name in real_data.WIDE, response, rng)


@cache
def corpus_matrices(tunes: bool) -> list[np.ndarray]:
    """Return one matrix for each frame that has 100 rows and five columns that vary well."""
    by_file = {task.file: corpus.matrix(task) for task in corpus.tasks() if task.tunes == tunes}
    return [x for x in by_file.values() if len(x) >= 100 and _varies_well(x[:600]).sum() >= 5]


def planted_in_corpus(tunes: bool, response: str, rng: Generator) -> Simulation:
    matrices = corpus_matrices(tunes)
    return _plant(matrices[rng.integers(len(matrices))], False, response, rng)


def _varies_well(x: np.ndarray) -> np.ndarray:
    """Mark the columns with ten rows off their median. A rarer level cannot be found."""
    return (x != np.median(x, axis=0)).sum(axis=0) >= 10


def prepared(x: np.ndarray, is_wide: bool, rng: Generator) -> np.ndarray:
    """Return at most 600 of a real matrix's rows and 2,000 of its columns, standardised."""
    x = x[rng.permutation(len(x))[:600]][:, np.sort(rng.permutation(x.shape[1])[:2000])]
    x = x[:, _varies_well(x)]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    if not is_wide:  # nor can the truth be told among aliased columns
        x = x[:, np.abs(np.diag(np.linalg.qr(x, mode="r"))) > 1e-6]
    return x


def _plant(x: np.ndarray, is_wide: bool, response: str, rng: Generator) -> Simulation:
    """Plant a few effects, each worth t = 5 to 12 given the others, in a real matrix."""
    is_binary = response == "binomial"
    x = prepared(x, is_wide, rng)
    k = rng.integers(1, 1 + (6 if not is_wide else 3 if is_binary else 5))
    k = min(k, x.shape[1] - 1)
    true, beta = rng.choice(x.shape[1], k, replace=False), np.zeros(x.shape[1])
    standard_errors = np.sqrt(np.diag(np.linalg.inv(x[:, true].T @ x[:, true])))
    beta[true] = rng.uniform(5, 12, k) * rng.choice([-1, 1], k) * standard_errors
    return respond(rng, x, beta * (1.2 if is_wide else 1), response, 0.8 if is_binary else 1.0)


def dense_weak(response: str, rng: Generator) -> Simulation:
    """A third to two thirds of the columns matter, each at t = 2.5 to 5."""
    n, p = int(log_uniform(rng, 400, 1500)), int(rng.integers(8, 25))
    x, beta = autoregressive(rng, n, p, rng.uniform(0, 0.5)), np.zeros(p)
    true = rng.choice(p, int(p * rng.uniform(1 / 3, 2 / 3)), replace=False)
    standard_errors = np.sqrt(np.diag(np.linalg.inv(x[:, true].T @ x[:, true])))
    beta[true] = rng.uniform(2.5, 5, true.size) * rng.choice([-1, 1], true.size) * standard_errors
    return respond(rng, x, beta, response)


def _real_cells() -> Iterator[Cell]:
    for response in ("gaussian", "binomial"):
        name = f"dense weak, {response}"
        yield Cell(name, name, 0, partial(dense_weak, response))
        for name in PLANTED if real_data.is_available() else ():
            suite = f"real {'wide' if name in real_data.WIDE else 'narrow'}, {response}"
            yield Cell(suite, f"{name}, {response}", 600, partial(planted, name, response))
        for tunes in (True, False) if corpus.is_available() else ():
            name = f"{'tuning half of the corpus' if tunes else 'corpus'}, {response}"
            yield Cell(name, name, 0, partial(planted_in_corpus, tunes, response))


def _family_cells() -> Iterator[Cell]:
    for family in ("cox", "multinomial", "ordinal", "negative_binomial", "gamma"):
        yield Cell(f"random, {family}", f"random, {family}", 0, partial(random_design, family))
        for n, p in ((200, 10), (200, 50), (100, 1000)):
            noise = partial(fixed_design, n, p, [], family)
            yield Cell(f"noise, {family}", f"no signal, p = {p}, {family}", n, noise)


def _paper_cells() -> Iterator[Cell]:
    for n in SIZES:
        for number in range(1, 7):
            penalty = "adaptive_lasso" if number <= 3 else "adaptive_enet"
            make = partial(_scenario, number, n)
            for bootstrap in ("pairs", "residual"):
                suite = f"scenarios {'1-3' if number <= 3 else '4-6'}, {bootstrap}"
                yield Cell(
                    suite,
                    f"scenario {number}",
                    n,
                    make,
                    {"penalty": penalty, "bootstrap": bootstrap},
                )
        yield Cell("logistic example", "logistic example", n, partial(_logistic, n))


def _scenario(number: int, n: int, rng: Generator) -> Simulation:
    return simulate.scenario(number, n, random_state=rng)


def _logistic(n: int, rng: Generator) -> Simulation:
    return simulate.logistic_example(n, random_state=rng)


def _scenario_as_glm(number: int, n: int, response: str, rng: Generator) -> Simulation:
    gaussian = _scenario(number, n, rng)
    return respond(
        rng, gaussian.data.drop(columns="y").to_numpy(), gaussian.beta.to_numpy(), response, 3.0
    )


def _wide_cells(response: str) -> Iterator[Cell]:
    shapes = [
        (40, 2000, 1, 2.0, 0.8),
        (40, 2000, 2, 3.0, 0.5),
        (100, 1000, 3, 1.5, 0.0),
        (100, 1000, 3, 1.5, 0.8),
        (200, 1000, 5, 1.2, 0.5),
    ]
    for n, p, k, strength, rho in shapes:
        name = f"{k} of {p}, blocks at {rho}, {response}"
        yield Cell(
            f"wide, {response}", name, n, partial(wide_design, n, p, k, strength, rho, response)
        )


def cells() -> list[Cell]:
    found = list(_paper_cells())
    for response in RESPONSES:
        for name, n, p, leading, extras in HARDER:
            make = partial(fixed_design, n, p, leading, response, **extras)
            found.append(Cell(f"harder, {response}", f"{name}, {response}", n, make))
        if response != "gaussian":
            for number in (1, 2, 3):
                for n in SIZES:
                    make = partial(_scenario_as_glm, number, n, response)
                    found.append(
                        Cell(
                            f"scenarios 1-3, {response}", f"scenario {number}, {response}", n, make
                        )
                    )
        found.append(
            Cell(f"random, {response}", f"random, {response}", 0, partial(random_design, response))
        )
        noise = partial(fixed_design, 100, 1000, [], response)
        found.append(Cell("wide noise", f"no signal, p = 1000, {response}", 100, noise))
    # σ can also be read as the scale of the t distribution, whose deviation is √3 times that.
    make = partial(fixed_design, 200, 20, T3_BETA, "gaussian", sigma=1.2 * 3**0.5, heavy_tails=True)
    found.append(Cell("t₃ errors of scale 1.2", "t₃ errors of scale 1.2", 200, make))
    return [
        *found,
        *_wide_cells("gaussian"),
        *_wide_cells("binomial"),
        *_real_cells(),
        *_family_cells(),
    ]
