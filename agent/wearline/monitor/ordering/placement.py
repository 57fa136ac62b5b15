"""Placing readings in the record when they are not simply the next: the slow path.

A time that goes back is history, unless it cannot be. It cannot be if the clock was never set, if
it has not yet come, or if the record has other values there and the count has started again. Then
the clock gets a shift, so that the asset goes on from the age that it has reached.
"""

import math

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.lives import Fact
from wearline.domain.readings import Result
from wearline.features.preparation import Preparation
from wearline.monitor.ordering.duplicates import agreement
from wearline.monitor.ordering.sequencer import is_ahead_of_arrival
from wearline.monitor.ordering.suspects import CONFIRMATIONS, MOST_ROWS, Suspects, distinct
from wearline.monitor.ordering.tolerances import YEAR_2001, Tolerances
from wearline.monitor.record.facts import Meter, Streak
from wearline.monitor.record.lives import standing
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows, in_order, joined

_RESTART_TIMES = 8  # distinct times in a row behind the newest; a short replay looks the same
_LONGEST_STREAK = 64  # distinct times, after which they are history for good
_NEAR_ZERO = 10  # steps; a count that restarts within them is taken to have started at 0
_LIVE_SECONDS = 5.0  # between counts; a backlog comes faster than this
_MOST_METERS = 8


