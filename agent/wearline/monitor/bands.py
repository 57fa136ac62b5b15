"""An asset's past steps, each with what its detector expects of the sensors."""

from typing import NamedTuple

import numpy as np

from wearline.detectors.base import Explaining
from wearline.domain.lives import Life
from wearline.features.guards import EARLY
from wearline.monitor.fleet_state import FleetState
from wearline.monitor.record import lives
from wearline.monitor.record.record import Record
from wearline.monitor.state.table import rows_of
from wearline.monitor.trends import means

_LEAD_STEPS = 128  # The steps before a period settle the detector's running means.
_MOST_CELLS = 2**20  # This bounds the steps times the sensors that one answer works out.


class PastSteps(NamedTuple):
    times: np.ndarray  # [n] on the record's axis
    values: np.ndarray  # [n, columns] in their own units; NaN where there was none
    bands: np.ndarray  # [3, n, columns] expected, low and high; NaN where there is no band


def past_steps(
    state: FleetState, asset: str, record: Record, since: float, columns: list[int]
) -> PastSteps:
    """The steps in which the machine ran after `since`, for these places among the columns."""
    in_force = [one for one in lives.standing(record.facts.events) if not one.waits]
    found = [PastSteps(np.empty(0), np.empty((0, len(columns))), np.empty((3, 0, len(columns))))]
    for life in lives.of_record(state.bundle, record.rows.times, record.facts, in_force):
        if life.size and record.rows.times[life.rows][-1] > since:
            found += _steps_of(state, asset, record, life, since, columns)
    times, values, bands = zip(*found, strict=True)
    return PastSteps(np.concatenate(times), np.vstack(values), np.concatenate(bands, axis=1))


def _steps_of(
    state: FleetState, asset: str, record: Record, life: Life, since: float, columns: list[int]
) -> list[PastSteps]:
    """One item, or none if the machine stood still throughout."""
    prep, rows = state.engine.prep, record.rows_of(life)
    course = record.course(life, rows)
    running = np.flatnonzero(~course.idle)
    steps = np.floor(course.age[running] + EARLY)
    starts = np.flatnonzero(np.diff(steps, prepend=np.nan) != 0)
    if not len(running) or rows.times[running[-1]] <= since:
        return []
    rows = rows.at(running)
    times = rows.times[np.r_[starts[1:], rows.size] - 1]
    values = means(rows.values[:, columns] + prep.center[columns], starts)
    duty = state.engine.lineup.conditions_of(means(course.conditions[running], starts))
    lengths = np.maximum.reduceat(rows.spans["last"] - rows.spans["first"], starts)
    first = int(times.searchsorted(since, "right"))
    led = slice(max(first - _LEAD_STEPS, 0), None)
    bands = _bands(state, asset, times[led], duty[led], lengths[led] / prep.step_ticks, columns)
    return [PastSteps(times[first:], values[first:], bands[:, first - led.start :])]


def _head_row(state: FleetState, asset: str) -> int:
    """The row that `worklist.head_state` gives. Only a kernel may call that function."""
    rows = rows_of(state.table.slots[asset])
    settled, head = state.table.arrays.cursors.cursor["closed_steps"][rows].tolist()
    return int(rows.start + (head > settled))


def _bands(
    state: FleetState,
    asset: str,
    times: np.ndarray,
    duty: np.ndarray,
    lengths: np.ndarray,
    columns: list[int],
) -> np.ndarray:
    lineup, sensors = state.engine.lineup, len(state.bundle.schema.sensors)
    found = np.full((3, len(times), len(columns)), np.nan)
    known = np.flatnonzero(~np.isnan(duty).any(axis=1))
    if not (lineup.explained and len(known)):
        return found
    name = next(iter(lineup.explained.values()))
    detector = lineup.detectors[name]
    assert isinstance(detector, Explaining)
    # An old row may be the mean of several steps. It is repeated, so that a lag keeps its length.
    most = max(_MOST_CELLS // (len(known) * sensors), 1)
    repeats = np.clip(lengths[known] + 1, 1, min(most, _LEAD_STEPS)).astype(int)
    each = np.repeat(known, repeats)
    bands = detector.bands(
        lineup.group.own(name, state.table.states),
        _head_row(state, asset),
        times[each] / state.engine.prep.step_ticks,
        np.ascontiguousarray(duty[each], np.float64),
    )
    for place, column in enumerate(columns):
        if column < sensors:
            totals = np.add.reduceat(bands[:, :, column], np.cumsum(repeats) - repeats, axis=1)
            found[:, known, place] = totals / repeats
    return found
