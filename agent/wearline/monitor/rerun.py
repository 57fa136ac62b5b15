"""Running a life again from its record. No past alert is published, only what holds at its end."""

from itertools import pairwise

import numpy as np

from wearline.detectors.base import Learned, Notice
from wearline.domain.events import KINDS
from wearline.domain.lives import Fact, Life
from wearline.features.guards import note_service
from wearline.features.whole_life import follow
from wearline.monitor.alerts.rules import steps_to_clear
from wearline.monitor.fleet_state import FleetState
from wearline.monitor.record.merging import coalesced
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows
from wearline.monitor.relearning import Relearning
from wearline.monitor.state.table import rows_of

_MOST_JUDGED_STEPS = 256  # a bound, because each step that is judged costs a forecast
_CHART_POINTS = 16  # estimates made again for the page's chart; few, as they slow an import
_SCORE_POINTS = 256  # A score moves faster than a remaining life, so its chart needs more.


def rerun(
    state: FleetState,
    slot: int,
    record: Record,
    lives: list[Life],
    size: int,
    events: list[Fact],
    learning: tuple[list[Notice], dict[str, Learned]],
    chart: bool,
) -> None:
    """Run the first `size` rows of the last life. With `chart`, estimates along the way are recorded.

    `learning` has the notices for the detectors that learn, and what they had learned.
    """
    engine, table, life = state.engine, state.table, lives[-1]
    name, asset = table.names[slot], table.asset(slot)
    heard, firing = (asset.last_seen, asset.silence), state.judge.firing(name)
    next_logged = 0.0 if chart else asset.next_logged_estimate
    table.forget_state(slot)
    relearning = Relearning(state, slot, record, *learning)
    for earlier, following in pairwise(lives):
        if relearning.needs(following.start.time):
            rows = coalesced(record.rows_of(earlier))
            noticed = relearning.stops(rows, following.start.time)
            _settle(state, slot, earlier, rows, [rows.size], {}, noticed, relearning)
            with relearning.carried():
                table.forget_state(slot)
    asset.life, asset.next_logged_estimate = life.number, next_logged
    table.arrays.rules["firing"][slot] = [rule.name in firing for rule in state.rules]
    asset.built_in_alerts = state.judge.built_in_bits(name, (one.name for one in state.rules))

    rows = coalesced(record.rows_of(life).at(slice(size)))
    serviced, noticed = dict[int, list[Fact]](), relearning.stops(rows)
    for event in (one for one in events if one.does.in_life and one.time > life.start.time):
        serviced.setdefault(int(rows.times.searchsorted(event.time, "right")), []).append(event)
    judged = max([_first_judged(state, life, rows), *serviced, *noticed])
    points = _SCORE_POINTS if engine.lineup.detectors else _CHART_POINTS
    stops = np.linspace(0, judged, points + 1 if chart else 2).astype(int).tolist()
    _settle(state, slot, life, rows, stops, serviced, noticed, relearning, chart)
    engine.remake_head(slot)
    state.take_recorded(slot, rows.at(slice(judged, None)), heard[0], publish=False)
    if engine.lineup.learning and judged == rows.size > 0:
        state.judge.follow_alarms(slot)
    asset.last_seen, asset.silence = heard


def _settle(
    state: FleetState,
    slot: int,
    life: Life,
    rows: Rows,
    stops: list[int],
    serviced: dict[int, list[Fact]],
    noticed: list[int],
    relearning: Relearning,
    chart: bool = False,
) -> None:
    """Begin the life, and take its rows up to the last stop. Stops and events are by counts of rows."""
    engine, table, done = state.engine, state.table, 0
    cursor, start = table.settled(slot), life.start
    cursor.origin, cursor.dated = life.origin, start.dated
    cursor.failed = start.after is not None and KINDS[start.after].is_failure
    cursor.age = start.age / state.bundle.step
    for stop in sorted({*stops, *serviced, *noticed}):
        engine.settle(slot, rows.at(slice(done, stop)))
        for event in serviced.get(stop, ()):
            if event.does.is_service:
                note_service(cursor, table.arrays.cursors.sensors[rows_of(slot).start])
            elif KINDS[event.kind].renews:  # If the wear falls now, nobody need be asked why.
                cursor.renewed_age = cursor.age
        if chart and stop > done:
            engine.remake_head(slot)
            state.log_estimates(engine.snapshot(slot), np.array([0]))
        relearning.heed(noticed.count(stop))
        done = stop


def _first_judged(state: FleetState, life: Life, rows: Rows) -> int:
    """The first row that the rules must judge again, to count the steps that they look back."""
    if not rows.size:
        return 0
    steps = max(
        (rule.steps + steps_to_clear(rule, state.bundle) for rule in state.rules), default=0
    )
    ages = np.maximum.accumulate(follow(state.engine.prep, life.origin, *rows).age)
    by_steps = int(ages.searchsorted(ages[-1] - min(steps, _MOST_JUDGED_STEPS)))
    spans = rows.spans
    # The window holds only single readings, so it must start after the last merged row.
    means = np.flatnonzero((spans["weight"] > 1) | ~np.isnan(spans["idle"]))
    first = min(by_steps, rows.size - min(state.table.window - 1, rows.size))
    return max(first, int(means[-1]) + 1 if len(means) else 0)
