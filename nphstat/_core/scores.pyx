"""Weighted log-rank scores and their covariances, for two arms and for many groups."""

from libc.math cimport sqrt

from nphstat._core.counting cimport is_later
from nphstat._core.vector cimport vector_level

import numpy as np

cdef enum:
    CHUNK = 256  # rows at a time: their terms stay in the first cache
    LANES = 8  # partial sums, so that every vector width adds in the same order
    MOST = 32  # weights

cdef extern from "vector.h" nogil:
    """
    NPH_VECTORISED(nph_scores)
    """
    void nph_scores_at(int level, void* job)

cdef struct Job:
    Counts counts
    double theta
    const Py_ssize_t* starts
    Py_ssize_t trials, k
    const double* weights[MOST]  # NULL for a weight of 1
    double* score
    double* covariance


cdef const double* address(const double[::1] column, Py_ssize_t rows) except? NULL:
    """The first entry of a column that its owner keeps alive; NULL for None or no rows."""
    if column is None:
        return NULL
    if column.shape[0] != rows:
        raise ValueError(f"A column has {column.shape[0]} values for a table of {rows} rows.")
    if not rows:
        return NULL
    return <const double*> &column[0]


cdef Counts counts_of(table) except *:
    cdef Py_ssize_t rows = len(table.time)
    return Counts(
        address(table.at_risk_control, rows), address(table.at_risk_experimental, rows),
        address(table.events_control, rows), address(table.events_experimental, rows), table.tied,
    )


cdef inline double tie_factor(double n, double d, bint tied) noexcept nogil:
    """The events, less what drawing them without replacement takes from their variance."""
    cdef double shrunk = d * (n - d) / (n - 1)
    shrunk = shrunk if n > 1 else 0
    return shrunk if tied else d


cdef inline void terms(Counts c, double theta, Py_ssize_t first, Py_ssize_t size,
                       double* u, double* v) noexcept nogil:
    """Each row's expected less observed experimental events, and the variance of that."""
    cdef Py_ssize_t i
    cdef double y0, y1, d0, d1, total, scale, p0, p1
    for i in range(size):
        y0, y1, d0, d1 = c.y0[first + i], c.y1[first + i], c.d0[first + i], c.d1[first + i]
        total = y0 + theta * y1
        scale = 1 / total
        scale = scale if total > 1e-300 else 0  # the far tail of an expected table
        p0, p1 = y0 * scale, theta * y1 * scale
        u[i] = d0 * p1 - d1 * p0
        v[i] = tie_factor(y0 + y1, d0 + d1, c.tied) * (p0 * p1)


cdef inline double dot(const double* x, const double* w, Py_ssize_t size) noexcept nogil:
    cdef double lane[LANES]
    cdef Py_ssize_t i, j, whole = size // LANES
    cdef double rest = 0
    for j in range(LANES):
        lane[j] = 0
    for i in range(whole):
        for j in range(LANES):
            lane[j] += x[i * LANES + j] * w[i * LANES + j]
    for i in range(whole * LANES, size):
        rest += x[i] * w[i]
    return rest + (((lane[0] + lane[4]) + (lane[2] + lane[6]))
                   + ((lane[1] + lane[5]) + (lane[3] + lane[7])))


cdef void add_scores "nph_scores"(void* pointer) noexcept nogil:
    cdef Job* job = <Job*> pointer
    cdef double u[CHUNK]
    cdef double v[CHUNK]
    cdef double wv[CHUNK]
    cdef double ones[CHUNK]
    cdef const double* w[MOST]
    cdef double* covariance
    cdef Py_ssize_t trial, first, size, a, b, i, k = job.k
    for i in range(CHUNK):
        ones[i] = 1
    for trial in range(job.trials):
        first, covariance = job.starts[trial], job.covariance + trial * k * k
        while first < job.starts[trial + 1]:
            size = min(<Py_ssize_t> CHUNK, job.starts[trial + 1] - first)
            terms(job.counts, job.theta, first, size, u, v)
            for a in range(k):
                w[a] = <const double*> &ones[0] if job.weights[a] == NULL else job.weights[a] + first
                job.score[trial * k + a] += dot(u, w[a], size)
                for i in range(size):
                    wv[i] = w[a][i] * v[i]
                for b in range(a + 1):
                    covariance[a * k + b] += dot(wv, w[b], size)
                    covariance[b * k + a] = covariance[a * k + b]
            first += size


