"""A fitted baseline as the kernels read it: what each sensor is expected to be, and its room.

    expected = terms(conditions, their running means) · effects

A sensor's deviation is its value less that, smoothed. Its room is the deviation that scores 1.
"""

from typing import NamedTuple

import numpy as np

from wearline.detectors.anomaly.memory import LAGS
from wearline.numerics.jit import kernel

MOST_LEVERAGE = 9.0  # Conditions beyond this are unfamiliar, and get no score.
_LEAST_RANGE = 6.0  # scales; a condition that hardly moved is taken to have had this range
_GUESSED = 0.5  # A condition's effect may be off by this share, beyond the range that was seen.
_MOST_CROSSED = 4  # With more conditions, a few hundred steps cannot fit all their products.


class Baseline(NamedTuple):
    # [inputs] The mean, the scale, and the least and the most that were seen.
    centre: np.ndarray
    scale: np.ndarray
    least_input: np.ndarray
    most_input: np.ndarray
    leverage: np.ndarray  # [conditions, conditions] uᵀ·this·u is at most 1 for those that were seen
    effects: np.ndarray  # [terms, sensors]
    sway: np.ndarray  # [conditions, sensors] how far each condition moves each sensor
    # [sensors, sensors] times the deviations, it gives each one less what the others imply.
    coupling: np.ndarray
    # [sensors]
    room: np.ndarray  # 0 for a sensor that is not watched
    joint_room: np.ndarray  # for its distance from what the others imply
    jump: np.ndarray  # A value further than this from the smoothed one may be a glitch.
    least: np.ndarray  # Nothing outside these two is ever expected.
    most: np.ndarray
    frozen_after: np.ndarray
    span: np.ndarray  # its healthy range
    trust: np.ndarray  # from 0 to 1: how surely the conditions are what moves it

    def packed(self) -> np.ndarray:
        flat = np.concatenate([np.ravel(part) for part in self])
        return np.clip(np.nan_to_num(flat), -1e30, 1e30).astype(np.float32)


_VECTORS = 8  # the fields that hold one number for each sensor


def packed_size(sensors: int, conditions: int) -> int:
    for_conditions = conditions * (4 * (1 + LAGS) + conditions + sensors)
    return for_conditions + sensors * (count_terms(conditions) + sensors + _VECTORS)


@kernel()
def unpack(flat: np.ndarray, sensors: int, conditions: int) -> Baseline:
    inputs, terms = (1 + LAGS) * conditions, count_terms(conditions)
    effects = 4 * inputs + conditions**2
    sway = effects + terms * sensors
    coupling = sway + conditions * sensors
    vectors = coupling + sensors**2
    given = flat[: 4 * inputs].reshape(4, inputs)
    each = flat[vectors:].reshape(_VECTORS, sensors)
    return Baseline(
        given[0],
        given[1],
        given[2],
        given[3],
        flat[4 * inputs : effects].reshape(conditions, conditions),
        flat[effects:sway].reshape(terms, sensors),
        flat[sway:coupling].reshape(conditions, sensors),
        flat[coupling:vectors].reshape(sensors, sensors),
        each[0],
        each[1],
        each[2],
        each[3],
        each[4],
        each[5],
        each[6],
        each[7],
    )


@kernel(allocates=False, inline=True)
def count_terms(conditions: int) -> int:
    crossed = conditions * (conditions - 1) // 2 if conditions <= _MOST_CROSSED else 0
    return 1 + (2 + LAGS) * conditions + crossed


@kernel(allocates=False, inner=True)
def fill_terms(base: Baseline, inputs: np.ndarray, terms: np.ndarray) -> None:
    """1, the standardised inputs, and the conditions' squares and products.

    Beyond the conditions that were seen, only the straight lines go on, since a curve soon errs.
    """
    count = len(base.leverage)
    terms[0], at = 1.0, 1 + len(inputs)
    for k in range(len(inputs)):
        inside = min(max(inputs[k], base.least_input[k]), base.most_input[k])
        terms[1 + k] = (inside - base.centre[k]) / base.scale[k]
    for k in range(count):
        for other in range(0 if count <= _MOST_CROSSED else k, k + 1):
            terms[at] = terms[1 + k] * terms[1 + other]
            at += 1
    for k in range(count):
        terms[1 + k] = (inputs[k] - base.centre[k]) / base.scale[k]


@kernel(allocates=False, inner=True)
def expected_of(base: Baseline, terms: np.ndarray, sensor: int) -> tuple[float, float]:
    """The expected value, and its doubt if the regression would have put it beyond its bounds."""
    total = 0.0
    for t in range(len(terms)):
        total += terms[t] * base.effects[t, sensor]
    bounded = min(max(total, base.least[sensor]), base.most[sensor])
    return bounded, base.trust[sensor] * (1 + _GUESSED) * abs(total - bounded)


@kernel(allocates=False, inner=True)
def doubt_of(base: Baseline, inputs: np.ndarray, leverage: float, sensor: int) -> float:
    """What a sensor's room gains where the conditions are new, as its expected value is a guess there."""
    doubt = base.room[sensor] * (np.sqrt(max(leverage, 1.0)) - 1)
    for k in range(len(base.leverage)):
        beyond = max(inputs[k] - base.most_input[k], base.least_input[k] - inputs[k], 0.0)
        doubt += _GUESSED * beyond / base.scale[k] * abs(base.effects[1 + k, sensor])
    # Whatever the conditions, the room is no more than the sensor's healthy range.
    return min(doubt, max(base.span[sensor] - base.room[sensor], 0.0))


@kernel(allocates=False, inner=True)
def leverage_of(base: Baseline, terms: np.ndarray) -> float:
    """It is infinite if one condition is more than its whole range beyond its edge."""
    total = furthest = 0.0
    for k in range(len(base.leverage)):
        for other in range(len(base.leverage)):
            total += terms[1 + k] * base.leverage[k, other] * terms[1 + other]
        low, high = base.least_input[k], base.most_input[k]
        value = base.centre[k] + terms[1 + k] * base.scale[k]
        beyond = max(value - high, low - value) / max(high - low, _LEAST_RANGE * base.scale[k])
        furthest = max(furthest, beyond)
    return np.inf if furthest > 1 else total


@kernel()
def expectations(
    flat: np.ndarray, sensors: int, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of inputs: the expected values and their rooms [2, rows, sensors], and the leverage."""
    base = unpack(flat, sensors, inputs.shape[1] // (1 + LAGS))
    expected, leverage = np.empty((2, len(inputs), sensors)), np.empty(len(inputs))
    terms = np.empty(len(base.effects))
    for i in range(len(inputs)):
        fill_terms(base, inputs[i], terms)
        leverage[i] = leverage_of(base, terms)
        for s in range(sensors):
            expected[0, i, s], cut = expected_of(base, terms, s)
            expected[1, i, s] = base.room[s] + cut + doubt_of(base, inputs[i], leverage[i], s)
    return expected, leverage
