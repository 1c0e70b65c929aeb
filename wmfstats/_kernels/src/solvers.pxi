# All the kernels, as one unit, so that the compiler can inline across them. Each file uses only
# those above it.

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, lgamma, log, log1p, log10, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np

from wmfstats import _tolerances as tolerances
from wmfstats._kernels import knots, samples
from wmfstats._kernels import penalty as shapes

ctypedef Py_ssize_t Index

cdef enum:
    NOBODY = -1  # in place of a candidate's or a column's number

cdef Index PADDING = samples.PADDING
cdef double EXPLAINED = tolerances.EXPLAINED
cdef double JITTER = tolerances.JITTER
cdef double NEGLIGIBLE = tolerances.NEGLIGIBLE
cdef double SATURATED = tolerances.SATURATED
cdef double SINGULAR = tolerances.SINGULAR
cdef double TIE = tolerances.TIE
cdef double TINY = tolerances.TINY

include "vectors.pxi"
include "checks.pxi"
include "linalg.pxi"
include "gather.pxi"
include "knots.pxi"

# Gaussian paths
include "active_set.pxi"
include "lars.pxi"

# Each family's loss
include "fit.pxi"
include "families.pxi"
include "multinomial.pxi"
include "risk_sets.pxi"
include "concordance.pxi"

# Paths by coordinate descent
include "penalty.pxi"
include "quadratic.pxi"
include "acceleration.pxi"
include "sweeps.pxi"
include "descent.pxi"
include "forecast.pxi"
include "transitions.pxi"

# Exchanges, and the additions that the sampler weighs
include "sweep_operator.pxi"
include "hierarchy.pxi"
include "exchange.pxi"
include "refit.pxi"
include "overlaps.pxi"
include "entrants.pxi"
include "exact_exchange.pxi"
include "additions.pxi"
