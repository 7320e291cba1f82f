"""The work pool: a tree of tasks, which all ranks share by stealing, and which survives crashes by itself.

All survivors make the same call, with the same seeds. It raises CrashError only if the crash finds some
survivor still in an earlier call. A task is any object that can be pickled, and its function gets a copy.
That function makes no blocking call. An exception from it comes straight back, and the job cannot go on.
"""

from __future__ import annotations

import ctypes
import dataclasses
import math
import sys
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from . import _constants as c
from . import _library, _pickles
from ._callbacks import Callback, calling, check_with, combining
from ._errors import ArgumentError, Error, NotDeterministicError, check, require_function
from ._operations import SUM

__all__ = ["Best", "Optimum", "run", "search"]

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S")


class _Runner(Callback, Generic[T]):
    """Calls a function for each task, and replies with those that it spawns."""

    def __init__(self, function: Callable[[T, Callable[[T], None]], None]) -> None:
        def run_task(_: int, task: bytes) -> bytes:
            spawned: list[bytes] = []
            running = True

            def spawn(child: T) -> None:
                if not running:
                    raise Error("spawn was called after its task had returned")
                spawned.append(_pickles.dumps_comparable(child))

            function(_pickles.loads(task), spawn)
            running = False
            return _pickles.join(spawned) if spawned else b""

        super().__init__(run_task)


def _check(code: int, *callbacks: Callback) -> None:
    if code == c.FTRUN_ERR_NOT_DETERMINISTIC:
        raise NotDeterministicError(f"{_library.error_message()}; tasks are compared by their pickles, so the order of a dict counts too")
    check_with(code, *callbacks)


def run(function: Callable[[T, Callable[[T], None]], R], seeds: Iterable[T], *, initial: R, combine: Callable[[R, R], R] = SUM) -> R:
    """Calls function(task, spawn) for the seeds and for all that is spawned, and combines what it returns.

    Each task counts exactly once, and every survivor gets the same result. The same task must always spawn
    the same tasks in the same order. It runs again if its rank crashes, so its other effects may happen twice.

    combine must be associative and commutative, and may change and return its first argument. initial counts
    once, as in functools.reduce, and is the result if there are no tasks.
    """
    require_function("the first argument", function)
    require_function("combine", combine)
    first: R = _pickles.loads(_pickles.dumps(initial))
    # A partial result is a list of one value, or of none before the first task.
    partial: list[R] = []

    def merge(a: list[R], b: list[R]) -> list[R]:
        return [combine(a[0], b[0])] if a and b else a or b

    def run_task(task: T, spawn: Callable[[T], None]) -> None:
        value = function(task, spawn)
        if partial:
            partial[0] = combine(partial[0], value)
        else:
            partial.append(_pickles.loads(_pickles.dumps(value)))

    data, result = _pickles.join(_pickles.dumps_comparable(seed) for seed in seeds), _library.Bytes()
    runner, fetcher, combiner = _Runner(run_task), Callback(lambda _, __: _pickles.dumps(partial)), combining(merge)
    with calling(runner, fetcher, combiner):
        _check(_library.pool_run(data, len(data), runner.struct, fetcher.struct, combiner.struct, result), runner, fetcher, combiner)
    return merge([first], _pickles.loads(_pickles.take(result)[0]))[0]


class Best(Generic[S]):
    """The best solution that a rank has heard of, which may get better at any moment."""

    @property
    def cost(self) -> float:
        """The least cost so far, or infinity. Leave out a branch whose lower bound is not below it."""
        cost = ctypes.c_double()
        check(_library.pool_bound(cost))
        return cost.value

    def offer(self, cost: float, solution: S) -> None:
        """Keeps a copy of the solution and tells all ranks, if it is the best so far."""
        if not (cost == -math.inf or (abs(cost) <= sys.float_info.max and float(cost) == cost)):
            raise ArgumentError(f"the cost is {cost}, and must be a number below infinity that a float can hold exactly")
        if cost < self.cost:
            data = _pickles.dumps(solution)
            check(_library.pool_offer(float(cost), data, len(data)))


@dataclasses.dataclass(frozen=True)
class Optimum(Generic[S]):
    cost: float
    solution: S


def search(function: Callable[[T, Best[S], Callable[[T], None]], object], seeds: Iterable[T]) -> Optimum[S] | None:
    """Finds a solution of the least cost by branch and bound, or None if no task offers one.

    It calls function(task, best, spawn), which may offer solutions to best, and leave out whatever cannot beat
    best.cost. The first task that it spawns runs first. It need not be deterministic.
    """
    require_function("the first argument", function)
    best: Best[S] = Best()

    def run_task(task: T, spawn: Callable[[T], None]) -> None:
        function(task, best, spawn)

    data, cost, result = _pickles.join(_pickles.dumps_comparable(seed) for seed in seeds), ctypes.c_double(), _library.Bytes()
    runner = _Runner(run_task)
    with calling(runner):
        _check(_library.pool_search(data, len(data), runner.struct, cost, result), runner)
    solution = _pickles.take(result)[0]
    return Optimum(cost.value, _pickles.loads(solution)) if solution else None
