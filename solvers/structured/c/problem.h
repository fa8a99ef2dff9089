/* One controller's constant data. tables.py computes it, field for field and in this order. */
#ifndef DDSMPC_PROBLEM_H
#define DDSMPC_PROBLEM_H

#include "base.h"

/* Matrices are row-major. A table with no entries may be a null pointer. */
typedef struct {
    int nu, ny, nz, lag, horizon;
    int n;                 /* entries in a column of a plan: horizon * nu */
    int sides;             /* chance constraints at each step */
    int limits;            /* hard limits at each step */
    int shared;            /* those of them that are on a sum of inputs */
    int nd;                /* exogenous signals */
    int sets;              /* terminal sets: the first for a setpoint of zero, the last for any other */
    int ball_rows;         /* terminal rows that belong to the sets' balls; the tail's rows follow them */
    int longest_tail;      /* in steps */
    int directions;        /* in which a steady state can move */
    int capacity;          /* rows in the solver's working set, a multiple of four */
    int fallback_capacity; /* the same for its interior-point method, and no larger */
    int max_iterations;    /* of one solve */
    int plan_steps;        /* the steps whose disturbances a plan has room to feed back */
    int end_rows;          /* of the terminal state among the signals: nz, or zero if nothing reads them */
    int cost_rows;         /* of cost_root */
    int is_qp;             /* whether the OCP has no cones */
    int optional_terminal; /* whether a step may drop the terminal set before it softens */
    int regulates;         /* if so, it may not at a setpoint of zero: that is the paper's own problem */

    real tolerance;
    real accepted;         /* the most by which an answer may break a constraint */
    real exact;            /* the most by which the plain feedback law may, and still be the optimum */
    real rate_limit_slack; /* see problem.py */
    real tie_break;        /* the weight that draws column 1 of a plan towards its anchor */
    real penalty;
    real cost_unit, noise_cost;
    real no_excess;  /* a measured solution that needs a solver cannot beat a candidate this cheap */
    real trusted_xi; /* beyond this a backup plan gets ceilings; possibly infinite */
    real largest_competing_excess; /* any measured solution beats a candidate with more; may be infinite */

    /* The plant is the same at every step, so a row's gain on a later input is an earlier row's on the first.
       This and hard_gain hold only the first step's entries: see `response_of` in ocp.h. */
    const real *gain;     /* nu x chance rows, padded, after RESPONSE_LEAD zeros */
    const real *end_gain; /* n x end_rows, padded */
    /* The signals are the chance rows, step by step and padded, and then the terminal state. */
    const real *start;           /* nz x signals, padded */
    const real *noise;           /* horizon * ny x signals, padded; may be empty if plan_steps is zero */
    const real *sigma;           /* sides */
    const real *fixed_row_slack; /* for each chance row: zero unless no input can move it */
    const real *terminal_rows;   /* nz x terminal rows, padded: weights on the terminal state */
    /* Row b is the variance that disturbances from step b on cause under u = K z.
       At least plan_steps + 1 x (signals, padded, and then terminal rows, padded) */
    const real *open_variance;
    const real *hard_gain;  /* nu x horizon * limits, as `gain` */
    const real *hard_start; /* nz x horizon * limits, padded */
    const real *hard_first; /* limits x nz + nu: the first step's rows on [z; u], zero but for rates */

    const real *set_reserve; /* sets x sides */
    const real *set_reach;   /* sets x sides */
    const real *set_radius;  /* sets: the largest, possibly infinite */

    const real *steady_rows;        /* sides + limits x nu + ny */
    const real *steady_upper;       /* sides + limits */
    const real *clearance;          /* sides, possibly infinite */
    const real *from_setpoint;      /* nu + ny x ny */
    const real *from_load;          /* nu + ny x ny */
    const real *from_input_target;  /* nu + ny x nu */
    const real *steady_moves;       /* nu + ny x directions */
    const real *setpoint_tolerance; /* ny, possibly infinite */

    const real *Phi;            /* ny x nz */
    const real *D;              /* ny x nu */
    const real *intercept;      /* ny */
    const real *K;              /* nu x nz */
    const real *Q;              /* ny x ny */
    const real *R;              /* nu x nu */
    const real *price_to_go;    /* nz x nu: see problem.py */
    const real *shortfall;      /* ny x nu: likewise */
    const real *pressure_slope; /* nu + ny x nu: likewise */
    const real *pressure_to_go; /* nz x nu: likewise */
    const real *load_to_go;     /* nz x ny, with exogenous signals only */
    const real *cost_root;      /* cost_rows x nz */
    const real *plan_root;      /* nu x nu */
    const real *plan_to_input;  /* nu x nu */
    const real *first_noise;    /* ny x ny */
    const real *noise_inverse;  /* ny x ny */
    const real *state_unit;     /* nz */
    const real *actuators;      /* the design's limits, as actuators.h lays them out */
    const real *shared_weights; /* shared x nu */
    const real *limit_slope;    /* limits: what a unit of its limit adds to each hard row's bound */

    const int *reach;        /* for each chance row, the leading entries of a column that move it */
    const int *set_shape;    /* sets x 4: first row, rows of the mean's ball and of the spread's, tail */
    const int *limit_of_row; /* limits: where each hard row's limit is in `actuators` */
    const int *on_inputs;    /* sides + limits: see problem.py */
} ddsmpc_problem;

#endif
