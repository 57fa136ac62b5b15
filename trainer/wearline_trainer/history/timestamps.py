"""A history's timestamps into Unix seconds.

Each spelling is rewritten as year-month-day for pandas to parse, because pandas and dateutil on their
own pick day or month first cell by cell, ignore `CET`, and turn the sign of `UTC+1` around.
"""

import warnings
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as arrow

from wearline.errors import InputError
from wearline.ingest.times import EPOCH_UNITS
from wearline_trainer.history.cells import as_strings, is_text, matches
from wearline_trainer.history.zones import named_zone

_MONTHS = (
    *("jan(uary?|v)?", "feb(ruary?)?|f[eé]vr?", "mar(ch|s)?|m[aä]rz?|mrz", "apr(il)?|avr"),
    *("ma[iy]", "jun[ei]?|juin", "jul[iy]?|juil", "aug(ust)?|ao[uû]t", "sep(t|tember)?"),
    *("o[ck]t(ober)?", "nov(ember)?", "d[eé][cz](ember)?"),
)
_MONTH = "|".join(_MONTHS).replace("(", "(?:")
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm]\b)?"
_ISO = r"^(\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?)?$"
_SPELLINGS = (
    (r"[\s\x{a0}\x{202f}]+", " "),
    (r'^\'|^="|"$', ""),  # a spreadsheet's guards
    (r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"(?i)(\d ?[ap])\. ?m\.?", r"\1m"),  # 2 p.m.
    (r"(?i)(\d)(st|nd|rd|th)\b| at\b| uhr$", r"\1"),  # 13th at 14:05
    (r"((?:^|[ T])\d\d?:\d\d:\d\d)[,:](\d+)", r"\1.\2"),  # 14:05:09,250
    (r"^(\d{8})[T _-]?(\d\d)(\d\d)(\d\d(\.\d+)?)", r"\1 \2:\3:\4"),  # 20260313_140509
    (r"^(\d{8}|\d{4}-\d\d-\d\d)[T _-]?(\d\d)(\d\d)($|[Z +-])", r"\1 \2:\3\4"),  # …T1405
    (r"^(\d{4}-\d\d-\d\d)T(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),  # 2026-03-13T140509
    (r"^(\d{4}-\d\d-\d\d)[T ](\d\d)(Z?)$", r"\1 \2:00\3"),  # 2026-03-13T14
    (r"^(\S{8,10})[ _-](\d\d?)[.-](\d\d)[.-](\d\d(\.\d+)?)($| )", r"\1 \2:\3:\4\6"),  # 14.05.09
    (r"(?i) (\d\d?)( ?[ap]m)$", r" \1:00\2"),  # 2 pm
    (r"^(\d{4})[/-](\d\d?)$|^(\d\d?)/(\d{4})$", r"\1\4-\2\3-01"),  # 03/2026
    (rf"(?i)^({_MONTH})\.?[ -](\d{{4}})$", r"\2-\1-01"),  # Mar 2026
    # Java and C put the year last, and some loggers put the clock first.
    (rf"^(\pL+ \d\d?) ({_CLOCK}.*) (\d{{4}})( \pL+)?$", r"\1 \3 \2\4"),
    (rf"^({_CLOCK}),? (\d+[./-]\w+[./-]\d+)", r"\2 \1"),
    (rf"(?i)^({_MONTH})\.?[ /-](\d\d?)(?:, ?|[ /-])(\d{{4}}|\d\d)\b", r"\2-\1-\3"),  # Mar 13, 2026
    (rf"(?i)^(\d{{4}}|\d\d?)\.?[ /-]?({_MONTH})\.?,?[ /-]?(\d)", r"\1-\2-\3"),  # 13. März 2026
)
_PARTS = (
    r"^(?P<a>\d{4}|\d\d?)(?:[./_年-] ?| )(?P<b>\d\d?|\pL+)(?:[./_月-] ?| )(?P<c>\d{4}|\d\d?)[日.]?"
    rf"(?:(?:T|,? |[_:,-]| - )(?P<clock>{_CLOCK}))?(?P<zone> ?[\pL(\[+-].*)?$"
)
_EXCEL_DAYS = (25_569.0, 73_050.0)  # 1970 to 2100


def from_numbers(values: np.ndarray, zone: tzinfo) -> np.ndarray | None:
    """Unix time in any usual unit, or None if the numbers are too small to be that."""
    size = np.nanmedian(values)
    if size < 3e8:
        return None
    if _EXCEL_DAYS[0] < size / 1e6 < _EXCEL_DAYS[1]:  # WinCC; as seconds, it is past the year 2780
        return from_serial_days(values / 1e6, zone)
    return values / next(unit for least, unit in EPOCH_UNITS if size >= least)


def from_serial_days(values: np.ndarray, zone: tzinfo) -> np.ndarray | None:
    """Unix seconds from a spreadsheet's count of days, or None if the numbers cannot be that."""
    if not _EXCEL_DAYS[0] < np.nanmin(values) <= np.nanmax(values) < _EXCEL_DAYS[1]:
        return None
    return _localise(pd.to_datetime(np.round((values - _EXCEL_DAYS[0]) * 86400, 2), unit="s"), zone)


def parse(where: str, column: pd.Series, zone: tzinfo, order: str | None) -> np.ndarray:
    """Unix seconds, with NaN where a cell is no date. `where` names the file and column for errors."""
    if not is_text(column):
        return _localise(pd.DatetimeIndex(column), zone)
    encoded = as_strings(column).dictionary_encode()
    strings, seconds = encoded.dictionary, np.full(len(encoded.dictionary), np.nan)
    iso = matches(strings, _ISO)
    zoned = iso & matches(strings, r"Z$|[+-]\d\d:\d\d$")
    for rows in (zoned, iso & ~zoned):
        moments = _to_datetimes(strings.filter(rows).to_pandas())
        seconds[rows] = _localise(moments.tz_localize("UTC") if rows is zoned else moments, zone)
    if not iso.all():
        seconds[~iso] = _respelled(where, strings.filter(~iso), zone, order)
    return seconds[encoded.indices.to_numpy()]


def looks_dated(column: pd.Series) -> bool:
    """Whether most of the first cells that are filled are dates."""
    if not is_text(column):
        return pd.api.types.is_datetime64_any_dtype(column)
    strings = as_strings(column.head(300))
    strings = strings.filter(matches(strings, r"\d"))
    if not len(strings) or matches(strings, r"^[+-]?\d*[.,]?\d*$").mean() > 0.3:
        return False  # an order's number may look like 20260310 too
    iso = matches(strings, _ISO).all()
    return bool(iso or matches(_tidied(strings, None), _PARTS).mean() > 0.7)


def _tidied(strings: pa.Array, order: str | None) -> pa.Array:
    for pattern, replacement in _SPELLINGS:
        strings = arrow.replace_substring_regex(strings, pattern, replacement)
    year_first = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)"
    year_last = r"^([0-3]?\d)([0-3]\d)((?:19|20)\d\d)"
    packed = [year_last, year_first] if order in ("dmy", "mdy") else [year_first, year_last]
    for date in (*packed, r"^(\d\d)(\d\d)(\d\d)") if order else packed:
        strings = arrow.replace_substring_regex(strings, f"{date}($|[T ])", r"\1/\2/\3\4")
    return strings


