"""Outgoing messages, at the broker's pace: the outbox in order, then those queued in memory."""

import contextlib
import math
import time
from collections import deque
from typing import Any

from wearline.formats.packing import Damaged
from wearline.ingest.topics import escape
from wearline.mqtt.hang_ups import HangUps
from wearline.mqtt.session import Session, presence
from wearline.storage.store import Store
from wearline.telemetry.counters import Counters
from wearline.telemetry.logs import Throttle

MOST_OUTBOX = 200_000  # about 100 MB; reached only if the broker goes on refusing alerts
_RETRY_SECONDS = 15.0  # a refusal lasts until someone mends the ACL, so retries are slow
_TOPIC_INVALID = 0x90


class Publisher:
    session: Session

    def __init__(self, store: Store, counters: Counters) -> None:
        self._store, self._counters = store, counters
        self._in_flight: dict[int, tuple[str, int, int | None]] = {}  # id: topic, size, outbox id
        self._sent_through, self._outbox_may_have_more, self._retry_at = 0, True, math.inf
        self._delivered: list[int] = []
        self._queue: deque[tuple[str, bytes]] = deque()
        self._presence, self._announced = "online", True
        # True while a message that is suspected of causing hang-ups is in flight alone, or waits to
        # be.
        self._alone = False
        self._aside: set[int | str] = set()  # outbox ids and topics already counted as set aside
        self._last_second: deque[float] = deque()  # recent send times, for `max_rate`
        self._throttle = Throttle()

    def use(self, session: Session) -> None:
        self.session, self._note = session, f"escaped for {session.broker}"
        session.on_published, session.on_lost = self._answered, self._lost
        given, self._noted = session.delivery.escape, ""
        with contextlib.suppress(Damaged):  # a lost note is soon learned again from the broker
            self._noted = self._store.note(self._note, "") if given is None else given
        self._hang_ups = HangUps(self._noted, may_learn=given is None)

    def spelled(self, topic: str) -> str:
        """The topic as subscribers see it, with the characters escaped that the broker refuses."""
        return escape(topic, self._hang_ups.escaped)

    def post(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Write a message to the outbox with the next commit. It is delivered at least once."""
        self._store.add_to_outbox(topic, payload, retain)

    def queue(self, topic: str, payload: bytes) -> None:
        """Queue a retained message in memory. It is made again on each connection, so not stored."""
        self._queue.append((topic, payload))

    def clear_retained(self, topic: str) -> None:
        self._queue = deque(one for one in self._queue if one[0] != topic)
        self.post(topic, b"", retain=True)

    def clear_queue(self) -> None:
        self._queue.clear()

    def restart(self) -> None:
        """Start sending from the beginning of the outbox, as a new connection requires."""
        self._in_flight.clear()
        self._sent_through, self._outbox_may_have_more, self._alone = 0, True, False
        self.announce("online")

    def announce(self, state: str) -> None:
        self._presence, self._announced = state, False

    def must_send_again(self) -> bool:
        """Whether the escaping of topics has changed, or a set-aside topic is due for a retry."""
        self._hang_ups.try_one_again()
        if not self._hang_ups.changed:
            return False
        self._hang_ups.changed, self._announced, self._retry_at = False, False, 0.0
        return True

    def _answered(self, mid: int, reason: Any) -> None:
        if mid not in self._in_flight or not self.session.terms.qos:
            return
        topic, size, row = self._in_flight.pop(mid)
        self._hang_ups.answered(topic, size)
        if reason.is_failure:
            self._counters.refused.inc()
            self._throttle.warning(
                "the broker refused a publish; check its ACL", topic=topic, cause=str(reason)
            )
            if row is not None:
                self._retry_at = min(self._retry_at, time.monotonic() + _RETRY_SECONDS)
        elif row is not None:
            self._delivered.append(row)
        if self._aside:
            self._aside.discard(row or topic)

    def flushed(self) -> None:
        """QoS 0 has no answer, so a message counts as delivered once it is written."""
        session = self.session
        if not session.terms.qos and session.connected and not session.wants_write:
            self._delivered += [row for _, _, row in self._in_flight.values() if row is not None]
            self._in_flight.clear()

    def _lost(self, reason: Any) -> bool:
        unanswered = [one[:2] for one in self._in_flight.values() if self.session.terms.qos]
        self._in_flight.clear()
        # An MQTT 5 broker says when a topic is invalid. Without that sign no escaping is tried,
        # because it could get a denied topic past an ACL.
        may_be_spelling = not self.session.terms.five or reason == _TOPIC_INVALID
        return self._hang_ups.lost(unanswered, str(reason or ""), may_be_spelling)

    def before_commit(self) -> None:
        """Remove delivered rows from the outbox. If the commit is lost, they are sent again."""
        if self._delivered:
            self._store.remove_from_outbox(self._delivered)
            self._delivered = []
        if self._sent_through > MOST_OUTBOX and (self._retry_at < math.inf or self._aside):
            self._store.trim_outbox(self._sent_through - MOST_OUTBOX)
        if self._hang_ups.escaped != self._noted:
            self._noted = self._hang_ups.escaped
            self._store.set_note(self._note, self._noted)

    def after_commit(self) -> None:
        self._outbox_may_have_more = True

    def waiting(self) -> int:
        return max(self._store.outbox_size() - len(self._delivered), 0) + len(self._queue)

    @property
    def idle(self) -> bool:
        return not (self._in_flight or self.has_more)

    @property
    def has_more(self) -> bool:
        return bool(self._queue or self._outbox_may_have_more or not self._announced)

    @property
    def has_queued(self) -> bool:
        return bool(self._queue)

    def room_at(self) -> float:
        """When the next message may go, on the monotonic clock. Infinite if the window is full."""
        if self._window() <= 0:
            return math.inf
        return 0.0 if self._room() > 0 else self._last_second[0] + 1.0

    def _window(self) -> int:
        session = self.session
        if not session.connected or (self._alone and (self._in_flight or session.subscribing)):
            return 0
        return session.terms.window - len(self._in_flight)

    def _room(self) -> int:
        """How many more messages may be sent now."""
        if (most := self.session.delivery.max_rate) is None:
            return self._window()
        while self._last_second and self._last_second[0] <= time.monotonic() - 1.0:
            self._last_second.popleft()
        return min(self._window(), most - len(self._last_second))

    def send_outbox(self) -> bool:
        """Returns whether the whole outbox has been sent, with room left for more messages."""
        if not self._announced:
            if not self._send(self.session.status_topic, presence(self._presence)):
                return False
            self._announced = True
        if self.session.connected and time.monotonic() >= self._retry_at and not self._in_flight:
            self._sent_through, self._outbox_may_have_more, self._retry_at = 0, True, math.inf
        while self._outbox_may_have_more and self._room() > 0:
            rows = self._store.outbox(self._sent_through, self.session.terms.window)
            delivered = set(self._delivered)
            for row, topic, payload, retain in rows:
                if row not in delivered and not self._send(topic, payload, bool(retain), row):
                    return False
                self._sent_through = row
            self._outbox_may_have_more = len(rows) == self.session.terms.window
        return self._room() > 0 and not self._outbox_may_have_more

    def send_queued(self) -> None:
        while self._queue and self._send(*self._queue[0]):
            self._queue.popleft()

    def _send(
        self, topic: str, payload: bytes, retain: bool = True, row: int | None = None
    ) -> bool:
        """Returns whether it was sent or set aside. Otherwise it must wait."""
        client, terms = self.session.client, self.session.terms
        if client is None or self._room() <= 0:
            return False
        spelled = self._hang_ups.spelled(topic)
        if terms.most_packet < math.inf and terms.packet_size(spelled, payload) > terms.most_packet:
            if self._set_aside(row or topic, "too_large"):
                self._throttle.warning(
                    "a message is larger than the broker takes, so it is set aside",
                    topic,
                    topic=topic,
                    bytes=terms.packet_size(spelled, payload),
                    limit=terms.most_packet,
                )
            return True
        self._alone = self._hang_ups.is_suspect(topic)
        if self._alone:
            if self._hang_ups.is_aside(topic, len(payload)):
                self._alone = False
                self._set_aside(row or topic, "hang_up")
                return True
            if self._window() <= 0:
                return False
        mid = client.publish(spelled, payload, terms.qos, retain and terms.retain).mid
        self._in_flight[mid] = topic, len(payload), row
        if self.session.delivery.max_rate:
            self._last_second.append(time.monotonic())
        return True

    def _set_aside(self, key: int | str, cause: str) -> bool:
        """Count a message as set aside. Returns False if it had been counted already."""
        if new := key not in self._aside:
            self._aside.add(key)
            self._counters.set_aside.labels(cause).inc()
        return new
