"""Work that an earlier version left on disk is taken up whole, under any Python and NumPy."""

from __future__ import annotations

import shutil

import pytest

from harness import ALONE, TESTDATA, Jobs


@pytest.mark.parametrize("ranks", [ALONE, 3])
def test_saves_and_logs_are_restored(jobs: Jobs, ranks: int) -> None:
    shutil.copytree(TESTDATA / "stored", jobs.directory, dirs_exist_ok=True)
    jobs.check("stored.py", "read", ranks=ranks)


def test_inputs_keep_their_digests(jobs: Jobs) -> None:
    """If a log is refused, this shows for which input."""
    assert jobs.run("stored.py", "digests", ranks=ALONE).expect().out == (TESTDATA / "stored" / "digests.txt").read_text()
