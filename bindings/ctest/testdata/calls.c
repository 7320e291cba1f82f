/* The values that tagged messages, phases, pools and checkpoints give. */
#include "check.h"

#include <math.h>
#include <pthread.h>
#include <sys/stat.h>

static unsigned char *pattern(size_t size, int seed) {
    unsigned char *bytes = malloc(size);
    for (size_t i = 0; i < size; i++) bytes[i] = seed + i + i / 251;
    return bytes;
}

static void check_pattern(const void *bytes, size_t size, int seed) {
    unsigned char *want = pattern(size, seed);
    CHECK(size == 0 || memcmp(bytes, want, size) == 0);
    free(want);
}

static void check_status(ftrun_status s, int source, int tag, int count, ftrun_datatype datatype) {
    CHECK(s.source == source && s.tag == tag && s.count == count && s.datatype == datatype);
}

static void pass_on(const struct view *v, ftrun_datatype type, int size, int count) {
    ftrun_status s;
    unsigned char *from = pattern(size * count, v->rank), *into = calloc(count + 1, size);
    OK(ftrun_send(from, count, type, v->next, 1, WORLD));
    OK(ftrun_probe(FTRUN_ANY_SOURCE, FTRUN_ANY_TAG, WORLD, &s));
    check_status(s, v->previous, 1, count, type);
    if (count > 0) {
        memset(&s, 0, sizeof s);
        FAILS(TRUNCATE, "it holds", ftrun_recv(into, count - 1, type, v->previous, 1, WORLD, &s));
        check_status(s, v->previous, 1, count, type);
    }
    FAILS(TYPE, "not FTRUN_", ftrun_recv(into, 0, type == FTRUN_INT ? FTRUN_FLOAT : FTRUN_INT, v->previous, 1, WORLD, &s));
    CHECK(into[0] == 0 && into[size * count / 2] == 0);
    OK(ftrun_recv(into, count + 1, type, v->previous, 1, WORLD, &s));
    check_status(s, v->previous, 1, count, type);
    check_pattern(into, size * count, v->previous);
    CHECK(into[size * count] == 0);

    /* These receives may begin before their message has come. */
    if (count > 0) {
        FAILS(TRUNCATE, "", ftrun_sendrecv(from, count, type, v->next, 2, into, count - 1, type, v->previous, 2, WORLD, &s));
        OK(ftrun_recv(into, count, type, v->previous, 2, WORLD, NULL));
    }
    OK(ftrun_sendrecv(from, count, type, v->next, 2, from, count, type, v->previous, 2, WORLD, &s));
    check_status(s, v->previous, 2, count, type);
    check_pattern(from, size * count, v->previous);
    free(from), free(into);
}

static void messages(void) {
    static const int sizes[] = {1, 2, 4, 8, 1, 2, 4, 8, 4, 8, 8, 16, 1, 8, 16, 8, 16};
    struct view v = view_of(WORLD);
    FOR(i, LENGTH(sizes)) FOR(count, 3) pass_on(&v, FTRUN_INT8_T + i, sizes[i], count * count);
    pass_on(&v, FTRUN_BYTE, 1, 70000);
    pass_on(&v, FTRUN_DOUBLE, 8, 600001);
    pass_on(&v, FTRUN_DOUBLE_INT, 16, 100000);

    int got = -1, flag;
    ftrun_status s;
    FOR(i, 1000) OK(ftrun_send(&i, 1, FTRUN_INT, v.next, i % 2, WORLD));
    FOR(i, 1000) {
        OK(ftrun_recv(&got, 1, FTRUN_INT, v.previous, i < 500 ? 1 : FTRUN_ANY_TAG, WORLD, FTRUN_STATUS_IGNORE));
        CHECK(got == (i < 500 ? 2 * i + 1 : 2 * (i - 500)));
    }

    OK(ftrun_iprobe(v.previous, 9, WORLD, &flag, &s));
    CHECK(!flag);
    OK(ftrun_barrier(WORLD));
    OK(ftrun_send(&got, 1, FTRUN_INT, v.next, 9, WORLD));
    for (int tries = 0; !flag; tries++, usleep(1000)) {
        CHECK(tries < 60000);
        OK(ftrun_iprobe(v.previous, 9, WORLD, &flag, &s));
    }
    check_status(s, v.previous, 9, 1, FTRUN_INT);
    OK(ftrun_recv(&got, 1, FTRUN_INT, v.previous, 9, WORLD, NULL));

    OK(ftrun_sendrecv(&flag, 1, FTRUN_INT, FTRUN_PROC_NULL, 0, &got, 1, FTRUN_INT, FTRUN_PROC_NULL, 0, WORLD, &s));
    check_status(s, FTRUN_PROC_NULL, FTRUN_ANY_TAG, 0, FTRUN_DATATYPE_NULL);
    OK(ftrun_probe(FTRUN_PROC_NULL, 0, WORLD, NULL));
    OK(ftrun_iprobe(FTRUN_PROC_NULL, 0, WORLD, &flag, NULL));
    CHECK(flag && got == 998);
    OK(ftrun_progress(1000, "messages"));
}

