"""Readings and estimates along an asset's present life, few enough to chart."""

from typing import NamedTuple

import numpy as np

from wearline.domain.schema import Schema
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
        starts = stretches(times, _MOST_POINTS)
        times, values = means(times, starts), means(values, starts)
    return Trends(times, values, newest, record.estimates[record.estimates["time"] > start])


def on_axis(
    schema: Schema, times: np.ndarray, newest: float, age: float, logged: np.ndarray
) -> tuple[str, np.ndarray]:
    """The name of the charts' axis, and these times' places on it. `age` is that at `newest`."""
    if schema.clock == "wall":
        return "time", times
    earlier = logged[logged["time"] < newest]
    # The age falls behind the count while the machine is idle.
    behind = np.r_[earlier["time"] - earlier["age"], newest - age]
    return "age", times - np.interp(times, np.r_[earlier["time"], newest], behind)


def stretches(times: np.ndarray, count: int) -> np.ndarray:
    """The first row of each of so many equal stretches of time, but for those that are empty."""
    return np.unique(times.searchsorted(np.linspace(times[0], times[-1], count, endpoint=False)))


def means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The mean of the rows from each start to the next, without the missing values."""
    usable = np.isfinite(values)
    totals = np.add.reduceat(np.where(usable, values, 0.0), starts)
    counts = np.add.reduceat(usable.astype(int), starts)
    return totals / np.where(counts, counts, np.nan)
