# Solve at one λ: minimise the quadratic model, step there, and expand the loss again.
#
# This is a proximal Newton method (Lee, Sun and Saunders, 2014). With g a candidate's negative
# gradient, and the slope that of its penalty, it stops where
#
#     g = slope β / ‖β‖    if β ≠ 0
#     ‖g‖ ≤ slope          if β = 0

cdef enum:
    MAX_ITERATIONS = 600
    SECANT_STEPS = 6
    PATIENCE = 20  # iterations after which a search for a transition, or a runaway fit, is given up

cdef double NEARLY_SEPARATED = 0.2  # a concave penalty frees large coefficients, which run away
cdef double ROUGH = 1e-3  # the model is solved until this share of the violation is left
cdef double SAFE = 0.05  # a violation of this share of the nearest bound cannot change the model

# A λ to solve at or, with `held`, a range of λ in which that candidate enters or leaves.
cdef struct Goal:
    double lam
    double yardstick  # a gradient that matters, if smaller than a gradient's standard error
    bint model_only  # stop once it is certain which candidates are in
    Index held  # kept at zero; or NOBODY, and then the rest do not apply
    double highest
    double rate  # a guess at how the held candidate's excess changes with λ
    Vector direction  # by column: the held candidate's coefficients where it is in

# The distance from stationarity.
cdef struct Violations:
    double of_members  # the worst
    double of_others
    Index entrant  # whose that is
    double margin  # the least distance of a zero candidate's gradient from its bound


cdef inline Goal goal_at(double lam, double yardstick, bint model_only) noexcept nogil:
    return Goal(lam, yardstick, model_only, NOBODY, lam, 0.0, Vector(NULL, 0))


cdef inline double distance_from(Vector gradient, Vector beta, double multiple) noexcept nogil:
    """Return ‖gradient − multiple × β‖."""
    cdef Index j
    cdef double squares = 0.0
    for j in range(beta.size):
        squares += (element(gradient, j) - multiple * element(beta, j)) ** 2
    return sqrt(squares)


