from __future__ import annotations

import hashlib
import signal

import numpy as np
import pytest

from harness import ALONE, EXAMPLES, Jobs

TREE, HEAT, QUEENS = EXAMPLES / "tree.py", EXAMPLES / "heat.py", EXAMPLES / "queens.py"


@pytest.mark.parametrize(("ranks", "flags"), [(1, ""), (6, ""), (64, ""), (6, "--kill 0-1@start --kill 2-4@token")])
def test_tree(jobs: Jobs, ranks: int, flags: str) -> None:
    outcome = jobs.run(TREE, ranks=ranks, flags=flags)
    assert outcome.answer == "1000000 nodes"
    assert outcome.crashes == (ranks - 1 if flags else 0)


@pytest.mark.parametrize(("ranks", "flags"), [(ALONE, ""), (5, "--kill 1@start --kill 0,3@token")])
def test_queens(jobs: Jobs, ranks: int, flags: str) -> None:
    assert jobs.run(QUEENS, 9, ranks=ranks, flags=flags).answer == "352 solutions"


@pytest.fixture(scope="module")
def plate() -> str:
    """Is heat.py's answer after 300 steps, computed on one whole grid."""
    grid = np.zeros((130, 130))
    grid[0] = 100
    for _ in range(300):
        grid[1:-1, 1:-1] = (grid[:-2, 1:-1] + grid[2:, 1:-1] + grid[1:-1, :-2] + grid[1:-1, 2:]) / 4
    return f"step 300: {hashlib.sha256(grid[1:-1, 1:-1].tobytes()).hexdigest()[:16]}"


@pytest.mark.parametrize("ranks", [ALONE, 3, 17])
def test_heat(jobs: Jobs, plate: str, ranks: int) -> None:
    assert jobs.run(HEAT, "--steps", 300, ranks=ranks).answer == plate


def test_heat_under_kills(jobs: Jobs, plate: str) -> None:
    outcome = jobs.run("sabotage.py", "0@20,3@149,2@299", HEAT, "--steps", 300, ranks=5, flags="--kill 1@start")
    assert (outcome.answer, outcome.crashes) == (plate, 4)


def test_heat_goes_on_from_disk_at_another_size(jobs: Jobs, plate: str) -> None:
    job = jobs.start("sabotage.py", "1@60,stop@120", HEAT, "--steps", 300, "--dir", "saves", ranks=4)
    job.announced("ready")
    job.process.send_signal(signal.SIGTERM)
    stopped = job.finish().expect(75)
    assert not stopped.out
    assert "Traceback" not in stopped.err
    # A job that started over would lose its ranks.
    resumed = jobs.run("sabotage.py", "0@110,1@110", HEAT, "--steps", 300, "--dir", "saves", ranks=2)
    assert (resumed.answer, resumed.crashes) == (plate, 0)
