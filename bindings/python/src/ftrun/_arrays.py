"""The collectives for arrays, which are not pickled.

A buffer with a part for each rank has parts for the lost ranks too: those are not sent, and are received
as zeros. A call that fails leaves its input as it was, even with IN_PLACE, so it can be made again.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import SupportsIndex

from . import _library
from ._buffers import IN_PLACE, Buffer, Divided, InPlace, Memory, Parts
from ._errors import as_int, check
from ._operations import SUM, Op, number_of
from ._ranks import Ranks


def _both(sendbuf: Buffer | InPlace, recvbuf: Buffer | None) -> tuple[Memory, Memory]:
    into = Memory.received(recvbuf)
    if sendbuf is IN_PLACE:
        return Memory.in_place(), into
    sent = Memory.sent(sendbuf)
    into.require_like(sent, sent.count)
    return sent, into


class ArrayCollectives(Ranks):
    def Bcast(self, buf: Buffer, root: int = 0) -> None:
        """Fills the array with the root's. If it fails, the array may hold a part of that."""
        memory = Memory.sent(buf) if root == self._rank else Memory.received(buf)
        check(_library.bcast(memory.address, memory.count, memory.datatype, as_int("root", root), self._handle))

    def _reduce(self, function: _library.Reduction, sendbuf: Buffer | InPlace, recvbuf: Buffer, op: Op) -> None:
        sent, into = _both(sendbuf, recvbuf)
        check(function(sent.address, into.address, into.count, into.datatype, number_of(op), self._handle))

    def Allreduce(self, sendbuf: Buffer | InPlace, recvbuf: Buffer, op: Op = SUM) -> None:
        """Combines the survivors' arrays element by element."""
        self._reduce(_library.allreduce, sendbuf, recvbuf, op)

    def Scan(self, sendbuf: Buffer | InPlace, recvbuf: Buffer, op: Op = SUM) -> None:
        """Combines the arrays of the survivors up to this one."""
        self._reduce(_library.scan, sendbuf, recvbuf, op)

    def Exscan(self, sendbuf: Buffer | InPlace, recvbuf: Buffer, op: Op = SUM) -> None:
        """Is Scan without this rank's own array. The first survivor gets zeros."""
        self._reduce(_library.exscan, sendbuf, recvbuf, op)

    def Reduce(self, sendbuf: Buffer | InPlace, recvbuf: Buffer | None, op: Op = SUM, root: int = 0) -> None:
        """Is Allreduce with the result on the root. Other ranks need no recvbuf."""
        sent, into = _both(sendbuf, recvbuf) if root == self._rank else (Memory.sent(sendbuf), Memory())
        shape = into if root == self._rank else sent
        check(_library.reduce(sent.address, into.address, shape.count, shape.datatype, number_of(op), as_int("root", root), self._handle))

    def Reduce_scatter(self, sendbuf: Buffer, recvbuf: Buffer, recvcounts: Iterable[SupportsIndex] | None = None, op: Op = SUM) -> None:
        """Gives each rank the combination of the survivors' parts for it, which are equal or have these counts."""
        sent = Parts.of(sendbuf if recvcounts is None else (sendbuf, recvcounts), self._size, written=False)
        into = Memory.received(recvbuf)
        into.require_like(sent.memory, sent.counts[self._rank])
        check(_library.reduce_scatter(sent.memory.address, into.address, sent.counts, into.datatype, number_of(op), self._handle))

    def Reduce_scatter_block(self, sendbuf: Buffer, recvbuf: Buffer, op: Op = SUM) -> None:
        self.Reduce_scatter(sendbuf, recvbuf, None, op)

    def Gather(self, sendbuf: Buffer | InPlace, recvbuf: Divided | None, root: int = 0) -> None:
        """Is Allgather with the result on the root. Other ranks need no recvbuf."""
        sent = Memory.in_place() if sendbuf is IN_PLACE else Memory.sent(sendbuf)
        into = Parts.of(recvbuf, self._size, written=True) if root == self._rank else Parts()
        check(_library.gatherv(sent.address, sent.count, sent.datatype, *into.arguments(), as_int("root", root), self._handle))

    def Allgather(self, sendbuf: Buffer | InPlace, recvbuf: Divided) -> None:
        """Stores each survivor's array in its part of recvbuf.

        The parts are equal, unless recvbuf is (array, counts) or (array, counts, displacements).
        """
        sent = Memory.in_place() if sendbuf is IN_PLACE else Memory.sent(sendbuf)
        into = Parts.of(recvbuf, self._size, written=True)
        check(_library.allgatherv(sent.address, sent.count, sent.datatype, *into.arguments(), self._handle))

    def Scatter(self, sendbuf: Divided | None, recvbuf: Buffer | InPlace, root: int = 0) -> None:
        """Gives each rank its part of the root's sendbuf. Other ranks need no sendbuf."""
        sent = Parts.of(sendbuf, self._size, written=False) if root == self._rank else Parts()
        into = Memory.in_place() if recvbuf is IN_PLACE else Memory.received(recvbuf)
        check(_library.scatterv(*sent.arguments(), into.address, into.count, into.datatype, as_int("root", root), self._handle))

    def Alltoall(self, sendbuf: Divided | InPlace, recvbuf: Divided) -> None:
        """Sends each survivor its part of sendbuf, and stores what it has sent in its part of recvbuf."""
        sent = Parts(Memory.in_place()) if sendbuf is IN_PLACE else Parts.of(sendbuf, self._size, written=False)
        into = Parts.of(recvbuf, self._size, written=True)
        check(_library.alltoallv(*sent.arguments(), *into.arguments(), self._handle))

    Gatherv = Gather
    Allgatherv = Allgather
    Scatterv = Scatter
    Alltoallv = Alltoall
