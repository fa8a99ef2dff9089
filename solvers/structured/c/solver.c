/* The solver's loop: Newton steps on the working set, kept uphill in the dual function by a line search. */
#include "solver.h"

/* Infeasible means that no plan is shorter than this, in units of the largest violation. Rounding alone would
   move a longer plan's constraints by more than the tolerance. */
#define LONGEST_PLAN 1e7

enum { CONTINUE = -1 };

typedef struct {
    double base, slope, length; /* the dual's value at the base, its slope, and how much of the step is taken */
    double doubt;               /* how far t was from settled at the base */
    double wanted;              /* how far from settled it may be where there is no base */
    double settling;            /* the saddle function before the last step in t alone */
    double damping;
    double last_residual;
    double longest;
    int retreats, is_fresh;
} search;

static void lay_out(ddsmpc_solver *s, double *next, int *indices)
{
    const ddsmpc_problem *p = s->p;
    const int size = p->capacity, columns = (p->horizon - 1) * p->ny;
    double **vectors[] = {
        &s->lambda, &s->t, &s->base_lambda, &s->base_t, &s->lambda_step, &s->t_step, &s->sigma, &s->upper,
        &s->least_t, &s->floor, &s->movable, &s->norm, &s->linear, &s->value, &s->authority, &s->residual,
        &s->linear_start, &s->linear_p, &s->linear_q, &s->body_start, &s->body_p, &s->body_q, &s->weight,
        &s->softness, &s->head_dual, &s->pivots, &s->vector[0], &s->vector[1], &s->vector[2], &s->vector[3],
        &s->vector[4], &s->safe_t};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(&next, size);
    s->gain = take(&next, p->n * size);
    s->noise = take(&next, columns * size);
    s->dual = take(&next, columns * size);
    s->gram = take(&next, size * size);
    for (int i = 0; i < 4; i++) s->matrix[i] = take(&next, size * size);
    s->id = indices, s->owner = s->id + size, s->reach = s->owner + size, s->order = s->reach + size;
    s->member = s->order + size;
    for (int id = 0; id < constraint_count(p); id++) s->member[id] = 0;
}

static int fail(ddsmpc_solver *s, int reason)
{
    s->c->report.failures |= reason;
    return DDSMPC_FAILED;
}

static void move(ddsmpc_solver *s, search *line, double length)
{
    for (int k = 0; k < s->cones; k++) {
        const double lambda = s->base_lambda[k] + length * s->lambda_step[k];
        s->lambda[k] = lambda < s->upper[k] * (1 - 1e-15) ? larger(lambda, 0.0) : s->upper[k];
        s->t[k] = larger(s->base_t[k] + length * s->t_step[k], s->least_t[k]);
    }
    line->length = length;
    line->settling = HUGE_VAL;
}

/* Goes on from the present multipliers, with no step under way. */
static void restart(ddsmpc_solver *s, search *line, double wanted)
{
    for (int k = 0; k < s->cones; k++) s->base_lambda[k] = s->lambda_step[k] = 0.0;
    line->base = -HUGE_VAL;
    line->slope = 0.0;
    line->wanted = wanted;
    line->settling = HUGE_VAL;
}

static void backtrack(ddsmpc_solver *s, search *line, double ceiling)
{
    const double hoped = line->length * line->slope;
    const double best = hoped / (2 * (hoped + line->base - ceiling));
    line->damping = smaller(line->damping * 30, 1e-2);
    if (line->doubt > 0.1 * hoped) {
        /* The base's own value was too uncertain to compare with. */
        move(s, line, 0.0);
        restart(s, line, 0.01 * line->doubt);
    } else {
        move(s, line, line->length * larger(smaller(best, 0.5), 0.02));
    }
}

/* Chooses the next point. `ceiling` is an upper bound on the dual function at this one. */
static void advance(ddsmpc_solver *s, search *line, double ceiling, double rounding)
{
    double doubt;
    line->is_fresh = 0;
    if (ceiling < line->base + 1e-4 * line->length * line->slope - rounding) {
        backtrack(s, line, ceiling);
        return;
    }
    if (s->saddle > line->settling + rounding && line->retreats < 5) {
        /* Setting t to the norms always lowers the saddle function, so a failed step retreats towards that. */
        line->retreats++;
        for (int k = 0; k < s->cones; k++) s->t[k] = line->retreats < 5 ? sqrt(s->t[k] * s->safe_t[k]) : s->safe_t[k];
        return;
    }
    doubt = ddsmpc_linearise(s) - (s->saddle - ceiling);
    if (doubt > smaller(0.5 * (ceiling - line->base), line->wanted) + 3 * rounding) {
        copy(s->safe_t, s->norm, s->cones);
        line->settling = s->saddle;
        line->retreats = 0;
        ddsmpc_settle(s);
        return;
    }
    if (line->length == 1.0) line->damping = larger(line->damping / 100, 1e-14);
    line->base = ceiling - doubt;
    line->doubt = doubt;
    line->wanted = HUGE_VAL;
    line->slope = ddsmpc_newton_step(s, line->damping);
    line->is_fresh = 1;
    move(s, line, 1.0);
}

