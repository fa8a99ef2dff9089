/* How a solve or a step ended. */
#ifndef DDSMPC_STATUS_H
#define DDSMPC_STATUS_H

#include <math.h>

#include "base.h"

enum {
    DDSMPC_OPTIMAL = 0,
    DDSMPC_CANDIDATE = 1,  /* the solver failed, and the last plan still holds */
    DDSMPC_SOFTENED = 2,   /* the chance constraints could not be met */
    DDSMPC_INFEASIBLE = 3, /* no plan keeps the constraints; from a step, a strict controller's refusal */
    DDSMPC_FAILED = 4,     /* a solve stopped early, or its answer did not pass the check */
    DDSMPC_BAD_INPUT = 5,  /* a measurement or the setpoint is not finite, or too large to compute with */
    DDSMPC_BEATEN = 6      /* within a step only: the optimum is proved to cost more than the cutoff */
};

/* Why a solve failed, one bit each. */
enum {
    DDSMPC_ITERATION_LIMIT = 1,
    DDSMPC_TIME_LIMIT = 2,
    DDSMPC_WORKING_SET_FULL = 4,
    DDSMPC_STALLED = 8,
    DDSMPC_REJECTED = 16,
    DDSMPC_WORSE_THAN_CANDIDATE = 32,
    DDSMPC_OVERFLOW = 64,
    DDSMPC_MISSED_CANDIDATE = 128
};

/* The effort and the outcome of the last step or solve. */
typedef struct {
    real cost;
    int solves, iterations;
    int failures; /* even those that a later solve made up for */
    int backup;   /* whether the plan starts from the backup initial condition */
    int unkept;   /* zero, or one more than an adaptive constraint's index: no margin makes up for it */
    int alerts;   /* the bits of all outputs together */
} ddsmpc_report;

static inline void clear_report(ddsmpc_report *report)
{
    report->cost = HUGE_VAL;
    report->solves = report->iterations = report->failures = report->backup = report->unkept =
        report->alerts = 0;
}

#endif
