"""MPI-style jobs that finish with the exact answer when ranks crash.

Start a program with ``ftrun -np N python program.py``. Started by itself, it is a job of one rank.
A rank joins its job when it imports this package, and leaves once the interpreter has ended well.

When ranks crash, every survivor gets the same CrashError, once, from whichever blocking call it is
in. The next call works on the survivors, and rank numbers never change. ``map``, the work pool and
checkpoints recover by themselves. Any other exception that is not caught aborts the job.
"""

from . import checkpoint, pool
from ._buffers import IN_PLACE, Buffer
from ._comm import COMM_WORLD, UNDEFINED, Comm
from ._errors import (
    ArgumentError,
    BusyError,
    CrashError,
    Error,
    FinishedError,
    ForkError,
    LostError,
    MismatchError,
    NotDeterministicError,
    OtherJobError,
    PayloadError,
    StaleError,
    UnfinishedError,
)
from ._job import abort, progress, set_result
from ._map import Failure, Halt, MapError, map
from ._messages import ANY_SOURCE, ANY_TAG, PROC_NULL, Status
from ._operations import BAND, BOR, BXOR, LAND, LOR, LXOR, MAX, MAXLOC, MIN, MINLOC, PROD, SUM, Op
from ._phase import Phase

__all__ = [
    "ANY_SOURCE",
    "ANY_TAG",
    "BAND",
    "BOR",
    "BXOR",
    "COMM_WORLD",
    "IN_PLACE",
    "LAND",
    "LOR",
    "LXOR",
    "MAX",
    "MAXLOC",
    "MIN",
    "MINLOC",
    "PROC_NULL",
    "PROD",
    "SUM",
    "UNDEFINED",
    "ArgumentError",
    "Buffer",
    "BusyError",
    "Comm",
    "CrashError",
    "Error",
    "Failure",
    "FinishedError",
    "ForkError",
    "Halt",
    "LostError",
    "MapError",
    "MismatchError",
    "NotDeterministicError",
    "Op",
    "OtherJobError",
    "PayloadError",
    "Phase",
    "StaleError",
    "Status",
    "UnfinishedError",
    "abort",
    "checkpoint",
    "map",
    "pool",
    "progress",
    "set_result",
]
