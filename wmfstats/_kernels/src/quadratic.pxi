# The local quadratic model of the loss, on the working set: the candidates that may move.
#
#     loss(β + d) ≈ loss(β) − g'd + ½ d'Hd,    H = Z' diag(variance) Z + diag(ridge)
#
# The Hessian only steers, so it is kept from one λ to the next and renewed when progress slows.
# The answer rests on exact gradients.


@cython.final
cdef class Quadratic:
    """Each member candidate is a block, and each of its columns has a slot."""

    cdef int shape  # of the penalty
    cdef Index n_blocks
    cdef Index n_slots
    cdef int64_t[::1] block_of  # by candidate; or NOBODY
    cdef int64_t[::1] starts  # block b has the slots from starts[b] up to starts[b + 1]
    cdef double[::1] factors  # by block, as are the next two
    cdef double[::1] curvatures
    cdef double[::1] stiffness  # bounds the largest eigenvalue of the block's Hessian
    cdef int64_t[::1] columns  # by slot, as are the rest
    cdef double[::1] beta
    cdef double[::1] gradient
    cdef double[::1] move  # scratch
    cdef double[:, ::1] hessian  # the ridge is included
    cdef Index n_factored  # the slots for which the last Newton step's factor still holds

    def __init__(self, Penalty penalty, Index capacity):
        self.shape = penalty.shape
        self.block_of = np.zeros(penalty.n_candidates, np.int64)
        self.starts = np.zeros(capacity + 1, np.int64)
        self.factors = np.zeros(capacity)
        self.curvatures = np.zeros(capacity)
        self.stiffness = np.zeros(capacity)
        self.columns = np.zeros(capacity, np.int64)
        self.beta = np.zeros(capacity)
        self.gradient = np.zeros(capacity)
        self.move = np.zeros(capacity)
        self.hessian = np.zeros((capacity, capacity))

    cdef inline Vector of(self, double[::1] by_slot, Index block) noexcept nogil:
        """Return a block's part of a vector."""
        return part(whole(by_slot), self.starts[block], self.starts[block + 1])

    cdef inline Vector in_use(self, double[::1] by_slot) noexcept nogil:
        return head(whole(by_slot), self.n_slots)

    cdef inline double slope(self, Index block, double lam, double length) noexcept nogil:
        """Return the penalty's slope where a block's coefficients have this length."""
        return penalty_slope(self.shape, self.factors[block], lam, self.curvatures[block] * length)

    cdef inline void set_slot(self, Index slot, double value) noexcept nogil:
        """Set one coefficient, and update the gradients."""
        cdef Vector curvature = head(row(self.hessian, slot), self.n_slots)
        add_multiple(whole(self.gradient), curvature, self.beta[slot] - value)
        self.beta[slot] = value

    cdef bint append(self, Penalty penalty, Index candidate) noexcept nogil:
        """Give a candidate the next block, without its Hessian. Return False if it has no room."""
        cdef Index j
        cdef Index start = penalty.starts[candidate]
        cdef Index stop = penalty.starts[candidate + 1]
        if self.n_slots + stop - start > self.columns.shape[0]:
            return False
        for j in range(start, stop):
            self.columns[self.n_slots] = j
            self.n_slots += 1
        self.factors[self.n_blocks] = penalty.factors[start]
        self.curvatures[self.n_blocks] = penalty.curvature[start]
        self.block_of[candidate] = self.n_blocks
        self.n_blocks += 1
        self.starts[self.n_blocks] = self.n_slots
        return True

    cdef void finish_block(self, Fit fit, Index block) noexcept nogil:
        """Add the ridge, and bound the largest eigenvalue by the largest absolute row sum."""
        cdef Index i, j
        cdef double total
        self.stiffness[block] = TINY
        for i in range(self.starts[block], self.starts[block + 1]):
            self.hessian[i, i] = fit.steering_curvature(self.columns[i], self.hessian[i, i])
            self.hessian[i, i] += fit.ridge[self.columns[i]]
            total = 0.0
            for j in range(self.starts[block], self.starts[block + 1]):
                total += fabs(self.hessian[i, j])
            self.stiffness[block] = max(self.stiffness[block], total)

    cdef void renew(self, Fit fit, Penalty penalty) noexcept nogil:
        """Start again from the unpenalised and the non-zero candidates, with a fresh Hessian."""
        cdef Index block, u
        self.n_blocks = 0
        self.n_slots = 0
        self.n_factored = 0
        for u in range(penalty.n_candidates):
            self.block_of[u] = NOBODY
            if penalty.factor(u) == 0.0 or norm(penalty.of(whole(fit.beta), u)) > 0.0:
                self.append(penalty, u)
        fit.freeze()
        fit.fill_hessian(self.hessian, self.columns, self.n_slots)
        mirror_lower(self.hessian, 0, self.n_slots)
        for block in range(self.n_blocks):
            self.finish_block(fit, block)

    cdef bint admit(self, Fit fit, Penalty penalty, Index candidate) noexcept nogil:
        """Make a candidate a member, if it is not one. Return False if there is no room."""
        cdef Index slot
        cdef Index first = self.n_slots
        if candidate == NOBODY or self.block_of[candidate] != NOBODY:
            return True
        if not self.append(penalty, candidate):
            return False
        for slot in range(first, self.n_slots):
            fit.fill_hessian_row(self.hessian, self.columns, slot)
        mirror_lower(self.hessian, first, self.n_slots)
        self.finish_block(fit, self.n_blocks - 1)
        return True

    cdef bint lacks_member(self, Fit fit, Penalty penalty) noexcept nogil:
        """Whether a non-zero candidate is no member. `renew` has room only while all are."""
        cdef Index u
        for u in range(penalty.n_candidates):
            if self.block_of[u] == NOBODY and norm(penalty.of(whole(fit.beta), u)) != 0.0:
                return True
        return False

    cdef void centre_on(self, Fit fit) noexcept nogil:
        cdef Index slot
        for slot in range(self.n_slots):
            self.beta[slot] = fit.beta[self.columns[slot]]
            self.gradient[slot] = fit.gradient[self.columns[slot]]

    cdef double curvature_of_move(self) noexcept nogil:
        """Return d'Hd for the d in `move`."""
        cdef Index slot
        cdef double total = 0.0
        for slot in range(self.n_slots):
            total += self.move[slot] * dot(self.in_use(self.move), row(self.hessian, slot))
        return total

    cdef bint is_lower_at(self, double[::1] trial, double lam) noexcept nogil:
        """Whether `trial` lowers the model plus the penalty's tangent at its coefficients.

        With d = trial − β, the change is ½ d'Hd − g'd + Σ slope (‖trial‖ − ‖β‖), over the blocks.
        """
        cdef Index block, slot
        cdef double length, new_length
        for slot in range(self.n_slots):
            self.move[slot] = trial[slot] - self.beta[slot]
        cdef double change = 0.5 * self.curvature_of_move()
        change -= dot(self.in_use(self.move), whole(self.gradient))
        for block in range(self.n_blocks):
            length = norm(self.of(self.beta, block))
            new_length = norm(self.of(trial, block))
            if new_length != length:
                change += self.slope(block, lam, length) * (new_length - length)
        return change < 0.0

    cdef void go_to(self, double[::1] trial) noexcept nogil:
        cdef Index slot
        for slot in range(self.n_slots):
            self.set_slot(slot, trial[slot])
