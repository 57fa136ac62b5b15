"""The sample rate that a field gives, suggests or casts doubt on, held against the waveform's."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from wearline.domain.waveform import Waveform
from wearline.ingest.times import to_number
from wearline.ingest.waveforms.decoding import PACE, SAMPLE_RATE, Unusable

# How far a field is trusted. One that is `DOUBTED` stops a burst whose config it contradicts.
# A `STRAY` one may be about anything, so it does that only if it gives a rate that sensors have.
SURE, TIMES, DOUBTED, STRAY = "sure", "times", "doubted", "stray"
LEAST_RATE, MOST_RATE = 250.0, 1e6
ROUNDED = 0.03  # A step such as 0.00004 s, for 25,600 Hz, is this far off.
_MOST_INFERRED = 7e4  # Times with no unit give a rate up to this in one unit at most.
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_OF_THE_BURST = "(sampl(?:e|ing)|burst|capture|acq|acquisition|record|waveform|measurement|)"
_NAMES = re.compile(
    rf"(?:(?P<times>sampletimestep)|(?P<uneven>uneventimestep)|(?P<step>interval|period|step|delta)"
    rf"|(?P<own>{_OF_THE_BURST})(?P<duration>duration|length(?=[mun]?s))|freq|frequency)"
    rf"(?:in)?(?P<unit>{'|'.join(_SECONDS)}|k?hz)?"
)
_USUAL_RATES = (
    *(2**twos * 5**fives for twos in range(18) for fives in range(7)),
    *(first * 2**twos for first in (5000 / 3, 6000, 11025) for twos in range(6)),
)


class Pace(NamedTuple):
    live: str
    trust: str
    rates: list[float]  # Hz, for each unit that the field may be in
    is_duration: bool  # If so, they are to be multiplied by the count of samples.


def is_pace(plain: str) -> bool:
    return bool(_NAMES.fullmatch(plain))


def pace_in(live: str, plain: str, value: Any, is_inside: bool) -> Pace | None:
    """What a field such as `interval_us`, `duration` or `frequency` says. `plain` is its bare name."""
    found = _NAMES.fullmatch(plain)
    if not found or not 1e-30 < (number := to_number(value)) < 1e30:
        return None
    unit, doubt = found["unit"], DOUBTED if is_inside else STRAY
    if plain.startswith("freq"):  # It may as well be that of the strongest line.
        rate = number * (1000 if unit == "khz" else 1)
        return Pace(live, doubt if rate > 1000 else STRAY, [rate], False)
    sizes = [_SECONDS[unit]] if unit in _SECONDS else [1.0, 1e-3, 1e-6, 1e-9]
    rates = [1 / (number * size) for size in sizes]
    if found["times"] or found["uneven"]:
        trust = DOUBTED if found["uneven"] else SURE if unit else TIMES
    elif found["duration"]:
        is_own = is_inside or found["own"]
        trust = (SURE if unit else DOUBTED) if is_own else STRAY
    elif unit:  # A long one is the time between two messages.
        trust = SURE if LEAST_RATE <= rates[0] <= MOST_RATE else STRAY
    else:
        trust, rates = doubt, rates[: 3 if is_inside else 1]
    return Pace(live, trust, rates, bool(found["duration"]))


def of_chunks(pace: Pace, count: int) -> Pace:
    """A duration may be that of one chunk, or of the whole burst."""
    if not pace.is_duration or count < 2:
        return pace
    rates = [*pace.rates, *(one / count for one in pace.rates)]
    return pace._replace(rates=rates, trust=DOUBTED if pace.trust == SURE else pace.trust)


def rate_of(waveform: Waveform, parts: Mapping[str, Any], count: int) -> float:
    """The rate of a burst with so many samples on each axis. NaN if nothing gives one."""
    usual = to_number(parts.get(SAMPLE_RATE, waveform.sample_rate))
    if SAMPLE_RATE in parts or PACE not in parts:
        return usual
    live, trust, rates, is_duration = parts[PACE]
    rates = [one * count if is_duration else one for one in rates]
    if any(math.isclose(one, usual, rel_tol=ROUNDED) for one in rates):
        return usual
    inferred = [one for one in rates if LEAST_RATE <= one <= _MOST_INFERRED]
    if trust == SURE or (trust == TIMES and inferred):
        return float((inferred or rates)[0])
    likely = [one for one in rates if LEAST_RATE <= one <= MOST_RATE]
    likely = list(filter(_is_usual, likely)) if trust == STRAY else inferred or likely
    if likely or trust == TIMES:
        field = "its samples' times" if "time_step" in live else repr(live)
        raise Unusable(
            "unsure_rate",
            f"{field} may mean a sample rate of {(likely or rates)[0]:,g} Hz, which is not the "
            f"waveform's; correct its `sample_rate`, or send `sample_rate` with the burst",
        )
    return usual


def _is_usual(rate: float) -> bool:
    return any(math.isclose(rate, one, rel_tol=1e-3) for one in _USUAL_RATES)
