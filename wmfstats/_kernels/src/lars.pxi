# Exact Gaussian paths: LARS with the lasso modification, and LARS-EN.
#
# With weighted rows, the loss is ½ β'Hβ − c'β for H = X'X + diag(ridge) and c = X'y. Its lasso path
# is linear in λ between events, at which one column enters or leaves (Efron, Hastie, Johnstone and
# Tibshirani, 2004). The ridge on the diagonal is all that LARS-EN adds (Zou and Hastie, 2005).
# active_set.pxi has the equations of the lines and of the events.

cdef int ROWS = samples.ROWS
cdef int GRAM = samples.GRAM
cdef int INTERVALS = samples.INTERVALS


cdef void interval_products(
    const double[:, ::1] sums, Index interval, double[::1] out
) noexcept nogil:
    """Write one interval's cross-products with all, ordered by start and then by stop."""
    cdef Index n_columns = sums.shape[0] - 1
    cdef Index low = 0
    while interval >= n_columns - low:
        interval -= n_columns - low
        low += 1
    cdef Index high = low + interval + 1
    cdef Index start, stop
    cdef Index k = 0
    for start in range(n_columns):
        for stop in range(start + 1, n_columns + 1):
            out[k] = (sums[high, stop] - sums[low, stop]) - (sums[high, start] - sums[low, start])
            k += 1


@cython.final
cdef class Lars:
    """The arrays are those of one path."""

    cdef ActiveSet active
    cdef Recorder out
    cdef Index most_steps
    cdef int form
    cdef const double[:, ::1] matrix
    cdef const double[::1] products
    cdef const double[::1] factors
    cdef const double[::1] ridge
    cdef double[::1] beta

    def __init__(self, Recorder out, int form, Index capacity, Index n_columns):
        self.active = ActiveSet(capacity, n_columns)
        self.out = out
        self.most_steps = knots.step_limit(out.max_size) + n_columns
        self.form = form
        self.beta = np.zeros(n_columns)

    cdef void enter(self, Index column, double sign) noexcept nogil:
        """Fetch a column's row of the Hessian, and make the column active."""
        cdef Index k = self.active.size
        if self.form == GRAM:
            copy_into(
                row(self.active.hessian, k), head(row(self.matrix, column), self.beta.shape[0])
            )
        elif self.form == ROWS:
            column_products(self.matrix, row(self.matrix, column), self.active.hessian[k])
        else:
            interval_products(self.matrix, column, self.active.hessian[k])
        self.active.hessian[k, column] += self.ridge[column]
        self.active.admit(column, sign)

    cdef int follow(self) noexcept nogil:
        """Follow the path from the fit of the unpenalised columns, and return how it ended."""
        cdef Index j, size, _
        cdef Event event
        self.active.clear()
        for j in range(self.factors.shape[0]):
            if self.factors[j] == 0.0:
                self.enter(j, 0.0)
        cdef Index n_free = self.active.size
        cdef Index n_knots = 0
        cdef double lam = INFINITY
        for _ in range(self.most_steps):
            # Each segment is solved afresh from the origin, so rounding errors do not pile up.
            self.active.linearise(self.products, self.factors)
            event = self.active.next_event(self.factors, lam, self.out.lambda_min)
            if event.lam < lam:
                lam = event.lam
                size = self.active.coefs_at(event, self.beta)
                if size > self.out.max_size:  # tied columns have entered together
                    return COMPLETE
                self.out.record(n_knots, size, whole(self.beta), lam)
                n_knots += 1
                if size == self.out.max_size and event.sign != 0.0:
                    return COMPLETE
            if event.column == NOBODY:
                return COMPLETE
            if event.sign == 0.0:
                self.active.release(event.column)
            elif self.active.size - n_free > self.out.max_size:
                return COMPLETE
            else:
                self.enter(event.column, event.sign)
        return NOT_CONVERGED


cdef bint suits_form(const double[:, :, ::1] matrices, int form, Index n_columns) noexcept:
    cdef Index height = matrices.shape[1]
    if form == ROWS:
        return height == n_columns
    if height != matrices.shape[2]:
        return False
    if form == GRAM:
        return height >= n_columns
    return form == INTERVALS and height * (height - 1) // 2 == n_columns


def lars_paths(matrices, int form, products, factors, ridge, limits, out):
    """Follow one path per row of `factors`. The matrices and X'y are reused in turn if fewer."""
    cdef const double[:, ::1] all_factors = np.ascontiguousarray(factors)
    n_paths, n_columns = factors.shape
    cdef const double[:, :, ::1] all_matrices = np.ascontiguousarray(matrices)
    cdef const double[:, ::1] all_products = contiguous("products", products, (None, n_columns))
    cdef const double[:, ::1] all_ridges = contiguous("ridge", ridge, factors.shape)
    require(suits_form(all_matrices, form, n_columns), "the matrices must suit their form")
    require(len(matrices) > 0 and len(products) > 0, "there must be a sample")
    cdef Recorder recorder = Recorder(limits, out, n_paths, n_columns)
    cdef Lars lars = Lars(recorder, form, capacity_for(all_factors, limits.max_size) + 1, n_columns)
    cdef Index b
    with nogil:
        for b in range(all_factors.shape[0]):
            lars.matrix = all_matrices[b % all_matrices.shape[0]]
            lars.products = all_products[b % all_products.shape[0]]
            lars.factors = all_factors[b]
            lars.ridge = all_ridges[b]
            recorder.path = b
            recorder.status[b] = lars.follow()
