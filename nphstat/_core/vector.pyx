"""The vector instructions in use: see vector.h."""

cdef int level = nph_best_level()


cdef int vector_level() noexcept nogil:
    return level


def best_level():
    """The highest level that this processor runs."""
    return nph_best_level()


def use_level(int wanted):
    """Switch every kernel to another level, so that tests and benchmarks can cover each."""
    global level
    if not 0 <= wanted <= nph_best_level():
        raise ValueError(f"This processor runs levels 0 to {nph_best_level()}, not {wanted}.")
    level = wanted
