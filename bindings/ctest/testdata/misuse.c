/* Bad arguments and bad timing. Each gives a code and a message. */
#include "check.h"

#include <math.h>
#include <sys/wait.h>

#define INT FTRUN_INT
#define SUM FTRUN_SUM
#define NULL_REFUSED(call) FAILS(ARG, "null pointer", call)

static int x[MOST_RANKS], y[MOST_RANKS], zeros[MOST_RANKS], ones[] = {1, 1, 1, 1}, places[] = {0, 1, 2, 3}, negative[] = {-1, -1, -1, -1};
static long sum;
static double cost;

/* The program's functions all call this, if it is set. */
static int (*inside)(void);
static ftrun_state last_state;

static int run_inside(void) { return inside ? inside() : 0; }

static int handler(int source, const void *message, size_t size, void *context) {
    (void)source, (void)message, (void)size, (void)context;
    return run_inside();
}

static int task(void *bytes, size_t size, void *result, void *context) { return handler(0, bytes, size, context ? context : result); }
static int search_task(void *bytes, size_t size, void *context) { return handler(0, bytes, size, context); }
static int init(int block, void *data, void *context) { return handler(block, data, 0, context); }

static int work(ftrun_state state, void *context) {
    last_state = state;
    return handler(0, NULL, 0, context);
}

static void operation(void *in, void *inout, int *count, ftrun_datatype *datatype) { handler(*datatype, in, *count, inout); }
static void combine(void *result, const void *other, void *context) { handler(0, other, 0, context ? context : result); }

static const ftrun_pool_job pool = {places, 1, sizeof(int), task, add_longs, sizeof sum, NULL, NULL};
static const ftrun_search_job search = {places, 1, sizeof(int), search_task, sizeof(int), NULL};
static const ftrun_checkpoint_job checkpoint = {.blocks = 1, .block_size = 8, .every = 1};

static int run_phase(void) {
    OK(ftrun_phase_send(x, 1, my_rank(), WORLD));
    return ftrun_phase_run(handler, NULL, WORLD);
}

/* REFUSED(call) needs `code` and `text`. */
#define REFUSED(call) expect(__LINE__, #call, code, text, call)

static void refuse_collectives(int code, const char *text, void *from, void *into, int n, ftrun_datatype type, ftrun_comm comm) {
    int counts[] = {n, n, n, n};
    REFUSED(ftrun_allreduce(from, into, n, type, SUM, comm));
    REFUSED(ftrun_reduce(from, into, n, type, SUM, 0, comm));
    REFUSED(ftrun_scan(from, into, n, type, SUM, comm));
    REFUSED(ftrun_exscan(from, into, n, type, SUM, comm));
    REFUSED(ftrun_reduce_scatter_block(from, into, n, type, SUM, comm));
    REFUSED(ftrun_reduce_scatter(from, into, counts, type, SUM, comm));
    REFUSED(ftrun_gather(from, n, type, into, n, type, 0, comm));
    REFUSED(ftrun_gatherv(from, n, type, into, counts, places, type, 0, comm));
    REFUSED(ftrun_allgather(from, n, type, into, n, type, comm));
    REFUSED(ftrun_allgatherv(from, n, type, into, counts, places, type, comm));
    REFUSED(ftrun_scatter(from, n, type, into, n, type, 0, comm));
    REFUSED(ftrun_scatterv(from, counts, places, type, into, n, type, 0, comm));
    REFUSED(ftrun_alltoall(from, n, type, into, n, type, comm));
    REFUSED(ftrun_alltoallv(from, counts, places, type, into, counts, places, type, comm));
}

static void refuse_buffer(const char *text, void *buffer, int n, ftrun_datatype type) {
    int code = FTRUN_ERR_ARG;
    refuse_collectives(code, text, buffer, buffer, n, type, WORLD);
    REFUSED(ftrun_bcast(buffer, n, type, 0, WORLD));
    REFUSED(ftrun_send(buffer, n, type, 0, 0, WORLD));
    REFUSED(ftrun_recv(buffer, n, type, 0, 0, WORLD, NULL));
    REFUSED(ftrun_sendrecv(buffer, n, type, 0, 0, y, 1, INT, 0, 0, WORLD, NULL));
    REFUSED(ftrun_sendrecv(x, 1, INT, FTRUN_PROC_NULL, 0, buffer, n, type, 0, 0, WORLD, NULL));
}

