/* The innermost sums, on the widest vectors that this build may use. A compiler's own vectoriser
   does not keep them in registers. Lengths are multiples of 16. */

#include <stddef.h>

#if defined(__GNUC__)
#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
typedef float floats __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
#define lowest_bit __builtin_ctz
#else
#include <intrin.h>
typedef float floats;
typedef double doubles;
static int lowest_bit(unsigned long bits) { unsigned long i; _BitScanForward(&i, bits); return i; }
#endif

/* total = start + the sum over i < count of FACTOR * ROW, on `size` vectors at a time. */
#define SWEEP(vector, real, size, FACTOR, ROW)                                                  \
    for (; j + size * lanes <= length; j += size * lanes) {                                    \
        vector sums[size];                                                                     \
        for (k = 0; k < size; k++) sums[k] = ((const vector *)(start + j))[k];                 \
        for (i = 0; i < count; i++) {                                                          \
            const real factor = FACTOR;                                                        \
            const vector *row = (const vector *)(rows + ROW * stride + j);                     \
            for (k = 0; k < size; k++) sums[k] += factor * row[k];                             \
        }                                                                                      \
        for (k = 0; k < size; k++) ((vector *)(total + j))[k] = sums[k];                       \
    }

#define COMBINATION(name, vector, real, FACTOR, ROW)                                            \
    static inline void name(real *total, const real *start, const real *factors,               \
                            const int *places, const real *rows, ptrdiff_t count,              \
                            ptrdiff_t stride, ptrdiff_t length) {                              \
        const ptrdiff_t lanes = sizeof(vector) / sizeof(real);                                 \
        ptrdiff_t i, j = 0, k;                                                                 \
        SWEEP(vector, real, 8, FACTOR, ROW)                                                    \
        SWEEP(vector, real, 4, FACTOR, ROW)                                                    \
        SWEEP(vector, real, 2, FACTOR, ROW)                                                    \
        SWEEP(vector, real, 1, FACTOR, ROW)                                                    \
    }

/* total = start + factors[places] @ rows */
COMBINATION(combine_doubles, doubles, double, factors[places[i]], i)
COMBINATION(combine_floats, floats, float, factors[places[i]], i)
/* total = start + factors @ rows[places] */
COMBINATION(combine_chosen_floats, floats, float, factors[i], places[i])
