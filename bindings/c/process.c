/* The library's part in the life of the process: errors, joining, fork and exit. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "exports.h"

int forked;
__thread int open_calls;

static __thread int joining_thread, last_code;

/* Python knows no codes, so its exit status is never one. */
static int in_python;

/* A library that is loaded late has little room for thread-local variables, so messages are on the heap. */
static pthread_key_t message_key;

void set_error(int code, const char *text, size_t size) {
    last_code = code;
    free(pthread_getspecific(message_key));
    pthread_setspecific(message_key, strndup(text, size));
}

const char *ftrun_error_message(void) {
    const char *message = pthread_getspecific(message_key);
    return message ? message : "";
}

int refuse_after_fork(void) {
    static const char message[] = "ftrun cannot be used in a child of fork, which is no rank of the job";
    set_error(FTRUN_ERR_FORKED, message, sizeof message);
    return FTRUN_ERR_FORKED;
}

int is_joining_thread(void) { return joining_thread; }

void exit_at_once(int status) {
    fflush(NULL);
    _exit(status);
}

/* This is for an error that ftrun cannot be told of. */
static void complain(const char *message) { fprintf(stderr, "%s: %s\n", program_invocation_short_name, message); }

static int is_last_code(int code) { return code != 0 && code == last_code && !in_python; }

static void before_exit(int status, void *unused) {
    (void)unused;
    if (forked) return;
    /* Inside a call, this may be a signal's handler that has interrupted Go. Nor can the rank end well there. */
    int failure = NO_JOB;
    if (open_calls == 0 && !in_signal_handler()) {
        ensure_signal_stack();
        fflush(NULL);
        failure = go_exit(status & 0xff, in_python ? 0 : status);
    }
    if (open_calls > 0 && !in_signal_handler() && (status & 0xff) == 0) {
        complain("the program exited in the middle of a call of ftrun; return from its function instead");
        exit_at_once(1);
    }
    if (failure == NO_JOB && is_last_code(status)) complain(ftrun_error_message());
    if (failure > 0 && failure != status) exit_at_once(failure);
}

static void after_fork(void) {
    forked = 1;
    outbox.on_time = 0;
    remove_go_handlers();
}

__attribute__((constructor)) static void on_load(void) {
    pthread_key_create(&message_key, free);
    pthread_atfork(NULL, NULL, after_fork);
    on_exit(before_exit, NULL);
}

static int join(int *alone) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (forked) return refuse_after_fork();
    ensure_signal_stack();
    pthread_once(&once, prepare_signals);
    int code = ENTER_GO(go_init(alone));
    if (code == FTRUN_SUCCESS) joining_thread = 1;
    return code;
}

int ftrun_init(int *argc, char ***argv) {
    (void)argc, (void)argv;
    int alone;
    return join(&alone);
}

int ftrunpy_init(int *alone) {
    in_python = 1;
    return join(alone);
}

int ftrun_finalize(void) {
    fflush(NULL);
    return ENTER_GO(go_finalize());
}

static FTRUN_NO_RETURN void abort_job(int code, const char *message) {
    fflush(NULL);
    int status = forked || in_signal_handler() ? NO_JOB : go_abort(code, message);
    if (status != NO_JOB) exit_at_once(status);
    int known = !message && is_last_code(code);
    complain(message ? message : known ? ftrun_error_message() : "the program called ftrun_abort");
    exit_at_once(code < 1 || code > 255 || (known && code != FTRUN_ERR_UNFINISHED) ? 1 : code);
}

void ftrun_abort(ftrun_comm comm, int code) {
    (void)comm;
    abort_job(code, NULL);
}

void ftrun_abort_with_message(int status, const char *message) { abort_job(status, message ? message : "the program aborted"); }
