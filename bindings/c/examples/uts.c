/* Counts the nodes of T1, a tree of the Unbalanced Tree Search benchmark. Each node is a task of a pool, which
 * balances the load and recovers from crashes. Link it with -lm. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include <ftrun.h>

enum { ROOT_SEED = 19, DEPTH = 10, MEAN_CHILDREN = 4, MOST_CHILDREN = 100 };

/* It has no padding, which would make equal tasks differ. */
struct node {
    uint32_t state[5], depth;
};

struct counts {
    long nodes, leaves;
};

static uint32_t rotate(uint32_t x, int bits) { return x << bits | x >> (32 - bits); }

/* SHA-1 of at most 13 big-endian words, which fit in one block. */
static void sha1(const uint32_t *words, int count, uint32_t digest[5]) {
    static const uint32_t start[5] = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0};
    uint32_t w[16] = {0}, a = start[0], b = start[1], c = start[2], d = start[3], e = start[4];
    memcpy(w, words, count * sizeof *words);
    w[count] = 0x80000000;
    w[15] = 32 * count;
    for (int i = 0; i < 80; i++) {
        if (i >= 16) w[i % 16] = rotate(w[(i - 3) % 16] ^ w[(i - 8) % 16] ^ w[(i - 14) % 16] ^ w[i % 16], 1);
        uint32_t f = i < 20   ? ((b & c) | (~b & d)) + 0x5a827999
                     : i < 40 ? (b ^ c ^ d) + 0x6ed9eba1
                     : i < 60 ? ((b & c) | (b & d) | (c & d)) + 0x8f1bbcdc
                              : (b ^ c ^ d) + 0xca62c1d6;
        uint32_t next = rotate(a, 5) + f + e + w[i % 16];
        e = d, d = c, c = rotate(b, 30), b = a, a = next;
    }
    const uint32_t end[5] = {a, b, c, d, e};
    for (int i = 0; i < 5; i++) digest[i] = start[i] + end[i];
}

/* The number of children is drawn from a geometric distribution. */
static int count_children(const struct node *node) {
    if (node->depth >= DEPTH) return 0;
    double uniform = (node->state[4] & 0x7fffffff) / 2147483648.0;
    return (int)fmin(log(1 - uniform) / log(1 - 1.0 / (1 + MEAN_CHILDREN)), MOST_CHILDREN);
}

static int visit(void *task, size_t size, void *result, void *context) {
    (void)size, (void)context;
    const struct node *node = task;
    struct counts *counts = result;
    int children = count_children(node);
    counts->nodes++;
    counts->leaves += children == 0;
    for (int i = 0; i < children; i++) {
        uint32_t words[6] = {[5] = i};
        struct node child = {.depth = node->depth + 1};
        memcpy(words, node->state, sizeof node->state);
        sha1(words, 6, child.state);
        ftrun_pool_spawn(&child, sizeof child);
    }
    return 0;
}

static void add(void *result, const void *other, void *context) {
    (void)context;
    struct counts *total = result;
    const struct counts *part = other;
    total->nodes += part->nodes;
    total->leaves += part->leaves;
}

int main(int argc, char **argv) {
    struct node root = {.depth = 0};
    struct counts total = {0, 0};
    sha1((const uint32_t[]){0, 0, 0, 0, ROOT_SEED}, 5, root.state);
    ftrun_pool_job job = {
        .seeds = &root, .seed_count = 1, .seed_size = sizeof root, .run = visit, .combine = add, .result_size = sizeof total,
    };

    int error = ftrun_init(&argc, &argv);
    if (!error) error = ftrun_pool_run(&job, &total, FTRUN_COMM_WORLD);
    if (error) ftrun_abort(FTRUN_COMM_WORLD, error);

    char text[64];
    snprintf(text, sizeof text, "%ld nodes, %ld leaves", total.nodes, total.leaves);
    ftrun_set_result(text);
    return ftrun_finalize();
}
