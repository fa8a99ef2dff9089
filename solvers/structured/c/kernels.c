/* `combine` and `fill` of kernels.h, for a processor without vector instructions. */
#include "kernels.h"

#if LANES == 1
/* It takes eight sums at a time, then four, three, two or one, which all stay in registers. */
void combine(real *out, const real *base, const real *matrix, int stride, const real *x, int step, int count,
             int width)
{
    static const real zeros[8] = {0};
    if (count <= 0) {
        for (int j = 0; j < width; j++) out[j] = base ? base[j] : 0;
        return;
    }
    for (int j = 0; j < width;) {
        const real *start = base ? base + j : zeros, *row = matrix + j, *weight = x;
        const int left = width - j;
        int i = count;
        real a = start[0];
        if (left >= 8) {
            real b = start[1], c = start[2], d = start[3], e = start[4], f = start[5], g = start[6],
                 h = start[7];
            do {
                a += *weight * row[0], b += *weight * row[1], c += *weight * row[2], d += *weight * row[3];
                e += *weight * row[4], f += *weight * row[5], g += *weight * row[6], h += *weight * row[7];
            } while (--i && (row += stride, weight += step, 1));
            out[j + 1] = b, out[j + 2] = c, out[j + 3] = d, out[j + 4] = e;
            out[j + 5] = f, out[j + 6] = g, out[j + 7] = h;
            out[j] = a, j += 8;
        } else if (left >= 4) {
            real b = start[1], c = start[2], d = start[3];
            do a += *weight * row[0], b += *weight * row[1], c += *weight * row[2], d += *weight * row[3];
            while (--i && (row += stride, weight += step, 1));
            out[j] = a, out[j + 1] = b, out[j + 2] = c, out[j + 3] = d, j += 4;
        } else if (left == 3) {
            real b = start[1], c = start[2];
            do a += *weight * row[0], b += *weight * row[1], c += *weight * row[2];
            while (--i && (row += stride, weight += step, 1));
            out[j] = a, out[j + 1] = b, out[j + 2] = c, j += 3;
        } else if (left == 2) {
            real b = start[1];
            do a += *weight * row[0], b += *weight * row[1];
            while (--i && (row += stride, weight += step, 1));
            out[j] = a, out[j + 1] = b, j += 2;
        } else {
            do a += *weight * row[0];
            while (--i && (row += stride, weight += step, 1));
            out[j++] = a;
        }
    }
}

void fill(real *out, real value, int count)
{
    for (int i = 0; i < count; i++) out[i] = value;
}
#endif