def _respelled(where: str, strings: pa.Array, zone: tzinfo, order: str | None) -> np.ndarray:
    seconds, tidy = np.full(len(strings), np.nan), _tidied(strings, order)
    dated = matches(tidy, _PARTS)
    if not dated.any():
        return seconds
    found = arrow.extract_regex(tidy.filter(dated), _PARTS)
    parts = pd.DataFrame({part.name: found.field(part.name).to_pandas() for part in found.type})
    codes, dates = pd.factorize(parts["a"] + "-" + parts["b"] + "-" + parts["c"])
    examples = strings.filter(dated).take(np.unique(codes, return_index=True)[1]).to_pylist()
    days = _year_first(where, pd.Series(dates).str.split("-", expand=True), examples, order)
    moments = _to_datetimes((days[codes] + " " + parts["clock"].str.upper()).str.strip())
    own = np.full(len(parts), np.nan)
    for name, rows in parts.groupby(parts["zone"].str.strip()).indices.items():
        own[rows] = _localise(moments[rows], named_zone(where, name, zone) if name else zone)
    seconds[dated] = own
    return seconds


def _year_first(
    where: str, parts: pd.DataFrame, examples: list[str], order: str | None
) -> np.ndarray:
    """The dates as year-month-day. All that lack a leading year or a month's name share one order."""
    a, c = parts[0].astype(int), parts[2].astype(int)
    b = pd.to_numeric(parts[1], errors="coerce")
    spelt = b.isna()
    for number, month in enumerate(_MONTHS, 1):
        b[parts[1].str.fullmatch(month, case=False)] = number
    b = b.fillna(0).astype(int)
    leads, trails = parts[0].str.len() == 4, parts[2].str.len() == 4
    open_ = ~leads & ~spelt
    if open_.any():
        example = examples[open_.argmax()]
        if order is None:
            order = _shown_order(where, a[open_], b[open_], example, bool(trails[open_].all()))
        month = (a if order == "mdy" else b)[open_].max()
        if month > 12 or (order == "ymd" and trails[open_].any()):
            raise InputError(
                f"{where}: not every date can be read as {order}, like {example!r}"
                + (f": there is no month {month}" if month > 12 else "")
                + "; check --date-order"
            )
    first = leads | ((order == "ymd") & ~trails)
    swapped = open_ & (order == "mdy")
    year, day = a.where(first, c), c.where(first, a)
    year = year + np.where(year >= 100, 0, np.where(year < 70, 2000, 1900))
    pieces = zip(year, b.where(~swapped, a), day.where(~swapped, b), strict=True)
    return np.array([f"{y:04}-{m:02}-{d:02}" for y, m, d in pieces], object)


