"""Repairs that nobody reported: wear that stood high falls at once to a new part's, and stays there.

The level of wear is the share of the way to a limit, or else the sensors' place along the direction
of wear. After such a fall the model starts afresh, at the age that a new part would have by then.
The record is not changed, so an event that confirms or denies it only has the life run again.

Every model takes wear to go one way. So any other lasting fall that is deeper than those of training
puts the forecast in doubt, until most of the fall is undone. If it took away half of a high wear, the
model starts afresh too, at the age that such wear usually has. Wear that comes back faster than it
usually rises was only hidden, and more may still be. So that doubt goes on for up to as long again.
"""

import math

import numpy as np

from wearline.features.cursor import Cursor
from wearline.features.guards import regime_of, standardise
from wearline.features.preparation import Preparation
from wearline.numerics.interpolation import find_knot
from wearline.numerics.jit import kernel

_LEAST_WAY = 0.3  # a part counts as worn from this share of the way to its limit
_LEAST_RISE = 1.0  # with no limit, it must have risen this many standard deviations
_CLEAR_OF_NOISE = 4.0  # the rise must also be this many usual changes from step to step
SMOOTHING = 0.2  # so that the held level follows a slow recovery, which is no repair
# The wear must have lasted, and the fall must last: so many steps, and a share of the part's age.
LEAST_STEPS, _WORN_SHARE, FALLEN_SHARE = 6, 0.05, 0.02
_AS_NEW = 0.25  # a repair leaves at most this share of the rise; a regeneration leaves more
_LOOKS_ITS_AGE = 0.7  # a part does if its wear is usual at this share of its age, or later
_BELOW_NEW = 0.15  # this share of the rise below new means a dead sensor or a stopped machine
_UNDONE = 0.8  # the share of a fall on the same part that must be undone to end the doubt
_RECENT_SHARE = 0.25  # no new part wears out within this share of the old part's age
_SERVICE_STEPS = 10  # a work order's date may be this far from the work, or a day if that is more
_FAILED_STEPS = 10  # a failure stands for at most so many steps of worn readings
_SPIKE_STEPS = 3  # a fall began this much earlier, as its first values were taken for a spike


@kernel(allocates=False, inner=True)
def follow_wear(
    prep: Preparation, cursor: Cursor, sensors: np.ndarray, conditions: np.ndarray, z: np.ndarray
) -> None:
    """Update the level of wear as a step with usable values closes, and look for a repair."""
    if prep.follows_limits:
        level = _way_to_limits(prep, sensors, conditions, z)
        new, as_new, least = 0.0, 0.0, _LEAST_WAY
    else:
        level, new = _wear(prep, sensors, z)
        as_new, least = prep.ageing[1, 0], _LEAST_RISE
        new = min(new, as_new) if cursor.age_offset <= 0 else prep.ageing[2, 0]
    if np.isnan(level):
        return
    if np.isnan(cursor.held_level):
        cursor.level = cursor.held_level = level
    before, cursor.level = cursor.level, level
    change = abs(cursor.level - before)  # both are float32, so a steady level gives exactly 0
    rise, age = cursor.held_level - new, cursor.open_step
    is_deep = _is_deep(cursor, level, new)
    low, share = (new, 0.5) if np.isnan(cursor.low_level) else (cursor.low_level, _UNDONE)
    is_back = cursor.held_level > low + share * (cursor.old_level - low)
    doubts = prep.doubts_falls and not prep.expects_falls
    if is_deep or (doubts and prep.setback < min(rise, cursor.held_level - level)):
        _note_fallen(cursor, level, change)
        if not _has_lasted(cursor):
            # A deep fall, or one after a service, is in doubt while it is not yet known to last.
            signs = int(is_deep) + int(_was_serviced(prep, cursor)) + int(cursor.fallen_steps > 1)
            if doubts and signs >= 2 and not _was_renewed(prep, cursor):
                cursor.doubted_age = cursor.held_age + _own_offset(cursor)
            return
        _judge_fall(prep, cursor, sensors, new, as_new)
        cursor.held_level, cursor.worn_steps = cursor.fallen_level, 0
    elif is_recent(cursor) and is_back:
        _take_back(cursor)
        _note_undone(prep, cursor, low)
        cursor.low_level = np.nan
    else:
        if is_back and cursor.doubt_ends == math.inf:
            _note_undone(prep, cursor, low)
        weight = 1.0 / min(max(cursor.usable_steps - 1, 1), 16)
        cursor.level_change += weight * (change - cursor.level_change)
        cursor.held_level += SMOOTHING * (level - cursor.held_level)
        least = max(least, _CLEAR_OF_NOISE * cursor.level_change)
        # A rise that young parts show too is the machine warming up, and not wear.
        if min(rise, 2 * (level - new)) < least or cursor.held_level <= as_new:
            cursor.worn_steps = 0
        else:
            # An old part that is worn when first seen has been so for a while.
            was_worn = cursor.dated and cursor.usable_steps <= LEAST_STEPS < _WORN_SHARE * age
            if not cursor.worn_steps:
                cursor.worn_from = 0.0 if was_worn else age
            cursor.worn_steps = min(cursor.worn_steps + 1, LEAST_STEPS)
    cursor.held_time, cursor.held_age, cursor.fallen_steps = cursor.time, age, 0
    if age >= cursor.doubt_ends:
        cursor.doubted_age = np.nan
    if cursor.repaired and _is_worn(cursor) and not is_recent(cursor):
        cursor.repair_time = np.nan


