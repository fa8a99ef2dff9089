/* Reads a cap, an input and an output on each line, and prints the status and the next input. */
#include <math.h>
#include <stdio.h>

#include "controller.h"

int main(void)
{
    static controller_workspace work;
    const double elsewhere = 0.123, bad = NAN;
    double cap, u, y;

    /* Each of these must be refused. */
    if (!controller_set_setpoint(&work, &bad)) return 1;
    if (!controller_set_parameter(&work, "cop", &elsewhere, 1)) return 1;
    if (!controller_set_parameter(&work, "price", &elsewhere, 1)) return 1;
    if (!controller_set_parameter(&work, "cap", &bad, 1)) return 1;
    while (scanf("%lf %lf %lf", &cap, &u, &y) == 3) {
        int status;
        if (controller_set_parameter(&work, "cap", &cap, 1)) return 2;
        status = controller_step(&work, &u, &y, &u);
        printf("%s|%d|%.17g|%.17g|%s\n", controller_status_name(status), work.info.backup, u, work.info.cost,
               work.info.violated ? work.info.violated : "");
    }
    return 0;
}
