"""The package is in step with the headers, which ctypes cannot read."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import pytest

from harness import ALONE, PACKAGE, ROOT, Jobs, Venv, tool

HEADERS = ROOT / "bindings" / "c"
CODE = re.sub(r"/\*.*?\*/", "", (HEADERS / "ftrun.h").read_text() + (HEADERS / "ftrunpy.h").read_text(), flags=re.DOTALL)
SOURCES = {path.name: path.read_text() for path in (PACKAGE / "src" / "ftrun").glob("*.py")}

# The letters of _library.py, by the type in C without const and spaces.
LETTERS = {
    **dict.fromkeys(["int", "ftrun_comm", "ftrun_datatype", "ftrun_op", "ftrun_state"], "i"),
    **dict.fromkeys(["int*", "ftrun_comm*"], "I"),
    "int64_t": "l",
    "size_t": "z",
    "double": "d",
    "void*": "p",
    "char***": "p",
    "char*": "s",
    "double*": "D",
    "ftrunpy_bytes*": "B",
    "ftrunpy_callback*": "C",
    "ftrun_status*": "S",
    "int(*)(void)": "R",
}

# ctypes has the two ftrunpy_bytes of a callback as plain fields.
MEMBERS = {"argument": "argument.data", "argument_size": "argument.size", "reply": "reply.data", "reply_size": "reply.size"}


@pytest.fixture(scope="module")
def declared(installed: Venv, tmp_path_factory: pytest.TempPathFactory) -> Any:
    return json.loads(Jobs(installed, tmp_path_factory.mktemp("declared")).run("declarations.py", ranks=ALONE).answer)


def signature(name: str) -> str:
    found = re.search(rf"\b(?:int|FTRUN_NO_RETURN void) {name}\((.*?)\);", CODE, re.DOTALL)
    assert found, f"no header declares {name}, or it does not return a code"
    parameters = [] if found[1] == "void" else found[1].split(",")
    return "".join(LETTERS[re.sub(r"\bconst\b|\w+$|(?<=\(\*)\w+|\s", "", parameter)] for parameter in parameters)


def evaluate(expressions: list[str], directory: Path) -> dict[str, int]:
    """Returns the values that the C compiler gives."""
    body = "".join(f'printf("%ld\\n", (long)({expression}));\n' for expression in expressions)
    (directory / "values.c").write_text(f'#include <stdio.h>\n#include "ftrunpy.h"\nint main(void) {{\n{body}}}\n')
    tool("cc", f"-I{HEADERS}", "-o", "values", "values.c", cwd=directory).expect()
    return dict(zip(expressions, map(int, tool(directory / "values", cwd=directory).answer.split()), strict=True))


def test_signatures(declared: Any) -> None:
    assert declared["signatures"] == {name: signature(name) for name in declared["signatures"]}


def test_constants(declared: Any, tmp_path: Path) -> None:
    assert declared["constants"] == evaluate(list(declared["constants"]), tmp_path)
    assert set(re.findall(r"\b(FTRUN_ERR_\w+|FTRUNPY_\w+) =", CODE)) <= set(declared["constants"])


def test_structs(declared: Any, tmp_path: Path) -> None:
    believed = {}
    for struct, layout in declared["structs"].items():
        believed[f"sizeof({struct})"] = layout["size"]
        for field, (offset, size) in layout["fields"].items():
            believed[f"offsetof({struct}, {MEMBERS.get(field, field)})"] = offset
            believed[f"sizeof((({struct} *)0)->{MEMBERS.get(field, field)})"] = size
    assert believed == evaluate(list(believed), tmp_path)


def test_every_function_is_used(declared: Any) -> None:
    assert set(re.findall(r"\b(ftrunpy_\w+)\(", CODE)) <= set(declared["signatures"])
    names = re.findall(r"^(\w+): .* = _declare\(", SOURCES["_library.py"], re.MULTILINE)
    assert len(names) == len(declared["signatures"])
    assert set(names) <= set(re.findall(r"\b_library\.(\w+)", "".join(SOURCES.values())))


def test_all_is_complete(declared: Any) -> None:
    for names in declared["modules"].values():
        assert names["public"] == names["listed"]
    assert set(declared["errors"]) <= set(declared["modules"]["ftrun"]["listed"])
