# Improve a sample's model of each size by exchanging one candidate for another.
#
# A model's cost is its residual sum of squares plus its candidates' prices. The exchange that
# lowers it most is made until there is none. Of two codings of one model, the plainer is returned.

cdef double NEEDED = 1e-5  # a standardised column with a smaller slope on a member does without it

cdef enum:
    MOVES_PER_CANDIDATE = 10  # bounds the work, should rounding make two exchanges undo each other

cdef struct Exchange:
    Index leaving  # or NOBODY
    Index entering


cdef void copy_members(uint8_t[::1] target, const uint8_t[::1] source) noexcept nogil:
    cdef Index u
    for u in range(source.shape[0]):
        target[u] = source[u]


cdef bint are_same(const uint8_t[::1] first, const uint8_t[::1] second) noexcept nogil:
    cdef Index u
    for u in range(first.shape[0]):
        if first[u] != second[u]:
            return False
    return True


@cython.final
cdef class Exchanger:
    """A model, under the `Rules` of ../exchange.py. The arrays are by candidate."""

    cdef Swept model
    cdef Index n_candidates
    cdef const double[::1] prices
    cdef Hierarchy hierarchy
    cdef const int64_t[::1] plainness
    cdef double least_gain
    cdef double[::1] nets  # its price less its gain, were it added; infinite if it adds nothing
    cdef uint8_t[::1] saved

    def __init__(self, rules, Index gram_size, Index max_size):
        self.model = Swept(boundaries("starts", rules.starts, gram_size - 1), max_size)
        count = self.n_candidates = self.model.n_candidates
        self.prices = contiguous("prices", rules.prices, (count,))
        self.hierarchy = Hierarchy(rules.lineage, count)
        self.plainness = indices("plainness", rules.plainness, (count,), 0, PY_SSIZE_T_MAX)
        self.least_gain = rules.least_gain
        self.nets = np.zeros(count)
        self.saved = np.zeros(count, np.uint8)

    cdef double cost(self) noexcept nogil:
        cdef Index u
        cdef double total = self.model.residuals.of_response()
        for u in range(self.n_candidates):
            if self.model.is_member[u]:
                total += self.prices[u]
        return total

    cdef inline bint may_leave(self, Index member) noexcept nogil:
        return self.hierarchy.may_leave(self.model.is_member, member)

    cdef inline bint may_enter(self, Index entrant, Index leaving) noexcept nogil:
        return self.hierarchy.may_enter(self.model.is_member, entrant, leaving)

    # Cheaper models

    cdef void price_entrants(self) noexcept nogil:
        cdef Index u
        for u in range(self.n_candidates):
            if self.model.is_member[u] or self.model.is_explained(u):
                self.nets[u] = INFINITY
            else:
                self.nets[u] = self.prices[u] - self.model.gain_of(self.model.residuals, u)

    cdef (Index, double) best_entrant(
        self, Residuals residuals, Index leaving, double limit
    ) noexcept nogil:
        """Return the candidate whose price less its gain is least and below `limit`, and that.

        No exchange fits better than adding the entrant and keeping all. So its gain is at most
        its gain then, plus the fit that was lost; and most candidates need not be tried.
        """
        cdef Index u
        cdef Index entrant = NOBODY
        cdef double lost = residuals.of_response() - self.model.residuals.of_response()
        cdef double net
        for u in range(self.n_candidates):
            if self.nets[u] - lost >= limit:
                continue
            net = self.prices[u] - self.model.gain_of(residuals, u)
            # A later candidate must be clearly better, so that rounding breaks no tie.
            if net < limit - self.least_gain and self.may_enter(u, leaving):
                entrant = u
                limit = net
        return entrant, limit

    cdef Exchange best_exchange(self) noexcept nogil:
        """Return the one that lowers the cost most, if any does."""
        cdef Exchange best = Exchange(NOBODY, NOBODY)
        cdef double best_change = 0.0
        cdef double rise, net
        cdef Index member, entrant
        self.price_entrants()
        for member in range(self.n_candidates):
            if self.model.is_member[member] and self.may_leave(member):
                self.model.try_without(member)
                rise = self.model.trial.of_response() - self.model.residuals.of_response()
                rise -= self.prices[member]
                entrant, net = self.best_entrant(self.model.trial, member, best_change - rise)
                if entrant != NOBODY:
                    best_change = rise + net
                    best = Exchange(member, entrant)
        return best

    # Plainer codings

    cdef bint can_stand_for(self, Index entrant, Index member) noexcept nogil:
        """Whether a candidate that the model explains could replace a member, at the same fit."""
        cdef Index column, slot
        cdef Index width = self.model.width_of(entrant)
        cdef Index n_needed = 0
        cdef double largest
        if width != self.model.width_of(member):
            return False
        for slot in range(self.model.n_slots):
            if self.model.belongs(slot, member):
                largest = 0.0
                for column in range(self.model.starts[entrant], self.model.starts[entrant + 1]):
                    largest = max(largest, fabs(self.model.slopes[slot, column]))
                n_needed += largest > NEEDED
        if n_needed != width:
            return False
        return self.may_leave(member) and self.may_enter(entrant, member)

    cdef Exchange plainer_coding(self) noexcept nogil:
        """Return a member, and a plainer candidate that can stand for it, if there are such."""
        cdef Index entrant, member
        for entrant in range(self.n_candidates):
            if self.model.is_member[entrant] or not self.model.is_explained(entrant):
                continue
            for member in range(self.n_candidates):
                if (
                    self.model.is_member[member]
                    and self.plainness[entrant] < self.plainness[member]
                    and self.can_stand_for(entrant, member)
                ):
                    return Exchange(member, entrant)
        return Exchange(NOBODY, NOBODY)

    # Whole paths

    cdef void settle(self, bint improves) noexcept nogil:
        """Exchange while that lowers the cost, if asked to, or makes the coding plainer."""
        cdef Exchange exchange
        cdef Index _
        for _ in range(MOVES_PER_CANDIDATE * self.n_candidates):
            exchange = self.best_exchange() if improves else Exchange(NOBODY, NOBODY)
            if exchange.leaving == NOBODY:
                improves = False  # or a price could bring the other coding back
                exchange = self.plainer_coding()
            if exchange.leaving == NOBODY:
                return
            self.model.drop(exchange.leaving)
            self.model.add(exchange.entering)

    cdef double grow(self) noexcept nogil:
        """Make the best addition and settle. Return the cost, or infinity if there is none."""
        self.price_entrants()
        cdef Index entrant = self.best_entrant(self.model.residuals, NOBODY, INFINITY)[0]
        if entrant == NOBODY:
            return INFINITY
        self.model.add(entrant)
        self.settle(True)
        return self.cost()

    cdef void try_start(self, const uint8_t[::1] members, double cost) noexcept nogil:
        """Settle from these members, and come back if that ends above the present `cost`."""
        copy_members(self.saved, self.model.is_member)
        self.model.start_from(members)
        self.settle(True)
        if self.cost() > cost + self.least_gain:
            self.model.start_from(self.saved)

    cdef void improve_path(self, uint8_t[:, ::1] members, uint8_t[::1] reached) noexcept nogil:
        """Start each size from the path's model, and from the last size's and its best addition."""
        cdef Index size
        cdef double grown_cost
        self.model.start_from(members[0])
        for size in range(1, reached.shape[0]):
            grown_cost = self.grow() if reached[size - 1] else INFINITY
            if reached[size] and not are_same(self.model.is_member, members[size]):
                self.try_start(members[size], grown_cost)
            if grown_cost < INFINITY:
                reached[size] = True
            if reached[size]:
                copy_members(members[size], self.model.is_member)

    cdef void recode(self, uint8_t[::1] members, const int64_t[::1] by_plainness) noexcept nogil:
        cdef Index k, u
        self.model.start_from(self.saved)  # which is empty
        for k in range(by_plainness.shape[0]):
            u = by_plainness[k]
            if not members[u]:
                continue
            if not (self.hierarchy.may_leave(members, u) and self.model.is_explained(u)):
                self.model.add(u)
        self.settle(False)
        copy_members(members, self.model.is_member)


