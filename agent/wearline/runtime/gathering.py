"""Decides how long a commit waits for more readings, as each commit wears the flash memory.

The broker keeps what is not acknowledged, so waiting loses nothing. But it stops sending once its
window of such messages is full, and never says how large that is. So the agent waits freely only
below the most that it has seen in flight, and now and then probes whether one more will come.
"""

import math

MOST_HELD = 16  # so many messages fit Mosquitto's window of 20, and about a page of the journal
LONGEST_WAIT = 5.0  # no broker sends a message again within so many seconds
_GAPS_A_PROBE = 3  # a probe lasts so many times the last gap between messages, so a flood goes on
_FIRST_REST, _LONGEST_REST = 1.0, 60.0  # the seconds between failed probes double within this range


class Gathering:
    """Each connection has its own. Its times are on the monotonic clock."""

    def __init__(self) -> None:
        self._held = self._in_flight = self._most_in_flight = 0
        self._first = self._last = self._next_probe = -math.inf
        self._gap, self._rest = math.inf, _FIRST_REST

    def add(self, messages: int, unacknowledged: int, now: float) -> None:
        self._first = self._first if self._held else now
        self._held, self._in_flight = self._held + messages, self._in_flight + unacknowledged
        self._gap, self._last = now - self._last, now
        if self._in_flight > self._most_in_flight:
            self._most_in_flight, self._rest = self._in_flight, _FIRST_REST

    def due(self, longest: float) -> float:
        """Return the time at which to commit, if no further message comes."""
        if not 0 < self._held < MOST_HELD:
            return -math.inf
        end = self._first + min(longest, LONGEST_WAIT)
        if not self._may_be_full:
            return end
        may_probe = self._last >= self._next_probe
        return min(end, self._last + _GAPS_A_PROBE * self._gap) if may_probe else -math.inf

    def committed(self, longest: float, now: float) -> None:
        if self._may_be_full and -math.inf < self.due(longest) <= now:
            self._next_probe, self._rest = now + self._rest, min(2 * self._rest, _LONGEST_REST)
        self._held = self._in_flight = 0

    @property
    def _may_be_full(self) -> bool:
        return self._in_flight >= max(self._most_in_flight, 1)
