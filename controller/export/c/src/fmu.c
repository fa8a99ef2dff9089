/* The FMI 2 co-simulation interface around the controller's update. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "names.h"
#include "real.h"

#include "fmu-model.h"
#include "fmu-prefix.h"
#include "fmi2Functions.h"

/* A step may be this much longer than a sample, for a sample time that was typed with few digits. */
#define STEP_SLACK 1e-3
/* In one step. More can only be a mistake, and would keep the simulator waiting. */
#define MOST_SAMPLES 1e6

typedef enum { INSTANTIATED, INITIALISING, RUNNING, TERMINATED } phase;

/* Everything that changes, so that a copy of it is an FMU state. */
typedef struct {
    phase phase;
    fmi2Real values[VARIABLE_COUNT]; /* by value reference */
    fmi2Real passed[VARIABLE_COUNT]; /* the setpoints, prices and limits that the controller has */
    fmi2Integer status;
    fmi2Real start_time, samples;
    int told_of_long_steps;
    PUBLIC(workspace) work;
} state;

typedef struct {
    state now;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} instance;

static fmi2Status report(const instance *self, fmi2Status status, const char *message)
{
    const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (self && self->logger) self->logger(self->environment, self->name, status, category, message);
    return status;
}

static void start(state *now)
{
    now->phase = INSTANTIATED;
    memcpy(now->values, start_values, sizeof now->values);
    memcpy(now->passed, start_values, sizeof now->passed);
    now->status = CONSTANT(OPTIMAL);
    now->start_time = now->samples = 0;
    now->told_of_long_steps = 0;
    PUBLIC(reset)(&now->work);
}

/* ---- One sample ---- */

/* By bit. */
static const char *const alert_texts[] = {
    "A reading is far from its prediction, and counts as lost. If that happens often, check the sensor.",
    "A sensor repeats itself, and counts as lost. Check it.",
    "An output has been lost for long, so the loop runs on its model alone. Restore the sensor.",
    "The readings contradict the model, so the loop has calmed itself. Check the plant, or tune it again.",
    "The inputs cannot hold the setpoint, and do what comes nearest. Change it, or widen their limits."};

static int has_changed(const state *now, int reference)
{
    return reference >= 0 && now->values[reference] != now->passed[reference];
}

static int any_changed(const state *now, int first, int count)
{
    for (int i = first; i < first + count; i++)
        if (has_changed(now, i)) return 1;
    return 0;
}

/* Returns null, or what was refused. Only changes are passed on, so a design's own preview stays in force. */
static const char *pass_inputs(state *now, const real *values)
{
    PUBLIC(workspace) *work = &now->work;
    const char *refused = NULL;

    if (any_changed(now, SETPOINTS, CONSTANT(NY)) && PUBLIC(set_setpoint)(work, values + SETPOINTS))
        refused = "A setpoint is NaN or too large, so the outputs are held. Give a finite one.";
    if (any_changed(now, PRICES, CONSTANT(NU)) && PUBLIC(set_input_price)(work, values + PRICES, 1))
        refused = "A price is NaN or too large, so the outputs are held. Give a finite one.";
    if (any_changed(now, LOWERS, 2 * CONSTANT(NU)) &&
        PUBLIC(set_input_limits)(work, values + LOWERS, values + UPPERS))
        refused = "An input limit is NaN, leaves no room, or is not in the design, so the outputs are held.";
    if (any_changed(now, FALLS, 2 * CONSTANT(NU)) &&
        PUBLIC(set_rate_limits)(work, values + FALLS, values + RISES))
        refused = "A rate limit is NaN, allows no rest, or is not in the design, so the outputs are held.";
    for (const named_bound *bound = named_bounds; bound->name; bound++) {
        const real *lower = has_changed(now, bound->lower) ? values + bound->lower : NULL;
        const real *upper = has_changed(now, bound->upper) ? values + bound->upper : NULL;
        if ((lower || upper) && PUBLIC(set_bounds)(work, bound->name, lower, upper, 1))
            refused = "A bound is NaN or leaves no room, so the outputs are held. Keep lower below upper.";
    }
    if (!refused && CONSTANT(ND) > 0 && PUBLIC(set_exogenous)(work, values + EXOGENOUS, 1))
        refused = "An exogenous signal is NaN or too large, so the outputs are held. Give a finite one.";
    return refused;
}

