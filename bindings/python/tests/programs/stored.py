"""Work on disk, which every later version must take up.

testdata/stored has what `ftrun -np 2 python stored.py write` left under Python 3.11 and NumPy 1.24. Never write
it anew, or change the values here: add another directory for a new format.
"""

from __future__ import annotations

import collections
import dataclasses
import datetime
import decimal
import enum
import fractions
import uuid
from pathlib import Path
from typing import Any

import numpy as np

import ftrun
from ftrun._pickles import digest
from support import comm, equal, main


class Colour(enum.Enum):
    RED = 1


@dataclasses.dataclass(frozen=True)
class Case:
    size: int
    tags: frozenset[str]


Pair = collections.namedtuple("Pair", ["left", "right"])

INPUTS: list[Any] = [
    None,
    (True, 1, 2**70, -0.5, 1j, "é", b"\xff", bytearray(b"x"), range(3)),
    {"a": [1, 2], "b": {"x", "y", "z"}},
    Path("data/a.txt"),
    np.arange(6, dtype="<i4").reshape(2, 3).T,
    (np.float64(0.5), np.int16(3), np.bool_(True), np.str_("s"), np.dtype("<f4")),
    np.array([(1, 2.5)], dtype=[("One", "<i4"), ("two", "<f8")]),
    np.array([1, "two", None], dtype=object),
    Case(3, frozenset({"p", "q"})),
    Pair(1, 2),
    Colour.RED,
    fractions.Fraction(1, 3),
    decimal.Decimal("0.1"),
    datetime.datetime(2020, 1, 2, 3, 4, tzinfo=datetime.timezone.utc),
    uuid.UUID(int=7),
    collections.OrderedDict(a=1),
    collections.Counter("aab"),
    collections.deque([1]),
]

may_compute = False


def describe(item: object) -> tuple[int, Any]:
    assert may_compute, f"the task for {item!r} ran again"
    return next(index for index, other in enumerate(INPUTS) if other is item), item


def block_at(block: int, step: int) -> dict[str, Any]:
    return {"grid": np.arange(4.0).reshape(2, 2) * block + step, "case": Case(block, frozenset({"p"})), "steps": list(range(step))}


def init(block: int) -> dict[str, Any]:
    assert may_compute, f"block {block} was set up again"
    return block_at(block, 0)


def work(state: ftrun.checkpoint.State[dict[str, Any]]) -> None:
    while may_compute and state.step < 3:
        state.blocks = {block: block_at(block, state.step + 1) for block in state.blocks}
        state.shared = {"time": (state.step + 1) / 4}
        state.end_step()
    equal((state.step, state.shared, comm.allreduce(len(state.blocks))), (3, {"time": 0.75}, 5))
    for block, value in state.blocks.items():
        equal(repr(value), repr(block_at(block, 3)))
    if not may_compute:
        state.save()


def read() -> None:
    ftrun.checkpoint.run(work, blocks=5, init=init, steps=3 if may_compute else 4, dir="saves", name="stored", params="five blocks")
    results = ftrun.map(describe, INPUTS, log="map.log", params="all kinds")
    equal([index for index, _ in results], list(range(len(INPUTS))))
    for (_, got), wanted in zip(results, INPUTS, strict=True):
        assert type(got) is type(wanted), got
        assert np.array_equal(got, wanted) if isinstance(wanted, np.ndarray) else got == wanted, got
    equal(ftrun.map(describe, INPUTS[:2], log="by-name.log", name=ascii, resume_by_name=True), results[:2])


def write() -> None:
    global may_compute
    may_compute = True
    read()


def digests() -> None:
    for item in INPUTS:
        print(type(item).__name__, digest([item])[:16])


main(globals())
