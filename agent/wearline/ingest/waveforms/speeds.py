"""Pairing a burst with a speed that comes in a message of its own, whichever of them comes first."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wearline.formats.packing import pack, unpack

HELD_SECONDS = 120.0  # An older speed may have changed, and would point to the wrong part.
MOST_WAITING_BYTES = 8 * 2**20  # of one fleet's bursts: about a hundred of a second each
_MOST_WAITING = 256  # One message may free them all, and more would hold up the other messages.
_LONGEST_WAIT = 86_400.0  # seconds; much later, the same count may be a new meter's


class Waiting(NamedTuple):
    """A burst that lacks its speed. It is stored by these names."""

    asset: str
    waveform: str
    column: str
    time: float  # as sent; NaN if it has no count
    arrival: float
    parts: bytes  # packed

    def unpacked(self) -> dict[str, Any]:
        return unpack(self.parts)


def _nearest(speeds: Sequence[tuple[float, float]], reach: float) -> float:
    """Of speeds by how long after the burst they are: the last up to it, or else the first after."""
    near = [(after > 0, abs(after), rpm) for after, rpm in reversed(speeds) if abs(after) <= reach]
    return min(near, key=lambda one: one[:2])[2] if near else math.nan


class Speeds:
    """The speeds that have just come, and the bursts that wait for one. It keeps them in memory."""

    def __init__(self, wall: bool, most: int) -> None:
        self._wall, self._most, self.reach = wall, most, HELD_SECONDS * wall
        self._newest: dict[tuple[str, str], tuple[float, float, float]] = {}  # by arrival
        self._noted: dict[tuple[str, str], list[tuple[float, float]]] = {}
        self._batch = math.nan  # when the speeds in `_noted` arrived
        self.waiting: list[Waiting] = []

    def note(self, asset: str, column: str, rpm: float, time: float, now: float) -> list[Waiting]:
        """Returns the bursts that were waiting for this speed."""
        key, speed = (asset, column), (rpm, time, now)
        self._newest.pop(key, None)
        self._newest[key] = speed
        if len(self._newest) > self._most:
            del self._newest[next(iter(self._newest))]
        if now != self._batch:  # The earlier batches have been fed, so `recorded` has their speeds.
            self._batch, self._noted = now, {}
        self._noted.setdefault(key, []).append((time, rpm))
        own = (one for one in self.waiting if one.asset == asset and one.column == column)
        freed = [one for one in own if self._suits(speed, one.time, one.arrival)]
        for burst in freed:
            self._release(burst)
        return [one for one in freed if self._wall or now - one.arrival <= _LONGEST_WAIT]

    def at(self, asset: str, column: str, time: float, scaled: float, now: float) -> float:
        """The speed at that time, or NaN. On a usage clock, only a speed of the same count is used.

        `time` is as it was sent, and `scaled` as the monitor gets it.
        """
        newest = self._newest.get((asset, column), (math.nan,) * 3)
        if self._goes_by_arrival(newest, time) and self._suits(newest, time, now):
            return newest[0]
        known = [(then - scaled, rpm) for then, rpm in self.recorded(asset, column, scaled)]
        noted = self._noted.get((asset, column), ()) if now == self._batch else ()
        known += [(then - time, rpm) for then, rpm in (*noted, (newest[1], newest[0]))]
        return _nearest(known, self.reach)

    def recorded(self, asset: str, column: str, time: float) -> list[tuple[float, float]]:
        """Earlier times and speeds about this time. The agent finds them in the asset's record."""
        return []

    def _goes_by_arrival(self, speed: tuple[float, float, float], time: float) -> bool:
        _, then, arrival = speed
        return math.isnan(time - then) or (self._wall and then == arrival)

    def _suits(self, speed: tuple[float, float, float], time: float, arrival: float) -> bool:
        if self._goes_by_arrival(speed, time) and abs(arrival - speed[2]) <= HELD_SECONDS:
            return True
        return abs(time - speed[1]) <= self.reach

    def wait(
        self, asset: str, names: tuple[str, str], time: float, now: float, parts: Mapping[str, Any]
    ) -> None:
        """Keep a burst until its speed comes. `names` are the waveform's and the speed column's."""
        try:
            burst = Waiting(asset, *names, time, now, pack(dict(parts)))
        except (TypeError, OverflowError):
            return  # No decoder of samples gives such a value.
        self._keep(burst)
        size = sum(len(one.parts) for one in self.waiting)
        while size > MOST_WAITING_BYTES or len(self.waiting) > _MOST_WAITING:
            # The newest bursts decide the alert, so the oldest make way, in whatever order they came.
            oldest = min(self.waiting, key=lambda one: one.time if self._wall else one.arrival)
            size -= len(oldest.parts)
            self._release(oldest)

    def _keep(self, burst: Waiting) -> None:
        self.waiting.append(burst)

    def _release(self, burst: Waiting) -> None:
        self.waiting = [one for one in self.waiting if one is not burst]
