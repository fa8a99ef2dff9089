/* One controller's constant data. tables.py computes it, field for field and in this order. */
#ifndef DDSMPC_PROBLEM_H
#define DDSMPC_PROBLEM_H

#include "prefix.h"

#define DDSMPC_PASTE(prefix, name) prefix##name
#define DDSMPC_JOIN(prefix, name) DDSMPC_PASTE(prefix, name)
#define DDSMPC_SYMBOL(name) DDSMPC_JOIN(DDSMPC_PREFIX, name)

/* The rows of a table marked "padded" are filled up with zeros to a multiple of four. */
#define DDSMPC_PAD(count) (((count) + 3) & ~3)

/* Matrices are row-major. A table with no entries may be a null pointer. */
typedef struct {
    int nu, ny, nz, lag, horizon;
    int n;                 /* entries in a column of a plan: horizon * nu */
    int sides;             /* chance constraints at each step */
    int limits;            /* hard limits at each step */
    int sets;              /* terminal sets: the first for a setpoint of zero, the last for any other */
    int ball_rows;         /* terminal rows that belong to the sets' balls; the tail's rows follow them */
    int longest_tail;      /* in steps */
    int directions;        /* in which a steady state can move */
    int strict;            /* whether to refuse a step that would be softened */
    int capacity;          /* rows in the solver's working set, a multiple of four */
    int fallback_capacity; /* the same for its interior-point method, and no larger */
    int max_iterations;    /* of one solve */

    double tolerance;
    double accepted;  /* the most by which an answer may break a constraint */
    double exact;     /* the most by which the plain feedback law may, and still be the optimum */
    double tie_break; /* the weight that draws column 1 of a plan towards its anchor */
    double penalty;
    double cost_unit, noise_cost;
    double offset_gain;
    double no_excess;  /* a measured solution that needs a solver cannot beat a candidate this cheap */
    double trusted_xi; /* beyond this a backup plan gets ceilings; possibly infinite */
    double largest_competing_excess; /* a candidate with more sets no standard; possibly infinite */

    /* The signals are the chance rows, step by step, and then the terminal state. */
    const double *gain;          /* n x signals, padded */
    const double *start;         /* nz x signals, padded */
    const double *noise;         /* horizon * ny x signals, padded */
    const int *reach;            /* for each chance row, the leading entries of a column that move it */
    const double *sigma;         /* sides */
    const double *terminal_rows; /* nz x terminal rows, padded: weights on the terminal state */
    /* Row b is the variance that disturbances from step b on cause under u = K z.
       horizon + 1 x (signals, padded, and then terminal rows, padded) */
    const double *open_variance;
    const double *hard_gain;  /* n x horizon * limits, padded */
    const double *hard_start; /* nz x horizon * limits, padded */
    const double *hard_first; /* limits x nz + nu: the first step's rows on [z; u], zero but for rates */

    const int *set_shape;      /* sets x 4: first row, rows of the mean's ball and of the spread's, tail */
    const double *set_reserve; /* sets x sides */
    const double *set_reach;   /* sets x sides */
    const double *set_radius;  /* sets: the largest, possibly infinite */

    const double *steady_rows;        /* sides + limits x nu + ny */
    const double *steady_upper;       /* sides + limits */
    const double *clearance;          /* sides, possibly infinite */
    const double *from_setpoint;      /* nu + ny x ny */
    const double *from_load;          /* nu + ny x ny */
    const double *steady_moves;       /* nu + ny x directions */
    const double *setpoint;           /* ny: the one given at design */
    const double *setpoint_tolerance; /* ny, possibly infinite */

    const double *Phi;           /* ny x nz */
    const double *D;             /* ny x nu */
    const double *intercept;     /* ny */
    const double *K;             /* nu x nz */
    const double *cost_root;     /* nz x nz */
    const double *plan_root;     /* nu x nu */
    const double *plan_to_input; /* nu x nu */
    const double *first_noise;   /* ny x ny */
    const double *noise_inverse; /* ny x ny */
    const double *state_unit;    /* nz */
    const double *actuators;     /* 4 x nu: lower, upper, fall, rise, possibly infinite */
} ddsmpc_problem;

#endif
