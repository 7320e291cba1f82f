"""How objects become bytes, and the lists of such bytes that the library takes and returns."""

from __future__ import annotations

import ctypes
import hashlib
import io
import os
import pickle
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from . import _library
from ._errors import PayloadError

# Checkpoints and logs store pickles, so this does not follow Python's default.
PROTOCOL = 5

# The library's limit on a message, less room for its own headers.
_MOST_BYTES = (256 << 20) - 1024

_LENGTH = struct.Struct("=Q")


def _checked(data: bytes) -> bytes:
    if len(data) > _MOST_BYTES:
        raise PayloadError(f"the pickle of an object takes {len(data)} bytes, and the limit is 256 MiB")
    return data


def dumps(value: object) -> bytes:
    return _checked(pickle.dumps(value, PROTOCOL))


def loads(data: bytes | memoryview) -> Any:
    """Gives None for no bytes, which stand for a lost rank's value."""
    return pickle.loads(data) if len(data) else None


def _dump_as_tree(value: object, new_pickler: Callable[[io.BytesIO], pickle.Pickler]) -> bytes:
    """Writes an object anew each time that it is reached, unless the value contains itself.

    Otherwise equal values would give other bytes if, say, two of their strings happened to be one object.
    """
    stream = io.BytesIO()
    pickler = new_pickler(stream)
    pickler.fast = True
    try:
        pickler.dump(value)
    except (ValueError, RecursionError):
        stream = io.BytesIO()
        new_pickler(stream).dump(value)
    return stream.getvalue()


def dumps_comparable(value: object) -> bytes:
    """Is dumps for what the library compares between ranks, byte by byte."""
    return _checked(_dump_as_tree(value, lambda stream: pickle.Pickler(stream, PROTOCOL)))


class _Digester(pickle.Pickler):
    """Replaces what would pickle differently in another process, or under another Python or NumPy."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, 3)

    def persistent_id(self, obj: object) -> str | None:
        if isinstance(obj, (int, float, str, bytes, tuple, list, dict)) and not hasattr(obj, "__array_interface__"):
            return None
        if isinstance(obj, (set, frozenset)):
            return "set " + digest(sorted(digest(item) for item in obj))
        if isinstance(obj, os.PathLike):
            return "path " + digest(os.fspath(obj))
        array = getattr(obj, "__array_interface__", None)
        if isinstance(array, dict) and type(obj).__module__ == "numpy" and "O" not in str(array["descr"]):
            contents = hashlib.sha256(obj.tobytes()).hexdigest()  # type: ignore[attr-defined]
            return f"array {array['descr']} {array['shape']} {contents}"
        return None


def digest(value: object) -> str:
    """Returns a hash that logs of maps record, so it must stay the same for the same value."""
    return hashlib.sha256(_dump_as_tree(value, _Digester)).hexdigest()


def join(parts: Iterable[bytes]) -> bytes:
    """Makes a list as ftrunpy.h describes it."""
    return b"".join([piece for part in parts for piece in (_LENGTH.pack(len(part)), part)])


def split(data: bytes) -> Iterator[memoryview]:
    view, at = memoryview(data), 0
    while at < len(view):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(view, at)[0]
        yield view[start:at]


def take(returned: _library.Bytes) -> list[memoryview]:
    """Returns the parts of a list that the library has made, and frees that."""
    try:
        return list(split(copy(returned.data or 0, returned.size)))
    finally:
        _library.free(returned)


def copy(address: int, size: int) -> bytes:
    """Is ctypes.string_at, which cannot take more than 2 GiB before Python 3.13."""
    return ctypes.string_at(address, size) if size < 1 << 31 else (ctypes.c_char * size).from_address(address).raw
