/* Newton steps on the working set, kept uphill in the dual function by a line search. */
#include "solver.h"

/* Beyond either of these, the interior-point method is likely to be quicker. */
#define MOST_ITERATIONS 60
#define MOST_SETBACKS 8

typedef struct {
    real base, slope,
        length;      /* the dual's value at the base, its slope, and how much of the step is taken */
    real doubt;    /* how far t was from settled at the base */
    real wanted;   /* how far from settled it may be where there is no base */
    real settling; /* the saddle function before the last step in t alone */
    real damping;
    real last_residual;
    int setbacks, retreats, is_fresh;
} search;

static void move(ddsmpc_solver *s, search *line, real length)
{
    for (int k = 0; k < s->cones; k++) {
        const real lambda = s->base_lambda[k] + length * s->lambda_step[k];
        s->lambda[k] = lambda < s->upper[k] * (1 - 1e-15) ? larger(lambda, 0.0) : s->upper[k];
        s->t[k] = larger(s->base_t[k] + length * s->t_step[k], s->least_t[k]);
    }
    line->length = length;
    line->settling = HUGE_VAL;
}

/* Goes on from the present multipliers, with no step under way. */
static void restart(ddsmpc_solver *s, search *line, real wanted)
{
    for (int k = 0; k < s->cones; k++)
        s->base_lambda[k] = s->lambda_step[k] = s->base_t[k] = s->t_step[k] = 0.0;
    line->base = -HUGE_VAL;
    line->slope = 0.0;
    line->wanted = wanted;
    line->settling = HUGE_VAL;
}

static void backtrack(ddsmpc_solver *s, search *line, real ceiling)
{
    const real hoped = line->length * line->slope;
    const real best = hoped / (2 * (hoped + line->base - ceiling));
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
static void advance(ddsmpc_solver *s, search *line, real ceiling, real rounding)
{
    real doubt;
    line->is_fresh = 0;
    if (ceiling < line->base + 1e-4 * line->length * line->slope - rounding) {
        line->setbacks++;
        backtrack(s, line, ceiling);
        return;
    }
    if (s->saddle > line->settling + rounding && line->retreats < 5) {
        /* Setting t to the norms always lowers the saddle function, so a failed step retreats towards that.
         */
        line->retreats++, line->setbacks++;
        for (int k = 0; k < s->cones; k++)
            s->t[k] = line->retreats < 5 ? sqrt(s->t[k] * s->safe_t[k]) : s->safe_t[k];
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

static int has_converged(const ddsmpc_solver *s, search *line, const ddsmpc_assessment *now)
{
    const real tolerance = s->p->tolerance, scale = now->objective;
    const int is_stuck = now->residual >= 0.5 * line->last_residual;
    line->last_residual = now->residual;
    /* A price or a large multiplier can make much of a small residual. */
    if (!is_stuck && now->slack > larger(tolerance, LOOSE) * scale + now->rounding) return 0;
    if (now->violation <= allowed_violation(s->p) && now->residual <= tolerance &&
        now->mismatch <= 1e-3 * tolerance * scale + now->rounding)
        return 1;
    return is_stuck && now->violation <= LOOSE && now->slack + now->mismatch <= LOOSE * scale;
}

/* Whether the judge's values bear the solver's out. At an apex rounding can part them, and a price makes
   much of that. */
static int holds_up(ddsmpc_solver *s, real objective)
{
    real gap = 0.0;
    for (int k = 0; k < s->cones; k++) {
        const real value = s->c->values[s->id[k]];
        if (s->upper[k] == HUGE_VAL && !(value <= LOOSE)) return 0;
        if (s->upper[k] < HUGE_VAL) gap += s->upper[k] * fabs(larger(value, 0.0) - larger(s->value[k], 0.0));
    }
    if (s->near_miss) return 1;
    s->near_miss = gap > larger(s->p->tolerance, 4 * LOOSE) * (objective + 1e-6);
    return !s->near_miss;
}

/* The working set is solved. Checks all other constraints. */
static int conclude(ddsmpc_solver *s, search *line, real objective, ddsmpc_plan *plan)
{
    int joined;
    ddsmpc_write_spread(s, plan);
    ddsmpc_judge(s->c, s->instance, plan);
    if (!holds_up(s, objective)) return UNFINISHED;
    restart(s, line, HUGE_VAL);
    joined = ddsmpc_revise(s, 0.0);
    line->last_residual = HUGE_VAL;
    line->is_fresh = 0;
    return joined > 0 ? CONTINUE : joined == 0 ? DDSMPC_OPTIMAL : ddsmpc_fail(s, DDSMPC_WORKING_SET_FULL);
}

/* Looks for violated constraints with the variances last seen, which costs far less than judging the plan. */
static void screen(ddsmpc_solver *s)
{
    ddsmpc_measure_head(s->c, s->instance, s->head);
    ddsmpc_weigh(s->c, s->instance);
    if (ddsmpc_revise(s, 0.0)) ddsmpc_solve_head(s);
}

static int iterate(ddsmpc_solver *s, search *line, ddsmpc_plan *plan)
{
    ddsmpc_assessment now;
    real ceiling;

    ddsmpc_solve_head(s);
    if (line->is_fresh) screen(s);
    ceiling = ddsmpc_evaluate(s);
    now = ddsmpc_assess(s);
    if (!(fabs(ceiling) < HUGE_VAL)) return UNFINISHED;
    if (has_converged(s, line, &now)) return conclude(s, line, now.objective, plan);
    if (2 * now.lower_bound > s->cutoff) return DDSMPC_BEATEN;

    if (!s->instance->soft && ceiling > 10 * now.cost) {
        const ddsmpc_cut cut = ddsmpc_ray(s);
        const real stretch = cut.height / square(cut.length);
        const real enough = smaller(larger(10.0, 3 * s->longest * cut.length / cut.height), 1e4);
        if (cut.height > s->longest * cut.length) return DDSMPC_INFEASIBLE;
        /* The dual function rises along the multipliers' own direction, to its peak at this multiple. */
        if (stretch > 1e2 && cut.height * stretch > 4 * line->base) {
            for (int k = 0; k < s->cones; k++) s->lambda[k] *= smaller(stretch, enough);
            restart(s, line, HUGE_VAL);
            return CONTINUE;
        }
    }
    advance(s, line, ceiling, now.rounding);
    return CONTINUE;
}

int ddsmpc_ascend(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    search line = {-HUGE_VAL, 0.0, 1.0, 0.0, HUGE_VAL, HUGE_VAL, 1e-14, HUGE_VAL, 0, 0, 0};
    const int last = s->iterations + MOST_ITERATIONS;
    int status = CONTINUE;
    while (status == CONTINUE) {
        if (s->iterations >= last || line.setbacks >= MOST_SETBACKS) return UNFINISHED;
        status = ddsmpc_may_iterate(s) ? iterate(s, &line, plan) : DDSMPC_FAILED;
    }
    return status;
}
