/* The public functions that set what a step is given. Each checks all of it before it changes anything. */
#include "centre.h"

enum {
    NU = CONSTANT(NU),
    NY = CONSTANT(NY),
    ND = CONSTANT(ND),
    LAG = CONSTANT(LAG),
    HORIZON = CONSTANT(HORIZON)
};

static ddsmpc_inputs inputs_of(PUBLIC(workspace) *work)
{
    ddsmpc_loop loop;
    PRIVATE(bind_ready)(&loop, work);
    return loop.inputs;
}

/* Fills the horizon's rows from those that are given. The last of them holds. */
static int write_rows(real *rows, const real *given, int steps, int width, int kind)
{
    if (steps > HORIZON) steps = HORIZON;
    if (!width || !given || steps < 1 || !all_below(given, steps * width, LARGEST_MEASUREMENT))
        return CONSTANT(BAD_INPUT);
    for (int t = 0; t < HORIZON; t++)
        copy_centred(rows + t * width, given + (t < steps ? t : steps - 1) * width, 1, width, kind);
    return 0;
}

static int set_rows(real *rows, const real *given, int steps, int width, int kind)
{
    return LOOKS_AHEAD ? write_rows(rows, given, steps, width, kind) : CONSTANT(BAD_INPUT);
}

int PUBLIC(set_setpoint)(PUBLIC(workspace) *work, const real *setpoint)
{
    real *rows = inputs_of(work).setpoints;
    if (!FIXED_SETPOINT) return write_rows(rows, setpoint, 1, NY, OF_OUTPUTS);
    for (int i = 0; i < NY; i++)
        if (!setpoint || setpoint[i] != rows[i]) return CONSTANT(BAD_INPUT);
    return 0;
}

int PUBLIC(set_preview)(PUBLIC(workspace) *work, const real *rows, int steps)
{
    return set_rows(inputs_of(work).setpoints, rows, steps, NY, OF_OUTPUTS);
}

int PUBLIC(set_input_price)(PUBLIC(workspace) *work, const real *rows, int steps)
{
    return set_rows(inputs_of(work).prices, rows, steps, NU, UNCENTRED);
}

int PUBLIC(set_input_target)(PUBLIC(workspace) *work, const real *rows, int steps)
{
    return set_rows(inputs_of(work).input_targets, rows, steps, NU, OF_INPUTS);
}

int PUBLIC(set_exogenous)(PUBLIC(workspace) *work, const real *rows, int steps)
{
    const ddsmpc_inputs inputs = inputs_of(work);
    if (set_rows(inputs.exogenous + (LAG + 1) * ND, rows, steps, ND, UNCENTRED)) return CONSTANT(BAD_INPUT);
    for (int j = 0; j < ND; j++) {
        for (int t = 0; inputs.known[j] < 0 && t <= LAG; t++) inputs.exogenous[t * ND + j] = rows[j];
        inputs.known[j] = (real)(steps < HORIZON ? steps : HORIZON);
    }
    return 0;
}

int PUBLIC(set_exogenous_past)(PUBLIC(workspace) *work, const real *rows)
{
    const ddsmpc_inputs inputs = inputs_of(work);
    if (ND == 0 || !rows || !all_below(rows, LAG * ND, LARGEST_MEASUREMENT)) return CONSTANT(BAD_INPUT);
    copy(inputs.exogenous + ND, rows, LAG * ND);
    for (int j = 0; j < ND; j++) {
        if (inputs.known[j] < 0) inputs.exogenous[j] = rows[j], inputs.known[j] = 0;
        /* Where no forecast is left, the newest value is the best guess of the present one. */
        for (int t = 0; inputs.known[j] == 0 && t < HORIZON; t++)
            inputs.exogenous[(LAG + 1 + t) * ND + j] = rows[(LAG - 1) * ND + j];
    }
    return 0;
}

/* An embedded build needs no C library for this. */
static int is_same_text(const char *a, const char *b)
{
    while (*a && *a == *b) a++, b++;
    return *a == *b;
}

static int side_named(const char *const *owners, const char *name)
{
    for (int i = 0; name && *name && owners[i]; i++)
        if (is_same_text(owners[i], name)) return i;
    return -1;
}

/* A side's limit at step t once `given` is set, as an upper one. NaN where `given` cannot be. */
static real new_limit(const real *uppers, int side, int sign, const real *given, int steps, int t)
{
    const ddsmpc_settings *settings = &PRIVATE(settings);
    real limit;
    if (!given) return side < 0 ? HUGE_VAL : uppers[t * settings->sides + side];
    limit = (real)sign * given[t < steps ? t : steps - 1];
    if (limit >= UNLIMITED) return side < 0 ? HUGE_VAL : settings->no_limit[side];
    return side < 0 || limit <= -UNLIMITED ? NAN : centred(limit, OF_SIDES, side);
}

