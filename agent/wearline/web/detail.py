"""What the page draws of one asset, beside its estimate."""

from typing import Any

import numpy as np

from wearline.models.distribution import LEVELS
from wearline.monitor.estimate import Estimates, Forecast
from wearline.monitor.trends import Trends, on_axis, trends
from wearline.storage.fleet import StoredFleet
from wearline.web.period import Period, charts

_MOST_SHOWN = 0.99  # The survival curve stops here, as its far tail would squeeze the chart.
_MOST_UNNAMED = 4  # sensors that are charted when none drives the estimate
_RISK_POINTS = 31
_TRACK_FIELDS = ("age", "rul", "rul_p05", "rul_p95", "health")


def detail(fleet: StoredFleet, asset: str, query: dict[str, str]) -> dict[str, Any]:
    monitor = fleet.monitor
    estimates = next(monitor.current([asset]))
    forecast, live = estimates.forecast, estimates.live
    assert live is not None
    if period := Period.of(query, estimates.bundle.schema.unit):
        logged, sensors = charts(monitor.state, estimates, period)
    else:
        past = trends(monitor.state, asset)
        logged, sensors = past.estimates, {"trends": _trends(estimates, past)}
    slot = monitor.state.table.slots[asset]
    stages = monitor.state.engine.stages_of(slot)
    horizons = estimates.bundle.risk_horizons
    return {
        "track": _track(estimates, logged, monitor.state.table.asset(slot).life_start),
        "survival": _survival(forecast) if forecast else [],
        **sensors,
        "alerts": [fleet.logbook.with_outcome(asset, alert) for alert in live.alerts[0]],
        "timeline": fleet.timeline(asset),
        "data_issues": live.data_issues[0],
        **({"stage_probabilities": stages.round(6).tolist()} if len(stages) else {}),
        **({"risk": _risk(forecast, max(horizons))} if forecast and horizons else {}),
    }


def _rows(**columns: Any) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _track(estimates: Estimates, logged: np.ndarray, life_start: float) -> list[dict[str, Any]]:
    """On a wall clock, each point also has its `time` in Unix seconds."""
    assert estimates.live is not None
    now = estimates.payloads[0]
    earlier = logged[(logged["age"] < np.float32(now["age"])) | (logged["time"] <= life_start)]
    fields = [*_TRACK_FIELDS, *(name for name, one in estimates.signals.items() if one.logged)]
    columns = {name: [*estimates.published(name, earlier[name]), now[name]] for name in fields}
    if estimates.bundle.schema.clock == "wall":
        columns["time"] = np.r_[earlier["time"], estimates.live.time].tolist()
    return _rows(**columns)


def _survival(forecast: Forecast) -> list[dict[str, Any]]:
    shown = LEVELS <= _MOST_SHOWN
    waits, failed = np.r_[0.0, forecast.quantiles[0, shown]], np.r_[0.0, LEVELS[shown]]
    return _rows(time=waits.tolist(), probability=(1 - failed).tolist())


def _risk(forecast: Forecast, horizon: float) -> list[dict[str, Any]]:
    waits = np.linspace(0.0, horizon, _RISK_POINTS).tolist()
    chances = [float(forecast.probability_within(wait)[0]) for wait in waits]
    return _rows(time=waits, probability=chances)


def _trends(estimates: Estimates, past: Trends) -> list[dict[str, Any]]:
    """The charts of sensors and of bearing faults' strengths, by `time` or else by `age`."""
    schema, now = estimates.bundle.schema, estimates.payloads[0]
    times, values, newest, logged = past
    if not len(times):
        return []
    axis, places = on_axis(schema, times, newest, now["age"], logged)
    columns = dict(zip(schema.columns, values.T, strict=True))

    def points(name: str) -> list[dict[str, Any]]:
        return _rows(**{axis: places.tolist()}, value=columns[name].tolist())

    plain = [name for name in (*schema.sensors, *schema.watched) if name not in schema.findings]
    named = [driver["sensor"] for driver in now["drivers"]] or plain[:_MOST_UNNAMED]
    return [{"sensor": name, "points": points(name)} for name in named if name in columns] + [
        {"waveform": waveform, "fault": fault, "points": points(name)}
        for name, (waveform, fault) in schema.findings.items()
        if (columns[name] > 0).any()
    ]
