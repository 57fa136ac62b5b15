"""The running features of `boosted`.

They are the age and, for each channel, its exponentially weighted means at several spans, the
differences of neighbouring spans, and each mean less the asset's own early baseline. Very precise
sensors get `slopes` instead. Where assets are worked differently, the duty follows.
"""

import math
from typing import Annotated

import numpy as np

from wearline.features.whitened import WhitenedIndex
from wearline.formats.params import Array, Params, require, require_rising
from wearline.formats.versioned import Versioned
from wearline.models.base import Layout, States, Steps, branch
from wearline.models.boosted.duty import DECAY, Duty
from wearline.models.boosted.slopes import Slopes, slope_features
from wearline.models.signals import Diagnosis
from wearline.numerics.interpolation import locate_clamped
from wearline.numerics.jit import kernel

SPANS: Versioned[int] = 4  # running means for each channel, as in the benchmark's LightGBM
# These are offsets in a state. The age is that of the last step with usable readings, and the
# silence is the time since then. The first age is −1 until there has been such a step.
_AGE, _SILENCE, _FIRST_AGE, _MEANS = range(4)
# A step is skipped when missing sensors make the first component too noisy. That is when the added
# error is over `_MOST_ERROR` of the component's spread, and its variance is also over
# `_AVERAGED_OUT`, which the running means can absorb. Both were set by judgement.
_MOST_ERROR: Versioned[float] = 0.5
_AVERAGED_OUT: Versioned[float] = 30.0
_FIELDS = 2 * (SPANS + 1)  # a mean and its weight, for each span and for the baseline
_PER_CHANNEL = 3 * SPANS


class Channels(Params):
    """What is averaged: the whitened components, then the sensors in `columns`.

    Each channel has a track of means. For slopes, a second track holds the mean ages of its
    readings.
    """

    index: WhitenedIndex
    columns: Annotated[np.ndarray, Array("columns", dtype=np.int64)]
    spans: Annotated[np.ndarray, Array(SPANS + 1)]  # the last is the baseline's, in readings
    start: Annotated[np.ndarray, Array("channels")]  # the levels of a new asset
    slopes: Slopes | None = None
    duty: Duty | None = None

    def derived_lengths(self) -> dict[str, int]:
        return {"channels": self.count, "tracks": self.tracks, "features": self.width}

    def check(self) -> None:
        require(np.isin(self.columns, range(len(self.index.mean))).all(), "columns")
        require((self.spans > 0).all(), "spans")
        require(self.slopes is None or self.slopes.life > 0, "slopes")

    @property
    def count(self) -> int:
        return self.index.size + len(self.columns)

    @property
    def tracks(self) -> int:
        return self.count * (2 if self.slopes else 1)

    @property
    def width(self) -> int:
        """The number of features."""
        optional = (SPANS - 1 if self.slopes else 0) + (self.duty.width if self.duty else 0)
        return 1 + self.count * _PER_CHANNEL + optional


class Past(Params):
    """For an asset first seen late in life: the means that it would have had by then.

    Without them its first level would be taken for its baseline, and it would look unworn.
    """

    # An asset that is first seen by `ages[0]` has missed nothing.
    ages: Annotated[np.ndarray, Array("first_ages")]
    # For each mean, the intercept and slope of its regression on the first level seen.
    lines: Annotated[np.ndarray, Array("first_ages", "tracks", SPANS + 1, 2, stored=np.float32)]

    def check(self) -> None:
        require_rising(self.ages, "ages")
        require(self.ages[0] >= 0, "ages")


class Features:
    """Keeps the running means as an asset's state, and makes the table of features from them."""

    def __init__(self, channels: Channels, past: Past) -> None:
        self.channels, self.past, self.duty = channels, past, channels.duty
        self.most_variance = max(float(_MOST_ERROR * channels.index.spreads[0]) ** 2, _AVERAGED_OUT)

    def fresh(self) -> tuple[np.ndarray, ...]:
        """Until a channel is read, its means are those of a new asset."""
        means = np.zeros((self.channels.tracks, SPANS + 1, 2), np.float32)
        means[: self.channels.count, :, 0] = self.channels.start[:, None]
        own = np.r_[np.array([0.0, 0.0, -1.0], np.float32), means.ravel()]
        return (own, self.duty.fresh()) if self.duty else (own,)

    def layout(self) -> Layout:
        ages = {"age": _AGE, "silence": _SILENCE, "first_age": _FIRST_AGE}
        own: Layout = {"averages": {**ages, "means": slice(_MEANS, None)}}
        return own | {"duty": Duty.FIELDS} if self.duty else own

    def update(self, states: States, steps: Steps) -> None:
        channels, values = self.channels, steps.values
        index, added_variance = channels.index.apply(values)
        if len(channels.columns) and np.isnan(values).any():
            # A sensor that is missing follows what the others imply, or it would seem never to wear.
            implied = channels.index.mean + (index[:, None] * channels.index.loadings).sum(axis=2)
            values = np.where(np.isnan(values), implied, values)
        # Steps at a new pace lie closer or further apart, which must not make the means lag.
        pace = steps.pace if len(steps.pace) else np.ones(len(values))
        moves = (steps.source, steps.target, steps.age, pace, index, added_variance, values)
        _update(states[0], *moves, channels.columns, channels.spans, self.most_variance)
        if self.duty:
            self.duty.update(states[1], steps)

    def table(self, states: States, rows: np.ndarray) -> np.ndarray:
        spans, slopes, past = self.channels.spans, self.channels.slopes, self.past
        ages, means = _whole_life_means(states[0], rows, spans, past.ages, past.lines)
        table = slope_features(ages, means, slopes) if slopes else _features(ages, means)
        return np.hstack((table, self.duty.table(states[1], rows))) if self.duty else table

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        """The first component's shortest mean, in standard deviations over the fleet."""
        level = states[0][rows, _MEANS] / self.channels.index.spreads[0]
        return {"wear_index": np.where(states[0][rows, _FIRST_AGE] >= 0, level, np.nan)}

    def silences(self, states: States, rows: np.ndarray) -> np.ndarray:
        """The time since each row's features were last updated."""
        return states[0][rows, _SILENCE].astype(np.float64)

    def means(self, states: States) -> np.ndarray:
        """The running means [states, tracks, SPANS + 1], without the unseen past."""
        return states[0][:, _MEANS::2].reshape(-1, self.channels.tracks, SPANS + 1)


