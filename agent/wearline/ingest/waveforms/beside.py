"""What the fields beside a burst say of it: its sample rate, unit and scale, and which chunk it is."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

from wearline.ingest.formats.sample import MOST_NAME
from wearline.ingest.times import to_number
from wearline.ingest.waveforms.decoding import USUAL_AXES
from wearline.ingest.waveforms.pace import (
    LEAST_RATE,
    MOST_RATE,
    STRAY,
    SURE,
    Pace,
    is_pace,
    pace_in,
)
from wearline.ingest.waveforms.units import (
    ACCELERATIONS,
    ENVELOPES,
    MIXED,
    Measure,
    level_of,
    plain_unit,
)

RATE, NUMBER, COUNT, ID = "sample rate", "chunk's number", "count of chunks", "burst's id"
UNIT, SCALE, PACE = "unit", "scale", "pace of the samples"
_SETTINGS = (RATE, UNIT, SCALE, PACE)
# A file's header states a scale under the same names.
SCALE_NAMES = (
    "(acc|accel|vib|samples?|data)?(scale|(scale|scaling|conversion|calibration)factor|multiplier)"
)
MAYBE_SCALE = "possible scale"
MAYBE_RATE, MAYBE_UNIT = "possible rate", "possible unit"  # These are pointed out, and not used.
_MAYBE_NUMBER, _MAYBE_COUNT = "number", "count"  # Each needs a sure one of the other kind.
_PIECE = "(chunk|fragment|frag)"
_ANY_PIECE = "(chunk|fragment|frag|part|packet|segment|piece)"
_ORDINAL = "(index|idx|no|nr|num|number|id|seq)?"
_SAMPLING = "sampl(e|ing)"
_STEP = f"(dt|deltat|timestep|{_SAMPLING}(interval|period))(s|sec|ms|us|ns)?"
_BARE_RATE = "(rate|srate|sr|datarate|hz)(k?hz)?"
_ROLES = {
    RATE: rf"((acc\w*?|calibrated)?{_SAMPLING}(rate|freq|frequency)|odr|fs)(k?hz)?|samplespersecond"
    f"|{_STEP}|{_BARE_RATE}",
    UNIT: "(acc|accel|acceleration|vib|vibration|samples?|data|eng|engineering)?units?|uom",
    SCALE: SCALE_NAMES,
    NUMBER: f"{_PIECE}{_ORDINAL}",
    COUNT: f"(total|num|n|numberof|){_ANY_PIECE}s|total{_PIECE}|{_ANY_PIECE}s?(count|total)",
    ID: "(burst|measurement|measure|capture|waveform|acquisition|record|batch)(id|no|uuid)?",
    _MAYBE_NUMBER: f"{_ANY_PIECE}{_ORDINAL}|seq|sequence|index|idx",
    _MAYBE_COUNT: "total|of",
}
_MOST_FIELDS = 256  # of one object, that are searched for the usual names
_ABOUT = ("meta", "metadata", "header", "info", "config", "settings", "stat", "chunk")
_LONGEST_STEP = 1e6  # A larger `dt` is a date.
_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# A `unit` may belong to any number beside it, except those with these names.
_NO_OWNER = re.compile(
    r"time|date|^ts?$|id$|rpm|speed|temp|batt|rssi|snr|scale|cycle|count|length|version|^n$"
)
# Only these may be an acceleration. `g` and `mg` are also weights, so any number may have them.
_SHAKES = re.compile(r"acc|vib|rms|peak|pk|val|level|amp|max|min|mean|limit|thresh|range|^[xyz]$")
_AXIS_UNIT = re.compile(rf"(.+[._])(?:{'|'.join(USUAL_AXES)})[._](?:units?|uom)", re.IGNORECASE)
_HERTZ = re.compile(r"\s*([\d.]{1,12})\s*(k?)hz\s*", re.IGNORECASE)


@dataclass(frozen=True)
class ChunkOptions:
    """A fleet's `chunks`. A field that is not given is found by its usual names."""

    number: str | None = None
    count: str | int | None = None  # a field, or the count of every burst
    id: str | None = None
    wait: float | None = None  # seconds


def to_hertz(value: Any) -> float:
    if isinstance(value, str) and (found := _HERTZ.fullmatch(value)):
        return to_number(found[1]) * (1000 if found[2] else 1)
    return to_number(value)


