"""Bursts from their files, with what each file says held against the flags and the waveform."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wearline.domain.waveform import UNITS, WINDOWS, Waveform
from wearline.errors import InputError
from wearline.ingest.waveforms.decoding import SAMPLE_RATE, SCALE, UNIT, are_counts
from wearline.ingest.waveforms.settings import NEEDS_SPECTRUM, window_named
from wearline.ingest.waveforms.units import Measure, level_of, size_in
from wearline_trainer.history.burst_files import read_burst
from wearline_trainer.history.files import reading
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.recordings.axes import Burst, burst_of
from wearline_trainer.history.recordings.labels import (
    TO_PEAK,
    Stated,
    bare,
    detection_of,
    measure_of,
    names_envelope,
    names_power,
)
from wearline_trainer.history.recordings.recording import Channel

_NEAR = 0.005  # A scale such as 0.102, for m/s² into g, is rounded.
_FEW_COUNTS = 8
_SPEED_ERROR = 0.05  # A diagnosis finds a speed that is 3 % off.


class Contradiction(InputError):
    """A flag that a file belies. It stops a whole history, which one bad file does not."""


class Read(NamedTuple):
    waveform: Waveform  # with this burst's own spacing, if it is a spectrum
    parts: dict[str, Any]  # for `analyse`
    rpm: float | None = None  # as the file gives it
    unscaled: str | None = None  # what the levels are in, if not in the waveform's unit
    is_unit_assumed: bool = False
    notes: tuple[str, ...] = ()
    is_window_assumed: bool = False

    @property
    def remedy(self) -> str:
        """What would give a velocity to levels that are unscaled."""
        if _is_length(measure_of(self.unscaled or "")):
            return "that is a displacement; export the acceleration or the velocity"
        if measure_of(self.unscaled or "") == Measure("envelope"):
            return "that is an envelope; export the acceleration or the velocity"
        return "--sample-scale settles this"


class BurstReader:
    """The first file settles what the flags leave open, unless a bundle or a config has."""

    def __init__(self, waveform: Waveform, flags: ReadOptions, is_settled: bool = False) -> None:
        self.waveform, self._flags, self._is_settled = waveform, flags, is_settled
        self._names: dict[str, str] = {}
        self._has_scale = abs(waveform.scale) != 1 or flags.sample_unit is not None
        self._first: tuple[Measure | str, str] | None = None  # what its levels are in, and in words

    def as_it_is(self, parts: dict[str, Any]) -> Read:
        """A burst with no header to say anything of it."""
        self._check_window()
        return Read(self.waveform, parts, is_window_assumed=self._is_window_open)

    @property
    def _is_window_open(self) -> bool:
        return self._flags.window is None and self.waveform.window == "none"

    def _check_window(self) -> None:
        if self._flags.window is not None and not self.waveform.spectrum:
            raise Contradiction(f"--window: {NEEDS_SPECTRUM}")

    def read(self, path: Path, wanted: tuple[str, ...] = (), strict: bool = False) -> Read:
        file = read_burst(path, self._flags)
        if file.raw is not None:
            self._is_settled = True
            is_counts = "int" in (self.waveform.encoding or "") and not self._has_scale
            return self.as_it_is({"": file.raw})._replace(unscaled="counts" if is_counts else None)
        with reading(path):
            unit = self.waveform.unit if self._is_settled else self._flags.sample_unit
            burst = burst_of(file, wanted, strict, unit and self.waveform.unit)
            is_spectrum = bool(burst.lines or (self.waveform.spectrum and not burst.is_timed))
            stated = (
                file.stated if is_spectrum and not self.waveform.ignores_file_units else Stated()
            )
            for one in burst.axes.values():
                if file.stated.is_envelope or (is_spectrum and names_envelope(one.name)):
                    one.unit = "gE"
                elif file.stated.has_sensitivity and not (one.unit or self._has_scale):
                    one.unit = "either volts or g"
            measures = [_measure(one, burst, stated) for one in burst.axes.values()]
            to_peak = _to_peak(next(iter(burst.axes.values())), stated) if is_spectrum else None
        self._check_pace(path, burst, file.is_sound)
        if self.waveform.ignores_file_units:
            for one in burst.axes.values():
                one.values, one.unit = one.values * 2.0**file.spare_bits, ""
            measures = [None] * len(measures)
        first, window = next(iter(burst.axes.values())), self._window(path, stated.window)
        scale = self._stated_scale(path, file.stated.scale, measures[0])
        if scale is None or self._flags.sample_scale is None:
            self._check_unit(path, measures[0], first.unit)
        if not self._is_settled:
            self._settle(burst, measures[0], window, to_peak)
        self._check_window()
        with reading(path):
            read = self._converted(burst, measures, stated, scale)
        if not self.waveform.ignores_file_units:
            self._check_alike(path, first, measures[0])
        if window:
            return read._replace(waveform=replace(read.waveform, window=window))
        return read._replace(is_window_assumed=self._is_window_open)

    def _stated_scale(
        self, path: Path, scale: float | None, measure: Measure | None
    ) -> float | None:
        """The scale in a header. As in a message, 0.001 beside `mg` only repeats the unit."""
        if scale is None or self.waveform.ignores_file_units:
            return None
        if measure and (measure.base not in (*UNITS, "counts") or _is_near(measure.size, scale)):
            return None
        if self._flags.sample_scale is not None and not _is_near(scale, self.waveform.scale):
            raise Contradiction(
                f"{path} says that its scale is {scale:g}; leave --sample-scale out"
            )
        return scale

    def _window(self, path: Path, spelled: str) -> str | None:
        """The window that a spectrum's header names."""
        if not spelled:
            return None
        is_given = self._flags.window is not None
        try:
            window = window_named(spelled.partition("(")[0])
        except InputError:
            if is_given:
                return None
            raise Contradiction(
                f"{path} names the window {spelled!r}, which is not known; give the nearest with "
                f"--window: {', '.join(WINDOWS)}"
            ) from None
        if is_given and window != self.waveform.window:
            raise Contradiction(f"{path} says that its window is {spelled}; leave --window out")
        return window

    def _check_alike(self, path: Path, channel: Channel, measure: Measure | None) -> None:
        """Levels in g, volts and counts cannot be compared, and no one scale fits them all."""
        unit = _unscaled(channel, measure, self.waveform) or channel.unit
        # A still sensor's few whole numbers may be in any unit.
        if not unit or not (channel.unit or np.ptp(channel.values.astype(float)) > _FEW_COUNTS):
            return
        kind = measure_of(unit) or unit
        kind = "a known unit" if measure and measure.base in UNITS else kind
        self._first = self._first or (kind, f"{path} is in {unit}")
        if kind != self._first[0]:
            raise Contradiction(
                f"{self._first[1]}, but {path} is in {unit}, so their levels cannot be compared; "
                "export all bursts in one unit, or use only those of one kind"
            )

    def _check_pace(self, path: Path, burst: Burst, is_sound: bool) -> None:
        rate, spacing, flags = self.waveform.sample_rate, self.waveform.spectrum, self._flags
        if flags.spectrum is not None and spacing:
            if burst.lines and not burst.lines.allows(spacing):
                says = f"its lines are {burst.lines.spacing:g} Hz apart"
                raise Contradiction(f"{path} says that {says}; leave --spectrum out")
            if not burst.lines and burst.is_timed:
                raise Contradiction(f"{path} holds samples in time; leave --spectrum out")
        # In a history, a WAV file's own rate overrules the flag, which may be meant for others.
        is_checked = flags.sample_rate is not None and not (is_sound and flags.waveform)
        if is_checked and rate and burst.rate and not burst.rate.allows(rate):
            if burst.rate.is_known:
                says = f"it was sampled at {burst.rate.choices[0]:,g} Hz; leave --sample-rate out"
            else:
                in_ms, in_us = burst.rate.choices[1:3]
                says = (
                    f"it was sampled at {in_ms:,g} Hz if its times are in ms, or at {in_us:,g} Hz "
                    "if in µs; check --sample-rate"
                )
            raise Contradiction(f"{path} says that {says}")

    def _check_unit(self, path: Path, measure: Measure | None, spelled: str) -> None:
        """A scale may turn the file's unit into the flag's, as 0.001 does for mg."""
        flags, waveform = self._flags, self.waveform
        if _is_length(measure) and self._has_scale:
            raise Contradiction(
                f"{path} is in {spelled}, a displacement, which no scale turns into {waveform.unit}; "
                "export the acceleration or the velocity"
            )
        if not measure or measure.base not in UNITS:
            return
        if flags.sample_scale is not None and abs(waveform.scale) != 1:
            is_open = flags.sample_unit is None and not self._is_settled
            units = (waveform.unit, measure.base)[: 1 + is_open]
            fitting = (one for one in units if _is_near(size_in(measure, one), waveform.scale))
            if (unit := next(fitting, None)) is None:
                raise Contradiction(
                    f"{path} says that it is in {spelled}; leave --sample-scale out"
                )
            self.waveform = replace(waveform, unit=unit)
        elif flags.sample_unit is not None and waveform.unit != measure.base:
            raise Contradiction(f"{path} says that it is in {spelled}; leave --sample-unit out")

    def _settle(
        self, burst: Burst, measure: Measure | None, window: str | None, to_peak: float | None
    ) -> None:
        """Live bursts most likely come as the files do, so the bundle remembers their unit."""
        self._is_settled = True
        if measure and measure.base in UNITS and abs(self.waveform.scale) == 1:
            scale = math.copysign(measure.size, self.waveform.scale)
            self.waveform = replace(
                self.waveform, unit=measure.base, scale=scale, has_file_scale=abs(scale) != 1
            )
        if burst.lines and not self.waveform.spectrum:
            self.waveform = replace(self.waveform, spectrum=burst.lines.spacing)
        if window:
            self.waveform = replace(self.waveform, window=window)
        if to_peak:
            self.waveform = replace(self.waveform, to_peak=to_peak)

    def _converted(
        self, burst: Burst, measures: list[Measure | None], stated: Stated, scale: float | None
    ) -> Read:
        waveform, parts, notes = self.waveform, dict[str, Any](), burst.notes
        if burst.lines and not waveform.spectrum:
            raise InputError("it is a spectrum, but the waveform is of samples in time")
        if waveform.spectrum and burst.is_timed:
            raise InputError("it holds samples in time, but the waveform is of spectra")
        for (axis, channel), measure in zip(burst.axes.items(), measures, strict=True):
            values = channel.values
            if measure and measure.base in UNITS:
                factor = size_in(measure, waveform.unit) / (1 if scale else abs(waveform.scale))
                if math.isnan(factor):
                    raise InputError(
                        f"it is in {channel.unit}, but the waveform in {waveform.unit}"
                    )
                if not _is_near(factor, 1.0):
                    values = values * factor
                    notes.append(f"it is converted from {channel.unit} to {waveform.unit}.")
            if burst.lines or (waveform.spectrum and not waveform.ignores_file_units):
                missing = burst.lines.missing if burst.lines else 0
                size = (_to_peak(channel, stated) or waveform.to_peak) / waveform.to_peak
                values = np.r_[np.zeros(missing), values * size]
            # An axis keeps its name when a later file gives it another unit.
            key = bare(axis) if len(set(map(bare, burst.axes))) == len(burst.axes) else axis
            parts[axis if axis in _folded(waveform.axes) else self._names.setdefault(key, axis)] = (
                values
            )
        if burst.lines:
            waveform = replace(waveform, spectrum=burst.lines.spacing)
        elif rate := self._rate(burst):
            parts[SAMPLE_RATE] = rate
        first = next(iter(burst.axes.values()))
        if not (waveform.spectrum or burst.is_timed) and _looks_spectral(first.values):
            notes.append(
                "it is read as samples, but looks like a spectrum (--spectrum settles this)."
            )
        unscaled = None if self._has_scale else _unscaled(first, measures[0], waveform)
        if scale:
            parts[SCALE] = math.copysign(scale, waveform.scale)
            notes.append(f"its samples are multiplied by its scale, {scale:g}.")
            unscaled = unscaled if first.unit and not measures[0] else None
        if unscaled and not level_of(unscaled):
            parts[UNIT] = unscaled
        is_assumed = not (self._has_scale or unscaled or measures[0])
        return Read(waveform, parts, burst.rpm, unscaled, is_assumed, tuple(dict.fromkeys(notes)))

    def _rate(self, burst: Burst) -> float | None:
        """The waveform's rate is the more exact, if the file agrees with it."""
        given = self.waveform.sample_rate
        if not burst.rate or (given and burst.rate.allows(given)):
            return burst.rate and given
        return burst.rate.choices[0] if burst.rate.is_known else None


