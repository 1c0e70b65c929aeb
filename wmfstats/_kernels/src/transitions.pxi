# Paths by coordinate descent, from one model to the next.
#
# A fixed grid of λ would jump over some sizes. Here each step aims between the next two transitions
# that are forecast. A step that changes more than one candidate is shortened. Where the estimates
# matter, the transition inside each step is then solved for. A concave penalty's path can jump, so
# its transitions are bracketed by short steps instead.

# Steps, as ratios of two λ.
cdef double SHORT_STEP = 0.99  # brackets a transition of a concave penalty
cdef double LONGEST_STEP = 0.25

cdef enum:
    ITERATIONS_PER_DIGIT_AND_SIZE = 100  # bounds the work on a sample that can be fitted perfectly
    SPARE_CANDIDATES = 8  # the working set has room for so many beyond the largest model
    GOES_ON = -1  # in place of how a path ended

# How one model differs from another.
cdef struct Change:
    Index count  # of the candidates that entered or left
    Index mover  # one of them
    Index size  # of the second model

cdef struct Step:
    double target  # its λ
    bint has_stalled  # the forecast is of a transition that never comes, as for a copied column
    bint is_last
    bint is_tied  # so short that the transitions within it count as one


cdef Change compare(Penalty penalty, Vector before, Vector after) noexcept nogil:
    cdef Change change = Change(0, NOBODY, 0)
    cdef Vector old, new
    cdef bint is_in
    cdef Index u
    for u in range(penalty.n_candidates):
        if penalty.factor(u) > 0.0:
            old = penalty.of(before, u)
            new = penalty.of(after, u)
            is_in = norm(new) > 0.0
            change.size += is_in
            if is_in != (norm(old) > 0.0):
                change.count += 1
                change.mover = u
            elif new.size == 1 and element(old, 0) * element(new, 0) < 0.0:
                change.count += 2  # it left, and came back with the other sign
    return change


