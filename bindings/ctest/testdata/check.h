/* What the test programs share. Each has several cases, of which its first argument names one. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <ftrun.h>

#define WORLD FTRUN_COMM_WORLD
#define LENGTH(array) ((int)(sizeof(array) / sizeof *(array)))
#define FOR(i, count) for (int i = 0; i < (count); i++)

enum { MOST_RANKS = 16, STATUS_WRONG = 42 };

FTRUN_NO_RETURN static inline void wrong(int line, const char *what, int code) {
    fprintf(stderr, "line %d is wrong: %s (code %d, last error: %s)\n", line, what, code, ftrun_error_message());
    _exit(STATUS_WRONG);
}

static inline void expect(int line, const char *call, int want, const char *text, int code) {
    if (code != want || (want != FTRUN_SUCCESS && (!*ftrun_error_message() || !strstr(ftrun_error_message(), text)))) {
        wrong(line, call, code);
    }
}

#define CHECK(condition) ((condition) ? (void)0 : wrong(__LINE__, #condition, 0))
#define OK(call) expect(__LINE__, #call, FTRUN_SUCCESS, "", call)
/* The call must return this code, and leave a message with this text. */
#define FAILS(code, text, call) expect(__LINE__, #call, FTRUN_ERR_##code, text, call)
#define TRY(call)                \
    do {                         \
        int code_ = (call);      \
        if (code_) return code_; \
    } while (0)

/* A communicator as this rank sees it. `place` is its own among the survivors. */
struct view {
    ftrun_comm comm;
    int rank, size, survivors, place, alive[MOST_RANKS], is_alive[MOST_RANKS];
    int first, last, next, previous;
};

static inline struct view view_of(ftrun_comm comm) {
    struct view v = {.comm = comm};
    OK(ftrun_comm_rank(comm, &v.rank));
    OK(ftrun_comm_size(comm, &v.size));
    OK(ftrun_comm_alive(comm, MOST_RANKS, v.alive, &v.survivors));
    FOR(i, v.survivors) {
        v.is_alive[v.alive[i]] = 1;
        if (v.alive[i] == v.rank) v.place = i;
    }
    v.first = v.alive[0], v.last = v.alive[v.survivors - 1];
    v.next = v.alive[(v.place + 1) % v.survivors], v.previous = v.alive[(v.place + v.survivors - 1) % v.survivors];
    return v;
}

static inline int my_rank(void) { return view_of(WORLD).rank; }

/* Crashes one rank, and has the others hear of it. The second barrier fails if the first has not. */
static inline void lose(int victim) {
    int code = ftrun_barrier(WORLD), lost, count;
    if (my_rank() == victim) raise(SIGKILL);
    FAILS(CRASH, "crashed", code ? code : ftrun_barrier(WORLD));
    OK(ftrun_last_crash(1, &lost, &count, NULL));
    CHECK(count == 1 && lost == victim);
}

static inline uint64_t mix(uint64_t a, uint64_t b) {
    uint64_t x = (a + 0x9e3779b97f4a7c15) * 0xbf58476d1ce4e5b9 + b;
    x = (x ^ x >> 31) * 0x94d049bb133111eb;
    return x ^ x >> 29;
}

static inline void add_longs(void *result, const void *other, void *context) {
    (void)context;
    *(long *)result += *(const long *)other;
}

struct test_case {
    const char *name;
    void (*run)(void);
};

#define CASE(name) {#name, name}

static inline void run_case(const struct test_case *cases, int count, const char *name) {
    FOR(i, count) {
        if (strcmp(cases[i].name, name) == 0) {
            cases[i].run();
            return;
        }
    }
    wrong(__LINE__, name, 0);
}

/* Further arguments are ranks that crash before the case begins. */
static inline int run_job(const struct test_case *cases, int count, int argc, char **argv) {
    OK(ftrun_init(&argc, &argv));
    for (int i = 2; i < argc; i++) lose(atoi(argv[i]));
    run_case(cases, count, argv[1]);
    OK(ftrun_set_result("ok"));
    return ftrun_finalize();
}
