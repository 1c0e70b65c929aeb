# Which candidates may enter and leave a model, if an interaction needs its parents beside it.


@cython.final
cdef class Hierarchy:
    cdef const int64_t[:, ::1] lineage  # as in the `Rules` of ../exchange.py

    def __init__(self, lineage, Index n_candidates):
        self.lineage = indices("lineage", lineage, (n_candidates, None), 0, n_candidates - 1)

    cdef bint may_leave(self, const uint8_t[::1] is_member, Index member) noexcept nogil:
        """Whether no other member needs this one."""
        cdef Index k, u
        for k in range(self.lineage.shape[1] - 1):
            for u in range(self.lineage.shape[0]):
                if is_member[u] and u != member and self.lineage[u, k] == member:
                    return False
        return True

    cdef inline bint may_enter(
        self, const uint8_t[::1] is_member, Index entrant, Index leaving
    ) noexcept nogil:
        """Whether all that it needs will be there."""
        cdef Index k, needed
        for k in range(self.lineage.shape[1]):
            needed = self.lineage[entrant, k]
            if needed != entrant and (needed == leaving or not is_member[needed]):
                return False
        return True
