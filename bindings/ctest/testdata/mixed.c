/* The ranks in C of a job whose others run mixed/main.go. The two programs make the same calls. */
#include "check.h"

enum { LONG = 50000 };

static int exchange(void) {
    static double reals[LONG], totals[LONG];
    struct view v = view_of(WORLD);
    int64_t own[2] = {v.rank, -1}, all[2 * MOST_RANKS], ranks = 0;
    char text[8];
    ftrun_status s;
    FOR(place, v.survivors) ranks += v.alive[place];
    FOR(i, LONG) reals[i] = v.rank + i / 2.0;

    TRY(ftrun_sendrecv("hello", 5, FTRUN_BYTE, v.next, 1, text, sizeof text, FTRUN_BYTE, v.previous, 1, WORLD, &s));
    CHECK(s.count == 5 && memcmp(text, "hello", 5) == 0);
    TRY(ftrun_sendrecv(own, 2, FTRUN_INT64_T, v.next, 2, all, 2, FTRUN_INT64_T, v.previous, 2, WORLD, &s));
    CHECK(all[0] == v.previous && all[1] == -1);
    TRY(ftrun_sendrecv(reals, LONG, FTRUN_DOUBLE, v.next, 3, totals, LONG, FTRUN_DOUBLE, v.previous, 3, WORLD, &s));
    FOR(i, LONG) CHECK(totals[i] == v.previous + i / 2.0);
    TRY(ftrun_sendrecv(NULL, 0, FTRUN_DOUBLE, v.next, 4, NULL, 0, FTRUN_DOUBLE, v.previous, 4, WORLD, &s));
    if (getenv("VICTIM") && atoi(getenv("VICTIM")) == v.rank) raise(SIGKILL);

    TRY(ftrun_allreduce(reals, totals, LONG, FTRUN_DOUBLE, FTRUN_SUM, WORLD));
    FOR(i, LONG) CHECK(totals[i] == ranks + v.survivors * (i / 2.0));
    FOR(place, v.survivors) {
        text[0] = v.rank;
        TRY(ftrun_bcast(text, 1, FTRUN_BYTE, v.alive[place], WORLD));
        CHECK(text[0] == v.alive[place]);
    }
    TRY(ftrun_allgather(own, 2, FTRUN_INT64_T, all, 2, FTRUN_INT64_T, WORLD));
    FOR(r, v.size) CHECK(v.is_alive[r] ? all[2 * r] == r && all[2 * r + 1] == -1 : all[2 * r + 1] == 0);
    TRY(ftrun_scan(own, all, 2, FTRUN_INT64_T, FTRUN_SUM, WORLD));
    CHECK(all[1] == -1 - v.place);
    FOR(r, v.size) all[r] = 100 * v.rank + r;
    TRY(ftrun_alltoall(FTRUN_IN_PLACE, 0, 0, all, 1, FTRUN_INT64_T, WORLD));
    FOR(r, v.size) CHECK(all[r] == (v.is_alive[r] ? 100 * r + v.rank : 0));
    return ftrun_barrier(WORLD);
}

static void values(void) {
    int code = exchange();
    if (code == FTRUN_ERR_CRASH) {
        OK(ftrun_discard_stale(WORLD));
        code = exchange();
    }
    OK(code);
}

static int ignore(int source, const void *message, size_t size, void *context) {
    (void)source, (void)message, (void)size, (void)context;
    return 0;
}

static void phase(void) { exit(ftrun_phase_run(ignore, NULL, WORLD)); }

static void types(void) {
    int64_t x = 0;
    ftrun_status s;
    FAILS(TYPE, "is of the Go type string, not FTRUN_UINT8_T", ftrun_recv(&x, 8, FTRUN_BYTE, 1, 1, WORLD, &s));
    CHECK(s.count == 0 && s.datatype == FTRUN_DATATYPE_NULL);
    FAILS(TYPE, "is of FTRUN_DOUBLE, not FTRUN_INT64_T", ftrun_recv(&x, 1, FTRUN_INT64_T, 1, 2, WORLD, &s));
    OK(ftrun_send(&x, 1, FTRUN_INT64_T, 1, 3, WORLD));
    FAILS(MISMATCH, "[]float64", ftrun_bcast(&x, 1, FTRUN_INT64_T, 0, WORLD));
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {CASE(values), CASE(phase), CASE(types)};
    return run_job(cases, LENGTH(cases), argc, argv);
}
