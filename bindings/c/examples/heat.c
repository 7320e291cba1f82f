/*
 * Lets heat flow along a rod whose left end is held at 100 degrees, and whose right end at 0.
 *
 *     heat [STEPS [DIRECTORY]]
 *
 * The answer has the same bits on any number of ranks, and after crashes. With a directory, SIGTERM makes
 * the job save and exit with status 75, and the same command goes on from there.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <ftrun.h>

enum { BLOCKS = 48, CELLS = 16, TO_LEFT = 0, TO_RIGHT = 1 };

static double *cells_of(ftrun_state state, int block) {
    double *cells;
    ftrun_checkpoint_block(state, block, &cells, NULL);
    return cells;
}

static int owner_of(ftrun_state state, int block) {
    int rank = FTRUN_PROC_NULL; /* beyond the ends of the rod */
    if (block >= 0 && block < BLOCKS) ftrun_checkpoint_owner(state, block, &rank);
    return rank;
}

static int heat_up(int block, void *data, void *context) {
    (void)context;
    for (int i = 0; i < CELLS; i++) ((double *)data)[i] = block % 2 * 50;
    return 0;
}

/* Takes the blocks from first to last one step further. */
static int advance(ftrun_state state, int first, int last) {
    int left = owner_of(state, first - 1), right = owner_of(state, last + 1);
    double before = 100, beyond = 0;
    int error = ftrun_sendrecv(&cells_of(state, first)[0], 1, FTRUN_DOUBLE, left, TO_LEFT,
                               &beyond, 1, FTRUN_DOUBLE, right, TO_LEFT, FTRUN_COMM_WORLD, FTRUN_STATUS_IGNORE);
    if (error) return error;
    error = ftrun_sendrecv(&cells_of(state, last)[CELLS - 1], 1, FTRUN_DOUBLE, right, TO_RIGHT,
                           &before, 1, FTRUN_DOUBLE, left, TO_RIGHT, FTRUN_COMM_WORLD, FTRUN_STATUS_IGNORE);
    if (error) return error;
    for (int block = first; block <= last; block++) {
        double *cells = cells_of(state, block), next = block < last ? cells_of(state, block + 1)[0] : beyond;
        for (int i = 0; i < CELLS; i++) {
            double old = cells[i];
            cells[i] = (before + 2 * old + (i + 1 < CELLS ? cells[i + 1] : next)) / 4;
            before = old;
        }
    }
    return 0;
}

/* After a crash this is called again, with the blocks of the last save. */
static int simulate(ftrun_state state, void *context) {
    int steps = *(int *)context, first, count, step, error;
    ftrun_checkpoint_blocks(state, &first, &count);
    for (ftrun_checkpoint_step(state, &step); step < steps; step++) {
        if (count > 0 && (error = advance(state, first, first + count - 1))) return error;
        if ((error = ftrun_checkpoint_end_step(state))) return error;
    }

    /* All other ranks add zero to each cell, so no digit depends on how the blocks were dealt. */
    double rod[BLOCKS * CELLS] = {0}, total = 0;
    for (int block = first; block < first + count; block++) {
        memcpy(&rod[block * CELLS], cells_of(state, block), CELLS * sizeof *rod);
    }
    if ((error = ftrun_allreduce(FTRUN_IN_PLACE, rod, BLOCKS * CELLS, FTRUN_DOUBLE, FTRUN_SUM, FTRUN_COMM_WORLD))) return error;
    uint64_t checksum = 0, bits;
    for (int i = 0; i < BLOCKS * CELLS; i++) {
        memcpy(&bits, &rod[i], sizeof bits);
        checksum = 31 * checksum + bits;
        total += rod[i];
    }
    char text[100];
    snprintf(text, sizeof text, "mean %.6f after %d steps, checksum %016" PRIx64, total / (BLOCKS * CELLS), steps, checksum);
    return ftrun_set_result(text);
}

int main(int argc, char **argv) {
    int steps = argc > 1 ? atoi(argv[1]) : 10000;
    ftrun_checkpoint_job job = {
        .blocks = BLOCKS, .block_size = CELLS * sizeof(double), .init = heat_up, .every = 100, .steps = steps,
        .dir = argc > 2 ? argv[2] : NULL, .name = "heat", .context = &steps,
    };
    int error = ftrun_init(&argc, &argv);
    if (steps <= 0 || argc > 3) ftrun_abort_with_message(2, "usage: heat [STEPS [DIRECTORY]]");
    if (!error) error = ftrun_checkpoint_run(&job, simulate, FTRUN_COMM_WORLD);
    if (error) ftrun_abort(FTRUN_COMM_WORLD, error);
    return ftrun_finalize();
}