static void stale_messages(void) {
    struct view v = view_of(WORLD);
    int got, count;
    OK(ftrun_last_crash(0, NULL, &count, &got));
    CHECK(count == 0 && got == 0);
    FOR(i, 2) OK(ftrun_send(&i, 1, FTRUN_INT, v.rank, 0, WORLD));
    lose(v.last);
    FAILS(LOST, "crashed", ftrun_send(&got, 1, FTRUN_INT, v.last, 0, WORLD));
    FAILS(LOST, "crashed", ftrun_recv(&got, 1, FTRUN_INT, v.last, 0, WORLD, NULL));
    OK(ftrun_recv(&got, 1, FTRUN_INT, v.rank, 0, WORLD, NULL));
    CHECK(got == 0);
    OK(ftrun_discard_stale(WORLD));
    OK(ftrun_sendrecv(&v.size, 1, FTRUN_INT, v.rank, 0, &got, 1, FTRUN_INT, v.rank, 0, WORLD, NULL));
    CHECK(got == v.size);
    OK(ftrun_comm_alive(WORLD, 0, NULL, &count));
    CHECK(count == v.size - 1);
}

/* ---- Phases ---- */

static size_t size_of_message(int n) {
    static const size_t sizes[] = {8, 8, 8, 0, 0, 1, 16, 3, 32, 32, 64, 72, 0, 5, 4, 4000, 16};
    return n == 500 ? (3 << 20) + 1 : n % 400 == 7 ? 70000 : n > 1000 ? 24 : sizes[n % LENGTH(sizes)];
}

static int check_next(int source, const void *message, size_t size, void *context) {
    int n = ((int *)context)[source]++;
    size_t alignment = size % 16 == 0 ? 16 : size & -size;
    CHECK(size == size_of_message(n) && (size == 0 || (uintptr_t)message % alignment == 0));
    check_pattern(message, size, n + source);
    return 0;
}

static void phase_sizes(void) {
    enum { MESSAGES = 4000 };
    struct view v = view_of(WORLD);
    FOR(polls, 2) {
        int received[MOST_RANKS] = {0};
        FOR(n, MESSAGES) {
            size_t size = size_of_message(n);
            unsigned char *message = size > 0 ? pattern(size, n + v.rank) : NULL;
            FOR(i, v.survivors) OK(ftrun_phase_send(message, size, v.alive[i], WORLD));
            free(message);
            if (polls && n % 100 == 0) OK(ftrun_phase_poll(check_next, received, WORLD));
        }
        OK(ftrun_phase_run(check_next, received, WORLD));
        FOR(r, v.size) CHECK(received[r] == (v.is_alive[r] ? MESSAGES : 0));
    }
}

static int count_message(int source, const void *message, size_t size, void *context) {
    (void)source, (void)message, (void)size;
    ++*(int *)context;
    return 0;
}

static int check_round(int source, const void *message, size_t size, void *context) {
    (void)source, (void)size;
    CHECK(*(const int *)message == ++*(int *)context);
    return 0;
}

