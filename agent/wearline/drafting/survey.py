"""A bounded sample of what a broker carries."""

import time
from collections import Counter
from typing import NamedTuple

from wearline.ingest.waveforms.decoding import BURST_PAYLOAD

MOST_TOPICS = 5000
MOST_A_TOPIC = 100  # enough for a gateway that sends many machines' readings in turn
MOST_MESSAGES = 20_000
MOST_BYTES = 16 * 2**20
_LONGEST_TOPIC = 1024
# The broker's own topics, Wearline's with the default prefix, and Home Assistant's discovery.
_NO_READINGS = ("$", *(f"wearline/{kind}/" for kind in ("rul", "alert", "agent", "event")))
_DISCOVERY = "homeassistant/", "/config"


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    arrival: float


class Survey:
    """Messages are only stored here, so a busy broker costs little time until listening ends."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.heard = 0
        self.unsampled = 0  # messages on topics for which there was no room
        self._counts, self._bytes = Counter[str](), 0

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        is_discovery = topic.startswith(_DISCOVERY[0]) and topic.endswith(_DISCOVERY[1])
        if not payload or topic.startswith(_NO_READINGS) or is_discovery:
            return
        self.heard += 1
        count, size = self._counts[topic], len(topic) + len(payload)
        # Repeats may fill only half of the room, or a fast topic would crowd out the slow ones.
        share = 0.5 if count else 1.0
        has_room = (
            self._bytes + size <= share * MOST_BYTES
            and len(self.messages) < share * MOST_MESSAGES
            and (count < MOST_A_TOPIC if count else len(self._counts) < MOST_TOPICS)
        )
        if has_room and len(payload) <= BURST_PAYLOAD and len(topic) <= _LONGEST_TOPIC:
            self.messages.append(Message(topic, payload, retained, time.time()))
            self._counts[topic], self._bytes = count + 1, self._bytes + size
        else:
            self.unsampled += not count
