/* A small quadratic program over a box, by an active-set method that updates one factorisation. */
#include "solver.h"

/* A limit on the changes of the active set, against cycling by rounding. No change lowers the objective,
   so the point at which it stops is still a step uphill. */
#define CHANGES_PER_VARIABLE 6
#define EXTRA_CHANGES 10

/* Adds a variable to the `count` free ones, and its row to the factor. */
static void free_variable(const ddsmpc_box *box, int count, int entering)
{
    const real *source = box->hessian + entering * box->stride;
    real *row = box->factor + count * box->stride, pivot = source[entering];
    for (int i = 0; i < count; i++) row[i] = source[box->free_variables[i]];
    ddsmpc_forward(box->factor, box->stride, count, row);
    for (int i = 0; i < count; i++) {
        pivot -= square(row[i]) * box->pivots[i];
        row[i] *= -box->pivots[i];
    }
    box->pivots[count] = 1 / larger(pivot, box->min_pivot[entering]);
    box->free_variables[count] = entering;
}

/* Removes the free variable at `position`. The factor of those after it gets an update of rank one. */
static void fix_variable(const ddsmpc_box *box, int count, int position)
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
        box->free_variables[j - 1] = box->free_variables[j];
    }
}

/* Whether a variable is at a bound, with its gradient pointing into the box. */
static int wants_to_leave_bound(const ddsmpc_box *box, int i)
{
    return box->gradient[i] > 0
               ? box->x[i] <= box->lower[i] && box->x[i] < box->upper[i]
               : box->gradient[i] < 0 && box->x[i] >= box->upper[i] && box->x[i] > box->lower[i];
}

/* Starts at x = 0, and frees each variable that is strictly inside its bounds. Returns how many. */
static int factor_free_variables(const ddsmpc_box *box)
{
    int count = 0;
    fill(box->x, 0.0, box->size);
    for (int i = 0; i < box->size; i++)
        if (box->lower[i] < 0 && box->upper[i] > 0) box->free_variables[count++] = i;
    for (int j = 0; j < count; j++) {
        const real *source = box->hessian + box->free_variables[j] * box->stride;
        real *row = box->factor + j * box->stride;
        for (int i = j; i < count; i++) row[i] = source[box->free_variables[i]];
        fill(row + count, 0.0, DDSMPC_PAD(count) - count);
        box->pivots[j] = box->min_pivot[box->free_variables[j]];
    }
    ddsmpc_factor(box->factor, box->stride, count, box->pivots);
    return count;
}

/* Moves the free variables towards their optimum. Returns the position of one that met a bound, or -1. */
static int step_free_variables(const ddsmpc_box *box, int count)
{
    real *direction = box->direction, length = 1.0;
    int blocking = -1;
    for (int j = 0; j < count; j++) direction[j] = box->gradient[box->free_variables[j]];
    ddsmpc_forward(box->factor, box->stride, count, direction);
    ddsmpc_backward(box->factor, box->stride, count, box->pivots, direction);
    for (int j = 0; j < count; j++) {
        const int i = box->free_variables[j];
        const real room = direction[j] > 0 ? box->upper[i] - box->x[i] : box->x[i] - box->lower[i];
        if (room < length * fabs(direction[j])) length = room / fabs(direction[j]), blocking = j;
    }
    for (int j = 0; j < count; j++) {
        const int i = box->free_variables[j];
        const real move = length * direction[j];
        box->x[i] = smaller(larger(box->x[i] + move, box->lower[i]), box->upper[i]);
        if (j == blocking) box->x[i] = direction[j] > 0 ? box->upper[i] : box->lower[i];
        add_scaled(box->gradient, -move, box->hessian + i * box->stride, box->size);
    }
    return blocking;
}

void ddsmpc_box_qp(const ddsmpc_box *box)
{
    int count = factor_free_variables(box), entering = -1;
    for (int iteration = 0; iteration < CHANGES_PER_VARIABLE * box->size + EXTRA_CHANGES; iteration++) {
        const int blocking = step_free_variables(box, count);
        real best_gain = 0.0;
        if (blocking >= 0) {
            /* One that is blocked as soon as it is freed had only rounding in its gradient. */
            if (box->free_variables[blocking] == entering && wants_to_leave_bound(box, entering))
                box->gradient[entering] = 0.0;
            fix_variable(box, count--, blocking);
            continue;
        }
        for (int j = 0; j < count; j++) box->gradient[box->free_variables[j]] = 0.0;
        /* Free the variable that gains most on its own: gradient^2 / curvature. */
        entering = -1;
        for (int i = 0; i < box->size; i++) {
            const real curvature = box->hessian[i * box->stride + i];
            if (wants_to_leave_bound(box, i) && square(box->gradient[i]) > best_gain * curvature)
                best_gain = square(box->gradient[i]) / curvature, entering = i;
        }
        if (entering < 0) return;
        free_variable(box, count++, entering);
    }
}
