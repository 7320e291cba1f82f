"""What the test programs share. Each holds scenarios, and its first argument names the one to run."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import ftrun

T = TypeVar("T")

comm = ftrun.COMM_WORLD


def main(names: dict[str, Any]) -> None:
    """The scenario "checks" is all functions named check_*, on the ranks that have survived the start."""
    assert ftrun.__file__.startswith(sys.prefix), f"{ftrun.__file__} is not the copy under test"
    if sys.argv[1] == "checks":
        retry(comm.barrier)
        for check in [function for name, function in names.items() if name.startswith("check_")]:
            check()
            comm.barrier()
    else:
        names[sys.argv[1]](*sys.argv[2:])
    ftrun.set_result("ok")


def retry(attempt: Callable[[], T]) -> T:
    for _ in range(comm.size):
        with contextlib.suppress(ftrun.CrashError):
            return attempt()
    raise AssertionError("there were more crashes than ranks")


def equal(got: object, wanted: object) -> None:
    assert got == wanted, f"got {got!r}, and not {wanted!r}"


@contextlib.contextmanager
def raises(kind: type[BaseException], text: str = "") -> Iterator[list[Any]]:
    """Yields a list that afterwards holds the exception."""
    caught: list[Any] = []
    try:
        yield caught
    except kind as error:
        caught.append(error)
    assert caught, f"no {kind.__name__} was raised"
    assert text in str(caught[0]), f"{caught[0]!r} does not say {text!r}"


def die() -> NoReturn:
    os.kill(os.getpid(), signal.SIGKILL)
    raise AssertionError("SIGKILL has not ended the rank")


def first_to(name: str) -> bool:
    """Is true for only one call with this name, among all jobs in the directory."""
    try:
        Path(name).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def announce(name: str) -> None:
    """Makes a file with this process's ID, for a test or another rank that waits for it. Threads may race to make it."""
    draft = Path(f"{name}.{threading.get_native_id()}")
    draft.write_text(str(os.getpid()))
    draft.rename(name)


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)


def wait_for(name: str) -> None:
    wait_until(Path(name).exists)


def neighbours() -> tuple[int, int]:
    """Returns the survivors before and after this rank, in a ring."""
    alive = comm.alive
    place = alive.index(comm.rank)
    return alive[place - 1], alive[(place + 1) % len(alive)]


def binary_tree(nodes: int) -> Callable[[int, Callable[[int], None]], int]:
    """Returns a task for the pool. From the seed 1, it sums the numbers up to nodes."""

    def visit(node: int, spawn: Callable[[int], None]) -> int:
        for child in range(2 * node, min(2 * node + 1, nodes) + 1):
            spawn(child)
        return node

    return visit
