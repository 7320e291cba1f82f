"""Installs the package, and runs real jobs with it. The tests' own process never imports it."""

from __future__ import annotations

import dataclasses
import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Mapping
from pathlib import Path

TESTS = Path(__file__).resolve().parent
PACKAGE = TESTS.parent
ROOT = PACKAGE.parent.parent
EXAMPLES, PROGRAMS, TESTDATA = PACKAGE / "examples", TESTS / "programs", TESTS / "testdata"

# These limits only end a test that has hung. A build may find Go's cache empty.
JOB_SECONDS, BUILD_SECONDS = 120, 900

#: As a number of ranks, this starts a program without ftrun.
ALONE = 0

Word = str | Path | int


def environment(**changes: str) -> dict[str, str]:
    """Leaves out what could lead Python to another copy of the package, or change how a rank behaves."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "FTRUN_"))}
    return {**kept, "OPENBLAS_NUM_THREADS": "1", **changes}


@dataclasses.dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    def expect(self, status: int = 0) -> Outcome:
        assert self.status == status, f"the status is {self.status}, and not {status}\n{self.out}{self.err}"
        assert "never fired" not in self.err, self.err
        return self

    @property
    def answer(self) -> str:
        """The output of a command that must have succeeded."""
        return self.expect().out.strip()

    @property
    def crashes(self) -> int:
        return self.err.count(" crashed: ")


def tool(*command: Word, cwd: Path, env: Mapping[str, str] | None = None) -> Outcome:
    words = [str(word) for word in command]
    ended = subprocess.run(words, cwd=cwd, env=env or environment(), capture_output=True, text=True, timeout=BUILD_SECONDS, check=False)
    return Outcome(ended.returncode, ended.stdout, ended.stderr)


def pip(*arguments: Word, cwd: Path, env: Mapping[str, str] | None = None) -> Outcome:
    return tool(sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check", "--no-cache-dir", *arguments, cwd=cwd, env=env)


class Venv:
    """An environment that has no packages at first, not even pip."""

    def __init__(self, path: Path) -> None:
        venv.create(path, symlinks=True)
        self.path, self.python, self.ftrun = path, path / "bin" / "python", path / "bin" / "ftrun"
        (self.packages,) = path.glob("lib/python*/site-packages")

    def install(self, source: Word, env: Mapping[str, str] | None = None) -> Outcome:
        return pip("--python", self.python, "install", "--no-index", source, cwd=self.path, env=env)


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + JOB_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.005)


class Job:
    """A command that is running. Its output goes to files, so that it never waits for a reader."""

    def __init__(self, command: list[str], cwd: Path, env: Mapping[str, str], number: int) -> None:
        self._cwd, self._out, self._err = cwd, cwd / f"job{number}.stdout", cwd / f"job{number}.stderr"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(command, cwd=cwd, env=env, stdin=subprocess.DEVNULL, stdout=out, stderr=err)

    def announced(self, name: str) -> int:
        """Waits until a rank has called support.announce, and returns its process ID."""
        path = self._cwd / name
        wait_until(lambda: path.exists() or self.process.poll() is not None, f"the file {name}")
        assert path.exists(), self.finish()
        return int(path.read_text())

    def finish(self) -> Outcome:
        try:
            status = self.process.wait(JOB_SECONDS)
        except subprocess.TimeoutExpired:
            raise AssertionError(f"the job hangs\n{self._out.read_text()}{self._err.read_text()}") from None
        return Outcome(status, self._out.read_text(), self._err.read_text())


class Jobs:
    """Starts jobs in one directory, with the launcher and the interpreter of an environment."""

    def __init__(self, installed: Venv, directory: Path) -> None:
        self.venv, self.directory = installed, directory
        self._started: list[Job] = []

    def launch(self, *command: Word) -> Job:
        env = environment(PATH=f"{self.venv.path / 'bin'}{os.pathsep}{os.environ['PATH']}")
        self._started.append(Job([str(word) for word in command], self.directory, env, len(self._started)))
        return self._started[-1]

    def start(self, program: str | Path, *arguments: Word, ranks: int, flags: str = "") -> Job:
        """A program is a path, or a file in programs/."""
        launcher: list[Word] = [] if ranks == ALONE else [self.venv.ftrun, "-np", ranks, *flags.split()]
        return self.launch(*launcher, self.venv.python, PROGRAMS / program, *arguments)

    def run(self, program: str | Path, *arguments: Word, ranks: int, flags: str = "") -> Outcome:
        return self.start(program, *arguments, ranks=ranks, flags=flags).finish()

    def check(self, program: str, *arguments: Word, ranks: int, flags: str = "") -> Outcome:
        """Runs a program that makes its own assertions."""
        outcome = self.run(program, *arguments, ranks=ranks, flags=flags)
        assert outcome.answer.splitlines()[-1:] == ["ok"], outcome
        return outcome

    def close(self) -> None:
        """Ends what a failed test has left. A launcher's death ends its ranks."""
        for job in self._started:
            job.process.kill()
            job.process.wait()
