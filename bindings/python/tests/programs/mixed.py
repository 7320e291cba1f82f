"""The Python rank of a job whose other ranks are testdata/c_rank.c or testdata/gorank."""

from __future__ import annotations

import array

import ftrun
from support import comm, equal, main


def exchange() -> None:
    """Each other rank doubles some numbers, and puts its language after a greeting."""
    answers = []
    for peer in range(1, comm.size):
        numbers, text = array.array("d", [1.5, -2, 4]), bytearray(32)
        comm.Sendrecv(numbers, peer, 1, numbers, peer, 1)
        equal(list(numbers), [3, -4, 8])
        answers.append(text[: comm.Sendrecv(b"hello ", peer, 2, text, peer, 2).count].decode())
    total = array.array("q", [comm.rank + 1])
    comm.Allreduce(ftrun.IN_PLACE, total)
    equal(total[0], comm.size * (comm.size + 1) // 2)
    comm.barrier()
    print(", ".join(answers))


def pickled_message() -> None:
    comm.send([1.5, -2, 4], 1, 1)
    comm.recv()


def pickled_collective() -> None:
    comm.allreduce(1)


def phase() -> None:
    wave = ftrun.Phase[int]()
    wave.send(1, 1)
    wave.run(print)


main(globals())
