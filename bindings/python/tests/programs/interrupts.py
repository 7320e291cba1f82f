"""SIGINT. The test sends it to the rank that announces "ready", once that is asleep, or "busy", at once."""

from __future__ import annotations

import asyncio
import faulthandler
import os
import signal
import subprocess
import time
from collections.abc import Callable

import ftrun
from support import announce, binary_tree, comm, equal, main, raises, wait_for

BEFORE: dict[str, Callable[[], object]] = {
    "nothing": lambda: None,
    "asyncio": lambda: asyncio.run(asyncio.sleep(0)),
    "checkpoint": lambda: ftrun.checkpoint.run(lambda state: state.save(), blocks=2, init=str, dir="saves", name="before"),
    "faulthandler": lambda: faulthandler.register(signal.SIGINT, all_threads=False, chain=True),
}


def receive(before: str) -> None:
    comm.barrier()
    BEFORE[before]()
    if comm.rank == 0:
        into = bytearray(1)
        calls: list[Callable[[], object]] = [comm.recv, lambda: comm.Recv(into)]
        for number, call in enumerate(calls):
            with raises(KeyboardInterrupt):
                announce(f"ready-{number}")
                call()
        equal(comm.sendrecv("again", 0), "again")
    comm.barrier()


WAITS: dict[str, Callable[[], object]] = {
    "barrier": comm.barrier,
    "allreduce": lambda: comm.allreduce(1),
    "phase": lambda: ftrun.Phase[int]().run(max),
    "pool": lambda: ftrun.pool.run(binary_tree(9), [1], initial=0),
    "map": lambda: ftrun.map(abs, []),
    "checkpoint": lambda: ftrun.checkpoint.run(lambda state: state.save(), blocks=2, init=str),
}


def waiting(call: str, before: str) -> None:
    """Rank 0 waits for rank 1, which never makes the call. Its death by SIGINT is a crash."""
    BEFORE[before]()
    comm.barrier()
    if comm.rank == 1:
        announce("out-of-the-barrier")
        with raises(ftrun.CrashError):
            comm.recv()
        return
    wait_for("out-of-the-barrier")
    try:
        announce("ready")
        WAITS[call]()
    except KeyboardInterrupt:
        print("interrupted")
        raise


def say_busy() -> None:
    if comm.rank == 0 and not os.path.exists("busy"):
        announce("busy")


def endless_phase() -> None:
    def handle(source: int, count: int) -> None:
        say_busy()
        phase.send(count + 1, source)

    phase = ftrun.Phase[int]()
    phase.send(0, comm.rank)
    phase.run(handle)


def endless_task(count: int, spawn: Callable[[int], None]) -> int:
    say_busy()
    spawn(count + 1)
    return 0


def endless_sleep(_: int) -> None:
    say_busy()
    for _ in range(10_000):
        time.sleep(0.01)


WORK: dict[str, Callable[[], object]] = {
    "phase": endless_phase,
    "pool": lambda: ftrun.pool.run(endless_task, range(comm.size), initial=0),
    "map": lambda: ftrun.map(endless_sleep, range(comm.size)),
    "threaded-map": lambda: ftrun.map(endless_sleep, range(2 * comm.size), parallel=2),
}


def working(call: str) -> None:
    WORK[call]()


def working_alone_goes_on(call: str) -> None:
    with raises(KeyboardInterrupt):
        WORK[call]()
    equal(ftrun.map(abs, [-1]), [1])
    ftrun.Phase[int]().run(max)


def own_handler() -> None:
    """Rank 1 comes to the collective only after rank 0 has had the signal, and time to act on it."""
    seen = []
    signal.signal(signal.SIGINT, lambda *_: seen.append(True))
    announce("ready") if comm.rank == 0 else wait_for("signalled")
    equal(comm.allreduce(1), comm.size)
    equal(seen, [True] if comm.rank == 0 else [])


def tiny_tasks() -> None:
    """The signal comes from another process, and so at any point: in the library, in a task, or between the two."""

    def task(count: int, spawn: Callable[[int], None]) -> int:
        if count == 0:
            os.write(requests, b"\n")
        spawn(count + 1)
        assert time.monotonic() < deadline, "the interrupt was swallowed"
        return 0

    script = f"while read line; do kill -INT {os.getpid()}; done"
    with subprocess.Popen(["sh", "-c", script], stdin=subprocess.PIPE) as sender:
        assert sender.stdin
        requests = sender.stdin.fileno()
        for _ in range(300):
            deadline = time.monotonic() + 30
            with raises(KeyboardInterrupt):
                ftrun.pool.run(task, [0], initial=0)


main(globals())
