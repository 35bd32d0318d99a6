// Over-relaxed PJ-ADMM on the paper's benchmark, with one sum over all ranks an iteration.
// Usage: pjadmm DATA VARIABLES RHO WEIGHT RELAXATION ITERATIONS allreduce|reduce double|float OUT
// DATA holds, for each rank, the inverse of CᵀC + WEIGHT·I and then Cᵀe, so no rank factors anything.
// OUT gets, for each rank, its start and end in seconds, its peak memory in bytes, and its x.
#include <fcntl.h>
#include <mpi.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum { MEASURES = 3 };
static bool uses_allreduce, uses_floats;

static void check(bool holds) {
    if (!holds) MPI_Abort(MPI_COMM_WORLD, 2);
}

// Unlike MPI_Wtime, this clock is the same for all ranks of a machine.
static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static void add_up_as(MPI_Datatype type, const void *own, void *sum, int n) {
    if (uses_allreduce) {
        MPI_Allreduce(own, sum, n, type, MPI_SUM, MPI_COMM_WORLD);
    } else {
        MPI_Reduce(own, sum, n, type, MPI_SUM, 0, MPI_COMM_WORLD);
        MPI_Bcast(sum, n, type, 0, MPI_COMM_WORLD);
    }
}

static void add_up(const double *own, double *sum, int n) {
    if (uses_floats) {
        float short_own[n], short_sum[n];
        for (int j = 0; j < n; j++) short_own[j] = own[j];
        add_up_as(MPI_FLOAT, short_own, short_sum, n);
        for (int j = 0; j < n; j++) sum[j] = short_sum[j];
    } else {
        add_up_as(MPI_DOUBLE, own, sum, n);
    }
}

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    check(argc == 10);
    const int n = atoi(argv[2]), iterations = atoi(argv[6]);
    const double rho = atof(argv[3]), weight = atof(argv[4]), relaxation = atof(argv[5]);
    uses_allreduce = !strcmp(argv[7], "allreduce");
    uses_floats = !strcmp(argv[8], "float");

    const ssize_t data_bytes = (n * n + n) * sizeof(double);
    const ssize_t out_bytes = (MEASURES + n) * sizeof(double);
    double *inverse = malloc(data_bytes), *fit = inverse + n * n;
    double *out = calloc(1, out_bytes), *x = out + MEASURES;
    double *center = calloc(5 * n, sizeof(double)), *center_sum = center + n;
    double *sum = center_sum + n, *lambda = sum + n, *pull = lambda + n;
    check(pread(open(argv[1], O_RDONLY), inverse, data_bytes, rank * data_bytes) == data_bytes);

    // Open MPI connects on first use, which is no part of the solve. A barrier would open more links.
    add_up(x, sum, n);
    out[0] = now();
    for (int k = 1;; k++) {
        for (int j = 0; j < n; j++) pull[j] = fit[j] + weight * center[j] - lambda[j];
        for (int i = 0; i < n; i++) {
            double value = 0;
            for (int j = 0; j < n; j++) value += inverse[i * n + j] * pull[j];
            x[i] = value;
        }
        if (k >= iterations) break;
        add_up(x, sum, n);
        for (int j = 0; j < n; j++) {
            lambda[j] += relaxation * rho * (2 * sum[j] - center_sum[j]);
            center_sum[j] += relaxation * (sum[j] - center_sum[j]);
            center[j] += relaxation * (x[j] - center[j]);
        }
    }
    out[1] = now();

    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    out[2] = 1024.0 * usage.ru_maxrss;
    // Each rank writes its own part, so that the results add nothing to the bytes counted.
    const int file = open(argv[9], O_WRONLY | O_CREAT, 0666);
    check(pwrite(file, out, out_bytes, rank * out_bytes) == out_bytes);
    return MPI_Finalize();
}
