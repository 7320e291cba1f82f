/* pingpong BYTES ITERS: half a round trip between 2 ranks. A message begins with its number. */
#include "common.h"

int main(int argc, char **argv) {
    start(&argc, &argv);
    require(argc == 3 && size == 2 && atoi(argv[1]) >= 8, "usage: ftrun -np 2 pingpong BYTES ITERS, with at least 8 bytes");
    int bytes = atoi(argv[1]), iters = atoi(argv[2]), peer = 1 - rank;
    char *buffer = calloc(1, bytes);
    require(buffer != NULL, "out of memory");

    int64_t warm_up = 2 * (iters / 10), timed = 2 * (int64_t)iters;
    double t0 = 0;
    for (int64_t n = 0; n < warm_up + timed; n++) {
        if (n == warm_up) t0 = now();
        if (n % 2 == rank) {
            memcpy(buffer, &n, sizeof n);
            check(ftrun_send(buffer, bytes, FTRUN_BYTE, peer, 0, WORLD));
        } else {
            ftrun_status status;
            check(ftrun_recv(buffer, bytes, FTRUN_BYTE, peer, 0, WORLD, &status));
            require(status.count == bytes && memcmp(buffer, &n, sizeof n) == 0, "a message arrived in place of another");
        }
    }
    double elapsed = now() - t0;

    free(buffer);
    finish(elapsed / timed * 1e6, "us", elapsed, "");
}
