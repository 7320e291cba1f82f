/*
 * Signals an example at an exact point. The linker's --wrap puts these functions before the library's.
 * SABOTAGE lists "rank@call:signal", with commas. The calls of both functions are counted together, from 1.
 */
#include "check.h"

int __real_ftrun_checkpoint_end_step(ftrun_state state);
int __real_ftrun_allreduce(const void *from, void *into, int count, ftrun_datatype type, ftrun_op op, ftrun_comm comm);

static int signal_if_due(void) {
    static int calls;
    int rank, call, number, length;
    calls++;
    for (const char *rest = getenv("SABOTAGE"); rest && sscanf(rest, "%d@%d:%d%n", &rank, &call, &number, &length) == 3;) {
        if (call == calls && rank == my_rank()) return kill(getpid(), number) == 0;
        rest += length + (rest[length] == ',');
    }
    return 0;
}

int __wrap_ftrun_checkpoint_end_step(ftrun_state state) {
    /* The job must not reach its end before the library has seen the signal. */
    for (int due = !signal_if_due(), tries = 0; !due; tries++) {
        CHECK(tries < 60000);
        usleep(1000);
        OK(ftrun_checkpoint_due(state, &due));
    }
    return __real_ftrun_checkpoint_end_step(state);
}

int __wrap_ftrun_allreduce(const void *from, void *into, int count, ftrun_datatype type, ftrun_op op, ftrun_comm comm) {
    signal_if_due();
    return __real_ftrun_allreduce(from, into, count, type, op, comm);
}