cdef object as_flags(str name, array, tuple shape):
    require(array.dtype == np.bool_, "flags must be booleans")
    return checked(name, array, shape).view(np.uint8)


def improve_paths(grams, rules, members, reached):
    """Overwrite `members` (samples × sizes × candidates), and mark any further sizes reached."""
    cdef const double[:, :, ::1] all_grams = np.ascontiguousarray(grams)
    cdef uint8_t[:, ::1] all_reached = as_flags("reached", reached, (len(grams), None))
    require(all_grams.shape[1] == all_grams.shape[2], "the matrices must be square")
    require(all_reached.shape[1] > 0, "there must be a size")
    cdef Exchanger exchanger = Exchanger(rules, all_grams.shape[1], all_reached.shape[1])
    shape = (*reached.shape, exchanger.n_candidates)
    cdef uint8_t[:, :, ::1] all_members = as_flags("members", members, shape)
    cdef Index b
    with nogil:
        for b in range(all_grams.shape[0]):
            exchanger.model.gram = all_grams[b]
            exchanger.improve_path(all_members[b], all_reached[b])


def recode_paths(gram, rules, members):
    """Give each model its plainest coding, without the members that plainer ones explain."""
    shape = (None, None, len(rules.prices))
    cdef uint8_t[:, :, ::1] all_members = as_flags("members", members, shape)
    cdef Exchanger exchanger = Exchanger(rules, len(gram), all_members.shape[1])
    exchanger.model.gram = contiguous("gram", gram, (len(gram), len(gram)))
    cdef const int64_t[::1] by_plainness = np.argsort(rules.plainness).astype(np.int64)
    cdef Index b, size
    with nogil:
        for b in range(all_members.shape[0]):
            for size in range(all_members.shape[1]):
                exchanger.recode(all_members[b, size], by_plainness)
