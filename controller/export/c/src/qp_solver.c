/* The step's solver where the OCP has no cones, so that the export can leave theirs out. */
#include "qp.h"

int ddsmpc_optimise(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess, real cutoff, ddsmpc_plan *plan)
{
    (void)guess;
    return ddsmpc_solve_qp(ocp, instance, ocp->bounds, cutoff, plan);
}
