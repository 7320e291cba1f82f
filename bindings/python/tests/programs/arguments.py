"""Bad arguments give a clear exception, and leave the rank whole."""

from __future__ import annotations

import math
import pickle
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

import ftrun
import support
from support import equal, main, raises

# These take what the annotations forbid.
comm: Any = support.comm
untyped: Any = ftrun


def check_integers() -> None:
    one, each = np.zeros(1), np.zeros(comm.size)
    calls: list[tuple[str, Callable[[Any], object]]] = [
        ("dest", lambda n: comm.send(1, n)),
        ("tag", lambda n: comm.Send(one, comm.rank, n)),
        ("source", lambda n: comm.recv(source=n)),
        ("tag", lambda n: comm.Recv(one, comm.rank, n)),
        ("source", lambda n: comm.iprobe(n)),
        ("recvtag", lambda n: comm.Sendrecv(one, comm.rank, 0, one, comm.rank, n)),
        ("recvtag", lambda n: comm.sendrecv(1, comm.rank, recvtag=n)),
        ("root", lambda n: comm.bcast(1, n)),
        ("root", lambda n: comm.reduce(1, root=n)),
        ("root", lambda n: comm.Bcast(one, n)),
        ("root", lambda n: comm.Gather(one, each, n)),
        ("count", lambda n: comm.Allgatherv(one, (each, [n] * comm.size))),
        ("color", lambda n: comm.Split(n)),
        ("key", lambda n: comm.Split(0, n)),
        ("done", lambda n: ftrun.progress(n, "tasks")),
        ("status", lambda n: ftrun.abort("not yet", n)),
        ("dest", lambda n: ftrun.Phase[int]().send(1, n)),
        ("tries", lambda n: ftrun.map(abs, [1], tries=n)),
        ("parallel", lambda n: ftrun.map(abs, [1], parallel=n)),
        ("failed", lambda n: ftrun.map(abs, [1], halt=ftrun.Halt(failed=n))),
        ("blocks", lambda n: ftrun.checkpoint.run(print, blocks=n, init=str)),
        ("every", lambda n: ftrun.checkpoint.run(print, blocks=1, init=str, every=n)),
    ]
    for name, call in calls:
        for huge in (2**64, -(2**64), 10**5000):
            with raises(ftrun.ArgumentError, name):
                call(huge)
        for other in (0.0, math.nan, "0", [0]):
            with raises(TypeError, name):
                call(other)
    equal(comm.iprobe(), None)


def check_ranges() -> None:
    one = np.zeros(1)
    calls: list[Callable[[], object]] = [
        lambda: comm.send(1, 2**32),
        lambda: comm.send(1, comm.size),
        lambda: comm.send(1, -1),
        lambda: comm.send(1, comm.rank, -1),
        lambda: comm.recv(source=comm.size),
        lambda: comm.recv(tag=-2),
        lambda: comm.bcast(1, -1),
        lambda: comm.gather(1, comm.size),
        lambda: comm.scatter(None, comm.size),
        lambda: comm.Reduce(one, one, root=comm.size),
        lambda: comm.Scatter(None, one, -1),
        lambda: comm.alltoall([1] * (comm.size + 1)),
        lambda: comm.Split(-2),
        comm.Free,
        lambda: ftrun.abort("not yet", 0),
        lambda: ftrun.abort("not yet", 256),
        lambda: ftrun.map(abs, [1], tries=0),
        lambda: ftrun.map(abs, [1], timeout=math.nan),
        lambda: ftrun.map(abs, [1], timeout=math.inf),
        lambda: ftrun.map(abs, [1], timeout_medians=-1),
        lambda: ftrun.map(abs, [1], halt=ftrun.Halt(failed=-1)),
        lambda: ftrun.map(abs, [1], resume_by_name=True),
        lambda: ftrun.checkpoint.run(print, blocks=0, init=str),
        lambda: ftrun.checkpoint.run(print, blocks=1, init=str, every=0),
        lambda: ftrun.checkpoint.run(print, blocks=1, init=str, interval=0),
        lambda: ftrun.checkpoint.run(print, blocks=1, init=str, steps=-1),
        lambda: ftrun.checkpoint.run(print, blocks=1, init=str, copies=-1),
        lambda: ftrun.checkpoint.run(print, blocks=1, init=str, dir="needs-a-name"),
    ]
    for call in calls:
        with raises(ftrun.ArgumentError):
            call()


