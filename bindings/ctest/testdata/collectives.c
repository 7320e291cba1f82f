/* The values that collectives give. Buffers are no larger than they must be, so that the sanitizer guards their ends. */
#include "check.h"

#include <complex.h>
#include <math.h>
#include <stdbool.h>

enum { ELEMENTS = 6, UNTOUCHED = -7 };

/* Its elements are zero on no rank, on some, or on all. Some are negative, and some tie. */
static int sample(int rank, int i) { return i == 0 ? rank + 1 : i == 1 ? 0 : (int)(mix(rank, i) % 7) - 3; }

/* Checks all four reductions against `expression`, which combines a and b. */
#define REDUCES(T, datatype, op, make, equal, expression)                                \
    do {                                                                                 \
        T from[ELEMENTS], all[ELEMENTS], root[ELEMENTS], scan[ELEMENTS], exscan[ELEMENTS]; \
        FOR(i, ELEMENTS) from[i] = make(T, v.rank, i);                                   \
        reduce_all_ways(&v, from, all, root, scan, exscan, datatype, op);                \
        FOR(i, ELEMENTS) {                                                               \
            T a = {0};                                                                   \
            FOR(place, v.survivors) {                                                    \
                T b = make(T, v.alive[place], i);                                        \
                if (place == v.place) CHECK(equal(exscan[i], a));                        \
                a = place == 0 ? b : (expression);                                       \
                if (place == v.place) CHECK(equal(scan[i], a));                          \
            }                                                                            \
            CHECK(equal(all[i], a) && (v.rank != v.last || equal(root[i], a)));          \
        }                                                                                \
    } while (0)

static int tried[FTRUN_DOUBLE_INT - FTRUN_INT8_T + 1][FTRUN_MAXLOC - FTRUN_SUM + 1];

static void reduce_all_ways(const struct view *v, const void *from, void *all, void *root, void *scan, void *exscan,
                            ftrun_datatype datatype, ftrun_op op) {
    tried[datatype - FTRUN_INT8_T][op - FTRUN_SUM] = 1;
    OK(ftrun_allreduce(from, all, ELEMENTS, datatype, op, v->comm));
    OK(ftrun_reduce(from, v->rank == v->last ? root : NULL, ELEMENTS, datatype, op, v->last, v->comm));
    OK(ftrun_scan(from, scan, ELEMENTS, datatype, op, v->comm));
    OK(ftrun_exscan(from, exscan, ELEMENTS, datatype, op, v->comm));
}

#define NUMBER(T, rank, i) ((T)sample(rank, i))
#define COMPLEX(T, rank, i) ((T)(sample(rank, i) + sample(rank, i + 9) * I))
#define PAIR(T, rank, i) ((T){sample(rank, i), (rank * 3 + i) % 5})
#define SAME(x, y) (x == y)
#define SAME_PAIR(x, y) (x.value == y.value && x.index == y.index)

#define NUMBERS(T, datatype, op, expression) REDUCES(T, datatype, op, NUMBER, SAME, (T)(expression))
#define ORDERED(T, datatype)                         \
    NUMBERS(T, datatype, FTRUN_MIN, a < b ? a : b); \
    NUMBERS(T, datatype, FTRUN_MAX, a > b ? a : b)
#define LOGICAL(T, datatype)                    \
    NUMBERS(T, datatype, FTRUN_LAND, a && b); \
    NUMBERS(T, datatype, FTRUN_LOR, a || b);  \
    NUMBERS(T, datatype, FTRUN_LXOR, !a != !b)
#define INTEGER(T, datatype)                                     \
    NUMBERS(T, datatype, FTRUN_SUM, (uint64_t)a + (uint64_t)b);  \
    NUMBERS(T, datatype, FTRUN_PROD, (uint64_t)a * (uint64_t)b); \
    NUMBERS(T, datatype, FTRUN_BAND, a & b);                     \
    NUMBERS(T, datatype, FTRUN_BOR, a | b);                      \
    NUMBERS(T, datatype, FTRUN_BXOR, a ^ b);                     \
    ORDERED(T, datatype);                                        \
    LOGICAL(T, datatype)
