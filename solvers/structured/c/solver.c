/* The solver's entry point. An OCP without cones goes to qp.c. On any other, Newton's method starts from the
   last step's multipliers, or from those of a QP that relaxes the cones. Where it gives up, the
   interior-point method takes over, which is slower and more robust.

   With DDSMPC_NEWTON_ONLY, an export for a small chip leaves out the QP and the interior-point method. */
#include "solver.h"

#ifndef DDSMPC_NEWTON_ONLY
#include "qp.h"
#endif

/* The interior-point method starts afresh on each working set, so it pays to admit constraints early: all
   that are within this share of their unit from their bound. */
#define INTERIOR_JOIN_MARGIN 0.1

/* The scales of its second and third starting points, far to either side of the first. */
#define LARGE_START 30.0
#define SMALL_START 0.03

/* Kept back for a second run of Newton's method, beyond what the first took: it may meet new constraints. */
#define SPARE_ITERATIONS 20

int ddsmpc_fail(ddsmpc_solver *s, int reason)
{
    s->ocp->report.failures |= reason;
    return DDSMPC_FAILED;
}

/* Counts one iteration, unless the iteration limit or the time limit forbids it. */
int ddsmpc_may_iterate(ddsmpc_solver *s)
{
    ddsmpc_ocp *ocp = s->ocp;
    if (s->iterations >= s->iteration_limit) return !ddsmpc_fail(s, DDSMPC_ITERATION_LIMIT);
    if (ocp->out_of_time && ocp->out_of_time(ocp->context)) return !ddsmpc_fail(s, DDSMPC_TIME_LIMIT);
    s->iterations++, ocp->report.iterations++;
    return 1;
}

/* Divides the memory for a working set of `size` rows; workspace.py adds up the same lengths. The disturbance
   duals come last, because the interior-point method puts its own vectors in their place and beyond. */
static void lay_out(ddsmpc_solver *s, int size)
{
    const ddsmpc_problem *p = s->p;
    real *next = s->ocp->solver_reals;
    real **vectors[] = {&s->lambda,         &s->t,
                        &s->base_lambda,    &s->base_t,
                        &s->lambda_step,    &s->t_step,
                        &s->sigma,          &s->max_lambda,
                        &s->min_t,          &s->fixed_square,
                        &s->movable_square, &s->norm,
                        &s->linear,         &s->value,
                        &s->gain_square,    &s->cone_inverse_weight,
                        &s->norm_residual,  &s->safe_t,
                        &s->linear_start,   &s->linear_p,
                        &s->linear_q,       &s->body_start,
                        &s->body_p,         &s->body_q,
                        &s->weight,         &s->inverse_weight,
                        &s->initial_dual,   &s->pivots,
                        &s->scratch[0],     &s->scratch[1],
                        &s->scratch[2],     &s->scratch[3],
                        &s->scratch[4]};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(&next, size);
    s->gain = take(&next, p->n * size);
    s->noise = take(&next, (p->horizon - 1) * p->ny * size);
    s->gram = take(&next, size * size);
    s->norm_factor = take(&next, size * size);
    s->coupling = take(&next, size * size);
    s->norm_hessian = take(&next, size * size);
    s->dual_hessian = take(&next, size * size);
    s->disturbance_dual = next;
    s->capacity = size;
}

static void empty_working_set(ddsmpc_solver *s)
{
    for (int id = 0, count = constraint_count(s->p); id < count; id++) s->in_working_set[id] = 0;
    s->cones = s->rows = s->stride = s->steps = s->extent = s->first_body = s->end_body = s->curved = 0;
    s->has_mean_ball = 0;
}

/* Empties the working set, sets the plan that is optimal without constraints, and evaluates them there. */
static ddsmpc_violations start_unconstrained(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    empty_working_set(s);
    fill(plan->columns, 0.0, plan_size(s->p, plan->steps = 0));
    ddsmpc_pq_to_columns(s, plan->columns);
    return ddsmpc_check_plan(s->ocp, s->instance, plan);
}

#ifndef DDSMPC_NEWTON_ONLY
/* Gives every cone a multiplier, so that none leaves the working set. */
static void keep_all(ddsmpc_solver *s)
{
    for (int k = 0; k < s->cones; k++) s->lambda[k] = 1.0;
}

