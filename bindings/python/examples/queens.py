"""Counts the ways to put N queens on a board so that none attacks another. The pool recovers from crashes by itself."""

import sys
from collections.abc import Callable

import ftrun

N = int(sys.argv[1]) if len(sys.argv) > 1 else 10
SHARED_ROWS = 3  # a smaller task would cost more to hand over than to do

Board = tuple[int, ...]  # the column of the queen in each row so far


def extensions(board: Board) -> list[Board]:
    attacked = {column + slope * (len(board) - row) for row, column in enumerate(board) for slope in (-1, 0, 1)}
    return [(*board, column) for column in range(N) if column not in attacked]


def count(board: Board) -> int:
    return 1 if len(board) == N else sum(count(larger) for larger in extensions(board))


def explore(board: Board, spawn: Callable[[Board], None]) -> int:
    if len(board) >= min(SHARED_ROWS, N):
        return count(board)
    for larger in extensions(board):
        spawn(larger)
    return 0


empty: Board = ()
ftrun.set_result(f"{ftrun.pool.run(explore, [empty], initial=0)} solutions")
