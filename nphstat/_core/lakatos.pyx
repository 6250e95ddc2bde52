"""The Lakatos chain without step error: Gauss-Legendre panels, and each panel's exact transition.

A grid is a batch of spans, each cut into panels. Span b has the panels `starts[b]:starts[b + 1]`,
and panel p of it runs from `edges[p + b]` to `edges[p + b + 1]`. Functions of time are given at
the grid's points: the N nodes of every panel, then the edges.
"""

from libc.math cimport exp, fabs, fmax, fmin

import numpy as np
from numpy.polynomial import legendre

cdef enum:
    N = 16
    EVENT = 0
    DROPOUT = 1
    SWITCH = 2

# Nobody is left below FLOOR, and nothing that happens below NEGLIGIBLE needs resolving. The floors
# keep a cube of the number at risk above underflow, so that no statistic divides by 0.
cdef double FLOOR = 1e-60, NEGLIGIBLE = 1e-18, LEAST_SHARE = 1e-30

_x, _w = legendre.leggauss(N)
NODES, WEIGHTS = (_x + 1) / 2, _w / 2  # on (0, 1)
# From a function's values at the nodes to its Legendre coefficients.
TO_SERIES = (np.arange(N)[:, None] + 0.5) * legendre.legvander(_x, N - 1).T * _w
_integral = legendre.legvander(_x, N) @ legendre.legint(TO_SERIES, lbnd=-1) / 2

cdef double[N] node = NODES.tolist(), weight = WEIGHTS.tolist()
cdef double[N] at_right = TO_SERIES.sum(axis=0).tolist()
cdef double[N][N] integral = _integral.tolist()  # from values to the integral up to each node
# These two act on masses: values that already carry their node's weight.
cdef double[N][N] mass_before = (_integral / WEIGHTS).T.tolist()
cdef double[2][N] last_terms = (TO_SERIES[N - 2:] / WEIGHTS).tolist()


def lay_panels(const double[::1] breaks, const double[::1] entry_breaks, const double[::1] dates,
               double first_entry, double longest):
    """Return `edges` and `starts` of a span a date, from 0 to the longest time on study.

    Spans are cut at `breaks` and at the date less each of `entry_breaks`; both are sorted.
    """
    cdef Py_ssize_t b, i, j, used = 0
    cdef double end, cut
    edges_array = np.empty(dates.shape[0] * (breaks.shape[0] + entry_breaks.shape[0] + 2))
    starts_array = np.empty(dates.shape[0] + 1, np.intp)
    cdef double[::1] edges = edges_array
    cdef Py_ssize_t[::1] starts = starts_array
    starts[0] = 0
    for b in range(dates.shape[0]):
        end = fmin(dates[b] - first_entry, longest)
        edges[used] = 0.0
        i, j = 0, entry_breaks.shape[0] - 1
        while edges[used] < end:
            while i < breaks.shape[0] and breaks[i] <= edges[used]:
                i += 1
            while j >= 0 and dates[b] - entry_breaks[j] <= edges[used]:
                j -= 1
            cut = end if i == breaks.shape[0] else fmin(end, breaks[i])
            used += 1
            edges[used] = cut if j < 0 else fmin(cut, dates[b] - entry_breaks[j])
        starts[b + 1] = used - b
        used += 1
    return edges_array[:used], starts_array


def lay_points(const double[::1] edges, const Py_ssize_t[::1] starts, const double[::1] dates):
    """Return two rows: the grid's points, and the last entry date that each point can be seen for."""
    cdef Py_ssize_t b, p, i, first_edge = N * starts[dates.shape[0]]
    cdef double width
    points_array = np.empty((2, first_edge + edges.shape[0]))
    cdef double[:, ::1] points = points_array
    for b in range(dates.shape[0]):
        for p in range(starts[b], starts[b + 1]):
            width = edges[p + b + 1] - edges[p + b]
            for i in range(N):
                points[0, N * p + i] = edges[p + b] + width * node[i]
                points[1, N * p + i] = dates[b] - edges[p + b + 1] + width * node[N - 1 - i]
        for p in range(starts[b] + b, starts[b + 1] + b + 1):
            points[0, first_edge + p] = edges[p]
            points[1, first_edge + p] = dates[b] - edges[p]
    return points_array


