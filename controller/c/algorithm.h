/* Algorithm 1, for any formulation. The caller owns all memory, and nothing here reads a clock. */
#ifndef DDSMPC_ALGORITHM_H
#define DDSMPC_ALGORITHM_H

#include "actuators.h"
#include "status.h"
#include "step_constants.h"

/* The constants of a step. step_tables.py computes them, field for field and in this order. */
typedef struct {
    int nu, ny, nz, lag, horizon;
    int nd;                         /* exogenous signals */
    int sides;                      /* of the chance constraints */
    int bound_rows, exogenous_rows; /* in ddsmpc_inputs */
    int low_authority_steps;        /* with a low-authority row: see problem.py */
    int parameters;                 /* numbers in the parameters of the user's own terms */
    int limit_values;               /* numbers in the hard limits */
    int corrections;                /* how much of z a load filter corrects: none, the inputs, or all */
    int regimes;                    /* of the switching estimator, or zero */
    int filter_size;                /* corrections + ny */
    int sensors;                    /* ny with regimes, and else zero */
    int adaptive;                   /* sides of constraints that have an adaptive margin */
    int guarded, guarded_inputs;    /* ny and nu with a guard, and else zero */
    int bands;                      /* in which the guard watches the innovations */
    int curved;                     /* nu + ny if any channel has a curve, and else zero */
    int followed;                   /* nu if the guard estimates the inputs' gains, and else zero */
    int has_slow_filter;
    int shared;  /* hard limits on a sum of inputs */
    int delayed; /* whether some input arrives late */
    int offset_free;
    int target_keeps_margins, looks_past_target; /* see problem.py */
    int shifts_late; /* whether the candidate can wait until the measured instance has failed */
    int recovers;    /* whether to try the recovery instance before softening */
    int strict;      /* whether to refuse a step that would be softened */

    real typical_bill;         /* zero, or what each step scales its prices to */
    real memory, most_refused; /* see Guard in specification.py */

    const real *state_unit;      /* nz */
    const real *shared_weights;  /* shared x nu */
    const real *input_delay;     /* nu, if delayed */
    const real *first_inputs;    /* a packed ddsmpc_inputs: those of the design */
    const real *estimator_gains; /* for each regime, or once: filter_size x ny */
    const real *resting_input;   /* nu x 2 ny + 1: the input that holds y, from [y; load; 1] */
    const real *regime_changes;  /* regimes x regimes: the probability of going from each to each */
    const real *regime_std;      /* regimes x ny: of the innovations */
    const real *noise_std;       /* sensors: the same in the fit */

    const real *exogenous_gains; /* ny x (lag + 1) * nd, oldest first */
    const real *exogenous_mean;  /* nd */

    const real *constraint_rows;  /* sides x nu + ny, each in its unit */
    const real *constraint_upper; /* sides: the design's, in the plant's units */
    const real *constraint_unit;  /* sides */
    const real *no_limit;         /* sides: what stands in for an infinite one */
    const real *sigma;            /* sides */
    const real *risk;             /* adaptive: this and the next four are MarginRule's, in margins.py */
    const real *aim;              /* adaptive */
    const real *gaussian;         /* adaptive */
    const real *step_size;        /* adaptive */
    const real *ordinary;         /* adaptive */
    const real *row_std;          /* horizon x sides, with adaptive margins or exogenous signals */
    const real *hold_variance;    /* nd x horizon x sides: see tightening.py */
    const real *low_authority;    /* low_authority_steps x sides: whether each row is one */

    const real *noise;        /* bands x guarded: this and the next four are Guard's */
    const real *most_repeats; /* guarded */
    const real *most_lost;    /* guarded */
    const real *busy;         /* guarded_inputs */
    const real *slow_gains;   /* filter_size x ny, or none */
    const real *output_mean;  /* guarded: in the record */
    const real *output_scale; /* guarded */
    const real *input_taps;   /* ny x lag + 1 x followed */

    const real *curve_starts;  /* curved + 1: where each channel's points begin. A straight one has none. */
    const real *curve_points;  /* each a value and the straightened value */
    const real *side_channels; /* sides, with curves: the channel that each bounds */
    const real *side_weights;  /* and its weight */
} ddsmpc_settings;

