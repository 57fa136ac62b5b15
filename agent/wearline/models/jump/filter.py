"""The particle filter of `jump`.

A particle carries its count of jumps and, given those, a Gaussian for the level and the asset's
own drift. The number of jumps in a step is proposed given the reading, so the particles do not
collapse on a precise sensor, and the drift never runs short of values.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wearline.formats.versioned import Versioned
from wearline.models.base import branch
from wearline.models.jump.process import (
    LEAST_EXPECTED,
    Process,
    correct,
    drift_time,
    expected_jumps,
    predict,
)
from wearline.models.jump.rates import learn
from wearline.models.particles import normalise, systematic
from wearline.numerics.fastmath import exp, mix, uniform
from wearline.numerics.interpolation import find_knot
from wearline.numerics.jit import kernel

FIELDS: Versioned[int] = 6  # a particle holds the Kalman state and its count of jumps
_COUNTS = 24  # at most this many jump counts are weighed, which bounds the work for a long gap


class Parts(NamedTuple):
    """The parts of the filter's state. Each has a row for every asset."""

    particles: np.ndarray
    log_weights: np.ndarray
    age: np.ndarray
    seed: np.ndarray  # the next forecast's random seed
    # For each particle, its count of jumps at the last reading and the age at which that count last
    # rose. Jumps that it draws while nothing is read do not count yet. Both are NaN until known.
    shocks: np.ndarray
    evidence: np.ndarray  # see `rates`; unused if the bundle has none


