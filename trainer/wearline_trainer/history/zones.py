"""The zone that a timestamp names. It is honoured, or the file is refused."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from wearline.errors import InputError
from wearline.ingest.times import zone_named

# Hours ahead of UTC. CST, IST, BST, AST and the like each have several meanings, so are not here.
_SHORT = {
    **{"Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "JST": 9, "KST": 9, "HKT": 8, "SGT": 8},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9},
    **{"AKDT": -8, "HST": -10},
}
_OFFSET = re.compile(
    r"(?:UTC|GMT|Z)? ?([+-])(\d\d?):?([0-5]\d)?(?::00)?(?: ?[(\[].*| [A-Z]+)?", re.I
)


def named_zone(where: str, name: str, local: tzinfo) -> tzinfo:
    """The zone for an offset or a name. `local`, from --timezone, settles its own abbreviations."""
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    name = name.strip("()[] ")
    for month in (1, 7):
        moment = datetime(2025, month, 15, tzinfo=local)
        if moment.tzname() == name.upper():
            return timezone(moment.utcoffset() or timedelta())
    if name.upper() in _SHORT:
        return timezone(timedelta(hours=_SHORT[name.upper()]))
    if "/" in name:
        try:
            return zone_named(name)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
    raise InputError(
        f"{where}: the zone {name!r} is ambiguous or not known; give the --timezone that uses "
        "this name, or export the times with an offset"
    )


def zone_in_header(column: str) -> tzinfo | None:
    """The zone in a header such as `Timestamp (UTC)`, `time_utc+1` or `Time [Europe/Oslo]`."""
    if found := re.search(
        r"(?<![A-Za-z])(?:UTC|GMT)(?![A-Za-z]) ?([+-]\d\d?(:?\d\d)?)?", column, re.I
    ):
        return named_zone(column, found[1], UTC) if found[1] else UTC
    found = re.search(r"(Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[\w/-]+", column)
    return named_zone(column, found[0], UTC) if found else None
