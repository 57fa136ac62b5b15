"""The config's keys for an anomaly score: `learn`, and those that tune it or a trained bundle."""

import math
from dataclasses import replace
from typing import Any

from wearline.config.reader import Section
from wearline.domain.schema import SECONDS_PER_HOUR, Schema
from wearline.formats.bundle import Bundle

LEARNING_KEYS = ("learn", "sensors", "conditions")
TUNING_KEYS = ("sensitivity", "components", "harmful", "after_start", "keep_learning")


def learning_bundle(fleet: Section, schema: Schema) -> Bundle:
    """`schema` has the clock, and any threshold with its sensors."""
    from wearline.detectors.anomaly.params import AnomalyParams
    from wearline.models import Member
    from wearline.models.untrained import limit_bundle

    if not fleet.has("learn"):
        fleet.fail("learn", "`sensors` and `conditions` need this key, such as 14d")
    schema = _with_columns(fleet, schema)
    step = _step(fleet, schema)
    learn = round(fleet.duration("learn", None, schema.unit) / step)
    life = fleet.duration("life", None, schema.unit, low=1e-9)
    if life and not schema.threshold:
        fleet.fail("life", "this key is for a fleet with a threshold")
    plain = limit_bundle(schema, life, step)
    params = AnomalyParams(
        sensors=len(schema.sensors),
        conditions=len(schema.conditions),
        learn=learn,
        forecaster=Member.of(plain) if schema.threshold else None,
    )
    # A sensor cannot be read net of a condition that has never come.
    needed = 0.0 * plain.preparation["optional"]
    preparation = plain.preparation | {"optional": needed, "kept_steps": float(learn)}
    return replace(plain, preparation=preparation, model="anomaly", params=params.to_stored())


def _with_columns(fleet: Section, schema: Schema) -> Schema:
    from wearline.detectors.anomaly.params import MOST_CONDITIONS, MOST_SENSORS

    sensors = tuple(dict.fromkeys([*schema.sensors, *_names(fleet, "sensors")]))
    conditions = _names(fleet, "conditions")
    if not sensors:
        fleet.fail("sensors", "name the sensors to learn, such as [vibration, temp]")
    for key, names, most in (
        ("sensors", sensors, MOST_SENSORS),
        ("conditions", conditions, MOST_CONDITIONS),
    ):
        if len(names) > most:
            fleet.fail(key, f"give at most {most}")
        if schema.time_column in names:
            fleet.fail(key, f"{schema.time_column!r} is the time column")
    if both := set(sensors) & set(conditions):
        fleet.fail("conditions", f"{min(both)!r} cannot be both a sensor and a condition")
    return replace(schema, sensors=sensors, conditions=conditions)


def _names(fleet: Section, key: str) -> tuple[str, ...]:
    listed = fleet.items(key)
    return tuple(dict.fromkeys(listed.required(place) for place in listed.content))


def _step(fleet: Section, schema: Schema) -> float:
    """The `step`, or else the finest round one at which an asset can hold its baseline."""
    from wearline.detectors.anomaly.params import MOST_STEPS
    from wearline.detectors.anomaly.stepping import LEAST_STEPS

    learn = fleet.duration("learn", None, schema.unit, low=1e-6)
    if step := fleet.duration("step", None, schema.unit, low=1e-9):
        if not LEAST_STEPS <= round(learn / step) <= MOST_STEPS:
            fleet.fail("step", f"`learn` must be from {LEAST_STEPS} to {MOST_STEPS} steps")
        return float(step)
    finest = learn / MOST_STEPS * schema.ticks_per_unit
    if finest <= 1:
        return 1 / math.floor(1 / finest) / schema.ticks_per_unit
    units = (SECONDS_PER_HOUR, 60.0, 1.0) if schema.clock == "wall" else (1.0,)
    whole = next(unit for unit in units if unit <= 1.5 * finest)
    return math.ceil(finest / whole) * whole / schema.ticks_per_unit


def tuned(fleet: Section, bundle: Bundle) -> Bundle:
    """The bundle, with those of the fleet's keys that go over its own settings."""
    if not (given := [key for key in TUNING_KEYS if fleet.has(key)]):
        return bundle
    if not bundle.kind.detects:
        fleet.fail(given[0], "this key is for `learn`, or a bundle of the model anomaly")
    from wearline.detectors.anomaly import params

    schema, changes = bundle.schema, dict[str, Any]()
    if fleet.has("sensitivity"):
        changes["sensitivity"] = fleet.number("sensitivity", None, *params.SENSITIVITIES)
    for key in {"after_start", "keep_learning"}.intersection(given):
        changes[key] = fleet.duration(key, None, schema.unit) / bundle.step
    if fleet.has("components"):
        section = fleet.section("components", None)
        parts = {name: _names(section, name) for name in section.content}
        changes["components"] = fleet.checked(
            "components", lambda: params.components_of(parts, schema.sensors, bundle.dropped)
        )
    if fleet.has("harmful"):
        section = fleet.section("harmful", None)
        sides = {name: section.required(name) for name in section.content}
        changes["sides"] = fleet.checked(
            "harmful", lambda: params.sides_of(sides, schema.sensors, bundle.dropped)
        )
    return params.with_params(bundle, **changes)