static void many_phases(void) {
    int next = view_of(WORLD).next, handled = -1;
    FOR(round, 100) {
        OK(ftrun_phase_send(&round, sizeof round, next, WORLD));
        OK(ftrun_phase_run(check_round, &handled, WORLD));
        CHECK(handled == round);
    }
    OK(ftrun_phase_run(check_round, &handled, WORLD));
}

static void polling(void) {
    struct view v = view_of(WORLD);
    int handled = 0, doomed = 0, cut_short, count;
    /* All but the first of these wait in a batch, which the poll must send. */
    FOR(i, 5) OK(ftrun_phase_send(&i, sizeof i, v.next, WORLD));
    for (int tries = 0; handled < 5; tries++, usleep(1000)) {
        CHECK(tries < 60000);
        OK(ftrun_phase_poll(count_message, &handled, WORLD));
        OK(ftrun_phase_doomed(WORLD, &doomed));
        CHECK(!doomed);
    }
    OK(ftrun_phase_run(count_message, &handled, WORLD));

    /* The victim goes once all ranks are in the next phase. */
    OK(ftrun_phase_send(NULL, 0, v.last, WORLD));
    for (int tries = 0; !doomed; tries++, usleep(1000)) {
        CHECK(tries < 60000);
        OK(ftrun_phase_poll(count_message, &handled, WORLD));
        if (handled == 5 + v.survivors) raise(SIGKILL);
        OK(ftrun_phase_doomed(WORLD, &doomed));
    }
    FAILS(CRASH, "crashed", ftrun_phase_run(count_message, &handled, WORLD));
    OK(ftrun_last_crash(0, NULL, &count, &cut_short));
    CHECK(count == 1 && !cut_short);
}

enum { THREADS = 3, THREAD_MESSAGES = 2000 };

static void *send_many(void *unused) {
    int next = view_of(WORLD).next;
    FOR(i, THREAD_MESSAGES) OK(ftrun_phase_send(&i, sizeof i, next, WORLD));
    OK(ftrun_send(&next, 1, FTRUN_INT, next, 0, WORLD));
    /* Each thread has an error message of its own. */
    FAILS(ARG, "size", ftrun_comm_size(WORLD, NULL));
    return unused;
}

static void send_from_threads(void) {
    pthread_t threads[THREADS];
    FOR(i, THREADS) CHECK(pthread_create(&threads[i], NULL, send_many, NULL) == 0);
    int next = view_of(WORLD).next;
    FOR(i, THREAD_MESSAGES) OK(ftrun_phase_send(&i, sizeof i, next, WORLD));
    FOR(i, THREADS) pthread_join(threads[i], NULL);
}

static int start_threads(int source, const void *message, size_t size, void *context) {
    if (size == 0) send_from_threads();
    return count_message(source, message, size, context);
}

static void *run_phase(void *handled) {
    OK(ftrun_phase_run(start_threads, handled, WORLD));
    return NULL;
}

static void threads(void) {
    FOR(elsewhere, 2) {
        int handled = 0, got;
        pthread_t runner;
        send_from_threads();
        OK(ftrun_phase_send(NULL, 0, my_rank(), WORLD));
        if (elsewhere) {
            CHECK(pthread_create(&runner, NULL, run_phase, &handled) == 0 && pthread_join(runner, NULL) == 0);
        } else {
            run_phase(&handled);
        }
        CHECK(handled == 2 * (THREADS + 1) * THREAD_MESSAGES + 1 && !*ftrun_error_message());
        FOR(i, 2 * THREADS) OK(ftrun_recv(&got, 1, FTRUN_INT, FTRUN_ANY_SOURCE, 0, WORLD, NULL));
    }
}

/* Each rank sends 1,000 messages in a phase, and 10 tagged ones. */
static void counted(void) {
    int next = view_of(WORLD).next, handled = 0;
    FOR(i, 1000) OK(ftrun_phase_send(&i, i % 100 == 0 ? 1 : sizeof i, next, WORLD));
    OK(ftrun_phase_run(count_message, &handled, WORLD));
    FOR(i, 10) OK(ftrun_sendrecv(&i, 1, FTRUN_INT, next, 0, &handled, 1, FTRUN_INT, FTRUN_ANY_SOURCE, 0, WORLD, NULL));
}

/* ---- Pools ---- */

static int task_is_fatal;

