/* The admissible steady state that is nearest to a setpoint, and its terminal set. */
#include "linear.h"

/* Moves the target from the ideal steady state to the nearest that keeps the rows from `first` on, if any. */
static int nearest(ddsmpc_linear *linear, int first, const real *clearance, real *scratch)
{
    const ddsmpc_problem *p = linear->ocp.problem;
    const int rows = p->sides + p->limits, size = p->directions, width = p->nu + p->ny;
    real *normals = scratch, *distances = normals + rows * size, *lengths = distances + rows;
    real *shift = lengths + rows, *multipliers = shift + size, *held = linear->target.held, deepest = 0.0;
    int *active = linear->ocp.indices, count, broken = 0;

    /* A row that does not apply stays zero, and so holds. */
    fill(normals, 0.0, rows * (size + 1));
    for (int i = first; i < rows; i++) {
        const real *row = p->steady_rows + i * width;
        const real bound = steady_bound(p, linear->target.limits, i) - (i < p->sides ? clearance[i] : 0.0);
        const real room = bound - inner(row, held, width);
        real *normal = normals + i * size, length;
        if (!(fabs(bound) < HUGE_VAL)) continue;
        for (int k = 0; k < width; k++)
            for (int j = 0; j < size; j++) normal[j] += row[k] * p->steady_moves[k * size + j];
        length = lengths[i] = sqrt(inner(normal, normal, size));
        broken |= room < -STEADY_ROUNDING;
        if (length <= STEADY_IMMOVABLE && room < -STEADY_ROUNDING) return 0;
        for (int j = 0; j < size; j++) normal[j] = length > STEADY_IMMOVABLE ? normal[j] / length : 0;
        if (length > STEADY_IMMOVABLE) distances[i] = room / length;
        deepest = larger(deepest, -distances[i]);
    }
    if (!broken) return 1;

    count = ddsmpc_least_distance(normals, distances, rows, size, shift, multipliers, active);
    /* Rows that meet only this far out are parallel but for rounding. */
    if (count < 0 || !(sqrt(inner(shift, shift, size)) < STEADY_FARTHEST * deepest)) return 0;
    for (int i = 0; i < rows; i++) {
        const real excess = inner(normals + i * size, shift, size) - distances[i];
        if (excess > 0 && excess > STEADY_ACCURACY * (1 / lengths[i] + fabs(distances[i]))) return 0;
    }
    for (int k = 0; k < width; k++) held[k] += inner(p->steady_moves + k * size, shift, size);
    for (int i = 0; i < count; i++)
        for (int k = 0; p->on_inputs[active[i]] && k < p->nu; k++)
            linear->pressure[k] +=
                multipliers[i] / lengths[active[i]] * p->steady_rows[active[i] * width + k];
    return 1;
}

static void choose_terminal_set(const ddsmpc_problem *p, const real *setpoint, ddsmpc_target *target)
{
    const int set = any(setpoint, p->ny) ? p->sets - 1 : 0, width = p->nu + p->ny;
    real radius = IF_TERMINAL(p->sets) ? p->set_radius[set] : 0.0;
    for (int i = 0; IF_TERMINAL(p->sets) && i < p->sides; i++) {
        const real margin = p->steady_upper[i] - inner(p->steady_rows + i * width, target->held, width);
        const int entry = set * p->sides + i;
        const real room = margin - p->set_reserve[entry];
        /* A steady state on a bound leaves only rounding, which must not pass for a set. */
        if (p->set_reach[entry] > 0)
            radius = smaller(radius, room > STEADY_ROUNDING ? room / p->set_reach[entry] : 0.0);
    }
    target->terminal = radius > 0 ? set : -1;
    target->radius = radius > 0 ? radius : 0.0;
}

void ddsmpc_ideal(const ddsmpc_problem *p, const real *setpoint, const real *load, const real *input_target,
                  real *ideal)
{
    const int nu = p->nu, ny = p->ny;
    for (int i = 0; i < nu + ny; i++)
        ideal[i] = inner(p->from_setpoint + i * ny, setpoint, ny) + inner(p->from_load + i * ny, load, ny) +
                   inner(p->from_input_target + i * nu, input_target, nu);
}

void ddsmpc_find_target(ddsmpc_loop *loop, const real *setpoint, const real *input_target)
{
    ddsmpc_linear *linear = loop->formulation;
    ddsmpc_target *target = &linear->target;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int nu = p->nu, ny = p->ny;
    real *ideal = linear->ocp.scratch, *rest = ideal + nu + ny;
    int within_limits;

    ddsmpc_ideal(p, setpoint, linear->load, input_target, ideal);
    copy(target->held, ideal, nu + ny);
    fill(linear->pressure, 0, nu);

    /* Where no steady state keeps all, the chance constraints are given up first, and then the limits. */
    target->admissible = (loop->settings->adaptive && nearest(linear, 0, linear->distance, rest)) ||
                         nearest(linear, 0, linear->clearance, rest);
    within_limits = target->admissible || nearest(linear, p->sides, linear->clearance, rest);

    target->moved = linear->presses = 0;
    for (int i = 0; i < ny; i++) {
        const real y = target->held[nu + i], tolerance = p->setpoint_tolerance[i];
        const real noticeable = NOTICEABLE_MOVE * p->state_unit[p->nz - ny + i];
        const real shortfall = linear->shortfall[i] = inner(p->shortfall + i * nu, linear->pressure, nu);
        loop->unreachable[i] = 0;
        if (!(tolerance < HUGE_VAL)) continue; /* it is not tracked */
        target->moved |= fabs(y - ideal[nu + i]) > noticeable || fabs(y - setpoint[i]) > tolerance;
        linear->presses |= fabs(shortfall) > noticeable;
        loop->unreachable[i] = !within_limits || fabs(setpoint[i] - ideal[nu + i] + shortfall) > tolerance;
    }
    if (!linear->presses) fill(linear->pressure, 0, nu + ny);
    choose_terminal_set(p, setpoint, target);
}
