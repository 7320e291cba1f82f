/* Helpers shared by the programs for the C library. Each does the work of the ftbench subcommand of
 * its name, and prints the same JSON. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <ftrun.h>

#define WORLD FTRUN_COMM_WORLD
static int rank, size;

/* Ends the job after any error. A crash is one too, since it makes the time void. */
static inline void check(int code) {
    if (code != FTRUN_SUCCESS) ftrun_abort(WORLD, code);
}

static inline void require(int holds, const char *otherwise) {
    if (!holds) ftrun_abort_with_message(1, otherwise);
}

static inline void start(int *argc, char ***argv) {
    check(ftrun_init(argc, argv));
    check(ftrun_comm_rank(WORLD, &rank));
    check(ftrun_comm_size(WORLD, &size));
}

/* Has rank 0's figures printed, and leaves the job. more is empty, or further keys with a leading comma. */
static inline void finish(double value, const char *unit, double seconds, const char *more) {
    char text[256];
    snprintf(text, sizeof text, "{\"value\":%.9g,\"unit\":\"%s\",\"ranks\":%d,\"seconds\":%.9g%s}", value, unit, size, seconds, more);
    if (rank == 0) check(ftrun_set_result(text));
    check(ftrun_finalize());
}

static inline double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}
