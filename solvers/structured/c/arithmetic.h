/* Refuses compiler flags that change the arithmetic, as far as a compiler reveals them. */
#ifndef DDSMPC_ARITHMETIC_H
#define DDSMPC_ARITHMETIC_H

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error                                                                                                       \
    "This controller must see NaN and infinity. Compile it without -ffast-math, -Ofast and -ffinite-math-only."
#elif defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(__NO_SIGNED_ZEROS__)
#error "This controller needs IEEE arithmetic. Compile it without -funsafe-math-optimizations and its parts."
#endif

/* This flag rounds every table to float, and sets no macro. The array's name is the message. */
typedef char ddsmpc_compile_without_fsingle_precision_constant[sizeof(0.1) == sizeof(double) ? 1 : -1];

#endif