def check_types() -> None:
    one = np.zeros(1)
    calls: list[tuple[str, Callable[[], object]]] = [
        ("result must be a str", lambda: untyped.set_result(1)),
        ("unit must be a str", lambda: untyped.progress(1, b"tasks")),
        ("message must be a str", lambda: untyped.abort(3)),
        ("op must be a function", lambda: comm.allreduce(1, 0)),
        ("ftrun.SUM", lambda: comm.Allreduce(one, one, max)),
        ("status must be", lambda: comm.Recv(one, ftrun.PROC_NULL, 0, "status")),
        ("must be a function", lambda: untyped.map([1], abs)),
        ("name must be a function", lambda: untyped.map(abs, [1], name="job")),
        ("name of a task must be a str", lambda: untyped.map(abs, [1], name=abs)),
        ("halt must be", lambda: untyped.map(abs, [1], halt=1)),
        ("timeout must be a number", lambda: untyped.map(abs, [1], timeout="1")),
        ("must be a function", lambda: untyped.pool.run([1], [1], initial=0)),
        ("combine must be a function", lambda: untyped.pool.run(max, [1], initial=0, combine=0)),
        ("must be a function", lambda: untyped.pool.search(None, [1])),
        ("handle must be a function", lambda: untyped.Phase().run(None)),
        ("init must be a function", lambda: untyped.checkpoint.run(print, blocks=1, init=0)),
        ("params must be a str", lambda: untyped.checkpoint.run(print, blocks=1, init=str, params={})),
        ("pickle", lambda: comm.send(threading.Lock(), comm.rank)),
        ("pickle", lambda: ftrun.map(id, [threading.Lock()])),
        ("pickle", lambda: pickle.dumps(comm)),
    ]
    for text, call in calls:
        with raises(TypeError, text):
            call()


class Node:
    def __init__(self) -> None:
        self.neighbours = {self}


def check_an_input_that_cannot_be_compared() -> None:
    with raises(ftrun.PayloadError, "contains itself"):
        ftrun.map(id, [Node()])


def check_buffers() -> None:
    one = np.zeros(1)
    swapped = np.dtype("f8").newbyteorder()
    for bad in (None, 1, "text", [1.0], ftrun.IN_PLACE, *(np.zeros(1, dtype) for dtype in ("O", "f2", "U1", "M8[s]", "i4,f8", swapped))):
        with raises(ftrun.PayloadError, "send buffer"):
            comm.Send(bad, comm.rank)
        with raises(ftrun.PayloadError, "receive buffer"):
            comm.Allreduce(one, bad)
    with raises(ftrun.PayloadError, "read-only"):
        comm.Recv(b"bytes")
    with raises(ftrun.PayloadError, "contiguous"):
        comm.Recv(np.zeros((2, 2)).T)
    with raises(ftrun.ArgumentError, "length"):
        comm.Send(np.broadcast_to(one, 2**32), comm.rank)
    with raises(ftrun.PayloadError):
        comm.Send(np.zeros(257 << 20, "u1"), comm.rank)


def check_lengths() -> None:
    size = comm.size
    one, each = np.zeros(1), np.zeros(size)
    calls: list[Callable[[], object]] = [
        lambda: comm.Allreduce(one, np.zeros(2)),
        lambda: comm.Allreduce(one, np.zeros(1, "f4")),
        lambda: comm.Allreduce(one, one, ftrun.BAND),
        lambda: comm.Allreduce(one, one, ftrun.MINLOC),
        lambda: comm.Allgather(np.zeros(2), each),
        lambda: comm.Allgather(one, np.zeros(size, "i8")),
        lambda: comm.Allgatherv(one, (each, [1] * (size + 1))),
        lambda: comm.Allgatherv(one, (each, [2] * size)),
        lambda: comm.Allgatherv(one, (each, [-1] * size)),
        lambda: comm.Allgatherv(one, (each, [1] * size, [size] * size)),
        lambda: comm.Allgatherv(one, (each, [1] * size, [-1] * size)),
        lambda: comm.Alltoall(each, np.zeros(size, "f4")),
        lambda: comm.Reduce_scatter(each, np.zeros(2)),
        lambda: comm.Scatter(each, np.zeros(2), comm.rank),
        lambda: comm.Gather(ftrun.IN_PLACE, None, (comm.rank + 1) % max(size, 2)),
        lambda: comm.Scatter(None, ftrun.IN_PLACE, (comm.rank + 1) % max(size, 2)),
    ]
    for call in calls:
        with raises(ftrun.ArgumentError):
            call()


main(globals())
