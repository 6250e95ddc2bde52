/* exp(-x * x / 2) without a branch or a library call, so that loops over it vectorise. */
#ifndef NPH_GAUSS_H
#define NPH_GAUSS_H

#include <stdint.h>
#include <string.h>

/* The relative error is below 1e-15 plus that of x * x. Values under 1e-307 become 0. */
static inline double nph_bell(double x) {
    const double whole = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    const double y = -0.5 * x * x;
    const double shifted = y * 1.4426950408889634 + whole, n = shifted - whole;
    /* y = n log 2 + r, with log 2 in two parts so that r keeps its digits. */
    const double r = (y - n * 6.93147180369123816490e-01) - n * 1.90821492927058770002e-10;
    /* Taylor's series, in Estrin's order: its short chains keep the pipeline full. */
    const double r2 = r * r, r4 = r2 * r2;
    const double low = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
    const double mid = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
    const double high = (1. / 40320 + r * (1. / 362880))
        + r2 * (1. / 3628800 + r * (1. / 39916800)) + r4 * (1. / 479001600);
    uint64_t bits;
    double power, value;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof bits);
    value = (low + r4 * (mid + r4 * high)) * power;
    return y < -707 ? 0 : value;
}

#endif
