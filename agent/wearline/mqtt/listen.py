"""`check --listen`: what arrives, how it is read, and what the bundle misses."""

import difflib
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wearline.config import Config
from wearline.config.broker import Broker
from wearline.config.fleets import FleetConfig
from wearline.domain.readings import Readings
from wearline.ingest.documents import Refusal
from wearline.ingest.intake import check_asset
from wearline.ingest.names import WAVEFORM
from wearline.ingest.process_data import is_named_so, looks_like_hex, may_be_decimal
from wearline.ingest.times import is_date, to_number
from wearline.ingest.topics import covers
from wearline.ingest.waveforms.decoding import is_burst
from wearline.ingest.waveforms.intake import BurstIntake
from wearline.ingest.waveforms.stage import all_columns
from wearline.mqtt.client import temporary_client
from wearline.mqtt.fleet_input import make_intake
from wearline.mqtt.subscriptions import fleet_filter, own_prefixes

# The report is limited, because nobody reads a longer one and a busy broker could fill the memory.
_MOST_TOPICS = 50
_MOST_FIELDS = 200
_BURST = ["a burst"]  # stands in for a burst's samples, which are too large to keep
_TIME_WORDS = re.compile(r"time|stamp|date|epoch|utc|(\b|_)(t|ts|at)(\b|_)|[a-z](?-i:At)$", re.I)


@dataclass
class _Topic:
    messages: int = 0
    reading: str = ""
    fields: dict[str, Any] = field(default_factory=dict)
    bursts: dict[str, str] = field(default_factory=dict)  # what the newest of each waveform showed
    unpacked: dict[str, float] = field(default_factory=dict)  # the newest of each column


