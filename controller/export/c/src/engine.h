/* What interface.c needs: this controller's constants, and a formulation to run Algorithm 1 on. */
#ifndef DDSMPC_ENGINE_H
#define DDSMPC_ENGINE_H

#include "formulation.h"
#include "names.h"

typedef struct {
    const char *name;
    int first, size;
} own_parameter;

extern const ddsmpc_settings PRIVATE(settings);
extern const char *const PRIVATE(constraint_names)[];
/* For each side, the name of the constraint whose lower or upper side it is, or "". Each ends with null. */
extern const char *const PRIVATE(lower_of)[], *const PRIVATE(upper_of)[];
extern const char *const PRIVATE(shared_names)[]; /* likewise, for each shared limit */
extern const own_parameter PRIVATE(parameters)[]; /* up to one with no name */

/* One call of the public step. */
typedef struct {
    ddsmpc_loop loop;
    const real *z;           /* the window of a step, or null for an update */
    const real *y, *applied; /* of an update */
    real *reals;             /* the part of the workspace that the loop leaves to the formulation */
    int *indices;
    int (*out_of_time)(void *context); /* may be null */
    void *context;
    PUBLIC(info) *info;
    ddsmpc_report report;
} step_call;

static inline int step_or_update(step_call *call, real *u)
{
    return call->z ? ddsmpc_step(&call->loop, call->z, NULL, u)
                   : ddsmpc_update(&call->loop, call->y, call->applied, NULL, u);
}

/* Binds the loop to a workspace, and resets that if nobody has. Returns what is left for the formulation. */
real *PRIVATE(bind_ready)(ddsmpc_loop *loop, PUBLIC(workspace) *work);

/* Binds the formulation to the loop and returns what step_or_update does. It copies the report, and fills in
   the setpoint and the violated constraint of the info. */
int PRIVATE(engine_step)(step_call *call, real *u);

#endif
