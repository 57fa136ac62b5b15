"""One fleet's messages into a batch of readings in the bundle's columns."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from wearline.domain.readings import Readings, Result
from wearline.domain.schema import Schema
from wearline.ingest import counting, formats
from wearline.ingest.assets import Assets
from wearline.ingest.assets import check_asset as check_asset
from wearline.ingest.documents import SMALL_JSON, Refusal, check_values
from wearline.ingest.flat import FlatShape
from wearline.ingest.formats.plain import has_bad_quality
from wearline.ingest.formats.sample import Sample
from wearline.ingest.names import UNPACKED
from wearline.ingest.process_data import Bits, ProcessData
from wearline.ingest.table_scan import MOST_NUMBERS
from wearline.ingest.times import is_date, is_no_time, to_number, to_seconds, zone_named
from wearline.ingest.waveforms.beside import ChunkOptions

_TIME_NAMES = ("time", "timestamp", "ts")
_BY_TAG = ("kepware", "senml", "opcua", "influx", "telegraf")
_NOT_PLAIN = {"quality", "metrics", "MessageType", "bn", "bt", "n"}
_MOST_SHAPES = 256  # A fleet has a few sets of keys, so caching more would only keep noise.
_WORTH_SCANNING = 2000  # bytes; on less, calling the kernel costs more than it saves
_MOST_NAMES = 4096  # live names whose column is remembered
_MOST_DEVICES = 100_000  # the default limit on devices whose names and tags are remembered
_TIME, _STAMP, _OTHER = -1, -2, -3  # the places of the time column, a usual timestamp, and the rest


@dataclass(frozen=True)
class IngestOptions:
    format: str = "auto"
    rename: Mapping[str, str] = field(default_factory=dict)  # live name: name in the bundle
    scale: Mapping[str, float] = field(default_factory=dict)  # by name in the bundle
    offset: Mapping[str, float] = field(default_factory=dict)
    asset_field: str | None = None
    timezone: str | None = None  # default: the bundle's
    merge_sources: bool = False  # one device name under two nodes or channels is one machine
    unpack: Mapping[str, Bits] = field(default_factory=dict)  # by name in the bundle
    chunks: ChunkOptions = field(default_factory=ChunkOptions)


class Intake:
    def __init__(self, schema: Schema, options: IngestOptions, most: int = _MOST_DEVICES) -> None:
        self.schema, self.options, self._wall = schema, options, schema.clock == "wall"
        self._zone = zone_named(options.timezone or schema.timezone)
        names = (schema.time_column, *schema.columns)
        places = {name: place for place, name in enumerate(names, _TIME)}
        self._exact = places | {live: places[name] for live, name in options.rename.items()}
        self._folded = dict.fromkeys(_TIME_NAMES if self._wall else (), _STAMP)
        self._folded |= {name.casefold(): place for name, place in self._exact.items()}
        self._cached_place = lru_cache(_MOST_NAMES)(self._find_place)
        self._scale = np.array([options.scale.get(name, 1.0) for name in names])
        self._offset = np.array([options.offset.get(name, 0.0) for name in names])
        self._names, self._most_rows = names, MOST_NUMBERS // len(names)
        self.process_data = ProcessData(options.unpack, most)
        self.assets = Assets(
            options.asset_field, schema.asset_column, options.merge_sources, self.uses, most
        )

        self._pack = struct.Struct(f"{len(names)}d").pack
        is_plain = not (options.asset_field or options.unpack)
        self._quick = options.format in ("auto", "json", "tasmota") and is_plain
        self._shapes: dict[tuple[str, ...], FlatShape] = {}  # by their keys
        self._around: tuple[Any, Any] = None, None  # an object's fields, and its time
        self._last_shape: FlatShape | None = None
        self._assets: list[str] = []
        self._rows: list[bytes] = []
        self._arrivals: list[float] = []

    def __len__(self) -> int:
        return len(self._assets)

    def add(self, payload: bytes, asset: str | None, sensor: str | None, now: float) -> None:
        """`asset` has passed `check_asset`. Raises Refusal if the message gives no reading."""
        if self._quick and asset and sensor is None and self._add_flat(payload, asset, now):
            return
        is_lone = sensor is not None and self.options.format == "value" and not self.options.unpack
        if is_lone and not self.uses(sensor or ""):
            raise Refusal("not a sensor of the bundle", Result.IGNORED)
        self.add_samples(*self.decode(payload, sensor, now), asset, now)

    def decode(self, payload: bytes, sensor: str | None, now: float) -> tuple[str, list[Sample]]:
        return formats.decode(payload, self.options.format, sensor, now)

    def _add_flat(self, payload: bytes, asset: str, now: float) -> bool:
        """Take the fast path if the payload is flat JSON objects with the same keys, a time and numbers."""
        if len(payload) > SMALL_JSON:
            check_values(counting.in_json(payload), len(payload))
        try:
            document = orjson.loads(payload)
            flat = [document] if type(document) is dict else document
            if payload.count(b"{") != len(flat) or payload.rfind(b"[") > 0:
                return False
            if len(flat) > self._most_rows:
                return False  # The full decoder counts the readings, and refuses too many.
            keys = tuple(flat[0])
            shape = self._shapes.get(keys) or self._learn_shape(keys)
            rows = shape.rows(flat, self._zone if self._wall else None)
        except (ValueError, TypeError, LookupError, struct.error):
            return False
        self._last_shape = shape
        self.add_rows(rows, [asset] * len(flat), now)
        return True

    def scan(self, payloads: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray] | None:
        """Read many messages shaped like the last flat one at once. Their topics name only an asset.

        Gives the rows that `add` would make, and how many are each message's. One with none needs `add`.
        """
        if self._last_shape and sum(map(len, payloads)) > _WORTH_SCANNING:
            return self._last_shape.scan(payloads, self._zone if self._wall else None)
        return None

    def add_rows(self, rows: bytes, assets: list[str], now: float) -> None:
        self._rows.append(rows)
        self._assets += assets
        self._arrivals += [now] * len(assets)

    def _learn_shape(self, keys: tuple[str, ...]) -> FlatShape:
        used = [(self.place(key), key) for key in keys if self.place(key) != _OTHER]
        by_place = dict(used)
        plain = len(by_place) == len(used) and max(by_place, default=-1) >= 0
        plain = plain and not _NOT_PLAIN & set(keys)
        time = by_place.get(_TIME, by_place.get(_STAMP)) if plain else None
        shape = FlatShape(keys, time, list(map(by_place.get, range(len(self.schema.columns)))))
        if len(self._shapes) >= _MOST_SHAPES:
            self._shapes.clear()
        if sum(map(len, keys)) < _MOST_NAMES:
            self._shapes[keys] = shape
        return shape

    def add_samples(self, kind: str, samples: list[Sample], asset: str | None, now: float) -> None:
        """Add the samples' readings. A bad sample is dropped, and the others are kept."""
        found: list[tuple[str, list[float]]] = []
        latest: dict[str, list[float]] = {}
        refusal = Refusal("none of the bundle's columns is in it", Result.IGNORED)
        self.assets.learn_tags(kind, samples, asset)
        refused = None
        for sample in samples:
            if sample.outer and sample.outer[0] is refused and not self._wall:
                continue  # Its object was refused, so it would join a reading of another count.
            try:
                if sample.tag:
                    sample = self.assets.settled(kind, sample, asset)
                if self.options.unpack and any(map(self.process_data.columns_in, sample.fields)):
                    fields = self.process_data.unpacked(
                        sample.fields, self.assets.of(kind, sample, asset)
                    )
                    sample = sample._replace(fields=fields)
                if (row := self._row(sample, now)) is not None:
                    name = self.assets.of(kind, sample, asset)
                    joins = (kind in _BY_TAG or sample.outer) and name in latest
                    if not (joins and self._join(latest[name], row)):
                        found.append((name, row))
                        latest[name] = row
            except Refusal as error:
                refusal, refused = error, refused if sample.outer else sample.fields
            if len(found) > self._most_rows:
                raise Refusal(
                    f"more than {self._most_rows} readings in one message; send it in parts",
                    Result.OVER_LIMIT,
                )
        if not found:
            raise refusal
        self._complete(found, now)
        self._add_found(found, now)

    def _add_found(self, found: list[tuple[str, list[float]]], now: float) -> None:
        rows = b"".join([self._pack(*row) for _, row in found])
        self.add_rows(rows, [name for name, _ in found], now)

    def _complete(self, found: list[tuple[str, list[float]]], now: float) -> None:
        """A subclass computes further columns here, once a message's rows are whole."""

    def place(self, live: str) -> int:
        """The column for a field's name as sent. An exact match wins over one that ignores case."""
        return _OTHER if len(live) > _MOST_NAMES else self._cached_place(live)

    def _find_place(self, live: str) -> int:
        return self._exact.get(live, self._folded.get(live.strip().casefold(), _OTHER))

    def uses(self, live: str) -> str | None:
        """The column that a live name goes to, or what else it is used for."""
        if columns := [
            one
            for one in self.process_data.columns_in(live)
            if not self.options.unpack[one].tells_range
        ]:
            return f"{UNPACKED} {', '.join(columns)}"
        if (place := self.place(live)) == _OTHER:
            return live if live == self.options.asset_field else None
        return "the time" if place == _STAMP else self._names[place - _TIME]

    def _row(self, sample: Sample, now: float, ours: bool = False) -> list[float] | None:
        """The time, then the values; None if the sample is about something else."""
        row, times = [math.nan] * len(self._scale), {}
        for name, value in sample.fields.items():
            place = self.place(name)
            if place >= 0:
                ours = True
                # The right name wins over one that differs in case.
                if name in self._exact or row[place + 1] != row[place + 1]:
                    row[place + 1] = (
                        self.process_data.number(name, value, self._names[place + 1])
                        if type(value) is str
                        else to_number(value)
                    )
            elif place != _OTHER and value is not None:
                times[place] = value
        if not ours and not (_TIME in times and (not self._wall or not self.schema.sensors)):
            return None
        if self._is_bad(sample):
            row = [math.nan] * len(row)
        if self._wall:
            given = (times.get(_TIME), sample.time, times.get(_STAMP))
            time = next((one for one in given if not is_no_time(one)), None)
            if time is None or (sample.outer and _TIME not in times and not is_date(time)):
                time = self._time_around(sample, now if time is None else time)
            row[0] = to_seconds(time, self._zone)
        elif _TIME in times:
            time = times[_TIME]
            row[0] = math.nan if isinstance(time, bool) else to_number(time)
        else:
            return row
        if row[0] != row[0]:
            raise Refusal(f"its time {str(time)[:40]!r} cannot be read")
        return row

    @staticmethod
    def _is_bad(sample: Sample) -> bool:
        return any(map(has_bad_quality, (sample.fields, *sample.outer)))

    def _time_around(self, sample: Sample, otherwise: Any) -> Any:
        """The time of the enclosing object, for a sample with no usable time of its own."""
        around = sample.outer[0] if sample.outer else sample.fields
        if around is not self._around[0]:  # It is cached, as an object may hold many tags.
            times = {self.place(name): one for name, one in around.items() if not is_no_time(one)}
            in_ms = around.get("timestamp_ms")  # This may be an uptime and not a date.
            fallback = in_ms if is_date(in_ms) else None
            self._around = around, times.get(_TIME, times.get(_STAMP, fallback))
        return otherwise if self._around[1] is None else self._around[1]

    def _join(self, held: list[float], row: list[float]) -> bool:
        """Merge `row` into `held` if their times agree and no column clashes. Return whether it did."""
        pairs = list(zip(held, row, strict=True))
        both = [k for k, (old, new) in enumerate(pairs) if old == old and new == new]
        if both and (both != [0] or held[0] != row[0]):
            return False
        held[:] = [new if old != old else old for old, new in pairs]
        return True

    def take(self) -> tuple[Readings, np.ndarray]:
        """The readings so far, and when each arrived."""
        table = np.frombuffer(b"".join(self._rows)).reshape(-1, len(self._scale))
        assets, arrivals = self._assets, np.array(self._arrivals)
        self._assets, self._rows, self._arrivals = [], [], []
        with np.errstate(all="ignore"):
            times = table[:, 0] * self._scale[0] + self._offset[0]
            values = table[:, 1:] * self._scale[1:]
            values += self._offset[1:]  # in place, as a batch may be tens of MB
        return Readings(assets, times, values), arrivals
