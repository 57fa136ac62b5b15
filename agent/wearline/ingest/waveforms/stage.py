"""One burst into columns. It keeps nothing, so training and the agent get the same numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wearline.domain.schema import FAULTS, Schema, finding_column
from wearline.domain.waveform import WINDOWS, Waveform
from wearline.ingest.waveforms import checks, indicators, ramps, spectra, velocity
from wearline.ingest.waveforms.decoding import SCALE, Unusable, are_counts, decode, unknown_unit
from wearline.ingest.waveforms.examining import LEAST_BAND, Examined, examine
from wearline.ingest.waveforms.indicators import DEFECTS, indicator_names
from wearline.ingest.waveforms.pace import rate_of
from wearline.ingest.waveforms.shaft import SPEED_ERROR, mains
from wearline.ingest.waveforms.units import to_levels
from wearline.ingest.waveforms.velocity import Velocity

PROBLEMS = (
    *("clipped", "too_short", "too_slow", "unsteady", "stopped", "no_speed", "no_scale"),
    *("unsure_rate", "too_large", "unreadable"),
)
_DRIFT_BINS = 3  # of an envelope spectrum; they hold only the level's drift over the burst
_LEAST_TURNS = 10  # With so many turns in a burst, lines a tenth of an order apart are a bin apart.
_LEAST_RPM = 1.0
_LITTLE_CLIPPED = 0.01  # With up to this share of samples clipped, the impacts still show.
# In mm/s. Even a vibrating screen stays under the first, and a machine that runs is over the second.
_MOST_VELOCITY, _LEAST_VELOCITY = 500.0, 0.02
_TOO_LOW = "the true velocity, and so the zone, may be higher than a clipped burst shows"
_STILL = "it hardly moves: the machine is stopped, or the sensor dead"


class Curve(NamedTuple):
    resolution: float  # Hz
    amplitudes: np.ndarray


@dataclass
class Analysis:
    """The result for one axis or a whole burst. A burst's curves are those of its clearest axis."""

    axis: str = ""
    unscaled: str | None = None  # what the levels are in, if nothing scales them to a unit
    values: dict[str, float] = field(default_factory=dict)  # by the name after the waveform's
    problem: str | None = None
    cause: str | None = None  # the problem in words
    is_judged: bool = False
    fault: str | None = None
    strength: float = 0.0
    rpm: float = math.nan  # as measured, where it could be
    defect_hertz: float = math.nan  # of the fault, as measured
    spectrum: Curve | None = None
    envelope: Curve | None = None
    band: tuple[float, float] | None = None  # Hz, of that envelope
    doubt: str | None = None  # what speaks against the fault
    velocity: Velocity = field(default_factory=Velocity)
    speed_change: float = 0.0  # within the burst, as a share of the mean
    zone: str | None = None
    is_clipped: bool = False  # so much that its levels are only lower bounds

    def report(self, problem: str, cause: str) -> "Analysis":
        if self.problem is None:
            self.problem, self.cause = problem, cause
        return self


def sensor_columns(waveform: Waveform) -> list[str]:
    """With several axes, `NAME.rms` is the highest of them, and `NAME.x.rms` is one."""
    starts = [waveform.name, *(f"{waveform.name}.{axis}" for axis in waveform.axes)]
    return [f"{start}.{name}" for start in starts for name in indicator_names(waveform)]


def finding_columns(waveform: Waveform) -> list[str]:
    return [finding_column(waveform.name, fault) for fault in FAULTS if waveform.geometry]


def all_columns(waveform: Waveform) -> list[str]:
    own = [*sensor_columns(waveform), *finding_columns(waveform), *waveform.zone_columns]
    return list(dict.fromkeys(own))


def columns_of(waveform: Waveform, analysis: Analysis) -> dict[str, float]:
    """The burst's columns that have a value, by their full names."""
    found = {f"{waveform.name}.{name}": value for name, value in analysis.values.items()}
    for fault in FAULTS if analysis.is_judged else ():
        found[finding_column(waveform.name, fault)] = analysis.strength * (fault == analysis.fault)
    is_stopped = analysis.problem == "stopped" and not analysis.values
    if waveform.zones and not (is_stopped or _zone_awaits_speed(waveform, analysis)):
        found[waveform.no_zone_column] = float(analysis.zone is None)
    if waveform.zones and analysis.is_clipped:
        found[waveform.clipped_column] = 1.0
    return found


def _zone_awaits_speed(waveform: Waveform, analysis: Analysis) -> bool:
    """A column keeps its first value, so it must stay empty while a late speed could change it."""
    may_change = analysis.zone in ("A", "B")
    return bool(waveform.speed_column) and math.isnan(analysis.rpm) and may_change


