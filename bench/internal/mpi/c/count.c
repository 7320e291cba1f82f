/* count KEYS UPDATES BATCH PREFETCH: random increments of a hash table that is spread over the ranks.
 *
 * Each rank makes the keys of its share of the updates, and gathers them in a batch for each owner.
 * A full batch is sent without a copy, or added to the table if it is the rank's own. An empty
 * message says that a rank has sent all. PREFETCH=1 prefetches the slots of each batch. */
#include "common.h"
#include "table.h"
#include <inttypes.h>
#include <sys/resource.h>

/* So many sends may be under way, and so many receives are posted. */
enum { SENDS = 32, RECEIVES = 8 };

static uint64_t keys, updates;
static int batch, prefetch;
static table counts;

/* An outbox is filled from next up to end. */
typedef struct { uint64_t *next, *end; } outbox;
static outbox *outboxes;
static uint64_t *sending[SENDS], *receiving[RECEIVES];
static MPI_Request sends[SENDS], receives[RECEIVES];
static int next_send, next_receive, finished;

static inline uint64_t below(uint64_t hashed, uint64_t n) { return (__uint128_t)hashed * n >> 64; }
static inline uint64_t place_of(uint64_t update) { return below(mix(update), keys); }
static uint64_t first_update(int of) { return (__uint128_t)updates * of / size; }
static uint64_t *new_batch(void) { return malloc(batch * sizeof(uint64_t)); }

static void post(int i) { MPI_Irecv(receiving[i], batch, MPI_UINT64_T, MPI_ANY_SOURCE, 0, WORLD, &receives[i]); }

/* Takes the receives in the order of their posting, so a rank's empty message comes last. */
static void drain(void) {
    for (;;) {
        int arrived, n;
        MPI_Status status;
        MPI_Test(&receives[next_receive], &arrived, &status);
        if (!arrived) return;
        MPI_Get_count(&status, MPI_UINT64_T, &n);
        finished += n == 0;
        add_batch(&counts, receiving[next_receive], n, prefetch);
        post(next_receive);
        next_receive = (next_receive + 1) % RECEIVES;
    }
}

static void flush(int to) {
    uint64_t *full = outboxes[to].end - batch, *empty = full;
    int n = outboxes[to].next - full;
    if (to == rank) {
        add_batch(&counts, full, n, prefetch);
        /* Once in this time, each other rank sends about one batch. */
        drain();
    } else {
        for (int done; MPI_Test(&sends[next_send], &done, MPI_STATUS_IGNORE), !done;) drain();
        empty = sending[next_send];
        sending[next_send] = full;
        MPI_Isend(full, n, MPI_UINT64_T, to, 0, WORLD, &sends[next_send]);
        next_send = (next_send + 1) % SENDS;
    }
    outboxes[to] = (outbox){empty, empty + batch};
}

static void count(void) {
    const uint64_t end = first_update(rank + 1), ranks = size, space = keys;
    outbox *boxes = outboxes;
    for (uint64_t update = first_update(rank); update < end; update++) {
        uint64_t key = mix(below(mix(update), space));
        int to = below(hash(key), ranks);
        *boxes[to].next++ = key;
        if (boxes[to].next == boxes[to].end) flush(to);
    }
    for (int d = 1; d <= size; d++) {
        int to = (rank + d) % size;
        if (boxes[to].next > boxes[to].end - batch) flush(to);
        if (to != rank) flush(to);
    }
    while (finished < size - 1) drain();
    MPI_Waitall(SENDS, sends, MPI_STATUSES_IGNORE);
}

static uint64_t peak_bytes(void) {
    uint64_t peak = 0;
#ifdef __linux__
    /* Here getrusage would include the parent's memory from before exec. */
    FILE *status = fopen("/proc/self/status", "r");
    for (char line[256]; status && fgets(line, sizeof line, status);)
        if (sscanf(line, "VmHWM: %" SCNu64, &peak) == 1) peak *= 1024;
    if (status) fclose(status);
#else
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    peak = usage.ru_maxrss;
#endif
    MPI_Allreduce(MPI_IN_PLACE, &peak, 1, MPI_UINT64_T, MPI_MAX, WORLD);
    return peak;
}

typedef struct { uint64_t distinct, total, checksum; } tally;

static tally summed(tally t) {
    MPI_Allreduce(MPI_IN_PLACE, &t, 3, MPI_UINT64_T, MPI_SUM, WORLD);
    return t;
}

static tally found(void) {
    tally t = {0};
    for (slot *s = counts.slots; s <= counts.slots + counts.mask; s++)
        t.distinct += s->count > 0, t.total += s->count, t.checksum += mix(s->key) * s->count;
    return summed(t);
}

/* The right tally, from the updates alone, with a bit for each key. */
static tally expected(void) {
    tally t = {0};
    int words = (keys + 63) / 64;
    uint64_t *seen = calloc(words, sizeof *seen);
    for (uint64_t update = rank; update < updates; update += size) {
        uint64_t place = place_of(update);
        seen[place / 64] |= 1ULL << place % 64;
        t.total++, t.checksum += mix(mix(place));
    }
    t = summed(t);
    MPI_Allreduce(MPI_IN_PLACE, seen, words, MPI_UINT64_T, MPI_BOR, WORLD);
    for (int i = 0; i < words; i++) t.distinct += __builtin_popcountll(seen[i]);
    free(seen);
    return t;
}

int main(int argc, char **argv) {
    start(&argc, &argv);
    if (argc != 5 || atoll(argv[1]) < 1 || atoll(argv[2]) < 1 || atoi(argv[3]) < 1) {
        if (rank == 0) fprintf(stderr, "usage: count KEYS UPDATES BATCH PREFETCH, of which the first three are positive\n");
        MPI_Finalize();
        return 2;
    }
    keys = atoll(argv[1]), updates = atoll(argv[2]), batch = atoi(argv[3]), prefetch = atoi(argv[4]);
    counts = new_table(FIRST_SLOTS);
    outboxes = malloc(size * sizeof *outboxes);
    for (int to = 0; to < size; to++) {
        uint64_t *empty = new_batch();
        outboxes[to] = (outbox){empty, empty + batch};
    }
    for (int i = 0; i < SENDS; i++) sending[i] = new_batch(), sends[i] = MPI_REQUEST_NULL;
    for (int i = 0; i < RECEIVES; i++) receiving[i] = new_batch(), post(i);
    connect_all();

    double t0 = together();
    count();
    double elapsed = together() - t0;

    for (int i = 0; i < RECEIVES; i++) MPI_Cancel(&receives[i]);
    MPI_Waitall(RECEIVES, receives, MPI_STATUSES_IGNORE);
    uint64_t peak = peak_bytes();
    tally got = found(), want = expected();
    if (memcmp(&got, &want, sizeof got)) {
        fprintf(stderr, "the table has %" PRIu64 " keys, a total of %" PRIu64 " and checksum %016" PRIx64 ", not %" PRIu64
                ", %" PRIu64 " and %016" PRIx64 "\n", got.distinct, got.total, got.checksum, want.distinct, want.total, want.checksum);
        MPI_Abort(WORLD, 3);
    }
    char more[256];
    snprintf(more, sizeof more, ",\"keys\":%" PRIu64 ",\"updates\":%" PRIu64 ",\"distinct\":%" PRIu64 ",\"checksum\":\"%016" PRIx64
             "\",\"peak_bytes\":%" PRIu64, keys, got.total, got.distinct, got.checksum, peak);
    finish(updates / elapsed, "updates/s", elapsed, more);
}
