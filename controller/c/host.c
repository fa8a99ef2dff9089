/* The calls that native.py makes. A request that has inputs begins with them, packed. */
#include "host.h"

#include "linear.h"

typedef struct {
    host_arrays *arrays;
    ddsmpc_loop loop;
    ddsmpc_linear linear;
} host;

static int finish(host *h, int status, int has_plan)
{
    const ddsmpc_linear *linear = &h->linear;
    return write_result(h->arrays, status, h->loop.report, linear->chosen_instance,
                        has_plan ? linear->chosen_plan : NULL);
}

static real *window(const host *h) { return h->arrays->request + inputs_size(h->loop.settings); }

static int step(host *h, real *given)
{
    const int status = ddsmpc_step(&h->loop, window(h), given, h->arrays->result + RESULT_SCALARS);
    return finish(h, status, status != DDSMPC_BAD_INPUT);
}

/* An optimum's multipliers follow the result. */
static int solve(host *h, const ddsmpc_instance *instance, const real *warm)
{
    const int status = ddsmpc_solve(&h->loop, instance, warm, h->arrays->result + RESULT_SCALARS);
    const int size = finish(h, status, status == DDSMPC_OPTIMAL);
    copy(h->arrays->result + size, h->linear.ocp.multipliers, constraint_count(h->arrays->problem));
    return size;
}

EXPORTED int host_size(void) { return (int)sizeof(host); }

EXPORTED void host_bind(host *h, host_arrays *arrays, const ddsmpc_settings *settings)
{
    real *rest = ddsmpc_bind_loop(&h->loop, settings, arrays->reals);
    ddsmpc_bind_linear(&h->linear, &h->loop, arrays->problem, rest, arrays->indices);
    h->arrays = arrays;
    attach_hooks(&h->linear.ocp, arrays);
}

/* After the inputs comes z. The first call ignores the inputs, and keeps those in memory. */
EXPORTED int host_step(host *h) { return step(h, NULL); }
EXPORTED int host_step_with(host *h) { return step(h, h->arrays->request); }

/* After the inputs come y and the applied input, and then whether the inputs and the applied one are given.
 */
EXPORTED int host_update(host *h)
{
    const real *y = window(h), *applied = y + h->loop.settings->ny, *given = applied + h->loop.settings->nu;
    const int status =
        ddsmpc_update(&h->loop, y, given[1] != 0 ? applied : NULL, given[0] != 0 ? h->arrays->request : NULL,
                      h->arrays->result + RESULT_SCALARS);
    return finish(h, status, status != DDSMPC_BAD_INPUT);
}

/* After the inputs, which it ignores, come z_mean, z_spread and xi, between any curves. */
EXPORTED int host_solve(host *h)
{
    const int nz = h->loop.settings->nz;
    const real *z = window(h);
    const real *previous = z + newest_input(h->loop.settings->lag, h->loop.settings->nu);
    ddsmpc_pose(&h->loop, STRAIGHT(&h->loop, &h->loop.inputs, previous), &h->loop.last, z);
    copy(h->linear.measured.z_spread, z + nz, nz);
    h->linear.measured.xi = z[2 * nz];
    return solve(h, &h->linear.measured, NULL);
}

static int solve_request(host *h, const real *warm)
{
    ddsmpc_target target;
    const ddsmpc_instance instance = read_instance(h->arrays->problem, h->arrays->request, &target);
    return solve(h, &instance, warm);
}

/* The request is an instance. For the second call, the multipliers of the step before follow it. */
EXPORTED int host_solve_instance(host *h) { return solve_request(h, NULL); }
EXPORTED int host_solve_after(host *h)
{
    real *multipliers = h->arrays->request + instance_size(h->arrays->problem);
    ddsmpc_shift_multipliers(h->arrays->problem, multipliers, multipliers);
    return solve_request(h, multipliers);
}

/* Records an instance that holds the target for the inputs and the estimate in memory. */
EXPORTED int host_target(host *h)
{
    ddsmpc_pose(&h->loop, STRAIGHT(&h->loop, &h->loop.inputs, NULL), &h->loop.last, h->loop.last.z);
    write_instance(h->arrays->problem, &h->linear.measured, h->arrays->recorded);
    return 0;
}
