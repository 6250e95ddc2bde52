"""Crossing probabilities of a score with independent normal increments.

The paths that have crossed no bound are carried from look to look as masses on Gauss-Legendre
nodes (Armitage, McPherson and Rowe, 1969). Limits are on the scale of a centred z.
"""

from libc.math cimport INFINITY, ceil, erfc, fabs, isnan, log, sqrt
from libc.stdlib cimport free, malloc

from nphstat._core.vector cimport vector_level

import numpy as np

cdef extern from "gauss.h" nogil:
    double nph_bell(double x)

cdef extern from *:
    """
    #include "vector.h"
    NPH_VECTORISED(convolve)
    """
    void convolve_at(int level, void* job) noexcept nogil

cdef enum:
    NODES = 16

cdef double DENSITY = 0.3989422804014327  # phi(0)
cdef double PANEL = 4  # in standard deviations of the smaller neighbouring increment
cdef double OPEN = 8.5  # where a side without a bound is cut
cdef double FAR = 38  # where the normal density underflows
cdef double SPENT = 1 - 1e-9  # a target this nearly reached leaves only rounding to spend
cdef double[NODES] NODE, WEIGHT
NODE = (np.polynomial.legendre.leggauss(NODES)[0] + 1) / 2
WEIGHT = np.polynomial.legendre.leggauss(NODES)[1] / 2

ctypedef struct Paths:
    double information
    Py_ssize_t size  # a multiple of NODES, or 1 at the start
    double* score  # increasing; the masses follow in the same allocation
    double* mass

ctypedef struct Step:
    Paths* old
    Paths* new


cdef bint allocate(Paths* paths, double information, Py_ssize_t size) noexcept nogil:
    paths.score = <double*>malloc((2 * size + 1) * sizeof(double))
    paths.information, paths.size, paths.mass = information, size, paths.score + size
    return paths.score != NULL


cdef bint begin(Paths* paths) noexcept nogil:
    if not allocate(paths, 0, 1):
        return False
    paths.score[0], paths.mass[0] = 0, 1
    return True


