/* allreduce BYTES ITERS: mean time of a sum of doubles by element, from barrier to barrier. */
#include "common.h"

int main(int argc, char **argv) {
    start(&argc, &argv);
    int n = atoi(argv[1]) / 8, iters = atoi(argv[2]);
    double *in = malloc(8L * n), *out = calloc(n, 8), t0 = 0;
    for (int i = 0; i < n; i++) in[i] = rank + i;
    for (int i = -3; i < iters; i++) {
        if (i == 0) t0 = together();
        MPI_Allreduce(in, out, n, MPI_DOUBLE, MPI_SUM, WORLD);
    }
    double elapsed = together() - t0;
    for (int i = 0; i < n; i++)
        if (out[i] != (double)size * i + size * (size - 1) / 2) MPI_Abort(WORLD, 3);
    finish(elapsed / iters * 1e6, "us", elapsed, "");
}
