"""A first memory, from unbroken stretches of healthy steps. Only those show a sensor's traits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wearline.detectors.anomaly.memory import Memory, ranks_of
from wearline.detectors.anomaly.regression import LEAST_VALUES, regress
from wearline.detectors.anomaly.smoothing import smoothed

_FENCE = 3.0  # times the range of the middle 96 %; a value further outside that is a glitch
_SPIKE = 3.0  # times the 95th percentile of the distance from the neighbours' median
_COMMON, _OFTEN, _MOSTLY = 0.05, 0.25, 0.5  # shares of the steps that have the very same value
_LEAST_FROZEN, _FROZEN_RUNS = 24, 4  # values in a row, and times the longest healthy run
_COUNTS_UP, _LEAST_RISES = 0.9, 8
_LARGEST = 1e30  # A memory holds float32.


class Stretch(NamedTuple):
    """One life's healthy steps."""

    times: np.ndarray  # in steps of the calendar
    inputs: np.ndarray
    values: np.ndarray
    readings: np.ndarray  # how many each step is the mean of


def found_memory(lives: Sequence[Stretch], age: float, day: float, settle: int = 0) -> Memory:
    """It has a row for each step. With `settle`, a life shows its own level in so many steps."""
    columns = (np.concatenate(part).astype(float) for part in zip(*lives, strict=True))
    times, inputs, values, readings = columns
    is_averaged = bool(np.median(readings) > 1)
    starts = np.cumsum([len(one.times) for one in lives])[:-1]
    counters = np.array([is_counter(np.split(column, starts)) for column in values.T])
    values[:, counters] = np.nan
    values, count = _fenced(values), len(counters)
    values[:, (~np.isnan(values)).sum(axis=0) < LEAST_VALUES] = np.nan
    inputs = np.where(np.isnan(_fenced(inputs)), np.median(inputs, axis=0), inputs)
    values[_spikes(regress(inputs, values).residuals, values)] = np.nan
    grain, frozen_after = np.array(
        [_traits(own[~np.isnan(own)], is_averaged) for own in values.T]
    ).T
    levels = _own_levels(inputs, values, starts, settle) if settle else np.zeros((1, count))
    values -= np.repeat(levels, np.diff([0, *starts, len(values)]), axis=0) if settle else 0.0
    *_, residuals, held_out = regress(inputs, values)
    parts = zip(np.split(residuals, starts), np.split(times, starts), strict=True)
    deviations, gains = zip(*(smoothed(one, when, day) for one, when in parts), strict=True)
    return Memory(
        inputs=_bounded(inputs),
        values=_bounded(values),
        wobble=_bounded(residuals - np.concatenate(deviations)),
        ranks=ranks_of(len(values)),
        gain=float(np.mean(gains)),
        ages=np.full(count, age),
        grain=_bounded(grain),
        persistence=np.array([_persistence(own[~np.isnan(own)]) for own in held_out.T]),
        frozen_after=frozen_after,
        counts_up=counters,
        reach=_bounded(_reach(levels) if settle else np.zeros(count)),
        ceiling=np.zeros((2, count)),
    )


def _bounded(values: np.ndarray) -> np.ndarray:
    return np.clip(values, -_LARGEST, _LARGEST)


def is_counter(lives: Sequence[np.ndarray]) -> bool:
    """Whether a column only ever counts one way, but for leaps back when it wraps or is reset."""
    changes = np.concatenate([np.diff(one[~np.isnan(one)]) for one in lives])
    changes = changes[changes != 0]
    changes = changes * np.sign(np.median(changes)) if len(changes) else changes
    rises, falls = changes[changes > 0], -changes[changes < 0]
    if len(rises) < max(_LEAST_RISES, _COUNTS_UP * len(changes)):
        return False
    return not len(falls) or bool(np.median(falls) > 3 * np.median(rises))


