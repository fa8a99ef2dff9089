/* IPOPT's callbacks, and the runs that make one solve. ddsmpc's solvers/nlp.py does the same in Python. */
#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 199309L
#endif
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <IpStdCInterface.h>

#include "nlp.h"

typedef struct {
    const nlp_problem *problem;
    const double **arguments;
    double **results;
    long long *integers;
    double *reals, *p, *x, *start, *lower, *upper, *g;
    int iterations, total;
    double deadline;
    int (*out_of_time)(void *);
    void *context;
} session;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static int is_late(const session *s)
{
    return s->out_of_time ? s->out_of_time(s->context) : now() >= s->deadline;
}

static int call(session *s, int function)
{
    return !s->problem->functions[function].evaluate(s->arguments, s->results, s->integers, s->reals, 0);
}

/* IPOPT does not check derivatives, and a NaN can crash its linear solver. */
static Bool evaluate(session *s, int function, const double *x, double *result, int count)
{
    s->arguments[0] = x, s->arguments[1] = s->p, s->results[0] = result;
    if (!call(s, function)) return 0;
    for (int i = 0; i < count; i++)
        if (!isfinite(result[i])) return 0;
    return 1;
}

static Bool give_pattern(int *rows, int *columns, const int *known_rows, const int *known_columns, int count)
{
    for (int i = 0; i < count; i++) rows[i] = known_rows[i], columns[i] = known_columns[i];
    return 1;
}

static Bool cost(int n, double *x, Bool new_x, double *value, void *s)
{
    (void)n, (void)new_x;
    return evaluate(s, NLP_COST, x, value, 1);
}

static Bool gradient(int n, double *x, Bool new_x, double *values, void *s)
{
    (void)new_x;
    return evaluate(s, NLP_GRADIENT, x, values, n);
}

static Bool constraints(int n, double *x, Bool new_x, int m, double *values, void *s)
{
    (void)n, (void)new_x;
    return evaluate(s, NLP_ROWS, x, values, m);
}

static Bool jacobian(int n, double *x, Bool new_x, int m, int count, int *rows, int *columns, double *values,
                     void *data)
{
    session *s = data;
    (void)n, (void)new_x, (void)m;
    if (!values)
        return give_pattern(rows, columns, s->problem->jacobian_rows, s->problem->jacobian_columns, count);
    return evaluate(s, NLP_JACOBIAN, x, values, count);
}

static Bool hessian(int n, double *x, Bool new_x, double weight, int m, double *multipliers,
                    Bool new_multipliers, int count, int *rows, int *columns, double *values, void *data)
{
    session *s = data;
    (void)n, (void)new_x, (void)m, (void)new_multipliers;
    if (!values)
        return give_pattern(rows, columns, s->problem->hessian_rows, s->problem->hessian_columns, count);
    s->arguments[2] = &weight, s->arguments[3] = multipliers;
    return evaluate(s, NLP_HESSIAN, x, values, count);
}

static Bool go_on(int mode, int iteration, double value, double primal, double dual, double mu, double step,
                  double shift, double dual_length, double primal_length, int trials, void *data)
{
    session *s = data;
    (void)mode, (void)value, (void)primal, (void)dual, (void)mu, (void)step, (void)shift;
    (void)dual_length, (void)primal_length, (void)trials;
    s->iterations = iteration;
    return !is_late(s);
}

static int set_options(IpoptProblem ipopt)
{
    for (const nlp_option *option = PRIVATE(nlp_settings).options; option->name; option++) {
        char *name = (char *)option->name;
        if (option->text) {
            if (!AddIpoptStrOption(ipopt, name, (char *)option->text)) return 0;
        } else if (!(option->whole && AddIpoptIntOption(ipopt, name, (int)option->number))) {
            if (!AddIpoptNumOption(ipopt, name, option->number)) return 0;
        }
    }
    return SetIntermediateCallback(ipopt, go_on);
}

/* One run of IPOPT from s->x, within s->lower and s->upper. */
static int run(session *s)
{
    const nlp_problem *p = s->problem;
    int code = Internal_Error;
    IpoptProblem ipopt;

    if (is_late(s)) return NLP_OUT_OF_TIME;
    ipopt = CreateIpoptProblem(p->x_size, s->lower, s->upper, p->rows, (double *)p->lower_g,
                               (double *)p->upper_g, p->jacobian_size, p->hessian_size, 0, cost, constraints,
                               gradient, jacobian, hessian);
    if (!ipopt) return NLP_FAILED;
    s->iterations = 0;
    if (set_options(ipopt)) code = IpoptSolve(ipopt, s->x, NULL, NULL, NULL, NULL, NULL, s);
    FreeIpoptProblem(ipopt);
    s->total += s->iterations;

    switch (code) {
    case Solve_Succeeded:
    case Solved_To_Acceptable_Level:
    case Search_Direction_Becomes_Too_Small: return NLP_SOLVED;
    case Infeasible_Problem_Detected: return NLP_NO_POINT;
    case User_Requested_Stop: return NLP_OUT_OF_TIME;
    case Maximum_Iterations_Exceeded: return NLP_OUT_OF_ITERATIONS;
    default: return NLP_FAILED;
    }
}