/* The first rank to get to its fifth task dies. */
static void die_in_task(void) {
    static int tasks;
    if (task_is_fatal && ++tasks == 5 && mkdir("died", 0700) == 0) raise(SIGKILL);
}

typedef struct {
    _Alignas(16) long tasks;
    long bytes;
} totals;

/* A task is its own size, and spawns two that are smaller, down to none at all. */
static int shrink(void *task, size_t size, void *result, void *context) {
    CHECK(context == &task_is_fatal && (uintptr_t)task % 16 == 0);
    die_in_task();
    check_pattern(task, size, size);
    memset(task, 0, size);
    ((totals *)result)->tasks++, ((totals *)result)->bytes += size;
    for (size_t less = 1; less <= 2 && less <= size; less++) {
        size_t smaller = size > 100 ? 10 : size - less;
        unsigned char *child = smaller > 0 ? pattern(smaller, smaller) : NULL;
        OK(ftrun_pool_spawn(child, smaller));
        free(child);
    }
    return 0;
}

static void add_totals(void *result, const void *other, void *context) {
    CHECK(context == &task_is_fatal);
    ((totals *)result)->tasks += ((const totals *)other)->tasks, ((totals *)result)->bytes += ((const totals *)other)->bytes;
}

static void count_shrinking(size_t size, totals *t) {
    t->tasks++, t->bytes += size;
    for (size_t less = 1; less <= 2 && less <= size; less++) count_shrinking(size > 100 ? 10 : size - less, t);
}

static void run_shrinking(int count, size_t size) {
    unsigned char *one = pattern(size, size), *seeds = malloc(count * size);
    totals got = {0, 0}, want = {0, 0};
    FOR(i, count) memcpy(seeds + i * size, one, size), count_shrinking(size, &want);
    ftrun_pool_job job = {seeds, count, size, shrink, add_totals, sizeof got, &task_is_fatal, NULL};
    OK(ftrun_pool_run(&job, &got, WORLD));
    CHECK(got.tasks == want.tasks && got.bytes == want.bytes);
    free(one), free(seeds);
}

static void keep_least(void *result, const void *other, void *context) {
    (void)context;
    if (*(const long *)other < *(long *)result) *(long *)result = *(const long *)other;
}

static int keep_least_task(void *task, size_t size, void *result, void *context) {
    (void)size;
    return keep_least(result, task, context), 0;
}

static void pool(void) {
    run_shrinking(3, 17);
    run_shrinking(0, 17);
    long least = -1, none = LONG_MAX, seeds[] = {7, 5, 9};
    ftrun_pool_job job = {seeds, LENGTH(seeds), sizeof *seeds, keep_least_task, keep_least, sizeof least, NULL, &none};
    OK(ftrun_pool_run(&job, &least, WORLD));
    CHECK(least == 5);
    run_shrinking(2, 2 << 20);
}

static void pool_with_crash(void) {
    task_is_fatal = 1;
    run_shrinking(16, 14);
    CHECK(view_of(WORLD).survivors == view_of(WORLD).size - 1);
}

enum { CHOICES = 12 };

struct path {
    int length, bits, cost;
};

static int cost_of(int length, int bits) { return mix(length, bits) % 100; }

static int extend(void *task, size_t size, void *context) {
    struct path *p = task;
    double bound;
    CHECK(size == sizeof *p);
    die_in_task();
    OK(ftrun_pool_bound(&bound));
    if (p->cost >= bound) return 0;
    if (p->length == CHOICES) {
        if (!context) return 0;
        OK(ftrun_pool_offer(p->cost, &p->bits, sizeof p->bits));
        OK(ftrun_pool_bound(&bound));
        CHECK(bound <= p->cost);
        return 0;
    }
    FOR(bit, 2) {
        int bits = 2 * p->bits + bit;
        OK(ftrun_pool_spawn(&(struct path){p->length + 1, bits, p->cost + cost_of(p->length + 1, bits)}, size));
    }
    return 0;
}

static int total_cost(int bits) {
    int cost = 0;
    FOR(i, CHOICES) cost += cost_of(CHOICES - i, bits >> i);
    return cost;
}

