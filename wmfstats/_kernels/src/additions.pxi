# For the sampler of models: the odds of adding each candidate to a given model, on the full data.
#
# With the `Weighing` of ../weighing.py, a loss L is worth the deviance
#
#     D(L) = scale × (min(x, 1) + log max(x, 1)),    x = (L + constant) / knee
#
# and a model of k members has the log weight
#
#     −per_deviance × D(L) − Σ log_prices + log k! + log (n_offered − k)!

cdef double LARGEST_LOG_ODDS = 250.0  # beyond which adding nothing has no chance
cdef double LEAST_SHARE = 5e-4  # smaller shares of the odds are gathered into lots of this size

cdef enum:
    STEPS_BETWEEN_RESTARTS = 200  # of a sweep operator, which gathers rounding error


cdef class Additions:
    """Python keeps one of these for a whole run. A subclass provides `fill_losses`."""

    cdef Index n_candidates
    cdef Index max_size
    cdef uint8_t[::1] is_member  # by candidate, as are the next three
    cdef double[::1] losses  # after each addition; infinite if the candidate cannot be added
    cdef double[::1] odds
    cdef const double[::1] log_prices
    cdef int64_t[::1] places  # scratch, as is the next
    cdef double[::1] cumulative
    cdef double scale
    cdef double knee
    cdef double per_deviance
    cdef Index n_offered
    cdef double constant  # turns this class's losses into the scorer's

    def __init__(self, weighing, Index n_candidates, Index max_size):
        self.n_candidates = n_candidates
        self.max_size = max_size
        self.is_member = np.zeros(n_candidates, np.uint8)
        self.losses = np.zeros(n_candidates)
        self.odds = np.zeros(n_candidates)
        self.log_prices = contiguous("log_prices", weighing.log_prices, (n_candidates,))
        self.places = np.zeros(n_candidates, np.int64)
        self.cumulative = np.zeros(n_candidates)
        self.scale = weighing.scale
        self.knee = weighing.knee
        self.per_deviance = weighing.per_deviance
        self.n_offered = weighing.n_offered
        self.mark(weighing.known_model)
        self.constant = weighing.known_loss - self.fill_losses()

    cdef int mark(self, members) except -1:
        cdef Index u
        require(len(members) <= self.max_size, "the model must not be larger than max_size")
        self.is_member[:] = False
        for u in members:
            require(0 <= u < self.n_candidates, "each member must be a candidate")
            self.is_member[u] = True
        return 0

    cdef double fill_losses(self) noexcept nogil:
        """Fill `losses` for the marked members, and return their own loss."""
        return NAN

    cdef inline double deviance(self, double loss) noexcept nogil:
        cdef double x = (loss + self.constant) / self.knee
        return self.scale * (x if x <= 1.0 else 1.0 + log(x))

    cdef double log_weight(self, double loss, Index size) noexcept nogil:
        """Return that of the marked members."""
        cdef Index u
        cdef double total = lgamma(size + 1.0) + lgamma(self.n_offered - size + 1.0)
        for u in range(self.n_candidates):
            total -= self.is_member[u] * self.log_prices[u]
        return total - self.per_deviance * self.deviance(loss)

    cdef double fill_odds(self, double loss) noexcept nogil:
        """Fill `odds` relative to the largest, and return its log, but for the term in the size."""
        cdef Index u
        cdef double before = self.deviance(loss)
        cdef double largest = -DBL_MAX
        for u in range(self.n_candidates):
            self.odds[u] = self.per_deviance * (before - self.deviance(self.losses[u]))
            self.odds[u] -= self.log_prices[u]
            largest = max(largest, self.odds[u])
        for u in range(self.n_candidates):
            self.odds[u] = exp(self.odds[u] - largest) if self.losses[u] < INFINITY else 0.0
        return largest

    cdef Index list_shares(self, double total, double uniform) noexcept nogil:
        """Fill `places` and `cumulative`, and return their length.

        Thousands of tiny shares would fill the memory. So they are summed in turn, and the
        candidate at which the sum passes a lot takes that lot, which is right on average.
        """
        cdef Index u
        cdef Index count = 0
        cdef double share
        cdef double gathered = uniform * LEAST_SHARE
        cdef double so_far = 0.0
        for u in range(self.n_candidates):
            share = self.odds[u] / total
            if share < LEAST_SHARE:
                gathered += share
                if gathered < LEAST_SHARE:
                    continue
                gathered -= LEAST_SHARE
                share = LEAST_SHARE
            so_far += share
            self.places[count] = u
            self.cumulative[count] = so_far
            count += 1
        for u in range(count):
            self.cumulative[u] /= so_far
        if count:
            self.cumulative[count - 1] = 1.0
        return count

    def entrants(self, members, double uniform):
        """Return the fields of an `Entrants`, in ../../_posterior/chains.py."""
        self.mark(members)
        cdef Index size = len(members)
        cdef Index count = 0
        cdef Index u
        cdef double total = 0.0
        cdef double largest, loss
        with nogil:
            loss = self.fill_losses()
            largest = self.fill_odds(loss)
            for u in range(self.n_candidates):
                total += self.odds[u]
            if total > 0.0:
                count = self.list_shares(total, uniform)
                total *= exp(min(largest, LARGEST_LOG_ODDS)) * (size + 1) / (self.n_offered - size)
        places = self.places.base[:count].copy()
        return total, places, self.cumulative.base[:count].copy(), self.log_weight(loss, size)