/* Between the OCP's variables and the slack, a cone program has an upper bound on each cone's norm. They
   start tight, which suits a good guess. This starts again with them wide. False if there are none. */
static int start_wide(session *s)
{
    const nlp_problem *p = s->problem;
    memcpy(s->x, s->start, (size_t)p->x_size * sizeof(double));
    for (int i = p->size; i < p->x_size - 1; i++) s->x[i] = 10 * s->x[i] + 1;
    return p->size < p->x_size - 1;
}

/* Sets a slack that leaves room in every inequality of a cone program. */
static void make_room(session *s)
{
    const nlp_problem *p = s->problem;
    double worst = 0.0;
    if (!evaluate(s, NLP_ROWS, s->x, s->g, p->rows)) return;
    for (int i = 0; i < p->rows; i++) worst = fmax(worst, p->lower_g[i] - s->g[i]);
    s->x[p->x_size - 1] = 2 * worst + 1;
}

/* IPOPT only guesses infeasibility. A run that minimises the violation settles it, and gives an interior
   point to start again from. */
static int search(session *s)
{
    const nlp_settings *settings = &PRIVATE(nlp_settings);
    const nlp_problem *p = s->problem;
    const size_t bytes = (size_t)p->x_size * sizeof(double);
    const int slack = p->x_size - 1;
    int status, least;
    double weight;

    memcpy(s->lower, p->lower_x, bytes), memcpy(s->upper, p->upper_x, bytes), memcpy(s->x, s->start, bytes);
    status = run(s);
    if (!p->elastic || status == NLP_SOLVED || status == NLP_OUT_OF_TIME) return status;

    if (start_wide(s)) make_room(s);
    weight = s->p[0], s->p[0] = 0.0;
    s->lower[slack] = settings->least_slack, s->upper[slack] = HUGE_VAL;
    least = run(s);
    if (least == NLP_OUT_OF_TIME) return least;
    if (least == NLP_SOLVED) {
        if (s->x[slack] > settings->infeasible_slack) return NLP_NO_POINT;
        s->p[0] = weight;
        s->lower[slack] = p->lower_x[slack], s->upper[slack] = p->upper_x[slack];
        status = run(s);
        if (status != NLP_SOLVED && start_wide(s)) status = run(s);
    }
    return status == NLP_NO_POINT ? NLP_FAILED : status;
}

static int allocate(session *s)
{
    const nlp_problem *p = s->problem;
    long long most[4] = {4, 2, 1, 1};
    for (int function = 0; function < NLP_FUNCTIONS; function++) {
        long long needed[4];
        p->functions[function].work(needed, needed + 1, needed + 2, needed + 3);
        for (int i = 0; i < 4; i++) most[i] = needed[i] > most[i] ? needed[i] : most[i];
    }
    s->arguments = calloc((size_t)most[0], sizeof *s->arguments);
    s->results = calloc((size_t)most[1], sizeof *s->results);
    s->integers = calloc((size_t)most[2], sizeof *s->integers);
    s->reals = calloc((size_t)(most[3] + p->p_size + 4 * p->x_size + p->rows), sizeof *s->reals);
    if (!s->arguments || !s->results || !s->integers || !s->reals) return 0;
    s->p = s->reals + most[3], s->x = s->p + p->p_size;
    s->start = s->x + p->x_size, s->lower = s->start + p->x_size, s->upper = s->lower + p->x_size;
    s->g = s->upper + p->x_size;
    return 1;
}

int PRIVATE(nlp_solve)(const nlp_problem *problem, const double *parameters, double *variables,
                       int *iterations, int (*out_of_time)(void *), void *context)
{
    static const session blank;
    session s = blank;
    int status = NLP_FAILED;

    s.problem = problem, s.out_of_time = out_of_time, s.context = context;
    s.deadline = now() + PRIVATE(nlp_settings).time_limit;
    if (allocate(&s)) {
        s.arguments[0] = variables, s.arguments[1] = parameters;
        s.results[0] = s.start, s.results[1] = s.p;
        if (call(&s, NLP_START)) status = search(&s);
    }
    if (status == NLP_SOLVED) memcpy(variables, s.x, (size_t)problem->size * sizeof *variables);
    *iterations += s.total;
    free(s.arguments), free(s.results), free(s.integers), free(s.reals);
    return status;
}
