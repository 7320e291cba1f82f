"""A list of tasks, dealt to whichever ranks are free."""

from __future__ import annotations

import base64
import ctypes
import dataclasses
import functools
import json
import os
import pickle
import types
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypeVar

from . import _attempts, _library, _pickles
from . import _constants as c
from ._callbacks import calling
from ._errors import ArgumentError, Error, as_int, as_nanoseconds, as_positive, as_text, check, require_function

T = TypeVar("T")
R = TypeVar("R")


@dataclasses.dataclass(frozen=True)
class Halt:
    """Says after how many tasks a map begins no more. A count of zero is no limit."""

    succeeded: int = 0
    failed: int = 0
    ended: int = 0
    #: Also cancels the tasks that are running.
    now: bool = False


@dataclasses.dataclass(frozen=True)
class Failure:
    """A task that was given up."""

    #: The task's place among the inputs, and how messages name it.
    index: int
    name: str
    kind: Literal["failed", "timed out", "crashed", "halted"]
    #: The text of its last error, which may have come from another rank.
    message: str


class MapError(Error):
    """Some tasks of a map have failed, and all others have succeeded."""

    __module__ = "ftrun"

    def __init__(self, failures: Sequence[Failure], results: list[Any]) -> None:
        super().__init__(failures, results)
        self.failures = failures
        #: The result of each task, and None for those that failed.
        self.results = results

    def __str__(self) -> str:
        shown, failed = 10, [failure for failure in self.failures if failure.kind != "halted"]
        text = f"{len(failed)} of {len(self.results)} tasks failed"
        if halted := len(self.failures) - len(failed):
            text += f", and the halt left {halted} undone"
        text += "".join(f"\n  {failure.name}: {failure.message}" for failure in failed[:shown])
        return text + (f"\n  and {len(failed) - shown} more" if len(failed) > shown else "")


def _default_name(item: object) -> str:
    most, text = 200, repr(item)
    return "input " + (text if len(text) <= most else text[:most] + "...")


def _name_of(function: object) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__qualname__", type(function).__qualname__))


def _settings_of(function: object) -> list[object]:
    """Returns what tells a partial or a lambda from others of the same name."""
    if isinstance(function, functools.partial):
        return [*function.args, *sorted(function.keywords.items()), *_settings_of(function.func)]
    code = getattr(function, "__code__", None)
    return _instructions(code) if code and code.co_name == "<lambda>" else []


def _instructions(code: types.CodeType) -> list[object]:
    return [code.co_code, code.co_names, *(_instructions(each) if isinstance(each, types.CodeType) else each for each in code.co_consts)]


def _describe(function: object, *, with_settings: bool) -> str:
    if not with_settings or not (settings := _settings_of(function)):
        return _name_of(function)
    try:
        return f"{_name_of(function)} with settings {_pickles.digest(settings)[:16]}"
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise ArgumentError(f"the log cannot record the arguments of the partial ({error}); pass params that describe them") from None


def _count(name: str, count: int, least: int = 1) -> int:
    if as_int(name, count) < least:
        raise ArgumentError(f"{name} is {count}, and must be at least {least}")
    return int(count)


def _halt_settings(halt: Halt) -> dict[str, int]:
    if not isinstance(halt, Halt):
        raise TypeError(f"halt must be an ftrun.Halt, not {type(halt).__name__}")
    counts = {field: _count(f"halt.{field}", getattr(halt, field), least=0) for field in ("succeeded", "failed", "ended")}
    return {**counts, "now": bool(halt.now)}


