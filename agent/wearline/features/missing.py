"""Columns that have stopped giving usable values, and whether the forecast can do without them."""

import numpy as np

from wearline.features.cursor import Condition, Cursor, Sensor
from wearline.features.preparation import Preparation
from wearline.numerics.jit import kernel

# A sensor is missing after this many steps with no value, and so many of its usual gaps more. With
# any share of its values lost at random, that happens to fewer than 1 gap in 400.
LEAST_UNSEEN, _USUAL_GAPS = 5, 6.0
_REMEMBERED_GAPS, _LEAST_VALUES = 16, 8
_MOST_UNSEEN = 32_000  # so that the count fits 16 bits
# A timer's gaps are alike, or a few readings long if some are lost. Of gaps between changes at
# random times, about one in eight is like the one before.
_FEW_READINGS, _ALIKE = 4, 0.25
_UNEVEN, _MOST_UNEVEN, _EVEN_WEIGHT = 3, 16, 3
_LEAST_CARRIED = 0.15  # with sensors left for less than this share of the forecast, it is blind


@kernel(allocates=False, inner=True)
def note_missing(
    prep: Preparation, cursor: Cursor, sensors: np.ndarray, values: np.ndarray, has_run: bool
) -> None:
    """Call it as a step closes. A step in which the machine stood still counts against no sensor."""
    lost = 0.0
    for s in range(len(sensors)):
        sensor = sensors[s]
        if not np.isnan(values[s]) or (cursor.has_signal and s == prep.signal_column):
            if sensor.unseen or sensor.usual_unseen or sensor.values_seen < _REMEMBERED_GAPS:
                _note_value(sensor, _allowed(prep, sensor, s, 1.0))
        else:
            if has_run:
                sensor.unseen = min(sensor.unseen + 1, _MOST_UNSEEN)
                allowed = _allowed(prep, sensor, s, _spacing(cursor))
                sensor.missing = sensor.missing or sensor.unseen >= allowed
            lost += prep.carries[s] * sensor.missing
    cursor.blind = lost > 1.0 - _LEAST_CARRIED and not cursor.unfamiliar


@kernel(allocates=False, inner=True)
def note_pace(condition: Condition, weight: float) -> None:
    """Call it when a value comes. A mean of `weight` readings does not tell which of them had one."""
    gap, before = condition.since, condition.gap
    if weight <= 1:
        is_even = gap <= _FEW_READINGS or abs(gap - before) <= _ALIKE * before
        moved = condition.uneven + (-_EVEN_WEIGHT if is_even else 1)
        condition.uneven, condition.gap = min(max(moved, 0), _MOST_UNEVEN), gap
    condition.since = 0


@kernel(allocates=False, inner=True)
def note_missing_conditions(conditions: np.ndarray, has_run: bool) -> None:
    """A condition that comes seldom or unevenly may be a fact, or sent only on change, so it stands."""
    for k in range(len(conditions)):
        condition = conditions[k]
        usual = _USUAL_GAPS * condition.usual_unseen
        allowed = min(LEAST_UNSEEN + usual, _MOST_UNSEEN)
        if condition.came:
            _note_value(condition, allowed)
        elif has_run:
            condition.unseen = min(condition.unseen + 1, _MOST_UNSEEN)
        is_regular = condition.values_seen >= _LEAST_VALUES and condition.uneven < _UNEVEN
        condition.overdue = is_regular and condition.unseen > max(usual, 1.0)
        condition.missing, condition.came = is_regular and condition.unseen >= allowed, False


@kernel(allocates=False, inner=True)
def _spacing(cursor: Cursor) -> float:
    """The steps from one with readings to the next. The mean keeps one outage from counting."""
    last = cursor.open_step + cursor.age_offset - cursor.last_step
    return max(min(last, cursor.open_step / (cursor.closed_steps + 1)), 1.0)


@kernel(allocates=False, inner=True)
def _allowed(prep: Preparation, sensor: Sensor, s: int, spacing: float) -> float:
    """Only steps with readings count as unseen, so a span of time is divided by their `spacing`."""
    usual = max(sensor.usual_unseen, prep.usual_unseen[s])
    if sensor.values_seen < _LEAST_VALUES:
        usual = max(usual, prep.first_unseen[s] / spacing)
    return min(LEAST_UNSEEN + _USUAL_GAPS * usual, _MOST_UNSEEN)


@kernel(allocates=False, inner=True)
def _note_value(sensor: Sensor | Condition, allowed: float) -> None:
    """The first gap shows the sensor's own pace. Later gaps are capped, as they may be outages."""
    if sensor.values_seen:
        gap = sensor.unseen if sensor.values_seen == 1 else min(sensor.unseen, allowed)
        sensor.usual_unseen += (gap - sensor.usual_unseen) / sensor.values_seen
    sensor.values_seen = min(sensor.values_seen + 1, _REMEMBERED_GAPS)
    sensor.unseen, sensor.missing = 0, False
