"""One fleet's monitor together with its rows in the store."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from wearline.monitor import records
from wearline.monitor import table as t
from wearline.monitor.alerts import Alert
from wearline.monitor.events import EndedLife
from wearline.monitor.log import LifeLog, Past, joined
from wearline.service.config.fleets import Watch
from wearline.service.second_core import SharedForecast
from wearline.service.store import Store, seal, unseal

_SCORED_SHARES = np.arange(1, 10) / 10  # of a life that failed


class KeptFleet:
    def __init__(self, name: str, watch: Watch, store: Store) -> None:
        self.name, self.watch, self._store = name, watch, store
        self.monitor = watch.monitor(name)
        engine = self.monitor.engine
        self.log = engine.log = LifeLog(watch.bundle, engine.prep)
        engine.forecast_rows = SharedForecast(engine.forecast_rows)
        # Assets that have changed since their snapshot, and the journal entry that first did so.
        self.unsaved: dict[str, int] = {}
        # Reported failures; estimates scored; the sums of their errors and of those covered.
        self.scores: list[float] = store.note(f"scores {name}", [0, 0, 0.0, 0])

    def load(self, alive: Callable[[], None]) -> tuple[dict[str, int], list[Alert]]:
        """Returns the journal entry through which each asset is saved, and alerts that resolve."""
        saved, alerts = {}, []
        query = "SELECT asset, seq, data FROM assets WHERE fleet = ? ORDER BY rowid"
        for asset, saved[asset], data in self._store.rows(query, self.name):
            record, past = unseal(data), None
            if records.needs_past(self.monitor, record):
                past = self.stored_past(asset, int(record["clocks"][t.LIFE]))
            alerts += records.import_asset(self.monitor, asset, record, past)
            if not records.fits_as_saved(self.monitor, record):
                self.touch([asset], 0)
            alive()
        return saved, alerts

    def touch(self, assets: Iterable[str], seq: int) -> None:
        """Keeps `unsaved` in the order of `seq`, and under the table's own copy of each name."""
        slots, names = self.monitor.table.slots, self.monitor.table.names
        for asset in assets:
            if asset not in self.unsaved:
                self.unsaved[names[slots[asset]] if asset in slots else asset] = seq

    def save(self, assets: Iterable[str], seq: int) -> None:
        """Queue snapshots. They are taken at the commit, before anything else is fed."""
        names, slots = list(assets), self.monitor.table.slots
        for asset in names:
            del self.unsaved[asset]
            if asset in slots:
                self._add_past(asset, self.life(asset), self.log.take(slots[asset]))

        def snapshots() -> Iterator[tuple[Any, ...]]:
            for asset in names:
                if data := records.export_asset(self.monitor, asset):
                    yield self.name, asset, seq, seal(data)

        self._store.queue_many("REPLACE INTO assets VALUES (?, ?, ?, ?)", snapshots)

    def life(self, asset: str) -> int:
        return int(self.monitor.table.arrays.clocks[self.monitor.table.slots[asset], t.LIFE])

    def _add_past(self, asset: str, life: int, past: Past) -> None:
        if len(past.readings) or len(past.track):
            self._store.queue(
                "INSERT INTO past VALUES (?, ?, ?, ?)", self.name, asset, life, seal(list(past))
            )

    def stored_past(self, asset: str, life: int) -> Past:
        query = "SELECT data FROM past WHERE fleet = ? AND asset = ? AND life = ? ORDER BY rowid"
        parts = [unseal(data) for (data,) in self._store.rows(query, self.name, asset, life)]
        pasts = [Past(tuple(columns), readings, track) for columns, readings, track in parts]
        return joined(pasts, self.watch.bundle.schema.columns)

    def past(self, asset: str) -> Past:
        """Of the present life, but for the readings still in its window."""
        parts = [
            self.stored_past(asset, self.life(asset)),
            self.log.peek(self.monitor.table.slots[asset]),
        ]
        return joined(parts, self.watch.bundle.schema.columns)

    def end_life(self, asset: str, ended: EndedLife, kept_lives: int) -> None:
        assert ended.past is not None
        if ended.failed:
            self._score(
                np.r_[self.stored_past(asset, ended.life).track, ended.past.track], ended.age
            )
        self._add_past(asset, ended.life, ended.past)
        outcome = {"age": ended.age, "failed": ended.failed, "origin": ended.origin}
        self._store.queue(
            "REPLACE INTO lives VALUES (?, ?, ?, ?)", self.name, asset, ended.life, seal(outcome)
        )
        self._store.queue(
            "DELETE FROM lives WHERE rowid IN "
            "(SELECT rowid FROM lives WHERE fleet = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            self.name,
            kept_lives,
        )

    def _score(self, track: np.ndarray, end: float) -> None:
        """The estimates that stood at each tenth of the life, against what happened."""
        rows = np.unique(np.searchsorted(track[:, 0], end * _SCORED_SHARES, side="right") - 1)
        age, rul, low, high, _ = track[rows[rows >= 0]].T
        truth = np.maximum(end - age, 0.0)
        found = (
            1,
            len(age),
            float(np.abs(rul - truth).sum()),
            int(((low <= truth) & (truth <= high)).sum()),
        )
        self.scores = [old + new for old, new in zip(self.scores, found, strict=True)]
        self._store.set_note(f"scores {self.name}", self.scores)

    def track_record(self) -> dict[str, Any]:
        failures, scored, error, covered = self.scores
        return {
            "fleet": self.name,
            "unit": self.watch.bundle.schema.unit,
            "failures": failures,
            "error": error / scored if scored else None,
            "coverage": covered / scored if scored else None,
        }
