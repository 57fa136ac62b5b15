"""Running a life again from its record. No past alert is published, only what holds at its end."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from wearline.detectors.base import Learned, Notice
from wearline.domain.events import KINDS
from wearline.domain.lives import Fact, Life
from wearline.features.guards import note_service
from wearline.monitor.alerts.rules import steps_to_clear
from wearline.monitor.fleet_state import FleetState
from wearline.monitor.holding import Standing
from wearline.monitor.record.merging import coalesced
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows, logged_estimates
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
    standing: Standing | None,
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
            _begin(state, slot, record, earlier)
            _settle(state, slot, rows, [rows.size], {}, noticed, relearning.heed)
            with relearning.carried():
                table.forget_state(slot)
    asset.life, asset.next_logged_estimate = life.number, next_logged
    table.arrays.rules["firing"][slot] = [rule.name in firing for rule in state.rules]
    asset.built_in_alerts = state.judge.built_in_bits(name, (one.name for one in state.rules))

    rows = coalesced(record.rows_of(life).at(slice(size)))
    serviced, noticed = _events_by_row(life, rows, events), relearning.stops(rows)
    judged = max([_first_judged(state, record, life, rows), *serviced, *noticed])
    if standing:  # The healthy rows from before the loss must not end those alarms.
        judged = max(judged, rows.size - 1)
    points = _SCORE_POINTS if engine.lineup.detectors else _CHART_POINTS
    stops = np.linspace(0, judged, points + 1 if chart else 2).astype(int).tolist()
    _begin(state, slot, record, life)
    _settle(state, slot, rows, stops, serviced, noticed, relearning.heed, chart)
    if standing:
        standing.restore()
    engine.remake_head(slot)
    state.take_recorded(slot, rows.at(slice(judged, None)), heard[0], publish=False)
    if engine.lineup.learning and judged == rows.size > 0:
        state.judge.follow_alarms(slot)
    asset.last_seen, asset.silence = heard


def forecasts_of(
    state: FleetState, slot: int, record: Record, life: Life, events: list[Fact], ages: np.ndarray
) -> np.ndarray:
    """The estimates that an ended life had at these ages, and at its end.

    This uses up the asset's state, so its present life must be run again next.
    """
    table, buffer, rows = state.table, state.engine.buffer, coalesced(record.rows_of(life))
    reached = np.maximum.accumulate(record.course(life, rows).age) * state.bundle.step
    stops = [*reached.searchsorted(ages, "right").tolist(), rows.size]
    asset = table.arrays.assets[slot].copy()
    table.forget_state(slot)
    _begin(state, slot, record, life)
    _settle(state, slot, rows, stops, _events_by_row(life, rows, events), [], lambda _: None, True)
    table.arrays.assets[slot] = asset
    return logged_estimates(buffer.parts(slot), buffer.signals)


def _events_by_row(life: Life, rows: Rows, events: list[Fact]) -> dict[int, list[Fact]]:
    """The events within the life, by how many of its rows come before them."""
    found: dict[int, list[Fact]] = {}
    for event in (one for one in events if one.does.in_life and one.time > life.start.time):
        found.setdefault(int(rows.times.searchsorted(event.time, "right")), []).append(event)
    return found


def _begin(state: FleetState, slot: int, record: Record, life: Life) -> None:
    cursor, start = state.table.settled(slot), life.start
    cursor.origin, cursor.dated = life.origin, start.dated
    cursor.failed = start.after is not None and KINDS[start.after].is_failure
    cursor.age = start.age / state.bundle.step
    state.engine.hold(slot, record.held_at(life), record.rows.at(slice(life.rows.start)))


def _settle(
    state: FleetState,
    slot: int,
    rows: Rows,
    stops: list[int],
    serviced: dict[int, list[Fact]],
    noticed: list[int],
    heed: Callable[[int], None],
    chart: bool = False,
) -> None:
    """Take a life's rows up to the last stop. Stops and events are by counts of rows."""
    engine, table, done = state.engine, state.table, 0
    cursor = table.settled(slot)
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
        heed(noticed.count(stop))
        done = stop


def _first_judged(state: FleetState, record: Record, life: Life, rows: Rows) -> int:
    """The first row that the rules must judge again, to count the steps that they look back."""
    if not rows.size:
        return 0
    steps = max(
        (rule.steps + steps_to_clear(rule, state.bundle) for rule in state.rules), default=0
    )
    ages = np.maximum.accumulate(record.course(life, rows).age)
    by_steps = int(ages.searchsorted(ages[-1] - min(steps, _MOST_JUDGED_STEPS)))
    spans = rows.spans
    # The window holds only single readings, so it must start after the last merged row.
    means = np.flatnonzero((spans["weight"] > 1) | ~np.isnan(spans["idle"]))
    first = min(by_steps, rows.size - min(state.table.window - 1, rows.size))
    return max(first, int(means[-1]) + 1 if len(means) else 0)
