"""Telling systemd that the agent is ready and alive."""

import contextlib
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._period = int(microseconds) / 3e6 if microseconds.isdecimal() else None
        self._fed, self.beat = 0.0, time.monotonic()

    def send(self, message: str) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address[0] == "@" else self._address
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line,
            ):
                line.sendto(message.encode(), socket.MSG_DONTWAIT, address)

    def alive(self) -> None:
        """Called from the processing loop, so that a loop that hangs is restarted."""
        self.beat = time.monotonic()
        if self._period and self.beat - self._fed >= self._period:
            self._fed = self.beat
            self.send("WATCHDOG=1")
