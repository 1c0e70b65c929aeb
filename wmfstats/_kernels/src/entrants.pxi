# What each candidate would gain beside a fitted model, found in three stages of rising cost.
#
#     every candidate     Σ g² / h over its columns, for their scores g and about the information h
#                         that the model leaves them
#     the finalists       the score statistic, which also allows for the model's columns
#     the hopeful ones    an exact refit, from the step that the score statistic stands for


@cython.final
cdef class Entrants:
    """The arrays are by candidate, or by place among the finalists."""

    cdef Refitter model
    cdef Hierarchy hierarchy
    cdef Overlaps overlaps
    cdef const double[::1] prices
    cdef double[::1] gains  # in mean deviance; −∞ for a candidate that cannot enter
    cdef double[::1] information  # by column

    cdef Index n_base_slots  # the model without an entrant
    cdef double[::1] base_beta
    cdef double base_value
    cdef double base_loss

    cdef Index n_finalists
    cdef int64_t[::1] finalists  # the most promising first
    cdef double[::1] merits  # gain less price
    cdef double[:, ::1] first_steps  # by slot
    cdef int64_t[::1] step_of  # by candidate: a finalist's row of those

    def __init__(self, Refitter model, rules, Index most_finalists):
        require(most_finalists > 0, "there must be a finalist")
        self.model = model
        self.hierarchy = Hierarchy(rules.lineage, model.n_candidates)
        self.overlaps = Overlaps(model.fit, model.beta.shape[0])
        self.prices = contiguous("prices", rules.prices, (model.n_candidates,))
        self.gains = np.zeros(model.n_candidates)
        self.information = np.zeros(model.fit.n_columns)
        self.base_beta = np.zeros(model.beta.shape[0])
        self.finalists = np.zeros(most_finalists, np.int64)
        self.merits = np.zeros(most_finalists)
        self.first_steps = np.zeros((most_finalists, model.beta.shape[0]))
        self.step_of = np.zeros(model.n_candidates, np.int64)

    cdef void take_sample(self, Index b) noexcept nogil:
        self.model.take_sample(b)
        self.overlaps.take_sample()

    cdef inline void rank(self, Index candidate) noexcept nogil:
        """Give a candidate its place among the finalists, if any. The earlier wins a tie."""
        cdef double merit = self.gains[candidate] - self.prices[candidate]
        cdef Index place = self.n_finalists
        if place < self.finalists.shape[0]:
            self.n_finalists += 1
        elif merit > self.merits[place - 1]:
            place -= 1
        else:
            return
        while place > 0 and merit > self.merits[place - 1]:
            self.finalists[place] = self.finalists[place - 1]
            self.merits[place] = self.merits[place - 1]
            place -= 1
        self.finalists[place] = candidate
        self.merits[place] = merit

    cdef inline double rough_gain(self, Index candidate) noexcept nogil:
        cdef Index j
        cdef double gain = 0.0
        for j in range(self.model.starts[candidate], self.model.starts[candidate + 1]):
            gain += self.model.fit.gradient[j] ** 2 / (self.information[j] + self.model.ridge[j])
        return gain

    cdef double score_statistic(self, Index candidate) noexcept nogil:
        """Extend the model's factor by a candidate's columns, and leave the step in the model."""
        cdef Index slot
        self.model.n_slots = self.n_base_slots
        self.model.append(candidate)
        for slot in range(self.n_base_slots, self.model.n_slots):
            self.model.gradient[slot] = self.model.fit.gradient[self.model.columns[slot]]
            self.model.fit.fill_hessian_row(self.model.hessian, self.model.columns, slot)
            self.model.factor_row(slot, self.model.ridge[self.model.columns[slot]])
        return fabs(self.model.expected_gain(self.model.solve_step()))

    cdef void survey(self, const uint8_t[::1] is_member) noexcept nogil:
        """Do the first two stages, beside the model that has just been fitted."""
        cdef Index candidate, place
        self.n_base_slots = self.model.n_slots
        self.base_value = self.model.value
        self.base_loss = self.model.loss()
        copy_into(whole(self.base_beta), self.model.in_use(self.model.beta))
        self.model.fit.score_columns()
        self.model.fit.rough_information(self.information)
        self.overlaps.update(self.model.columns, self.n_base_slots)
        self.overlaps.apply(self.information)
        self.n_finalists = 0
        for candidate in range(self.model.n_candidates):
            if is_member[candidate] or not self.hierarchy.may_enter(is_member, candidate, NOBODY):
                self.gains[candidate] = -INFINITY
            else:
                self.gains[candidate] = self.rough_gain(candidate)
                self.rank(candidate)
        cdef Index count = self.n_finalists
        self.n_finalists = 0
        for place in range(count):  # ranking again only moves the places before this one
            candidate = self.finalists[place]
            self.gains[candidate] = self.score_statistic(candidate)
            self.step_of[candidate] = place
            copy_into(row(self.first_steps, place), self.model.in_use(self.model.step))
            self.rank(candidate)

    cdef double refit(self, Index finalist, double bar) noexcept nogil:
        """Return the loss with a finalist: exactly, if there is hope of one below `bar`."""
        if self.base_loss - self.model.hope * self.gains[finalist] > bar:
            return self.base_loss - self.gains[finalist]
        self.model.n_slots = self.n_base_slots
        copy_into(whole(self.model.beta), head(whole(self.base_beta), self.n_base_slots))
        self.model.append(finalist)
        copy_into(whole(self.model.step), row(self.first_steps, self.step_of[finalist]))
        self.model.value = self.base_value
        self.model.take_step()
        return self.model.minimise(bar)

    cdef inline bint adds_nothing(self) noexcept nogil:
        """Whether the model explains the finalist that was last refitted."""
        return self.model.explains_slots_from(self.n_base_slots)
