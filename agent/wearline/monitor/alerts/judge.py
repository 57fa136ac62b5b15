"""Which of a fleet's alerts fire, and the message for each that starts or stops."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from wearline.monitor.alerts.built_in import built_in_names
from wearline.monitor.alerts.messages import Alert, AlertWriter, Subject
from wearline.monitor.alerts.rules import Change, Rule, criteria, judge
from wearline.monitor.engine import Snapshots
from wearline.monitor.estimator import Estimator
from wearline.monitor.state.extras import Extras
from wearline.monitor.state.table import SCRATCH_ROWS

_NO_STAGES = np.empty((0, 0))


class Judge:
    def __init__(
        self, rules: tuple[Rule, ...], estimator: Estimator, extras: defaultdict[str, Extras]
    ) -> None:
        engine = self._engine = estimator.engine
        self._rules, self._estimator = rules, estimator
        self._table, self._extras = engine.table, extras
        self.built_in = built_in_names(rule.name for rule in rules)
        self._writer = AlertWriter(engine, self.built_in)
        self._criteria = criteria(rules, engine.bundle, engine.stage_count)
        self._changes = Change.rows(SCRATCH_ROWS * (len(rules) + len(self.built_in)))
        self._on_costs = any(rule.replace for rule in rules)
        self._on_stages = any(rule.stage for rule in rules)
        # An alert on a stage or on a score quotes the signals.
        self.needs_signals = self._on_stages or bool(engine.lineup.detectors)

    def take(self, snapshots: Snapshots, publish: bool) -> list[Alert]:
        """Judge the engine's latest snapshots in order. Unless `publish`, only the latches move."""
        engine, quantiles, planned = self._engine, snapshots.quantiles, snapshots.planned
        replace_in, step = np.zeros(len(planned)), engine.bundle.step
        if self._on_costs:
            replace_in = (
                self._estimator.replace_in(snapshots.cursors.cursor, quantiles * step) / step
            )
        stages = engine.stage_probabilities(len(planned)) if self._on_stages else _NO_STAGES
        alarms = engine.lineup.alarms(self._table.states, len(planned))
        evidence = planned, quantiles, replace_in, stages, alarms
        count = judge(self._table.arrays, *evidence, self._criteria, self._changes)
        if not (count and publish):
            return []
        changes, kinds = self._changes[:count], list(self.built_in)
        changed = self._subjects(snapshots.copy(changes["snapshot"]))
        return [
            self._writer.built_in(asset, kinds[-1 - rule], firing)
            if rule < 0
            else self._writer.by_rule(asset, self._rules[rule], firing)
            for asset, (rule, firing) in zip(
                changed, changes[["rule", "firing"]].tolist(), strict=True
            )
        ]

    def firing(self, asset: str) -> list[str]:
        return list(self._extras[asset].alerts) if asset in self._extras else []

    def built_in_bits(self, asset: str, rules: Iterable[str]) -> int:
        """The bits of the built-in alerts that were published as firing beside these rules."""
        firing, names = self.firing(asset), built_in_names(rules).values()
        return sum(1 << bit for bit, name in enumerate(names) if name in firing)

    def orphans(self, asset: str, old_rules: Iterable[str]) -> set[str]:
        """The firing alerts that nothing would ever resolve, as their names have lost their owners."""
        own, firing = {rule.name for rule in self._rules}, set(self.firing(asset))
        return firing & (own ^ set(old_rules)) | firing - {*own, *self.built_in.values(), "stale"}

    def reconcile(self, slot: int) -> list[Alert]:
        """After a rerun, fire or resolve each alert whose latch differs from what was published."""
        firing, alerts = self.firing(self._table.names[slot]), []
        bits = int(self._table.asset(slot).built_in_alerts)
        for bit, (kind, name) in enumerate(self.built_in.items()):
            if (state := bool(bits >> bit & 1)) != (name in firing):
                alerts.append(self._writer.built_in(self._subject(slot), kind, state))
        states = self._table.arrays.rules["firing"][slot].tolist()
        for rule, state in zip(self._rules, states, strict=True):
            if state != (rule.name in firing):
                alerts.append(self._writer.by_rule(self._subject(slot), rule, state))
        return alerts

    def resolve(self, slot: int, rules: Iterable[str], words: str) -> list[Alert]:
        """End these alerts for another reason than the readings."""
        return [self._writer.change(self._subject(slot), rule, None, words) for rule in rules]

    def set_stale(self, slots: np.ndarray, stale: bool) -> list[Alert]:
        """Gives an alert for each of these assets that was not so already."""
        alerts = []
        for slot in dict.fromkeys(
            slots[self._table.arrays.assets["stale"][slots] != stale].tolist()
        ):
            self._table.asset(slot).stale = stale
            alerts.append(self._writer.built_in(self._subject(slot), "stale", stale))
        return alerts

    def _subject(self, slot: int) -> Subject:
        return self._subjects(self._engine.snapshot(slot))[0]

    def _subjects(self, snapshots: Snapshots) -> list[Subject]:
        estimates, (cursor, sensors, _) = self._estimator.live(snapshots), snapshots.cursors
        shifts = self._table.arrays.assets["time_shift"][snapshots.slots].tolist()
        extras = [self._extras[name] for name in estimates.assets]
        parts = snapshots.quantiles, cursor, sensors, snapshots.findings, snapshots.last_values
        return [
            Subject(*one) for one in zip(extras, estimates.payloads, *parts, shifts, strict=True)
        ]
