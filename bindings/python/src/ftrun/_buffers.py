"""Arrays as the library sees them: an address, a count and a datatype. Nothing here needs NumPy."""

from __future__ import annotations

import ctypes
import enum
import itertools
import sys
from collections.abc import Iterable
from typing import Final, Protocol, SupportsIndex, TypeAlias, cast

from . import _constants as c
from ._errors import ArgumentError, PayloadError, as_int


class _Exporter(Protocol):
    def __buffer__(self, flags: int, /) -> memoryview: ...


class _Array(Protocol):
    """Before Python 3.12, NumPy's annotations do not show that its arrays are buffers."""

    @property
    def __array_interface__(self) -> object: ...


#: A NumPy array, or anything else that memoryview takes.
Buffer: TypeAlias = _Exporter | _Array

#: A buffer with a part for each rank. They are equal, or have these counts, and perhaps begin at these elements.
Divided: TypeAlias = Buffer | tuple[Buffer, Iterable[SupportsIndex]] | tuple[Buffer, Iterable[SupportsIndex], Iterable[SupportsIndex]]


class InPlace(enum.Enum):
    IN_PLACE = enum.auto()


#: As in MPI, this stands for the send buffer of a collective whose input is in its receive buffer.
IN_PLACE: Final = InPlace.IN_PLACE

# By the letter of the struct module, and the size of an element.
_DATATYPES = {
    **{(letter, 1 << i): c.FTRUN_INT8_T + i for letter in "bhilqn" for i in range(4)},
    **{(letter, 1 << i): c.FTRUN_UINT8_T + i for letter in "BHILQNc" for i in range(4)},
    ("f", 4): c.FTRUN_FLOAT,
    ("d", 8): c.FTRUN_DOUBLE,
    ("Zf", 8): c.FTRUN_C_FLOAT_COMPLEX,
    ("Zd", 16): c.FTRUN_C_DOUBLE_COMPLEX,
    ("?", 1): c.FTRUN_C_BOOL,
}
_NATIVE = "@=" + ("<" if sys.byteorder == "little" else ">!")


class _PyBuffer(ctypes.Structure):
    """Py_buffer, of which only the first field is read."""

    _fields_ = (("address", ctypes.c_void_p), ("rest", ctypes.c_void_p * 15))
    address: int | None


_get_buffer = ctypes.pythonapi["PyObject_GetBuffer"]
_get_buffer.argtypes = (ctypes.py_object, ctypes.POINTER(_PyBuffer), ctypes.c_int)
_release_buffer = ctypes.pythonapi["PyBuffer_Release"]
_release_buffer.argtypes, _release_buffer.restype = (ctypes.POINTER(_PyBuffer),), None


class Memory:
    """The elements of a buffer, which can neither move nor be freed while this object lives."""

    __slots__ = ("_view", "address", "count", "datatype")

    def __init__(self) -> None:
        """Stands for a buffer that this rank does not need."""
        self._view: memoryview | None = None
        self.address: int | None = None
        self.count = 0
        self.datatype: int = c.FTRUN_UINT8_T

    @classmethod
    def of(cls, name: str, buffer: Buffer | InPlace | None, *, written: bool) -> Memory:
        """A buffer that is only read is copied if its elements are apart, as those of a column are."""
        try:
            view = memoryview(cast(bytes, buffer))
        except (TypeError, ValueError) as error:
            advice = "the calls in lower case take any object"
            if isinstance(buffer, (list, tuple)):
                advice = f"pass an array by itself, with no datatype, or note that {advice}"
            raise PayloadError(f"{name} is no array of numbers ({error}); {advice}") from None
        datatype = _DATATYPES.get((view.format.lstrip(_NATIVE), view.itemsize))
        if datatype is None:
            raise PayloadError(
                f"{name} has elements of the format {view.format!r}, which is no native integer, float, complex number or bool; "
                "to send its bytes, pass array.view(numpy.uint8)"
            )
        memory = cls()
        memory.count, memory.datatype = as_int(f"the length of {name}", view.nbytes // view.itemsize), datatype
        if written and view.readonly:
            raise PayloadError(f"{name} is read-only")
        if memory.count == 0:
            return memory
        if not view.c_contiguous:
            if written:
                raise PayloadError(f"{name} is not contiguous in C's order; receive into a new array, and assign that")
            view = memoryview(view.tobytes())
        exported = _PyBuffer()
        _get_buffer(view, exported, 0)
        memory._view, memory.address = view, exported.address
        _release_buffer(exported)
        return memory

    @classmethod
    def sent(cls, buffer: Buffer | InPlace | None) -> Memory:
        return cls.of("the send buffer", buffer, written=False)

    @classmethod
    def received(cls, buffer: Buffer | InPlace | None) -> Memory:
        return cls.of("the receive buffer", buffer, written=True)

    @classmethod
    def in_place(cls) -> Memory:
        memory = cls()
        memory.address = -1
        return memory

    def require_like(self, other: Memory, count: int) -> None:
        """Checks a receive buffer against a send buffer."""
        if self.datatype != other.datatype:
            raise ArgumentError("the send buffer and the receive buffer have different types of element")
        if self.count != count:
            raise ArgumentError(f"the receive buffer has {self.count} elements, and needs {count}")


class Parts:
    """A buffer with a part for each rank, all of which lie inside it."""

    def __init__(self, memory: Memory | None = None, counts: Iterable[int] = (), displacements: Iterable[int] = ()) -> None:
        self.memory = memory or Memory()
        self.counts, self.displacements = _ints(list(counts)), _ints(list(displacements))

    @classmethod
    def of(cls, divided: Divided | InPlace | None, ranks: int, *, written: bool) -> Parts:
        name = "the receive buffer" if written else "the send buffer"
        buffer, *lists = divided if isinstance(divided, (tuple, list)) and 2 <= len(divided) <= 3 else (divided,)
        memory = Memory.of(name, cast(Buffer, buffer), written=written)
        numbers = [[as_int(f"a count or displacement of {name}", n) for n in each] for each in lists]
        if not numbers and memory.count % ranks:
            raise ArgumentError(f"{name} has {memory.count} elements, which do not make {ranks} equal parts; pass (array, counts)")
        counts = numbers[0] if numbers else [memory.count // ranks] * ranks
        starts = numbers[1] if len(numbers) == 2 else [0, *itertools.accumulate(counts)][:-1]
        if len(counts) != ranks or len(starts) != ranks:
            raise ArgumentError(f"{name} needs a count, and perhaps a displacement, for each of the {ranks} ranks, lost ones included")
        for rank, (start, count) in enumerate(zip(starts, counts, strict=True)):
            if min(start, count) < 0 or start + count > memory.count:
                raise ArgumentError(f"{name} has {memory.count} elements, and rank {rank}'s part is {count} from {start} on")
        return cls(memory, counts, starts)

    def arguments(self) -> tuple[int | None, ctypes.Array[ctypes.c_int], ctypes.Array[ctypes.c_int], int]:
        """Returns what the library's calls take for such a buffer."""
        return self.memory.address, self.counts, self.displacements, self.memory.datatype


def _ints(numbers: list[int]) -> ctypes.Array[ctypes.c_int]:
    return (ctypes.c_int * len(numbers))(*numbers)
