/* A user's program, written against what release 0.2 added to the header. It must build unchanged with every
   export. REAL is double or float, as the export's precision.

   It reads measurements from standard input, and prints each update's result. Its exit code names the first
   call that broke its contract. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "controller.h"

typedef int set_rows(controller_workspace *, const REAL *, int);

/* A changed signature makes one of these initialisers a warning, and the test builds with -Werror. */
static int (*const update)(controller_workspace *, const REAL *, const REAL *, REAL *) = controller_update;
static int (*const update_within)(controller_workspace *, const REAL *, const REAL *, REAL *, int (*)(void *),
    void *) = controller_update_within;
static int (*const get_margin)(controller_workspace *, int, controller_margin *) = controller_get_margin;
static set_rows *const set_preview = controller_set_preview, *const set_price = controller_set_input_price,
                       *const set_target = controller_set_input_target, *const set_exogenous = controller_set_exogenous;
static int (*const set_past)(controller_workspace *, const REAL *) = controller_set_exogenous_past;
static int (*const set_bounds)(controller_workspace *, const char *, const REAL *, const REAL *, int) =
    controller_set_bounds;

static controller_workspace work, copy;

static int never(void *context) { return context != NULL; }

int main(void)
{
    const REAL past[CONTROLLER_LAG * CONTROLLER_ND] = {0}, forecast[] = {0.25, 0.5}, lower[] = {0, 0, 0.125};
    const REAL preview[] = {0.25, 0.5}, target[] = {0.125}, prices[] = {1, 1, 2}, wrong[] = {NAN};
    REAL u[CONTROLLER_NU] = {0}, u_of_copy[CONTROLLER_NU];
    double reading;

    if (strcmp(controller_exogenous_names[0], "outdoor")) return 1;
    controller_reset(&work);
    if (set_past(&work, past) || set_preview(&work, preview, 2) || set_target(&work, target, 1)) return 2;
    if (set_price(&work, wrong, 1) != CONTROLLER_BAD_INPUT) return 3;
    if (set_bounds(&work, "unknown", lower, NULL, 3) != CONTROLLER_BAD_INPUT) return 4;

    for (int k = 0; scanf("%lf", &reading) == 1; k++) {
        const REAL y[] = {(REAL)reading}, applied[] = {u[0] / 2}, *given = k % 7 ? NULL : applied;
        controller_margin margin;
        if (k % 5 == 0 && (set_exogenous(&work, forecast, 2) || set_price(&work, prices, 3) ||
                              set_bounds(&work, "comfort", lower, NULL, 3)))
            return 5;
        copy = work;
        const int status = update(&work, y, given, u);
        if (update_within(&copy, y, given, u_of_copy, never, NULL) != status || u[0] != u_of_copy[0]) return 6;
        if (get_margin(&work, 0, &margin) || strcmp(margin.name, "temperature >= comfort")) return 7;

        const char *unkept = work.info.unkept;
        const REAL *counts[] = {&margin.counted, &margin.violations, &margin.unkept};
        printf("%d %.17g %.17g %g %g %g %d\n", status, (double)u[0], (double)margin.distance, (double)*counts[0],
            (double)*counts[1], (double)*counts[2], unkept != NULL);
        if (get_margin(&work, 2, &margin) != CONTROLLER_BAD_INPUT) return 8;
    }
    return 0;
}