cdef void convolve "convolve"(void* job) noexcept nogil:
    """Multiply each new node's weight by the density that the old masses give it."""
    cdef Paths* old = (<Step*>job).old
    cdef Paths* new = (<Step*>job).new
    cdef double scale = 1 / sqrt(new.information - old.information), x, mass
    cdef double[NODES] total, y
    cdef Py_ssize_t panel, i, n, first = 0
    for panel in range(new.size // NODES):
        for n in range(NODES):
            total[n], y[n] = 0, new.score[panel * NODES + n] * scale
        # Close looks have many nodes, but each reaches only its neighbours.
        while first < old.size and old.score[first] * scale < y[0] - FAR:
            first += 1
        for i in range(first, old.size):
            x, mass = old.score[i] * scale, old.mass[i]
            if x > y[NODES - 1] + FAR:
                break
            for n in range(NODES):
                total[n] += mass * nph_bell(y[n] - x)
        for n in range(NODES):
            new.mass[panel * NODES + n] *= total[n] * scale * DENSITY


cdef bint advance(Paths* paths, double information, double following, double lower,
                  double upper) noexcept nogil:
    """Keep the paths between the limits, on a grid that serves the `following` information."""
    cdef Paths new
    cdef Step step = Step(paths, &new)
    cdef Py_ssize_t panel, n, panels = 0
    cdef double width, root = sqrt(information)
    if lower == -INFINITY and upper == INFINITY:
        return True
    lower = root * (-OPEN if lower == -INFINITY else max(lower, -FAR))
    upper = root * (OPEN if upper == INFINITY else min(upper, FAR))
    if upper > lower:
        width = PANEL * sqrt(min(information - paths.information, following - information))
        panels = <Py_ssize_t>ceil((upper - lower) / width)
    if not allocate(&new, information, panels * NODES):
        return False
    for panel in range(panels):
        width = (upper - lower) / panels
        for n in range(NODES):
            new.score[panel * NODES + n] = lower + width * (panel + NODE[n])
            new.mass[panel * NODES + n] = width * WEIGHT[n]
    convolve_at(vector_level(), &step)
    free(paths.score)
    paths[0] = new
    return True


cdef double beyond(const Paths* paths, double information, double side, double limit,
                   double* density) noexcept nogil:
    """P(side * Z > limit, no earlier crossing), and its density in the limit."""
    cdef double scale = 1 / sqrt(information - paths.information), root = sqrt(information)
    cdef double distance, total = 0, slope = 0
    cdef Py_ssize_t n, i
    for n in range(paths.size):
        i = paths.size - 1 - n if side > 0 else n  # the nearest paths first
        distance = (limit * root - side * paths.score[i]) * scale
        if distance > 0 and nph_bell(distance) <= 1e-17 * total:
            break
        total += paths.mass[i] * erfc(distance * 0.7071067811865476) / 2
        slope += paths.mass[i] * nph_bell(distance)
    density[0] = slope * DENSITY * root * scale
    return total


cdef double limit_for(const Paths* paths, double information, double side,
                      double share) noexcept nogil:
    """The limit at which `beyond` is `share`; -inf if the paths that are left hold less."""
    cdef double limit, edge, total = 0, density, step
    cdef double spread = sqrt(1 - paths.information / information)
    cdef Py_ssize_t i
    if not share > 1e-300:
        return INFINITY
    for i in range(paths.size):
        total += paths.mass[i]
    if share >= total * (1 - 1e-12):
        return -INFINITY
    # Start outside the root, by the tail of Z itself or of one step from the nearest path.
    # The tail is log-concave, so Newton's steps on its logarithm then approach from that side.
    limit = sqrt(max(-2 * log(2 * share), 0))
    edge = side * paths.score[paths.size - 1 if side > 0 else 0] / sqrt(information)
    limit = min(limit, edge + spread * limit)
    for i in range(200):
        total = beyond(paths, information, side, limit, &density)
        step = log(total / share) * total / density if total > 0 and density > 0 else -spread
        limit += step
        if fabs(step) < 1e-6 * spread:
            break
    return limit


cdef class Walk:
    """The paths of one trial, look by look. Each look has more information than the one before."""

    cdef Paths paths

    def __cinit__(self):
        if not begin(&self.paths):
            raise MemoryError

    def __dealloc__(self):
        free(self.paths.score)

    def beyond(self, double information, double side, double limit):
        """P(side * Z > limit) at this information, with no earlier crossing."""
        cdef double density
        return beyond(&self.paths, information, side, limit, &density)

    def limit(self, double information, double side, double share):
        """The inverse of `beyond`."""
        return limit_for(&self.paths, information, side, share)

    def advance(self, double information, double following, double lower, double upper):
        """Go past a look at which the trial continues between the limits."""
        if not advance(&self.paths, information, following, lower, upper):
            raise MemoryError


def spend(const double[:, ::1] information, const double[:, ::1] target,
          const double[::1] futility, bint two_sided, double[:, ::1] bound):
    """Replace each NaN in `bound` by the limit at which a trial's upper exits sum to `target`."""
    cdef Py_ssize_t b, k, looks = bound.shape[1]
    cdef Paths paths
    cdef double spent, density, lower
    cdef bint enough = True
    with nogil:
        for b in range(bound.shape[0]):
            enough, spent = enough and begin(&paths), 0
            if not enough:
                break
            for k in range(looks):
                if not isnan(bound[b, k]):
                    spent += beyond(&paths, information[b, k], 1, bound[b, k], &density)
                elif spent >= SPENT * target[b, k]:
                    bound[b, k] = INFINITY
                else:
                    bound[b, k] = limit_for(&paths, information[b, k], 1, target[b, k] - spent)
                    spent = target[b, k]
                if k + 1 < looks:
                    lower = -bound[b, k] if two_sided else futility[k]
                    enough &= advance(
                        &paths, information[b, k], information[b, k + 1], lower, bound[b, k]
                    )
            free(paths.score)
    if not enough:
        raise MemoryError
