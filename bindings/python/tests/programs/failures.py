"""Bugs in a program."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Callable

import ftrun
from support import binary_tree, comm, die, equal, main, raises


def the_bug(*_: object) -> int:
    raise ZeroDivisionError("on purpose")


def in_handler(bug: Callable[..., int]) -> None:
    phase = ftrun.Phase[int]()
    phase.send(1, comm.rank)
    phase.run(bug)


def in_poll(bug: Callable[..., int]) -> None:
    phase = ftrun.Phase[int]()
    phase.send(1, comm.rank)
    for _ in range(10**6):
        phase.poll(bug)


def in_open_phase(bug: Callable[..., int]) -> None:
    def work(state: object) -> None:
        ftrun.Phase[int]().send(1, comm.rank)
        bug()

    ftrun.checkpoint.run(work, blocks=4, init=str)


def in_thread(bug: Callable[..., int]) -> None:
    threading.Thread(target=bug).start()
    comm.recv()


class BadPickle:
    def __reduce__(self) -> tuple[Callable[[], int], tuple[()]]:
        return the_bug, ()


PLACES: dict[str, Callable[[Callable[..., int]], object]] = {
    "one-rank": lambda bug: bug() if comm.rank == comm.size - 1 else comm.barrier(),
    "all-ranks": lambda bug: bug(),
    "handler": in_handler,
    "poll": in_poll,
    "task": lambda bug: ftrun.pool.run(bug, range(9), initial=0),
    "combine": lambda bug: ftrun.pool.run(binary_tree(9), [1], initial=0, combine=bug),
    "search": lambda bug: ftrun.pool.search(bug, range(9)),
    "op": lambda bug: comm.allreduce(1, bug),
    "work": lambda bug: ftrun.checkpoint.run(bug, blocks=4, init=str),
    "init": lambda bug: ftrun.checkpoint.run(lambda state: state.save(), blocks=1, init=bug),
    "nested": lambda bug: ftrun.checkpoint.run(lambda _: ftrun.pool.run(bug, [1], initial=0), blocks=4, init=str),
    "open-phase": in_open_phase,
    "thread": in_thread,
    "unpickling": lambda _: comm.bcast(BadPickle()),
}


def exception(place: str) -> None:
    PLACES[place](the_bug)


def swallowed(place: str) -> None:
    with raises(ZeroDivisionError):
        PLACES[place](the_bug)


def alone_goes_on() -> None:
    """As in a notebook, where the user mends the function and calls it again."""
    for place in ("handler", "poll", "task", "search", "work", "init", "nested", "open-phase"):
        group = comm.Split()
        swallowed(place)
        equal(ftrun.pool.run(binary_tree(9), [1], initial=0), 45)
        in_handler(max)
        newer = comm.Split()
        del group
        newer.barrier()


def exits(place: str, status: str) -> None:
    PLACES[place](lambda *_: sys.exit(int(status)))


def exits_with_a_code() -> None:
    """101 is also the library's code for the error that is caught."""
    try:
        ftrun.COMM_WORLD.send(None, 99)
    except ftrun.ArgumentError:
        sys.exit(101)


def hard_exit() -> None:
    PLACES["one-rank"](lambda: os._exit(0))


def aborts() -> None:
    print("printed before")
    PLACES["one-rank"](lambda: ftrun.abort("no such input", 7))


def segfault(place: str) -> None:
    def read_null(*_: object) -> int:
        return len(ctypes.string_at(1))

    PLACES[place](read_null)


def uncaught_crash() -> None:
    die() if comm.rank == 0 else comm.barrier()


def uncaught_map_error() -> None:
    ftrun.map(the_bug, [1])


def late_exception() -> None:
    """The other ranks have reached the end of their programs."""
    if comm.rank == 0:
        with raises(ftrun.FinishedError):
            comm.recv(source=1)
        the_bug()


main(globals())
