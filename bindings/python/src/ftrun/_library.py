"""The functions and structs of the shared library. ctypes releases the GIL during each call."""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import os
from collections.abc import Callable
from typing import TypeAlias, cast


class Bytes(ctypes.Structure):
    """ftrunpy_bytes."""

    _fields_ = (("data", ctypes.c_void_p), ("size", ctypes.c_size_t))
    data: int | None
    size: int


FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_int)
RAISES = ctypes.CFUNCTYPE(ctypes.c_int)


class CallbackStruct(ctypes.Structure):
    """ftrunpy_callback. It keeps alive what is assigned to function and reply."""

    _fields_ = (
        ("function", FUNCTION),
        ("argument", ctypes.c_void_p),
        ("argument_size", ctypes.c_size_t),
        ("reply", ctypes.c_char_p),
        ("reply_size", ctypes.c_size_t),
        ("status", ctypes.c_int),
        ("count", ctypes.c_int),
    )
    function: Callable[[int], None]
    argument: int
    argument_size: int
    reply: bytes
    reply_size: int
    status: int
    count: int


class StatusStruct(ctypes.Structure):
    """ftrun_status."""

    _fields_ = (("source", ctypes.c_int), ("tag", ctypes.c_int), ("count", ctypes.c_int), ("datatype", ctypes.c_int))
    source: int
    tag: int
    count: int
    datatype: int


# Each letter of a signature stands for a parameter's type. ctypes passes an object by reference
# where the type is a pointer to it.
_PARAMETERS: dict[str, type[ctypes._CDataType]] = {
    "i": ctypes.c_int,
    "l": ctypes.c_int64,
    "z": ctypes.c_size_t,
    "d": ctypes.c_double,
    "p": ctypes.c_void_p,
    "s": ctypes.c_char_p,
    "I": ctypes.POINTER(ctypes.c_int),
    "D": ctypes.POINTER(ctypes.c_double),
    "B": ctypes.POINTER(Bytes),
    "C": ctypes.POINTER(CallbackStruct),
    "S": ctypes.POINTER(StatusStruct),
    "R": RAISES,
}

Address: TypeAlias = "int | bytes | ctypes.Array[ctypes.c_char] | None"
Int: TypeAlias = ctypes.c_int
Ints: TypeAlias = "ctypes.Array[ctypes.c_int] | None"
Text: TypeAlias = "bytes | None"

# The library passes a fault on to the handler that it finds here, which shows the Python stack.
# A process without a real standard error can have none.
if not faulthandler.is_enabled():
    with contextlib.suppress(AttributeError, OSError, RuntimeError, ValueError):
        faulthandler.enable(2)

_path = os.path.join(os.path.dirname(os.path.abspath(__file__)), "libftrun.so")
if not os.path.exists(_path):
    raise ImportError(f"{_path} is missing: the package cannot run from its sources, so install it with pip")
_library = ctypes.CDLL(_path)

#: The signature of each function that is declared here, by name.
signatures: dict[str, str] = {}


def _declare(name: str, signature: str) -> Callable[..., int]:
    function = _library[name]
    function.argtypes = [_PARAMETERS[letter] for letter in signature]
    signatures[name] = signature
    return function


_error_message = _library["ftrun_error_message"]
_error_message.restype = ctypes.c_char_p


def error_message() -> str:
    return cast(bytes, _error_message()).decode(errors="backslashreplace")


init: Callable[[Int], int] = _declare("ftrunpy_init", "I")
abort_with_message: Callable[[int, bytes], int] = _declare("ftrun_abort_with_message", "is")
abort: Callable[[int, bytes, bytes], int] = _declare("ftrunpy_abort", "iss")
restart: Callable[[], int] = _declare("ftrunpy_restart", "")
watch_interrupts: Callable[[Callable[[], int]], int] = _declare("ftrunpy_watch_interrupts", "R")
free: Callable[[Bytes], int] = _declare("ftrunpy_free", "B")
set_result: Callable[[bytes], int] = _declare("ftrun_set_result", "s")
progress: Callable[[int, bytes], int] = _declare("ftrun_progress", "ls")

comm_rank: Callable[[int, Int], int] = _declare("ftrun_comm_rank", "iI")
comm_size: Callable[[int, Int], int] = _declare("ftrun_comm_size", "iI")
comm_alive: Callable[[int, int, Ints, Int], int] = _declare("ftrun_comm_alive", "iiII")
last_crash: Callable[[int, Ints, Int, Int], int] = _declare("ftrun_last_crash", "iIII")
comm_split: Callable[[int, int, int, Int], int] = _declare("ftrun_comm_split", "iiiI")
comm_free: Callable[[Int], int] = _declare("ftrun_comm_free", "I")

