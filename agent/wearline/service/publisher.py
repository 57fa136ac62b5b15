"""Outgoing messages, at the broker's pace: the outbox in order, then the newest estimates."""

import time
from collections import deque
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any

import orjson

from wearline.ingest.topics import quote_level
from wearline.service import home_assistant
from wearline.service.config import Config
from wearline.service.ledger import Ledger
from wearline.service.link import Link, presence
from wearline.service.logs import Throttle
from wearline.service.metrics import Metrics
from wearline.service.sparkplug_node import SparkplugNode

MOST_OUTBOX = 200_000  # reached only if the broker goes on refusing alerts
_RETRY_SECONDS = 15.0
_ESTIMATES_AT_ONCE = 48  # so that the next batch does not wait long; more after a large one

Key = tuple[str, str]  # fleet, asset


class Publisher:
    """Estimates need no outbox: they follow from the committed state, and all go out on connecting."""

    def __init__(self, config: Config, ledger: Ledger, link: Link, metrics: Metrics) -> None:
        self.config, self._ledger, self._link, self._metrics = config, ledger, link, metrics
        self.node: SparkplugNode | None = None
        self._in_flight: dict[int, int | None] = {}  # packet id: outbox id
        self._sent_through, self._outbox_may_have_more, self._retry_at = 0, True, float("inf")
        self._delivered: list[int] = []
        self._due: dict[Key, None] = {}
        self._at_once = _ESTIMATES_AT_ONCE
        self._made: deque[tuple[str, bytes]] = deque()
        self._resting: dict[Key, bool] = {}  # published lately; whether it has changed since
        self._wakings: deque[tuple[float, Key]] = deque()
        self._discovered: set[Key] = set()
        self._throttle = Throttle()

    def topic(self, fleet: str, asset: str) -> str:
        return f"{self.config.prefix}/rul/{quote_level(fleet)}/{quote_level(asset)}"

    def restart(self) -> None:
        """On a new connection. The broker may have lost whatever it retained."""
        self._in_flight.clear()
        self._sent_through, self._outbox_may_have_more = 0, True
        self.send(self._link.status_topic, presence("online"))
        self.republish()

    def republish(self) -> None:
        self._made.clear()
        self._discovered.clear()
        fleets = self._ledger.fleets
        self._due = {
            (name, asset): None for name in fleets for asset in fleets[name].monitor.table.slots
        }

    def retire(self, keys: Iterable[Key]) -> None:
        """Before the commit, so that clearing the retained messages is part of it."""
        for key in keys:
            topic = self.topic(*key)
            self._made = deque(one for one in self._made if one[0] != topic)
            self._ledger.post(topic, b"", retain=True)
            self._discovered.discard(key)
            if self.config.home_assistant:
                for one in home_assistant.topics(self.config.home_assistant, *key):
                    self._ledger.post(one, b"", retain=True)
            if self.node:
                self.node.retire(*key)

    def committed(self, changed: Collection[Key]) -> None:
        self._at_once = max(_ESTIMATES_AT_ONCE, min(len(changed) // 5, self._link.window))
        self._outbox_may_have_more = True
        for key in changed:
            if key in self._resting:
                self._resting[key] = True
            else:
                self._due[key] = None

    def answered(self, mid: int, reason: Any) -> None:
        row = self._in_flight.pop(mid, None)
        if reason.is_failure:
            self._metrics.refused.inc()
            self._throttle.warning("the broker refused a publish; check its ACL", cause=str(reason))
            if row is not None:
                self._retry_at = min(self._retry_at, time.monotonic() + _RETRY_SECONDS)
        elif row is not None:
            self._delivered.append(row)

    def tidy(self) -> None:
        """Queue the removal of what was delivered. If that is lost, it is only sent again."""
        if rows := [(row,) for row in self._delivered]:
            self._ledger.store.queue_many("DELETE FROM outbox WHERE id = ?", lambda: rows)
            self._delivered = []
        if self._sent_through > MOST_OUTBOX and self._retry_at < float("inf"):
            self._ledger.store.queue(
                "DELETE FROM outbox WHERE id <= ?", self._sent_through - MOST_OUTBOX
            )

    def waiting(self) -> int:
        stored = self._ledger.store.rows("SELECT count(*) FROM outbox").fetchone()[0]
        return max(stored - len(self._delivered), 0) + len(self._due) + len(self._made)

    @property
    def idle(self) -> bool:
        return not (self._in_flight or self._due or self._made or self._outbox_may_have_more)

    def next_waking(self) -> float:
        if (self._due or self._made) and self._room() > 0:
            return 0.0
        return self._wakings[0][0] if self._wakings else float("inf")

    def pump(self, flush: bool = False) -> None:
        now = time.monotonic()
        while self._wakings and (flush or self._wakings[0][0] <= now):
            key = self._wakings.popleft()[1]
            if self._resting.pop(key, False):
                self._due[key] = None
        if not self._link.connected:
            return
        if now >= self._retry_at and not self._in_flight:
            self._sent_through, self._outbox_may_have_more, self._retry_at = 0, True, float("inf")
        if self._outbox_may_have_more and self._room() > 0:
            query = "SELECT id, topic, data, retain FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
            rows = self._ledger.store.rows(query, self._sent_through, self._room()).fetchall()
            self._outbox_may_have_more = len(rows) == self._room()
            for self._sent_through, topic, payload, retain in rows:
                self.send(topic, payload, bool(retain), self._sent_through)
        if self._room() > 0 and (self._made or self._due) and not self._outbox_may_have_more:
            if not self._made:
                self._link.flush()  # alerts need not wait for these
                self._make_estimates(now)
            while self._made and self._room() > 0:
                self.send(*self._made.popleft())

    def _room(self) -> int:
        return self._link.window - len(self._in_flight) if self._link.connected else 0

    def send(self, topic: str, payload: bytes, retain: bool = True, row: int | None = None) -> None:
        if self._link.client:
            self._in_flight[self._link.client.publish(topic, payload, 1, retain).mid] = row

    def _make_estimates(self, now: float) -> None:
        keys = list(islice(self._due, self._at_once))
        for key in keys:
            del self._due[key]
            if key not in self._resting and self.config.min_interval > 0:
                self._resting[key] = False
                self._wakings.append((now + self.config.min_interval, key))
        for name, fleet in self._ledger.fleets.items():
            for estimate in fleet.monitor.estimates(asset for own, asset in keys if own == name):
                key = name, estimate["asset"]
                if self.config.home_assistant and key not in self._discovered:
                    self._discovered.add(key)
                    places = (self.config.home_assistant, self.topic(*key), self._link.status_topic)
                    self._made.extend(home_assistant.discovery(estimate, *places))
                self._made.append((self.topic(*key), orjson.dumps(estimate)))
                if self.node:
                    self.node.publish(estimate)
