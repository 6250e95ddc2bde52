"""Random numbers, and the steps that turn them into subjects. A row is a trial.

Each trial and purpose has its own stream, which depends on the key and their two numbers alone.
So a trial is the same in any batch, thread or process.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy

from nphstat._core.vector cimport vector_level

import numpy as np

cdef extern from "vector.h" nogil:
    """
    #define NPH_GOLDEN 0x9E3779B97F4A7C15ULL
    NPH_VECTORISED(nph_fill)
    NPH_VECTORISED(nph_invert)
    NPH_VECTORISED(nph_classify)
    NPH_VECTORISED(nph_observe)
    """
    const uint64_t GOLDEN "NPH_GOLDEN"
    void nph_fill_at(int level, void* job)
    void nph_invert_at(int level, void* job)
    void nph_classify_at(int level, void* job)
    void nph_observe_at(int level, void* job)

cdef enum:
    LANES = 16  # generators that take turns in a stream; fewer would be unrolled, not vectorised
    STREAMS = 64  # a trial
    CHUNK = 256  # values that stay in the first-level cache through several passes


cdef inline uint64_t mix(uint64_t z) noexcept nogil:
    """The output function of SplitMix64, a bijection."""
    z = (z ^ (z >> 30)) * <uint64_t>0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * <uint64_t>0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t rotate(uint64_t x, int k) noexcept nogil:
    return (x << k) | (x >> (64 - k))


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double x
    memcpy(&x, &bits, 8)
    return x


cdef inline double uniform(uint64_t bits) noexcept nogil:
    """The midpoint of one of 2**52 equal steps, so never 0 or 1."""
    return from_bits((bits >> 12) | <uint64_t>0x3FF0000000000000ULL) - 0.9999999999999999


cdef inline double minus_log(double u) noexcept nogil:
    """-log(u) on (0, 1) to two units in the last place. Unlike libm's, it vectorises."""
    cdef uint64_t bits
    memcpy(&bits, &u, 8)
    # u = m / 2**k with m in [sqrt(1/2), sqrt(2)), and log(m) = 2 atanh(s).
    cdef uint64_t k = (<uint64_t>0x3FF6A09E667F3BCCULL - bits) >> 52
    cdef double m = from_bits(bits + (k << 52))
    cdef double s = (m - 1.0) / (m + 1.0)
    cdef double q = s * s
    cdef double q2 = q * q
    cdef double series = (
        (2.0 / 3 + q * (2.0 / 5)) + q2 * (2.0 / 7 + q * (2.0 / 9))
        + q2 * q2 * (
            (2.0 / 11 + q * (2.0 / 13)) + q2 * (2.0 / 15 + q * (2.0 / 17) + q2 * (2.0 / 19))
        )
    )
    # Before AVX-512 no vector instruction converts 64-bit integers, so k goes through 2**52 + k.
    cdef double halvings = from_bits(k | <uint64_t>0x4330000000000000ULL) - 4503599627370496.0
    return halvings * 0.6931471805599453 - (2.0 * s + s * q * series)


cdef struct Fill:
    const uint64_t* key
    uint64_t stream
    double* out
    Py_ssize_t n
    bint exponential


cdef void fill_row "nph_fill"(void* pointer) noexcept nogil:
    """Blackman and Vigna's xoshiro256++, which needs no multiplication."""
    cdef Fill job = (<Fill*>pointer)[0]
    cdef uint64_t a[LANES]
    cdef uint64_t b[LANES]
    cdef uint64_t c[LANES]
    cdef uint64_t d[LANES]
    cdef double rest[LANES]
    cdef double* out
    cdef uint64_t seed, shifted
    cdef Py_ssize_t lane, i = 0
    for lane in range(LANES):
        seed = mix((job.stream * LANES + lane + 1) * GOLDEN)
        a[lane] = mix(job.key[0] ^ seed)
        b[lane] = mix(job.key[1] ^ seed)
        c[lane] = mix(job.key[2] ^ seed)
        d[lane] = mix(job.key[3] ^ seed)
    while i < job.n:
        out = job.out + i if i + LANES <= job.n else &rest[0]
        for lane in range(LANES):
            out[lane] = uniform(rotate(a[lane] + d[lane], 23) + a[lane])
            shifted = b[lane] << 17
            c[lane] ^= a[lane]
            d[lane] ^= b[lane]
            b[lane] ^= c[lane]
            a[lane] ^= d[lane]
            c[lane] ^= shifted
            d[lane] = rotate(d[lane], 45)
        if i + LANES > job.n:
            memcpy(job.out + i, rest, (job.n - i) * 8)
        i += LANES
    if job.exponential:
        for i in range(job.n):
            job.out[i] = minus_log(job.out[i])


