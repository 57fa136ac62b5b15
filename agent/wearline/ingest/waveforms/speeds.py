"""The speed for a burst that came without one."""

import math

HELD_SECONDS = 120.0  # An older speed may have changed, and would point to the wrong part.


class Speeds:
    """Each asset's newest value of each speed column."""

    def __init__(self, wall: bool, most: int) -> None:
        self._wall, self._most = wall, most
        self._held: dict[tuple[str, str], tuple[float, float, float]] = {}

    def note(self, asset: str, column: str, rpm: float, time: float, now: float) -> None:
        self._held.pop((asset, column), None)
        self._held[asset, column] = rpm, time, now
        if len(self._held) > self._most:
            del self._held[next(iter(self._held))]

    def at(self, asset: str, column: str, time: float, now: float) -> float:
        """The speed at that time, or NaN. On a usage clock, only a speed of the same count is used."""
        rpm, then, arrival = self._held.get((asset, column), (math.nan,) * 3)
        if math.isnan(time - then) or (self._wall and then == arrival):  # Go by arrival.
            return rpm if now - arrival <= HELD_SECONDS else math.nan
        return rpm if abs(time - then) <= HELD_SECONDS * self._wall else math.nan