cdef inline double roughness(const double* mass) noexcept nogil:
    """An estimate of the error in the sum of one panel's masses."""
    cdef double total = 0.0, odd = 0.0, even = 0.0, tail
    cdef int i
    for i in range(N):
        total += fabs(mass[i])
        even += last_terms[0][i] * mass[i]
        odd += last_terms[1][i] * mass[i]
    tail = fabs(even) + fabs(odd)
    # The rule is exact to twice the degree of the series: a small tail counts about as its square.
    return tail * fmin(1.0, 1e3 * tail / total) if total > 0.0 else 0.0


cdef void collocate(double[2][N] exits, double[2][N] switches, double[2][2] state,
                    double[2][2][N] inside) noexcept nogil:
    """Carry `state[arm][treatment]` across a panel, and write its values at the nodes to `inside`.

    Rates come multiplied by the panel's width. This is the Gauss collocation method, of order 2N.
    The first N equations balance the total, which switching then cannot drain through rounding.
    """
    cdef double[2 * N][2 * N + 2] system
    cdef double factor, fastest = 0.0, leaving, moved, kept
    cdef int i, j, k, pivot, arm
    for i in range(N):
        for j in range(N):
            system[i][j] = (i == j) + integral[i][j] * exits[0][j]
            system[i][N + j] = (i == j) + integral[i][j] * exits[1][j]
            system[N + i][j] = -integral[i][j] * switches[0][j]
            system[N + i][N + j] = (i == j) + integral[i][j] * (exits[1][j] + switches[1][j])
        for arm in range(2):
            system[i][2 * N + arm] = state[arm][0] + state[arm][1]
            system[N + i][2 * N + arm] = state[arm][1]
        fastest = fmax(fastest, exits[0][i] + exits[1][i] + switches[0][i] + switches[1][i])
    for i in range(2 * N):  # equal scales, so that pivoting compares like with like
        factor = 0.0
        for j in range(2 * N):
            if fabs(system[i][j]) > factor:
                factor = fabs(system[i][j])
        factor = 1.0 / factor
        for j in range(2 * N + 2):
            system[i][j] *= factor
    for k in range(2 * N):
        pivot = k
        for i in range(k + 1, 2 * N):
            if fabs(system[i][k]) > fabs(system[pivot][k]):
                pivot = i
        for j in range(k, 2 * N + 2):
            system[k][j], system[pivot][j] = system[pivot][j], system[k][j]
        for i in range(k + 1, 2 * N):
            factor = system[i][k] / system[k][k]
            for j in range(k + 1, 2 * N + 2):
                system[i][j] -= factor * system[k][j]
    for arm in range(2):
        for i in range(2 * N - 1, -1, -1):
            factor = system[i][2 * N + arm]
            for j in range(i + 1, 2 * N):
                factor -= system[i][j] * inside[arm][j // N][j % N]
            inside[arm][i // N][i % N] = factor / system[i][i]
        for k in range(2):
            moved, kept = 0.0, 0.0
            for i in range(N):
                leaving = (exits[k][i] + switches[k][i]) * inside[arm][k][i]
                moved += weight[i] * (switches[1 - k][i] * inside[arm][1 - k][i] - leaving)
                kept += at_right[i] * inside[arm][k][i]
            # Under very fast rates the flows cancel badly, and only extrapolation damps the error.
            state[arm][k] = fmax(state[arm][k] + moved if fastest < 50.0 else kept, 0.0)


def run_chain(const double[::1] edges, const Py_ssize_t[::1] starts,
              const double[:, :, ::1] curves, const Py_ssize_t[:, :, ::1] roles,
              const double[:, ::1] sizes, const double[::1] share_control,
              const double[::1] share_experimental, bint pooled, double guarded, double tolerance):
    """Run each arm of each stratum over every span, from its own treatment at the span's start.

    `curves[m]` is the hazard and the cumulative hazard of model m at the points; model 0 is none.
    `roles[stratum, treatment]` names the event, dropout and switching models. `sizes[stratum, arm]`
    counts subjects, and the shares are the fractions of them that can be seen at each point.

    Returns
    -------
    columns : (4, rows)
        At risk in each arm, then events in each arm; by span, stratum (unless `pooled`) and node.
    totals : (spans, strata, 2, 4)
        For each arm its events and dropouts, and the probability of each treatment at the end.
    rough : (panels,)
        Each panel's estimated error over the error allowed, which is `tolerance` times the span's
        exits. Up to the time `guarded`, one over the number at risk must be resolved too.
    worst : float
        The largest of those.
    """
    cdef Py_ssize_t spans = starts.shape[0] - 1, strata = sizes.shape[0], panels = starts[spans]
    cdef Py_ssize_t blocks = 1 if pooled else strata
    columns_array = np.zeros((4, blocks * panels * N))
    totals_array = np.zeros((spans, strata, 2, 4))
    rough_array = np.zeros(panels)
    cdef double[:, ::1] columns = columns_array
    cdef double[:, :, :, ::1] totals = totals_array
    cdef double[::1] rough = rough_array
    cdef const double* share[2]
    cdef const double* rate
    cdef const double* cumulative
    cdef double[2][2] state
    cdef double[2][2][N] inside
    cdef double[2][N] exits, switches
    cdef double[N] events, dropouts
    cdef double[2] before, spent
    cdef double width, total, mass, gap, alive, after, seen, y0, y1, exits_seen, worst = 0.0
    cdef Py_ssize_t b, s, p, i, k, arm, role, at, left, origin, row, length
    cdef Py_ssize_t event, dropout
    cdef bint switching
    if panels == 0:
        return columns_array, totals_array, rough_array, worst
    share[0], share[1] = &share_control[0], &share_experimental[0]
    with nogil:
        for b in range(spans):
            length, origin = starts[b + 1] - starts[b], N * panels + starts[b] + b
            exits_seen = 0.0
            for s in range(strata):
                switching = roles[s, 0, SWITCH] != 0 or roles[s, 1, SWITCH] != 0
                state[0][0], state[0][1], state[1][0], state[1][1] = 1.0, 0.0, 0.0, 1.0
                for p in range(starts[b], starts[b + 1]):
                    at, left = N * p, N * panels + p + b
                    row = N * (blocks * starts[b] + (0 if pooled else s) * length + p - starts[b])
                    width = edges[p + b + 1] - edges[p + b]
                    for k in range(2):
                        before[k] = state[k][0] + state[k][1]
                        # What the nodes miss of a cumulative hazard: a jump, a spike or a pole.
                        alive = sizes[s, 0] * state[0][k] * share[0][left]
                        alive += sizes[s, 1] * state[1][k] * share[1][left]
                        for role in range(3):
                            if roles[s, k, role] != 0:
                                rate = &curves[roles[s, k, role], 0, at]
                                cumulative = &curves[roles[s, k, role], 1, left]
                                mass, total = 0.0, cumulative[1] - cumulative[0]
                                for i in range(N):
                                    mass += weight[i] * rate[i]
                                gap = fabs(mass * width - total) - 1e-9 * cumulative[1]
                                if gap > 0.0:
                                    rough[p] += alive * fmin(gap, 1.0)
                    if switching:
                        for k in range(2):
                            for i in range(N):
                                exits[k][i] = fmin(1e100, width * (
                                    curves[roles[s, k, EVENT], 0, at + i]
                                    + curves[roles[s, k, DROPOUT], 0, at + i]))
                                switches[k][i] = fmin(
                                    1e100, width * curves[roles[s, k, SWITCH], 0, at + i])
                        collocate(exits, switches, state, inside)
                    else:
                        for k in range(2):
                            event, dropout = roles[s, k, EVENT], roles[s, k, DROPOUT]
                            spent[k] = curves[event, 1, origin] + curves[dropout, 1, origin]
                            for i in range(N):
                                inside[k][1 - k][i] = 0.0
                                inside[k][k][i] = exp(fmin(0.0, spent[k] - curves[event, 1, at + i]
                                                           - curves[dropout, 1, at + i]))
                            state[k][k] = exp(spent[k] - curves[event, 1, left + 1]
                                              - curves[dropout, 1, left + 1])
                    for arm in range(2):
                        for i in range(N):
                            alive, events[i], dropouts[i] = FLOOR, 0.0, 0.0
                            seen = share[arm][at + i]
                            seen = sizes[s, arm] * (seen if seen > LEAST_SHARE else LEAST_SHARE)
                            for k in range(2):
                                if inside[arm][k][i] > FLOOR:
                                    alive += inside[arm][k][i]
                                    mass = seen * inside[arm][k][i] * (width * weight[i])
                                    events[i] += mass * curves[roles[s, k, EVENT], 0, at + i]
                                    dropouts[i] += mass * curves[roles[s, k, DROPOUT], 0, at + i]
                            columns[arm, row + i] += seen * alive
                            columns[2 + arm, row + i] += events[i]
                            totals[b, s, arm, 0] += events[i]
                            totals[b, s, arm, 1] += dropouts[i]
                        if before[arm] > NEGLIGIBLE:
                            rough[p] += roughness(events) + roughness(dropouts)
                            # Weights are powers of survival, so it may fall by e**3 in a panel, or
                            # by as much as it has fallen already.
                            after = state[arm][0] + state[arm][1]
                            if not after >= before[arm] * fmin(0.05, before[arm]):
                                rough[p] += sizes[s, arm] * before[arm] * share[arm][left]
                    if s == strata - 1 or not pooled:  # the log-rank variance
                        for i in range(N):
                            y0, y1 = columns[0, row + i], columns[1, row + i]
                            events[i] = columns[2, row + i] + columns[3, row + i]
                            events[i] *= y0 * y1 / ((y0 + y1) * (y0 + y1))
                        rough[p] += roughness(events)
                for arm in range(2):
                    totals[b, s, arm, 2], totals[b, s, arm, 3] = state[arm][0], state[arm][1]
                    exits_seen += totals[b, s, arm, 0] + totals[b, s, arm, 1]
                    exits_seen += NEGLIGIBLE * sizes[s, arm] * share[arm][origin]
            for p in range(starts[b], starts[b + 1]):
                if rough[p] != 0.0:
                    rough[p] /= tolerance * exits_seen
                left = N * panels + p + b
                for arm in range(2):
                    if edges[p + b + 1] <= guarded and (
                            LEAST_SHARE < 4.0 * share[arm][left + 1] < share[arm][left]):
                        rough[p] += 2.0
                worst = fmax(worst, rough[p])
    return columns_array, totals_array, rough_array, worst


def accumulate(const double[::1] masses, const Py_ssize_t[::1] starts, bint rising):
    """The integral from the start of each block of rows to each node, given the nodes' masses.

    If the masses are known not to be negative, `rising` keeps the result within its panel's range.
    """
    out_array = np.zeros(masses.shape[0])
    cdef double[::1] out = out_array
    cdef double[N] inner
    cdef double before, panel
    cdef Py_ssize_t block, p, i, j
    with nogil:
        for block in range(starts.shape[0] - 1):
            before = 0.0
            for p in range(starts[block] // N, starts[block + 1] // N):
                panel = 0.0
                for i in range(N):
                    inner[i] = 0.0
                for j in range(N):
                    panel += masses[N * p + j]
                    for i in range(N):
                        inner[i] += mass_before[j][i] * masses[N * p + j]
                for i in range(N):
                    if rising:
                        inner[i] = 0.0 if inner[i] < 0.0 else inner[i]
                        inner[i] = panel if inner[i] > panel else inner[i]
                    out[N * p + i] = before + inner[i]
                before += panel
    return out_array


def panel_errors(const double[::1] masses):
    """An estimate of the error in the sum of each panel's masses."""
    out_array = np.empty(masses.shape[0] // N)
    cdef double[::1] out = out_array
    cdef Py_ssize_t p
    for p in range(out.shape[0]):
        out[p] = roughness(&masses[N * p])
    return out_array
