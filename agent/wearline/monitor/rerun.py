"""Running a life again from its record. No past alert is published, only what holds at its end."""

from typing import TYPE_CHECKING

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.lives import Life
from wearline.features.guards import note_service
from wearline.features.whole_life import follow
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.alerts.rules import steps_to_clear
from wearline.monitor.record.merging import coalesced
from wearline.monitor.record.rows import Rows
from wearline.monitor.state.table import rows_of

if TYPE_CHECKING:
    from wearline.monitor.monitor import Monitor

_MOST_JUDGED_STEPS = 256  # each costs a forecast
_CHART_POINTS = 16  # for the page, where old ones no longer hold; most of an import's time


def rerun(
    monitor: "Monitor", slot: int, life: Life, rows: Rows, services: list[float], chart: bool
) -> None:
    """`rows` are in the bundle's columns. With `chart`, estimates along the way are recorded."""
    engine, table, rows = monitor.engine, monitor.table, coalesced(rows)
    name, asset = table.names[slot], table.asset(slot)
    heard, firing = (asset.last_seen, asset.silence), monitor.firing(name)
    next_logged = 0.0 if chart else asset.next_logged_estimate
    table.forget_state(slot)
    asset.life, asset.next_logged_estimate = life.number, next_logged
    table.arrays.rules["firing"][slot] = [rule.name in firing for rule in monitor.rules]
    asset.built_in_alerts = sum(
        1 << bit for bit, own in enumerate(monitor.built_in) if own in firing
    )
    cursor, start = table.settled(slot), life.start
    cursor.origin, cursor.dated = life.origin, start.dated
    cursor.failed = start.after is not None and KINDS[start.after].is_failure
    cursor.age = start.age / monitor.bundle.step

    after_services = rows.times.searchsorted(services, "right").tolist()
    judged = max([_first_judged(monitor, life, rows), *after_services])
    stops = np.linspace(0, judged, _CHART_POINTS + 1 if chart else 2).astype(int).tolist()
    done = 0
    for stop in sorted({*stops, *after_services}):
        engine.settle(slot, rows.at(slice(done, stop)))
        if stop in after_services:
            note_service(cursor, table.arrays.cursors.sensors[rows_of(slot).start])
        if chart and stop > done:
            engine.remake_head(slot)
            monitor.log_estimates(engine.snapshot(slot), np.array([0]))
        done = stop
    engine.remake_head(slot)
    monitor.take_recorded(slot, rows.at(slice(judged, None)), heard[0], publish=False)
    asset.last_seen, asset.silence = heard


def _first_judged(monitor: "Monitor", life: Life, rows: Rows) -> int:
    """The last rows go through the window and past the rules: as many steps as those look back."""
    if not rows.size:
        return 0
    steps = max(
        (rule.steps + steps_to_clear(rule, monitor.bundle) for rule in monitor.rules), default=0
    )
    ages = np.maximum.accumulate(follow(monitor.engine.prep, life.origin, *rows).age)
    by_steps = int(ages.searchsorted(ages[-1] - min(steps, _MOST_JUDGED_STEPS)))
    spans = rows.spans
    means = np.flatnonzero(
        (spans["weight"] > 1) | ~np.isnan(spans["idle"])
    )  # no window holds those
    first = min(by_steps, rows.size - min(monitor.table.window - 1, rows.size))
    return max(first, int(means[-1]) + 1 if len(means) else 0)


def reconcile(monitor: "Monitor", slot: int) -> list[Alert]:
    """Fire or resolve the alerts that no longer agree with the rules' state."""
    states = monitor.table.arrays.rules["firing"][slot].tolist()
    firing, alerts = monitor.firing(monitor.table.names[slot]), []
    bits = int(monitor.table.asset(slot).built_in_alerts)
    for bit, name in enumerate(monitor.built_in):
        if (state := bool(bits >> bit & 1)) != (name in firing):
            alerts.append(monitor.writer.built_in(monitor.subject(slot), bit, state))
    for rule, state in zip(monitor.rules, states, strict=True):
        if state != (rule.name in firing):
            alerts.append(monitor.writer.by_rule(monitor.subject(slot), rule, state))
    return alerts
