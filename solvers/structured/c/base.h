/* What every C file needs: the real type, the tolerances, and a prefix for external symbols. */
#ifndef DDSMPC_BASE_H
#define DDSMPC_BASE_H

#include "arithmetic.h"
#include "prefix.h"
#include "real.h"
#include "tolerances.h"

#define DDSMPC_PASTE(prefix, name) prefix##name
#define DDSMPC_JOIN(prefix, name) DDSMPC_PASTE(prefix, name)
#define DDSMPC_SYMBOL(name) DDSMPC_JOIN(DDSMPC_PREFIX, name)

/* An export defines these where a count is zero, so that the compiler drops the code for it. */
#ifdef DDSMPC_WITHOUT_EXOGENOUS
#define IF_EXOGENOUS(count) ((void)(count), 0)
#else
#define IF_EXOGENOUS(count) (count)
#endif
#ifdef DDSMPC_WITHOUT_SHARED
#define IF_SHARED(count) ((void)(count), 0)
#else
#define IF_SHARED(count) (count)
#endif
#ifdef DDSMPC_WITHOUT_TERMINAL
#define IF_TERMINAL(count) ((void)(count), 0)
#else
#define IF_TERMINAL(count) (count)
#endif

/* The rows of a table marked "padded" are filled up with zeros to a multiple of four. */
#define DDSMPC_PAD(count) (((count) + 3) & ~3)

#endif