def analyse(waveform: Waveform, parts: Mapping[str, Any], rpm: float = math.nan) -> Analysis:
    """`parts` are named by `decoding.part_of`. `rpm` is the value of the speed's column, if any."""
    rpm = abs(waveform.rpm if isinstance(waveform.rpm, int | float) else rpm)
    try:
        if rpm < _LEAST_RPM:
            raise Unusable("stopped", "the machine is stopped, as its speed is 0")
        axes = decode(parts, waveform)
        count = min(map(len, axes.values()))
        rate = math.nan if waveform.spectrum else rate_of(waveform, parts, count)
        if not (waveform.spectrum or 1e-3 <= rate <= 1e8):
            raise Unusable("unreadable", "it has no usable sample rate")
    except Unusable as why:
        return Analysis().report(why.problem, str(why))
    found = [
        _of_spectrum(Analysis(axis, rpm=rpm), numbers, waveform)
        if waveform.spectrum
        else _of_samples(Analysis(axis, rpm=rpm), numbers, rate, waveform)
        for axis, numbers in axes.items()
    ]
    whole = _joined(found, set(waveform.axes) <= set(axes))
    is_counts = are_counts(axes[whole.axis] / to_levels(waveform), parts, waveform)
    whole.unscaled = unknown_unit(parts, waveform) or ("counts" if is_counts else None)
    if doubt := _doubt_of_unit(whole, waveform, SCALE in parts):
        if waveform.zones:
            whole.values.pop(waveform.severity, None)
            whole.report("no_scale", f"{doubt}, so it has no zone")
        if not whole.unscaled:
            whole.velocity = Velocity(note=whole.cause if whole.problem == "no_scale" else doubt)
    _add_zone(whole, found, waveform)
    return whole


def _doubt_of_unit(whole: Analysis, waveform: Waveform, has_own_scale: bool) -> str | None:
    """A scale that a burst states may have been applied to its samples already."""
    if whole.unscaled:
        return (
            f"its samples are {'in ' * (whole.unscaled != 'counts')}{whole.unscaled} with no scale"
        )
    value = whole.values.get(waveform.severity, math.nan)
    if value > _MOST_VELOCITY or (has_own_scale and value < _LEAST_VELOCITY):
        return f"no running machine shakes at {value:,.4g} mm/s: its unit or scale must be wrong"
    return None


def _add_zone(whole: Analysis, axes: list[Analysis], waveform: Waveform) -> None:
    """A velocity that may be far too low can show zone C or D, but not that the machine is sound."""
    value = whole.values.get(waveform.severity, math.nan)
    if waveform.is_harmful(value) or not any(one.velocity.is_least for one in axes):
        whole.zone = waveform.zone_of(value)
    elif clipped := [one.axis for one in axes if one.velocity.note == _TOO_LOW]:
        # As a column, it would end an alert that may well still hold.
        for axis in ("", *clipped):
            whole.values.pop(f"{axis}.{waveform.severity}".lstrip("."), None)
        whole.velocity = Velocity(note="a clipped burst can show only zone C or D")


def _joined(axes: list[Analysis], has_all: bool) -> Analysis:
    values = {
        f"{one.axis}.{name}": own for one in axes if one.axis for name, own in one.values.items()
    }
    moving = [one for one in axes if one.values]
    for name in moving[0].values if moving and has_all else ():
        if all(name in one.values for one in moving):
            values[name] = max(one.values[name] for one in moving)
    whole = max(axes, key=lambda one: (one.strength, one.is_judged, one.values.get("rms", 0.0)))
    whole.values, whole.is_clipped = values, any(one.is_clipped for one in axes)
    whole.velocity = max((one.velocity for one in axes), key=lambda one: np.nan_to_num(one.value))
    for one in axes:
        if one.problem:
            whole.report(one.problem, f"{one.cause} (axis {one.axis})")
    if len({one.fault for one in axes} - {None}) > 1:  # the axes disagree
        whole.is_judged, whole.fault, whole.strength, whole.doubt = False, None, 0.0, None
    return whole


def _of_samples(found: Analysis, samples: np.ndarray, rate: float, waveform: Waveform) -> Analysis:
    centred, resolution = samples - samples.mean(), rate / len(samples)
    if not np.abs(centred).max() > 1e-30:
        return found.report(
            "stopped", "the signal is flat: the machine is stopped, or the sensor dead"
        )
    transform, counts = np.fft.rfft(centred), checks.histogram(samples)
    power, levels = spectra.power_spectrum(transform, len(samples)), indicators.of_samples(centred)
    found.spectrum = Curve(resolution, np.sqrt(2 * spectra.HANN_BANDWIDTH * power))
    if checks.is_still(counts, power) or levels["rms"] < waveform.stopped_below:
        return found.report("stopped", _STILL)
    if share := checks.clipped_share(counts):
        found.report(
            "clipped", f"{100 * share:.2g} % of its samples are clipped at the sensor's limit"
        )
    if share > _LITTLE_CLIPPED:  # The true level is higher, so a limit still needs this one.
        found.values, found.is_clipped = {name: levels[name] for name in ("rms", "peak")}, True
        least = velocity.measure(power, resolution, waveform, found.rpm)
        if waveform.zones and least.band:
            found.velocity = least._replace(note=_TOO_LOW, is_least=True)
            found.values[waveform.severity] = least.value
        elif waveform.zones:
            found.velocity = least._replace(is_least=True)
        return found
    found.values = levels
    return _add_lines(found, waveform, power, resolution, transform)


