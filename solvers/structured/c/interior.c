/* A primal-dual interior-point method on the working set, with Mehrotra's predictor and corrector. It takes
   over where Newton's method does not finish: near a cone's apex, or on the edge of feasibility. */
#include "interior.h"

/* These constants steer the search, and their values were tuned on random problems. */

/* A softened row's dual lies between 0 and price / 2, and starts in the middle. */
#define START_PRICE_DIVISOR 4
/* A step goes this share of the way to the cones' boundary, so that the next scaling exists. */
#define BOUNDARY_SHARE 0.98
/* Stands for no boundary at all. Anything above 1 / BOUNDARY_SHARE gives a full step. */
#define LONGEST_STEP 1e3
/* The corrector aims at no less than this share of mu, to stay near the central path. */
#define MIN_CENTRING 1e-4

/* The gap is harder to close than the violation, so its loose tolerance is this many times wider. */
#define GAP_LOOSENESS 8
/* An acceptable plan is returned as soon as the progress slows: once the error falls by less than this ratio,
   or the step is no longer than GOOD_STEP. */
#define STUCK_RATIO 0.2
#define GOOD_STEP 0.5

/* A step below SHORT_STEP is computed again with more damping. Once the damping is at its limit, one above
   SHORTEST_STEP is still taken. The damping falls more slowly than it rises, as the trouble tends to last. */
#define SHORT_STEP 0.1
#define SHORTEST_STEP 1e-3
#define DAMPING_RISE 100
#define DAMPING_FALL 10
/* Conjugate gradients need about one round for each direction in which the factors are wrong. */
#define MAX_REFINEMENTS 10

/* kappa / tau goes to zero on a feasible problem. Above this, a proof of infeasibility is worth trying. */
#define SUSPECT_KAPPA 0.01
/* The attempt goes on while each round raises the bound on |V| by this factor. */
#define PROOF_PROGRESS 1.3
#define MAX_PROOF_ROUNDS 30

typedef struct {
    real gap;         /* kappa plus the duality gap, which the embedding drives to zero */
    real gap_per_tau; /* by how much a unit of tau lowers it */
    real tau, kappa;  /* their steps */
    real length;      /* the share of the step to take */
} direction;

/* A softened problem is always feasible, so it needs no embedding, and its tau stays at one. */
static int is_soft(const ddsmpc_ipm *ipm) { return ipm->s->instance->soft; }

static int is_softened(const ddsmpc_ipm *ipm, int row)
{
    return ipm->s->max_lambda[ipm->s->cone_of[row]] < HUGE_VAL;
}

/* Divides the memory from disturbance_dual on. The first point has no bodies, and the same product s0 z0 in
   every cone. Unless the problem is soft, each dual is scaled by its gain, so that none dominates. */
static void set_starting_point(ddsmpc_ipm *ipm, ddsmpc_solver *s, real start, ddsmpc_plan *plan)
{
    const int size = (DISTURBANCE_LINE + s->steps * s->p->ny) * s->stride;
    real **cones[CONE_VECTORS] = {
        &ipm->slack,        &ipm->dual,         &ipm->plan_slack, &ipm->axis,        &ipm->slack_step,
        &ipm->dual_step,    &ipm->dual_per_tau, &ipm->spare,      &ipm->cg_residual, &ipm->cg_preconditioned,
        &ipm->cg_direction, &ipm->cg_product};
    real **rows[ROW_VECTORS] = {&ipm->eta,
                                &ipm->sigma,
                                &ipm->is_first,
                                &ipm->axis_length,
                                &ipm->violation,
                                &ipm->price_margin,
                                &ipm->violation_step,
                                &ipm->scratch[0],
                                &ipm->scratch[1],
                                &ipm->scratch[2],
                                &ipm->effective_sigma,
                                &ipm->norm_pivots,
                                &ipm->multiplier_pivots};
    real *next = s->disturbance_dual;
    for (int i = 0; i < CONE_VECTORS; i++) fill(*cones[i] = take(&next, size), 0.0, size);
    for (int i = 0; i < ROW_VECTORS; i++) fill(*rows[i] = take(&next, s->stride), 0.0, s->stride);
    ipm->scratch_columns = next, ipm->plan_pq = next + 2 * s->p->n, ipm->columns = plan->columns;
    fill(ipm->plan_pq, 0.0, 2 * s->p->n);
    fill(plan->columns, 0.0, plan_size(s->p, plan->steps = s->steps));
    ipm->refinements = 0, ipm->damping = DDSMPC_INTERIOR_MIN_DAMPING;
    ipm->s = s;
    ipm->lines = DISTURBANCE_LINE + s->steps * s->p->ny;
    ipm->tau = 1.0, ipm->kappa = is_soft(ipm) ? 0.0 : 1.0;

    for (int row = 0; row < s->rows; row++) {
        const int k = s->cone_of[row];
        const real row_scale = 1 + amplification(s) * s->gain_square[k];
        ipm->is_first[row] = row == 0 || s->cone_of[row - 1] != k;
        ipm->sigma[row] = s->sigma[k];
        ipm->dual[row] = is_soft(ipm) ? s->ocp->price / START_PRICE_DIVISOR : start / sqrt(row_scale);
        ipm->slack[row] = is_soft(ipm) ? start * ipm->dual[row] * s->cones : sqrt(row_scale) / start;
        ipm->price_margin[row] = is_softened(ipm, row) ? s->max_lambda[k] - ipm->dual[row] : 1.0;
        ipm->violation[row] = is_softened(ipm, row) ? ipm->slack[row] : 0.0;
    }
    ddsmpc_move_plan(ipm, 0.0, 1.0, ipm->dual);
}

