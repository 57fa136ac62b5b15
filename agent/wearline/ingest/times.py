"""Numbers and times as devices spell them."""

import contextlib
import math
import re
from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from wearline.errors import InputError

# A Unix time's size shows its unit. Each pair is a least size, and the ticks in a second.
EPOCH_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3), (-math.inf, 1.0))

# Clocks with no battery start in 1970, in any zone. Nothing is measured after the year 2200.
_FIRST_SECOND, _LAST_SECOND = -86_400.0, 7_258_118_400.0
_RECENT = 1e9  # 2001; a smaller number beside a value is a count or an uptime, not a date
# What Go and .NET, MySQL, OPC UA, Excel and SQL Server write when they have no time.
_NO_TIME = re.compile(r"\s*(0001-01-01|0000-00-00|1601-01-01|1899-12-3[01]|1900-01-01)")
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_DECIMAL_COMMA = re.compile(r"[+-]?(\d+,(\d{1,2}|\d{4,})|0,\d+)")  # 1,234 could be either


def zone_named(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"there is no time zone {name!r}; use a name such as Europe/Oslo"
        ) from None


def to_number(value: Any) -> float:
    """The value as a float, or NaN if it is not one finite number."""
    try:
        if isinstance(value, str):
            text = value.strip()[:64].replace("−", "-")
            if _DECIMAL_COMMA.fullmatch(text):
                text = text.replace(",", ".")
            value = _WORDS.get(text.lower(), text if "_" not in text else "")
        number = float(value)
    except (ValueError, TypeError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def to_seconds(value: Any, zone: tzinfo) -> float:
    """Unix seconds, or NaN. A time with no zone is in `zone`; a repeated hour is its first."""
    number = math.nan if isinstance(value, bool) else to_number(value)
    if _RECENT <= number <= _LAST_SECOND:
        return number
    # These sizes are YYYYMMDDhhmm[ss[mmm]], since as Unix times they would be in 1976 or 2612.
    if 2e11 <= number < 2.1e11 or 2e13 <= number < 2.1e13 or 2e16 <= number < 2.1e16:
        digits = value.strip() if isinstance(value, str) else str(int(value))
        with contextlib.suppress(ValueError):
            if digits.isdigit() and digits.startswith("20"):
                iso = f"{digits[:8]}T{digits[8:14]:0<6}.{digits[14:]:0<3}"
                return datetime.fromisoformat(iso).replace(tzinfo=zone).timestamp()
    if number == number:
        seconds = number / next(unit for least, unit in EPOCH_UNITS if number >= least)
        return seconds if 0 <= seconds <= _LAST_SECOND else math.nan
    try:
        if isinstance(value, str) and len(value) <= 64:
            text = re.sub(r" ?(UTC|GMT)$", "Z", value.strip().upper()).replace("/", "-")
            value = datetime.fromisoformat(text)
        if not isinstance(value, datetime):
            return math.nan
        seconds = (value if value.tzinfo else value.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        return math.nan
    return seconds if _FIRST_SECOND <= seconds <= _LAST_SECOND else math.nan


def is_no_time(value: Any) -> bool:
    return value is None or (isinstance(value, str) and bool(_NO_TIME.match(value)))


def is_date(value: Any) -> bool:
    """Whether a field that nobody has named as the time is plainly one."""
    return to_seconds(value, UTC) >= _RECENT
