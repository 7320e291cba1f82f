/* The library's part in the life of the process: errors, fork and exit. */
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "exports.h"

int forked;

/* A library that is loaded late has little room for thread-local variables, so messages are on the heap. */
static pthread_key_t message_key;

void set_error_message(const char *text, size_t size) {
    free(pthread_getspecific(message_key));
    pthread_setspecific(message_key, strndup(text, size));
}

const char *ftrun_error_message(void) {
    const char *message = pthread_getspecific(message_key);
    return message ? message : "";
}

int refuse_after_fork(void) {
    static const char message[] = "ftrun cannot be used in a child of fork, which is no rank of the job";
    set_error_message(message, sizeof message);
    return FTRUN_ERR_FORKED;
}

/* The child has none of the Go runtime's threads, so it must not keep that runtime's handlers. With the
 * one that a checkpoint installs, SIGTERM would not end it. */
static void after_fork(void) {
    static const int caught[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU};
    forked = 1;
    outbox.on_time = 0;
    for (size_t i = 0; i < sizeof caught / sizeof *caught; i++) {
        if (is_go_handler(caught[i])) signal(caught[i], SIG_DFL);
    }
}

__attribute__((constructor)) static void on_load(void) {
    pthread_key_create(&message_key, free);
    pthread_atfork(NULL, NULL, after_fork);
}

void exit_at_once(int status) {
    fflush(NULL);
    _exit(status);
}

/* Go code needs a stack for signals. Python's faulthandler takes its own away as the interpreter ends. */
static void ensure_signal_stack(void) {
    static char memory[64 << 10];
    stack_t stack;
    if (sigaltstack(NULL, &stack) == 0 && stack.ss_flags & SS_DISABLE) {
        sigaltstack(&(stack_t){.ss_sp = memory, .ss_size = sizeof memory}, NULL);
    }
}

static void before_exit(int status, void *unused) {
    (void)unused;
    if (forked) return;
    ensure_signal_stack();
    fflush(NULL);
    int failure = go_exit(status);
    if (failure != 0 && failure != status) exit_at_once(failure);
}

static void ignore_warning(int signal) { (void)signal; }

static void prepare_once(void) {
    on_exit(before_exit, NULL);
    catch_faults();
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (sigaction(number, NULL, &action) != 0 || action.sa_handler == SIG_IGN) continue;
        if (action.sa_handler == SIG_DFL) {
            /* A scheduler's warning ends no Go program either. Unlike SIG_IGN, a handler is not passed on by exec. */
            if (number != SIGUSR1 && number != SIGUSR2 && number != SIGXCPU) continue;
            action = (struct sigaction){.sa_handler = ignore_warning, .sa_flags = SA_RESTART};
        }
        /* A signal may arrive on a goroutine's stack, which is too small for a handler. */
        action.sa_flags |= SA_ONSTACK;
        sigaction(number, &action, NULL);
    }
}

void prepare_process(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, prepare_once);
}

int ftrun_init(int *argc, char ***argv) {
    (void)argc, (void)argv;
    return forked ? refuse_after_fork() : go_init();
}

int ftrun_finalize(void) {
    if (forked) return refuse_after_fork();
    fflush(NULL);
    return go_finalize();
}

void ftrun_abort(ftrun_comm comm, int code) {
    (void)comm;
    fflush(NULL);
    exit_at_once(forked ? 1 : go_abort(code, NULL));
}

void ftrun_abort_with_message(int status, const char *message) {
    fflush(NULL);
    exit_at_once(forked ? 1 : go_abort(status, message ? message : "the program aborted"));
}
