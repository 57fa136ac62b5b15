"""The slow path for odd times: one wrong time is dropped, a clock that restarts is followed."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wearline.features import cursor as c
from wearline.monitor import table as t
from wearline.monitor.engine import Engine
from wearline.monitor.sequencer import is_late
from wearline.monitor.table import rows_of, settled_row
from wearline.readings import Result

JUMP_CONFIRMATIONS = 3  # distinct times that make a long gap real
RESTART_CONFIRMATIONS = 8  # and a clock that went back
_MOST_HELD = 512


@dataclass
class Notes:
    """What only some assets need, so it is kept beside the arrays."""

    held: list[Any] = field(default_factory=list)  # [time, values, arrival] with odd times
    ahead: bool = False  # whether those lie ahead of the newest reading
    old_count: float | None = None  # where the meter stood before it was reset
    events: list[str] = field(default_factory=list)  # the last few, to know them again
    down: bool = False  # failed, and not yet replaced
    alerts: dict[str, dict[str, Any]] = field(default_factory=dict)  # those firing, by rule
    changes: int = 0  # of alerts in this life; makes their ids differ


class Verdict(NamedTuple):
    result: Result | None  # None: take the reading as usual
    released: list[Any]  # held readings to take first
    discarded: int  # held readings that proved wrong


class Clock:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        bundle, self._step = engine.bundle, engine.prep.step_ticks
        longest = max(bundle.typical_life, 2 * float(bundle.preparation["longest_gap"]), 10.0)
        self.longest_gap = longest * self._step
        self._horizon = max(bundle.horizon * self._step, self.longest_gap)

    def newest(self, slot: int) -> float:
        times, _ = self._engine.table.window_of(slot)
        return float(times[-1]) if len(times) else np.nan

    def review(
        self, slot: int, notes: Notes, raw: float, values: np.ndarray, arrival: float
    ) -> Verdict:
        if np.isnan(raw):
            return Verdict(None, [], 0)
        table, newest = self._engine.table, self.newest(slot)
        clock = table.arrays.clocks[slot]
        if np.isnan(newest):
            self._open_life(slot, notes, raw)
        time = raw + clock[t.SHIFT]
        if clock[t.ACCEPTED] > table.window:
            notes.old_count = None
        if notes.old_count is not None and self._from_old_meter(notes.old_count, raw, newest):
            return Verdict(Result.LATE, [], 0)

        ahead = time - newest > self.longest_gap
        behind = is_late(table.arrays, slot, time, newest) or newest - time > self.longest_gap
        if ahead or behind:
            verdict = self._hold(slot, notes, [float(raw), values.tolist(), float(arrival)], ahead)
        else:
            verdict = Verdict(None, [], self._drop_held(notes))
        clock[t.WATCHED] = bool(notes.held) or notes.old_count is not None
        return verdict

    def _from_old_meter(self, old_count: float, raw: float, newest: float) -> bool:
        jumped = raw - newest > 4 * self._step
        return jumped and 0 <= old_count - raw < (raw - newest) / 2

    def _open_life(self, slot: int, notes: Notes, raw: float) -> None:
        """The first reading after an event shows whether the meter was reset with the part."""
        arrays = self._engine.table.arrays
        clock, marks = arrays.clocks[slot], arrays.marks[rows_of(slot)]
        floor = clock[t.FLOOR] - clock[t.SHIFT]
        if self._engine.prep.wall:
            if not -self.longest_gap < raw + clock[t.SHIFT] - marks[0, c.ORIGIN] < self._horizon:
                marks[:, c.ORIGIN] = raw + clock[t.SHIFT] - marks[0, c.AGE] * self._step
        elif np.isnan(marks[0, c.ORIGIN]):
            # The event came before any count. The meter is new, shows the age, or has its own start.
            age, slack = marks[0, c.AGE] * self._step, 2 * self._step
            marks[:, c.ORIGIN] = (
                -age if raw <= slack else 0.0 if abs(raw - age) <= slack else raw - age
            )
        elif raw < floor / 2 or raw == 0:
            notes.old_count = float(floor) if floor > 0 else None
            clock[[t.SHIFT, t.FLOOR]] = 0.0, -np.inf
            # A meter may also have been set to the age of a used part.
            age = marks[0, c.AGE] * self._step
            marks[:, c.ORIGIN] = -age if raw < age else 0.0

    def _drop_held(self, notes: Notes) -> int:
        """Those behind were counted as late when they came."""
        dropped = len(notes.held) if notes.ahead else 0
        notes.held = []
        return dropped

    def _hold(self, slot: int, notes: Notes, reading: list[Any], ahead: bool) -> Verdict:
        raw, discarded = reading[0], 0
        reach = self._horizon if ahead else self.longest_gap
        if notes.held and (notes.ahead != ahead or abs(raw - notes.held[-1][0]) > reach):
            discarded = self._drop_held(notes)
        if not ahead and self._matches_landmark(slot, raw, reading[1]):
            return Verdict(Result.LATE, [], discarded + self._drop_held(notes))
        if any(held[0] == raw and _same(held[1], reading[1]) for held in notes.held):
            return Verdict(Result.DUPLICATE if ahead else Result.LATE, [], discarded)
        notes.ahead = ahead
        times = sorted({raw, *(held[0] for held in notes.held)})
        if self._confirm(slot, times, ahead):
            released, notes.held = notes.held, []
            return Verdict(None, released, discarded)
        notes.held.append(reading)
        if len(notes.held) > _MOST_HELD:
            del notes.held[0]
            discarded += ahead
        return Verdict(Result.HELD if ahead else Result.LATE, [], discarded)

    def _matches_landmark(self, slot: int, raw: float, values: list[float]) -> bool:
        arrays, center = self._engine.table.arrays, self._engine.prep.center
        landmarks = arrays.landmarks[slot]
        here = landmarks[landmarks[:, 0] == raw + arrays.clocks[slot, t.SHIFT]]
        # To within float32, as the landmark may have been centred for an earlier bundle.
        return any(
            abs(values[int(j)] - center[int(j)] - value)
            <= 2e-7 * (abs(value) + abs(center[int(j)]))
            for _, j, value in here
        )

    def _confirm(self, slot: int, times: list[float], ahead: bool) -> bool:
        """Whether the odd times are now the asset's own. If so, sets its clock to suit them."""
        if len(times) < JUMP_CONFIRMATIONS:
            return False
        table, newest = self._engine.table, self.newest(slot)
        clock = table.arrays.clocks[slot]
        first = times[0] + clock[t.SHIFT]
        alone = clock[t.SETTLED] == 0 and len(set(table.window_of(slot)[0])) == 1
        if alone and (first - newest > self._horizon or newest - first > self.longest_gap):
            self._disown_first_reading(slot)
        elif ahead:
            if abs(times[0] - newest) <= self.longest_gap < first - newest:
                clock[t.SHIFT] = min(0.0, clock[t.SHIFT]) + max(newest - times[0], 0.0)
            elif first - newest > self._horizon:
                clock[t.SHIFT] = newest + self._step - times[0]
        elif len(times) >= RESTART_CONFIRMATIONS and self._restarted(slot, times, newest):
            since_zero = not self._engine.prep.wall and 0 < times[0] < 10 * self._step
            base = clock[t.FLOOR] if np.isnan(newest) else newest
            clock[t.SHIFT] = base + (0.0 if since_zero else self._step - times[0])
        else:
            return False
        return True

    def _restarted(self, slot: int, times: list[float], newest: float) -> bool:
        """Not a replay, which matches the landmarks, nor a backlog, which lies between them."""
        table = self._engine.table
        clock, landmarks = table.arrays.clocks[slot], table.arrays.landmarks[slot, :, 0]
        first, last = times[0] + clock[t.SHIFT], times[-1] + clock[t.SHIFT]
        newest = clock[t.FLOOR] if np.isnan(newest) else newest
        if not self._engine.prep.wall and times[0] > (newest - clock[t.SHIFT]) / 2:
            return False
        if ((first <= landmarks) & (landmarks < last)).any():
            return True
        far = not self._engine.prep.wall or newest - last > self.longest_gap
        return far and not (landmarks <= last).any()

    def _disown_first_reading(self, slot: int) -> None:
        arrays = self._engine.table.arrays
        arrays.clocks[slot, [t.COUNT, t.ACCEPTED]] = 0
        arrays.marks[settled_row(slot) + 1] = arrays.marks[settled_row(slot)]
        arrays.tracks[settled_row(slot) + 1] = arrays.tracks[settled_row(slot)]


def _same(first: list[float], second: list[float]) -> bool:
    return np.array_equal(first, second, equal_nan=True)
