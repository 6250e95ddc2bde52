cdef extern from "vector.h" nogil:
    int nph_best_level()

cdef int vector_level() noexcept nogil