/* The limit at this place in ddsmpc_inputs.limits, once it is `given`. A row cannot be taken out of the OCP,
   so one that is lifted moves far away instead. NaN where the design has no row for it. */
static real new_hard_limit(int place, real given)
{
    const ddsmpc_settings *settings = &PRIVATE(settings);
    const real designed = settings->first_inputs[inputs_size(settings) - settings->limit_values + place];
    const int shared = SHARED_LIMITS ? place - 4 * NU : -1;
    const real outwards = shared < 0 && place / NU % 2 == 0 ? -1 : 1;
    real far = 0;

    if (!(fabs(designed) < HUGE_VAL)) return outwards * given >= UNLIMITED ? designed : NAN;
    if (!(outwards * given > -UNLIMITED)) return NAN;
    for (int i = 0; i < NU; i++)
        far += settings->state_unit[i] *
               (shared < 0 ? i == place % NU : fabs(settings->shared_weights[shared * NU + i]));
    if (shared >= 0) given = centred(given, OF_SIDES + settings->sides, shared);
    if (place < 2 * NU) given = centred(given, OF_INPUTS, place % NU);
    return outwards * smaller(outwards * given, outwards * designed + FAR_AWAY * far);
}

/* Sets `count` limits from the place `first` on, and as many after those. A null side stays as it is. */
static int set_hard_limits(PUBLIC(workspace) *work, int first, int count, const real *lower,
                           const real *upper)
{
    real *in_force = inputs_of(work).limits, limits[4 * NU + SHARED_LIMITS], u[NU] = {0};
    int usable = LOOKS_AHEAD;

    copy(limits, in_force, 4 * NU + SHARED_LIMITS);
    for (int i = 0; i < 2 * count; i++) {
        const real *side = i < count ? lower : upper;
        if (side) limits[first + i] = new_hard_limit(first + i, side[i % count]);
        if (side) usable &= limits[first + i] == limits[first + i];
    }
    for (int i = 0; i < NU; i++)
        usable &= limits[i] <= limits[NU + i] && limits[2 * NU + i] <= 0 && limits[3 * NU + i] >= 0;
    if (!usable || (SHARED_LIMITS && !clip(&PRIVATE(settings), limits, NULL, u))) return CONSTANT(BAD_INPUT);
    copy(in_force, limits, 4 * NU + SHARED_LIMITS);
#ifdef DDSMPC_SINGLE
    for (int i = 0; first < 4 * NU && i < 2 * NU; i++)
        if (i < NU ? lower : upper) work->internal.limits[first + i] = (i < NU ? lower : upper)[i % NU];
#endif
    return 0;
}

int PUBLIC(set_input_limits)(PUBLIC(workspace) *work, const real *lower, const real *upper)
{
    return set_hard_limits(work, 0, NU, lower, upper);
}

int PUBLIC(set_rate_limits)(PUBLIC(workspace) *work, const real *fall, const real *rise)
{
    return set_hard_limits(work, 2 * NU, NU, fall, rise);
}

int PUBLIC(set_bounds)(PUBLIC(workspace) *work, const char *name, const real *lower, const real *upper,
                       int steps)
{
    const int sides = PRIVATE(settings).sides;
    const int below = side_named(PRIVATE(lower_of), name), above = side_named(PRIVATE(upper_of), name);
    real *uppers = inputs_of(work).uppers + sides;
    const int shared = SHARED_LIMITS ? side_named(PRIVATE(shared_names), name) : -1;

    if (shared >= 0 && !lower && steps == 1)
        return set_hard_limits(work, 4 * NU + shared - 1, 1, NULL, upper);
    if (!LOOKS_AHEAD || steps < 1 || (below < 0 && above < 0)) return CONSTANT(BAD_INPUT);
    for (int t = 0; t < HORIZON; t++)
        if (!(new_limit(uppers, below, -1, lower, steps, t) + new_limit(uppers, above, 1, upper, steps, t) >
              0))
            return CONSTANT(BAD_INPUT);
    for (int t = 0; t < HORIZON; t++) {
        if (below >= 0) uppers[t * sides + below] = new_limit(uppers, below, -1, lower, steps, t);
        if (above >= 0) uppers[t * sides + above] = new_limit(uppers, above, 1, upper, steps, t);
    }
    return 0;
}

#ifdef DDSMPC_HAS_PARAMETERS
int PUBLIC(set_parameter)(PUBLIC(workspace) *work, const char *name, const real *values, int count)
{
    const own_parameter *parameter = PRIVATE(parameters);
    if (!name || !values) return CONSTANT(BAD_INPUT);
    while (parameter->name && !is_same_text(parameter->name, name)) parameter++;
    if (!parameter->name || count != parameter->size || !all_below(values, count, HUGE_VAL))
        return CONSTANT(BAD_INPUT);
    copy(inputs_of(work).parameters + parameter->first, values, count);
    return 0;
}
#endif
