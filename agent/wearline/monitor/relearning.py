"""Bringing the detectors that learn through a rerun.

From a whole record they learn all again, so the order in which readings came does not matter. From
a thinned or damaged one they never do: what they have learned is kept, and only scored against.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from wearline.detectors.base import Learned, Notice
from wearline.domain.events import KINDS
from wearline.domain.lives import Fact, Life
from wearline.monitor.fleet_state import FleetState
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows
from wearline.monitor.state.table import rows_of


def notices_of(
    state: FleetState, times: np.ndarray, lives: list[Life], events: list[Fact]
) -> list[Notice]:
    """What the events in force tell a detector, in the order of time."""
    engine, step = state.engine, state.engine.prep.step_ticks
    if not engine.lineup.learning:
        return []
    found = [Notice(life.start.time / step, "renewed") for life in lives[1:]]
    for event in (one for one in events if one.does.in_life):
        own = engine.lineup.components.get(event.component or "", ())
        sensors = tuple(event.sensors or (state.bundle.schema.sensors[place] for place in own))
        if event.component and not sensors:  # The config no longer has that component.
            continue
        if event.kind == "normal":
            starts = (life.start.time for life in lives if life.start.time <= event.time)
            since = max(event.since, *starts, -np.inf)
            rows = np.diff(times.searchsorted([since, event.time], "right"))[0]
            steps = float(min(rows, (event.time - since) / step))
            found += [Notice(since / step, "normal from", sensors, steps)]
            found += [Notice(event.time / step, "normal", sensors)]
        elif KINDS[event.kind].renews:
            found.append(Notice(event.time / step, "renewed", sensors))
    return sorted(found, key=lambda notice: notice.time)


class Relearning:
    """Use it on an asset whose state has just been forgotten."""

    def __init__(
        self,
        state: FleetState,
        slot: int,
        record: Record,
        notices: list[Notice],
        learned: dict[str, Learned],
    ) -> None:
        self._lineup, self._states = state.engine.lineup, state.table.states
        self._row, self._step = rows_of(slot).start, state.engine.prep.step_ticks
        is_recalled = self._lineup.recall(
            self._states, self._row, {} if record.is_whole else learned
        )
        first, last = (time / self._step for time in record.thinned)
        final = max(record.facts.start.time, record.facts.final) / self._step
        self._waiting = sorted(
            (
                (name, notice)
                for name, detector in self._lineup.learning.items()
                for notice in detector.prepare_rerun(
                    self._lineup.group.own(name, self._states),
                    self._row,
                    notices,
                    final,
                    (first, last),
                )
            ),
            key=lambda one: one[1].time,
        )
        first_notice = self._waiting[0][1].time if self._waiting else np.inf
        self._needed_from = first_notice if is_recalled else -np.inf

    def needs(self, until: float) -> bool:
        """Whether an earlier life, which lasted until then, must be run as well."""
        return until / self._step >= self._needed_from

    def stops(self, rows: Rows, until: float = np.inf) -> list[int]:
        """How many of a life's rows come before each notice that is left for it."""
        times = [one.time for _, one in self._waiting if one.time <= until / self._step]
        return (rows.times / self._step).searchsorted(times, "right").tolist()

    def heed(self, count: int) -> None:
        """Give the detectors so many of the next notices."""
        for _ in range(count):
            self._lineup.heed(self._states, self._row, *self._waiting.pop(0))

    @contextmanager
    def carried(self) -> Iterator[None]:
        """Keep what was learned while the state is forgotten, between two lives."""
        learned = self._lineup.remember(self._states, self._row)
        yield
        self._lineup.recall(self._states, self._row, learned)
