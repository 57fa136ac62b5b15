"""Timestamps into Unix seconds, by the same rules as the agent's."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as arrow

from wearline.errors import InputError
from wearline.ingest.times import EPOCH_UNITS, zone_named
from wearline_trainer.history.cells import as_strings, is_text

_THREE_PARTS = r"^(?P<a>\d{1,2})[./-] ?(?P<b>\d{1,2})[./-] ?(?P<c>\d{4}|\d\d)(?P<rest>$|[ ,T].*)"
_CLOCK = r"\d:\d\d(:\d\d(\.\d+)?)?|T\d{4,6}(\.\d+)?"
_SPELLINGS = (
    (r"[\x{a0}\x{202f}]", " "),
    (r"^'", ""),
    (r"^(\d{4})[./年](\d\d?)[./月](\d\d?)日?", r"\1-\2-\3"),
    (r"(:\d\d),(\d+)", r"\1.\2"),
    (r"(?i) ?(UTC|GMT)$", "Z"),
    (r"(?i) ?(UTC|GMT)([+-])", r"\2"),
)
_EXCEL_DAYS = (25_569.0, 73_050.0)  # 1970 to 2100


def from_numbers(values: np.ndarray) -> np.ndarray | None:
    """Unix time in any usual unit, or None if the numbers are too small to be that."""
    size = np.nanmedian(values)
    if size < 3e8:
        return None
    return values / next(unit for least, unit in EPOCH_UNITS if size >= least)


def from_serial_days(values: np.ndarray, zone: str) -> np.ndarray | None:
    """A spreadsheet's own count of days, when the cell has lost its date format."""
    if not _EXCEL_DAYS[0] < np.nanmin(values) <= np.nanmax(values) < _EXCEL_DAYS[1]:
        return None
    return _localise(pd.to_datetime(np.round((values - _EXCEL_DAYS[0]) * 86400, 2), unit="s"), zone)


def parse(where: str, column: pd.Series, zone: str, order: str | None) -> np.ndarray:
    """NaN where a cell is no date. `where` names the file and column for errors."""
    if not is_text(column):
        return _localise(pd.DatetimeIndex(column), zone)
    encoded = as_strings(column).dictionary_encode()
    strings = encoded.dictionary
    for pattern, replacement in _SPELLINGS:
        strings = arrow.replace_substring_regex(strings, pattern, replacement)
    texts = _year_first(where, strings, order).to_pandas()
    if (named := texts.str.contains(r"\d [A-Z]{1,3}[SD]?T$")).any():
        raise InputError(
            f"{where}: the zone in {texts[named].iloc[0]!r} is ambiguous; use an offset"
        )
    dated = texts.str.contains(r"\d{4}|\d.*[A-Za-z]{3}.*\d") & ~texts.str.fullmatch(r"[\d.,]+")
    zoned = dated & texts.str.contains(
        rf"(?:{_CLOCK.replace('(', '(?:')}) ?(?:[AP]M ?)?(?:Z|[+-]\d\d?:?\d*)$"
    )
    seconds = np.full(len(texts), np.nan)
    for rows, own_zone in ((zoned, "UTC"), (dated & ~zoned, zone)):
        seconds[rows] = _localise(_to_datetimes(texts[rows]), own_zone)
    return seconds[encoded.indices.to_numpy()]


def _year_first(where: str, strings: pa.Array, order: str | None) -> pa.Array:
    parts = arrow.extract_regex(strings, _THREE_PARTS).drop_null()
    if not len(parts):
        return strings
    first, second = (arrow.max(parts.field(name).cast(pa.int32())).as_py() for name in "ab")
    example = strings.filter(arrow.match_substring_regex(strings, _THREE_PARTS))[0].as_py()
    short_year = arrow.max(arrow.utf8_length(parts.field("c"))).as_py() == 2
    if order is None:
        dotted = bool(re.match(r"\d+\.", example))  # nobody writes the month first with dots
        order = "dmy" if first > 12 or dotted else "mdy" if second > 12 else None
        if order is None or (short_year and "-" in example[:3]):
            raise InputError(f"{where}: {example!r} may be day or month first; give --date-order")
    century = "20" if short_year else ""
    layout = {
        "dmy": rf"{century}\3-\2-\1\4",
        "mdy": rf"{century}\3-\1-\2\4",
        "ymd": r"20\1-\2-\3\4",
    }
    month = {"dmy": second, "mdy": first, "ymd": second}[order]
    if month > 12:
        raise InputError(f"{where}: read as {order}, it has a month {month}; check --date-order")
    strings = arrow.replace_substring_regex(strings, _THREE_PARTS, layout[order])
    return arrow.replace_substring_regex(strings, r"^(\d{4}-\d\d?-\d\d?),", r"\1")


def _to_datetimes(texts: pd.Series) -> pd.DatetimeIndex:
    """Clock readings, in UTC where the text has a zone. The slow parser gets only what is left."""
    moments = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    for layout in ("%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M %p", "%d-%b-%y %H:%M:%S", "mixed"):
        if (left := moments.isna()).any():
            with warnings.catch_warnings(action="ignore"):
                moments[left] = pd.to_datetime(
                    texts[left], format=layout, errors="coerce", utc=True
                )
    return pd.DatetimeIndex(moments).tz_localize(None)


def _localise(moments: pd.DatetimeIndex, zone: str) -> np.ndarray:
    """An hour that comes twice is the first of the two, and one that is skipped moves on an hour."""
    if moments.tz is None:
        first = np.ones(len(moments), bool)
        moments = moments.tz_localize(
            zone_named(zone), ambiguous=first, nonexistent=pd.Timedelta("1h")
        )
    micros = moments.tz_convert("UTC").tz_localize(None).to_numpy("datetime64[us]")
    return np.where(moments.isna(), np.nan, micros.astype(np.int64) / 1e6)
