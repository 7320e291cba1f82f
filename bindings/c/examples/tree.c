/* Counts the nodes of a binary tree. Each node is a message, and its receiver sends the children on. */
#include <stdio.h>
#include <stdlib.h>

#include <ftrun.h>

struct walk {
    int *alive, survivors;
    long count;
};

static int visit(int source, const void *message, size_t size, void *context) {
    (void)source, (void)size;
    struct walk *walk = (struct walk *)context;
    int node = *(const int *)message;
    walk->count++;
    for (int child = 2 * node; child <= 2 * node + 1 && child <= 1000000; child++) {
        ftrun_phase_send(&child, sizeof child, walk->alive[child % walk->survivors], FTRUN_COMM_WORLD);
    }
    return 0;
}

static int count_tree(long *total) {
    int rank, size, root = 1;
    ftrun_comm_rank(FTRUN_COMM_WORLD, &rank);
    ftrun_comm_size(FTRUN_COMM_WORLD, &size);
    struct walk walk = {(int *)calloc(size, sizeof(int)), 0, 0};
    ftrun_comm_alive(FTRUN_COMM_WORLD, size, walk.alive, &walk.survivors);
    if (rank == walk.alive[0]) ftrun_phase_send(&root, sizeof root, rank, FTRUN_COMM_WORLD);
    int error = ftrun_phase_run(visit, &walk, FTRUN_COMM_WORLD);
    free(walk.alive);
    return error ? error : ftrun_allreduce(&walk.count, total, 1, FTRUN_LONG, FTRUN_SUM, FTRUN_COMM_WORLD);
}

int main(int argc, char **argv) {
    long total = 0;
    int error = ftrun_init(&argc, &argv);
    if (error) ftrun_abort(FTRUN_COMM_WORLD, error);
    do {
        error = count_tree(&total);
    } while (error == FTRUN_ERR_CRASH); /* every survivor gets the same error */
    if (error) ftrun_abort(FTRUN_COMM_WORLD, error);

    char text[32];
    snprintf(text, sizeof text, "%ld nodes", total);
    ftrun_set_result(text); /* printed once */
    return ftrun_finalize();
}
