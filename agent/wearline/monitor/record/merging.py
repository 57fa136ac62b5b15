"""Merging a life's readings into means, so that a record stays bounded.

A mean stands for the readings of one step and one operating regime. It leaves out the values that
the guards left out, so running it again gives the model nearly what the readings gave.
"""

from collections.abc import Sequence

import numpy as np

from wearline.features.guards import EARLY
from wearline.features.preparation import Preparation
from wearline.features.whole_life import Course, Span, follow
from wearline.monitor.record.held import in_force, operating_columns
from wearline.monitor.record.rows import Rows
from wearline.numerics.jit import kernel

_HOLE = 2.5  # A hole is this many times the usual spacing; less may be a timer's jitter.
_MOST_HOLES = 64  # The longest holes stay open for a backlog to fill, at two rows each.


def coalesced(rows: Rows) -> Rows:
    """Join sensors that were sent one at a time into one reading, as the window does."""
    if not (np.diff(rows.times) == 0).any():
        return rows
    spans, values = rows.spans.copy(), rows.values.copy()
    size = _coalesce(spans, values)
    return Rows(spans[:size], values[:size])


@kernel(allocates=False, inner=True)
def fill_gaps(held: np.ndarray, row: np.ndarray) -> bool:
    """Fill the gaps of a reading from another of the same time, unless the two disagree."""
    for j in range(len(row)):
        if abs(held[j] - row[j]) > 0:
            return False
    for j in range(len(row)):
        if np.isnan(held[j]):
            held[j] = row[j]
    return True


@kernel(allocates=False)
def _coalesce(spans: np.ndarray, values: np.ndarray) -> int:
    size = 1
    for i in range(1, len(spans)):
        held, span = spans[size - 1], spans[i]
        alike = held.time == span.time and held.weight == span.weight and np.isnan(span.idle)
        if alike and fill_gaps(values[size - 1], values[i]):
            held.count += span.count
        else:
            spans[size] = span
            for j in range(values.shape[1]):
                values[size, j] = values[i, j]
            size += 1
    return size


