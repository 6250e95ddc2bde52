"""The counting process: subjects in, rows of a risk table out.

A subject is one 64-bit key: a place in time, then a bit for the event and a bit for the arm.
Sorting plain keys is four times faster than sorting an index.
"""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

import numpy as np

# Positive doubles sort as their bits do. Those from 2^-511 to 2^512 leave two bits to spare.
cdef uint64_t SMALLEST = (<uint64_t> 511) << 52
cdef enum:
    SHORT = 32  # up to here, insertion costs less than a call to NumPy's sort


cdef inline uint64_t flags(uint8_t event, uint8_t arm) noexcept nogil:
    return (event != 0) << 1 | (arm != 0)


cdef inline double time_of(uint64_t key, const double* listed) noexcept nogil:
    cdef uint64_t bits = (key >> 2) + SMALLEST if key >> 2 else 0
    cdef double time
    if listed != NULL:
        return listed[key >> 2]
    memcpy(&time, &bits, 8)
    return time


def sorted_keys(const double[::1] duration, const uint8_t[::1] event, const uint8_t[::1] arm,
                const Py_ssize_t[::1] block, const Py_ssize_t[::1] starts):
    """Keys in order of block and time, or None if some time does not fit in a key.

    `block` is None if there is only one; `starts` is where each block begins in the result.
    """
    array = np.empty(duration.shape[0], dtype=np.uint64)
    cdef uint64_t[::1] keys = array
    cdef Py_ssize_t[::1] free = np.array(starts)
    cdef Py_ssize_t i, j, b
    cdef uint64_t bits, key, seen = 0
    cdef bint scatter = block is not None
    with nogil:
        for i in range(duration.shape[0]):
            memcpy(&bits, &duration[i], 8)
            seen |= 0 if duration[i] == 0 else (bits - SMALLEST) | (bits - SMALLEST - 1)
            key = (0 if duration[i] == 0 else bits - SMALLEST) << 2 | flags(event[i], arm[i])
            if scatter:
                keys[free[block[i]]] = key
                free[block[i]] += 1
            else:
                keys[i] = key
    if seen >> 62:
        return None
    for b in range(starts.shape[0] - 1):
        if starts[b + 1] - starts[b] > SHORT:
            array[starts[b]:starts[b + 1]].sort()
            continue
        for i in range(starts[b] + 1, starts[b + 1]):
            key, j = keys[i], i
            while j > starts[b] and keys[j - 1] > key:
                keys[j] = keys[j - 1]
                j -= 1
            keys[j] = key
    return array


def listed_keys(const Py_ssize_t[::1] order, const uint8_t[::1] event, const uint8_t[::1] arm):
    """Keys of the subjects in `order`, whose place in time is their position in that list."""
    array = np.empty(order.shape[0], dtype=np.uint64)
    cdef uint64_t[::1] keys = array
    cdef Py_ssize_t i
    with nogil:
        for i in range(order.shape[0]):
            keys[i] = (<uint64_t> i) << 2 | flags(event[order[i]], arm[order[i]])
    return array


def sweep(const uint64_t[::1] keys, const Py_ssize_t[::1] key_starts, const double[::1] listed,
          const double[::1] weight, Py_ssize_t n_events, bint exact_ties):
    """Return the blocks' first rows, arm sizes and last times, and the five columns of counts.

    `listed` holds the times of listed keys and `weight` their case weights; either may be None.
    """
    cdef Py_ssize_t blocks = key_starts.shape[0] - 1
    starts_, by_arm_ = np.empty(blocks + 1, dtype=np.intp), np.zeros((2, blocks, 2))
    columns = np.empty((5, n_events + 1))
    cdef Py_ssize_t[::1] starts = starts_
    cdef double[:, :, ::1] by_arm = by_arm_
    cdef double[:, ::1] out = columns
    cdef const double* times = NULL
    if listed is not None:
        times = &listed[0]
    cdef bint weighted = weight is not None
    cdef Py_ssize_t b, i, first, row = n_events
    cdef double n0, n1, d0, d1, w = 1, w1, event, time, earlier
    with nogil:
        starts[blocks] = row + 1
        # From the last time backwards the risk sets only grow, so no rounding error is left
        # behind in an empty arm.
        for b in range(blocks - 1, -1, -1):
            first, i = key_starts[b], key_starts[b + 1] - 1
            n0 = n1 = d0 = d1 = 0
            earlier = time_of(keys[i], times) if i >= first else 0
            while i >= first:
                time = earlier
                if weighted:
                    w = weight[i]
                w1, event = w * <int> (keys[i] & 1), <int> (keys[i] >> 1 & 1)
                if n0 == 0 or n1 == 0:
                    if n0 == 0 and w > w1:
                        by_arm[1, b, 0] = time
                    if n1 == 0 and w1 > 0:
                        by_arm[1, b, 1] = time
                n0, n1 = n0 + (w - w1), n1 + w1
                d0, d1 = d0 + event * (w - w1), d1 + event * w1
                i -= 1
                if i >= first:
                    earlier = time_of(keys[i], times)
                    if not (time > earlier if exact_ties else is_later(earlier, time)):
                        continue
                # Write every time, and keep the row only if it has an event: a branch on that
                # could not be predicted.
                out[0, row], out[1, row], out[2, row] = time, n0, n1
                out[3, row], out[4, row] = d0, d1
                row -= d0 + d1 > 0
                d0 = d1 = 0
            by_arm[0, b, 0], by_arm[0, b, 1] = n0, n1
            starts[b] = row + 1
        for b in range(blocks + 1):
            starts[b] -= row + 1
    columns = columns[:, row + 1:]
    if 2 * row > n_events:  # heavy ties: let go of the unused room
        columns = columns.copy()
    return starts_, by_arm_[0], by_arm_[1], columns


def shuffle_within(const Py_ssize_t[::1] starts, const double[::1] uniform, uint8_t[::1] labels):
    """Permute `labels` within each block, in place, using one uniform number a label."""
    cdef Py_ssize_t b, i, j
    with nogil:
        for b in range(starts.shape[0] - 1):
            for i in range(starts[b] + 1, starts[b + 1]):
                j = starts[b] + <Py_ssize_t> (uniform[i] * (i - starts[b] + 1))
                labels[i], labels[j] = labels[j], labels[i]
