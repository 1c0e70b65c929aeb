"""How src/additions.pxi turns losses into a model's odds. It has the formulas."""

from __future__ import annotations

from typing import NamedTuple

from wmfstats._common import Floats


class Weighing(NamedTuple):
    scale: float  # of the deviance, which is linear in the loss up to the knee, and then its log
    knee: float
    per_deviance: float  # the log weight that a unit of deviance costs
    log_prices: Floats  # by candidate: the log weight that it costs, whatever the fit
    n_offered: int
    known_model: list[int]  # the kernel's losses lack a constant, which this model's supplies
    known_loss: float