def fill(const uint64_t[::1] key, uint64_t first, int stream, bint exponential, double[:, ::1] out):
    """Write uniforms U, or the exponentials -log(U), for the trials from number `first` on."""
    cdef Fill job = Fill(&key[0], 0, NULL, out.shape[1], exponential)
    cdef Py_ssize_t row
    if job.n == 0:
        return
    with nogil:
        for row in range(out.shape[0]):
            job.stream = (first + row) * STREAMS + stream
            job.out = &out[row, 0]
            nph_fill_at(vector_level(), &job)


def next_exponentials(uint64_t[::1] states, double[::1] out):
    """Advance one SplitMix64 stream a subject, for those who need an unknown number of draws."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            states[i] += GOLDEN
            out[i] = minus_log(uniform(mix(states[i])))


def arrive(double[:, ::1] gaps, const double[::1] last_gap, double start, double span):
    """Replace unit exponentials by a Poisson process from `start`, whose mean gap is `span`.

    With `last_gap` they are scaled instead so that one more point would fall at ``start + span``,
    which makes them independent uniforms on that range, already in order.
    """
    cdef Py_ssize_t row, i, n = gaps.shape[1]
    cdef double total, scale = span
    cdef double* x
    cdef bint scaled = last_gap is not None
    with nogil:
        for row in range(gaps.shape[0] if n else 0):
            x = &gaps[row, 0]
            total = 0.0
            for i in range(n):
                total += x[i]
                x[i] = total
            if scaled:
                scale = span / (total + last_gap[row])
            for i in range(n):
                x[i] = start + x[i] * scale


cdef struct Invert:
    double* values
    const int32_t* cells
    Py_ssize_t n
    const double* pieces
    Py_ssize_t n_pieces


cdef void invert_chunk "nph_invert"(void* pointer) noexcept nogil:
    cdef Invert job = (<Invert*>pointer)[0]
    cdef double time[CHUNK]
    cdef double level, start, slope, x
    cdef int32_t cell
    cdef Py_ssize_t piece, i
    for i in range(job.n):
        time[i] = 0.0
    # Every value meets every piece: for a few pieces that beats a search, whose branches miss.
    for piece in range(job.n_pieces):
        cell = <int32_t>job.pieces[4 * piece]
        level = job.pieces[4 * piece + 1]
        start = job.pieces[4 * piece + 2]
        slope = job.pieces[4 * piece + 3]
        if cell < 0:
            for i in range(job.n):
                x = job.values[i] - level
                time[i] = start + x * slope if x > 0 else time[i]
        else:
            for i in range(job.n):
                x = job.values[i] - level
                time[i] = start + x * slope if (x > 0) & (job.cells[i] == cell) else time[i]
    memcpy(job.values, time, job.n * 8)


def invert(double[::1] values, const int32_t[::1] cells, const double[:, ::1] pieces):
    """Replace each value by the time at which its cell's piecewise linear curve reaches it.

    A piece is (cell, the curve at its start, its start, 1 / rate), in order of time. A cell of -1
    stands for all; if every piece has it, `cells` may be None.
    """
    cdef Invert job = Invert(NULL, NULL, 0, &pieces[0, 0], pieces.shape[0])
    cdef Py_ssize_t i = 0
    cdef bint by_cell = cells is not None
    with nogil:
        while i < values.shape[0]:
            job.values = &values[i]
            if by_cell:
                job.cells = &cells[i]
            job.n = min(<Py_ssize_t>CHUNK, values.shape[0] - i)
            nph_invert_at(vector_level(), &job)
            i += CHUNK


cdef struct Classify:
    const double* uniforms
    int32_t* out
    Py_ssize_t n
    const double* edges
    Py_ssize_t n_edges


cdef void classify_row "nph_classify"(void* pointer) noexcept nogil:
    cdef Classify job = (<Classify*>pointer)[0]
    cdef Py_ssize_t edge, i
    for i in range(job.n):
        job.out[i] = 0
    for edge in range(job.n_edges):
        for i in range(job.n):
            job.out[i] += job.uniforms[i] > job.edges[edge]


def classify(const double[:, ::1] uniforms, const double[::1] cumulative, int32_t[:, ::1] out):
    """Draw categories independently, given their cumulative probabilities."""
    cdef Classify job = Classify(NULL, NULL, out.shape[1], &cumulative[0], cumulative.shape[0] - 1)
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0] if job.n else 0):
            job.uniforms, job.out = &uniforms[row, 0], &out[row, 0]
            nph_classify_at(vector_level(), &job)


def deal(
    const double[:, ::1] uniforms,
    const int32_t[:, ::1] strata,
    int32_t[:, :, ::1] urns,
    const int32_t[::1] block,
    int32_t[:, ::1] out,
):
    """Draw arms without replacement from `urns` (trial, stratum, arm), which are used up.

    An empty urn is refilled with `block`. With `strata` None, all draw from the first urn.
    """
    cdef Py_ssize_t row, i, arm, n = out.shape[1], n_arms = block.shape[0]
    cdef int32_t[::1] totals = np.empty(urns.shape[1], np.int32)
    cdef int32_t stratum, ball, before, taken, chosen, total, experimental, size = 0
    cdef int32_t* urn
    cdef bint stratified = strata is not None
    with nogil:
        for arm in range(n_arms):
            size += block[arm]
        for row in range(out.shape[0]):
            if n_arms == 2 and not stratified:
                # The usual case keeps its urn in registers, which is three times as fast.
                experimental = urns[row, 0, 1]
                total = urns[row, 0, 0] + experimental
                for i in range(n):
                    if total == 0:
                        total, experimental = size, block[1]
                    taken = <int32_t>(uniforms[row, i] * total) < experimental
                    out[row, i] = taken
                    experimental -= taken
                    total -= 1
                continue
            for stratum in range(urns.shape[1]):
                totals[stratum] = 0
                for arm in range(n_arms):
                    totals[stratum] += urns[row, stratum, arm]
            for i in range(n):
                stratum = strata[row, i] if stratified else 0
                urn = &urns[row, stratum, 0]
                # No branch: with strata, nothing predicts which draw empties an urn.
                taken = totals[stratum] == 0
                total = totals[stratum] + taken * size
                totals[stratum] = total - 1
                ball = <int32_t>(uniforms[row, i] * total)
                chosen = 0
                for arm in range(n_arms):
                    before = urn[arm] + taken * block[arm]
                    urn[arm] = before - ((0 <= ball) & (ball < before))
                    ball -= before
                    chosen += ball >= 0
                out[row, i] = chosen


cdef struct Observe:
    const double* entry
    const double* event_time
    const double* dropout_time
    double limit
    double* duration
    double* event_date
    uint8_t* status
    Py_ssize_t n


cdef void observe_all "nph_observe"(void* pointer) noexcept nogil:
    cdef Observe job = (<Observe*>pointer)[0]
    cdef Py_ssize_t i
    cdef double time, other, date
    # One output a loop keeps the compiler's tests for overlap few enough that it vectorises.
    for i in range(job.n):
        time, other = job.event_time[i], job.dropout_time[i]
        other = other if other < job.limit else job.limit
        job.duration[i] = time if time < other else other
    for i in range(job.n):
        time = job.event_time[i]
        date = job.entry[i] + time
        job.event_date[i] = date if time == job.duration[i] else INFINITY
    for i in range(job.n):
        time, date = job.duration[i], job.event_date[i]
        job.status[i] = 1 if date < INFINITY else 2 * (time < job.limit)


def observe(
    const double[:, ::1] entry,
    const double[:, ::1] event_time,
    const double[:, ::1] dropout_time,
    double limit,
    double[:, ::1] duration,
    double[:, ::1] event_date,
    uint8_t[:, ::1] status,
):
    """Write how each subject's follow-up would end without a cut.

    The status is 1 for an event, 2 for a dropout, and 0 at `limit`, which may be inf.
    """
    cdef Py_ssize_t row
    cdef Observe job
    job.limit, job.n = limit, entry.shape[1]
    with nogil:
        for row in range(entry.shape[0]):
            job.entry, job.event_time = &entry[row, 0], &event_time[row, 0]
            job.dropout_time, job.duration = &dropout_time[row, 0], &duration[row, 0]
            job.event_date, job.status = &event_date[row, 0], &status[row, 0]
            nph_observe_at(vector_level(), &job)
