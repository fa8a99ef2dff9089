/* The steady state that a nonlinear predictor holds for a setpoint, and the linear design around it. ddsmpc's
   formulations/nonlinear/targets.py is its twin, and explains it. */
#include "linear.h"
#include "nonlinear.h"

enum {
    NU = CONSTANT(NU),
    NY = CONSTANT(NY),
    WIDTH = NU + NY,
    SLOPES = NY * (CONSTANT(LAG) * WIDTH + NU),
    DIRECTIONS = NY + WIDTH
};

/* What follows from the setpoint alone is kept in the workspace, in this order. */
enum { SETPOINT = 0, NEAR = NY, CLEARANCE = NEAR + WIDTH, DESIGN = CLEARANCE + SIDES };

extern const ddsmpc_problem PRIVATE(problem);
/* For each of [u; y]: the record's mean and scale, and how far a steady state may go. */
extern const real PRIVATE(mean)[], PRIVATE(scale)[], PRIVATE(least)[], PRIVATE(most)[];
extern const real PRIVATE(linear_slopes)[];

/* A linear controller on the predictor's tangent, as far as ddsmpc_find_target needs one. */
typedef struct {
    ddsmpc_loop loop;
    ddsmpc_linear linear;
    ddsmpc_problem problem;
    function_work *work;
    const real *setpoint, *input_target;
    real offset[NY], slopes[SLOPES], load[NY], move[WIDTH], gap[NY];
    real from_setpoint[WIDTH * NY], from_load[WIDTH * NY], from_input_target[WIDTH * NU];
    real moves[WIDTH * DIRECTIONS], shortfall[NY * NU], tolerance[NY];
    real wanted[WIDTH], pressure[WIDTH], clearance[1 + SIDES], distance[1 + SIDES];
    real scratch[WIDTH + ROWS * (DIRECTIONS + 2) + DIRECTIONS * (4 + 2 * DIRECTIONS)];
    int active[DIRECTIONS];
} search;

static void bind(search *s, const ddsmpc_loop *loop, const ddsmpc_inputs *inputs)
{
    ddsmpc_problem *p = &s->problem;
    ddsmpc_linear *linear = &s->linear;
    s->loop = *loop, s->loop.formulation = linear;
    s->setpoint = last_setpoint(loop->settings, inputs), s->input_target = inputs->input_targets;
    *p = PRIVATE(problem), p->directions = DIRECTIONS, p->steady_moves = s->moves;
    p->from_setpoint = s->from_setpoint, p->from_load = s->from_load;
    p->from_input_target = s->from_input_target;
    p->shortfall = s->shortfall, p->setpoint_tolerance = s->tolerance;
    linear->ocp.problem = p, linear->ocp.scratch = s->scratch, linear->ocp.indices = s->active;
    linear->target.held = s->wanted, linear->target.limits = inputs->limits;
    linear->load = s->load, linear->clearance = linear->distance = s->clearance;
    linear->pressure = s->pressure, linear->shortfall = s->pressure + NU;
}

static real norm(const real *vector) { return sqrt(inner(vector, vector, WIDTH)); }

static void linearise(search *s, const real *held)
{
    real **results = s->work->results;
    results[1] = s->load, results[2] = s->move, results[3] = s->gap;
    evaluate(s->work, PLAN_TANGENT, held, s->offset, s->slopes);
}

/* The target of the tangent at `held`. */
static void aim(search *s, const real *held)
{
    real **results = s->work->results;
    linearise(s, held);
    results[1] = s->from_load, results[2] = s->from_input_target, results[3] = s->moves;
    results[4] = s->shortfall, results[5] = s->tolerance;
    evaluate(s->work, PLAN_STEADY_STATES, s->slopes, NULL, s->from_setpoint);
    ddsmpc_find_target(&s->loop, s->setpoint, s->input_target);
}

/* Moves `held` to a steady state near it, and returns whether there is one. */
static int settle(search *s, real *held)
{
    for (int step = 0; step < MOST_NEWTON_STEPS; step++) {
        real length;
        linearise(s, held);
        if (!all_below(s->gap, NY, HUGE_VAL) || !all_below(s->slopes, SLOPES, HUGE_VAL)) return 0;
        length = norm(s->move);
        for (int i = 0; i < WIDTH; i++)
            held[i] += PRIVATE(scale)[i] * s->move[i] * LONGEST_STRIDE / larger(length, LONGEST_STRIDE);
        if (length < SETTLED_MOVE && all_below(s->gap, NY, SETTLED_GAP)) return 1;
    }
    return 0;
}

static real beyond(const real *held)
{
    real most = 0;
    for (int i = 0; i < WIDTH; i++) {
        const real gap = larger(PRIVATE(least)[i] - held[i], held[i] - PRIVATE(most)[i]);
        most = larger(most, gap / PRIVATE(scale)[i]);
    }
    return most;
}

