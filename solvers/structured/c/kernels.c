/* `combine` of kernels.h, for a processor without vector instructions. */
#include "kernels.h"

#if LANES == 1
void combine(real *out, const real *base, const real *matrix, int stride, const real *x, int step, int count,
             int width)
{
    int j = 0;
    for (; j + 6 <= width; j += 6) {
        const real *row = matrix + j;
        real a = 0, b = 0, c = 0, d = 0, e = 0, f = 0;
        if (base)
            a = base[j], b = base[j + 1], c = base[j + 2], d = base[j + 3], e = base[j + 4], f = base[j + 5];
        for (int i = 0; i < count; i++) {
            const real weight = x[i * step], *entries = row + i * stride;
            a += weight * entries[0], b += weight * entries[1], c += weight * entries[2];
            d += weight * entries[3], e += weight * entries[4], f += weight * entries[5];
        }
        out[j] = a, out[j + 1] = b, out[j + 2] = c, out[j + 3] = d, out[j + 4] = e, out[j + 5] = f;
    }
    for (; j + 3 <= width; j += 3) {
        const real *row = matrix + j;
        real a = 0, b = 0, c = 0;
        if (base) a = base[j], b = base[j + 1], c = base[j + 2];
        for (int i = 0; i < count; i++) {
            const real weight = x[i * step], *entries = row + i * stride;
            a += weight * entries[0], b += weight * entries[1], c += weight * entries[2];
        }
        out[j] = a, out[j + 1] = b, out[j + 2] = c;
    }
    for (; j < width; j++) {
        real a = base ? base[j] : 0;
        for (int i = 0; i < count; i++) a += x[i * step] * matrix[j + i * stride];
        out[j] = a;
    }
}
#endif
