/* Signals, threads and exits beside the library. The argument names a case. */
#include "check.h"

#include <pthread.h>
#include <sys/time.h>

static int waits_for_a_signal(void) {
    sigset_t alarms;
    int number;
    sigemptyset(&alarms), sigaddset(&alarms, SIGALRM);
    pthread_sigmask(SIG_BLOCK, &alarms, NULL);
    OK(ftrun_init(NULL, NULL));
    kill(getpid(), SIGALRM);
    OK(ftrun_barrier(WORLD));
    CHECK(sigwait(&alarms, &number) == 0 && number == SIGALRM);
    return 0;
}

static void use_much_stack(int signal) {
    volatile char frame[1 << 20];
    FOR(i, LENGTH(frame)) frame[i] = (char)signal;
}

static int has_a_large_handler(void) {
    signal(SIGALRM, use_much_stack);
    OK(ftrun_init(NULL, NULL));
    raise(SIGALRM);
    return ftrun_barrier(WORLD);
}

static void exit_with_9(int signal) { (void)signal, exit(9); }

static int exits_in_a_handler(void) {
    signal(SIGALRM, exit_with_9);
    OK(ftrun_init(NULL, NULL));
    if (my_rank() == 0) setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 50000}, NULL);
    return ftrun_probe(1 - my_rank(), 0, WORLD, NULL);
}

static void *abort_once_finalizing(void *unused) {
    for (int rank, i = 0; i < 60000 && ftrun_comm_rank(WORLD, &rank) == FTRUN_SUCCESS; i++) usleep(1000);
    ftrun_abort_with_message(9, "the watchdog gave up");
    return unused;
}

static int aborts_during_finalize(void) {
    pthread_t thread;
    OK(ftrun_init(NULL, NULL));
    if (my_rank() == 1) sleep(100);
    pthread_create(&thread, NULL, abort_once_finalizing, NULL);
    return ftrun_finalize();
}

enum { MESSAGES = 10 };

static void *send_some(void *unused) {
    FOR(i, MESSAGES) OK(ftrun_phase_send(&i, sizeof i, 1 - my_rank(), WORLD));
    return unused;
}

static int count(int source, const void *message, size_t size, void *context) {
    (void)source, (void)message, (void)size;
    return ++*(int *)context, 0;
}

static int polls_for_another_thread(void) {
    pthread_t thread;
    int received = 0;
    OK(ftrun_init(NULL, NULL));
    pthread_create(&thread, NULL, send_some, NULL), pthread_join(thread, NULL);
    for (int i = 0; i < 60000 && received < MESSAGES; i++) OK(ftrun_phase_poll(count, &received, WORLD)), usleep(1000);
    CHECK(received == MESSAGES);
    return ftrun_phase_run(count, &received, WORLD);
}

static int forgets_init(void) { return ftrun_barrier(WORLD); }

static int return_a_crash(int source, const void *message, size_t size, void *context) {
    (void)source, (void)message, (void)size, (void)context;
    return FTRUN_ERR_CRASH;
}

static int returns_an_old_crash(void) {
    OK(ftrun_init(NULL, NULL));
    lose(2);
    OK(ftrun_phase_send("", 1, my_rank(), WORLD));
    int code = ftrun_phase_run(return_a_crash, NULL, WORLD);
    CHECK(code == FTRUN_ERR_CALLBACK);
    return code;
}

static int do_four_steps(ftrun_state state, void *context) {
    (void)context;
    FOR(i, 4) TRY(ftrun_checkpoint_end_step(state));
    return 0;
}

static int steps_too_far(void) {
    OK(ftrun_init(NULL, NULL));
    return ftrun_checkpoint_run(&(ftrun_checkpoint_job){.blocks = 1, .every = 1, .steps = 3}, do_four_steps, WORLD);
}

#define IF_NAMED(name) \
    if (strcmp(argv[argc - 1], #name) == 0) code = name()

int main(int argc, char **argv) {
    int code = STATUS_WRONG;
    IF_NAMED(waits_for_a_signal);
    IF_NAMED(has_a_large_handler);
    IF_NAMED(exits_in_a_handler);
    IF_NAMED(aborts_during_finalize);
    IF_NAMED(polls_for_another_thread);
    IF_NAMED(forgets_init);
    IF_NAMED(returns_an_old_crash);
    IF_NAMED(steps_too_far);
    return code ? code : ftrun_set_result("ok");
}
