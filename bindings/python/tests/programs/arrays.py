"""Messages and collectives for arrays."""

from __future__ import annotations

import array
import ctypes
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ftrun
from support import comm, die, equal, main, neighbours, raises

Array = NDArray[Any]

INTEGERS = [np.dtype(letter) for letter in "bhilqpBHILQP"]
REALS = [*INTEGERS, np.dtype("f4"), np.dtype("f8")]
NUMBERS = [*REALS, np.dtype("c8"), np.dtype("c16")]
LOGICAL = [*INTEGERS, np.dtype(bool)]
DTYPES = [*NUMBERS, np.dtype(bool)]

OPERATIONS: list[tuple[ftrun.Op, Any, list[Any]]] = [
    (ftrun.SUM, np.add, NUMBERS),
    (ftrun.PROD, np.multiply, NUMBERS),
    (ftrun.MIN, np.minimum, REALS),
    (ftrun.MAX, np.maximum, REALS),
    (ftrun.LAND, np.logical_and, LOGICAL),
    (ftrun.LOR, np.logical_or, LOGICAL),
    (ftrun.LXOR, np.logical_xor, LOGICAL),
    (ftrun.BAND, np.bitwise_and, INTEGERS),
    (ftrun.BOR, np.bitwise_or, INTEGERS),
    (ftrun.BXOR, np.bitwise_xor, INTEGERS),
]


def same(got: Any, wanted: Any) -> None:
    assert np.array_equal(got, wanted), f"got {got!r}, and not {wanted!r}"


def of(rank: int, dtype: Any = "i8", count: int = 6) -> Array:
    """Returns a rank's input, which for a lost rank is zeros."""
    values: Array = (np.arange(count) * 3 + rank) % 5 - 1
    if np.dtype(dtype).kind == "c":
        values = values + 1j * values[::-1]
    return values.astype(dtype) if rank in comm.alive else np.zeros(count, dtype)


def junk(count: int, dtype: Any = "i8") -> Array:
    return np.full(count, 99).astype(dtype)


def check_every_dtype_travels() -> None:
    before, after = neighbours()
    root = comm.alive[-1]
    for dtype in DTYPES:
        comm.Send(of(comm.rank, dtype), after, 7)
        into = junk(8, dtype)
        equal(comm.Recv(into, before), ftrun.Status(before, 7, 6))
        same(into, [*of(before, dtype), *junk(2, dtype)])
        into = of(comm.rank, dtype)
        comm.Bcast(into, root)
        same(into, of(root, dtype))
        into = junk(6 * comm.size, dtype)
        comm.Allgather(of(comm.rank, dtype), into)
        same(into, np.concatenate([of(rank, dtype) for rank in range(comm.size)]))


def check_every_operation() -> None:
    for op, function, dtypes in OPERATIONS:
        for dtype in dtypes:
            into = junk(6, dtype)
            comm.Allreduce(of(comm.rank, dtype), into, op)
            same(into, functools.reduce(function, [of(rank, dtype) for rank in comm.alive]).astype(dtype))


def check_layouts() -> None:
    before, after = neighbours()
    grid = np.arange(24.0).reshape(4, 6)
    frozen = grid.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(bytearray(b"\0" + grid.tobytes()), "f8", offset=1)
    large = np.arange(300_000.0)
    layouts: list[Array] = [grid[:, 2], grid[::-1, ::2], grid.T, frozen, np.broadcast_to(grid[0], (3, 6)), unaligned, large, large[::2]]
    for sent in [*layouts, np.array(2.5), np.empty(0), np.empty((3, 0))]:
        into = np.full(sent.shape, -1.0)
        equal(comm.Sendrecv(sent, after, 0, into, before).count, sent.size)
        same(into, sent)
        comm.Allreduce(sent, into)
        same(into, sent * len(comm.alive))
        into = sent if comm.rank == comm.alive[0] else np.full(sent.shape, -1.0)
        comm.Bcast(into, comm.alive[0])
        same(into, sent)


def check_other_buffers() -> None:
    before, after = neighbours()
    text = bytearray(5)
    for sent in (b"hello", memoryview(b"h.e.l.l.o")[::2], ctypes.create_string_buffer(b"hello", 5)):
        comm.Sendrecv(sent, after, 0, text, before)
        equal(text, b"hello")
    numbers = array.array("d", [0, 0])
    comm.Allreduce(array.array("d", [1, 0.5]), numbers)
    equal(list(numbers), [len(comm.alive), len(comm.alive) / 2])
    count = ctypes.c_int32()
    comm.Allreduce(np.int32(1), count)
    equal(count.value, len(comm.alive))
    # No call keeps its hold on a buffer.
    text.extend(b"!")
    numbers.append(1)


def check_a_message_that_does_not_fit_stays() -> None:
    comm.Send(np.arange(3), comm.rank)
    with raises(ftrun.PayloadError, "has 3"):
        comm.Recv(junk(2))
    with raises(ftrun.PayloadError):
        comm.Recv(np.empty(3))
    with raises(ftrun.PayloadError, "Python object"):
        comm.recv()
    equal(comm.Probe().count, 3)
    equal(comm.Recv(junk(3)).count, 3)
    comm.send([1], comm.rank)
    with raises(ftrun.PayloadError, "Python object"):
        comm.Recv(bytearray(100))
    equal(comm.recv(), [1])


