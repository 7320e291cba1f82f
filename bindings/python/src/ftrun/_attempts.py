"""Runs the attempts at a map's tasks, and tells the library how each has ended."""

from __future__ import annotations

import contextlib
import ctypes
import threading
import traceback
from collections.abc import Callable

from . import _library, _pickles
from ._errors import as_text, summary
from ._job import end_if_forked, flush_output


class Cancelled(SystemExit):
    """Is raised in a task that has passed its time limit, or is halted. `except Exception` lets it through."""


_raise_in_thread = ctypes.pythonapi["PyThreadState_SetAsyncExc"]
_raise_in_thread.argtypes = (ctypes.c_ulong, ctypes.py_object)


def run(attempt: int, task: Callable[[], object]) -> None:
    """Lets only KeyboardInterrupt through, and that only on the main thread."""
    result, failure, stack = b"", None, None
    try:
        result = _pickles.dumps(task())
    except BaseException as error:
        end_if_forked(error)
        if isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
            raise
        failure = as_text(summary(error))
        frames = error.__traceback__ and error.__traceback__.tb_next
        stack = as_text("".join(traceback.format_exception(type(error), error, frames)))
    # The task will not run again, so a crash must not lose what it has printed.
    flush_output()
    # This fails only for an attempt that the map has left behind.
    _library.map_report(attempt, result, len(result), failure, stack)


class Threads:
    """Gives each attempt a thread, which can be left behind if it does not end."""

    def __init__(self) -> None:
        self._running: dict[int, threading.Thread] = {}

    def start(self, attempt: int, task: Callable[[], object]) -> None:
        def cancellable() -> object:
            try:
                return task()
            finally:
                self._running.pop(attempt, None)

        def work() -> None:
            # A cancellation may come just as the task returns.
            with contextlib.suppress(Cancelled):
                run(attempt, cancellable)

        thread = self._running[attempt] = threading.Thread(target=work, name="ftrun.map", daemon=True)
        thread.start()

    def cancel(self, attempt: int) -> None:
        """Takes effect when the thread next runs Python code."""
        if thread := self._running.pop(attempt, None):
            _raise_in_thread(thread.ident, Cancelled)

    def cancel_all(self) -> None:
        for attempt in list(self._running):
            self.cancel(attempt)
