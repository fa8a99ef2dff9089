/* Serves an exported controller over a pipe. A request is a letter and numbers; the reply is one line. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "controller.h"

enum { NU = CONTROLLER_NU, NY = CONTROLLER_NY, LAG = CONTROLLER_LAG };

static void read_numbers(double *values, int count)
{
    for (int i = 0; i < count; i++)
        if (scanf("%lf", values + i) != 1) exit(1);
}

static int count_down(void *left) { return --*(double *)left < 0; }

/* It lives on the heap, where the sanitizer sees its ends, and starts as rubbish. */
static controller_workspace *rubbish(void)
{
    return memset(malloc(sizeof(controller_workspace)), 0xff, sizeof(controller_workspace));
}

/* A count, and that many numbers in an array of just that size. Null for none. */
static double *read_array(void)
{
    double count, *values;
    read_numbers(&count, 1);
    if (count == 0) return NULL;
    values = malloc((size_t)count * sizeof *values);
    read_numbers(values, (int)count);
    return values;
}

/* Calls the setter that a word names. Any other word is a constraint's name. Prints the result, and whether
   the workspace changed. */
static void set(controller_workspace *work)
{
    controller_workspace *before = memcpy(rubbish(), work, sizeof *work);
    double *rows, *upper;
    char word[64];
    int steps, result;
    if (scanf("%63s %d", word, &steps) != 2) exit(1);
    rows = read_array(), upper = read_array();
    if (!strcmp(word, "setpoint")) result = controller_set_preview(work, rows, steps);
    else if (!strcmp(word, "exogenous")) result = controller_set_exogenous(work, rows, steps);
    else if (!strcmp(word, "exogenous_past")) result = controller_set_exogenous_past(work, rows);
    else if (!strcmp(word, "input_price")) result = controller_set_input_price(work, rows, steps);
    else if (!strcmp(word, "input_target")) result = controller_set_input_target(work, rows, steps);
    else if (!strcmp(word, "NULL")) result = controller_set_bounds(work, NULL, rows, upper, steps);
    else result = controller_set_bounds(work, strcmp(word, "EMPTY") ? word : "", rows, upper, steps);
    printf("%d %d\n", result, memcmp(before, work, sizeof *work) != 0);
    free(before), free(rows), free(upper);
}

int main(void)
{
    controller_workspace *work = rubbish();
    const controller_info *info;
    double u_past[LAG * NU], y_past[LAG * NY], setpoint[NY], u[NU], allowed;
    char request;
    int status;

    while (scanf(" %c", &request) == 1) {
        if (request == 'r') {
            controller_reset(work);
            puts("0");
        } else if (request == 'z') { /* as a static workspace that nobody reset */
            memset(work, 0, sizeof *work);
            puts("0");
        } else if (request == 'm') { /* moves the workspace */
            controller_workspace *moved = rubbish();
            *moved = *work;
            free(work);
            work = moved;
            puts("0");
        } else if (request == 'p') {
            read_numbers(setpoint, NY);
            printf("%d\n", controller_set_setpoint(work, setpoint));
        } else if (request == 'l') {
            set(work);
        } else if (request == 'g') {
            controller_margin margin;
            for (int side = 0; !controller_get_margin(work, side, &margin); side++)
                printf("%s|%.17g|%g|%g|%g;", margin.name, margin.distance, margin.counted, margin.violations,
                       margin.unkept);
            puts("end");
        } else {
            read_numbers(&allowed, 1);
            if (request == 's') {
                read_numbers(u_past, LAG * NU), read_numbers(y_past, LAG * NY);
                status = allowed < 0 ? controller_step(work, u_past, y_past, u)
                                     : controller_step_within(work, u_past, y_past, u, count_down, &allowed);
            } else { /* an update: 'a' has an applied input, and 'u' has none */
                const double *applied = request == 'a' ? u_past : NULL;
                read_numbers(y_past, NY), read_numbers(u_past, applied ? NU : 0);
                status = allowed < 0
                             ? controller_update(work, y_past, applied, u)
                             : controller_update_within(work, y_past, applied, u, count_down, &allowed);
            }
            info = &work->info;
            printf("%s|%s|%s|%s|%d %d %d %d %.17g", controller_status_name(status),
                   info->failure ? info->failure : "", info->violated ? info->violated : "",
                   info->unkept ? info->unkept : "", status, info->backup, info->setpoint_moved,
                   info->iterations, info->cost);
            for (int i = 0; i < NU; i++) printf(" %.17g", u[i]);
            for (int i = 0; i < NY; i++) printf(" %.17g", info->setpoint[i]);
            puts("");
        }
        fflush(stdout);
    }
    free(work);
    return 0;
}
