# One sample's rows, a point β, and what the loss is like there.

cdef enum:
    MOST_HALVINGS = 40

cdef double OVERSHOOT = 1.25  # a step is halved if it meets this much more curvature than modelled


cdef class Fit:
    """The loss is a sum over rows, and Gaussian. Each other family overrides what differs.

    A row's residual is its score, ∂ log L / ∂η, and its variance is its observed information,
    −∂² log L / ∂η². Both are stored times the row's weight. The dispersion is left out.
    """

    cdef const double[:, :, ::1] all_z  # the batch, as `SampleRows` has it
    cdef const double[:, ::1] all_y
    cdef const double[:, ::1] all_weights
    cdef const double[:, ::1] all_offsets
    cdef Index n_rows
    cdef Index n_columns

    cdef const double[:, ::1] z  # the present sample
    cdef const double[::1] y
    cdef const double[::1] weights
    cdef const double[::1] offset
    cdef const double[::1] ridge

    cdef double[::1] beta
    cdef double[::1] gradient  # the negative one, of the loss and the ridge
    cdef double[::1] eta
    cdef double[::1] odds_against  # exp −η, where the rows are logistic
    cdef double[::1] residual
    cdef double[::1] variance
    cdef double[::1] frozen_variance  # as it was at `freeze`
    cdef double[::1] shift  # what a step adds to η; between steps, scratch
    cdef double[:, ::1] chunk  # scratch

    def __init__(self, rows, Index n_columns, Index capacity):
        self.all_y = np.ascontiguousarray(rows.y)
        require(len(rows.y) > 0, "there must be a sample")
        self.n_rows = self.all_y.shape[1]
        self.n_columns = n_columns
        self.all_z = contiguous("z", rows.z, (len(rows.y), *self.shape_of_z()))
        self.all_weights = contiguous("weights", rows.weights, rows.y.shape)
        self.all_offsets = contiguous("offset", rows.offset, rows.y.shape)
        self.beta = np.zeros(n_columns)
        self.gradient = np.zeros(n_columns)
        self.eta = np.zeros(self.n_rows)
        self.odds_against = np.zeros(self.n_rows)
        self.residual = np.zeros(self.n_rows)
        self.variance = np.zeros(self.n_rows)
        self.frozen_variance = np.zeros(self.n_rows)
        self.shift = np.zeros(self.n_rows)
        self.chunk = new_chunk(capacity, np.float64)

    cdef tuple shape_of_z(self):
        return self.n_columns, self.n_rows

    cdef void take_sample(self, Index b) noexcept nogil:
        self.z = self.all_z[b]
        self.y = self.all_y[b]
        self.weights = self.all_weights[b]
        self.offset = self.all_offsets[b]

    # The family

    cdef void update_rows(self) noexcept nogil:
        """Compute the residuals and the variances from η. Here they are y − η and 1."""
        cdef Index i
        for i in range(self.n_rows):
            self.residual[i] = self.weights[i] * (self.y[i] - self.eta[i])
            self.variance[i] = self.weights[i]

    cdef double loss(self) noexcept nogil:
        """Return the mean deviance, up to a constant. It must directly follow `update_rows`."""
        cdef Index i
        cdef double total = 0.0
        for i in range(self.n_rows):
            total += self.residual[i] * (self.y[i] - self.eta[i])
        return total

    cdef double variance_left(self) noexcept nogil:
        """Return about the share of the classes' variance that the fit leaves; 1 if not classes."""
        return 1.0

    # Products with the columns

    cdef void begin_shift(self) noexcept nogil:
        fill(whole(self.shift), 0.0)

    cdef void add_to_shift(self, Index column, double multiple) noexcept nogil:
        add_multiple(whole(self.shift), row(self.z, column), multiple)

    cdef void end_shift(self) noexcept nogil:
        pass

    cdef void score_columns(self) noexcept nogil:
        """Set the gradient to the columns' products with the residuals."""
        column_products(self.z, whole(self.residual), self.gradient)

    cdef void score_some(self, int64_t[::1] columns, Vector out) noexcept nogil:
        """Write the same products for the first of these columns, as many as `out` holds."""
        cdef Index k
        for k in range(out.size):
            put(out, k, dot(row(self.z, columns[k]), whole(self.residual)))

    cdef void rough_information(self, double[::1] out) noexcept nogil:
        """Write about the information in each column, beside an intercept alone."""
        weighted_spreads(self.z, whole(self.variance), out)

    # The Hessian

    cdef void freeze(self) noexcept nogil:
        """Keep the present curvature for the Hessian, while the coefficients move on."""
        copy_into(whole(self.frozen_variance), whole(self.variance))

    cdef void curve(self, Vector column) noexcept nogil:
        """Set `shift` to the frozen Hessian in η times a column."""
        multiply_into(whole(self.shift), column, whole(self.frozen_variance))

    cdef double steering_curvature(self, Index column, double diagonal) noexcept nogil:
        """Return what a path's steps should use for this entry of the frozen Hessian's diagonal."""
        return diagonal

    cdef void fill_hessian_row(
        self, double[:, ::1] hessian, int64_t[::1] columns, Index k
    ) noexcept nogil:
        """Fill row k of these columns' frozen Hessian, as far as its diagonal."""
        cdef Index j
        self.curve(row(self.z, columns[k]))
        for j in range(k + 1):
            hessian[k, j] = dot(row(self.z, columns[j]), whole(self.shift))

    cdef void fill_hessian(
        self, double[:, ::1] hessian, int64_t[::1] columns, Index count
    ) noexcept nogil:
        """Fill the lower triangle of the first so many: Z' diag(variance) Z, chunk by chunk."""
        cdef Index i, k, number, start
        cdef Vector roots
        for i in range(self.n_rows):
            self.shift[i] = sqrt(self.frozen_variance[i])
        for k in range(count):
            fill(head(row(hessian, k), k + 1), 0.0)
        for number in range(count_chunks(self.n_rows)):
            start = number * ROWS_PER_CHUNK
            roots = part(whole(self.shift), start, min(start + ROWS_PER_CHUNK, self.n_rows))
            for k in range(count):
                multiply_into(
                    row(self.chunk, k), roots, part(row(self.z, columns[k]), start, self.n_rows)
                )
            add_products(hessian, self.chunk, count, roots.size)


