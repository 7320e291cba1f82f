/* broadcast BYTES ITERS: mean time of MPI_Bcast from rank 0, from barrier to barrier. */
#include "common.h"

int main(int argc, char **argv) {
    start(&argc, &argv);
    int n = atoi(argv[1]), iters = atoi(argv[2]);
    unsigned char *data = calloc(n, 1);
    for (int i = 0; i < n && rank == 0; i++) data[i] = i % 251 + 1;
    double t0 = 0;
    for (int i = -3; i < iters; i++) {
        if (i == 0) t0 = together();
        MPI_Bcast(data, n, MPI_BYTE, 0, WORLD);
    }
    double elapsed = together() - t0;
    for (int i = 0; i < n; i++)
        if (data[i] != i % 251 + 1) MPI_Abort(WORLD, 3);
    finish(elapsed / iters * 1e6, "us", elapsed, "");
}