static void refuse_blocking(int code, const char *text, ftrun_comm comm) {
    refuse_collectives(code, text, x, y, 1, INT, comm);
    REFUSED(ftrun_barrier(comm));
    REFUSED(ftrun_bcast(x, 1, INT, 0, comm));
    REFUSED(ftrun_recv(x, 1, INT, 0, 0, comm, NULL));
    REFUSED(ftrun_probe(0, 0, comm, NULL));
    REFUSED(ftrun_iprobe(0, 0, comm, x, NULL));
    REFUSED(ftrun_comm_split(comm, 0, 0, x));
    REFUSED(ftrun_pool_run(&pool, &sum, comm));
    REFUSED(ftrun_pool_search(&search, &cost, x, comm));
    REFUSED(ftrun_checkpoint_run(&checkpoint, work, comm));
}

static void refuse_comm(int code, const char *text, ftrun_comm comm) {
    refuse_blocking(code, text, comm);
    REFUSED(ftrun_comm_rank(comm, x));
    REFUSED(ftrun_comm_size(comm, x));
    REFUSED(ftrun_comm_alive(comm, MOST_RANKS, x, y));
    REFUSED(ftrun_send(x, 1, INT, 0, 0, comm));
    REFUSED(ftrun_sendrecv(x, 1, INT, 0, 0, y, 1, INT, 0, 0, comm, NULL));
    REFUSED(ftrun_discard_stale(comm));
    REFUSED(ftrun_phase_run(handler, NULL, comm));
    REFUSED(ftrun_phase_poll(handler, NULL, comm));
}

static void refuse_state(int code, const char *text, ftrun_state state) {
    void *data;
    REFUSED(ftrun_checkpoint_blocks(state, x, y));
    REFUSED(ftrun_checkpoint_block(state, 0, &data, NULL));
    REFUSED(ftrun_checkpoint_resize(state, 0, 1, &data));
    REFUSED(ftrun_checkpoint_owner(state, 0, x));
    REFUSED(ftrun_checkpoint_step(state, x));
    REFUSED(ftrun_checkpoint_end_step(state));
    REFUSED(ftrun_checkpoint_save(state));
    REFUSED(ftrun_checkpoint_due(state, x));
}

static void refuse_all(int code, const char *text) {
    refuse_comm(code, text, WORLD);
    refuse_state(code, text, 1001);
    REFUSED(ftrun_op_create(operation, 0, x));
    REFUSED(ftrun_op_free(x));
    REFUSED(ftrun_comm_free(x));
    REFUSED(ftrun_set_result(""));
    REFUSED(ftrun_progress(1, ""));
    REFUSED(ftrun_last_crash(0, NULL, x, NULL));
    REFUSED(ftrun_phase_send(x, 1, 0, WORLD));
    REFUSED(ftrun_phase_doomed(WORLD, x));
    REFUSED(ftrun_pool_spawn(x, 1));
    REFUSED(ftrun_pool_bound(&cost));
    REFUSED(ftrun_pool_offer(1, x, 1));
    REFUSED(ftrun_finalize());
}

/* ---- Mistakes after which the job goes on ---- */

