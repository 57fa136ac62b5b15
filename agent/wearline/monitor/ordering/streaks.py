"""A streak: readings in a row whose times are behind the newest, or impossible.

A streak starts at the first such reading, and each that follows on from it extends it. It ends in
one of two ways. If it shows that the clock or the meter restarted, its readings are moved to after
the newest. Otherwise it lapses: recorded readings stay as history, and held ones are dropped.
"""

from enum import Enum, auto

import numpy as np

from wearline.features.preparation import Preparation
from wearline.monitor.ordering.tolerances import YEAR_2001
from wearline.monitor.record.rows import Rows, in_order


class State(Enum):
    """What a streak may prove to be. In all but HELD, its readings are in the record meanwhile."""

    HELD = auto()  # A wall clock that was right has lost its date, or leapt into the future.
    CLOCK_SET_BACK = auto()  # A wall clock went back to an earlier date.
    CLOCK_REBOOTED = auto()  # A wall clock that was never set counts from its start again.
    METER_RESET = auto()  # A usage count fell to less than half.


class OpenStreak:
    """A streak in a form that is cheap to extend. Its times are those that the device sent."""

    def __init__(self, prep: Preparation, first: float, since: float, held: bool) -> None:
        if held:
            self.state = State.HELD
        elif prep.wall:
            self.state = State.CLOCK_SET_BACK if first >= YEAR_2001 else State.CLOCK_REBOOTED
        else:
            self.state = State.METER_RESET
        self._prep, self.first, self.since = prep, first, since  # `since` is the first arrival.
        self.times, self._values = list[float](), list[np.ndarray]()
        self.distinct = 0  # The number of different times.

    def extend(self, sent: float, values: np.ndarray) -> bool:
        """Add a reading, and return whether its time is new."""
        is_new = not self.times or sent - self.times[-1] > self._prep.same_time
        self.times.append(sent)
        self._values.append(values)
        self.distinct += is_new
        return is_new

    def is_continued_by(self, sent: float, arrival: float, held: bool, longest_gap: float) -> bool:
        same_time, passed = self._prep.same_time, sent - self.first
        follows = -same_time <= sent - self.times[-1] <= longest_gap
        if not follows or held != (self.state is State.HELD):
            return False
        if held or not self._prep.wall or sent < YEAR_2001:
            return True
        # A clock that was set back still runs in real time, whereas a backlog arrives faster.
        return abs(arrival - self.since - passed) <= passed / 4 + same_time

    def rows(self, shift: float) -> Rows:
        return in_order(Rows.single(np.array(self.times) + shift, np.array(self._values)))

    def found_in(self, known: Rows, shift: float) -> np.ndarray:
        """A mask of the rows that the streak added. A duplicate ends a streak, so none is older."""
        rows, found = self.rows(shift), np.zeros(known.size, bool)
        for time, values in zip(rows.times.tolist(), rows.values, strict=True):
            there = known.between(time, time).values
            same = np.flatnonzero(((there == values) | np.isnan(there)).all(axis=1))
            found[known.times.searchsorted(time) + same[-1:]] = True
        return found