#define ARITHMETIC(T, datatype, make)                   \
    REDUCES(T, datatype, FTRUN_SUM, make, SAME, a + b); \
    REDUCES(T, datatype, FTRUN_PROD, make, SAME, a * b)
#define LOCATED(V, datatype)                                                                                      \
    do {                                                                                                          \
        typedef struct { V value; int index; } P;                                                                 \
        REDUCES(P, datatype, FTRUN_MINLOC, PAIR, SAME_PAIR, (a.value == b.value ? a.index < b.index : a.value < b.value) ? a : b); \
        REDUCES(P, datatype, FTRUN_MAXLOC, PAIR, SAME_PAIR, (a.value == b.value ? a.index < b.index : a.value > b.value) ? a : b); \
    } while (0)

/* The sanitizers would take many seconds to compile this. */
__attribute__((no_sanitize("address", "undefined"))) static void predefined_operations(void) {
    struct view v = view_of(WORLD);
    INTEGER(int8_t, FTRUN_INT8_T);
    INTEGER(int16_t, FTRUN_INT16_T);
    INTEGER(int32_t, FTRUN_INT32_T);
    INTEGER(int64_t, FTRUN_INT64_T);
    INTEGER(uint8_t, FTRUN_UINT8_T);
    INTEGER(uint16_t, FTRUN_UINT16_T);
    INTEGER(uint32_t, FTRUN_UINT32_T);
    INTEGER(uint64_t, FTRUN_UINT64_T);
    ARITHMETIC(float, FTRUN_FLOAT, NUMBER);
    ORDERED(float, FTRUN_FLOAT);
    ARITHMETIC(double, FTRUN_DOUBLE, NUMBER);
    ORDERED(double, FTRUN_DOUBLE);
    ARITHMETIC(float complex, FTRUN_C_FLOAT_COMPLEX, COMPLEX);
    ARITHMETIC(double complex, FTRUN_C_DOUBLE_COMPLEX, COMPLEX);
    LOGICAL(bool, FTRUN_C_BOOL);
    LOCATED(int, FTRUN_2INT);
    LOCATED(int64_t, FTRUN_LONG_INT);
    LOCATED(float, FTRUN_FLOAT_INT);
    LOCATED(double, FTRUN_DOUBLE_INT);

    double x[2] = {0};
    FOR(type, LENGTH(tried)) FOR(op, LENGTH(tried[0])) {
        if (!tried[type][op]) FAILS(ARG, "not defined", ftrun_allreduce(FTRUN_IN_PLACE, x, 1, FTRUN_INT8_T + type, FTRUN_SUM + op, WORLD));
    }
    for (ftrun_op op = FTRUN_MIN; op <= FTRUN_MAX; op++) {
        x[0] = v.rank == v.first ? NAN : 1, x[1] = v.rank == v.last ? NAN : 1;
        OK(ftrun_allreduce(FTRUN_IN_PLACE, x, 2, FTRUN_DOUBLE, op, WORLD));
        CHECK(isnan(x[0]) && isnan(x[1]));
    }
}

/* x -> a x + b. The order matters when such maps are composed. */
typedef struct {
    _Alignas(16) uint64_t a;
    uint64_t b;
} affine;

static affine then(affine f, affine g) { return (affine){g.a * f.a, g.a * f.b + g.b}; }
static affine affine_of(int rank, int i) { return (affine){mix(rank, i) | 1, mix(i, rank + 50)}; }

static void compose(void *in, void *inout, int *count, ftrun_datatype *datatype) {
    CHECK(*datatype == FTRUN_BYTE && *count % sizeof(affine) == 0);
    FOR(i, *count / (int)sizeof(affine)) ((affine *)inout)[i] = then(((affine *)in)[i], ((affine *)inout)[i]);
}

static void check_composed(const struct view *v, const affine *got, int offset, int count, int places) {
    FOR(i, count) {
        affine want = {places > 0, 0};
        FOR(place, places) want = then(want, affine_of(v->alive[place], offset + i));
        CHECK(got[i].a == want.a && got[i].b == want.b);
    }
}

