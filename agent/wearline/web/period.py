"""The charts of one asset over a chosen period: each sensor with its expected band."""

import math
from typing import Any, NamedTuple

import numpy as np

from wearline.detectors.base import VIEWS
from wearline.errors import InputError
from wearline.monitor.bands import past_steps
from wearline.monitor.estimate import Estimates
from wearline.monitor.fleet_state import FleetState
from wearline.monitor.trends import on_axis
from wearline.text.durations import parse_duration
from wearline.web.thinning import MOST_POINTS, highest, thinned

MOST_SENSORS = 12  # in one answer, as the page asks again every few seconds
_OFF = 0.9  # An alert stands until its score is under this.
_LEVELS = ("value", "expected", "low", "high")
_HARMFUL = {1: "high", -1: "low", 0: "both"}


class Period(NamedTuple):
    length: float  # in the bundle's unit
    skip: int  # the sensors to leave out, from the first

    @classmethod
    def of(cls, query: dict[str, str], unit: str) -> "Period | None":
        if (given := query.get("period")) is None:
            if "skip" in query:
                raise InputError("skip: it needs `period`, such as period=all")
            return None
        skip = query.get("skip", "0")
        if not (skip.isascii() and skip.isdigit() and len(skip) < 7):
            raise InputError(f"skip: {skip[:40]!r} is not a number of sensors, such as 12")
        length = math.inf if given == "all" else parse_duration(given, unit, "period", 1e-9)
        return cls(length, int(skip))


def charts(
    state: FleetState, estimates: Estimates, period: Period
) -> tuple[np.ndarray, dict[str, Any]]:
    """The logged estimates of the period, and the fields of the answer that chart the sensors."""
    schema, asset, now = state.bundle.schema, estimates.assets[0], estimates.payloads[0]
    record, is_wall = state.read_record(asset), schema.clock == "wall"
    # Ages start again with each life, so only dates can chart a score across replacements.
    start = state.table.asset(state.table.slots[asset]).life_start
    start = -math.inf if is_wall and estimates.scores else start
    logged = record.estimates[record.estimates["time"] > start]
    last = record.newest if is_wall and record.rows.size else now["age"]
    reach = period.length * schema.ticks_per_unit if is_wall else math.inf
    since = max(start, last - reach)
    sensors = _sensors(state, asset)
    shown = sensors[period.skip : period.skip + MOST_SENSORS]
    names = [*(one["sensor"] for one in shown), *schema.findings]
    past = past_steps(state, asset, record, since, list(map(schema.columns.index, names)))
    axis, places = on_axis(schema, past.times, record.newest, now["age"], logged)
    if period.length == math.inf:
        first = min([*places[:1], *logged[axis][:1], last])
    else:
        first = last - reach if is_wall else max(last - period.length, 0.0)

    def points(place: int) -> list[dict[str, float]]:
        steps = np.column_stack([places, past.values[:, place], *past.bands[:, :, place]])
        # The record holds seven digits, and more would double the size of the answer.
        return [
            {axis: at} | {key: float(f"{x:.7g}") for key, x in zip(_LEVELS, levels, strict=True)}
            for at, *levels in thinned(steps[places >= first]).tolist()
        ]

    trends = [one | {"points": points(place)} for place, one in enumerate(shown)] + [
        {"waveform": waveform, "fault": fault, "points": points(place)}
        for place, (waveform, fault) in enumerate(schema.findings.values(), len(shown))
        if (past.values[:, place] > 0).any()
    ]
    fields = {"trends": trends, "range": [float(first), float(last)], "sensor_count": len(sensors)}
    return _logged_from(estimates, logged, axis, first), fields


def _logged_from(estimates: Estimates, logged: np.ndarray, axis: str, first: float) -> np.ndarray:
    """It starts with the last one before the period, so that a line can reach the chart's edge."""
    logged = logged[max(int(logged[axis].searchsorted(first, "right")) - 1, 0) :]
    if len(logged) <= MOST_POINTS or not estimates.scores:
        return logged
    scores = np.fmax.reduce([logged[one.name] for one in estimates.scores])
    return logged[highest(logged["time"], scores)]


def _sensors(state: FleetState, asset: str) -> list[dict[str, Any]]:
    """Those that are off come first, the worst on top. The others keep the fleet's order."""
    schema, engine = state.bundle.schema, state.engine
    names = [name for name in (*schema.sensors, *schema.watched) if name not in schema.findings]
    found: dict[str, dict[str, Any]] = {name: {"sensor": name} for name in names}
    scores = dict[str, float]()
    owners = {int(s): name for name, own in engine.lineup.components.items() for s in own}
    sides = state.bundle.params.get("sides")
    snapshots = next(engine.snapshots(np.array([state.table.slots[asset]], np.int64)))
    for (moves, views, _), _ in engine.explain(snapshots)[:1]:
        for place, name in enumerate(schema.sensors):
            is_off = moves[0, 0, place] >= _OFF
            scores[name] = moves[0, 0, place] if is_off else 0.0
            found.get(name, {}).update(
                component=owners.get(place),
                harmful=_HARMFUL[0 if sides is None else int(sides[place])],
                off=VIEWS[views[0, place]] if is_off else None,
            )
    return sorted(found.values(), key=lambda one: -scores.get(one["sensor"], 0.0))
