"""Communicators."""

from __future__ import annotations

import ctypes
import weakref
from typing import Final, NoReturn

from . import _constants as c
from . import _library
from ._arrays import ArrayCollectives
from ._errors import as_int, check
from ._messages import Messages
from ._objects import ObjectCollectives

#: This colour leaves a rank out of all groups.
UNDEFINED: Final = c.FTRUN_UNDEFINED


class Comm(Messages, ObjectCollectives, ArrayCollectives):
    """The whole job, or a group from Split.

    As in mpi4py, methods in lower case take any object that can be pickled, and those with a capital
    take arrays. The receives, the probes and the collectives are blocking calls, which raise CrashError.
    """

    def barrier(self) -> None:
        """Returns once every survivor has called it."""
        check(_library.barrier(self._handle))

    Barrier = barrier

    def Split(self, color: int = 0, key: int = 0) -> Comm:
        """Divides the survivors into groups by colour, each numbered from 0 by key, and returns this rank's.

        Any crash in the job interrupts the calls of all groups, and makes them stale: split again. A rank
        that passes UNDEFINED gets a communicator that is false, and has no ranks.
        """
        handle = ctypes.c_int()
        check(_library.comm_split(self._handle, as_int("color", color), as_int("key", key), handle))
        group = Comm(handle.value)
        weakref.finalize(group, _library.comm_free, handle)
        return group

    def Free(self) -> None:
        """Frees a group at once. The garbage collector does that otherwise."""
        check(_library.comm_free(ctypes.c_int(self._handle)))

    def __bool__(self) -> bool:
        return self._handle != c.FTRUN_COMM_NULL

    def __repr__(self) -> str:
        return f"<ftrun.Comm: rank {self._rank} of {self._size}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a communicator means something only in its own process, and cannot be pickled")


COMM_WORLD: Final = Comm(c.FTRUN_COMM_WORLD)