static void user_operation(const struct view *v, int count, int in_place) {
    ftrun_op op;
    int bytes = count * sizeof(affine), counts[MOST_RANKS], offset = 0;
    affine *input = malloc(bytes * v->size), *output = malloc(bytes), *into = in_place ? input : output;
    const void *from = in_place ? FTRUN_IN_PLACE : input;
    OK(ftrun_op_create(compose, 0, &op));
    FOR(call, 6) {
        int inputs = call < 4 ? count : count * v->size;
        FOR(i, inputs) input[i] = affine_of(v->rank, i);
        if (call == 0) {
            OK(ftrun_allreduce(from, into, bytes, FTRUN_BYTE, op, v->comm));
            check_composed(v, into, 0, count, v->survivors);
        } else if (call == 1) {
            int is_root = v->rank == v->last;
            OK(ftrun_reduce(is_root ? from : input, is_root ? into : NULL, bytes, FTRUN_BYTE, op, v->last, v->comm));
            if (is_root) check_composed(v, into, 0, count, v->survivors);
        } else if (call == 2) {
            OK(ftrun_scan(from, into, bytes, FTRUN_BYTE, op, v->comm));
            check_composed(v, into, 0, count, v->place + 1);
        } else if (call == 3) {
            OK(ftrun_exscan(from, into, bytes, FTRUN_BYTE, op, v->comm));
            check_composed(v, into, 0, count, v->place);
        } else if (call == 4) {
            OK(ftrun_reduce_scatter_block(from, into, bytes, FTRUN_BYTE, op, v->comm));
            check_composed(v, into, count * v->rank, count, v->survivors);
        } else {
            FOR(r, v->size) counts[r] = r % 3 * count / 2 * sizeof(affine);
            FOR(r, v->rank) offset += counts[r] / sizeof(affine);
            OK(ftrun_reduce_scatter(from, into, counts, FTRUN_BYTE, op, v->comm));
            check_composed(v, into, offset, counts[v->rank] / sizeof(affine), v->survivors);
        }
        if (!in_place) FOR(i, inputs) CHECK(input[i].b == affine_of(v->rank, i).b);
    }
    OK(ftrun_op_free(&op));
    CHECK(op == FTRUN_OP_NULL);
    free(input), free(output);
}

static int element(int from, int to, int i) { return 1 + from + 16 * to + 256 * i; }

static int *untouched(int count) {
    int *buffer = malloc(count * sizeof(int));
    FOR(i, count) buffer[i] = UNTOUCHED;
    return buffer;
}

static void sums(const struct view *v, int count, int in_place) {
    int *from = untouched(count), *into = untouched(count), ranks = 0;
    FOR(i, count) (in_place ? into : from)[i] = v->rank + i;
    FOR(place, v->survivors) ranks += v->alive[place];
    OK(ftrun_allreduce(in_place ? FTRUN_IN_PLACE : from, into, count, FTRUN_INT, FTRUN_SUM, v->comm));
    FOR(i, count) CHECK(into[i] == ranks + v->survivors * i && from[i] == (in_place ? UNTOUCHED : v->rank + i));
    FOR(i, count) from[i] = element(v->rank, 0, i);
    OK(ftrun_bcast(from, count, FTRUN_INT, v->last, v->comm));
    FOR(i, count) CHECK(from[i] == element(v->last, 0, i));
    free(from), free(into);
}

/* A buffer with a part for each rank. Uneven parts are in reverse order, with a gap after each, and some are empty. */
struct parts {
    int counts[MOST_RANKS], at[MOST_RANKS], uneven, *data;
};

static struct parts parts_of(const struct view *v, int count, int uneven, int shift) {
    struct parts p = {.uneven = uneven};
    int length = 0;
    FOR(i, v->size) {
        int r = uneven ? v->size - 1 - i : i;
        p.counts[r] = uneven ? (r + shift) % 3 * count / 2 : count;
        p.at[r] = length;
        length += p.counts[r] + uneven;
    }
    p.data = untouched(length);
    return p;
}

