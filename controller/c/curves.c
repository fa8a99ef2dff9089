/* The curves at each end of a step. core/curves.py and formulations/straight_inputs.py do the same in Python.
 */
#include "formulation.h"

static int is_curved(const ddsmpc_settings *settings, int channel)
{
    return settings->curve_starts[channel] < settings->curve_starts[channel + 1];
}

/* The point that begins the piece of a value in this column. Column 0 is in the plant's units. */
static const real *piece(const ddsmpc_settings *settings, int channel, int from, real value)
{
    const real *point = settings->curve_points + 2 * (int)settings->curve_starts[channel];
    const real *end = settings->curve_points + 2 * (int)settings->curve_starts[channel + 1];
    while (end - point > 4 && value >= point[2 + from]) point += 2;
    return point;
}

static real slope(const real *point, int from)
{
    return (point[3 - from] - point[1 - from]) / (point[2 + from] - point[from]);
}

/* The first and the last piece go on for good. */
static real along(const ddsmpc_settings *settings, int channel, int from, real value)
{
    const real *point = piece(settings, channel, from, value);
    return is_curved(settings, channel) ? point[1 - from] + (value - point[from]) * slope(point, from)
                                        : value;
}

real ddsmpc_magnification(const ddsmpc_settings *settings, int channel, real straight)
{
    return is_curved(settings, channel) ? slope(piece(settings, channel, 1, straight), 0) : 1;
}

static real on_side(const ddsmpc_settings *settings, int side, int from, real upper)
{
    const int channel = (int)settings->side_channels[side];
    const real weight = settings->side_weights[side];
    return is_curved(settings, channel) ? weight * along(settings, channel, from, upper / weight) : upper;
}

real *ddsmpc_straighten_rows(const ddsmpc_settings *settings, real *out, const real *rows, int count,
                             int first, int width)
{
    for (int i = 0; i < count * width; i++) out[i] = along(settings, first + i % width, 0, rows[i]);
    return out;
}

void ddsmpc_straighten_window(const ddsmpc_settings *settings, real *z)
{
    real *outputs = z + settings->lag * settings->nu;
    ddsmpc_straighten_rows(settings, z, z, settings->lag, 0, settings->nu);
    ddsmpc_straighten_rows(settings, outputs, outputs, settings->lag, settings->nu, settings->ny);
}

void ddsmpc_bend(const ddsmpc_settings *settings, real *values, int first, int width)
{
    for (int i = 0; i < width; i++) values[i] = along(settings, first + i, 1, values[i]);
}

/* Rate limits count from the last input to its last digit, which a way there and back could lose. */
static real as_sent(const ddsmpc_loop *loop, int input, real previous)
{
    const ddsmpc_settings *settings = loop->settings;
    if (along(settings, input, 0, loop->sent[input]) == previous) return loop->sent[input];
    if (along(settings, input, 0, loop->last.commanded[input]) == previous)
        return loop->last.commanded[input];
    return along(settings, input, 1, previous);
}

/* Rate limits and prices follow the curve's slope at the last input. */
static void follow_slope(ddsmpc_loop *loop, int input, real previous)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu;
    const real sent = loop->sent[input] = as_sent(loop, input, previous);
    const real reach = PRICE_REACH * settings->state_unit[input];
    const real rise = along(settings, input, 0, sent + reach) - along(settings, input, 0, sent - reach);
    real *rates = loop->straight.limits + 2 * nu + input;

    if (!is_curved(settings, input)) return;
    for (int side = 0; side < 2; side++)
        rates[side * nu] =
            along(settings, input, 0, sent + rates[side * nu]) - along(settings, input, 0, sent);
    for (int t = 0; t < settings->horizon; t++) loop->straight.prices[t * nu + input] *= 2 * reach / rise;
}

const ddsmpc_inputs *ddsmpc_straighten(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *previous)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, horizon = settings->horizon;
    const ddsmpc_inputs *straight = &loop->straight;

    copy(straight->packed, inputs->packed, inputs_size(settings));
    ddsmpc_straighten_rows(settings, straight->setpoints, inputs->setpoints, horizon, nu, settings->ny);
    ddsmpc_straighten_rows(settings, straight->input_targets, inputs->input_targets, horizon, 0, nu);
    ddsmpc_straighten_rows(settings, straight->limits, inputs->limits, 2, 0, nu);
    for (int row = 0; row < settings->bound_rows * settings->sides; row++)
        straight->uppers[row] = on_side(settings, row % settings->sides, 0, inputs->uppers[row]);
    for (int i = 0; previous && i < nu; i++) follow_slope(loop, i, previous[i]);
    return straight;
}

real ddsmpc_bent_distance(const ddsmpc_loop *loop, int side, real distance)
{
    const ddsmpc_settings *settings = loop->settings;
    const real upper = loop->inputs.uppers[settings->horizon * settings->sides + side];
    return upper - on_side(settings, side, 1, on_side(settings, side, 0, upper) - distance);
}
