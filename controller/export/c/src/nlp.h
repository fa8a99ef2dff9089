/* Solving a generated NLP with IPOPT. */
#ifndef DDSMPC_NLP_H
#define DDSMPC_NLP_H

#include "names.h"
#include "status.h"

/* The two entry points that CasADi generates for a function. */
typedef int nlp_evaluate(const double **arguments, double **results, long long *integers, double *reals,
                         int slot);
typedef int nlp_work(long long *arguments, long long *results, long long *integers, long long *reals);

typedef struct {
    nlp_evaluate *evaluate;
    nlp_work *work;
} nlp_function;

/* NLP_START turns the OCP's variables and parameters into x and p. The others take x and p, and the
   Hessian also takes the cost's weight and the multipliers. Each of those has one result. */
enum { NLP_START, NLP_COST, NLP_GRADIENT, NLP_ROWS, NLP_JACOBIAN, NLP_HESSIAN, NLP_FUNCTIONS };

typedef struct {
    int size; /* the OCP's variables, with which x begins */
    int x_size, p_size, rows;
    /* If set, x ends with a slack on every inequality that its bounds fix at zero, and p begins with the
       cost's weight. */
    int elastic;
    nlp_function functions[NLP_FUNCTIONS];
    const double *lower_x, *upper_x, *lower_g, *upper_g;
    int jacobian_size, hessian_size;
    const int *jacobian_rows, *jacobian_columns, *hessian_rows, *hessian_columns;
} nlp_problem;

typedef struct {
    const char *name;
    const char *text; /* null for a number */
    double number;
    int whole; /* whether it may be for an integer option */
} nlp_option;

typedef struct {
    const nlp_option *options; /* up to one with no name */
    double time_limit;         /* seconds for one solve, possibly infinite */
    double least_slack, infeasible_slack;
} nlp_settings;

enum { NLP_SOLVED, NLP_NO_POINT, NLP_OUT_OF_TIME, NLP_OUT_OF_ITERATIONS, NLP_FAILED };

/* The bit of ddsmpc_report's failures for an outcome that gave no answer. */
static inline int nlp_failure(int outcome)
{
    if (outcome == NLP_OUT_OF_TIME) return DDSMPC_TIME_LIMIT;
    return outcome == NLP_OUT_OF_ITERATIONS ? DDSMPC_ITERATION_LIMIT : DDSMPC_STALLED;
}

extern const nlp_problem PRIVATE(nlps)[];
extern const nlp_settings PRIVATE(nlp_settings);

/* `variables` holds the guess, and on NLP_SOLVED the answer, which the caller must check. It adds to
   *iterations. `out_of_time`, unless null, takes the place of the time limit. */
int PRIVATE(nlp_solve)(const nlp_problem *problem, const double *parameters, double *variables,
                       int *iterations, int (*out_of_time)(void *), void *context);

#endif
