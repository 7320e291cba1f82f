"""Takes so many seconds "before" or "after" it imports ftrun, without releasing the GIL, as a large import does."""

import ctypes
import sys
import time


def load(when: str) -> None:
    end = time.monotonic() + float(sys.argv[2])
    while when == sys.argv[1] and time.monotonic() < end:
        ctypes.PyDLL(None).sleep(1)


load("before")
import ftrun  # noqa: E402
from support import comm, retry  # noqa: E402

load("after")
ftrun.set_result(str(retry(lambda: comm.allreduce([comm.rank]))))
