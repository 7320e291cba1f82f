/* barrier ITERS: mean time of back-to-back MPI_Barrier and 8-byte MPI_Allreduce. */
#include "common.h"

int main(int argc, char **argv) {
    start(&argc, &argv);
    int iters = atoi(argv[1]);
    double elapsed[2];
    for (int reduce = 0; reduce < 2; reduce++) {
        long one = 1, sum;
        double t0 = 0;
        for (int i = -3; i < iters; i++) {
            if (i == 0) t0 = MPI_Wtime();
            if (reduce) MPI_Allreduce(&one, &sum, 1, MPI_LONG, MPI_SUM, WORLD);
            else MPI_Barrier(WORLD);
        }
        elapsed[reduce] = MPI_Wtime() - t0;
        if (reduce && sum != size) MPI_Abort(WORLD, 3);
    }
    finish_barrier(elapsed, iters);
}