static void check_received(const struct view *v, struct parts p, int to) {
    FOR(r, v->size) {
        FOR(i, p.counts[r]) CHECK(p.data[p.at[r] + i] == (v->is_alive[r] ? element(r, to, i) : 0));
        if (p.uneven) CHECK(p.data[p.at[r] + p.counts[r]] == UNTOUCHED);
    }
}

static void gathers(const struct view *v, int count, int uneven, int in_place, int to_all) {
    struct parts p = parts_of(v, count, uneven, 0);
    int receives = to_all || v->rank == v->last, own = p.counts[v->rank], *input = untouched(own);
    in_place = in_place && receives;
    FOR(i, own) (in_place ? p.data + p.at[v->rank] : input)[i] = element(v->rank, 0, i);
    /* What MPI ignores is left out. */
    const void *from = in_place ? FTRUN_IN_PLACE : input;
    ftrun_datatype type = in_place ? FTRUN_DATATYPE_NULL : FTRUN_INT;
    if (to_all) {
        OK(uneven ? ftrun_allgatherv(from, own, type, p.data, p.counts, p.at, FTRUN_INT, v->comm)
                  : ftrun_allgather(from, own, type, p.data, count, FTRUN_INT, v->comm));
    } else if (receives) {
        OK(uneven ? ftrun_gatherv(from, own, type, p.data, p.counts, p.at, FTRUN_INT, v->last, v->comm)
                  : ftrun_gather(from, own, type, p.data, count, FTRUN_INT, v->last, v->comm));
    } else {
        OK(uneven ? ftrun_gatherv(from, own, type, NULL, NULL, NULL, FTRUN_DATATYPE_NULL, v->last, v->comm)
                  : ftrun_gather(from, own, type, NULL, 0, FTRUN_DATATYPE_NULL, v->last, v->comm));
    }
    if (receives) check_received(v, p, 0);
    free(input), free(p.data);
}

static void scatters(const struct view *v, int count, int uneven, int in_place) {
    struct parts p = parts_of(v, count, uneven, 0);
    int is_root = v->rank == v->last, own = p.counts[v->rank], *output = untouched(own);
    in_place = in_place && is_root;
    FOR(r, v->size) FOR(i, p.counts[r]) p.data[p.at[r] + i] = element(v->rank, r, i);
    void *from = is_root ? p.data : NULL, *into = in_place ? FTRUN_IN_PLACE : output;
    OK(uneven ? ftrun_scatterv(from, is_root ? p.counts : NULL, is_root ? p.at : NULL, FTRUN_INT, into, own, FTRUN_INT, v->last, v->comm)
              : ftrun_scatter(from, count, FTRUN_INT, into, own, FTRUN_INT, v->last, v->comm));
    FOR(i, own) CHECK((in_place ? p.data + p.at[v->rank] : output)[i] == element(v->last, v->rank, i));
    free(output), free(p.data);
}

static void exchanges(const struct view *v, int count, int uneven, int in_place) {
    struct parts p = parts_of(v, count, uneven, v->rank), q = parts_of(v, count, uneven, v->rank);
    FOR(r, v->size) FOR(i, p.counts[r]) (in_place ? q : p).data[p.at[r] + i] = element(v->rank, r, i);
    const void *from = in_place ? FTRUN_IN_PLACE : p.data;
    OK(uneven ? ftrun_alltoallv(from, in_place ? NULL : p.counts, p.at, FTRUN_INT, q.data, q.counts, q.at, FTRUN_INT, v->comm)
              : ftrun_alltoall(from, count, FTRUN_INT, q.data, count, FTRUN_INT, v->comm));
    check_received(v, q, v->rank);
    free(p.data), free(q.data);
}

