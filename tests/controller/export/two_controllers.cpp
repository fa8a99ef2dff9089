// Two exported controllers in one C++ program, with their channels' names as hexadecimal bytes.
#include <cstdio>

#include "Second_2.h"
#include "first.h"

static first_workspace first;
static Second_2_workspace second;

int main()
{
    const double u_past[FIRST_LAG * FIRST_NU] = {0}, y_past[SECOND_2_LAG * SECOND_2_NY] = {-2};
    double u[2];
    first_reset(&first);
    Second_2_reset(&second);
    if (first_step(&first, u_past, y_past, u) != FIRST_OPTIMAL) return 1;
    if (Second_2_step(&second, u_past, y_past, u + 1) != SECOND_2_OPTIMAL) return 2;
    std::printf("%.17g %.17g\n", u[0], u[1]);

    const char *names[] = {first_input_names[0], first_output_names[0]};
    for (const char *name : names) {
        while (*name) std::printf("%02x", static_cast<unsigned char>(*name++));
        std::printf("\n");
    }
}
