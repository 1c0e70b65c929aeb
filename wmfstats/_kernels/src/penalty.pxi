# The penalty on one sample's candidates: runs of columns, penalised through their norm.

cdef int L1 = shapes.L1
cdef int SCAD = shapes.SCAD
cdef int MCP = shapes.MCP
cdef double SCAD_A = 3.7  # as recommended by Fan and Li (2001), and by Breheny and Huang (2011)
cdef double MCP_A = 3.0


@cython.final
cdef class Penalty:
    """The arrays by column are constant within a candidate."""

    cdef int shape
    cdef Index n_candidates
    cdef const int64_t[::1] starts  # candidate u has the columns from starts[u] up to starts[u + 1]
    cdef const double[::1] factors
    cdef const double[::1] curvature  # the loss's, against which SCAD and MCP measure a coefficient

    def __init__(self, int shape, starts, Index n_columns):
        require(shape in (L1, SCAD, MCP), "the penalty's shape must be known")
        self.shape = shape
        self.starts = boundaries("starts", starts, n_columns)
        require(self.starts[0] == 0, "every column must be in a candidate")
        self.n_candidates = self.starts.shape[0] - 1

    cdef inline Vector of(self, Vector by_column, Index candidate) noexcept nogil:
        """Return a candidate's part of a vector."""
        return part(by_column, self.starts[candidate], self.starts[candidate + 1])

    cdef inline double factor(self, Index candidate) noexcept nogil:
        return self.factors[self.starts[candidate]]


cdef inline double penalty_slope(
    int shape, double factor, double lam, double magnitude
) noexcept nogil:
    """Return the penalty's derivative where the curvature times the norm is `magnitude`.

    With the bound b = λ factor and the magnitude m, that is

        lasso   b
        SCAD    b up to m = b, and then max(a b − m, 0) / (a − 1)    (Fan and Li, 2001)
        MCP     max(b − m / a, 0)                                    (Zhang, 2010)
    """
    if factor == 0.0 or factor == INFINITY:
        return factor
    cdef double bound = factor * lam
    if shape == SCAD and magnitude > bound:
        return max(SCAD_A * bound - magnitude, 0.0) / (SCAD_A - 1.0)
    if shape == MCP:
        return max(bound - magnitude / MCP_A, 0.0)
    return bound
