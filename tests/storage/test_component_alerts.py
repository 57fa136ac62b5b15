"""Marks, the timeline and the outputs, where one rule has an alert for each component."""

import json
import re
import threading
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.gearing import DAY, GEARBOX, HOUR, Machine
from wearline.monitor.acknowledgements import is_shelved
from wearline.monitor.estimate import iso_time
from wearline.outputs.home_assistant import HomeAssistant
from wearline.outputs.notify.digest import digest
from wearline.telemetry.counters import Counters
from wearline.web.routes import Routes

BOTH = {"generator", GEARBOX}


@pytest.fixture
def machine(tmp_path):
    """Two of its components have a warning."""
    machine = Machine(tmp_path)
    machine.fired = machine.warn("winding", "oil")
    assert {(one["component"], one["level"]) for one in machine.fired} == {
        (name, "warning") for name in BOTH
    }
    return machine


def test_an_acknowledgement_is_of_one_component_or_of_all(machine):
    assert machine.send("acknowledged", rule="anomaly", component=" Generator", id="one")
    assert machine.marked("acknowledged") == {"generator"}
    assert machine.send("acknowledged", rule="anomaly")
    everything = machine.last_id
    assert not machine.send("acknowledged", rule="anomaly")
    machine.reopen()
    assert machine.marked("acknowledged") == BOTH
    machine.send("withdrawn", of=everything)
    assert machine.marked("acknowledged") == {"generator"}
    machine.send("withdrawn", of="one")
    assert machine.marked("acknowledged") == set()


def test_a_warning_that_turns_critical_must_be_acknowledged_again(machine):
    machine.send("acknowledged", rule="anomaly")
    (worse,) = machine.run(5, winding=80, oil=3 * 0.3)
    assert (worse["component"], worse["level"]) == ("generator", "critical")
    assert machine.marked("acknowledged") == {GEARBOX}
    assert machine.send("acknowledged", rule="anomaly")
    assert machine.marked("acknowledged") == BOTH


def test_marks_that_name_no_alert_are_refused(machine):
    with pytest.raises(ValueError, match="anomaly is not firing for other"):
        machine.send("acknowledged", rule="anomaly", component="other")
    with pytest.raises(ValueError, match="no such component as 'generater'"):
        machine.shelve("1d", component="generater")
    with pytest.raises(ValueError, match="no such alert rule"):
        machine.send("acknowledged", rule="anomaly/generator")
    machine.send("shelved", rule="stale", component="generator", **{"for": "1d"})
    assert is_shelved(machine.fleet.monitor, {"asset": "m", "rule": "stale"})


def test_a_shelf_holds_one_component_or_all(machine):
    machine.shelve("2d", component="generator")
    held = {one["component"] for one in machine.fired if is_shelved(machine.fleet.monitor, one)}
    assert machine.marked("shelved") == held == {"generator"}
    machine.shelve("1d")
    machine.reopen()
    assert machine.marked("shelved") == BOTH
    assert machine.wait(DAY + 1) == [(GEARBOX, "warning", "firing")]
    assert machine.wait(DAY) == [("generator", "warning", "firing")]


def test_an_end_is_told_though_it_passes_from_one_shelf_to_another(machine):
    machine.shelve("1d", component="generator")
    machine.run(100)
    machine.shelve("2d")
    assert machine.wait(DAY + 1) == []
    assert machine.wait(DAY) == [("generator", "warning", "resolved")]


def test_the_end_of_a_critical_alert_is_told_though_a_warning_followed(machine):
    machine.run(5, winding=80)
    machine.shelve("1d", component="generator")
    machine.run(150)
    machine.warn("winding")
    assert machine.wait(DAY + 1) == [
        ("generator", "critical", "resolved"),
        ("generator", "warning", "firing"),
    ]


def test_the_timeline_says_what_an_event_was_about(machine):
    since = machine.next_time - 30 * HOUR
    machine.send("normal", component="GENERATOR", sensors="Winding", id="n", **{"from": since})
    machine.send("normal", component=GEARBOX)
    machine.send("replaced", component="Other", at=since, by="Ana")
    items = machine.detail()["timeline"]
    events = {one["component"]: one for one in items if one["kind"] == "event"}
    assert len(events) == sum(one["kind"] == "event" for one in items) == 3
    assert (events["generator"]["sensors"], events["generator"]["from"]) == (
        ["winding"],
        iso_time(since),
    )
    began = next(one["time"] for one in machine.fired if one["component"] == GEARBOX)
    assert (
        events[GEARBOX]["sensors"] == []
        and iso_time(since - DAY) < events[GEARBOX]["from"] <= began
    )
    assert events["other"]["by"] == "Ana" and machine.fleet.monitor.life("m") == 1
    assert {one["component"] for one in items if one.get("state") == "resolved"} == BOTH


def test_a_fleet_with_no_components_ignores_one_in_a_work_order(tmp_path):
    machine = Machine(tmp_path, components=None)
    machine.warn("oil")
    assert machine.send("acknowledged", rule="anomaly", component="pump")
    machine.send("serviced", component="pump", at=machine.next_time - DAY, by="Ana")
    events = [one for one in machine.detail()["timeline"] if one.get("event") == "serviced"]
    assert [(one["by"], "component" in one) for one in events] == [("Ana", False)]


def test_a_digest_has_a_line_for_each_component(machine):
    message = digest(machine.fired + machine.run(5, winding=80, oil=0.9), 5000)
    assert message.title == "Wearline: 2 alerts (1 critical, 1 warning)"
    critical, warning = message.body.split("\n\n")
    assert "(fans, anomaly, generator, " in critical and f"(fans, anomaly, {GEARBOX}, " in warning


def test_each_component_has_its_own_series(machine):
    routes = Routes(threading.Lock(), Counters(), lambda: machine.state.fleets, {})
    families = text_string_to_metric_families(routes.answer("/metrics").body.decode())
    samples = [one for family in families for one in family.samples]
    assert len({(one.name, *sorted(one.labels.items())) for one in samples}) == len(samples)

    def by_component(name):
        return {one.labels["component"]: one.value for one in samples if one.name == name}

    scores = {one["name"]: one["anomaly"] for one in machine.estimates.payloads[0]["components"]}
    assert by_component("wearline_asset_component_anomaly") == pytest.approx(scores)
    assert by_component("wearline_asset_alert") == dict.fromkeys(BOTH, 1)
    assert {one["component"] for one in json.loads(routes.answer("/api/alerts").body)} == BOTH


def test_home_assistant_reads_each_components_score(machine):
    jinja2 = pytest.importorskip("jinja2")
    publisher = Mock(spelled=str, session=SimpleNamespace(status_topic="status"))
    output = HomeAssistant(SimpleNamespace(publisher=publisher), "ha", "wearline")
    output.publish(estimates := machine.estimates)
    sent = {call.args[0]: json.loads(call.args[1]) for call in publisher.queue.call_args_list}
    assert all(re.fullmatch(r"ha/sensor/wearline/\w+/config", topic) for topic in sent)
    templates = {one["name"]: jinja2.Template(one["value_template"]) for one in sent.values()}
    for part in estimates.payloads[0]["components"]:
        template = templates[f"Anomaly score: {part['name']}"]
        assert float(template.render(value_json=estimates.payloads[0])) == round(part["anomaly"], 2)
        assert template.render(value_json={}) == "None"
    output.retire("fans", "m")
    assert {call.args[0] for call in publisher.clear_retained.call_args_list} >= sent.keys()
