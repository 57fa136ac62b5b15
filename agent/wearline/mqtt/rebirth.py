"""Asking Sparkplug nodes to send their births again, at a limited rate."""

import time

from wearline.ingest.sparkplug import wire
from wearline.mqtt.session import Session

# Requests are rare, because each writes to the plant's network and makes a node resend every
# metric.
_SECONDS_A_NODE = 30.0
_AT_ONCE = 10


def milliseconds() -> int:
    return max(int(time.time() * 1000), 0)


class RebirthRequests:
    def __init__(self) -> None:
        self._asked: dict[tuple[str, str], float] = {}

    def send(self, session: Session, unborn: set[tuple[str, str]]) -> None:
        """Ask the nodes in `unborn` for a rebirth, and remove those that were asked from it."""
        now = time.monotonic()
        self._asked = {key: at for key, at in self._asked.items() if now - at < _SECONDS_A_NODE}
        if not (session.client and session.connected):
            return
        for group, node in list(unborn - set(self._asked))[:_AT_ONCE]:
            self._asked[group, node] = now
            unborn.discard((group, node))
            request = wire.encode({wire.REBIRTH: (wire.BOOLEAN, True)}, milliseconds(), None)
            session.client.publish(f"{wire.NAMESPACE}/{group}/NCMD/{node}", request)
