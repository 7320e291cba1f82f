/*
 * ftrun for C and C++: MPI-style jobs that finish with the exact answer when ranks crash.
 *
 * Compile with `pkg-config --cflags --libs ftrun`, and start the program with `ftrun -np N`.
 * Started by itself, it is a job of one rank. docs/c.md is the manual.
 *
 * Errors. Every call returns FTRUN_SUCCESS or the code of an error, and ftrun_error_message then
 * gives the details. Unlike in MPI, no error ends the program by itself.
 *
 * Crashes. When ranks crash, every survivor gets FTRUN_ERR_CRASH, once, from whichever blocking
 * call it is in. The next call works on the survivors, and rank numbers never change. The blocking
 * calls are those marked FTRUN_BLOCKING, and the compiler warns if their code is ignored.
 *
 * Threads. Any thread may make any call except ftrun_pool_spawn, but a rank makes one blocking call at a time. A function
 * that you pass is called on the thread that passed it. It must return, and so must neither throw
 * an exception nor call longjmp.
 */
#ifndef FTRUN_H
#define FTRUN_H

#include <limits.h>
#include <stddef.h>
#include <stdint.h>

#define FTRUN_VERSION "0.3.0"

#ifdef __GNUC__
#define FTRUN_CHECKED __attribute__((warn_unused_result))
#define FTRUN_NO_RETURN __attribute__((noreturn))
#else
#define FTRUN_CHECKED
#define FTRUN_NO_RETURN
#endif
#define FTRUN_BLOCKING FTRUN_CHECKED

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Errors ---- */

enum {
    FTRUN_SUCCESS = 0,
    /* A signal has stopped a job with checkpoints, and its state is on disk. This is also the
     * exit status by which a job says so. */
    FTRUN_ERR_UNFINISHED = 75,
    /* Ranks have crashed. */
    FTRUN_ERR_CRASH = 100,
    /* An argument is out of range, a null pointer, or no handle of the right kind. */
    FTRUN_ERR_ARG = 101,
    /* The destination, source or root is a rank whose crash has been reported. */
    FTRUN_ERR_LOST = 102,
    /* The message is of another datatype. It stays for another receive. */
    FTRUN_ERR_TYPE = 103,
    /* The message is longer than the buffer. It stays for another receive. */
    FTRUN_ERR_TRUNCATE = 104,
    /* A message, a task or a block is larger than 256 MiB. */
    FTRUN_ERR_TOO_LARGE = 105,
    /* The ranks are in different calls, or passed different roots, datatypes or counts. */
    FTRUN_ERR_MISMATCH = 106,
    /* The call needs a rank that has already finalized. */
    FTRUN_ERR_FINISHED = 107,
    /* A blocking call was made during another one, or inside an open phase. */
    FTRUN_ERR_BUSY = 108,
    /* The group was made before the latest crash. */
    FTRUN_ERR_STALE = 109,
    /* A function of yours returned a number that is neither zero nor a code that it had got. */
    FTRUN_ERR_CALLBACK = 110,
    /* Ranks gave a pool different seeds, or a task spawned others when it ran again. */
    FTRUN_ERR_NOT_DETERMINISTIC = 111,
    /* The directory of a checkpoint holds another job's saves. */
    FTRUN_ERR_OTHER_JOB = 112,
    /* The call came at the wrong time, such as before ftrun_init. */
    FTRUN_ERR_STATE = 113,
    /* This process is a child of fork, in which the library cannot work. */
    FTRUN_ERR_FORKED = 114,
    FTRUN_ERR_OTHER = 115
};

/* Returns the text of this thread's last error, which lasts until its next one. It is never NULL. */
const char *ftrun_error_message(void);

/* ---- Communicators, datatypes and operations ---- */

/* Each kind of handle has numbers of its own, so arguments in the wrong order give an error. */
typedef int ftrun_comm;
typedef int ftrun_datatype;
typedef int ftrun_op;

enum { FTRUN_COMM_NULL = 0, FTRUN_COMM_WORLD = 400 };

