/* agree ITERS: mean time of MPIX_Comm_agree, and of an 8-byte MPI_Allreduce followed by it. */
#include "ulfm.h"

int main(int argc, char **argv) {
    MPI_Comm comm = start_tolerant(&argc, &argv);
    int iters = atoi(argv[1]);
    double elapsed[2];
    for (int reduce = 0; reduce < 2; reduce++) {
        double t0 = 0;
        for (int i = -3; i < iters; i++) {
            if (i == 0) t0 = MPI_Wtime();
            int ok = 1;
            int64_t sum;
            if (reduce) ok = agreed(comm, 1, &sum, MPI_SUM) && sum == size;
            else ok = MPIX_Comm_agree(comm, &ok) == MPI_SUCCESS && ok;
            if (!ok) MPI_Abort(WORLD, 3);
        }
        elapsed[reduce] = MPI_Wtime() - t0;
    }
    finish_barrier(elapsed, iters);
}
