/* Solving one instance, and checking the answer before anyone uses it. */
#include "linear.h"

static int fail(ddsmpc_controller *c, int reason)
{
    c->report.failures |= reason;
    return DDSMPC_FAILED;
}

static int passes(ddsmpc_controller *c, const ddsmpc_instance *instance, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = c->problem;
    ddsmpc_verdict verdict;
    if (!c->has_spread) fill(plan->columns + p->n, 0.0, p->n);
    if (!(ddsmpc_excess(p, plan, instance->xi) < LARGEST_EXCESS)) return 0;
    verdict = ddsmpc_judge(c, instance, plan);
    return verdict.finite &&
           (instance->soft ? verdict.hard : larger(verdict.fixed, worst_movable(verdict))) <= p->accepted;
}

int ddsmpc_solve_checked(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                   real cutoff, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = c->problem;
    ddsmpc_verdict verdict;
    int status;

    ddsmpc_load(c, instance);
    verdict = ddsmpc_judge(c, instance, NULL);
    if (!verdict.finite) return fail(c, DDSMPC_OVERFLOW);
    if (!instance->soft && verdict.fixed > p->accepted) return DDSMPC_INFEASIBLE;
    if (worst_movable(verdict) <= p->exact) { /* the plain feedback law is optimal wherever it is feasible */
        plan->steps = 0;
        fill(plan->columns, 0.0, plan_size(p, 0));
        return DDSMPC_OPTIMAL;
    }
    if (cutoff <= p->no_excess) return DDSMPC_BEATEN;

    /* The farther out the plant is, the more a violation must cost to outweigh the effort. */
    c->price = instance->soft ? p->penalty * larger(1.0, larger(verdict.fixed, verdict.chance)) : 0.0;
    c->report.solves++;
    if (c->before_solve) c->before_solve(c->context, instance);
    status = ddsmpc_optimise(c, instance, guess, cutoff, plan);
    if (status == DDSMPC_INFEASIBLE && instance->soft) return fail(c, DDSMPC_STALLED);
    if (status == DDSMPC_OPTIMAL && !passes(c, instance, plan)) return fail(c, DDSMPC_REJECTED);
    return status;
}
