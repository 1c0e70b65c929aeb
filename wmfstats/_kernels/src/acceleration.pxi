# Two ways to hasten coordinate descent on correlated columns. Neither changes its limit.

cdef enum:
    MEMORY = 5  # sweeps behind an extrapolation
    NEWTON_HALVINGS = 6


@cython.final
cdef class Anderson:
    """See Bertrand and Massias (2021), "Anderson acceleration of coordinate descent"."""

    cdef double[:, ::1] history  # the coefficients after each of the last sweeps
    cdef double[:, ::1] factor
    cdef double[::1] weights
    cdef double[::1] trial

    def __init__(self, Index capacity):
        self.history = np.zeros((MEMORY + 1, capacity))
        self.factor = np.zeros((MEMORY, MEMORY))
        self.weights = np.zeros(MEMORY)
        self.trial = np.zeros(capacity)

    cdef inline double difference(self, Index sweep, Index slot) noexcept nogil:
        return self.history[sweep + 1, slot] - self.history[sweep, slot]

    cdef void find_weights(self, Index n_slots) noexcept nogil:
        """Find the weights, summing to one, whose mix of successive differences is shortest.

        With the differences βₖ₊₁ − βₖ as the columns of U, they are (U'U)⁻¹1 / 1'(U'U)⁻¹1.
        """
        cdef Index a, b, slot
        cdef double product
        cdef double total = 0.0
        for a in range(MEMORY):
            for b in range(a + 1):
                product = 0.0
                for slot in range(n_slots):
                    product += self.difference(a, slot) * self.difference(b, slot)
                self.factor[a, b] = product
            extend_cholesky(self.factor, a)
        fill(whole(self.weights), 1.0)
        solve_cholesky(self.factor, self.weights, MEMORY)
        for a in range(MEMORY):
            total += self.weights[a]
        for a in range(MEMORY):
            self.weights[a] /= total

    cdef void note_sweep(self, Quadratic model, double lam, Index sweep) noexcept nogil:
        """Remember a sweep. With enough of them, move to Σ weightₖ βₖ₊₁ if that descends."""
        cdef Index a, slot
        copy_into(row(self.history, sweep % (MEMORY + 1)), model.in_use(model.beta))
        if sweep % (MEMORY + 1) < MEMORY:
            return
        self.find_weights(model.n_slots)
        for slot in range(model.n_slots):
            self.trial[slot] = 0.0
            if model.beta[slot] != 0.0:  # a mix of earlier sweeps would undo an exact zero
                for a in range(MEMORY):
                    self.trial[slot] += self.weights[a] * self.history[a + 1, slot]
        if model.is_lower_at(self.trial, lam):
            model.go_to(self.trial)


@cython.final
cdef class Newton:
    """Solves the lasso's equations for the non-zero blocks.

    Away from zero the penalty is smooth. With shrinkage = λ factor / ‖β‖ in each block,

        (H + shrinkage (I − ββ' / ‖β‖²)) step = g − shrinkage β

    For single columns the added term is zero, and this is the active-set step of Osborne, Presnell
    and Turlach (2000).
    """

    cdef int64_t[::1] slots  # by equation
    cdef double[:, ::1] factor
    cdef double[::1] solution
    cdef double[::1] step  # by slot
    cdef double[::1] trial

    def __init__(self, Index capacity):
        self.slots = np.zeros(capacity, np.int64)
        self.factor = np.zeros((capacity, capacity))
        self.solution = np.zeros(capacity)
        self.step = np.zeros(capacity)
        self.trial = np.zeros(capacity)

    cdef void factor_equation(
        self, Quadratic model, Index k, Index block, double length, double shrinkage
    ) noexcept nogil:
        """Extend the factor to equation k, whose slot is in this block."""
        cdef Index i
        cdef Index slot = self.slots[k]
        cdef Index start = model.starts[block]
        cdef double projection
        for i in range(k + 1):
            self.factor[k, i] = model.hessian[slot, self.slots[i]]
        if model.starts[block + 1] > start + 1:
            for i in range(k - (slot - start), k + 1):
                projection = model.beta[slot] * model.beta[self.slots[i]] / length**2
                self.factor[k, i] += shrinkage * ((i == k) - projection)
        # An aliased column gets a tiny pivot, and so a long step that ends in an exchange.
        extend_cholesky(self.factor, k)

    cdef Index set_equations(self, Quadratic model, double lam) noexcept nogil:
        """Factor them, and return their number. The last factor serves as far as it agrees."""
        cdef Index block, slot
        cdef Index k = 0
        cdef Index n_reusable = model.n_factored
        cdef double length, shrinkage
        cdef bint is_group
        for block in range(model.n_blocks):
            length = norm(model.of(model.beta, block))
            if not length > 0.0:
                continue
            is_group = model.starts[block + 1] > model.starts[block] + 1
            shrinkage = 0.0 if model.factors[block] == 0.0 else lam * model.factors[block] / length
            for slot in range(model.starts[block], model.starts[block + 1]):
                if k >= n_reusable or self.slots[k] != slot or is_group:
                    self.slots[k] = slot
                    n_reusable = k
                    self.factor_equation(model, k, block, length, shrinkage)
                self.solution[k] = model.gradient[slot] - shrinkage * model.beta[slot]
                k += 1
        model.n_factored = k
        return k

    cdef (double, Index) first_zero(self, Quadratic model, double lam) noexcept nogil:
        """Return the share of the step at which a penalised block first vanishes, and that block.

        A block vanishes where β'(β + share × step) = 0. If none does, return 1 and NOBODY.
        """
        cdef Index block
        cdef Index first = NOBODY
        cdef double share = 1.0
        cdef double squares, inwards
        cdef Vector beta
        for block in range(model.n_blocks):
            beta = model.of(model.beta, block)
            squares = dot(beta, beta)
            inwards = -dot(beta, model.of(self.step, block))
            if lam * model.factors[block] > 0.0 and 0.0 < squares < share * inwards:
                share = squares / inwards
                first = block
        return share, first

    cdef bint take_step(self, Quadratic model, double lam) noexcept nogil:
        """Go to the solution, or to the first zero on the way. Return whether it was a zero."""
        cdef Index k, slot, vanishing, _
        cdef double share
        cdef Index n_equations = self.set_equations(model, lam)
        cdef bint is_exact = model.n_slots == model.n_blocks  # without groups, they are linear
        solve_cholesky(self.factor, self.solution, n_equations)
        fill(model.in_use(self.step), 0.0)
        for k in range(n_equations):
            self.step[self.slots[k]] = self.solution[k]
        share, vanishing = self.first_zero(model, lam)
        for _ in range(NEWTON_HALVINGS):
            for slot in range(model.n_slots):
                self.trial[slot] = model.beta[slot] + share * self.step[slot]
            if vanishing != NOBODY:
                fill(model.of(self.trial, vanishing), 0.0)
            if is_exact or model.is_lower_at(self.trial, lam):
                model.go_to(self.trial)
                return vanishing != NOBODY
            share *= 0.5
            vanishing = NOBODY  # the shorter step stops before the zero
        return False
