/* The point of a small polyhedron that is nearest to zero, by Goldfarb and Idnani's dual method. */
#include "linear.h"

/* Leaves in `vector` what the first `count` rows of `basis` do not span, and in `along` what they do. */
static void orthogonalise(const real *basis, int count, int size, real *vector, real *along)
{
    fill(along, 0.0, count);
    for (int pass = 0; pass < 2; pass++)
        for (int i = 0; i < count; i++) {
            const real share = inner(basis + i * size, vector, size);
            along[i] += share;
            for (int j = 0; j < size; j++) vector[j] -= share * basis[i * size + j];
        }
}

/* Writes row `entering` as `shares` of the active rows, plus a `rest` that is orthogonal to them. */
static void split(const real *normals, int size, const int *active, int count, int entering, real *shares,
                  real *rest, real *scratch)
{
    real *basis = scratch, *triangle = basis + size * size;
    for (int i = 0; i < count; i++) {
        real *vector = basis + i * size, length;
        copy(vector, normals + active[i] * size, size);
        orthogonalise(basis, i, size, vector, triangle + i * size);
        triangle[i * size + i] = length = sqrt(inner(vector, vector, size));
        for (int j = 0; j < size; j++) vector[j] /= length;
    }
    copy(rest, normals + entering * size, size);
    orthogonalise(basis, count, size, rest, shares);
    for (int i = count - 1; i >= 0; i--) {
        shares[i] /= triangle[i * size + i];
        for (int j = 0; j < i; j++) shares[j] -= shares[i] * triangle[i * size + j];
    }
}

static int most_violated(const real *normals, const real *distances, int count, int size, const real *x)
{
    const real rounding = ROW_ROUNDING * sqrt(inner(x, x, size));
    real worst = 0.0;
    int found = -1;
    for (int i = 0; i < count; i++) {
        const real violation = inner(normals + i * size, x, size) - distances[i];
        if (violation > worst && violation > rounding + ROW_ROUNDING * fabs(distances[i]))
            worst = violation, found = i;
    }
    return found;
}

int ddsmpc_least_distance(const real *normals, const real *distances, int count, int size, real *x,
                          real *scratch, int *active)
{
    real *multipliers = scratch, *shares = multipliers + size, *rest = shares + size, gathered = 0.0;
    int held = 0, entering = -1;
    fill(x, 0.0, size);
    for (int iteration = 0; iteration < 20 * (count + 1); iteration++) {
        real freedom, length = HUGE_VAL;
        int leaving = -1;
        if (entering < 0) entering = most_violated(normals, distances, count, size, x), gathered = 0.0;
        if (entering < 0) break;

        split(normals, size, active, held, entering, shares, rest, rest + size);
        freedom = inner(rest, rest, size);
        if (held < size && freedom > DEPENDENT_ROW)
            length = (inner(normals + entering * size, x, size) - distances[entering]) / freedom;
        for (int i = 0; i < held; i++)
            if (shares[i] > LEAST_SHARE && multipliers[i] < length * shares[i])
                length = multipliers[i] / shares[i], leaving = i;
        if (!(length < HUGE_VAL)) return -1;

        for (int j = 0; j < size; j++) x[j] -= length * rest[j];
        for (int i = 0; i < held; i++) multipliers[i] -= length * shares[i];
        gathered += length;
        if (leaving < 0) {
            active[held] = entering, multipliers[held++] = gathered;
            entering = -1;
        } else {
            held--;
            active[leaving] = active[held], multipliers[leaving] = multipliers[held];
        }
    }
    return entering < 0 ? held : -1;
}
