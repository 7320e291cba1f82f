/* What lets the program's signals and the Go runtime live in one process. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <sys/mman.h>

#include "internal.h"

static sigset_t programs_mask;
static void (*go_handler)(int);

/* The runtime starts between these two, and its threads keep the mask that it finds. Signals then go only to the
 * program's threads, which it may have blocked them in. */
__attribute__((constructor(101))) static void before_runtime(void) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &programs_mask);
}

__attribute__((constructor)) static void after_runtime(void) {
    pthread_sigmask(SIG_SETMASK, &programs_mask, NULL);
    /* The runtime has one handler for all signals, and always installs it for this one. */
    struct sigaction action;
    Dl_info handler, library;
    sigaction(SIGURG, NULL, &action);
    if (dladdr((void *)action.sa_handler, &handler) && dladdr(&go_handler, &library) && handler.dli_fbase == library.dli_fbase) {
        go_handler = action.sa_handler;
    }
}

int is_go_handler(int signal) {
    struct sigaction action;
    return go_handler && sigaction(signal, NULL, &action) == 0 && action.sa_handler == go_handler;
}

/* A child of fork has none of the runtime's threads. With the handler of a checkpoint, SIGTERM would not end it. */
void remove_go_handlers(void) {
    static const int caught[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU};
    for (size_t i = 0; i < sizeof caught / sizeof *caught; i++) {
        if (is_go_handler(caught[i])) signal(caught[i], SIG_DFL);
    }
}

int in_signal_handler(void) {
    stack_t stack;
    return sigaltstack(NULL, &stack) == 0 && stack.ss_flags & SS_ONSTACK;
}

/* Go code needs a stack for signals, and would make one that is too small for the program's handlers. Python's
 * faulthandler takes its own away as the interpreter ends. */
void ensure_signal_stack(void) {
    enum { STACK_BYTES = 8 << 20, GUARD_BYTES = 64 << 10 };
    stack_t stack;
    if (sigaltstack(NULL, &stack) != 0 || !(stack.ss_flags & SS_DISABLE)) return;
    char *memory = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    if (memory == MAP_FAILED) return;
    mprotect(memory, GUARD_BYTES, PROT_NONE);
    sigaltstack(&(stack_t){.ss_sp = memory + GUARD_BYTES, .ss_size = STACK_BYTES - GUARD_BYTES}, NULL);
}

static void ignore_warning(int signal) { (void)signal; }

void prepare_signals(void) {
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
