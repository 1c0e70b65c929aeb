# Fit one small model to a sample, by Newton's method on its exact deviance.
#
# What is minimised is the *value*: the loss, which is the mean deviance, plus Σ ridge β². With the
# negative half-gradient g and the half-Hessian H, a step is H⁻¹ g, and it is expected to gain
# g' H⁻¹ g. Models are compared by their loss alone, as they are on the full data.

cdef enum:
    MOST_NEWTON_STEPS = 50


@cython.final
cdef class Refitter:
    """The kept columns fill the first slots, and each candidate that is added takes the next."""

    cdef Fit fit
    cdef const int64_t[::1] starts  # candidate u has the columns from starts[u] up to starts[u + 1]
    cdef Index n_candidates
    cdef const double[::1] ridge  # by column, as in the `RefitSettings` of ../exchange.py
    cdef const double[::1] null_coefs
    cdef double precision
    cdef double hope
    cdef double null_value  # of the present sample, at `null_coefs`

    cdef Index n_slots
    cdef int64_t[::1] columns  # by slot, as are the rest
    cdef double[::1] beta
    cdef double[::1] gradient
    cdef double[::1] step
    cdef double[:, ::1] hessian  # without the ridge
    cdef double[:, ::1] factor  # Cholesky's, with the ridge
    cdef double value

    def __init__(self, rows, const int64_t[::1] starts, settings, Index max_size):
        cdef Index n_columns = starts[starts.shape[0] - 1]
        cdef Index capacity = min(starts[0] + widest_of(starts) * max_size, n_columns)
        require(rows.family in FITS, "the family must be known")
        self.fit = FITS[rows.family](rows, n_columns, capacity)
        self.starts = starts
        self.n_candidates = starts.shape[0] - 1
        self.ridge = contiguous("ridge", settings.ridge, (n_columns,))
        self.null_coefs = contiguous("null_coefs", settings.null_coefs, (n_columns,))
        self.precision = settings.precision
        self.hope = settings.hope
        self.columns = np.zeros(capacity, np.int64)
        self.beta = np.zeros(capacity)
        self.gradient = np.zeros(capacity)
        self.step = np.zeros(capacity)
        self.hessian = np.zeros((capacity, capacity))
        self.factor = np.zeros((capacity, capacity))

    cdef inline Vector in_use(self, double[::1] by_slot) noexcept nogil:
        return head(whole(by_slot), self.n_slots)

    # Which columns are in

    cdef inline void append_columns(self, Index start, Index stop) noexcept nogil:
        cdef Index column
        for column in range(start, stop):
            self.columns[self.n_slots] = column
            self.beta[self.n_slots] = 0.0
            self.n_slots += 1

    cdef inline void append(self, Index candidate) noexcept nogil:
        """Add a candidate, with coefficients of zero."""
        self.append_columns(self.starts[candidate], self.starts[candidate + 1])

    cdef void clear(self) noexcept nogil:
        """Leave only the kept columns."""
        self.n_slots = 0
        self.append_columns(0, self.starts[0])

    cdef void read_coefs(self, const double[::1] by_column) noexcept nogil:
        cdef Index slot
        for slot in range(self.n_slots):
            self.beta[slot] = by_column[self.columns[slot]]

    cdef void write_coefs(self, double[::1] by_column) noexcept nogil:
        cdef Index slot
        for slot in range(self.n_slots):
            by_column[self.columns[slot]] = self.beta[slot]

    # Newton's method

    cdef double penalty_after(self, double length) noexcept nogil:
        """Return Σ ridge β², after this share of the step."""
        cdef Index slot
        cdef double beta
        cdef double penalty = 0.0
        for slot in range(self.n_slots):
            beta = self.beta[slot] + length * self.step[slot] if length else self.beta[slot]
            penalty += self.ridge[self.columns[slot]] * beta * beta
        return penalty

    cdef double evaluate(self) noexcept nogil:
        """Move the rows to the present coefficients, and return the value there."""
        cdef Index i, slot
        self.fit.begin_shift()
        for slot in range(self.n_slots):
            self.fit.add_to_shift(self.columns[slot], self.beta[slot])
        self.fit.end_shift()
        for i in range(self.fit.n_rows):
            self.fit.eta[i] = self.fit.offset[i] + self.fit.shift[i]
        self.fit.update_rows()
        return self.fit.loss() + self.penalty_after(0.0)

    cdef inline double loss(self) noexcept nogil:
        return self.value - self.penalty_after(0.0)

    cdef inline void factor_row(self, Index slot, double ridge) noexcept nogil:
        copy_into(row(self.factor, slot), head(row(self.hessian, slot), slot + 1))
        self.factor[slot, slot] += ridge
        extend_cholesky(self.factor, slot)

    cdef double solve_step(self) noexcept nogil:
        """Set the step from the gradient and the factor. Return what it is expected to gain."""
        copy_into(whole(self.step), self.in_use(self.gradient))
        solve_cholesky(self.factor, self.step, self.n_slots)
        return dot(self.in_use(self.step), whole(self.gradient))

    cdef double propose_step(self) noexcept nogil:
        """Expand the value at the point last evaluated. Return the step's expected gain."""
        cdef Index slot
        self.fit.score_some(self.columns, self.in_use(self.gradient))
        self.fit.freeze()
        self.fit.fill_hessian(self.hessian, self.columns, self.n_slots)
        for slot in range(self.n_slots):
            self.gradient[slot] -= self.ridge[self.columns[slot]] * self.beta[slot]
            self.factor_row(slot, self.ridge[self.columns[slot]])
        return self.solve_step()

    cdef bint take_step(self) noexcept nogil:
        """Halve the step until the value falls. Return False if it never does."""
        cdef double trial
        cdef double length = 1.0
        cdef double taken = 0.0
        cdef int _
        for _ in range(MOST_HALVINGS):
            add_multiple(whole(self.beta), self.in_use(self.step), length - taken)
            taken = length
            trial = self.evaluate()
            if trial < self.value:
                self.value = trial
                return True
            length *= 0.5
        return False

    cdef inline double expected_gain(self, double in_value) noexcept nogil:
        """Return the fall in the loss that goes with the step's expected fall in the value."""
        return in_value + self.penalty_after(1.0) - self.penalty_after(0.0)

    cdef double minimise(self, double bar) noexcept nogil:
        """Go on from the point last evaluated, and return the loss where the value is least.

        Once there is no hope of a loss below `bar`, return the one that the next step expects.
        """
        cdef double gain, loss
        cdef int _
        for _ in range(MOST_NEWTON_STEPS):
            gain = self.propose_step()
            loss = self.loss()
            if gain < self.precision or loss - self.hope * fabs(self.expected_gain(gain)) > bar:
                return loss - self.expected_gain(gain)
            if not self.take_step():
                return loss
        return self.loss()

    cdef void take_sample(self, Index b) noexcept nogil:
        self.fit.take_sample(b)
        self.clear()
        self.read_coefs(self.null_coefs)
        self.null_value = self.evaluate()

    cdef double fit_from(self, const double[::1] guess) noexcept nogil:
        """Return the fitted loss. Start from these coefficients, unless none at all are better."""
        self.read_coefs(guess)
        self.value = self.evaluate()
        if not self.value <= self.null_value:
            self.read_coefs(self.null_coefs)
            self.value = self.evaluate()
        return self.minimise(INFINITY)

    cdef bint explains_slots_from(self, Index first) noexcept nogil:
        """Whether the columns from this slot on are combinations of those before.

        The ridge would hide that, so the last Hessian is factored again without it.
        """
        cdef Index slot
        cdef double floor
        for slot in range(self.n_slots):
            self.factor_row(slot, JITTER)
            floor = EXPLAINED * self.hessian[slot, slot] + SINGULAR
            if slot >= first and self.factor[slot, slot] ** 2 > floor:
                return False
        return True
