/* Replays a file of cases through the C code. Each array is allocated at exactly its stated length, so that
   the address sanitizer sees every overrun. The file holds doubles only; test_c_code.py writes it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "linear.h"

static void *allocated[4096];
static int allocations;

static void *rubbish(size_t bytes)
{
    return bytes ? memset(allocated[allocations++] = malloc(bytes), 0xff, bytes) : NULL;
}

static double number(void)
{
    double value;
    if (fread(&value, sizeof value, 1, stdin) != 1) exit(2);
    return value;
}

static double *reals(void)
{
    const int count = (int)number();
    double *values = rubbish(count * sizeof *values);
    for (int i = 0; i < count; i++) values[i] = number();
    return values;
}

static int *integers(void)
{
    const int count = (int)number();
    int *values = rubbish(count * sizeof *values);
    for (int i = 0; i < count; i++) values[i] = (int)number();
    return values;
}

static void solve(ddsmpc_loop *loop, double *u)
{
    ddsmpc_target target = {NULL, NULL, 0.0, 0, 0, 1};
    ddsmpc_instance instance;
    int status;
    instance.target = &target, instance.relaxed = 0;
    instance.xi = number(), instance.soft = (int)number();
    target.radius = number(), target.terminal = (int)number(), target.held = reals();
    instance.z_mean = reals(), instance.z_spread = reals(), instance.anchor = reals();
    instance.ceilings = reals(), instance.tightening = reals(), instance.lookahead = reals();
    target.limits = reals();
    status = ddsmpc_solve(loop, &instance, NULL, u);
    printf("%d %.17g %d\n", status, loop->report->cost, loop->report->iterations);
}

/* Prints the status, whether the memory is as it was, and the input. */
static void step(ddsmpc_loop *loop, const double *kept, size_t memory, double *u)
{
    const double *z = reals(), *setpoint = reals();
    const size_t packed = inputs_size(loop->settings) * sizeof *z;
    double *given = setpoint ? memcpy(rubbish(packed), loop->inputs.packed, packed) : NULL;
    void *before = memcpy(rubbish(memory), kept, memory);
    for (int t = 0; given && t < loop->settings->horizon; t++)
        copy(unpack_inputs(loop->settings, given).setpoints + t * loop->settings->ny, setpoint,
             loop->settings->ny);
    printf("%d", ddsmpc_step(loop, z, given, u));
    printf(" %d", !memcmp(before, kept, memory));
    for (int i = 0; i < loop->settings->nu; i++) printf(" %.17g", u[i]);
    printf("\n");
}

int main(void)
{
    ddsmpc_problem problem;
    ddsmpc_settings settings;
    ddsmpc_loop loop;
    ddsmpc_linear linear;
    double *work, *rest, *u;
    size_t first, memory; /* where the part that outlives a step begins, and its bytes */
#include "fields.h"
    first = (size_t)number();
    memory = ((size_t)number() - first) * sizeof *work;
    work = rubbish((size_t)number() * sizeof *work);
    u = rubbish(problem.nu * sizeof *u);
    rest = ddsmpc_bind_loop(&loop, &settings, work);
    ddsmpc_bind_linear(&linear, &loop, &problem, rest, rubbish((size_t)number() * sizeof(int)));
    if (linear.ocp.solver_reals - work != (int)number()) return 3;
    ddsmpc_reset(&loop);
    for (int count = (int)number(); count > 0; count--) solve(&loop, u);
    for (int count = (int)number(); count > 0; count--) step(&loop, work + first, memory, u);
    while (allocations) free(allocated[--allocations]);
    return 0;
}
