/* The one type of all real numbers. An export in single precision defines DDSMPC_SINGLE, and respells this
   type, the literals and the calls of libm. */
#ifndef DDSMPC_REAL_H
#define DDSMPC_REAL_H

#include "prefix.h"

typedef double real;

#ifdef DDSMPC_SINGLE
#define BY_PRECISION(in_double, in_single) in_single
#else
#define BY_PRECISION(in_double, in_single) in_double
#endif

#endif
