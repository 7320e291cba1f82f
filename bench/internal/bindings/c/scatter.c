/* scatter TASKS: a tree of tasks in one phase, with one ftrun_phase_send for each.
 *
 * A task uses one unit of its budget and splits the rest by hash between two children, so the tree
 * has exactly TASKS nodes. A task runs on rank id % size, and is sent even if that is its parent's. */
#include "common.h"

typedef struct { uint64_t id, budget; } task;

/* The tasks that ran, and those of them that came from another rank. */
enum { TASKS, MESSAGES, COUNTS };

/* splitmix64 */
static inline uint64_t mix(uint64_t x) {
    x += 0x9e3779b97f4a7c15ULL;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL;
    return x ^ (x >> 31);
}

/* A refused send also fails the phase. */
static inline void spawn(task t) {
    if (t.budget > 0) ftrun_phase_send(&t, sizeof t, t.id % size, WORLD);
}

static int run(int source, const void *message, size_t bytes, void *context) {
    (void)bytes;
    task t = *(const task *)message;
    uint64_t share = mix(t.id) % t.budget;
    spawn((task){mix(t.id ^ 1), share});
    spawn((task){mix(t.id ^ 2), t.budget - 1 - share});
    long long *counts = context;
    counts[TASKS]++;
    counts[MESSAGES] += source != rank;
    return 0;
}

/* Makes every link, by using it, and ends with a barrier. */
static void connect_all(void) {
    for (int d = 1; d < size; d++) check(ftrun_send(&rank, 1, FTRUN_INT, (rank + d) % size, 0, WORLD));
    for (int d = 1; d < size; d++) {
        int got;
        check(ftrun_recv(&got, 1, FTRUN_INT, (rank - d + size) % size, 0, WORLD, FTRUN_STATUS_IGNORE));
    }
    check(ftrun_barrier(WORLD));
}

int main(int argc, char **argv) {
    start(&argc, &argv);
    require(argc == 2 && atoll(argv[1]) > 0, "usage: scatter TASKS");
    long long tasks = atoll(argv[1]), counts[COUNTS] = {0};
    connect_all();

    double t0 = now();
    task root = {1, tasks};
    if (rank == 0) ftrun_phase_send(&root, sizeof root, 0, WORLD);
    check(ftrun_phase_run(run, counts, WORLD));
    double elapsed = now() - t0;

    check(ftrun_allreduce(FTRUN_IN_PLACE, counts, COUNTS, FTRUN_LONG_LONG, FTRUN_SUM, WORLD));
    require(counts[TASKS] == tasks, "the ranks ran another number of tasks than the tree has");
    char more[80];
    snprintf(more, sizeof more, ",\"tasks\":%lld,\"messages\":%lld", counts[TASKS], counts[MESSAGES]);
    finish(tasks / elapsed, "tasks/s", elapsed, more);
}