/* Solves the working set, adds the constraints that the plan violates, and repeats until there are none. */
static int solve_by_interior_point(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    int joined = 1;
    lay_out(s, s->p->fallback_capacity);
    /* Go on from the working set of Newton's method, if it fits. */
    if (s->rows > s->capacity || !s->rows) {
        start_unconstrained(s, plan);
        joined = ddsmpc_update_working_set(s, INTERIOR_JOIN_MARGIN, 0);
    } else {
        ddsmpc_gather_rows(s);
    }
    while (joined > 0) {
        /* A stall is an accident of rounding, which another starting point seldom repeats. */
        int status = ddsmpc_interior(s, 1.0, plan);
        if (status == UNFINISHED) status = ddsmpc_interior(s, LARGE_START, plan);
        if (status == UNFINISHED) status = ddsmpc_interior(s, SMALL_START, plan);
        if (status == UNFINISHED) return ddsmpc_fail(s, DDSMPC_STALLED);
        if (status != DDSMPC_OPTIMAL) return status;
        ddsmpc_check_plan(s->ocp, s->instance, plan);
        for (int k = 0; k < s->cones; k++)
            s->base_lambda[k] = s->lambda_step[k] = s->base_t[k] = s->t_step[k] = 0.0;
        /* Inactive cones are soon violated again, so they leave only if the two balls might not fit. */
        if (s->rows + 2 * s->p->nz <= s->capacity) keep_all(s);
        joined = ddsmpc_update_working_set(s, INTERIOR_JOIN_MARGIN, 0);
    }
    return joined ? ddsmpc_fail(s, DDSMPC_WORKING_SET_FULL) : DDSMPC_OPTIMAL;
}

/* Tries the interior-point method on a softened problem whose penalty Newton's method left inexact. A
   softened step has no further fallback, so if this fails, Newton's answer is computed again and stands. */
static int refine_penalty(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    const int failures = s->ocp->report.failures;
    int status;
    s->iteration_limit -= s->iterations + SPARE_ITERATIONS;
    status = solve_by_interior_point(s, plan);
    if (status != DDSMPC_FAILED) return status;
    s->ocp->report.failures = failures;
    s->iteration_limit = s->p->max_iterations;
    lay_out(s, s->p->capacity);
    start_unconstrained(s, plan);
    ddsmpc_update_working_set(s, 0.0, 0);
    status = ddsmpc_newton(s, plan);
    return status == UNFINISHED ? ddsmpc_fail(s, DDSMPC_STALLED) : status;
}

static int fall_back(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    const int failures = s->ocp->report.failures;
    int status = s->is_penalty_inexact ? refine_penalty(s, plan) : solve_by_interior_point(s, plan);
    if (status != DDSMPC_FAILED || s->ocp->report.failures != (failures | DDSMPC_STALLED)) return status;
    /* A stall belongs to its working set, so the rows are chosen afresh. */
    s->ocp->report.failures = failures, s->rows = 0;
    return solve_by_interior_point(s, plan);
}

/* A bound on each chance row's mean given xi, which every feasible plan keeps. Whatever its coefficient of
   xi, that mean stays sqrt(sigma^2 - xi^2) standard deviations from the row's bound, and no feedback removes
   the newest disturbances. The result borrows the means' array, which the QP does not use. */
static const real *implied_bounds(ddsmpc_ocp *ocp, real xi)
{
    const ddsmpc_problem *p = ocp->problem;
    for (int t = 0, row = 0; t < p->horizon; t++)
        for (int i = 0; i < p->sides; i++, row++) {
            const real fixed = p->open_variance[steps_within(p, p->reach[row]) * moment_width(p) + row];
            const real left = square(p->sigma[i]) - square(xi);
            ocp->mean[row] = left < 0 ? HUGE_VAL : ocp->bounds[row] - sqrt(left * fixed);
        }
    return ocp->mean;
}

/* A QP takes hard limits far more cheaply than Newton's method. This one is a relaxation, so it can prove the
   OCP infeasible or beaten. With a spread, ceilings stand in for the chance rows. */
static int solve_qp_first(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    ddsmpc_ocp *ocp = s->ocp;
    const ddsmpc_problem *p = s->p;
    const int failures = ocp->report.failures, iterations = ocp->report.iterations;
    const real *bounds = implied_bounds(ocp, s->instance->xi);
    ddsmpc_instance relaxed = *s->instance;
    int status;

    if (ocp->has_spread && !relaxed.ceilings) relaxed.ceilings = bounds;
    status = ddsmpc_solve_qp(ocp, &relaxed, ocp->has_spread ? NULL : bounds, s->cutoff, plan);
    if (relaxed.ceilings == bounds) {
        copy(ocp->multipliers, ocp->multipliers + first_ceiling(p), chance_count(p));
        fill(ocp->multipliers + first_ceiling(p), 0, chance_count(p));
    }
    s->iterations = ocp->report.iterations - iterations;
    ocp->report.failures = failures; /* Newton's method may yet succeed */
    return status;
}

