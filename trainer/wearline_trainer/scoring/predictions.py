"""Records through the agent's own monitor, with the estimate after every reading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearline.domain.readings import Event, Readings
from wearline.formats.bundle import Bundle
from wearline.monitor.alerts.rules import Rule
from wearline.monitor.estimate import Estimates
from wearline.monitor.events import apply_event
from wearline.monitor.monitor import Monitor
from wearline_trainer.history.pasts import component_events
from wearline_trainer.history.records import History, Record


@dataclass(frozen=True)
class Trace:
    record: Record
    estimates: Estimates  # a row for each of its readings
    alerts: list[dict[str, Any]]


def newest_lives(history: History) -> History:
    """The history with only the last life of each asset."""
    return replace(history, records=list({one.asset: one for one in history.records}.values()))


def predict_history(bundle: Bundle, history: History, last: bool) -> list[Trace]:
    """With `last`, only each asset's last reading. A detector still learns from its earlier lives."""
    records = (newest_lives(history) if last and not bundle.kind.detects else history).records
    traces = predict_records(bundle, records, last=last)
    return list({trace.record.asset: trace for trace in traces}.values()) if last else traces


def predict_records(
    bundle: Bundle,
    records: Sequence[Record],
    rules: Sequence[Rule] | None = None,
    last: bool = False,
) -> list[Trace]:
    """With `last`, no rule is followed, and only each record's last reading is forecast from.

    A detector's baseline goes on from one of an asset's lives to the next, as in the agent.
    """
    monitor, traces = Monitor(bundle, rules=() if last else rules), list[Trace]()
    for record in records:
        before = traces[-1].record if traces else None
        if before and not (bundle.kind.detects and _follows(before, record)):
            monitor.forget(before.asset)
            before = None
        readings = _begin(monitor, record, before)
        if last:
            earlier, readings = (
                Readings(readings.assets[part], readings.times[part], readings.values[part])
                for part in (slice(-1), slice(-1, None))
            )
            with monitor.state.engine.without_forecasts():
                monitor.feed(earlier, trace=True)  # An untraced long record would be merged.
        estimates, alerts = monitor.traced(readings)
        if before:  # The first reading also resolves the alerts of the life before.
            alerts = [one for one in alerts if one["life"] == monitor.life(record.asset)]
        traces.append(Trace(record, estimates, alerts))
    return traces


def _follows(before: Record, record: Record) -> bool:
    """Whether the record goes on where the other ended. It does not if its meter was reset."""
    return before.asset == record.asset and record.dated and before.end <= record.times[0]


def _begin(monitor: Monitor, record: Record, before: Record | None) -> Readings:
    """Give the monitor the record's events. `before` is the life that it has just run, if any."""
    asset, events = record.asset, []
    if before:
        # A used part's origin lies before its fitting, which cannot be within the old life.
        fitted = max(record.origin, before.end)
        age = (fitted - record.origin) / monitor.bundle.schema.ticks_per_unit
        kind = "installed" if fitted == record.times[0] else "replaced"
        events.append(Event(asset, kind, at=fitted, age=age or None))
    elif record.dated:
        events.append(Event(asset, "installed", at=record.origin))
    events += [Event(asset, "serviced", at=time) for time in record.services]
    of_parts = component_events(record, list(monitor.state.engine.lineup.components))
    events += [one for one in of_parts if record.times[0] <= one.at < record.times[-1]]
    for event in events:
        apply_event(monitor, event, 0.0)
    return Readings([asset] * len(record.times), record.times, record.values)


def component_scores(estimates: Estimates) -> dict[str, np.ndarray]:
    """Each component's scores, by the names of their columns, such as `anomaly.gearbox`."""
    return {
        f"{score}.{component}": values
        for component, scores in estimates.components.items()
        for score, values in scores.items()
    }


def age_only(bundle: Bundle) -> Bundle:
    """The floor: the same clock, and no use of the sensors."""
    preparation = bundle.preparation | {"ageing": np.zeros((3, 0))}
    schema, params = replace(bundle.schema, threshold=None), bundle.age_only or bundle.params
    return replace(bundle, schema=schema, preparation=preparation, model="age", params=params)
