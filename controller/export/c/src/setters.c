/* The public functions that set what a step is given. Each checks all of it before it changes anything. */
#include "centre.h"

enum { NU = CONSTANT(NU), NY = CONSTANT(NY), ND = CONSTANT(ND), LAG = CONSTANT(LAG), HORIZON = CONSTANT(HORIZON) };

#ifdef DDSMPC_FIXED_SETPOINT
enum { LOOKS_AHEAD = 0 };
#else
enum { LOOKS_AHEAD = 1 };
#endif

static ddsmpc_inputs inputs_of(PUBLIC(workspace) *work)
{
    ddsmpc_loop loop;
    PRIVATE(bind_ready)(&loop, work);
    return loop.inputs;
}

/* Fills the horizon's rows from those that are given. The last of them holds. */
static int set_rows(real *rows, const real *given, int steps, int width, int kind)
{
    if (steps > HORIZON) steps = HORIZON;
    if (!LOOKS_AHEAD || !width || !given || steps < 1 || !all_below(given, steps * width, LARGEST_MEASUREMENT))
        return CONSTANT(BAD_INPUT);
    for (int t = 0; t < HORIZON; t++)
        copy_centred(rows + t * width, given + (t < steps ? t : steps - 1) * width, 1, width, kind);
    return 0;
}

int PUBLIC(set_setpoint)(PUBLIC(workspace) *work, const real *setpoint)
{
    real *rows = inputs_of(work).setpoints;
    if (LOOKS_AHEAD) return set_rows(rows, setpoint, 1, NY, OF_OUTPUTS);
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

int PUBLIC(set_bounds)(PUBLIC(workspace) *work, const char *name, const real *lower, const real *upper, int steps)
{
    const int sides = PRIVATE(settings).sides;
    const int below = side_named(PRIVATE(lower_of), name), above = side_named(PRIVATE(upper_of), name);
    real *uppers = inputs_of(work).uppers + sides;

    if (!LOOKS_AHEAD || steps < 1 || (below < 0 && above < 0)) return CONSTANT(BAD_INPUT);
    for (int t = 0; t < HORIZON; t++)
        if (!(new_limit(uppers, below, -1, lower, steps, t) + new_limit(uppers, above, 1, upper, steps, t) > 0))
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
