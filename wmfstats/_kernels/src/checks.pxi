# What an entry point does with its arguments, so that no loop can leave an array.
#
# A memoryview refuses a wrong dtype or number of dimensions. These check the rest.


cdef object checked(str name, array, tuple shape):
    """Return the array if it has this shape. None stands for any length."""
    cdef tuple found = array.shape
    if len(found) != len(shape):
        raise ValueError(f"{name} has {len(found)} dimensions, and needs {len(shape)}.")
    for length, wanted in zip(found, shape):
        if wanted is not None and length != wanted:
            raise ValueError(f"{name} has the shape {found}, and needs {shape}.")
    return array


cdef object contiguous(str name, array, tuple shape):
    """The same for an array that is only read, and so may be copied."""
    return np.ascontiguousarray(checked(name, array, shape))


cdef object indices(str name, array, tuple shape, Index lowest, Index highest):
    """The same for whole numbers, which must lie from `lowest` to `highest`."""
    array = contiguous(name, array, shape).astype(np.int64, casting="safe", copy=False)
    cdef const int64_t[::1] values = array.reshape(-1)
    cdef Index i
    for i in range(values.shape[0]):
        if not lowest <= values[i] <= highest:
            raise ValueError(f"{name} holds {values[i]}, outside {lowest} to {highest}.")
    return array


cdef object boundaries(str name, array, Index end):
    """The same for the starts of stretches that are not empty, followed by the `end` of all."""
    array = indices(name, array, (None,), 0, end)
    cdef const int64_t[::1] starts = array
    cdef Index u
    require(starts.shape[0] > 0 and starts[starts.shape[0] - 1] == end, "starts must end in full")
    for u in range(starts.shape[0] - 1):
        require(starts[u] < starts[u + 1], "starts must rise")
    return array


cdef int require(bint holds, str condition) except -1:
    if not holds:
        raise ValueError(f"The kernel's arguments do not agree: {condition}.")
    return 0


cdef Index widest_of(const int64_t[::1] starts) noexcept nogil:
    """Return the most columns of any candidate."""
    cdef Index u
    cdef Index widest = 1
    for u in range(starts.shape[0] - 1):
        widest = max(widest, starts[u + 1] - starts[u])
    return widest
