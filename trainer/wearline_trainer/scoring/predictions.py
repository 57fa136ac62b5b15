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
from wearline_trainer.history.records import History, Record


@dataclass(frozen=True)
class Trace:
    record: Record
    estimates: Estimates  # a row for each of its readings
    alerts: list[dict[str, Any]]


def newest_lives(history: History) -> History:
    """The history with only the last life of each asset."""
    return replace(history, records=list({one.asset: one for one in history.records}.values()))


def predict_records(
    bundle: Bundle,
    records: Sequence[Record],
    rules: Sequence[Rule] | None = None,
    last: bool = False,
) -> list[Trace]:
    """With `last`, no rule is followed, and only each record's last reading is forecast from."""
    monitor, traces = Monitor(bundle, rules=() if last else rules), []
    for record in records:
        readings = _begin(monitor, record)
        if last:
            earlier, readings = (
                Readings(readings.assets[part], readings.times[part], readings.values[part])
                for part in (slice(-1), slice(-1, None))
            )
            with monitor.state.engine.without_forecasts():
                monitor.feed(earlier, trace=True)  # An untraced long record would be merged.
        traces.append(Trace(record, *monitor.traced(readings)))
        monitor.forget(record.asset)
    return traces


def _begin(monitor: Monitor, record: Record) -> Readings:
    if record.dated:
        apply_event(monitor, Event(record.asset, "installed", at=record.origin), 0.0)
    for time in record.services:
        apply_event(monitor, Event(record.asset, "serviced", at=time), 0.0)
    return Readings([record.asset] * len(record.times), record.times, record.values)


def age_only(bundle: Bundle) -> Bundle:
    """The floor: the same clock, and no use of the sensors."""
    preparation = bundle.preparation | {"ageing": np.zeros((3, 0))}
    schema, params = replace(bundle.schema, threshold=None), bundle.age_only or bundle.params
    return replace(bundle, schema=schema, preparation=preparation, model="age", params=params)