def weighted_scores(table, list weights, double theta):
    """Scores (B, k) and covariances (B, k, k) under the hazard ratio `theta`; None weighs 1."""
    cdef const Py_ssize_t[::1] starts = table.trial_starts
    cdef Job job
    cdef Py_ssize_t a
    job.counts, job.theta, job.starts = counts_of(table), theta, &starts[0]
    job.trials, job.k = starts.shape[0] - 1, len(weights)
    if not 0 < job.k <= MOST:
        raise ValueError(f"The kernel takes 1 to {MOST} weights, not {job.k}.")
    for a in range(job.k):
        job.weights[a] = address(weights[a], starts[job.trials])
    scores, covariances = np.zeros((job.trials, job.k)), np.zeros((job.trials, job.k, job.k))
    cdef double[:, ::1] score = scores
    cdef double[:, :, ::1] covariance = covariances
    if job.trials:
        job.score, job.covariance = &score[0, 0], &covariance[0, 0, 0]
        with nogil:
            nph_scores_at(vector_level(), &job)
    return scores, covariances


def row_terms(table, double theta):
    """Shape (2, rows): each row's unweighted term of the score, and of its variance."""
    result = np.empty((2, len(table.time)))
    cdef double[:, ::1] out = result
    if out.shape[1]:
        terms(counts_of(table), theta, 0, out.shape[1], &out[0, 0], &out[1, 0])
    return result


def tie_factors(table):
    """Each row's d (n - d) / (n - 1) in a table of counts, and d in one of expectations."""
    result = np.empty(len(table.time))
    cdef double[::1] out = result
    cdef Counts c = counts_of(table)
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = tie_factor(c.y0[i] + c.y1[i], c.d0[i] + c.d1[i], c.tied)
    return result


def group_products(const Py_ssize_t[::1] block, const Py_ssize_t[::1] group,
                   const double[::1] weight, const double[::1] reached, Py_ssize_t k):
    """Entry (g, h), g != h: the sum over rows of c n_g n_h, with n_g at risk in group g.

    Subjects come block by block, latest first; `reached` is the sum of c up to a subject's time.
    Two subjects share the rows up to the earlier one's time, so the cost is subjects x groups
    where a sum over rows would cost rows x groups^2.
    """
    result = np.zeros((k, k))
    cdef double[:, ::1] out = result
    cdef double[::1] later = np.zeros(k)
    cdef Py_ssize_t i, h
    cdef double share
    cdef double* line
    with nogil:
        for i in range(group.shape[0]):
            if i and block[i] != block[i - 1]:
                later[:] = 0
            share, line = weight[i] * reached[i], &out[group[i], 0]
            for h in range(k):
                line[h] += share * later[h]
            later[group[i]] += weight[i]
    return result + result.T


def shared_products(const Py_ssize_t[:, ::1] spans, const double[::1] time_a,
                    const double[::1] time_b, const double[::1] events_a,
                    const double[::1] events_b, const double[:, ::1] a, const double[:, ::1] b):
    """For each span, the sum of a[p, i] b[q, j] over rows i and j at one time: (spans, p, q).

    A span is a block's first and end row in table a, then in table b. A row with more events in
    one table counts by the root of the share that both tables have.
    """
    result = np.zeros((spans.shape[0], a.shape[0], b.shape[0]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t span, i, j, p, q
    cdef double fewer, more, share
    with nogil:
        for span in range(spans.shape[0]):
            i, j = spans[span, 0], spans[span, 2]
            while i < spans[span, 1] and j < spans[span, 3]:
                if is_later(time_a[i], time_b[j]):
                    i += 1
                elif is_later(time_b[j], time_a[i]):
                    j += 1
                else:
                    fewer, more = min(events_a[i], events_b[j]), max(events_a[i], events_b[j])
                    if fewer > 0:
                        share = sqrt(fewer / more) if fewer < more else 1
                        for p in range(a.shape[0]):
                            for q in range(b.shape[0]):
                                out[span, p, q] += share * a[p, i] * b[q, j]
                    i, j = i + 1, j + 1
    return result