send: Callable[[Address, int, int, int, int, int], int] = _declare("ftrun_send", "piiiii")
recv: Callable[[Address, int, int, int, int, int, StatusStruct], int] = _declare("ftrun_recv", "piiiiiS")
probe: Callable[[int, int, int, StatusStruct], int] = _declare("ftrun_probe", "iiiS")
iprobe: Callable[[int, int, int, Int, StatusStruct], int] = _declare("ftrun_iprobe", "iiiIS")
discard_stale: Callable[[int], int] = _declare("ftrun_discard_stale", "i")

Reduction: TypeAlias = "Callable[[Address, Address, int, int, int, int], int]"

barrier: Callable[[int], int] = _declare("ftrun_barrier", "i")
bcast: Callable[[Address, int, int, int, int], int] = _declare("ftrun_bcast", "piiii")
reduce: Callable[[Address, Address, int, int, int, int, int], int] = _declare("ftrun_reduce", "ppiiiii")
allreduce: Reduction = _declare("ftrun_allreduce", "ppiiii")
scan: Reduction = _declare("ftrun_scan", "ppiiii")
exscan: Reduction = _declare("ftrun_exscan", "ppiiii")
reduce_scatter: Callable[[Address, Address, Ints, int, int, int], int] = _declare("ftrun_reduce_scatter", "ppIiii")
gatherv: Callable[[Address, int, int, Address, Ints, Ints, int, int, int], int] = _declare("ftrun_gatherv", "piipIIiii")
allgatherv: Callable[[Address, int, int, Address, Ints, Ints, int, int], int] = _declare("ftrun_allgatherv", "piipIIii")
scatterv: Callable[[Address, Ints, Ints, int, Address, int, int, int, int], int] = _declare("ftrun_scatterv", "pIIipiiii")
alltoallv: Callable[[Address, Ints, Ints, int, Address, Ints, Ints, int, int], int] = _declare("ftrun_alltoallv", "pIIipIIii")
collective: Callable[[int, int, bytes, int, CallbackStruct | None, int, Bytes], int] = _declare("ftrunpy_collective", "iipzCiB")

phase_send: Callable[[bytes, int, int, int], int] = _declare("ftrunpy_phase_send", "pzii")
phase_run: Callable[[CallbackStruct, CallbackStruct, int], int] = _declare("ftrunpy_phase_run", "CCi")
phase_doomed: Callable[[int, Int], int] = _declare("ftrun_phase_doomed", "iI")

pool_run: Callable[[bytes, int, CallbackStruct, CallbackStruct, CallbackStruct, Bytes], int] = _declare("ftrunpy_pool_run", "pzCCCB")
pool_search: Callable[[bytes, int, CallbackStruct, ctypes.c_double, Bytes], int] = _declare("ftrunpy_pool_search", "pzCDB")
pool_bound: Callable[[ctypes.c_double], int] = _declare("ftrun_pool_bound", "D")
pool_offer: Callable[[float, bytes, int], int] = _declare("ftrun_pool_offer", "dpz")

checkpoint_run: Callable[[bytes, CallbackStruct, CallbackStruct], int] = _declare("ftrunpy_checkpoint_run", "sCC")
checkpoint_take: Callable[[int, int, Bytes], int] = _declare("ftrunpy_checkpoint_take", "iiB")
checkpoint_blocks: Callable[[int, Int, Int], int] = _declare("ftrun_checkpoint_blocks", "iII")
checkpoint_owner: Callable[[int, int, Int], int] = _declare("ftrun_checkpoint_owner", "iiI")
checkpoint_step: Callable[[int, Int], int] = _declare("ftrun_checkpoint_step", "iI")
checkpoint_end_step: Callable[[int], int] = _declare("ftrun_checkpoint_end_step", "i")
checkpoint_save: Callable[[int], int] = _declare("ftrun_checkpoint_save", "i")
checkpoint_due: Callable[[int, Int], int] = _declare("ftrun_checkpoint_due", "iI")

map_start: Callable[[bytes, int], int] = _declare("ftrunpy_map_start", "si")
map_next: Callable[[Int, Int, Int, Bytes], int] = _declare("ftrunpy_map_next", "IIIB")
map_report: Callable[[int, bytes, int, Text, Text], int] = _declare("ftrunpy_map_report", "ipzss")
map_abandon: Callable[[], int] = _declare("ftrunpy_map_abandon", "")