enum {
    FTRUN_DATATYPE_NULL = 0,
    FTRUN_INT8_T = 200,
    FTRUN_INT16_T = 201,
    FTRUN_INT32_T = 202,
    FTRUN_INT64_T = 203,
    FTRUN_UINT8_T = 204,
    FTRUN_UINT16_T = 205,
    FTRUN_UINT32_T = 206,
    FTRUN_UINT64_T = 207,
    FTRUN_FLOAT = 208,
    FTRUN_DOUBLE = 209,
    FTRUN_C_FLOAT_COMPLEX = 210,
    FTRUN_C_DOUBLE_COMPLEX = 211,
    FTRUN_C_BOOL = 212,
    /* These are for FTRUN_MINLOC and FTRUN_MAXLOC. An element is a struct of a value and then an
     * int. The value is an int, an int64_t, a float or a double. */
    FTRUN_2INT = 213,
    FTRUN_LONG_INT = 214,
    FTRUN_FLOAT_INT = 215,
    FTRUN_DOUBLE_INT = 216
};

/* Send text and structs as FTRUN_BYTE. */
#define FTRUN_BYTE FTRUN_UINT8_T
#define FTRUN_CHAR FTRUN_UINT8_T
#define FTRUN_SIGNED_CHAR FTRUN_INT8_T
#define FTRUN_UNSIGNED_CHAR FTRUN_UINT8_T
#define FTRUN_SHORT FTRUN_INT16_T
#define FTRUN_UNSIGNED_SHORT FTRUN_UINT16_T
#define FTRUN_INT FTRUN_INT32_T
#define FTRUN_UNSIGNED FTRUN_UINT32_T
#define FTRUN_LONG_LONG FTRUN_INT64_T
#define FTRUN_UNSIGNED_LONG_LONG FTRUN_UINT64_T
#if LONG_MAX == INT64_MAX
#define FTRUN_LONG FTRUN_INT64_T
#define FTRUN_UNSIGNED_LONG FTRUN_UINT64_T
#endif

enum {
    FTRUN_OP_NULL = 0,
    /* For all numbers. */
    FTRUN_SUM = 300,
    FTRUN_PROD = 301,
    /* For all numbers but complex ones. A NaN among the values gives a NaN. */
    FTRUN_MIN = 302,
    FTRUN_MAX = 303,
    /* For integers and FTRUN_C_BOOL. */
    FTRUN_LAND = 304,
    FTRUN_LOR = 305,
    FTRUN_LXOR = 306,
    /* For integers. */
    FTRUN_BAND = 307,
    FTRUN_BOR = 308,
    FTRUN_BXOR = 309,
    /* For the pairs. Among equal values they take the lowest index. A NaN wins. */
    FTRUN_MINLOC = 310,
    FTRUN_MAXLOC = 311
};

enum {
    FTRUN_ANY_SOURCE = -1,
    FTRUN_ANY_TAG = -1,
    /* A send to this rank, or a receive from it, does nothing. */
    FTRUN_PROC_NULL = -2,
    /* This colour leaves a rank out of all groups. */
    FTRUN_UNDEFINED = -1,
    /* As the `every` of a checkpoint, this makes no save by the count of steps. */
    FTRUN_ON_DEMAND = -1
};

/* As in MPI, this stands for the send buffer of a collective whose input is in its receive buffer.
 * In a scatter, it stands for the root's receive buffer. */
#define FTRUN_IN_PLACE ((void *)-1)

/* An operation of your own, which does inout[i] = in[i] op inout[i] for *count elements. It must be
 * associative. It gets whole buffers in the order of the ranks, so it need not be commutative, and
 * it can combine structs that are sent as FTRUN_BYTE. `commute` is ignored. */
typedef void ftrun_user_function(void *in, void *inout, int *count, ftrun_datatype *datatype);
int ftrun_op_create(ftrun_user_function *function, int commute, ftrun_op *op);
int ftrun_op_free(ftrun_op *op);

