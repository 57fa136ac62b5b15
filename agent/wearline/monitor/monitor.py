"""One fleet: readings go in, alerts and estimates come out. No I/O, no clock."""

from collections.abc import Iterable, Iterator, KeysView, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from wearline.domain.readings import Readings, Result
from wearline.features.preparation import UNLIMITED
from wearline.formats.bundle import Bundle
from wearline.ingest.array_times import as_ticks
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.alerts.rules import Rule, checked_rules
from wearline.monitor.decisions import Costs
from wearline.monitor.estimate import Estimates
from wearline.monitor.estimator import Trace
from wearline.monitor.fleet_state import FleetState
from wearline.monitor.ordering.sequencer import Batch
from wearline.monitor.outcomes import Outcome
from wearline.monitor.record.bounds import most_rows
from wearline.monitor.revision import Revision

DEFAULT_WINDOW = 32  # readings; more than the 20 that a broker has in flight and may send again


class Monitor:
    """One fleet's assets under one bundle and one set of alert rules.

    `feed` and `estimates` keep working from one release to the next. The other methods serve the
    agent and the trainer, and `state` is the inside.

    >>> import numpy as np, pandas as pd, wearline, wearline_trainer
    >>> lives = enumerate((90, 100, 110))
    >>> rows = [(f"pump-{k}", cycle) for k, life in lives for cycle in range(1, life + 1)]
    >>> bundle = wearline_trainer.train(pd.DataFrame(rows, columns=["asset", "cycle"]), model="age")
    >>> monitor = wearline.Monitor(bundle)
    >>> values = np.zeros((1, len(bundle.schema.columns)))  # a row for each reading
    >>> monitor.feed(wearline.Readings(["pump-7"], np.array([40.0]), values)).alerts
    []
    >>> [(one["asset"], round(one["rul"], -1)) for one in monitor.estimates()]
    [('pump-7', 60.0)]
    """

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
        self.rules = checked_rules(bundle, rules, has_costs=costs is not None)
        self.state = FleetState(bundle, fleet, self.rules, max(reorder_window, 1), costs)
        self.state.estimator.horizons = tuple(horizons)

    def feed(self, readings: Readings, now: Any = 0.0, *, trace: bool = False) -> Outcome:
        """Take a batch. `now` is when each reading arrived, in Unix seconds."""
        state, batch, count = self.state, self._batch(readings, now), len(readings.assets)
        outcome, position = Outcome(np.full(count, Result.INVALID, np.int8)), 0
        outcome.trace = Trace(count, state.engine) if trace else None
        slots, _, values, arrivals = batch
        while position < count:
            position = state.take(batch, position, outcome)
            # A trace needs the estimate after each reading, so one that is held cannot wait.
            if outcome.trace and outcome.results[i := position - 1] == Result.HELD:
                self._revise(float(arrivals[i]), outcome, state.hold(batch, np.array([i])))
                if state.table.names[slots[i]] in self.assets:
                    outcome.trace.note(i, state.engine.snapshot(slots[i]), 0)
        accepted = slots[outcome.results == Result.ACCEPTED]
        outcome.alerts += state.judge.set_stale(accepted, False)
        if not trace:
            recorded = state.table.arrays.assets["recorded"][accepted]
            state.queue(accepted[recorded > most_rows(values.shape[1])])
            held = state.hold(batch, np.flatnonzero(outcome.results == Result.HELD))
            self._revise(float(arrivals[-1]) if count else 0.0, outcome, held)
        return outcome

    def estimates(self, assets: Iterable[str] | None = None) -> list[dict[str, Any]]:
        """The payloads for these assets, or for all. Those that are not known are left out."""
        return [payload for some in self.current(assets) for payload in some.payloads]

    def current(self, assets: Iterable[str] | None = None) -> Iterator[Estimates]:
        """The same estimates as arrays, a few hundred assets at a time."""
        slots = self._shown_slots(self.assets if assets is None else assets)
        return map(self.state.estimator.live, self.state.engine.snapshots(slots))

    def traced(self, readings: Readings) -> tuple[Estimates, list[Alert]]:
        """Feed a batch, and give the estimate after each of its readings."""
        outcome = self.feed(readings, trace=True)
        assert outcome.trace is not None
        return self.state.estimator.traced(readings.assets, outcome.trace), outcome.alerts

    @property
    def assets(self) -> KeysView[str]:
        return self.state.table.slots.keys()

    def life(self, asset: str) -> int:
        return int(self.state.table.arrays.assets["life"][self.state.table.slots[asset]])

    def firing(self, asset: str) -> list[str]:
        return self.state.judge.firing(asset)

    def forget(self, asset: str) -> None:
        state = self.state
        if asset in self.assets:
            state.engine.buffer.parts(state.table.slots[asset])
            state.table.remove(asset)
        for by_asset in (state.extras, state.absent, state.pending):
            by_asset.pop(asset, None)
        state.archive.delete(asset)

    def catch_up(self, now: float) -> Outcome:
        """Revise the assets that wait, for as long as there is time."""
        return self._revise(now, Outcome(np.zeros(0, np.int8)), {})

    def queue_due_events(self, now: float) -> None:
        """An event that waits applies when its date comes, though no reading does."""
        self.state.queue(np.flatnonzero(self.state.table.arrays.assets["due"] <= now))

    def pass_time(self, seconds: float, limit: float) -> list[str]:
        """Count silence. Returns the assets that are past the limit and not yet stale."""
        assets = self.state.table.arrays.assets
        assets["silence"] += seconds
        silent = np.flatnonzero(assets["silence"] > limit)
        due = silent[~assets["stale"][silent] & (assets["life"][silent] > 0)]
        return [self.state.table.names[slot] for slot in due]

    def mark_stale(self, assets: Iterable[str]) -> list[Alert]:
        slots, states = self._shown_slots(assets), self.state.table.arrays.assets
        # An event that waits for a later reading applies now, as that reading may never come.
        self.state.queue(slots[~states["stale"][slots] & np.isfinite(states["review_from"][slots])])
        return self.state.judge.set_stale(slots, True)

    def _batch(self, readings: Readings, now: Any) -> Batch:
        count, known = len(readings.assets), self.state.table.slots
        times = as_ticks(readings.times, self.bundle.schema)
        times = np.where(abs(times) >= UNLIMITED, np.inf, times)  # so that no sum overflows
        values = np.ascontiguousarray(readings.values, np.float64)
        if times.shape != (count,) or values.shape != (count, len(self.bundle.schema.columns)):
            raise ValueError("readings need one time and one row of the bundle's columns each")
        slots = np.fromiter(map(known.get, readings.assets, repeat(-1)), np.int64, count)
        for i in np.flatnonzero(slots < 0).tolist():
            if (asset := readings.assets[i]) in known:
                slots[i] = known[asset]
            elif self.state.can_place(times[i]):
                slots[i] = self.state.admit(asset)
        return slots, times, values, np.zeros(count) + now

    def _revise(self, now: float, outcome: Outcome, held: dict[str, np.ndarray]) -> Outcome:
        """`held` has the places in `outcome` of the readings that each asset has just set aside."""
        while self.state.pending and self.state.has_time():
            report = Revision(self.state, next(iter(self.state.pending)), now).finish()
            if (own := held.get(report.asset)) is not None:
                report.counted, outcome.results[own] = len(own), report.results[-len(own) :]
            outcome.reports.append(report)
            outcome.alerts += report.alerts
        return outcome

    def _shown_slots(self, assets: Iterable[str]) -> np.ndarray:
        table = self.state.table
        slots = np.array([table.slots[asset] for asset in assets if asset in table.slots], np.int64)
        return slots[table.arrays.assets["life"][slots] > 0]
