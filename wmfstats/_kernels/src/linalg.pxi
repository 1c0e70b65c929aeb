# Dense linear algebra on matrices too small, and calls too many, for BLAS to pay.

ctypedef fused real:
    float
    double

cdef enum:
    ROWS_PER_CHUNK = 768  # of a block whose cross-products are summed: it stays in the cache


cdef inline Index count_chunks(Index n_rows) noexcept nogil:
    return (n_rows + ROWS_PER_CHUNK - 1) // ROWS_PER_CHUNK


cdef object new_chunk(Index n_columns, dtype):
    """The extra length keeps the columns from competing for the same sets of the cache."""
    return np.zeros((n_columns, ROWS_PER_CHUNK + PADDING), dtype)


cdef inline void add_three(
    double[:, ::1] out, Index size, Index i, Index j, double first, double second, double third
) noexcept nogil:
    """Add three values to row i from column j on, as far as `size` reaches."""
    if i < size:
        out[i, j] += first
        if j + 1 < size:
            out[i, j + 1] += second
        if j + 2 < size:
            out[i, j + 2] += third


cdef inline void add_tile(
    double[:, ::1] out, real[:, ::1] chunk, Index size, Index i, Index j, Index length
) noexcept nogil:
    """Add a 4 × 3 tile of dot products: with its operands, just what 16 vector registers hold."""
    cdef Index t
    cdef Index i1 = min(i + 1, size - 1), i2 = min(i + 2, size - 1), i3 = min(i + 3, size - 1)
    cdef Index j1 = min(j + 1, size - 1), j2 = min(j + 2, size - 1)
    cdef real a0 = 0, a1 = 0, a2 = 0, b0 = 0, b1 = 0, b2 = 0
    cdef real c0 = 0, c1 = 0, c2 = 0, d0 = 0, d1 = 0, d2 = 0
    for t in range(length):
        a0 += chunk[i, t] * chunk[j, t]
        a1 += chunk[i, t] * chunk[j1, t]
        a2 += chunk[i, t] * chunk[j2, t]
        b0 += chunk[i1, t] * chunk[j, t]
        b1 += chunk[i1, t] * chunk[j1, t]
        b2 += chunk[i1, t] * chunk[j2, t]
        c0 += chunk[i2, t] * chunk[j, t]
        c1 += chunk[i2, t] * chunk[j1, t]
        c2 += chunk[i2, t] * chunk[j2, t]
        d0 += chunk[i3, t] * chunk[j, t]
        d1 += chunk[i3, t] * chunk[j1, t]
        d2 += chunk[i3, t] * chunk[j2, t]
    add_three(out, size, i, j, a0, a1, a2)
    add_three(out, size, i + 1, j, b0, b1, b2)
    add_three(out, size, i + 2, j, c0, c1, c2)
    add_three(out, size, i + 3, j, d0, d1, d2)


cdef void add_products(
    double[:, ::1] out, real[:, ::1] chunk, Index size, Index length
) noexcept nogil:
    """Add the cross-products of chunk[:size, :length] to the lower triangle of `out`."""
    cdef Index i, j
    for i in range(0, size, 4):
        for j in range(0, min(i + 4, size), 3):
            add_tile(out, chunk, size, i, j, length)