/* ---- Starting and ending ---- */

/* Joins the job, and returns once all ranks have. The arguments are not used, and may be NULL. */
int ftrun_init(int *argc, char ***argv);

/* Returns once all ranks have called it. If it fails, the job aborts. A program that exits with
 * status 0 has it called then. Under ftrun, a process cannot call ftrun_init again. */
int ftrun_finalize(void);

/* Ends the whole job. If `code` is one that a call has returned, ftrun prints that call's message
 * once, and exits with 1, or with 75 after FTRUN_ERR_UNFINISHED. To return such a code from main
 * does the same. Any other code from 1 to 255 becomes the exit status. */
FTRUN_NO_RETURN void ftrun_abort(ftrun_comm comm, int code);

/* Ends the whole job with an exit status from 1 to 255, and a message that is printed once. */
FTRUN_NO_RETURN void ftrun_abort_with_message(int status, const char *message);

/* Hands over the job's answer. If the job ends well, ftrun prints the last text of the first
 * survivor that set one, exactly once. Set it on all ranks, so that no crash can lose it. */
int ftrun_set_result(const char *text);

/* Sets this rank's share of a figure that ftrun's status line adds up, such as 1200 "tasks". */
int ftrun_progress(int64_t done, const char *unit);

/* ---- Ranks and crashes ---- */

/* Crashes change neither of these. */
int ftrun_comm_rank(ftrun_comm comm, int *rank);
int ftrun_comm_size(ftrun_comm comm, int *size);

/* Stores how many ranks survive in *count, and their numbers, in order, in `ranks`. That has room
 * for `capacity` of them, or is NULL. The list changes only inside a blocking call, and is the same
 * on all survivors at the same point of the program. */
int ftrun_comm_alive(ftrun_comm comm, int capacity, int *ranks, int *count);

/* Lists in the same way the ranks that the last FTRUN_ERR_CRASH was about. *cut_short, unless that
 * is NULL, says that a phase did not run until the survivors were quiet, so that messages between
 * them may be missing. */
int ftrun_last_crash(int capacity, int *ranks, int *count, int *cut_short);

/* ---- Groups ---- */

/* Divides the survivors into groups by colour, each numbered from 0 by key. A group has tagged
 * messages, collectives and further groups. Any crash in the job interrupts the calls of all
 * groups, and makes them stale: split again. */
FTRUN_BLOCKING int ftrun_comm_split(ftrun_comm comm, int color, int key, ftrun_comm *group);

/* Frees a group, stale or not, and sets *group to FTRUN_COMM_NULL. It is no collective. */
int ftrun_comm_free(ftrun_comm *group);

/* ---- Tagged messages ---- */

typedef struct {
    int source, tag;
    /* The message's elements. They are 0 and FTRUN_DATATYPE_NULL for a type that only Go has. */
    int count;
    ftrun_datatype datatype;
} ftrun_status;

#define FTRUN_STATUS_IGNORE ((ftrun_status *)0)

/* Sends a copy, and does not wait for the receive. It never returns FTRUN_ERR_CRASH: a message to a
 * rank that has just crashed is dropped, and the next blocking call reports the crash. Any other error
 * must be checked, since it means that nothing was sent. */
FTRUN_CHECKED int ftrun_send(const void *buffer, int count, ftrun_datatype datatype, int dest, int tag, ftrun_comm comm);

/* Receives the oldest message that matches, of at most `count` elements. After an error the buffer
 * is unchanged. FTRUN_ERR_TYPE and FTRUN_ERR_TRUNCATE set the status too. */
FTRUN_BLOCKING int ftrun_recv(void *buffer, int count, ftrun_datatype datatype, int source, int tag,
                              ftrun_comm comm, ftrun_status *status);

/* Sends and then receives. The two buffers may be the same. */
FTRUN_BLOCKING int ftrun_sendrecv(const void *sendbuf, int sendcount, ftrun_datatype sendtype, int dest, int sendtag,
                                  void *recvbuf, int recvcount, ftrun_datatype recvtype, int source, int recvtag,
                                  ftrun_comm comm, ftrun_status *status);

