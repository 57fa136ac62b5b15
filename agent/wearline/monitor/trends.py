"""Readings and estimates along an asset's present life, few enough to chart."""

from typing import NamedTuple

import numpy as np

from wearline.monitor.monitor import Monitor
from wearline.monitor.record.rows import in_order, logged_estimates

_MOST_POINTS = 60


class Trends(NamedTuple):
    times: np.ndarray  # [n] on the record's axis
    values: np.ndarray  # [n, columns] in the sensors' own units; NaN where there was none
    newest: float  # the time of the newest reading, idle or not


def sensor_trends(monitor: Monitor, asset: str) -> Trends:
    """Means over equal stretches of time, while the machine ran."""
    slot, buffer, schema = (
        monitor.state.table.slots[asset],
        monitor.state.engine.buffer,
        monitor.bundle.schema,
    )
    parts = monitor.state.record_parts(asset)
    rows = in_order(buffer.columns.unpack(parts))
    rows = rows.at(rows.times > monitor.state.table.asset(slot).life_start)
    times, values = rows.times, rows.values + buffer.columns.center
    newest = float(times[-1]) if rows.size else np.nan
    if running := schema.running:
        flags = values[:, schema.columns.index(running.column)]
        ran = running.holds(flags) | np.isnan(flags)
        times, values = times[ran], values[ran]
    if len(times) <= _MOST_POINTS:
        return Trends(times, values, newest)
    edges = np.linspace(times[0], times[-1], _MOST_POINTS, endpoint=False)
    starts = np.unique(times.searchsorted(edges))
    return Trends(_means(times, starts), _means(values, starts), newest)


def past_estimates(monitor: Monitor, asset: str) -> np.ndarray:
    """Those that were logged in the present life."""
    state = monitor.state
    found = logged_estimates(state.record_parts(asset), state.engine.buffer.signals)
    return found[found["time"] > state.table.asset(state.table.slots[asset]).life_start]


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    usable = np.isfinite(values)
    totals = np.add.reduceat(np.where(usable, values, 0.0), starts)
    counts = np.add.reduceat(usable.astype(int), starts)
    return totals / np.where(counts, counts, np.nan)