@kernel()
def _update(
    means: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    ages: np.ndarray,
    pace: np.ndarray,
    index: np.ndarray,
    added_variance: np.ndarray,
    values: np.ndarray,
    columns: np.ndarray,
    spans: np.ndarray,
    most_variance: float,
) -> None:
    decay, last_gap, whitened = np.ones(SPANS + 1), 0.0, index.shape[1]
    channels = whitened + len(columns)
    # The offset from a mean to its mean age, or 0 if mean ages are not tracked.
    to_ages = means.shape[1] - _MEANS - channels * _FIELDS
    for i in range(len(source)):
        row = branch(means, source[i], target[i])
        gap = max(ages[i] - row[_AGE], 0.0)
        if np.isnan(index[i, 0]) or added_variance[i, 0] > most_variance:
            row[_SILENCE] = gap
            continue
        row[_AGE], row[_SILENCE] = ages[i], 0.0
        if row[_FIRST_AGE] < 0:
            row[_FIRST_AGE] = ages[i]
        if gap != last_gap:
            for k in range(SPANS):
                decay[k] = max(math.exp(-DECAY * gap / spans[k]), 1e-6)
            last_gap = gap
        for channel in range(channels):
            if channel < whitened:
                value, weight = index[i, channel], 1.0 / (1.0 + added_variance[i, channel])
            else:
                value, weight = values[i, columns[channel - whitened]], 1.0
            for k in range(SPANS + 1):
                at = _MEANS + channel * _FIELDS + 2 * k
                row[at + 1] = row[at + 1] * decay[k] if row[at + 1] > 1e-12 else 0.0
                if not np.isnan(value) and (k < SPANS or row[at + 1] < spans[SPANS]):
                    own = weight * pace[i] if k < SPANS else weight
                    row[at + 1] += own
                    row[at] += own / row[at + 1] * (value - row[at])
                    if to_ages:
                        row[at + to_ages] += own / row[at + 1] * (ages[i] - row[at + to_ages])


@kernel()
def _whole_life_means(
    state: np.ndarray,
    rows: np.ndarray,
    spans: np.ndarray,
    first_ages: np.ndarray,
    lines: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The ages [rows], and the means [rows, tracks, SPANS + 1] with the unseen past in them."""
    tracks = (state.shape[1] - _MEANS) // _FIELDS
    ages = np.empty(len(rows), np.float32)
    means = np.empty((len(rows), tracks, SPANS + 1), np.float32)
    for i in range(len(rows)):
        row = state[rows[i]]
        ages[i] = row[_AGE]
        for track in range(tracks):
            for k in range(SPANS + 1):
                means[i, track, k] = row[_MEANS + track * _FIELDS + 2 * k]
        if row[_FIRST_AGE] > first_ages[0]:
            _add_past(means[i], row[_AGE], row[_FIRST_AGE], spans, first_ages, lines)
    return ages, means


@kernel()
def _features(ages: np.ndarray, means: np.ndarray) -> np.ndarray:
    table = np.empty((len(ages), 1 + means.shape[1] * _PER_CHANNEL), np.float32)
    for i in range(len(ages)):
        table[i, 0] = ages[i]
        for channel in range(means.shape[1]):
            to, baseline = 1 + channel * _PER_CHANNEL, means[i, channel, SPANS]
            for k in range(SPANS):
                mean = means[i, channel, k]
                table[i, to + k] = mean
                table[i, to + SPANS + k] = mean - baseline
                table[i, to + 2 * SPANS + k] = (
                    mean - means[i, channel, k + 1] if k < SPANS - 1 else baseline
                )
    return table


@kernel(allocates=False, inner=True)
def _add_past(
    levels: np.ndarray,
    age: float,
    first: float,
    spans: np.ndarray,
    ages: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Mix the unseen part of the life into each mean, at the weight that it would have now."""
    j, between = locate_clamped(ages, first)
    for k in range(SPANS + 1):  # the baseline changes last, as the other means read it
        unseen, rate = 1.0, DECAY / spans[k]
        if k < SPANS:
            seen, whole = max(age - first, 0.0) + 1.0, max(age, first) - ages[0] + 1.0
            unseen -= math.expm1(-rate * seen) / math.expm1(-rate * whole)
        for channel in range(len(levels)):
            level = levels[channel, SPANS]
            early = lines[j - 1, channel, k, 0] + lines[j - 1, channel, k, 1] * level
            late = lines[j, channel, k, 0] + lines[j, channel, k, 1] * level
            levels[channel, k] += unseen * (early + between * (late - early) - levels[channel, k])
