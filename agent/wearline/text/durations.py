"""Durations such as `90`, `12h` or `2.5 days`, for the config, flags, routes and events alike."""

import re
from typing import Any

from wearline.errors import InputError
from wearline.text.typed import parse_number

MOST_CHARACTERS = 100
_LONGEST = 1e15
_WITH_UNIT = re.compile(r"(.*\d\.?)\s*([A-Za-z]+)")
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("ms", 0.001),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
        ("w week weeks", 604800.0),
    )
    for name in names.split()
}


def unit_seconds(unit: str) -> float | None:
    """The length of a unit of time, or None for any other unit, such as cycles."""
    return _SECONDS.get(unit.lower())


def has_unit(text: str) -> bool:
    return _WITH_UNIT.fullmatch(text.strip()) is not None


def parse_duration(given: Any, unit: str, where: str = "", low: float = 0.0, bare: str = "") -> Any:
    """The duration in `unit`. `where` names the key or flag, and starts any error.

    Text with no unit is in `bare`, or else in `unit`. A number or None comes back as it is.

    >>> parse_duration("60d", "hours"), parse_duration("60", "cycles")
    (1440.0, 60.0)
    """
    if not isinstance(given, str):
        return given
    if len(text := given.strip()) > MOST_CHARACTERS:
        raise InputError(f"{where}: a duration may have at most {MOST_CHARACTERS} characters")
    found = _WITH_UNIT.fullmatch(text)
    number, written = found.groups() if found else (given, bare or unit)
    if written.lower().rstrip("s") == unit.lower().rstrip("s"):
        return parse_number(number, where, low, _LONGEST)
    theirs, ours = unit_seconds(written), unit_seconds(unit)
    if theirs is None or ours is None:
        fix = "use s, m, h, d or w" if ours else f"this fleet counts {unit}, so give a plain number"
        raise InputError(f"{where}: {text!r} is not a duration here; {fix}")
    return parse_number(number, where, low, _LONGEST, theirs / ours)
