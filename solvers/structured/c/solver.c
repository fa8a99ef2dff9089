/* The solver: Newton's method first, because it is quick, and then the interior-point method, because it is
 * sure. */
#include "solver.h"

/* Infeasible means that no plan is shorter than this, in units of the largest violation. One that is would
   cost 1e12 times what mending that violation should. */
#define LONGEST_PLAN 1e6

/* The interior-point method starts afresh on each working set, so it also takes what is this near its bound.
 */
#define NEAR 0.1

/* The iterations that Newton's method may need beyond a near miss, on constraints that it had not yet met. */
#define MARGIN 20

int ddsmpc_fail(ddsmpc_solver *s, int reason)
{
    s->c->report.failures |= reason;
    return DDSMPC_FAILED;
}

int ddsmpc_may_iterate(ddsmpc_solver *s)
{
    ddsmpc_controller *c = s->c;
    if (s->iterations >= s->most_iterations) return !ddsmpc_fail(s, DDSMPC_ITERATION_LIMIT);
    if (c->out_of_time && c->out_of_time(c->context)) return !ddsmpc_fail(s, DDSMPC_TIME_LIMIT);
    s->iterations++, c->report.iterations++;
    return 1;
}

/* Divides the memory for a working set of this many rows. The duals come last, where either method has room.
 */
static void lay_out(ddsmpc_solver *s, int size)
{
    const ddsmpc_problem *p = s->p;
    real *next = s->c->solver_reals;
    real **vectors[] = {&s->lambda,     &s->t,          &s->base_lambda, &s->base_t,       &s->lambda_step,
                          &s->t_step,     &s->sigma,      &s->upper,       &s->least_t,      &s->floor,
                          &s->movable,    &s->norm,       &s->linear,      &s->value,        &s->authority,
                          &s->compliance, &s->residual,   &s->safe_t,      &s->linear_start, &s->linear_p,
                          &s->linear_q,   &s->body_start, &s->body_p,      &s->body_q,       &s->weight,
                          &s->softness,   &s->head_dual,  &s->pivots,      &s->vector[0],    &s->vector[1],
                          &s->vector[2],  &s->vector[3],  &s->vector[4]};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(&next, size);
    s->gain = take(&next, p->n * size);
    s->noise = take(&next, (p->horizon - 1) * p->ny * size);
    s->gram = take(&next, size * size);
    for (int i = 0; i < 4; i++) s->matrix[i] = take(&next, size * size);
    s->dual = next;
    s->capacity = size;
}

/* Judges the plan that needs no constraint, and empties the working set. */
static ddsmpc_verdict begin(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    for (int id = 0, count = constraint_count(s->p); id < count; id++) s->member[id] = 0;
    s->cones = s->rows = s->stride = s->steps = s->extent = s->first_body = 0;
    fill(plan->columns, 0.0, plan_size(s->p, plan->steps = 0));
    ddsmpc_unfold_head(s, plan->columns);
    return ddsmpc_judge(s->c, s->instance, plan);
}

/* Gives every cone a multiplier, so that none is dismissed as idle. */
static void keep_all(ddsmpc_solver *s)
{
    for (int k = 0; k < s->cones; k++) s->lambda[k] = 1.0;
}

static int fall_back(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    int joined = 1;
    lay_out(s, s->p->fallback_capacity);
    if (s->rows > s->capacity || !s->rows) {
        begin(s, plan);
        joined = ddsmpc_revise(s, NEAR);
    } else {
        ddsmpc_gather(s);
    }
    while (joined > 0) {
        /* A stall is an accident of rounding, which another path seldom repeats. */
        int status = ddsmpc_interior(s, 1.0, plan);
        if (status == UNFINISHED) status = ddsmpc_interior(s, 30.0, plan);
        if (status == UNFINISHED) status = ddsmpc_interior(s, 0.03, plan);
        if (status == UNFINISHED) return ddsmpc_fail(s, DDSMPC_STALLED);
        if (status != DDSMPC_OPTIMAL) return status;
        ddsmpc_judge(s->c, s->instance, plan);
        for (int k = 0; k < s->cones; k++)
            s->base_lambda[k] = s->lambda_step[k] = s->base_t[k] = s->t_step[k] = 0.0;
        /* Slack cones are soon violated again, so they leave only to make room. */
        if (s->rows + 2 * s->p->nz <= s->capacity) keep_all(s);
        joined = ddsmpc_revise(s, NEAR);
    }
    return joined ? ddsmpc_fail(s, DDSMPC_WORKING_SET_FULL) : DDSMPC_OPTIMAL;
}

/* A softened step has nothing better behind it, so if the fallback fails, the near miss is found again. */
static int improve(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    const int failures = s->c->report.failures;
    int status;
    s->most_iterations -= s->iterations + MARGIN;
    status = fall_back(s, plan);
    if (status != DDSMPC_FAILED) return status;
    s->c->report.failures = failures;
    s->most_iterations = s->p->max_iterations;
    lay_out(s, s->p->capacity);
    begin(s, plan);
    ddsmpc_revise(s, 0.0);
    status = ddsmpc_ascend(s, plan);
    return status == UNFINISHED ? ddsmpc_fail(s, DDSMPC_STALLED) : status;
}

int ddsmpc_optimise(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                    real cutoff, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = c->problem;
    ddsmpc_solver solver, *s = &solver;
    ddsmpc_verdict verdict;
    int status;
    (void)guess; /* a plan says little about the multipliers, and without it an answer has no history */

    s->c = c, s->p = p, s->instance = instance, s->head = plan->columns;
    s->give = c->has_spread ? 1 / sqrt(p->tie_break) : 0.0;
    s->cutoff = cutoff, s->iterations = s->near_miss = 0, s->most_iterations = p->max_iterations;
    s->id = c->solver_indices, s->owner = s->id + p->capacity, s->reach = s->owner + p->capacity;
    s->order = s->reach + p->capacity, s->member = s->order + p->capacity;
    lay_out(s, p->capacity);

    verdict = begin(s, plan);
    if (!verdict.finite) return ddsmpc_fail(s, DDSMPC_OVERFLOW);
    s->longest = LONGEST_PLAN * larger(1.0, larger(verdict.chance, verdict.hard));
    if (ddsmpc_revise(s, 0.0) < 0) return ddsmpc_fail(s, DDSMPC_WORKING_SET_FULL);
    status = ddsmpc_ascend(s, plan);
    if (status != UNFINISHED) return status;
    return s->near_miss ? improve(s, plan) : fall_back(s, plan);
}
