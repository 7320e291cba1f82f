/*
 * Saves blocks in a directory, or checks those that it finds there.
 *
 *     stored DIRECTORY BLOCK_SIZE
 *
 * This program wrote the saves beside it, so the contents that it expects must never change.
 */
#include "check.h"

enum { BLOCKS = 5, STEPS = 4 };

static size_t size_of(int block) { return 13 * block; }
static unsigned char byte_of(int block, size_t i) { return 37 * block + 11 * i; }

static int work(ftrun_state state, void *context) {
    int64_t *shared = context;
    int first, count, start;
    unsigned char *data;
    size_t size;
    OK(ftrun_checkpoint_blocks(state, &first, &count));
    OK(ftrun_checkpoint_step(state, &start));
    for (int step = start; step < STEPS; step++) {
        for (int block = first; block < first + count; block++) {
            OK(ftrun_checkpoint_resize(state, block, size_of(block), &data));
            for (size_t i = 0; i < size_of(block); i++) data[i] = byte_of(block, i);
        }
        *shared += 1000;
        TRY(ftrun_checkpoint_end_step(state));
    }
    for (int block = first; block < first + count; block++) {
        OK(ftrun_checkpoint_block(state, block, &data, &size));
        CHECK(size == size_of(block));
        for (size_t i = 0; i < size; i++) CHECK(data[i] == byte_of(block, i));
    }
    CHECK(*shared == 7 + 1000 * STEPS);
    return ftrun_set_result(start == STEPS ? "restored" : "computed");
}

int main(int argc, char **argv) {
    int64_t shared = 7;
    ftrun_checkpoint_job job = {
        .blocks = BLOCKS, .block_size = atoi(argv[2]), .shared = &shared, .shared_size = sizeof shared, .every = STEPS,
        .steps = STEPS, .dir = argv[1], .name = "stored", .params = "a=1", .context = &shared,
    };
    OK(ftrun_init(&argc, &argv));
    int code = ftrun_checkpoint_run(&job, work, WORLD);
    CHECK(code == FTRUN_SUCCESS || code == FTRUN_ERR_OTHER_JOB);
    return code;
}
