# A least-squares model that columns can enter and leave: the sweep operator (Goodnight, 1979).
#
# G holds the columns' cross-products, with the response last. For the model's columns M,
#
#     V = G_MM⁻¹,    S = V G_M·,    R = G − G_·M S
#
# so S regresses every column on the model, and R holds the cross-products of the residuals. With
# r the row j of R, and s the row d of S:
#
#     column j enters:    R ← R − r r' / rⱼ
#     column d leaves:    R ← R + s s' / V_dd
#
# Only those entries of R are kept that tell what a candidate would gain, so each step costs the
# model's size times the number of columns.


@cython.final
cdef class Residuals:
    """The entries of R that are kept."""

    cdef double[::1] with_response  # by column
    cdef double[::1] diagonal
    cdef double[::1] within  # by pair of columns that are in one candidate
    cdef int64_t[:, ::1] pairs  # their two columns, by candidate and then row by row

    def __init__(self, Index length, pairs):
        self.with_response = np.zeros(length)
        self.diagonal = np.zeros(length)
        self.within = np.zeros(len(pairs))
        self.pairs = pairs

    cdef inline double of_response(self) noexcept nogil:
        """Return the residual sum of squares."""
        return self.diagonal[self.diagonal.shape[0] - 1]

    cdef void start_from(self, const double[:, ::1] gram) noexcept nogil:
        cdef Index j, pair
        copy_into(whole(self.with_response), row(gram, gram.shape[0] - 1))
        for j in range(gram.shape[0]):
            self.diagonal[j] = gram[j, j]
        for pair in range(self.pairs.shape[0]):
            self.within[pair] = gram[self.pairs[pair, 0], self.pairs[pair, 1]]

    cdef void set_to_sum(self, Residuals other, Vector vector, double multiple) noexcept nogil:
        """Become other + multiple × vector vector'. The other may be these themselves."""
        cdef Index j, pair
        cdef double value
        cdef double of_response = multiple * element(vector, vector.size - 1)
        for j in range(vector.size):
            self.with_response[j] = other.with_response[j] + of_response * element(vector, j)
        for j in range(vector.size):
            self.diagonal[j] = other.diagonal[j] + multiple * element(vector, j) ** 2
        for pair in range(self.pairs.shape[0]):
            value = element(vector, self.pairs[pair, 0]) * element(vector, self.pairs[pair, 1])
            self.within[pair] = other.within[pair] + multiple * value


cdef object pairs_within(const int64_t[::1] starts):
    cdef Index a, b, u
    cdef list pairs = []
    for u in range(starts.shape[0] - 1):
        for a in range(starts[u], starts[u + 1]):
            for b in range(a + 1, starts[u + 1]):
                pairs.append((a, b))
    return np.array(pairs, np.int64).reshape(-1, 2)


