// Plain PJ-ADMM on the paper's benchmark, with one MPI_Allreduce of doubles an iteration.
// Usage: pjadmm DATA VARIABLES RHO ITERATIONS OUT
// DATA holds, for each rank, the inverse of CᵀC + tI and then Cᵀe, so no rank factors anything.
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

int main(int argc, char **argv) {
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (argc != 6) MPI_Abort(MPI_COMM_WORLD, 2);
    const int n = atoi(argv[2]), iterations = atoi(argv[4]);
    const double rho = atof(argv[3]), t = rho * (ranks + 0.001);
    const size_t count = (size_t)n * n + n;
    double *inverse = calloc(count + (4 + (size_t)ranks) * n, sizeof(double));
    double *fit = inverse + n * n, *x = fit + n, *sum = x + n, *lambda = sum + n, *pull = lambda + n, *all = pull + n;
    FILE *data = fopen(argv[1], "rb");
    if (!data || fseek(data, rank * count * sizeof(double), SEEK_SET) || fread(inverse, sizeof(double), count, data) != count)
        MPI_Abort(MPI_COMM_WORLD, 2);

    // Open MPI connects on first use, which is no part of the solve.
    MPI_Allreduce(x, sum, n, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    MPI_Barrier(MPI_COMM_WORLD);
    const double start = MPI_Wtime();
    for (int k = 0; k < iterations; k++) {
        for (int j = 0; j < n; j++) pull[j] = fit[j] + t * x[j] - lambda[j] - rho * sum[j];
        for (int i = 0; i < n; i++) {
            double value = 0;
            for (int j = 0; j < n; j++) value += inverse[i * n + j] * pull[j];
            x[i] = value;
        }
        MPI_Allreduce(x, sum, n, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
        for (int j = 0; j < n; j++) lambda[j] += rho * sum[j];
    }
    struct rusage usage;
    double own[2] = {MPI_Wtime() - start, 0}, largest[2];
    getrusage(RUSAGE_SELF, &usage);
    own[1] = 1024.0 * usage.ru_maxrss;
    MPI_Reduce(own, largest, 2, MPI_DOUBLE, MPI_MAX, 0, MPI_COMM_WORLD);
    MPI_Gather(x, n, MPI_DOUBLE, all, n, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    if (rank == 0) {
        FILE *out = fopen(argv[5], "wb");
        fwrite(largest, sizeof(double), 2, out);
        fwrite(all, sizeof(double), (size_t)ranks * n, out);
        fclose(out);
    }
    return MPI_Finalize();
}
