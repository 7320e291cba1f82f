"""Ctrl-C."""

from __future__ import annotations

import os
import signal
import time
from pathlib import Path

import pytest

from harness import ALONE, Job, Jobs, wait_until


def interrupt_when_asleep(job: Job, name: str) -> None:
    """After its announcement, the only place where the rank's main thread can sleep is the library."""
    pid = job.announced(name)
    wait_until(lambda: Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "S", "the rank to wait")
    os.kill(pid, signal.SIGINT)


@pytest.mark.parametrize("before", ["nothing", "asyncio", "checkpoint", "faulthandler"])
def test_a_receive_can_be_made_again(jobs: Jobs, before: str) -> None:
    job = jobs.start("interrupts.py", "receive", before, ranks=2)
    interrupt_when_asleep(job, "ready-0")
    interrupt_when_asleep(job, "ready-1")
    assert job.finish().answer == "ok"


@pytest.mark.parametrize(
    ("call", "before"),
    [*((call, "nothing") for call in ("barrier", "allreduce", "phase", "pool", "map", "checkpoint")), ("barrier", "asyncio")],
)
def test_a_call_that_waits_for_another_rank_ends(jobs: Jobs, call: str, before: str) -> None:
    job = jobs.start("interrupts.py", "waiting", call, before, ranks=2)
    interrupt_when_asleep(job, "ready")
    outcome = job.finish()
    assert outcome.answer == "interrupted\nok"
    assert "rank 0 crashed: killed by SIGINT" in outcome.err


WORK = ["phase", "pool", "map", "threaded-map"]


@pytest.mark.parametrize("call", WORK)
def test_a_program_without_ftrun_ends(jobs: Jobs, call: str) -> None:
    job = jobs.start("interrupts.py", "working", call, ranks=ALONE)
    os.kill(job.announced("busy"), signal.SIGINT)
    assert job.finish().expect(-signal.SIGINT).err.endswith("KeyboardInterrupt\n")


@pytest.mark.parametrize("call", WORK)
def test_a_program_without_ftrun_can_go_on(jobs: Jobs, call: str) -> None:
    job = jobs.start("interrupts.py", "working_alone_goes_on", call, ranks=ALONE)
    os.kill(job.announced("busy"), signal.SIGINT)
    assert job.finish().answer == "ok"


@pytest.mark.parametrize("call", WORK)
def test_ftrun_ends_the_job(jobs: Jobs, call: str) -> None:
    job = jobs.start("interrupts.py", "working", call, ranks=2)
    job.announced("busy")
    job.process.send_signal(signal.SIGINT)
    assert "Traceback" not in job.finish().expect(130).err


def test_a_handler_of_the_programs_does_not_break_a_collective(jobs: Jobs) -> None:
    job = jobs.start("interrupts.py", "own_handler", ranks=2)
    interrupt_when_asleep(job, "ready")
    # The library leaves a wait alone for 50 ms in any case. A pause that is too short can only miss a bug.
    time.sleep(0.3)
    (jobs.directory / "signalled").touch()
    assert job.finish().answer == "ok"


def test_a_pool_of_tiny_tasks_swallows_no_interrupt(jobs: Jobs) -> None:
    assert not jobs.check("interrupts.py", "tiny_tasks", ranks=ALONE).err
