"""Durable state: what each batch did goes into a journal, and assets are saved now and then.

Saving an asset costs kilobytes, and a reading about a hundred bytes. So a commit holds only the
batch and its alerts. After a crash, the journal is fed again to the saved assets, under the
bundle and the rules that were in force, which gives the same state.
"""

import sqlite3
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple
from heapq import merge
from itertools import islice, repeat
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from wearline.errors import InputError
from wearline.ingest.topics import quote_level
from wearline.monitor.alerts import Alert
from wearline.monitor.events import apply_event
from wearline.monitor.monitor import Outcome
from wearline.readings import Event, Readings, Result
from wearline.service.config.fleets import Watch
from wearline.service.kept import KeptFleet
from wearline.service.store import Damaged, Store, seal, unseal

REMEMBERED_MESSAGES = 16_384  # to know a redelivery of one whose acknowledgement was lost
# Each changed asset is saved once in this much of the journal. Its log waits in memory until then.
_JOURNAL_BYTES, _JOURNAL_BYTES_AN_ASSET = 4 * 2**20, 2048
_ENTRY_BYTES = 1024  # what an entry costs to feed again, besides its readings
_SAVED_TOGETHER = 16  # enough to share the pages that they change, and too few to hold up an alert


class Ledger:
    def __init__(self, store: Store, alive: Callable[[], None] = lambda: None) -> None:
        self.store, self._alive = store, alive
        self.fleets: dict[str, KeptFleet] = {}
        self.prefix, self.kept_lives = "wearline", 1000
        self.on_alert: Callable[[Alert], None] = lambda alert: None
        self._seq, self._entry = 0, list[Any]()
        self._untrimmed_bytes, self._saves_due = 0, 0.0
        self._messages = np.zeros(REMEMBERED_MESSAGES, np.uint64)
        self._next_message = 0

    def recover(self, every_fleet: bool = False) -> None:
        """Bring the fleets to where the last commit left them. They are loaded only if need be."""
        try:
            self._seq = self.store.note("seq", 0)
            self._remember(self.store.note("messages", self._messages[:0]))
            if every_fleet or self.store.rows("SELECT 1 FROM journal").fetchone():
                self._feed_journal()
        except (
            sqlite3.DatabaseError,
            InputError,
            ValueError,
            TypeError,
            KeyError,
            IndexError,
        ) as error:
            raise Damaged(str(error)) from error

    def _feed_journal(self) -> None:
        saved = {}
        for name, data in self.store.rows("SELECT fleet, data FROM fleets").fetchall():
            self.fleets[name] = KeptFleet(name, Watch.from_stored(unseal(data)), self.store)
            saved[name], _ = self.fleets[name].load(self._alive)
        for seq, data in self.store.rows("SELECT seq, data FROM journal ORDER BY seq"):
            messages, changes = unseal(data)
            self._remember(messages)
            for kind, name, assets, *content in changes:
                fleet = self.fleets[name]
                due = np.array([saved[name].get(asset, -1) < seq for asset in assets], bool)
                assets = [asset for asset, fresh in zip(assets, due, strict=True) if fresh]
                fleet.touch(assets, seq)
                if kind == "readings":
                    times, values, arrivals = (part[due] for part in content)
                    fleet.monitor.feed(Readings(assets, times, values), arrivals)
                elif kind == "stale":
                    fleet.monitor.mark_stale(assets)
                elif assets:
                    apply_event(fleet.monitor, Event(*content[0]), content[1])
            self._seq = max(self._seq, seq)
            self._alive()

    def watch(self, watches: Mapping[str, Watch], prefix: str) -> None:
        """Put these fleets in force. If one does not fit its state, the old ones stay."""
        self.save_all()
        fleets, alerts = {}, []
        for name, watch in watches.items():
            old = self.fleets.get(name)
            if old and old.watch.stored() == watch.stored():
                fleets[name] = old
                continue
            fleets[name] = KeptFleet(name, watch, self.store)
            try:
                alerts += fleets[name].load(self._alive)[1]
            except InputError:
                raise
            except (sqlite3.DatabaseError, ValueError, TypeError, KeyError, IndexError) as error:
                raise Damaged(str(error)) from error
        self.fleets, self.prefix = fleets, prefix
        for name, watch in watches.items():
            fleets[name].watch, fleets[name].monitor.horizons = watch, watch.horizons
            self.store.queue("REPLACE INTO fleets VALUES (?, ?)", name, seal(watch.stored()))
        self._announce(alerts)
        self.save_all()

    def feed(self, fleet: KeptFleet, readings: Readings, arrivals: np.ndarray) -> Outcome:
        outcome = fleet.monitor.feed(readings, arrivals)
        if (outcome.results != Result.INVALID).any():
            self._entry.append(["readings", fleet.name, *readings, arrivals])
            known = fleet.monitor.table.slots
            fleet.touch(filter(known.__contains__, dict.fromkeys(readings.assets)), self._seq + 1)
        self._announce(outcome.alerts)
        return outcome

    def apply(self, fleet: KeptFleet, event: Event, now: float) -> bool:
        outcome = apply_event(fleet.monitor, event, now)
        if outcome.applied:
            self._entry.append(["event", fleet.name, [event.asset], astuple(event), now])
            fleet.touch([event.asset], self._seq + 1)
        if outcome.ended:
            fleet.end_life(event.asset, outcome.ended, self.kept_lives)
        if outcome.forgotten:
            self.store.queue(
                "DELETE FROM assets WHERE fleet = ? AND asset = ?", fleet.name, outcome.forgotten
            )
        self._announce(outcome.alerts)
        return outcome.applied

    def mark_stale(self, fleet: KeptFleet, assets: list[str]) -> None:
        if alerts := fleet.monitor.mark_stale(assets):
            self._entry.append(["stale", fleet.name, assets])
            fleet.touch((alert["asset"] for alert in alerts), self._seq + 1)
            self._announce(alerts)

    def _announce(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            topic = (
                f"{self.prefix}/alert/{quote_level(alert['fleet'])}/{quote_level(alert['asset'])}"
            )
            self.post(topic, orjson.dumps(alert))
            self.on_alert(alert)

    def post(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Into the outbox, with the next commit."""
        self.store.queue(
            "INSERT INTO outbox (topic, retain, data) VALUES (?, ?, ?)", topic, retain, payload
        )

    def has_seen(self, message: int) -> bool:
        return bool((self._messages == np.uint64(message)).any())

    def _remember(self, messages: np.ndarray) -> None:
        places = (self._next_message + np.arange(len(messages))) % REMEMBERED_MESSAGES
        self._messages[places] = messages
        self._next_message = (self._next_message + len(messages)) % REMEMBERED_MESSAGES

    def commit(self, messages: Iterable[int] = ()) -> None:
        """After CannotWrite, nothing may be fed until a commit has gone through."""
        fingerprints = np.fromiter(messages, np.uint64)
        if self._entry:
            data = seal([fingerprints, self._entry])
            self._seq, self._entry = self._seq + 1, []
            self._remember(fingerprints)
            self.store.queue("INSERT INTO journal VALUES (?, ?)", self._seq, data)
            self._save_some(len(data) + _ENTRY_BYTES)
        self.store.commit()

    def _save_some(self, journalled: int) -> None:
        """Those that have waited longest, at the journal's pace, so that saving never stalls intake."""
        fleets = self.fleets.values()
        unsaved = sum(len(fleet.unsaved) for fleet in fleets)
        self._saves_due += journalled * min(unsaved / _JOURNAL_BYTES, 1 / _JOURNAL_BYTES_AN_ASSET)
        if self._saves_due >= min(_SAVED_TOGETHER, unsaved):
            queues = [zip(one.unsaved.values(), one.unsaved, repeat(one)) for one in fleets]
            due = list(islice(merge(*queues, key=itemgetter(0)), int(self._saves_due)))
            for fleet in fleets:
                fleet.save((asset for _, asset, own in due if own is fleet), self._seq)
            self._saves_due %= 1
        self._untrimmed_bytes += journalled
        if self._untrimmed_bytes >= _JOURNAL_BYTES / 2:
            self._trim_journal()

    def save_all(self) -> None:
        self.commit()
        journalled = self.store.rows("SELECT 1 FROM journal").fetchone()
        if not (journalled or any(fleet.unsaved for fleet in self.fleets.values())):
            return
        for fleet in self.fleets.values():
            fleet.save(fleet.unsaved, self._seq)
        self._trim_journal()
        self.store.commit()

    def _trim_journal(self) -> None:
        oldest = (next(iter(one.unsaved.values())) for one in self.fleets.values() if one.unsaved)
        messages = np.roll(self._messages, -self._next_message)
        self.store.set_note("messages", messages[messages > 0])
        self.store.set_note("seq", self._seq)
        self.store.queue("DELETE FROM journal WHERE seq < ?", min(oldest, default=self._seq + 1))
        self._untrimmed_bytes = 0
