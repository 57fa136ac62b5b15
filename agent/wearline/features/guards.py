"""Taking one reading into a cursor: idle time, conditions, and values that are not wear."""

import math
from typing import Any

import numpy as np

from wearline.features.cursor import Cursor, Cursors, Sensor
from wearline.features.missing import note_pace
from wearline.features.preparation import SENTINELS, UNLIMITED, Preparation
from wearline.numerics.jit import kernel

CONFIRMATIONS = 3  # readings in a row that make a jump real; a spike may last for two
# With no training, a sensor is judged by its own changes, once there are enough for a rough mean.
_LEAST_CHANGES = 4
_REMEMBERED_CHANGES = 16  # so that the mean follows a sensor that grows noisier
_USUAL_CHANGES = 8.0  # this many mean changes are over six standard deviations of Gaussian noise
EARLY = 0.05  # of a step: a reading sent on a timer may come this much ahead of its step
_HOLE_GAPS = 3.0  # A hole in the readings is longer than this many of their usual gaps.
_OLDEST = 1e15  # steps; keeps a step's number within an integer

_UNFAMILIAR_REGIME, _UNKNOWN_REGIME = -1, -2


@kernel(allocates=False, inner=True)
def encode(prep: Preparation, raw: np.ndarray, row: np.ndarray) -> None:
    """A reading as it is stored: centred, with NaN for whatever stands for "no value"."""
    for j in range(len(raw)):
        value = raw[j]
        usable = abs(value) < UNLIMITED
        if usable and not prep.raw_range[0, j] <= value <= prep.raw_range[1, j]:
            for sentinel in SENTINELS:
                usable = usable and value != sentinel
        row[j] = value - prep.center[j] if usable else np.nan


@kernel(allocates=False, inner=True)
def is_met(sides: int, difference: float) -> bool:
    """Whether a comparison holds for a value that differs from its limit by so much."""
    return bool(sides & (1 if difference < 0 else 2 if difference == 0 else 4))


@kernel(allocates=False, inner=True)
def _is_idle(prep: Preparation, cursor: Cursor, row: np.ndarray) -> bool:
    if prep.running_column < 0 or np.isnan(row[prep.running_column]):
        return cursor.idle
    return not is_met(prep.running_sides, row[prep.running_column])


@kernel(allocates=False, inner=True)
def _idle_ticks(prep: Preparation, cursor: Cursor, time: float, row: np.ndarray) -> float:
    # If a usage counter moved between an idle reading and a running one, the machine ran.
    stood = cursor.idle and (prep.wall or _is_idle(prep, cursor, row))
    gap = time - cursor.time
    # No part lasts as long as the horizon, so a longer gap is a leap of the clock.
    if not stood and gap > prep.horizon * prep.step_ticks:
        return cursor.idle_ticks + gap - prep.step_ticks
    # A life may begin idle, and its first reading has no gap before it.
    return cursor.idle_ticks + (gap if stood and not np.isnan(gap) else 0.0)


@kernel(allocates=False, inner=True)
def age_at(prep: Preparation, cursor: Cursor, time: float, row: np.ndarray) -> float:
    """The age, in steps, that the next reading would have."""
    if np.isnan(cursor.origin):
        return 0.0
    age = (time - cursor.origin - _idle_ticks(prep, cursor, time, row)) / prep.step_ticks
    return min(max(age, 0.0), _OLDEST)


@kernel(allocates=False, inner=True)
def step_of(age: float) -> float:
    return np.floor(age + EARLY)


@kernel(allocates=False, inner=True)
def _note_start(prep: Preparation, cursor: Cursor, age: float, weight: float) -> None:
    """A machine that takes its sensors' power with it shows a stop only as a hole in the readings."""
    gap, usual = age - cursor.age, cursor.usual_gap
    if cursor.idle or (weight <= 1 and gap > _HOLE_GAPS * usual and gap > prep.after_start):
        cursor.warm_at = age + prep.after_start
    if gap > 0 and not np.isnan(cursor.time):
        usual = gap if np.isnan(usual) else usual
        cursor.usual_gap = usual + 0.1 * (min(gap, 2 * _HOLE_GAPS * usual) - usual)
    # A mean in the record has had such readings left out already.
    cursor.warming = weight <= 1 and not cursor.idle and age < cursor.warm_at - 1e-6


