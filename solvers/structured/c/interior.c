/* A primal-dual interior-point method on the working set, with Mehrotra's corrector. It takes over where
   Newton's method does not finish: near a cone's apex, or on the edge of feasibility. */
#include "interior.h"

#define REFINEMENTS 10
#define MOST_DAMPING 1e-4

typedef struct {
    real gap;        /* kappa plus the duality gap, which the embedding drives to zero */
    real reach;      /* how the gap answers to tau */
    real tau, kappa; /* their steps */
    real length;
} direction;

/* A softened problem is always feasible, so it needs no embedding, and its tau stays at one. */
static int is_soft(const ddsmpc_path *path) { return path->s->instance->soft; }

static int is_priced(const ddsmpc_path *path, int row)
{
    return path->s->upper[path->s->owner[row]] < HUGE_VAL;
}

static void begin(ddsmpc_path *path, ddsmpc_solver *s, real start, ddsmpc_plan *plan)
{
    const int size = (FIRST_NOISE + s->steps * s->p->ny) * s->stride;
    real **cones[CONE_VECTORS] = {&path->slack,      &path->dual,       &path->present,   &path->axis,
                                    &path->slack_step, &path->dual_step,  &path->along_tau, &path->spare,
                                    &path->wanted,     &path->correction, &path->search,    &path->image};
    real **rows[PATH_VECTORS] = {
        &path->eta,      &path->sigma,        &path->is_first,     &path->axis_length,  &path->excuse,
        &path->headroom, &path->excuse_step,  &path->temporary[0], &path->temporary[1], &path->temporary[2],
        &path->tilt,     &path->first_pivots, &path->second_pivots};
    real *next = s->dual;
    for (int i = 0; i < CONE_VECTORS; i++) fill(*cones[i] = take(&next, size), 0.0, size);
    for (int i = 0; i < PATH_VECTORS; i++) fill(*rows[i] = take(&next, s->stride), 0.0, s->stride);
    path->head = next, path->plan_head = next + 2 * s->p->n, path->columns = plan->columns;
    fill(path->plan_head, 0.0, 2 * s->p->n);
    fill(plan->columns, 0.0, plan_size(s->p, plan->steps = s->steps));
    path->refinements = 0, path->damping = 1e-15;
    path->s = s;
    path->lines = FIRST_NOISE + s->steps * s->p->ny;
    path->tau = 1.0, path->kappa = is_soft(path) ? 0.0 : 1.0;

    for (int row = 0; row < s->rows; row++) {
        const int k = s->owner[row];
        const real stiffness = 1 + amplification(s) * s->authority[k];
        path->is_first[row] = row == 0 || s->owner[row - 1] != k;
        path->sigma[row] = s->sigma[k];
        path->dual[row] = is_soft(path) ? s->c->price / 4 : start / sqrt(stiffness);
        path->slack[row] = is_soft(path) ? start * path->dual[row] * s->cones : sqrt(stiffness) / start;
        path->headroom[row] = is_priced(path, row) ? s->upper[k] - path->dual[row] : 1.0;
        path->excuse[row] = is_priced(path, row) ? path->slack[row] : 0.0;
    }
    ddsmpc_move_plan(path, 0.0, 1.0, path->dual);
}

static real mean_product(const ddsmpc_path *path)
{
    real sum = path->tau * path->kappa + ddsmpc_cone_dot(path, path->slack, path->dual);
    int count = path->s->cones + !is_soft(path);
    for (int row = 0; row < path->s->rows; row++) {
        sum += path->excuse[row] * path->headroom[row];
        count += is_priced(path, row);
    }
    return sum / count;
}

/* How the duality gap answers to a change of the duals. */
static real gap_change(const ddsmpc_path *path, const real *change, real *spare)
{
    ddsmpc_offsets(path, spare);
    return 2 * ddsmpc_cone_dot(path, path->present, change) - ddsmpc_cone_dot(path, spare, change);
}

/* The part of the duals' step that moves the plan. What it shares with tau's step does not. */
static const real *plan_step(const ddsmpc_path *path, const direction *d)
{
    ddsmpc_mix(path, path->spare, 0.0, 1.0, path->dual_step);
    ddsmpc_mix(path, path->spare, 1.0, -d->tau / path->tau, path->dual);
    return path->spare;
}

/* On entry slack_step, excuse_step and d->kappa hold what the complementary products should gain.
   `share` of each residual is to go. Returns the longest step that stays inside the cones. */
