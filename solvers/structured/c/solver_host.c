/* The solver alone, for Python's Algorithm 1. */
#include "host.h"

/* The request is an instance, then whether it is relaxed, the price, the margins, and the bounds of the hard
   and of the chance rows. The plan is built in its place in the result. */
EXPORTED int host_optimise(host_arrays *h)
{
    const ddsmpc_problem *p = h->problem;
    const real *rest = h->request + instance_size(p);
    ddsmpc_ocp bound, *ocp = &bound;
    ddsmpc_target target;
    ddsmpc_instance instance = read_instance(p, h->request, &target);
    ddsmpc_plan plan;
    int status;

    ddsmpc_bind_ocp(ocp, p, h->reals, h->indices);
    attach_hooks(ocp, h);
    plan.columns = h->result + RESULT_SCALARS + p->nu + instance_size(p), plan.steps = 0;
    instance.relaxed = rest[0] != 0.0;
    ocp->price = rest[1];
    copy(ocp->margins, rest + 2, p->sides);
    copy(ocp->hard_bounds, rest + 2 + p->sides, hard_count(p));
    copy(ocp->bounds, rest + 2 + p->sides + hard_count(p), chance_count(p));
    clear_report(&ocp->report);
    ddsmpc_load_start(ocp, &instance);
    ocp->checked = ddsmpc_check_plan(ocp, &instance, NULL);
    before_solve(h, &instance);
    status = ddsmpc_optimise(ocp, &instance, NULL, HUGE_VAL, &plan);
    return write_result(h, status, &ocp->report, &instance, status == DDSMPC_OPTIMAL ? &plan : NULL);
}
