"""A rank's child processes."""

from __future__ import annotations

import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable

import ftrun
from support import comm, equal, main, raises

CHILD = "import ftrun; comm = ftrun.COMM_WORLD; ftrun.set_result(f'{comm.rank} of {comm.size}: {comm.allreduce(5)}')"


def status_of_fork(child: Callable[[], object]) -> int:
    """The child leaves through the whole of Python's shutdown."""
    sys.stdout.flush()
    if (pid := os.fork()) == 0:
        child()
        sys.exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def check_subprocess() -> None:
    equal(subprocess.check_output("echo hello", shell=True), b"hello\n")
    equal(os.system("exit 3") >> 8, 3)
    for close_fds in (True, False):
        equal(subprocess.check_output([sys.executable, "-c", CHILD], close_fds=close_fds), b"0 of 1: 5\n")


def size_of_job(_: int) -> int:
    return comm.allreduce(1)


def check_multiprocessing() -> None:
    for method in ("fork", "spawn", "forkserver"):
        with multiprocessing.get_context(method).Pool(2) as pool:
            equal(pool.map(abs, [-1, -2, -3]), [1, 2, 3])
            if method == "spawn":
                equal(pool.map(size_of_job, [0]), [1])
            elif method == "fork":
                with raises(ftrun.ForkError):
                    pool.map(size_of_job, [0])


def check_a_fork_is_refused() -> None:
    group, phase = comm.Split(), ftrun.Phase[int]()
    calls: list[Callable[[], object]] = [
        comm.barrier,
        comm.recv,
        group.barrier,
        lambda: comm.alive,
        lambda: comm.allreduce(1),
        lambda: comm.Send(b"x", 0),
        lambda: ftrun.set_result("from a child"),
        lambda: phase.send(1, comm.rank),
        lambda: ftrun.Phase[int]().run(max),
        lambda: ftrun.map(abs, [1]),
        lambda: ftrun.pool.run(lambda task, _: task, [1], initial=0),
        lambda: ftrun.checkpoint.run(print, blocks=1, init=str),
    ]

    def try_all() -> None:
        for call in calls:
            with raises(ftrun.ForkError):
                call()

    phase.send(1, comm.rank)
    equal(status_of_fork(try_all), 0)
    phase.run(max)


def check_the_end_of_a_fork_is_its_own() -> None:
    equal(status_of_fork(lambda: sys.exit(3)), 3)
    equal(status_of_fork(lambda: 1 // 0), 1)


def in_a_pool(_: int) -> list[int]:
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.map(abs, [-1])


def check_forks_inside_calls() -> None:
    """A pool ends its workers with SIGTERM, which a checkpoint with a directory catches."""
    equal(ftrun.map(in_a_pool, range(2)), [[1], [1]])
    equal(ftrun.checkpoint.run(lambda _: in_a_pool(0), blocks=1, init=str, dir="saves", name="forks"), [1])


def check_a_fork_exits_inside_calls() -> None:
    def fork(*_: object) -> int:
        return status_of_fork(lambda: sys.exit(3))

    equal(ftrun.map(fork, range(2)), [3, 3])
    equal(ftrun.pool.run(fork, [0], initial=0), 3)
    equal(ftrun.checkpoint.run(fork, blocks=1, init=str), 3)


if __name__ == "__main__":
    main(globals())
