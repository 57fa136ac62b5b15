"""One fleet: readings go in, alerts and estimates come out. No I/O, no clock."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, KeysView, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np

from wearline.domain.readings import Event, Readings, Result
from wearline.errors import InputError, suggestion
from wearline.features.preparation import UNLIMITED
from wearline.formats.bundle import Bundle
from wearline.formats.saved import AbsentAsset
from wearline.ingest.array_times import as_ticks
from wearline.monitor.alerts.built_in import BUILT_IN, built_in_names
from wearline.monitor.alerts.messages import Alert, AlertWriter, Subject, subjects
from wearline.monitor.alerts.rules import (
    Change,
    Rule,
    criteria,
    default_rules,
    judge,
    plain_rules,
)
from wearline.monitor.decisions import Costs
from wearline.monitor.engine import Engine, Snapshots
from wearline.monitor.estimate import Estimates, Forecast
from wearline.monitor.estimator import Estimator, Trace
from wearline.monitor.ordering.sequencer import Batch, sequence
from wearline.monitor.ordering.tolerances import Tolerances
from wearline.monitor.record.archive import Archive
from wearline.monitor.record.bounds import most_rows
from wearline.monitor.record.rows import Rows, logged_estimates
from wearline.monitor.revision import Pending, Report, Revision
from wearline.monitor.state.extras import Extras
from wearline.monitor.state.table import SCRATCH_ROWS
from wearline.monitor.worklist import ASKED_FOR, STEP_OPENED, WATCHED, estimates_to_log
from wearline.numerics.randomness import asset_key

DEFAULT_WINDOW = 32  # readings; more than the 20 that a broker has in flight and may send again
_LOGGED_SHARE = 1 / 96  # of a life, between logged estimates: enough points for the page's chart
_NO_STAGES, _NO_ALARMS = np.empty((0, 0)), np.empty(0)


@dataclass
class Outcome:
    results: np.ndarray  # [readings] of Result
    alerts: list[Alert] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)  # their alerts are among those above
    gaps: int = 0  # readings that came after steps with none
    redated: int = 0  # those that took the fast path under a wall clock's shift
    trace: Trace | None = None

    @property
    def quantiles(self) -> np.ndarray | None:
        """With `trace`: the forecast after each reading, in steps."""
        return self.trace.quantiles if self.trace else None


class Monitor:
    """One fleet's assets under one bundle and one set of alert rules."""

    def __init__(
        self,
        bundle: Bundle,
        fleet: str = "fleet",
        rules: Sequence[Rule] | None = None,
        *,
        reorder_window: int = DEFAULT_WINDOW,
        costs: Costs | None = None,
        horizons: Sequence[float] = (),
    ) -> None:
        self.bundle, self.fleet = bundle, fleet
        self.rules = default_rules(bundle) if rules is None else tuple(rules)
        plain, columns = plain_rules(self.rules), bundle.schema.columns
        for name in (name for when, _ in plain for name in when.columns if name not in columns):
            raise InputError(f"`when`: the bundle has no {name!r}; {suggestion(name, columns)}")
        if len({rule.name for rule in self.rules}) < len(self.rules):
            raise InputError("two alert rules have the same name")
        self._judges_costs = any(rule.replace for rule in self.rules)
        if costs is None and self._judges_costs:
            raise InputError("an alert rule on the replacement time needs `costs`")
        self.engine = Engine(bundle, max(reorder_window, 1), len(self.rules), plain)
        if rules is None and not self.engine.forecast_rows:
            self.rules, self.engine = (), Engine(bundle, max(reorder_window, 1), 0)
        self.built_in = built_in_names(rule.name for rule in self.rules)
        self.table, self.limits, self.writer = (
            self.engine.table,
            Tolerances.of(bundle),
            AlertWriter(self.engine, self.built_in),
        )
        self.extras: defaultdict[str, Extras] = defaultdict(Extras)
        self.absent: dict[str, AbsentAsset] = {}
        self.pending: dict[str, list[Pending]] = {}  # the assets to revise, oldest first
        self.pending_readings = 0
        self.estimator = Estimator(self.engine, self.extras, fleet, costs, tuple(horizons))
        # The agent keeps the records on disk, and spreads revisions over its loop's turns.
        self.archive, self.has_time = Archive(), _always
        self._criteria = criteria(
            self.rules, bundle, self.engine.stage_count, bool(self.engine.forecast_rows)
        )
        self._judges_stages = any(rule.stage for rule in self.rules)
        self._changes = Change.rows(SCRATCH_ROWS * (len(self.rules) + len(BUILT_IN)))

    def feed(self, readings: Readings, now: Any = 0.0, *, trace: bool = False) -> Outcome:
        """Take a batch. `now` is when each reading arrived, in Unix seconds."""
        count, known = len(readings.assets), self.table.slots
        times = as_ticks(readings.times, self.bundle.schema)
        # So that no sum of times overflows.
        times = np.where(abs(times) >= UNLIMITED, np.inf, times)
        values = np.ascontiguousarray(readings.values, np.float64)
        if times.shape != (count,) or values.shape != (count, len(self.bundle.schema.columns)):
            raise ValueError("readings need one time and one row of the bundle's columns each")
        slots = np.fromiter(map(known.get, readings.assets, repeat(-1)), np.int64, count)
        for i in np.flatnonzero(slots < 0).tolist():
            if (asset := readings.assets[i]) in known:
                slots[i] = known[asset]
            elif self.can_place(times[i]):
                slots[i] = self.admit(asset)
        outcome = Outcome(np.full(count, Result.INVALID, np.int8))
        outcome.trace = Trace(count, self.engine) if trace else None
        batch = (slots, times, values, np.zeros(count) + now)
        self._take(batch, outcome)
        accepted = slots[outcome.results == Result.ACCEPTED]
        outcome.alerts += self.end_silence(accepted)
        if not trace:
            full = self.table.arrays.assets["recorded"][accepted] > most_rows(values.shape[1])
            for slot in set(accepted[full].tolist()):
                self.pending.setdefault(self.table.names[slot], [])
            held = self._hold(batch, np.flatnonzero(outcome.results == Result.HELD))
            self.catch_up(float(batch[3][-1]) if count else 0.0, outcome, held)
        return outcome

    def can_place(self, times: Any) -> Any:
        """A reading that cannot be placed in time creates no asset."""
        return (abs(times) < UNLIMITED) & (self.engine.prep.wall | (times >= 0))

    def admit(self, asset: str) -> int:
        slot = self.table.add(asset, asset_key(self.bundle.seed, asset))
        state = self.table.asset(slot)
        state.life, state.needs_review = asset not in self.absent, asset in self.absent
        if not self.engine.prep.wall:
            self.table.set_origin(slot, 0.0)
        return slot

    def retire(self, asset: str, last_life: int) -> None:
        """Its record stays, in case it comes back or the event is withdrawn."""
        self.table.remove(asset)
        self.extras.pop(asset, None)
        self.absent[asset] = AbsentAsset(last_life)

    def forget(self, asset: str) -> None:
        if asset in self.table.slots:
            self.engine.buffer.parts(self.table.slots[asset])
            self.table.remove(asset)
        for by_asset in (self.extras, self.absent, self.pending):
            by_asset.pop(asset, None)
        self.archive.delete(asset)

    def _take(
        self, batch: Batch, outcome: Outcome, from_record: bool = False, publish: bool = True
    ) -> None:
        """The way of a reading: plan, execute, judge."""
        engine, trace, position = self.engine, outcome.trace, 0
        context = (engine.prep, self.limits, self.table.arrays, engine.plan, batch, outcome.results)
        while position < len(batch[0]):
            position = sequence(*context, position, from_record, trace is not None)
            if any(engine.plan.counts.item()):
                outcome.gaps += engine.plan.counts["gaps"].item()
                outcome.redated += engine.plan.counts["redated"].item()
                snapshots = engine.execute(
                    trace is not None or self._judges_stages or engine.explains
                )
                outcome.alerts += self._judge(snapshots, publish)
                self._log(snapshots, trace)
            if trace and outcome.results[i := position - 1] == Result.HELD:
                self.catch_up(float(batch[3][i]), outcome, self._hold(batch, np.array([i])))
                if self.table.names[batch[0][i]] in self.table.slots:
                    trace.note(i, engine.snapshot(batch[0][i]), 0)

    def take_recorded(
        self, slot: int, rows: Rows, arrival: float, publish: bool = True
    ) -> list[Alert]:
        """Readings that the record has placed after the asset's newest."""
        outcome = Outcome(np.zeros(rows.size, np.int8))
        values = rows.values + self.engine.prep.center
        batch = (np.full(rows.size, slot), rows.times.copy(), values, np.full(rows.size, arrival))
        self._take(batch, outcome, from_record=True, publish=publish)
        return outcome.alerts

    def _hold(self, batch: Batch, which: np.ndarray) -> dict[str, np.ndarray]:
        """Set these readings aside for their assets' revisions. Returns which are each asset's."""
        if not len(which):
            return {}
        which = which[np.argsort(batch[0][which], kind="stable")]
        groups = np.split(which, np.flatnonzero(np.diff(batch[0][which])) + 1)
        held = {self.table.names[batch[0][own[0]]]: own for own in groups}
        self.pending_readings += len(which)
        for asset, own in held.items():
            self.pending.setdefault(asset, []).append(Pending(*(part[own] for part in batch[1:])))
        return held

    def catch_up(
        self, now: float, outcome: Outcome | None = None, held: dict[str, np.ndarray] | None = None
    ) -> Outcome:
        """Revise the assets that wait, for as long as there is time."""
        outcome = outcome or Outcome(np.zeros(0, np.int8))
        while self.pending and self.has_time():
            report = self.revision(next(iter(self.pending)), now).finish()
            if (own := (held or {}).get(report.asset)) is not None:
                report.counted, outcome.results[own] = len(own), report.results[-len(own) :]
            outcome.reports.append(report)
            outcome.alerts += report.alerts
        return outcome

    def revision(self, asset: str, now: float) -> Revision:
        """Of an asset's record, with the readings that waited for it put in."""
        if asset not in self.table.slots:
            self.admit(asset)
        revision, absent = Revision(self, asset, now), self.absent.pop(asset, None)
        early = [(Event(**one["event"]), one["arrival"]) for one in absent.events] if absent else []
        if pending := self.pending.pop(asset, None):
            readings = Pending(*map(np.concatenate, zip(*pending, strict=True)))
            self.pending_readings -= len(readings.times)
            revision.add_readings(readings, early)
        for event, _ in early if not pending else ():
            revision.add_event(event)
        return revision

    def _judge(self, snapshots: Snapshots, publish: bool) -> list[Alert]:
        quantiles, step = snapshots.quantiles, self.bundle.step
        replace_in = np.zeros(len(quantiles))
        if self._judges_costs:
            replace_in = (
                self.estimator.replace_in(snapshots.cursors.cursor, quantiles * step) / step
            )
        arrays, planned = self.table.arrays, snapshots.planned
        stages = (
            self.engine.stage_probabilities(len(planned)) if self._judges_stages else _NO_STAGES
        )
        alarms = np.ascontiguousarray(snapshots.diagnosis.get("alarm", _NO_ALARMS))
        count = judge(
            arrays, planned, quantiles, replace_in, stages, alarms, self._criteria, self._changes
        )
        if not (count and publish):
            return []
        changes = self._changes[:count]
        changed = self._subjects(snapshots.copy(changes["snapshot"]))
        return [
            self.writer.built_in(asset, -1 - rule, firing)
            if rule < 0
            else self.writer.by_rule(asset, self.rules[rule], firing)
            for asset, rule, firing in zip(
                changed, changes["rule"].tolist(), changes["firing"].tolist(), strict=True
            )
        ]

    def _log(self, snapshots: Snapshots, trace: Trace | None) -> None:
        """Into the trace, or else now and then into the records."""
        planned = snapshots.planned
        if trace:
            rows = np.flatnonzero(np.isin(planned["reason"], (STEP_OPENED, ASKED_FOR, WATCHED)))
            trace.note(planned["reading"][rows], snapshots, rows)
        knows_no_life = self.engine.prep.untrained or self.engine.explains
        spacing = 0.0 if knows_no_life else _LOGGED_SHARE * self.bundle.typical_life
        self.log_estimates(
            snapshots, estimates_to_log(self.table.arrays, planned, spacing, _LOGGED_SHARE)
        )

    def log_estimates(self, snapshots: Snapshots, rows: np.ndarray) -> None:
        """Of the engine's latest snapshots."""
        if len(rows) and (self.engine.forecast_rows or self.engine.explains):
            cursor = snapshots.cursors.cursor.take(rows)
            figures = Forecast.of(self.bundle, cursor, snapshots.quantiles[rows]).figures
            when = {"time": cursor["time"], "age": cursor["age"] * self.bundle.step}
            figures |= self.engine.diagnose(rows)
            self.engine.buffer.add_estimates(snapshots.slots[rows], **when, **figures)

    def past_estimates(self, asset: str) -> np.ndarray:
        """Those of the present life, as LoggedEstimate."""
        slot = self.table.slots[asset]
        found = logged_estimates(
            self.archive.read(asset).parts + self.engine.buffer.parts(slot, False)
        )
        return found[found["time"] > self.table.asset(slot).life_start]

    def firing(self, asset: str) -> list[str]:
        return list(self.extras[asset].alerts) if asset in self.extras else []

    def resolve(self, slot: int, rules: Iterable[str], words: str) -> list[Alert]:
        """End these alerts for another reason than the readings."""
        return [self.writer.change(self.subject(slot), rule, None, words) for rule in rules]

    def drop_empty_extras(self, asset: str) -> None:
        if self.extras.get(asset) == Extras():
            del self.extras[asset]

    def pass_time(self, seconds: float, limit: float) -> list[str]:
        """Count silence. Returns the assets that are past the limit and not yet stale."""
        assets = self.table.arrays.assets
        assets["silence"] += seconds
        silent = np.flatnonzero(assets["silence"] > limit)
        due = silent[~assets["stale"][silent] & (assets["life"][silent] > 0)]
        return [self.table.names[slot] for slot in due]

    def queue_due_events(self, now: float) -> None:
        """An event that waits applies when its date comes, though no reading does."""
        assets = self.table.arrays.assets
        for slot in np.flatnonzero(assets["due"] <= now).tolist():
            self.pending.setdefault(self.table.names[slot], [])

    def mark_stale(self, assets: Iterable[str]) -> list[Alert]:
        alerts = []
        for asset in assets:
            slot = self.table.slots.get(asset)
            if slot is not None and (state := self.table.asset(slot)).life and not state.stale:
                state.stale = True
                alerts.append(self.writer.stale(self.subject(slot), True))
                if np.isfinite(state.review_from):  # no reading may ever get to an event that waits
                    self.pending.setdefault(asset, [])
        return alerts

    def end_silence(self, slots: np.ndarray) -> list[Alert]:
        alerts = []
        for slot in dict.fromkeys(slots[self.table.arrays.assets["stale"][slots]].tolist()):
            self.table.asset(slot).stale = False
            alerts.append(self.writer.stale(self.subject(slot), False))
        return alerts

    def subject(self, slot: int) -> Subject:
        return self._subjects(self.engine.snapshot(slot))[0]

    def _subjects(self, snapshots: Snapshots) -> list[Subject]:
        estimates = self.estimator.live(snapshots)
        shifts = self.table.arrays.assets["time_shift"][snapshots.slots].tolist()
        extras = [self.extras[name] for name in estimates.assets]
        return subjects(snapshots, estimates, extras, shifts)

    @property
    def assets(self) -> KeysView[str]:
        return self.table.slots.keys()

    def estimates(self, assets: Iterable[str] | None = None) -> list[dict[str, Any]]:
        """The payloads for these assets, or for all. Those that are not known are left out."""
        return [payload for some in self.current(assets) for payload in some.payloads]

    def current(self, assets: Iterable[str] | None = None) -> Iterator[Estimates]:
        """Likewise, a few hundred assets at a time."""
        known = self.table.slots
        wanted = [known[asset] for asset in (known if assets is None else assets) if asset in known]
        slots = np.array(wanted, np.int64)
        slots = slots[self.table.arrays.assets["life"][slots] > 0]
        return map(self.estimator.live, self.engine.snapshots(slots))

    def life(self, asset: str) -> int:
        return int(self.table.arrays.assets["life"][self.table.slots[asset]])

    def traced(self, readings: Readings) -> tuple[Estimates, list[Alert]]:
        """Feed a batch, and give the estimate after each of its readings."""
        outcome = self.feed(readings, trace=True)
        assert outcome.trace is not None
        return self.estimator.traced(readings.assets, outcome.trace), outcome.alerts


def _always() -> bool:
    return True
