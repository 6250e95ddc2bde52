"""From simulated subjects to the dates of looks and their risk tables. A row is a trial."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from nphstat._core.counting cimport is_later
from nphstat._core.vector cimport vector_level

import numpy as np

cdef extern from "vector.h" nogil:
    """
    NPH_VECTORISED(nph_split)
    NPH_VECTORISED(nph_count)
    """
    void nph_split_at(int level, void* job)
    void nph_count_at(int level, void* job)

# Times are never negative, so their bits are in the same order as their values. Compilers
# vectorise the maximum of integers, but not that of floats.

cdef inline int64_t to_bits(double x) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &x, 8)
    return bits


cdef inline double from_bits(int64_t bits) noexcept nogil:
    cdef double x
    memcpy(&x, &bits, 8)
    return x


cdef struct Split:
    const double* dates
    Py_ssize_t n
    double pivot
    int64_t count  # of the dates up to the pivot
    double left  # the last of them
    double right  # the first of the others


cdef void split "nph_split"(void* pointer) noexcept nogil:
    cdef Split* job = <Split*>pointer
    cdef int64_t pivot = to_bits(job.pivot), count = 0, left = 0, bits, early
    cdef int64_t right = to_bits(INFINITY), never = right
    cdef Py_ssize_t i
    for i in range(job.n):
        bits = to_bits(job.dates[i])
        early = -<int64_t>(bits <= pivot)
        count -= early
        left = max(left, bits & early)
        right = min(right, (bits & ~early) | (never & early))
    job.count, job.left, job.right = count, from_bits(left), from_bits(right)


def nth_smallest(const double[:, ::1] dates, int64_t n, double[::1] strict, double[::1] lenient):
    """Write each row's n-th date, inf if it has too few; in `lenient`, then its last, or 0.

    A secant search on the count of earlier dates, begun where the row before ended, takes about
    five passes without a branch. The result is exact wherever it begins.
    """
    cdef Split job = Split(NULL, dates.shape[1], 0, 0, 0, 0)
    cdef Py_ssize_t row, step
    cdef int64_t count = 0
    cdef double low, high, guess, pivot = 0, slope, first_slope = 0, start = 0
    cdef int level = vector_level()
    with nogil:
        for row in range(dates.shape[0]):
            job.dates, job.pivot = &dates[row, 0], DBL_MAX
            nph_split_at(level, &job)
            low, high = 0, job.left
            if job.count < n:
                strict[row], lenient[row] = INFINITY, high
                continue
            guess, slope, step = start, first_slope, 0
            while low < high:
                if not low <= guess < high or (step > 7 and step % 2):
                    guess = from_bits(to_bits(low) + (to_bits(high) - to_bits(low)) // 2)
                    if step % 2 == 0 and low + (high - low) / 2 < high:
                        guess = low + (high - low) / 2
                job.pivot = guess
                nph_split_at(level, &job)
                if job.count >= n:
                    high = job.left
                    low = high if job.count == n else low
                else:
                    low = job.right
                    high = low if job.count == n - 1 else high
                if step and job.count != count:
                    slope = (guess - pivot) / (job.count - count)
                    first_slope = slope if step == 1 else first_slope
                pivot, count = guess, job.count
                guess += (n - 0.5 - count) * slope
                step += 1
            strict[row] = lenient[row] = start = high


cdef struct Item:
    double time
    uint64_t word  # a subject's position while sorting, and its tally afterwards

# A tally counts both arms in one addition: control in the low half, experimental in the high.
# In a subject's own tally, the bits above its 1 are its status.
cdef enum:
    HALF = 32
    SUBJECT = 0
    EVENT = 1
    DROPOUT = 2
    CROWDED = 32  # a bucket that is split again before the insertion sort

cdef inline uint64_t unit(uint64_t tally, int kind) noexcept nogil:
    return (tally >> kind) & <uint64_t>0x100000001ULL


cdef inline int32_t bucket(double time, double low, double scale, bint by_bits) noexcept nogil:
    return <int32_t>(scale * (<double>(to_bits(time) - to_bits(low)) if by_bits else time))


cdef void spread(
    Item* items, Item* out, Py_ssize_t n, double low, double high, bint by_bits, int32_t* ends
) noexcept nogil:
    """Move `items` to `out` in order of bucket. `ends` has room for 2 n + 1 counts.

    Crowded buckets are spread again on the scale of their bits, which ends within 11 rounds.
    """
    cdef double scale = 2 * n / (<double>(to_bits(high) - to_bits(low)) if by_bits else high)
    cdef double least, most
    cdef Py_ssize_t i, j, size
    cdef int32_t slot, total = 0, fullest = 0
    memset(ends, 0, (2 * n + 1) * 4)
    for i in range(n):
        ends[bucket(items[i].time, low, scale, by_bits)] += 1
    for i in range(2 * n + 1):
        fullest |= ends[i]
        ends[i], total = total, total + ends[i]
    for i in range(n):
        slot = bucket(items[i].time, low, scale, by_bits)
        out[ends[slot]] = items[i]
        ends[slot] += 1
    i = 0 if fullest >= CROWDED else n
    while i < n:
        slot = bucket(out[i].time, low, scale, by_bits)
        least = most = out[i].time
        j = i + 1
        while j < n and bucket(out[j].time, low, scale, by_bits) == slot:
            least, most = min(least, out[j].time), max(most, out[j].time)
            j += 1
        size = j - i
        if size >= CROWDED and least < most:
            memcpy(items + i, out + i, size * sizeof(Item))
            spread(items + i, out + i, size, least, most, True, ends)
        i = j


cdef void sort(Item* items, Item* out, Py_ssize_t n, double high, int32_t* ends) noexcept nogil:
    """Sort `items`, whose times are at most `high`, into `out`."""
    cdef Py_ssize_t i, j
    cdef Item item
    cdef int64_t bits, carried
    cdef uint64_t word, swap
    # A range too short to divide by goes by its bits.
    spread(items, out, n, 0.0, max(high, 1e-300), high < 1e-290, ends)
    # Most buckets with any disorder hold two items, which one pass without a branch puts right.
    carried, word = to_bits(out[0].time), out[0].word
    for i in range(1, n):
        bits = to_bits(out[i].time)
        swap = (word ^ out[i].word) & -<uint64_t>(bits < carried)
        out[i - 1] = Item(from_bits(min(bits, carried)), word ^ swap)
        carried, word = max(bits, carried), out[i].word ^ swap
    if n:
        out[n - 1] = Item(from_bits(carried), word)
    for i in range(1, n):
        item = out[i]
        if item.time < out[i - 1].time:
            j = i
            while j > 0 and item.time < out[j - 1].time:
                out[j] = out[j - 1]
                j -= 1
            out[j] = item


cdef struct Block:  # one stratum of one trial, in order of entry
    Py_ssize_t n
    double* entry
    double* exit  # the date on which follow-up would end without a cut
    uint64_t* tally
    Item* ended  # those whose follow-up ends by the last look, in order of duration
    double* ended_exit
    Py_ssize_t n_ended


cdef struct Look:  # one block at one date
    Block block
    double date
    Item* items  # room to work in, like the next two
    uint64_t* at_risk
    uint64_t* events
    double* columns  # out: the time, then at risk and events by arm, `stride` apart
    Py_ssize_t stride
    Py_ssize_t n_rows
    int32_t* totals  # out: subjects, events and dropouts by arm
    double* last_time  # out: by arm


cdef inline double last_of(int arm, const Item* items, Py_ssize_t n) noexcept nogil:
    while n and not (items[n - 1].word >> HALF * arm) & 1:
        n -= 1
    return items[n - 1].time if n else 0


cdef inline Py_ssize_t merge_rows(
    const Item* items, Py_ssize_t second, Py_ssize_t n, uint64_t at_risk,
    double* times, uint64_t* row_at_risk, uint64_t* row_events,
) noexcept nogil:
    """Write a row for each event time among the n items of two sorted runs, and count the rows.

    Each run's head stays in a register and its successor is loaded a step ahead, so that no
    comparison waits for memory.
    """
    cdef Py_ssize_t i = 0, j = second, row = 0, subject, _
    cdef int64_t first, head_i = to_bits(items[i].time), head_j = to_bits(items[j].time)
    cdef uint64_t tally, events = 0
    cdef double time, previous = -1
    for _ in range(n):
        first = -<int64_t>(head_i < head_j)
        subject = j ^ ((i ^ j) & first)
        head_i ^= (head_i ^ to_bits(items[i + 1].time)) & first
        head_j ^= (head_j ^ to_bits(items[j + 1].time)) & ~first
        i -= first
        j += 1 + first
        time, tally = items[subject].time, items[subject].word
        if is_later(previous, time):
            row += events != 0
            times[row], row_at_risk[row], events = time, at_risk, 0
        events += unit(tally, EVENT)
        row_events[row] = events
        at_risk -= unit(tally, SUBJECT)
        previous = time
    return row + (events != 0)


cdef inline void unpack(
    const uint64_t* tallies, Py_ssize_t n, double* out, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i], out[i + stride] = <int32_t>tallies[i], <int32_t>(tallies[i] >> HALF)


cdef void count_look "nph_count"(void* pointer) noexcept nogil:
    cdef Look look = (<Look*>pointer)[0]
    cdef Block block = look.block
    cdef Item* items = look.items
    cdef Py_ssize_t i, n_rows, n_items, n_closed = 0, n_entered = 0
    cdef uint64_t tally, entered, subjects = 0, events = 0, dropouts = 0
    cdef int arm
    for i in range(block.n):
        entered = block.entry[i] <= look.date
        n_entered += entered
        subjects += unit(block.tally[i], SUBJECT) & -entered
        tally = block.tally[i] & -<uint64_t>(block.exit[i] <= look.date)
        events += unit(tally, EVENT)
        dropouts += unit(tally, DROPOUT)
    # Two sorted runs, each closed by inf: those whose follow-up has ended, and those whom the cut
    # censors, who are in order because their entries are. Every loop stores first and then decides
    # whether to keep, as a branch would miss half the time.
    for i in range(block.n_ended):
        items[n_closed] = block.ended[i]
        n_closed += block.ended_exit[i] <= look.date
    items[n_closed].time = INFINITY
    n_items = n_closed + 1
    for i in range(n_entered - 1, -1, -1):
        items[n_items] = Item(look.date - block.entry[i], unit(block.tally[i], SUBJECT))
        n_items += block.exit[i] > look.date
    items[n_items].time = INFINITY
    for arm in range(2):
        look.totals[arm] = <int32_t>(subjects >> HALF * arm)
        look.totals[2 + arm] = <int32_t>(events >> HALF * arm)
        look.totals[4 + arm] = <int32_t>(dropouts >> HALF * arm)
        look.last_time[arm] = max(
            last_of(arm, items, n_closed),
            last_of(arm, items + n_closed + 1, n_items - n_closed - 1),
        )
    n_rows = merge_rows(
        items, n_closed + 1, n_items - 1, subjects, look.columns, look.at_risk, look.events
    )
    unpack(look.at_risk, n_rows, look.columns + look.stride, look.stride)
    unpack(look.events, n_rows, look.columns + 3 * look.stride, look.stride)
    (<Look*>pointer).n_rows = n_rows


cdef void sort_ended(
    Block* block, const double* durations, double latest, Item* items, int32_t* ends
) noexcept nogil:
    """Fill in the subjects of `block` whose follow-up ends by the date `latest`."""
    cdef Block own = block[0]
    cdef Py_ssize_t i, subject, n = 0
    cdef int64_t kept, longest = 0
    for i in range(own.n):
        items[n] = Item(durations[i], i)
        kept = own.exit[i] <= latest
        longest = max(longest, to_bits(durations[i]) & -kept)
        n += kept
    sort(items, own.ended, n, from_bits(longest), ends)
    for i in range(n):
        subject = own.ended[i].word
        own.ended[i].word, own.ended_exit[i] = own.tally[subject], own.exit[subject]
    block.n_ended = n


def count_looks(
    const double[:, ::1] entry,
    const double[:, ::1] duration,
    const uint8_t[:, ::1] status,
    const int32_t[:, ::1] arm,
    const int32_t[:, ::1] strata,
    Py_ssize_t n_strata,
    const double[:, ::1] dates,
    Py_ssize_t[:, ::1] starts,
    double[:, :, ::1] columns,
    int32_t[:, :, :, ::1] totals,
    double[:, :, ::1] last_time,
):
    """Count the risk sets of every trial at its finite `dates` (look, trial), sorting it once.

    Entries are in order. `strata` may be None. By look, `starts` gets each block's first row;
    `columns` the time, at risk and events by arm, for which it has room for one row a subject and
    one more; and `totals` (look, block, 3, 2) the subjects, events and dropouts by arm.
    """
    cdef Py_ssize_t n = entry.shape[1], n_looks = dates.shape[0]
    cdef double[:, ::1] floats = np.empty((4, n + 1))
    cdef uint64_t[:, ::1] words = np.empty((3, n + 1), np.uint64)
    cdef double[:, ::1] room = np.empty((2, 2 * n + 6))
    cdef int32_t[::1] ends = np.empty(2 * n + 1, np.int32)
    cdef Py_ssize_t[::1] edges = np.empty(n_strata + 1, np.intp)
    cdef Py_ssize_t trial, stratum, look, i, place, first, number
    cdef double latest
    cdef bint stratified = strata is not None
    cdef Look job
    cdef Block* block = &job.block
    job.items, job.at_risk, job.events = <Item*>&room[0, 0], &words[1, 0], &words[2, 0]
    job.stride, block.ended, block.ended_exit = columns.shape[2], <Item*>&room[1, 0], &floats[3, 0]
    with nogil:
        for look in range(n_looks):
            starts[look, 0] = 0
        for trial in range(entry.shape[0]):
            latest = 0
            for look in range(n_looks):
                latest = max(latest, dates[look, trial])
            # A counting sort by stratum keeps the order of entry. It leaves each stratum's end.
            memset(&edges[0], 0, (n_strata + 1) * sizeof(Py_ssize_t))
            for i in range(n if stratified else 0):
                edges[strata[trial, i] + 1] += 1
            for stratum in range(n_strata):
                edges[stratum + 1] += edges[stratum]
            for i in range(n):
                place = i
                if stratified:
                    place = edges[strata[trial, i]]
                    edges[strata[trial, i]] += 1
                floats[0, place] = entry[trial, i]
                floats[1, place] = entry[trial, i] + duration[trial, i]
                floats[2, place] = duration[trial, i]
                words[0, place] = <uint64_t>(1 + 2 * status[trial, i]) << HALF * arm[trial, i]
            first = 0
            for stratum in range(n_strata):
                block.n = (edges[stratum] if stratified else n) - first
                block.entry, block.exit = &floats[0, first], &floats[1, first]
                block.tally = &words[0, first]
                sort_ended(block, &floats[2, first], latest, job.items, &ends[0])
                number = trial * n_strata + stratum
                for look in range(n_looks):
                    job.date = dates[look, trial]
                    job.columns = &columns[look, 0, starts[look, number]]
                    job.totals = &totals[look, number, 0, 0]
                    job.last_time = &last_time[look, number, 0]
                    nph_count_at(vector_level(), &job)
                    starts[look, number + 1] = starts[look, number] + job.n_rows
                first += block.n
