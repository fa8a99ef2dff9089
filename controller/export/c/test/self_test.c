/* Replays closed loops that were recorded in Python, and compares each status and input.
   On a board with no main() or printf of this kind, copy replay() into your own program. */
#include <math.h>
#include <stdio.h>

#include "../src/names.h"
#include "recording.h"

#ifdef ON_QEMU
#include "qemu.h"
#else
#define start_measuring()
#define stop_measuring(step, iterations)
#endif

enum { NU = CONSTANT(NU), NY = CONSTANT(NY), LAG = CONSTANT(LAG) };

/* The columns of a recorded row. */
enum {
    RESETS,
    HAS_SETPOINT,
    STATUS,
    SETPOINT,
    U_PAST = SETPOINT + NY,
    Y_PAST = U_PAST + LAG * NU,
    U = Y_PAST + LAG * NY,
    ROW = U + NU
};

static PUBLIC(workspace) work;

/* A time limit would make the result depend on the machine. */
static int never(void *context)
{
    (void)context;
    return 0;
}

/* Returns how many steps differ. */
static int replay(double *largest_error)
{
    int wrong = 0;
    for (int k = 0; k < RECORDED_STEPS; k++) {
        const double *row = recorded + k * ROW;
        double u[NU];
        int status, agrees;

        if (row[RESETS] != 0.0) PUBLIC(reset)(&work);
        if (row[HAS_SETPOINT] != 0.0) PUBLIC(set_setpoint)(&work, row + SETPOINT);
        start_measuring();
        status = PUBLIC(step_within)(&work, row + U_PAST, row + Y_PAST, u, never, NULL);
        stop_measuring(k, work.info.iterations);

        agrees = status == (int)row[STATUS];
        if (!agrees)
            printf("step %d: %s, but Python had %s\n", k, PUBLIC(status_name)(status),
                   PUBLIC(status_name)((int)row[STATUS]));
        for (int i = 0; i < NU; i++) {
            const double error = fabs(u[i] - row[U + i]);
            if (error > *largest_error) *largest_error = error;
            if (error <= tolerance[i]) continue;
            printf("step %d: input %d is %.12g, but Python had %.12g\n", k, i, (double)u[i],
                   (double)row[U + i]);
            agrees = 0;
        }
        wrong += !agrees;
    }
    return wrong;
}

int main(void)
{
    double largest_error = 0.0;
    const int wrong = replay(&largest_error);
    printf("workspace: %lu bytes\n", (unsigned long)sizeof work);
    printf("%s: %d of %d steps agree with Python; the largest difference in an input is %.2g\n",
           wrong ? "FAILED" : "passed", RECORDED_STEPS - wrong, RECORDED_STEPS, (double)largest_error);
    return wrong != 0;
}