@cython.final
cdef class Solver:
    cdef Fit fit
    cdef Penalty penalty
    cdef Quadratic model
    cdef Minimiser minimiser
    cdef double precision
    cdef Index budget  # the iterations that are left for the whole path
    cdef double rounding  # of a gradient

    def __init__(self, Fit fit, Penalty penalty, Index capacity, double precision, bint newton):
        self.fit = fit
        self.penalty = penalty
        self.model = Quadratic(penalty, capacity)
        self.minimiser = Minimiser(capacity, newton and penalty.shape == L1)
        self.precision = precision

    cdef inline void renew(self) noexcept nogil:
        self.model.renew(self.fit, self.penalty)

    cdef inline bint admit(self, Index candidate) noexcept nogil:
        return self.model.admit(self.fit, self.penalty, candidate)

    cdef Violations violations(self, double lam, Index held) noexcept nogil:
        cdef Violations found = Violations(0.0, 0.0, NOBODY, INFINITY)
        cdef Vector beta, gradient
        cdef double length, magnitude, slope, excess
        cdef Index u
        for u in range(self.penalty.n_candidates):
            beta = self.penalty.of(whole(self.fit.beta), u)
            gradient = self.penalty.of(whole(self.fit.gradient), u)
            length = norm(beta)
            magnitude = self.penalty.curvature[self.penalty.starts[u]] * length
            slope = penalty_slope(self.penalty.shape, self.penalty.factor(u), lam, magnitude)
            if length > 0.0:
                excess = distance_from(gradient, beta, slope / length)
                found.of_members = max(found.of_members, excess, length if u == held else 0.0)
                continue
            excess = norm(gradient) - slope
            found.margin = min(found.margin, -excess)
            if u == held:  # at its transition, its gradient is exactly on the bound
                found.of_members = max(found.of_members, fabs(excess))
            elif self.model.block_of[u] != NOBODY:
                found.of_members = max(found.of_members, excess)
            elif excess > found.of_others:
                found.of_others = excess
                found.entrant = u
        return found

    cdef double held_gradient(self, Goal* goal) noexcept nogil:
        """Return the length of the held candidate's gradient in the model, signed by its way."""
        cdef Vector gradient = self.model.of(self.model.gradient, self.model.block_of[goal.held])
        return copysign(norm(gradient), dot(gradient, self.penalty.of(goal.direction, goal.held)))

    cdef double find_transition(self, Goal* goal, double lam, double tolerance) noexcept nogil:
        """Return the λ of the model's transition, by the secant method. Update the goal's rate."""
        cdef Index block = self.model.block_of[goal.held]
        cdef double factor = self.model.factors[block]
        cdef double last_lam = lam
        cdef double last_excess = NAN
        cdef double excess, following
        cdef int attempt
        self.model.factors[block] = INFINITY
        for attempt in range(1, SECANT_STEPS + 1):
            self.minimiser.minimise(self.model, lam, tolerance)
            excess = self.held_gradient(goal) - lam * factor
            if fabs(excess - last_excess) > 10.0 * tolerance:
                goal.rate = (excess - last_excess) / (lam - last_lam)
            following = min(max(lam - excess / goal.rate, goal.lam), goal.highest)
            if fabs(excess) <= 3.0 * tolerance or following == lam or attempt == SECANT_STEPS:
                break
            last_lam = lam
            last_excess = excess
            lam = following
        self.model.factors[block] = factor
        return lam

    cdef bint set_move(self) noexcept nogil:
        """Put the step to the model's point in `move`. Return whether it is small beside that."""
        cdef Index block, slot
        cdef bint is_small = True
        for block in range(self.model.n_blocks):
            for slot in range(self.model.starts[block], self.model.starts[block + 1]):
                self.model.move[slot] = self.model.beta[slot]
                self.model.move[slot] -= self.fit.beta[self.model.columns[slot]]
                if self.model.factors[block] != 0.0:
                    is_small &= fabs(self.model.move[slot]) <= 0.25 * fabs(self.model.beta[slot])
        return is_small

    cdef bint is_running_away(self, double lam, Index iteration, double violation) noexcept nogil:
        """Whether the classes are separating, with no penalty left to stop the coefficients."""
        if lam == INFINITY or (self.penalty.shape == L1 and lam > 0.0):
            return False
        cdef bint is_slow = self.penalty.shape != L1 and iteration > PATIENCE
        cdef bint is_stuck = is_slow and violation > 1e-4 * gradient_noise(self.fit)
        return self.fit.variance_left() < (NEARLY_SEPARATED if is_stuck else SATURATED)

    cdef bint ready_model(self, Index held, Index entrant, bint is_stale) noexcept nogil:
        """Expand the loss, with these two among the members. Return False if they have no room."""
        if is_stale or not self.admit(entrant):
            self.renew()
        if not (self.admit(held) and self.admit(entrant)):
            return False
        self.model.centre_on(self.fit)
        return True

    cdef double solve(self, Goal goal) noexcept nogil:
        """Move the fit to a stationary point. Return its λ, or NaN if none was reached."""
        cdef double lam = goal.lam
        cdef double previous = INFINITY
        cdef bint was_whole = True
        cdef bint was_small = False
        cdef bint is_certain, is_slow
        cdef Violations found
        cdef double worst, noise, tolerance, slowest_rate, rough, curvature
        cdef Index iteration
        cdef Index most_iterations = MAX_ITERATIONS if goal.held == NOBODY else 3 * PATIENCE
        for iteration in range(min(most_iterations, self.budget)):
            self.budget -= 1
            found = self.violations(lam, goal.held)
            worst = max(found.of_members, found.of_others)
            noise = gradient_noise(self.fit)
            tolerance = self.precision * min(noise, goal.yardstick) + self.rounding
            is_certain = was_small and worst <= SAFE * min(found.margin, 10.0 * noise)
            if worst <= tolerance or (goal.model_only and is_certain):
                return lam
            if self.is_running_away(lam, iteration, worst):
                break

            # A copy of a member violates its bound by as much as that member, and must stay out.
            if found.of_others <= max(2.0 * found.of_members, tolerance):
                found.entrant = NOBODY
            # A larger Hessian is dearer to renew, so slower progress is borne.
            slowest_rate = min(0.5, (self.model.n_blocks + 4) / 60.0)
            is_slow = found.of_members > max(slowest_rate * previous, tolerance)
            if not self.ready_model(goal.held, found.entrant, is_slow or not was_whole):
                break

            rough = max(0.2 * tolerance, ROUGH * worst)
            if goal.held == NOBODY:
                self.minimiser.minimise(self.model, lam, rough)
            else:
                lam = self.find_transition(&goal, lam, rough)
            was_small = self.set_move()
            curvature = self.model.curvature_of_move()
            was_whole = take_step(
                self.fit, self.model.columns, self.model.in_use(self.model.move), curvature
            )
            previous = worst
        return NAN
