"""A life's readings in one go, by the kernels that take them live."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearline.features.cursor import Cursor, Cursors, fresh_cursors
from wearline.features.guards import age_at, consume, encode, note_service, regime_of, step_of
from wearline.features.preparation import SIDES, Preparation
from wearline.features.steps import BASELINE_STEPS, close_step
from wearline.formats.fields import Fields, Float32, Int32
from wearline.numerics.jit import kernel


class Span(Fields):
    """When a row of values was measured. It is one reading, or the mean of several."""

    time: float = math.nan
    first: float = math.nan
    last: float = math.nan
    idle: float = math.nan  # the idle time since the row before; NaN if the readings tell it
    weight: Float32 = 1.0  # the readings in each mean
    count: Int32 = 1  # the messages behind the row, which are more if sensors come one at a time


class Course(NamedTuple):
    """What the guards made of each row."""

    age: np.ndarray  # in steps
    idle_ticks: np.ndarray  # so far
    idle: np.ndarray
    warming: np.ndarray
    regime: np.ndarray
    conditions: np.ndarray  # [rows, conditions] the last of each, scaled
    used: np.ndarray  # [rows, sensors]


@kernel(allocates=False, inner=True)
def add_stated_idle(cursor: Cursor, span: Span) -> None:
    if not np.isnan(span.idle):
        cursor.idle_ticks += span.idle
        cursor.time = span.time  # so that `consume` does not count the same idle time again


def says_idle(prep: Preparation, value: float) -> bool:
    """Whether this centred value of the running column is that of a machine that stands."""
    return not prep.running_sides & SIDES["<" if value < 0 else ">" if value > 0 else "=="]


def hold(prep: Preparation, cursors: Cursors, row: int, held: np.ndarray) -> None:
    """Have a fresh cursor begin with the running state and the conditions of these centred values."""
    if prep.running_column >= 0 and not np.isnan(value := held[prep.running_column]):
        cursors.cursor["idle"][row] = says_idle(prep, value)
    scales = prep.condition_scales
    cursors.conditions["last"][row] = held[len(prep.logs) :][: len(scales)] / scales


def follow(
    prep: Preparation, origin: float, held: np.ndarray, spans: np.ndarray, values: np.ndarray
) -> Course:
    """Take a life's rows through the guards. `held` are the values that it begins with.

    Both those and `values` are centred, with the bundle's columns first.
    """
    cursors, size = fresh_cursors(prep, 1), len(spans)
    cursors.cursor[0].origin = origin
    hold(prep, cursors, 0, held)
    course = Course(
        age=np.empty(size),
        idle_ticks=np.empty(size),
        idle=np.empty(size, bool),
        warming=np.empty(size, bool),
        regime=np.empty(size, np.int64),
        conditions=np.empty((size, len(prep.condition_scales))),
        used=np.empty((size, len(prep.logs)), bool),
    )
    _follow(prep, cursors, spans, values, course)
    return course


@kernel(allocates=False)
def _follow(
    prep: Preparation, cursors: Cursors, spans: np.ndarray, values: np.ndarray, course: Course
) -> None:
    only = np.int64(0)
    cursor, sensors, conditions = cursors.cursor[0], cursors.sensors[0], cursors.conditions[0]
    for i in range(len(spans)):
        add_stated_idle(cursor, spans[i])
        consume(prep, cursors, only, spans[i].time, values[i], np.float64(spans[i].weight))
        course.age[i], course.idle_ticks[i] = cursor.age, cursor.idle_ticks
        course.idle[i], course.regime[i] = cursor.idle, regime_of(prep, conditions)
        course.warming[i] = cursor.warming
        for k in range(len(conditions)):
            course.conditions[i, k] = conditions[k].last
        for s in range(len(sensors)):
            course.used[i, s], sensors[s].step_count = sensors[s].step_count > 0, 0


def cut_into_steps(
    prep: Preparation,
    origin: float,
    times: np.ndarray,
    raw: np.ndarray,
    end: float,
    services: Sequence[float] = (),
) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray], float]:
    """For training: each step's number, age, values, signal and duty; and the age at the time `end`."""
    cursors = fresh_cursors(prep, 1)
    cursor = cursors.cursor[0]
    cursor.origin, cursor.dated = origin, True
    serviced = np.isin(np.arange(len(times)), times.searchsorted(services, "right"))
    steps = _walk(prep._replace(finds_repairs=False), cursors, times, raw, serviced)
    unobserved = max(end - times[-1], 0.0) * (not cursor.idle)
    return steps, float(cursor.age + unobserved / prep.step_ticks)


def ends_after_a_fall(prep: Preparation, origin: float, times: np.ndarray, raw: np.ndarray) -> bool:
    """For training: whether this life's wear has a lasting fall that the agent would act on."""
    cursors = fresh_cursors(prep, 1)
    cursor = cursors.cursor[0]
    cursor.origin, cursor.dated = origin, True
    _walk(prep, cursors, times, raw, np.zeros(len(times), bool))
    return bool(cursor.repaired or not np.isnan(cursor.low_level))


@kernel()
def _walk(
    prep: Preparation, cursors: Cursors, times: np.ndarray, raw: np.ndarray, serviced: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    size, sensors, cursor, only = len(times), len(prep.logs), cursors.cursor[0], np.int64(0)
    index, age, signal = np.empty(size, np.int64), np.empty(size), np.empty(size)
    values, work = np.empty((size, sensors)), np.empty(2 * sensors)
    duty = np.empty((size, len(prep.condition_scales)))
    row, n = np.empty(raw.shape[1], np.float32), 0
    for i in range(size + 1):
        if i < size:
            encode(prep, raw[i], row)
        if i == size or (i and step_of(age_at(prep, cursor, times[i], row)) > cursor.open_step):
            index[n], _, age[n], signal[n], _ = close_step(
                prep, cursors, only, values[n], duty[n], work
            )
            n += 1
        if i < size:
            if serviced[i]:
                note_service(cursor, cursors.sensors[0])
            consume(prep, cursors, only, times[i], row, 1.0)
    return index[:n].copy(), age[:n].copy(), values[:n].copy(), signal[:n].copy(), duty[:n].copy()


def infer_age(prep: Preparation, index: np.ndarray, values: np.ndarray) -> tuple[int, float]:
    """For an undated life's steps: the row at which the model starts again, and the age added."""
    return _infer_age(prep, fresh_cursors(prep, 1), index, values)


@kernel()
def _infer_age(
    prep: Preparation, cursors: Cursors, index: np.ndarray, values: np.ndarray
) -> tuple[int, float]:
    cursor, sensors = cursors.cursor[0], cursors.sensors[0]
    closed, work = np.empty(len(sensors)), np.empty(2 * len(sensors))
    duty = np.empty(len(prep.condition_scales))
    for row in range(min(len(index), BASELINE_STEPS)):
        cursor.open_step = index[row]
        for s in range(len(sensors)):
            if not np.isnan(values[row, s]):
                sensors[s].step_mean, sensors[s].step_count = values[row, s], 1.0
        close_step(prep, cursors, np.int64(0), closed, duty, work)
        if cursor.age_offset > 0:
            return row, cursor.age_offset
    return 0, 0.0