cdef void mirror_lower(double[:, ::1] matrix, Index first, Index size) noexcept nogil:
    """Copy the lower triangle to the upper, from the row `first` on."""
    cdef Index i, j
    for i in range(first, size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


cdef void column_products(const double[:, ::1] z, Vector vector, double[::1] out) noexcept nogil:
    """Set out = z @ vector, four columns at a time so that they share the loads of `vector`."""
    cdef Index i, j, j1, j2, j3
    cdef Index last = z.shape[0] - 1
    cdef double a, b, c, d, value
    for j in range(0, z.shape[0], 4):
        j1 = min(j + 1, last)
        j2 = min(j + 2, last)
        j3 = min(j + 3, last)
        a = b = c = d = 0.0
        for i in range(vector.size):
            value = element(vector, i)
            a += z[j, i] * value
            b += z[j1, i] * value
            c += z[j2, i] * value
            d += z[j3, i] * value
        out[j] = a
        out[j1] = b
        out[j2] = c
        out[j3] = d


cdef void weighted_spreads(const double[:, ::1] z, Vector weights, double[::1] out) noexcept nogil:
    """Set out[j] = Σ w z[j]² − (Σ w z[j])² / Σ w, three columns at a time, for speed."""
    cdef Index i, j, j1, j2
    cdef Index last = z.shape[0] - 1
    cdef double weight, a, b, c, aa, bb, cc
    cdef double total = TINY
    for i in range(weights.size):
        total += element(weights, i)
    cdef double inverse = 1.0 / total
    for j in range(0, z.shape[0], 3):
        j1 = min(j + 1, last)
        j2 = min(j + 2, last)
        a = b = c = aa = bb = cc = 0.0
        for i in range(weights.size):
            weight = element(weights, i)
            a += weight * z[j, i]
            b += weight * z[j1, i]
            c += weight * z[j2, i]
            aa += weight * z[j, i] * z[j, i]
            bb += weight * z[j1, i] * z[j1, i]
            cc += weight * z[j2, i] * z[j2, i]
        out[j] = aa - a * a * inverse
        out[j1] = bb - b * b * inverse
        out[j2] = cc - c * c * inverse


cdef bint extend_cholesky(double[:, ::1] factor, Index k) noexcept nogil:
    """Turn row k of a matrix, stored in `factor[k]`, into row k of its Cholesky factor.

    Return False if that row's column adds nothing to those before it.
    """
    cdef Index i
    cdef Vector own = row(factor, k)
    for i in range(k):
        factor[k, i] = (factor[k, i] - dot(head(own, i), row(factor, i))) / factor[i, i]
    cdef double pivot = factor[k, k] - dot(head(own, k), own)
    cdef double least = SINGULAR * factor[k, k] + TINY
    factor[k, k] = sqrt(max(pivot, least))
    return pivot > least


cdef void solve_cholesky(double[:, ::1] factor, double[::1] values, Index size) noexcept nogil:
    """Overwrite `values` with (L L')⁻¹ values."""
    cdef Index i
    for i in range(size):
        values[i] = (values[i] - dot(head(whole(values), i), row(factor, i))) / factor[i, i]
    for i in reversed(range(size)):
        values[i] /= factor[i, i]
        add_multiple(whole(values), head(row(factor, i), i), -values[i])


cdef inline double exp(double x) noexcept nogil:
    """Return exp(x) to 12 digits, as exp(x / 2048)²⁰⁴⁸, which unlike libm's vectorises.

    The limit keeps a square finite. No response may be as large or as small as exp(±300).
    """
    cdef double t = min(max(x, -300.0), 300.0) * (1.0 / 2048.0)
    # Taylor's series to the ninth power, by Horner's rule.
    cdef double value = 1.0 / 5040 + t * (1.0 / 40320 + t * (1.0 / 362880))
    value = 1.0 / 24 + t * (1.0 / 120 + t * (1.0 / 720 + t * value))
    value = 1.0 + t * (1.0 + t * (1.0 / 2 + t * (1.0 / 6 + t * value)))
    cdef int _
    for _ in range(11):
        value *= value
    return value


cdef inline double log_near_one(double x) noexcept nogil:
    """Return log(x) for ½ ≤ x ≤ 1 to 12 digits, in a form that unlike libm's vectorises.

    With s = (x − √½) / (x + √½), it is log √½ + 2 (s + s³/3 + s⁵/5 + …).
    """
    cdef double middle = sqrt(0.5)
    cdef double s = (x - middle) / (x + middle)
    cdef double t = s * s
    cdef double value = 1.0 / 9 + t * (1.0 / 11 + t * (1.0 / 13))
    value = 1.0 + t * (1.0 / 3 + t * (1.0 / 5 + t * (1.0 / 7 + t * value)))
    return log(middle) + 2.0 * s * value
