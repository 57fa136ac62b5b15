"""The intake of a fleet with waveforms. A burst becomes columns here, and its samples go no further."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from wearline.domain.readings import Result
from wearline.domain.schema import Schema
from wearline.domain.waveform import Waveform
from wearline.ingest import documents, formats
from wearline.ingest.documents import Refusal
from wearline.ingest.formats.sample import MOST_NAME, Sample
from wearline.ingest.intake import IngestOptions, Intake
from wearline.ingest.names import WAVEFORM, Troubles
from wearline.ingest.waveforms import joining
from wearline.ingest.waveforms.beside import COUNT, ID, NUMBER, PACE, RATE, SCALE, UNIT, Beside
from wearline.ingest.waveforms.chunks import INCOMPLETE, Burst, Chunks, Key
from wearline.ingest.waveforms.decoding import SETTINGS, USUAL_AXES, Unusable, part_of
from wearline.ingest.waveforms.own_settings import settle
from wearline.ingest.waveforms.speeds import Correction, Due, Speeds, Waiting, clearest
from wearline.ingest.waveforms.stage import Analysis, all_columns, analyse, columns_of
from wearline.text.decoding import as_text

MOST_BURSTS = 256  # More bursts in one message would hold up the other messages.
_MOST_FIELDS = 4096  # the most field names whose use is cached
_MOST_ID = 64  # characters of a burst's id that count
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_OBJECTS = re.compile(r"(\[\s*)?\{")
# Samples that lack an end are a shorter burst, but a spectrum's lines would be shifted or lost.
_UNCOUNTED = (
    INCOMPLETE,
    "nothing shows that this spectrum's chunks all came; give `count` in `chunks`",
)


_Bursts = dict[Waveform, dict[str, Any]]  # the parts of each burst of one reading


class Heard(NamedTuple):
    asset: str
    waveform: Waveform
    time: float
    analysis: Analysis


class _Row(list[float]):
    parts: dict[tuple[Waveform, str], Any]
    homes: dict[Waveform, str]  # a live name of each burst
    around: tuple[Mapping[str, Any], ...]  # the fields that may say something of the bursts


class BurstIntake(Intake):
    def __init__(self, schema: Schema, options: IngestOptions, most: int) -> None:
        names = (schema.time_column, *schema.columns)
        own = {live: name for live, name in options.rename.items() if name in names}
        self._renamed = {live: name for live, name in options.rename.items() if live not in own}
        super().__init__(schema, replace(options, rename=own), most)
        self._quick = False
        self._cached_part = lru_cache(_MOST_FIELDS)(self._find_part)
        self._at = {name: place for place, name in enumerate(names)}
        self.speeds = Speeds(self._wall, most)
        self._waveforms = {one.name: one for one in schema.waveforms}
        self._speed_columns = {one.rpm for one in schema.waveforms if isinstance(one.rpm, str)}
        self.listed_speed: Callable[[str, str], float] = lambda asset, column: math.nan
        self.heard: list[Heard] = []  # in the newest message
        self.chunks = Chunks(options.chunks.wait, most)
        self._beside = Beside(options.chunks, self.uses)
        self.topic_chunk: tuple[str, str] | None = None  # `chunk_of` the next message's topic
        self.took_chunk = False  # whether the newest message had one
        self.remarks = Troubles()  # on the rates and units that bursts bring
        self.read_beside: dict[str, str] = {}  # what fields beside the newest bursts were taken for

    def _part(self, live: str) -> tuple[Waveform, str] | None:
        return None if len(live) > MOST_NAME else self._cached_part(live)

    def _find_part(self, live: str) -> tuple[Waveform, str] | None:
        if super().uses(live):
            return None
        for old, new in sorted(self._renamed.items(), key=lambda pair: -len(pair[0])):
            if live == old or live.startswith((f"{old}.", f"{old}/")):
                live = new + live[len(old) :]
                break
        for waveform in sorted(self.schema.waveforms, key=lambda one: -len(one.name)):
            part = part_of(waveform, live)
            if part in ("", *SETTINGS, *map(str.casefold, waveform.axes or USUAL_AXES)):
                return waveform, part
        return None

    def _holds_samples(self, path: str, _count: int) -> bool:
        """A format may leave the first levels of a path out of the live name, as ThingsBoard does."""
        names = (path.split(".", skipped)[-1] for skipped in range(3))
        return any((found := self._part(name)) and found[1] not in SETTINGS for name in names)

    def uses(self, live: str) -> str | None:
        if (found := self._part(live)) is None:
            return super().uses(live)
        waveform, part = found
        if part in SETTINGS:
            return f"the {part} of {waveform.name}"
        return f"{WAVEFORM} {waveform.name}{'.' * bool(part)}{part}"

    def decode(self, payload: bytes, sensor: str | None, now: float) -> tuple[str, list[Sample]]:
        """On a waveform's own topic, a payload may be the burst and nothing else."""
        wanted = self.options.format
        if sensor is None and len(self._waveforms) == 1 and (wanted == "raw" or self.topic_chunk):
            burst = payload if wanted == "raw" else bare_burst(payload)
            if burst is not None:
                return "raw", [Sample({self.schema.waveforms[0].name: burst})]
        if sensor and (found := self._part(sensor)) and found[1] not in SETTINGS:
            burst = payload if wanted == "raw" else bare_burst(payload)
            if burst is not None:
                return "raw" if burst is payload else "value", [Sample({sensor: burst})]
        return formats.decode(
            payload, "auto" if wanted == "raw" else wanted, sensor, now, self._holds_samples
        )

    def _row(self, sample: Sample, now: float, ours: bool = False) -> list[float] | None:
        named = {name: found for name in sample.fields if (found := self._part(name))}
        if (values := super()._row(sample, now, bool(named))) is None:
            return None
        row = _Row(values)
        if self._is_bad(sample):
            named = {}
        named = {name: found for name, found in named.items() if sample.fields[name] is not None}
        row.parts = {found: sample.fields[name] for name, found in named.items()}
        row.homes = {one: name for name, (one, part) in named.items() if part not in SETTINGS}
        row.around = (sample.fields, *sample.outer)
        return row

    def _join(self, held: list[float], row: list[float]) -> bool:
        assert isinstance(held, _Row) and isinstance(row, _Row)
        if held.parts.keys() & row.parts.keys() or not super()._join(held, row):
            return False
        held.parts |= row.parts
        held.around = held.around if held.homes else row.around
        held.homes |= row.homes
        return True

    def _complete(self, found: list[tuple[str, list[float]]], now: float) -> None:
        bursts = [_bursts_of(row) for _, row in found]
        if sum(map(len, bursts)) > MOST_BURSTS:
            raise Refusal(
                f"more than {MOST_BURSTS} bursts in one message; send it in parts",
                Result.OVER_LIMIT,
            )
        self.heard, self.read_beside, self.took_chunk = [], {}, False
        whole: list[tuple[str, list[float], _Bursts]] = []
        for (asset, row), own in zip(found, bursts, strict=True):
            whole += self._without_chunks(asset, row, own, now) if own else [(asset, row, own)]
        found[:] = self._judge_all(whole, now)

    def _without_chunks(
        self, asset: str, row: Any, bursts: _Bursts, now: float
    ) -> list[tuple[str, list[float], _Bursts]]:
        """The row with the bursts that came whole, and a row for each that its chunks complete."""
        kept, ended = _Bursts(), list[Burst]()
        for waveform, parts in bursts.items():
            beside = self._beside.of(row.homes[waveform], *row.around)
            for words in settle(waveform, parts, beside, bursts):
                self.remarks.add("setting", words)
            if (self.topic_chunk or NUMBER in beside) and self.options.chunks.count != 1:
                ended += self._take_chunk(asset, row, waveform, parts, beside, now)
            else:
                kept[waveform] = parts
                beside = {
                    role: one for role, one in beside.items() if role in (RATE, PACE, SCALE, UNIT)
                }
            self.read_beside |= {live: f"the {role}" for role, (live, _) in beside.items()}
        is_reading = kept or not all(map(math.isnan, row[1:]))
        return [(asset, row, kept)] * bool(is_reading) + self._rows_of(ended)

    def _take_chunk(
        self,
        asset: str,
        row: list[float],
        waveform: Waveform,
        parts: dict[str, Any],
        beside: dict[str, tuple[str, Any]],
        now: float,
    ) -> Iterable[Burst]:
        self.took_chunk = True
        given = {role: value for role, (_, value) in beside.items()}
        level, place = self.topic_chunk or (given[NUMBER], "")
        at = self._at.get(waveform.speed_column or "")
        is_dated, speed = row[0] != now and not math.isnan(row[0]), row[at] if at else math.nan
        try:
            chunk = joining.as_chunk(level, given.get(COUNT), parts, row[0], is_dated, speed)
        except Unusable as why:
            analysis = Analysis().report(why.problem, str(why))
            self.heard.append(Heard(asset, waveform, row[0], analysis))
            self._fill(row, columns_of(waveform, analysis))
            return ()
        axes = ",".join(sorted(parts.keys() - SETTINGS))
        name = str(given.get(ID, ""))[-_MOST_ID:] or place[-2 * _MOST_ID :]
        return list(self.chunks.add(Key(asset, waveform.name, axes, name), chunk, now))

    def _rows_of(self, bursts: Iterable[Burst]) -> list[tuple[str, list[float], _Bursts]]:
        """A reading for each whole burst, at the time of its first chunk. The others are reported."""
        rows: list[tuple[str, list[float], _Bursts]] = []
        for burst in bursts:
            waveform, chunks = self._waveforms.get(burst.key.waveform), burst.chunks.values()
            if waveform is None or not chunks:
                continue
            row = [min(one.time for one in chunks), *[math.nan] * (len(self._scale) - 1)]
            if problem := burst.problem or (waveform.spectrum and not burst.total and _UNCOUNTED):
                analysis = Analysis().report(*problem)
                self.heard.append(Heard(burst.key.asset, waveform, row[0], analysis))
                if waveform.zones:  # The zone of an older burst must not stand for this one.
                    self._fill(row, columns_of(waveform, analysis))
                    rows.append((burst.key.asset, row, {}))
                continue
            if at := self._at.get(waveform.speed_column or ""):
                row[at] = next((one.speed for one in chunks if not math.isnan(one.speed)), math.nan)
            rows.append((burst.key.asset, row, {waveform: joining.joined(burst, waveform)}))
        return rows

    def pass_time(self, seconds: float) -> None:
        """Add the bursts whose chunks have stopped coming, or report them if they are not whole."""
        for burst in list(self.chunks.pass_time(seconds)):
            self._add_found(self._judge_all(self._rows_of([burst]), burst.arrival), burst.arrival)

    def _judge_all(
        self, rows: list[tuple[str, list[float], _Bursts]], now: float
    ) -> list[tuple[str, list[float]]]:
        """The rows with their bursts' columns, and then those of bursts that waited for a speed."""
        found = [(asset, row) for asset, row, _ in rows]
        for asset, row, own in rows:
            speeds = {name: self._speed(row, name) for name in self._speed_columns}
            for column, rpm in speeds.items():
                due = [] if math.isnan(rpm) else self.speeds.note(asset, column, rpm, row[0], now)
                found += [(asset, new) for one in due if (new := self._judge_late(one))]
            for waveform, parts in own.items():
                rpm = speeds.get(waveform.speed_column or "", math.nan)
                if waveform.speed_column and math.isnan(rpm):
                    burst = Waiting(asset, waveform.name, waveform.speed_column, row[0], now, b"")
                    self._fill(row, self._pair(burst, parts))
                else:
                    self._fill(row, self._judge(asset, waveform, row[0], parts, (rpm,))[0])
        return found

    def _pair(self, burst: Waiting, parts: dict[str, Any]) -> dict[str, float]:
        """The columns of a burst that came without its speed, by the speeds that are known."""
        asset, column, time = burst.asset, burst.column, burst.time
        near = self.speeds.near(asset, column, time, self._scaled(time), burst.arrival)
        choices = near.choices
        if not (choices or math.isnan(listed := self.listed_speed(asset, column))):
            choices = (listed,)
        waveform = self._waveforms[burst.waveform]
        values, rpm = self._judge(asset, waveform, time, parts, choices or (math.nan,))
        if (values or choices) and column in self._at:
            self.speeds.hold(burst, parts, near, choices)
        return values | ({column: rpm} if near.is_start(rpm) else {})

    def _judge_late(self, due: Due) -> list[float] | None:
        """Returns a reading for a burst that waited. The monitor knows its repeated values."""
        burst, near, was_judged = due
        if (waveform := self._waveforms.get(burst.waveform)) is None:
            return None  # The config has changed while the burst waited.
        values, rpm = self._judge(burst.asset, waveform, burst.time, burst.unpacked(), near.choices)
        if was_judged:  # The monitor keeps the first of two values, so a reading would not do.
            values = dict.fromkeys(all_columns(waveform), math.nan) | values
            if near.is_exact or near.before[1] == 0:  # It may have been given a speed as a start.
                values[burst.column] = rpm
            correction = Correction(self._scaled(burst.time), values)
            self.speeds.corrections.setdefault(burst.asset, []).append(correction)
            return None
        if values.get(mark := waveform.no_zone_column) == 0 and _had_no_zone(waveform, burst):
            correction = Correction(self._scaled(burst.time), {mark: 0.0})
            self.speeds.corrections.setdefault(burst.asset, []).append(correction)
        row = [burst.time, *[math.nan] * (len(self._scale) - 1)]
        self._fill(row, values)
        return row

    def _judge(
        self,
        asset: str,
        waveform: Waveform,
        time: float,
        parts: dict[str, Any],
        speeds: tuple[float, ...],
    ) -> tuple[dict[str, float], float]:
        """The burst's columns at the first of the speeds that explains it best, and that speed."""
        analysis, rpm = clearest(waveform, parts, speeds)
        self.heard.append(Heard(asset, waveform, time, analysis))
        return columns_of(waveform, analysis), rpm

    def _fill(self, row: list[float], values: dict[str, float]) -> None:
        for column, value in values.items():
            if (at := self._at.get(column)) is None:
                continue
            # A row is scaled when it is taken, and a speed has been scaled already.
            is_scaled = column in self._speed_columns and self._scale[at]
            row[at] = float((value - self._offset[at]) / self._scale[at]) if is_scaled else value

    def _scaled(self, time: float) -> float:
        return time * float(self._scale[0]) + float(self._offset[0])

    def _speed(self, row: list[float], column: str) -> float:
        at = self._at.get(column)
        with np.errstate(all="ignore"):
            rpm = math.nan if at is None else float(row[at] * self._scale[at] + self._offset[at])
        return rpm if math.isfinite(rpm) else math.nan


def _had_no_zone(waveform: Waveform, burst: Waiting) -> bool:
    """Whether the burst was marked as having no zone while it waited for its speed."""
    return (
        columns_of(waveform, analyse(waveform, burst.unpacked())).get(waveform.no_zone_column) == 1
    )


def _bursts_of(row: Any) -> _Bursts:
    found = _Bursts()
    for (waveform, part), value in row.parts.items():
        found.setdefault(waveform, {})[part] = value
    return {one: parts for one, parts in found.items() if parts.keys() - SETTINGS}


def bare_burst(payload: bytes) -> Any:
    """The payload as bare samples, or None if it holds objects and so needs a format's decoder."""
    if documents.is_msgpack(payload):
        try:
            document = documents.parse_msgpack(payload, bursts=True)
        except Refusal:
            return payload  # the first sample only happens to start like msgpack
        first = document[0] if isinstance(document, list) and document else document
        return None if isinstance(first, dict) else document
    start = payload[:4096].rstrip(b"\0")
    if _CONTROL.search(start) or not start:
        return payload
    text = as_text(payload).strip()
    if _OBJECTS.match(text):
        return None
    if not text.isascii():
        return payload
    return documents.parse_json(payload, bursts=True) if text[:1] in '["' else text
