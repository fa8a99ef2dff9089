/* Replays a file of cases through the C code. Each array is allocated at exactly its stated length, so that the
   address sanitizer sees every overrun. The file holds doubles only; test_c_code.py writes it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "controller.h"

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

static void solve(ddsmpc_controller *c, double *u)
{
    ddsmpc_target target = {NULL, 0.0, 0, 0, 1};
    ddsmpc_instance instance;
    int status;
    instance.target = &target, instance.lean = 0;
    instance.xi = number(), instance.soft = (int)number();
    target.radius = number(), target.terminal = (int)number(), target.held = reals();
    instance.z_mean = reals(), instance.z_spread = reals(), instance.anchor = reals();
    instance.ceilings = reals();
    status = ddsmpc_solve(c, &instance, u);
    printf("%d %.17g %d\n", status, c->report.cost, c->report.iterations);
}

/* Prints the status, whether the memory is as it was, and the input. */
static void step(ddsmpc_controller *c, size_t memory, double *u)
{
    const double *z = reals(), *setpoint = reals();
    void *before = memcpy(rubbish(memory), c->memory, memory);
    printf("%d", ddsmpc_step(c, z, setpoint, u));
    printf(" %d", !memcmp(before, c->memory, memory));
    for (int i = 0; i < c->problem->nu; i++) printf(" %.17g", u[i]);
    printf("\n");
}

int main(void)
{
    ddsmpc_problem p;
    ddsmpc_controller c;
    double *work, *u;
    size_t memory;
#include "fields.h"
    memory = (size_t)number() * sizeof *work;
    work = rubbish((size_t)number() * sizeof *work);
    u = rubbish(p.nu * sizeof *u);
    ddsmpc_bind(&c, &p, work, rubbish((size_t)number() * sizeof(int)));
    if (c.solver_reals - work != (int)number()) return 3;
    ddsmpc_reset(&c);
    for (int count = (int)number(); count > 0; count--) solve(&c, u);
    for (int count = (int)number(); count > 0; count--) step(&c, memory, u);
    while (allocations) free(allocated[--allocations]);
    return 0;
}
