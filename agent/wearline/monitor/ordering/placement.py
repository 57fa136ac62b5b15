"""Placing readings in the record when they are not simply the next: the slow path.

A reading with an earlier time is history, unless it shows that the clock or the meter restarted.
`streaks.py` has the states of that doubt. After a restart, a shift is added to every time that the
device sends, so that the asset goes on from the age that it has reached.
"""

import math

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.lives import Fact
from wearline.domain.readings import Result
from wearline.features.preparation import Preparation
from wearline.monitor.ordering.duplicates import agreement
from wearline.monitor.ordering.sequencer import is_ahead_of_arrival
from wearline.monitor.ordering.streaks import OpenStreak, State
from wearline.monitor.ordering.suspects import CONFIRMATIONS, MOST_ROWS, Suspects, distinct
from wearline.monitor.ordering.tolerances import YEAR_2001, Tolerances
from wearline.monitor.record.facts import Meter, Streak
from wearline.monitor.record.lives import standing
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows, joined

_RESTART_TIMES = 8  # A restart needs this many distinct times, as a short replay looks the same.
_LONGEST_STREAK = 64  # After this many distinct times, a streak is history for good.
_NEAR_ZERO = 10  # A count that restarts within this many steps is taken to have started at 0.
_LIVE_SECONDS = 5.0  # Live counts are at least this far apart, and a backlog comes faster.
_MOST_METERS = 8


