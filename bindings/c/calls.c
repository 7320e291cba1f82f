/* The calls that only pass their arguments on to the Go half. */
#include "exports.h"

static int after_wait(int code) {
    end_wait();
    return code;
}

#define CALL(call) return ENTER_GO(call)
#define WAIT(kind, call) CALL((begin_wait(kind), after_wait(call)))

int ftrun_op_create(ftrun_user_function *function, int commute, ftrun_op *op) { CALL(go_op_create(function, commute, op)); }

int ftrun_op_free(ftrun_op *op) { CALL(go_op_free(op)); }

int ftrun_set_result(const char *text) { CALL(go_set_result(text)); }

int ftrun_progress(int64_t done, const char *unit) { CALL(go_progress(done, unit)); }

int ftrun_comm_rank(ftrun_comm comm, int *rank) { CALL(go_comm_rank(comm, rank)); }

int ftrun_comm_size(ftrun_comm comm, int *size) { CALL(go_comm_size(comm, size)); }

int ftrun_comm_alive(ftrun_comm comm, int capacity, int *ranks, int *count) { CALL(go_comm_alive(comm, capacity, ranks, count)); }

int ftrun_last_crash(int capacity, int *ranks, int *count, int *cut_short) {
    CALL(go_last_crash(capacity, ranks, count, cut_short));
}

int ftrun_comm_split(ftrun_comm comm, int color, int key, ftrun_comm *group) {
    WAIT(FINAL_WAIT, go_comm_split(comm, color, key, group));
}

int ftrun_comm_free(ftrun_comm *group) { CALL(go_comm_free(group)); }

int ftrun_send(const void *buffer, int count, ftrun_datatype datatype, int dest, int tag, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_send(or_null(buffer), count, datatype, dest, tag, comm));
}

int ftrun_recv(void *buffer, int count, ftrun_datatype datatype, int source, int tag, ftrun_comm comm, ftrun_status *status) {
    WAIT(RESUMABLE_WAIT, go_recv(or_null(buffer), count, datatype, source, tag, comm, status));
}

int ftrun_sendrecv(const void *sendbuf, int sendcount, ftrun_datatype sendtype, int dest, int sendtag, void *recvbuf,
                   int recvcount, ftrun_datatype recvtype, int source, int recvtag, ftrun_comm comm, ftrun_status *status) {
    int code = ftrun_send(sendbuf, sendcount, sendtype, dest, sendtag, comm);
    return code != FTRUN_SUCCESS ? code : ftrun_recv(recvbuf, recvcount, recvtype, source, recvtag, comm, status);
}

int ftrun_probe(int source, int tag, ftrun_comm comm, ftrun_status *status) {
    WAIT(RESUMABLE_WAIT, go_probe(source, tag, comm, status));
}

int ftrun_iprobe(int source, int tag, ftrun_comm comm, int *flag, ftrun_status *status) {
    CALL(go_iprobe(source, tag, comm, flag, status));
}

int ftrun_discard_stale(ftrun_comm comm) { CALL(go_discard_stale(comm)); }

int ftrun_barrier(ftrun_comm comm) { WAIT(FINAL_WAIT, go_barrier(comm)); }

int ftrun_bcast(void *buffer, int count, ftrun_datatype datatype, int root, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_bcast(or_null(buffer), count, datatype, root, comm));
}

int ftrun_reduce(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op, int root, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_reduce(or_null(sendbuf), or_null(recvbuf), count, datatype, op, root, comm));
}

int ftrun_allreduce(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_allreduce(or_null(sendbuf), or_null(recvbuf), count, datatype, op, comm));
}

int ftrun_scan(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_scan(or_null(sendbuf), or_null(recvbuf), count, datatype, op, comm));
}

int ftrun_exscan(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_exscan(or_null(sendbuf), or_null(recvbuf), count, datatype, op, comm));
}

int ftrun_reduce_scatter_block(const void *sendbuf, void *recvbuf, int recvcount, ftrun_datatype datatype, ftrun_op op,
                               ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_reduce_scatter_block(or_null(sendbuf), or_null(recvbuf), recvcount, datatype, op, comm));
}

