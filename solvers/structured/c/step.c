/* Algorithm 1, and the fallbacks that give an input at every step. */
#include "core.h"

/* Its square, which the cost needs, is still a number. */
#define LARGEST_MEASUREMENT 1e100

typedef struct {
    int status;
    const ddsmpc_instance *instance;
    const ddsmpc_plan *plan;
} choice;

static choice chosen(int status, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    choice result;
    result.status = status, result.instance = instance, result.plan = plan;
    return result;
}

/* The last resort, which needs no solver: follow u = K z as far as the hard limits allow. */
static void saturate_feedback(ddsmpc_controller *c)
{
    const ddsmpc_problem *p = c->problem;
    const int nu = p->nu, nz = p->nz;
    const real *held = c->target.held;
    real *z = c->scratch, *next = z + nz, *u = next + nz, *departure = u + nu;

    c->plan.steps = 0;
    fill(c->plan.columns, 0.0, plan_size(p, 0));
    copy(z, c->measured.z_mean, nz);
    for (int t = 0; t < p->horizon; t++) {
        for (int i = 0; i < nu; i++) {
            const real wanted = inner(p->K + i * nz, z, nz);
            u[i] = ddsmpc_clip(p, i, wanted + held[i], z[(p->lag - 1) * nu + i] + held[i]) - held[i];
            departure[i] = u[i] - wanted;
        }
        for (int i = 0; i < nu; i++)
            c->plan.columns[t * nu + i] = inner(p->plan_root + i * nu, departure, nu);
        ddsmpc_advance(p, z, u, next);
        copy(z, next, nz);
    }
}

/* An optimum cannot cost more than a feasible candidate, so such an answer is wrong. */
static int is_worse(const ddsmpc_controller *c, ddsmpc_candidate candidate)
{
    const real xi = c->backup.xi;
    return candidate.feasible &&
           ddsmpc_excess(c->problem, &c->plan, xi) > candidate.excess * (1 + 1e-3) + 1e-4 * (1 + xi);
}

static choice choose(ddsmpc_controller *c, ddsmpc_candidate candidate)
{
    const ddsmpc_plan *guess = candidate.exists ? &c->candidate : NULL;
    int first = ddsmpc_attempt(c, &c->measured, guess, candidate.to_beat);
    if (first == DDSMPC_OPTIMAL && ddsmpc_excess(c->problem, &c->plan, 0.0) <= candidate.to_beat)
        return chosen(DDSMPC_OPTIMAL, &c->measured, &c->plan);

    if (candidate.exists) {
        const int second = ddsmpc_attempt(c, &c->backup, guess, HUGE_VAL);
        if (second == DDSMPC_OPTIMAL && !is_worse(c, candidate))
            return chosen(DDSMPC_OPTIMAL, &c->backup, &c->plan);
        if (candidate.feasible) {
            if (second != DDSMPC_FAILED) c->report.failures |= DDSMPC_WORSE_THAN_CANDIDATE;
            return chosen(DDSMPC_CANDIDATE, &c->backup, &c->candidate);
        }
        /* This is rare, so the measured plan is found again, and no memory is spent on keeping it. */
        if ((first == DDSMPC_OPTIMAL || first == DDSMPC_BEATEN) &&
            ddsmpc_attempt(c, &c->measured, guess, HUGE_VAL) == DDSMPC_OPTIMAL)
            return chosen(DDSMPC_OPTIMAL, &c->measured, &c->plan);
    }
    c->measured.soft = 1;
    if (ddsmpc_attempt(c, &c->measured, NULL, HUGE_VAL) != DDSMPC_OPTIMAL) saturate_feedback(c);
    return chosen(DDSMPC_SOFTENED, &c->measured, &c->plan);
}

static void remember(ddsmpc_controller *c, const real *z, const real *setpoint, choice made)
{
    const ddsmpc_problem *p = c->problem;
    const int step_size = p->ny * p->n;
    int steps = made.plan->steps;

    copy(c->last_setpoint, setpoint, p->ny);
    copy(c->last_offset, c->offset, p->ny);
    copy(c->last_z, z, p->nz);
    c->memory[DDSMPC_HAS_Z] = 1.0;
    c->memory[DDSMPC_HAS_PLAN] = made.status != DDSMPC_SOFTENED;
    while (steps && !any(made.plan->columns + plan_size(p, steps - 1), step_size)) steps--;
    c->memory[DDSMPC_PLAN_STEPS] = steps;
    c->memory[DDSMPC_XI] = made.instance->xi;
    copy(c->last_mean, made.instance->z_mean, p->nz);
    copy(c->last_spread, made.instance->z_spread, p->nz);
    copy(c->last_columns, made.plan->columns, plan_size(p, steps));
}

/* Without a plan, the input stays where it is. Where even that is unknown, it goes to its steady value. */
static int hold(ddsmpc_controller *c, const real *z, real *u, int status)
{
    const ddsmpc_problem *p = c->problem;
    const real *previous = z + (p->lag - 1) * p->nu;
    if (!all_below(previous, p->nu, LARGEST_MEASUREMENT))
        ddsmpc_find_target(c, c->last_setpoint, c->last_offset);
    for (int i = 0; i < p->nu; i++) {
        const real value = fabs(previous[i]) < LARGEST_MEASUREMENT ? previous[i] : c->target.held[i];
        u[i] = ddsmpc_clip(p, i, value, value);
    }
    return status;
}

int ddsmpc_step(ddsmpc_controller *c, const real *z, const real *setpoint, real *u)
{
    const ddsmpc_problem *p = c->problem;
    const ddsmpc_report blank = {NULL, NULL, HUGE_VAL, 0, 0, 0};
    ddsmpc_candidate candidate = {0, 0, 0.0, HUGE_VAL};
    choice made;
    int continues;

    c->report = blank;
    if (!setpoint) setpoint = c->last_setpoint;
    if (!all_below(z, p->nz, LARGEST_MEASUREMENT) || !all_below(setpoint, p->ny, LARGEST_MEASUREMENT))
        return hold(c, z, u, DDSMPC_BAD_INPUT);

    continues = ddsmpc_observe(c, z);
    ddsmpc_find_target(c, setpoint, c->offset);
    ddsmpc_measure(c, z);
    if (continues) candidate = ddsmpc_carry_over(c);
    made = choose(c, candidate);
    ddsmpc_conclude(c, made.instance, made.plan, z, u);

    if (!all_below(u, p->nu, HUGE_VAL)) return hold(c, z, u, DDSMPC_BAD_INPUT);
    if (made.status == DDSMPC_SOFTENED && p->strict) return hold(c, z, u, DDSMPC_INFEASIBLE);
    remember(c, z, setpoint, made);
    return made.status;
}