static void buffers(void) {
    refuse_buffer("null pointer", NULL, 1, INT);
    refuse_buffer("is -1", x, -1, INT);
    refuse_buffer("is -2147483648", x, INT_MIN, FTRUN_C_DOUBLE_COMPLEX);
    refuse_buffer("FTRUN_IN_PLACE", FTRUN_IN_PLACE, 1, INT);
    static const ftrun_datatype bad[] = {FTRUN_DATATYPE_NULL, -1, FTRUN_INT8_T - 1, 250, SUM, WORLD, INT_MIN, INT_MAX};
    FOR(i, LENGTH(bad)) refuse_buffer("no datatype", x, 1, bad[i]);
    refuse_collectives(FTRUN_ERR_ARG, "the send buffer is a null pointer", NULL, y, 1, INT, WORLD);
    refuse_collectives(FTRUN_ERR_ARG, "the receive buffer is a null pointer", x, NULL, 1, INT, WORLD);

    NULL_REFUSED(ftrun_reduce_scatter(x, y, NULL, INT, SUM, WORLD));
    NULL_REFUSED(ftrun_gatherv(x, 1, INT, y, NULL, places, INT, 0, WORLD));
    NULL_REFUSED(ftrun_allgatherv(x, 1, INT, y, ones, NULL, INT, WORLD));
    NULL_REFUSED(ftrun_scatterv(x, NULL, NULL, INT, y, 1, INT, 0, WORLD));
    NULL_REFUSED(ftrun_alltoallv(x, ones, NULL, INT, y, ones, places, INT, WORLD));
    NULL_REFUSED(ftrun_alltoallv(x, ones, places, INT, y, NULL, places, INT, WORLD));
    FAILS(ARG, "displacement", ftrun_allgatherv(x, 1, INT, y, ones, negative, INT, WORLD));
    FAILS(ARG, "FTRUN_FLOAT", ftrun_allgather(x, 1, INT, y, 1, FTRUN_FLOAT, WORLD));
    FAILS(ARG, "FTRUN_FLOAT", ftrun_alltoall(x, 1, INT, y, 1, FTRUN_FLOAT, WORLD));
    FAILS(ARG, "2 elements", ftrun_allgather(x, 2, INT, y, 1, INT, WORLD));
    FAILS(ARG, "2 elements", ftrun_scatter(x, 1, INT, y, 2, INT, 0, WORLD));
    FAILS(MISMATCH, "2 elements", ftrun_alltoall(x, 2, INT, y, 1, INT, WORLD));

    char *huge = malloc((256 << 20) + 1);
    FAILS(TOO_LARGE, "", ftrun_send(huge, (256 << 20) + 1, FTRUN_BYTE, 0, 0, WORLD));
    free(huge);
}

static void ranks_and_tags(void) {
    static const int bad[] = {-3, 1, INT_MIN, INT_MAX};
    FOR(i, LENGTH(bad)) {
        int code = FTRUN_ERR_ARG, r = bad[i];
        const char *text = "not a rank";
        REFUSED(ftrun_send(x, 1, INT, r, 0, WORLD));
        REFUSED(ftrun_recv(x, 1, INT, r, 0, WORLD, NULL));
        REFUSED(ftrun_probe(r, 0, WORLD, NULL));
        REFUSED(ftrun_iprobe(r, 0, WORLD, x, NULL));
        REFUSED(ftrun_bcast(x, 1, INT, r, WORLD));
        REFUSED(ftrun_reduce(x, y, 1, INT, SUM, r, WORLD));
        REFUSED(ftrun_gather(x, 1, INT, y, 1, INT, r, WORLD));
        REFUSED(ftrun_gatherv(x, 1, INT, y, ones, places, INT, r, WORLD));
        REFUSED(ftrun_scatter(x, 1, INT, y, 1, INT, r, WORLD));
        REFUSED(ftrun_scatterv(x, ones, places, INT, y, 1, INT, r, WORLD));
    }
    FAILS(ARG, "", ftrun_send(x, 1, INT, FTRUN_ANY_SOURCE, 0, WORLD));
    FAILS(ARG, "tag", ftrun_send(x, 1, INT, 0, FTRUN_ANY_TAG, WORLD));
    FAILS(ARG, "tag", ftrun_recv(x, 1, INT, 0, -2, WORLD, NULL));
    FAILS(ARG, "colour", ftrun_comm_split(WORLD, -2, 0, x));
    OK(ftrun_sendrecv(x, 1, INT, 0, INT_MAX, y, 1, INT, 0, INT_MAX, WORLD, NULL));
}

