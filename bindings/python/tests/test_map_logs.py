"""A map's log, and a map that hosts join."""

from __future__ import annotations

import pytest

from harness import ALONE, Jobs, Outcome


def ran(outcome: Outcome) -> str:
    return "".join(sorted(line.removeprefix("ran ") for line in outcome.out.splitlines() if line.startswith("ran ")))


@pytest.mark.parametrize("ranks", [ALONE, 2])
def test_resume_and_restart(jobs: Jobs, ranks: int) -> None:
    (jobs.directory / "c").touch()
    assert ran(jobs.run("maps.py", "logged", "abcd", ranks=ranks).expect(1)) == "abd"
    (jobs.directory / "c").unlink()
    assert ran(jobs.check("maps.py", "logged", "abcd", ranks=3)) == "c"
    assert ran(jobs.check("maps.py", "logged", "abcd", ranks=ranks)) == ""
    assert ran(jobs.check("maps.py", "logged", "abcd", "restart", ranks=ranks)) == "abcd"
    assert (jobs.directory / "map.log.old").exists()


@pytest.mark.parametrize("change", ["abce", "abcd other-params", "abcd other-function"])
def test_another_map_is_refused(jobs: Jobs, change: str) -> None:
    jobs.check("maps.py", "logged", "abcd", ranks=1)
    log = (jobs.directory / "map.log").read_bytes()
    outcome = jobs.run("maps.py", "logged", *change.split(), ranks=2).expect(1)
    assert "map.log" in outcome.err
    assert (ran(outcome), (jobs.directory / "map.log").read_bytes()) == ("", log)


@pytest.mark.parametrize(("first", "second"), [("twice", "thrice"), ("square", "negative")])
def test_partials_and_lambdas_are_told_apart(jobs: Jobs, first: str, second: str) -> None:
    jobs.check("maps.py", "logged_with_settings", first, ranks=ALONE)
    jobs.check("maps.py", "logged_with_settings", first, ranks=2)
    assert "with settings" in jobs.run("maps.py", "logged_with_settings", second, ranks=2).expect(1).err


def test_resume_by_name(jobs: Jobs) -> None:
    assert ran(jobs.check("maps.py", "logged", "abc", "by-name", ranks=2)) == "abc"
    assert ran(jobs.check("maps.py", "logged", "cxa", "by-name", ranks=2)) == "x"


def test_a_host_joins_an_elastic_map(jobs: Jobs) -> None:
    first = jobs.start("maps.py", "elastic", ranks=1, flags="--job-dir job")
    first.announced("started")
    newcomer = jobs.launch(jobs.venv.ftrun, "--join", "job", "-np", 1)
    assert first.finish().answer == "ok"
    newcomer.finish().expect()
