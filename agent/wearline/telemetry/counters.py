"""What the agent counts of its own work, for Prometheus. The fleets' figures are in web/metrics."""

from functools import partial
from typing import Any

import numpy as np
import prometheus_client as prometheus
from prometheus_client import CollectorRegistry, Counter, Gauge

from wearline.domain.readings import Result
from wearline.version import __version__

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)  # seconds
_RESULTS = {result: result.name.lower() for result in Result if result != Result.HELD}


def metric(registry: CollectorRegistry, kind: Any, name: str, meaning: str, *labels: str) -> Any:
    return kind(f"wearline_{name}", meaning, labels, registry=registry)


class Counters:
    def __init__(self) -> None:
        prometheus.disable_created_metrics()
        self.registry = CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        counter, gauge = (partial(metric, self.registry, kind) for kind in (Counter, Gauge))
        self._messages = counter("messages", "MQTT messages, by what became of them.", "result")
        self._readings = counter("readings", "Readings, by what became of them.", "result")
        self.alerts = counter("alerts", "Alerts that fired or resolved.", "state")
        self.events = counter("events", "Maintenance events that were applied.")
        self.gaps = counter("gaps", "Readings that came after steps with none.")
        self.connections = counter("mqtt_connections", "Connections made to the broker.")
        self.lost_sessions = counter(
            "mqtt_lost_sessions", "Connections that found the session gone."
        )
        self.refused = counter("publish_refused", "Publishes that the broker refused.")
        self.set_aside = counter(
            "publish_set_aside", "Messages that the broker cannot take, so others went on.", "cause"
        )
        self.clashes = counter(
            "name_clashes", "Names that two machines or two tags turned out to share.", "kind"
        )
        self.bursts = counter(
            "bursts", "Bursts of vibration: `ok`, or what was wrong with them.", "result"
        )
        self.reloads = counter("reloads", "Reloads of the config.", "result")
        self.sparkplug = counter("sparkplug_troubles", "Sparkplug data lost or unreadable.", "kind")
        self.written = counter(
            "store_written_bytes", "Records written, without SQLite's own pages."
        )
        self.revisions = counter("revisions", "Assets that were run again from their record.")
        self.data_issues = counter(
            "data_issues",
            "Readings and events that were dropped, re-dated or made to wait.",
            "kind",
        )
        self.damaged_rows = counter("store_damaged_rows", "Stored rows that were found damaged.")
        self.quarantined = counter(
            "messages_set_aside", "Messages that were left out because they crash the agent."
        )
        self.lost_batches = gauge(
            "store_lost_batches", "Acknowledged batches that the store lacked at this start."
        )
        self.connected = gauge("mqtt_connected", "1 while connected to the broker.")
        self.outbox = gauge("outbox_messages", "Alerts and estimates that wait to be delivered.")
        self.pending = gauge(
            "pending_assets", "Assets with late or doubtful readings that are not yet worked in."
        )
        self.writable = gauge("store_writable", "0 while commits fail, as on a full disk.")
        self.damaged = gauge("store_set_aside", "Damaged stores that lie in the state directory.")
        self.compiled = gauge(
            "compiled_kernels", "1 while all kernels come from `wearline compile`, 0 with the JIT."
        )
        gauge("build_info", "The agent's version.", "version").labels(__version__).set(1)
        self.processing = prometheus.Histogram(
            "wearline_processing_seconds",
            "The time that a batch takes to handle and commit, without any wait for more messages.",
            buckets=_BUCKETS,
            registry=self.registry,
        )
        for labelled, labels in (
            (self._messages, _RESULTS.values()),
            (self._readings, _RESULTS.values()),
            (self.alerts, ("firing", "resolved")),
            (self.reloads, ("ok", "refused")),
            (self.set_aside, ("hang_up", "too_large")),
            (self.clashes, ("asset", "sensor")),
        ):
            for label in labels:
                labelled.labels(label)

    def count(self, messages: np.ndarray, readings: np.ndarray) -> None:
        """Add counts that are indexed by Result. A held reading is counted when it is settled."""
        for counter, counts in ((self._messages, messages), (self._readings, readings)):
            for result, count in zip(Result, counts.tolist(), strict=True):
                if count and result in _RESULTS:
                    counter.labels(_RESULTS[result]).inc(count)
