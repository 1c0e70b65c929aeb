# The families' residuals and variances. See McCullagh and Nelder (1989).
#
#     family              mean μ      residual              variance
#     binomial            expit η     y − μ                 μ (1 − μ)
#     Poisson             exp η       y − μ                 μ
#     negative binomial   exp η       (y − μ) θ / (θ + μ)   μ θ (θ + y) / (θ + μ)²
#     gamma               exp η       y / μ − 1             y / μ
#     ordinal             expit η     y − μ ± r             μ (1 − μ), and the gap's
#
# A loss is twice the weighted sum of these, less whatever does not depend on η:
#
#     binomial            log(1 + exp η) − y η
#     Poisson             μ − y η
#     negative binomial   (θ + y) log(1 + μ / θ) − y η
#     gamma               y / μ + η
#     ordinal             the binomial's, and log(1 + r) for each case
#
# multinomial.pxi and risk_sets.pxi have the other two.

cdef double FAR = 1e30  # in place of an infinite η, whose product with zero is no number


cdef void update_logistic_rows(Fit fit) noexcept nogil:
    """One loop would touch too many arrays for the compiler to vectorise it."""
    cdef Index i
    cdef double odds_against, mean
    for i in range(fit.n_rows):
        fit.odds_against[i] = exp(-fit.eta[i])
    for i in range(fit.n_rows):
        odds_against = fit.odds_against[i]
        mean = 1.0 / (1.0 + odds_against)
        fit.residual[i] = fit.weights[i] * (fit.y[i] - mean)
        fit.variance[i] = fit.weights[i] * mean * mean * odds_against


cdef double logistic_loss(Fit fit) noexcept nogil:
    """log(1 + exp η) is max(η, 0) − log max(μ, 1 − μ), which cannot overflow."""
    cdef Index i
    cdef double eta, wrong_side, likelier
    cdef double total = 0.0
    for i in range(fit.n_rows):
        eta = min(max(fit.eta[i], -FAR), FAR)
        wrong_side = (1.0 - fit.y[i]) * max(eta, 0.0) + fit.y[i] * max(-eta, 0.0)
        likelier = max(fit.odds_against[i], 1.0) / (1.0 + fit.odds_against[i])
        total += fit.weights[i] * (wrong_side - log_near_one(likelier))
    return 2.0 * total


cdef double share_of_classes_missed(Fit fit) noexcept nogil:
    """Return twice the mean probability that the fit gives to other classes than a case's own."""
    return 2.0 * dot(whole(fit.residual), whole(fit.y)) / dot(whole(fit.weights), whole(fit.y))


@cython.final
cdef class BinomialFit(Fit):
    cdef void update_rows(self) noexcept nogil:
        update_logistic_rows(self)

    cdef double loss(self) noexcept nogil:
        return logistic_loss(self)

    cdef double variance_left(self) noexcept nogil:
        cdef Index i
        cdef double share = dot(whole(self.weights), whole(self.y))
        cdef double left = 0.0
        for i in range(self.n_rows):
            left += self.variance[i]
        return left / (share * (1.0 - share))


@cython.final
cdef class PoissonFit(Fit):
    cdef void update_rows(self) noexcept nogil:
        cdef Index i
        cdef double mean
        for i in range(self.n_rows):
            mean = exp(self.eta[i])
            self.residual[i] = self.weights[i] * (self.y[i] - mean)
            self.variance[i] = self.weights[i] * mean

    cdef double loss(self) noexcept nogil:
        cdef Index i
        cdef double total = 0.0
        for i in range(self.n_rows):
            total += self.variance[i] - self.weights[i] * self.y[i] * self.eta[i]
        return 2.0 * total


@cython.final
cdef class NegativeBinomialFit(Fit):
    cdef double theta

    def __init__(self, rows, n_columns, capacity):
        super().__init__(rows, n_columns, capacity)
        self.theta = rows.constants

    cdef void update_rows(self) noexcept nogil:
        cdef Index i
        cdef double mean, damping
        cdef double theta = self.theta
        for i in range(self.n_rows):
            mean = exp(self.eta[i])
            damping = theta / (theta + mean)
            self.residual[i] = self.weights[i] * (self.y[i] - mean) * damping
            self.variance[i] = self.weights[i] * mean * damping**2 * (1.0 + self.y[i] / theta)

    cdef double loss(self) noexcept nogil:
        cdef Index i
        cdef double spread
        cdef double total = 0.0
        for i in range(self.n_rows):
            spread = (self.theta + self.y[i]) * log1p(exp(self.eta[i]) / self.theta)
            total += self.weights[i] * (spread - self.y[i] * self.eta[i])
        return 2.0 * total


@cython.final
cdef class GammaFit(Fit):
    cdef void update_rows(self) noexcept nogil:
        cdef Index i
        for i in range(self.n_rows):
            self.variance[i] = self.weights[i] * self.y[i] * exp(-self.eta[i])
            self.residual[i] = self.variance[i] - self.weights[i]

    cdef double loss(self) noexcept nogil:
        cdef Index i
        cdef double total = 0.0
        for i in range(self.n_rows):
            total += self.variance[i] + self.weights[i] * self.eta[i]
        return 2.0 * total


@cython.final
cdef class OrdinalFit(CoupledFit):
    """Each case is two logistic rows a and b. Their gap adds ±r, with r = 1 / (exp(a − b) − 1)."""

    cdef double[::1] gap_information  # by case: r (1 + r)
    cdef double[::1] frozen_gap_information

    def __init__(self, rows, n_columns, capacity):
        super().__init__(rows, n_columns, capacity)
        require(self.n_rows % 2 == 0, "each case must have two rows")
        self.gap_information = np.zeros(self.n_rows // 2)
        self.frozen_gap_information = np.zeros(self.n_rows // 2)

    cdef void update_rows(self) noexcept nogil:
        cdef Index case
        cdef double r
        update_logistic_rows(self)
        for case in range(self.n_rows // 2):
            # Cuts out of order give a huge r, so that the step is halved.
            r = 1.0 / max(exp(self.eta[2 * case] - self.eta[2 * case + 1]) - 1.0, JITTER)
            self.residual[2 * case] += self.weights[2 * case] * r
            self.residual[2 * case + 1] -= self.weights[2 * case] * r
            self.gap_information[case] = self.weights[2 * case] * r * (1.0 + r)

    cdef double loss(self) noexcept nogil:
        """It is infinite where two cuts are out of order."""
        cdef Index case
        cdef double gap
        cdef double total = logistic_loss(self)
        for case in range(self.n_rows // 2):
            gap = self.eta[2 * case] - self.eta[2 * case + 1]
            if self.weights[2 * case] > 0.0 and gap < FAR:
                total -= 2.0 * self.weights[2 * case] * log(max(1.0 - exp(-gap), 0.0))
        return total

    cdef double variance_left(self) noexcept nogil:
        return share_of_classes_missed(self)

    cdef void freeze(self) noexcept nogil:
        Fit.freeze(self)
        copy_into(whole(self.frozen_gap_information), whole(self.gap_information))

    cdef void curve(self, Vector column) noexcept nogil:
        cdef Index case
        cdef double gap
        Fit.curve(self, column)
        for case in range(self.n_rows // 2):
            gap = element(column, 2 * case) - element(column, 2 * case + 1)
            self.shift[2 * case] += self.frozen_gap_information[case] * gap
            self.shift[2 * case + 1] -= self.frozen_gap_information[case] * gap
