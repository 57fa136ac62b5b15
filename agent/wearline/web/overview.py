"""What the page needs of whole fleets, beside their estimates."""

from typing import Any

from wearline.monitor.fleet_state import FleetState
from wearline.monitor.rule_values import newest_values
from wearline.planning.facts import PlantFacts
from wearline.storage.fleet import StoredFleet
from wearline.web.view import FleetView


def describe_fleets(view: FleetView) -> list[dict[str, Any]]:
    return [_describe(view, fleet) for fleet in list(view.fleets().values())]


def _describe(view: FleetView, fleet: StoredFleet) -> dict[str, Any]:
    bundle, config = fleet.settings.bundle, view.config(fleet.name)
    schema = bundle.schema
    return fleet.track_record() | {
        "unknown_assets": fleet.unknown_assets(),
        "clock": schema.clock,
        "stale_after": config.stale_after if config else None,
        "conditions": [name for name in schema.conditions if name not in schema.facts],
        "waveforms": [waveform.name for waveform in schema.waveforms],
        "when": {rule.name: rule.when for rule in fleet.monitor.rules if rule.when},
        "signals": _scores(fleet.monitor.state),
        **_parts(fleet.monitor.state),
        "risk_horizons": bundle.risk_horizons or None,
        "base_risks": bundle.base_risks or None,
    }


def _parts(state: FleetState) -> dict[str, Any]:
    """What an event may name, in a fleet that learns its healthy running."""
    lineup, sensors = state.engine.lineup, state.bundle.schema.sensors
    components = [
        {"name": name, "sensors": [sensors[place] for place in own]}
        for name, own in lineup.components.items()
    ]
    return {"sensors": sensors, "components": components} if lineup.learning else {}


def _scores(state: FleetState) -> list[dict[str, Any]]:
    return [
        {
            "name": signal.name,
            "label": signal.label,
            "limit": signal.alarm.limit,
            "alert": state.judge.built_in[signal.name],
            "raised": signal.alarm.raised,
            "names_sensors": signal.name in state.engine.lineup.explained,
        }
        for signal in state.engine.lineup.signals
        if signal.alarm
    ]


def facts(view: FleetView) -> dict[str, dict[str, dict[str, str]]]:
    """The facts in the asset lists, by fleet and asset."""
    configs, found = view.configs(), {}
    if any(config.assets.facts for config in configs):
        plant = PlantFacts(configs)
        for name, fleet in list(view.fleets().items()):
            with view.lock:
                assets = list(fleet.monitor.assets)
            found[name] = {asset: plant.of(name, asset) for asset in assets}
    return found


def firing_alerts(view: FleetView) -> list[dict[str, Any]]:
    with view.lock:
        return [alert for fleet in view.fleets().values() for alert in _firing(fleet)]


def _firing(fleet: StoredFleet) -> list[dict[str, Any]]:
    """The alert of a plain rule also has the newest `values` of the columns that it reads."""
    state = fleet.monitor.state
    alerts = [
        {"fleet": fleet.name, "asset": asset, **fleet.logbook.with_outcome(asset, alert)}
        for asset, extras in state.extras.items()
        for alert in extras.shown_alerts()
    ]
    for rule in state.rules:
        if rule.when and (own := [alert for alert in alerts if alert["rule"] == rule.name]):
            values = newest_values(state.engine, rule.when, (alert["asset"] for alert in own))
            for alert in own:
                alert["values"] = values.get(alert["asset"], {})
    return alerts
