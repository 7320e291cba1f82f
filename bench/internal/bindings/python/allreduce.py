"""allreduce.py ftrun|mpi4py BYTES ITERS: the mean time of a sum of float64 by element, from barrier to barrier."""

import importlib
import json
import sys
import time

import numpy as np

MODULES = {"ftrun": "ftrun", "mpi4py": "mpi4py.MPI"}
WARM_UP_CALLS = 3


def main(library: str, length: int, calls: int) -> None:
    mpi = importlib.import_module(MODULES[library])
    comm = mpi.COMM_WORLD
    rank, size = comm.rank, comm.size
    terms, sums = np.arange(length, dtype=np.float64) + rank, np.zeros(length)

    def call(number: int) -> None:
        # The sums of an earlier call must not pass for those of the last.
        terms[0] = rank + number
        comm.Allreduce(terms, sums, op=mpi.SUM)

    for number in range(-WARM_UP_CALLS, 0):
        call(number)
    comm.Barrier()
    start = time.perf_counter()
    for number in range(calls):
        call(number)
    comm.Barrier()
    seconds = time.perf_counter() - start

    want = np.arange(length, dtype=np.float64)
    want[0] = calls - 1
    # All ranks must fail together, or those of mpi4py would wait for each other.
    if wrong := comm.allreduce(int(not np.array_equal(sums, size * want + size * (size - 1) // 2))):
        sys.exit(f"the allreduce gave {wrong} ranks a wrong result")
    if rank == 0:
        print(json.dumps({"value": seconds / calls * 1e6, "unit": "us", "ranks": size, "seconds": seconds, "bytes": sums.nbytes}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) // 8, int(sys.argv[3]))
