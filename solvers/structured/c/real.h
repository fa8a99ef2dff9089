/* The one type of all real numbers. */
#ifndef DDSMPC_REAL_H
#define DDSMPC_REAL_H

typedef double real;

#endif