@kernel(allocates=False, inner=True)
def _note_conditions(
    prep: Preparation, conditions: np.ndarray, row: np.ndarray, weight: float
) -> None:
    for k in range(len(conditions)):
        value = row[len(prep.logs) + k]
        conditions[k].since += weight
        if not np.isnan(value):
            note_pace(conditions[k], weight)
            conditions[k].last, conditions[k].came = value / prep.condition_scales[k], True
        elif prep.optional[k] > 0 and np.isnan(conditions[k].last):
            conditions[k].last = 0.0


@kernel(allocates=False, inner=True)
def regime_of(prep: Preparation, conditions: np.ndarray) -> int:
    """The nearest regime; unfamiliar if none is near, and unknown until every condition has come."""
    nearest, least = _UNKNOWN_REGIME, np.inf
    for regime in range(len(prep.regimes)):
        distance = 0.0
        for k in range(len(conditions)):
            distance += (conditions[k].last - prep.regimes[regime, k]) ** 2
        if distance < least:
            nearest, least = regime, distance
    return _UNFAMILIAR_REGIME if nearest >= 0 and least > prep.radius**2 else nearest


@kernel(allocates=False, inner=True)
def _add_duty(cursor: Cursor, conditions: np.ndarray, weight: float) -> None:
    cursor.duty_readings += int(weight)
    for k in range(len(conditions)):
        condition = conditions[k]
        condition.duty += weight * (condition.last - condition.duty) / cursor.duty_readings


@kernel(allocates=False, inner=True)
def standardise(
    prep: Preparation, conditions: np.ndarray, regime: int, s: int, centred: float
) -> float:
    value = centred + prep.center[s]
    if prep.logs[s] > 0:
        value = math.log(max(value, 1e-300))
    for k in range(len(conditions)):
        condition = conditions[k].last
        if not np.isnan(condition):
            value -= condition * (prep.slopes[k, s] + condition * prep.curves[k, s])
    return (value - prep.means[regime, s]) / prep.scales[regime, s]


@kernel(allocates=False, inner=True)
def _is_stuck(prep: Preparation, sensor: Sensor, s: int, centred: float, age: float) -> bool:
    if centred != sensor.raw:
        sensor.raw, sensor.raw_age = centred, age
    return age - sensor.raw_age > prep.stuck[s]


@kernel(allocates=False, inner=True)
def _is_spike(prep: Preparation, sensor: Sensor, s: int, z: float, age: float) -> bool:
    change = z - sensor.last
    limit = prep.jumps[s] * math.sqrt(max(age - sensor.last_age, 1.0))
    if prep.untrained:
        seen = sensor.changes >= _LEAST_CHANGES
        limit = _USUAL_CHANGES * sensor.usual_change if seen else prep.jumps[s]
    if abs(change) > limit:
        direction = 1 if change > 0 else -1
        sensor.jumps = direction * (max(direction * sensor.jumps, 0) + 1)
        if abs(sensor.jumps) < CONFIRMATIONS:
            return True
    if prep.untrained and abs(change) > 0:
        sensor.changes = min(sensor.changes + 1, _REMEMBERED_CHANGES)
        sensor.usual_change += (abs(change) - sensor.usual_change) / sensor.changes
    return False


@kernel(allocates=False)
def encode_all(prep: Preparation, raw: np.ndarray, rows: np.ndarray) -> None:
    for i in range(len(raw)):
        encode(prep, raw[i], rows[i])


