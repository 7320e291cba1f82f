"""Builds the package for pip, as PEP 517 describes.

The package has nothing for Python's own build tools to compile. Without them, pip needs no index, which a
cluster may not be able to reach.
"""

from __future__ import annotations

import base64
import hashlib
import io
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
ROOT = PACKAGE.parent.parent

Settings = Mapping[str, str | list[str]] | None


def _version() -> str:
    header = ROOT / "bindings" / "c" / "ftrun.h"
    found = re.search(r'#define FTRUN_VERSION "(.*)"', header.read_text()) if header.exists() else None
    if not found:
        raise SystemExit(
            f"ftrun: cannot read the version in {header}: the package is built from a whole checkout, not from its own folder alone"
        )
    return found[1]


def _metadata() -> bytes:
    return f"""\
Metadata-Version: 2.1
Name: ftrun
Version: {_version()}
Summary: MPI-style jobs that finish with the exact answer when ranks crash
License: MIT
Requires-Python: >=3.10
Classifier: Operating System :: POSIX :: Linux
Classifier: Typing :: Typed
""".encode()


def _go_build(output: Path, *arguments: str, cgo: bool) -> bytes:
    if sys.platform != "linux":
        raise SystemExit("ftrun: the Python package works only on Linux")
    if not shutil.which("go"):
        raise SystemExit("ftrun: building the package needs Go 1.26 or later on PATH; a wheel that is built already needs none")
    # With -trimpath, Go finds the packages in its cache, although pip builds each download in a new directory.
    command = ["go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-w", "-o", str(output), *arguments]
    if subprocess.run(command, cwd=ROOT, env={**os.environ, "CGO_ENABLED": str(int(cgo))}, check=False).returncode != 0:
        raise SystemExit(f"ftrun: `{' '.join(command)}` failed; it needs Go 1.26 or later" + (" and a C compiler" if cgo else ""))
    return output.read_bytes()


def _record(name: str, data: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(data)}\n"


def build_wheel(wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None) -> str:
    """The wheel suits every version of Python, since the library is loaded through ctypes."""
    base, tag = f"ftrun-{_version()}", "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
    with tempfile.TemporaryDirectory() as scratch:
        programs = {
            "ftrun/libftrun.so": _go_build(Path(scratch, "libftrun.so"), "-buildmode=c-shared", "./bindings/c", cgo=True),
            f"{base}.data/scripts/ftrun": _go_build(Path(scratch, "ftrun"), "./launcher/ftrun", cgo=False),
        }
    sources = PACKAGE / "src" / "ftrun"
    files = {
        **{f"ftrun/{path.name}": path.read_bytes() for path in sorted([*sources.glob("*.py"), sources / "py.typed"])},
        **programs,
        f"{base}.dist-info/LICENSE": (ROOT / "LICENSE").read_bytes(),
        f"{base}.dist-info/METADATA": _metadata(),
        f"{base}.dist-info/WHEEL": f"Wheel-Version: 1.0\nGenerator: ftrun\nRoot-Is-Purelib: false\nTag: {tag}\n".encode(),
    }
    record = f"{base}.dist-info/RECORD"
    files[record] = ("".join(_record(name, data) for name, data in files.items()) + f"{record},,\n").encode()
    wheel = Path(wheel_directory, f"{base}-{tag}.whl")
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if name in programs else 0o100644) << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return wheel.name


def build_sdist(sdist_directory: str, config_settings: Settings = None) -> str:
    """The archive holds all that the checkout has under version control, since the library needs most of it."""
    base = f"ftrun-{_version()}"
    names = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    path = Path(sdist_directory, f"{base}.tar.gz")
    with tarfile.open(path, "w:gz", format=tarfile.PAX_FORMAT) as archive:
        for name in os.fsdecode(names).rstrip("\0").split("\0"):
            archive.add(ROOT / name, f"{base}/{name}")
        entry = tarfile.TarInfo(f"{base}/PKG-INFO")
        entry.size = len(_metadata())
        archive.addfile(entry, io.BytesIO(_metadata()))
    return path.name
