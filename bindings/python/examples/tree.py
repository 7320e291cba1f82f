"""Counts the nodes of a binary tree. Each node is a message, and its receiver sends the children on."""

import ftrun

comm = ftrun.COMM_WORLD


def count_tree() -> int:
    alive, count = comm.alive, 0
    phase = ftrun.Phase[int]()

    def visit(source: int, node: int) -> None:
        nonlocal count
        count += 1
        for child in (2 * node, 2 * node + 1):
            if child <= 1_000_000:
                phase.send(child, alive[child % len(alive)])

    if comm.rank == alive[0]:
        phase.send(1, comm.rank)
    phase.run(visit)
    return comm.allreduce(count)


while True:
    try:
        ftrun.set_result(f"{count_tree()} nodes")  # printed once
        break
    except ftrun.CrashError:  # every survivor gets the same error
        pass
