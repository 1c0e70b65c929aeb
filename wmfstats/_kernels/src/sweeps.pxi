# Block coordinate descent on the quadratic model. Its cost does not depend on the rows.
#
# Each update replaces a concave penalty by its tangent, so it descends even where the loss is flat.

cdef enum:
    MAX_SWEEPS = 240
    SLOTS_PER_SWEEP = 4  # a Newton step on so many slots costs about as much as one sweep of them


cdef inline double update_block(
    Quadratic model, Index block, double lam, double tolerance
) noexcept nogil:
    """Update one block, and return its largest move, as a gradient.

    The stiffness L bounds the block's Hessian, so a soft threshold minimises a bound on the model:

        pull = L β + g,    β ← max(1 − slope / ‖pull‖, 0) pull / L

    Here g is the negative gradient, and the slope is the penalty's at the present ‖β‖. See Yang and
    Zou (2015) for the bound, and Zou and Li (2008) for the tangent.
    """
    cdef Index slot
    cdef Index start = model.starts[block]
    cdef Index stop = model.starts[block + 1]
    cdef double stiffness = model.stiffness[block]
    for slot in range(start, stop):
        model.move[slot] = stiffness * model.beta[slot] + model.gradient[slot]
    cdef double pull = norm(model.of(model.move, block))
    cdef double length = norm(model.of(model.beta, block))
    cdef double slope = model.slope(block, lam, length)
    if length == 0.0 and pull <= slope + tolerance:
        return 0.0
    cdef double shrink = (1.0 - slope / pull) / stiffness if pull > slope else 0.0
    cdef double largest = 0.0
    cdef double value
    for slot in range(start, stop):
        value = shrink * model.move[slot]
        largest = max(largest, fabs(value - model.beta[slot]) * stiffness)
        model.set_slot(slot, value)
    return largest


cdef double sweep(Quadratic model, double lam, double tolerance) noexcept nogil:
    """Update each block once, and return the largest move."""
    cdef Index block
    cdef double largest = 0.0
    for block in range(model.n_blocks):
        largest = max(largest, update_block(model, block, lam, tolerance))
    return largest


@cython.final
cdef class Minimiser:
    cdef bint uses_newton  # which is allowed only for the lasso
    cdef Newton newton
    cdef Anderson anderson

    def __init__(self, Index capacity, bint uses_newton):
        self.uses_newton = uses_newton
        self.newton = Newton(capacity)
        self.anderson = Anderson(capacity)

    cdef void minimise(self, Quadratic model, double lam, double tolerance) noexcept nogil:
        """Sweep until nothing moves."""
        cdef Index number
        # A Newton step must wait until it pays, unless the last one's factor serves again.
        cdef bint is_cheap = model.n_slots == model.n_blocks and model.n_factored > 0
        for number in range(MAX_SWEEPS):
            if sweep(model, lam, tolerance) <= tolerance:
                return
            if self.uses_newton and (is_cheap or number >= model.n_slots // SLOTS_PER_SWEEP):
                # A sweep straight after a block has left would bring it back, again and again.
                while self.newton.take_step(model, lam):
                    pass
            else:
                self.anderson.note_sweep(model, lam, number)
