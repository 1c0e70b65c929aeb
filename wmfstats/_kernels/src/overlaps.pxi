# About how much of each column a model's columns leave unexplained: 1 − r², for the closest one.
#
# Beside a near copy a column has little information left, so even a small score can mean a large
# gain. One model differs little from the last, so each member's correlations are kept for reuse.

cdef double LEAST_LEFT = 1e-6

cdef enum:
    SPARE_ROWS = 8


@cython.final
cdef class Overlaps:
    """A *column* here is a row of the `Fit`'s z, which for several classes serves several slots."""

    cdef Fit fit
    cdef Index width  # slots for each column
    cdef double[::1] inverse_squares  # by column, as is the next
    cdef double[::1] left
    cdef double[:, ::1] left_by  # for some columns, the share of every column that it leaves
    cdef int64_t[::1] owners  # by row of those, as is the next
    cdef int64_t[::1] last_uses
    cdef int64_t clock

    def __init__(self, Fit fit, Index most_slots):
        cdef Index n_columns = fit.all_z.shape[1]
        self.fit = fit
        self.width = max(fit.n_columns // max(n_columns, 1), 1)
        self.inverse_squares = np.zeros(n_columns)
        self.left = np.zeros(n_columns)
        self.left_by = np.zeros((most_slots + SPARE_ROWS, n_columns))
        self.owners = np.zeros(most_slots + SPARE_ROWS, np.int64)
        self.last_uses = np.zeros(most_slots + SPARE_ROWS, np.int64)

    cdef void take_sample(self) noexcept nogil:
        cdef Index j, k
        for j in range(self.left.shape[0]):
            self.inverse_squares[j] = 1.0 / (dot(row(self.fit.z, j), row(self.fit.z, j)) + SINGULAR)
        for k in range(self.owners.shape[0]):
            self.owners[k] = NOBODY

    cdef Index row_of(self, Index column) noexcept nogil:
        """Return its row of `left_by`. If it has none, it takes the one longest out of use."""
        cdef Index j, k
        cdef Index oldest = 0
        cdef double explained
        for k in range(self.owners.shape[0]):
            if self.owners[k] == column:
                return k
            if self.last_uses[k] < self.last_uses[oldest]:
                oldest = k
        column_products(self.fit.z, row(self.fit.z, column), self.left_by[oldest])
        for j in range(self.left.shape[0]):
            explained = self.left_by[oldest, j] ** 2 * self.inverse_squares[j]
            explained *= self.inverse_squares[column]
            self.left_by[oldest, j] = max(1.0 - explained, LEAST_LEFT)
        self.owners[oldest] = column
        return oldest

    cdef void update(self, int64_t[::1] solver_columns, Index n_slots) noexcept nogil:
        """Set `left` for the model of the first so many."""
        cdef Index j, k, place
        self.clock += 1
        fill(whole(self.left), 1.0)
        for place in range(n_slots // self.width):
            k = self.row_of(solver_columns[place * self.width] // self.width)
            self.last_uses[k] = self.clock
            for j in range(self.left.shape[0]):
                self.left[j] = min(self.left[j], self.left_by[k, j])

    cdef void apply(self, double[::1] by_solver_column) noexcept nogil:
        """Multiply each value by its column's share."""
        cdef Index a, j
        for a in range(self.width):
            for j in range(self.left.shape[0]):
                by_solver_column[j * self.width + a] *= self.left[j]
