"""Files and connections whose bytes are paced. A write waits before it is made, and a read before it is returned."""

from __future__ import annotations

import asyncio
import io
import socket
from typing import IO, TYPE_CHECKING, Any

from . import _native
from ._loop import finish

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer
    from typing_extensions import Self

# A read takes at most this much at a time, since its bytes have moved before they are paid for.
READ_BYTES = 65536


def _pay(pacer: _native.Pacer, count: int) -> None:
    while count > 0:
        count -= pacer.permit(count).wait()


class PacedFile(io.RawIOBase):
    """A blocking binary file. It has no `fileno`, by which a copy could go round it. Closing it closes the file."""

    def __init__(self, file: IO[bytes], pacer: _native.Pacer) -> None:
        self._file, self._pacer = file, pacer

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or size < 0:
            return self.readall()
        parts = []
        while size > 0 and (part := self._file.read(min(size, READ_BYTES))):
            _pay(self._pacer, len(part))
            parts.append(part)
            size = size - len(part) if len(part) == READ_BYTES else 0
        return b"".join(parts)

    def read1(self, size: int = -1, /) -> bytes:
        """Returns what has arrived, and waits only if nothing has."""
        read = getattr(self._file, "read1", self._file.read)
        data: bytes = read(READ_BYTES if size < 0 else min(size, READ_BYTES))
        _pay(self._pacer, len(data))
        return data

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read1(len(view))
        view[: len(data)] = data
        return len(data)

    def readline(self, size: int | None = -1, /) -> bytes:
        line = self._file.readline(-1 if size is None else size)
        _pay(self._pacer, len(line))
        return line

    def write(self, data: ReadableBuffer, /) -> int:
        view, written, allowed = memoryview(data).cast("B"), 0, 0
        while written < len(view):
            if written == allowed:
                allowed += self._pacer.permit(len(view) - written).wait()
            written += self._file.write(view[written:allowed])
        return written

    def readable(self) -> bool:
        return self._file.readable()

    def writable(self) -> bool:
        return self._file.writable()

    def seekable(self) -> bool:
        return self._file.seekable()

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)

    def flush(self) -> None:
        if not self._file.closed:
            self._file.flush()

    def close(self) -> None:
        super().close()
        self._file.close()

    def __del__(self) -> None:
        """Dropping the wrapper leaves the file open."""


class PacedSocket:
    """A blocking stream socket. What moves no bytes, such as `settimeout`, is passed on to the socket."""

    def __init__(self, inner: socket.socket, pacer: _native.Pacer) -> None:
        if inner.type != socket.SOCK_STREAM:
            raise ValueError("only a stream socket can be wrapped; call acquire before each datagram instead")
        self._socket, self._pacer = inner, pacer

    def send(self, data: ReadableBuffer, flags: int = 0, /) -> int:
        view = memoryview(data).cast("B")
        allowed = self._pacer.permit(len(view)).wait()
        self._socket.sendall(view[:allowed], flags)
        return allowed

    def sendall(self, data: ReadableBuffer, flags: int = 0, /) -> None:
        view = memoryview(data).cast("B")
        while view:
            view = view[self.send(view, flags) :]

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        data = self._socket.recv(size if flags & socket.MSG_WAITALL else min(size, READ_BYTES), flags)
        _pay(self._pacer, len(data))
        return data

    def recv_into(self, buffer: WriteableBuffer, size: int = 0, flags: int = 0, /) -> int:
        view = memoryview(buffer).cast("B")
        data = self.recv(size or len(view), flags)
        view[: len(data)] = data
        return len(data)

    def makefile(self, mode: str = "rb", buffering: int | None = None) -> PacedFile:
        """Only the binary modes are taken. For text, put an `io.TextIOWrapper` around the file."""
        if "b" not in mode:
            raise ValueError("a paced socket makes only binary files")
        inner: Any = self._socket
        return PacedFile(inner.makefile(mode, buffering), self._pacer)

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("send", "recv", "_")) or name in ("read", "write"):
            raise AttributeError(f"a paced socket has no {name}")
        return getattr(self._socket, name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()


class PacedStream:
    """An asyncio connection."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, pacer: _native.Pacer) -> None:
        self._reader, self._writer, self._pacer = reader, writer, pacer
        self._unpaid = b""

    async def read(self, size: int = READ_BYTES) -> bytes:
        """Returns up to `size` bytes, and none at the end. If it is cancelled, no byte is lost."""
        self._unpaid = self._unpaid or await self._reader.read(min(size, READ_BYTES))
        allowed = await finish(self._pacer.permit(min(size, len(self._unpaid))))
        data, self._unpaid = self._unpaid[:allowed], self._unpaid[allowed:]
        return data

    async def write(self, data: ReadableBuffer) -> None:
        """Writes all of `data`, and waits until the connection has taken it."""
        view = memoryview(data).cast("B")
        while view:
            allowed = await finish(self._pacer.permit(len(view)))
            self._writer.write(view[:allowed])
            await self._writer.drain()
            view = view[allowed:]
