"""Makes the fleets durable: each batch goes into a journal, and assets get checkpoints in turn.

A checkpoint costs kilobytes, and a reading about a hundred bytes. So a commit holds only the batch
and its alerts. After a crash, the journal is replayed on the checkpoints, under the bundle and the
rules that were in force, which gives the same state. An asset whose record was revised gets its
checkpoint in the same commit, so a replay never has to revise one.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from heapq import merge
from itertools import compress, islice, repeat
from operator import itemgetter
from typing import Any

import numpy as np

from wearline.domain.readings import Event, Readings, Result
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.events import apply_event
from wearline.monitor.monitor import Outcome
from wearline.monitor.outcomes import Report
from wearline.monitor.settings import MonitorSettings
from wearline.storage.fleet import StoredFleet
from wearline.storage.store import Store
from wearline.telemetry.logs import log

# A message comes again if its acknowledgement was lost, so more than a batch of them is remembered.
REMEMBERED_MESSAGES = 16_384
# Each changed asset gets a checkpoint once in this much of the journal, which bounds the replay
# after a crash. A large fleet goes by the second figure, so that checkpoints do not swamp the disk.
_JOURNAL_BYTES, _JOURNAL_BYTES_AN_ASSET = 6 * 2**20, 2048
_ENTRY_BYTES = 1024  # the fixed cost of replaying an entry equals that of so many bytes of readings
_SAVED_TOGETHER = 16  # so many checkpoints share disk pages, yet are too few to delay an alert
_REVISING_SECONDS = 0.05  # a turn of the loop revises no longer, or other assets' alerts would wait
_MOST_PENDING = 50_000  # with more readings waiting, revisions go before intake, to bound memory
_LOST_SETTINGS = (
    "a fleet's stored settings are damaged, so its last readings before the crash are lost. Send "
    "them again, or import them from the historian"
)

Key = tuple[str, str]  # fleet, asset


@dataclass
class News:
    """The changes that have not been handed to the outputs yet."""

    alerts: list[Alert] = field(default_factory=list)
    unshelved: list[Alert] = field(default_factory=list)  # their shelf ended, so notify them
    retired: list[Key] = field(default_factory=list)
    changed: set[Key] = field(default_factory=set)
    reports: list[tuple[str, Report]] = field(default_factory=list)  # with their fleets' names


class DurableState:
    def __init__(self, store: Store, alive: Callable[[], None] = lambda: None) -> None:
        self.store, self.alive = store, alive
        self.fleets: dict[str, StoredFleet] = {}
        self.news, self.kept_lives = News(), 1000
        self.seq, self._changes = 0, list[dict[str, Any]]()
        self._untrimmed_bytes, self._checkpoints_due = 0, 0.0
        self._messages = np.zeros(REMEMBERED_MESSAGES, np.uint64)
        self._next_message = 0
        self._revised: dict[StoredFleet, set[str]] = {}  # these get a checkpoint at the next commit
        self._deadline, self._must_journal, self._has_unsent = 0.0, False, False

    def recover(self, every_fleet: bool = False) -> None:
        """Replay the journal on the checkpoints. With no journal, only `every_fleet` loads them."""
        self.seq = self.store.last_seq()
        self._remember(self.store.note("messages", self._messages[:0]))
        unsent = self.store.note("unsent", {})
        self.news.alerts += unsent.get("alerts", [])
        self.news.retired += map(tuple, unsent.get("retired", []))
        self._has_unsent = bool(unsent)
        if not (every_fleet or self.store.has_journal()):
            return
        included, lost = {}, Counter[str]()
        for name, stored in self.store.fleets().items():
            fleet = self.fleets[name] = self._new_fleet(name, MonitorSettings.from_stored(stored))
            included[name], reports = fleet.load(time.time(), self.alive)
            for report in reports:
                self.note_report(fleet, report)
        before = {name: fleet.score_alerts() for name, fleet in self.fleets.items()}
        for seq, entry in self.store.journal():
            self._remember(entry["messages"])
            for change in entry["changes"]:
                if change["fleet"] in included:
                    self._replay(seq, change, included[change["fleet"]])
                else:
                    lost[change["fleet"]] += 1
            self.alive()
        for name, fleet in self.fleets.items():
            fleet.keep_published(before[name])
            for report in fleet.resume_alerts(time.time()):
                self.note_report(fleet, report)
        for name, count in lost.items():
            log.error(_LOST_SETTINGS, fleet=name, batches=count)
            self.store.damaged["journal"] += count

    def _new_fleet(self, name: str, settings: MonitorSettings) -> StoredFleet:
        fleet = StoredFleet(name, settings, self.store)
        fleet.monitor.state.has_time = self._has_time
        return fleet

    def _replay(self, seq: int, change: dict[str, Any], included: dict[str, int]) -> None:
        """Only the monitor needs the change, as its alerts and ended lives are stored already."""
        due = [included.get(asset, -1) < seq for asset in change["assets"]]
        fleet, assets = self.fleets[change["fleet"]], list(compress(change["assets"], due))
        fleet.mark_unsaved(assets, seq)
        if change["kind"] == "readings":
            rows = np.array(due, bool)
            readings = Readings(assets, change["times"][rows], change["values"][rows])
            fleet.monitor.feed(readings, change["arrivals"][rows])
        elif change["kind"] == "stale":
            fleet.monitor.mark_stale(assets)
        elif change["kind"] == "untimed":
            fleet.monitor.state.table.mark_untimed(assets, change["arrival"])
        elif assets:  # only a journal of version 1 holds events
            apply_event(fleet.monitor, Event(**change["event"]), change["arrival"])

    def adopt(self, settings: Mapping[str, MonitorSettings]) -> None:
        """Put these fleets in force from the next commit. If one fails to load, the old ones stay."""
        self.checkpoint_all()
        self.commit_for_later()
        fleets, reports = {}, list[tuple[str, Report]]()
        try:
            for name, own in settings.items():
                old = self.fleets.get(name)
                if old and old.settings.stored() == own.stored():
                    fleets[name] = old
                else:
                    fleets[name] = self._new_fleet(name, own)
                    reports += zip(repeat(name), fleets[name].load(time.time(), self.alive)[1])
                    reports += zip(repeat(name), fleets[name].resume_alerts(time.time()))
        except BaseException:
            self.store.discard_queued()
            raise
        self.fleets = fleets
        for name, report in reports:
            self.note_report(fleets[name], report)
        for name, own in settings.items():
            fleets[name].settings = own
            own.apply_unstored(fleets[name].monitor)
            self.store.set_fleet(name, own.stored())
        self._deadline = math.inf  # revise all, so that no estimate lacks stored readings
        self.catch_up(time.time())
        self.end_turn()

    def begin_turn(self) -> None:
        self._deadline = time.monotonic() + _REVISING_SECONDS

    def end_turn(self) -> None:
        """Stop revising assets until the next turn of the loop begins."""
        self._deadline = 0.0

    def _has_time(self) -> bool:
        self.alive()
        waiting = sum(fleet.monitor.state.pending_readings for fleet in self.fleets.values())
        return time.monotonic() < self._deadline or (self._deadline > 0 and waiting > _MOST_PENDING)

    @property
    def has_pending(self) -> bool:
        return any(fleet.monitor.state.pending for fleet in self.fleets.values())

    def catch_up(self, now: float) -> None:
        """Revise the assets that wait for a revision, for as long as this turn has time."""
        for fleet in self.fleets.values():
            for report in fleet.monitor.catch_up(now).reports:
                self.note_report(fleet, report)

    def feed(self, fleet: StoredFleet, readings: Readings, arrivals: np.ndarray) -> Outcome:
        outcome = fleet.monitor.feed(readings, arrivals)
        if (outcome.results != Result.INVALID).any():
            self._journal(fleet, "readings", **readings._asdict(), arrivals=arrivals)
            known = filter(fleet.monitor.assets.__contains__, dict.fromkeys(readings.assets))
            fleet.mark_unsaved(known, self.seq + 1)
        accepted = compress(readings.assets, (outcome.results == Result.ACCEPTED).tolist())
        self._add_news(fleet, set(accepted), outcome.alerts)
        for report in outcome.reports:
            self.note_report(fleet, replace(report, alerts=[]))
        return outcome

    def apply(self, fleet: StoredFleet, event: Event, now: float) -> tuple[Report, str]:
        self.alive()
        report, event_id = fleet.logbook.apply(event, now)
        self.note_report(fleet, report)
        fleet.drop_surplus_absent()
        self._must_journal = True  # the journal's entry lets a redelivered event be recognised
        return report, event_id

    def note_report(self, fleet: StoredFleet, report: Report) -> None:
        fleet.store_lives(report, self.kept_lives)
        self._revised.setdefault(fleet, set()).add(report.asset)
        self.news.reports.append((fleet.name, replace(report, ended={})))
        self.news.retired += [(fleet.name, report.asset)] * report.retired
        self._add_news(fleet, [report.asset], report.alerts, report.moment)

    def pass_time(self, now: float) -> None:
        for fleet in self.fleets.values():
            fleet.monitor.queue_due_events(now)
            for asset, alert in fleet.logbook.end_shelves(now):
                self.note_report(fleet, Report(asset))
                self.news.unshelved += [alert] if alert else []
            for name in fleet.expire_held_events(now):
                report = Report(name, issues=Counter(expired_events=1))
                self.news.reports.append((fleet.name, report))

    def mark_stale(self, fleet: StoredFleet, assets: list[str]) -> None:
        if alerts := fleet.monitor.mark_stale(assets):
            self._journal(fleet, "stale", assets=assets)
            fleet.mark_unsaved((alert["asset"] for alert in alerts), self.seq + 1)
        self._add_news(fleet, assets, alerts)

    def mark_untimed(self, fleet: StoredFleet, assets: list[str], arrival: float) -> None:
        if assets := [one for one in dict.fromkeys(assets) if one in fleet.monitor.assets]:
            fleet.monitor.state.table.mark_untimed(assets, arrival)
            self._journal(fleet, "untimed", assets=assets, arrival=arrival)

    def _journal(self, fleet: StoredFleet, kind: str, **content: Any) -> None:
        self._changes.append({"kind": kind, "fleet": fleet.name, **content})

    def _add_news(
        self,
        fleet: StoredFleet,
        changed: Iterable[str],
        alerts: list[Alert],
        moment: float | None = None,
    ) -> None:
        self.news.alerts += alerts
        fleet.logbook.add_alerts(alerts, time.time(), moment)
        self.news.changed.update(zip(repeat(fleet.name), changed))

    def has_seen(self, message: int) -> bool:
        return bool((self._messages == np.uint64(message)).any())

    def _remember(self, messages: np.ndarray) -> None:
        places = (self._next_message + np.arange(len(messages))) % REMEMBERED_MESSAGES
        self._messages[places] = messages
        self._next_message = (self._next_message + len(messages)) % REMEMBERED_MESSAGES

    @property
    def has_only_readings(self) -> bool:
        """Whether the next commit holds only readings that caused no alert and no revision."""
        news = self.news.alerts or self.news.unshelved or self.news.retired
        others = news or self._revised or self._must_journal or self.has_pending
        return bool(self._changes) and not others

    def commit(self, messages: Iterable[int] = ()) -> None:
        """After CannotWrite, nothing may be fed until a commit has gone through."""
        if self._changes or self._must_journal:
            self._must_journal = False
            fingerprints = np.fromiter(messages, np.uint64)
            entry, self._changes = {"messages": fingerprints, "changes": self._changes}, []
            self.seq += 1
            self._remember(fingerprints)
            self._checkpoint_some(self.store.add_to_journal(self.seq, entry) + _ENTRY_BYTES)
        self.end_turn()
        while self._revised:
            fleet, assets = self._revised.popitem()
            fleet.checkpoint(sorted(assets), self.seq, self.alive)
        self.store.commit()
        for fleet in self.fleets.values():
            fleet.archive.forget_written()
            fleet.logbook.committed()

    def commit_for_later(self) -> None:
        """Commit while no output runs, and store the news for the outputs to send later."""
        unsent = {"alerts": self.news.alerts, "retired": self.news.retired}
        if any(unsent.values()):
            self.store.set_note("unsent", unsent)
            self._has_unsent = True
        self.commit()

    def mark_told(self) -> None:
        """Drop the stored news in the next commit, which holds the messages made from it."""
        if self._has_unsent:
            self.store.set_note("unsent", {})
        self._has_unsent = False

    def _checkpoint_some(self, journalled: int) -> None:
        """Save the assets that have waited longest, a few at a time, so intake never stalls."""
        fleets = self.fleets.values()
        unsaved = sum(len(fleet.unsaved) for fleet in fleets)
        pace = min(unsaved / _JOURNAL_BYTES, 1 / _JOURNAL_BYTES_AN_ASSET)
        self._checkpoints_due += journalled * pace
        if self._checkpoints_due >= min(_SAVED_TOGETHER, unsaved):
            queues = [zip(one.unsaved.values(), one.unsaved, repeat(one)) for one in fleets]
            due = list(islice(merge(*queues, key=itemgetter(0)), int(self._checkpoints_due)))
            for fleet in fleets:
                assets = [asset for _, asset, own in due if own is fleet]
                fleet.checkpoint(assets, self.seq, self.alive)
            self._checkpoints_due %= 1
        self._untrimmed_bytes += journalled
        if self._untrimmed_bytes >= _JOURNAL_BYTES / 2:
            self._trim_journal()

    def checkpoint_all(self) -> None:
        """Empty the journal at the next commit. All that was fed must be committed already."""
        assert not self._changes
        for fleet in self.fleets.values():
            fleet.store_samples()
        if self.store.has_journal() or any(fleet.unsaved for fleet in self.fleets.values()):
            for fleet in self.fleets.values():
                fleet.checkpoint(fleet.unsaved, self.seq, self.alive)
            self._trim_journal()

    def _trim_journal(self) -> None:
        oldest = (next(iter(one.unsaved.values())) for one in self.fleets.values() if one.unsaved)
        messages = np.roll(self._messages, -self._next_message)
        self.store.set_note("messages", messages[messages > 0])
        self.store.set_note("seq", self.seq)
        self.store.trim_journal(min(oldest, default=self.seq + 1))
        self._untrimmed_bytes = 0