/* Waits for a message, and describes it without receiving it. */
FTRUN_BLOCKING int ftrun_probe(int source, int tag, ftrun_comm comm, ftrun_status *status);

/* Does the same without waiting, and sets *flag if there is one. It reports crashes too. */
FTRUN_BLOCKING int ftrun_iprobe(int source, int tag, ftrun_comm comm, int *flag, ftrun_status *status);

/* Drops the survivors' messages from before the latest crash, those on their way included. A program
 * that starts an exchange over calls it on every rank. */
int ftrun_discard_stale(ftrun_comm comm);

/* ---- Collectives ----
 *
 * They take MPI's arguments, and involve only the survivors. A buffer with a part for each rank has
 * parts for the lost ranks too: those are not sent, and are received as zeros. The send and the receive
 * datatype must be the same. So must all ranks' operations, which is not checked. Counts that do not match give
 * FTRUN_ERR_MISMATCH on the ranks that receive too much or too little, which may be only some.
 *
 * A call that fails leaves its input as it was, even with FTRUN_IN_PLACE, so you can make it again.
 * Its receive buffer may otherwise hold anything.
 */

FTRUN_BLOCKING int ftrun_barrier(ftrun_comm comm);
FTRUN_BLOCKING int ftrun_bcast(void *buffer, int count, ftrun_datatype datatype, int root, ftrun_comm comm);

