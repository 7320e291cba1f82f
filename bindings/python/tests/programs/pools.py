"""The work pool."""

from __future__ import annotations

import collections
import itertools
import math
import operator
from collections.abc import Callable

import ftrun
from support import binary_tree, comm, die, equal, first_to, main, raises

Tour = tuple[int, ...]
CITIES = 7
START: list[Tour] = [(0,)]


def length(tour: Tour) -> int:
    return sum((a * 7 + b * b * 3) % 11 + 1 for a, b in itertools.pairwise(tour))


def extend(tour: Tour, best: ftrun.pool.Best[Tour], spawn: Callable[[Tour], None]) -> None:
    if len(tour) == CITIES:
        best.offer(length(tour), tour)
    elif length(tour) < best.cost:
        for city in set(range(CITIES)).difference(tour):
            spawn((*tour, city))


def require_shortest(found: ftrun.pool.Optimum[Tour] | None) -> None:
    least = min(length((0, *rest)) for rest in itertools.permutations(range(1, CITIES)))
    assert found
    equal((found.cost, length(found.solution), sorted(found.solution)), (least, least, list(range(CITIES))))


def check_a_sum() -> None:
    equal(ftrun.pool.run(binary_tree(5000), [1], initial=0), 5000 * 5001 // 2)


def check_initial_counts_once() -> None:
    equal(ftrun.pool.run(binary_tree(9), [1], initial=10), 55)
    constant = [1]
    equal(ftrun.pool.run(lambda _, __: constant, range(20), initial=[0], combine=operator.iadd), [0] + [1] * 20)
    equal(constant, [1])


def check_no_seeds() -> None:
    equal(ftrun.pool.run(binary_tree(0), [], initial=0), 0)
    equal(ftrun.pool.search(extend, []), None)


def check_combine() -> None:
    def merge(a: collections.Counter[str], b: collections.Counter[str]) -> collections.Counter[str]:
        a.update(b)
        return a

    initial = collections.Counter[str]()
    equal(
        ftrun.pool.run(lambda word, _: collections.Counter(word), iter(["aab", "b", "b"]), initial=initial, combine=merge), {"a": 2, "b": 3}
    )
    equal(initial, {})
    equal(ftrun.pool.run(lambda task, _: task, [3.0, 2.0, 5.0], initial=math.inf, combine=min), 2)


def check_equal_seeds_that_were_made_differently() -> None:
    word = "".join(["a", "b"])
    seeds = [(word, word if comm.rank % 2 else "".join(["a", "b"])), {"x", "y", "z"}, None]
    equal(ftrun.pool.run(lambda task, _: 1, seeds, initial=0), 3)


def check_search() -> None:
    require_shortest(ftrun.pool.search(extend, START))

    def offer_none(task: int, best: ftrun.pool.Best[None], spawn: Callable[[int], None]) -> None:
        for cost in (math.nan, math.inf, 2**53 + 1, -(10**400)):
            with raises(ftrun.ArgumentError, "cost"):
                best.offer(cost, None)
        best.offer(task, None)

    equal(ftrun.pool.search(offer_none, [4, -2]), ftrun.pool.Optimum(-2, None))


def check_calls_at_the_wrong_time() -> None:
    kept = []

    def task(_: int, best: ftrun.pool.Best[int], spawn: Callable[[int], None]) -> None:
        kept.append((best, spawn))
        with raises(ftrun.BusyError):
            comm.barrier()
        with raises(ftrun.BusyError):
            ftrun.pool.run(binary_tree(3), [1], initial=0)
        with raises(ftrun.BusyError):
            ftrun.map(abs, [1])

    equal(ftrun.pool.search(task, range(8)), None)
    for best, spawn in kept:
        with raises(ftrun.Error, "after its task"):
            spawn(1)
        with raises(ftrun.Error):
            best.offer(1, 1)


def run_under_kills() -> None:
    def visit(node: int, spawn: Callable[[int], None]) -> int:
        if node in (700, 4000) and first_to(f"die-at-{node}"):
            die()
        return binary_tree(5000)(node, spawn)

    equal(ftrun.pool.run(visit, [1], initial=0), 5000 * 5001 // 2)
    equal(len(comm.lost), 2)


def search_under_kills() -> None:
    def visit(tour: Tour, best: ftrun.pool.Best[Tour], spawn: Callable[[Tour], None]) -> None:
        extend(tour, best, spawn)
        if len(tour) in (3, CITIES) and first_to(f"die-at-{len(tour)}"):
            die()

    require_shortest(ftrun.pool.search(visit, START))


def different_seeds() -> None:
    ftrun.pool.run(binary_tree(10), [comm.rank + 1], initial=0)


main(globals())
