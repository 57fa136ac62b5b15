"""Against payloads made by pysparkplug, which pins paho 1 and so is installed apart."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.needs import missing
from tests.support.waiting import until
from wearline.domain.schema import Schema
from wearline.ingest.intake import IngestOptions, Intake
from wearline.ingest.sparkplug import Sessions, wire
from wearline.ingest.topics import TopicPattern

NODE, DEVICE, NAN = "spBv1.0/plant/{}/edge", "spBv1.0/plant/{}/edge/p7", np.nan


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pysparkplug")
    if subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--target", folder, "pysparkplug"]
    ).returncode:
        missing("pysparkplug cannot be installed")
    command = [sys.executable, "-S", Path(__file__).with_name("sparkplug_peer.py")]
    return lambda *more: json.loads(
        subprocess.check_output([*command, *more], env={"PYTHONPATH": folder})
    )


@pytest.fixture(scope="module")
def made(peer):
    return {name: bytes.fromhex(text) for name, text in peer().items()}


def test_a_session(made):
    intake = Intake(
        Schema("time", "wall", "hours", ("vibration", "temperature", "load")), IngestOptions()
    )
    sessions = Sessions(TopicPattern("spBv1.0/plant/DDATA/+/{asset}"), intake.uses, 10)
    sessions.read(NODE.format("NBIRTH"), made["node birth"])
    for name in ("birth", "change", "null", "historical", "after a gap"):
        assert not sessions.unborn
        asset, samples = sessions.read(
            DEVICE.format("DBIRTH" if name == "birth" else "DDATA"), made[name]
        )
        intake.add_samples("sparkplug", samples, asset, 0.0)
    assets, times, values = intake.take()[0]
    assert set(assets) == {"p7"} and list(times - 1.7e9) == [0, 1, 2, -1, 3]
    np.testing.assert_equal(
        values, [[0.62, -87, 4e9], [0.62, -5, 4e9], [NAN, -5, 4e9], [NAN, 9, NAN], [0.7, -5, 4e9]]
    )
    assert (sessions.troubles, sessions.unborn) == ({"sequence_gap": 1}, {("plant", "edge")})
    for name, dead in (("old death", []), ("death", ["p7"])):
        sessions.read(NODE.format("NDEATH"), made[name])
        assert sessions.dead == dead


def test_arrays_templates_and_compression(made):
    intake = Intake(Schema("time", "wall", "hours", ("phases.0", "phases.1")), IngestOptions())
    sessions = Sessions(TopicPattern("spBv1.0/#"), intake.uses, 10)
    names = [name for name in made if "[" in name]
    for name in names:
        intake.add_samples(
            "sparkplug", sessions.read(DEVICE.format("DBIRTH"), made[name])[1], "a", 0
        )
    expected = [json.loads(name.split(" ", 1)[1]) for name in names]
    assert intake.take()[0].values.tolist() == expected and len(names) == 8


@pytest.mark.parametrize(
    "sent", [{"int_value": 4294967209}, {"int_value": 65449}, {"long_value": 2**64 - 87}]
)
def test_a_signed_integer_is_masked_to_its_width(sent):
    metric = wire.payload_class()().metrics.add(**sent)
    assert wire.metric_value(metric, 2) == -87
    metric.properties.keys.append(b"Quality")
    metric.properties.values.add(int_value=500)
    assert wire.metric_value(metric, 2) is None


@pytest.mark.parametrize("asks", [True, False])
def test_in_and_out_through_a_broker(made, peer, broker, agents, asks):
    client = broker.client("spBv1.0/#", "wearline/#")
    fleet = {
        "threshold": "vibration>2",
        "topic": "spBv1.0/plant/+/+/{asset}",
        "request_rebirth": asks,
    }
    agent = agents(broker.url, fleet, publish={"sparkplug": {"group": "plant", "node": "wearline"}})

    def heard(topic):
        return [one.payload for one in client.heard if one.topic == topic]

    client.send((DEVICE.format("DDATA"), made["change"]))
    until(lambda: agent.metric("wearline_sparkplug_troubles_total", kind="unknown_alias"))
    until(lambda: heard(NODE.format("NCMD")) or not asks)
    client.send(
        (NODE.format("NBIRTH"), made["node birth"]), (DEVICE.format("DBIRTH"), made["birth"])
    )
    birth = until(lambda: heard("spBv1.0/plant/DBIRTH/wearline/pumps:p7"))[0]
    assert peer(birth.hex())["rul"] == until(client.estimates)["p7"]["rul"]
    client.send((NODE.format("NDEATH"), made["death"]))
    until(lambda: client.estimates()["p7"]["status"] == "stale")
    agent.stop()
    until(lambda: heard("spBv1.0/plant/NDEATH/wearline"))
    assert len(heard(NODE.format("NCMD"))) == asks