static void run_searches(int with_crash) {
    struct path root = {0, 0, 0};
    int solution[2] = {-1, -1}, least = INT_MAX;
    double cost;
    ftrun_search_job job = {&root, 1, sizeof root, extend, sizeof solution, NULL};
    OK(ftrun_pool_search(&job, &cost, solution, WORLD));
    CHECK(isinf(cost) && solution[0] == -1);
    job.context = &root, task_is_fatal = with_crash;
    OK(ftrun_pool_search(&job, &cost, solution, WORLD));
    FOR(bits, 1 << CHOICES) least = total_cost(bits) < least ? total_cost(bits) : least;
    CHECK(cost == least && total_cost(solution[0]) == least && solution[1] == 0);
}

static void search(void) { run_searches(0); }

static void search_with_crash(void) {
    run_searches(1);
    CHECK(view_of(WORLD).survivors == view_of(WORLD).size - 1);
}

/* ---- Checkpoints ---- */

enum { BLOCKS = 3, STEPS = 12 };

struct run {
    /* The shared variable is the number of steps done. */
    int shared, victim, calls, first_step;
};

static size_t size_of_block(int block, int step) { return step == 0 ? 10 : (block + step) % 4 * (block == 1 ? 100000 : 7); }

static int set_up(int block, void *data, void *context) {
    CHECK(context != NULL);
    unsigned char *bytes = pattern(10, block);
    FOR(i, 10) CHECK(((char *)data)[i] == 0);
    memcpy(data, bytes, 10);
    free(bytes);
    return 0;
}

static int change_blocks(ftrun_state state, void *context) {
    struct run *run = context;
    int first, count, step, owner, due, rank = my_rank();
    OK(ftrun_checkpoint_blocks(state, &first, &count));
    FOR(block, BLOCKS) {
        OK(ftrun_checkpoint_owner(state, block, &owner));
        CHECK((owner == rank) == (block >= first && block < first + count) && view_of(WORLD).is_alive[owner]);
    }
    OK(ftrun_checkpoint_step(state, &step));
    run->calls++, run->first_step = step;
    for (; step < STEPS; step++) {
        CHECK(run->shared == step);
        for (int block = first; block < first + count; block++) {
            size_t size, new_size = size_of_block(block, step + 1);
            unsigned char *data, *next = pattern(new_size, block + step + 1);
            OK(ftrun_checkpoint_block(state, block, &data, &size));
            CHECK(size == size_of_block(block, step));
            check_pattern(data, size, block + step);
            OK(ftrun_checkpoint_resize(state, block, new_size, &data));
            check_pattern(data, size < new_size ? size : new_size, block + step);
            for (size_t i = size; i < new_size; i++) CHECK(data[i] == 0);
            memcpy(data, next, new_size);
            free(next);
        }
        run->shared++;
        OK(ftrun_checkpoint_due(state, &due));
        CHECK(!due);
        TRY(ftrun_barrier(WORLD));
        if (step == 7 && rank == run->victim) raise(SIGKILL);
        TRY(step == 4 ? ftrun_checkpoint_save(state) : ftrun_checkpoint_end_step(state));
    }
    return ftrun_barrier(WORLD);
}

static void checkpoints(void) {
    FOR(on_demand, 2) {
        struct view v = view_of(WORLD);
        struct run run = {.victim = v.survivors > 1 ? v.first : -1};
        ftrun_checkpoint_job job = {
            .blocks = BLOCKS, .block_size = 10, .init = set_up, .shared = &run.shared, .shared_size = sizeof run.shared,
            .every = on_demand ? FTRUN_ON_DEMAND : 1, .copies = 2, .context = &run,
        };
        OK(ftrun_checkpoint_run(&job, change_blocks, WORLD));
        CHECK(run.shared == STEPS && run.calls == 1 + (run.victim >= 0));
        CHECK(run.first_step == (run.victim < 0 ? 0 : on_demand ? 5 : 7));
    }
}

static int wait_until_due(ftrun_state state, void *context) {
    (void)context;
    for (int due = 0, tries = 0; !due; tries++, usleep(1000)) {
        CHECK(tries < 60000);
        OK(ftrun_checkpoint_due(state, &due));
    }
    return ftrun_checkpoint_end_step(state);
}

