"""How objects become bytes, and the lists of such bytes that the library takes and returns."""

from __future__ import annotations

import ctypes
import enum
import hashlib
import io
import os
import pickle
import struct
import sys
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

    def persistent_id(self, obj: Any) -> str | None:
        if type(obj) in (int, float, str, bytes, tuple, list, dict):
            return None
        if isinstance(obj, (set, frozenset)):
            return "set " + _digest_part(sorted(_digest_part(item) for item in obj))
        if isinstance(obj, os.PathLike):
            return "path " + _digest_part(os.fspath(obj))
        if isinstance(obj, enum.Enum):
            return "enum " + _digest_part((type(obj), obj.value))
        # A program that has such values has imported their modules, which others need not wait for.
        numpy, fractions = sys.modules.get("numpy"), sys.modules.get("fractions")
        if fractions and type(obj) is fractions.Fraction:
            return "fraction " + _digest_part((obj.numerator, obj.denominator))
        if numpy and isinstance(obj, numpy.dtype):
            return "dtype " + _digest_part((obj.descr if obj.names else obj.str, obj.shape))
        if numpy and (type(obj) is numpy.ndarray or isinstance(obj, numpy.generic)):
            return "array " + _digest_part((obj.dtype, obj.shape, _elements(obj)))
        return None


def _elements(array: Any) -> object:
    """Leaves out the padding between fields, and the addresses of objects."""
    if array.dtype.names:
        return [array[name] for name in array.dtype.names]
    return array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()


def _digest_part(value: object) -> str:
    """Leaves a cycle to the outermost call. If each level tried again, that would take for ever."""
    stream = io.BytesIO()
    pickler = _Digester(stream)
    pickler.fast = True
    pickler.dump(value)
    return hashlib.sha256(stream.getvalue()).hexdigest()


def digest(inputs: Iterable[object]) -> str:
    """Returns a hash that logs of maps record, so it must stay the same for the same inputs.

    It takes them one by one, since a table that they share would otherwise be in memory once for each.
    """
    total = hashlib.sha256()
    for item in inputs:
        try:
            total.update(_dump_as_tree(item, _Digester))
        except RecursionError:
            raise PayloadError("an input is nested too deeply, or contains itself by way of a set; map over indices instead") from None
    return total.hexdigest()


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