/* The barrier parameter mu: the mean of s'z, tau kappa, and violation * price_margin. */
static real mean_complementarity(const ddsmpc_ipm *ipm)
{
    real sum = ipm->tau * ipm->kappa + ddsmpc_cone_dot(ipm, ipm->slack, ipm->dual);
    int count = ipm->s->cones + !is_soft(ipm);
    for (int row = 0; row < ipm->s->rows; row++) {
        sum += ipm->violation[row] * ipm->price_margin[row];
        count += is_softened(ipm, row);
    }
    return sum / count;
}

/* The first-order change in the duality gap for a change of the duals: (2 plan_slack - b)'change. */
static real gap_change(const ddsmpc_ipm *ipm, const real *change, real *spare)
{
    ddsmpc_right_hand_side(ipm, spare);
    return 2 * ddsmpc_cone_dot(ipm, ipm->plan_slack, change) - ddsmpc_cone_dot(ipm, spare, change);
}

/* dz - z dtau / tau. Scaling z and tau alike leaves V = -A'z / tau as it is, so only this part moves it. */
static const real *plan_step(const ddsmpc_ipm *ipm, const direction *d)
{
    ddsmpc_mix(ipm, ipm->spare, 0.0, 1.0, ipm->dual_step);
    ddsmpc_mix(ipm, ipm->spare, 1.0, -d->tau / ipm->tau, ipm->dual);
    return ipm->spare;
}

/* One Newton direction, which removes `share` of each residual. On entry slack_step, violation_step and
   d->kappa hold the targets for the complementary products. Returns the longest step that stays inside the
   cones. */
static real find_direction(ddsmpc_ipm *ipm, direction *d, real share)
{
    const int rows = ipm->s->rows;
    real *ds = ipm->slack_step, *dz = ipm->dual_step, *spare = ipm->spare, longest = LONGEST_STEP;

    ddsmpc_mix(ipm, ds, 1.0, -1.0, ipm->slack);
    ddsmpc_mix(ipm, dz, 0.0, share, ipm->slack);
    ddsmpc_mix(ipm, dz, 1.0, -share * ipm->tau, ipm->plan_slack);
    ddsmpc_mix(ipm, dz, 1.0, 1.0, ds);
    for (int row = 0; row < rows; row++) {
        ipm->violation_step[row] = ipm->violation_step[row] / ipm->price_margin[row] - ipm->violation[row];
        dz[row] -= share * ipm->violation[row] + ipm->violation_step[row];
    }
    ddsmpc_solve_system(ipm, dz);
    if (!is_soft(ipm)) {
        const real kappa = d->kappa / ipm->tau - ipm->kappa;
        d->tau = (share * d->gap + kappa + gap_change(ipm, dz, spare)) / d->gap_per_tau;
        d->kappa = kappa - ipm->kappa * d->tau / ipm->tau;
        ddsmpc_mix(ipm, dz, 1.0, -d->tau, ipm->dual_per_tau);
        if (d->tau < 0) longest = smaller(longest, -ipm->tau / d->tau);
        if (d->kappa < 0) longest = smaller(longest, -ipm->kappa / d->kappa);
    }
    ddsmpc_mix(ipm, spare, 0.0, 1.0, dz);
    ddsmpc_scale(ipm, spare, 1);
    ddsmpc_scale(ipm, spare, 1);
    ddsmpc_mix(ipm, ds, 1.0, -1.0, spare);
    for (int row = 0; row < rows; row++) {
        if (!is_softened(ipm, row)) continue;
        ipm->violation_step[row] += ipm->violation[row] / ipm->price_margin[row] * dz[row];
        if (ipm->violation_step[row] < 0)
            longest = smaller(longest, -ipm->violation[row] / ipm->violation_step[row]);
        if (dz[row] > 0) longest = smaller(longest, ipm->price_margin[row] / dz[row]);
    }
    return ddsmpc_longest_step(ipm, ipm->dual, dz, ddsmpc_longest_step(ipm, ipm->slack, ds, longest));
}

