"""The probability that a multivariate normal vector leaves a box, by the face recursion.

With Z = A x and x standard normal, each finite limit is a half-space a.x <= h. Scale every h by s:
the probability P(s) of that polytope has the derivative sum_j h_j phi(s h_j) P_j(s), where P_j is
the same quantity for face j. `descend` builds the graph of faces, and `sweep` integrates them all
from s = infinity down to 1 on one grid. docs/methods-normal.md has the derivation.
"""

from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, log, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc

from nphstat._core.vector cimport vector_level

import numpy as np

cdef extern from "gauss.h" nogil:
    double nph_bell(double x)

cdef extern from *:
    """
    #include "vector.h"
    NPH_VECTORISED(sweep)
    """
    void sweep_at(int level, void* job) noexcept nogil

cdef enum:
    SIZE = 32  # statistics; their 64 limits fill a bit mask
    FACES = 400000
    NODES = 8
    PANELS = 1200  # each at least doubles s once the first few are past, and |h| > 1e-290
    EMPTY = -1  # in place of a face
    WHOLE = 0  # the face without constraints

MAX_SIZE = SIZE
MAX_FACES = FACES

cdef double DENSITY = 0.3989422804014327  # phi(0)
cdef double NEGLIGIBLE = 2 * log(1e12)  # in squared distance, beyond that of the nearest limit

# Gauss-Legendre collocation on [0, 1]. TAIL[n][k] integrates basis polynomial n from node k to 1.
cdef double[NODES] NODE, WEIGHT
cdef double[NODES][NODES] TAIL


cdef set_collocation():
    cdef int n, k
    legendre = np.polynomial.legendre
    x, w = legendre.leggauss(NODES)
    lagrange = np.linalg.inv(legendre.legvander(x, NODES - 1))
    tail = -legendre.legval(x, legendre.legint(lagrange, lbnd=1)) / 2
    for n in range(NODES):
        NODE[n], WEIGHT[n] = (x[n] + 1) / 2, w[n] / 2
        for k in range(NODES):
            TAIL[n][k] = tail[n, k]


set_collocation()

ctypedef struct Polytope:
    int count
    int[2 * SIZE] limit  # which of the root's limits each constraint came from
    double[2 * SIZE] h
    double[2 * SIZE][SIZE] a

ctypedef struct Edge:
    double h
    double expiry  # the s from which its term is negligible
    int child
    int limit

ctypedef struct Face:
    uint64_t mask  # the limits that hold with equality
    uint64_t kept  # the limits that still constrain it
    Py_ssize_t heights  # where its h is stored
    int first_edge, n_edges
    int twin  # the next face in its hash bucket
    double p  # the running probability

ctypedef struct Pool:
    void* items
    Py_ssize_t size, capacity

ctypedef struct Work:
    Polytope[SIZE + 2] level
    Pool faces, edges, heights, buckets, values
    int hash_bits, n_panels, group
    bint too_large, no_memory
    double cut
    double[PANELS + 1] breaks
    double[PANELS * NODES] grid, slope


