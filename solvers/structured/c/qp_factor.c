/* The Cholesky factor of the working rows' Gram matrix, kept up to date as rows join and leave. */
#include "qp.h"

void ddsmpc_qp_forward(ddsmpc_qp *s)
{
    const int count = s->count, stride = s->problem->capacity;
    fill(s->column, 0, DDSMPC_PAD(count));
    /* Four rows at a time, since each must wait for the one before only within its own block. */
    for (int first = 0; first < count; first += 4) {
        real earlier[4];
        dots(earlier, s->factor + first * stride, stride, s->column, 4, first);
        for (int k = first; k < first + 4 && k < count; k++) {
            const real own = inner(s->factor + k * stride + first, s->column + first, k - first);
            s->column[k] = (s->products[k] - earlier[k - first] - own) * (1 / s->pivots[k]);
        }
    }
}

void ddsmpc_qp_solve_gram(ddsmpc_qp *s)
{
    const int count = s->count, stride = s->problem->capacity;
    ddsmpc_qp_forward(s);
    copy(s->share, s->column, DDSMPC_PAD(count));
    for (int k = count - 1; k >= 0; k--) {
        s->share[k] /= s->pivots[k];
        add_scaled(s->share, -s->share[k], s->factor + k * stride, k);
    }
}

void ddsmpc_qp_append(ddsmpc_qp *s, const ddsmpc_qp_row *row, real pivot, real lambda)
{
    const int k = s->count++;
    copy(s->factor + k * s->problem->capacity, s->column, DDSMPC_PAD(k));
    s->pivots[k] = pivot, s->lambda[k] = lambda, s->state[row->id] = QP_WORKING;
    s->id[k] = row->id, s->reach[k] = row->reach, s->on_q[k] = row->on_q, s->constant[k] = row->constant;
}

/* Each later row moves up, and then has one entry too many. Givens rotations take those out. */
void ddsmpc_qp_remove(ddsmpc_qp *s, int first)
{
    const int stride = s->problem->capacity, freed = s->slot[first];
    real *cosines = s->column, *sines = s->share;

    s->count--;
    for (int k = first; k < s->count; k++) {
        real *row = s->factor + k * stride;
        const real *old = row + stride;
        real carried = old[first];
        copy(row, old, first);
        for (int j = first; j < k; j++) {
            row[j] = cosines[j] * carried + sines[j] * old[j + 1];
            carried = cosines[j] * old[j + 1] - sines[j] * carried;
        }
        s->pivots[k] = sqrt(square(carried) + square(s->pivots[k + 1]));
        cosines[k] = carried / s->pivots[k], sines[k] = s->pivots[k + 1] / s->pivots[k];
        s->id[k] = s->id[k + 1], s->reach[k] = s->reach[k + 1], s->slot[k] = s->slot[k + 1];
        s->on_q[k] = s->on_q[k + 1], s->constant[k] = s->constant[k + 1], s->lambda[k] = s->lambda[k + 1];
        s->products[k] = s->products[k + 1];
    }
    s->slot[s->count] = s->slot[s->count + 1], s->slot[s->count + 1] = freed;
}