FTRUN_BLOCKING int ftrun_reduce(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op,
                                int root, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_allreduce(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op,
                                   ftrun_comm comm);
FTRUN_BLOCKING int ftrun_scan(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op,
                              ftrun_comm comm);
/* The first survivor gets zeros. */
FTRUN_BLOCKING int ftrun_exscan(const void *sendbuf, void *recvbuf, int count, ftrun_datatype datatype, ftrun_op op,
                                ftrun_comm comm);
FTRUN_BLOCKING int ftrun_reduce_scatter_block(const void *sendbuf, void *recvbuf, int recvcount,
                                              ftrun_datatype datatype, ftrun_op op, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_reduce_scatter(const void *sendbuf, void *recvbuf, const int *recvcounts,
                                        ftrun_datatype datatype, ftrun_op op, ftrun_comm comm);

FTRUN_BLOCKING int ftrun_gather(const void *sendbuf, int sendcount, ftrun_datatype sendtype,
                                void *recvbuf, int recvcount, ftrun_datatype recvtype, int root, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_gatherv(const void *sendbuf, int sendcount, ftrun_datatype sendtype,
                                 void *recvbuf, const int *recvcounts, const int *displs, ftrun_datatype recvtype,
                                 int root, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_allgather(const void *sendbuf, int sendcount, ftrun_datatype sendtype,
                                   void *recvbuf, int recvcount, ftrun_datatype recvtype, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_allgatherv(const void *sendbuf, int sendcount, ftrun_datatype sendtype,
                                    void *recvbuf, const int *recvcounts, const int *displs, ftrun_datatype recvtype,
                                    ftrun_comm comm);
FTRUN_BLOCKING int ftrun_scatter(const void *sendbuf, int sendcount, ftrun_datatype sendtype,
                                 void *recvbuf, int recvcount, ftrun_datatype recvtype, int root, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_scatterv(const void *sendbuf, const int *sendcounts, const int *displs, ftrun_datatype sendtype,
                                  void *recvbuf, int recvcount, ftrun_datatype recvtype, int root, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_alltoall(const void *sendbuf, int sendcount, ftrun_datatype sendtype,
                                  void *recvbuf, int recvcount, ftrun_datatype recvtype, ftrun_comm comm);
FTRUN_BLOCKING int ftrun_alltoallv(const void *sendbuf, const int *sendcounts, const int *sdispls, ftrun_datatype sendtype,
                                   void *recvbuf, const int *recvcounts, const int *rdispls, ftrun_datatype recvtype,
                                   ftrun_comm comm);

/* ---- Phases ----
 *
 * In a phase, ranks handle messages and send new ones, until no rank has anything left to do. A phase
 * opens at a rank's first send, poll or run. Every survivor must then call ftrun_phase_run before any
 * other blocking call. The communicator must be FTRUN_COMM_WORLD.
 */

/* Handles one message, which is aligned for its type and lasts until the handler returns. It may send.
 * It returns 0, or else the phase fails and the job cannot go on. */
typedef int ftrun_handler(int source, const void *message, size_t size, void *context);

/* Sends a copy of `size` bytes to any rank, this one included. An error also makes ftrun_phase_run
 * fail, so it needs no check of its own.
 *
 * One thread collects messages in batches, which is fastest while they have one size: the one that runs
 * the phase, and until then the one that called ftrun_init. A batch leaves when it is full, when that
 * thread polls or waits, or with its first send after about a millisecond. Other threads send each
 * message by itself, and may do so only before the run, or while a handler is running. */
int ftrun_phase_send(const void *message, size_t size, int dest, ftrun_comm comm);

/* Calls the handler for each message, and returns when the whole job is quiet. If ranks crashed, it
 * returns FTRUN_ERR_CRASH, and what the lost ranks sent may be missing. */
FTRUN_BLOCKING int ftrun_phase_run(ftrun_handler *handler, void *context, ftrun_comm comm);

/* Sends this thread's batches, and handles the messages that have arrived. Inside a handler it only sends. It
 * does not wait, and leaves it to ftrun_phase_run to report a crash. */
int ftrun_phase_poll(ftrun_handler *handler, void *context, ftrun_comm comm);

/* Sets *flag if this rank already knows that ftrun_phase_run will fail. A loop that polls until
 * another rank answers must end then. */
int ftrun_phase_doomed(ftrun_comm comm, int *flag);

/* ---- The work pool ----
 *
 * A pool runs a tree of tasks on all survivors, balances their load, and recovers from crashes by
 * itself. All survivors make the call, on FTRUN_COMM_WORLD and with the same job. It returns
 * FTRUN_ERR_CRASH only if the crash finds some survivor still in an earlier call.
 *
 * A task is some bytes, without pointers. Tasks are compared byte by byte, so a struct's padding must
 * be zero. A function that runs a task may change it, makes no blocking call, and returns 0. After
 * anything else the job cannot go on.
 */

typedef struct {
    /* The first tasks, side by side. */
    const void *seeds;
    int seed_count;
    size_t seed_size;
    /* Does one task, and adds to this rank's partial result. The same task must always spawn the same
     * tasks in the same order. It runs again if its rank crashes, but counts only once. */
    int (*run)(void *task, size_t size, void *result, void *context);
    /* Adds another partial result to the first. It must be associative and commutative. */
    void (*combine)(void *result, const void *other, void *context);
    size_t result_size;
    void *context;
    /* The result of no tasks, from which each rank starts. Combining with it must change nothing: for a
     * minimum it is the largest value. NULL stands for zeros. */
    const void *empty;
} ftrun_pool_job;

/* Stores the result of all tasks on every survivor. */
FTRUN_BLOCKING int ftrun_pool_run(const ftrun_pool_job *job, void *result, ftrun_comm comm);

/* Adds a copy of a task, from the thread that runs another. An error also makes the pool fail, so it
 * needs no check of its own. */
int ftrun_pool_spawn(const void *task, size_t size);

typedef struct {
    const void *seeds;
    int seed_count;
    size_t seed_size;
    /* Does one task. It may offer solutions, and leave out whatever cannot beat ftrun_pool_bound. The
     * first task that it spawns runs first. It need not be deterministic. */
    int (*run)(void *task, size_t size, void *context);
    /* The most bytes that a solution takes. */
    size_t solution_size;
    void *context;
} ftrun_search_job;

/* Finds a solution of the least cost by branch and bound, and stores both on every survivor. If no
 * task offers one, *cost is infinity and `solution` is unchanged. */
FTRUN_BLOCKING int ftrun_pool_search(const ftrun_search_job *job, double *cost, void *solution, ftrun_comm comm);

/* In a task of a search, stores the least cost that this rank has heard of, or infinity. */
int ftrun_pool_bound(double *cost);

/* In a task of a search, keeps a copy of a solution and tells all ranks, if it is the best so far. The
 * cost must be less than infinity. An error also makes the search fail. */
int ftrun_pool_offer(double cost, const void *solution, size_t size);

/* ---- Checkpoints ----
 *
 * The program's state is a fixed number of blocks, which are dealt to the survivors. It works in steps.
 * Every so often all blocks are saved, in the memory of other ranks and perhaps on disk. After a crash
 * they are dealt again as they were at the last save, and the program's function is called anew.
 */

typedef struct {
    /* It must not depend on the number of ranks, and should be several times that. */
    int blocks;
    /* The size of a block at the start. A block holds no pointers. */
    size_t block_size;
    /* Sets up a block of zeros for the first step, and returns 0. It may be NULL. It may be called
     * again, on any rank, and must not communicate. */
    int (*init)(int block, void *data, void *context);
    /* A variable that is the same on all ranks between steps, to the byte, or NULL. It is saved and
     * restored with the blocks. */
    void *shared;
    size_t shared_size;
    /* Save after this many steps, or after this many seconds, or both. */
    int every;
    double interval;
    /* The step at which the program ends, which is saved too, or 0. A step beyond it is an error. */
    int steps;
    /* How many other ranks keep each block. Zero means 1. */
    int copies;
    /* A directory that all hosts share, or NULL. The job goes on from the newest save there, with any
     * number of ranks, and SIGTERM makes it save and return FTRUN_ERR_UNFINISHED. */
    const char *dir;
    /* Which program this is, and every setting that the state depends on. A save with other texts or
     * sizes is refused. A directory needs a name. */
    const char *name, *params;
    /* Passed to init and to the program's function. */
    void *context;
} ftrun_checkpoint_job;

/* One rank's blocks. It is good until the function that got it returns, and so is their memory. */
typedef int ftrun_state;

/* Calls `work` on every survivor, and again whenever that returns FTRUN_ERR_CRASH. So `work` must take
 * all that it carries from step to step from the blocks or the shared variable, and must return the code
 * of any call that fails. Gather the answer inside it. After another error the job cannot go on. */
FTRUN_BLOCKING int ftrun_checkpoint_run(const ftrun_checkpoint_job *job, int (*work)(ftrun_state state, void *context),
                                        ftrun_comm comm);

/* This rank has the *count blocks from *first on, which may be none. */
int ftrun_checkpoint_blocks(ftrun_state state, int *first, int *count);

/* Stores the address of one of this rank's blocks in the pointer that `address` points to, and its
 * size in *size unless that is NULL. */
int ftrun_checkpoint_block(ftrun_state state, int block, void *address, size_t *size);

/* Gives such a block another size, and stores its new address in the same way. Added bytes are zero. */
int ftrun_checkpoint_resize(ftrun_state state, int block, size_t size, void *address);

/* Stores the rank that has a block. */
int ftrun_checkpoint_owner(ftrun_state state, int block, int *rank);

/* Stores how many steps the blocks have behind them, those of earlier jobs included. */
int ftrun_checkpoint_step(ftrun_state state, int *step);

/* Counts a step, and saves if it is time to. Every rank calls it equally often. */
FTRUN_BLOCKING int ftrun_checkpoint_end_step(ftrun_state state);

/* Counts a step, and always saves. Every rank calls it in the same step. */
FTRUN_BLOCKING int ftrun_checkpoint_save(ftrun_state state);

/* Sets *flag if this rank sees a reason to save: the interval has passed, or a signal has come. */
int ftrun_checkpoint_due(ftrun_state state, int *flag);

#ifdef __cplusplus
}
#endif

#endif
