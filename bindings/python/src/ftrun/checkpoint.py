"""State that survives crashes, the loss of the launcher, and the end of an allocation.

The state is a fixed number of blocks, which are dealt to the survivors. The program works in steps. Every so
often all blocks are saved, in the memory of other ranks and perhaps on disk. After a crash they are dealt again
as they were at the last save, and the program's function is called anew.
"""

from __future__ import annotations

import base64
import ctypes
import json
import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from . import _constants as c
from . import _library, _pickles
from ._callbacks import Callback, calling, check_with
from ._errors import ArgumentError, as_int, as_nanoseconds, as_text, check, require_function
from ._phase import forget_open_phase

__all__ = ["State", "run"]

B = TypeVar("B")
R = TypeVar("R")

_SHARED = -1


class State(Generic[B]):
    """One rank's share of the blocks. It is good until the function that got it returns.

    blocks: a dict of this rank's blocks, whose numbers are consecutive and may be none. Change them, or replace them.
    shared: a value that is the same on all ranks between steps, and is saved and restored with the blocks.
    """

    def __init__(self, handle: int, init: Callable[[int], B], fetcher: Callback) -> None:
        self._handle, self._fetcher = handle, fetcher
        first, count = ctypes.c_int(), ctypes.c_int()
        check(_library.checkpoint_blocks(handle, first, count))
        self._numbers = range(first.value, first.value + count.value)
        self.shared: Any = _pickles.loads(self._take(_SHARED))
        self.blocks: dict[int, B] = {
            # The steps must not change data that init would return again after a crash.
            block: _pickles.loads(self._take(block) or _pickles.dumps(init(block)))
            for block in self._numbers
        }

    def _take(self, block: int) -> memoryview:
        saved = _library.Bytes()
        check(_library.checkpoint_take(self._handle, block, saved))
        return _pickles.take(saved)[0]

    def _fetch(self, block: int) -> bytes:
        if block == _SHARED:
            return _pickles.dumps_comparable(self.shared)
        if block not in self.blocks or len(self.blocks) != len(self._numbers):
            raise ArgumentError(f"state.blocks has the keys {sorted(self.blocks)}, and must keep just this rank's: {list(self._numbers)}")
        return _pickles.dumps(self.blocks[block])

    @property
    def step(self) -> int:
        """How many steps the blocks have behind them, those of earlier jobs included."""
        step = ctypes.c_int()
        check(_library.checkpoint_step(self._handle, step))
        return step.value

    @property
    def due(self) -> bool:
        """Whether this rank sees a reason to save: the interval has passed, or a signal has come."""
        flag = ctypes.c_int()
        check(_library.checkpoint_due(self._handle, flag))
        return bool(flag.value)

    def owner(self, block: int) -> int:
        """Returns the rank that has a block."""
        rank = ctypes.c_int()
        check(_library.checkpoint_owner(self._handle, as_int("block", block), rank))
        return rank.value

    def end_step(self) -> None:
        """Counts a step, and saves if it is time to. Every rank calls it equally often. It is a blocking call."""
        check_with(_library.checkpoint_end_step(self._handle), self._fetcher)

    def save(self) -> None:
        """Is an end_step that always saves. Every rank calls it in the same step."""
        check_with(_library.checkpoint_save(self._handle), self._fetcher)


def run(
    work: Callable[[State[B]], R],
    *,
    blocks: int,
    init: Callable[[int], B],
    every: int | None = None,
    interval: float | None = None,
    steps: int | None = None,
    shared: object = None,
    copies: int = 1,
    dir: str | os.PathLike[str] | None = None,
    name: str = "",
    params: str = "",
) -> R:
    """Calls work(state) on every survivor, and again after each crash, and returns what it has last returned.

    work must take all that it carries from step to step from state.blocks or state.shared, and must not catch
    CrashError. Gather the answer inside it. After any other exception the job cannot go on.

    blocks: how many there are. It must not depend on the number of ranks, and should be several times that.
    init: returns a block as it is at the start, which is copied. It may be called again, on any rank, and must not communicate.
    every, interval: save after this many steps, or seconds. With neither, only State.save does.
    steps: the step at which the program ends, which is saved too. A step beyond it is an error.
    shared: what state.shared holds at the start.
    copies: how many other ranks keep each block.
    dir: a directory that all hosts share. The job goes on from the newest save there, with any number of
        ranks, and SIGTERM makes it save and raise UnfinishedError.
    name, params: which program this is, and every setting that the state depends on. A save with other texts
        is refused. A directory needs a name.
    """
    require_function("the first argument", work)
    require_function("init", init)
    if every is not None and as_int("every", every, bits=64) < 1:
        raise ArgumentError(f"every is {every}, and must be at least 1, or None")
    job = {
        "Blocks": as_int("blocks", blocks),
        "Every": c.FTRUN_ON_DEMAND if every is None else int(every),
        "Interval": as_nanoseconds("interval", interval),
        "Steps": as_int("steps", steps or 0),
        "Copies": as_int("copies", copies),
        "Shared": base64.b64encode(_pickles.dumps_comparable(shared)).decode(),
        "Dir": base64.b64encode(os.fsencode(dir or "")).decode(),
        "Name": as_text(name, "name").decode(),
        "Params": as_text(params, "params").decode(),
    }
    states: list[State[B]] = []
    results: list[R] = []

    def attempt(handle: int, _: bytes) -> bytes:
        states.clear()
        results.clear()
        states.append(State(handle, init, fetcher))
        try:
            results.append(work(states[0]))
        finally:
            # A phase that is left open breaks the rank, and a program without ftrun then goes on in a new job.
            forget_open_phase()
        return b""

    worker, fetcher = Callback(attempt), Callback(lambda block, _: states[0]._fetch(block))
    with calling(worker, fetcher):
        check_with(_library.checkpoint_run(json.dumps(job).encode(), worker.struct, fetcher.struct), worker, fetcher)
    return results[0]
