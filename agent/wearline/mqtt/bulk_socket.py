"""A buffer between paho and its socket, which takes the readings out of the stream in bulk.

paho makes three system calls and several objects for each packet that it reads, and one call for
each that it writes. Behind this socket it still runs the session, but never sees the broker's
PUBLISH packets. paho's only public hook for wrapping a socket is the TLS context, so this class
poses as one. If a version of paho needs a method that is missing here, later connections use a
plain socket.
"""

import contextlib
import socket
import ssl
from typing import Any, ClassVar

from wearline.mqtt.packets import Message, Splitter
from wearline.telemetry.logs import log

# A read takes more than a whole TLS record, because `select` cannot see bytes that TLS has
# buffered.
_READ_BYTES = 2**18
_MOST_UNSENT = 64 * 2**20  # far more than a full window of messages
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_PINGREQ, _PINGRESP = b"\xc0\x00", b"\xd0\x00"


class BulkSocket:
    """Serves one connection. paho uses it first as a TLS context, and then as the socket."""

    check_hostname = True  # the real TLS context checks the name, if there is one
    suits_paho: ClassVar[bool] = True
    _socket: socket.socket

    def __init__(self, tls: ssl.SSLContext | None, five: bool) -> None:
        self._tls, self._splitter = tls, Splitter(five)
        self._unsent, self._ended, self._pinged = bytearray(), False, False
        self.received = 0  # bytes

    @classmethod
    def give_up(cls, cause: str) -> None:
        if cls.suits_paho:
            cls.suits_paho = False
            log.warning("with this version of paho, messages are read one at a time", cause=cause)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            self.give_up(f"it uses a socket's {name!r}")
        raise AttributeError(name)

    def wrap_socket(self, plain: socket.socket, **options: Any) -> "BulkSocket":
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = self._tls.wrap_socket(plain, **options) if self._tls else plain
        return self

    def do_handshake(self) -> None:
        if isinstance(self._socket, ssl.SSLSocket):
            self._socket.do_handshake()

    def settimeout(self, seconds: float | None) -> None:
        self._socket.settimeout(seconds)

    def setblocking(self, blocking: bool) -> None:
        self._socket.setblocking(blocking)

    def fileno(self) -> int:
        return self._socket.fileno()

    def pending(self) -> int:
        """The number of bytes that paho has yet to read. The end of the stream counts as one."""
        return len(self._splitter.others) + self._ended

    def recv(self, size: int) -> bytes:
        if not self.pending():
            raise BlockingIOError
        data = bytes(self._splitter.others[:size])
        del self._splitter.others[:size]
        return data

    def send(self, data: bytes) -> int:
        self._unsent += data
        self._pinged = self._pinged or data == _PINGREQ
        return len(data)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.flush()
        self._socket.close()

    def fill(self, messages: list[Message]) -> None:
        """Read what has come, without waiting."""
        with contextlib.suppress(*_WOULD_BLOCK):
            data = self._socket.recv(_READ_BYTES)
            self._ended, self.received = not data, self.received + len(data)
            self._splitter.feed(data, messages)
            # While a commit waits, nothing is sent that could carry TCP's acknowledgement. Linux
            # would delay that by 40 ms, and a broker without TCP_NODELAY its next message too.
            if data and hasattr(socket, "TCP_QUICKACK"):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            # Answer paho's ping here. The broker's answer waits behind any backlog of readings, and
            # paho would hang up before it came.
            if data and self._pinged:
                self._splitter.others += _PINGRESP
                self._pinged = False

    @property
    def wants_write(self) -> bool:
        return bool(self._unsent)

    def flush(self) -> None:
        """Write what the socket will take, without waiting."""
        with contextlib.suppress(*_WOULD_BLOCK):
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent)]
        if len(self._unsent) > _MOST_UNSENT:
            raise ConnectionError("the broker has stopped reading")
