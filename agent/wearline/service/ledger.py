"""Durable state: what each batch did goes into a journal, and assets are saved now and then.

Saving an asset costs kilobytes, and a reading about a hundred bytes. So a commit holds only the
batch and its alerts. After a crash, the journal is fed again to the saved assets, under the
bundle and the rules that were in force, which gives the same state.
"""

import sqlite3
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple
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
_JOURNAL_BYTES = 4 * 2**20  # before assets are saved; more for large fleets
_JOURNAL_BYTES_AN_ASSET = 4096
_ENTRY_BYTES = 1024  # what an entry costs to feed again, besides its readings
_SAVED_A_COMMIT = 64


class Ledger:
    def __init__(self, store: Store, alive: Callable[[], None] = lambda: None) -> None:
        self.store, self._alive = store, alive
        self.fleets: dict[str, KeptFleet] = {}
        self.prefix, self.kept_lives = "wearline", 1000
        self.on_alert: Callable[[Alert], None] = lambda alert: None
        self._seq, self._entry, self._journal_bytes = 0, list[Any](), 0
        self._messages = np.zeros(REMEMBERED_MESSAGES, np.uint64)
        self._next_message = 0
        self._saving: list[tuple[KeptFleet, str]] = []
        self._saving_through: int | None = None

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
                fleet.unsaved.update(assets)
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
            fleet.unsaved.update(fleet.monitor.table.slots.keys() & set(readings.assets))
        self._announce(outcome.alerts)
        return outcome

    def apply(self, fleet: KeptFleet, event: Event, now: float) -> bool:
        outcome = apply_event(fleet.monitor, event, now)
        if outcome.applied:
            self._entry.append(["event", fleet.name, [event.asset], astuple(event), now])
            fleet.unsaved.add(event.asset)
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
            fleet.unsaved.update(alert["asset"] for alert in alerts)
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
            self._journal_bytes += len(data) + _ENTRY_BYTES
            self._remember(fingerprints)
            self.store.queue("INSERT INTO journal VALUES (?, ?)", self._seq, data)
            self._save_some(max(_SAVED_A_COMMIT, 2 * len(data) // _JOURNAL_BYTES_AN_ASSET))
        self.store.commit()

    def _save_some(self, count: int) -> None:
        """A few assets a commit: saving never stalls intake, and yet outruns the journal."""
        unsaved = sum(len(fleet.unsaved) for fleet in self.fleets.values())
        if self._saving_through is None:
            if self._journal_bytes < max(_JOURNAL_BYTES, unsaved * _JOURNAL_BYTES_AN_ASSET):
                return
            self._saving = [
                (fleet, asset) for fleet in self.fleets.values() for asset in fleet.unsaved
            ]
            self._saving_through, self._journal_bytes = self._seq, 0
        some, self._saving[-count:] = self._saving[-count:], []
        for fleet in self.fleets.values():
            fleet.save((asset for own, asset in some if own is fleet), self._seq)
        if not self._saving:
            self._trim_journal(self._saving_through)

    def save_all(self) -> None:
        self.commit()
        journalled = self.store.rows("SELECT 1 FROM journal").fetchone()
        if not (journalled or any(fleet.unsaved for fleet in self.fleets.values())):
            return
        for fleet in self.fleets.values():
            fleet.save(fleet.unsaved, self._seq)
        self._journal_bytes = 0
        self._trim_journal(self._seq)
        self.store.commit()

    def _trim_journal(self, through: int) -> None:
        self._saving, self._saving_through = [], None
        messages = np.roll(self._messages, -self._next_message)
        self.store.set_note("messages", messages[messages > 0])
        self.store.set_note("seq", self._seq)
        self.store.queue("DELETE FROM journal WHERE seq <= ?", through)
