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

/* The rows of a table marked "padded" are filled up with zeros to a multiple of four. */
#define DDSMPC_PAD(count) (((count) + 3) & ~3)

#endif