@kernel()
def _jump_counts(expected: float) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of jumps worth weighing, and their log Poisson probabilities."""
    low = max(math.floor(expected - 5 * math.sqrt(expected)), 0)
    high = math.ceil(expected + 5 * math.sqrt(expected)) + 2
    counts = np.arange(low, high, 1 + (high - low) // _COUNTS).astype(np.float64)
    logs = np.empty(len(counts))
    for k in range(len(counts)):
        logs[k] = counts[k] * math.log(expected) - expected - math.lgamma(counts[k] + 1)
    return counts, logs


@kernel(allocates=False)
def _draw(logs: np.ndarray, u: float) -> tuple[int, float]:
    """An index drawn by these log weights, and the log of their sum."""
    best, total = -np.inf, 0.0
    for value in logs:
        best = max(best, value)
    for k in range(len(logs)):
        total += exp(logs[k] - best)
        logs[k] = total
    return find_knot(logs, u * total, 0), best + math.log(total)


@kernel()
def update(
    parts: Parts,
    source: np.ndarray,
    target: np.ndarray,
    key: np.ndarray,
    index: np.ndarray,
    ages: np.ndarray,
    observed: np.ndarray,
    added_variance: np.ndarray,
    process: Process,
    draws: np.ndarray,
) -> None:
    count = parts.log_weights.shape[1]
    weights, parents = np.empty(count, np.float32), np.empty(count, np.uint32)
    gains, excesses = np.zeros(count), np.zeros(count)
    for i in range(len(source)):
        particles = branch(parts.particles, source[i], target[i]).reshape(count, FIELDS)
        log_weights = branch(parts.log_weights, source[i], target[i])
        shocks = branch(parts.shocks, source[i], target[i]).reshape(count, 2)
        evidence = branch(parts.evidence, source[i], target[i])
        before = parts.age[source[i], 0]
        now, seed = max(ages[i], before), mix(key[i], index[i])
        parts.age[target[i], 0], parts.seed[target[i], 0] = now, seed
        for j in range(count):
            if np.isnan(shocks[j, 0]):
                shocks[j, 0] = particles[j, 5]
        noise = process.noise**2 + added_variance[i]
        _propose(particles, gains, excesses, process, before, now, observed[i], noise, seed)
        best = gains.max()
        for j in range(count):
            log_weights[j] += max(gains[j] - best, -1e4)
        uneven = normalise(log_weights, weights) < count / 2
        if not np.isnan(observed[i]):
            jumps = excess = 0.0
            for j in range(count):
                if particles[j, 5] > shocks[j, 0]:
                    shocks[j, 0], shocks[j, 1] = particles[j, 5], now
                jumps += weights[j] * particles[j, 5]
                excess += weights[j] * excesses[j]
            if len(draws):
                learn(evidence, draws, now, jumps, excess)
        if uneven:
            systematic(weights, uniform(seed, count), parents)
            _inherit(particles, parents)
            _inherit(shocks, parents)
            log_weights[:] = 0.0


@kernel()
def _inherit(rows: np.ndarray, parents: np.ndarray) -> None:
    old = rows.copy()
    for j in range(len(parents)):
        for field in range(rows.shape[1]):
            rows[j, field] = old[parents[j], field]


@kernel()
def _propose(
    particles: np.ndarray,
    gains: np.ndarray,
    excesses: np.ndarray,
    process: Process,
    before: float,
    now: float,
    observed: float,
    noise: float,
    seed: Any,
) -> None:
    """Move each particle. `gains` gets its log likelihood, with the jumps summed out.

    `excesses` gets how far its jumps are expected to have exceeded their usual size.
    """
    shift = drift_time(process, now) - drift_time(process, before)
    counts, priors = _jump_counts(max(expected_jumps(process, before, now), LEAST_EXPECTED))
    logs, spread = np.empty(len(counts)), process.diffusion**2 * (now - before)
    for j in range(len(gains)):
        own = particles[j]
        level, drift, ll, ld, dd = predict((own[0], own[1], own[2], own[3], own[4]), shift, spread)
        for k in range(len(counts)):
            logs[k] = priors[k]
            if not np.isnan(observed):
                variance = ll + counts[k] * process.jump_spread**2 + noise
                miss = observed - level - counts[k] * process.jump_mean
                logs[k] -= 0.5 * (miss * miss / variance + math.log(variance))
        k, gains[j] = _draw(logs, uniform(seed, j))
        level, ll = level + counts[k] * process.jump_mean, ll + counts[k] * process.jump_spread**2
        excesses[j] = (observed - level) * counts[k] * process.jump_spread**2 / (ll + noise)
        state = (level, drift, ll, ld, dd)
        own[0], own[1], own[2], own[3], own[4] = (
            state if np.isnan(observed) else correct(state, observed, noise)
        )
        own[5] += counts[k]


@kernel()
def found(parts: Parts, rows: np.ndarray) -> np.ndarray:
    """[3, rows]: the mean level, the median count of jumps found, and the age at the last one.

    That age is the one with the most weight among the particles that have that count.
    """
    out = np.full((3, len(rows)), np.nan)
    weights = np.empty(parts.log_weights.shape[1], np.float32)
    for i, row in enumerate(rows):
        if np.isnan(parts.shocks[row, 0]):
            continue
        normalise(parts.log_weights[row].copy(), weights)
        counts, ages = parts.shocks[row, 0::2], parts.shocks[row, 1::2]
        level = total = 0.0
        for j in range(len(weights)):
            level += weights[j] * parts.particles[row, j * FIELDS]
            total += weights[j]
        median, below = -1.0, 0.0
        while below < total / 2:
            following = np.inf
            for j in range(len(weights)):
                following = min(following, counts[j]) if counts[j] > median else following
            median, below = following, 0.0
            for j in range(len(weights)):
                below += weights[j] * (not counts[j] > median)
        out[0, i], out[1, i] = level / total, median
        out[2, i] = _likeliest(ages, weights, counts, median)
    return out


@kernel(allocates=False)
def _likeliest(ages: np.ndarray, weights: np.ndarray, counts: np.ndarray, count: float) -> float:
    best, most = np.nan, 0.0
    for j in range(len(ages)):
        if counts[j] == count and ages[j] == ages[j] and ages[j] != best:
            weight = 0.0
            for other in range(len(ages)):
                weight += weights[other] * (counts[other] == count and ages[other] == ages[j])
            if weight > most:
                best, most = ages[j], weight
    return best
