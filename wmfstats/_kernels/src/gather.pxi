# Turn row weights into what the solvers read: standardised rows, or their Gram matrix.
#
# Columns are standardised as they are read, so the design is never copied whole.


@cython.final
cdef class Gatherer:
    """The design's columns, and the rows of one sample that have a weight."""

    cdef const double[:, ::1] xt  # design columns × rows
    cdef const double[::1] centre
    cdef const double[::1] scale
    cdef const int64_t[:, ::1] columns  # samples × the design columns that each wants
    cdef const double[:, ::1] weights  # samples × rows
    cdef Index count
    cdef int64_t[::1] rows
    cdef double[::1] row_weights  # of those rows; or their roots

    def __init__(self, xt, centre, scale, columns, weights, Index most_rows):
        self.xt = xt
        n_columns, n_rows = xt.shape
        self.centre = contiguous("centre", centre, (n_columns,))
        self.scale = contiguous("scale", scale, (n_columns,))
        self.columns = indices("columns", columns, (None, None), 0, n_columns - 1)
        self.weights = contiguous("weights", weights, (len(columns), n_rows))
        self.rows = np.zeros(most_rows + PADDING, np.int64)
        self.row_weights = np.zeros(most_rows + PADDING)

    cdef void list_rows(self, Index b, Index start, Index stop) noexcept nogil:
        """List sample b's rows of positive weight, from `start` up to `stop`."""
        cdef Index i
        cdef Index count = 0
        for i in range(start, stop):
            # All are written and only some kept: a resample's zeros defeat branch prediction.
            self.rows[count] = i
            self.row_weights[count] = self.weights[b, i]
            count += self.weights[b, i] > 0.0
        self.count = count


cdef Index fill_chunk(
    Gatherer source, Index b, const double[::1] y, real[:, ::1] chunk
) noexcept nogil:
    """Write the listed rows times their weights' roots, the response last. Return their length."""
    cdef Index i, j, k
    cdef double centre, inverse_scale
    cdef Index n_columns = source.columns.shape[1]
    cdef Index length = (source.count + PADDING - 1) // PADDING * PADDING
    for i in range(length):
        source.row_weights[i] = sqrt(source.row_weights[i]) if i < source.count else 0.0
        chunk[n_columns, i] = y[source.rows[i]] * source.row_weights[i]
    for k in range(n_columns):
        j = source.columns[b, k]
        centre = source.centre[j]
        inverse_scale = 1.0 / source.scale[j]
        for i in range(length):
            chunk[k, i] = (
                (source.xt[j, source.rows[i]] - centre) * inverse_scale * source.row_weights[i]
            )
    return length


cdef void sum_grams(
    Gatherer source, const double[:, ::1] y, real[:, ::1] chunk, double[:, :, ::1] grams
) noexcept nogil:
    """Every sample reads a chunk of the design while it is in the cache."""
    cdef Index b, length, number, start
    cdef Index n_rows = source.xt.shape[1]
    for number in range(count_chunks(n_rows)):
        start = number * ROWS_PER_CHUNK
        for b in range(grams.shape[0]):
            source.list_rows(b, start, min(start + ROWS_PER_CHUNK, n_rows))
            length = fill_chunk(source, b, y[b % y.shape[0]], chunk)
            add_products(grams[b], chunk, grams.shape[1], length)
    for b in range(grams.shape[0]):
        mirror_lower(grams[b], 0, grams.shape[1])


def gram_matrices(xt, centre, scale, columns, y, weights, precision):
    """Return each sample's weighted cross-products of its columns and, last, its response."""
    cdef Gatherer source = Gatherer(xt, centre, scale, columns, weights, ROWS_PER_CHUNK)
    cdef const double[:, ::1] responses = contiguous("y", y, (None, source.xt.shape[1]))
    require(len(y) > 0, "there must be a response")
    size = source.columns.shape[1] + 1
    result = np.zeros((len(columns), size, size))
    cdef double[:, :, ::1] grams = result
    cdef float[:, ::1] single_chunk
    cdef double[:, ::1] double_chunk
    if precision is np.float32:
        single_chunk = new_chunk(size, np.float32)
        with nogil:
            sum_grams(source, responses, single_chunk, grams)
    else:
        double_chunk = new_chunk(size, np.float64)
        with nogil:
            sum_grams(source, responses, double_chunk, grams)
    return result


cdef (double, double) gather_column(Gatherer source, Index j, double[::1] out) noexcept nogil:
    """Write the listed rows of a column, and then zeros. Return its mean and its mean square."""
    cdef Index i
    cdef double centre = source.centre[j]
    cdef double inverse_scale = 1.0 / source.scale[j]
    cdef double mean = 0.0
    cdef double mean_square = 0.0
    for i in range(source.count):
        out[i] = (source.xt[j, source.rows[i]] - centre) * inverse_scale
    for i in range(source.count):
        mean += source.row_weights[i] * out[i]
        mean_square += source.row_weights[i] * out[i] * out[i]
    fill(part(whole(out), source.count, out.shape[0]), 0.0)
    return mean, mean_square


def gather_rows(xt, centre, scale, columns, weights, Index length):
    """Return each sample's rows of positive weight, their columns, and those columns' moments.

    The rows are padded to `length`. The places left over name row 0, and hold zeros.
    """
    cdef Gatherer source = Gatherer(xt, centre, scale, columns, weights, length)
    require(np.count_nonzero(weights, axis=1).max(initial=0) <= length, "the rows must fit")
    result = (
        np.zeros((len(columns), length), np.int64),
        np.empty((*columns.shape, length)),
        np.empty((2, *columns.shape)),
    )
    cdef int64_t[:, ::1] rows = result[0]
    cdef double[:, :, ::1] z = result[1]
    cdef double[:, :, ::1] moments = result[2]
    cdef Index b, i, k
    with nogil:
        for b in range(z.shape[0]):
            source.list_rows(b, 0, source.xt.shape[1])
            for i in range(source.count):
                rows[b, i] = source.rows[i]
            for k in range(z.shape[1]):
                moments[0, b, k], moments[1, b, k] = gather_column(
                    source, source.columns[b, k], z[b, k]
                )
    return result
