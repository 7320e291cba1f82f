/* Helpers of the baselines that use ULFM, and so give ftrun's guarantee. */
#include "common.h"
#include <mpi-ext.h>
#include <signal.h>

/* Starts MPI with all links made, and returns a communicator that outlives crashes. */
static inline MPI_Comm start_tolerant(int *argc, char ***argv) {
    signal(SIGPIPE, SIG_IGN); /* or a write to a dead rank would kill the writer too */
    start(argc, argv);
    MPI_Comm comm;
    MPI_Comm_set_errhandler(WORLD, MPI_ERRORS_RETURN);
    MPI_Comm_set_errhandler(MPI_COMM_SELF, MPI_ERRORS_RETURN);
    MPI_Comm_dup(WORLD, &comm);
    connect_all();
    return comm;
}

/* An allreduce whose outcome is the same on every survivor. */
static inline int agreed(MPI_Comm comm, int64_t in, int64_t *out, MPI_Op op) {
    int ok = MPI_Allreduce(&in, out, 1, MPI_INT64_T, op, comm) == MPI_SUCCESS;
    if (!ok) MPIX_Comm_revoke(comm); /* frees the ranks that wait for this one */
    return MPIX_Comm_agree(comm, &ok) == MPI_SUCCESS && ok;
}
