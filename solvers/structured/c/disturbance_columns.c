/* The least-squares problem in the disturbance columns: the plan's feedback on future disturbances.

   By causality, (22), column j may use only the entries after its own step. With G_j the rows' Gram matrix
   over those entries,
       dual_j = inverse(1 / w + G_j) noise_j,   column_j = -gain dual_j.
   Going back in time, each entry adds rank one to G_j. Potter's update, as in a square-root Kalman filter,
   keeps a square root of that inverse, which stays accurate under the huge weights at a cone's apex. */
#include "solver.h"

enum { FIND_DUALS = 1, FIND_CURVATURE = 2 };

typedef struct {
    int wanted;        /* FIND_DUALS, FIND_CURVATURE or both */
    int live, stride;  /* only the first `live` rows are moved by the entries so far */
    real *root;        /* root root' = inverse(1 / w + G_j) */
    real *sensitivity; /* 1 / w - (1 / w) root root' (1 / w), in the lower triangle */
    real *curvature;   /* the sum over the columns of sensitivity .* dual_j dual_j', likewise */
    real *projected;   /* root'x, from the last apply_inverse */
} recursion;

/* For each row, the sum of its squared duals. FIND_CURVATURE leaves it here. */
static inline real *dual_squares(const ddsmpc_solver *s) { return s->scratch[3]; }

/* dual = root root' x. Returns x'dual. */
KERNEL real apply_inverse(const recursion *r, const real *x, real *dual)
{
    combine(r->projected, NULL, r->root, r->stride, x, 1, r->live, r->live);
    dots(dual, r->root, r->stride, r->projected, r->live, r->live);
    return dot(r->projected, r->projected, r->live);
}

/* Potter's update for G_j += g g', where g is the rows' gain on one entry of a column. With f = root'g and
   a = 1 + f'f, it is root -= root f f' / (a + sqrt(a)). */
static void add_entry(const ddsmpc_solver *s, const recursion *r, int entry)
{
    real *dual = s->scratch[1], *moved = s->scratch[2];
    const real innovation = 1 + apply_inverse(r, s->gain + entry * r->stride, dual);
    const real shrink = -1 / (innovation + sqrt(innovation)), inverse_innovation = 1 / innovation;
    multiply(moved, dual, s->inverse_weight, r->live);
    for (int a = 0; a < r->live; a++) {
        add_scaled(r->root + a * r->stride, shrink * dual[a], r->projected, r->live);
        if (r->wanted & FIND_CURVATURE)
            add_scaled(r->sensitivity + a * r->stride, inverse_innovation * moved[a], moved, a + 1);
    }
}

/* Finds the duals of one step's ny disturbances, and adds their terms to `saddle` and to the curvature. */
static void solve_step(ddsmpc_solver *s, const recursion *r, int step, real *squares)
{
    const int ny = s->p->ny, stride = r->stride;
    const real *noise = s->noise + step * ny * stride;
    real *duals = s->disturbance_dual + step * ny * stride;
    for (int j = 0; r->wanted & FIND_DUALS && j < ny; j++)
        s->saddle += apply_inverse(r, noise + j * stride, duals + j * stride) / 2;
    for (int a = 0; r->wanted & FIND_CURVATURE && a < r->live; a++) {
        real *curvature = r->curvature + a * stride;
        const real *sensitivity = r->sensitivity + a * stride;
        int j = 0;
        for (; j + 3 <= ny; j += 3) {
            const real *x = duals + j * stride, *y = x + stride, *z = y + stride, xa = x[a], ya = y[a],
                       za = z[a];
            for (int b = 0; b <= a; b += LANES)
                AT(curvature + b) += OF(sensitivity + b) * (xa * OF(x + b) + ya * OF(y + b) + za * OF(z + b));
            squares[a] += xa * xa + ya * ya + za * za;
        }
        for (; j < ny; j++) {
            const real *x = duals + j * stride, xa = x[a];
            for (int b = 0; b <= a; b += LANES) AT(curvature + b) += OF(sensitivity + b) * (xa * OF(x + b));
            squares[a] += xa * xa;
        }
    }
}