/* Mehrotra's method: a predictor that aims at mu = 0, then a corrector that aims at (1 - its length)^3 mu. */
static direction find_step(ddsmpc_ipm *ipm, real cost)
{
    const int rows = ipm->s->rows;
    direction d = {0.0, 0.0, 0.0, 0.0, 0.0};
    real mean, centre, length;

    if (!is_soft(ipm)) {
        ddsmpc_right_hand_side(ipm, ipm->dual_per_tau);
        ddsmpc_solve_system(ipm, ipm->dual_per_tau);
        d.gap = ipm->kappa + ddsmpc_cone_dot(ipm, ipm->plan_slack, ipm->dual);
        d.gap_per_tau =
            ipm->kappa / ipm->tau + larger(2 * cost + gap_change(ipm, ipm->dual_per_tau, ipm->spare), 0.0);
    }
    fill(ipm->slack_step, 0.0, ipm->lines * ipm->s->stride);
    fill(ipm->violation_step, 0.0, rows);
    mean = mean_complementarity(ipm);
    length = smaller(find_direction(ipm, &d, 1.0), 1.0);

    centre = larger(square(1 - length) * (1 - length), MIN_CENTRING);
    for (int row = 0; row < rows; row++)
        ipm->violation_step[row] =
            is_softened(ipm, row) * (centre * mean + ipm->violation_step[row] * ipm->dual_step[row]);
    d.kappa = is_soft(ipm) ? 0.0 : centre * mean - d.kappa * d.tau;
    ddsmpc_second_order(ipm, centre * mean);
    d.length = smaller(BOUNDARY_SHARE * find_direction(ipm, &d, 1 - centre), 1.0);
    return d;
}

static void take_step(ddsmpc_ipm *ipm, const direction *d)
{
    const real length = d->length, tau = ipm->tau + length * d->tau;
    ddsmpc_move_plan(ipm, 1.0, length / tau, plan_step(ipm, d));
    ddsmpc_mix(ipm, ipm->slack, 1.0, length, ipm->slack_step);
    ddsmpc_mix(ipm, ipm->dual, 1.0, length, ipm->dual_step);
    for (int row = 0; row < ipm->s->rows; row++) {
        ipm->violation[row] += length * ipm->violation_step[row];
        ipm->price_margin[row] -= is_softened(ipm, row) * length * ipm->dual_step[row];
    }
    ipm->tau = tau, ipm->kappa += length * d->kappa;
}

/* The larger of the violation and the relative duality gap, on one scale. */
static real error_of(const ddsmpc_ipm *ipm, real cost)
{
    const ddsmpc_solver *s = ipm->s;
    real *squares = ipm->scratch[0], violation = 0.0, penalty = 0.0, gap;
    ddsmpc_body_dot(ipm, ipm->plan_slack, ipm->plan_slack, squares);
    for (int row = 0; row < s->rows; row++) {
        const real value = larger(sqrt(squares[row]) - ipm->plan_slack[row], 0.0);
        if (is_softened(ipm, row))
            penalty += s->max_lambda[s->cone_of[row]] * value;
        else
            violation = larger(violation, value);
    }
    gap = ddsmpc_cone_dot(ipm, ipm->plan_slack, ipm->dual) / ipm->tau + penalty;
    gap /= cost + penalty + DDSMPC_COST_FLOOR;
    /* A gap above the tolerance can be acceptable, but dividing it must not make it look converged. */
    return larger(violation, gap <= s->p->tolerance
                                 ? 0.0
                                 : smaller(gap, larger(gap / GAP_LOOSENESS, DDSMPC_LOOSE_TOLERANCE / 2)));
}

/* A proof needs duals with A'z near zero, and rounding stalls the method long before that. So this projects
   out of them what still moves the plan, and tests what is left. It borrows the two steps' storage. */
