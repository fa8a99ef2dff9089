/* The disturbances' columns of the plan.

   Column j may use the entries after its own step, so its duals are inverse(1 / w + G_j) noise_j, with G_j
   the rows' Gram matrix over those entries. Going back in time each entry adds rank one to G_j, and Potter's
   update keeps a square root of that inverse. A square root survives the huge weights at a cone's apex. */
#include "solver.h"

enum { FIND_DUALS = 1, FIND_CURVATURE = 2 };

typedef struct {
    int wanted;
    int live, stride; /* only the first `live` rows have met an entry that moves them */
    real *root;
    real *answer;    /* how each row's entry in one column answers to a force on another's */
    real *curvature; /* the same for the bodies' norms, summed over the columns, in the lower triangle */
    real *projected;
} recursion;

/* dual = root root' x. Returns x'dual. */
KERNEL real apply(const recursion *r, const real *x, real *dual)
{
    combine(r->projected, NULL, r->root, r->stride, x, 1, r->live, r->live);
    dots(dual, r->root, r->stride, r->projected, r->live, r->live);
    return dot(r->projected, r->projected, r->live);
}

static void free_entry(const ddsmpc_solver *s, const recursion *r, int entry)
{
    real *dual = s->vector[1], *moved = s->vector[2];
    const real stiffness = 1 + apply(r, s->gain + entry * r->stride, dual);
    const real shrink = -1 / (stiffness + sqrt(stiffness)), give = 1 / stiffness;
    multiply(moved, dual, s->softness, r->live);
    for (int a = 0; a < r->live; a++) {
        add_scaled(r->root + a * r->stride, shrink * dual[a], r->projected, r->live);
        if (r->wanted & FIND_CURVATURE) add_scaled(r->answer + a * r->stride, give * moved[a], moved, a + 1);
    }
}

static void answer_disturbance(ddsmpc_solver *s, const recursion *r, int step, real *squares)
{
    const int ny = s->p->ny, stride = r->stride;
    const real *noise = s->noise + step * ny * stride;
    real *duals = s->dual + step * ny * stride, *products = s->vector[1];
    for (int j = 0; r->wanted & FIND_DUALS && j < ny; j++)
        s->saddle += apply(r, noise + j * stride, duals + j * stride) / 2;
    for (int a = 0; r->wanted & FIND_CURVATURE && a < r->live; a++) {
        combine(products, NULL, duals, stride, duals + a, stride, ny, a + 1);
        add_products(r->curvature + a * stride, r->answer + a * stride, products, a + 1);
        squares[a] += products[a];
    }
}

/* Sums the rows of each ball, and fills both triangles of matrix[2]. */
static void fold(ddsmpc_solver *s, const recursion *r)
{
    const int stride = s->stride;
    real *out = s->matrix[2], *scale = s->vector[0];
    fill(out, 0.0, s->cones * stride);
    for (int a = 0; a < r->live; a++) {
        const int k = s->owner[a];
        scale[a] = s->softness[a] / s->norm[k];
        for (int b = 0; b < a; b++) {
            const real entry = r->curvature[a * stride + b] * scale[a] * scale[b];
            if (a < s->plain) {
                out[a * stride + b] = out[b * stride + a] = entry;
                continue;
            }
            out[k * stride + s->owner[b]] += entry;
            out[s->owner[b] * stride + k] += entry;
        }
        out[k * stride + k] += r->curvature[a * stride + a] * square(scale[a]);
    }
}

/* The duals alone need only matrix[3]. The curvature needs the other three instead. */
static recursion recur(ddsmpc_solver *s, int wanted)
{
    const int nu = s->p->nu, stride = s->stride;
    real *squares = s->vector[3];
    recursion r;
    r.wanted = wanted, r.live = 0, r.stride = stride, r.projected = s->vector[0];
    r.root = r.answer = r.curvature = s->matrix[3];
    if (wanted & FIND_CURVATURE) r.root = s->matrix[2], r.answer = s->matrix[1], r.curvature = s->matrix[0];
    if (s->steps) fill(r.root, 0.0, stride * stride);
    if (s->steps && wanted & FIND_CURVATURE)
        fill(r.answer, 0.0, s->rows * stride), fill(r.curvature, 0.0, s->rows * stride);

    for (int step = s->steps - 1; step >= 0; step--) {
        const int first = (step + 1) * nu;
        for (; r.live < s->rows && s->reach[r.live] > first; r.live++) {
            r.root[r.live * stride + r.live] = sqrt(s->weight[r.live]);
            squares[r.live] = 0.0;
        }
        for (int entry = first; entry < first + nu && entry < s->extent; entry++) free_entry(s, &r, entry);
        answer_disturbance(s, &r, step, squares);
    }
    return r;
}

/* Sets the duals and the norms, completes `movable`, and adds to `saddle`. Leaves in matrix[2] how these
   columns make each norm answer to a force on another. */
void ddsmpc_solve_spread(ddsmpc_solver *s)
{
    const recursion r = recur(s, FIND_DUALS | FIND_CURVATURE);
    for (int a = 0; a < r.live; a++) s->movable[s->owner[a]] += s->vector[3][a] * square(s->softness[a]);
    for (int k = 0; k < s->cones; k++) s->norm[k] = larger(sqrt(s->movable[k] + s->floor[k]), s->least_t[k]);
    fold(s, &r);
}

/* The duals alone. They may overwrite the noise. */
void ddsmpc_respond_spread(ddsmpc_solver *s) { recur(s, FIND_DUALS); }

/* The curvature alone, for the duals and the norms as they are. */
void ddsmpc_spread_curvature(ddsmpc_solver *s)
{
    const recursion r = recur(s, FIND_CURVATURE);
    fold(s, &r);
}

void ddsmpc_write_spread(const ddsmpc_solver *s, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = s->p;
    int live = 0;
    plan->steps = s->steps;
    fill(plan->columns + 2 * p->n, 0.0, s->steps * p->ny * p->n);
    for (int step = s->steps - 1; step >= 0; step--) {
        const int first = (step + 1) * p->nu;
        while (live < s->rows && s->reach[live] > first) live++;
        for (int j = step * p->ny; j < (step + 1) * p->ny; j++) {
            real *column = plan->columns + (2 + j) * p->n;
            for (int i = first; i < s->reach[0]; i++)
                column[i] = -dot(s->gain + i * s->stride, s->dual + j * s->stride, live);
        }
    }
}
