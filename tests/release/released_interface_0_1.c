/* A user's program, written against the header of release 0.1. It must build unchanged with every export.

   It reads windows from standard input, each a u_past and then a y_past, and prints each step's result.
   Its exit code names the first call that broke its contract. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "controller.h"

enum { NU = CONTROLLER_NU, NY = CONTROLLER_NY, LAG = CONTROLLER_LAG };

/* A changed signature makes one of these initialisers a warning, and the test builds with -Werror. */
static void (*const reset)(controller_workspace *) = controller_reset;
static int (*const step)(controller_workspace *, const double *, const double *, double *) = controller_step;
static int (*const step_within)(controller_workspace *, const double *, const double *, double *,
    int (*)(void *), void *) = controller_step_within;
static int (*const set_setpoint)(controller_workspace *, const double *) = controller_set_setpoint;
static const char *(*const status_name)(int) = controller_status_name;
#ifdef WITH_PARAMETER
static int (*const set_parameter)(controller_workspace *, const char *, const double *, int) =
    controller_set_parameter;
#endif

static controller_workspace work, copy;

static int never(void *context)
{
    return *(const int *)context;
}

static int read_values(double *values, int count)
{
    for (int i = 0; i < count; i++)
        if (scanf("%lf", &values[i]) != 1) return 0;
    return 1;
}

int main(void)
{
    const int statuses[] = {CONTROLLER_OPTIMAL, CONTROLLER_CANDIDATE, CONTROLLER_SOFTENED,
        CONTROLLER_INFEASIBLE, CONTROLLER_BAD_INPUT};
    const char *const names[] = {"optimal", "candidate", "softened", "infeasible", "bad input"};
    double u_past[LAG * NU], y_past[LAG * NY], u[NU], u_of_copy[NU], setpoint[NY] = {NAN};
    int out_of_time = 0;

    for (int i = 0; i < 5; i++)
        if (statuses[i] != i || strcmp(status_name(i), names[i])) return 1;
    if (strcmp(controller_input_names[0], "power") || strcmp(controller_output_names[0], "temperature")) return 2;

    reset(&work);
    if (set_setpoint(&work, setpoint) != CONTROLLER_BAD_INPUT) return 3;
#ifdef WITH_PARAMETER
    const double price[CONTROLLER_HORIZON] = {0.2, 0.1};
    if (set_parameter(&work, "price", price, CONTROLLER_HORIZON)) return 4;
    if (set_parameter(&work, "prize", price, CONTROLLER_HORIZON) != CONTROLLER_BAD_INPUT) return 5;
#else
    setpoint[0] = 0.45;
    if (set_setpoint(&work, setpoint)) return 6;
#endif

    while (read_values(u_past, LAG * NU) && read_values(y_past, LAG * NY)) {
        copy = work;
        const int status = step(&work, u_past, y_past, u);
        if (step_within(&copy, u_past, y_past, u_of_copy, never, &out_of_time) != status) return 7;
        if (memcmp(u, u_of_copy, sizeof u)) return 8;

        const controller_info *info = &work.info;
        const double *cost = &info->cost, *held = info->setpoint;
        const char *failure = info->failure, *violated = info->violated;
        if (info->solves < 0 || info->iterations < 0) return 9;
        printf("%d %.17g %.17g %.17g %d %d %d %d\n", status, u[0], *cost, held[0], info->setpoint_moved,
            info->backup, failure != NULL, violated != NULL);
    }
    y_past[0] = NAN;
    return step(&work, u_past, y_past, u) == CONTROLLER_BAD_INPUT ? 0 : 10;
}
