/* The rows' gains on a plan, from their response to the first step's inputs. */
#include "ocp.h"

#if LANES > 1
/* Six registers of rows at once, over all inputs, which keeps the multipliers of a desktop processor busy. */
KERNEL void add_block(const ddsmpc_response *response, const real *table, const real *x, int nu, int steps,
                      real *out)
{
    lanes a = OF(out), b = OF(out + LANES), c = OF(out + 2 * LANES);
    lanes d = OF(out + 3 * LANES), e = OF(out + 4 * LANES), f = OF(out + 5 * LANES);
    for (int j = 0; j < nu; j++)
        for (int s = 0; s < steps; s++) {
            const real weight = x[s * nu + j], *rows = table + j * response->stride - s * response->count;
            a += weight * OF(rows), b += weight * OF(rows + LANES), c += weight * OF(rows + 2 * LANES);
            d += weight * OF(rows + 3 * LANES), e += weight * OF(rows + 4 * LANES),
                f += weight * OF(rows + 5 * LANES);
        }
    AT(out) = a, AT(out + LANES) = b, AT(out + 2 * LANES) = c;
    AT(out + 3 * LANES) = d, AT(out + 4 * LANES) = e, AT(out + 5 * LANES) = f;
}
#endif

/* It takes a few rows at a time, and skips the entries that come after the last of them. */
void ddsmpc_add_response(const ddsmpc_problem *p, int is_hard, const real *column, int from, int until,
                         int first, int width, real *out)
{
    const ddsmpc_response response = response_of(p, is_hard);
    const int nu = p->nu;
    for (int done = 0; done < width; done += 6 * LANES) {
        const int rows = width - done < 6 * LANES ? width - done : 6 * LANES, row = first + done;
        const int causal = (row + rows - 1) / response.count + 1,
                  steps = (causal < until ? causal : until) - from;
        const real *table = response.table + row - from * response.count;
#if LANES > 1
        if (rows > 5 * LANES) {
            add_block(&response, table, column + from * nu, nu, steps, out + done);
            continue;
        }
#endif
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
