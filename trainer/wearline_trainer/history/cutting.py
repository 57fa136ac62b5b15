"""An asset's readings into lives: by its log of events, its threshold and its failure flags."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wearline.domain.comparisons import Comparison
from wearline.domain.events import KINDS
from wearline.domain.lives import Fact, Life, Start, cut, is_repair, match_runs
from wearline.domain.schema import Schema
from wearline_trainer.history.records import Logged, Record

_RESTART_ROWS = 5  # A run of rising counts this long is a life, and not a row out of place.


def in_order(events: list[Logged]) -> list[Logged]:
    """By time, and each event once, though two logs or two work orders may report it."""
    distinct = {(event.time, event.kind): event for event in events}.values()
    return sorted(distinct, key=lambda event: (event.time, KINDS[event.kind].order))


def lives_of(schema: Schema, times: np.ndarray, events: list[Logged]) -> list[Life]:
    """The lives as the agent cuts them, including those with no readings."""
    facts = (
        Fact(one.kind, one.time, one.time, one.age, opens=KINDS[one.kind].opens)
        for one in in_order(events)
    )
    return cut(schema, times, facts, Start())


def without_repairs(lives: list[Life]) -> list[Life]:
    """Leave out the time between a failure and its repair, which says nothing of how parts wear."""
    kept: list[Life] = []
    for life in lives:
        event = life.ending if kept and kept[-1].failed else None
        if not (event and is_repair(event.kind, event.time, kept[-1].origin, kept[-1].end)):
            kept.append(life)
    return kept


def restarts(times: np.ndarray) -> np.ndarray:
    """The rows, in file order, at which a meter went back to near zero and rose again."""
    drops = np.flatnonzero(np.diff(times) < 0) + 1
    runs = np.split(times, drops)
    long = all(len(run) >= _RESTART_ROWS for run in runs[:-1]) and len(runs[-1]) > 1
    again = all(
        run[0] <= 0.25 * min(run[-1], before[-1]) or run[0] <= before[0] < run[-1]
        for before, run in pairwise(runs)
    )
    return drops if long and again else drops[:0]


def by_runs(runs: list[Record], events: list[Logged]) -> list[Record]:
    """Each run of a meter that resets is a life, and the log says how it ended."""
    endings, _ = match_runs([run.end for run in runs], [(one.kind, one.time) for one in events])
    return [
        replace(run, failed=KINDS[kind].is_failure, end=end) if kind else run
        for run, (kind, end) in zip(runs, endings, strict=True)
    ]


def by_events(whole: Record, events: list[Logged], schema: Schema, every_row: bool) -> list[Record]:
    """The lives that have readings. Only `every_row` keeps those between a failure and its repair."""
    lives = [life for life in lives_of(schema, whole.times, events) if life.size]
    services = sorted({event.time for event in events if KINDS[event.kind].is_service})
    records = []
    for life in lives if every_row else without_repairs(lives):
        end, failed = (life.end, life.failed) if life.ending else (whole.end, whole.failed)
        own = tuple(time for time in services if life.origin < time <= end)
        rows = whole.times[life.rows], whole.values[life.rows]
        records.append(
            Record(whole.asset, *rows, life.origin, end, failed, 1, life.start.dated, own)
        )
    return records


def at_crossing(record: Record, schema: Schema) -> Record:
    """End the life in a failure where it first crosses any limit."""
    found = (_first_crossing(record, schema, limit) for limit in schema.limits)
    if (row := min((row for row in found if row is not None), default=None)) is None:
        return record
    times, values = record.times[: row + 1], record.values[: row + 1]
    return replace(record, times=times, values=values, end=float(times[-1]), failed=True)


def _first_crossing(record: Record, schema: Schema, limit: Comparison) -> int | None:
    """The first row past the limit. A lone spike, far from the next readings, does not count."""
    signal = record.values[:, schema.columns.index(limit.column)]
    rows = np.flatnonzero(~np.isnan(signal))
    if schema.running:
        speed = record.values[rows, schema.columns.index(schema.running.column)]
        rows = rows[schema.running.holds(speed) | np.isnan(speed)]
    values = signal[rows]
    crossed = limit.holds(values)
    usual = np.quantile(np.abs(np.diff(values)), 0.8) if len(values) > 1 else np.inf
    for i in np.flatnonzero(crossed):
        after = slice(i + 1, i + 3)
        is_kept_up = i == len(values) - 1 or crossed[after].any()
        if is_kept_up or not abs(values[after] - values[i]).min() > 10 * usual:
            return int(rows[i])
    return None
