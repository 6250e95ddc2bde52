cdef inline bint is_later(double previous, double time) noexcept nogil:
    # Times that differ by rounding alone, such as 0.1 + 0.2 and 0.3, are one time.
    return time - previous > 1e-9 * time