/* Whether to go straight to Newton's method. The QP is the quicker way to find hard limits and ceilings, but
   it knows no ball, and its multipliers of cones are rough. */
static int suits_newton(const ddsmpc_problem *p, const ddsmpc_instance *instance, const real *warm)
{
    if (instance->ceilings) return 0;
    return any(warm + mean_ball(p), 2) ||
           (any(warm, first_hard(p)) && !any(warm + first_hard(p), hard_count(p)));
}
#else
/* An inexact penalty is refused only once, so a second run returns Newton's answer. */
static int fall_back(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    const int status = s->is_penalty_inexact ? ddsmpc_newton(s, plan) : UNFINISHED;
    return status == UNFINISHED ? ddsmpc_fail(s, DDSMPC_STALLED) : status;
}
#endif

/* The QP's multipliers are fresh, but rest on too few cones. The last step's are spread well, but old. Where
   the two agree for the most part, their mean is the better start. */
static void blend(real *fresh, const real *old, int count)
{
    real size = 0.0, change = 0.0;
    for (int i = 0; i < count; i++) size += fresh[i], change += fabs(fresh[i] - old[i]);
    for (int i = 0; change < size / 2 && i < count; i++) fresh[i] = (fresh[i] + old[i]) / 2;
}

/* Fills the first working set and returns CONTINUE, unless the QP has settled the matter. */
static int start(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    ddsmpc_ocp *ocp = s->ocp;
    const ddsmpc_problem *p = s->p;
    const real *warm = ocp->warm;
    int status = DDSMPC_FAILED;
#ifndef DDSMPC_NEWTON_ONLY
    if (warm && !suits_newton(p, s->instance, warm)) warm = NULL;
    /* Newton's method does well from zero, unless hard rows or ceilings are in its way. */
    if (!warm && (p->limits || s->instance->ceilings || !ocp->has_spread)) status = solve_qp_first(s, plan);
    if (status == DDSMPC_INFEASIBLE || status == DDSMPC_BEATEN) return status;
#endif
    lay_out(s, p->capacity);
    if (status == DDSMPC_OPTIMAL) {
        ocp->checked = ddsmpc_check_plan(ocp, s->instance, plan);
        if (ocp->checked.finite && worst_movable(ocp->checked) <= allowed_violation(p) &&
            !any(ocp->multipliers, chance_count(p))) {
            ocp->is_checked = 1;
            return DDSMPC_OPTIMAL;
        }
        empty_working_set(s);
        if (ocp->warm) blend(ocp->multipliers, ocp->warm, first_ceiling(p));
        ddsmpc_admit_active(s, ocp->multipliers);
    } else {
        if (!start_unconstrained(s, plan).finite) return ddsmpc_fail(s, DDSMPC_OVERFLOW);
        if (warm) ddsmpc_admit_active(s, warm);
        if (s->cones) return CONTINUE;
    }
    if (ddsmpc_update_working_set(s, 0.0, 0) < 0 && !s->cones) return ddsmpc_fail(s, DDSMPC_WORKING_SET_FULL);
    return CONTINUE;
}

int ddsmpc_optimise(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess, real cutoff,
                    ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = ocp->problem;
    ddsmpc_solver solver, *s = &solver;
    int status;
    (void)guess; /* a plan says little about the multipliers */
#ifndef DDSMPC_NEWTON_ONLY
    if (p->is_qp) return ddsmpc_solve_qp(ocp, instance, ocp->bounds, cutoff, plan);
#endif

    s->ocp = ocp, s->p = p, s->instance = instance, s->initial_columns = plan->columns;
    s->q_scale = ocp->has_spread ? 1 / sqrt(p->tie_break) : 0.0;
    s->cutoff = cutoff, s->iterations = s->is_penalty_inexact = 0, s->iteration_limit = p->max_iterations;
    s->max_plan_norm = DDSMPC_INFEASIBLE_NORM * larger(1.0, larger(ocp->checked.chance, ocp->checked.hard));
    s->id = ocp->solver_indices, s->cone_of = s->id + p->capacity, s->reach = s->cone_of + p->capacity;
    s->free_variables = s->reach + p->capacity, s->in_working_set = s->free_variables + p->capacity;

    status = start(s, plan);
    if (status != CONTINUE) return status;
    status = ddsmpc_newton(s, plan);
    fill(ocp->multipliers, 0, constraint_count(p));
    if (status == UNFINISHED) return fall_back(s, plan);
    for (int k = 0; k < s->cones; k++) ocp->multipliers[s->id[k]] = s->lambda[k];
    ocp->is_checked = 1;
    return status;
}
