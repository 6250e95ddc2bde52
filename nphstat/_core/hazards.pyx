"""Survival models at many times.

A `pieces` table has a column a piece, and the rows start, rate and cumulative hazard at the start.
A kernel with an `out` of two rows writes the hazard to the first, its integral to the second.
"""

from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef enum:
    START, RATE, CUMULATIVE

cdef double LOG_2 = 0.6931471805599453


cdef inline Py_ssize_t last_at_most(const double* x, Py_ssize_t n, double value) noexcept nogil:
    """The last index with x[i] <= value, or 0. No branch depends on the value."""
    cdef Py_ssize_t first = 0, half
    while n > 1:
        half = n >> 1
        first += half * (x[first + half] <= value)
        n -= half
    return first


cdef inline Py_ssize_t last_below(const double* x, Py_ssize_t n, double value) noexcept nogil:
    """The last index with x[i] < value, or 0."""
    cdef Py_ssize_t first = 0, half
    while n > 1:
        half = n >> 1
        first += half * (x[first + half] < value)
        n -= half
    return first


cdef inline double accrued(const double[:, ::1] pieces, Py_ssize_t k, double t) noexcept nogil:
    """The cumulative hazard at a time in piece k; a zero rate adds nothing, even for ever."""
    cdef double rate = pieces[RATE, k]
    return pieces[CUMULATIVE, k] + (rate * (t - pieces[START, k]) if rate > 0 else 0.0)


def piecewise(const double[:, ::1] pieces, const double[::1] t, double[:, ::1] out):
    """Evaluate a piecewise constant hazard."""
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(t.shape[0]):
            k = last_at_most(&pieces[START, 0], pieces.shape[1], t[i])
            out[0, i] = pieces[RATE, k]
            out[1, i] = accrued(pieces, k, t[i])


def piecewise_inverse(const double[:, ::1] pieces, const double[::1] level, double[::1] out):
    """Write the first time at which a piecewise constant hazard has summed to each level."""
    cdef Py_ssize_t i, k
    cdef double rest
    with nogil:
        for i in range(level.shape[0]):
            k = last_below(&pieces[CUMULATIVE, 0], pieces.shape[1], level[i])
            rest = level[i] - pieces[CUMULATIVE, k]
            out[i] = pieces[START, k] + rest / pieces[RATE, k] if rest > 0 else 0.0


def mixture(const double[::1] weights, const double[:, :, ::1] parts, double[:, ::1] out):
    """Mix `parts[k]`, the hazard and cumulative hazard of subgroup k, with positive weights."""
    cdef Py_ssize_t i, k, n = weights.shape[0]
    cdef double least, lost, share, alive, density
    with nogil:
        for i in range(out.shape[1]):
            least = INFINITY
            for k in range(n):
                least = min(least, parts[k, 1, i])
            if least == INFINITY:  # the subgroup with the lowest hazard is the last to go
                out[0, i] = out[1, i] = INFINITY
                for k in range(n):
                    out[0, i] = min(out[0, i], parts[k, 0, i])
                continue
            # Survival relative to the best subgroup's cannot underflow, and its distance from 1,
            # `lost`, keeps the digits of a small cumulative hazard.
            lost = alive = density = 0.0
            for k in range(n):
                share = least - parts[k, 1, i]
                if share == 0:
                    share = weights[k]
                elif share > -LOG_2:
                    share = weights[k] * expm1(share)
                    lost -= share
                    share += weights[k]
                else:
                    share = weights[k] * exp(share)
                    lost += weights[k] - share
                if share > 0:
                    alive += share
                    density += share * parts[k, 0, i]
            out[0, i] = density / alive
            out[1, i] = least - (log1p(-lost) if lost < 0.5 else log(alive))


