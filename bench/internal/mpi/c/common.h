/* Helpers shared by the MPI baselines. Each prints the JSON of the ftbench subcommand of its name. */
#include <mpi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WORLD MPI_COMM_WORLD
static int rank, size;

static inline void start(int *argc, char ***argv) {
    MPI_Init(argc, argv);
    MPI_Comm_rank(WORLD, &rank);
    MPI_Comm_size(WORLD, &size);
}

/* Prints from rank 0 and ends MPI. more is empty, or further keys with a leading comma. */
static inline void finish(double value, const char *unit, double seconds, const char *more) {
    if (rank == 0)
        printf("{\"value\":%.9g,\"unit\":\"%s\",\"ranks\":%d,\"seconds\":%.9g%s}\n", value, unit, size, seconds, more);
    fflush(stdout);
    MPI_Finalize();
}

/* Ends with the times of iters barriers and of as many allreduces. */
static inline void finish_barrier(const double elapsed[2], int iters) {
    char more[64];
    snprintf(more, sizeof more, ",\"allreduce_us\":%.9g", elapsed[1] / iters * 1e6);
    finish(elapsed[0] / iters * 1e6, "us", elapsed[0], more);
}

/* The time, once all ranks have come here. */
static inline double together(void) {
    MPI_Barrier(WORLD);
    return MPI_Wtime();
}

/* splitmix64 */
static inline uint64_t mix(uint64_t x) {
    x += 0x9e3779b97f4a7c15ULL;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL;
    return x ^ (x >> 31);
}

/* Exchange one message with every other rank, so that lazy connections are all made. */
static inline void connect_all(void) {
    for (int d = 1; d < size; d++) {
        int in, out = rank;
        MPI_Sendrecv(&out, 1, MPI_INT, (rank + d) % size, 99, &in, 1, MPI_INT,
                     (rank - d + size) % size, 99, WORLD, MPI_STATUS_IGNORE);
    }
}
