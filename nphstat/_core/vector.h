/* Run-time choice of vector instructions, for loops that are written once, in Cython.
 *
 * NPH_VECTORISED(f) takes the C name of a `cdef void f(void* job) noexcept nogil` and defines
 * f_at(level, job), which runs a copy of f compiled for that level: 0 is the baseline (SSE2 or
 * NEON), 1 is AVX2, 2 is AVX-512. Sums must keep their own lanes, as the compiler may not
 * reorder them; every level then gives the same bits.
 */
#ifndef NPH_VECTOR_H
#define NPH_VECTOR_H

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)

static inline int nph_best_level(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
        && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") ? 2 : 1;
}

#define NPH_VECTORISED(f)                                                          \
    static void f(void *);                                                         \
    __attribute__((target("avx2"), flatten))                                       \
    static void f##_avx2(void *job) { f(job); }                                    \
    __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw"), flatten))         \
    static void f##_avx512(void *job) { f(job); }                                  \
    static inline void f##_at(int level, void *job) {                              \
        if (level == 2) f##_avx512(job); else if (level == 1) f##_avx2(job); else f(job); \
    }

#else

static inline int nph_best_level(void) { return 0; }

#define NPH_VECTORISED(f)  \
    static void f(void *); \
    static inline void f##_at(int level, void *job) { (void)level; f(job); }

#endif
#endif
