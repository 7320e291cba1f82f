"""Tagged messages."""

from __future__ import annotations

import ctypes
import dataclasses
from typing import Any, Final

from . import _constants as c
from . import _library, _pickles
from ._buffers import Buffer, Memory
from ._errors import as_int, check
from ._ranks import Ranks

ANY_SOURCE: Final = c.FTRUN_ANY_SOURCE
ANY_TAG: Final = c.FTRUN_ANY_TAG
#: A send to this rank, or a receive from it, does nothing.
PROC_NULL: Final = c.FTRUN_PROC_NULL

# An object that fits in this takes only one call to receive.
_USUAL_BYTES = 4096


@dataclasses.dataclass
class Status:
    """Describes a message. count is its elements, or for an object the bytes of its pickle."""

    source: int = ANY_SOURCE
    tag: int = ANY_TAG
    count: int = 0

    def Get_source(self) -> int:
        return self.source

    def Get_tag(self) -> int:
        return self.tag

    def Get_count(self) -> int:
        return self.count


def _blank(status: Status | None) -> Status:
    """Comes before a call, so that a wrong argument costs no message."""
    if status is not None and not isinstance(status, Status):
        raise TypeError(f"status must be an ftrun.Status, not {type(status).__name__}")
    return status or Status()


def _fill(status: Status, found: _library.StatusStruct) -> Status:
    status.source, status.tag, status.count = found.source, found.tag, found.count
    return status


class Messages(Ranks):
    def send(self, obj: object, dest: int, tag: int = 0) -> None:
        """Sends a copy of an object, and does not wait for the receive. It never raises CrashError."""
        data = _pickles.dumps(obj)
        check(_library.send(data, len(data), c.FTRUNPY_PICKLE, as_int("dest", dest), as_int("tag", tag), self._handle))

    def Send(self, buf: Buffer, dest: int, tag: int = 0) -> None:
        """Is send for the elements of an array."""
        sent = Memory.sent(buf)
        check(_library.send(sent.address, sent.count, sent.datatype, as_int("dest", dest), as_int("tag", tag), self._handle))

    def recv(self, *, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> Any:
        """Waits for the oldest message that matches, and returns its object."""
        source, tag, status = as_int("source", source), as_int("tag", tag), _blank(status)
        data = ctypes.create_string_buffer(_USUAL_BYTES)
        code, found = self._try_receive(data, len(data), c.FTRUNPY_PICKLE, source, tag)
        if code == c.FTRUN_ERR_TRUNCATE:
            data = ctypes.create_string_buffer(found.count)
            code, found = self._try_receive(data, len(data), c.FTRUNPY_PICKLE, found.source, found.tag)
        check(code)
        return _pickles.loads(memoryview(data)[: _fill(status, found).count])

    def Recv(self, buf: Buffer, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> Status:
        """Is recv into an array of the same type of element, which may be longer than the message."""
        into = Memory.received(buf)
        return _fill(_blank(status), self._receive(into.address, into.count, into.datatype, as_int("source", source), as_int("tag", tag)))

    def _receive(self, address: _library.Address, count: int, datatype: int, source: int, tag: int) -> _library.StatusStruct:
        code, found = self._try_receive(address, count, datatype, source, tag)
        check(code)
        return found

    def _try_receive(
        self, address: _library.Address, count: int, datatype: int, source: int, tag: int
    ) -> tuple[int, _library.StatusStruct]:
        found = _library.StatusStruct()
        # After an interrupt, Python runs the signal's handler, which may raise.
        while (code := _library.recv(address, count, datatype, source, tag, self._handle, found)) == c.FTRUNPY_ERR_INTERRUPTED:
            pass
        return code, found

    def sendrecv(
        self,
        sendobj: object,
        dest: int,
        sendtag: int = 0,
        *,
        source: int = ANY_SOURCE,
        recvtag: int = ANY_TAG,
        status: Status | None = None,
    ) -> Any:
        """Sends and then receives."""
        source, recvtag, status = as_int("source", source), as_int("recvtag", recvtag), _blank(status)
        self.send(sendobj, dest, sendtag)
        return self.recv(source=source, tag=recvtag, status=status)

    def Sendrecv(
        self,
        sendbuf: Buffer,
        dest: int,
        sendtag: int = 0,
        recvbuf: Buffer | None = None,
        source: int = ANY_SOURCE,
        recvtag: int = ANY_TAG,
        status: Status | None = None,
    ) -> Status:
        """Sends and then receives. The two arrays may be the same."""
        into, source, recvtag, status = Memory.received(recvbuf), as_int("source", source), as_int("recvtag", recvtag), _blank(status)
        self.Send(sendbuf, dest, sendtag)
        return _fill(status, self._receive(into.address, into.count, into.datatype, source, recvtag))

    def probe(self, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> Status:
        """Waits for a message, and describes it without receiving it."""
        found, source, tag, status = _library.StatusStruct(), as_int("source", source), as_int("tag", tag), _blank(status)
        while (code := _library.probe(source, tag, self._handle, found)) == c.FTRUNPY_ERR_INTERRUPTED:
            pass
        check(code)
        return _fill(status, found)

    def iprobe(self, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> Status | None:
        """Is probe that returns None if no message has arrived. It raises CrashError too."""
        found, flag, status = _library.StatusStruct(), ctypes.c_int(), _blank(status)
        check(_library.iprobe(as_int("source", source), as_int("tag", tag), self._handle, flag, found))
        return _fill(status, found) if flag.value else None

    Probe = probe
    Iprobe = iprobe

    def discard_stale(self) -> None:
        """Drops the survivors' messages from before the latest crash. Call it on every rank before an exchange starts over."""
        check(_library.discard_stale(self._handle))