/* Once rounding stops the progress, a hundred times the tolerance will do. */
static int has_converged(const ddsmpc_solver *s, search *line, const ddsmpc_assessment *now)
{
    const double tolerance = s->p->tolerance, scale = now->objective;
    const int is_stuck = now->residual >= 0.5 * line->last_residual;
    line->last_residual = now->residual;
    if (now->residual <= tolerance && now->mismatch <= 1e-3 * tolerance * scale + now->rounding) return 1;
    return is_stuck && now->violation <= 50 * tolerance && now->slack + now->mismatch <= 100 * tolerance * scale;
}

/* The working set is solved. Checks all other constraints. */
static int conclude(ddsmpc_solver *s, search *line, ddsmpc_plan *plan)
{
    int joined;
    ddsmpc_write_spread(s, plan);
    ddsmpc_judge(s->c, s->instance, plan);
    restart(s, line, HUGE_VAL);
    joined = ddsmpc_revise(s);
    line->last_residual = HUGE_VAL;
    line->is_fresh = 0;
    return joined > 0 ? CONTINUE : joined == 0 ? DDSMPC_OPTIMAL : fail(s, DDSMPC_WORKING_SET_FULL);
}

/* Looks for violated constraints with the variances last seen, which costs far less than judging the plan. */
static void screen(ddsmpc_solver *s)
{
    ddsmpc_measure_head(s->c, s->instance, s->head);
    ddsmpc_weigh(s->c, s->instance);
    if (ddsmpc_revise(s)) ddsmpc_solve_head(s);
}

static int iterate(ddsmpc_solver *s, search *line, double cutoff, ddsmpc_plan *plan)
{
    ddsmpc_assessment now;
    double ceiling;

    ddsmpc_solve_head(s);
    if (line->is_fresh) screen(s);
    ceiling = ddsmpc_evaluate(s);
    now = ddsmpc_assess(s);
    if (!(fabs(ceiling) < HUGE_VAL)) return fail(s, DDSMPC_STALLED);
    if (has_converged(s, line, &now)) return conclude(s, line, plan);
    if (2 * now.lower_bound > cutoff) return DDSMPC_BEATEN;

    if (!s->instance->soft && ceiling > 10 * now.cost) {
        const ddsmpc_cut cut = ddsmpc_ray(s);
        const double stretch = cut.height / square(cut.length);
        if (cut.height > line->longest * cut.length) return DDSMPC_INFEASIBLE;
        /* The dual function rises along the multipliers' own direction, to its peak at this multiple. */
        if (stretch > 1e2 && cut.height * stretch > 4 * line->base) {
            for (int k = 0; k < s->cones; k++) s->lambda[k] *= smaller(stretch, 1e4);
            restart(s, line, HUGE_VAL);
            return CONTINUE;
        }
    }
    advance(s, line, ceiling, now.rounding);
    return CONTINUE;
}

int ddsmpc_optimise(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                    double cutoff, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = c->problem;
    search line = {-HUGE_VAL, 0.0, 1.0, 0.0, HUGE_VAL, HUGE_VAL, 1e-14, HUGE_VAL, 0.0, 0, 0};
    ddsmpc_solver solver, *s = &solver;
    ddsmpc_verdict verdict;
    (void)guess; /* a plan says little about the multipliers, and without it an answer has no history */

    s->c = c, s->p = p, s->instance = instance, s->head = plan->columns;
    s->give = c->has_spread ? 1 / sqrt(p->tie_break) : 0.0;
    s->cones = s->rows = s->stride = s->steps = s->extent = s->first_body = 0;
    lay_out(s, c->solver_reals, c->solver_indices);

    ddsmpc_solve_head(s);
    plan->steps = 0;
    verdict = ddsmpc_judge(c, instance, plan);
    line.longest = LONGEST_PLAN * larger(1.0, larger(verdict.chance, verdict.hard));
    if (!verdict.finite) return fail(s, DDSMPC_OVERFLOW);
    if (ddsmpc_revise(s) < 0) return fail(s, DDSMPC_WORKING_SET_FULL);

    for (int iteration = 0; iteration < p->max_iterations; iteration++) {
        int status;
        if (c->out_of_time && c->out_of_time(c->context)) return fail(s, DDSMPC_TIME_LIMIT);
        c->report.iterations++;
        status = iterate(s, &line, cutoff, plan);
        if (status != CONTINUE) return status;
    }
    return fail(s, DDSMPC_ITERATION_LIMIT);
}
