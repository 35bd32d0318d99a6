// Over-relaxed PJ-ADMM on the paper's benchmark, with one sum over all ranks an iteration.
// Its parameters are RHO WEIGHT RELAXATION, and its inverse is that of CᵀC + WEIGHT·I.
#define PARAMETERS 3
#include "mpi_peer.h"

static void solve(const Rank *rank, double *x) {
    const int n = rank->n;
    const double rho = atof(rank->parameters[0]), weight = atof(rank->parameters[1]);
    const double relaxation = atof(rank->parameters[2]);
    double *center = calloc(5 * n, sizeof(double)), *center_sum = center + n;
    double *sum = center_sum + n, *lambda = sum + n, *pull = lambda + n;
    for (int k = 1;; k++) {
        for (int j = 0; j < n; j++) pull[j] = rank->fit[j] + weight * center[j] - lambda[j];
        take_step(rank, pull, x);
        if (k >= rank->iterations) break;
        add_up(x, sum, n);
        for (int j = 0; j < n; j++) {
            lambda[j] += relaxation * rho * (2 * sum[j] - center_sum[j]);
            center_sum[j] += relaxation * (sum[j] - center_sum[j]);
            center[j] += relaxation * (x[j] - center[j]);
        }
    }
}
