"""Events into facts: placing each in time, and telling whether its time has come."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from wearline.domain.events import KINDS
from wearline.domain.lives import Fact
from wearline.domain.readings import Event
from wearline.features.preparation import Preparation
from wearline.monitor.ordering.tolerances import SKEW, YEAR_2001, Tolerances
from wearline.monitor.record.lives import standing
from wearline.monitor.record.record import Record

MOST_EVENTS = 1024  # A record holds no more, because every revision reads them all.
# A machine stops some time before anyone reports it, so an event this far past the newest reading
# has still happened. One that is further ahead waits for the readings to get there.
_NEAR_SECONDS, _NEAR_STEPS = 86_400.0, 10
_NORMAL_STEPS = 48  # With no alert and no `from`, a `normal` is about so many of the last steps.
_LONGEST_PLAN = 31 * 86_400.0  # An event may be this many seconds ahead even if lives are shorter.
# Readings that arrive later than this are a replay, or come from a clock that is wrong.
_LONGEST_DELAY = 31 * 86_400.0


class Refused(Exception):
    """An event cannot be right. The message says why."""


class Suspected(NamedTuple):
    """A repair that the readings show, and that nobody has reported."""

    time: float  # The time of the last reading before the repair.
    alert_id: str  # Withdrawing this id says that there was no repair.
    is_recent: bool  # Whether an event with no date may refer to it.
    near: float  # A service that is dated up to this much later explains it.


def key_of(event: Event) -> str | None:
    if event.id is not None:
        return f"id {event.id}"
    if event.kind == "withdrawn":
        return f"withdrawn of {event.of}"
    about = "".join(f" of {name}" for name in (event.component, *event.sensors) if name)
    return None if event.at is None else f"{event.kind}{about} at {event.at!r}"


def _content(fact: Fact) -> tuple[object, ...]:
    return fact.kind, fact.age, fact.component, tuple(fact.sensors)


def _repeats(last: Fact, new: Fact) -> bool:
    """An event with no id and no date repeats the last one if nothing has changed since."""
    is_unchanged = last.time == new.time or (not last.dated and last.newest == new.newest)
    return is_unchanged and _content(last) == _content(new)


def check_date(
    prep: Preparation, limits: Tolerances, event: Event, now: float, newest: float
) -> None:
    """Refuse a date far ahead of the gateway's clock. A usage count has nothing to be checked by."""
    latest = max(now, newest) + max(limits.horizon, _LONGEST_PLAN)
    if prep.wall and now > YEAR_2001 and event.at is not None and event.at > latest:
        days = (event.at - max(now, newest)) / 86_400
        raise Refused(f"it is dated {days:,.0f} days ahead, longer than any part lasts")


