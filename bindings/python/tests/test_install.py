"""Every way to install the package gives a launcher and a library that work."""

from __future__ import annotations

import shutil
import sys
from pathlib import Path

import pytest

from harness import PACKAGE, ROOT, Jobs, Venv, environment, tool

PROGRAM = "import ftrun; ftrun.set_result(f'{ftrun.COMM_WORLD.allreduce(1)} ranks of {ftrun.__file__}')"

needs_git = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")


def require_working(venv: Venv, directory: Path) -> None:
    outcome = Jobs(venv, directory).launch(venv.ftrun, "-np", 2, venv.python, "-c", PROGRAM).finish()
    assert outcome.answer == f"2 ranks of {venv.packages}/ftrun/__init__.py"
    assert (venv.packages / "ftrun" / "py.typed").exists()


@pytest.mark.parametrize(
    "source",
    [
        pytest.param(str(PACKAGE), id="package"),
        pytest.param(str(ROOT), id="root"),
        # These two see only what has been committed.
        pytest.param(f"git+{ROOT.as_uri()}", id="git", marks=needs_git),
        pytest.param(f"git+{ROOT.as_uri()}#subdirectory=bindings/python", id="git-subdirectory", marks=needs_git),
    ],
)
def test_from_source(source: str, tmp_path: Path) -> None:
    venv = Venv(tmp_path / "venv")
    venv.install(source, environment(CGO_ENABLED="0")).expect()
    require_working(venv, tmp_path)


@needs_git
def test_from_the_sdist(tmp_path: Path) -> None:
    hook = f"import ftrun_build; print(ftrun_build.build_sdist({str(tmp_path)!r}))"
    name = tool(sys.executable, "-B", "-c", hook, cwd=PACKAGE / "build_backend").answer
    venv = Venv(tmp_path / "venv")
    venv.install(tmp_path / name).expect()
    require_working(venv, tmp_path)


def test_the_wheel_needs_no_go(wheel: Path, tmp_path: Path) -> None:
    venv = Venv(tmp_path / "venv")
    venv.install(wheel, environment(PATH=str(tmp_path))).expect()
    require_working(venv, tmp_path)


def test_the_source_says_that_it_needs_go(tmp_path: Path) -> None:
    outcome = Venv(tmp_path / "venv").install(PACKAGE, environment(PATH=str(tmp_path))).expect(1)
    assert "needs Go 1.26 or later on PATH" in outcome.out + outcome.err
    assert "Traceback" not in outcome.out + outcome.err


def test_the_folder_alone_says_that_it_needs_the_checkout(tmp_path: Path) -> None:
    copy = shutil.copytree(PACKAGE, tmp_path / "bindings" / "python")
    outcome = Venv(tmp_path / "venv").install(copy).expect(1)
    assert "whole checkout" in outcome.out + outcome.err


def test_the_sources_say_that_they_must_be_installed() -> None:
    assert "install it with pip" in tool(sys.executable, "-B", "-c", "import ftrun", cwd=PACKAGE / "src").expect(1).err