static fmi2Status take_sample(instance *self)
{
    state *now = &self->now;
    real values[VARIABLE_COUNT], u[CONSTANT(NU)];
    const int earlier_alerts = now->work.info.alerts;
    const char *refused;

    for (int i = 0; i < VARIABLE_COUNT; i++) values[i] = (real)now->values[i];
    now->samples++;
    refused = pass_inputs(now, values);
    /* After a refusal the controller may have taken some of the changes, so those are passed again. */
    for (int i = 0; i < VARIABLE_COUNT; i++)
        now->passed[i] = refused && has_changed(now, i) ? NAN : now->values[i];
    if (refused) {
        now->status = CONSTANT(BAD_INPUT);
        return report(self, fmi2Warning, refused);
    }

    now->status = PUBLIC(update)(&now->work, values + MEASUREMENTS, NULL, u);
    for (int i = 0; i < CONSTANT(NU); i++) now->values[COMMANDS + i] = u[i];
    if (now->status == CONSTANT(BAD_INPUT))
        return report(self, fmi2Warning,
                      "A measurement is not usable, so the outputs are held. Give a finite one.");
    if (now->status == CONSTANT(INFEASIBLE))
        return report(self, fmi2Warning,
                      "No plan keeps the constraints, so the outputs are held. Widen them, or design "
                      "without strict=True.");
    if (now->work.info.unkept)
        return report(self, fmi2Warning,
                      "A bound is broken more often than its risk, and no margin helps. Widen it or the "
                      "input limits.");
    for (int bit = 0; bit < (int)(sizeof alert_texts / sizeof *alert_texts); bit++)
        if ((now->work.info.alerts & ~earlier_alerts) >> bit & 1)
            return report(self, fmi2Warning, alert_texts[bit]);
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component component, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback)
{
    instance *self = component;
    fmi2Status status = fmi2OK;
    fmi2Real period, last_due;

    (void)no_rollback;
    if (!self || self->now.phase != RUNNING)
        return report(self, fmi2Error, "The FMU is not running. Initialise it before a step.");
    if (!isfinite(time) || !isfinite(step) || step <= 0)
        return report(self, fmi2Error, "The time or the step is not usable. Give a finite, positive step.");
    period = self->now.values[SAMPLE_TIME];
    if (period == 0) return take_sample(self);
    /* The communication point nearest to a sample's time takes it, so rounding cannot skip one. */
    last_due = (time - self->now.start_time + step - fmin(step, period) / 2) / period;
    if (step <= period * (1 + STEP_SLACK)) return self->now.samples < last_due ? take_sample(self) : fmi2OK;

    if (last_due - self->now.samples > MOST_SAMPLES)
        return report(self, fmi2Error, "The step holds over a million samples. Check it, and sample_time.");
    if (!self->now.told_of_long_steps)
        status = report(self, fmi2Warning,
                        "The communication step is longer than sample_time, so several samples see one "
                        "measurement. To close a loop, use sample_time or a fraction of it.");
    self->now.told_of_long_steps = 1;
    while (self->now.samples < last_due)
        if (take_sample(self) != fmi2OK) status = fmi2Warning;
    return status;
}

/* ---- The life of an instance ---- */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging)
{
    instance *self = name && callbacks ? calloc(1, sizeof *self + strlen(name) + 1) : NULL;

    (void)resources, (void)visible, (void)logging;
    if (!self) return NULL;
    strcpy(self->name, name);
    self->logger = callbacks->logger, self->environment = callbacks->componentEnvironment;
    if (type != fmi2CoSimulation || !guid || strcmp(guid, MODEL_GUID)) {
        report(self, fmi2Error,
               "The type or the GUID is not this binary's. Import the FMU again, for co-simulation.");
        free(self);
        return NULL;
    }
    start(&self->now);
    return self;
}

