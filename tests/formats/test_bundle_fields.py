"""What decides behaviour is a typed field of the bundle, stored where the released format has it."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wearline
from wearline import Monitor, Readings, load_bundle
from wearline.config import read_config
from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.planning.what_if import Change
from wearline.planning.work import make_plan

SAMPLES = Path(wearline.__file__).parent / "samples"
FIXTURES = Path(__file__).parents[1] / "fixtures"
NOW, DAY = 1.8e9, 86400.0
# The keys of a fleet that has no bundle file, and the id that the release gives its bundle.
CONFIGURED = {
    "f04159dc": {"threshold": "x>=5"},
    "60cc4aae": {"threshold": "x>=5", "life": "90d"},
    "3a670893": {"threshold": "x>=5 or y<=1", "life": "90d"},
    "55f9c504": {"learn": "14d", "sensors": ["x", "y"], "conditions": ["load"]},
    "c3360ef5": {"learn": "14d", "threshold": "x>=5", "life": "90d", "sensitivity": "2"},
    "72b6a30f": {"alerts": [{"name": "hot", "when": "x>5"}]},
}
FLEETS = {
    **{
        name: {"bundle": str(FIXTURES / "format-2" / f"{name}.bundle")}
        for name in ("age", "anomaly", "hazard", "hmm")
    },
    "format-1": {"bundle": str(FIXTURES / "format-1/hmm.bundle")},
    **CONFIGURED,
}


def fleet_config(keys):
    fleet = {"name": "pumps", "topic": "in/{asset}"} | keys
    return read_config({"mqtt": {"url": "mqtt://localhost"}, "fleets": [fleet]}, "", Path()).fleets[
        0
    ]


def behaviour(config, bundle):
    """The rules, alerts, estimates, plan and what-if of assets whose sensors drift."""
    settings = replace(config.settings, bundle=bundle)
    if bundle.schema.clock == "usage":
        settings = replace(settings, usage_per_day=bundle.step)
    monitor, schema = settings.monitor("pumps"), bundle.schema
    steps = np.arange(1.0, 151)
    times = steps * bundle.step * schema.ticks_per_unit
    times += (NOW - times[-1]) * (schema.clock == "wall")
    usual, alerts = np.resize(bundle.preparation["center"], len(schema.columns)), []
    for drift in (0.0, 0.002, 0.04):
        values = usual + drift * steps[:, None] * (np.arange(len(usual)) < len(schema.sensors))
        alerts += monitor.feed(Readings([str(drift)] * len(steps), times, values), NOW).alerts
    what_if = None
    with contextlib.suppress(InputError):
        change = Change(bundle, [(name, str(usual[-1])) for name in schema.conditions[-1:]])
        what_if = change.refusal or (change.basis, change.warnings, change.factors(steps, values))
    plan = make_plan([replace(config, settings=settings)], monitor.current(), 90 * DAY, NOW)
    found = monitor.rules, alerts, monitor.estimates(), plan, what_if
    return repr(found).replace(bundle.id, "")


@pytest.mark.parametrize("name", FLEETS)
def test_the_summary_decides_no_rule_alert_plan_or_what_if(name):
    config = fleet_config(FLEETS[name])
    bundle = config.settings.bundle
    if name == "hazard":  # as if it had been trained on a fleet that seldom fails
        risks = {"risk_horizons": [7.0, 30.0], "base_risks": [0.001, 0.004]}
        counters = {"details": {"counters": list(bundle.schema.sensors)}}
        bundle = bundle.with_stored_summary(bundle.summary | risks | counters)
    bare, expected = replace(bundle, summary={}), behaviour(config, bundle)
    assert behaviour(config, bare) == expected
    assert behaviour(config, Bundle.from_bytes(bare.to_bytes())) == expected


def test_a_config_may_name_a_dropped_sensor_without_the_summary(tmp_path):
    bundle = replace(load_bundle(SAMPLES / "hmm.bundle"), summary={}, dropped={"flat": "constant"})
    (path := tmp_path / "bare.bundle").write_bytes(bundle.to_bytes())
    fleet_config({"bundle": str(path), "rename": {"live": "flat"}})
    with pytest.raises(InputError, match="no column 'other'"):
        fleet_config({"bundle": str(path), "rename": {"live": "other"}})


@pytest.mark.parametrize("released_id", CONFIGURED)
def test_a_bundle_made_from_a_config_has_the_released_id(released_id):
    assert fleet_config(CONFIGURED[released_id]).settings.bundle.id == released_id


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-2/*.bundle")), ids=lambda p: p.stem)
def test_a_released_bundle_keeps_its_bytes_and_its_id(path):
    bundle = load_bundle(path)
    assert bundle.to_bytes() == path.read_bytes()
    # Only an anomaly baseline is packed otherwise than in format 2.
    assert (replace(bundle).id == bundle.id) != bundle.kind.detects


def test_a_changed_field_is_stored_where_the_release_reads_it():
    bundle = load_bundle(FIXTURES / "format-2/hazard.bundle")
    changed = replace(bundle, counters=("starts",), failures=7, median_life=None)
    again = Bundle.from_bytes(changed.to_bytes())
    assert (again.counters, again.failures, again.median_life) == (("starts",), 7, None)
    assert again.summary["details"] == bundle.summary["details"] | {"counters": ["starts"]}
    assert again.summary["failures"] == 7


@pytest.mark.parametrize(
    "wrong",
    [
        {"median_life": "long"},
        {"median_life": float("nan")},
        {"failures": 1.5},
        {"readings": -1},
        {"dropped": {b"x": "constant"}},
        {"risk_horizons": "12", "base_risks": (0.1, 0.2)},
        {"risk_horizons": (float("inf"),), "base_risks": (0.1,)},
        {"risk_horizons": (24.0,)},
        {"counters": (1,)},
        {"rows_by_asset": {"pump": "many"}},
        {"seen_lives": {"column": "x"}},
        {"acceleration": {"effects": []}},
    ],
    ids=str,
)
def test_a_wrong_field_is_refused_when_the_bundle_loads(wrong):
    data = replace(load_bundle(SAMPLES / "hmm.bundle"), **wrong).to_bytes()
    with pytest.raises(InputError, match="content is not valid"):
        Bundle.from_bytes(data)


@pytest.mark.parametrize("spoiled", [np.zeros(3), "x", None])
def test_a_malformed_preparation_is_refused_before_anything_reads_it(spoiled):
    bundle = load_bundle(FIXTURES / "format-2/hmm.bundle")
    for key in bundle.preparation:
        with pytest.raises(InputError, match="not valid"):
            Monitor(replace(bundle, preparation=bundle.preparation | {key: spoiled}))