def _plain(live: str) -> str:
    return re.sub(r"[\W_]", "", live.rpartition(".")[2]).casefold().replace("μ", "u")


def is_step(live: str) -> bool:
    """Whether the field holds the time between two samples."""
    return bool(re.fullmatch(_STEP, _plain(live)))


def _rate_in(live: str, value: Any) -> float:
    """In Hz, going by the unit in the value or the name. NaN if it can be no rate at all."""
    plain, number = _plain(live), to_number(value)
    if is_step(live):
        is_usable = 1e-30 < number < _LONGEST_STEP
        return 1 / (number * _SECONDS.get(plain[-2:], 1.0)) if is_usable else math.nan
    return number * 1000 if plain.endswith("khz") and number > 0 else to_hertz(value)


@lru_cache(4096)
def usual_role(live: str) -> tuple[str, str] | None:
    """What a field's name suggests, and the start of the names of the bursts that it is beside."""
    path, _, last = live.rpartition(".")
    outer, _, home = path.rpartition(".")
    path = outer if home.casefold() in _ABOUT else path
    plain = re.sub(r"[\W_]", "", "chunk" * (home.casefold() == "chunk") + last).casefold()
    plain = plain.replace("μ", "u")
    role = next((role for role, rule in _ROLES.items() if re.fullmatch(rule, plain)), None)
    role = role or (PACE if is_pace(plain) else None)
    return (role, path and f"{path}.") if role else None


def may_be_setting(live: str) -> bool:
    """Whether a field may hold the rate, unit or scale of some burst."""
    names = (live, *(live[at + 1 :] for at, mark in enumerate(live) if mark == "_"))
    return any((usual := usual_role(name)) and usual[0] in _SETTINGS for name in names)


