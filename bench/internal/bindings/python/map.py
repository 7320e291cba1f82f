"""The time of one map of trivial tasks, on workers that have started and have run a shorter map.

map.py ftrun TASKS
map.py futures TASKS WORKERS [CHUNKSIZE]
"""

import json
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

START_TIMEOUT_SECONDS = 120


def square(number: int) -> int:
    return number * number


def measure(call: Callable[[range], list[int]], tasks: int, barrier: Callable[[], None] = lambda: None) -> float:
    call(range(tasks // 10 + 1))
    barrier()
    start = time.perf_counter()
    results = call(range(tasks))
    seconds = time.perf_counter() - start
    # A rank that checks its results must not take a core from one whose timer still runs.
    barrier()
    if results != [number**2 for number in range(tasks)]:
        raise RuntimeError("the map gave wrong results")
    return seconds


def show(seconds: float, tasks: int, workers: int) -> None:
    print(json.dumps({"value": seconds * 1e6, "unit": "us", "ranks": workers, "seconds": seconds, "tasks": tasks}))


def with_ftrun(tasks: int) -> None:
    # The import joins a job, which the baseline must not do.
    import ftrun

    comm = ftrun.COMM_WORLD
    seconds = measure(lambda inputs: ftrun.map(square, inputs), tasks, comm.barrier)
    slowest = comm.allreduce(seconds, op=ftrun.MAX)
    if comm.rank == 0:
        show(slowest, tasks, comm.size)


def with_futures(tasks: int, workers: int, chunksize: int = 1) -> None:
    # A pool may start a worker only when a task finds no idle one. Here none is idle until all have started.
    started = multiprocessing.Barrier(workers, timeout=START_TIMEOUT_SECONDS)
    with ProcessPoolExecutor(workers, initializer=started.wait) as pool:
        list(pool.map(square, range(workers)))
        seconds = measure(lambda inputs: list(pool.map(square, inputs, chunksize=chunksize)), tasks)
    show(seconds, tasks, workers)


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[2:]]
    if sys.argv[1] == "ftrun":
        with_ftrun(*numbers)
    else:
        with_futures(*numbers)
