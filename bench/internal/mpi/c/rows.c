/* rows ROWS BYTES ITERS: mean time of a sum of doubles by element in all rows of consecutive ranks at
 * once. The barriers around the calls are the whole job's, so the time is the slowest row's. */
#include "common.h"

enum { WARM_UP = 3 };

int main(int argc, char **argv) {
    start(&argc, &argv);
    int rows = atoi(argv[1]), n = atoi(argv[2]) / 8, iters = atoi(argv[3]);
    int colour = rank * rows / size, last = WARM_UP + iters - 1;
    MPI_Comm row;
    MPI_Comm_split(WORLD, colour, rank, &row);
    /* The terms follow from the rank in the job, so that one row's sums are wrong in any other. */
    double *in = malloc(8L * n), *out = calloc(n, 8), t0 = 0;
    for (int i = 0; i < n; i++) in[i] = rank + i;
    for (int call = 0; call <= last; call++) {
        if (call == WARM_UP) t0 = together();
        in[0] = rank + call;
        MPI_Allreduce(in, out, n, MPI_DOUBLE, MPI_SUM, row);
    }
    double elapsed = together() - t0, members = 0, sum_of_ranks = 0;
    for (int r = 0; r < size; r++)
        if (r * rows / size == colour) members++, sum_of_ranks += r;
    for (int i = 0; i < n; i++)
        if (out[i] != members * (i ? i : last) + sum_of_ranks) MPI_Abort(WORLD, 3);
    char more[96];
    snprintf(more, sizeof more, ",\"rows\":%d,\"bytes\":%d,\"iterations\":%d", rows, 8 * n, iters);
    finish(elapsed / iters * 1e6, "us", elapsed, more);
}
