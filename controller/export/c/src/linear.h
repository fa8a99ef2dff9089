/* What tables.c defines. */
#ifndef DDSMPC_LINEAR_H
#define DDSMPC_LINEAR_H

#include "core.h"
#include "engine.h"

extern const ddsmpc_problem PRIVATE(problem);
extern const char *const PRIVATE(constraint_names)[];

#endif
