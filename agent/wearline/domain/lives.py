"""Cutting an asset's readings into lives at its events, for the agent and the trainer alike."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wearline.domain.events import KINDS, OF_A_COMPONENT, Kind
from wearline.domain.schema import Schema

_REPAIR_SHARE = 0.02  # A renewal within this share of a failed life is the repair of that failure.
_END_SHARE = 0.9  # An event can end a run of a meter only from this share of the run's last count.


@dataclass
class Fact:
    """An event, placed in time. The agent stores it by these names."""

    kind: str
    time: float  # Readings up to this time belong to the life before.
    moment: float  # When it happened: later than `time` if it had no date and came after a pause.
    age: float = 0.0  # The age of the part that it fits, in the bundle's unit.
    key: str | None = None  # A repeat of the event has the same key.
    of: str | None = None  # The key of the event that it withdraws.
    dated: bool = True  # Whether its sender gave the time.
    opens: bool = False  # Whether a reading at `time` itself belongs to the next life.
    newest: float = -math.inf  # The time of the newest reading when the event arrived.
    waits: bool = False  # Whether it was still in the future at the last revision.
    component: str | None = None
    sensors: Sequence[str] = ()  # Those that a `normal` is about; none for all.
    since: float = -math.inf  # The readings after this time are the ones that it calls normal.
    arrival: float = math.nan  # When the agent got it, in Unix seconds.
    by_clock: bool = False  # Whether the gateway's clock can tell that its time has come.

    @property
    def does(self) -> Kind:
        kind = KINDS[self.kind]
        return OF_A_COMPONENT if self.component and not kind.at_once else kind


@dataclass(frozen=True)
class Start:
    """How a life began. The agent stores it by these names."""

    time: float = -math.inf  # Readings up to this time belong to earlier lives.
    origin: float = math.nan  # The time of age 0, or NaN if no event gave one.
    age: float = 0.0  # The part's age until its first reading.
    dated: bool = False  # Whether an event began the life.
    after: str | None = None  # The kind of that event.


class Life(NamedTuple):
    rows: slice
    start: Start
    origin: float  # The time of age 0. On a wall clock it may be NaN until the first reading.
    ending: Fact | None = None  # The present life has none.
    end: float = math.inf
    number: int = 0

    @property
    def size(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def failed(self) -> bool:
        return self.ending is not None and KINDS[self.ending.kind].is_failure


def cut(
    schema: Schema,
    times: np.ndarray,
    events: Iterable[Fact],
    start: Start,
    oldest: float = math.inf,
) -> list[Life]:
    """A life for each event that ends one, even with no readings, and then the present life.

    `times` and `events` are in time order. On a wall clock, a life counts from its first reading
    if no event gives its origin, or if the part would then be `oldest` seconds old already.
    """
    wall, ticks = schema.clock == "wall", schema.ticks_per_unit
    lives, first = list[Life](), 0

    def origin_of(stop: int) -> float:
        if wall and stop > first and not times[first] - start.origin < oldest:
            return float(times[first] - start.age * ticks)
        return float(start.origin) if wall or start.dated else 0.0

    for event in events:
        if not event.does.ends_life:
            continue
        last = math.nextafter(event.time, -math.inf) if event.opens else event.time
        after = int(times.searchsorted(last, "right"))
        # A moment that was inferred from the time of arrival cannot be after the next reading.
        moment = event.moment if after == len(times) or event.moment <= times[after] else event.time
        stop = max(after, first)
        lives.append(Life(slice(first, stop), start, origin_of(stop), event, moment))
        # Until a part is fitted the machine stands still, but a wall clock does not.
        origin = math.nan if wall and not KINDS[event.kind].renews else moment - event.age * ticks
        start, first = Start(max(last, start.time), origin, event.age, True, event.kind), stop
    return [*lives, Life(slice(first, len(times)), start, origin_of(len(times)))]


def is_repair(kind: str, time: float, origin: float, failure: float) -> bool:
    """Whether an event renews the part that lived from `origin` until its `failure`."""
    return KINDS[kind].renews and 0 <= time - failure <= _REPAIR_SHARE * (failure - origin)


def can_end_run(kind: str, count: float, last_count: float) -> bool:
    return KINDS[kind].closes and count >= _END_SHARE * last_count


def match_runs(
    last_counts: Iterable[float], events: Sequence[tuple[str, float]]
) -> tuple[list[tuple[str | None, float]], int]:
    """How each run of a meter that resets ended: the kind of event, if there is one, and the count.

    A count does not say which run it is from, so the events, each a kind and a count, are taken in
    the order of the log. Also returns how many of them lie before the end of the last matched run.
    """
    waiting = [place for place, (kind, _) in enumerate(events) if KINDS[kind].closes]
    endings, used = list[tuple[str | None, float]](), 0
    for last in last_counts:
        if not (waiting and can_end_run(*events[waiting[0]], last)):
            endings.append((None, last))
            continue
        kind, count = events[waiting[0]]
        used = waiting.pop(0) + 1
        while KINDS[kind].is_failure and waiting and is_repair(*events[waiting[0]], 0.0, count):
            used = waiting.pop(0) + 1
        endings.append((kind, max(count, last)))
    return endings, used
