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
extern const own_parameter PRIVATE(parameters)[]; /* up to one with no name */

/* One call of the public step. */
typedef struct {
    ddsmpc_loop loop;
    real *reals; /* the part of the workspace that the loop leaves to the formulation */
    int *indices;
    int (*out_of_time)(void *context); /* may be null */
    void *context;
    PUBLIC(info) *info;
    ddsmpc_report report;
} step_call;

/* Binds the formulation to the loop and returns what ddsmpc_step does. It copies the report, and fills in the
   setpoint and the violated constraint of the info. */
int PRIVATE(engine_step)(step_call *call, const real *z, real *u);

#endif