int ftrun_reduce_scatter(const void *sendbuf, void *recvbuf, const int *recvcounts, ftrun_datatype datatype, ftrun_op op,
                         ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_reduce_scatter(or_null(sendbuf), or_null(recvbuf), recvcounts, datatype, op, comm));
}

int ftrun_gather(const void *sendbuf, int sendcount, ftrun_datatype sendtype, void *recvbuf, int recvcount,
                 ftrun_datatype recvtype, int root, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_gather(or_null(sendbuf), sendcount, sendtype, or_null(recvbuf), recvcount, recvtype, root, comm));
}

int ftrun_gatherv(const void *sendbuf, int sendcount, ftrun_datatype sendtype, void *recvbuf, const int *recvcounts,
                  const int *displs, ftrun_datatype recvtype, int root, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_gatherv(or_null(sendbuf), sendcount, sendtype, or_null(recvbuf), recvcounts, displs, recvtype, root, comm));
}

int ftrun_allgather(const void *sendbuf, int sendcount, ftrun_datatype sendtype, void *recvbuf, int recvcount,
                    ftrun_datatype recvtype, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_allgather(or_null(sendbuf), sendcount, sendtype, or_null(recvbuf), recvcount, recvtype, comm));
}

int ftrun_allgatherv(const void *sendbuf, int sendcount, ftrun_datatype sendtype, void *recvbuf, const int *recvcounts,
                     const int *displs, ftrun_datatype recvtype, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_allgatherv(or_null(sendbuf), sendcount, sendtype, or_null(recvbuf), recvcounts, displs, recvtype, comm));
}

int ftrun_scatter(const void *sendbuf, int sendcount, ftrun_datatype sendtype, void *recvbuf, int recvcount,
                  ftrun_datatype recvtype, int root, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_scatter(or_null(sendbuf), sendcount, sendtype, or_null(recvbuf), recvcount, recvtype, root, comm));
}

int ftrun_scatterv(const void *sendbuf, const int *sendcounts, const int *displs, ftrun_datatype sendtype, void *recvbuf,
                   int recvcount, ftrun_datatype recvtype, int root, ftrun_comm comm) {
    WAIT(FINAL_WAIT,
         go_scatterv(or_null(sendbuf), sendcounts, displs, sendtype, or_null(recvbuf), recvcount, recvtype, root, comm));
}

int ftrun_alltoall(const void *sendbuf, int sendcount, ftrun_datatype sendtype, void *recvbuf, int recvcount,
                   ftrun_datatype recvtype, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_alltoall(or_null(sendbuf), sendcount, sendtype, or_null(recvbuf), recvcount, recvtype, comm));
}

int ftrun_alltoallv(const void *sendbuf, const int *sendcounts, const int *sdispls, ftrun_datatype sendtype, void *recvbuf,
                    const int *recvcounts, const int *rdispls, ftrun_datatype recvtype, ftrun_comm comm) {
    WAIT(FINAL_WAIT,
         go_alltoallv(or_null(sendbuf), sendcounts, sdispls, sendtype, or_null(recvbuf), recvcounts, rdispls, recvtype, comm));
}

int ftrun_phase_run(ftrun_handler *handler, void *context, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_phase_run(handler, (uintptr_t)context, comm));
}

int ftrun_phase_poll(ftrun_handler *handler, void *context, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_phase_poll(handler, (uintptr_t)context, comm));
}

int ftrun_phase_doomed(ftrun_comm comm, int *flag) { CALL(go_phase_doomed(comm, flag)); }

int ftrun_pool_run(const ftrun_pool_job *job, void *result, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_pool_run(job, or_null(result), comm));
}

int ftrun_pool_search(const ftrun_search_job *job, double *cost, void *solution, ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_pool_search(job, cost, or_null(solution), comm));
}

int ftrun_pool_bound(double *cost) { CALL(go_pool_bound(cost)); }

int ftrun_pool_offer(double cost, const void *solution, size_t size) { CALL(go_pool_offer(cost, or_null(solution), size)); }

