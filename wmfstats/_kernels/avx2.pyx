"""The kernels, compiled for x86-64 processors that have AVX2 and FMA."""

include "src/solvers.pxi"
