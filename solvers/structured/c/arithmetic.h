/* Refuses small processors, and flags that change the arithmetic as far as a compiler reveals them.
   Every file includes it, since a build stops at its first error. */
#ifndef DDSMPC_ARITHMETIC_H
#define DDSMPC_ARITHMETIC_H

#include <limits.h>

#if INT_MAX < 2147483647
#error "This controller needs an int of 32 bits. Use a board with a 32-bit processor, not an Uno or a Mega."
#endif

/* An Arduino library cannot choose its flags, so it undoes those of the board. */
#if defined(ARDUINO) && defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-fast-math", "no-unsafe-math-optimizations", "no-finite-math-only", "signed-zeros")
#pragma GCC optimize("no-associative-math", "no-reciprocal-math", "no-single-precision-constant")
#elif defined(__FAST_MATH__) || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error                                                                                                       \
    "This controller must see NaN and infinity. Compile it without -ffast-math, -Ofast and -ffinite-math-only."
#elif defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(__NO_SIGNED_ZEROS__)
#error "This controller needs IEEE arithmetic. Compile it without -funsafe-math-optimizations and its parts."
#endif

/* This flag rounds every table to float, and sets no macro. The array's name is the message. */
typedef char ddsmpc_compile_without_fsingle_precision_constant[sizeof(0.1) == sizeof(double) ? 1 : -1];

#endif
