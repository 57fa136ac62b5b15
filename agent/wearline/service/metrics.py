"""Prometheus metrics."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from wearline.features import cursor as c
from wearline.models.distribution import probability_within
from wearline.monitor import estimates
from wearline.monitor import table as t
from wearline.monitor.decisions import replacement_times
from wearline.monitor.drivers import drivers
from wearline.monitor.monitor import Monitor
from wearline.readings import Result
from wearline.service.config.reader import unit_seconds
from wearline.service.kept import KeptFleet
from wearline.version import __version__

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)
_STATS = ("mean", "p05", "p50", "p95")

# Written as text, a few assets at a time: an object for each sample would hold intake up.
FLEET_GAUGES = {
    "asset_rul_seconds": "Remaining useful life, on a clock of time.",
    "asset_rul_cycles": "Remaining useful life, on any other usage count.",
    "asset_health_ratio": "The share of the whole life that is still to come.",
    "asset_alert_level": "The highest firing alert: 0 none, 1 warning, 2 critical.",
    "asset_last_reading_timestamp_seconds": "When the last accepted reading arrived.",
    "asset_status": "1 for the status of the estimate.",
    "asset_replace_in_seconds": "The wait until the cheapest replacement, on a clock of time.",
    "asset_replace_in_cycles": "The wait until the cheapest replacement, on a usage count.",
    "asset_failure_probability_ratio": "The chance of failure within a horizon, in the bundle's unit.",
    "asset_inferred_age_seconds": "The apparent age of an asset first seen worn, on a clock of time.",
    "asset_inferred_age_cycles": "The apparent age of an asset first seen worn, on a usage count.",
    "asset_driver_value": "While an alert fires: the sensors behind it, in their own units.",
    "assets": "Assets that the agent follows.",
    "reported_failures": "Failures against which the agent has scored its earlier estimates.",
    "estimate_error_seconds": "The mean absolute error of those estimates, on a clock of time.",
    "estimate_error_cycles": "The mean absolute error of those estimates, on a usage count.",
    "estimate_coverage_ratio": "How often their 90 % interval held the truth.",
}


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._messages = self._counter(
            "messages", "MQTT messages, by what became of them.", "result"
        )
        self._readings = self._counter("readings", "Readings, by what became of them.", "result")
        self.alerts = self._counter("alerts", "Alerts that fired or resolved.", "state")
        self.events = self._counter("events", "Maintenance events that were applied.")
        self.gaps = self._counter("gaps", "Readings that came after steps with none.")
        self.connections = self._counter("mqtt_connections", "Connections made to the broker.")
        self.lost_sessions = self._counter(
            "mqtt_lost_sessions", "Connections that found the session gone."
        )
        self.refused = self._counter("publish_refused", "Publishes that the broker refused.")
        self.reloads = self._counter("reloads", "Reloads of the config.", "result")
        self.sparkplug = self._counter(
            "sparkplug_troubles", "Sparkplug data lost or unreadable.", "kind"
        )
        self.written = self._counter(
            "store_written_bytes", "Records written, without SQLite's own pages."
        )
        self.connected = self._gauge("mqtt_connected", "1 while connected to the broker.")
        self.outbox = self._gauge(
            "outbox_messages", "Alerts and estimates that wait to be delivered."
        )
        self.writable = self._gauge("store_writable", "0 while commits fail, as on a full disk.")
        self.damaged = self._gauge(
            "store_set_aside", "Damaged stores that lie in the state directory."
        )
        self._gauge("build_info", "The agent's version.", "version").labels(__version__).set(1)
        self.processing = Histogram(
            "wearline_processing_seconds",
            "From a batch's first message to its commit.",
            buckets=_BUCKETS,
            registry=self.registry,
        )
        self.count(np.zeros(len(Result), int), np.zeros(len(Result), int), every=True)
        for counter, labels in (
            (self.alerts, ("firing", "resolved")),
            (self.reloads, ("ok", "refused")),
        ):
            for label in labels:
                counter.labels(label)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"wearline_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"wearline_{name}", meaning, labels, registry=self.registry)

    def count(self, messages: np.ndarray, readings: np.ndarray, every: bool = False) -> None:
        """Both are counts by Result. A held reading is counted when its fate is known."""
        for counter, counts in ((self._messages, messages), (self._readings, readings)):
            for result, count in zip(Result, counts.tolist(), strict=True):
                if (count or every) and result != Result.HELD:
                    counter.labels(result.name.lower()).inc(count)


def _label(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _line(gauge: str, labels: str, value: float) -> tuple[str, str]:
    return gauge, f"wearline_{gauge}{{{labels}}} {value}\n"


def _unit(monitor: Monitor) -> tuple[str, float]:
    seconds = (
        unit_seconds(monitor.bundle.schema.unit) if monitor.bundle.schema.unit != "m" else None
    )
    return ("seconds", seconds) if seconds else ("cycles", 1.0)


def fleet_lines(fleet: KeptFleet) -> Iterator[tuple[str, str]]:
    """(gauge, line) pairs."""
    (unit, factor), record = _unit(fleet.monitor), fleet.track_record()
    values = {"assets": len(fleet.monitor.table.slots), "reported_failures": record["failures"]}
    if record["error"] is not None:
        values |= {
            f"estimate_error_{unit}": record["error"] * factor,
            "estimate_coverage_ratio": record["coverage"],
        }
    for name, value in values.items():
        yield _line(name, f'fleet="{_label(fleet.name)}"', value)


def asset_lines(monitor: Monitor, assets: list[str]) -> Iterator[tuple[str, str]]:
    (unit, factor), bundle, known = _unit(monitor), monitor.bundle, monitor.table.slots
    slots = np.array([known[asset] for asset in assets if asset in known], np.int64)
    for views in monitor.engine.look(slots):
        names = [monitor.table.names[slot] for slot in views.slots.tolist()]
        labels = [f'fleet="{_label(monitor.fleet)}",asset="{_label(name)}"' for name in names]
        figures, own = (
            estimates.figures(bundle, views.marks, views.quantiles),
            views.quantiles * bundle.step,
        )
        columns = [
            (f"rul_{unit}", f',stat="{stat}"', figures[:, 1 + k] * factor)
            for k, stat in enumerate(_STATS)
        ]
        columns += [
            ("health_ratio", "", figures[:, 5]),
            ("alert_level", "", np.array([monitor.level(name) for name in names])),
            (
                "last_reading_timestamp_seconds",
                "",
                monitor.table.arrays.clocks[views.slots, t.LAST_SEEN],
            ),
        ]
        if monitor.costs:
            waits = replacement_times(
                own, estimates.model_ages(views.marks) * bundle.step, monitor.costs
            )
            columns.append((f"replace_in_{unit}", "", waits * factor))
        for within in dict.fromkeys(monitor.horizons):
            chances = np.array([probability_within(row, within) for row in own])
            columns.append(("failure_probability_ratio", f',within="{within:.12g}"', chances))
        for name, more, values in columns:
            pairs = zip(labels, values.tolist(), strict=True)
            yield (
                f"asset_{name}",
                "".join(
                    [f"wearline_asset_{name}{{{one}{more}}} {value}\n" for one, value in pairs]
                ),
            )
        for row in np.flatnonzero(views.marks[:, c.HEAD_START]):
            age = estimates.model_ages(views.marks[[row]])[0] * bundle.step * factor
            yield _line(f"asset_inferred_age_{unit}", labels[row], age)
        alerted = np.flatnonzero([monitor.level(name) for name in names])
        for row, signs in zip(alerted, drivers(monitor.engine, views.take(alerted)), strict=True):
            for driver, stat in product(signs, ("value", "baseline")):
                more = f'sensor="{_label(driver["sensor"])}",stat="{stat}"'
                yield _line("asset_driver_value", f"{labels[row]},{more}", driver[stat])
        states = zip(labels, monitor.statuses(views).tolist(), strict=True)
        yield (
            "asset_status",
            "".join(
                [
                    f'wearline_asset_status{{{one},status="{estimates.STATUSES[k]}"}} 1\n'
                    for one, k in states
                ]
            ),
        )