static real find_direction(ddsmpc_path *path, direction *d, real share)
{
    const int rows = path->s->rows;
    real *ds = path->slack_step, *dz = path->dual_step, *spare = path->spare, longest = 1e3;

    ddsmpc_mix(path, ds, 1.0, -1.0, path->slack);
    ddsmpc_mix(path, dz, 0.0, share, path->slack);
    ddsmpc_mix(path, dz, 1.0, -share * path->tau, path->present);
    ddsmpc_mix(path, dz, 1.0, 1.0, ds);
    for (int row = 0; row < rows; row++) {
        path->excuse_step[row] = path->excuse_step[row] / path->headroom[row] - path->excuse[row];
        dz[row] -= share * path->excuse[row] + path->excuse_step[row];
    }
    ddsmpc_solve_path(path, dz);
    if (!is_soft(path)) {
        const real kappa = d->kappa / path->tau - path->kappa;
        d->tau = (share * d->gap + kappa + gap_change(path, dz, spare)) / d->reach;
        d->kappa = kappa - path->kappa * d->tau / path->tau;
        ddsmpc_mix(path, dz, 1.0, -d->tau, path->along_tau);
        if (d->tau < 0) longest = smaller(longest, -path->tau / d->tau);
        if (d->kappa < 0) longest = smaller(longest, -path->kappa / d->kappa);
    }
    ddsmpc_mix(path, spare, 0.0, 1.0, dz);
    ddsmpc_scale(path, spare, 1);
    ddsmpc_scale(path, spare, 1);
    ddsmpc_mix(path, ds, 1.0, -1.0, spare);
    for (int row = 0; row < rows; row++) {
        if (!is_priced(path, row)) continue;
        path->excuse_step[row] += path->excuse[row] / path->headroom[row] * dz[row];
        if (path->excuse_step[row] < 0)
            longest = smaller(longest, -path->excuse[row] / path->excuse_step[row]);
        if (dz[row] > 0) longest = smaller(longest, path->headroom[row] / dz[row]);
    }
    return ddsmpc_longest_step(path, path->dual, dz, ddsmpc_longest_step(path, path->slack, ds, longest));
}

static direction find_step(ddsmpc_path *path, real cost)
{
    const int rows = path->s->rows;
    direction d = {0.0, 0.0, 0.0, 0.0, 0.0};
    real mean, centre, length;

    if (!is_soft(path)) {
        ddsmpc_offsets(path, path->along_tau);
        ddsmpc_solve_path(path, path->along_tau);
        d.gap = path->kappa + ddsmpc_cone_dot(path, path->present, path->dual);
        d.reach =
            path->kappa / path->tau + larger(2 * cost + gap_change(path, path->along_tau, path->spare), 0.0);
    }
    fill(path->slack_step, 0.0, path->lines * path->s->stride);
    fill(path->excuse_step, 0.0, rows);
    mean = mean_product(path);
    length = smaller(find_direction(path, &d, 1.0), 1.0);

    centre = larger(square(1 - length) * (1 - length), 1e-4);
    for (int row = 0; row < rows; row++)
        path->excuse_step[row] =
            is_priced(path, row) * (centre * mean + path->excuse_step[row] * path->dual_step[row]);
    d.kappa = is_soft(path) ? 0.0 : centre * mean - d.kappa * d.tau;
    ddsmpc_second_order(path, centre * mean);
    d.length = smaller(0.98 * find_direction(path, &d, 1 - centre), 1.0);
    return d;
}

static void take_step(ddsmpc_path *path, const direction *d)
{
    const real length = d->length, tau = path->tau + length * d->tau;
    ddsmpc_move_plan(path, 1.0, length / tau, plan_step(path, d));
    ddsmpc_mix(path, path->slack, 1.0, length, path->slack_step);
    ddsmpc_mix(path, path->dual, 1.0, length, path->dual_step);
    for (int row = 0; row < path->s->rows; row++) {
        path->excuse[row] += length * path->excuse_step[row];
        path->headroom[row] -= is_priced(path, row) * length * path->dual_step[row];
    }
    path->tau = tau, path->kappa += length * d->kappa;
}