static void handles(void) {
    ftrun_comm group, freed_group;
    ftrun_op op, freed_op;
    OK(ftrun_comm_split(WORLD, 0, 0, &group));
    OK(ftrun_op_create(operation, 0, &op));
    FAILS(ARG, "FTRUN_COMM_WORLD", ftrun_phase_run(handler, NULL, group));
    FAILS(ARG, "FTRUN_COMM_WORLD", ftrun_phase_poll(handler, NULL, group));
    FAILS(ARG, "FTRUN_COMM_WORLD", ftrun_phase_doomed(group, x));
    FAILS(ARG, "FTRUN_COMM_WORLD", ftrun_pool_run(&pool, &sum, group));
    FAILS(ARG, "FTRUN_COMM_WORLD", ftrun_pool_search(&search, &cost, x, group));
    FAILS(ARG, "FTRUN_COMM_WORLD", ftrun_checkpoint_run(&checkpoint, work, group));
    FAILS(ARG, "no communicator", ftrun_allreduce(x, y, 1, INT, group, op));
    FAILS(ARG, "no datatype", ftrun_allreduce(x, y, 1, SUM, INT, WORLD));
    FAILS(ARG, "no operation", ftrun_allreduce(x, y, 1, INT, group, WORLD));
    FAILS(ARG, "no datatype", ftrun_send(x, INT, 1, 0, 0, WORLD));
    FAILS(ARG, "no communicator", ftrun_bcast(x, 1, INT, WORLD, 0));
    FAILS(ARG, "no group", ftrun_comm_free(&op));
    FAILS(ARG, "no operation", ftrun_op_free(&group));
    FAILS(ARG, "no group", ftrun_comm_free(&(ftrun_comm){WORLD}));
    FAILS(ARG, "no operation", ftrun_op_free(&(ftrun_op){SUM}));

    freed_group = group, freed_op = op;
    OK(ftrun_comm_free(&group));
    OK(ftrun_op_free(&op));
    OK(ftrun_checkpoint_run(&checkpoint, work, WORLD));
    const int bad[] = {0, -1, INT, FTRUN_MAXLOC + 1, INT_MIN, INT_MAX, freed_group, freed_op, last_state};
    FOR(i, LENGTH(bad)) {
        refuse_comm(FTRUN_ERR_ARG, "no communicator", bad[i]);
        refuse_state(FTRUN_ERR_ARG, "no state", bad[i]);
        FAILS(ARG, "no operation", ftrun_allreduce(x, y, 1, INT, bad[i], WORLD));
        FAILS(ARG, "no operation", ftrun_reduce_scatter_block(x, y, 1, INT, bad[i], WORLD));
        FAILS(ARG, "no group", ftrun_comm_free(&(int){bad[i]}));
        FAILS(ARG, "no operation", ftrun_op_free(&(int){bad[i]}));
    }
}

static int misuse_state(void) {
    void *data;
    ftrun_state s = last_state;
    NULL_REFUSED(ftrun_checkpoint_blocks(s, NULL, x));
    NULL_REFUSED(ftrun_checkpoint_blocks(s, x, NULL));
    NULL_REFUSED(ftrun_checkpoint_block(s, 0, NULL, NULL));
    NULL_REFUSED(ftrun_checkpoint_resize(s, 0, 1, NULL));
    NULL_REFUSED(ftrun_checkpoint_owner(s, 0, NULL));
    NULL_REFUSED(ftrun_checkpoint_step(s, NULL));
    NULL_REFUSED(ftrun_checkpoint_due(s, NULL));
    for (int block = -1; block <= 1; block += 2) {
        FAILS(ARG, "block", ftrun_checkpoint_block(s, block, &data, NULL));
        FAILS(ARG, "block", ftrun_checkpoint_resize(s, block, 1, &data));
        FAILS(ARG, "block", ftrun_checkpoint_owner(s, block, x));
    }
    FAILS(TOO_LARGE, "limit", ftrun_checkpoint_resize(s, 0, SIZE_MAX, &data));
    return ftrun_checkpoint_end_step(s);
}

static void nulls(void) {
    NULL_REFUSED(ftrun_op_create(NULL, 0, x));
    NULL_REFUSED(ftrun_op_create(operation, 0, NULL));
    NULL_REFUSED(ftrun_op_free(NULL));
    NULL_REFUSED(ftrun_set_result(NULL));
    NULL_REFUSED(ftrun_progress(0, NULL));
    NULL_REFUSED(ftrun_comm_rank(WORLD, NULL));
    NULL_REFUSED(ftrun_comm_size(WORLD, NULL));
    NULL_REFUSED(ftrun_comm_alive(WORLD, 1, x, NULL));
    NULL_REFUSED(ftrun_last_crash(1, x, NULL, NULL));
    NULL_REFUSED(ftrun_comm_split(WORLD, 0, 0, NULL));
    NULL_REFUSED(ftrun_comm_free(NULL));
    NULL_REFUSED(ftrun_iprobe(0, 0, WORLD, NULL, NULL));
    NULL_REFUSED(ftrun_phase_run(NULL, NULL, WORLD));
    NULL_REFUSED(ftrun_phase_poll(NULL, NULL, WORLD));
    NULL_REFUSED(ftrun_phase_doomed(WORLD, NULL));
    NULL_REFUSED(ftrun_pool_run(NULL, &sum, WORLD));
    NULL_REFUSED(ftrun_pool_run(&pool, NULL, WORLD));
    NULL_REFUSED(ftrun_pool_search(NULL, &cost, x, WORLD));
    NULL_REFUSED(ftrun_pool_search(&search, NULL, x, WORLD));
    NULL_REFUSED(ftrun_pool_search(&search, &cost, NULL, WORLD));
    NULL_REFUSED(ftrun_checkpoint_run(NULL, work, WORLD));
    NULL_REFUSED(ftrun_checkpoint_run(&checkpoint, NULL, WORLD));
    FAILS(TRUNCATE, "holds 0", ftrun_comm_alive(WORLD, 0, x, y));
    FAILS(TRUNCATE, "holds -1", ftrun_comm_alive(WORLD, -1, x, y));
    inside = misuse_state;
    OK(ftrun_checkpoint_run(&checkpoint, work, WORLD));
}