class Beside:
    """`is_taken` says whether the fleet has another use for a live name."""

    def __init__(self, options: ChunkOptions, is_taken: Callable[[str], Any]) -> None:
        named = {NUMBER: options.number, COUNT: options.count, ID: options.id}
        self.named = {live: role for role, live in named.items() if isinstance(live, str)}
        self._count = options.count if isinstance(options.count, int) else None
        self._is_taken = is_taken

    def of(self, burst: str, *homes: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
        """By role, the live name and value of the field that is nearest to the burst's."""
        fields: dict[str, Any] = {}
        for home in homes[::-1]:
            fields |= islice(home.items(), _MOST_FIELDS)
            fields |= {live: home[live] for live in self.named if live in home}
        found: dict[str, tuple[str, Any]] = {}
        depths: dict[str, float] = {}
        for live, value in fields.items():
            if not isinstance(value, int | float | str) or len(live) > MOST_NAME:
                continue
            if live in self.named:
                found[self.named[live]], depths[self.named[live]] = (live, value), math.inf
            elif usual := _role_for(burst, live):
                role, depth = usual[0], len(usual[1]) + ("calibrated" in live.casefold()) / 2
                if role in self.named.values() or self._is_taken(live) or isinstance(value, bool):
                    continue
                is_inside = bool(usual[1]) and (
                    usual[1] == f"{burst}." or usual[1] == _holder(burst)
                )
                if role == RATE:
                    role, value = _as_rate(live, value, is_inside)
                    if role == MAYBE_RATE and PACE not in found:
                        found[PACE] = live, _doubted_rate(live, value, is_inside)
                    depth -= 0.25 * is_step(live)  # A step may be rounded, so a rate wins.
                elif role == PACE:
                    value = pace_in(live, _plain(live), value, is_inside)
                    if value is None:
                        continue
                    depth += MOST_NAME * ((value.trust != STRAY) + (value.trust == SURE))
                    depth -= 0.25 * value.is_duration
                elif role == SCALE:
                    role = _as_scale(live, value := to_number(value), is_inside, burst, fields)
                elif role == UNIT:
                    role = _as_unit(live, value, is_inside, burst, fields)
                elif role != ID and not to_number(value).is_integer():
                    continue
                if role and depth > depths.get(role, -1):
                    found[role], depths[role] = (live, value), depth
        if of_axes := _units_of_axes(burst, fields):
            found[UNIT] = of_axes
        if self._count:
            found[COUNT] = "", self._count
        number, count = found.pop(_MAYBE_NUMBER, None), found.pop(_MAYBE_COUNT, None)
        if number and COUNT in found:
            found.setdefault(NUMBER, number)
        if count and NUMBER in found:
            found.setdefault(COUNT, count)
        return found


def _units_of_axes(burst: str, fields: Mapping[str, Any]) -> tuple[str, str] | None:
    """The unit that fields such as `vib.x.unit` give. If they differ, it is all of them, joined."""
    units: dict[Measure, tuple[str, str]] = {}
    for live, value in fields.items():
        named = (measure := level_of(value)) and _AXIS_UNIT.fullmatch(live[:MOST_NAME])
        if measure and named and f"{burst}.".startswith(named[1].removesuffix("_")):
            units.setdefault(measure, (live, value))
    if not units:
        return None
    lives, spelled = zip(*units.values(), strict=True)
    return lives[0], MIXED.join(spelled)


def _holder(burst: str) -> str:
    """The start of the names in the burst's own object, if it is a member such as `vib.samples`."""
    path, _, last = burst.rpartition(".")
    return f"{path}." if last.casefold() in ("samples", "values", "value", "x", "y", "z") else ""


def _role_for(burst: str, live: str) -> tuple[str, str] | None:
    """`usual_role`, if the field is about this burst. So is one like `vib_unit`, beside `vib`."""
    stem = (_holder(burst) or burst).rstrip(".")
    if live.startswith(f"{stem}_"):
        own = usual_role(f"{stem}.{live[len(stem) + 1 :]}")
        if own and own[0] in _SETTINGS:
            return own
    usual = usual_role(live)
    return usual if usual and f"{burst}.".startswith(usual[1]) else None


def _as_rate(live: str, value: Any, is_inside: bool) -> tuple[str, float]:
    """Outside the burst, a bare `rate` may as well be that of a flow or a serial line."""
    rate = _rate_in(live, value)  # A small one may be in kHz, a code, or the sensor's full scale.
    is_named = is_inside or not re.fullmatch(_BARE_RATE, _plain(live))
    is_named = is_named or "hz" in f"{_plain(live)[2:]} {value}".casefold()
    is_sure = is_named and LEAST_RATE <= rate <= (MOST_RATE if is_step(live) else math.inf)
    return RATE if is_sure else MAYBE_RATE if rate > 0 else "", rate


def _doubted_rate(live: str, rate: float, is_inside: bool) -> Pace:
    """A step may be in ms or µs, and a rate with a fraction in kHz."""
    if is_step(live):
        return Pace(live, STRAY, [rate, 1e3 * rate, 1e6 * rate][: 3 if is_inside else 1], False)
    return Pace(live, STRAY, [rate, 1e3 * rate][: 1 + bool(rate % 1)], False)


def _as_scale(
    live: str, scale: float, is_inside: bool, burst: str, fields: Mapping[str, Any]
) -> str:
    """Outside the burst, a scale may be another number's, and a large one is a sensor's range."""
    if not abs(scale) > 0:
        return ""
    is_own = abs(scale) < 1 and not _owners(live, burst, fields)
    return SCALE if is_inside or is_own else MAYBE_SCALE


def _as_unit(live: str, value: Any, is_inside: bool, burst: str, fields: Mapping[str, Any]) -> str:
    """A unit outside the burst is the burst's only if no number beside it may have it."""
    if (measure := level_of(value)) is None:
        text = plain_unit(value[:MOST_NAME]) if isinstance(value, str) else ""
        return UNIT if text and (is_inside or text in ENVELOPES.split()) else ""
    if is_inside or not re.fullmatch("(eng|engineering)?units?|uom", _plain(live)):
        return UNIT
    others = _owners(live, burst, fields)
    if measure.base in ACCELERATIONS and measure.base != "g":
        others = list(filter(_SHAKES.search, others))
    return MAYBE_UNIT if others else UNIT


def _owners(live: str, burst: str, fields: Mapping[str, Any]) -> list[str]:
    """The plain names of the numbers beside a unit or a scale that it may belong to."""
    path = live.rpartition(".")[0]
    others = [
        _plain(name)
        for name, one in fields.items()
        if name.rpartition(".")[0] == path
        and name != burst
        and type(one) in (int, float, str)
        and len(name) <= MOST_NAME
        and not (usual_role(name) or math.isnan(to_number(one)))
    ]
    return [name for name in others if not _NO_OWNER.search(name)]
