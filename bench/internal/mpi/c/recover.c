/* recover VICTIM: that rank, which is not 0, kills itself in a loop of agreed allreduces. Prints the time
 * from the kill until the last survivor has the sum over exactly the survivors. Needs one host. */
#include "ulfm.h"
#include <fcntl.h>
#include <time.h>
#include <unistd.h>

enum { CALLS_BEFORE_KILL = 10 };

static int64_t now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

/* Opens a file without a name on rank 0 and the victim, to carry the time of the kill. */
static int share_file(int victim) {
    char path[] = "/tmp/ftbench-recoverXXXXXX";
    int fd = rank == 0 ? mkstemp(path) : 0;
    MPI_Bcast(path, sizeof path, MPI_CHAR, 0, WORLD);
    if (rank == victim) fd = open(path, O_WRONLY);
    MPI_Barrier(WORLD);
    if (rank == 0) unlink(path);
    if (fd < 0) MPI_Abort(WORLD, 2);
    return fd;
}

int main(int argc, char **argv) {
    MPI_Comm comm = start_tolerant(&argc, &argv), shrunk;
    int victim = atoi(argv[1]), fd = share_file(victim), left = size;
    int64_t sum, killed = 0, recovered;
    for (int call = 1;; call++) {
        if (!agreed(comm, rank + 1, &sum, MPI_SUM)) {
            if (MPIX_Comm_shrink(comm, &shrunk) != MPI_SUCCESS) exit(4);
            MPI_Comm_set_errhandler(shrunk, MPI_ERRORS_RETURN);
            MPI_Comm_free(&comm);
            MPI_Comm_size(comm = shrunk, &left);
        } else if (left < size) {
            break;
        } else if (call == CALLS_BEFORE_KILL && rank == victim) {
            killed = now();
            if (write(fd, &killed, 8) != 8) exit(2);
            raise(SIGKILL);
        }
    }
    if (!agreed(comm, now(), &recovered, MPI_MAX) || sum != size * (size + 1) / 2 - victim - 1) exit(3);
    if (rank == 0 && read(fd, &killed, 8) != 8) exit(2);
    char more[32];
    snprintf(more, sizeof more, ",\"crashed\":[%d]", victim);
    finish((recovered - killed) / 1e3, "us", (recovered - killed) / 1e9, more);
}
