"""Checkpoints."""

from __future__ import annotations

import os
import signal
import threading
from typing import Any

import ftrun
from ftrun.checkpoint import State, run
from support import comm, die, equal, first_to, main, raises, wait_until


def gathered(state: State[Any]) -> dict[int, Any]:
    return comm.allreduce(state.blocks, lambda a, b: a | b)


def check_blocks_and_owners() -> None:
    def work(state: State[str]) -> dict[int, str]:
        equal((state.step, state.shared, state.due), (0, None, False))
        equal([block for block in range(blocks) if state.owner(block) == comm.rank], list(state.blocks))
        with raises(ftrun.ArgumentError):
            state.owner(blocks)
        state.end_step()
        state.save()
        equal(state.step, 2)
        kept.append(state)
        return gathered(state)

    kept: list[State[str]] = []
    for blocks in (1, 11):
        equal(run(work, blocks=blocks, init=str), {block: str(block) for block in range(blocks)})
    with raises(ftrun.ArgumentError):
        kept[0].end_step()


def check_interval() -> None:
    run(lambda state: wait_until(lambda: state.due), blocks=2, init=str, interval=0.001)


def init_returns_existing_data() -> None:
    """A crash before the first save goes back to the start."""
    data = [[0] for _ in range(6)]

    def work(state: State[list[int]]) -> dict[int, list[int]]:
        for values in state.blocks.values():
            values[0] += 1
        if comm.rank == 1:
            die()
        return gathered(state)

    equal(run(work, blocks=6, init=data.__getitem__), {block: [1] for block in range(6)})


def restore(copies: str) -> None:
    """As many ranks die in step 7 as there are copies, and then one more in step 10."""
    starts = []

    def work(state: State[list[int] | None]) -> dict[int, list[int] | None]:
        starts.append(state.step)
        equal(state.shared, {"steps": list(range(state.step))})
        while state.step < 12:
            if (state.step == 7 and comm.rank < int(copies)) or (state.step == 10 and comm.rank == comm.size - 1):
                die()
            for block, history in state.blocks.items():
                state.blocks[block] = [*(history or []), block * state.step] if block else None
            state.shared["steps"].append(state.step)
            comm.barrier()
            state.end_step()
        return gathered(state)

    def init(block: int) -> list[int] | None:
        return None

    got = run(work, blocks=9, init=init, every=3, shared={"steps": []}, copies=int(copies))
    equal(got, {block: [block * step for step in range(12)] if block else None for block in range(9)})
    equal((starts[0], starts[-1]), (0, 9))


def nested() -> None:
    def inner(state: State[int]) -> int:
        while state.step < 4:
            if (state.shared, state.step, comm.rank) == (2, 3, 1):
                die()
            state.blocks = {block: value + state.shared for block, value in state.blocks.items()}
            state.end_step()
        return comm.allreduce(sum(state.blocks.values()))

    def outer(state: State[int]) -> dict[int, int]:
        while state.step < 4:
            total = run(inner, blocks=5, init=int, every=1, shared=state.step)
            state.blocks = {block: value + total for block, value in state.blocks.items()}
            state.end_step()
        return gathered(state)

    equal(run(outer, blocks=3, init=int, every=1), {block: block + sum(10 + 20 * step for step in range(4)) for block in range(3)})


def on_disk(params: str) -> None:
    """The first job in a directory stops itself in step 3."""

    def work(state: State[int]) -> dict[int, int]:
        if comm.rank == 0:
            print("resumed" if state.step else "started")
        while state.step < 200:
            if state.step == 3 and comm.rank == 0 and first_to("stop"):
                os.kill(os.getpid(), signal.SIGTERM)
                wait_until(lambda: state.due)
            state.blocks = {block: value + 1 for block, value in state.blocks.items()}
            state.save() if comm.allreduce(state.due, ftrun.LOR) else state.end_step()
        return gathered(state)

    got = run(work, blocks=4, init=int, steps=200, dir="saves", name="count", params=params)
    equal(got, {block: block + 200 for block in range(4)})


def unpicklable_block() -> None:
    def work(state: State[object]) -> None:
        if 1 in state.blocks:
            state.blocks[1] = threading.Lock()
        state.save()

    run(work, blocks=4, init=str)


def foreign_block() -> None:
    def work(state: State[str]) -> None:
        state.blocks[99] = "not this rank's"
        state.save()

    run(work, blocks=4, init=str)


def shared_differs() -> None:
    def work(state: State[str]) -> None:
        state.shared = comm.rank
        state.save()

    run(work, blocks=4, init=str)


main(globals())
