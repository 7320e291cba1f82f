"""Spreads heat over a plate whose top edge is hot, and prints a hash of the grid.

The hash is the same at any number of ranks, after crashes, and after a restart from --dir.
"""

import argparse
import hashlib

import numpy as np
from numpy.typing import NDArray

import ftrun

BLOCKS, ROWS, COLUMNS = 16, 8, 128  # a block is a strip of so many rows
ABOVE, BELOW = 0, 1  # a message's tag says which halo of its receiver it fills

Strip = NDArray[np.float64]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1000, help="the step at which to end")
parser.add_argument("--dir", help="save to this directory, and go on from its newest save")
options = parser.parse_args()
comm = ftrun.COMM_WORLD


def cold_strip(block: int) -> Strip:
    return np.zeros((ROWS, COLUMNS))


def advance(state: ftrun.checkpoint.State[Strip]) -> None:
    """Takes this rank's strips one step further."""
    first, last = min(state.blocks), max(state.blocks)
    up = state.owner(first - 1) if first > 0 else ftrun.PROC_NULL
    down = state.owner(last + 1) if last < BLOCKS - 1 else ftrun.PROC_NULL

    # The frame around the strips is the plate's edge, except where a neighbour's row replaces it.
    grid = np.pad(np.vstack(list(state.blocks.values())), 1)
    grid[0] = 100.0
    comm.Sendrecv(grid[1], up, BELOW, grid[-1], down, BELOW)
    comm.Sendrecv(grid[-2], down, ABOVE, grid[0], up, ABOVE)

    mean = (grid[:-2, 1:-1] + grid[2:, 1:-1] + grid[1:-1, :-2] + grid[1:-1, 2:]) / 4
    state.blocks.update(enumerate(np.vsplit(mean, len(state.blocks)), first))


def simulate(state: ftrun.checkpoint.State[Strip]) -> str:
    """Is called again after each crash, with the strips as they were at the last save."""
    while state.step < options.steps:
        if state.blocks:  # there may be more ranks than strips
            advance(state)
        state.end_step()
    grid = comm.allreduce(b"".join(strip.tobytes() for strip in state.blocks.values()))  # joined in the order of the ranks
    return f"step {state.step}: {hashlib.sha256(grid).hexdigest()[:16]}"


ftrun.set_result(
    ftrun.checkpoint.run(simulate, blocks=BLOCKS, init=cold_strip, every=50, steps=options.steps, dir=options.dir, name="heat")
)