static void all_collectives(ftrun_comm comm, int count) {
    struct view v = view_of(comm);
    OK(ftrun_barrier(comm));
    FOR(in_place, 2) {
        sums(&v, count, in_place);
        user_operation(&v, count > 1000 ? count / 8 : count, in_place);
        FOR(uneven, 2) {
            FOR(to_all, 2) gathers(&v, count, uneven, in_place, to_all);
            scatters(&v, count, uneven, in_place);
            exchanges(&v, count, uneven, in_place);
        }
    }
}

static void small(void) {
    static const int counts[] = {0, 1, 5, 700, 20000};
    FOR(i, LENGTH(counts)) all_collectives(WORLD, counts[i]);
}

static void large(void) { all_collectives(WORLD, (3 << 20) / sizeof(int) + 1); }

static void groups(void) {
    struct view world = view_of(WORLD);
    ftrun_comm half, inner;
    OK(ftrun_comm_split(WORLD, world.place % 2, -world.rank, &half));
    struct view v = view_of(half);
    CHECK(v.size == (world.survivors + 1 - world.place % 2) / 2 && v.rank == v.size - 1 - world.place / 2);
    all_collectives(half, 5);

    /* A group's messages are apart from the job's, and have its numbers. */
    int got, other = -1;
    ftrun_status status;
    OK(ftrun_send(&other, 1, FTRUN_INT, world.rank, 3, WORLD));
    OK(ftrun_sendrecv(&v.rank, 1, FTRUN_INT, v.next, 3, &got, 1, FTRUN_INT, FTRUN_ANY_SOURCE, 3, half, &status));
    CHECK(got == v.previous && status.source == v.previous);
    OK(ftrun_recv(&got, 1, FTRUN_INT, world.rank, 3, WORLD, NULL));

    OK(ftrun_comm_split(half, v.rank == 0 ? FTRUN_UNDEFINED : 7, 0, &inner));
    CHECK((inner == FTRUN_COMM_NULL) == (v.rank == 0));
    if (inner != FTRUN_COMM_NULL) {
        all_collectives(inner, 2);
        OK(ftrun_comm_free(&inner));
    }
    if (world.survivors > 1) {
        lose(world.last);
        FAILS(STALE, "", ftrun_barrier(half));
        FAILS(STALE, "", ftrun_send(&got, 1, FTRUN_INT, 0, 0, half));
        FAILS(STALE, "", ftrun_recv(&got, 1, FTRUN_INT, 0, 0, half, NULL));
        FAILS(LOST, "crashed", ftrun_bcast(&got, 1, FTRUN_INT, world.last, WORLD));
    }
    OK(ftrun_comm_free(&half));
    CHECK(half == FTRUN_COMM_NULL);
}

/* A call that a crash interrupts leaves its input as it was, even in place. */
static void interrupted(void) {
    enum { COUNT = 100000 };
    FOR(call, 3) {
        struct view v = view_of(WORLD);
        int *data = untouched(COUNT * v.size);
        /* Every survivor has left the last call before the victim goes. */
        OK(ftrun_send(NULL, 0, FTRUN_BYTE, v.last, 0, WORLD));
        if (v.rank == v.last) {
            FOR(i, v.survivors) OK(ftrun_recv(NULL, 0, FTRUN_BYTE, FTRUN_ANY_SOURCE, 0, WORLD, NULL));
            raise(SIGKILL);
        }
        FOR(i, COUNT * v.size) data[i] = v.rank + i;
        FAILS(CRASH, "crashed",
              call == 0   ? ftrun_allreduce(FTRUN_IN_PLACE, data, COUNT, FTRUN_INT, FTRUN_SUM, WORLD)
              : call == 1 ? ftrun_scan(FTRUN_IN_PLACE, data, COUNT, FTRUN_INT, FTRUN_SUM, WORLD)
                          : ftrun_alltoall(FTRUN_IN_PLACE, 0, 0, data, COUNT, FTRUN_INT, WORLD));
        FOR(i, COUNT * v.size) CHECK(data[i] == v.rank + i);
        free(data);
    }
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {CASE(predefined_operations), CASE(small), CASE(large), CASE(groups), CASE(interrupted)};
    return run_job(cases, LENGTH(cases), argc, argv);
}