class Listener:
    def __init__(self, fleet: FleetConfig, config: Config) -> None:
        self.fleet, self._config = fleet, config
        self._intake, self._sessions = make_intake(fleet, config, every_name=True)
        self._topics: dict[str, _Topic] = {}
        self._names: dict[str, Any] = {}  # each field's example value, a number if one came
        self._has_values = np.zeros(len(self._intake.schema.columns), bool)
        self._has_time = False
        self._unlisted = 0
        self._newest, self._clock = _Topic(), time.monotonic()
        self._beside: dict[str, str] = {}  # what the fields beside bursts were taken for

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        topic = self.fleet.pattern.as_sent(topic)
        found = self.fleet.pattern.match(topic)
        is_ours = covers(fleet_filter(self.fleet), topic) if self._sessions else found
        if not (is_ours and payload):
            return
        listed = topic in self._topics or len(self._topics) < _MOST_TOPICS
        seen = self._topics.setdefault(topic, _Topic()) if listed else _Topic()
        seen.messages, self._unlisted = seen.messages + 1, self._unlisted + (not listed)
        try:
            if len(payload) > self._config.most_bytes(self.fleet):
                raise Refusal("too large")
            asset, sensor = found or (None, None)
            now = time.time()
            self._pass_time()
            if isinstance(self._intake, BurstIntake):
                self._intake.topic_chunk = self.fleet.pattern.chunk_of(topic)
            if self._sessions:
                kind, (asset, samples) = "sparkplug", self._sessions.read(topic, payload)
            else:
                kind, samples = self._intake.decode(payload, sensor, now)
            for name, value in (pair for sample in samples for pair in sample.fields.items()):
                is_packed = self._intake.process_data.columns_in(name)
                value = _BURST if is_burst(value) and not is_packed else value
                if name in seen.fields or len(seen.fields) < _MOST_FIELDS:
                    seen.fields[name] = value
                room = name in self._names or len(self._names) < _MOST_FIELDS
                if room and not _is_number(self._names.get(name)):
                    self._names[name] = value
            seen.reading = f"{kind}, but "
            self._intake.add_samples(kind, samples, asset and check_asset(asset), now)
            readings = self._take(seen)
            if isinstance(self._intake, BurstIntake) and self._intake.took_chunk:
                self._newest, seen.reading = seen, f"{kind}, a chunk of a burst"
                return
            seen.unpacked |= self._unpacked(readings.values[-1])
            self._has_time |= bool((np.isfinite(readings.times) & (readings.times != now)).any())
            last = readings.times[-1]
            when = "no time of its own" if last == now else f"time {last:.15g}"
            when = "no count of its own" if np.isnan(last) else when
            seen.reading = f"{kind}, asset {readings.assets[-1]!r}, {when}"
            seen.reading += ", retained and so not used" * retained
        except Refusal as refusal:
            decoded = seen.reading if seen.reading.endswith("but ") else ""
            seen.reading = f"{decoded}not used: {refusal}"

    def _take(self, seen: _Topic) -> Readings:
        readings = self._intake.take()[0]
        if isinstance(self._intake, BurstIntake):
            for heard in self._intake.heard:
                seen.bursts[heard.waveform.name] = heard.analysis.cause or "it is usable"
            self._intake.heard.clear()
            self._beside |= self._intake.read_beside if len(self._beside) < _MOST_FIELDS else {}
        self._has_values |= np.isfinite(readings.values).any(axis=0)
        return readings

    def _unpacked(self, row: np.ndarray) -> dict[str, float]:
        pairs = zip(self._intake.schema.columns, row.tolist(), strict=True)
        shown = self.fleet.ingest.unpack.keys() - self._intake.schema.ranged.keys()
        return {name: one for name, one in pairs if name in shown and one == one}

    def _pass_time(self) -> None:
        """Let bursts in chunks end, as they would in the agent."""
        before, self._clock = self._clock, time.monotonic()
        if isinstance(self._intake, BurstIntake):
            self._intake.pass_time(self._clock - before)
            self._take(self._newest)

    def _use(self, name: str, value: Any) -> str:
        intake = self._intake
        use = intake.uses(name) or self._beside.get(name) or "not used"
        if intake.process_data.columns_in(name):
            return use
        if value is _BURST and not use.startswith(WAVEFORM):
            use += "; for raw vibration, name it under `waveforms`"
        is_column = intake.place(name) >= 0
        is_bytes = isinstance(value, list) and is_named_so(name)
        if is_bytes or (looks_like_hex(name, value) and (is_column or use == "not used")):
            is_read = is_column and not is_bytes and may_be_decimal(name, value)
            taken = ", but is read as a decimal" if is_read else ", so it is a gap" * is_column
            return f"{use} (it looks like {'bytes' if is_bytes else 'hex'}{taken}; see `unpack`)"
        return use + " (no number, so a gap)" * (is_column and not _is_number(value))

    def report(self) -> Iterator[str]:
        intake = self._intake
        self._pass_time()
        yield f"\nFleet {self.fleet.name} on {self.fleet.pattern.text}"
        if not self._topics:
            yield "  Nothing arrived. Check the topic, and that this user may subscribe to it."
            return
        for topic, seen in self._topics.items():
            yield f"  {topic!r}: {seen.messages} messages, {seen.reading}"
            for name, value in seen.fields.items():
                yield f"      {name[:80]!r} = {repr(value)[:40]} -> {self._use(name, value)}"
            for name, value in seen.unpacked.items():
                yield f"      Unpacked and scaled, {name} is {value:.7g}."
            for name, words in seen.bursts.items():
                yield f"      The newest burst of {name}: {words}."
        if self._unlisted:
            yield f"  … and {self._unlisted} messages on other topics."
        for source in (intake.assets, self._sessions) if self._sessions else (intake.assets,):
            yield from (f"  {words}" for words in source.troubles.unsaid)
        yield from (f"  {words}" for words in intake.process_data.troubles.unsaid)
        yield from (f"  {words}" for words in intake.process_data.overloads.unsaid)
        if isinstance(intake, BurstIntake):
            yield from (f"  {words}" for words in intake.remarks.unsaid)
            if count := len(intake.chunks.unfinished()):
                yield f"  Bursts that still wait for chunks: {count}."
        yield from self._columns()
        yield from self._time()

    def _columns(self) -> Iterator[str]:
        schema, heard = self._intake.schema, set(map(self._intake.place, self._names))
        unpacked = {
            one for name in self._names for one in self._intake.process_data.columns_in(name)
        }
        heard |= set(map(self._intake.place, unpacked))
        # A waveform's columns are never sent, so the waveform itself is reported in their place.
        made = {name for one in schema.waveforms for name in all_columns(one)}
        bursts = {name for seen in self._topics.values() for name in seen.bursts}
        unheard = [one.name for one in schema.waveforms if one.name not in bursts]
        absent = [at for at in np.flatnonzero(~self._has_values) if schema.columns[at] not in made]
        gaps = [schema.columns[place] for place in absent if place in heard]
        missing = [schema.columns[place] for place in absent if place not in heard] + unheard
        missing += [schema.time_column] * (schema.clock == "usage" and not self._has_time)
        if gaps:
            yield f"  Arrived, but never with a usable number: {', '.join(gaps)}"
        if missing:
            yield f"  Missing: {', '.join(missing)}"
        if not (gaps or missing):
            yield "  Every column of the bundle arrived."
        spare = [
            name
            for name, one in self._unused_fields()
            if (one is _BURST and unheard)
            or (_is_number(one) and not (is_stamp(name, one) or looks_like_hex(name, one)))
        ]
        for name in missing + gaps:
            best = max(spare, key=lambda live: _likeness(live, name), default="")
            if best and _likeness(best, name) >= 0.5:
                yield f"      likely: rename: {{{best!r}: {name!r}}}"

    def _time(self) -> Iterator[str]:
        schema = self._intake.schema
        if schema.clock == "wall" and not self._has_time:
            yield "  No reading had a time of its own, so each is dated when it arrives."
            if stamps := [name for name, value in self._unused_fields() if is_stamp(name, value)]:
                yield f"      likely: rename: {{{stamps[0]!r}: {schema.time_column!r}}}"

    def _unused_fields(self) -> list[tuple[str, Any]]:
        return [pair for pair in self._names.items() if not self._intake.uses(pair[0])]


