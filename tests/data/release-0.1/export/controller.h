/* A stochastic predictive controller, exported by ddsmpc 0.1.0 for the target "embedded".

   input 0: power
   output 0: temperature

   Step once for each row of the log. Each row of y_past goes with the same row of u_past, as in the log. */
#ifndef CONTROLLER_H_INCLUDED
#define CONTROLLER_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

#define CONTROLLER_NU 1
#define CONTROLLER_NY 1
#define CONTROLLER_LAG 2
#define CONTROLLER_HORIZON 5

/* With every status, a step gives a finite input that keeps the hard limits. */
enum {
    CONTROLLER_OPTIMAL = 0,
    CONTROLLER_CANDIDATE = 1, /* the solver failed; the input is from the last plan, which still holds */
    CONTROLLER_SOFTENED = 2, /* no plan was found that keeps the chance constraints; see `info` */
    /* After these two the controller is as it was before the step. The input is the last one in u_past,
       or the steady input where that is no number. */
    CONTROLLER_INFEASIBLE = 3, /* a strict controller refused to soften */
    CONTROLLER_BAD_INPUT = 4 /* a value is NaN, infinite or too large to compute with */
};

/* About the last step. */
typedef struct {
    double cost; /* of the plan; infinite if there is none */
    double setpoint[CONTROLLER_NY]; /* the steady output that it aimed for */
    int setpoint_moved; /* whether that is not the one requested, or breaks a constraint */
    int backup; /* whether the plan starts from the backup initial condition */
    int solves, iterations;
    const char *failure; /* null, or why a solve failed, even where a later one made up for it */
    const char *violated; /* null, or the chance constraint that a softened plan breaks most */
} controller_info;

/* All the state of one control loop. It may be copied. */
typedef struct {
    controller_info info;
    struct {
        unsigned long ready;
        double setpoint[CONTROLLER_NY];
        double reals[3312];
        int indices[123];
    } internal;
} controller_workspace;

/* Call it first. It forgets the last plan and the estimated offset, and restores the design's setpoint. */
void controller_reset(controller_workspace *work);

/* One step. u_past is LAG x NU and y_past is LAG x NY, row-major and oldest first. u_past holds the inputs
   that were really applied. Writes NU inputs to u, and returns a status. */
int controller_step(controller_workspace *work, const double *u_past, const double *y_past, double *u);

/* The same, but asks out_of_time(context) at each iteration of the solver. While that is not zero, solves
   fail, and the step falls back. */
int controller_step_within(controller_workspace *work, const double *u_past, const double *y_past, double *u,
    int (*out_of_time)(void *context), void *context);

/* NY outputs to hold from the next step on. Returns 0, or CONTROLLER_BAD_INPUT and changes nothing. */
int controller_set_setpoint(controller_workspace *work, const double *setpoint);

/* "optimal", "candidate", "softened", "infeasible" or "bad input". */
const char *controller_status_name(int status);

extern const char *const controller_input_names[CONTROLLER_NU];
extern const char *const controller_output_names[CONTROLLER_NY];

#ifdef __cplusplus
}
#endif

#endif
