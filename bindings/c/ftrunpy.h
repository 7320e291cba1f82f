/*
 * What the Python package needs beyond ftrun.h. It always comes with its own copy of the library, so
 * this header is not installed, and may change in any release.
 *
 * A "list" is some strings of bytes, each after its length as a uint64_t. A call that returns one
 * stores it in an ftrunpy_bytes, which the caller passes to ftrunpy_free.
 */
#ifndef FTRUNPY_H
#define FTRUNPY_H

#include "ftrun.h"

enum {
    /* SIGINT has ended a call. A receive, a probe or ftrunpy_map_next can be made again. */
    FTRUNPY_ERR_INTERRUPTED = 116,
    /* The datatype of a pickled object. */
    FTRUNPY_PICKLE = 217
};

typedef struct {
    void *data;
    size_t size;
} ftrunpy_bytes;

int ftrunpy_free(ftrunpy_bytes *bytes);

/* A function in Python. It gets `number` and `argument`, and sets `status` and perhaps `reply`, which
 * lasts until it is next called. After an exception of the program's, `status` stays at
 * FTRUN_ERR_CALLBACK, and `reply` is its text. */
typedef struct {
    void (*function)(int number);
    ftrunpy_bytes argument, reply;
    int status, count;
} ftrunpy_callback;

/* Has SIGINT end the blocking calls of this thread, after Python's handler has noted it. A call that
 * cannot be made again is ended only if `raises` says that Python will raise KeyboardInterrupt. */
int ftrunpy_watch_interrupts(int (*raises)(void));

/* Is ftrun_init, and sets *alone in a job that was started without ftrun. */
int ftrunpy_init(int *alone);

/* Starts such a job anew if an error has broken it, for the sake of interactive use. */
int ftrunpy_restart(void);

/* Aborts the job as ftrun_abort does, but returns, so that Python can shut down. */
int ftrunpy_abort(int code, const char *message, const char *traceback);

enum {
    FTRUNPY_ALLREDUCE = 0,
    FTRUNPY_REDUCE = 1,
    FTRUNPY_SCAN = 2,
    FTRUNPY_EXSCAN = 3,
    FTRUNPY_BCAST = 4,
    FTRUNPY_GATHER = 5,
    FTRUNPY_ALLGATHER = 6,
    FTRUNPY_SCATTER = 7,
    FTRUNPY_ALLTOALL = 8
};

/* Takes and returns a list of pickles. `combine` gets a list of two, and replies with a pickle. */
int ftrunpy_collective(int kind, int root, const void *list, size_t size, ftrunpy_callback *combine, ftrun_comm comm,
                       ftrunpy_bytes *result);

/* Sends a batch that holds so many messages. With none, it only opens the phase and checks `dest`. */
int ftrunpy_phase_send(const void *batch, size_t size, int messages, int dest);

/* `handle` gets a source and a batch, and sets `count` to the number of messages. `flush`
 * sends the batches that have been collected. Unless `wait` is set, this only polls. */
int ftrunpy_phase_run(ftrunpy_callback *handle, ftrunpy_callback *flush, int wait);

/* `run` gets a task, and replies with the list of those that it spawns. `partial` replies with this
 * rank's result. The result is a list of one. */
int ftrunpy_pool_run(const void *seeds, size_t size, ftrunpy_callback *run, ftrunpy_callback *partial,
                     ftrunpy_callback *combine, ftrunpy_bytes *result);
int ftrunpy_pool_search(const void *seeds, size_t size, ftrunpy_callback *run, double *cost, ftrunpy_bytes *solution);

/* `job` is a foreign.CheckpointJob in JSON. `work` gets an ftrun_state. `fetch` gets a block's number, or
 * -1 for the shared value, and replies with its pickle. */
int ftrunpy_checkpoint_run(const char *job, ftrunpy_callback *work, ftrunpy_callback *fetch);

/* Returns a list with the saved pickle of a block, which is empty at the program's start. */
int ftrunpy_checkpoint_take(ftrun_state state, int block, ftrunpy_bytes *saved);

enum { FTRUNPY_BEGIN = 0, FTRUNPY_CANCEL = 1, FTRUNPY_END = 2 };

/* Begins a map, whose `job` is a foreign.MapJob in JSON. Python's own threads run its tasks. If
 * `in_turn` is set, the calling thread runs them all, and reports each before it asks for the next. */
int ftrunpy_map_start(const char *job, int in_turn);

/* Waits until an attempt at a task is to begin or to be cancelled, or the map has ended. The result is
 * then a list of the failures in JSON, followed by each task's pickle. */
int ftrunpy_map_next(int *event, int *attempt, int *task, ftrunpy_bytes *result);

/* Ends an attempt with its pickle, or with a failure if that is not NULL. */
int ftrunpy_map_report(int attempt, const void *result, size_t size, const char *failure, const char *traceback);

/* Leaves a map before its end. The job cannot go on. */
int ftrunpy_map_abandon(void);

#endif
