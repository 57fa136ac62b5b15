"""Ranges of a history's time as people type them, `FROM..TO`, and its times as people read them."""

import math
import re
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError, suggestion
from wearline.ingest.times import to_seconds, zone_named
from wearline.text.typed import finite
from wearline_trainer.history.records import History, Record

_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")


class TimeRange(NamedTuple):
    """Both ends are inside it."""

    asset: str | None  # It is None if the range is for every asset.
    start: float
    end: float

    def holds(self, record: Record) -> np.ndarray:
        """Whether each of the record's readings is inside."""
        is_own = self.asset in (None, record.asset)
        return (record.dates >= self.start) & (record.dates <= self.end) & is_own


def parse_range(text: str, history: History, flag: str) -> TimeRange:
    """Read `FROM..TO` or `ASSET:FROM..TO`. Either end may be left out."""
    where, assets = f"{flag} {text}", dict.fromkeys(one.asset for one in history.records)
    # A time has colons too, so only the id of a known asset is taken for one.
    asset = max((one for one in assets if text.startswith(f"{one}:")), key=len, default=None)
    ends = [one.strip() for one in text.removeprefix(f"{asset}:" if asset else "").split("..")]
    if len(ends) != 2 or not (asset or any(ends)):
        is_wall = history.schema.clock == "wall"
        example = "2024-03-01..2024-03-15" if is_wall else "1200..1500"
        raise InputError(f"{where}: expected FROM..TO or ASSET:FROM..TO, such as {example}")
    name, colon, _ = ends[0].partition(":")
    if colon and not asset and not name[:1].isdigit():
        raise InputError(f"{where}: there is no asset {name!r}; {suggestion(name, assets)}")
    start = _moment(ends[0], history.schema, where) if ends[0] else -math.inf
    end = _moment(ends[1], history.schema, where) if ends[1] else math.inf
    if _DATE.fullmatch(ends[1]):
        day = datetime.fromtimestamp(end, zone_named(history.schema.timezone))
        end = math.nextafter((day + timedelta(days=1)).timestamp(), -math.inf)
    if start > end:
        raise InputError(f"{where}: it ends before it begins")
    return TimeRange(asset, start, end)


def _moment(text: str, schema: Schema, where: str) -> float:
    if schema.clock == "wall":
        time = to_seconds(text, zone_named(schema.timezone)) if _DATE.match(text) else math.nan
        wanted = "a date or a time, such as 2024-03-01 or 2024-03-01T14:30"
    else:
        time, wanted = finite(text), f"a count of {schema.unit}, as {schema.time_column!r} is"
    if math.isnan(time):
        raise InputError(f"{where}: {text!r} is not {wanted}")
    return time


def spelled(time: float, schema: Schema) -> str:
    """The time as `parse_range` reads it."""
    if schema.clock != "wall":
        return f"{time:.12g}"
    moment = datetime.fromtimestamp(time, zone_named(schema.timezone))
    return f"{moment:%Y-%m-%dT%H:%M}".removesuffix("T00:00")
