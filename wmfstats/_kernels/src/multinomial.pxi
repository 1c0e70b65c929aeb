# The multinomial loss, on a design whose columns are Kronecker products that are never formed.
#
# With K rows for each case and the K × w contrasts C, solver column j w + a holds z[j, i] C[k, a]
# in row k of case i. Only z is stored, so a product with all the columns costs n w (p + K).
# The mean is μ = softmax η, the residual y − μ, and a case's Hessian in η is diag(μ) − μ μ'.


@cython.final
cdef class MultinomialFit(CoupledFit):
    cdef const double[:, ::1] contrasts
    cdef Index n_classes
    cdef Index width
    cdef Index n_cases
    cdef double[:, ::1] by_contrast  # scratch: contrasts × cases
    cdef double[:, ::1] by_class  # scratch: classes × cases
    cdef double[:, ::1] frozen_means  # classes × cases, weighted
    cdef double[:, ::1] mean_contrasts  # contrasts × cases: C' μ, at those means

    def __init__(self, rows, Index n_columns, capacity):
        self.contrasts = np.ascontiguousarray(rows.constants)
        self.n_classes, self.width = rows.constants.shape
        require(0 < self.width < self.n_classes, "there must be fewer contrasts than classes")
        require(n_columns % self.width == 0, "each column must have every contrast")
        require(rows.y.shape[1] % self.n_classes == 0, "each case must have every class")
        self.n_cases = rows.y.shape[1] // self.n_classes
        super().__init__(rows, n_columns, 0)
        self.by_contrast = np.zeros((self.width, self.n_cases))
        self.by_class = np.zeros((self.n_classes, self.n_cases))
        self.frozen_means = np.zeros((self.n_classes, self.n_cases))
        self.mean_contrasts = np.zeros((self.width, self.n_cases))

    cdef tuple shape_of_z(self):
        return self.n_columns // self.width, self.n_cases

    cdef void update_rows(self) noexcept nogil:
        cdef Index first, i, case
        cdef double largest, total
        for case in range(self.n_cases):
            first = case * self.n_classes
            largest = self.eta[first]
            for i in range(first, first + self.n_classes):
                largest = max(largest, self.eta[i])
            for i in range(first, first + self.n_classes):
                self.variance[i] = self.eta[i] - largest
        for i in range(self.n_rows):
            self.variance[i] = exp(self.variance[i])
        for case in range(self.n_cases):
            first = case * self.n_classes
            total = 0.0
            for i in range(first, first + self.n_classes):
                total += self.variance[i]
            for i in range(first, first + self.n_classes):
                self.variance[i] *= self.weights[i] / total
                self.residual[i] = self.weights[i] * self.y[i] - self.variance[i]

    cdef double loss(self) noexcept nogil:
        """Return −2 Σ weight log μ, over the cases' own classes. `variance` holds weight × μ."""
        cdef Index i
        cdef double total = 0.0
        for i in range(self.n_rows):
            if self.weights[i] * self.y[i] > 0.0:
                total -= self.weights[i] * log(self.variance[i] / self.weights[i])
        return 2.0 * total

    cdef double variance_left(self) noexcept nogil:
        return share_of_classes_missed(self)

    cdef void begin_shift(self) noexcept nogil:
        cdef Index a
        for a in range(self.width):
            fill(row(self.by_contrast, a), 0.0)

    cdef void add_to_shift(self, Index column, double multiple) noexcept nogil:
        add_multiple(
            row(self.by_contrast, column % self.width), row(self.z, column // self.width), multiple
        )

    cdef void end_shift(self) noexcept nogil:
        """Spread `by_contrast` over the classes."""
        cdef Index a, case, k
        for k in range(self.n_classes):
            fill(row(self.by_class, k), 0.0)
            for a in range(self.width):
                add_multiple(row(self.by_class, k), row(self.by_contrast, a), self.contrasts[k, a])
            for case in range(self.n_cases):
                self.shift[case * self.n_classes + k] = self.by_class[k, case]

    cdef void part_by_class(self, double[::1] by_row, double[:, ::1] by_class) noexcept nogil:
        cdef Index case, k
        for k in range(self.n_classes):
            for case in range(self.n_cases):
                by_class[k, case] = by_row[case * self.n_classes + k]

    cdef void contrast(self, double[:, ::1] by_class, double[:, ::1] out) noexcept nogil:
        """Set `out` to C' × `by_class`."""
        cdef Index a, k
        for a in range(self.width):
            fill(row(out, a), 0.0)
            for k in range(self.n_classes):
                add_multiple(row(out, a), row(by_class, k), self.contrasts[k, a])

    cdef inline double product_with(self, Index column) noexcept nogil:
        """Return a solver column's product with the rows that `by_contrast` stands for."""
        return dot(row(self.z, column // self.width), row(self.by_contrast, column % self.width))

    cdef void contrast_residuals(self) noexcept nogil:
        self.part_by_class(self.residual, self.by_class)
        self.contrast(self.by_class, self.by_contrast)

    cdef void score_columns(self) noexcept nogil:
        cdef Index j
        self.contrast_residuals()
        for j in range(self.n_columns):
            self.gradient[j] = self.product_with(j)

    cdef void score_some(self, int64_t[::1] columns, Vector out) noexcept nogil:
        cdef Index k
        self.contrast_residuals()
        for k in range(out.size):
            put(out, k, self.product_with(columns[k]))

    cdef void rough_information(self, double[::1] out) noexcept nogil:
        """Give all of a case's contrasts their mean variance, K / (K − 1) × Σ μ (1 − μ)."""
        cdef Index case, i, j
        cdef double total
        cdef Vector by_case = row(self.by_class, 0)
        for case in range(self.n_cases):
            total = 0.0
            for i in range(case * self.n_classes, (case + 1) * self.n_classes):
                total += self.variance[i] * (1.0 - self.variance[i] / (self.weights[i] + TINY))
            put(by_case, case, total * self.n_classes / self.width)
        weighted_spreads(self.z, by_case, out)
        for j in reversed(range(self.n_columns)):
            out[j] = out[j // self.width]

    cdef void freeze(self) noexcept nogil:
        cdef Index a, case
        self.part_by_class(self.variance, self.frozen_means)
        self.contrast(self.frozen_means, self.mean_contrasts)
        for a in range(self.width):
            for case in range(self.n_cases):
                self.mean_contrasts[a, case] /= self.weights[case * self.n_classes] + TINY

    cdef void fill_hessian_row(
        self, double[:, ::1] hessian, int64_t[::1] columns, Index slot
    ) noexcept nogil:
        """The Hessian centres the column's contrast within each case, and weights it by μ."""
        cdef Index case, j, k
        cdef Index own = columns[slot] % self.width
        cdef Vector column = row(self.z, columns[slot] // self.width)
        cdef double contrast, centred
        for k in range(self.n_classes):
            contrast = self.contrasts[k, own]
            for case in range(self.n_cases):
                centred = contrast - self.mean_contrasts[own, case]
                self.by_class[k, case] = (
                    self.frozen_means[k, case] * centred * element(column, case)
                )
        self.contrast(self.by_class, self.by_contrast)
        for j in range(slot + 1):
            hessian[slot, j] = self.product_with(columns[j])
