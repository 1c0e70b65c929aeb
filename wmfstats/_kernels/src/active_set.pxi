# LARS's active set, and where the path leaves it.
#
# On a fixed active set with fixed signs, both the coefficients and the gradients of a quadratic
# loss are linear in λ. "Gradient" here is always the negative gradient of the smooth part.

cdef enum:
    CANDIDATE = -1
    BLOCKED = -2  # a combination of the active columns: it cannot help until one of them leaves

cdef struct Event:
    double lam
    Index column  # or NOBODY
    double sign  # of a column that enters; 0 for one that leaves


@cython.final
cdef class ActiveSet:
    cdef Index size
    cdef int64_t[::1] columns  # by position
    cdef int64_t[::1] position  # by column; or CANDIDATE or BLOCKED
    cdef double[::1] signs  # by position; 0 for an unpenalised column
    cdef double[:, ::1] hessian  # by position, then column; the ridge is included
    cdef double[:, ::1] factor  # Cholesky's, of the active part of the Hessian
    cdef double[::1] coef_at_zero  # by position: coefficient(λ) = coef_at_zero − λ coef_slope
    cdef double[::1] coef_slope
    cdef double[::1] gradient_at_zero  # by column: gradient(λ) = that + λ gradient_slope
    cdef double[::1] gradient_slope

    def __init__(self, Index capacity, Index n_columns):
        self.columns = np.zeros(capacity, np.int64)
        self.position = np.zeros(n_columns, np.int64)
        self.signs = np.zeros(capacity)
        self.hessian = np.zeros((capacity, n_columns))
        self.factor = np.zeros((capacity, capacity))
        self.coef_at_zero = np.zeros(capacity)
        self.coef_slope = np.zeros(capacity)
        self.gradient_at_zero = np.zeros(n_columns)
        self.gradient_slope = np.zeros(n_columns)

    cdef void clear(self) noexcept nogil:
        """Make every column a candidate again."""
        cdef Index j
        self.size = 0
        for j in range(self.position.shape[0]):
            self.position[j] = CANDIDATE

    cdef bint factor_row(self, Index k) noexcept nogil:
        """Extend the factor to position k. Return False if that column adds nothing new."""
        cdef Index i
        for i in range(k + 1):
            self.factor[k, i] = self.hessian[k, self.columns[i]]
        return extend_cholesky(self.factor, k)

    cdef void admit(self, Index column, double sign) noexcept nogil:
        """Activate a column whose Hessian row is in the next free position, or block it."""
        self.columns[self.size] = column
        self.signs[self.size] = sign
        if self.factor_row(self.size):
            self.position[column] = self.size
            self.size += 1
        else:
            self.position[column] = BLOCKED

    cdef void release(self, Index column) noexcept nogil:
        """Take a column out, and give the blocked columns another chance."""
        cdef Index j, k
        self.size -= 1
        for k in range(self.position[column], self.size):
            self.columns[k] = self.columns[k + 1]
            self.signs[k] = self.signs[k + 1]
            self.position[self.columns[k]] = k
            copy_into(row(self.hessian, k), row(self.hessian, k + 1))
            self.factor_row(k)
        for j in range(self.position.shape[0]):
            if j == column or self.position[j] == BLOCKED:
                self.position[j] = CANDIDATE

    cdef void linearise(
        self, const double[::1] at_origin, const double[::1] factors
    ) noexcept nogil:
        """Find the lines in λ from the gradient at the origin, c.

        On the active set A, with factors w and signs s, the gradient c − Hβ equals λ w s. So

            β(λ)        = H[A, A]⁻¹ c[A] − λ H[A, A]⁻¹ (w s)[A]
            gradient(λ) = c − H[:, A] β(λ)
        """
        cdef Index j, k
        cdef double coef, slope
        for k in range(self.size):
            self.coef_at_zero[k] = at_origin[self.columns[k]]
            self.coef_slope[k] = factors[self.columns[k]] * self.signs[k]
        solve_cholesky(self.factor, self.coef_at_zero, self.size)
        solve_cholesky(self.factor, self.coef_slope, self.size)
        copy_into(whole(self.gradient_at_zero), whole(at_origin))
        fill(whole(self.gradient_slope), 0.0)
        for k in range(self.size):
            coef = self.coef_at_zero[k]
            slope = self.coef_slope[k]
            for j in range(at_origin.shape[0]):
                self.gradient_at_zero[j] -= self.hessian[k, j] * coef
                self.gradient_slope[j] += self.hessian[k, j] * slope

    cdef inline Event event_of(self, Index j, double factor) noexcept nogil:
        """Return where a column enters or leaves, or a λ of 0 if it does neither.

        A candidate enters, with the sign s of its gradient at λ = 0, where s gradient = λ factor.
        An active column leaves where its coefficient is zero:

            entry:  λ = |gradient_at_zero| / (factor − s gradient_slope)
            exit:   λ = coef_at_zero / coef_slope
        """
        cdef Event event = Event(0.0, j, 0.0)
        cdef Index k = self.position[j]
        cdef double closing_rate
        if k == CANDIDATE and fabs(self.gradient_at_zero[j]) > NEGLIGIBLE:
            event.sign = copysign(1.0, self.gradient_at_zero[j])
            closing_rate = factor - event.sign * self.gradient_slope[j]
            if closing_rate > TIE * factor:
                event.lam = fabs(self.gradient_at_zero[j]) / closing_rate
        elif k >= 0 and self.signs[k] * self.coef_at_zero[k] < -NEGLIGIBLE:
            event.lam = self.coef_at_zero[k] / self.coef_slope[k]
        return event

    cdef Event next_event(self, const double[::1] factors, double lam, double floor) noexcept nogil:
        """Return the first event from `lam` down to `floor`.

        Tied events are taken one at a time, lowest column first, in steps of length zero. That is
        Murty's (1974) rule, which cannot cycle.
        """
        cdef Event first = Event(floor, NOBODY, 0.0)
        cdef Event event
        cdef Index j
        for j in range(factors.shape[0]):
            event = self.event_of(j, factors[j])
            if event.lam > lam * (1.0 - TIE):
                event.lam = lam
            if event.lam > first.lam * (1.0 + TIE):
                first = event
        return first

    cdef Index coefs_at(self, Event event, double[::1] beta) noexcept nogil:
        """Write the coefficients at an event, with exact zeros, and return the model's size."""
        cdef Index j, k
        cdef Index size = 0
        cdef double value
        fill(whole(beta), 0.0)
        for k in range(self.size):
            j = self.columns[k]
            value = self.coef_at_zero[k] - event.lam * self.coef_slope[k]
            if self.signs[k] == 0.0:
                beta[j] = value
            elif j != event.column and self.signs[k] * value > NEGLIGIBLE:
                beta[j] = value
                size += 1
        return size
