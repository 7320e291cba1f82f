/*
 * Python's handler of SIGINT only sets a flag, which its main thread cannot look at from inside the library.
 * The handler here comes before Python's. It tells the Go half which wait the signal has found that thread in.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "internal.h"

static __thread int is_watched;
static int interrupts_pipe;
static struct sigaction pythons;

/* Each time that the thread comes from Python's code is a wait with a number of its own. Its lowest two
 * bits are its kind. It is zero while Python's code runs, which sees the signal by itself. */
static _Atomic uint64_t present_wait;
static uint64_t waits;

/* Set if a signal has come since the last wait began. It may have come too late for Python to see it. */
static atomic_int signalled;

static void interrupt(uint64_t wait) {
    ssize_t ignored = write(interrupts_pipe, &wait, sizeof wait);
    (void)ignored;
}

static void on_interrupt(int number) {
    int saved = errno;
    pythons.sa_handler(number);
    atomic_store(&signalled, 1);
    uint64_t wait = atomic_load(&present_wait);
    if (wait != 0 && !forked) interrupt(wait);
    errno = saved;
}

/* Every signal.signal in Python removes the handler, so each wait looks for it. */
static void install_handler(void) {
    struct sigaction action;
    sigaction(SIGINT, NULL, &action);
    if (action.sa_handler == on_interrupt || action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN || action.sa_flags & SA_SIGINFO) return;
    /* Python has one handler for all functions. Another, such as faulthandler's, may pass the signal back to ours. */
    if (pythons.sa_handler && action.sa_handler != pythons.sa_handler) return;
    pythons = action;
    action.sa_handler = on_interrupt;
    action.sa_flags |= SA_ONSTACK;
    sigaction(SIGINT, &action, NULL);
}

void watch_interrupts(int pipe) {
    interrupts_pipe = pipe;
    is_watched = 1;
    install_handler();
}

void begin_wait(enum wait_kind kind) {
    if (!is_watched) return;
    install_handler();
    uint64_t wait = ++waits << 2 | kind;
    atomic_store(&present_wait, wait);
    /* Python may have dealt with that signal already, so only a wait that can be made again is ended for it. */
    if (atomic_load(&signalled) && atomic_exchange(&signalled, 0) && kind == RESUMABLE_WAIT) interrupt(wait);
}

void end_wait(void) {
    if (is_watched) atomic_store(&present_wait, 0);
}

int is_still_waiting(uint64_t wait) { return atomic_load(&present_wait) == wait; }

int call_raises(raises_function raises) { return raises(); }

void call_python(ftrunpy_callback *callback, int number, const void *data, size_t size) {
    callback->argument = (ftrunpy_bytes){(void *)data, size};
    callback->reply = (ftrunpy_bytes){0};
    callback->status = FTRUN_ERR_CALLBACK;
    end_wait();
    callback->function(number);
    /* A child of fork that returns from the callback must not go on in the Go runtime. */
    if (forked) exit_at_once(1);
    if (is_watched) atomic_store(&present_wait, ++waits << 2 | FINAL_WAIT);
    callback->argument = (ftrunpy_bytes){0};
}