def check_reductions() -> None:
    me, root = comm.rank, comm.alive[-1]

    def total(ranks: list[int]) -> Array:
        return sum((of(rank) for rank in ranks), np.zeros(6, "i8"))

    earlier = [rank for rank in comm.alive if rank < me]
    for call, ranks in ((comm.Allreduce, comm.alive), (comm.Scan, [*earlier, me]), (comm.Exscan, earlier)):
        into, both = junk(6), of(me)
        call(of(me), into)
        call(ftrun.IN_PLACE, both)
        same([into, both], [total(ranks)] * 2)
    into, both = junk(6), of(me)
    comm.Reduce(of(me), into if me == root else None, root=root)
    comm.Reduce(ftrun.IN_PLACE if me == root else both, both, root=root)
    same([into, both], [total(comm.alive)] * 2 if me == root else [junk(6), of(me)])


def check_reduce_scatter() -> None:
    me, counts = comm.rank, np.arange(comm.size)
    into = junk(2)
    comm.Reduce_scatter_block(np.arange(2 * comm.size) + me, into, ftrun.MAX)
    same(into, np.array([2 * me, 2 * me + 1]) + comm.alive[-1])
    into = junk(me)
    comm.Reduce_scatter(np.repeat(counts, counts), into, counts)
    same(into, [me * len(comm.alive)] * me)


def check_gather_and_scatter() -> None:
    me, root = comm.rank, comm.alive[-1]
    everything = np.array([of(rank) for rank in range(comm.size)])
    into = np.full((comm.size, 6), 99)
    comm.Gather(of(me), into if me == root else None, root)
    same(into, everything if me == root else np.full((comm.size, 6), 99))

    into[:], into[me] = 99, of(me)
    comm.Gather(ftrun.IN_PLACE if me == root else of(me), into, root)
    assert me != root or np.array_equal(into, everything)
    into[:], into[me] = 99, of(me)
    comm.Allgather(ftrun.IN_PLACE, into)
    same(into, everything)

    for in_place in (False, me == root):
        part = junk(6)
        comm.Scatter(everything if me == root else None, ftrun.IN_PLACE if in_place else part, root)
        same(part, junk(6) if in_place else of(me))


def check_v_forms() -> None:
    """Rank r has r elements. With displacements, the parts are in reverse order and have gaps."""
    me, root, size = comm.rank, comm.alive[0], comm.size
    counts, starts = list(range(size)), [size * (size - 1 - rank) for rank in range(size)]
    packed, spread = np.concatenate([of(rank, count=rank) for rank in counts]), junk(size * size)
    for rank, start in enumerate(starts):
        spread[start : start + rank] = of(rank, count=rank)
    layouts: list[tuple[Array, Any]] = [(packed, [counts]), (spread, [np.array(counts), starts])]
    for whole, layout in layouts:
        into = junk(whole.size)
        comm.Allgatherv(of(me, count=me), (into, *layout))
        same(into, whole)
        into = junk(whole.size)
        comm.Gatherv(of(me, count=me), (into, *layout) if me == root else None, root)
        same(into, whole if me == root else junk(whole.size))
        into = junk(me)
        comm.Scatterv((whole, *layout) if me == root else None, into, root)
        same(into, of(me, count=me))
        into = junk(whole.size)
        comm.Alltoallv((np.tile(of(me, count=me), size), [me] * size), (into, *layout))
        same(into, whole)


def check_alltoall() -> None:
    sent, into = np.arange(comm.size) + 100 * comm.rank, junk(comm.size)
    comm.Alltoall(sent, into)
    comm.Alltoall(ftrun.IN_PLACE, sent)
    same([into, sent], [[100 * rank + comm.rank if rank in comm.alive else 0 for rank in range(comm.size)]] * 2)


def check_groups() -> None:
    group = comm.Split(comm.rank % 2)
    into = junk(group.size)
    group.Allgather(np.array(comm.rank), into)
    same(into, [rank for rank in comm.alive if rank % 2 == comm.rank % 2])


def check_arrays_as_objects() -> None:
    """They keep their shape, and can be written to."""
    mine = of(comm.rank).reshape(2, 3)
    copy = comm.bcast(mine, comm.alive[0])
    copy += 1
    same(copy, of(comm.alive[0]).reshape(2, 3) + 1)
    same(comm.allreduce(mine), sum(of(rank).reshape(2, 3) for rank in comm.alive))


def a_crash_keeps_the_input() -> None:
    if comm.rank == 1:
        die()
    values = np.ones(200_000)
    with raises(ftrun.CrashError):
        comm.Allreduce(ftrun.IN_PLACE, values)
    comm.Allreduce(ftrun.IN_PLACE, values)
    same(values, np.full(200_000, comm.size - 1))


main(globals())