static void interval(void) { OK(ftrun_checkpoint_run(&(ftrun_checkpoint_job){.blocks = 1, .interval = 0.01}, wait_until_due, WORLD)); }

/* ---- Numbers in place of pointers ---- */

static int relay(int source, const void *message, size_t size, void *context) {
    CHECK(context == (void *)1);
    return size > 0 ? ftrun_phase_send(message, 0, source, WORLD) : 0;
}

/* The checkpoints inside each other make the stack grow. */
static int relay_in_step(ftrun_state state, void *context) {
    static int depth;
    if (++depth < 20) OK(ftrun_checkpoint_run(&(ftrun_checkpoint_job){.blocks = 1, .every = 1, .context = context}, relay_in_step, WORLD));
    OK(ftrun_phase_send("x", 1, my_rank(), WORLD));
    OK(ftrun_phase_run(relay, context, WORLD));
    return ftrun_checkpoint_end_step(state);
}

/* Rust and Zig give such an address to an empty slice. */
#define EMPTY ((void *)4)

static void *pass_number(void *call) {
    int counts[MOST_RANKS] = {0}, rank = atoi(getenv("FTRUN_RANK"));
    switch ((intptr_t)call) {
    case 0: OK(ftrun_phase_run(relay, (void *)1, WORLD)); break;
    case 1: OK(ftrun_checkpoint_run(&(ftrun_checkpoint_job){.blocks = 1, .every = 1, .context = (void *)1}, relay_in_step, WORLD)); break;
    case 2: OK(ftrun_sendrecv(EMPTY, 0, FTRUN_INT, rank, 0, EMPTY, 0, FTRUN_INT, rank, 0, WORLD, NULL)); break;
    case 3: OK(ftrun_allreduce(EMPTY, EMPTY, 0, FTRUN_INT, FTRUN_SUM, WORLD)); break;
    case 4: OK(ftrun_alltoallv(EMPTY, counts, counts, FTRUN_INT, EMPTY, counts, counts, FTRUN_INT, WORLD)); break;
    case 5: OK(ftrun_gather(EMPTY, 0, FTRUN_INT, EMPTY, 0, FTRUN_INT, 0, WORLD)); break;
    case 6: OK(ftrun_pool_run(&(ftrun_pool_job){EMPTY, 0, 4, shrink, add_totals, sizeof(totals), &task_is_fatal, NULL}, &(totals){0, 0}, WORLD)); break;
    case 7: FAILS(ARG, "null pointer", ftrun_bcast(EMPTY, 1, FTRUN_INT, 0, WORLD)); break;
    }
    return NULL;
}

/* Go's runtime dies of a small number that it takes for a pointer, if it has to move the stack that holds it. A new
 * thread's is small, but it is used again after the thread, so each thread lasts until the end. */
static void *pass_numbers(void *call) {
    pthread_t next;
    pass_number(call);
    if ((intptr_t)call < 7) CHECK(pthread_create(&next, NULL, pass_numbers, (void *)((intptr_t)call + 1)) == 0 && pthread_join(next, NULL) == 0);
    return NULL;
}

static void small_pointers(void) { pass_numbers(NULL); }

/* ---- Mistakes for the sanitizer to find ---- */

static int write_past_block(ftrun_state state, void *context) {
    (void)context;
    char *data;
    OK(ftrun_checkpoint_block(state, 0, &data, NULL));
    data[10] = 1;
    return 0;
}

static void overflow(void) {
    OK(ftrun_checkpoint_run(&(ftrun_checkpoint_job){.blocks = 1, .block_size = 10, .every = 1}, write_past_block, WORLD));
}

static void leak(void) { FOR(i, 10) pattern(100, i); }

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        CASE(messages), CASE(stale_messages), CASE(phase_sizes), CASE(many_phases), CASE(polling), CASE(threads),
        CASE(counted), CASE(pool), CASE(pool_with_crash), CASE(search), CASE(search_with_crash), CASE(checkpoints),
        CASE(interval), CASE(small_pointers), CASE(overflow), CASE(leak),
    };
    return run_job(cases, LENGTH(cases), argc, argv);
}
