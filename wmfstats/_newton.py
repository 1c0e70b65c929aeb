"""Newton's method with step halving, for the smooth fits outside the compiled solvers."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from wmfstats._common import Floats

HALVINGS = 50


class NewtonStep(NamedTuple):
    change: Floats  # H⁻¹ g, for the objective's Hessian H and negative gradient g
    is_last: bool  # so short that the error after it is negligible


class Objective(Protocol):
    def value(self, beta: Floats) -> float: ...

    def step(self, beta: Floats) -> NewtonStep: ...

    def rounding(self, value: float) -> float:
        """Return how far a value of this size can rise through rounding alone."""


def minimise(objective: Objective, start: Floats, most_steps: int) -> tuple[Floats, bool]:
    """Repeat β ← β + t H⁻¹ g, with the first t of 1, ½, ¼, ... that does not raise the value.

    Return the last β, and whether the steps settled.
    """
    beta = start
    value = objective.value(start)
    for _ in range(most_steps):
        try:
            change, is_last = objective.step(beta)
        except np.linalg.LinAlgError:
            break
        if is_last:
            return beta + change, True
        highest = value + objective.rounding(value)
        for halvings in range(HALVINGS):
            trial = beta + change / 2.0**halvings
            trial_value = objective.value(trial)
            if trial_value <= highest:
                beta = trial
                value = trial_value
                break
        else:  # the same step would fail again
            break
    return beta, False