#define CHANGED(type, original, change, check) \
    do {                                       \
        type job = original;                   \
        job.change;                            \
        check;                                 \
    } while (0)
#define BAD_POOL(code, text, change) CHANGED(ftrun_pool_job, pool, change, FAILS(code, text, ftrun_pool_run(&job, &sum, WORLD)))
#define BAD_SEARCH(code, text, change) CHANGED(ftrun_search_job, search, change, FAILS(code, text, ftrun_pool_search(&job, &cost, x, WORLD)))
#define BAD_CHECKPOINT(code, text, change) \
    CHANGED(ftrun_checkpoint_job, checkpoint, change, FAILS(code, text, ftrun_checkpoint_run(&job, work, WORLD)))

static void jobs(void) {
    BAD_POOL(ARG, "seeds", seeds = NULL);
    BAD_POOL(ARG, "seeds", seed_count = -1);
    BAD_POOL(TOO_LARGE, "seed", seed_size = SIZE_MAX);
    BAD_POOL(ARG, "run", run = NULL);
    BAD_POOL(ARG, "combine", combine = NULL);
    BAD_POOL(TOO_LARGE, "result", result_size = SIZE_MAX);
    BAD_POOL(ARG, "result_size", result_size = 0);
    BAD_POOL(ARG, "seed_size", seed_size = 0);
    BAD_SEARCH(ARG, "solution_size", solution_size = 0);
    BAD_SEARCH(ARG, "seeds", seeds = NULL);
    BAD_SEARCH(ARG, "seeds", seed_count = -1);
    BAD_SEARCH(ARG, "run", run = NULL);
    BAD_SEARCH(TOO_LARGE, "solution", solution_size = SIZE_MAX);
    BAD_CHECKPOINT(ARG, "locks", blocks = 0);
    BAD_CHECKPOINT(ARG, "locks", blocks = -1);
    BAD_CHECKPOINT(ARG, "locks", blocks = INT_MAX);
    BAD_CHECKPOINT(TOO_LARGE, "block", block_size = SIZE_MAX);
    BAD_CHECKPOINT(ARG, "shared", shared_size = 4);
    BAD_CHECKPOINT(ARG, "shared_size", shared = x);
    BAD_CHECKPOINT(ARG, "FTRUN_ON_DEMAND", every = 0);
    BAD_CHECKPOINT(ARG, "very", every = -2);
    BAD_CHECKPOINT(ARG, "interval", interval = -1);
    BAD_CHECKPOINT(ARG, "interval", interval = NAN);
    BAD_CHECKPOINT(ARG, "interval", interval = INFINITY);
    BAD_CHECKPOINT(ARG, "teps", steps = -1);
    BAD_CHECKPOINT(ARG, "opies", copies = -1);
    BAD_CHECKPOINT(ARG, "ame", dir = "saves");
    FAILS(STATE, "no task", ftrun_pool_spawn(x, 1));
    FAILS(STATE, "no task", ftrun_pool_bound(&cost));
    FAILS(STATE, "no task", ftrun_pool_offer(1, x, 1));
    FAILS(STATE, "already", ftrun_init(NULL, NULL));
}

static int block_inside(void) {
    static int nested;
    CHECK(!nested++);
    refuse_blocking(FTRUN_ERR_BUSY, "", WORLD);
    view_of(WORLD);
    nested--;
    return 0;
}

