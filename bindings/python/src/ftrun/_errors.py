"""The package's exceptions, and the checks that raise them."""

from __future__ import annotations

import ctypes
import math
import operator
import re
import traceback
from typing import SupportsFloat, SupportsIndex

from . import _constants as c
from . import _library


class Error(Exception):
    """The base of the package's exceptions."""


class CrashError(Error):
    """Ranks have crashed. Every survivor gets the same error, once, and its next call works on the survivors."""

    def __init__(self, message: str, lost: tuple[int, ...] = (), cut_short: bool = False) -> None:
        super().__init__(message)
        #: The ranks that no earlier CrashError has named, in order.
        self.lost = lost
        #: A phase did not run until the survivors were quiet, so messages between them may be missing.
        self.cut_short = cut_short


class ArgumentError(Error, ValueError):
    """An argument is out of range, or has the wrong length."""


class PayloadError(Error, TypeError):
    """A value cannot travel as it is, or a message does not fit the receive. Such a message stays for another."""


class LostError(Error):
    """The destination, source or root is a rank that an earlier CrashError named."""


class MismatchError(Error):
    """The ranks are in different calls, or passed different roots, types or lengths."""


class FinishedError(Error):
    """The call needs a rank whose program has ended."""


class BusyError(Error):
    """A blocking call was made during another one, inside an open phase, or in a task."""


class StaleError(Error):
    """The group was made before the latest crash."""


class NotDeterministicError(Error):
    """Ranks gave a pool different seeds, or a task spawned other tasks when it ran again."""


class OtherJobError(Error):
    """The directory of a checkpoint holds another job's saves."""


class UnfinishedError(Error):
    """A signal has stopped the job, and its state is on disk. If nothing catches this, the exit status is 75."""


class ForkError(Error):
    """This process is a child of fork, in which the library cannot work."""


_CLASSES: dict[int, type[Error]] = {
    c.FTRUN_ERR_ARG: ArgumentError,
    c.FTRUN_ERR_TYPE: PayloadError,
    c.FTRUN_ERR_TRUNCATE: PayloadError,
    c.FTRUN_ERR_TOO_LARGE: PayloadError,
    c.FTRUN_ERR_LOST: LostError,
    c.FTRUN_ERR_MISMATCH: MismatchError,
    c.FTRUN_ERR_FINISHED: FinishedError,
    c.FTRUN_ERR_BUSY: BusyError,
    c.FTRUN_ERR_STALE: StaleError,
    c.FTRUN_ERR_NOT_DETERMINISTIC: NotDeterministicError,
    c.FTRUN_ERR_OTHER_JOB: OtherJobError,
    c.FTRUN_ERR_UNFINISHED: UnfinishedError,
    c.FTRUN_ERR_FORKED: ForkError,
}

for _class in (Error, *Error.__subclasses__()):
    _class.__module__ = "ftrun"


_NUMPY_NAMES = {"FLOAT": "float32", "DOUBLE": "float64", "C_FLOAT_COMPLEX": "complex64", "C_DOUBLE_COMPLEX": "complex128", "C_BOOL": "bool"}


def _in_numpys_words(constant: re.Match[str]) -> str:
    name = constant[1]
    return name[:-2].lower() if name.endswith("_T") else _NUMPY_NAMES.get(name, f"ftrun.{name}")


def check(code: int) -> None:
    """Raises the error of the call that this thread has just made."""
    if code == c.FTRUN_SUCCESS:
        return
    message = _library.error_message()
    if code != c.FTRUN_ERR_CRASH:
        raise _CLASSES.get(code, Error)(re.sub(r"FTRUN_(\w+)", _in_numpys_words, message))
    count, cut_short = ctypes.c_int(), ctypes.c_int()
    _library.last_crash(0, None, count, cut_short)
    lost = (ctypes.c_int * count.value)()
    _library.last_crash(count.value, lost, count, cut_short)
    raise CrashError(message, tuple(lost), bool(cut_short.value))


def code_of(error: BaseException) -> int:
    """Returns the code of an error that the library must know again, and otherwise that of any failure."""
    if isinstance(error, CrashError):
        return c.FTRUN_ERR_CRASH
    return c.FTRUN_ERR_UNFINISHED if isinstance(error, UnfinishedError) else c.FTRUN_ERR_CALLBACK


def as_int(name: str, value: SupportsIndex, bits: int = 32) -> int:
    """Refuses what ctypes would silently cut down."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if number.bit_length() >= bits:
        shown = number if number.bit_length() <= 128 else f"an integer of {number.bit_length()} bits"
        raise ArgumentError(f"{name} is {shown}, which is out of range")
    return number


def as_positive(name: str, value: float | None) -> float:
    """Gives zero for None, which the library takes for no limit. As nanoseconds, the number fits in 64 bits."""
    if value is None:
        return 0
    if not isinstance(value, SupportsFloat):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not 0 < value < 1e9:
        raise ArgumentError(f"{name} must be above 0 and below 1e9, or None")
    return float(value)


def as_nanoseconds(name: str, seconds: float | None) -> int:
    return math.ceil(as_positive(name, seconds) * 1e9)


def require_function(name: str, value: object) -> None:
    """Is for a function that the library will call, when an exception would leave the rank unable to go on."""
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")


def as_text(text: str, name: str = "the text") -> bytes:
    """Returns a C string that shows all of the text."""
    if not isinstance(text, str):
        raise TypeError(f"{name} must be a str, not {type(text).__name__}")
    return text.replace("\0", "\\0").encode(errors="backslashreplace")


def summary(error: BaseException) -> str:
    """Returns the line that ends the error's traceback."""
    lines = traceback.format_exception_only(error)
    return next(line for line in lines if not line.startswith(" ")).strip()