@kernel(allocates=False, inline=True)
def note_service(cursor: Cursor, sensors: np.ndarray) -> None:
    """The sensors may step back after a service, so the next values are no spikes and no repair."""
    cursor.service_age = cursor.age
    for s in range(len(sensors)):
        sensors[s].last, sensors[s].jumps = np.nan, 0


@kernel(allocates=False)  # not inlined: its many copies would double the time to compile
def consume(
    prep: Preparation, cursors: Cursors, at: Any, time: float, row: np.ndarray, weight: float
) -> None:
    """Add a reading, or the mean of `weight` readings, to the open step of row `at`.

    The caller has closed any step that it leaves.
    """
    cursor, sensors, conditions = cursors.cursor[at], cursors.sensors[at], cursors.conditions[at]
    age = age_at(prep, cursor, time, row)
    if np.isnan(cursor.origin):
        cursor.origin = time
    cursor.idle_ticks = _idle_ticks(prep, cursor, time, row)
    cursor.idle = _is_idle(prep, cursor, row)
    if prep.after_start > 0:
        _note_start(prep, cursor, age, weight)
    cursor.time, cursor.age = time, age
    cursor.failed = cursor.failed and (cursor.idle or prep.finds_repairs)  # See `is_still_worn`.
    cursor.open_step = max(cursor.open_step, step_of(age))
    cursor.readings += int(weight)
    cursor.mean_age += weight * (age - cursor.mean_age) / cursor.readings
    _note_conditions(prep, conditions, row, weight)
    if cursor.idle or cursor.warming:
        return
    regime = regime_of(prep, conditions)
    if regime >= 0 and len(conditions) > 0:
        _add_duty(cursor, conditions, weight)
    for s in range(len(sensors)):
        has_limit = np.isfinite(prep.bounds[0, s]) or np.isfinite(prep.bounds[1, s])
        if np.isnan(row[s]) or (regime == _UNKNOWN_REGIME and not has_limit):
            continue
        sensor, low, high = sensors[s], prep.familiar[0, s], prep.familiar[1, s]
        stuck = _is_stuck(prep, sensor, s, row[s], age)
        z = standardise(prep, conditions, max(regime, 0), s, row[s])
        past_limit = has_limit and not prep.bounds[0, s] < row[s] < prep.bounds[1, s]
        # A value on its way to a limit, or past it, is used even if training saw nothing like it.
        in_range = low <= z <= high or past_limit or is_toward_limit(prep, s, z - low)
        familiar = in_range and (regime >= 0 or past_limit)
        if not familiar and regime != _UNKNOWN_REGIME:
            cursor.out_of_range += int(weight)
        usable = familiar or (has_limit and regime < 0)
        if not usable or stuck or (weight <= 1 and _is_spike(prep, sensor, s, z, age)):
            continue
        sensor.last, sensor.last_age, sensor.jumps = z, age, 0
        if familiar:
            sensor.step_count += weight
            sensor.step_mean += (
                weight * (min(max(z, low), high) - sensor.step_mean) / sensor.step_count
            )
        if s == prep.signal_column:
            cursor.lone_signals += 0 if familiar else int(weight)
            count = sensor.step_count + cursor.lone_signals
            cursor.signal += weight * (row[s] - cursor.signal) / count
        if has_limit and (past_limit or cursor.past_limit):
            _note_limit(cursor, sensors, s, row[s], past_limit)


@kernel(allocates=False, inner=True)
def is_toward_limit(prep: Preparation, s: int, move: float) -> bool:
    return np.isfinite(prep.bounds[1 if move > 0 else 0, s])


@kernel(allocates=False, inner=True)
def _note_limit(cursor: Cursor, sensors: np.ndarray, s: int, value: float, past: bool) -> None:
    sensors[s].past_limit, cursor.past_limit = past, False
    for other in range(len(sensors)):
        cursor.past_limit = cursor.past_limit or sensors[other].past_limit
    if past:
        cursor.crossed, cursor.crossed_sensor = value, s
