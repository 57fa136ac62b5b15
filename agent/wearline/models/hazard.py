"""`hazard`: the risk of failure, from the present readings and how they have lately moved.

The time ahead is cut into intervals. In interval k the failure rate is constant, with

    log λₖ = baseₖ + Σᵢ fₖᵢ(xᵢ)

for inputs x as they are now: the age, and each channel's level and growth. Each f is piecewise
linear. Future readings are not known, so every interval is fitted on the present ones
(landmarking), and together they give one survival curve.
"""

import math
from typing import Annotated

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.models.base import Layout, States, Steps, branch
from wearline.models.distribution import HAZARDS, LEVELS
from wearline.models.signals import WEAR_INDEX, Diagnosis
from wearline.numerics.jit import kernel

_SWEEPS = 40  # Gauss-Seidel sweeps, which estimate the missing inputs
_MOST_LOG_RATE = 30.0


class Channels(Params):
    """Which of the sensors and conditions are read, and how. Times are in steps."""

    width: int  # the number of sensors and conditions in the schema
    columns: Annotated[np.ndarray, Array("channels", dtype=np.int64)]
    # For a counter, the count that a standardised value of 1 stands for; 0 for any other channel.
    counts: Annotated[np.ndarray, Array("channels")]
    patience: Annotated[np.ndarray, Array("channels")]  # a value older than this is missing
    fast: float = 2.5  # the level's time constant; a counter's level is its last value
    slow: float = 8.0  # the time constant of the average that growth is measured from

    def check(self) -> None:
        require(((self.columns >= 0) & (self.columns < self.width)).all(), "columns")
        require(self.fast > 0 and self.slow > 0, "slow")


class HazardParams(Params):
    """The inputs are the age, then each channel's level, then each one's growth."""

    channels: Channels
    starts: Annotated[np.ndarray, Array("intervals")]  # the last interval has no end
    base: Annotated[np.ndarray, Array("intervals")]
    knots: Annotated[np.ndarray, Array("inputs", "knots")]  # f is flat outside them
    # By how much each f rises from one knot to the next.
    rises: Annotated[np.ndarray, Array("inputs", "segments", "intervals", stored=np.float32)]
    # The inputs as a Gaussian, by which a missing one is estimated from the others.
    mean: Annotated[np.ndarray, Array("inputs")]
    precision: Annotated[np.ndarray, Array("inputs", "inputs")]
    # The rate levels off at this ceiling (1 / λ gains 1 / ceiling), because several signs of one
    # fault should not multiply the risk without end.
    ceiling: float = 1e9
    index_mean: float = 0.0  # the wear index is standardised by this mean and scale
    index_scale: float = 1.0

    def derived_lengths(self) -> dict[str, int]:
        return {"inputs": 1 + 2 * len(self.channels.columns), "segments": self.knots.shape[1] - 1}

    def check(self) -> None:
        rising = len(self.starts) and self.starts[0] == 0 and (np.diff(self.starts) > 0).all()
        require(rising, "starts", "does not rise from 0")
        require((np.diff(self.knots) >= 0).all(), "knots", "falls")
        require((np.diag(self.precision) > 0).all(), "precision")
        require(self.ceiling > 0, "ceiling")
        require(self.index_scale > 0, "index_scale")


class Tracker:
    """Tracks each channel's level and growth. It needs no fit, so training runs it only once."""

    def __init__(self, channels: Channels) -> None:
        self.channels = channels

    def fresh(self) -> tuple[np.ndarray, ...]:
        return np.zeros(2), np.full(3 * len(self.channels.columns), np.nan)

    def layout(self) -> Layout:
        size = len(self.channels.columns)
        names = ("level", "average", "seen_at")
        return {
            "ages": {"now": 0, "informed": 1},
            "channels": {name: slice(i * size, (i + 1) * size) for i, name in enumerate(names)},
        }

    def update(self, states: States, steps: Steps) -> None:
        own, values = self.channels, np.hstack([steps.values, steps.duty])
        if values.shape[1] != own.width:
            raise ValueError("the model is for another number of sensors")
        values = np.ascontiguousarray(values[:, own.columns])
        moves = (steps.source, steps.target, steps.age)
        _update(states[0], states[1], *moves, values, own.counts, own.fast, own.slow)

    def inputs(self, states: States, rows: np.ndarray) -> np.ndarray:
        """[rows, inputs] as of the last step that had any value; NaN where one is missing."""
        return _inputs(states[0], states[1], rows, self.channels.counts, self.channels.patience)


class HazardFilter(Tracker):
    PARAMS = HazardParams
    signals = (WEAR_INDEX,)

    def __init__(self, params: HazardParams, horizon: int) -> None:
        super().__init__(params.channels)
        self.params, self.horizon = params, float(horizon)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        silent = states[0][rows, 0] - states[0][rows, 1]
        return self.at(self.inputs(states, rows), silent)

    def at(self, inputs: np.ndarray, silent: np.ndarray) -> np.ndarray:
        """The forecast for an asset that has worked on for `silent` steps since these inputs."""
        starts, ceiling = self.params.starts, self.params.ceiling
        return _forecast(self.log_rates(inputs), starts, ceiling, silent, self.horizon)

    def log_rates(self, inputs: np.ndarray) -> np.ndarray:
        """The log failure rate in each interval ahead, as [n, intervals]."""
        params = self.params
        shares = ramps(filled(inputs, params.mean, params.precision), params.knots)
        return _log_rates(shares, params.base, params.rises)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        index = self.log_rates(self.inputs(states, rows)).mean(axis=1)
        index[np.isnan(states[1][rows]).all(axis=1)] = np.nan
        return {"wear_index": (index - self.params.index_mean) / self.params.index_scale}