@cython.final
cdef class Path:
    cdef Solver solver
    cdef Fit fit
    cdef Penalty penalty
    cdef Trail trail
    cdef Recorder out
    cdef double[::1] stepped  # where a step ended, while its transition is being solved for
    cdef bint is_convex
    cdef bint lands  # each transition is solved for
    cdef bint brackets  # each is enclosed in a short step
    cdef double tie  # the ratio of two λ above which the transitions between them count as one

    cdef double lam  # of the last accepted solution
    cdef double lambda_max
    cdef Index knot
    cdef Forecast ahead
    cdef double too_far  # a λ known to be past two transitions, or past solving; or 0
    cdef bint has_failed  # the last step was taken back
    cdef double shortest  # step, which grows while the forecast stalls

    def __init__(self, Solver solver, Recorder out):
        self.solver = solver
        self.fit = solver.fit
        self.penalty = solver.penalty
        self.trail = Trail(solver.fit.n_columns)
        self.out = out
        self.stepped = np.zeros(solver.fit.n_columns)
        self.is_convex = solver.penalty.shape == L1
        self.lands = self.is_convex and not out.models_only
        self.brackets = not self.is_convex and not out.models_only
        self.tie = 1.0 - (max(0.01 * out.precision, 1e-7) if self.is_convex else 2e-4)

    cdef void record(self, Index knot, Index size, double lam) noexcept nogil:
        self.out.record(knot, size, whole(self.fit.beta), lam)

    cdef void look_ahead(self, double lam) noexcept nogil:
        self.ahead = self.trail.forecast(self.penalty, lam, 10.0 * self.solver.rounding)

    cdef bint begin(self, Vector start) noexcept nogil:
        """Fit the unpenalised columns, and return whether that converged."""
        cdef Index j
        cdef double digits = -log10(self.out.precision)
        for j in range(self.fit.n_columns):
            self.stepped[j] = element(start, j) if self.penalty.factors[j] == 0.0 else 0.0
        move_to(self.fit, whole(self.stepped))
        self.solver.renew()
        self.solver.rounding = NEGLIGIBLE * response_scale(self.fit)
        cdef Index n_sizes = self.out.max_size + 3
        self.solver.budget = <Index>(ITERATIONS_PER_DIGIT_AND_SIZE * digits * n_sizes)
        if isnan(self.solver.solve(goal_at(INFINITY, INFINITY, False))):
            return False
        self.trail.begin_at(self.fit)
        self.look_ahead(DBL_MAX)
        self.lambda_max = max(self.ahead.first, self.out.lambda_min)
        self.lam = self.lambda_max
        self.knot = 0
        self.too_far = 0.0
        self.has_failed = False
        self.shortest = self.tie
        self.record(0, 0, self.lam)
        return True

    cdef double aim(self) noexcept nogil:
        """Aim between the next two transitions or, to bracket one, just above it and then past."""
        cdef double first = self.ahead.first
        cdef double target
        if not self.brackets:
            target = sqrt(first * max(self.ahead.second, 0.25 * first))
            target = min(target, self.shortest * self.lam)
        elif first < SHORT_STEP * self.lam:
            target = first / sqrt(SHORT_STEP)
        else:
            target = min(first * self.shortest, self.lam * sqrt(SHORT_STEP))
            target = max(target, SHORT_STEP * self.lam)
        return max(target, LONGEST_STEP * self.lam)

    cdef Step next_step(self) noexcept nogil:
        """Go straight to zero if nothing lies ahead; or bisect, in log λ, a step that is long."""
        cdef Step step
        cdef double target = self.aim()
        cdef bint could_jump = not self.is_convex and self.lam >= 1e-8 * self.lambda_max
        step.has_stalled = self.is_convex and target >= self.shortest * self.lam
        if self.ahead.first == 0.0 and self.too_far == 0.0 and not could_jump:
            target = 0.0
        elif self.has_failed or target <= self.too_far:
            target = max(target, sqrt(self.lam * self.too_far))
        step.target = max(target, self.out.lambda_min)
        step.is_last = step.target == self.out.lambda_min
        step.is_tied = step.target >= self.tie * self.lam
        return step

    cdef bint solve_step(self, Step step) noexcept nogil:
        cdef bint needs_estimate = step.is_tied or (self.lands and step.is_last)
        cdef bint model_only = self.is_convex and not needs_estimate
        if not step.has_stalled:
            self.solver.admit(self.ahead.candidate)
        return not isnan(self.solver.solve(goal_at(step.target, self.ahead.pull, model_only)))

    cdef bint is_hopeless(self, Step step) noexcept nogil:
        """After a failed solve, whether a shorter step could do no better."""
        cdef bint is_separated = not self.is_convex and self.fit.variance_left() < SATURATED
        return step.target / self.lam >= SHORT_STEP or self.solver.budget == 0 or is_separated

    cdef int give_up(self, Step step, Change change) noexcept nogil:
        if self.fit.variance_left() >= NEARLY_SEPARATED:
            return NOT_CONVERGED
        if not self.is_convex and change.count == 1 and change.size <= self.out.max_size:
            self.record(self.knot + 1, change.size, step.target)  # the model that separates
        return SEPARATED

    cdef double solve_at_knot(self, Step step, Index mover) noexcept nogil:
        """Go back to where `mover` entered or left, and return that λ, or NaN on failure.

        Tied transitions are all placed at the step's start.
        """
        if step.is_tied:
            return self.solver.solve(goal_at(self.lam, self.ahead.pull, False))
        cdef double factor = self.penalty.factor(mover)
        cdef bint entered = norm(self.penalty.of(whole(self.stepped), mover)) > 0.0
        cdef Vector with_mover = whole(self.stepped) if entered else whole(self.trail.beta)
        cdef Vector without_mover = whole(self.trail.beta) if entered else whole(self.stepped)
        cdef double rate = -factor if entered else factor
        cdef Goal goal = Goal(
            step.target, self.lam * factor, False, mover, self.lam, rate, with_mover
        )
        cdef double lam = self.solver.solve(goal)
        return lam if compare(self.penalty, without_mover, whole(self.fit.beta)).count == 0 else NAN

    cdef bint record_knot(self, Step step, Index mover) noexcept nogil:
        """Record the transition inside a step, and go back to its end. Return if it stands."""
        cdef Vector beta = whole(self.fit.beta)
        copy_into(whole(self.stepped), beta)
        cdef double lam = self.solve_at_knot(step, mover)
        if not isnan(lam):
            self.record(self.knot, compare(self.penalty, beta, beta).size, lam)
        move_to(self.fit, whole(self.stepped))
        self.solver.renew()
        return step.is_tied or not isnan(lam)

    cdef void take_back(self, Step step, bint was_solved) noexcept nogil:
        self.too_far = max(step.target, 0.01 * self.lam)
        move_to(self.fit, whole(self.trail.beta))
        if not (was_solved and self.is_convex):
            self.solver.renew()
        elif self.solver.model.lacks_member(self.fit, self.penalty):
            self.solver.renew()

    cdef int accept(self, Step step, Change change) noexcept nogil:
        if change.size > self.out.max_size:
            return COMPLETE
        if change.count > 0 or self.too_far >= self.tie * step.target:
            self.too_far = 0.0
        self.shortest = max(self.shortest**4, LONGEST_STEP) if step.has_stalled else self.tie
        self.trail.extend_to(self.fit, self.lam - step.target)
        self.lam = step.target
        self.knot += change.count > 0
        cdef bint is_separated = self.fit.variance_left() < SATURATED
        if self.lands and is_separated:
            self.solver.solve(goal_at(self.lam, self.ahead.pull, False))
        if step.is_last or is_separated or not self.lands:
            self.record(self.knot, change.size, self.lam)
        if is_separated:
            return SEPARATED
        self.look_ahead(self.lam)
        return GOES_ON

    cdef int advance(self) noexcept nogil:
        """Try one step down in λ. Return how the path ended, or GOES_ON."""
        cdef Step step = self.next_step()
        cdef bint is_solved = self.solve_step(step)
        cdef Change change = compare(self.penalty, whole(self.trail.beta), whole(self.fit.beta))
        if not is_solved and self.is_hopeless(step):
            return self.give_up(step, change)
        cdef Index allowed = 0 if self.brackets and step.target < SHORT_STEP * self.lam else 1
        self.has_failed = not is_solved or (change.count > allowed and not step.is_tied)
        if self.lands and change.count > 0 and not self.has_failed and self.lam < self.lambda_max:
            self.has_failed = not self.record_knot(step, change.mover)
        if not self.has_failed:
            return self.accept(step, change)
        self.take_back(step, is_solved)
        return GOES_ON

    cdef int follow(self, Vector start) noexcept nogil:
        """Follow the path from the fit of the unpenalised columns, and return how it ended."""
        cdef int status = GOES_ON if self.begin(start) else NOT_CONVERGED
        while status == GOES_ON and self.lam > self.out.lambda_min:
            status = self.advance()
        return COMPLETE if status == GOES_ON else status