cdef class CoupledFit(Fit):
    """A row's score depends on other rows, so the Hessian in η is more than its diagonal."""

    cdef void fill_hessian(
        self, double[:, ::1] hessian, int64_t[::1] columns, Index count
    ) noexcept nogil:
        cdef Index k
        for k in range(count):
            self.fill_hessian_row(hessian, columns, k)


cdef void update_gradient(Fit fit) noexcept nogil:
    cdef Index j
    fit.score_columns()
    for j in range(fit.n_columns):
        fit.gradient[j] -= fit.ridge[j] * fit.beta[j]


cdef void move_to(Fit fit, Vector beta) noexcept nogil:
    """Set the coefficients, and compute all that depends on them."""
    cdef Index i, j
    copy_into(whole(fit.beta), beta)
    fit.begin_shift()
    for j in range(fit.n_columns):
        if fit.beta[j] != 0.0:
            fit.add_to_shift(j, fit.beta[j])
    fit.end_shift()
    for i in range(fit.n_rows):
        fit.eta[i] = fit.offset[i] + fit.shift[i]
    fit.update_rows()
    update_gradient(fit)


cdef double move_along_shift(Fit fit, double curvature, double ridge_curvature) noexcept nogil:
    """Add `shift` to η, halved while it overshoots, and return the share that was taken.

    Overshoot is judged by slopes, not by the loss, which would cost a logarithm a row.
    """
    cdef double slope_before = dot(whole(fit.shift), whole(fit.residual))
    cdef double slope_lost
    cdef double length = 1.0
    cdef double taken = 0.0
    cdef int _
    for _ in range(MOST_HALVINGS):
        add_multiple(whole(fit.eta), whole(fit.shift), length - taken)
        taken = length
        fit.update_rows()
        slope_lost = slope_before - dot(whole(fit.shift), whole(fit.residual))
        if slope_lost + length * ridge_curvature <= OVERSHOOT * curvature + 1e-20:
            break
        length *= 0.5
    return taken


cdef bint take_step(Fit fit, int64_t[::1] columns, Vector step, double curvature) noexcept nogil:
    """Move the listed columns by `step`, or by a part of it. Return whether it was whole.

    `curvature` is step' H step for the Hessian H that proposed the step.
    """
    cdef Index k
    cdef double ridge_curvature = 0.0
    fit.begin_shift()
    for k in range(step.size):
        fit.add_to_shift(columns[k], element(step, k))
        ridge_curvature += fit.ridge[columns[k]] * element(step, k) ** 2
    fit.end_shift()
    cdef double taken = move_along_shift(fit, curvature, ridge_curvature)
    for k in range(step.size):
        fit.beta[columns[k]] += taken * element(step, k)
    update_gradient(fit)
    return taken == 1.0


cdef double response_scale(Fit fit) noexcept nogil:
    """Return the size of the terms that a gradient sums, which sets its rounding error."""
    cdef Index i
    cdef double total = 1e-30
    for i in range(fit.n_rows):
        total += fit.weights[i] * fabs(fit.y[i])
    return total


cdef double gradient_noise(Fit fit) noexcept nogil:
    """Return the standard error of a standardised column's gradient."""
    return norm(whole(fit.residual))
