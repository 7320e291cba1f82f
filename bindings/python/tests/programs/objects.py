"""Messages, collectives and groups, for pickled objects."""

from __future__ import annotations

import dataclasses
import functools
import gc
import pickle
import sys
import threading
from typing import Any

import ftrun
from support import comm, die, equal, main, neighbours, raises, wait_until


@dataclasses.dataclass
class Point:
    x: int
    label: str


VALUES: list[Any] = [None, b"", "", 0, 2**100, "é\0", {"a": [1, (2.5, {3})]}, Point(1, "p"), bytes(range(256)) * 4096]


def check_ranks() -> None:
    equal((comm.Get_rank(), comm.Get_size()), (comm.rank, comm.size))
    equal(sorted(comm.alive + comm.lost), list(range(comm.size)))
    equal(repr(comm), f"<ftrun.Comm: rank {comm.rank} of {comm.size}>")
    ftrun.progress(2**40, "tasks")
    comm.Barrier()


def check_messages_keep_their_order() -> None:
    before, after = neighbours()
    for value in VALUES:
        comm.send(value, after, tag=1)
    equal([comm.recv(source=before, tag=1) for _ in VALUES], VALUES)


def check_tags_and_status() -> None:
    before, after = neighbours()
    comm.send("first", after, 1)
    comm.send("second", after, 2)
    status = ftrun.Status()
    equal(comm.recv(tag=2, status=status), "second")
    equal((status.Get_source(), status.Get_tag(), status.Get_count()), (before, 2, len(pickle.dumps("second", 5))))
    equal(comm.iprobe(tag=2), None)
    equal(comm.Iprobe(), comm.Probe())
    equal(comm.probe(ftrun.ANY_SOURCE, ftrun.ANY_TAG).tag, 1)
    equal(comm.recv(), "first")


def check_sendrecv() -> None:
    before, after = neighbours()
    equal(comm.sendrecv(comm.rank, after, 3, source=before, recvtag=3), before)
    status = ftrun.Status()
    equal(comm.sendrecv("dropped", ftrun.PROC_NULL, source=ftrun.PROC_NULL, status=status), None)
    equal(status, ftrun.Status(ftrun.PROC_NULL, ftrun.ANY_TAG, 0))


def collectives_of(group: ftrun.Comm) -> None:
    me, alive = group.rank, group.alive
    squares = [rank * rank if rank in alive else None for rank in range(group.size)]
    earlier = [rank for rank in alive if rank < me]
    for root in {alive[0], alive[-1]}:
        for value in VALUES:
            equal(group.bcast(value if me == root else None, root), value)
        equal(group.reduce([me], root=root), alive if me == root else None)
        equal(group.gather(me * me, root), squares if me == root else None)
        equal(group.scatter((-rank for rank in range(group.size)) if me == root else None, root), -me)
    equal(group.allreduce([me]), alive)
    equal(group.allreduce({me}, lambda a, b: a | b), set(alive))
    equal(group.scan([me]), [*earlier, me])
    equal(group.exscan([me]), earlier or None)
    equal(group.allgather(me * me), squares)
    equal(group.alltoall([(me, rank) for rank in range(group.size)]), [(rank, me) if rank in alive else None for rank in range(group.size)])


def check_collectives() -> None:
    collectives_of(comm)


def check_operations() -> None:
    equal([op(6, 3) for op in (ftrun.SUM, ftrun.PROD, ftrun.MIN, ftrun.MAX, ftrun.BAND, ftrun.BOR, ftrun.BXOR)], [9, 18, 3, 6, 2, 7, 5])
    equal([(op(6, 3), op(6, 0)) for op in (ftrun.LAND, ftrun.LOR, ftrun.LXOR)], [(True, False), (True, True), (False, True)])
    for op in (ftrun.PROD, ftrun.MIN, ftrun.BXOR):
        equal(comm.allreduce(comm.rank + 2, op), functools.reduce(op, [rank + 2 for rank in comm.alive]))
    pairs = [(rank % 2, rank) for rank in comm.alive]
    equal(comm.allreduce((comm.rank % 2, comm.rank), ftrun.MINLOC), min(pairs))
    equal(comm.allreduce((comm.rank % 2, comm.rank), ftrun.MAXLOC), max(pairs, key=lambda pair: pair[0]))


def check_an_op_gets_copies() -> None:
    def extend(a: list[int], b: list[int]) -> list[int]:
        a += b
        return a

    mine = [comm.rank]
    equal(comm.allreduce(mine, extend), comm.alive)
    equal(mine, [comm.rank])


def check_lost_ranks_are_refused() -> None:
    for lost in comm.lost:
        with raises(ftrun.LostError):
            comm.send(1, lost)
        with raises(ftrun.LostError):
            comm.recv(source=lost)
        with raises(ftrun.LostError):
            comm.bcast(1, lost)


def check_groups() -> None:
    members = [rank for rank in reversed(comm.alive) if rank % 2 == comm.rank % 2]
    group = comm.Split(comm.rank % 2, -comm.rank)
    equal((group.rank, group.size, group.allgather(comm.rank)), (members.index(comm.rank), len(members), members))
    collectives_of(group)
    comm.send("job", comm.rank)
    equal(group.sendrecv(comm.rank, (group.rank + 1) % group.size), members[group.rank - 1])
    equal(comm.recv(), "job")
    equal(group.Split(group.rank).allgather(comm.rank), [comm.rank])
    group.Free()
    with raises(ftrun.ArgumentError):
        group.barrier()


def check_undefined_colour() -> None:
    left_out = comm.rank == comm.alive[0]
    group = comm.Split(ftrun.UNDEFINED if left_out else 0)
    equal((bool(group), group.size), (False, 0) if left_out else (True, len(comm.alive) - 1))


def check_a_collected_group_frees_no_other() -> None:
    old = comm.Split()
    old.Free()
    new = comm.Split()
    del old
    gc.collect()
    new.barrier()


def crash() -> None:
    """Needs 4 ranks."""
    group = comm.Split(comm.rank // 2)
    if comm.rank == 1:
        wait_until(lambda: comm.iprobe(0) and comm.iprobe(2) and comm.iprobe(3))
        die()
    comm.send("stale", comm.rank, 5)
    comm.send("I have split", 1)
    with raises(ftrun.CrashError) as caught:
        comm.recv(tag=6) if comm.rank == 0 else group.recv() if comm.rank == 2 else comm.barrier()
    equal((caught[0].lost, comm.lost, comm.alive), ((1,), [1], [0, 2, 3]))
    equal(pickle.loads(pickle.dumps(caught[0])).lost, (1,))
    with raises(ftrun.StaleError):
        group.barrier()
    group.Free()
    assert comm.iprobe(tag=5)
    comm.discard_stale()
    equal(comm.iprobe(tag=5), None)
    equal(comm.Split().allgather(comm.rank), [0, 2, 3])


def threads_run_during_a_wait() -> None:
    def answer() -> None:
        wait_until(lambda: sys._current_frames()[main_thread].f_code.co_name == "_try_receive")
        comm.send("from a thread", comm.rank)

    main_thread, thread = threading.get_ident(), threading.Thread(target=answer)
    thread.start()
    equal(comm.recv(), "from a thread")
    thread.join()
    thread = threading.Thread(target=comm.barrier)
    thread.start()
    thread.join()


def finished_rank() -> None:
    """A receive does not wait once no other rank is left, or if there never was one."""
    if comm.rank == 0:
        with raises(ftrun.FinishedError):
            comm.recv()


def mismatch() -> None:
    comm.barrier() if comm.rank == 0 else comm.allreduce(1)


main(globals())
