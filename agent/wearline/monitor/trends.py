"""Readings and estimates along an asset's present life, few enough to chart."""

from typing import NamedTuple

import numpy as np

from wearline.monitor.fleet_state import FleetState

_MOST_POINTS = 60


class Trends(NamedTuple):
    times: np.ndarray  # [n] on the record's axis
    values: np.ndarray  # [n, columns] in the sensors' own units; NaN where there was none
    newest: float  # the time of the newest reading, idle or not
    estimates: np.ndarray  # those that were logged


def trends(state: FleetState, asset: str) -> Trends:
    """The readings are means over equal stretches of time, while the machine ran."""
    record, schema = state.read_record(asset), state.bundle.schema
    start = state.table.asset(state.table.slots[asset]).life_start
    rows = record.rows.at(record.rows.times > start)
    times, values = rows.times, (rows.values + record.columns.center)[:, : len(schema.columns)]
    newest = float(times[-1]) if rows.size else np.nan
    if running := schema.running:
        flags = values[:, schema.columns.index(running.column)]
        ran = running.holds(flags) | np.isnan(flags)
        times, values = times[ran], values[ran]
    if len(times) > _MOST_POINTS:
        edges = np.linspace(times[0], times[-1], _MOST_POINTS, endpoint=False)
        starts = np.unique(times.searchsorted(edges))
        times, values = _means(times, starts), _means(values, starts)
    return Trends(times, values, newest, record.estimates[record.estimates["time"] > start])


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    usable = np.isfinite(values)
    totals = np.add.reduceat(np.where(usable, values, 0.0), starts)
    counts = np.add.reduceat(usable.astype(int), starts)
    return totals / np.where(counts, counts, np.nan)