@kernel(allocates=False, inner=True)
def is_still_worn(prep: Preparation, cursor: Cursor) -> bool:
    """After a failure: whether the readings are still the old part's.

    A machine that runs on for long has not failed after all, and the model then sees its wear.
    """
    if not prep.finds_repairs or cursor.usable_steps > _FAILED_STEPS:
        return False
    if prep.follows_limits:
        return cursor.past_limit
    return cursor.level > prep.ageing[1, 0] + max(prep.wear_noise, _LEAST_RISE / 2)


@kernel(allocates=False, inner=True)
def is_dipping(prep: Preparation, cursor: Cursor) -> bool:
    """Such a step would only mislead the model. Once the fall has lasted, the model sees it."""
    is_far = cursor.fallen_steps > 0 and cursor.level < cursor.held_level - 2 * prep.setback
    is_expected = prep.expects_falls or _was_serviced(prep, cursor)
    return is_far and prep.doubts_falls and not is_expected


@kernel(allocates=False, inline=True)
def is_recent(cursor: Cursor) -> bool:
    """Whether the model started afresh only a little while ago."""
    old_age = cursor.old_offset - cursor.age_offset
    is_afresh = cursor.repaired or cursor.same_part
    return is_afresh and cursor.open_step + cursor.age_offset < _RECENT_SHARE * old_age


@kernel(allocates=False, inner=True)
def _way_to_limits(
    prep: Preparation, sensors: np.ndarray, conditions: np.ndarray, z: np.ndarray
) -> float:
    """The furthest that a sensor has gone from its baseline to its limit; NaN if one is missing."""
    furthest, regime = -math.inf, max(regime_of(prep, conditions), 0)
    for s in range(len(sensors)):
        for side in range(2):
            if np.isfinite(prep.bounds[side, s]):
                limit = standardise(prep, conditions, regime, s, prep.bounds[side, s])
                way = limit - sensors[s].baseline
                if np.isnan(z[s]) or not way * (2 * side - 1) > 0:
                    return math.nan
                furthest = max(furthest, (z[s] - sensors[s].baseline) / way)
    return furthest


@kernel(allocates=False, inner=True)
def _wear(prep: Preparation, sensors: np.ndarray, z: np.ndarray) -> tuple[float, float]:
    """The wear now and at the life's start; NaN if too few of the sensors that show it are there."""
    now = start = weight = carried = 0.0
    for s in range(len(sensors)):
        if not np.isnan(z[s]):
            now += prep.wear[s] * (z[s] - prep.usual[s])
            start += prep.wear[s] * (sensors[s].baseline - prep.usual[s])
            weight += prep.wear[s] ** 2
            carried += prep.carries[s]
    return (now / weight, start / weight) if carried > 0.5 else (math.nan, math.nan)


@kernel(allocates=False, inner=True)
def _is_worn(cursor: Cursor) -> bool:
    lasted = cursor.held_age - cursor.worn_from
    return cursor.worn_steps >= LEAST_STEPS and lasted >= _WORN_SHARE * _old_age(cursor)


@kernel(allocates=False, inner=True)
def _is_deep(cursor: Cursor, level: float, new: float) -> bool:
    """Whether a fall to this level takes away half of a high wear."""
    return _is_worn(cursor) and level - new < (cursor.held_level - new) / 2


@kernel(allocates=False, inner=True)
def _own_offset(cursor: Cursor) -> float:
    """The part's own age stays in `old_offset` through any number of falls."""
    return cursor.old_offset if cursor.same_part else cursor.age_offset


@kernel(allocates=False, inner=True)
def _usual_age(prep: Preparation, level: float) -> float:
    return np.floor(prep.ageing[0, find_knot(prep.ageing[2], level, 0)])


@kernel(allocates=False, inner=True)
def _old_age(cursor: Cursor) -> float:
    return cursor.held_age + cursor.age_offset


@kernel(allocates=False, inner=True)
def _note_fallen(cursor: Cursor, level: float, change: float) -> None:
    if cursor.fallen_steps == 0:
        cursor.fallen_from, cursor.fallen_varies = cursor.open_step, False
    else:  # a sensor that is unplugged reads the same for ever
        cursor.fallen_varies = cursor.fallen_varies or change > 0
    cursor.fallen_steps += 1
    cursor.fallen_level += (level - cursor.fallen_level) / cursor.fallen_steps


@kernel(allocates=False, inner=True)
def _has_lasted(cursor: Cursor) -> bool:
    lasted = cursor.open_step - cursor.fallen_from
    return cursor.fallen_steps >= LEAST_STEPS and lasted >= FALLEN_SHARE * _old_age(cursor)