@cython.final
cdef class QuadraticAdditions(Additions):
    """From one matrix of cross-products, with the response last."""

    cdef Swept model
    cdef Hierarchy hierarchy
    cdef Index n_steps_left
    cdef Index n_kept_slots

    def __init__(self, gram, rules, weighing, Index max_size):
        self.model = Swept(boundaries("starts", rules.starts, len(gram) - 1), max_size)
        self.model.gram = contiguous("gram", gram, (len(gram), len(gram)))
        self.hierarchy = Hierarchy(rules.lineage, self.model.n_candidates)
        self.model.start_from(np.zeros(self.model.n_candidates, np.uint8))
        self.n_kept_slots = self.model.n_slots
        super().__init__(weighing, self.model.n_candidates, max_size)

    cdef bint has_explained_columns(self) noexcept nogil:
        """Whether a member has a column without a slot, which it may need once another leaves."""
        cdef Index u
        cdef Index n_columns = self.n_kept_slots
        for u in range(self.n_candidates):
            n_columns += self.model.is_member[u] * self.model.width_of(u)
        return self.model.n_slots < n_columns

    cdef void move_to_members(self) noexcept nogil:
        """The last model seldom differs by more than two members, so change it and no more."""
        cdef Index u
        self.n_steps_left -= 1
        if self.n_steps_left <= 0 or self.has_explained_columns():
            self.n_steps_left = STEPS_BETWEEN_RESTARTS
            self.model.start_from(self.is_member)
            return
        for u in range(self.n_candidates):
            if self.model.is_member[u] and not self.is_member[u]:
                self.model.drop(u)
        for u in range(self.n_candidates):
            if self.is_member[u] and not self.model.is_member[u]:
                self.model.add(u)

    cdef double fill_losses(self) noexcept nogil:
        cdef Index u
        self.move_to_members()
        cdef double loss = self.model.residuals.of_response()
        for u in range(self.n_candidates):
            self.losses[u] = INFINITY
            if self.is_member[u] or self.model.is_explained(u):
                continue
            if self.hierarchy.may_enter(self.is_member, u, NOBODY):
                self.losses[u] = loss - self.model.gain_of(self.model.residuals, u)
        return loss


@cython.final
cdef class ExactAdditions(Additions):
    """From the rows, by the three stages of entrants.pxi.

    A finalist is refitted if it has hope of coming within `reach` of the best one's cost.
    """

    cdef Refitter refitter
    cdef Entrants stages
    cdef double reach
    cdef double[::1] last_coefs  # by column: where the next fit starts

    def __init__(self, rows, rules, settings, double reach, weighing, Index max_size):
        starts = boundaries("starts", rules.starts, len(settings.ridge))
        self.refitter = Refitter(rows, starts, settings, max_size + 1)
        self.stages = Entrants(self.refitter, rules, settings.n_finalists)
        self.stages.take_sample(0)
        self.reach = reach
        self.last_coefs = np.array(settings.null_coefs)
        super().__init__(weighing, self.refitter.n_candidates, max_size)

    cdef double fit_members(self) noexcept nogil:
        cdef Index u
        self.refitter.clear()
        for u in range(self.n_candidates):
            if self.is_member[u]:
                self.refitter.append(u)
        cdef double loss = self.refitter.fit_from(self.last_coefs)
        self.refitter.write_coefs(self.last_coefs)
        return loss

    cdef void refit_finalists(self) noexcept nogil:
        cdef Index rank, u
        cdef double bar
        cdef double least_cost = DBL_MAX
        for rank in range(self.stages.n_finalists):
            u = self.stages.finalists[rank]
            bar = least_cost + self.reach - self.stages.prices[u]
            self.losses[u] = self.stages.refit(u, bar)
            if self.losses[u] < bar and self.stages.adds_nothing():
                self.losses[u] = INFINITY
            least_cost = min(least_cost, self.losses[u] + self.stages.prices[u])

    cdef double fill_losses(self) noexcept nogil:
        cdef Index u
        cdef double loss = self.fit_members()
        self.stages.survey(self.is_member)
        for u in range(self.n_candidates):
            self.losses[u] = self.stages.base_loss - self.stages.gains[u]
        self.refit_finalists()
        return loss