def _of_spectrum(found: Analysis, amplitudes: np.ndarray, waveform: Waveform) -> Analysis:
    assert waveform.spectrum
    if amplitudes.min() < 0:
        return found.report(
            "unreadable", "it has negative values, so it is no spectrum of amplitudes"
        )
    found.spectrum = Curve(waveform.spectrum, np.r_[0.0, amplitudes[1:] * waveform.to_peak])
    power = found.spectrum.amplitudes**2 / (2 * WINDOWS[waveform.window])
    rms = math.sqrt(power.sum())
    if rms <= waveform.stopped_below:
        return found.report("stopped", _STILL)
    found.values = {"rms": rms}
    return _add_lines(found, waveform, power, waveform.spectrum, None)


def _add_lines(
    found: Analysis,
    waveform: Waveform,
    power: np.ndarray,
    resolution: float,
    transform: np.ndarray | None,
) -> Analysis:
    found.values |= indicators.of_spectrum(power, resolution)
    found.velocity = velocity.measure(power, resolution, waveform, found.rpm)
    figures = {waveform.severity: found.velocity.value}
    if waveform.fixed_band:
        figures["velocity"] = velocity.in_fixed_band(power, resolution, waveform.level_unit)
    found.values |= {name: value for name, value in figures.items() if not math.isnan(value)}
    if waveform.rpm is not None:
        _add_orders(found, waveform, power, resolution, transform)
    if found.velocity.problem and found.velocity.note:
        found.report(found.velocity.problem, found.velocity.note)
    return found


def _add_orders(
    found: Analysis,
    waveform: Waveform,
    power: np.ndarray,
    resolution: float,
    transform: np.ndarray | None,
) -> Analysis:
    """All that needs the shaft's speed."""
    if math.isnan(found.rpm):
        return found.report("no_speed", f"no value of {waveform.rpm!r} came with it or just before")
    turns = found.rpm / 60 / resolution
    if turns >= len(power):
        return found.report("too_slow", "its sample rate is too low for this speed")
    count, hum = 2 * len(power), mains((50, 60), resolution)
    if (
        transform is not None
        and turns >= _LEAST_TURNS
        and (followed := ramps.follow(transform, count, turns, hum))
    ):
        transform, power = followed.transform, spectra.power_spectrum(followed.transform, count)
        if followed.change > SPEED_ERROR:
            if math.isnan(turns := ramps.mean_speed(followed, power, turns)):
                return found.report(
                    "unsteady", "its speed changes in a way that cannot be followed"
                )
            found.speed_change = followed.change
    found.values |= indicators.of_orders(power, turns)
    if waveform.geometry and turns < _LEAST_TURNS:
        found.report(
            "too_short",
            f"it is too short to resolve the bearing's lines: {turns:.1f} turns of the shaft, and "
            f"{_LEAST_TURNS} are needed",
        )
    elif waveform.geometry:
        orders = waveform.geometry.orders
        if (examined := examine(orders, power, resolution, turns, transform)) is None:
            wanted = (1 if transform is None else 2) * LEAST_BAND * max(orders.values())
            return found.report(
                "too_slow",
                f"the bearing's impacts need a signal up to {wanted * found.rpm / 60:,.0f} Hz or more",
            )
        _note_verdict(found, examined, resolution, len(power))
    return found


def _note_verdict(found: Analysis, examined: Examined, resolution: float, bins: int) -> None:
    families, named, found.doubt, speed, envelopes = examined
    found.values |= {DEFECTS[one.fault]: one.at_frequency for one in families}
    found.is_judged, found.rpm = True, speed * resolution * 60
    if named:
        found.fault, found.strength = named.fault, named.strength
        found.defect_hertz = named.place * resolution
    if envelopes:
        view = (named or max(families, key=lambda one: one.weight)).view
        low, high = envelopes.bands[view]
        amplitudes = np.sqrt(envelopes.power[view, : high - low])
        amplitudes[:_DRIFT_BINS] = 0.0
        found.envelope = Curve(resolution, amplitudes)
        found.band = (low * resolution, min(high, bins) * resolution)


def fields_sent(schema: Schema) -> list[str]:
    """What devices must send for the schema's columns: a burst in place of all that it gives."""
    sources = {name: one.name for one in schema.waveforms for name in all_columns(one)}
    sources |= schema.ranged
    names = [sources.get(name, name) for name in schema.columns]
    return list(dict.fromkeys(names + [one.name for one in schema.waveforms]))
