/* Small symmetric positive definite systems, by the factorisation L D L'. */
#include "solver.h"

/* matrix = L diag(1 / pivots) L'. It reads the upper triangle, and stores -L below the diagonal. On entry
   `pivots` holds the least value that each entry of D may take, which also covers a singular matrix. */
void ddsmpc_factor(real *matrix, int stride, int size, real *pivots)
{
    for (int j = 0; j < size; j++) {
        real *row = matrix + j * stride;
        const int start = LANE_START(j);
        for (int i = 0; i < j; i++) row[i] = -matrix[i * stride + j] * pivots[i];
        /* The lane that holds the diagonal overwrites the last entries of L, so it comes last. */
        if (LANES > 1)
            combine(row + start + LANES, row + start + LANES, matrix + start + LANES, stride, row, 1, j,
                    size - start - LANES);
        combine(row + start, row + start, matrix + start, stride, row, 1, j, LANES > 1 ? 1 : size - j);
        pivots[j] = 1 / larger(row[j], pivots[j]);
        for (int i = start; i < j; i++) row[i] = -matrix[i * stride + j] * pivots[i];
    }
}

/* x = inverse(L) x, in blocks of four rows. It may read rows beyond `size`, and ignores them. */
void ddsmpc_forward(const real *factor, int stride, int size, real *x)
{
    for (int first = 0; first < size; first += 4) {
        real earlier[4];
        dots(earlier, factor + first * stride, stride, x, 4, first);
        for (int j = first; j < first + 4 && j < size; j++)
            x[j] += earlier[j - first] + inner(factor + j * stride + first, x + first, j - first);
    }
}

/* x = inverse(L') diag(pivots) x. After ddsmpc_forward, this completes a solve. */
void ddsmpc_backward(const real *factor, int stride, int size, const real *pivots, real *x)
{
    for (int j = size - 1; j >= 0; j--) {
        real sum = pivots[j] * x[j];
        for (int i = size - 1; i > j; i--) sum += factor[i * stride + j] * x[i];
        x[j] = sum;
    }
}

/* ddsmpc_forward on each of the `width` columns of `rows`, which has the factor's stride. */
void ddsmpc_forward_rows(const real *factor, int stride, int size, real *rows, int width)
{
    for (int j = 1; j < size; j++)
        combine(rows + j * stride, rows + j * stride, rows, stride, factor + j * stride, 1, j, width);
}

/* The same for ddsmpc_backward. */
void ddsmpc_backward_rows(const real *factor, int stride, int size, const real *pivots, real *rows, int width)
{
    for (int j = size - 1; j >= 0; j--) {
        real *row = rows + j * stride;
        for (int i = 0; i < width; i += LANES) AT(row + i) *= pivots[j];
        combine(row, row, row + stride, stride, factor + (j + 1) * stride + j, stride, size - 1 - j, width);
    }
}
