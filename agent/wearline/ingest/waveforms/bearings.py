"""A bearing's geometry, by its name or from its dimensions. docs/tasks/vibration.md gives the sources."""

import re

from wearline.domain.waveform import Geometry
from wearline.errors import InputError

_INCH = 25.4
BEARINGS = {
    "6203": Geometry(8, 0.2656 * _INCH, 1.122 * _INCH),
    "6205": Geometry(9, 0.3126 * _INCH, 1.537 * _INCH),
    "UER204": Geometry(8, 7.92, 34.55),
    "ZA-2115": Geometry(16, 0.331 * _INCH, 2.815 * _INCH, 15.17),
}
# Seals, shields and clearance leave the balls as they are. Other suffixes, such as E, may not.
_SAME_INSIDE = re.compile(r"^(SKF|LDK|REXNORD)|(2?RS[HL1]?|2?R?Z|ZZ|C[2-5N]|JEM|SKF)+$")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.upper())


def bearing_named(name: str) -> Geometry:
    wanted = _plain(name)
    for known, geometry in BEARINGS.items():
        start, found, end = wanted.partition(_plain(known))
        if found and not _SAME_INSIDE.sub("", start) and not _SAME_INSIDE.sub("", end):
            return geometry
    raise InputError(
        f"the table has no bearing {name!r}, only {', '.join(BEARINGS)}; give the geometry "
        "from its maker's data sheet instead, as N,BALL,PITCH[,ANGLE]"
    )


def parse_geometry(text: str) -> Geometry:
    try:
        balls, ball, pitch, *angle = map(float, text.split(","))
        if len(angle) > 1 or not balls.is_integer():
            raise ValueError
    except ValueError:
        raise InputError(
            f"{text!r} is not N,BALL,PITCH[,ANGLE]: the number of balls, their diameter, the pitch "
            "diameter and the contact angle, such as 9,7.94,39.04"
        ) from None
    return Geometry(int(balls), ball, pitch, *angle)
