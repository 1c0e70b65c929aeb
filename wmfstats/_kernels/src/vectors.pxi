# Stretches of an array, and the loops over them. No other file does arithmetic on pointers.
#
# Slicing a memoryview costs an atomic count, which is dearer than most of these loops. A `Vector`
# costs nothing, and a build with bounds checks tests each use of one.

cdef extern from *:
    """
    #ifndef WMFSTATS_CHECKS_BOUNDS
    #define WMFSTATS_CHECKS_BOUNDS 0
    #endif
    """
    const bint WMFSTATS_CHECKS_BOUNDS

CHECKS_BOUNDS = WMFSTATS_CHECKS_BOUNDS

cdef struct Vector:
    double* data
    Index size


cdef inline void expect(bint is_within_bounds) noexcept nogil:
    if WMFSTATS_CHECKS_BOUNDS and not is_within_bounds:
        with gil:
            raise IndexError("A kernel went beyond the end of a vector.")


cdef inline Vector whole(const double[::1] values) noexcept nogil:
    cdef Vector vector
    vector.size = values.shape[0]
    vector.data = <double*>&values[0] if vector.size else NULL
    return vector


cdef inline Vector row(const double[:, ::1] matrix, Index i) noexcept nogil:
    cdef Vector vector
    vector.size = matrix.shape[1]
    vector.data = <double*>&matrix[i, 0] if vector.size else NULL
    return vector


cdef inline Vector part(Vector vector, Index start, Index stop) noexcept nogil:
    expect(0 <= start <= stop <= vector.size)
    vector.data += start
    vector.size = stop - start
    return vector


cdef inline Vector head(Vector vector, Index size) noexcept nogil:
    return part(vector, 0, size)


cdef inline double element(Vector vector, Index i) noexcept nogil:
    expect(0 <= i < vector.size)
    return vector.data[i]


cdef inline void put(Vector vector, Index i, double value) noexcept nogil:
    expect(0 <= i < vector.size)
    vector.data[i] = value


cdef inline void fill(Vector target, double value) noexcept nogil:
    cdef Index i
    for i in range(target.size):
        target.data[i] = value


# Where there are two vectors, the shorter is the source or the left one.


cdef inline void copy_into(Vector target, Vector source) noexcept nogil:
    cdef Index i
    expect(source.size <= target.size)
    for i in range(source.size):
        target.data[i] = source.data[i]


cdef inline void add_multiple(Vector target, Vector source, double multiple) noexcept nogil:
    cdef Index i
    expect(source.size <= target.size)
    for i in range(source.size):
        target.data[i] += multiple * source.data[i]


cdef void add_combination(
    Vector target, const double[:, ::1] rows, Vector multiples
) noexcept nogil:
    """Add multiples of the first rows, four at a time so that they share a pass over `target`."""
    cdef Index i, k
    cdef Index n_in_fours = multiples.size // 4 * 4
    cdef double a, b, c, d
    expect(rows.shape[1] <= target.size)
    for k in range(0, n_in_fours, 4):
        a = multiples.data[k]
        b = multiples.data[k + 1]
        c = multiples.data[k + 2]
        d = multiples.data[k + 3]
        for i in range(rows.shape[1]):
            target.data[i] += (
                a * rows[k, i] + b * rows[k + 1, i] + c * rows[k + 2, i] + d * rows[k + 3, i]
            )
    for k in range(n_in_fours, multiples.size):
        add_multiple(target, row(rows, k), multiples.data[k])


cdef inline void multiply_into(Vector target, Vector left, Vector right) noexcept nogil:
    cdef Index i
    expect(left.size <= right.size and left.size <= target.size)
    for i in range(left.size):
        target.data[i] = left.data[i] * right.data[i]


cdef inline double dot(Vector left, Vector right) noexcept nogil:
    cdef Index i
    cdef double total = 0.0
    expect(left.size <= right.size)
    for i in range(left.size):
        total += left.data[i] * right.data[i]
    return total


cdef inline double norm(Vector vector) noexcept nogil:
    if vector.size == 1:  # as most candidates are
        return fabs(vector.data[0])
    return sqrt(dot(vector, vector))
