"""A bug ends the whole job, and is reported once."""

from __future__ import annotations

import signal

import pytest

from harness import ALONE, Jobs, Outcome

CALLBACKS = ["handler", "poll", "task", "combine", "search", "op", "work", "init", "nested", "open-phase"]


def require_one_traceback(outcome: Outcome) -> None:
    assert outcome.expect(1).err.count("Traceback") == 1, outcome.err
    assert 'in the_bug\n    raise ZeroDivisionError("on purpose")' in outcome.err, outcome.err
    assert (outcome.out, outcome.crashes) == ("", 0)


@pytest.mark.parametrize("place", ["one-rank", "all-ranks", "thread", "unpickling", *CALLBACKS])
def test_an_exception(jobs: Jobs, place: str) -> None:
    require_one_traceback(jobs.run("failures.py", "exception", place, ranks=3))


@pytest.mark.parametrize("place", ["one-rank", "task", "nested", "open-phase"])
def test_an_exception_alone(jobs: Jobs, place: str) -> None:
    require_one_traceback(jobs.run("failures.py", "exception", place, ranks=ALONE))


def test_an_exception_after_the_others_have_ended(jobs: Jobs) -> None:
    require_one_traceback(jobs.run("failures.py", "late_exception", ranks=2))


@pytest.mark.parametrize("place", ["handler", "task", "work"])
def test_catching_a_callbacks_exception_does_not_save_the_job(jobs: Jobs, place: str) -> None:
    outcome = jobs.run("failures.py", "swallowed", place, ranks=2).expect(1)
    assert "ZeroDivisionError: on purpose" in outcome.err
    assert not outcome.out


def test_a_program_without_ftrun_can_go_on(jobs: Jobs) -> None:
    jobs.check("failures.py", "alone_goes_on", ranks=ALONE)


@pytest.mark.parametrize("ranks", [ALONE, 3])
@pytest.mark.parametrize("place", ["one-rank", "handler", "task", "work"])
def test_exit(jobs: Jobs, place: str, ranks: int) -> None:
    assert "Traceback" not in jobs.run("failures.py", "exits", place, 3, ranks=ranks).expect(3).err


def test_any_exit_status_is_the_programs_own(jobs: Jobs) -> None:
    assert "99" not in jobs.run("failures.py", "exits_with_a_code", ranks=2).expect(101).err


def test_leaving_early_is_no_success(jobs: Jobs) -> None:
    assert "FinishedError" in jobs.run("failures.py", "exits", "one-rank", 0, ranks=2).expect(1).err
    assert "SystemExit" in jobs.run("failures.py", "exits", "task", 0, ranks=2).expect(1).err
    assert "_exit" in jobs.run("failures.py", "hard_exit", ranks=2).expect(1).err


@pytest.mark.parametrize("ranks", [ALONE, 3])
def test_abort(jobs: Jobs, ranks: int) -> None:
    outcome = jobs.run("failures.py", "aborts", ranks=ranks).expect(7)
    assert outcome.err.count("no such input") == 1
    assert "printed before" in outcome.out


@pytest.mark.parametrize("place", ["one-rank", "task"])
def test_a_segfault_is_a_bug(jobs: Jobs, place: str) -> None:
    outcome = jobs.run("failures.py", "segfault", place, ranks=3).expect(128 + signal.SIGSEGV)
    assert "is a bug" in outcome.err
    assert "in read_null" in outcome.err


def test_a_crash_that_nothing_catches(jobs: Jobs) -> None:
    outcome = jobs.run("failures.py", "uncaught_crash", ranks=3).expect(1)
    assert outcome.err.count("Traceback") == 1
    assert "ftrun.CrashError" in outcome.err


def test_a_map_shows_where_its_task_failed(jobs: Jobs) -> None:
    outcome = jobs.run("failures.py", "uncaught_map_error", ranks=3).expect(1)
    assert outcome.err.count("in the_bug") == 1
    assert "ftrun.MapError: 1 of 1 tasks failed" in outcome.err
