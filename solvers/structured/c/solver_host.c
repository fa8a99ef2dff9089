/* The solver alone, for Python's Algorithm 1. */
#include "host.h"

/* The request is an instance, then whether it is relaxed, the price, the margins and the bounds of the hard
   rows. The plan is built in its place in the result. */
EXPORTED int host_optimise(host_arrays *h)
{
    const ddsmpc_problem *p = h->problem;
    const real *rest = h->request + instance_size(p);
    ddsmpc_controller ocp, *c = &ocp;
    ddsmpc_target target;
    ddsmpc_instance instance = read_instance(p, h->request, &target);
    ddsmpc_plan plan;
    int status;

    ddsmpc_bind_ocp(c, p, h->reals, h->indices);
    attach_hooks(c, h);
    plan.columns = h->result + RESULT_SCALARS + p->nu + instance_size(p), plan.steps = 0;
    instance.lean = rest[0] != 0.0;
    c->price = rest[1];
    copy(c->margins, rest + 2, p->sides);
    copy(c->hard_bounds, rest + 2 + p->sides, hard_count(p));
    clear_report(&c->report);
    ddsmpc_load_start(c, &instance);
    before_solve(h, &instance);
    status = ddsmpc_optimise(c, &instance, NULL, HUGE_VAL, &plan);
    return write_result(h, status, &c->report, &instance, status == DDSMPC_OPTIMAL ? &plan : NULL);
}
