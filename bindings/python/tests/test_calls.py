"""The calls give the right values. Most assertions are in the programs."""

from __future__ import annotations

import pytest

from harness import ALONE, Jobs


@pytest.mark.parametrize(("ranks", "flags"), [(ALONE, ""), (3, ""), (5, "--kill 0,3@start")], ids=["alone", "whole", "lost-ranks"])
@pytest.mark.parametrize("program", ["objects", "arrays", "phases", "pools", "checkpoints", "maps"])
def test_values(jobs: Jobs, program: str, ranks: int, flags: str) -> None:
    jobs.check(f"{program}.py", "checks", ranks=ranks, flags=flags)


@pytest.mark.parametrize("ranks", [ALONE, 2])
def test_bad_arguments(jobs: Jobs, ranks: int) -> None:
    jobs.check("arguments.py", "checks", ranks=ranks)


@pytest.mark.parametrize(
    ("command", "ranks", "crashes"),
    [
        ("objects.py crash", 4, 1),
        ("objects.py finished_rank", 2, 0),
        ("objects.py finished_rank", ALONE, 0),
        ("objects.py threads_run_during_a_wait", 2, 0),
        ("arrays.py a_crash_keeps_the_input", 3, 1),
        ("phases.py doomed", 3, 1),
        ("pools.py run_under_kills", 4, 2),
        ("pools.py search_under_kills", 4, 2),
        ("checkpoints.py restore 1", 3, 2),
        ("checkpoints.py restore 2", 5, 3),
        ("checkpoints.py init_returns_existing_data", 3, 1),
        ("checkpoints.py nested", 3, 1),
        ("maps.py under_kills 1", 3, 2),
        ("maps.py under_kills 3", 4, 2),
        ("maps.py deadly_task", 3, 2),
        ("maps.py timeout", 2, 0),
        ("maps.py timeout", ALONE, 0),
        ("maps.py halt_now", 2, 0),
    ],
)
def test_scenario(jobs: Jobs, command: str, ranks: int, crashes: int) -> None:
    assert jobs.check(*command.split(), ranks=ranks).crashes == crashes


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("objects.py mismatch", "MismatchError"),
        ("pools.py different_seeds", "NotDeterministicError"),
        ("maps.py different_inputs", "inputs"),
        ("checkpoints.py unpicklable_block", "TypeError: cannot pickle '_thread.lock'"),
        ("checkpoints.py foreign_block", "must keep just this rank's"),
        ("checkpoints.py shared_differs", "hared"),
    ],
)
def test_misuse_fails_the_job(jobs: Jobs, command: str, message: str) -> None:
    outcome = jobs.run(*command.split(), ranks=2).expect(1)
    assert message in outcome.err
    assert outcome.err.count("Traceback") == 1, outcome.err


@pytest.mark.parametrize("ranks", [ALONE, 2])
def test_a_checkpoint_on_disk(jobs: Jobs, ranks: int) -> None:
    stopped = jobs.run("checkpoints.py", "on_disk", "these", ranks=ranks).expect(75)
    assert stopped.out == "started\n"
    assert "Traceback" not in stopped.err
    assert "OtherJobError" in jobs.run("checkpoints.py", "on_disk", "others", ranks=ranks).expect(1).err
    assert jobs.run("checkpoints.py", "on_disk", "these", ranks=3).answer == "resumed\nok"


@pytest.mark.parametrize("seed", range(8))
def test_nested_calls_under_kills_give_the_answer_of_one_rank(jobs: Jobs, seed: int) -> None:
    wanted = jobs.run("nested.py", seed, 0, ranks=1).answer
    outcome = jobs.run("nested.py", seed, 3, ranks=5, flags=f"--detector {'tree' if seed % 2 else 'ft'}")
    assert (outcome.answer, outcome.crashes) == (wanted, 3)