def _fenced(columns: np.ndarray) -> np.ndarray:
    columns = columns.copy()
    for column in columns.T:
        values = np.sort(column[~np.isnan(column)])
        if len(values) >= LEAST_VALUES:
            few = max(len(values) // 50, 1)
            low, high = values[few], values[-1 - few]
            fence = _FENCE * (high - low) or max(abs(high), 1.0)
            column[(column < low - fence) | (column > high + fence)] = np.nan
    return columns


def _spikes(residuals: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Glitches of a step or two, which scoring leaves out as well."""
    found = np.zeros(values.shape, bool)
    for sensor, column in enumerate(residuals.T):
        if len(rows := np.flatnonzero(~np.isnan(column))):
            near = np.median(sliding_window_view(np.pad(column[rows], 2, "reflect"), 5), axis=1)
            off, grain = np.abs(column[rows] - near), _traits(values[rows, sensor], False)[0]
            found[rows, sensor] = off > _SPIKE * max(np.quantile(off, 0.95), grain)
    return found


def _traits(values: np.ndarray, is_averaged: bool) -> tuple[float, float]:
    """A sensor's grain, and the run of equal values that shows it to be frozen."""
    if not len(values):
        return 0.0, 0.0
    levels, counts = np.unique(values, return_counts=True)
    # A step's mean may lie between two values that the sensor can give, but only those recur.
    common = levels[counts >= max(_COMMON * len(values), 3)]
    gaps = np.diff(common if len(common) > 1 else levels)
    grain = max(gaps.min() if len(gaps) else 0.0, 1e-6 * np.abs(levels).max())
    if len(levels) == 1 or (is_averaged and counts.max() >= _OFTEN * len(values)):
        grain = max(grain, _last_digit(levels[counts.argmax()]))
    longest = np.diff(np.flatnonzero(np.r_[True, np.diff(values) != 0, True])).max()
    may_rest = longest > len(values) / 4 or counts.max() >= _MOSTLY * len(values)
    return grain, 0.0 if may_rest else max(_LEAST_FROZEN, _FROZEN_RUNS * longest)


def _last_digit(value: float) -> float:
    """A guess at the step of a sensor that mostly shows this value: 0.1 for 4.0, and 1 for 55."""
    size = abs(value) or 0.01
    steps = 10.0 ** (np.floor(np.log10(size / 2)) - np.arange(5))
    is_whole = np.abs(size / steps - np.round(size / steps)) < 1e-2
    # A last digit of 0 does not show, so a round value is taken to have one more.
    step = steps[is_whole.argmax()] if is_whole.any() else 0.0
    return max(step / 10 if step > size / 20 and size >= 1 else step, size / 200)


def _persistence(residuals: np.ndarray) -> float:
    if not (spread := (residuals**2).sum()):
        return 0.0
    return max(1 - (np.diff(residuals) ** 2).sum() / (2 * spread), 0.0)


def _own_levels(
    inputs: np.ndarray, values: np.ndarray, starts: np.ndarray, settle: int
) -> np.ndarray:
    """[lives, sensors]. Each comes from the life's first values alone, as it will in the agent."""
    sizes = np.diff([0, *starts, len(values)])

    def means(residuals: np.ndarray, first: int) -> np.ndarray:
        found = np.zeros((len(sizes), values.shape[1]))
        for life, own in enumerate(np.split(residuals, starts)):
            used = ~np.isnan(own) & (np.cumsum(~np.isnan(own), axis=0) <= first)
            found[life] = np.where(used, own, 0.0).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        return found

    levels = np.zeros((len(sizes), values.shape[1]))
    for _ in range(3):  # The levels and the conditions' effects each depend on the other.
        spread = np.repeat(levels, sizes, axis=0)
        residuals = regress(inputs, values - spread).residuals + spread
        levels = means(residuals, len(values))
    return means(residuals, settle)


def _reach(levels: np.ndarray) -> np.ndarray:
    """How far a healthy machine's level may be from the fleet's. A few show little of the spread."""
    if len(levels) < 2:
        return np.full(levels.shape[1], _LARGEST)
    return (4 + 8 / (len(levels) - 1)) * levels.std(axis=0, ddof=1)
