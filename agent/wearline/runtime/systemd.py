"""Telling systemd that the agent is ready and alive."""

import contextlib
import os
import socket
import time

_PINGS_A_TIMEOUT = 3  # the watchdog is pinged more than once, so that a late ping causes no restart


class Systemd:
    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._period = int(microseconds) / 1e6 / _PINGS_A_TIMEOUT if microseconds.isdecimal() else 0
        self._pinged, self.last_alive = 0.0, time.monotonic()

    def send(self, message: str) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address[0] == "@" else self._address
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as datagrams,
            ):
                datagrams.sendto(message.encode(), socket.MSG_DONTWAIT, address)

    def alive(self) -> None:
        """Ping the watchdog. The loop calls this, so that systemd restarts a loop that hangs."""
        self.last_alive = time.monotonic()
        if self._period and self.last_alive - self._pinged >= self._period:
            self._pinged = self.last_alive
            self.send("WATCHDOG=1")