/* An export defines these where it leaves out a part that its controller does not use. */
#ifdef DDSMPC_WITHOUT_MARGINS
#define IF_MARGINS(call) 0
#else
#define IF_MARGINS(call) call
#endif
#ifdef DDSMPC_WITHOUT_SWITCHING
#define IF_SWITCHING(call) 0
#else
#define IF_SWITCHING(call) call
#endif
#ifdef DDSMPC_WITHOUT_GUARD
#define IF_GUARD(call) 0
#else
#define IF_GUARD(call) call
#endif
#ifdef DDSMPC_WITHOUT_BILL
#define IF_BILL(call) 0
#else
#define IF_BILL(call) call
#endif
#ifdef DDSMPC_WITHOUT_DELAY
#define IF_DELAY(call) 0
#else
#define IF_DELAY(call) call
#endif
#ifdef DDSMPC_WITHOUT_CURVES
#define IF_CURVED(settings, call, otherwise) (otherwise)
#else
#define IF_CURVED(settings, call, otherwise) ((settings)->curved ? (call) : (otherwise))
#endif
#define WHERE_CURVED(settings, call) (void)IF_CURVED(settings, (call, 0), 0)

/* Generated from StepInputs and Estimate in Python: ddsmpc_inputs and ddsmpc_estimate, with their sizes. */
#include "step_inputs.h"

/* One control loop, as pointers into the caller's array. It may be bound afresh for each step. */
typedef struct {
    const ddsmpc_settings *settings;

    /* Of the present step. */
    ddsmpc_estimate estimate;
    real *disturbance;
    real *expected; /* ny: one filter's prediction */
    real *prior;    /* filter_size: the last filter's state, with what the guard knows of the newest move */
    real *effects, *modelled_limits; /* the guard's */
    real *unreachable; /* ny: whether the inputs cannot hold each setpoint, as the formulation last found */
    real *state;       /* the extended state to predict from: the window, with its correction */
    real *simulated;   /* a state and an output, where there are low-authority rows */

    /* What one step leaves for the next. The formulation keeps the last plan itself. */
    real *has_plan;
    ddsmpc_inputs inputs;
    ddsmpc_estimate last;

    /* With curves, `inputs` and the last command are in the plant's units, and all else lies between them. */
    ddsmpc_inputs straight;
    real *sent;   /* nu: the last input, in the plant's units */
    real *sample; /* nu + ny: an update's, straightened */

    /* Whoever binds a formulation sets these. */
    void *formulation;
    ddsmpc_report *report;
} ddsmpc_loop;

#define ddsmpc_bind_loop DDSMPC_SYMBOL(bind_loop)
#define ddsmpc_reset DDSMPC_SYMBOL(reset)
#define ddsmpc_step DDSMPC_SYMBOL(step)
#define ddsmpc_hold DDSMPC_SYMBOL(hold)
#define ddsmpc_update DDSMPC_SYMBOL(update)
#define ddsmpc_start_at_rest DDSMPC_SYMBOL(start_at_rest)
#define ddsmpc_take_applied DDSMPC_SYMBOL(take_applied)
#define ddsmpc_began_wild DDSMPC_SYMBOL(began_wild)
#define ddsmpc_as_believed DDSMPC_SYMBOL(as_believed)
#define ddsmpc_screen DDSMPC_SYMBOL(screen)
#define ddsmpc_watch DDSMPC_SYMBOL(watch)
#define ddsmpc_allowance DDSMPC_SYMBOL(allowance)
#define ddsmpc_after_move DDSMPC_SYMBOL(after_move)
#define ddsmpc_as_modelled DDSMPC_SYMBOL(as_modelled)
#define ddsmpc_adapt DDSMPC_SYMBOL(adapt)
#define ddsmpc_distance DDSMPC_SYMBOL(distance)
#define ddsmpc_observe DDSMPC_SYMBOL(observe)
#define ddsmpc_expect DDSMPC_SYMBOL(expect)
#define ddsmpc_filter DDSMPC_SYMBOL(filter)
#define ddsmpc_switch DDSMPC_SYMBOL(switch_regimes)
#define ddsmpc_add_exogenous DDSMPC_SYMBOL(add_exogenous)
#define ddsmpc_looks_ahead DDSMPC_SYMBOL(looks_ahead)
#define ddsmpc_price_scale DDSMPC_SYMBOL(price_scale)
#define ddsmpc_tighten DDSMPC_SYMBOL(tighten)
#define ddsmpc_straighten_rows DDSMPC_SYMBOL(straighten_rows)
#define ddsmpc_straighten_window DDSMPC_SYMBOL(straighten_window)
#define ddsmpc_straighten DDSMPC_SYMBOL(straighten)
#define ddsmpc_magnification DDSMPC_SYMBOL(magnification)
#define ddsmpc_bend DDSMPC_SYMBOL(bend)
#define ddsmpc_bent_distance DDSMPC_SYMBOL(bent_distance)

