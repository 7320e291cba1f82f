"""A random program that makes all kinds of call before, after and inside each other.

Its arguments are a seed, and how many ranks kill themselves. Its answer depends on the seed alone.
"""

from __future__ import annotations

import array
import random
import sys
from collections.abc import Callable

import ftrun
from support import binary_tree, comm, die, first_to, retry

SEED, KILLS = int(sys.argv[1]), int(sys.argv[2])
ITEMS, MODULUS = 24, 1_000_003

#: A part is a function of a number. Its name is its place in the program.
Part = Callable[[str, int], int]


def hazard(name: str, value: int) -> None:
    """Kills the first rank that comes here, if the seed has chosen this part."""
    if name in FATAL and value % 3 == 0 and first_to(f"died-in-{name}"):
        die()


def mine(name: str, value: int) -> list[int]:
    """Returns this rank's share of some numbers."""
    alive = comm.alive
    share = [value + item for item in range(ITEMS) if alive[item % len(alive)] == comm.rank]
    for number in share:
        hazard(name, number)
    return share


def objects(name: str, value: int) -> int:
    shares = comm.allgather(mine(name, value))
    total = comm.reduce(sum(sum(share) for share in shares if share) if comm.rank == comm.alive[-1] else 0, root=comm.alive[0])
    return comm.bcast(total, comm.alive[0])


def arrays(name: str, value: int) -> int:
    total = array.array("q", [sum(n * n for n in mine(name, value))])
    comm.Allreduce(ftrun.IN_PLACE, total)
    return total[0]


def messages(name: str, value: int) -> int:
    alive = comm.alive
    for number in mine(name, value):
        comm.send(number, alive[number % len(alive)])
    expected = sum(alive[(value + item) % len(alive)] == comm.rank for item in range(ITEMS))
    received: list[int] = [comm.recv() for _ in range(expected)]
    return comm.allreduce(3 * sum(received))


def groups(name: str, value: int) -> int:
    group = comm.Split(comm.rank % 2)
    total = group.allreduce(sum(5 * n for n in mine(name, value)))
    return comm.allreduce(total if group.rank == 0 else 0)


def phase(name: str, value: int) -> int:
    alive, handled, wave = comm.alive, [], ftrun.Phase[int]()

    def handle(source: int, node: int) -> None:
        hazard(name, node)
        handled.append(binary_tree(200)(node, lambda child: wave.send(child, alive[child % len(alive)])) ^ value)

    if comm.rank == alive[0]:
        wave.send(1, alive[-1])
    wave.run(handle)
    return comm.allreduce(sum(handled))


def pool(name: str, value: int) -> int:
    def visit(node: int, spawn: Callable[[int], None]) -> int:
        hazard(name, node)
        return binary_tree(200)(node, spawn) ^ value

    return ftrun.pool.run(visit, [1], initial=0)


def search(name: str, value: int) -> int:
    def visit(node: int, best: ftrun.pool.Best[int], spawn: Callable[[int], None]) -> None:
        hazard(name, node)
        best.offer(binary_tree(200)(node, spawn) * (value + 1) % MODULUS, node)

    found = ftrun.pool.search(visit, [1])
    assert found
    return int(found.cost)


def tasks(name: str, value: int) -> int:
    def task(number: int) -> int:
        hazard(name, number)
        return number**3

    return sum(ftrun.map(task, range(value, value + ITEMS), parallel=1 + value % 2, crashes=10))


def checkpoint(name: str, value: int) -> int:
    def work(state: ftrun.checkpoint.State[int]) -> int:
        while state.step < 3:
            for place in STEPS[name][state.step]:
                state.shared = PARTS[place](place, state.shared) % MODULUS
            state.blocks = {block: (old * 31 + state.shared) % MODULUS for block, old in state.blocks.items()}
            state.end_step()
        return comm.allreduce(sum(state.blocks.values()))

    return ftrun.checkpoint.run(work, blocks=7, init=lambda block: block + value, every=1 + value % 2, shared=value, copies=3)


PARTS: dict[str, Part] = {}
STEPS: dict[str, list[list[str]]] = {}
LEAVES: list[Part] = [objects, arrays, messages, groups, phase, pool, search, tasks]
chance = random.Random(SEED)


def plan(prefix: str, parts: list[Part], depth: int) -> list[str]:
    names = [f"{prefix}{i}" for i in range(len(parts))]
    for name, part in zip(names, chance.sample(parts, len(parts)), strict=True):
        PARTS[name] = part
        if part is checkpoint:
            inner: list[Part] = [checkpoint] if depth == 0 else []
            STEPS[name] = [plan(f"{name}.{step}.", chance.sample(LEAVES, 2) + inner, depth + 1) for step in range(3)]
    return names


PROGRAM = plan("", [*LEAVES, checkpoint], 0)
outermost = [name for name in PROGRAM if name not in STEPS]
inside = [name for name in PARTS if name not in STEPS and name not in PROGRAM]
FATAL = [chance.choice(outermost), *chance.sample(inside, 2)][:KILLS]


def agreed(name: str, value: int) -> int:
    """Ends in a collective, so that all survivors leave the part or all start it over."""

    def attempt() -> int:
        comm.discard_stale()
        result = PARTS[name](name, value) % MODULUS
        assert {other for other in comm.allgather(result) if other is not None} == {result}
        return result

    return retry(attempt)


answer = SEED
for top in PROGRAM:
    answer = agreed(top, answer)
ftrun.set_result(str(answer))