static int run_in_handler(void) {
    FAILS(BUSY, "handling", ftrun_phase_run(handler, NULL, WORLD));
    return block_inside();
}

static void busy(void) {
    OK(ftrun_phase_send(x, 1, my_rank(), WORLD));
    block_inside();
    inside = run_in_handler;
    OK(run_phase());
    inside = block_inside;
    OK(ftrun_pool_run(&pool, &sum, WORLD));
    OK(ftrun_pool_search(&search, &cost, x, WORLD));
    CHANGED(ftrun_pool_job, pool, combine = combine, OK(ftrun_pool_run(&job, &sum, WORLD)));
    ftrun_op op;
    OK(ftrun_op_create(operation, 0, &op));
    OK(ftrun_allreduce(x, y, 1, INT, op, WORLD));
}

/* This needs two ranks. */
static void mismatches(void) {
    int rank = my_rank();
    FAILS(MISMATCH, "Barrier", rank ? ftrun_barrier(WORLD) : ftrun_bcast(x, 1, INT, 0, WORLD));
    FAILS(MISMATCH, "", ftrun_bcast(x, 1, INT, rank, WORLD));
    FAILS(MISMATCH, "float32", ftrun_allreduce(x, y, 1, rank ? INT : FTRUN_FLOAT, SUM, WORLD));
    FAILS(MISMATCH, "", ftrun_allreduce(x, y, 1 + rank, INT, SUM, WORLD));
    FAILS(MISMATCH, "", ftrun_allgather(x, 1 + rank, INT, y, 1 + rank, INT, WORLD));
    expect(__LINE__, "bcast", rank ? FTRUN_ERR_MISMATCH : 0, "gave 2", ftrun_bcast(x, 2 - rank, INT, 0, WORLD));
    expect(__LINE__, "reduce", rank ? 0 : FTRUN_ERR_MISMATCH, "counts", ftrun_reduce(x, y, 1 + rank, INT, SUM, 0, WORLD));
    expect(__LINE__, "scan", rank ? FTRUN_ERR_MISMATCH : 0, "counts", ftrun_scan(x, y, 1 + rank, INT, SUM, WORLD));
    OK(ftrun_allgatherv(NULL, 0, INT, NULL, zeros, zeros, INT, WORLD));
    if (rank == 0) FAILS(FINISHED, "", ftrun_recv(x, 1, INT, 1, 0, WORLD, NULL));
}

static int fork_child(void) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        refuse_all(FTRUN_ERR_FORKED, "fork");
        FAILS(FORKED, "fork", ftrun_init(NULL, NULL));
        _exit(7);
    }
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 7);
    CHECK(system("exit 5") == 5 << 8);
    return 0;
}

static int child_returns;

/* The child must end, and not go on as a second copy of the rank. */
static int return_in_child(void) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        alarm(20);
        return child_returns;
    }
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 1);
    return 0;
}

static void forks(void) {
    fork_child();
    inside = fork_child;
    OK(run_phase());
    OK(ftrun_pool_run(&pool, &sum, WORLD));

    ftrun_op op;
    OK(ftrun_op_create(operation, 0, &op));
    inside = return_in_child;
    for (child_returns = 0; child_returns <= 1; child_returns++) OK(run_phase());
    OK(ftrun_allreduce(x, y, 1, INT, op, WORLD));
    CHANGED(ftrun_pool_job, pool, combine = combine, OK(ftrun_pool_run(&job, &sum, WORLD)));
    OK(ftrun_checkpoint_run(&checkpoint, work, WORLD));
}

/* ---- Mistakes that end the job, even if the program ignores them ---- */

static void broken(void) {
    CHECK(ftrun_barrier(WORLD) != FTRUN_SUCCESS);
    CHECK(ftrun_finalize() != FTRUN_SUCCESS);
    exit(0);
}

#define BAD_SEND(name, code, message, size, dest, comm)               \
    static int name##_now(void) {                                     \
        FAILS(code, "", ftrun_phase_send(message, size, dest, comm)); \
        return 0;                                                     \
    }                                                                 \
    static void name(void) {                                          \
        name##_now();                                                 \
        FAILS(code, "", ftrun_phase_run(handler, NULL, WORLD));       \
        broken();                                                     \
    }                                                                 \
    static void name##_in_handler(void) {                             \
        inside = name##_now;                                          \
        FAILS(code, "", run_phase());                                 \
        broken();                                                     \
    }