class Placement:
    """A `sent` time is as the device gave it. Any other is on the record's axis."""

    def __init__(
        self, prep: Preparation, limits: Tolerances, record: Record, last_arrival: float
    ) -> None:
        self._prep, self._limits, self._record, self._facts = prep, limits, record, record.facts
        self.suspects = Suspects(prep, limits, record)
        self.last_arrival = last_arrival  # of the newest reading
        self.redated = 0
        self.from_old_meter = False  # whether the last reading was
        self._newest, self._at_newest = record.newest, True
        self._oldest = float(record.rows.times[0]) if record.rows.size else math.inf
        self._values, self._results = np.empty((0, 0), np.float32), np.empty(0, np.int8)
        self._waiting: list[tuple[int, float]] = []  # for the record, which takes many at once
        # The streak, in a form that is cheap to extend: (sent, values) for each reading.
        self._streak: list[tuple[float, np.ndarray]] = []
        self._streak_times, self._streak_since, self._streak_recorded = 0, 0.0, False
        if streak := self._facts.streak:
            self._streak = list(zip(streak.rows.times.tolist(), streak.rows.values, strict=True))
            self._streak_times = distinct(streak.rows, prep.same_time)
            self._streak_since, self._streak_recorded = streak.since, streak.recorded
            if streak.newest != self._newest:
                self._end_streak()

    def place(self, sent: np.ndarray, values: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Centred readings, in the order in which they came. Returns a Result for each."""
        self._values = self._record.widened(values)
        self._results = np.full(len(sent), Result.INVALID, np.int8)
        for i, (time, arrival) in enumerate(zip(sent.tolist(), arrivals.tolist(), strict=True)):
            self._place(i, time, arrival)
        self._settle()
        return self._results

    def finish(self) -> None:
        self._facts.streak = None
        if self._streak:
            details = (self._streak_since, self._newest, self._streak_recorded)
            self._facts.streak = Streak(self._streak_rows(0.0), *details)

    def after_event(self, now: float) -> None:
        """The readings of a meter that was reset may have come ahead of the event that explains it."""
        if self._streak and self._streak_recorded and self._has_restarted(now):
            self._restart(now)

    def _place(self, i: int, sent: float, arrival: float) -> None:
        limits, newest, shift = self._limits, self._newest, self._facts.shift
        if sent != sent:  # on a usage clock: at the newest count
            if newest > -math.inf:
                self._accept(i, newest, arrival)
            return
        time = sent + shift
        is_next = newest <= time <= newest + limits.leap and not self.from_old_meter
        if not is_next and (shift or self._facts.meters):
            time = self._under_another_shift(i, sent)
            if time != sent + self._facts.shift:
                self._waiting.append((i, time))
                return
        if (
            self.suspects.all
            and self.suspects.covers(time)
            and self.suspects.has(self._row(i, time))
        ):
            self._results[i] = Result.DUPLICATE
        elif is_next or newest == -math.inf:
            self._accept(i, time, arrival)
        elif self._prep.wall and (
            time < YEAR_2001 <= newest
            or is_ahead_of_arrival(limits, time, arrival, newest, self.last_arrival)
        ):
            self._extend_streak(i, sent, arrival, recorded=False)
        elif self._is_far(time):
            self._settle()
            self._results[i] = self.suspects.hold(self._row(i, time))
            self._settle()
            if time < self._newest and not self._prep.wall:
                self._extend_streak(i, sent, arrival, recorded=True)
            elif self._newest > newest:
                self.last_arrival = arrival
                self._end_streak()
        elif time >= newest:
            self._accept(i, time, arrival)
        elif self._opens_new_meter(sent):
            self._settle()
            self._facts.shift = self._reset_meter(sent, self._record.spacing())
            after_old = math.nextafter(self._facts.meters[-1].end, math.inf)
            self._accept(i, max(sent + self._facts.shift, after_old), arrival)
        else:
            self._place_behind(i, sent, arrival)

    def _opens_new_meter(self, sent: float) -> bool:
        """A first count right after an event with no date is the new part's, whatever its values."""
        step, count = self._prep.step_ticks, self._newest - self._facts.shift
        if self._prep.wall or sent > step or count <= _NEAR_ZERO * step:
            return False
        ending = self._last_ending()
        return ending is not None and not ending.dated

    def _accept(self, i: int, time: float, arrival: float) -> None:
        self._waiting.append((i, time))
        self.redated += self._prep.wall and self._facts.shift != 0
        self._oldest = min(self._oldest, time)
        if time > self._newest:
            self._newest, self.last_arrival = time, arrival
            self._end_streak()
        self._at_newest = True

    def _place_behind(self, i: int, sent: float, arrival: float) -> None:
        time = sent + self._facts.shift
        if self._at_newest and self._newest - time > self._limits.leap:
            self._settle()
            self.suspects.doubt_newest(time, arrival, self.last_arrival)
            self._newest = self._record.newest
            if time >= self._newest:
                self._accept(i, time, arrival)
                return
        self._waiting.append((i, time))
        self._oldest, self._at_newest = min(self._oldest, time), False
        self._extend_streak(i, sent, arrival, recorded=True)

    def _is_far(self, time: float) -> bool:
        """From every reading, and from every event that would explain the gap."""
        gap = self._limits.longest_gap
        if self._oldest - gap <= time <= self._newest + gap or time <= self._facts.start.time:
            return False
        return not any(abs(time - event.time) <= gap for event in self._facts.events if event.dated)

    def _row(self, i: int, time: float) -> Rows:
        return Rows.single(time, self._values[i : i + 1])

    def _settle(self) -> None:
        """Bring the record up to date with all that was placed."""
        record = self._record
        if self._waiting:
            which, times = (np.array(part) for part in zip(*self._waiting, strict=True))
            self._waiting, known = [], times > self._facts.start.time
            self._results[which[~known]] = Result.LATE
            new = record.add(Rows.single(times[known], self._values[which[known]]))
            self._results[which[known]] = np.where(new, Result.ACCEPTED, Result.DUPLICATE)
            if self._streak and self._streak_recorded and not new.all():
                self._leave_out_of_streak(times[known][~new] - self._facts.shift)
        self.suspects.review()
        if (
            self._prep.wall
            and record.rows.size
            and record.rows.times[0] < YEAR_2001 <= record.newest
        ):
            self._date_unset_readings()
        self._newest = record.newest
        self._oldest = float(record.rows.times[0]) if record.rows.size else math.inf

    def _leave_out_of_streak(self, duplicates: np.ndarray) -> None:
        """A count that comes with the values that it had before has not restarted."""
        if not self._prep.wall and np.isin([sent for sent, _ in self._streak], duplicates).any():
            self._streak = []

    def _date_unset_readings(self) -> None:
        """The clock has been set, so what came before is moved up to just before that."""
        record, facts = self._record, self._facts
        split = int(record.rows.times.searchsorted(YEAR_2001))
        unset, dated = record.rows.at(slice(split)), record.rows.at(slice(split, None))
        if dated.times[0] - unset.times[-1] <= self._limits.horizon:
            return  # the times just run on past that date
        by = dated.times[0] - record.spacing(YEAR_2001) - unset.times[-1]
        if distinct(unset, self._prep.same_time) < CONFIRMATIONS:
            self.suspects.dropped, unset = self.suspects.dropped + unset.size, unset.at(slice(0))
        self.redated += unset.size
        record.replace(joined([unset.moved(by), dated]), -math.inf, dated.times[0])
        record.keep_estimates(record.estimates["time"] >= YEAR_2001)
        for event in facts.events:
            if event.time < YEAR_2001 and not event.dated:
                event.time, event.moment = event.time + by, event.moment + by
        facts.shift = 0.0

    def _under_another_shift(self, i: int, sent: float) -> float:
        """A wall clock may have been put right. An old meter's readings may come late, or again."""
        facts, newest = self._facts, self._newest
        time, was_old, self.from_old_meter = sent + facts.shift, self.from_old_meter, False
        if self._prep.wall:
            if sent < YEAR_2001 <= newest or abs(sent - newest) >= abs(time - newest):
                return time
            facts.shift = 0.0 if sent >= newest else facts.shift
            return sent
        if not was_old:
            self._settle()
        same, other = agreement(self._prep, self._record.rows, self._row(i, time))
        for meter in reversed(facts.meters if same <= other else []):
            then = sent + meter.shift
            same, other = agreement(self._prep, self._record.rows, self._row(i, then))
            just_before_its_end = 0 <= meter.end - then < (time - newest - self._limits.leap) / 2
            if then <= meter.end and (same > other or (just_before_its_end and not other)):
                self.from_old_meter = True
                return then
        return time

    def _end_streak(self) -> None:
        self.suspects.dropped += 0 if self._streak_recorded else len(self._streak)
        self._streak.clear()

    @property
    def doubted(self) -> int:
        """Readings that are kept out of the record for now."""
        apart = sum(one.rows.size for one in self.suspects.all)
        return apart + (0 if self._streak_recorded else len(self._streak))

    def _streak_rows(self, shift: float) -> Rows:
        times, values = zip(*self._streak, strict=True)
        return in_order(Rows.single(np.array(times) + shift, np.array(values)))

    def _added_by_streak(self) -> np.ndarray:
        """Which of the record's rows. Duplicates have ended a streak, so these were not there before."""
        rows, known = self._streak_rows(self._facts.shift), self._record.rows
        found = np.zeros(known.size, bool)
        for time, values in zip(rows.times.tolist(), rows.values, strict=True):
            held = known.between(time, time).values
            same = np.flatnonzero(((held == values) | np.isnan(held)).all(axis=1))
            found[known.times.searchsorted(time) + same[-1:]] = True
        return found

    def _extend_streak(self, i: int, sent: float, arrival: float, recorded: bool) -> None:
        streak, same_time = self._streak, self._prep.same_time
        goes_on = (
            bool(streak)
            and recorded == self._streak_recorded
            and -same_time <= sent - streak[-1][0] <= self._limits.longest_gap
        )
        if goes_on and recorded and sent >= YEAR_2001 and self._prep.wall:
            goes_on = self._keeps_pace(sent, arrival)
        if not goes_on:
            self._end_streak()
            self._streak_times, self._streak_since, self._streak_recorded = 0, arrival, recorded
            if recorded and not (self._prep.wall or sent <= (self._newest - self._facts.shift) / 2):
                return
        is_new = not streak or sent - streak[-1][0] > same_time
        streak.append((sent, self._values[i]))
        self._streak_times += is_new
        count = self._streak_times
        is_telling = count in (1, CONFIRMATIONS) or count % _RESTART_TIMES == 0
        if not recorded:
            self._results[i] = Result.HELD  # counted when the streak ends
            if count >= CONFIRMATIONS:
                self._restart(arrival)
        elif is_new and is_telling and self._has_restarted(arrival):
            self._restart(arrival)
            self._results[i] = Result.ACCEPTED
        if count >= _LONGEST_STREAK or len(streak) >= MOST_ROWS:
            self._end_streak()

    def _keeps_pace(self, sent: float, arrival: float) -> bool:
        """A clock that went back still runs at its own pace. History comes faster."""
        passed = sent - self._streak[0][0]
        return abs(arrival - self._streak_since - passed) <= passed / 4 + self._prep.same_time

    def _last_ending(self) -> Fact | None:
        """The event that has ended the life of the newest reading, if there is one."""
        events = standing(self._facts.events) if self._facts.events else []
        last = [one for one in events if KINDS[one.kind].ends_life and one.time >= self._newest]
        return last[-1] if last else None

    def _has_restarted(self, arrival: float) -> bool:
        count, first, prep = self._streak_times, self._streak[0][0], self._prep
        if prep.wall and first >= YEAR_2001:
            return count >= _RESTART_TIMES and arrival - self._streak_since > prep.same_time * count
        near = _NEAR_ZERO * prep.step_ticks
        if count < _RESTART_TIMES and prep.wall:
            return False
        ending = None if prep.wall else self._last_ending()
        at_zero = first <= near or (ending is not None and abs(first - ending.age) <= near)
        if count < _RESTART_TIMES and not (ending and (at_zero or not ending.dated)):
            return False
        self._settle()
        if not self._streak:
            return False
        rows, record = self._streak_rows(self._facts.shift), self._record
        earlier = record.rows.at(~self._added_by_streak())
        same, other = agreement(prep, earlier, rows)
        if same or other:
            # Scattered readings that happen to rise are no meter that runs.
            runs = np.diff(rows.times).max(initial=0) <= max(
                self._limits.leap, 2.5 * record.spacing()
            )
            return other > same and bool(runs)
        live = count >= CONFIRMATIONS and arrival - self._streak_since >= _LIVE_SECONDS * (
            count - 1
        )
        apart = (earlier.spans["first"][0] if earlier.size else -math.inf) - rows.times[-1]
        explained = any(one.time < rows.times[-1] + apart for one in self._facts.events)
        explained = explained or (self._facts.lives_before > 0 and not ending)
        far = apart > (self._limits.longest_gap if ending else self._limits.horizon)
        return (
            live or (ending is not None and not ending.dated) or (at_zero and far and not explained)
        )

    def _restart(self, arrival: float) -> None:
        """Give the streak's readings, and those that follow, a shift that continues the record."""
        self._settle()
        record, facts, first = self._record, self._facts, self._streak[0][0]
        if self._streak_recorded:
            gone = self._added_by_streak()
            record.replace(record.rows.at(~gone), -math.inf, record.newest)
            self.suspects.all[:] = [
                one for one in self.suspects.all if one.rows.times[0] > record.newest
            ]
        self._newest = end = record.newest
        spacing, is_explained = record.spacing(), not self._prep.wall and self._last_ending()
        if self._prep.wall:
            pause = self._streak_since - self.last_arrival
            facts.shift = (
                end + (pause if spacing / 2 < pause < self._limits.horizon else spacing) - first
            )
        else:
            facts.shift = self._reset_meter(first, spacing)
        rows = self._streak_rows(facts.shift)
        for name in ("time", "first", "last"):  # a count of 0 must still come after the old meter's
            rows.spans[name] = np.maximum(rows.spans[name], math.nextafter(end, math.inf))
        added = int(record.add(rows).sum())
        self.suspects.released += added if not self._streak_recorded else 0
        self.redated += 0 if is_explained else added
        self._streak, self.last_arrival, self._at_newest = [], arrival, True
        self._newest = record.newest

    def _reset_meter(self, first: float, spacing: float) -> float:
        facts, ending = self._facts, self._last_ending()
        end = max(self._record.newest, ending.time if ending else -math.inf)
        facts.meters = [*facts.meters, Meter(facts.shift, end)][-_MOST_METERS:]
        if ending:  # a meter may have been set to the age of a used part
            return end - (ending.age if first >= ending.age else 0.0)
        return end if 0 < first < _NEAR_ZERO * self._prep.step_ticks else end + spacing - first