cdef dict FITS = {
    samples.GAUSSIAN: Fit,
    samples.BINOMIAL: BinomialFit,
    samples.POISSON: PoissonFit,
    samples.NEGATIVE_BINOMIAL: NegativeBinomialFit,
    samples.GAMMA: GammaFit,
    samples.MULTINOMIAL: MultinomialFit,
    samples.COX: CoxFit,
    samples.ORDINAL: OrdinalFit,
}


def descent_paths(rows, starts, factors, curvature, shape, ridge, start, limits, newton, out):
    """Follow one path per row of `factors`. The samples are reused in turn if they are fewer."""
    cdef const double[:, ::1] all_factors = np.ascontiguousarray(factors)
    cdef const double[:, ::1] all_curvatures = contiguous("curvature", curvature, factors.shape)
    cdef const double[:, ::1] all_ridges = contiguous("ridge", ridge, factors.shape)
    cdef const double[:, ::1] all_starts = contiguous("start", start, factors.shape)
    n_paths, n_columns = factors.shape
    require(rows.family in FITS, "the family must be known")
    cdef Recorder recorder = Recorder(limits, out, n_paths, n_columns)
    cdef Penalty penalty = Penalty(shape, starts, n_columns)
    most_penalized = widest_of(penalty.starts) * (recorder.max_size + SPARE_CANDIDATES)
    capacity = capacity_for(all_factors, most_penalized)
    cdef Fit fit = FITS[rows.family](rows, n_columns, capacity)
    cdef Path path = Path(Solver(fit, penalty, capacity, recorder.precision, newton), recorder)
    cdef Index b
    with nogil:
        for b in range(all_factors.shape[0]):
            fit.take_sample(b % fit.all_y.shape[0])
            fit.ridge = all_ridges[b]
            penalty.factors = all_factors[b]
            penalty.curvature = all_curvatures[b]
            recorder.path = b
            recorder.status[b] = path.follow(row(all_starts, b))
