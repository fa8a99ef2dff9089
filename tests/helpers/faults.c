/* Stands between the C step and its solver, and spoils the solves that Python names. */
#include "ocp.h"

enum { NONE, CRASH, STALL, NOT_A_NUMBER, LIE, REFUSE }; /* as FAULTS in support.py */

int honest_optimise(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess, real cutoff,
                    ddsmpc_plan *plan);

static int (*next_fault)(void);

__attribute__((visibility("default"))) void set_faults(int (*fault)(void)) { next_fault = fault; }

int ddsmpc_optimise(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess, real cutoff,
                    ddsmpc_plan *plan)
{
    const int fault = next_fault(), size = plan_size(ocp->problem, 0);
    if (fault == NONE) return honest_optimise(ocp, instance, guess, cutoff, plan);
    plan->steps = 0;
    fill(plan->columns, fault == LIE ? 1e3 : NAN, size);
    if (fault == REFUSE) return DDSMPC_INFEASIBLE;
    if (fault == LIE || fault == NOT_A_NUMBER) return DDSMPC_OPTIMAL;
    ocp->report.failures |= fault == CRASH ? DDSMPC_STALLED : DDSMPC_TIME_LIMIT;
    return DDSMPC_FAILED;
}
