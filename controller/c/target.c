/* The admissible steady state that is nearest to a setpoint, and its terminal set. */
#include "linear.h"

/* Moves `held` from the ideal steady state to the nearest that keeps the rows from `first` on, if any. */
static int nearest(ddsmpc_ocp *ocp, int first, const real *clearance, real *held, real *scratch)
{
    const ddsmpc_problem *p = ocp->problem;
    const int rows = p->sides + p->limits, size = p->directions, width = p->nu + p->ny;
    real *normals = scratch, *distances = normals + rows * size, *lengths = distances + rows;
    real *shift = lengths + rows, deepest = 0.0;
    int count = 0, broken = 0;

    for (int i = first; i < rows; i++) {
        const real *row = p->steady_rows + i * width;
        const real bound = p->steady_upper[i] - (i < p->sides ? clearance[i] : 0.0);
        const real room = bound - inner(row, held, width);
        real *normal = normals + count * size, length;
        if (!(fabs(bound) < HUGE_VAL)) continue;
        fill(normal, 0.0, size);
        for (int k = 0; k < width; k++)
            for (int j = 0; j < size; j++) normal[j] += row[k] * p->steady_moves[k * size + j];
        length = sqrt(inner(normal, normal, size));
        broken |= room < -STEADY_ROUNDING;
        if (length <= STEADY_IMMOVABLE) {
            if (room < -STEADY_ROUNDING) return 0;
            continue;
        }
        for (int j = 0; j < size; j++) normal[j] /= length;
        lengths[count] = length;
        distances[count++] = room / length;
        deepest = larger(deepest, -room / length);
    }
    if (!broken) return 1;

    /* Rows that meet only this far out are parallel but for rounding. */
    if (!ddsmpc_least_distance(normals, distances, count, size, shift, shift + size, ocp->indices) ||
        !(sqrt(inner(shift, shift, size)) < STEADY_FARTHEST * deepest))
        return 0;
    for (int i = 0; i < count; i++)
        if (inner(normals + i * size, shift, size) >
            distances[i] + STEADY_ACCURACY * (1 / lengths[i] + fabs(distances[i])))
            return 0;
    for (int k = 0; k < width; k++) held[k] += inner(p->steady_moves + k * size, shift, size);
    return 1;
}

static void choose_terminal_set(const ddsmpc_problem *p, const real *setpoint, ddsmpc_target *target)
{
    const int set = any(setpoint, p->ny) ? p->sets - 1 : 0, width = p->nu + p->ny;
    real radius = p->sets ? p->set_radius[set] : 0.0;
    for (int i = 0; p->sets && i < p->sides; i++) {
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

void ddsmpc_find_target(ddsmpc_ocp *ocp, const real *setpoint, const real *load, const real *input_target,
                        const real *distance, const real *clearance, ddsmpc_target *target)
{
    const ddsmpc_problem *p = ocp->problem;
    const int nu = p->nu, ny = p->ny;
    real *ideal = ocp->scratch, *rest = ideal + nu + ny;

    ddsmpc_ideal(p, setpoint, load, input_target, ideal);
    copy(target->held, ideal, nu + ny);

    /* Where no steady state keeps all, the chance constraints are given up first, and then the limits. */
    target->admissible = (distance && nearest(ocp, 0, distance, target->held, rest)) ||
                         nearest(ocp, 0, clearance, target->held, rest);
    if (!target->admissible) nearest(ocp, p->sides, clearance, target->held, rest);

    target->moved = 0;
    for (int i = 0; i < ny; i++) {
        const real y = target->held[nu + i];
        if (!(p->setpoint_tolerance[i] < HUGE_VAL)) continue; /* it is not tracked */
        target->moved |= fabs(y - ideal[nu + i]) > NOTICEABLE_MOVE * p->state_unit[p->nz - ny + i];
        target->moved |= fabs(y - setpoint[i]) > p->setpoint_tolerance[i];
    }
    choose_terminal_set(p, setpoint, target);
}
