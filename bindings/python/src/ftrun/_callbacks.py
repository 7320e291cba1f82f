"""Functions that the library calls, and the way of their exceptions back to the caller."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterator
from typing import Any

from . import _constants as c
from . import _library, _pickles
from ._errors import as_text, check, code_of, summary
from ._job import end_if_forked


class Callback:
    """Wraps a function that takes a number and some bytes, and replies with bytes."""

    def __init__(self, function: Callable[[int, bytes], bytes]) -> None:
        self.struct = _library.CallbackStruct()
        self.error: BaseException | None = None
        self._server = self._serve(function)
        next(self._server)
        self.struct.function = _library.FUNCTION(self._server.send)

    def _serve(self, function: Callable[[int, bytes], bytes]) -> Generator[None, int, None]:
        # ctypes would swallow a KeyboardInterrupt that came before a function's first try statement.
        # A generator is resumed inside its own.
        struct = self.struct
        while True:
            try:
                while True:
                    number = yield
                    size = struct.argument_size
                    reply = function(number, _pickles.copy(struct.argument, size) if size else b"")
                    struct.reply, struct.reply_size, struct.status = reply, len(reply), c.FTRUN_SUCCESS
            except GeneratorExit:
                return
            except BaseException as error:
                end_if_forked(error)
                struct.status = code_of(error)
                # After a crash the library calls the function again, or else has its own error for it.
                if struct.status != c.FTRUN_ERR_CRASH:
                    self.error = error
                reply = as_text(summary(error))
                struct.reply, struct.reply_size = reply, len(reply)

    def close(self) -> None:
        """Breaks the cycle that would keep the function's data alive."""
        self._server.close()
        self.error = None


def combining(combine: Callable[[Any, Any], object]) -> Callback:
    def run(_: int, pair: bytes) -> bytes:
        earlier, later = _pickles.split(pair)
        return _pickles.dumps(combine(_pickles.loads(earlier), _pickles.loads(later)))

    return Callback(run)


def check_with(code: int, *callbacks: Callback) -> None:
    """Is check for a call that may have failed because of an exception in one of the callbacks."""
    for callback in callbacks:
        if callback.error is not None and code == code_of(callback.error):
            raise callback.error
    check(code)


_depth = 0


@contextlib.contextmanager
def calling(*callbacks: Callback) -> Iterator[None]:
    """Surrounds a call that runs the program's code. An exception there leaves the rank unable to go on."""
    global _depth
    _depth += 1
    try:
        yield
    except BaseException:
        if _depth == 1:
            _library.restart()
        raise
    finally:
        _depth -= 1
        for callback in callbacks:
            callback.close()