static inline const real *last_setpoint(const ddsmpc_settings *settings, const ddsmpc_inputs *inputs)
{
    return inputs->setpoints + (settings->horizon - 1) * settings->ny;
}

static inline int clip(const ddsmpc_settings *settings, const real *limits, const real *previous, real *u)
{
    return ddsmpc_clip(limits, settings->shared_weights, settings->shared, settings->nu, previous, u);
}

static inline void count_lost(const ddsmpc_settings *settings, const ddsmpc_estimate *now, int output,
                              int is_lost)
{
    now->lost[output] = is_lost ? smaller(now->lost[output], settings->most_lost[output]) + 1 : 0;
}

/* Returns the first entry of `reals` that the loop does not use. */
real *ddsmpc_bind_loop(ddsmpc_loop *loop, const ddsmpc_settings *settings, real *reals);

/* Forgets the last plan, the estimate, and any inputs given since the design. Call it first. */
void ddsmpc_reset(ddsmpc_loop *loop);

/* One step. `z` is the last `lag` inputs and then the last `lag` outputs, oldest first. `given` is a packed
   ddsmpc_inputs, or null to keep the last. On DDSMPC_INFEASIBLE and DDSMPC_BAD_INPUT the memory is untouched,
   and `u` holds the last input, or the steady one where that is not finite, within the limits. */
int ddsmpc_step(ddsmpc_loop *loop, const real *z, real *given, real *u);

/* For a step without a plan: `u` is the `previous` input, or the steady one where that is not finite, within
   the limits. Returns `status`. */
int ddsmpc_hold(ddsmpc_loop *loop, const real *previous, real *u, int status);

/* A step on the last window, moved on by `applied`, or the last input if that is null, and by `y`. NaN in `y`
   is a lost sample. The first call after a reset assumes a plant at rest. */
int ddsmpc_update(ddsmpc_loop *loop, const real *y, const real *applied, real *given, real *u);

/* estimator.c. loop->estimate holds the last estimate with the new window, and this brings the rest of it,
   loop->state and loop->disturbance up to date. False where the window does not continue the last one. */
int ddsmpc_observe(ddsmpc_loop *loop, const ddsmpc_inputs *inputs);

/* The output that a filter expects after the last window and `u`. Its state is corrections, then an offset.
 */
void ddsmpc_expect(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *filter, const real *u,
                   real *y);

/* Moves a filter's state on by one sample. `expected` comes in as its prediction of `y`, which may hold NaN,
   and goes out as its innovation, capped. loop->disturbance holds what replaces a lost output. */
void ddsmpc_filter(const ddsmpc_loop *loop, real *filter, const real *gains, const real *y, real *expected);

/* switching.c: the same for every regime's filter, and their weighted mean, in loop->estimate. */
void ddsmpc_switch(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *u, const real *y);

/* Adds to `y` the effect of the exogenous signals, as deviations from `centre`, on the output of this step of
   the horizon. Step -1 is the newest measurement's. */
