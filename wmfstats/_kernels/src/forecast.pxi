# Predict a path's next transitions from its last two solutions.
#
# Choosing steps by the predicted transitions follows Park and Hastie (2007). Their slopes in λ are
# derivatives; ours are secants, which need no linear system.

cdef struct Forecast:
    double first  # the λ of the next transition, or 0
    double second
    Index candidate  # who moves at the first
    double pull  # its gradient there


@cython.final
cdef class Trail:
    """The last accepted solution, and its slopes in λ since the one before."""

    cdef double[::1] beta
    cdef double[::1] gradient
    cdef double[::1] beta_slope
    cdef double[::1] gradient_slope

    def __init__(self, Index n_columns):
        self.beta = np.zeros(n_columns)
        self.gradient = np.zeros(n_columns)
        self.beta_slope = np.zeros(n_columns)
        self.gradient_slope = np.zeros(n_columns)

    cdef void begin_at(self, Fit fit) noexcept nogil:
        """With no slopes yet, the forecast is exact from any λ above."""
        copy_into(whole(self.beta), whole(fit.beta))
        copy_into(whole(self.gradient), whole(fit.gradient))
        fill(whole(self.beta_slope), 0.0)
        fill(whole(self.gradient_slope), 0.0)

    cdef void extend_to(self, Fit fit, double step) noexcept nogil:
        """Accept the fit, which is `step` further down in λ."""
        cdef Index j
        for j in range(fit.n_columns):
            self.beta_slope[j] = (self.beta[j] - fit.beta[j]) / step
            self.gradient_slope[j] = (self.gradient[j] - fit.gradient[j]) / step
        copy_into(whole(self.beta), whole(fit.beta))
        copy_into(whole(self.gradient), whole(fit.gradient))

    cdef inline double transition(
        self, Index start, Index stop, double factor, double lam
    ) noexcept nogil:
        """Extrapolate to the λ at which a candidate's coefficients vanish, or its gradient binds.

        Along the trail, the lines are β(t) = β + (t − λ) v and gradient(t) = a + t b. A candidate

            leaves where β'β(t) = 0:           t = λ − β'β / β'v
            enters where ‖a + t b‖ = t factor: t = a'a / (√((a'b)² + (factor² − b'b) a'a) − a'b)

        Return 0 if the lines lead to no such event.
        """
        cdef Index j
        cdef double a, b
        cdef double beta_squares = 0.0, shrinking = 0.0
        cdef double a_squares = 0.0, cross = 0.0, b_squares = 0.0
        for j in range(start, stop):
            beta_squares += self.beta[j] ** 2
            shrinking += self.beta[j] * self.beta_slope[j]
            b = self.gradient_slope[j]
            a = self.gradient[j] - lam * b
            a_squares += a**2
            cross += a * b
            b_squares += b**2
        if beta_squares > 0.0:
            return lam - beta_squares / shrinking if shrinking > 0.0 else 0.0
        cdef double discriminant = cross**2 + (factor**2 - b_squares) * a_squares
        cdef double closing_rate = sqrt(max(discriminant, 0.0)) - cross
        return min(a_squares / closing_rate, lam) if closing_rate > 0.0 else 0.0

    cdef Forecast forecast(self, Penalty penalty, double lam, double rounding) noexcept nogil:
        """Predict the next two transitions, of those whose gradient is more than `rounding`."""
        cdef Forecast ahead = Forecast(0.0, 0.0, NOBODY, INFINITY)
        cdef Index u
        cdef double factor, event
        for u in range(penalty.n_candidates):
            factor = penalty.factor(u)
            if not 0.0 < factor < INFINITY:
                continue
            event = self.transition(penalty.starts[u], penalty.starts[u + 1], factor, lam)
            if event * factor > rounding:
                ahead.second = max(ahead.second, min(event, ahead.first))
                if event > ahead.first:
                    ahead = Forecast(event, ahead.second, u, event * factor)
        return ahead
