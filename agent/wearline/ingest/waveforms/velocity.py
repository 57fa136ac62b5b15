"""The RMS velocity of a burst, in the band of ISO 20816-3. `power` is the mean square in each bin."""

import math
from typing import NamedTuple

import numpy as np

from wearline.domain.waveform import Waveform
from wearline.ingest.waveforms.lines import find_lines, over_floor
from wearline.ingest.waveforms.shaft import CLEAR, SPEED_ERROR

_LOW, _SLOW_LOW, _HIGH = 10.0, 2.0, 1000.0  # Hz
_SLOW_RPM = 600.0  # Up to this speed, the band starts at `_SLOW_LOW`.
_LEAST_CYCLES = 1.25  # of the band's lowest frequency; with fewer, it runs into the burst's mean
_LEAST_TURNS = 3.5  # The window spreads the shaft's line, which then reads 4 % high.
_HALF_LINE = 1.5  # bins
_MUCH_MORE = 1.25  # the rise in velocity from which a line under the band matters
# Analysers often stop at 400 or 500 Hz. That holds nearly all of a velocity, which falls with the
# frequency, unless the shaft's first harmonics lie higher.
_LEAST_TOP, _LEAST_ORDERS, _NEARLY_ALL = 390.0, 3.0, 975.0
_MM_PER_S2 = {"g": 9806.65, "m/s2": 1000.0, "mm/s2": 1.0}


class Velocity(NamedTuple):
    value: float = math.nan  # mm/s
    band: tuple[float, float] | None = None  # Hz
    problem: str | None = None
    note: str | None = None  # why it has no value, or what to mind about the value
    is_least: bool = False  # whether the true one may be far higher


def rms_from(low: float, power: np.ndarray, resolution: float, unit: str) -> float:
    """NaN if the spectrum has nothing in the band."""
    first, last = math.ceil(low / resolution - 1e-9), math.floor(_HIGH / resolution + 1e-6)
    own = power[first : last + 1]
    if unit in _MM_PER_S2:
        radians = 2 * math.pi * resolution * (first + np.arange(len(own)))
        own = own * (_MM_PER_S2[unit] / radians) ** 2
    return math.sqrt(own.sum()) if len(own) else math.nan


def in_fixed_band(power: np.ndarray, resolution: float, unit: str) -> float:
    return rms_from(_LOW, power, resolution, unit)


def measure(power: np.ndarray, resolution: float, waveform: Waveform, rpm: float) -> Velocity:
    """`rpm` is NaN if it is not known."""
    note = None
    if math.isnan(rpm) and (hertz := _line_under_the_band(power, resolution, waveform.level_unit)):
        note = f"it shakes at {hertz:.2g} Hz, which counts only if the shaft is slow"
        if waveform.speed_column:  # The value would stand, though the speed may still come.
            return Velocity(problem="no_speed", note=f"{note}, so its velocity needs the speed")
        # A zone that is too high is the lesser harm.
        rpm = min(60 * hertz, _SLOW_RPM) if waveform.zones else rpm
        note += (
            f"; the velocity {'includes it' if waveform.zones else 'leaves it out'}, so give rpm"
        )
    low = _SLOW_LOW if rpm <= _SLOW_RPM else _LOW
    seconds = _LEAST_CYCLES / low
    if not math.isnan(rpm):
        shaft = max(rpm / 60, _SLOW_LOW)
        seconds = max(seconds, _LEAST_TURNS / shaft)
        # The line of a shaft just over the band's edge must not be cut in two.
        low = min(low, (1 - SPEED_ERROR) * shaft - _HALF_LINE * resolution)
    if seconds * resolution > 1 + 1e-6:
        has = (
            f"its lines are {resolution:.3g} Hz apart, and at most {1 / seconds:.3g} Hz is"
            if waveform.spectrum
            else f"it lasts {1 / resolution:.3g} s, and {seconds:.3g} s are"
        )
        return Velocity(problem="too_short", note=f"it is too short for a velocity: {has} needed")
    band = (low, min(_HIGH, len(power) * resolution))
    value = rms_from(low, power, resolution, waveform.level_unit)
    if math.isnan(value):
        return Velocity()
    top = band[1]
    ends = (
        f"it reaches only {top:.3g} Hz of the velocity's {_HIGH:,.0f}"
        if top < _NEARLY_ALL
        else None
    )
    if ends and (top < _LEAST_TOP or top < _LEAST_ORDERS * rpm / 60):
        ends += ", so the true velocity, and so the zone, may be far higher"
        return Velocity(value, band, note and "no_speed", ends, is_least=True)
    if note or math.isnan(rpm):
        return Velocity(value, band, note and "no_speed", note or ends)
    # A ready spectrum that starts above 0 Hz has zeros in place of its first lines.
    is_cut = not power[1 : round(rpm / 60 / resolution) + 2].any()
    if is_cut or rpm / 60 < _SLOW_LOW:
        start = "the spectrum's first line" if is_cut else "the velocity's band"
        note = (
            f"the shaft turns at {rpm / 60:.3g} Hz, below {start}, so its own shaking is left out"
        )
    return Velocity(value, band, None, note or ends, is_least=bool(note))


def _line_under_the_band(power: np.ndarray, resolution: float, unit: str) -> float | None:
    """The frequency of a line that may be a slow shaft's, if the usual band would miss much of it."""
    edge = _LOW / resolution + 1
    lines = find_lines(over_floor(power[None, : max(math.ceil(2 * edge), 48)], edge))
    inside = (lines.places >= _SLOW_LOW / resolution - 0.5) & (lines.places < edge)
    lines = lines.where(inside & (lines.heights > 2 * CLEAR))
    if not len(lines.places):
        return None
    hertz = float(lines.places[lines.heights.argmax()]) * resolution
    whole = rms_from(max(hertz - _HALF_LINE * resolution, resolution), power, resolution, unit)
    return hertz if whole > _MUCH_MORE * in_fixed_band(power, resolution, unit) else None
