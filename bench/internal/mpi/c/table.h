/* A hash table of counts: open addressing with linear probing, a power of two of slots that hold
 * their keys and counts, and growth by doubling. A count of zero marks a free slot. */
#include <sys/mman.h>

typedef struct { uint64_t key, count; } slot;
typedef struct { slot *slots; uint64_t mask, used; } table;

/* AHEAD is how many keys a prefetch runs ahead of its use. */
enum { FIRST_SLOTS = 1024, AHEAD = 32 };

/* One multiplication. The low bits pick a slot, which leaves the high ones to pick a rank. */
static inline uint64_t hash(uint64_t key) {
    __uint128_t product = (__uint128_t)key * 0x9e3779b97f4a7c15ULL;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static table new_table(uint64_t slots) {
    void *memory = mmap(NULL, slots * sizeof(slot), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    if (memory == MAP_FAILED) {
        perror("allocating the table");
        MPI_Abort(WORLD, 1);
    }
#ifdef MADV_HUGEPAGE
    madvise(memory, slots * sizeof(slot), MADV_HUGEPAGE);
#endif
    return (table){memory, slots - 1, 0};
}

/* Keys keep their order in each half of the new table, so this reads and writes in sequence. */
static void grow(table *t) {
    table big = new_table(2 * (t->mask + 1));
    for (slot *s = t->slots; s <= t->slots + t->mask; s++) {
        if (!s->count) continue;
        uint64_t at = hash(s->key) & big.mask;
        while (big.slots[at].count) at = (at + 1) & big.mask;
        big.slots[at] = *s;
    }
    munmap(t->slots, (t->mask + 1) * sizeof(slot));
    big.used = t->used;
    *t = big;
}

/* Returns 1 if the key is new. */
static inline int increment(slot *slots, uint64_t mask, uint64_t key) {
    for (uint64_t at = hash(key) & mask;; at = (at + 1) & mask) {
        slot *s = &slots[at];
        if (s->key == key) return s->count++ == 0;
        if (!s->count) {
            *s = (slot){key, 1};
            return 1;
        }
    }
}

/* Adds one to the count of each of n keys. The table grows between batches, once it is half full
 * or if the batch could fill it by more than three quarters. */
static void add_batch(table *t, const uint64_t *keys, int n, int prefetch) {
    while (2 * t->used > t->mask || 4 * (t->used + n) > 3 * t->mask) grow(t);
    slot *slots = t->slots;
    uint64_t mask = t->mask, added = 0;
    int i = 0;
    if (prefetch) {
        for (int j = 0; j < AHEAD && j < n; j++) __builtin_prefetch(&slots[hash(keys[j]) & mask], 1);
        for (; i + AHEAD < n; i++) {
            __builtin_prefetch(&slots[hash(keys[i + AHEAD]) & mask], 1);
            added += increment(slots, mask, keys[i]);
        }
    }
    for (; i < n; i++) added += increment(slots, mask, keys[i]);
    t->used += added;
}
