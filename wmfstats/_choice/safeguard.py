"""The safeguard: this package's check on the published choice. docs/method.md has the reasons."""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.problem import Problem
from wmfstats._resampling.evidence import SizeTable

# The constants were tuned on other draws than those of the reported study.
TEMPERATURE = 9.0  # the deviance that is worth a factor of e in frequency
DEFERENCE = 0.1  # the published choice stands if it is this close to the best score
EXCESS_PRICE = 9.0  # about the χ² that a column must reach, so a design effect multiplies that


def safeguard_scores(problem: Problem, table: SizeTable) -> Floats:
    merits, price = table.merits, math.log(max(problem.n_trials, problem.n_candidates))
    cost = price * merits.degrees_of_freedom + EXCESS_PRICE * merits.excess_variance
    with np.errstate(divide="ignore"):
        return np.log(table.frequencies.mf) - (merits.deviance + cost) / TEMPERATURE


def safeguarded_size(scores: Floats, published: int, n_units: int) -> int:
    best = int(np.argmax(scores))
    out_of_its_reach = best in (0, n_units)
    return best if out_of_its_reach or scores[best] - scores[published] > DEFERENCE else published
