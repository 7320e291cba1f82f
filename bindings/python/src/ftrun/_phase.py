"""Phases."""

from __future__ import annotations

import ctypes
import os
import pickle
from collections.abc import Callable
from threading import get_ident
from time import monotonic
from typing import ClassVar, Generic, TypeVar

from . import _constants as c
from . import _library, _pickles
from ._callbacks import Callback, calling, check_with
from ._comm import COMM_WORLD
from ._errors import ArgumentError, BusyError, Error, as_int, check, require_function

T = TypeVar("T")

# The batches leave when they hold so many bytes together, or have waited so many seconds.
_BATCH_BYTES = 256 << 10
_DELAY = 0.005


class _Outbox:
    """Collects pickles for each rank, since a call into the library costs more than a message does."""

    #: That of the rank's open phase.
    opened: ClassVar[_Outbox | None] = None

    def __init__(self) -> None:
        #: The thread that collects. Others send each message by itself.
        self.owner: int | None = get_ident()
        #: Has an entry for each rank that has been checked.
        self.batches: dict[int, list[bytes]] = {}
        self.listed: list[int] = []
        self.held = 0
        self.due = 0.0
        self.ended = False

    def open(self) -> None:
        if self.ended:
            raise Error("the phase has ended; make a new one")
        if _Outbox.opened not in (None, self):
            raise BusyError("another phase is open, and has to be run first")
        _Outbox.opened = self

    def close(self) -> None:
        self.ended, self.owner = True, None
        if _Outbox.opened is self:
            _Outbox.opened = None

    def post(self, dest: int, pickles: list[bytes]) -> None:
        """Sends a batch."""
        if not 0 <= as_int("dest", dest) < COMM_WORLD.size:
            raise ArgumentError(f"dest is {dest}, and not a rank from 0 to {COMM_WORLD.size - 1}")
        self.open()
        data = pickle.dumps(pickles, _pickles.PROTOCOL)
        code = _library.phase_send(data, len(data), len(pickles), dest)
        if code != c.FTRUN_SUCCESS:
            self.close()
            check(code)

    def flush(self) -> None:
        if self.owner == get_ident():
            while self.listed:
                dest = self.listed.pop()
                batch, self.batches[dest] = self.batches[dest], []
                self.post(dest, batch)
            self.held, self.due = 0, monotonic() + _DELAY


def forget_open_phase() -> None:
    """Is for a phase that can never be run. Its further sends go to the library, which refuses them."""
    if _Outbox.opened:
        _Outbox.opened.owner = None
        _Outbox.opened = None


os.register_at_fork(after_in_child=forget_open_phase)


class Phase(Generic[T]):
    """A stretch of the job in which ranks handle messages and send new ones, until none has anything left to do.

    Every survivor makes a Phase of its own. It opens at the first send or poll, and the rank must then call
    run before any other blocking call. Messages from one thread to one rank arrive in order.
    """

    def __init__(self) -> None:
        self._outbox = _Outbox()
        self._handling = False

    def send(self, message: T, dest: int) -> None:
        """Sends a copy of an object to any rank, this one included. It never raises CrashError.

        Messages wait in batches, which leave when they are full, when the rank waits, or with the first send
        after a few milliseconds. Other threads may send only during a handler, or before run.
        """
        outbox, data = self._outbox, _pickles.dumps(message)
        if type(dest) is not int:
            # 1.0 would find the batch of rank 1, and make that fail later.
            dest = as_int("dest", dest)
        if outbox.owner != get_ident():
            outbox.post(dest, [data])
            return
        batch = outbox.batches.get(dest)
        if batch is None or len(data) > _BATCH_BYTES:
            outbox.flush()
            outbox.post(dest, [data])
            outbox.batches.setdefault(dest, [])
            return
        if not batch:
            outbox.listed.append(dest)
        batch.append(data)
        outbox.held += len(data)
        if outbox.held > _BATCH_BYTES or monotonic() > outbox.due:
            outbox.flush()

    def run(self, handle: Callable[[int, T], object]) -> None:
        """Calls handle(source, message) for each message, and returns when the whole job is quiet.

        If ranks crashed, it raises CrashError, and what the lost ranks sent may be missing. An exception
        from handle comes straight back, and the job cannot go on.
        """
        require_function("handle", handle)
        if self._handling:
            raise BusyError("a phase was run while it was handling messages")
        self._outbox.open()
        self._outbox.owner = get_ident()
        try:
            self._handle(handle, wait=True)
        finally:
            self._outbox.close()

    def poll(self, handle: Callable[[int, T], object]) -> None:
        """Sends the batches, and handles the messages that have arrived. Inside a handler it only sends.

        It does not wait, and leaves it to run to report a crash.
        """
        require_function("handle", handle)
        self._outbox.open()
        try:
            self._handle(handle, wait=False)
        except BaseException:
            self._outbox.close()
            raise

    @property
    def doomed(self) -> bool:
        """Whether this rank already knows that run will fail. A loop that polls for an answer must end then."""
        flag = ctypes.c_int()
        check(_library.phase_doomed(c.FTRUN_COMM_WORLD, flag))
        return bool(flag.value)

    def _handle(self, handle: Callable[[int, T], object], *, wait: bool) -> None:
        outbox, was_handling = self._outbox, self._handling

        def handle_batch(source: int, batch: bytes) -> bytes:
            pickles: list[bytes] = pickle.loads(batch)
            for data in pickles:
                handle(source, pickle.loads(data))
                # What a slow handler has sent must not wait for the whole batch.
                if outbox.listed and monotonic() > outbox.due:
                    outbox.flush()
            handler.struct.count = len(pickles)
            return b""

        def flush(_: int, __: bytes) -> bytes:
            outbox.flush()
            return b""

        handler, flusher = Callback(handle_batch), Callback(flush)
        self._handling = True
        try:
            with calling(handler, flusher):
                check_with(_library.phase_run(handler.struct, flusher.struct, wait), handler, flusher)
        finally:
            self._handling = was_handling
