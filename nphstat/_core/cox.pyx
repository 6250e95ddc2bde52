"""The two-arm Cox model on a risk table."""

from libc.math cimport INFINITY, NAN, ceil, exp, fabs, log

from nphstat._core.scores cimport Counts, address, counts_of

import numpy as np

cdef struct Terms:
    double score, information, loglik


cdef inline Terms row_terms(Counts c, Py_ssize_t row, double ratio, bint efron,
                            bint with_loglik) noexcept nogil:
    cdef double d0 = c.d0[row], d1 = c.d1[row], d = d0 + d1
    cdef double a0, a1, scale, gone = 0, share = 1
    cdef Py_ssize_t step, steps = 1
    cdef Terms total = Terms(0, 0, 0)
    if efron and d > 1:
        # Tied events leave the risk set one by one. Huge case weights leave in even groups.
        steps = <Py_ssize_t> min(ceil(d - 1e-9), 4194304.0)
        share = 1.0 / steps
    for step in range(steps):
        if steps > 1:
            gone = (step + 0.5) * share - 0.5 / ceil(d - 1e-9)
        a0, a1 = c.y0[row] - gone * d0, (c.y1[row] - gone * d1) * ratio
        scale = 1 / (a0 + a1) if a0 + a1 > 1e-300 else 0
        total.score += share * (d1 * (a0 * scale) - d0 * (a1 * scale))
        total.information += share * d * (a0 * scale) * (a1 * scale)
        if with_loglik:
            total.loglik += share * (d1 * log(ratio) + d * log(scale))
    return total


cdef void solve(Counts c, const double* weight, Py_ssize_t first, Py_ssize_t end, bint efron,
                double* estimate, double* variance) noexcept nogil:
    cdef double up = 0, down = 0, w = 1, low = -INFINITY, high = INFINITY
    cdef double b, ratio, score, slope, spread, step, n
    cdef Py_ssize_t row, _
    cdef Terms terms
    estimate[0] = variance[0] = NAN
    for row in range(first, end):
        n = c.y0[row] + c.y1[row]
        if n > 1e-300:
            w = (1 if weight == NULL else weight[row]) / n
            up, down = up + w * c.y0[row] * c.d1[row], down + w * c.y1[row] * c.d0[row]
    # The score has a root only if each arm has an event while the other is at risk.
    if not (0 < up < INFINITY and 0 < down < INFINITY):
        return
    b, w = log(up) - log(down), 1  # the Mantel-Haenszel estimate is close
    for _ in range(200):
        ratio, score, slope, spread = exp(b), 0, 0, 0
        for row in range(first, end):
            terms = row_terms(c, row, ratio, efron, False)
            if weight != NULL:
                w = weight[row]
            score += w * terms.score
            slope += w * terms.information
            spread += w * w * terms.information
        step = score / slope
        if fabs(step) < 1e-12 or high - low < 1e-12:
            estimate[0], variance[0] = b + step, spread / slope / slope
            return
        low, high = (b, high) if score > 0 else (low, b)
        b += max(-2.0, min(step, 2.0))
        if not low < b < high:
            b = (low + high) / 2


def fit(table, const double[::1] weight, bint efron):
    """Shape (2, B): each trial's log hazard ratio and its variance; NaN if there is no root.

    `weight` is None or at least 0, so that the score falls as the estimate rises.
    """
    cdef const Py_ssize_t[::1] starts = table.trial_starts
    result = np.empty((2, starts.shape[0] - 1))
    cdef double[:, ::1] out = result
    cdef Counts c = counts_of(table)
    cdef const double* w = address(weight, len(table.time))
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[1]):
            solve(c, w, starts[i], starts[i + 1], efron and c.tied, &out[0, i], &out[1, i])
    return result


def rows(table, double log_ratio, bint efron):
    """Shape (3, rows): each row's score, information and log-likelihood at `log_ratio`."""
    result = np.empty((3, len(table.time)))
    cdef double[:, ::1] out = result
    cdef Counts c = counts_of(table)
    cdef double ratio = exp(log_ratio)
    cdef Terms terms
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[1]):
            terms = row_terms(c, i, ratio, efron and c.tied, True)
            out[0, i], out[1, i], out[2, i] = terms.score, terms.information, terms.loglik
    return result
