/* The named tolerances of the C code. Those that Python shares come in the tables: see problem.h. */
#ifndef DDSMPC_TOLERANCES_H
#define DDSMPC_TOLERANCES_H

/* ---- The step ---- */

/* ---- The solver ---- */

#endif