cdef inline bint reserve(Work* w, Pool* pool, Py_ssize_t size, size_t item) noexcept nogil:
    cdef void* items
    if size > pool.capacity:
        items = realloc(pool.items, (size + size // 2 + 64) * item)
        if items == NULL:
            w.no_memory = True
            return False
        pool.items, pool.capacity = items, size + size // 2 + 64
    return True


cdef inline double off_zero(double h, double floor) noexcept nogil:
    # A boundary through the origin has no side; moving it by far less than rounding gives it one.
    return h if fabs(h) > 1e-290 else max(floor, 1e-290)


cdef int add_face(Work* w, int depth, int rank, uint64_t mask, uint64_t kept, double distance,
                  double floor, int expand) noexcept nogil:
    """Store the polytope at `depth`, after the faces of its first `expand` constraints."""
    cdef Polytope* own = &w.level[depth]
    cdef Edge[2 * SIZE] edges
    cdef Face* face
    cdef int j, child, n_edges = 0
    cdef double inside = 1
    for j in range(expand):
        if own.h[j] < 0:
            inside = 0
        child = descend(w, depth, rank, j, mask, distance, floor)
        if child != EMPTY:
            edges[n_edges] = Edge(
                own.h[j], sqrt(w.cut - distance) / fabs(own.h[j]), child, own.limit[j]
            )
            n_edges += 1
    w.too_large |= w.faces.size >= FACES
    if w.too_large or not (
        reserve(w, &w.faces, w.faces.size + 1, sizeof(Face))
        and reserve(w, &w.edges, w.edges.size + n_edges, sizeof(Edge))
        and reserve(w, &w.heights, w.heights.size + own.count, sizeof(double))
    ):
        return EMPTY
    face = <Face*>w.faces.items + w.faces.size
    face[0] = Face(mask, kept, w.heights.size, <int>w.edges.size, n_edges, EMPTY, inside)
    for j in range(n_edges):
        (<Edge*>w.edges.items)[w.edges.size + j] = edges[j]
    for j in range(own.count):
        (<double*>w.heights.items)[w.heights.size + j] = own.h[j]
    w.edges.size += n_edges
    w.heights.size += own.count
    w.faces.size += 1
    return <int>w.faces.size - 1


cdef int descend(Work* w, int depth, int rank, int j, uint64_t mask, double distance,
                 double floor) noexcept nogil:
    """Find or build face j of the polytope at `depth`, whose squared distance is `distance`."""
    cdef Polytope* own = &w.level[depth]
    cdef Polytope* sub = &w.level[depth + 1]
    cdef double* normal = own.a[j]
    cdef double[2 * SIZE] scale
    cdef double* v
    cdef double* known
    cdef Face* face
    cdef int* bucket
    cdef int i, d, index, count = 0
    cdef uint64_t kept = 0
    cdef double rho, side, gap, square, h, pole, along
    if w.too_large or w.no_memory:
        return EMPTY
    mask |= (<uint64_t>1) << own.limit[j]
    distance += own.h[j] * own.h[j]
    floor = min(floor, 1e-17 * fabs(own.h[j]))

    for i in range(own.count):
        if i == j:
            continue
        # Differences from the nearer of +-a_j keep their digits when the two are nearly parallel.
        rho, square, v = 0, 0, sub.a[count]
        for d in range(rank):
            rho += own.a[i][d] * normal[d]
        side = copysign(1, rho)
        for d in range(rank):
            v[d] = own.a[i][d] - side * normal[d]
            square += v[d] * v[d]
        gap = own.h[i] - side * own.h[j]
        if square < 1e-24 or rank == 1:
            if gap < 0 or (gap == 0 and (side < 0 or i < j)):  # of two equal faces, one counts
                return EMPTY
            continue
        scale[count] = 1 / sqrt(square * (1 - square / 4))
        h = (gap + side * own.h[j] * square / 2) * scale[count]
        if distance + h * h >= w.cut:
            if h < 0:
                return EMPTY
            continue
        sub.h[count], sub.limit[count] = off_zero(h, floor), own.limit[i]
        kept |= (<uint64_t>1) << own.limit[i]
        count += 1
    if count == 0:
        return WHOLE
    sub.count = count

    # Many orders lead to one face. But where boundaries meet at its nearest point, two orders
    # round a zero h to different sides, and sharing the result would be wrong: so compare h.
    bucket = <int*>w.buckets.items + ((mask * 0x9E3779B97F4A7C15ULL) >> (64 - w.hash_bits))
    index = bucket[0]
    while index != EMPTY:
        face = <Face*>w.faces.items + index
        if face.mask == mask and face.kept == kept:
            known, i = <double*>w.heights.items + face.heights, 0
            while i < count and fabs(known[i] - sub.h[i]) <= 1e-10 * fabs(known[i]):
                i += 1
            if i == count:
                break
        index = face.twin

    if index == EMPTY:
        # Reflect a_j onto the last axis and drop that axis, so that the rank falls exactly.
        pole = normal[rank - 1] + copysign(1, normal[rank - 1])
        for i in range(count):
            v = sub.a[i]
            along = v[rank - 1] * pole
            for d in range(rank - 1):
                along += v[d] * normal[d]
            along /= fabs(pole)
            for d in range(rank - 1):
                v[d] = (v[d] - along * normal[d]) * scale[i]
        index = add_face(w, depth + 1, rank - 1, mask, kept, distance, floor, count)
        if index == EMPTY:
            return EMPTY
        face = <Face*>w.faces.items + index
        face.twin, bucket[0] = bucket[0], index
    if face.n_edges:
        return index
    return WHOLE if face.p else EMPTY


cdef void lay_panels(Work* w, double nearest) noexcept nogil:
    """Place panels from s = 1 until every term is negligible."""
    cdef Edge* edges = <Edge*>w.edges.items
    cdef double s = 1, end, steepest, x2
    cdef Py_ssize_t e
    cdef int n
    w.n_panels, w.breaks[0] = 0, 1
    while w.n_panels < PANELS:
        steepest = 0
        for e in range(w.edges.size):
            steepest = max(steepest, fabs(edges[e].h) if s < edges[e].expiry else 0)
        if steepest == 0:
            break
        end = max(2 * s, s + 1.5 / steepest)
        x2 = (nearest * s) * (nearest * s)
        if 1e-6 < x2 < w.cut:  # a far tail falls fast, and needs relative accuracy
            end = min(end, sqrt(x2 + 10 + (x2 - nearest * nearest) / 2) / nearest)
        for n in range(NODES):
            w.grid[w.n_panels * NODES + n] = s + (end - s) * NODE[n]
        w.n_panels += 1
        w.breaks[w.n_panels] = s = end


cdef void sweep "sweep"(void* job) noexcept nogil:
    """Integrate every face, children first, over `group` panels at a time from the last."""
    cdef Work* w = <Work*>job
    cdef Face* face
    cdef Edge* edge
    cdef double* values = <double*>w.values.items
    cdef double* slope = w.slope
    cdef double* grid
    cdef double* own
    cdef double* child
    cdef double[NODES] drop
    cdef double h, width, total, p
    cdef Py_ssize_t f, e, n, k, panel, live, reach, start, count, stop = w.n_panels
    cdef Py_ssize_t stride = w.group * NODES
    while stop > 0:
        start = max(stop - w.group, 0)
        count, grid = stop - start, w.grid + start * NODES
        for f in range(w.faces.size):
            face, own, reach = <Face*>w.faces.items + f, values + f * stride, 0
            for n in range(count * NODES):
                slope[n] = 0
            for e in range(face.first_edge, face.first_edge + face.n_edges):
                edge, live = <Edge*>w.edges.items + e, 0
                for panel in range(start, stop):
                    live += w.breaks[panel] < edge.expiry
                h, child, reach = edge.h, values + edge.child * stride, max(reach, live)
                for n in range(live * NODES):
                    slope[n] += h * nph_bell(grid[n] * h) * child[n]
            p = face.p
            for n in range(reach * NODES, count * NODES):
                own[n] = p
            for panel in range(reach - 1, -1, -1):
                width = DENSITY * (w.breaks[start + panel + 1] - w.breaks[start + panel])
                total = 0
                for k in range(NODES):
                    drop[k] = 0
                for n in range(NODES):
                    h = slope[panel * NODES + n]
                    total += WEIGHT[n] * h
                    for k in range(NODES):
                        drop[k] += TAIL[n][k] * h
                for k in range(NODES):
                    own[panel * NODES + k] = p - width * drop[k]
                p -= width * total
            face.p = p
        stop = start


cdef int factor(const double* correlation, Py_ssize_t stride, const int* used, int size,
                double[SIZE]* rows) noexcept nogil:
    """Write unit rows A with A A' = correlation, by pivoted Cholesky. Return the rank, or -1."""
    cdef double[SIZE] left
    cdef int i, d, pivot, rank = 0
    cdef double root, entry
    for i in range(size):
        left[i] = 1
    while rank < size:
        pivot = 0
        for i in range(size):
            if left[i] > left[pivot]:
                pivot = i
        if left[pivot] < 1e-14:
            break
        root, left[pivot] = sqrt(left[pivot]), -INFINITY
        for i in range(size):
            entry = 0
            if left[i] != -INFINITY:
                entry = correlation[used[i] * stride + used[pivot]]
                if not isfinite(entry):
                    return -1
                for d in range(rank):
                    entry -= rows[i][d] * rows[pivot][d]
                # No entry exceeds the pivot, unless rounding has made the matrix indefinite.
                entry = max(-root, min(root, entry / root))
                left[i] -= entry * entry
            rows[i][rank] = entry
        rows[pivot][rank] = root
        rank += 1
    for i in range(size):
        entry = 0
        for d in range(rank):
            entry += rows[i][d] * rows[i][d]
        entry = 1 / sqrt(entry)
        for d in range(rank):
            rows[i][d] *= entry
    return rank


cdef double leave(Work* w, const double* correlation, Py_ssize_t stride, int size,
                  const double* lower, const double* upper, double* density) noexcept nogil:
    """P(Z outside the box), or NaN. `density[i]` is its fall as both limits of Z_i move out."""
    cdef Polytope* root = &w.level[0]
    cdef Face* faces
    cdef Edge* edge
    cdef int[SIZE] used
    cdef double[SIZE][SIZE] rows
    cdef int i, d, side, rank, top, n_used = 0, count = 0
    cdef double h, copies = 2, nearest = INFINITY
    for i in range(size):
        density[i] = 0
        if isnan(lower[i]) or isnan(upper[i]):
            return NAN
    for i in range(size):
        if lower[i] >= upper[i]:
            return 1
        nearest = min(nearest, upper[i], -lower[i])
        if lower[i] != -upper[i]:
            copies = 1
    if not -sqrt(NEGLIGIBLE) < nearest < 38.5:
        return nearest < 0
    w.cut = max(nearest, 0) ** 2 + NEGLIGIBLE
    for i in range(size):
        if min(upper[i], -lower[i]) < sqrt(w.cut):
            used[n_used] = i
            n_used += 1
    rank = factor(correlation, stride, used, n_used, rows)
    if rank < 0:
        return NAN
    for side in range(2):
        for i in range(n_used):
            h = -lower[used[i]] if side else upper[used[i]]
            if h < sqrt(w.cut):
                root.h[count], root.limit[count] = off_zero(h, 1e-17), side * SIZE + used[i]
                for d in range(rank):
                    root.a[count][d] = -rows[i][d] if side else rows[i][d]
                count += 1
    root.count, w.hash_bits = count, min(count + 1, 18)
    if not (
        reserve(w, &w.buckets, 1 << w.hash_bits, sizeof(int))
        and reserve(w, &w.faces, 1, sizeof(Face))
    ):
        return NAN
    for i in range(1 << w.hash_bits):
        (<int*>w.buckets.items)[i] = EMPTY
    (<Face*>w.faces.items)[WHOLE] = Face(0, 0, 0, 0, 0, EMPTY, 1)
    w.faces.size, w.edges.size, w.heights.size = 1, 0, 0
    # In a symmetric box the lower faces mirror the upper ones.
    top = add_face(w, 0, rank, 0, 0, 0, 1e-17, count // <int>copies)
    if w.too_large or w.no_memory:
        return NAN

    lay_panels(w, max(nearest, 0))
    w.group = max(1, min(w.n_panels, (1 << 17) // (top + 1)))  # keeps the values within 8 MB
    if not reserve(w, &w.values, (top + 1) * w.group * NODES, sizeof(double)):
        return NAN
    faces = <Face*>w.faces.items
    # The root starts from 0, so that a small probability is a sum and never a difference.
    h, faces[top].p = 1 - faces[top].p, 0
    sweep_at(vector_level(), w)
    for i in range(faces[top].n_edges):
        edge = <Edge*>w.edges.items + faces[top].first_edge + i
        density[edge.limit % SIZE] += copies * DENSITY * nph_bell(edge.h) * faces[edge.child].p
    return max(0.0, min(1.0, h - copies * faces[top].p))


cdef class Workspace:
    """The memory of one call, reused from trial to trial."""

    cdef Work* work

    def __cinit__(self, Py_ssize_t size):
        if size > SIZE:
            raise ValueError(
                f"Normal probabilities take at most {SIZE} statistics (weights times looks), "
                f"got {size}. Use fewer weights or fewer looks."
            )
        self.work = <Work*>realloc(NULL, sizeof(Work))
        if self.work == NULL:
            raise MemoryError
        cdef Work* w = self.work
        w.faces = w.edges = w.heights = w.buckets = w.values = Pool(NULL, 0, 0)
        w.too_large = w.no_memory = False

    def __dealloc__(self):
        if self.work != NULL:
            free(self.work.faces.items)
            free(self.work.edges.items)
            free(self.work.heights.items)
            free(self.work.buckets.items)
            free(self.work.values.items)
            free(self.work)

    cdef check(self, Py_ssize_t size):
        if self.work.no_memory:
            raise MemoryError
        if self.work.too_large:
            raise ValueError(
                f"The joint distribution of these {size} statistics (weights times looks) is too "
                f"large to integrate: it has over {FACES:,} faces. Use fewer weights, fewer looks "
                "or a one-sided test."
            )


def outside(const double[:, :, ::1] correlation, const double[:, ::1] lower,
            const double[:, ::1] upper, double[::1] out, double[:, ::1] density=None):
    """Write P(Z outside the box) for each row of limits; NaN in a limit or correlation gives NaN.

    `correlation` holds one matrix a row, or one for all; its leading block is used.
    """
    cdef Py_ssize_t b, size = upper.shape[1], step = correlation.shape[0] > 1
    cdef Workspace space = Workspace(size)
    cdef double[SIZE] unused
    with nogil:
        for b in range(upper.shape[0]):
            out[b] = leave(
                space.work, &correlation[b * step, 0, 0], correlation.shape[2], <int>size,
                &lower[b, 0], &upper[b, 0], &unused[0] if density is None else &density[b, 0],
            )
    space.check(size)


def critical(const double[:, :, ::1] correlation, const double[:, ::1] earlier, Py_ssize_t count,
             bint two_sided, const double[::1] before, const double[::1] share,
             const double[::1] least, const double[::1] most, double[::1] bound):
    """Solve for the common limit of the `count` statistics that follow those limited by `earlier`.

    It adds `share` to the probability `before` that an earlier limit is crossed. It lies between
    `least` and `most`, and `bound` holds a first guess.
    """
    cdef Py_ssize_t b, i, _, first = earlier.shape[1], size = first + count
    cdef Workspace space = Workspace(size)
    cdef double[SIZE] lower, upper, density
    cdef double c, low, high, added, fall, step
    with nogil:
        for b in range(bound.shape[0]):
            c, low, high = bound[b], least[b], most[b]
            for _ in range(100):
                if not high - low > 1e-12:
                    break
                for i in range(size):
                    upper[i] = earlier[b, i] if i < first else c
                    lower[i] = -upper[i] if two_sided else -INFINITY
                added = leave(space.work, &correlation[b, 0, 0], correlation.shape[2], <int>size,
                              lower, upper, density) - before[b]
                if isnan(added):
                    c = NAN
                    break
                fall = 0
                for i in range(first, size):
                    fall += density[i]
                if added > share[b]:
                    low = c
                else:
                    high = c
                # The logarithm is nearly linear in c, and Newton's step squares the error.
                step = log(added / share[b]) * added / fall if added > 0 and fall > 0 else NAN
                if fabs(step) < 1e-5:
                    c += step
                    break
                c = c + step if low < c + step < high else (low + high) / 2
            bound[b] = c
    space.check(size)