@kernel(allocates=False)
def _update(
    ages: np.ndarray,
    tracks: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    age: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    fast: float,
    slow: float,
) -> None:
    size = len(counts)
    for i in range(len(source)):
        own, track = branch(ages, source[i], target[i]), branch(tracks, source[i], target[i])
        level, average, seen_at = track[:size], track[size : 2 * size], track[2 * size :]
        ever = False
        for c in range(size):
            value = max(values[i, c], 0.0) * counts[c] if counts[c] > 0 else values[i, c]
            if not np.isnan(values[i, c]):
                if np.isnan(seen_at[c]):
                    level[c] = average[c] = value
                else:
                    gap = max(age[i] - seen_at[c], 0.0)
                    # The average moves toward the previous level, so a leap shows in full as
                    # growth.
                    average[c] -= math.expm1(-gap / slow) * (level[c] - average[c])
                    weight = 1.0 if counts[c] > 0 else -math.expm1(-gap / fast)
                    level[c] += weight * (value - level[c])
                seen_at[c] = own[1] = age[i]
            ever = ever or not np.isnan(seen_at[c])
        own[0] = age[i]
        if not ever:
            own[1] = age[i]


@kernel()
def _inputs(
    ages: np.ndarray, tracks: np.ndarray, rows: np.ndarray, counts: np.ndarray, patience: np.ndarray
) -> np.ndarray:
    size = len(counts)
    inputs = np.full((len(rows), 1 + 2 * size), np.nan)
    for i, row in enumerate(rows):
        inputs[i, 0] = ages[row, 1]
        for c in range(size):
            if ages[row, 1] - tracks[row, 2 * size + c] <= patience[c]:
                level, growth = tracks[row, c], tracks[row, c] - tracks[row, size + c]
                if counts[c] > 0:
                    level, growth = math.log1p(level), math.log1p(max(growth, 0.0))
                inputs[i, 1 + c], inputs[i, 1 + size + c] = level, growth
    return inputs


@kernel()
def filled(inputs: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Each missing input becomes its mean given the others."""
    whole, size = inputs.copy(), len(mean)
    for i in range(len(inputs)):
        missing = 0
        for j in range(size):
            if np.isnan(inputs[i, j]):
                whole[i, j] = mean[j]
                missing += 1
        for _ in range(_SWEEPS if missing > 1 else missing):
            for j in range(size):
                if np.isnan(inputs[i, j]):
                    pull = 0.0
                    for other in range(size):
                        pull += precision[j, other] * (whole[i, other] - mean[other])
                    whole[i, j] -= pull / precision[j, j]
    return whole


@kernel()
def ramps(inputs: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """[n, inputs, segments] how far each input is from one knot to the next, from 0 to 1."""
    shares = np.zeros((len(inputs), len(knots), knots.shape[1] - 1))
    for i in range(len(inputs)):
        for j in range(len(knots)):
            for s in range(knots.shape[1] - 1):
                width = knots[j, s + 1] - knots[j, s]
                if width > 0:
                    shares[i, j, s] = min(max((inputs[i, j] - knots[j, s]) / width, 0.0), 1.0)
    return shares


@kernel()
def _log_rates(shares: np.ndarray, base: np.ndarray, rises: np.ndarray) -> np.ndarray:
    found = np.empty((len(shares), len(base)))
    for i in range(len(shares)):
        for k in range(len(base)):
            found[i, k] = base[k]
        for j in range(rises.shape[0]):
            for s in range(rises.shape[1]):
                if shares[i, j, s] > 0:
                    for k in range(len(base)):
                        found[i, k] += shares[i, j, s] * rises[j, s, k]
    return found


@kernel()
def _forecast(
    log_rates: np.ndarray, starts: np.ndarray, ceiling: float, silent: np.ndarray, horizon: float
) -> np.ndarray:
    """The quantile at level q is the wait until the cumulative hazard has grown by −log(1 − q)."""
    quantiles = np.empty((len(log_rates), len(LEVELS)))
    for i in range(len(log_rates)):
        level, so_far = 0, 0.0
        for k in range(len(starts)):
            start = max(starts[k] - silent[i], 0.0)
            end = starts[k + 1] - silent[i] if k + 1 < len(starts) else np.inf
            if end > start:
                rate = 1 / (math.exp(min(-log_rates[i, k], _MOST_LOG_RATE)) + 1 / ceiling)
                by_end = so_far + rate * (end - start)
                while level < len(LEVELS) and not HAZARDS[level] > by_end:
                    quantiles[i, level] = min(start + (HAZARDS[level] - so_far) / rate, horizon)
                    level += 1
                so_far = by_end
    return quantiles
