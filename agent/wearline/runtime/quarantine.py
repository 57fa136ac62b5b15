"""No message may crash the agent twice.

A broker sends again whatever was not acknowledged. So after a run that ended amid a batch, the
messages that come again are first tried in a copy of the process. One that kills the copy is set
aside. A plain kill or a power cut therefore blames no message.
"""

import bisect
import contextlib
import os
import signal
import time
from collections.abc import Callable
from pathlib import Path

from wearline.mqtt.packets import Message
from wearline.telemetry.counters import Counters
from wearline.telemetry.logs import log

_TRIAL_SECONDS = 60.0  # no batch takes nearly so long, even on a small gateway
_MOST_KEPT = 16  # so many of the messages stay on disk, for a bug report


class Quarantine:
    def __init__(self, folder: Path, after_a_crash: bool, counters: Counters) -> None:
        self._folder, self._is_wary = folder / "set-aside", after_a_crash
        self._count = counters.quarantined

    def screen(
        self,
        messages: list[Message],
        attempt: Callable[[list[Message]], None],
        alive: Callable[[], None],
    ) -> list[Message]:
        """Return the messages without those that crash `attempt`, which runs in forked copies."""
        self._is_wary = self._is_wary and any(message[3] for message in messages)

        def crashes(count: int) -> bool:
            # Try twice, since a copy may also hang on a lock that another thread held at the fork.
            return not any(_survives(lambda: attempt(messages[:count]), alive) for _ in range(2))

        good = 0
        while self._is_wary and crashes(len(messages)) and not crashes(good):
            good = bisect.bisect_left(range(len(messages)), True, good + 1, key=crashes) - 1
            self._set_aside(messages.pop(good))
        return messages

    def _set_aside(self, message: Message) -> None:
        path = self._folder / f"{time.time_ns()}.message"
        with contextlib.suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            path.write_bytes(message[0].encode() + b"\n" + message[1])
            for old in sorted(self._folder.iterdir())[:-_MOST_KEPT]:
                old.unlink()
        self._count.inc()
        log.error(
            "a message crashes the agent, so it was set aside",
            topic=message[0][:200],
            kept_in=str(path),
        )


def _survives(work: Callable[[], None], alive: Callable[[], None]) -> bool:
    try:
        child = os.fork()
    except OSError:
        return True
    if not child:
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            work()
            os._exit(0)
        finally:
            os._exit(1)
    deadline = time.monotonic() + _TRIAL_SECONDS
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if time.monotonic() > deadline:
            os.kill(child, signal.SIGKILL)
        alive()
        time.sleep(0.002)
    return ended[1] == 0