def _looks_spectral(values: np.ndarray) -> bool:
    """Samples swing both ways about their middle, while lines only rise from a floor near 0."""
    return bool(
        len(values) and 0 <= 5 * float(values.min()) < np.median(values) < values.max() / 10
    )


def _folded(names: Collection[str]) -> set[str]:
    return {name.casefold() for name in names}


def _measure(channel: Channel, burst: Burst, stated: Stated) -> Measure | None:
    measure = measure_of(channel.unit)
    powers = [
        one for one in (channel.name * bool(burst.lines), *stated.scalings) if names_power(one)
    ]
    if measure and measure.base == "power":
        powers.insert(0, channel.unit)
    if powers:
        raise InputError(
            f"it holds {powers[0]}, a power or a level in decibels; export amplitudes, or the "
            "samples in time"
        )
    return measure


def _to_peak(channel: Channel, stated: Stated) -> float | None:
    """What a spectrum's amplitudes are multiplied by, if its column or its header says."""
    named = (detection_of(channel.name, channel.unit), *map(detection_of, stated.scalings))
    if len(kinds := sorted(set(filter(None, named)))) > 1:
        raise InputError(
            f"it calls its amplitudes both {kinds[0]} and {kinds[1]}; remove the one that is wrong"
        )
    return TO_PEAK[kinds[0]] if kinds else None


def _is_length(measure: Measure | None) -> bool:
    return measure is not None and measure.base == "length"


def _is_near(size: float, other: float) -> bool:
    return abs(size / abs(other) - 1) <= _NEAR


def _unscaled(channel: Channel, measure: Measure | None, waveform: Waveform) -> str | None:
    if measure:
        return None if measure.base in UNITS else channel.unit
    if channel.unit:
        return channel.unit
    return "counts" if are_counts(channel.values, {}, waveform) else None


def contradicts(rpm: Any, stated: float | None) -> bool:
    """Whether a fixed speed is further from the file's than a diagnosis allows."""
    return isinstance(rpm, float) and stated is not None and abs(stated / rpm - 1) > _SPEED_ERROR
