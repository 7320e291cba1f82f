"""The part of a communicator that says who is in it."""

from __future__ import annotations

import ctypes

from . import _constants as c
from . import _job, _library  # noqa: F401 (the first joins the job)
from ._errors import check


class Ranks:
    def __init__(self, handle: int) -> None:
        rank, size = ctypes.c_int(c.FTRUN_UNDEFINED), ctypes.c_int()
        if handle != c.FTRUN_COMM_NULL:
            check(_library.comm_rank(handle, rank))
            check(_library.comm_size(handle, size))
        self._handle, self._rank, self._size = handle, rank.value, size.value

    @property
    def rank(self) -> int:
        """This rank's number, from 0 to size - 1."""
        return self._rank

    @property
    def size(self) -> int:
        """How many ranks there were at the start. Crashes do not change it."""
        return self._size

    def Get_rank(self) -> int:
        return self._rank

    def Get_size(self) -> int:
        return self._size

    @property
    def alive(self) -> list[int]:
        """The ranks that no CrashError has named, in order. All get the same list at the same point of the program."""
        ranks, count = (ctypes.c_int * self._size)(), ctypes.c_int()
        check(_library.comm_alive(self._handle, self._size, ranks, count))
        return list(ranks[: count.value])

    @property
    def lost(self) -> list[int]:
        """The other ranks, in order."""
        return sorted(set(range(self._size)).difference(self.alive))