int ftrun_checkpoint_run(const ftrun_checkpoint_job *job, int (*work)(ftrun_state state, void *context), ftrun_comm comm) {
    WAIT(FINAL_WAIT, go_checkpoint_run(job, work, comm));
}

int ftrun_checkpoint_blocks(ftrun_state state, int *first, int *count) { CALL(go_checkpoint_blocks(state, first, count)); }

int ftrun_checkpoint_block(ftrun_state state, int block, void *address, size_t *size) {
    CALL(go_checkpoint_block(state, block, address, size));
}

int ftrun_checkpoint_resize(ftrun_state state, int block, size_t size, void *address) {
    CALL(go_checkpoint_resize(state, block, size, address));
}

int ftrun_checkpoint_owner(ftrun_state state, int block, int *rank) { CALL(go_checkpoint_owner(state, block, rank)); }

int ftrun_checkpoint_step(ftrun_state state, int *step) { CALL(go_checkpoint_step(state, step)); }

int ftrun_checkpoint_end_step(ftrun_state state) { WAIT(FINAL_WAIT, go_checkpoint_end_step(state)); }

int ftrun_checkpoint_save(ftrun_state state) { WAIT(FINAL_WAIT, go_checkpoint_save(state)); }

int ftrun_checkpoint_due(ftrun_state state, int *flag) { CALL(go_checkpoint_due(state, flag)); }

int ftrunpy_free(ftrunpy_bytes *bytes) {
    free(bytes->data);
    *bytes = (ftrunpy_bytes){0};
    return FTRUN_SUCCESS;
}

int ftrunpy_watch_interrupts(int (*raises)(void)) { CALL(go_py_watch_interrupts(raises)); }

int ftrunpy_restart(void) { CALL(go_py_restart()); }

int ftrunpy_abort(int code, const char *message, const char *traceback) { CALL(go_py_abort(code, message, traceback)); }

int ftrunpy_collective(int kind, int root, const void *list, size_t size, ftrunpy_callback *combine, ftrun_comm comm,
                       ftrunpy_bytes *result) {
    WAIT(FINAL_WAIT, go_py_collective(kind, root, list, size, combine, comm, result));
}

int ftrunpy_phase_send(const void *batch, size_t size, int messages, int dest) {
    WAIT(FINAL_WAIT, go_py_phase_send(batch, size, messages, dest));
}

int ftrunpy_phase_run(ftrunpy_callback *handle, ftrunpy_callback *flush, int wait) {
    WAIT(FINAL_WAIT, go_py_phase_run(handle, flush, wait));
}

int ftrunpy_pool_run(const void *seeds, size_t size, ftrunpy_callback *run, ftrunpy_callback *partial,
                     ftrunpy_callback *combine, ftrunpy_bytes *result) {
    WAIT(FINAL_WAIT, go_py_pool_run(seeds, size, run, partial, combine, result));
}

int ftrunpy_pool_search(const void *seeds, size_t size, ftrunpy_callback *run, double *cost, ftrunpy_bytes *solution) {
    WAIT(FINAL_WAIT, go_py_pool_search(seeds, size, run, cost, solution));
}

int ftrunpy_checkpoint_run(const char *job, ftrunpy_callback *work, ftrunpy_callback *fetch) {
    WAIT(FINAL_WAIT, go_py_checkpoint_run(job, work, fetch));
}

int ftrunpy_checkpoint_take(ftrun_state state, int block, ftrunpy_bytes *saved) {
    CALL(go_py_checkpoint_take(state, block, saved));
}

int ftrunpy_map_start(const char *job, int in_turn) { CALL(go_py_map_start(job, in_turn)); }

int ftrunpy_map_next(int *event, int *attempt, int *task, ftrunpy_bytes *result) {
    WAIT(RESUMABLE_WAIT, go_py_map_next(event, attempt, task, result));
}

int ftrunpy_map_report(int attempt, const void *result, size_t size, const char *failure, const char *traceback) {
    CALL(go_py_map_report(attempt, result, size, failure, traceback));
}

int ftrunpy_map_abandon(void) { CALL(go_py_map_abandon()); }