void ddsmpc_add_exogenous(const ddsmpc_settings *settings, const ddsmpc_inputs *inputs, int step,
                          const real *centre, real *y);

/* Puts the input that acted into a window whose newest input is the commanded one. */
void ddsmpc_take_applied(const ddsmpc_settings *settings, const real *applied, real *z);

/* Makes loop->estimate that of a plant which rests at the newest output of its window. */
void ddsmpc_start_at_rest(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *applied);

/* screening.c: whether the newest reading `y` shows that the first one, before it, was wild. */
int ddsmpc_began_wild(const ddsmpc_loop *loop, const real *y);

/* Notes the outputs of loop->estimate.z as given, and again replaces those that were not believed. */
void ddsmpc_as_believed(ddsmpc_loop *loop);

/* Puts NaN in `y` for each reading that is not believed, and sets the sensors' alerts. `expected` is null
   where the window continues no earlier one. */
void ddsmpc_screen(ddsmpc_loop *loop, real *y, const real *expected);

/* misfit.c: sets that alert, given the expected output in loop->disturbance. Returns whether to filter
 * slowly. */
int ddsmpc_watch(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *u, const real *y);

/* An input's gain over the model's, less one, as the loop allows for it. */
real ddsmpc_allowance(const ddsmpc_settings *settings, const ddsmpc_estimate *estimate, int input);

/* Adds to loop->prior what the move to `u` does beyond the model. */
void ddsmpc_after_move(ddsmpc_loop *loop, const real *u);

/* The hard limits to plan with. */
real *ddsmpc_as_modelled(ddsmpc_loop *loop, real *limits, const real *previous);

/* adaptation.c: moves the margins of loop->estimate after this sample, to which `uppers` applied. */
void ddsmpc_adapt(ddsmpc_loop *loop, const real *uppers, const real *u, const real *y);

/* How far the mean of an adaptive constraint's row must stay from its bound. */
real ddsmpc_distance(const ddsmpc_settings *settings, const ddsmpc_estimate *estimate, int step, int side);

/* tightening.c: whether anything changes along the horizon, or has a price. */
int ddsmpc_looks_ahead(const ddsmpc_settings *settings, const ddsmpc_inputs *inputs);

/* What brings these prices to the design's typical bill, or 1. */
real ddsmpc_price_scale(const ddsmpc_settings *settings, const real *prices);

/* What is taken off each chance row's bound. False where that is nothing. */
int ddsmpc_tighten(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate,
                   const real *state, int follows_target, real *taken);

/* curves.c. Channels are numbered as in [u; y], and each row holds `width` of them from `first` on. */
real *ddsmpc_straighten_rows(const ddsmpc_settings *settings, real *out, const real *rows, int count,
                             int first, int width);
void ddsmpc_straighten_window(const ddsmpc_settings *settings, real *z);
void ddsmpc_bend(const ddsmpc_settings *settings, real *values, int first, int width);

/* Gives loop->straight. With the `previous` input, straightened, it also sets loop->sent, which comes in as
   what the caller gave for that. */
const ddsmpc_inputs *ddsmpc_straighten(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *previous);
#define STRAIGHT(loop, inputs, previous)                                                                     \
    IF_CURVED((loop)->settings, ddsmpc_straighten(loop, inputs, previous), inputs)

/* How many times larger a small change is between the curves, at a straightened value. */
real ddsmpc_magnification(const ddsmpc_settings *settings, int channel, real straight);

/* The guard's, where an output is `expected`. Where a sensor levels off, its noise stands for more. */
static inline real guarded_noise(const ddsmpc_settings *settings, int output, const real *expected)
{
    (void)expected;
    return settings->noise[output] *
           IF_CURVED(settings,
                     larger(ddsmpc_magnification(settings, settings->nu + output, expected[output]), 1), 1);
}

/* A distance inside a side's limit, in the plant's units. */
real ddsmpc_bent_distance(const ddsmpc_loop *loop, int side, real distance);

#endif
