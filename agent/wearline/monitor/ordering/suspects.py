"""Readings whose times are probably wrong: kept out of the record until others confirm them."""

import math

import numpy as np

from wearline.domain.readings import Result
from wearline.features.preparation import Preparation
from wearline.monitor.ordering.duplicates import agreement, strip_known_rows
from wearline.monitor.ordering.tolerances import SKEW, YEAR_2001, Tolerances
from wearline.monitor.record.facts import Suspect
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows, in_order

# A long gap is real after this many distinct times; one glitch may be sent twice.
CONFIRMATIONS = 3
MOST_ROWS = 4096  # A suspect or streak is limited, because each revision writes it again.
_MOST_SUSPECTS = 16  # Wild times seldom prove right, so the oldest suspect is dropped.


def distinct(rows: Rows, same_time: float) -> int:
    return int((np.diff(rows.times) > same_time).sum()) + 1 if rows.size else 0


class Suspects:
    def __init__(self, prep: Preparation, limits: Tolerances, record: Record) -> None:
        self._prep, self._limits, self._record = prep, limits, record
        self.all = record.facts.suspects
        self.released = self.dropped = 0

    def covers(self, time: float) -> bool:
        return any(one.rows.times[0] <= time <= one.rows.times[-1] for one in self.all)

    def has(self, reading: Rows) -> bool:
        """Whether the reading repeats one that is being held."""
        counts = (agreement(self._prep, one.rows, reading) for one in self.all)
        return any(same > other for same, other in counts)

    def hold(self, reading: Rows) -> Result:
        """Keep a reading apart, because it is more than a life away from all those in the record."""
        time = reading.times[0]
        for one in self.all:
            if one.hole is None and np.abs(one.rows.times - time).min() <= self._limits.longest_gap:
                values, new = strip_known_rows(self._prep, one.rows, reading)
                if not new[0]:
                    return Result.DUPLICATE
                if one.rows.size >= MOST_ROWS:
                    return Result.INVALID
                one.rows = in_order(one.rows, Rows(reading.spans, values))
                return Result.HELD
        self._add(Suspect(reading))
        return Result.HELD

    def doubt_newest(self, time: float, arrival: float, last_arrival: float) -> None:
        """Take the readings after `time` out of the record, if their clock had jumped ahead.

        It had if they are dated in the future, or if they just fill the pause before `time`.
        A backlog leaves no such pause, because it starts where the record stops.
        """
        record, wall = self._record, self._prep.wall
        split = int(record.rows.times.searchsorted(time, "right"))
        block = record.rows.at(slice(split, None))
        if not 0 < block.size <= MOST_ROWS or block.spans["first"][0] - time <= self._limits.leap:
            return
        before, spacing = record.rows.times[split - 1] if split else -math.inf, record.spacing(time)
        length, pause = block.times[-1] - block.times[0], time - before
        least = length + 1.5 * spacing if length > self._prep.same_time else 0.5 * spacing
        fits = least <= pause <= length + 2.5 * spacing
        if wall and arrival > YEAR_2001:
            if abs(block.times[-1] - last_arrival) <= SKEW:
                return
            fits = fits or time <= arrival + SKEW < block.times[0]
        if fits:
            self._withdraw(split, (float(before), time))

    def _withdraw(self, split: int, hole: tuple[float, float] | None) -> None:
        record = self._record
        block = record.rows.at(np.arange(split, record.rows.size))
        record.replace(record.rows.at(slice(split)), block.times[0], block.times[-1])
        record.keep_estimates(record.estimates["time"] < block.times[0])
        self._add(Suspect(block, hole))

    def _add(self, suspect: Suspect) -> None:
        self.all.append(suspect)
        if len(self.all) > _MOST_SUSPECTS:
            self.dropped += self.all.pop(0).rows.size

    def review(self) -> None:
        """Move the suspects that other readings have confirmed into the record."""
        record = self._record
        while right := next((one for one in self.all if self._is_right(one)), None):
            self.all[:] = [one for one in self.all if one is not right]
            alone = distinct(record.rows, self._prep.same_time) < CONFIRMATIONS
            far = record.rows.size and record.rows.times[0] - right.rows.times[-1]
            # The record's few readings were the wild ones.
            if alone and far > self._limits.longest_gap:
                self._withdraw(0, None)
            added = int(record.add(right.rows).sum())
            # Readings that left a hole in the record were counted when they first went into it.
            self.released += added if right.hole is None else 0

    def _is_right(self, suspect: Suspect) -> bool:
        record, rows, leap = self._record, suspect.rows, self._limits.leap
        first, last, times = rows.times[0], rows.times[-1], distinct(rows, self._prep.same_time)
        spacing, others = record.spacing(first), record.rows.between
        if suspect.hole is None:
            if times >= CONFIRMATIONS:
                return True
            has_hole = False
        else:
            start, end = suspect.hole
            if math.isfinite(start) and others(start + spacing / 2, end - spacing / 2).size:
                return True  # Other readings fill the pause, so these cannot belong in it.
            has_hole = end - start > 1.5 * spacing
        there = others(first - spacing / 2, last + spacing / 2)
        shared = there.at(
            (~np.isnan(there.values) & ~np.isnan(rows.values).all(axis=0)).any(axis=1)
        )
        if 2 * distinct(shared, self._prep.same_time) >= times:
            return False  # Other readings have the same times, so these are misdated.
        followed = others(last + spacing / 2, last + max(leap, 2.5 * spacing)).size > 0
        return followed or (not has_hole and others(first - 1.5 * spacing, last).size > 0)

    def next_review(self) -> float:
        """The earliest time at which a new reading could confirm or refute a suspect."""
        newest, reach = self._record.newest, max(self._limits.leap, 2.5 * self._record.spacing())
        ahead = [one.rows.times[0] for one in self.all if newest <= one.rows.times[-1] + reach]
        return float(min(ahead, default=math.inf) - reach)