def _is_number(value: Any) -> bool:
    return to_number(value) == to_number(value)


def is_stamp(name: str, value: Any) -> bool:
    """Whether a field is a timestamp. A number counts only if its name suggests a time."""
    return is_date(value) and (not _is_number(value) or bool(_TIME_WORDS.search(name)))


def _likeness(live: str, column: str) -> float:
    own, wanted = live.rpartition(".")[2].lower(), column.lower()
    shared_start = own[:3] == wanted[:3] and len(own) >= 3
    return difflib.SequenceMatcher(None, own, wanted).ratio() + 0.25 * shared_start


def overhear(
    broker: Broker, filters: list[str], seconds: float, hear: Callable[[str, bytes, bool], None]
) -> None:
    """Pass on each topic, payload and retained flag, in a clean session that publishes nothing."""
    refused = threading.Event()

    def received(_client: Any, _data: Any, message: Any) -> None:
        hear(message.topic, bytes(message.payload), message.retain)

    def subscribed(_client: Any, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        if all(one.is_failure for one in reasons):
            refused.set()

    with temporary_client(broker) as client:
        client.on_message, client.on_subscribe = received, subscribed
        client.subscribe([(one, 0) for one in filters])
        if refused.wait(min(seconds, threading.TIMEOUT_MAX)):
            raise ConnectionError(
                f"{broker} does not let this user subscribe to {' or '.join(map(repr, filters))}; "
                "give a narrower topic"
            )


def listen(config: Config, seconds: float) -> Iterator[str]:
    listeners = [Listener(fleet, config) for fleet in config.fleets]

    def hear(topic: str, payload: bytes, retained: bool) -> None:
        for listener in listeners if not topic.startswith(own_prefixes(config)) else ():
            listener.hear(topic, payload, retained)

    filters = []
    for fleet in config.fleets:
        # Subscribe outside any shared group, or this would take readings away from the agents.
        plain = "/".join(fleet_filter(fleet).split("/")[-len(fleet.pattern.levels) :])
        filters.append(plain if fleet.pattern.shared else fleet_filter(fleet))
    overhear(config.broker, filters, seconds, hear)
    for listener in listeners:
        yield from listener.report()
