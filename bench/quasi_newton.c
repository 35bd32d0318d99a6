// The quasi-Newton steps of `--method newton` on the paper's benchmark, with one sum a step.
// With an exact line search on a quadratic, BFGS takes the steps of conjugate gradients, which
// need no pairs. It has no parameters, and its inverse is that of CᵀC.
#define PARAMETERS 0
#include "mpi_peer.h"

static void solve(const Rank *rank, double *x) {
    const int n = rank->n;
    double *own = calloc(8 * n, sizeof(double)), *sum = own + 2 * n, *diagonal = sum + n;
    double *pull = diagonal + n, *direction = pull + n, *change = direction + n, *fall = change + n;

    // The first sum carries the Hessian's diagonal too.
    take_step(rank, rank->fit, x);
    for (int j = 0; j < n; j++) own[j] = x[j], own[n + j] = rank->inverse[j * n + j];
    add_up(own, sum, 2 * n);
    double last_size = 1;
    for (int k = 1; k < rank->iterations; k++) {
        for (int j = 0; j < n; j++) pull[j] = sum[j] / diagonal[j];
        const double size = dot(pull, sum, n);
        for (int j = 0; j < n; j++) direction[j] = pull[j] + size / last_size * direction[j];
        last_size = size;
        take_step(rank, direction, change);
        add_up(change, fall, n);
        const double length = size / dot(direction, fall, n);
        for (int j = 0; j < n; j++) x[j] -= length * change[j], sum[j] -= length * fall[j];
    }
}
