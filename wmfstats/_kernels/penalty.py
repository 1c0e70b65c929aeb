"""The penalty on one sample's candidates: runs of columns, penalised through their norm."""

from __future__ import annotations

import math
from typing import NamedTuple

from wmfstats._common import Floats, Ints
from wmfstats._kernels.jit import helper

L1 = 0
SCAD = 1
MCP = 2
SCAD_A = 3.7  # as recommended by Fan and Li (2001), and by Breheny and Huang (2011)
MCP_A = 3.0
NOBODY = -1  # in place of a candidate's number


class Penalty(NamedTuple):
    """The arrays by column are constant within a candidate."""

    starts: Ints  # candidate u has the columns from starts[u] up to starts[u + 1]
    factors: Floats
    curvature: Floats  # the loss's, against which SCAD and MCP measure a coefficient
    shape: int


@helper
def penalty_slope(shape: int, factor: float, lam: float, magnitude: float) -> float:
    """Return the penalty's derivative where the curvature times the norm is `magnitude`.

    With the bound b = λ factor and the magnitude m, that is

        lasso   b
        SCAD    b up to m = b, and then max(a b − m, 0) / (a − 1)    (Fan and Li, 2001)
        MCP     max(b − m / a, 0)                                    (Zhang, 2010)
    """
    if factor == 0.0 or factor == math.inf:
        return factor
    bound = factor * lam
    if shape == SCAD and magnitude > bound:
        return max(SCAD_A * bound - magnitude, 0.0) / (SCAD_A - 1.0)
    if shape == MCP:
        return max(bound - magnitude / MCP_A, 0.0)
    return bound
