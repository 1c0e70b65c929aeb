"""The kernels, compiled for any processor of this architecture."""

include "src/solvers.pxi"

cdef extern from "src/processor.h":
    bint wmfstats_has_avx2()


def has_avx2():
    """Whether this processor, and its operating system, can run the other build."""
    return wmfstats_has_avx2()
