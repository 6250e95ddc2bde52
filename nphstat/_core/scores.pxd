cdef struct Counts:
    const double* y0  # at risk and events, in control and experimental
    const double* y1
    const double* d0
    const double* d1
    bint tied

cdef Counts counts_of(table) except *
cdef const double* address(const double[::1] column, Py_ssize_t rows) except? NULL
