"""Incoming messages, gathered into batches and acknowledged once they are committed."""

import math
import time
from typing import Any

from wearline.mqtt.packets import Message
from wearline.mqtt.session import Session

# Each batch has a fixed cost, so it waits for more input until this long after the last one. An
# alert waits no longer than that. A commit that holds none may, to spare the disk.
_BATCH_SECONDS = 0.01
# With so many messages the broker's window may be full, so a pause of so many seconds ends the wait.
_FEW, _PAUSE = 10, 0.002
_BACKLOG_SECONDS, _BATCH_BYTES = 0.04, 2**20  # the limits of a batch when input never pauses
_MOST_HELD_BYTES = 32 * 2**20  # the most that is held while the store cannot be written
_MESSAGE_BYTES = 200  # what holding a message costs, besides its payload
# MQTT does not mark what waited at the broker. That comes first, and ends when input pauses.
_QUEUE_PAUSE, _LONGEST_QUEUE = 1.0, 60.0


class Inbox:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.messages: list[Message] = []
        self.since = 0.0  # when the first of these messages arrived
        self._bytes, self._last_batch = 0, 0.0
        self._client: Any = None  # acknowledgements belong to the connection that delivered
        self._unacknowledged: list[int] = []
        self.has_waited = False  # whether these messages may have waited at the broker
        self._queue_ends = self._last_busy = -math.inf

    def expect_queue(self) -> None:
        """Call this when a session resumes after an absence."""
        self._last_busy = time.monotonic()
        self._queue_ends = self._last_busy + _LONGEST_QUEUE

    @property
    def is_full(self) -> bool:
        return bool(self.messages) and self._bytes > _MOST_HELD_BYTES

    def read_batch(self, can_commit: bool) -> None:
        """Read messages until input pauses or the batch is full."""
        session, start = self._session, time.monotonic()
        while session.client and time.monotonic() - start < _BACKLOG_SECONDS:
            before = len(self.messages)
            self._receive()
            if not can_commit and self.is_full:
                session.drop("holding off until the store can be written")
            elif len(self.messages) > before:
                if self._bytes >= _BATCH_BYTES and can_commit:
                    return
            elif not session.readable(self._pause(before)):
                return

    def _pause(self, messages: int) -> float:
        """How long to wait for more, with this many in the batch."""
        left = max(self._last_batch + _BATCH_SECONDS - time.monotonic(), 0.0) if messages else 0.0
        return left if messages < _FEW else min(left, _PAUSE)

    def _receive(self) -> None:
        client, messages = self._session.client, self._session.read()
        if not messages:
            if not self._unacknowledged and time.monotonic() - self._last_busy > _QUEUE_PAUSE:
                self._queue_ends = -math.inf
            return
        if client is not self._client:
            # After a reconnect the broker sends unacknowledged messages again, perhaps under other
            # packet ids, so drop the copies from the old connection.
            self._client, self._unacknowledged = client, []
            self.messages = [one for one in self.messages if not one[2]]
        if not self.messages:
            self.since, self._bytes = time.monotonic(), 0
            self.has_waited = self.since < self._queue_ends
        self._last_busy = time.monotonic()
        self.messages += messages
        self._bytes += sum([len(one[0]) + len(one[1]) + _MESSAGE_BYTES for one in messages])

    def take(self) -> list[Message]:
        messages, self.messages, self._last_batch = self.messages, [], time.monotonic()
        self._unacknowledged += [message[2] for message in messages if message[2]]
        return messages

    def acknowledge(self) -> None:
        """Acknowledge every message that was taken. Call this only after they are committed."""
        if self._unacknowledged and self._session.client is self._client:
            self._session.acknowledge(self._unacknowledged)
            self._last_busy = time.monotonic()
        self._unacknowledged = []
