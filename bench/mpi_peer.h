// What the MPI peers share: their data, the sum over all ranks, and the measuring.
// Usage: PEER DATA VARIABLES ITERATIONS allreduce|reduce double|float OUT [PARAMETER…]
// DATA holds, for each rank, the inverse that its step needs and then Cᵀe, so no rank factors anything.
// OUT gets, for each rank, its start and end in seconds, its peak memory in bytes, and its x.
#include <fcntl.h>
#include <mpi.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum { MEASURES = 3, FIRST_PARAMETER = 7 };
static bool uses_allreduce, uses_floats;

typedef struct {
    int n, iterations;
    const double *inverse, *fit;
    char **parameters;
} Rank;

// Each peer's own. It leaves its last point in x, which starts at zero.
static void solve(const Rank *rank, double *x);

static void check(bool holds) {
    if (!holds) MPI_Abort(MPI_COMM_WORLD, 2);
}

// Unlike MPI_Wtime, this clock is the same for all ranks of a machine.
static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static double dot(const double *a, const double *b, int n) {
    double sum = 0;
    for (int j = 0; j < n; j++) sum += a[j] * b[j];
    return sum;
}

static void take_step(const Rank *rank, const double *pull, double *x) {
    for (int i = 0; i < rank->n; i++) x[i] = dot(rank->inverse + i * rank->n, pull, rank->n);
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
    int place;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &place);
    check(argc == FIRST_PARAMETER + PARAMETERS);
    const int n = atoi(argv[2]);
    uses_allreduce = !strcmp(argv[4], "allreduce");
    uses_floats = !strcmp(argv[5], "float");

    const ssize_t data_bytes = (n * n + n) * sizeof(double);
    const ssize_t out_bytes = (MEASURES + n) * sizeof(double);
    double *data = malloc(data_bytes), *out = calloc(1, out_bytes), *x = out + MEASURES;
    check(pread(open(argv[1], O_RDONLY), data, data_bytes, place * data_bytes) == data_bytes);
    const Rank rank = {n, atoi(argv[3]), data, data + n * n, argv + FIRST_PARAMETER};

    // Open MPI connects on first use, which is no part of the solve. A barrier would open more links.
    double unused[n];
    add_up(x, unused, n);
    out[0] = now();
    solve(&rank, x);
    out[1] = now();

    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    out[2] = 1024.0 * usage.ru_maxrss;
    // Each rank writes its own part, so that the results add nothing to the bytes counted.
    const int file = open(argv[6], O_WRONLY | O_CREAT, 0666);
    check(pwrite(file, out, out_bytes, place * out_bytes) == out_bytes);
    return MPI_Finalize();
}
