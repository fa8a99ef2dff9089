/* Solving one instance, and checking the answer before anyone uses it. */
#include "core.h"

static int fail(ddsmpc_controller *c, int reason)
{
    c->report.failures |= reason;
    return DDSMPC_FAILED;
}

static int passes(ddsmpc_controller *c, const ddsmpc_instance *instance)
{
    const ddsmpc_problem *p = c->problem;
    ddsmpc_verdict verdict;
    if (!c->has_spread) fill(c->plan.columns + p->n, 0.0, p->n);
    if (!(ddsmpc_excess(p, &c->plan, instance->xi) < 1e300)) return 0;
    verdict = ddsmpc_judge(c, instance, &c->plan);
    return verdict.finite &&
           (instance->soft ? verdict.hard : larger(verdict.fixed, worst_movable(verdict))) <= p->accepted;
}

/* On DDSMPC_OPTIMAL, c->plan has passed the check. */
int ddsmpc_attempt(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                   real cutoff)
{
    const ddsmpc_problem *p = c->problem;
    ddsmpc_verdict verdict;
    int status;

    ddsmpc_load(c, instance);
    verdict = ddsmpc_judge(c, instance, NULL);
    if (!verdict.finite) return fail(c, DDSMPC_OVERFLOW);
    if (!instance->soft && verdict.fixed > p->accepted) return DDSMPC_INFEASIBLE;
    if (worst_movable(verdict) <= p->exact) {
        c->plan.steps = 0;
        fill(c->plan.columns, 0.0, plan_size(p, 0));
        return DDSMPC_OPTIMAL;
    }
    if (cutoff <= p->no_excess) return DDSMPC_BEATEN;

    /* The farther out the plant is, the more a violation must cost to outweigh the effort. */
    c->price = instance->soft ? p->penalty * larger(1.0, larger(verdict.fixed, verdict.chance)) : 0.0;
    c->report.solves++;
    if (c->before_solve) c->before_solve(c->context, instance);
    status = ddsmpc_optimise(c, instance, guess, cutoff, &c->plan);
    if (status == DDSMPC_INFEASIBLE && instance->soft) return fail(c, DDSMPC_STALLED);
    if (status == DDSMPC_OPTIMAL && !passes(c, instance)) return fail(c, DDSMPC_REJECTED);
    return status;
}

/* Reports a plan with its cost, and gives its first input. Clipping only removes what the solver's tolerance
   left beyond a limit. `measurement`, if not null, makes the rate limits hold to the last bit. */
void ddsmpc_conclude(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *plan,
                     const real *measurement, real *u)
{
    const ddsmpc_problem *p = c->problem;
    const int nu = p->nu, nz = p->nz, newest = (p->lag - 1) * nu;
    const real *held = instance->target->held;
    real *z = c->scratch, *realised = z + nz, to_go = 0.0;

    for (int i = 0; i < nz; i++) z[i] = instance->z_mean[i] + instance->xi * instance->z_spread[i];
    for (int i = 0; i < nu; i++) realised[i] = plan->columns[i] + instance->xi * plan->columns[p->n + i];
    for (int i = 0; i < nu; i++) {
        const real wanted = inner(p->K + i * nz, z, nz) + inner(p->plan_to_input + i * nu, realised, nu);
        const real previous = measurement ? measurement[newest + i] : z[newest + i] + held[i];
        u[i] = ddsmpc_clip(p, i, wanted + held[i], previous);
    }
    for (int i = 0; i < nz; i++) to_go += square(inner(p->cost_root + i * nz, z, nz));
    c->report.cost = to_go + p->noise_cost + p->cost_unit * ddsmpc_excess(p, plan, instance->xi);
    c->report.instance = instance;
    c->report.plan = plan;
}

int ddsmpc_solve(ddsmpc_controller *c, const ddsmpc_instance *instance, real *u)
{
    const ddsmpc_report blank = {NULL, NULL, HUGE_VAL, 0, 0, 0};
    int status;
    c->report = blank;
    if (instance->target->terminal >= c->problem->sets) return DDSMPC_BAD_INPUT;
    status = ddsmpc_attempt(c, instance, NULL, HUGE_VAL);
    if (status == DDSMPC_OPTIMAL) ddsmpc_conclude(c, instance, &c->plan, NULL, u);
    return status;
}
