"""Maintenance events: one life ends and the next begins."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wearline.features import cursor as c
from wearline.monitor import table as t
from wearline.monitor.alerts import Alert
from wearline.monitor.log import Past
from wearline.monitor.monitor import Monitor, Outcome
from wearline.monitor.table import rows_of, settled_row
from wearline.readings import Event

REMEMBERED_EVENTS = 32  # for each asset
REMEMBERED_RETIRED = 10_000  # for each fleet


class EndedLife(NamedTuple):
    life: int
    age: float  # in the bundle's unit
    failed: bool
    origin: float  # the reading's time at age 0
    past: Past | None  # what the log had not yet handed over


@dataclass
class EventOutcome:
    applied: bool
    alerts: list[Alert] = field(default_factory=list)
    ended: EndedLife | None = None
    forgotten: str | None = None  # a retired asset that is not remembered any more


def apply_event(monitor: Monitor, event: Event, now: float) -> EventOutcome:
    asset, slot = event.asset, monitor.table.slots.get(event.asset)
    seen = monitor.retired[asset][1] if asset in monitor.retired else []
    seen = monitor.notes[asset].events if slot is not None else seen
    key = _identity(event)
    if key in seen or (slot is None and event.kind == "retired"):
        return EventOutcome(False)
    is_new = slot is None
    slot = monitor.admit(asset) if slot is None else slot
    notes, clock = monitor.notes[asset], monitor.table.arrays.clocks[slot]
    empty = clock[t.ACCEPTED] == 0
    fills_gap = is_new or event.kind in ("installed", "retired") or notes.down
    if empty and key is None and not (fills_gap and (is_new or event.kind != "failed")):
        return EventOutcome(False)
    if key:
        notes.events = [*notes.events, key][-REMEMBERED_EVENTS:]
    if is_new:
        clock[t.LAST_SEEN] = now

    outcome = EventOutcome(True)
    floor, at = _when(monitor, slot, event, now)
    if event.kind == "installed" and not empty and at <= _first_time(monitor, slot):
        _date(monitor, slot, at, event.age or 0.0)
        return outcome
    later = []
    if not (empty and fills_gap) or event.kind == "retired":
        later = _split_window(monitor, slot, floor)
        _end_life(monitor, slot, event, at, outcome)
    if event.kind == "retired":
        _retire(monitor, asset, outcome)
        return outcome

    notes.down = event.kind == "failed"
    clock[[t.FLOOR, t.WATCHED]] = floor, 1
    # After a failure, the next part's age counts from when it is fitted or first heard.
    _date(
        monitor, slot, np.nan if notes.down and monitor.engine.prep.wall else at, event.age or 0.0
    )
    # Readings of a reset meter may have come ahead of the event that explains them.
    later, notes.held = later + notes.held, []
    if later:
        times, values, arrivals = (np.array(part, float) for part in zip(*later, strict=True))
        batch = (np.full(len(later), slot), times, values, arrivals)
        monitor.take(batch, Outcome(np.zeros(len(later), np.int8), outcome.alerts), trusted=0)
    return outcome


def _identity(event: Event) -> str | None:
    if event.id is not None:
        return f"id {event.id}"
    return None if event.at is None else f"{event.kind} at {event.at!r}"


def _when(monitor: Monitor, slot: int, event: Event, now: float) -> tuple[float, float]:
    """On the life's own clock: the last time that is still the old life's, and the event's."""
    clock, newest = monitor.table.arrays.clocks[slot], monitor.clock.newest(slot)
    if event.at is not None:
        shifted = event.at + clock[t.SHIFT]
        before_restart = event.at <= newest < shifted - monitor.clock.longest_gap / 4
        at = event.at if before_restart else shifted
        return at, at
    newest = clock[t.FLOOR] if np.isnan(newest) else newest
    if not monitor.engine.prep.wall:
        return newest, newest if np.isfinite(newest) else np.nan
    # The device's clock need not agree with ours, so "now" is counted on from its last reading.
    return newest, newest + max(now - clock[t.LAST_SEEN], 0.0) if np.isfinite(newest) else now


def _first_time(monitor: Monitor, slot: int) -> float:
    times = np.r_[monitor.table.arrays.landmarks[slot, :, 0], monitor.table.window_of(slot)[0]]
    return float(np.nanmin(times))


def _date(monitor: Monitor, slot: int, at: float, age: float) -> None:
    """The part had this age at that time. With NaN for the time, at its first reading."""
    marks = monitor.table.arrays.marks[settled_row(slot)]
    marks[c.ORIGIN], marks[c.DATED] = at - age * monitor.bundle.schema.ticks_per_unit, 1
    marks[c.HEAD_START] = 0
    if np.isnan(marks[c.TIME]):
        marks[c.AGE] = age / monitor.bundle.step
    monitor.engine.remake_head(slot)


def _split_window(monitor: Monitor, slot: int, floor: float) -> list[list[object]]:
    """Take the readings after `floor` out of the window: they are the next life's."""
    times, values = monitor.table.window_of(slot)
    clock, later = monitor.table.arrays.clocks[slot], times > floor
    raw = zip(
        times[later] - clock[t.SHIFT], values[later] + monitor.engine.prep.center, strict=True
    )
    moved = [[time, row, clock[t.LAST_SEEN]] for time, row in raw]
    if moved:
        clock[t.COUNT] -= len(moved)
        monitor.engine.remake_head(slot)
    return moved


def _end_life(monitor: Monitor, slot: int, event: Event, at: float, outcome: EventOutcome) -> None:
    engine, arrays, notes = monitor.engine, monitor.table.arrays, monitor.notes[event.asset]
    view, clock = monitor.view(slot), arrays.clocks[slot]
    words = "has failed." if event.kind == "failed" else f"was {event.kind}."
    for rule in list(notes.alerts):
        outcome.alerts.append(
            monitor.announcer.change(monitor.standing(slot), notes, rule, None, words)
        )
    if clock[t.ACCEPTED]:
        engine.settle_window(slot)
        marks = view.marks[0]
        since = 0.0 if marks[c.IDLE] else np.nan_to_num(at - marks[c.TIME]) / engine.prep.step_ticks
        outcome.ended = EndedLife(
            life=int(clock[t.LIFE]),
            age=max(float(marks[c.AGE] + since), 0.0) * monitor.bundle.step,
            failed=event.kind == "failed",
            origin=float(np.nan_to_num(marks[c.ORIGIN] - clock[t.SHIFT])),
            past=engine.log.take(slot) if engine.log else None,
        )
    monitor.table.clear(slot)
    clock[t.LIFE] += 1
    notes.changes, notes.old_count = 0, None
    if not engine.prep.wall:
        arrays.marks[rows_of(slot), c.ORIGIN] = 0.0


def _retire(monitor: Monitor, asset: str, outcome: EventOutcome) -> None:
    life = int(monitor.table.arrays.clocks[monitor.table.slots[asset], t.LIFE]) - 1
    monitor.retired[asset] = life, monitor.notes.pop(asset).events
    monitor.table.remove(asset)
    if len(monitor.retired) > REMEMBERED_RETIRED:
        outcome.forgotten = next(iter(monitor.retired))
        del monitor.retired[outcome.forgotten]
