"""A rank as a process: its children, a slow start, and peers in other languages."""

from __future__ import annotations

from pathlib import Path

import pytest

from harness import ALONE, PROGRAMS, ROOT, TESTDATA, Jobs, Outcome, Venv, environment, tool


@pytest.mark.parametrize("ranks", [ALONE, 2])
def test_children(jobs: Jobs, ranks: int) -> None:
    outcome = jobs.check("children.py", "checks", ranks=ranks)
    assert (outcome.out, outcome.crashes) == ("ok\n", 0)


def test_a_slow_import_is_no_hang(jobs: Jobs) -> None:
    """The four jobs do little but sleep, so they run side by side."""
    started = [
        (jobs.start("slow.py", when, 4, ranks=3, flags=f"--hang-timeout 2s {kill}"), survivors)
        for when in ("before", "after")
        for kill, survivors in (("", "[0, 1, 2]"), ("--kill 1@start", "[0, 2]"))
    ]
    for job, survivors in started:
        assert job.finish().answer == survivors


@pytest.fixture(scope="module")
def peers(installed: Venv, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Has the programs c and go."""
    directory, library = tmp_path_factory.mktemp("peers"), installed.packages / "ftrun"
    link = [f"-L{library}", f"-Wl,-rpath,{library}", "-lftrun"]
    tool("cc", "-Wall", "-Werror", f"-I{ROOT / 'bindings' / 'c'}", "-o", "c", TESTDATA / "c_rank.c", *link, cwd=directory).expect()
    # These are the settings of the wheel's launcher, whose packages are in Go's cache by now.
    build = ["go", "build", "-trimpath", "-buildvcs=false", "-o", str(directory / "go")]
    tool(*build, cwd=TESTDATA / "gorank", env=environment(CGO_ENABLED="0")).expect()
    return directory


def mixed_job(jobs: Jobs, scenario: str, *others: Path) -> Outcome:
    commands = [f'python "{PROGRAMS / "mixed.py"}"', *(f'"{other}"' for other in others)]
    cases = "".join(f"{rank}) exec {command} {scenario} ;;\n" for rank, command in enumerate(commands))
    (jobs.directory / "choose.sh").write_text(f"case $FTRUN_RANK in\n{cases}esac\n")
    return jobs.launch(jobs.venv.ftrun, "-np", len(commands), "sh", "choose.sh").finish()


def test_three_languages_exchange_bytes_and_numbers(jobs: Jobs, peers: Path) -> None:
    assert mixed_job(jobs, "exchange", peers / "c", peers / "go").answer == "hello C, hello Go\nok"


@pytest.mark.parametrize(
    ("scenario", "peer", "message"),
    [
        ("pickled_message", "c", "a Python object"),
        ("pickled_message", "go", "pickle"),
        ("pickled_collective", "c", "pickle"),
        ("phase", "c", "objects, from Python"),
    ],
)
def test_other_languages_refuse_objects(jobs: Jobs, peers: Path, scenario: str, peer: str, message: str) -> None:
    outcome = mixed_job(jobs, scenario, peers / peer).expect(1)
    assert message in outcome.err
    assert not outcome.out