BAD_SEND(send_null, ARG, NULL, 4, 0, WORLD)
BAD_SEND(send_far, ARG, x, 4, 99, WORLD)
BAD_SEND(send_huge, TOO_LARGE, x, SIZE_MAX, 0, WORLD)
BAD_SEND(send_to_no_comm, ARG, x, 4, 0, FTRUN_COMM_NULL)

static int return_7(void) { return 7; }
static int spawn_null(void) { return ftrun_pool_spawn(NULL, 1) == 0; }
static int spawn_huge(void) { return ftrun_pool_spawn(x, SIZE_MAX) == 0; }
static int offer_nan(void) { return ftrun_pool_offer(NAN, x, 1) == 0; }
static int offer_null(void) { return ftrun_pool_offer(1, NULL, 1) == 0; }
static int offer_long(void) { return ftrun_pool_offer(1, x, 5); }
static int send_in_phase(void) { return ftrun_phase_send(x, 1, 0, WORLD) == 0; }
static int finalize(void) { return ftrun_finalize() == 0; }

#define BREAKS(name, function, code, call) \
    static void name(void) {               \
        inside = function;                 \
        FAILS(code, "", call);             \
        broken();                          \
    }

BREAKS(handler_fails, return_7, CALLBACK, run_phase())
BREAKS(task_fails, return_7, CALLBACK, ftrun_pool_run(&pool, &sum, WORLD))
BREAKS(work_fails, return_7, CALLBACK, ftrun_checkpoint_run(&checkpoint, work, WORLD))
BREAKS(init_fails, return_7, CALLBACK, ftrun_checkpoint_run(&(ftrun_checkpoint_job){.blocks = 1, .every = 1, .init = init}, work, WORLD))
BREAKS(null_task, spawn_null, ARG, ftrun_pool_run(&pool, &sum, WORLD))
BREAKS(huge_task, spawn_huge, TOO_LARGE, ftrun_pool_run(&pool, &sum, WORLD))
BREAKS(spawn_in_handler, spawn_null, STATE, run_phase())
BREAKS(send_in_task, send_in_phase, BUSY, ftrun_pool_run(&pool, &sum, WORLD))
BREAKS(nan_cost, offer_nan, ARG, ftrun_pool_search(&search, &cost, x, WORLD))
BREAKS(null_solution, offer_null, ARG, ftrun_pool_search(&search, &cost, x, WORLD))

static void long_solution(void) {
    inside = offer_long;
    FAILS(TRUNCATE, "solution_size is 4", ftrun_pool_search(&search, &cost, x, WORLD));
}

static void finalize_in_handler(void) {
    inside = finalize;
    CHECK(run_phase() != FTRUN_SUCCESS);
    exit(0);
}

static void open_phase(void) {
    OK(ftrun_phase_send(x, 1, 0, WORLD));
    exit(0);
}

static void other_seeds(void) {
    ftrun_pool_job job = pool;
    job.seeds = &places[my_rank()];
    FAILS(NOT_DETERMINISTIC, "padding", ftrun_pool_run(&job, &sum, WORLD));
    exit(FTRUN_ERR_NOT_DETERMINISTIC);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        CASE(buffers), CASE(ranks_and_tags), CASE(handles), CASE(nulls), CASE(jobs), CASE(busy), CASE(mismatches), CASE(forks),
        CASE(send_null), CASE(send_far), CASE(send_huge), CASE(send_to_no_comm), CASE(send_null_in_handler),
        CASE(send_far_in_handler), CASE(send_huge_in_handler), CASE(send_to_no_comm_in_handler), CASE(handler_fails),
        CASE(task_fails), CASE(work_fails), CASE(init_fails), CASE(null_task), CASE(huge_task), CASE(spawn_in_handler),
        CASE(send_in_task), CASE(nan_cost), CASE(null_solution), CASE(long_solution), CASE(finalize_in_handler),
        CASE(open_phase), CASE(other_seeds),
    };
    CHECK(*ftrun_error_message() == '\0');
    refuse_all(FTRUN_ERR_STATE, "before ftrun_init");
    OK(run_job(cases, LENGTH(cases), argc, argv));
    refuse_all(FTRUN_ERR_STATE, "after ftrun_finalize");
    FAILS(STATE, "cannot join", ftrun_init(NULL, NULL));
    return 0;
}
