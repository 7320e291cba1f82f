/*
 * A random program, whose calls come before, after and inside each other.
 *
 *     whole SEED VICTIMS
 *
 * Each part gives a number that does not depend on how many ranks there are. So the answer must be that of one rank,
 * although the victims kill themselves at points that the seed picks.
 */
#include "check.h"

#define U64 FTRUN_UINT64_T

enum { ITEMS = 23, PARTS = 16, PARTS_IN_STEP = 3, STEPS = 3, BLOCKS = 5, DEEPEST = 2, MOST_TICKS = 60 };

/* A victim dies when this gets to zero. */
static long ticks_left = -1;

static void tick(void) {
    if (ticks_left >= 0 && ticks_left-- == 0) raise(SIGKILL);
}

/* The survivors' shares add up to the same total, however many they are. */
static uint64_t share(const struct view *v, int place, uint64_t seed) {
    uint64_t sum = 0;
    for (int i = place; i < ITEMS; i += v->survivors) sum += mix(seed, i);
    return sum;
}

static int total(uint64_t mine, uint64_t *result) {
    tick();
    return ftrun_allreduce(&mine, result, 1, U64, FTRUN_SUM, WORLD);
}

static int from_root(int root, uint64_t *result) {
    tick();
    return ftrun_bcast(result, 1, U64, root, WORLD);
}

static uint64_t sum_of(const uint64_t *values, int count) {
    uint64_t sum = 0;
    FOR(i, count) sum += values[i];
    return sum;
}

static void add_each(void *in, void *inout, int *count, ftrun_datatype *datatype) {
    (void)datatype;
    tick();
    FOR(i, *count) ((uint64_t *)inout)[i] += ((uint64_t *)in)[i];
}

static ftrun_op own_sum;

/* A node of a small binary tree, which phases, pools and searches go through. */
struct node {
    uint64_t hash, depth;
};

static struct node child_of(const struct node *n, int i) { return (struct node){mix(n->hash, i), n->depth + 1}; }

static int children_of(const struct node *n) {
    if (n->hash % 16 == 0) tick();
    return n->depth < 6 ? 2 : 0;
}

struct walk {
    const struct view *v;
    uint64_t sum;
};

static int handle(int source, const void *message, size_t size, void *context) {
    (void)source;
    struct walk *walk = context;
    walk->sum += ((const struct node *)message)->hash;
    for (int i = children_of(message); i > 0; i--) {
        struct node child = child_of(message, i);
        TRY(ftrun_phase_send(&child, size, walk->v->alive[child.hash % walk->v->survivors], WORLD));
    }
    return ftrun_phase_poll(handle, context, WORLD);
}

static int spawn_children(const struct node *n) {
    for (int i = children_of(n); i > 0; i--) {
        struct node child = child_of(n, i);
        TRY(ftrun_pool_spawn(&child, sizeof child));
    }
    return 0;
}

static int add_task(void *task, size_t size, void *result, void *context) {
    (void)size, (void)context;
    *(uint64_t *)result += ((struct node *)task)->hash;
    return spawn_children(task);
}

static void add_results(void *result, const void *other, void *context) {
    (void)context;
    tick();
    *(uint64_t *)result += *(const uint64_t *)other;
}

static int offer_task(void *task, size_t size, void *context) {
    (void)size, (void)context;
    struct node *n = task;
    TRY(ftrun_pool_offer(n->hash >> 12, &n->hash, sizeof n->hash));
    return spawn_children(n);
}

static int run_parts(uint64_t seed, int count, int depth, uint64_t *result);

struct simulation {
    uint64_t seed, shared, result;
    int depth;
};

static int simulate(ftrun_state state, void *context) {
    struct simulation *s = context;
    int first, count, step;
    uint64_t *words, mine = 0, value;
    size_t size;
    OK(ftrun_checkpoint_blocks(state, &first, &count));
    for (OK(ftrun_checkpoint_step(state, &step)); step < STEPS; step++) {
        TRY(run_parts(mix(s->shared, step), PARTS_IN_STEP, s->depth + 1, &value));
        for (int block = first; block < first + count; block++) {
            OK(ftrun_checkpoint_resize(state, block, (step + 1) * sizeof *words, &words));
            words[step] = mix(value, block);
        }
        s->shared += value;
        tick();
        TRY(value % 4 == 0 ? ftrun_checkpoint_save(state) : ftrun_checkpoint_end_step(state));
    }
    for (int block = first; block < first + count; block++) {
        OK(ftrun_checkpoint_block(state, block, &words, &size));
        mine += sum_of(words, size / sizeof *words);
    }
    return total(mine, &s->result);
}

enum kind {
    ALLREDUCE, REDUCE, SCAN, EXSCAN, REDUCE_SCATTER, GATHER, ALLGATHER, SCATTER, ALLTOALL, RING, GROUP,
    PHASE, POLLED_PHASE, POOL, SEARCH, CHECKPOINT, KINDS = CHECKPOINT + 3
};