@kernel(allocates=False, inline=True)
def near_steps(prep: Preparation) -> float:
    """An event this close to a fall is about that fall."""
    return max(_SERVICE_STEPS, prep.day_steps)


@kernel(allocates=False, inner=True)
def _was_serviced(prep: Preparation, cursor: Cursor) -> bool:
    return cursor.service_age >= cursor.held_age - near_steps(prep)


@kernel(allocates=False, inner=True)
def _was_renewed(prep: Preparation, cursor: Cursor) -> bool:
    """Just after the event that began the life, a fall is that event's own: it was dated early."""
    is_young = cursor.dated and cursor.held_age <= near_steps(prep)
    return is_young or cursor.renewed_age >= cursor.held_age - near_steps(prep)


@kernel(allocates=False, inner=True)
def _judge_fall(
    prep: Preparation, cursor: Cursor, sensors: np.ndarray, new: float, as_new: float
) -> None:
    """Take a fall that has lasted for a new part, for the same part, or for a sensor's fault."""
    rise, left = cursor.held_level - new, cursor.fallen_level - new
    lowest = -_BELOW_NEW * rise - cursor.level_change if prep.untrained else -math.inf
    if left < lowest or not cursor.fallen_varies:
        return
    is_as_new = left <= max(_AS_NEW * rise, min(as_new - new, 0.4 * rise))
    if not (prep.follows_limits or _was_renewed(prep, cursor)) and cursor.fallen_level > as_new:
        # A part that now looks its age is no new one. The rise before the fall was what was odd.
        looks = _usual_age(prep, cursor.fallen_level)
        is_as_new = is_as_new and looks < _LOOKS_ITS_AGE * _old_age(cursor)
    may_be_new = _is_worn(cursor) or _was_renewed(prep, cursor)
    if is_as_new and may_be_new and not _was_serviced(prep, cursor):
        _take_as_repair(prep, cursor, sensors)
    elif not (cursor.repaired or _is_deep(cursor, cursor.fallen_level, new)):
        # A lesser fall may be another kind of wear, so the model keeps what it has made of the life.
        _doubt(prep, cursor)
    elif not prep.expects_falls and (is_as_new or not prep.follows_limits):
        _take_as_same_part(prep, cursor, sensors, is_as_new)


@kernel(allocates=False, inner=True)
def _take_as_repair(prep: Preparation, cursor: Cursor, sensors: np.ndarray) -> None:
    _start_afresh(cursor, sensors, 0.0)
    cursor.repaired, cursor.same_part = True, False
    cursor.low_level, cursor.doubt_ends = np.nan, 0.0
    cursor.repair_time = np.nan if _was_renewed(prep, cursor) else cursor.held_time


@kernel(allocates=False, inner=True)
def _take_as_same_part(
    prep: Preparation, cursor: Cursor, sensors: np.ndarray, is_as_new: bool
) -> None:
    own_offset, age = _own_offset(cursor), _usual_age(prep, cursor.fallen_level)
    _start_afresh(cursor, sensors, 0.0 if is_as_new else min(age, _old_age(cursor)))
    cursor.old_offset, cursor.same_part = own_offset, True
    cursor.repaired, cursor.repair_time = False, np.nan
    _doubt(prep, cursor)


@kernel(allocates=False, inner=True)
def _doubt(prep: Preparation, cursor: Cursor) -> None:
    cursor.old_level, cursor.low_level = cursor.held_level, cursor.fallen_level
    cursor.fell_at = cursor.held_age
    if prep.doubts_falls:
        cursor.doubted_age, cursor.doubt_ends = cursor.held_age + _own_offset(cursor), math.inf


@kernel(allocates=False, inner=True)
def _note_undone(prep: Preparation, cursor: Cursor, low: float) -> None:
    """The doubt goes on for a few times what the rise was too quick by, but at most as long again."""
    if prep.doubts_falls:
        usual = _usual_age(prep, cursor.old_level) - _usual_age(prep, low)
        took = cursor.open_step - cursor.fell_at
        cursor.doubt_ends = cursor.open_step + min(4 * (_UNDONE * usual - took), took)
        cursor.doubted_age = cursor.fell_at + _own_offset(cursor)


@kernel(allocates=False, inner=True)
def _start_afresh(cursor: Cursor, sensors: np.ndarray, age: float) -> None:
    """The model begins again, as for a part that had this age when the wear fell."""
    cursor.old_offset, cursor.old_level = cursor.age_offset, cursor.held_level
    cursor.fell_at = cursor.held_age
    cursor.age_offset = age - max(cursor.held_age + 1.0, cursor.fallen_from - _SPIKE_STEPS)
    cursor.restarts_model, cursor.last_step = True, 0.0
    for s in range(len(sensors)):
        sensors[s].baseline, sensors[s].baseline_steps = sensors[s].smoothed, 1


@kernel(allocates=False, inner=True)
def _take_back(cursor: Cursor) -> None:
    """Undo a suspected repair. The wear is back, so the fall was only a long dip."""
    cursor.age_offset, cursor.repaired, cursor.repair_time = cursor.old_offset, False, np.nan
    cursor.same_part, cursor.restarts_model, cursor.last_step = False, True, 0.0
