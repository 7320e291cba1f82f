/*
 * Ends rank 1 early, or signals it.
 *
 *     endings HOW WHERE [no_recovery]
 *
 * The other ranks recover from any crash, and give the number of survivors as the answer. In a task, any rank that runs
 * it ends in that way, as it would of a real bug.
 */
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cassert>
#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <string>

#include <ftrun.h>

static std::string how, where;
static volatile int zero, *volatile nowhere;

static int recurse(int depth) {
    volatile char frame[1000];
    frame[0] = depth;
    return depth < zero ? 0 : recurse(depth + 1) + frame[0];
}

// The signal has been sent when this returns.
static void have_child_send(int signal) {
    pid_t parent = getpid(), child = fork();
    if (child == 0) _exit(kill(parent, signal));
    waitpid(child, nullptr, 0);
}

// The kernel meets the end of this buffer, and not the process.
static void send_from_short_buffer() {
    const int size = 1 << 20;
    char *buffer = static_cast<char *>(mmap(nullptr, size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    mprotect(buffer + 4096, size - 4096, PROT_NONE);
    if (ftrun_send(buffer, size, FTRUN_BYTE, 0, 0, FTRUN_COMM_WORLD)) sleep(60);
}

static void end_early() {
    if (how == "null") *nowhere = 1;
    if (how == "stack") recurse(0);
    if (how == "abort") abort();
    if (how == "assert") assert(zero);
    // Only some processors trap.
    if (how == "divide") zero = 7 / zero, raise(SIGFPE);
    if (how == "throw") throw std::runtime_error("thrown on purpose");
    if (how == "file_size") raise(SIGXFSZ);
    if (how == "short_buffer") send_from_short_buffer();
    if (how == "exit0") exit(0);
    if (how == "exit2") exit(2);
    if (how == "finalize") _exit(ftrun_finalize() != FTRUN_SUCCESS);
    if (how == "exit3") exit(3);
    if (how == "_exit0") _exit(0);
    if (how == "ftrun_abort") ftrun_abort(FTRUN_COMM_WORLD, 9);
    if (how == "ftrun_abort0") ftrun_abort(FTRUN_COMM_WORLD, 0);
    if (how == "message") ftrun_abort_with_message(5, "the input is missing");
    if (how == "abort_with_error") ftrun_abort(FTRUN_COMM_WORLD, ftrun_comm_rank(77, nullptr));
    if (how == "exit_with_error") exit(ftrun_comm_rank(77, nullptr));
    if (how == "kill") raise(SIGKILL);
    if (how == "sent_segv" || how == "sent_abrt") {
        have_child_send(how == "sent_segv" ? SIGSEGV : SIGABRT);
        sleep(60);
    }
    if (how == "warnings") {
        for (int signal : {SIGUSR1, SIGUSR2, SIGXCPU}) have_child_send(signal), raise(signal);
    }
}

static bool is_rank_1() { return atoi(getenv("FTRUN_RANK")) == 1; }

static void reach(const char *place) {
    if (where == place && is_rank_1()) end_early();
}

static void reach_on_any_rank(const char *place) {
    if (where == place) end_early();
}

static int handle(int, const void *, size_t, void *) { return reach("handler"), 0; }
static int run_task(void *, size_t, void *, void *) { return reach_on_any_rank("task"), 0; }
static void combine(void *, const void *, void *) { reach_on_any_rank("combine"); }
static void operation(void *, void *, int *, ftrun_datatype *) { reach_on_any_rank("operation"); }
static void *on_thread(void *) { return reach("thread"), nullptr; }
static int work(ftrun_state state, void *) { return reach("step"), ftrun_checkpoint_end_step(state); }

static int compute() {
    int rank, x = 0, code;
    ftrun_op op;
    ftrun_comm_rank(FTRUN_COMM_WORLD, &rank);
    ftrun_op_create(operation, 0, &op);
    ftrun_pool_job pool = {&x, 1, sizeof x, run_task, combine, sizeof x, nullptr, nullptr};
    ftrun_checkpoint_job checkpoint = {};
    checkpoint.blocks = checkpoint.every = 1;
    ftrun_phase_send(&x, sizeof x, rank, FTRUN_COMM_WORLD);
    if ((code = ftrun_phase_run(handle, nullptr, FTRUN_COMM_WORLD))) return code;
    if ((code = ftrun_pool_run(&pool, &x, FTRUN_COMM_WORLD))) return code;
    if ((code = ftrun_checkpoint_run(&checkpoint, work, FTRUN_COMM_WORLD))) return code;
    return ftrun_allreduce(FTRUN_IN_PLACE, &x, 1, FTRUN_INT, op, FTRUN_COMM_WORLD);
}

int main(int argc, char **argv) {
    rlimit no_core = {0, 0}, stack;
    setrlimit(RLIMIT_CORE, &no_core);
    // A stack without a limit would take all memory before it overflowed.
    getrlimit(RLIMIT_STACK, &stack);
    if (stack.rlim_cur > 8 << 20) stack.rlim_cur = 8 << 20, setrlimit(RLIMIT_STACK, &stack);

    how = argv[1], where = argv[2];
    if (how == "slow") sleep(4);
    reach("start");
    int code = ftrun_init(&argc, &argv), survivors;
    if (code) return code;
    reach("main");
    reach_on_any_rank("everywhere");
    pthread_t thread;
    pthread_create(&thread, nullptr, on_thread, nullptr);
    pthread_join(thread, nullptr);
    do {
        code = compute();
    } while (code == FTRUN_ERR_CRASH && argc == 3);
    if (code) return code;
    ftrun_comm_alive(FTRUN_COMM_WORLD, 0, nullptr, &survivors);
    ftrun_set_result(std::to_string(survivors).c_str());
    reach_on_any_rank("end");
    return ftrun_finalize();
}