class Dating:
    def __init__(self, prep: Preparation, limits: Tolerances, record: Record, now: float) -> None:
        self._prep, self._limits, self._record, self._now = prep, limits, record, now
        # When the alerts that a `normal` is about began; inf if none stands.
        self.alert_began: Callable[[Event], float] = lambda _: math.inf

    def add(self, event: Event, last_arrival: float, suspected: Suspected | None = None) -> bool:
        """Put the event into the record, and return whether it was new. Raises Refused."""
        facts, key = self._record.facts, key_of(event)
        if key and (key in facts.old_keys or any(one.key == key for one in facts.events)):
            return False
        check_date(self._prep, self._limits, event, self._now, self._record.newest)
        if suspected and not event.component and self._settles(event, suspected):
            # To withdraw a suspected repair says that the life goes on, as a service does.
            kind = event.kind if KINDS[event.kind].ends_life else "serviced"
            fact = self._fact(event, suspected.time, suspected.time)
            return self._append(replace(fact, kind=kind, of=None))
        fact = self._fact(event, *self._when(event, last_arrival))
        fact.by_clock = self._shares_clock(last_arrival)
        last = facts.events[-1] if facts.events else None
        if not key and last and _repeats(last, fact):
            return False
        return self._append(fact)

    def _shares_clock(self, last_arrival: float) -> bool:
        """Whether the readings' times and the gateway's clock tell of the same present."""
        is_set = self._prep.wall and self._now > YEAR_2001
        return is_set and last_arrival - self._record.newest < _LONGEST_DELAY

    def _when(self, event: Event, last_arrival: float) -> tuple[float, float]:
        """The `time` and the `moment` of its fact."""
        if event.at is not None:
            return (self._on_the_record(event.at),) * 2
        newest = self._record.newest
        time = max([newest, *(one.time for one in self.in_force(last_arrival)[0])])
        if event.is_now and self._shares_clock(last_arrival) and not KINDS[event.kind].at_once:
            return (max(time, self._now),) * 2
        # An undated event may have waited at the broker, so only its place in the queue dates it.
        # It follows the newest reading, by the pause that the gateway measured.
        if self._prep.wall and abs(last_arrival - newest) <= SKEW:
            return time, max(time, newest + self._now - last_arrival)
        return time, max(time, newest + self._pause(self._now - last_arrival))

    def _settles(self, event: Event, suspected: Suspected) -> bool:
        if event.kind == "withdrawn":
            return event.of == suspected.alert_id
        kind = KINDS[event.kind]
        if event.at is None:
            may_mean_it = kind.is_service or (kind.renews and kind.closes)
            return may_mean_it and suspected.is_recent and not event.is_now
        late = self._on_the_record(event.at) - suspected.time
        return kind.is_service and 0 < late <= suspected.near

    def add_early(self, event: Event, arrival: float, first: float, first_arrival: float) -> None:
        """Add an event that arrived before the asset's first reading, whose time is `first`."""
        if event.at is not None or event.kind == "withdrawn":
            self.add(event, first_arrival)
            return
        age, slack = event.age or 0.0, 2 * self._prep.step_ticks
        if self._prep.wall:
            moment = first - self._pause(first_arrival - arrival)
        else:  # The meter started at 0 with the part, or shows the part's age, or is unrelated.
            moment = (
                0.0 if first <= slack else min(age, first) if abs(first - age) <= slack else first
            )
        fact = self._fact(event, moment, moment)
        fact.opens = True
        self._append(fact)

    def _fact(self, event: Event, time: float, moment: float) -> Fact:
        facts, dated = self._record.facts, event.at is not None
        key = key_of(event) or (event.given_id and f"id {event.given_id}")
        # An event that came with no id is withdrawn by its key, which the timeline shows.
        is_key = event.of in (*facts.old_keys, *(one.key for one in facts.events))
        of = event.of if is_key else event.of and f"id {event.of}"
        fact = Fact(event.kind, time, moment, event.age or 0.0, key, of, dated)
        fact.component, fact.sensors = event.component, list(event.sensors)
        fact.opens, fact.newest = dated and fact.does.opens, self._record.newest
        fact.arrival = self._now
        if fact.does.at_once:
            fact.since = self._normal_since(event, time)
        return fact

    def _normal_since(self, event: Event, time: float) -> float:
        if event.since is None:
            usual = _NORMAL_STEPS * max(self._record.spacing(), self._prep.step_ticks)
            return began if (began := self.alert_began(event)) <= time else time - usual
        if (since := self._on_the_record(event.since)) > time:
            raise Refused("its `from` is after the newest reading, or after its `at`")
        return math.nextafter(since, -math.inf)

    def _append(self, fact: Fact) -> bool:
        facts = self._record.facts
        if fact.kind == "withdrawn" and fact.of in facts.old_keys:
            raise Refused("the event that it withdraws is older than the record")
        if fact.kind != "withdrawn" and math.nextafter(fact.time, math.inf) < facts.start.time:
            return True  # It is older than all that the record holds, so it changes nothing.
        if len(facts.events) >= MOST_EVENTS:
            newest = self._record.newest
            spare = (one for one in facts.events if one.does.in_life or one.time > newest)
            if (oldest := next(spare, None)) is None:
                raise Refused(f"the asset has {MOST_EVENTS} events already")
            facts.events.remove(oldest)
        facts.events.append(fact)
        return True

    def _pause(self, seconds: float) -> float:
        """A pause as age. It is 0 on a usage clock, or if the gateway's clock has jumped."""
        return seconds if self._prep.wall and 0 < seconds < self._limits.longest_gap else 0.0

    def _on_the_record(self, at: float) -> float:
        facts, newest = self._record.facts, self._record.newest
        if self._prep.wall:  # Only the device's own dates need its shift, so take the nearer.
            return min(at, at + facts.shift, key=lambda time: abs(time - newest))
        near = _NEAR_STEPS * self._prep.step_ticks
        if at + facts.shift > newest + near:
            for meter in reversed(facts.meters):
                if at + meter.shift <= meter.end + near:
                    return min(at + meter.shift, meter.end)
        return at + facts.shift

    def in_force(self, last_arrival: float, stale: bool = False) -> tuple[list[Fact], list[Fact]]:
        """The events whose time has come, and those that wait."""
        events = standing(self._record.facts.events)
        due = [self._has_come(event, last_arrival, stale) for event in events]
        return (
            [event for event, come in zip(events, due, strict=True) if come],
            [event for event, come in zip(events, due, strict=True) if not come],
        )

    def _has_come(self, event: Fact, last_arrival: float, stale: bool) -> bool:
        newest, step, now = self._record.newest, self._prep.step_ticks, self._now
        if event.does.in_life:  # Most have no effect until a reading comes after them.
            return event.time < newest or (event.does.at_once and event.time == newest)
        if event.time <= newest or not event.dated:
            return True
        # Its arrival counts too, so that a gateway that boots with no clock undoes nothing.
        if event.by_clock and event.time <= max(now, event.arrival) + SKEW:
            return True
        near = _NEAR_STEPS * step
        if self._prep.wall:
            if now > YEAR_2001 and newest <= now + SKEW < event.time:
                return False
            if stale and event.time <= now + SKEW:
                return True
            near, newest = max(near, _NEAR_SECONDS), newest + max(now - last_arrival, 0.0)
        # If readings from before the event keep arriving, the machine has not reached it yet.
        still_running = self._record.newest > event.newest and not stale
        return event.time <= newest + (step if still_running else near)
