/* Solving one instance, and checking the answer before anyone uses it. */
#include "linear.h"

static int fail(ddsmpc_ocp *ocp, int reason)
{
    ocp->report.failures |= reason;
    return DDSMPC_FAILED;
}

static int passes(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = ocp->problem;
    ddsmpc_violations violations;
    if (!ocp->has_spread) fill(plan->columns + p->n, 0.0, p->n);
    if (!(ddsmpc_excess(p, plan, instance->xi) < LARGEST_EXCESS)) return 0;
    violations = ocp->is_checked ? ocp->checked : ddsmpc_check_plan(ocp, instance, plan);
    return violations.finite &&
           (instance->soft ? violations.hard : larger(violations.fixed, worst_movable(violations))) <=
               p->accepted;
}

int ddsmpc_solve_checked(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                         real cutoff, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = ocp->problem;
    ddsmpc_violations violations;
    int status;

    ddsmpc_load(ocp, instance);
    violations = ocp->checked = ddsmpc_check_plan(ocp, instance, NULL);
    ocp->is_checked = 0;
    fill(ocp->multipliers, 0, constraint_count(p));
    if (!violations.finite) return fail(ocp, DDSMPC_OVERFLOW);
    if (!instance->soft && violations.fixed > p->accepted) return DDSMPC_INFEASIBLE;
    if (worst_movable(violations) <=
        p->exact) { /* the plain feedback law is optimal wherever it is feasible */
        plan->steps = 0;
        fill(plan->columns, 0.0, plan_size(p, 0));
        return DDSMPC_OPTIMAL;
    }
    if (cutoff <= p->no_excess) return DDSMPC_BEATEN;

    /* The cost is quadratic and the penalty linear, so the penalty must grow with the violation. */
    ocp->price = instance->soft ? p->penalty * larger(1.0, larger(violations.fixed, violations.chance)) : 0.0;
    ocp->report.solves++;
    if (ocp->before_solve) ocp->before_solve(ocp->context, instance);
    status = ddsmpc_optimise(ocp, instance, guess, cutoff, plan);
    if (status == DDSMPC_INFEASIBLE && instance->soft) return fail(ocp, DDSMPC_STALLED);
    if (status == DDSMPC_OPTIMAL && !passes(ocp, instance, plan)) return fail(ocp, DDSMPC_REJECTED);
    return status;
}