static int proves_infeasible(const ddsmpc_ipm *ipm)
{
    real *dual = ipm->dual_step, *moving = ipm->slack_step, last = 0.0;
    ddsmpc_mix(ipm, dual, 0.0, 1.0, ipm->dual);
    for (int round = 0; round < MAX_PROOF_ROUNDS; round++) {
        ddsmpc_cut cut;
        fill(moving, 0.0, ipm->lines * ipm->s->stride);
        ddsmpc_add_gram_product(ipm, dual, moving);
        ddsmpc_solve_system(ipm, moving);
        ddsmpc_mix(ipm, dual, 1.0, -1.0, moving);
        cut = ddsmpc_interior_cut(ipm, dual);
        if (cut.height > ipm->s->max_plan_norm * cut.length) return 1;
        if (!(cut.height > PROOF_PROGRESS * last * cut.length)) break;
        last = cut.height / cut.length;
    }
    return 0;
}

/* Completes the plan, and sets s->lambda to 1 for the active cones and 0 for the others. */
static int write_plan(ddsmpc_ipm *ipm)
{
    ddsmpc_solver *s = ipm->s;
    real *squares = ipm->scratch[0];
    copy(ipm->columns, ipm->plan_pq, 2 * s->p->n);
    ddsmpc_pq_to_columns(s, ipm->columns);
    ddsmpc_body_dot(ipm, ipm->plan_slack, ipm->plan_slack, squares);
    for (int row = 0; row < s->rows; row++)
        s->lambda[s->cone_of[row]] = ipm->plan_slack[row] - sqrt(squares[row]) < DDSMPC_ACTIVE_SLACK;
    return DDSMPC_OPTIMAL;
}

/* `start` scales the first point. Returns a status of status.h, or UNFINISHED on a stall. On
   DDSMPC_OPTIMAL, `plan` solves the working set, and s->lambda marks its active cones. */
int ddsmpc_interior(ddsmpc_solver *s, real start, ddsmpc_plan *plan)
{
    ddsmpc_ipm state, *ipm = &state;
    real last_error = HUGE_VAL;

    set_starting_point(ipm, s, start, plan);
    for (;;) {
        const real cost = ddsmpc_update_plan_slack(ipm), error = error_of(ipm, cost);
        const int is_acceptable = error <= DDSMPC_LOOSE_TOLERANCE;
        direction d;
        if (!(cost < HUGE_VAL)) return UNFINISHED;
        if (error <= allowed_violation(s->p) || (is_acceptable && error > STUCK_RATIO * last_error))
            return write_plan(ipm);
        /* With multipliers this large, the next step may lose more to rounding than it gains. */
        if (is_acceptable && ipm->tau < DDSMPC_SMALL_TAU) return write_plan(ipm);
        if (!is_soft(ipm)) {
            const ddsmpc_cut cut = ddsmpc_interior_cut(ipm, ipm->dual);
            if (cut.height > s->max_plan_norm * cut.length) return DDSMPC_INFEASIBLE;
            if (cut.height > 0 && square(cut.height) > s->cutoff * square(cut.length)) return DDSMPC_BEATEN;
        }
        if (!ddsmpc_may_iterate(s)) return DDSMPC_FAILED;
        if (error < DDSMPC_REFINE_BELOW_ERROR || ipm->tau < DDSMPC_SMALL_TAU)
            ipm->refinements = MAX_REFINEMENTS;

        d.length = 0.0;
        if (ddsmpc_find_scaling(ipm)) {
            ddsmpc_factor_system(ipm);
            if (ipm->kappa > SUSPECT_KAPPA * ipm->tau && proves_infeasible(ipm)) return DDSMPC_INFEASIBLE;
            d = find_step(ipm, cost);
        }
        if (is_acceptable && !(d.length > GOOD_STEP)) return write_plan(ipm);
        if (d.length > SHORT_STEP ||
            (d.length > SHORTEST_STEP && ipm->damping > DDSMPC_INTERIOR_MAX_DAMPING)) {
            take_step(ipm, &d);
            ipm->damping = larger(ipm->damping / DAMPING_FALL, DDSMPC_INTERIOR_MIN_DAMPING);
            last_error = error;
        } else if (ipm->damping <= DDSMPC_INTERIOR_MAX_DAMPING) {
            /* A short step is mostly rounding in the factors. Refinement makes up for the damping. */
            ipm->damping *= DAMPING_RISE, ipm->refinements = MAX_REFINEMENTS;
        } else {
            return UNFINISHED;
        }
    }
}
