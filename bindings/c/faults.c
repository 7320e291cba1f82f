/*
 * ftrun takes the death of a rank like this one by SIGSEGV and its like for a bug. Such a signal from another
 * process is a crash, as it is in a Go program, so the handler here has the rank die of SIGKILL instead.
 */
#define _GNU_SOURCE
#include <execinfo.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"

static struct fault {
    int number;
    const char *name;
    /* What would handle it without this library. */
    struct sigaction previous;
} faults[] = {
    {.number = SIGSEGV, .name = "SIGSEGV"}, {.number = SIGBUS, .name = "SIGBUS"},   {.number = SIGILL, .name = "SIGILL"},
    {.number = SIGFPE, .name = "SIGFPE"},   {.number = SIGABRT, .name = "SIGABRT"}, {.number = SIGTRAP, .name = "SIGTRAP"},
};

enum { FAULTS = sizeof faults / sizeof *faults, MOST_FRAMES = 48 };

/* This runs before the Go runtime starts. That would hide the handlers of a sanitizer, or of Python's faulthandler. */
__attribute__((constructor(101))) static void note_handlers(void) {
    for (int i = 0; i < FAULTS; i++) sigaction(faults[i].number, NULL, &faults[i].previous);
}

/* One write keeps the line whole. */
static void say(const char *name, const char *rest) {
    char line[128];
    char *end = stpcpy(stpcpy(stpcpy(line, "libftrun: "), name), rest);
    ssize_t ignored = write(STDERR_FILENO, line, (size_t)(end - line));
    (void)ignored;
}

static void on_fault(int number, siginfo_t *info, void *context) {
    (void)context;
    const struct fault *fault = faults;
    while (fault->number != number) fault++;
    int sent = info->si_code <= 0;
    if (sent && info->si_pid != getpid() && !forked) {
        say(fault->name, " came from another process, so this rank ends by SIGKILL, as a crash\n");
        kill(getpid(), SIGKILL);
        /* The first process of a PID namespace is immune to its own signals. */
        _exit(128 + SIGKILL);
    }
    sigaction(number, &fault->previous, NULL);
    if (fault->previous.sa_handler == SIG_DFL && !forked) {
        void *frames[MOST_FRAMES];
        say(fault->name, ", from here:\n");
        backtrace_symbols_fd(frames, backtrace(frames, MOST_FRAMES), STDERR_FILENO);
    }
    /* After a fault, the instruction runs again and the previous handler gets the true details. A trap does not repeat. */
    if (sent || number == SIGTRAP) raise(number);
}

void catch_faults(void) {
    void *frame;
    /* The first call loads a library, which a signal handler must not do. */
    backtrace(&frame, 1);
    for (int i = 0; i < FAULTS; i++) {
        struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
        sigaction(faults[i].number, &action, is_go_handler(faults[i].number) ? NULL : &faults[i].previous);
    }
}
