/* The inner loops. A lane is one entry of a vector register. The loops marked KERNEL round their `width` up
   to a multiple of LANES, so their vectors must be padded. */
#ifndef DDSMPC_KERNELS_H
#define DDSMPC_KERNELS_H

#include <math.h>
#include <stddef.h>

#include "base.h"

/* DDSMPC_VECTORS turns on the vector extension of GCC and Clang. Without it this is plain C99. */
#if defined(DDSMPC_VECTORS) && defined(__GNUC__)
#define LANES 4
#define KERNEL static inline __attribute__((always_inline))
typedef real lanes __attribute__((vector_size(LANES * sizeof(real)), aligned(sizeof(real))));
#define LANE_SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#else
#define LANES 1
#define KERNEL static inline
typedef real lanes;
#define LANE_SUM(v) (v)
#endif

/* LANES entries from `pointer` on: AT to write them, OF to read them. LANE_START rounds an index down. */
#define AT(pointer) (*(lanes *)(pointer))
#define OF(pointer) (*(const lanes *)(pointer))
#define LANE_START(index) ((index) & ~(LANES - 1))

static inline real larger(real a, real b) { return a > b ? a : b; }
static inline real smaller(real a, real b) { return a < b ? a : b; }
static inline real square(real a) { return a * a; }

/* out = base + sum_i x[i * step] * matrix[i], over `count` rows of the matrix. A null `base` is zero.
   It keeps several registers of sums at once, so that each x[i] is loaded less often. */
#if LANES == 1
#define combine DDSMPC_SYMBOL(combine) /* in kernels.c, since a copy at each call would fill a small chip */
void combine(real *out, const real *base, const real *matrix, int stride, const real *x, int step, int count,
             int width);
#else
KERNEL void combine(real *out, const real *base, const real *matrix, int stride, const real *x, int step,
                    int count, int width)
{
    const lanes zero = {0};
    int i, j = 0;
    for (; j + 2 * LANES < width; j += 3 * LANES) {
        const real *row = matrix + j;
        lanes a = zero, b = zero, c = zero;
        if (base) a = OF(base + j), b = OF(base + j + LANES), c = OF(base + j + 2 * LANES);
        for (i = 0; i < count; i++) {
            const real weight = x[i * step], *entries = row + i * stride;
            a += weight * OF(entries);
            b += weight * OF(entries + LANES);
            c += weight * OF(entries + 2 * LANES);
        }
        AT(out + j) = a, AT(out + j + LANES) = b, AT(out + j + 2 * LANES) = c;
    }
    if (j + LANES < width) {
        lanes a = zero, b = zero;
        if (base) a = OF(base + j), b = OF(base + j + LANES);
        for (i = 0; i < count; i++) {
            a += x[i * step] * OF(matrix + j + i * stride);
            b += x[i * step] * OF(matrix + j + i * stride + LANES);
        }
        AT(out + j) = a, AT(out + j + LANES) = b;
        return;
    }
    for (; j < width; j += LANES) {
        lanes a = zero;
        if (base) a = OF(base + j);
        for (i = 0; i < count; i++) a += x[i * step] * OF(matrix + j + i * stride);
        AT(out + j) = a;
    }
}
#endif

KERNEL real dot(const real *a, const real *b, int width)
{
    lanes sum = {0};
    for (int j = 0; j < width; j += LANES) sum += OF(a + j) * OF(b + j);
    return LANE_SUM(sum);
}

/* out = matrix x. The matrix needs rows of zeros up to a multiple of four. */
KERNEL void dots(real *out, const real *matrix, int stride, const real *x, int count, int width)
{
#if LANES == 1
    for (int i = 0; i < count; i += 4) {
        const real *row = matrix + i * stride;
        real a = 0, b = 0, c = 0, d = 0;
        for (int j = 0; j < width; j++)
            a += row[j] * x[j], b += row[stride + j] * x[j], c += row[2 * stride + j] * x[j],
                d += row[3 * stride + j] * x[j];
        out[i] = a, out[i + 1] = b, out[i + 2] = c, out[i + 3] = d;
    }
#else
    for (int i = 0; i < count; i += LANES) {
        const real *row = matrix + i * stride;
        lanes a = {0}, b = {0}, c = {0}, d = {0};
        for (int j = 0; j < width; j += LANES) {
            a += OF(row + j) * OF(x + j);
            b += OF(row + stride + j) * OF(x + j);
            c += OF(row + 2 * stride + j) * OF(x + j);
            d += OF(row + 3 * stride + j) * OF(x + j);
        }
        a = (lanes){a[0], b[0], a[2], b[2]} + (lanes){a[1], b[1], a[3], b[3]};
        c = (lanes){c[0], d[0], c[2], d[2]} + (lanes){c[1], d[1], c[3], d[3]};
        AT(out + i) = (lanes){a[0], a[1], c[0], c[1]} + (lanes){a[2], a[3], c[2], c[3]};
    }
#endif
}

/* out += weight * x */
KERNEL void add_scaled(real *out, real weight, const real *x, int width)
{
    for (int j = 0; j < width; j += LANES) AT(out + j) += weight * OF(x + j);
}

/* out += a .* b, where .* multiplies entry by entry. */
KERNEL void add_products(real *out, const real *a, const real *b, int width)
{
    for (int j = 0; j < width; j += LANES) AT(out + j) += OF(a + j) * OF(b + j);
}

/* out = a .* b */
KERNEL void multiply(real *out, const real *a, const real *b, int width)
{
    for (int j = 0; j < width; j += LANES) AT(out + j) = OF(a + j) * OF(b + j);
}

/* The rest take exact lengths. */

#if LANES == 1
#define fill DDSMPC_SYMBOL(fill) /* inlined it becomes memset, which a small C library does byte by byte */
void fill(real *out, real value, int count);
#else
static inline void fill(real *out, real value, int count)
{
    for (int i = 0; i < count; i++) out[i] = value;
}
#endif

static inline void copy(real *out, const real *x, int count)
{
    for (int i = 0; i < count; i++) out[i] = x[i];
}

/* a'b, as dot gives for padded vectors. */
static inline real inner(const real *a, const real *b, int count)
{
    real sum = 0.0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* Whether any entry is not zero. */
static inline int any(const real *x, int count)
{
    for (int i = 0; i < count; i++)
        if (x[i] != 0.0) return 1;
    return 0;
}

/* Whether every |x[i]| < bound. False for NaN too. */
static inline int all_below(const real *x, int count, real bound)
{
    for (int i = 0; i < count; i++)
        if (!(fabs(x[i]) < bound)) return 0;
    return 1;
}

/* Hands out the next `count` entries of an array, padded. */
static inline real *take(real **next, int count)
{
    real *taken = *next;
    *next += DDSMPC_PAD(count);
    return taken;
}

#endif