def map(
    function: Callable[[T], R],
    inputs: Iterable[T],
    *,
    log: str | os.PathLike[str] | None = None,
    params: str = "",
    restart: bool = False,
    name: Callable[[T], str] | None = None,
    resume_by_name: bool = False,
    timeout: float | None = None,
    timeout_medians: float | None = None,
    tries: int = 1,
    crashes: int = 3,
    halt: Halt | None = None,
    parallel: int = 1,
    avoid_bad_hosts: bool = False,
    elastic: bool = False,
) -> list[R]:
    """Calls function for each input on whichever rank is free, and returns the results, in order, on every survivor.

    All survivors call it with the same inputs, which are compared but never sent. A task whose rank crashes runs
    again, and one that has ended does not. An exception fails its task and no other, and the map then ends with
    a MapError, which holds the other results. A task must not change its input, and makes no blocking call.

    log: a file on the launcher's host that records how each task ended. Tasks that it shows to have succeeded
        do not run again. A log of other inputs, other params or a function of another name is refused.
    params: whatever else the results depend on. Without it, the log records the arguments of a partial, and
        the code of a lambda.
    restart: run every task, and rename an earlier log.
    name: names a task in messages and in the log.
    resume_by_name: accept a log of other inputs. A task is done if one with its name has succeeded.
    timeout, timeout_medians: fail a task that has run for so many seconds, or so many times as long as the median.
    tries: how often a task may fail before it is given up.
    crashes: how many ranks may die in a task before it is given up.
    halt: ends the map early.
    parallel: how many tasks a rank runs at once, on threads.
    avoid_bad_hosts: keep tasks away from a host on which several fail at once.
    elastic: this map is all that the program does, so hosts that join a job with a directory may take tasks.
    """
    require_function("the first argument", function)
    require_function("name", name or _default_name)
    if resume_by_name and name is None:
        raise ArgumentError("resume_by_name needs name, since the default one may leave out part of an input")
    items, halt = list(inputs), halt or Halt()
    job = {
        "Names": [as_text((name or _default_name)(item), "the name of a task").decode() for item in items],
        "Digest": _pickles.digest(items),
        "Log": base64.b64encode(os.fsencode(log or "")).decode(),
        "Params": as_text(f"{params} (Python, {_describe(function, with_settings=bool(log) and not params)})").decode(),
        "Restart": bool(restart),
        "ResumeByName": bool(resume_by_name),
        "Timeout": as_nanoseconds("timeout", timeout),
        "TimeoutMedians": as_positive("timeout_medians", timeout_medians),
        "Tries": _count("tries", tries),
        "Crashes": _count("crashes", crashes),
        "Halt": _halt_settings(halt),
        "Parallel": _count("parallel", parallel),
        "AvoidBadHosts": bool(avoid_bad_hosts),
        "Elastic": bool(elastic),
    }
    threaded = parallel > 1 or timeout is not None or timeout_medians is not None or halt.now
    with calling():
        described, *pickles = _serve(json.dumps(job).encode(), lambda task: functools.partial(function, items[task]), threaded)
    results = [_pickles.loads(data) for data in pickles]
    if failures := [Failure(**fields) for fields in json.loads(bytes(described))]:
        raise MapError(failures, results)
    return results


def _serve(job: bytes, task_at: Callable[[int], Callable[[], object]], threaded: bool) -> list[memoryview]:
    """Begins the map, runs the tasks that come to this rank, and returns what it ends with."""
    event, attempt, task, result = ctypes.c_int(), ctypes.c_int(), ctypes.c_int(), _library.Bytes()
    threads = _attempts.Threads()
    start = threads.start if threaded else _attempts.run
    # KeyboardInterrupt may come as the call returns, before its code is stored.
    refusal = c.FTRUN_SUCCESS
    try:
        check(refusal := _library.map_start(job, not threaded))
        while True:
            code = _library.map_next(event, attempt, task, result)
            if code == c.FTRUNPY_ERR_INTERRUPTED:
                continue
            check(code)
            if event.value == c.FTRUNPY_END:
                return _pickles.take(result)
            if event.value == c.FTRUNPY_BEGIN:
                start(attempt.value, task_at(task.value))
            else:
                threads.cancel(attempt.value)
    except BaseException:
        # This does nothing if the map has ended, as it has after an error of its own. After a refusal it would end another.
        if refusal == c.FTRUN_SUCCESS:
            _library.map_abandon()
        raise
    finally:
        # The map's end may overtake a cancellation.
        threads.cancel_all()