def _shown_order(where: str, a: pd.Series, b: pd.Series, example: str, whole_year: bool) -> str:
    dotted = "." in example[:3]  # nobody writes the month first with dots
    order = "dmy" if a.max() > 12 or dotted else "mdy" if b.max() > 12 else None
    if order is None or not (whole_year or dotted or "/" in example):
        raise InputError(f"{where}: {example!r} may be day or month first; give --date-order")
    return order


def _to_datetimes(texts: pd.Series) -> pd.DatetimeIndex:
    """Clock readings, in UTC where the text has an offset."""
    moments = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    for clock in ("%I:%M:%S%p", "%I:%M%p", "%I:%M:%S.%f%p"):
        if (left := moments.isna() & texts.astype(str).str.endswith("M")).any():
            joined = texts[left].str.replace(r" (?=[AP]M)", "", regex=True)
            with warnings.catch_warnings(action="ignore"):
                moments[left] = pd.to_datetime(
                    joined, format=f"%Y-%m-%d {clock}", errors="coerce", utc=True
                )
    if (left := moments.isna() & texts.astype(str).str.contains(r" 24:00(?::00)?$")).any():
        days = pd.to_datetime(texts[left].str[:10], format="ISO8601", errors="coerce", utc=True)
        moments[left] = days + pd.Timedelta("1D")  # SAP's end of a day
    return pd.DatetimeIndex(moments).tz_localize(None)


def _localise(moments: pd.DatetimeIndex, zone: tzinfo) -> np.ndarray:
    """Unix seconds. When the clocks change, a repeated hour is its first, and a skipped one moves on."""
    if moments.tz is None:
        first = np.ones(len(moments), bool)
        moments = moments.tz_localize(zone, ambiguous=first, nonexistent=pd.Timedelta("1h"))
    micros = moments.tz_convert("UTC").tz_localize(None).to_numpy("datetime64[us]")
    return np.where(moments.isna(), np.nan, micros.astype(np.int64) / 1e6)
