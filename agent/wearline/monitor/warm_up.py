"""Running every kernel that a bundle needs once, so that none compiles in the middle of work.

`wearline compile` builds just what is called here, for just these types.
"""

from typing import cast

import numpy as np

from wearline.detectors.base import Explaining
from wearline.domain.readings import Event, Readings
from wearline.errors import InputError
from wearline.features.cursor import Cursor
from wearline.features.preparation import Preparation
from wearline.features.repairs import is_recent, near_steps
from wearline.features.units import in_own_units
from wearline.formats.bundle import Bundle
from wearline.ingest import counting
from wearline.ingest.flat import FlatShape
from wearline.models.age import AgeFilter, AgeParams
from wearline.models.distribution import probability_within
from wearline.models.risk import chances_within
from wearline.monitor.decisions import Costs
from wearline.monitor.events import apply_event
from wearline.monitor.monitor import Monitor
from wearline.monitor.ordering.duplicates import same_when_rounded
from wearline.monitor.ordering.sequencer import is_ahead_of_arrival
from wearline.monitor.state.table import AssetState, rows_of
from wearline.monitor.usage import note_usage

_LEARNED_STEPS = 64  # beyond those that a baseline starts from, so that they leave the window


def warm_up(bundle: Bundle, costs: Costs | None = None) -> None:
    monitor = Monitor(bundle, costs=costs)
    prep = monitor.state.engine.prep
    # In order; then behind the window, in two parts, with another value and again; then far ahead.
    times = np.array([1.0, 9.0, 10.0, 11.0, 2.0, 2.0, 2.0, 2.0, 1e9]) * prep.step_ticks
    values = np.tile(prep.center, (len(times), 1))
    values[4, :1], values[6] = np.nan, values[6] + 1
    try:
        monitor.feed(Readings(["-"] * len(times), times, values))
        monitor.estimates()
        _first_seen_worn(monitor)
        _learn(monitor)
    except (ValueError, IndexError) as error:
        raise InputError(f"the bundle's content is not valid ({error})") from error
    quantiles = monitor.state.engine.snapshot(0).quantiles
    probability_within(quantiles[0], 1.0)
    chances_within(quantiles, np.ones(1))
    line = np.arange(2.0)
    AgeFilter(AgeParams(ages=line, hazard=line), 1).at(np.zeros(1))  # for the plan's spares
    apply_event(monitor, Event("-", "serviced", at=float(times[0])), 0.0)
    apply_event(monitor, Event("-", "replaced"), 0.0)
    is_recent(Cursor.rows(1)[0])
    near_steps(prep)
    in_own_units(prep, np.zeros((1, len(prep.logs))), np.zeros((1, len(prep.condition_scales))))
    note_usage(AssetState.rows(1)[0], 0.0, 0.0, 0.0)
    same_when_rounded(0.0, 0.0, prep.center.sum())
    is_ahead_of_arrival(monitor.state.tolerances, 0.0, 0.0, 0.0, 0.0)
    FlatShape(("-",), "-", []).scan([b"[]"], None)
    counting.in_msgpack(nothing := np.frombuffer(b"\0", np.uint8))
    counting.in_protobuf(nothing, np.full((1, 1), -1, np.int64))


def _learn(monitor: Monitor) -> None:
    """Take an asset as far as its first baseline, which it is then told is normal."""
    engine, prep = monitor.state.engine, monitor.state.engine.prep
    if not engine.lineup.learning:
        return
    times = np.arange(1.0, prep.kept_steps + _LEARNED_STEPS) * prep.step_ticks
    values = prep.center + np.random.default_rng(0).normal(size=(len(times), len(prep.center)))
    values[:, len(prep.logs) + len(prep.curves) :] = np.nan
    if prep.running_column >= 0:
        values[:, prep.running_column] = prep.center[prep.running_column] + _running(prep)
    monitor.feed(Readings(["d"] * len(times), times, values))
    apply_event(monitor, Event("d", "normal"), 0.0)
    for name in engine.lineup.explained.values():
        states = engine.lineup.group.own(name, engine.table.states)
        duty = np.zeros((len(times), len(prep.curves)))
        row = rows_of(engine.table.slots["d"]).start
        cast(Explaining, engine.lineup.detectors[name]).bands(states, row, times, duty)


def _running(prep: Preparation) -> float:
    """A difference from the running test's value that passes it."""
    return next(one for one in (1.0, -1.0, 0.0) if prep.running_sides & 2 ** int(one + 1))


def _first_seen_worn(monitor: Monitor) -> None:
    """Two assets at once and one alone, since a strided array of one row counts as contiguous."""
    prep = monitor.state.engine.prep
    for step, assets in enumerate((["a", "b"], ["a", "b"], ["c"]), 1):
        times = np.full(len(assets), step * prep.step_ticks)
        monitor.feed(Readings(assets, times, np.tile(prep.center, (len(assets), 1))))
        cursor = monitor.state.table.arrays.cursors.cursor
        cursor["age_offset"] = monitor.bundle.typical_life / 2
    monitor.estimates(["a", "b"])
