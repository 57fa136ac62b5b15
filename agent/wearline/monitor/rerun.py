"""Running a life again from its record. No past alert is published, only what holds at its end."""

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.lives import Life
from wearline.features.guards import note_service
from wearline.features.whole_life import follow
from wearline.monitor.alerts.rules import steps_to_clear
from wearline.monitor.fleet_state import FleetState
from wearline.monitor.record.merging import coalesced
from wearline.monitor.record.rows import Rows
from wearline.monitor.state.table import rows_of

_MOST_JUDGED_STEPS = 256  # a bound, because each step that is judged costs a forecast
_CHART_POINTS = 16  # estimates made again for the page's chart; few, as they slow an import


def rerun(
    state: FleetState, slot: int, life: Life, rows: Rows, services: list[float], chart: bool
) -> None:
    """`rows` are in the bundle's columns. With `chart`, estimates along the way are recorded."""
    engine, table, rows = state.engine, state.table, coalesced(rows)
    name, asset = table.names[slot], table.asset(slot)
    heard, firing = (asset.last_seen, asset.silence), state.judge.firing(name)
    next_logged = 0.0 if chart else asset.next_logged_estimate
    table.forget_state(slot)
    asset.life, asset.next_logged_estimate = life.number, next_logged
    table.arrays.rules["firing"][slot] = [rule.name in firing for rule in state.rules]
    asset.built_in_alerts = state.judge.built_in_bits(name, (one.name for one in state.rules))
    cursor, start = table.settled(slot), life.start
    cursor.origin, cursor.dated = life.origin, start.dated
    cursor.failed = start.after is not None and KINDS[start.after].is_failure
    cursor.age = start.age / state.bundle.step

    after_services = rows.times.searchsorted(services, "right").tolist()
    judged = max([_first_judged(state, life, rows), *after_services])
    stops = np.linspace(0, judged, _CHART_POINTS + 1 if chart else 2).astype(int).tolist()
    done = 0
    for stop in sorted({*stops, *after_services}):
        engine.settle(slot, rows.at(slice(done, stop)))
        if stop in after_services:
            note_service(cursor, table.arrays.cursors.sensors[rows_of(slot).start])
        if chart and stop > done:
            engine.remake_head(slot)
            state.log_estimates(engine.snapshot(slot), np.array([0]))
        done = stop
    engine.remake_head(slot)
    state.take_recorded(slot, rows.at(slice(judged, None)), heard[0], publish=False)
    asset.last_seen, asset.silence = heard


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
