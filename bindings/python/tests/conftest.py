from __future__ import annotations

import signal
from collections.abc import Iterator
from pathlib import Path

import numpy
import pytest

from harness import PACKAGE, Jobs, Venv, pip

# A shell's background job ignores SIGINT, and would pass that on to the programs.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, lambda *_: None)


@pytest.fixture(scope="session")
def wheel(tmp_path_factory: pytest.TempPathFactory) -> Path:
    directory = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--no-index", PACKAGE, cwd=directory).expect()
    (built,) = directory.glob("*.whl")
    return built


@pytest.fixture(scope="session")
def installed(wheel: Path, tmp_path_factory: pytest.TempPathFactory) -> Venv:
    """Has the wheel, and after it on the path the directory of this interpreter's NumPy."""
    venv = Venv(tmp_path_factory.mktemp("venv"))
    venv.install(wheel).expect()
    (venv.packages / "numpy.pth").write_text(f"{Path(numpy.__file__).parent.parent}\n")
    return venv


@pytest.fixture
def jobs(installed: Venv, tmp_path: Path) -> Iterator[Jobs]:
    started = Jobs(installed, tmp_path)
    yield started
    started.close()
