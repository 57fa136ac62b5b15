"""Maintenance events, and history from before the agent."""

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from wearline.domain.readings import Event
from wearline.formats.saved import AbsentAsset, LifeLog, LifeOutcome
from wearline.monitor.monitor import Monitor
from wearline.monitor.record import lives
from wearline.monitor.record.dating import MOST_EVENTS, Refused, check_date, key_of
from wearline.monitor.record.facts import Meter
from wearline.monitor.record.record import Record
from wearline.monitor.revision import Report


def apply_event(monitor: Monitor, event: Event, now: float) -> Report:
    name, absent = event.asset, monitor.absent.get(event.asset)
    if name not in monitor.assets and not (absent and absent.last_life):
        return _hold(monitor, event, now)
    revision = monitor.revision(name, now)
    revision.add_event(event)
    return revision.finish()


def _hold(monitor: Monitor, event: Event, now: float) -> Report:
    """An asset that has sent no reading may be a mistyped name, so the event waits for one."""
    report, absent = Report(event.asset), monitor.absent.get(event.asset) or AbsentAsset(0)
    try:
        check_date(monitor.engine.prep, monitor.limits, event, now, -math.inf)
    except Refused as refusal:
        report.refusals.append(str(refusal))
        report.issues["refused_events"] = 1
        return report
    key = key_of(event)
    if key is None or all(key_of(Event(**one["event"])) != key for one in absent.events):
        absent.events = [*absent.events, {"event": asdict(event), "arrival": now}][-MOST_EVENTS:]
        monitor.absent[event.asset] = absent
        report.applied, report.issues["unknown_asset"] = 1, 1
    return report


def import_history(
    monitor: Monitor,
    name: str,
    runs: Sequence[tuple[np.ndarray, np.ndarray]],
    events: Sequence[Event],
    now: float,
) -> tuple[Report, np.ndarray]:
    """`runs` has the times and values of each run of a meter. Returns also each reading's Result.

    A meter that starts again begins a new life, as it does in training.
    """
    revision = monitor.revision(name, now)
    shift, results = 0.0, []
    endings = [event for event in events if event.kind != "installed"]
    for number, (times, values) in enumerate(runs):
        results.append(revision.add_history(times + shift, values, now))
        if number < len(runs) - 1:
            event = endings.pop(0) if endings and (endings[0].at or 0) >= 0.9 * times[-1] else None
            end = shift + max(times[-1], event.at or 0 if event else 0)
            revision.end_meter(Meter(shift, end), event.kind if event else "replaced")
            shift = end
    for event in events if len(runs) == 1 else endings:
        revision.add_event(event)
    return revision.finish(live=False), np.concatenate(results)


def present_life(monitor: Monitor, name: str) -> tuple[LifeOutcome, LifeLog] | None:
    """As if it ended now, with no failure. None if it has no readings."""
    engine, slot = monitor.engine, monitor.table.slots[name]
    parts = engine.buffer.parts(slot, release=False)
    record = Record(engine.prep, engine.buffer.columns, monitor.archive.read(name), parts)
    first = int(record.rows.times.searchsorted(monitor.table.asset(slot).life_start, "right"))
    if first == record.rows.size:
        return None
    origin = engine.snapshot(slot).cursors.cursor[0].origin
    life = lives.Life(0, slice(first, record.rows.size), record.facts.start, origin)
    return lives.logged(monitor.bundle, engine.prep, life, record.rows)
