"""Running products, sums and searches within the blocks of a risk table."""

import numpy as np


def product_limit(const Py_ssize_t[::1] starts, const double[::1] at_risk,
                  const double[::1] events, const double[::1] more_at_risk,
                  const double[::1] more_events, double[::1] out):
    """Write S(t-) to `out`, for one arm, or for two pooled if `more_at_risk` is not None."""
    cdef Py_ssize_t block, row
    cdef double survival, n, d
    cdef bint pooled = more_at_risk is not None
    with nogil:
        for block in range(starts.shape[0] - 1):
            survival = 1.0
            for row in range(starts[block], starts[block + 1]):
                n, d = at_risk[row], events[row]
                if pooled:
                    n, d = n + more_at_risk[row], d + more_events[row]
                # Store before updating: a weight must not see the events it multiplies.
                out[row] = survival
                if n > 0:
                    survival *= (n - d) / n


def greenwood_terms(const double[::1] at_risk, const double[::1] events, double[::1] out):
    """Write d / (n (n - d)) to `out`, or 0 where the curve falls to 0."""
    cdef Py_ssize_t row
    cdef double product
    with nogil:
        for row in range(out.shape[0]):
            product = at_risk[row] * (at_risk[row] - events[row])
            out[row] = events[row] / product if product > 0 else 0


def areas(const Py_ssize_t[::1] starts, const double[::1] time, const double[::1] before,
          const double[::1] at_tau, double tau, double[::1] out):
    """Write the area under a step curve from each row to `tau`; return each block's from 0.

    `before` is the curve just before each row, and `at_tau` each block's value at `tau`.
    """
    whole = np.empty(starts.shape[0] - 1)
    cdef double[::1] total = whole
    cdef Py_ssize_t block, row
    cdef double area, right, height
    with nogil:
        for block in range(starts.shape[0] - 1):
            area, right, height = 0, tau, at_tau[block]
            for row in range(starts[block + 1] - 1, starts[block] - 1, -1):
                if time[row] <= tau:
                    area += height * (right - time[row])
                    right, height = time[row], before[row]
                out[row] = area
            total[block] = area + height * right
    return whole


def running_sums(const Py_ssize_t[::1] starts, const double[::1] values, bint backwards=False):
    """Each row's value plus those before it in its block, or those after it."""
    result = np.empty(values.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t block, i, row
    cdef double total
    with nogil:
        for block in range(starts.shape[0] - 1):
            total = 0
            for i in range(starts[block + 1] - starts[block]):
                row = starts[block + 1] - 1 - i if backwards else starts[block] + i
                total += values[row]
                out[row] = total
    return result


def block_sums(const Py_ssize_t[::1] starts, const double[::1] values,
               const double[::1] weight=None):
    """The sum over each block of `values`, times the square of `weight` if there is one."""
    result = np.empty(starts.shape[0] - 1)
    cdef double[::1] out = result
    cdef Py_ssize_t block, row
    cdef double total
    cdef bint weighted = weight is not None
    with nogil:
        for block in range(starts.shape[0] - 1):
            total = 0
            for row in range(starts[block], starts[block + 1]):
                total += values[row] * weight[row] * weight[row] if weighted else values[row]
            out[block] = total
    return result


def last_rows(const Py_ssize_t[::1] starts, const double[::1] time,
              const Py_ssize_t[::1] block, const double[::1] until):
    """For each i, the last row of block[i] whose time is at most until[i]; -1 if none is."""
    result = np.empty(until.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] out = result
    cdef Py_ssize_t i, low, high, middle
    with nogil:
        for i in range(until.shape[0]):
            low, high = starts[block[i]], starts[block[i] + 1]
            while low < high:
                middle = (low + high) // 2
                if time[middle] <= until[i]:
                    low = middle + 1
                else:
                    high = middle
            out[i] = low - 1 if low > starts[block[i]] else -1
    return result
