"""The process as a rank: joining the job, and ending it."""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
import traceback
from types import TracebackType
from typing import NoReturn

from . import _constants as c
from . import _library
from ._errors import ArgumentError, as_int, as_text, check, code_of, summary

_RANK_PID = os.getpid()


def set_result(text: str) -> None:
    """Hands over the job's answer.

    If the job ends well, ftrun prints the last text of the first survivor that set one, exactly once.
    Set it on all ranks, so that no crash can lose it.
    """
    check(_library.set_result(as_text(text, "the result")))


def progress(done: int, unit: str) -> None:
    """Sets this rank's share of a figure that ftrun's status line adds up, such as 1200 "tasks"."""
    check(_library.progress(as_int("done", done, bits=64), as_text(unit, "unit")))


def abort(message: str, status: int = 1) -> NoReturn:
    """Ends the whole job at once, with a message that is printed once, and an exit status from 1 to 255."""
    if not 0 < as_int("status", status) < 256:
        raise ArgumentError(f"status is {status}, and must be from 1 to 255")
    flush_output()
    _library.abort_with_message(status, as_text(message, "message"))
    raise AssertionError("the library has ended the process")


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:  # noqa: SIM105 (this runs for each task of a map)
            stream.flush()
        except (AttributeError, OSError, ValueError):
            pass


def end_if_forked(error: BaseException) -> None:
    """Ends a child of fork as Python would, if its exception has come up to one of the rank's calls."""
    if os.getpid() == _RANK_PID:
        return
    status = error.code if isinstance(error, SystemExit) else 1
    if not isinstance(error, SystemExit):
        traceback.print_exception(error)
    elif not isinstance(status, int | None):
        print(status, file=sys.stderr)
    flush_output()
    os._exit(status & 0xFF if isinstance(status, int) else int(status is not None))


def _report(error: BaseException) -> None:
    """Aborts the job for an exception, unless it has ended already."""
    flush_output()
    code = code_of(error)
    stack = "" if code == c.FTRUN_ERR_UNFINISHED else "".join(traceback.format_exception(error))
    status = 1 if code == c.FTRUN_ERR_CALLBACK else code
    _library.abort(status, as_text(summary(error)), as_text(stack))


def _install_hooks(alone: bool) -> None:
    """Has an exception that nothing catches go to ftrun, which prints only the job's first."""
    main_hook, thread_hook = sys.excepthook, threading.excepthook

    def on_exception(kind: type[BaseException], error: BaseException, stack: TracebackType | None) -> None:
        if os.getpid() != _RANK_PID or (alone and code_of(error) != c.FTRUN_ERR_UNFINISHED):
            main_hook(kind, error, stack)
        elif isinstance(error, KeyboardInterrupt):
            # To die of a signal is a crash, which the other ranks may survive.
            flush_output()
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        else:
            _report(error)

    def on_thread_exception(details: threading.ExceptHookArgs) -> None:
        error = details.exc_value
        if os.getpid() != _RANK_PID or error is None or isinstance(error, SystemExit):
            thread_hook(details)
        else:
            _report(error)
            os._exit(1)

    sys.excepthook = on_exception
    if not alone:
        threading.excepthook = on_thread_exception


_interrupt_raises = _library.RAISES(lambda: signal.getsignal(signal.SIGINT) is signal.default_int_handler)


def _join() -> None:
    alone = ctypes.c_int()
    check(_library.init(alone))
    # The rank's children are no part of the job. The library has changed only the C library's copy.
    for name in ("FTRUN_CONTROL_FD", "FTRUN_CONTROL_STDERR"):
        os.environ.pop(name, None)
    _install_hooks(bool(alone.value))
    if threading.current_thread() is threading.main_thread():
        check(_library.watch_interrupts(_interrupt_raises))


_join()