def merged(
    prep: Preparation,
    origin: float,
    held: np.ndarray,
    rows: Rows,
    most: int,
    recent: int = 0,
    exact: Sequence[float] = (),
) -> tuple[Rows, tuple[float, float]]:
    """Average each step. While that leaves more than `most` rows, double the steps in a mean.

    The `recent` newest steps stay single, and the rows at the times `exact` stay as they are. Also
    returns the times between which steps were joined.
    """
    rows, joined = coalesced(rows), (np.inf, -np.inf)
    if rows.size < 3:
        return rows, joined
    course, alone = follow(prep, origin, held, *rows), _edges(rows)
    alone |= np.isin(rows.times, exact)
    steps = np.floor(course.age + EARLY).astype(np.int64)
    if len(kept := np.unique(steps[~course.idle])[: prep.kept_steps]):
        steps -= kept[-1] + 1  # The first steps become negative, and are never paired.
    newest = np.unique(steps[~course.idle])[::-1][:recent]
    may_join = (steps >= 0) & (steps < newest.min(initial=steps.max() + 1))
    kinds = np.where(course.idle, course.regime.min() - 1, course.regime)
    kinds[course.warming] = course.regime.min() - 2
    stretch = np.cumsum(alone | np.r_[False, alone[:-1]])  # No mean includes or crosses an edge.
    while True:
        order = np.lexsort((kinds, steps, stretch))
        keys = np.c_[kinds, steps, stretch][order]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        if len(starts) <= most or steps[may_join].max(initial=0) == 0:
            break
        steps = np.where(may_join, steps // 2, steps)
        joined = (
            float(rows.spans["first"][may_join].min()),
            float(rows.spans["last"][may_join].max()),
        )
    if len(starts) == rows.size:
        return rows, (np.inf, -np.inf)
    means = _means(prep, rows.at(order), Course(*(part[order] for part in course)), starts)
    by_time = np.lexsort((order[starts], means.times))
    means, sources = means.at(by_time), order[starts][by_time]
    _state_changes(prep, held, rows, means, (order, starts, by_time))
    means.spans["idle"] = np.diff(means.spans["idle"], prepend=0.0)
    # The row after a hole keeps its own idle time, so that a backlog can still fill the hole.
    as_before = alone[sources] & np.r_[True, alone[sources[:-1]] & (np.diff(sources) == 1)]
    means.spans["idle"][as_before] = rows.spans["idle"][sources[as_before]]
    return means, joined


def _state_changes(
    prep: Preparation, held: np.ndarray, rows: Rows, means: Rows, groups: tuple[np.ndarray, ...]
) -> None:
    """Have the conditions and the running state that hold at each mean be those of its readings."""
    order, starts, by_time = groups
    for column in (one for one in operating_columns(prep) if one >= len(prep.logs)):
        sent = rows.values[:, column]
        came = np.logical_or.reduceat(~np.isnan(sent[order]), starts)[by_time]
        last = in_force(sent, held[column])[order[np.r_[starts[1:], rows.size] - 1]][by_time]
        own = means.values[:, column]
        # The running column is centred on its limit, and a mean must stay on its readings' side.
        is_wrong = np.sign(own) != np.sign(last) if column == prep.running_column else np.isnan(own)
        own[is_wrong] = last[is_wrong]
        # Means are out of their readings' order, so each states the value wherever that changes.
        # The others stay blank, so that a change which comes late still reaches them.
        own[~came & (own == np.r_[held[column], own[:-1]])] = np.nan


def _edges(rows: Rows) -> np.ndarray:
    """The rows that stay as they are: the first, the last, and those beside a hole."""
    reached = np.maximum.accumulate(rows.spans["last"])
    gaps = np.minimum.accumulate(rows.spans["first"][::-1])[::-1][1:] - reached[:-1]
    usual = np.median(gaps[gaps > 0]) if (gaps > 0).any() else np.inf
    holes = np.argsort(-gaps, kind="stable")[:_MOST_HOLES]
    holes = holes[gaps[holes] > _HOLE * usual]
    alone = np.zeros(rows.size, bool)
    alone[np.r_[0, -1, holes, holes + 1]] = True
    return alone


def _means(prep: Preparation, rows: Rows, course: Course, starts: np.ndarray) -> Rows:
    """The mean of each group that begins at `starts`. Each span's `idle` is a running total."""
    sensors, conditions = len(prep.logs), slice(len(prep.logs), len(prep.logs) + len(prep.curves))
    sizes, weight = np.diff(np.r_[starts, rows.size]), rows.spans["weight"].astype(float)

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Average the offsets from each group's first, so that equal values stay exactly equal."""
        weights = np.where(np.isnan(values), 0.0, weights)
        base = np.nan_to_num(values[starts])
        offsets = np.nan_to_num(values - np.repeat(base, sizes, axis=0))
        with np.errstate(invalid="ignore"):
            return base + np.add.reduceat(offsets * weights, starts) / np.add.reduceat(
                weights, starts
            )

    def effect(scaled: np.ndarray) -> np.ndarray:
        scaled = np.nan_to_num(scaled)
        return scaled @ prep.slopes + scaled**2 @ prep.curves

    spans = Span.rows(len(starts))
    spans["time"], spans["idle"] = mean(rows.times, weight), mean(course.idle_ticks, weight)
    spans["first"] = np.minimum.reduceat(rows.spans["first"], starts)
    spans["last"] = np.maximum.reduceat(rows.spans["last"], starts)
    spans["count"] = np.add.reduceat(rows.spans["count"], starts)
    present = ~np.isnan(rows.values[:, : max(sensors, 1)])
    spans["weight"] = np.add.reduceat(present * weight[:, None], starts).max(axis=1, initial=1)

    values = mean(rows.values.astype(float), weight[:, None])
    scaled = mean(course.conditions, weight[:, None])
    values[:, conditions] = scaled * prep.condition_scales
    # Sensors are averaged as the model reads them: net of the conditions, and some as logarithms.
    logs, center = prep.logs > 0, prep.center[:sensors]
    net = rows.values[:, :sensors] + center
    net[:, logs] = np.log(np.maximum(net[:, logs], 1e-300))
    net = mean(net - effect(course.conditions), weight[:, None] * course.used) + effect(scaled)
    net[:, logs] = np.exp(net[:, logs])
    values[:, :sensors] = np.where(np.isnan(net), values[:, :sensors], net - center)
    values[course.warming[starts], :sensors] = np.nan  # A mean cannot tell that it came too soon.
    values[sizes == 1] = rows.values[starts[sizes == 1]]
    return Rows(spans, values.astype(np.float32))
