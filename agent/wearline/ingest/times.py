"""Numbers and times as devices spell them."""

import math
import re
from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from wearline.errors import InputError

# A Unix time of at least this size is in units of which so many make a second.
EPOCH_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3), (-math.inf, 1.0))

_LAST_SECOND = 253_402_300_799.0  # of the year 9999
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
    """NaN for anything that is not one finite number."""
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
    if isinstance(value, datetime):
        return value.timestamp()
    number = math.nan if isinstance(value, bool) else to_number(value)
    if number == number:
        seconds = number / next(unit for least, unit in EPOCH_UNITS if number >= least)
        return seconds if 0 <= seconds <= _LAST_SECOND else math.nan
    if not isinstance(value, str) or len(value) > 64:
        return math.nan
    text = re.sub(r" ?(UTC|GMT)$", "Z", value.strip().upper()).replace("/", "-")
    try:
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        return math.nan
