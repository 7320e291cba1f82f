"""The manual's Python listings print what the manual says."""

from __future__ import annotations

import re
import shlex

import pytest

from harness import ROOT, Jobs

LISTING = re.compile(
    r"^```python\n(?P<code>(?:(?!```).*\n)*)```\n\n"
    r"```console\n\$ (?P<command>ftrun (?:.* )?python (?P<name>\S+\.py))\n(?P<output>(?:(?!```).*\n)*)```$",
    re.MULTILINE,
)
LISTINGS = [
    pytest.param(found, id=f"{page.name}-{found['name']}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for found in LISTING.finditer(page.read_text())
]


@pytest.mark.parametrize("listing", LISTINGS)
def test_listing(jobs: Jobs, listing: re.Match[str]) -> None:
    (jobs.directory / listing["name"]).write_text(listing["code"])
    outcome = jobs.launch(jobs.venv.ftrun, *shlex.split(listing["command"])[1:]).finish().expect()
    lines = listing["output"].splitlines()
    assert outcome.out.splitlines() == [line for line in lines if not line.startswith("ftrun: ")]
    assert {line for line in lines if line.startswith("ftrun: ")} <= set(outcome.err.splitlines()), outcome.err


def test_the_python_manual_has_listings() -> None:
    page = ROOT / "docs" / "python.md"
    assert not page.exists() or LISTING.search(page.read_text())
