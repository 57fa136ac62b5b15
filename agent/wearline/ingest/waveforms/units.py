"""The units that samples come in, and the scale that turns them into a waveform's."""

import math
import re
import unicodedata
from typing import Any, NamedTuple

from wearline.domain.waveform import UNITS, Waveform

MIXED = " and "  # joins the units of a burst whose axes differ in them
_LONGEST = 40  # characters of a unit
_NEAR = 0.005  # A scale such as 0.102, for m/s² into g, is rounded.


class Measure(NamedTuple):
    """A unit as a multiple of a base, which for vibration is a unit that a waveform can have."""

    base: str
    size: float = 1.0


ACCELERATIONS = {"g": 9.80665, "m/s2": 1.0, "mm/s2": 1e-3}  # in m/s²
LEVELS = {
    Measure("g"): "g gs g's gn gforce g-force",
    Measure("g", 1e-3): "mg mgs mg's millig milligs milli-g milli-gs milli-g's milli_g",
    Measure("g", 1e-6): "ug microg micro-g",
    Measure("m/s2"): "m/s2 m/s/s ms-2 ms2 mps2 m/sec2 m/ss",
    Measure("m/s2", 1e-2): "cm/s2 gal",
    Measure("m/s2", 0.0254): "in/s2 in/sec2 ips2",
    Measure("m/s2", 0.3048): "ft/s2 ft/sec2",
    Measure("mm/s2"): "mm/s2 mm/s/s mms-2 mms2 mm/sec2",
    Measure("mm/s2", 1e-3): "um/s2",
    Measure("mm/s"): "mm/s mm/sec mms-1 mms mmps",
    Measure("mm/s", 1e3): "m/s m/sec ms-1",
    Measure("mm/s", 10): "cm/s",
    Measure("mm/s", 1e-3): "um/s",
    Measure("mm/s", 25.4): "in/s in/sec inch/s ips",
    Measure("counts"): "counts count cnt lsb raw adc digits",
}
ENVELOPES = "ge gse genv"  # No velocity follows from a level in one of these.
_DETECTION = re.compile(r"[,_(]?(rms|pk|peak)\)?$")
_LEVELS = {word: one for one, words in LEVELS.items() for word in words.split()}


def plain_unit(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).casefold().strip()
    text = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
    return re.sub(r"[\s^*·⋅.]", "", text.replace("μ", "u").replace("−", "-")).replace("_s", "/s")


def size_in(measure: Measure, unit: str) -> float:
    """How many of a waveform's unit the measure is, or NaN if one is a velocity and one is not."""
    if measure.base == unit:
        return measure.size
    return (
        measure.size * ACCELERATIONS.get(measure.base, math.nan) / ACCELERATIONS.get(unit, math.nan)
    )


def level_of(unit: Any) -> Measure | None:
    """The measure, if this is a unit of acceleration or velocity, or says that they are counts."""
    is_text = isinstance(unit, str) and len(unit) <= _LONGEST
    return _LEVELS.get(_DETECTION.sub("", plain_unit(unit))) if is_text else None


def to_levels(waveform: Waveform) -> float:
    """The factor from the unit of the waveform's samples to that of its indicators, or NaN."""
    return size_in(Measure(waveform.unit), waveform.level_unit)


def scale_for(waveform: Waveform, unit: Any, own: float | None) -> tuple[float, str]:
    """The scale of a burst with this `unit` and its `own` scale, and why the unit is not used.

    The scale is NaN if the unit is of another quantity than the waveform's.
    """
    scale, measure = waveform.scale if own is None else own, level_of(unit)
    if measure is None or measure.base not in UNITS:
        return scale, "" if measure or unit in (None, "") else "it is not known"
    size = size_in(measure, waveform.unit)
    if math.isclose(size, abs(scale), rel_tol=_NEAR):
        return scale, ""  # The scale already is that conversion.
    if waveform.ignores_file_units:
        return scale, "the bundle learned the numbers as they stood; train it again"
    if own is None and abs(scale) != 1 and not math.isnan(size):
        # Nothing says whether the unit is that of the samples as sent, or after the scale.
        return scale, f"the waveform's `scale` of {scale:g} is taken to give {waveform.unit}"
    return scale * size, ""
