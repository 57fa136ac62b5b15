"""Where an asset's present life lies, on the clock or the meter that its device sends."""

import math
from typing import Any

from wearline.monitor.estimate import iso_time, rounded
from wearline.monitor.monitor import Monitor


def span(monitor: Monitor, asset: str) -> dict[str, Any]:
    """When the life began, and its newest reading, each in the form of an event's `at` or None."""
    state = monitor.state
    slot = state.table.slots[asset]
    own, cursor = state.table.asset(slot), state.engine.snapshot(slot).cursors.cursor[0]
    began = float(own.life_start if own.life_start > -math.inf else cursor.origin)

    def as_sent(time: float) -> str | float | None:
        if state.engine.prep.wall:
            return iso_time(time)
        return rounded(max(time - float(own.time_shift), 0.0)) if math.isfinite(time) else None

    return {"began": as_sent(began), "newest": as_sent(float(cursor.time))}


def is_of_this_life(monitor: Monitor, asset: str, sent: float, arrival: float) -> bool:
    """Whether a reading with this time or count, which may be NaN, is of the present part."""
    table = monitor.state.table
    own, newest = table.asset(table.slots[asset]), table.window_of(table.slots[asset])[0][-1:]
    if not own.accepted:
        return False
    if math.isnan(sent):
        return not arrival < own.began
    time = sent + own.time_shift
    # A count from before the meter was reset lies beyond the newest one.
    return bool(
        time > own.life_start and (monitor.state.engine.prep.wall or (time <= newest).all())
    )