/* Moves `held` along the steady states. Returns whether it met its tangent's target, and was not stopped. */
static int walk(search *s, real *held)
{
    real next[WIDTH], move[WIDTH], last[WIDTH] = {0}, stride = LONGEST_STRIDE, length = HUGE_VAL;
    copy(next, held, WIDTH);
    if (!settle(s, next)) return 0;
    copy(held, next, WIDTH);
    for (int count = 0; count < MOST_STRIDES; count++) {
        aim(s, held);
        for (int i = 0; i < WIDTH; i++) move[i] = (s->wanted[i] - held[i]) / PRIVATE(scale)[i];
        length = norm(move);
        if (length < ARRIVED) break;
        if (inner(move, last, WIDTH) < 0) stride = smaller(stride, norm(last)) / 2;
        for (int i = 0; i < WIDTH; i++) {
            last[i] = move[i] * smaller(1, stride / length);
            next[i] = held[i] + PRIVATE(scale)[i] * last[i];
        }
        if (!settle(s, next) || beyond(next) > beyond(held))
            stride = norm(last) / 4;
        else
            copy(held, next, WIDTH);
        if (stride < STALLED && length > MISSED) break;
    }
    if (length <= MISSED) copy(held, s->wanted, WIDTH);
    return length <= MISSED;
}

/* The design at `held`, with its clearance in s->clearance. At a fold, that of the linear fit stands in. */
static void design_at(search *s, const real *held, real *design)
{
    real tried[1 + 4 * SIDES], stabilises;
    linearise(s, held);
    s->work->results[1] = tried, s->work->results[2] = &stabilises;
    evaluate(s->work, PLAN_LOCAL_DESIGN, s->slopes, NULL, design);
    if (stabilises == 0) {
        s->work->results[1] = s->work->results[2] = NULL;
        evaluate(s->work, PLAN_LOCAL_DESIGN, PRIVATE(linear_slopes), NULL, design);
        copy(s->clearance, s->problem.clearance, SIDES);
        return;
    }
    for (int i = 0; i < 4; i++) {
        copy(s->clearance, tried + i * SIDES, SIDES);
        aim(s, held);
        if (s->linear.target.admissible) return;
    }
    copy(s->clearance, tried + 2 * SIDES, SIDES); /* as where the design finds no room */
}

static void find_local(search *s, real *kept)
{
    real *held = kept + NEAR, *last = kept + CLEARANCE;
    int agrees = 0;
    copy(kept + SETPOINT, s->setpoint, NY);
    copy(held, PRIVATE(mean), WIDTH);
    fill(s->offset, 0, NY), fill(s->clearance, 0, SIDES), fill(last, 0, SIDES);
    for (int pass = 0; pass < MOST_PASSES && !agrees; pass++) {
        walk(s, held);
        design_at(s, held, kept + DESIGN);
        agrees = 1;
        for (int i = 0; i < SIDES; i++) {
            const real room =
                s->problem.steady_upper[i] - inner(s->problem.steady_rows + i * WIDTH, held, WIDTH);
            agrees &= room > larger(last[i], s->clearance[i]) + ACCEPTED ||
                      fabs(last[i] - s->clearance[i]) <= SAME_CLEARANCE * s->clearance[i];
            last[i] = s->clearance[i];
        }
    }
}

void PRIVATE(steady_target)(ddsmpc_loop *loop, function_work *work, real *kept, const ddsmpc_inputs *inputs,
                            const ddsmpc_estimate *estimate, steady_target *target)
{
    const real price_scale = ddsmpc_price_scale(loop->settings, inputs->prices);
    int is_kept = *loop->last.has_z != 0; /* after a reset, `kept` may hold anything */
    real price[NU];
    search s;

    bind(&s, loop, inputs), s.work = work;
    for (int i = 0; i < NY; i++) is_kept = is_kept && kept[SETPOINT + i] == s.setpoint[i];
    if (!is_kept) find_local(&s, kept);

    copy(s.offset, estimate->offset, NY);
    copy(s.clearance, kept + CLEARANCE, SIDES);
#if KEEPS_MARGINS
    s.linear.distance = s.distance;
    for (int i = 0; i < SIDES; i++)
        s.distance[i] = ddsmpc_distance(loop->settings, estimate, CONSTANT(HORIZON) - 1, i);
#endif
    copy(target->held, kept + NEAR, WIDTH);
    if (walk(&s, target->held)) {
        target->moved = s.linear.target.moved || !s.linear.target.admissible;
    } else {
        target->moved = 1;
        fill(s.pressure, 0, NU), fill(loop->unreachable, 0, NY);
    }
    for (int i = 0; i < NU; i++) price[i] = price_scale * inputs->prices[i];
    work->arguments[2] = s.offset, work->arguments[3] = s.pressure, work->arguments[4] = price;
    evaluate(work, PLAN_REFERENCE, kept + DESIGN, target->held, target->reference);
}
