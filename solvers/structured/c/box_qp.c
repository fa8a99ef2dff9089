/* A small quadratic program over a box, by an active-set method that updates one factorisation. */
#include "solver.h"

static void append(const ddsmpc_box *box, int count, int entering)
{
    const real *source = box->hessian + entering * box->stride;
    real *row = box->factor + count * box->stride, pivot = source[entering];
    for (int i = 0; i < count; i++) row[i] = source[box->order[i]];
    ddsmpc_forward(box->factor, box->stride, count, row);
    for (int i = 0; i < count; i++) {
        pivot -= square(row[i]) * box->pivots[i];
        row[i] *= -box->pivots[i];
    }
    box->pivots[count] = 1 / larger(pivot, box->least[entering]);
    box->order[count] = entering;
}

/* What the leaving variable explained returns to those after it, as an update of rank one. */
static void withdraw(const ddsmpc_box *box, int count, int position)
{
    const int stride = box->stride;
    real *factor = box->factor, *column = box->direction, weight = 1 / box->pivots[position];
    for (int j = position + 1; j < count; j++) column[j] = -factor[j * stride + position];
    for (int j = position + 1; j < count; j++) {
        const real entry = column[j], before = 1 / box->pivots[j];
        const real pivot = 1 / (before + weight * entry * entry), share = weight * entry * pivot;
        weight *= before * pivot;
        for (int i = j + 1; i < count; i++) {
            column[i] += entry * factor[i * stride + j];
            factor[i * stride + j] -= share * column[i];
        }
        copy(factor + (j - 1) * stride, factor + j * stride, position);
        copy(factor + (j - 1) * stride + position, factor + j * stride + position + 1, j - 1 - position);
        box->pivots[j - 1] = pivot;
        box->order[j - 1] = box->order[j];
    }
}

static int is_pulled_in(const ddsmpc_box *box, int i)
{
    return box->gradient[i] > 0
               ? box->x[i] <= box->lower[i] && box->x[i] < box->upper[i]
               : box->gradient[i] < 0 && box->x[i] >= box->upper[i] && box->x[i] > box->lower[i];
}

/* Frees all that lies inside the box. Returns how many. */
static int begin(const ddsmpc_box *box)
{
    int count = 0;
    fill(box->x, 0.0, box->size);
    for (int i = 0; i < box->size; i++)
        if (box->lower[i] < 0 && box->upper[i] > 0) box->order[count++] = i;
    for (int j = 0; j < count; j++) {
        const real *source = box->hessian + box->order[j] * box->stride;
        real *row = box->factor + j * box->stride;
        for (int i = j; i < count; i++) row[i] = source[box->order[i]];
        fill(row + count, 0.0, DDSMPC_PAD(count) - count);
        box->pivots[j] = box->least[box->order[j]];
    }
    ddsmpc_factor(box->factor, box->stride, count, box->pivots);
    return count;
}

/* Moves the free variables towards their optimum. Returns the position of one that met a bound, or -1. */
static int advance(const ddsmpc_box *box, int count)
{
    real *direction = box->direction, length = 1.0;
    int blocking = -1;
    for (int j = 0; j < count; j++) direction[j] = box->gradient[box->order[j]];
    ddsmpc_forward(box->factor, box->stride, count, direction);
    ddsmpc_backward(box->factor, box->stride, count, box->pivots, direction);
    for (int j = 0; j < count; j++) {
        const int i = box->order[j];
        const real room = direction[j] > 0 ? box->upper[i] - box->x[i] : box->x[i] - box->lower[i];
        if (room < length * fabs(direction[j])) length = room / fabs(direction[j]), blocking = j;
    }
    for (int j = 0; j < count; j++) {
        const int i = box->order[j];
        const real move = length * direction[j];
        box->x[i] = smaller(larger(box->x[i] + move, box->lower[i]), box->upper[i]);
        if (j == blocking) box->x[i] = direction[j] > 0 ? box->upper[i] : box->lower[i];
        add_scaled(box->gradient, -move, box->hessian + i * box->stride, box->size);
    }
    return blocking;
}

void ddsmpc_box_qp(const ddsmpc_box *box)
{
    int count = begin(box), entering = -1;
    for (int iteration = 0; iteration < 6 * box->size + 10; iteration++) {
        const int blocking = advance(box, count);
        real strongest = 0.0;
        if (blocking >= 0) {
            /* One that leaves as soon as it enters was pulled in by rounding. */
            if (box->order[blocking] == entering && is_pulled_in(box, entering))
                box->gradient[entering] = 0.0;
            withdraw(box, count--, blocking);
            continue;
        }
        for (int j = 0; j < count; j++) box->gradient[box->order[j]] = 0.0;
        entering = -1;
        for (int i = 0; i < box->size; i++) {
            const real curvature = box->hessian[i * box->stride + i];
            if (is_pulled_in(box, i) && square(box->gradient[i]) > strongest * curvature)
                strongest = square(box->gradient[i]) / curvature, entering = i;
        }
        if (entering < 0) return;
        append(box, count++, entering);
    }
}