/* The larger of the violation and the relative duality gap. */
static real error_of(const ddsmpc_path *path, real cost)
{
    const ddsmpc_solver *s = path->s;
    real *squares = path->temporary[0], violation = 0.0, penalty = 0.0, gap;
    ddsmpc_body_dot(path, path->present, path->present, squares);
    for (int row = 0; row < s->rows; row++) {
        const real value = larger(sqrt(squares[row]) - path->present[row], 0.0);
        if (is_priced(path, row))
            penalty += s->upper[s->owner[row]] * value;
        else
            violation = larger(violation, value);
    }
    gap = ddsmpc_cone_dot(path, path->present, path->dual) / path->tau + penalty;
    gap /= cost + penalty + 1e-6;
    /* The gap is the harder to close, so its loose tolerance is wider. */
    return larger(violation, gap <= s->p->tolerance ? 0.0 : smaller(gap, larger(gap / 8, LOOSE / 2)));
}

/* Rounding stalls the method long before the duals' plan is short enough for a proof. So this takes out of
   them what still moves the plan, and tests what is left. */
static int proves_infeasible(const ddsmpc_path *path)
{
    real *dual = path->dual_step, *moving = path->slack_step, last = 0.0;
    ddsmpc_mix(path, dual, 0.0, 1.0, path->dual);
    for (int round = 0; round < 30; round++) {
        ddsmpc_cut cut;
        fill(moving, 0.0, path->lines * path->s->stride);
        ddsmpc_gram(path, dual, moving);
        ddsmpc_solve_path(path, moving);
        ddsmpc_mix(path, dual, 1.0, -1.0, moving);
        cut = ddsmpc_path_ray(path, dual);
        if (cut.height > path->s->longest * cut.length) return 1;
        if (!(cut.height > 1.3 * last * cut.length)) break;
        last = cut.height / cut.length;
    }
    return 0;
}

static int conclude(ddsmpc_path *path)
{
    ddsmpc_solver *s = path->s;
    real *squares = path->temporary[0];
    copy(path->columns, path->plan_head, 2 * s->p->n);
    ddsmpc_unfold_head(s, path->columns);
    ddsmpc_body_dot(path, path->present, path->present, squares);
    for (int row = 0; row < s->rows; row++)
        s->lambda[s->owner[row]] = path->present[row] - sqrt(squares[row]) < 1e-4;
    return DDSMPC_OPTIMAL;
}

/* `start` scales the first point. On DDSMPC_OPTIMAL, `plan` solves the working set, and s->lambda is zero
   for the cones with room to spare. */
int ddsmpc_interior(ddsmpc_solver *s, real start, ddsmpc_plan *plan)
{
    ddsmpc_path whole, *path = &whole;
    real last_error = HUGE_VAL;

    begin(path, s, start, plan);
    for (;;) {
        const real cost = ddsmpc_follow(path), error = error_of(path, cost);
        const int will_do = error <= LOOSE;
        direction d;
        if (!(cost < HUGE_VAL)) return UNFINISHED;
        if (error <= allowed_violation(s->p) || (will_do && error > 0.2 * last_error)) return conclude(path);
        /* With multipliers this large, the next step may lose more to rounding than it gains. */
        if (will_do && path->tau < 1e-5) return conclude(path);
        if (!is_soft(path)) {
            const ddsmpc_cut cut = ddsmpc_path_ray(path, path->dual);
            if (cut.height > s->longest * cut.length) return DDSMPC_INFEASIBLE;
            if (cut.height > 0 && square(cut.height) > s->cutoff * square(cut.length)) return DDSMPC_BEATEN;
        }
        if (!ddsmpc_may_iterate(s)) return DDSMPC_FAILED;
        if (error < 1e-4 || path->tau < 1e-5) path->refinements = REFINEMENTS;

        d.length = 0.0;
        if (ddsmpc_find_scaling(path)) {
            ddsmpc_factor_path(path);
            if (path->kappa > 0.01 * path->tau && proves_infeasible(path)) return DDSMPC_INFEASIBLE;
            d = find_step(path, cost);
        }
        if (will_do && !(d.length > 0.5)) return conclude(path);
        if (d.length > 0.1 || (d.length > 1e-3 && path->damping > MOST_DAMPING)) {
            take_step(path, &d);
            path->damping = larger(path->damping / 10, 1e-15);
            last_error = error;
        } else if (path->damping <= MOST_DAMPING) {
            /* A short step is mostly rounding in the factors. Refinement makes up for the damping. */
            path->damping *= 100, path->refinements = REFINEMENTS;
        } else {
            return UNFINISHED;
        }
    }
}
