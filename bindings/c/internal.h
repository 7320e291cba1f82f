/* What the C and the Go half of the library share. */
#ifndef FTRUN_INTERNAL_H
#define FTRUN_INTERNAL_H

#include <stdlib.h>

#include "ftrunpy.h"

#pragma GCC visibility push(hidden)

/* cgo has no other way to say const. */
typedef const void *const_pointer;
typedef const int const_int;
typedef const char const_char;
typedef const ftrun_pool_job const_pool_job;
typedef const ftrun_search_job const_search_job;
typedef const ftrun_checkpoint_job const_checkpoint_job;
typedef int (*work_function)(ftrun_state, void *);
typedef int (*raises_function)(void);

/* The Go runtime dies if it finds a pointer into the first page on a stack. Programs do pass such numbers: as a
 * context, which Go therefore gets as an integer, or as the address of an empty buffer, as Rust does. */
enum { FIRST_ADDRESS = 4096 };
static inline void *or_null(const void *buffer) { return (uintptr_t)buffer < FIRST_ADDRESS ? NULL : (void *)buffer; }

/* process.c */

/* In place of an exit status, this says that the process is in no job. */
enum { NO_JOB = -1 };

extern int forked;
void set_error(int code, const char *text, size_t size);
int refuse_after_fork(void);
int is_joining_thread(void);
FTRUN_NO_RETURN void exit_at_once(int status);

/* How many of the library's calls this thread is inside. */
extern __thread int open_calls __attribute__((tls_model("initial-exec")));

static inline int after_call(int code) {
    open_calls--;
    return code;
}

/* Every way into the Go half is through this. */
#define ENTER_GO(call) (forked ? refuse_after_fork() : (open_calls++, after_call(call)))

/* faults.c */
void catch_faults(void);

/* signals.c */
void prepare_signals(void);
void ensure_signal_stack(void);
int in_signal_handler(void);
int is_go_handler(int signal);
void remove_go_handlers(void);

/* interrupts.c */
enum wait_kind { NOT_WAITING, FINAL_WAIT, RESUMABLE_WAIT };
void watch_interrupts(int pipe);
void begin_wait(enum wait_kind kind);
void end_wait(void);
int is_still_waiting(uint64_t wait);
int call_raises(raises_function raises);
void call_python(ftrunpy_callback *callback, int number, const void *data, size_t size);

/* phase.c */

/* The messages for one rank, from start up to next, all of one size. Until the destination has been
 * checked in the present phase, limit is start. */
struct outgoing {
    unsigned char *next, *limit;
    size_t size;
    unsigned char *start;
};

struct outbox {
    int ranks;
    struct outgoing *to;
    /* The ranks that have messages. */
    int *listed;
    int listed_count;
    /* Nonzero while the messages need not leave yet. A timer clears it. */
    int32_t on_time;
    /* Grows whenever a thread takes the outbox or gives it up. */
    uint64_t owners;
};

extern struct outbox outbox;
void own_outbox(void);
int owns_outbox(void);
int handle_run(ftrun_handler *handler, uintptr_t context, int source, const unsigned char *messages, size_t size, int count);

/* callbacks.c */

/* A task that runs, and the list of those that it has spawned. */
struct task {
    const ftrun_pool_job *pool;
    const ftrun_search_job *search;
    void *result;
    unsigned char *copy, *spawned;
    size_t copy_capacity, spawned_capacity, spawned_size;
};

int run_task(struct task *task, const char *bytes, size_t size);
void combine_results(const ftrun_pool_job *job, void *result, const void *other);
void call_user_function(ftrun_user_function *function, void *in, void *inout, int count, ftrun_datatype datatype);
int init_block(const ftrun_checkpoint_job *job, int block, void *data);
int call_work(work_function work, ftrun_state state, const ftrun_checkpoint_job *job);

#pragma GCC visibility pop

#endif
