"""Whether a column that rules read is sampled on a timer, or sent only on change.

Silence between two samples says nothing. Silence of a column that is sent on change says that its
value still holds. No message tells which kind a column is, so its values and their times have to.
"""

import math

import numpy as np

from wearline.formats.fields import Fields, Float32, Int8
from wearline.numerics.jit import kernel

_OVERDUE_GAPS = 6.0  # A sample is not given up for so many gaps, as some may have been lost.
FIRST_GAP = 8.0  # hours or units of usage; it is long, so that even a daily sample comes in time
_FEW_READINGS, _ALIKE, _FADING = 4, 0.25, 0.75
# A sample outweighs a change, so that the two edges of a spike do not make a flag look unsampled.
_SAMPLE_WEIGHT, _MOST_TIMED = 2, 16
SURELY_TIMED = 4  # A single repeat stays under this, as a device repeats its flags on reconnecting.


class Source(Fields):
    """A column that rules read."""

    column: int = 0  # its place in a reading
    off: float = 0.0  # 0, less the column's center
    on: float = 0.0  # 1, less the column's center
    is_code: bool = False  # whether a rule tests it for equality, as one tests a state
    is_against_zero: bool = False  # whether a rule compares it with 0, as in `fault > 0`
    is_of_bursts: bool = False  # whether bursts give it, so that it is never sent on change
    first_gap: float = 0.0  # stands in for its usual gap until a second value has come


class Pace(Fields):
    """How one asset sends one column."""

    now: float = math.nan  # the time of the asset's last reading
    heard: float = math.nan  # the time of the column's last value
    gap: Float32 = math.nan  # the time from the value before to that one
    usual: Float32 = math.nan  # the longest of the recent gaps
    beat: Float32 = math.nan  # the shortest of the recent gaps that looked like a timer's
    since: Float32 = 0.0  # the readings since its last value
    silence: float = 0.0  # the usual gaps since then
    timed: Int8 = 0  # rises on a value that looks like a sample, and falls on an untimely change


@kernel(allocates=False, inner=True)
def note_reading(
    source: Source, pace: Pace, last: float, value: float, time: float, weight: float
) -> None:
    """Take a reading, or the mean of `weight`. `value` is NaN if it does not have the column."""
    pace.since += weight
    if not np.isnan(value):
        if time > pace.heard:
            _note_gap(source, pace, last, value, time - pace.heard)
        pace.heard, pace.since, pace.silence = time, 0.0, 0.0
    elif time > pace.now:
        # A reading adds one gap at the most, because an outage of the whole asset shows nothing.
        usual = pace.usual if pace.usual > 0 else source.first_gap
        pace.silence += min((time - pace.now) / usual, 1.0)
    pace.now = time


@kernel(allocates=False, inner=True)
def _note_gap(source: Source, pace: Pace, last: float, value: float, gap: float) -> None:
    is_first, is_on_time = np.isnan(pace.gap), abs(gap - pace.gap) <= _ALIKE * pace.gap
    is_state, is_slow = (
        _is_state(source, value) or _is_state(source, last),
        pace.since > _FEW_READINGS,
    )
    if is_state and value != last:
        # A switch may cycle evenly, so a change of state is never taken for a sample. One that comes
        # before the timer is due shows that the repeats were only a heartbeat, or reconnects.
        is_early = gap < (1 - _ALIKE) * pace.beat
        moved = (
            -_MOST_TIMED if is_early or pace.silence > _OVERDUE_GAPS else 0 if is_on_time else -1
        )
    elif is_state and _OVERDUE_GAPS * gap < pace.usual:
        moved = 0  # A connection that comes and goes repeats a flag in quick succession.
    elif is_first or is_on_time or not is_slow:
        moved = 1 if is_first and is_state and is_slow else _SAMPLE_WEIGHT
        shortest = gap if np.isnan(pace.beat) else min(gap, pace.beat / _FADING)
        pace.beat = shortest if is_slow else math.nan
    else:
        moved = 0 if value == last else -1
    pace.timed = min(max(pace.timed + moved, 0), _MOST_TIMED)
    pace.gap, pace.usual = gap, gap if is_first else max(gap, _FADING * pace.usual)


@kernel(allocates=False, inner=True)
def _is_state(source: Source, value: float) -> bool:
    return source.is_code or value == source.off or value == source.on


@kernel(allocates=False, inner=True)
def is_settled(source: Source, pace: Pace, last: float) -> bool:
    """Whether no further sample is to be waited for, so that the last value speaks for the column."""
    is_switch = pace.timed == 0 and (source.is_against_zero or _is_state(source, last))
    return is_switch or pace.silence > _OVERDUE_GAPS