class Placement:
    """A time called `sent` is as the device gave it. All other times include the shift."""

    def __init__(
        self, prep: Preparation, limits: Tolerances, record: Record, last_arrival: float
    ) -> None:
        self._prep, self._limits, self._record, self._facts = prep, limits, record, record.facts
        self.suspects = Suspects(prep, limits, record)
        self.last_arrival = last_arrival  # When the newest reading arrived.
        self.redated = 0
        self.from_old_meter = False  # Whether the last reading was from before a meter's reset.
        self._is_in_backlog = False  # Whether readings have come behind since one was the newest.
        self._newest = record.newest
        self._oldest = float(record.rows.times[0]) if record.rows.size else math.inf
        self._values, self._results = np.empty((0, 0), np.float32), np.empty(0, np.int8)
        self._waiting: list[tuple[int, float]] = []  # The record takes these in one batch.
        self._streak: OpenStreak | None = None
        if stored := self._facts.streak:
            times = stored.rows.times.tolist()
            self._streak = OpenStreak(prep, times[0], stored.since, held=not stored.recorded)
            for sent, values in zip(times, stored.rows.values, strict=True):
                self._streak.extend(sent, values)
            if stored.newest != self._newest:
                self._let_streak_lapse()

    def place(self, sent: np.ndarray, values: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Place centred readings in the order of their arrival, and return a Result for each."""
        self._values = self._record.widened(values)
        self._results = np.full(len(sent), Result.INVALID, np.int8)
        for i, (time, arrival) in enumerate(zip(sent.tolist(), arrivals.tolist(), strict=True)):
            self._place(i, time, arrival)
        self._settle()
        return self._results

    def finish(self) -> None:
        self._facts.streak = None
        if streak := self._streak:
            recorded = streak.state is not State.HELD
            self._facts.streak = Streak(streak.rows(0.0), streak.since, self._newest, recorded)

    def after_event(self, now: float) -> None:
        """Judge the streak again, as a new meter's readings may precede the event that explains them."""
        streak = self._streak
        if streak and streak.state is not State.HELD and self._has_restarted(streak, now):
            self._restart(streak, now)

    def _place(self, i: int, sent: float, arrival: float) -> None:
        limits, newest, shift = self._limits, self._newest, self._facts.shift
        if sent != sent:  # On a usage clock, a reading with no count is at the newest one.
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
            self._extend_streak(i, sent, arrival, held=True)
        elif self._is_far(time):
            self._settle()
            self._results[i] = self.suspects.hold(self._row(i, time))
            self._settle()
            if time < self._newest and not self._prep.wall:
                self._extend_streak(i, sent, arrival, held=False)
            elif self._newest > newest:
                self.last_arrival = arrival
                self._let_streak_lapse()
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
        """A count near 0 right after an undated ending is the new part's, whatever its values."""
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
            self._let_streak_lapse()
        self._is_in_backlog = False

    def _place_behind(self, i: int, sent: float, arrival: float) -> None:
        time = sent + self._facts.shift
        if not self._is_in_backlog and self._newest - time > self._limits.leap:
            self._settle()
            self.suspects.doubt_newest(time, arrival, self.last_arrival)
            self._newest = self._record.newest
            if time >= self._newest:
                self._accept(i, time, arrival)
                return
        self._waiting.append((i, time))
        self._oldest, self._is_in_backlog = min(self._oldest, time), True
        self._extend_streak(i, sent, arrival, held=False)

    def _is_far(self, time: float) -> bool:
        """Whether the time is far from every reading, and from every event that could explain it."""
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
            streak, resent = self._streak, times[known][~new] - self._facts.shift
            # A count that comes again with the values that it had before has not restarted.
            if streak and streak.state is State.METER_RESET and np.isin(streak.times, resent).any():
                self._let_streak_lapse()
        self.suspects.review()
        if (
            self._prep.wall
            and record.rows.size
            and record.rows.times[0] < YEAR_2001 <= record.newest
        ):
            self._date_unset_readings()
        self._newest = record.newest
        self._oldest = float(record.rows.times[0]) if record.rows.size else math.inf

    def _date_unset_readings(self) -> None:
        """Once the clock is set, move the readings from before then up to the first dated one."""
        record, facts = self._record, self._facts
        split = int(record.rows.times.searchsorted(YEAR_2001))
        unset, dated = record.rows.at(slice(split)), record.rows.at(slice(split, None))
        if dated.times[0] - unset.times[-1] <= self._limits.horizon:
            return  # The times merely run through the year 2001, so the clock was always set.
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
        """The reading's time, if a wall clock was put right or an old meter's reading comes late."""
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

    @property
    def _held(self) -> int:
        return len(self._streak.times) if self._streak and self._streak.state is State.HELD else 0

    @property
    def doubted(self) -> int:
        """The number of readings that are kept out of the record until they are confirmed."""
        return self._held + sum(one.rows.size for one in self.suspects.all)

    def _let_streak_lapse(self) -> None:
        self.suspects.dropped += self._held
        self._streak = None

    def _extend_streak(self, i: int, sent: float, arrival: float, held: bool) -> None:
        streak = self._streak
        if not (streak and streak.is_continued_by(sent, arrival, held, self._limits.longest_gap)):
            self._let_streak_lapse()
            if not self._prep.wall and sent > (self._newest - self._facts.shift) / 2:
                return  # A count that fell by less than half is only late.
            streak = self._streak = OpenStreak(self._prep, sent, arrival, held)
        is_new, count = streak.extend(sent, self._values[i]), streak.distinct
        # Comparing a streak with the record is slow, so it is done only at some of its lengths.
        is_due = is_new and (count in (1, CONFIRMATIONS) or count % _RESTART_TIMES == 0)
        if held:
            self._results[i] = Result.HELD  # It is counted as used or dropped when the streak ends.
            if count >= CONFIRMATIONS:
                self._restart(streak, arrival)
        elif is_due and self._has_restarted(streak, arrival):
            self._restart(streak, arrival)
            self._results[i] = Result.ACCEPTED
        if count >= _LONGEST_STREAK or len(streak.times) >= MOST_ROWS:
            self._let_streak_lapse()

    def _last_ending(self) -> Fact | None:
        """The event that has ended the life of the newest reading, if there is one."""
        events = standing(self._facts.events) if self._facts.events else []
        last = [one for one in events if KINDS[one.kind].ends_life and one.time >= self._newest]
        return last[-1] if last else None

    def _has_restarted(self, streak: OpenStreak, arrival: float) -> bool:
        count, seconds, prep = streak.distinct, arrival - streak.since, self._prep
        if streak.state is State.CLOCK_SET_BACK:
            return count >= _RESTART_TIMES and seconds > prep.same_time * count
        ending = self._last_ending() if streak.state is State.METER_RESET else None
        near, follows_undated = _NEAR_ZERO * prep.step_ticks, bool(ending and not ending.dated)
        at_zero = streak.first <= near or bool(ending and abs(streak.first - ending.age) <= near)
        if count < _RESTART_TIMES and not (follows_undated or (ending and at_zero)):
            return False
        self._settle()
        if not self._streak:  # Settling found that one of its readings was a duplicate.
            return False
        record, shift = self._record, self._facts.shift
        rows, earlier = streak.rows(shift), record.rows.at(~streak.found_in(record.rows, shift))
        same, other = agreement(prep, earlier, rows)
        if same or other:
            # Accept a restart only if its readings are consecutive; scattered rising ones are noise.
            widest = max(self._limits.leap, 2.5 * record.spacing())
            return other > same and bool(np.diff(rows.times).max(initial=0) <= widest)
        # The record has nothing at these times to compare with, so go by pace and by distance.
        live = count >= CONFIRMATIONS and seconds >= _LIVE_SECONDS * (count - 1)
        apart = (earlier.spans["first"][0] if earlier.size else -math.inf) - rows.times[-1]
        explained = any(one.time < rows.times[-1] + apart for one in self._facts.events)
        explained = explained or (self._facts.lives_before > 0 and not ending)
        far = apart > (self._limits.longest_gap if ending else self._limits.horizon)
        return live or follows_undated or (at_zero and far and not explained)

    def _restart(self, streak: OpenStreak, arrival: float) -> None:
        """Give the streak's readings, and those that follow, a shift that continues the record."""
        self._settle()
        record, facts = self._record, self._facts
        if streak.state is not State.HELD:
            gone = streak.found_in(record.rows, facts.shift)
            record.replace(record.rows.at(~gone), -math.inf, record.newest)
            self.suspects.all[:] = [
                one for one in self.suspects.all if one.rows.times[0] > record.newest
            ]
        self._newest = end = record.newest
        spacing, is_explained = record.spacing(), False
        if streak.state is State.METER_RESET:
            is_explained = self._last_ending() is not None
            facts.shift = self._reset_meter(streak.first, spacing)
        else:
            pause = streak.since - self.last_arrival
            pause = pause if spacing / 2 < pause < self._limits.horizon else spacing
            facts.shift = end + pause - streak.first
        rows = streak.rows(facts.shift)
        for name in ("time", "first", "last"):  # A count of 0 must come after the old meter's last.
            rows.spans[name] = np.maximum(rows.spans[name], math.nextafter(end, math.inf))
        added = int(record.add(rows).sum())
        self.suspects.released += added if streak.state is State.HELD else 0
        self.redated += 0 if is_explained else added
        self._streak, self._is_in_backlog = None, False
        self._newest, self.last_arrival = record.newest, arrival

    def _reset_meter(self, first: float, spacing: float) -> float:
        """Close the old meter, and return the shift of a new one whose first count is `first`."""
        facts, ending = self._facts, self._last_ending()
        end = max(self._record.newest, ending.time if ending else -math.inf)
        facts.meters = [*facts.meters, Meter(facts.shift, end)][-_MOST_METERS:]
        if ending:  # The meter may have been set to the age of a used part.
            return end - (ending.age if first >= ending.age else 0.0)
        return end if 0 < first < _NEAR_ZERO * self._prep.step_ticks else end + spacing - first
