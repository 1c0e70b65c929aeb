# Where a solver writes a batch of paths, and how far it follows them. See ../knots.py.

cdef int COMPLETE = knots.COMPLETE
cdef int SEPARATED = knots.SEPARATED
cdef int NOT_CONVERGED = knots.NOT_CONVERGED


@cython.final
cdef class Recorder:
    cdef Index max_size
    cdef double precision
    cdef double lambda_min
    cdef bint every_knot
    cdef bint models_only
    cdef double[:, :, ::1] coefs
    cdef double[:, ::1] lambdas
    cdef int64_t[::1] status
    cdef Index path  # the one that is being followed

    def __init__(self, limits, out, Index n_paths, Index n_columns):
        self.max_size = limits.max_size
        self.precision = limits.precision
        self.lambda_min = limits.lambda_min
        self.every_knot = limits.every_knot
        self.models_only = limits.models_only
        self.lambdas = checked("lambdas", out.lambdas, (n_paths, None))
        self.coefs = checked("coefs", out.coefs, (n_paths, self.lambdas.shape[1], n_columns))
        self.status = checked("status", out.status, (n_paths,))
        require(self.lambdas.shape[1] > 0, "a path needs a slot")
        require(self.max_size >= 0, "max_size must not be negative")

    cdef void record(self, Index knot, Index size, Vector beta, double lam) noexcept nogil:
        """Write a solution under its knot's number or its model's size, so that the last wins.

        What is beyond the slots goes to the last one.
        """
        cdef Index slot = min(knot if self.every_knot else size, self.lambdas.shape[1] - 1)
        cdef Index j
        self.lambdas[self.path, slot] = lam
        for j in range(beta.size):
            self.coefs[self.path, slot, j] = element(beta, j)


cdef Index capacity_for(const double[:, ::1] factors, Index n_penalized) noexcept nogil:
    """Return the room that any sample of a batch needs for its unpenalised columns and so many."""
    cdef Index b, j, n_free
    cdef Index most_free = 0
    for b in range(factors.shape[0]):
        n_free = 0
        for j in range(factors.shape[1]):
            n_free += factors[b, j] == 0.0
        most_free = max(most_free, n_free)
    return most_free + min(n_penalized, factors.shape[1])
