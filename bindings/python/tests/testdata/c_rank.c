/* A rank beside programs/mixed.py, which takes the same scenario. */
#include <stdio.h>
#include <string.h>

#include "ftrun.h"

#define TRY(call)                                           \
    do {                                                    \
        int code = (call);                                  \
        if (code != 0) ftrun_abort(FTRUN_COMM_WORLD, code); \
    } while (0)

static void echo(void) {
    double numbers[3];
    TRY(ftrun_recv(numbers, 3, FTRUN_DOUBLE, 0, 1, FTRUN_COMM_WORLD, FTRUN_STATUS_IGNORE));
    for (int i = 0; i < 3; i++) numbers[i] *= 2;
    TRY(ftrun_send(numbers, 3, FTRUN_DOUBLE, 0, 1, FTRUN_COMM_WORLD));

    char text[32];
    ftrun_status status;
    TRY(ftrun_recv(text, sizeof text - 1, FTRUN_BYTE, 0, 2, FTRUN_COMM_WORLD, &status));
    text[status.count] = 'C';
    TRY(ftrun_send(text, status.count + 1, FTRUN_BYTE, 0, 2, FTRUN_COMM_WORLD));
}

static int handle(int source, const void *message, size_t size, void *context) {
    (void)message, (void)context;
    printf("C got %zu bytes from rank %d\n", size, source);
    return 0;
}

int main(int argc, char **argv) {
    int rank;
    TRY(ftrun_init(&argc, &argv));
    TRY(ftrun_comm_rank(FTRUN_COMM_WORLD, &rank));
    if (strcmp(argv[1], "phase") == 0) {
        TRY(ftrun_phase_send(&rank, sizeof rank, 0, FTRUN_COMM_WORLD));
        TRY(ftrun_phase_run(handle, NULL, FTRUN_COMM_WORLD));
        return 0;
    }
    if (strcmp(argv[1], "pickled_collective") != 0) echo();
    int64_t total = rank + 1;
    TRY(ftrun_allreduce(FTRUN_IN_PLACE, &total, 1, FTRUN_INT64_T, FTRUN_SUM, FTRUN_COMM_WORLD));
    TRY(ftrun_barrier(FTRUN_COMM_WORLD));
    return ftrun_finalize();
}
