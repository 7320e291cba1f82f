"""The collectives for Python objects."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

from . import _constants as c
from . import _library, _pickles
from ._callbacks import calling, check_with, combining
from ._errors import ArgumentError, as_int, check
from ._operations import SUM
from ._ranks import Ranks

T = TypeVar("T")


class ObjectCollectives(Ranks):
    def _exchange(self, kind: int, root: int, pickles: list[bytes]) -> list[Any]:
        data, result = _pickles.join(pickles), _library.Bytes()
        check(_library.collective(kind, as_int("root", root), data, len(data), None, self._handle, result))
        return [_pickles.loads(part) for part in _pickles.take(result)]

    def _combine(self, kind: int, root: int, value: T, op: Callable[[T, T], T]) -> T | None:
        if not callable(op):
            raise TypeError(f"op must be a function of two objects, such as ftrun.SUM, not {op!r}")
        data, result, combine = _pickles.join([_pickles.dumps(value)]), _library.Bytes(), combining(op)
        with calling(combine):
            check_with(_library.collective(kind, as_int("root", root), data, len(data), combine.struct, self._handle, result), combine)
        total: T | None = _pickles.loads(_pickles.take(result)[0])
        return total

    def _for_each_rank(self, call: str, values: Iterable[object] | None) -> list[bytes]:
        pickles = [_pickles.dumps(value) for value in (() if values is None else values)]
        if len(pickles) != self._size:
            raise ArgumentError(f"{call} needs an object for each of the {self._size} ranks, lost ones included, and got {len(pickles)}")
        return pickles

    def bcast(self, obj: T | None, root: int = 0) -> T:
        """Returns a copy of the root's object on every rank."""
        result: T = self._exchange(c.FTRUNPY_BCAST, root, [_pickles.dumps(obj) if root == self._rank else b""])[0]
        return result

    def reduce(self, sendobj: T, op: Callable[[T, T], T] = SUM, root: int = 0) -> T | None:
        """Is allreduce with the result on the root, and None elsewhere."""
        return self._combine(c.FTRUNPY_REDUCE, root, sendobj, op)

    def allreduce(self, sendobj: T, op: Callable[[T, T], T] = SUM) -> T:
        """Combines the survivors' objects in the order of their ranks. op must be associative, and gets copies."""
        return cast(T, self._combine(c.FTRUNPY_ALLREDUCE, 0, sendobj, op))

    def scan(self, sendobj: T, op: Callable[[T, T], T] = SUM) -> T:
        """Combines the objects of the survivors up to this one."""
        return cast(T, self._combine(c.FTRUNPY_SCAN, 0, sendobj, op))

    def exscan(self, sendobj: T, op: Callable[[T, T], T] = SUM) -> T | None:
        """Is scan without this rank's own object. The first survivor gets None."""
        return self._combine(c.FTRUNPY_EXSCAN, 0, sendobj, op)

    def gather(self, sendobj: T, root: int = 0) -> list[T | None] | None:
        """Is allgather with the result on the root, and None elsewhere."""
        values = self._exchange(c.FTRUNPY_GATHER, root, [_pickles.dumps(sendobj)])
        return values if root == self._rank else None

    def allgather(self, sendobj: T) -> list[T | None]:
        """Returns each rank's object, by rank, and None for the lost ranks."""
        return self._exchange(c.FTRUNPY_ALLGATHER, 0, [_pickles.dumps(sendobj)])

    def scatter(self, sendobj: Iterable[T] | None, root: int = 0) -> T:
        """Returns the root's object for this rank. The root passes one for each rank, and the others None."""
        result: T = self._exchange(c.FTRUNPY_SCATTER, root, self._for_each_rank("scatter", sendobj) if root == self._rank else [])[0]
        return result

    def alltoall(self, sendobj: Iterable[T]) -> list[T | None]:
        """Sends each rank its object, and returns what each has sent, with None for the lost ranks."""
        return self._exchange(c.FTRUNPY_ALLTOALL, 0, self._for_each_rank("alltoall", sendobj))