def progression(const double[:, ::1] leaving, const double[::1] before, const double[::1] onset,
                const double[:, ::1] after, bint reset, const double[::1] t, double[:, ::1] out):
    """Evaluate the progression model with piecewise constant rates, at finite times.

    `leaving` is the hazard of death or progression, and `before` and `onset` are those two rates
    on its pieces. The integral over the time s of progression is a sum over the stretches of s
    on which every rate is constant; on each the exponent is linear.
    """
    cdef Py_ssize_t i, k, j, n = leaving.shape[1], m = after.shape[1]
    cdef double now, left, right, next_k, next_j, at_left, at_right, total, since, stay
    cdef double least, mass, slope, factor, well, ill, density
    with nogil:
        for i in range(t.shape[0]):
            now = t[i]
            j = last_at_most(&after[START, 0], m, now)
            total, factor = accrued(after, j, now), after[RATE, j]
            k = last_at_most(&leaving[START, 0], n, now)
            stay = accrued(leaving, k, now)
            out[0, i] = before[k]

            # The shares alive without and with progression, in units of exp(-least).
            least, well, ill, density = stay, 1.0, 0.0, 0.0
            k, left, at_left = 0, 0.0, total
            if not reset:
                j = 0
            while left < now:
                next_k = leaving[START, k + 1] if k + 1 < n else INFINITY
                if reset:
                    next_j = now - after[START, j]
                else:
                    next_j = after[START, j + 1] if j + 1 < m else INFINITY
                right = min(next_k, next_j, now)
                if reset:
                    since = accrued(after, j, max(now - right, after[START, j]))
                else:
                    since = total - accrued(after, j, right)
                at_right = accrued(leaving, k, right) + since
                if onset[k] > 0 and right > left:
                    slope = fabs(leaving[RATE, k] - after[RATE, j])
                    mass = -expm1(-slope * (right - left)) / slope if slope > 0 else right - left
                    mass *= onset[k]
                    at_left = min(at_left, at_right)
                    if at_left < least:
                        slope = exp(at_left - least)
                        least, well, ill, density = at_left, well * slope, ill * slope, density * slope
                    elif at_left > least:
                        mass *= exp(least - at_left)
                    ill += mass
                    density += mass * (after[RATE, j] if reset else factor)
                if right == next_k:
                    k += 1
                if right == next_j:
                    j += -1 if reset else 1
                left, at_left = right, at_right

            out[0, i] = (well * out[0, i] + density) / (well + ill)
            if stay < LOG_2:  # 1 - S keeps the digits of a small cumulative hazard
                out[1, i] = max(0.0, -log1p(expm1(-stay) + ill * exp(-least)))
            else:
                out[1, i] = max(0.0, least - log(well + ill))


def chebyshev(const double[::1] edges, const double[:, ::1] series, const double[::1] t,
              double[::1] out):
    """Evaluate a function given by a Chebyshev series between each edge and the next."""
    cdef Py_ssize_t i, k, order
    cdef double x, this, last
    with nogil:
        for i in range(t.shape[0]):
            k = last_at_most(&edges[0], series.shape[0], t[i])
            x = 2 * (t[i] - edges[k]) / (edges[k + 1] - edges[k]) - 1
            this = last = 0.0
            for order in range(series.shape[1] - 1, 0, -1):
                this, last = series[k, order] - last + 2 * x * this, this
            out[i] = series[k, 0] - last + x * this


def cubic_inverse(const double[::1] levels, const double[:, ::1] cubics,
                  const Py_ssize_t[::1] guide, int64_t first_cell, int shift,
                  const double[::1] level, double[::1] out):
    """Interpolate time as a function of the cumulative hazard, which starts panel k at levels[k].

    A row of `cubics` is 1 / (the panel's rise) and the four coefficients. The leading bits of a
    level give its cell, and `guide` the panels that a cell spans, so most draws need no search.
    """
    cdef Py_ssize_t i, k, last_cell = guide.shape[0] - 2
    cdef int64_t cell
    cdef double x
    with nogil:
        for i in range(level.shape[0]):
            memcpy(&cell, &level[i], sizeof(double))
            cell = min(max((cell >> shift) - first_cell, 0), last_cell)
            k = guide[cell]
            k += last_below(&levels[k], guide[cell + 1] - k + 1, level[i])
            x = (level[i] - levels[k]) * cubics[k, 0]
            out[i] = cubics[k, 1] + x * (cubics[k, 2] + x * (cubics[k, 3] + x * cubics[k, 4]))
