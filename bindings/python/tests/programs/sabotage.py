"""Runs an example with checkpoints, and disturbs it at fixed steps.

The first argument is a list such as 0@60,2@130,stop@170. Those ranks die at those steps. At "stop", the job
announces "ready" and waits for a signal. The other arguments are the example's command line.
"""

from __future__ import annotations

import runpy
import sys
from typing import Any

from ftrun.checkpoint import State
from support import announce, comm, die, wait_until

events, sys.argv = sys.argv[1].split(","), sys.argv[2:]
end_step = State.end_step


def disturbed(state: State[Any]) -> None:
    if f"{comm.rank}@{state.step}" in events:
        die()
    if f"stop@{state.step}" in events:
        announce("ready")
        wait_until(lambda: state.due)
    end_step(state)


State.end_step = disturbed  # type: ignore[method-assign,assignment]
runpy.run_path(sys.argv[0], run_name="__main__")
