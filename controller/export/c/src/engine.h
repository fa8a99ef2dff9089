/* What interface.c needs from the code that does the steps. */
#ifndef DDSMPC_ENGINE_H
#define DDSMPC_ENGINE_H

#include "names.h"

/* Clears the memory in work->internal, and sets its setpoint to the design's. */
void PRIVATE(engine_reset)(PUBLIC(workspace) *work);

/* One step from the extended state z, which may hold NaN. It writes u, fills in what it knows of the blank
   work->info, and returns a public status. `out_of_time` may be null. */
int PRIVATE(engine_step)(PUBLIC(workspace) *work, const double *z, double *u, int (*out_of_time)(void *),
                         void *context);

#ifdef DDSMPC_HAS_PARAMETERS
int PRIVATE(engine_set_parameter)(PUBLIC(workspace) *work, const char *name, const double *values, int count);
#endif

#endif
