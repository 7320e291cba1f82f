"""ftrun.map."""

from __future__ import annotations

import dataclasses
import functools
import operator
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import ftrun
from support import announce, comm, die, equal, first_to, main, raises, wait_for, wait_until


def square(n: int) -> int:
    return n * n


def failure_of(function: Callable[[Any], object], inputs: list[Any], **settings: Any) -> ftrun.MapError:
    with raises(ftrun.MapError) as caught:
        ftrun.map(function, inputs, **settings)
    error: ftrun.MapError = caught[0]
    return error


def kinds(error: ftrun.MapError) -> dict[int, str]:
    return {failure.index: failure.kind for failure in error.failures}


def check_results() -> None:
    equal(ftrun.map(square, range(200)), [n * n for n in range(200)])
    equal(ftrun.map(functools.partial(pow, 2), iter([3, 4])), [8, 16])
    equal(ftrun.map(lambda value: value, [None, b"", "é"]), [None, b"", "é"])
    equal(ftrun.map(square, []), [])
    equal(ftrun.map(lambda _: threading.current_thread().name, [0]), ["MainThread"])


class Plain:
    """Its repr has an address, which differs from rank to rank."""


@dataclasses.dataclass
class Case:
    names: frozenset[str]


def check_inputs() -> None:
    """Equal inputs pass for the same, however each rank has made them."""
    numbers = [0, 8, 16, 24][:: -1 if comm.rank % 2 else 1]
    grid = np.arange(6).reshape(2, 3)
    cycle: list[object] = []
    cycle.append(cycle)
    inputs = [
        set(numbers),
        Case(frozenset(map(str, numbers))),
        np.asfortranarray(grid) if comm.rank % 2 else grid,
        Path("a/b"),
        Plain(),
        cycle,
    ]
    equal(ftrun.map(lambda item: type(item).__name__, inputs), ["set", "Case", "ndarray", "PosixPath", "Plain", "list"])


def check_failures() -> None:
    def task(n: int) -> object:
        if n == 1:
            raise ValueError("no\0t \udcff this")
        if n == 2:
            sys.exit(3)
        return threading.Lock() if n == 3 else bytes(17 << 20) if n == 4 else n

    for parallel in (1, 2):
        error = failure_of(task, list(range(6)), name=lambda n: f"case {n}", parallel=parallel)
        equal((error.results, kinds(error)), ([0, None, None, None, None, 5], dict.fromkeys([1, 2, 3, 4], "failed")))
        for failure, text in zip(error.failures, ["ValueError: no", "SystemExit: 3", "cannot pickle", "limit"], strict=True):
            assert text in failure.message, failure
        assert str(error).startswith("4 of 6 tasks failed\n  task 1 (case 1): ValueError"), error
        equal(pickle.loads(pickle.dumps(error)).failures, error.failures)


def check_tries() -> None:
    def third_time_lucky(name: str) -> str:
        if first_to(f"{name}-1") or first_to(f"{name}-2"):
            raise OSError("not yet")
        return name

    equal(ftrun.map(third_time_lucky, ["a"], tries=3), ["a"])
    equal(kinds(failure_of(third_time_lucky, ["b"], tries=2)), {0: "failed"})


def check_halt() -> None:
    error = failure_of(lambda n: 1 // 0, list(range(500)), halt=ftrun.Halt(failed=1))
    equal(set(kinds(error).values()), {"failed", "halted"})
    assert "the halt left" in str(error)


def check_parallel() -> None:
    """Each task ends only once as many run as all ranks can hold."""
    tasks = 2 * len(comm.alive)

    def meet(n: int) -> int:
        announce(f"running-{n}")
        for other in range(tasks):
            wait_for(f"running-{other}")
        return comm.rank

    equal(sorted(ftrun.map(meet, range(tasks), parallel=2, avoid_bad_hosts=True)), sorted(comm.alive * 2))


def check_blocking_calls_in_a_task() -> None:
    calls: list[Callable[[], object]] = [
        comm.barrier,
        comm.recv,
        lambda: ftrun.map(square, [1]),
        lambda: ftrun.Phase[int]().run(print),
        lambda: ftrun.pool.run(lambda task, _: task, [1], initial=0),
        lambda: ftrun.checkpoint.run(print, blocks=1, init=str),
    ]
    for parallel in (1, 3):
        error = failure_of(lambda i: calls[i](), list(range(len(calls))), parallel=parallel)
        equal([failure.message.split(":")[0] for failure in error.failures], ["ftrun.BusyError"] * len(calls))
    ftrun.Phase[int]().run(print)


def spin() -> None:
    deadline = time.monotonic() + 1000
    while time.monotonic() < deadline:
        pass


def endless(how: str) -> str:
    if how == "sleep":
        time.sleep(1000)
    try:
        if how == "spin":
            announce("spinning")
            spin()
    finally:
        announce(f"left-{how}")
    return how


def timeout() -> None:
    equal(kinds(failure_of(endless, ["sleep", "spin"], timeout=0.5, parallel=2)), {0: "timed out", 1: "timed out"})
    if os.path.exists("spinning"):
        wait_for("left-spin")
    equal(ftrun.map(square, [3], timeout=1000, timeout_medians=1e6), [9])


def halt_now() -> None:
    def task(how: str) -> str:
        if how != "spin":
            wait_for("spinning")
        return endless(how)

    error = failure_of(task, ["spin", "return"], parallel=2, halt=ftrun.Halt(succeeded=1, now=True))
    equal((kinds(error), error.results), ({0: "halted"}, [None, "return"]))


def deadly_task() -> None:
    error = failure_of(lambda n: die() if n == 3 else n, list(range(6)), crashes=2)
    equal((kinds(error), error.results, len(comm.lost)), ({3: "crashed"}, [0, 1, 2, None, 4, 5], 2))


def under_kills(parallel: str) -> None:
    def task(n: int) -> int:
        with one_at_a_time:
            if n in (10, 150) and first_to(f"die-at-{n}"):
                die()
        return n * n

    one_at_a_time = threading.Lock()
    equal(ftrun.map(task, range(200), parallel=int(parallel)), [n * n for n in range(200)])


def different_inputs() -> None:
    ftrun.map(square, [comm.rank])


def shout(word: str) -> str:
    """Fails while there is a file of the word's name."""
    if os.path.exists(word):
        raise OSError(f"{word} is in the way")
    print("ran", word)
    return word.upper()


def logged(words: str, *options: str) -> None:
    function = (lambda word: shout(word)) if "other-function" in options else shout
    results = ftrun.map(
        function,
        words,
        log=Path("map.log"),
        params="other" if "other-params" in options else "",
        restart="restart" in options,
        name=str,
        resume_by_name="by-name" in options,
    )
    equal("".join(results), words.upper())


def logged_with_settings(kind: str) -> None:
    functions: dict[str, Callable[[int], int]] = {
        "twice": functools.partial(operator.mul, 2),
        "thrice": functools.partial(operator.mul, 3),
        "square": lambda n: n * n,
        "negative": lambda n: -n,
    }
    equal(ftrun.map(functions[kind], [5], log="map.log"), [functions[kind](5)])


def elastic() -> None:
    """The first host's only rank stays in its first task until a newcomer has done another."""

    def task(n: int) -> int:
        if first_to("first-task"):
            announce("started")
            wait_until(lambda: any(Path().glob("done-*")))
        else:
            announce(f"done-{n}")
        return os.getpid()

    equal(len(set(ftrun.map(task, range(20), elastic=True))), 2)


main(globals())