static int run_part(uint64_t seed, int depth, uint64_t *result) {
    struct view v = view_of(WORLD);
    struct node top = {seed, 0};
    uint64_t mine = share(&v, v.place, seed), each[MOST_RANKS] = {0}, got;
    int root = v.alive[mix(seed, 1) % v.survivors], kind = mix(seed, 2) % (depth < DEEPEST ? KINDS : CHECKPOINT);
    ftrun_op sum = mix(seed, 3) % 2 ? own_sum : FTRUN_SUM;
    FOR(place, v.survivors) each[v.alive[place]] = share(&v, place, mine);
    tick();
    switch (kind) {
    case ALLREDUCE:
        return ftrun_allreduce(&mine, result, 1, U64, sum, WORLD);
    case REDUCE:
        TRY(ftrun_reduce(&mine, result, 1, U64, sum, root, WORLD));
        return from_root(root, result);
    case SCAN:
        TRY(ftrun_scan(&mine, result, 1, U64, sum, WORLD));
        return from_root(v.last, result);
    case EXSCAN:
        TRY(ftrun_exscan(&mine, result, 1, U64, sum, WORLD));
        *result += mine;
        return from_root(v.last, result);
    case REDUCE_SCATTER:
    case ALLTOALL:
        each[v.rank] += mine - sum_of(each, v.size);
        if (kind == REDUCE_SCATTER) {
            TRY(ftrun_reduce_scatter_block(each, &got, 1, U64, sum, WORLD));
            return total(got, result);
        }
        TRY(ftrun_alltoall(FTRUN_IN_PLACE, 0, 0, each, 1, U64, WORLD));
        return total(sum_of(each, v.size), result);
    case GATHER:
        TRY(ftrun_gather(&mine, 1, U64, each, 1, U64, root, WORLD));
        *result = sum_of(each, v.size);
        return from_root(root, result);
    case ALLGATHER:
        TRY(ftrun_allgather(&mine, 1, U64, each, 1, U64, WORLD));
        *result = sum_of(each, v.size);
        return 0;
    case SCATTER:
        FOR(place, v.survivors) each[v.alive[place]] = share(&v, place, seed);
        TRY(ftrun_scatter(each, 1, U64, &got, 1, U64, root, WORLD));
        return total(got, result);
    case RING:
        TRY(ftrun_send(&mine, 1, U64, v.next, 0, WORLD));
        tick();
        TRY(ftrun_probe(v.previous, 0, WORLD, NULL));
        TRY(ftrun_recv(&got, 1, U64, v.previous, 0, WORLD, NULL));
        return total(got, result);
    case GROUP: {
        ftrun_comm group;
        TRY(ftrun_comm_split(WORLD, v.place % 2, 0, &group));
        tick();
        int code = ftrun_allreduce(&mine, &got, 1, U64, sum, group);
        OK(ftrun_comm_free(&group));
        return code ? code : total(v.place < 2 ? got : 0, result);
    }
    case PHASE:
    case POLLED_PHASE: {
        struct walk walk = {&v, 0};
        if (v.rank == root) TRY(ftrun_phase_send(&top, sizeof top, v.next, WORLD));
        if (kind == POLLED_PHASE) FOR(i, 3) TRY(ftrun_phase_poll(handle, &walk, WORLD));
        TRY(ftrun_phase_run(handle, &walk, WORLD));
        return total(walk.sum, result);
    }
    case POOL:
        return ftrun_pool_run(&(ftrun_pool_job){&top, 1, sizeof top, add_task, add_results, sizeof *result, NULL, NULL}, result, WORLD);
    case SEARCH: {
        double cost;
        return ftrun_pool_search(&(ftrun_search_job){&top, 1, sizeof top, offer_task, sizeof *result, NULL}, &cost, result, WORLD);
    }
    default: {
        struct simulation s = {.seed = seed, .shared = seed, .depth = depth};
        ftrun_checkpoint_job job = {
            .blocks = BLOCKS, .shared = &s.shared, .shared_size = sizeof s.shared, .every = 1 + seed % 2, .context = &s,
        };
        TRY(ftrun_checkpoint_run(&job, simulate, WORLD));
        *result = s.result;
        return 0;
    }
    }
}

static int run_parts(uint64_t seed, int count, int depth, uint64_t *result) {
    *result = seed;
    FOR(i, count) {
        uint64_t value = 0;
        TRY(run_part(mix(seed, i), depth, &value));
        *result = mix(*result, value);
    }
    return 0;
}

int main(int argc, char **argv) {
    uint64_t seed = atoi(argv[1]), answer;
    OK(ftrun_init(&argc, &argv));
    OK(ftrun_op_create(add_each, 1, &own_sum));
    struct view v = view_of(WORLD);
    int turn = (v.rank + seed) % v.size, code;
    if (turn < atoi(argv[2])) ticks_left = mix(seed, turn) % (MOST_TICKS * (turn + 1));
    for (int attempts = 0; attempts == 0 || code == FTRUN_ERR_CRASH; attempts++) {
        CHECK(attempts < v.size);
        OK(ftrun_discard_stale(WORLD));
        code = run_parts(seed, PARTS, 0, &answer);
        if (!code && ticks_left >= 0) raise(SIGKILL);
        if (!code) code = ftrun_barrier(WORLD);
    }
    OK(code);
    char text[20];
    snprintf(text, sizeof text, "%016llx", (unsigned long long)answer);
    OK(ftrun_set_result(text));
    return ftrun_finalize();
}
