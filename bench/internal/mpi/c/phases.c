/* phases PHASES HOPS CHAINS: mean time of back-to-back phases, and of as many barriers. In each, the
 * first CHAINS ranks start a chain of HOPS messages. A phase ends when two waves of MPI_Iallreduce in
 * a row count the same numbers sent and received, which is the four-counter method. */
#include "common.h"

typedef struct { uint64_t id, left; } hop;
static long sent, received;

static void pass(hop h, int tag) {
    if (h.left == 0) return;
    h = (hop){mix(h.id), h.left - 1};
    MPI_Send(&h, sizeof h, MPI_BYTE, h.id % size, tag, WORLD); /* below the eager limit */
    sent++;
}

static void phase(int number, int hops) {
    enum { MESSAGE, WAVE };
    /* A rank is at most one phase ahead of another. */
    int tag = number & 1, ready;
    hop in;
    long mine[2], sum[2], last[2] = {-1, -1};
    MPI_Request requests[2] = {MPI_REQUEST_NULL, MPI_REQUEST_NULL};
    MPI_Irecv(&in, sizeof in, MPI_BYTE, MPI_ANY_SOURCE, tag, WORLD, &requests[MESSAGE]);
    pass((hop){(uint64_t)number * size + rank, hops}, tag);
    for (;;) {
        if (requests[WAVE] == MPI_REQUEST_NULL) {
            mine[0] = sent, mine[1] = received;
            MPI_Iallreduce(mine, sum, 2, MPI_LONG, MPI_SUM, WORLD, &requests[WAVE]);
        }
        MPI_Waitany(2, requests, &ready, MPI_STATUS_IGNORE);
        if (ready == MESSAGE) {
            received++;
            pass(in, tag);
            MPI_Irecv(&in, sizeof in, MPI_BYTE, MPI_ANY_SOURCE, tag, WORLD, &requests[MESSAGE]);
        } else if (sum[0] == sum[1] && sum[0] == last[0] && sum[1] == last[1]) {
            break;
        } else {
            last[0] = sum[0], last[1] = sum[1];
        }
    }
    MPI_Cancel(&requests[MESSAGE]);
    MPI_Wait(&requests[MESSAGE], MPI_STATUS_IGNORE);
}

int main(int argc, char **argv) {
    start(&argc, &argv);
    int phases = atoi(argv[1]), hops = atoi(argv[2]), chains = atoi(argv[3]);
    if (hops > 0) connect_all();
    for (int i = -3; i < 0; i++) phase(i, 0);
    double t0 = together();
    for (int i = 0; i < phases; i++) phase(i, rank < chains ? hops : 0);
    double t1 = MPI_Wtime();
    for (int i = 0; i < phases; i++) MPI_Barrier(WORLD);
    double t2 = MPI_Wtime();

    long total;
    MPI_Allreduce(&received, &total, 1, MPI_LONG, MPI_SUM, WORLD);
    if (total != (long)phases * chains * hops) MPI_Abort(WORLD, 3);
    char more[160];
    snprintf(more, sizeof more, ",\"phases\":%d,\"chains\":%d,\"hops\":%d,\"handled\":%ld,\"barrier_us\":%.9g",
             phases, chains, hops, total, (t2 - t1) / phases * 1e6);
    finish((t1 - t0) / phases * 1e6, "us", t1 - t0, more);
}
