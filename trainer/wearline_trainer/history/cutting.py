"""An asset's readings into lives: by its log of events, its threshold and its failure flags."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wearline.domain.schema import Comparison, Schema
from wearline_trainer.history.records import ENDINGS, Logged, Record

_RESTART_ROWS = 5  # a run of rising counts this long is a life, not a row out of place
_REPAIR = 0.02  # of the life that failed: a replacement this soon after is its repair


def in_order(events: list[Logged]) -> list[Logged]:
    """Each once, though two logs or two orders tell of it."""
    distinct = {(event.time, event.kind): event for event in events}.values()
    return sorted(
        distinct, key=lambda event: (event.time, event.kind != "failed", event.kind == "installed")
    )


def is_repair(lives: list[Record], event: Logged) -> bool:
    """Whether the event renews the part whose failure ended the last of these lives."""
    if not (lives and lives[-1].failed and event.kind in ("replaced", "installed")):
        return False
    return 0 <= event.time - lives[-1].end <= _REPAIR * (lives[-1].end - lives[-1].origin)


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
    """Each run of a meter that resets is a life. Events are matched to them in order."""
    endings, lives = [event for event in events if event.kind in ENDINGS], []
    for run in runs:
        if endings and endings[0].time >= 0.9 * run.end:
            event = endings.pop(0)
            while endings and endings[0].kind == "replaced" and event.kind == "failed":
                if not 0 <= endings[0].time - event.time <= _REPAIR * event.time:
                    break
                endings.pop(0)
            run = replace(run, failed=event.kind == "failed", end=max(event.time, run.end))
        lives.append(run)
    return lives


def by_events(whole: Record, events: list[Logged], schema: Schema, every_row: bool) -> list[Record]:
    """A reading at an event's own time is the old life's, unless the event only installs.

    Readings between a failure and its repair are no life, and are kept only with `every_row`.
    """
    lives: list[Record] = []
    start, origin, dated = 0, whole.origin, False
    for event in in_order([event for event in events if event.kind != "serviced"]):
        stop = int(
            np.searchsorted(
                whole.times, event.time, "left" if event.kind == "installed" else "right"
            )
        )
        if stop > start:
            life = _part(whole, start, stop, origin, dated)
            if every_row or not is_repair(lives, event):
                lives.append(replace(life, end=event.time, failed=event.kind == "failed"))
            start = stop
        waits = schema.clock == "wall" and event.kind in ("failed", "retired")
        origin, dated = np.nan if waits else event.time - event.age * schema.ticks_per_unit, True
    if start < len(whole.times):
        lives.append(_part(whole, start, len(whole.times), origin, dated))
    services = sorted({event.time for event in events if event.kind == "serviced"})
    return [
        replace(life, services=tuple(time for time in services if life.origin < time <= life.end))
        for life in lives
    ]


def _part(whole: Record, start: int, stop: int, origin: float, dated: bool) -> Record:
    times = whole.times[start:stop]
    origin = float(times[0]) if np.isnan(origin) else origin
    return replace(whole, times=times, values=whole.values[start:stop], origin=origin, dated=dated)


def at_crossing(record: Record, schema: Schema) -> Record:
    """Failure is the first crossing of any limit."""
    found = (_first_crossing(record, schema, limit) for limit in schema.limits)
    if (row := min((row for row in found if row is not None), default=None)) is None:
        return record
    times, values = record.times[: row + 1], record.values[: row + 1]
    return replace(record, times=times, values=values, end=float(times[-1]), failed=True)


def _first_crossing(record: Record, schema: Schema, limit: Comparison) -> int | None:
    """Its row. A lone wild value, far past its neighbours, is not one."""
    signal = record.values[:, schema.columns.index(limit.column)]
    rows = np.flatnonzero(~np.isnan(signal))
    if schema.running:
        speed = record.values[rows, schema.columns.index(schema.running.column)]
        rows = rows[schema.running.holds(speed) | np.isnan(speed)]
    values = signal[rows]
    crossed = limit.holds(values)
    usual = np.quantile(np.abs(np.diff(values)), 0.8) if len(values) > 1 else np.inf
    for i in np.flatnonzero(crossed):
        after = values[i + 1 : i + 3]
        lone = (
            len(after)
            and not crossed[i + 1 : i + 3].any()
            and abs(after - values[i]).min() > 10 * usual
        )
        if not lone:
            return int(rows[i])
    return None
