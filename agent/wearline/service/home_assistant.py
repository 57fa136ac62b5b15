"""Home Assistant discovery: each asset shows up as a device with a few sensors."""

import hashlib
from typing import Any

import orjson

from wearline.version import __version__

_SENSORS = {
    "rul": ("Remaining life", "{{ value_json.rul | round(1) }}"),
    "health": ("Health", "{{ (100 * value_json.health) | round(0) }}"),
    "level": ("Alert level", "{{ value_json.level }}"),
    "status": ("Status", "{{ value_json.status }}"),
}


def _identity(fleet: str, asset: str) -> str:
    """Discovery topics allow only letters, digits, - and _, which users' names are not held to."""
    return hashlib.sha256(orjson.dumps([fleet, asset])).hexdigest()[:16]


def topics(prefix: str, fleet: str, asset: str) -> list[str]:
    return [f"{prefix}/sensor/wearline/{_identity(fleet, asset)}_{key}/config" for key in _SENSORS]


def discovery(
    estimate: dict[str, Any], prefix: str, state: str, presence: str
) -> list[tuple[str, bytes]]:
    fleet, asset, messages = estimate["fleet"], estimate["asset"], []
    identity, units = (
        f"wearline_{_identity(fleet, asset)}",
        {"rul": estimate["unit"], "health": "%"},
    )
    for topic, (key, (name, template)) in zip(
        topics(prefix, fleet, asset), _SENSORS.items(), strict=True
    ):
        config = {
            "name": name,
            "unique_id": f"{identity}_{key}",
            "state_topic": state,
            "value_template": template,
            "availability": [{"topic": presence, "value_template": "{{ value_json.state }}"}],
            "device": {"identifiers": [identity], "name": asset, "model": fleet},
            "origin": {"name": "Wearline", "sw_version": __version__},
        }
        if key in units:
            config |= {"unit_of_measurement": units[key], "state_class": "measurement"}
        messages.append((topic, orjson.dumps(config)))
    return messages