@cython.final
cdef class Swept:
    cdef const double[:, ::1] gram
    cdef const int64_t[::1] starts  # candidate u has the columns from starts[u] up to starts[u + 1]
    cdef const int64_t[::1] first_pairs  # by candidate: its first entry of `Residuals.within`
    cdef Index n_candidates
    cdef uint8_t[::1] is_member  # by candidate
    cdef Index n_slots
    cdef int64_t[::1] columns  # by slot: the model's columns
    cdef double[:, ::1] inverse  # V, by slot
    cdef double[:, ::1] slopes  # S, by slot and then by column
    cdef Residuals residuals
    cdef Residuals trial  # as they would be without one member
    cdef double[::1] floor  # by column: a residual sum of squares this small is rounding error
    cdef double[::1] multiples  # scratch, as are the rest
    cdef int64_t[::1] own_slots  # of one candidate
    cdef double[:, ::1] own_slopes
    cdef double[:, ::1] block  # a square with a row for each of its columns, and one more

    def __init__(self, const int64_t[::1] starts, Index max_size):
        cdef Index length = starts[starts.shape[0] - 1] + 1
        cdef Index widest = widest_of(starts)
        cdef Index capacity = min(starts[0] + widest * max_size, length - 1)
        pairs = pairs_within(starts)
        self.starts = starts
        self.first_pairs = np.searchsorted(pairs[:, 0], starts).astype(np.int64)
        self.n_candidates = starts.shape[0] - 1
        self.is_member = np.zeros(self.n_candidates, np.uint8)
        self.columns = np.zeros(capacity, np.int64)
        self.inverse = np.zeros((capacity, capacity))
        self.slopes = np.zeros((capacity, length))
        self.residuals = Residuals(length, pairs)
        self.trial = Residuals(length, pairs)
        self.floor = np.zeros(length)
        self.multiples = np.zeros(capacity)
        self.own_slots = np.zeros(widest, np.int64)
        self.own_slopes = np.zeros((widest, length))
        self.block = np.zeros((widest + 1, widest + 1))

    cdef inline Index width_of(self, Index candidate) noexcept nogil:
        return self.starts[candidate + 1] - self.starts[candidate]

    cdef inline bint belongs(self, Index slot, Index candidate) noexcept nogil:
        return self.starts[candidate] <= self.columns[slot] < self.starts[candidate + 1]

    cdef inline bint is_explained(self, Index candidate) noexcept nogil:
        """Whether all of a candidate's columns are combinations of the model's."""
        cdef Index column
        for column in range(self.starts[candidate], self.starts[candidate + 1]):
            if self.residuals.diagonal[column] > self.floor[column]:
                return False
        return True

    cdef void add_column(self, Index column) noexcept nogil:
        """Bring a column in, unless the model explains it already."""
        cdef double pivot = self.residuals.diagonal[column]
        cdef Index count = self.n_slots
        if pivot <= self.floor[column] or count == self.columns.shape[0]:
            return
        cdef Index i, j
        cdef double slope
        cdef Vector own = row(self.slopes, count)
        copy_into(own, row(self.gram, column))
        for i in range(count):
            self.multiples[i] = -self.gram[column, self.columns[i]]
        add_combination(own, self.slopes, head(whole(self.multiples), count))
        self.residuals.set_to_sum(self.residuals, own, -1.0 / pivot)
        for j in range(own.size):
            self.slopes[count, j] /= pivot
        for i in range(count):
            slope = self.slopes[i, column]
            self.inverse[count, i] = self.inverse[i, count] = -slope / pivot
            add_multiple(row(self.slopes, i), own, -slope)
        cdef Vector border = head(row(self.inverse, count), count)
        for i in range(count):
            add_multiple(row(self.inverse, i), border, pivot * self.inverse[count, i])
        self.inverse[count, count] = 1.0 / pivot
        self.columns[count] = column
        self.n_slots += 1

    cdef void drop_slot(self, Index slot) noexcept nogil:
        """Take a column out, and move the last one into its slot."""
        cdef Index i
        cdef Index last = self.n_slots - 1
        cdef double variance = self.inverse[slot, slot]
        cdef double share
        self.residuals.set_to_sum(self.residuals, row(self.slopes, slot), 1.0 / variance)
        for i in range(self.n_slots):
            if i != slot:
                share = self.inverse[i, slot] / variance
                add_multiple(row(self.slopes, i), row(self.slopes, slot), -share)
                add_multiple(row(self.inverse, i), head(row(self.inverse, slot), last + 1), -share)
        self.columns[slot] = self.columns[last]
        copy_into(row(self.slopes, slot), row(self.slopes, last))
        copy_into(row(self.inverse, slot), head(row(self.inverse, last), last + 1))
        for i in range(last):
            self.inverse[i, slot] = self.inverse[i, last]
        self.n_slots = last

    cdef void add(self, Index candidate) noexcept nogil:
        cdef Index column
        self.is_member[candidate] = True
        for column in range(self.starts[candidate], self.starts[candidate + 1]):
            self.add_column(column)

    cdef void drop(self, Index candidate) noexcept nogil:
        cdef Index slot
        self.is_member[candidate] = False
        for slot in reversed(range(self.n_slots)):
            if self.belongs(slot, candidate):
                self.drop_slot(slot)

    cdef void start_from(self, const uint8_t[::1] members) noexcept nogil:
        """Make these candidates and the kept columns the model. Starting afresh sheds rounding."""
        cdef Index candidate, column
        self.n_slots = 0
        self.residuals.start_from(self.gram)
        for column in range(self.floor.shape[0]):
            self.floor[column] = EXPLAINED * self.residuals.diagonal[column] + SINGULAR
        for column in range(self.starts[0]):
            self.add_column(column)
        for candidate in range(self.n_candidates):
            self.is_member[candidate] = False
            if members[candidate]:
                self.add(candidate)

    cdef void try_without(self, Index member) noexcept nogil:
        """Set `trial`, by the steps of `drop_slot` on copies of the member's own rows."""
        cdef Index a, b, slot
        cdef Index width = 0
        cdef double share
        for slot in range(self.n_slots):
            if self.belongs(slot, member):
                self.own_slots[width] = slot
                width += 1
        if width == 0:  # the others explain it, so it has no slot
            self.trial.set_to_sum(self.residuals, whole(self.floor), 0.0)
            return
        for a in range(width):
            copy_into(row(self.own_slopes, a), row(self.slopes, self.own_slots[a]))
            for b in range(width):
                self.block[a, b] = self.inverse[self.own_slots[a], self.own_slots[b]]
        self.trial.set_to_sum(self.residuals, row(self.own_slopes, 0), 1.0 / self.block[0, 0])
        for a in range(1, width):
            for b in range(a, width):
                share = self.block[b, a - 1] / self.block[a - 1, a - 1]
                add_multiple(row(self.own_slopes, b), row(self.own_slopes, a - 1), -share)
                add_multiple(row(self.block, b), head(row(self.block, a - 1), width), -share)
            self.trial.set_to_sum(self.trial, row(self.own_slopes, a), 1.0 / self.block[a, a])

    cdef double joint_gain(self, Residuals residuals, Index candidate) noexcept nogil:
        """Return g' U⁻¹ g by elimination. A column that is explained is passed over."""
        cdef Index a, b, c
        cdef Index pair = self.first_pairs[candidate]
        cdef Index start = self.starts[candidate]
        cdef Index width = self.width_of(candidate)
        cdef double gain = 0.0
        cdef double inverse, share
        for a in range(width):
            self.block[a, a] = residuals.diagonal[start + a]
            self.block[a, width] = residuals.with_response[start + a]
            for b in range(a + 1, width):
                self.block[a, b] = residuals.within[pair]
                pair += 1
        for a in range(width):
            if self.block[a, a] > self.floor[start + a]:
                inverse = 1.0 / self.block[a, a]
                gain += self.block[a, width] ** 2 * inverse
                for b in range(a + 1, width):
                    share = self.block[a, b] * inverse
                    for c in range(b, width + 1):
                        self.block[b, c] -= share * self.block[a, c]
        return gain

    cdef inline double gain_of(self, Residuals residuals, Index candidate) noexcept nogil:
        """Return how far a candidate would lower the residual squares: g² / u for one column."""
        cdef Index column = self.starts[candidate]
        if self.width_of(candidate) > 1:
            return self.joint_gain(residuals, candidate)
        if residuals.diagonal[column] <= self.floor[column]:
            return 0.0
        return residuals.with_response[column] ** 2 / residuals.diagonal[column]