void fmi2FreeInstance(fmi2Component component) { free(component); }

static fmi2Status advance(instance *self, phase from, phase to)
{
    if (!self || self->now.phase != from)
        return report(self, fmi2Error, "This call is out of order. Call fmi2Reset to start again.");
    self->now.phase = to;
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component component, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean has_stop_time, fmi2Real stop_time)
{
    instance *self = component;
    (void)has_tolerance, (void)tolerance, (void)has_stop_time, (void)stop_time;
    if (advance(self, INSTANTIATED, INSTANTIATED) != fmi2OK) return fmi2Error;
    self->now.start_time = start_time;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component component)
{
    return advance(component, INSTANTIATED, INITIALISING);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component component)
{
    return advance(component, INITIALISING, RUNNING);
}

fmi2Status fmi2Terminate(fmi2Component component) { return advance(component, RUNNING, TERMINATED); }

fmi2Status fmi2Reset(fmi2Component component)
{
    instance *self = component;
    if (!self) return fmi2Error;
    start(&self->now);
    return fmi2OK;
}

/* ---- Variables ---- */

static fmi2Status unknown_variable(const instance *self)
{
    return report(self, fmi2Error, "No variable takes this call. Use those in modelDescription.xml.");
}

fmi2Status fmi2GetReal(fmi2Component component, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[])
{
    const instance *self = component;
    for (size_t i = 0; i < count; i++) {
        if (!self || references[i] >= VARIABLE_COUNT || references[i] == STATUS || references[i] == ALERTS)
            return unknown_variable(self);
        values[i] = self->now.values[references[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component component, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[])
{
    instance *self = component;
    for (size_t i = 0; i < count; i++) {
        if (!self || references[i] >= VARIABLE_COUNT ||
            (references[i] >= COMMANDS && references[i] <= ALERTS))
            return unknown_variable(self);
        if (references[i] == SAMPLE_TIME && values[i] != self->now.values[SAMPLE_TIME] &&
            (self->now.phase >= RUNNING || !isfinite(values[i]) || values[i] < 0))
            return report(
                self, fmi2Error,
                "sample_time cannot take this value. Give seconds or 0, before initialisation ends.");
        self->now.values[references[i]] = values[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component component, const fmi2ValueReference references[], size_t count,
                          fmi2Integer values[])
{
    const instance *self = component;
    for (size_t i = 0; i < count; i++) {
        if (!self || (references[i] != STATUS && references[i] != ALERTS)) return unknown_variable(self);
        values[i] = references[i] == STATUS ? self->now.status : self->now.work.info.alerts;
    }
    return fmi2OK;
}

/* Tools call these with empty lists. */
#define NO_VARIABLES(function, type)                                                                         \
    fmi2Status function(fmi2Component component, const fmi2ValueReference references[], size_t count,        \
                        type values[])                                                                       \
    {                                                                                                        \
        (void)references, (void)values;                                                                      \
        return count ? unknown_variable(component) : fmi2OK;                                                 \
    }

NO_VARIABLES(fmi2SetInteger, const fmi2Integer)
NO_VARIABLES(fmi2GetBoolean, fmi2Boolean)
NO_VARIABLES(fmi2SetBoolean, const fmi2Boolean)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetString, const fmi2String)

/* ---- Going back in time ---- */

fmi2Status fmi2GetFMUstate(fmi2Component component, fmi2FMUstate *saved)
{
    const instance *self = component;
    if (!self || !saved) return fmi2Error;
    if (!*saved) *saved = malloc(sizeof self->now);
    if (!*saved) return report(self, fmi2Error, "There is no memory for another state. Free some.");
    memcpy(*saved, &self->now, sizeof self->now);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component component, fmi2FMUstate saved)
{
    instance *self = component;
    if (!self || !saved) return report(self, fmi2Error, "The state is null. Give one from fmi2GetFMUstate.");
    memcpy(&self->now, saved, sizeof self->now);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component component, fmi2FMUstate *saved)
{
    (void)component;
    if (saved) free(*saved), *saved = NULL;
    return fmi2OK;
}
