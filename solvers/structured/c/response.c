/* The rows' gains on a plan, from their response to the first step's inputs. */
#include "ocp.h"

/* It takes a few rows at a time, and skips the entries that come after the last of them. */
void ddsmpc_add_response(const ddsmpc_problem *p, int is_hard, const real *column, int from, int until,
                         int first, int width, real *out)
{
    const ddsmpc_response response = response_of(p, is_hard);
    const int nu = p->nu;
    for (int done = 0; done < width; done += RESPONSE_LEAD) {
        const int rows = width - done < RESPONSE_LEAD ? width - done : RESPONSE_LEAD, row = first + done;
        const int causal = (row + rows - 1) / response.count + 1,
                  steps = (causal < until ? causal : until) - from;
        const real *table = response.table + row - from * response.count;
        for (int j = 0; steps > 0 && j < nu; j++)
            combine(out + done, out + done, table + j * response.stride, -response.count,
                    column + from * nu + j, nu, steps, rows);
    }
}

void ddsmpc_copy_gain(const ddsmpc_problem *p, int is_hard, int row, int reach, real *out, int stride)
{
    const ddsmpc_response response = response_of(p, is_hard);
    for (int i = 0; i < reach; row -= response.count)
        for (int j = 0; j < p->nu && i < reach; j++)
            out[i++ * stride] = response.table[j * response.stride + row];
}
