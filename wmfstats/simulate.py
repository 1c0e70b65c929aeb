"""Data sets from the simulations of Liu and Rao.

References
----------
Liu and Rao, *Prediction Weighted Maximum Frequency Selection*: "the paper" in this module.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from scipy.special import expit

from wmfstats._common import Floats
from wmfstats.errors import OptionError

__all__ = ["Simulation", "example1", "logistic_example", "scenario"]

Seed = int | np.random.Generator | None
_EXAMPLE_BETA = [3.0, 1.5, 0.0, 0.0, 2.0]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated data set and the truth behind it.

    Parameters
    ----------
    data : pandas.DataFrame
        The response ``y`` and the predictors ``x1``, ``x2``, ...
    beta : pandas.Series
        The true coefficient of each predictor. The true intercept is zero.
    family : str
        The family to fit.
    """

    data: pd.DataFrame
    beta: pd.Series
    family: str

    @property
    def true_model(self) -> list[str]:
        """The predictors whose coefficient is not zero, comparable with ``result.selected``."""
        return list(self.beta.index[self.beta != 0.0])


def example1(n: int = 100, *, random_state: Seed = 0) -> Simulation:
    """Draw the paper's Example 1, which is also its scenario 1.

    Ten predictors have correlation ``0.3 ** |i - j|``, the coefficients are
    (3, 1.5, 0, 0, 2, 0, ...), and the errors have standard deviation 3.

    Parameters
    ----------
    n : int
        The number of rows.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    Simulation
    """
    return scenario(1, n, random_state=random_state)


def logistic_example(n: int = 100, *, random_state: Seed = 0) -> Simulation:
    """Draw the paper's logistic example: Example 1's predictors and coefficients, and a 0/1 ``y``.

    Parameters
    ----------
    n : int
        The number of rows.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    Simulation
    """
    _check_rows(n, 1)
    rng = np.random.default_rng(random_state)
    x = _autoregressive(rng, n, 10, 0.3)
    beta = _padded(_EXAMPLE_BETA, 10)
    return _simulation(x, rng.binomial(1, expit(x @ beta)), beta, "binomial")


def scenario(number: int, n: int = 100, *, random_state: Seed = 0) -> Simulation:
    """Draw one of the paper's six Gaussian scenarios.

    Scenarios 1 to 3 were made for the adaptive lasso, and 4 to 6 for the adaptive elastic net.
    The true model grows with `n`. The paper leaves open where the added coefficients go; here
    they follow the last non-zero one.

    ====== ======== ============= = ==========================================================
    number columns  correlation   σ coefficients
    ====== ======== ============= = ==========================================================
    1      10       0.3^|i−j|     3 3, 1.5, 0, 0, 2
    2      √n       0.3^|i−j|     3 those, and a 1 for every 40 rows above 100
    3      n^0.75   0.3^|i−j|     3 those, and a 2 for every 40 rows above 100
    4      √n       0.5^|i−j|     3 three 2s, and three 1s for every 200 rows above 100
    5      n^0.75   0.5^|i−j|     5 six 2s, and three more for every 200 rows above 100
    6      n^0.75   0.99 in trios 5 as in 5; the other columns are independent
    ====== ======== ============= = ==========================================================

    Parameters
    ----------
    number : int
        The scenario, from 1 to 6.
    n : int
        The number of rows. The paper uses 100, 300 and 500.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    Simulation
    """
    if number not in range(1, 7):
        raise OptionError(f"number={number!r} is not a scenario. The choices are 1 to 6.")
    _check_rows(n, 1 if number == 1 else 25)
    singles = max(n - 100, 0) // 40
    trios = max(n - 100, 0) // 200
    few = round(n**0.5)
    many = round(n**0.75)
    leading, p, correlation, sigma = {
        1: (_EXAMPLE_BETA, 10, 0.3, 3.0),
        2: (_EXAMPLE_BETA + [1.0] * singles, few, 0.3, 3.0),
        3: (_EXAMPLE_BETA + [2.0] * singles, many, 0.3, 3.0),
        4: ([2.0] * 3 + [1.0] * 3 * trios, few, 0.5, 3.0),
        5: ([2.0] * 3 * (2 + trios), many, 0.5, 5.0),
        6: ([2.0] * 3 * (2 + trios), many, 0.0, 5.0),
    }[number]
    if len(leading) > p:
        raise OptionError(
            f"At n={n}, scenario {number} has more true coefficients than columns. Lower n."
        )
    rng = np.random.default_rng(random_state)
    x = _autoregressive(rng, n, p, correlation)
    beta = _padded(leading, p)
    if number == 6:
        shared = rng.standard_normal((n, len(leading) // 3)).repeat(3, axis=1)
        x[:, : len(leading)] = shared + 0.1 * x[:, : len(leading)]
    return _simulation(x, x @ beta + sigma * rng.standard_normal(n), beta, "gaussian")


def _check_rows(n: int, least: int) -> None:
    if not isinstance(n, Integral) or n < least:
        raise OptionError(f"n={n!r} is not valid. Give a whole number of at least {least}.")


def _autoregressive(rng: np.random.Generator, n: int, p: int, correlation: float) -> Floats:
    xt = rng.standard_normal((p, n))
    for j in range(1, p):
        xt[j] = correlation * xt[j - 1] + np.sqrt(1.0 - correlation**2) * xt[j]
    return xt.T


def _padded(leading: list[float], p: int) -> Floats:
    return np.pad(np.array(leading, float), (0, p - len(leading)))


def _simulation(x: Floats, y: np.ndarray, beta: Floats, family: str) -> Simulation:
    names = [f"x{j + 1}" for j in range(x.shape[1])]
    data = pd.DataFrame(x, columns=names)
    data.insert(0, "y", y)
    return Simulation(data, pd.Series(beta, names, name="beta"), family)
