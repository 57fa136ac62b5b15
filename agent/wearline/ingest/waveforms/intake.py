"""The intake of a fleet with waveforms. A burst becomes columns here, and its samples go no further."""

import math
import re
from collections.abc import Callable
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
from wearline.ingest.names import WAVEFORM
from wearline.ingest.waveforms.decoding import SETTINGS, USUAL_AXES, part_of
from wearline.ingest.waveforms.speeds import Speeds, Waiting
from wearline.ingest.waveforms.stage import Analysis, analyse, columns_of
from wearline.text.decoding import as_text

MOST_BURSTS = 256  # More bursts in one message would hold up the other messages.
_MOST_FIELDS = 4096  # the most field names whose use is cached
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_OBJECTS = re.compile(r"(\[\s*)?\{")


class Heard(NamedTuple):
    asset: str
    waveform: Waveform
    time: float
    analysis: Analysis


class _Row(list[float]):
    parts: dict[tuple[Waveform, str], Any]


class BurstIntake(Intake):
    def __init__(self, schema: Schema, options: IngestOptions, most: int) -> None:
        names = (schema.time_column, *schema.columns)
        own = {live: name for live, name in options.rename.items() if name in names}
        self._renamed = {live: name for live, name in options.rename.items() if live not in own}
        super().__init__(schema, replace(options, rename=own), most)
        self._cached_part = lru_cache(_MOST_FIELDS)(self._find_part)
        self._at = {name: place for place, name in enumerate(names)}
        self.speeds = Speeds(self._wall, most)
        self._waveforms = {one.name: one for one in schema.waveforms}
        self._speed_columns = {one.rpm for one in schema.waveforms if isinstance(one.rpm, str)}
        self.listed_speed: Callable[[str, str], float] = lambda asset, column: math.nan
        self.heard: list[Heard] = []  # in the newest message

    def _part(self, live: str) -> tuple[Waveform, str] | None:
        return None if len(live) > MOST_NAME else self._cached_part(live)

    def _find_part(self, live: str) -> tuple[Waveform, str] | None:
        if super().uses(live):
            return None
        for old, new in self._renamed.items():
            if live == old or live.startswith((f"{old}.", f"{old}/")):
                live = new + live[len(old) :]
                break
        for waveform in sorted(self.schema.waveforms, key=lambda one: -len(one.name)):
            part = part_of(waveform, live)
            if part in ("", *SETTINGS, *map(str.casefold, waveform.axes or USUAL_AXES)):
                return waveform, part
        return None

    def uses(self, live: str) -> str | None:
        if (found := self._part(live)) is None:
            return super().uses(live)
        waveform, part = found
        if part in SETTINGS:
            return f"the {part} of {waveform.name}"
        return f"{WAVEFORM} {waveform.name}{'.' * bool(part)}{part}"

    def add(self, payload: bytes, asset: str | None, sensor: str | None, now: float) -> None:
        if sensor is not None and self.options.format == "value" and not self.uses(sensor):
            raise Refusal("not a sensor of the bundle", Result.IGNORED)
        self.add_samples(*self.decode(payload, sensor, now), asset, now)

    def decode(self, payload: bytes, sensor: str | None, now: float) -> tuple[str, list[Sample]]:
        """On a waveform's own topic, a payload may be the burst and nothing else."""
        wanted = self.options.format
        if wanted == "raw" and sensor is None:
            return "raw", [Sample({self.schema.waveforms[0].name: payload})]
        if sensor and (found := self._part(sensor)) and found[1] not in SETTINGS:
            burst = payload if wanted == "raw" else bare_burst(payload)
            if burst is not None:
                return "raw" if burst is payload else "value", [Sample({sensor: burst})]
        return formats.decode(
            payload, "auto" if wanted == "raw" else wanted, sensor, now, bursts=True
        )

    def _row(self, sample: Sample, now: float, ours: bool = False) -> list[float] | None:
        parts = {
            found: value
            for name, value in sample.fields.items()
            if value is not None and (found := self._part(name))
        }
        has_burst = any(self._part(name) for name in sample.fields)
        if (values := super()._row(sample, now, has_burst)) is None:
            return None
        row = _Row(values)
        row.parts = {} if self._is_bad(sample) else parts
        return row

    def _join(self, held: list[float], row: list[float]) -> bool:
        assert isinstance(held, _Row) and isinstance(row, _Row)
        if held.parts.keys() & row.parts.keys() or not super()._join(held, row):
            return False
        held.parts |= row.parts
        return True

    def _complete(self, found: list[tuple[str, list[float]]], now: float) -> None:
        bursts = [_bursts_of(row) for _, row in found]
        if sum(map(len, bursts)) > MOST_BURSTS:
            raise Refusal(
                f"more than {MOST_BURSTS} bursts in one message; send it in parts",
                Result.OVER_LIMIT,
            )
        self.heard = []
        for (asset, row), own in zip(list(found), bursts, strict=True):
            speeds = {name: self._speed(row, name) for name in self._speed_columns}
            for column, rpm in speeds.items():
                freed = [] if math.isnan(rpm) else self.speeds.note(asset, column, rpm, row[0], now)
                found += [(asset, self._row_of(one, rpm)) for one in freed if self._is_read(one)]
            for waveform, parts in own.items():
                column = waveform.speed_column or ""
                if column and math.isnan(rpm := speeds[column]):
                    scaled = row[0] * float(self._scale[0]) + float(self._offset[0])
                    rpm = self.speeds.at(asset, column, row[0], scaled, now)
                    speeds[column] = self.listed_speed(asset, column) if math.isnan(rpm) else rpm
                analysis = self._fill(asset, row, waveform, parts, speeds.get(column, math.nan))
                if analysis.values and column in self._at and math.isnan(speeds[column]):
                    self.speeds.wait(asset, (waveform.name, column), row[0], now, parts)

    def _fill(
        self, asset: str, row: list[float], waveform: Waveform, parts: dict[str, Any], rpm: float
    ) -> Analysis:
        analysis = analyse(waveform, parts, rpm)
        self.heard.append(Heard(asset, waveform, row[0], analysis))
        for column, value in columns_of(waveform, analysis).items():
            if column in self._at:
                row[self._at[column]] = value
        return analysis

    def _is_read(self, burst: Waiting) -> bool:
        """The config may have changed while the burst waited."""
        return burst.waveform in self._waveforms

    def _row_of(self, burst: Waiting, rpm: float) -> list[float]:
        """The reading of a burst whose speed has now come. The monitor knows its repeated values."""
        row = [burst.time, *[math.nan] * (len(self._scale) - 1)]
        self._fill(burst.asset, row, self._waveforms[burst.waveform], burst.unpacked(), rpm)
        return row

    def _speed(self, row: list[float], column: str) -> float:
        at = self._at.get(column)
        with np.errstate(all="ignore"):
            rpm = math.nan if at is None else float(row[at] * self._scale[at] + self._offset[at])
        return rpm if math.isfinite(rpm) else math.nan


def _bursts_of(row: Any) -> dict[Waveform, dict[str, Any]]:
    found: dict[Waveform, dict[str, Any]] = {}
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