/* Sets norm_hessian to these columns' part of S: it scales the curvature, and sums the rows of each ball. */
static void write_norm_hessian(ddsmpc_solver *s, const recursion *r)
{
    const int stride = s->stride;
    real *out = s->norm_hessian, *scale = s->scratch[0];
    fill(out, 0.0, s->curved * stride);
    for (int a = 0; a < r->live; a++) {
        const int k = s->cone_of[a];
        scale[a] = s->inverse_weight[a] / s->norm[k];
        for (int b = 0; b < a; b++) {
            const real entry = r->curvature[a * stride + b] * scale[a] * scale[b];
            if (a < s->aligned_rows) {
                out[a * stride + b] = out[b * stride + a] = entry;
                continue;
            }
            out[k * stride + s->cone_of[b]] += entry;
            out[s->cone_of[b] * stride + k] += entry;
        }
        out[k * stride + k] += r->curvature[a * stride + a] * square(scale[a]);
    }
}

/* The recursion, from the last step to the first. It borrows the Newton system's storage. For the duals alone
   it takes only dual_hessian, because the interior-point method still needs the other three. For the
   curvature it takes those three, because dual_hessian then holds the initial columns' factor. */
static recursion run_backwards(ddsmpc_solver *s, int wanted)
{
    const int nu = s->p->nu, stride = s->stride;
    real *squares = dual_squares(s);
    recursion r;
    r.wanted = wanted, r.live = 0, r.stride = stride, r.projected = s->scratch[0];
    r.root = r.sensitivity = r.curvature = s->dual_hessian;
    if (wanted & FIND_CURVATURE)
        r.root = s->norm_hessian, r.sensitivity = s->coupling, r.curvature = s->norm_factor;
    if (s->steps) fill(r.root, 0.0, DDSMPC_PAD(s->end_body) * stride);
    if (s->steps && wanted & FIND_CURVATURE)
        fill(r.sensitivity, 0.0, s->end_body * stride), fill(r.curvature, 0.0, s->end_body * stride);

    for (int step = s->steps - 1; step >= 0; step--) {
        const int first = (step + 1) * nu;
        for (; r.live < s->rows && s->reach[r.live] > first; r.live++) {
            r.root[r.live * stride + r.live] = sqrt(s->weight[r.live]);
            squares[r.live] = 0.0;
        }
        for (int entry = first; entry < first + nu && entry < s->extent; entry++) add_entry(s, &r, entry);
        solve_step(s, &r, step, squares);
    }
    return r;
}

/* Sets disturbance_dual and `norm`, completes movable_square, adds to `saddle`, and starts norm_hessian. */
void ddsmpc_solve_feedback(ddsmpc_solver *s)
{
    const recursion r = run_backwards(s, FIND_DUALS | FIND_CURVATURE);
    for (int a = 0; a < r.live; a++)
        s->movable_square[s->cone_of[a]] += dual_squares(s)[a] * square(s->inverse_weight[a]);
    for (int k = 0; k < s->cones; k++)
        s->norm[k] = larger(sqrt(s->movable_square[k] + s->fixed_square[k]), s->min_t[k]);
    write_norm_hessian(s, &r);
}

/* The duals alone. They may share their storage with `noise`. */
void ddsmpc_feedback_duals(ddsmpc_solver *s) { run_backwards(s, FIND_DUALS); }

/* Only starts norm_hessian, for the duals and the norms as they are. */
void ddsmpc_feedback_curvature(ddsmpc_solver *s)
{
    const recursion r = run_backwards(s, FIND_CURVATURE);
    write_norm_hessian(s, &r);
}

/* column_j = -gain dual_j, on the entries that causality (22) allows. */
void ddsmpc_write_feedback(const ddsmpc_solver *s, ddsmpc_plan *plan)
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
                column[i] = -dot(s->gain + i * s->stride, s->disturbance_dual + j * s->stride, live);
        }
    }
}
