# The exchanges of exchange.pxi, judged by a sample's exact deviance.
#
# A model's cost is its mean deviance, as refit.pxi fits it, plus its candidates' prices. Each
# member in turn is dropped, the rest are refitted, and the best entrant beside them takes its place
# if the cost falls. That goes on until every member has held its place.


@cython.final
cdef class FittedMembers:
    """A model with its fit."""

    cdef Index size
    cdef int64_t[::1] members  # by place
    cdef uint8_t[::1] is_member  # by candidate
    cdef double[::1] coefs  # by column; only the kept columns' and the members' mean anything
    cdef double cost

    def __init__(self, Refitter refitter, Index max_size):
        self.members = np.zeros(max_size, np.int64)
        self.is_member = np.zeros(refitter.n_candidates, np.uint8)
        self.coefs = np.zeros(refitter.fit.n_columns)

    cdef void take(self, const uint8_t[::1] flags) noexcept nogil:
        cdef Index u
        self.size = 0
        for u in range(flags.shape[0]):
            self.is_member[u] = flags[u] and self.size < self.members.shape[0]
            if self.is_member[u]:
                self.members[self.size] = u
                self.size += 1

    cdef void copy(self, FittedMembers other) noexcept nogil:
        self.take(other.is_member)
        copy_into(whole(self.coefs), whole(other.coefs))
        self.cost = other.cost

    cdef bint has_members_of(self, FittedMembers other) noexcept nogil:
        cdef Index place
        for place in range(self.size):
            if not other.is_member[self.members[place]]:
                return False
        return self.size == other.size


@cython.final
cdef class ExactExchanger:
    cdef Refitter refitter
    cdef Entrants entrants
    cdef double least_gain
    cdef FittedMembers best  # of the size in hand
    cdef FittedMembers other  # from the second start

    def __init__(self, rows, rules, settings, Index max_size):
        starts = boundaries("starts", rules.starts, len(settings.ridge))
        self.refitter = Refitter(rows, starts, settings, max_size)
        self.entrants = Entrants(self.refitter, rules, settings.n_finalists)
        self.least_gain = rules.least_gain
        self.best = FittedMembers(self.refitter, max_size)
        self.other = FittedMembers(self.refitter, max_size)

    cdef double lay_out(self, FittedMembers model, Index left_out) noexcept nogil:
        """Give the refitter the members, but for one place. Return their prices."""
        cdef Index place
        cdef double prices = 0.0
        self.refitter.clear()
        for place in range(model.size):
            if place != left_out:
                self.refitter.append(model.members[place])
                prices += self.entrants.prices[model.members[place]]
        return prices

    cdef void start_from(self, FittedMembers model, const uint8_t[::1] members) noexcept nogil:
        model.take(members)
        cdef double prices = self.lay_out(model, NOBODY)
        model.cost = prices + self.refitter.fit_from(self.refitter.null_coefs)
        self.refitter.write_coefs(model.coefs)

    cdef bint fill_place(self, FittedMembers model, Index place) noexcept nogil:
        """Give a place to the entrant that lowers the cost most. Return whether there is one.

        A place after the last member's is a new one, for which the cost must be infinite.
        """
        cdef Index holder = model.members[place] if place < model.size else NOBODY
        cdef Index winner = NOBODY
        cdef Index candidate, rank
        cdef double bar, price, loss
        cdef double prices_of_rest = self.lay_out(model, place)
        self.refitter.fit_from(model.coefs)
        if holder != NOBODY:
            model.is_member[holder] = False
        self.entrants.survey(model.is_member)
        for rank in range(self.entrants.n_finalists):
            candidate = self.entrants.finalists[rank]
            if candidate == holder:
                continue
            price = prices_of_rest + self.entrants.prices[candidate]
            bar = model.cost - self.least_gain - price
            loss = self.entrants.refit(candidate, bar)
            if loss < bar and not self.entrants.adds_nothing():
                winner = candidate
                model.cost = loss + price
                self.refitter.write_coefs(model.coefs)
        if winner != NOBODY:
            model.members[place] = winner
            model.size = max(model.size, place + 1)
        if place < model.size:
            model.is_member[model.members[place]] = True
        return winner != NOBODY

    cdef void settle(self, FittedMembers model, Index n_held) noexcept nogil:
        """Exchange until all hold their places, as the last `n_held` are known to do."""
        cdef Index place, turn
        cdef bint is_open
        for turn in range(MOVES_PER_CANDIDATE * model.size):
            if n_held == model.size or (model is self.other and model.has_members_of(self.best)):
                return
            place = turn % model.size
            is_open = self.entrants.hierarchy.may_leave(model.is_member, model.members[place])
            n_held = 1 if is_open and self.fill_place(model, place) else n_held + 1

    cdef void improve_path(self, uint8_t[:, ::1] members, uint8_t[::1] reached) noexcept nogil:
        """Start each size from the path's model, and from the last size's and its best addition."""
        cdef Index size
        self.start_from(self.best, members[0])
        for size in range(1, reached.shape[0]):
            self.best.cost = INFINITY
            if reached[size - 1] and self.best.size == size - 1:
                if self.fill_place(self.best, self.best.size):
                    self.settle(self.best, 1)
            if reached[size]:
                self.start_from(self.other, members[size])
                self.settle(self.other, 0)
                if self.other.cost < self.best.cost + self.least_gain:
                    self.best.copy(self.other)
            reached[size] = self.best.cost < INFINITY
            if reached[size]:
                copy_members(members[size], self.best.is_member)


def improve_paths_exactly(rows, rules, settings, members, reached):
    """Do what `improve_paths` does, for samples that are given as rows."""
    cdef uint8_t[:, ::1] all_reached = as_flags("reached", reached, (len(rows.y), None))
    require(all_reached.shape[1] > 0, "there must be a size")
    cdef ExactExchanger exchanger = ExactExchanger(rows, rules, settings, all_reached.shape[1] - 1)
    shape = (*reached.shape, exchanger.refitter.n_candidates)
    cdef uint8_t[:, :, ::1] all_members = as_flags("members", members, shape)
    cdef Index b
    with nogil:
        for b in range(all_members.shape[0]):
            exchanger.entrants.take_sample(b)
            exchanger.improve_path(all_members[b], all_reached[b])
