"""One asset's past through the agent's own monitor, in the order in which it happened."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.readings import Event, Readings
from wearline.domain.schema import Schema
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.estimate import Status
from wearline.monitor.events import apply_event
from wearline.monitor.monitor import Monitor
from wearline.monitor.settings import MonitorSettings
from wearline_trainer.history.pasts import Past
from wearline_trainer.history.sending import counted_on, turns_of
from wearline_trainer.scoring.catches import Episode, episodes
from wearline_trainer.work import Context

_BATCH = 4096  # The monitor thins an asset's record between batches, which bounds its memory.
# Asking for an asset's status takes as long as a hundred readings, so a fleet has so many looks.
_LOOKS, _FEWEST_LOOKS, _MOST_LOOKS = 2000, 4, 120
_ABOUT_DATA = ("stale", "unfamiliar", "blind", "looks-repaired")


class Sent(NamedTuple):
    event: Event
    moment: float
    row: int  # so many readings come before it


@dataclass(frozen=True)
class Stream:
    """A *moment* is a reading's time, but that it counts on where a meter was reset."""

    past: Past
    times: np.ndarray
    moments: np.ndarray
    values: np.ndarray
    events: list[Sent]

    @classmethod
    def of(cls, past: Past) -> "Stream":
        runs, cuts = past.runs, np.cumsum([len(run.times) for run in past.runs])[:-1]
        times = np.concatenate([run.times for run in runs])
        moments, dates = counted_on(times, cuts, past.events)
        sent = [
            Sent(event, date, int(moments.searchsorted(date, "right" if turn > 0 else "left")))
            for event, date, turn in zip(past.events, dates, turns_of(past.events), strict=True)
        ]
        # Each run of a meter is a life, as in training, so the plant would have reported its end.
        told = {one.row for one in sent if KINDS[one.event.kind].ends_life}
        for cut, run in zip(cuts.tolist(), runs, strict=False):
            ending = Event(past.asset, "failed" if run.failed else "replaced", at=run.end)
            sent += [Sent(ending, moments[cut - 1], cut)] * (cut not in told)
        values = np.concatenate([run.values for run in runs])
        return cls(past, times, moments, values, sorted(sent, key=attrgetter("row", "moment")))

    @property
    def asset(self) -> str:
        return self.past.asset

    @cached_property
    def spacing(self) -> float:
        gaps = np.diff(self.moments)
        return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0


@dataclass
class Followed:
    stream: Stream
    alerts: list[Episode] = field(default_factory=list)
    of_wear: list[Episode] = field(default_factory=list)  # those that are not about the data
    statuses: dict[int, int] = field(default_factory=dict)  # after some of the rows
    estimates: list[np.ndarray] = field(default_factory=list)  # as the page's chart has them
    refusals: list[str] = field(default_factory=list)
    missing: Counter[str] = field(default_factory=Counter)  # at how many of those rows, by sensor
    has_run: bool = True

    @property
    def first_judged(self) -> int:
        """The first row at which it is known to be watched; past the last if it never is."""
        judged = (row for row, status in self.statuses.items() if status != Status.LEARNING)
        return next(judged, len(self.stream.times)) if self.has_run else len(self.stream.times)


def timed_monitor(settings: MonitorSettings) -> Monitor:
    """One whose alerts have a `moment`."""
    # A count has no date here, so a usage a day would only put false dates into the alerts.
    monitor = replace(settings, usage_per_day=None).monitor("backtest")
    monitor.state.judge.writer.gives_moments = True
    return monitor


def _has_run(schema: Schema, values: np.ndarray) -> bool:
    """Once the tested value has come, only that value can show that the machine ran."""
    if not schema.running:
        return bool(len(values))
    tested = values[:, schema.columns.index(schema.running.column)]
    return bool((schema.running.holds(tested) | np.isnan(tested).all()).any())


def is_of_wear(monitor: Monitor, rule: str) -> bool:
    return all(monitor.state.judge.built_in.get(kind, kind) != rule for kind in _ABOUT_DATA)


def feed(monitor: Monitor, asset: str, times: np.ndarray, values: np.ndarray) -> list[Alert]:
    """Each reading arrives at its own time, so nothing later is known when it is judged."""
    now = times if monitor.bundle.schema.clock == "wall" else 0.0
    return monitor.feed(Readings([asset] * len(times), times, values), now).alerts


def play(
    monitor: Monitor, stream: Stream, stops: list[int], refusals: list[str]
) -> Iterator[tuple[int, list[Alert]]]:
    """Send all up to the last stop. Yields the count of rows at each stop, with the new alerts."""
    is_wall, last, alerts = monitor.bundle.schema.clock == "wall", max(stops), list[Alert]()
    waiting, wanted = [one for one in reversed(stream.events) if one.row <= last], set(stops)
    edges = sorted({*range(0, last, _BATCH), *stops, *(one.row for one in waiting)})
    for start, stop in pairwise([0, *edges]):
        if stop > start:
            alerts += feed(
                monitor, stream.asset, stream.times[start:stop], stream.values[start:stop]
            )
        while waiting and waiting[-1].row == stop:
            event, moment, _ = waiting.pop()
            report = apply_event(monitor, event, moment if is_wall else 0.0)
            alerts += report.alerts
            refusals += report.refusals
        if stop in wanted:
            yield stop, alerts
            alerts = []


def follow(
    settings: MonitorSettings, streams: Sequence[Stream], context: Context, label: str
) -> list[Followed]:
    monitor, rows = timed_monitor(settings), sum(len(one.times) for one in streams)
    looks = int(np.clip(_LOOKS // len(streams), _FEWEST_LOOKS, _MOST_LOOKS))
    with context.progress(label, rows) as advance:
        return [_follow(monitor, stream, looks, advance) for stream in streams]


def _follow(monitor: Monitor, stream: Stream, looks: int, advance: Callable[..., None]) -> Followed:
    found, alerts, asset, done = Followed(stream), list[Alert](), stream.asset, 0
    stops = np.ceil(np.linspace(0, len(stream.times), looks + 1)[1:]).astype(int).tolist()
    # The record forgets old lives, so its estimates are taken out before each one ends.
    endings = {*(one.row for one in stream.events), len(stream.times)}
    logged_until = -np.inf
    for stop, new in play(monitor, stream, [*stops, *endings], found.refusals):
        alerts += new
        for now in monitor.current([asset]):
            if stop in stops:
                # The status `idle` hides that an asset is still learning.
                is_learning = now.diagnosis.get("learned", [1.0])[0] < 1
                found.statuses[stop - 1] = int(Status.LEARNING if is_learning else now.status[0])
                found.missing.update(now.missing_sensors[0])
            if stop in endings:
                logged = monitor.state.read_record(asset).estimates
                found.estimates.append(logged[logged["time"] > logged_until])
                logged_until = logged["time"].max(initial=logged_until)
        advance(stop - done)
        done = stop
    monitor.forget(asset)
    found.has_run = _has_run(monitor.bundle.schema, stream.values)
    found.alerts = episodes(alerts, itemgetter("moment"))
    found.of_wear = [one for one in found.alerts if is_of_wear(monitor, one.rule)]
    return found
