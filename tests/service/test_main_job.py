"""The agent as a real process, against a real Mosquitto."""

import io
import json
import subprocess

import msgpack
import numpy as np
import pandas as pd
import pytest

from tests.support.agent import fetch
from tests.support.commands import wearline
from tests.support.fleets import after, figures, messages, unseen
from tests.support.needs import program, shared_data
from tests.support.waiting import until

FIGURES = ["age", "rul", "rul_p05", "rul_p50", "rul_p95", "health"]


def check_metrics(agent):
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"],
        input=agent.get("/metrics")[1],
        text=True,
        capture_output=True,
    )
    assert checked.returncode == 0, checked.stderr


def rmse_by_age(training, tests, truth):
    """The error of giving each engine the mean life left of the training engines that got as old."""
    lives, ages = (
        pd.read_csv(path, sep=r"\s+", header=None).groupby(0)[1].max() for path in (training, tests)
    )
    guesses = np.array([(lives[lives > age] - age).mean() for age in ages])
    return np.sqrt(np.mean((guesses - np.loadtxt(truth)) ** 2))


def test_fd001_live_equals_predict(broker, agents, tmp_path):
    data, bundle = shared_data("cmapss"), tmp_path / "engines.bundle"
    tests = data / "test_FD001.txt.gz"
    wearline("train", data / "train_FD001.txt.gz", "-o", bundle, "--model", "hmm")
    scores = json.loads(
        wearline("evaluate", bundle, tests, "--truth", data / "RUL_FD001.txt", "--json")
    )
    by_age = rmse_by_age(data / "train_FD001.txt.gz", tests, data / "RUL_FD001.txt")
    assert scores["rmse"] < 0.75 * by_age
    assert scores["age_only"]["rmse"] == pytest.approx(by_age, abs=0.5)

    agent, subscriber = agents(broker.url, {"bundle": bundle}), broker.client("wearline/#")
    wearline(
        "replay", tests, "--broker", broker.url, "--topic", "plant/{asset}/telemetry", "--rate", 0
    )
    until(
        lambda: sum(one["readings"] for one in subscriber.estimates().values()) == 13_096, agent.log
    )
    latecomer = broker.client("wearline/rul/#")
    until(lambda: len(latecomer.estimates()) == 100)
    expected = pd.read_csv(
        io.StringIO(wearline("predict", bundle, tests, "--last")),
        dtype={"asset": str},
        index_col="asset",
    )
    live = pd.DataFrame(latecomer.estimates()).T.loc[expected.index]
    pd.testing.assert_frame_equal(
        live[FIGURES].astype(float), expected[FIGURES].astype(float), rtol=1e-10
    )
    assert list(live["status"]) == list(expected["status"])
    assert {"warning", "critical"} <= {one["level"] for one in subscriber.alerts()}
    check_metrics(agent)

    strangers = pd.read_csv(
        io.StringIO(wearline("predict", bundle, data / "test_FD002.txt.gz", "--last"))
    )
    familiar = pd.read_csv(io.StringIO(wearline("predict", bundle, tests)))
    assert (strangers["status"] == "unfamiliar").mean() > 0.99
    assert (familiar["status"] == "unfamiliar").mean() < 0.01


def test_several_fleets_clocks_shapes_and_encodings(broker, agents, bundle):
    agent = agents(
        broker.url,
        {"name": "a", "bundle": "hmm", "topic": "plant/{asset}/all"},
        {
            "name": "b",
            "bundle": "wall",
            "topic": "site/{asset}/{sensor}",
            "costs": {"planned": 1, "failure": 10},
            "horizons": ["2d"],
        },
        {"name": "c", "bundle": "age", "topic": "plant/{asset}/#"},
    )
    client, counted, timed = broker.client("wearline/#"), unseen(1), unseen(1, "wall")
    client.send(("plant/pump-1/all", msgpack.packb([row for _, row in messages(counted)])))
    for _, row in messages(timed):
        time = row.pop("time")
        client.send(
            *((f"site/pump-1/{name}", {"value": value, "ts": time}) for name, value in row.items())
        )
    agent.has_handled(1 + 5 * len(timed))
    for fleet, name, frame in (("a", "hmm", counted), ("b", "wall", timed), ("c", "age", counted)):
        estimate = json.loads(agent.get(f"/api/assets/{fleet}/pump-1")[1])
        assert estimate["rul"] == after(bundle(name), frame)["pump-1"]["rul"]
    hours = after(bundle("wall"), timed)["pump-1"]["rul"]
    assert agent.metric("wearline_asset_rul_seconds", stat="mean") == pytest.approx(3600 * hours)
    assert agent.metric("wearline_asset_failure_probability_ratio", within="48") > 0.9
    check_metrics(agent)


def test_a_bad_message_is_counted_and_costs_no_other(broker, agents, bundle):
    agent, client, frame = (
        agents(broker.url, {"bundle": "hmm", "topic": "{asset}/#"}, limits={"max_assets": 2}),
        broker.client(),
        unseen(3)[:30],
    )
    good = messages(frame, "{}/t")
    bad = [
        ("x/t", "{"),
        ("x/t", b"\xff\x00"),
        ("x/t", {"cycle": -1, "vibration": 1}),
        ("x/t", {"hello": 1}),
        ("x/t", " " * 2**21),
        ("x" * 200, good[0][1]),
    ]
    client.send(*bad, *good[:15], *bad, *good[15:], good[-2])
    until(lambda: agent.metric("wearline_messages_total", result="duplicate"))
    counts = {
        name: agent.metric("wearline_messages_total", result=name)
        for name in ("accepted", "invalid", "over_limit")
    }
    assert counts == {"accepted": 20, "invalid": 6, "over_limit": 14}
    assert figures(agent.estimates()) == after(bundle("hmm"), frame.query("asset != 'pump-3'"))
    assert agent.log().count("a message was not used") == 3


def test_a_restart_keeps_state_and_presence_is_told(broker, agents, bundle):
    agent, client, frame = agents(broker.url, "hmm"), broker.client("wearline/#"), unseen(2)

    def is_now(state):
        until(lambda: [one["state"] for one in client.payloads("wearline/agent/")][-1:] == [state])

    for part, end in ((frame[:100], agent.stop), (frame[100:200], agent.kill)):
        is_now("online")
        client.send(*messages(part))
        end()
        is_now("offline")
        agent.start()
    client.send(*messages(frame[200:]))
    until(lambda: figures(client.estimates().values()) == after(bundle("hmm"), frame))
    assert len({one.topic for one in client.heard if "/agent/" in one.topic}) == 1
    assert all(json.loads(line)["event"] for line in agent.log().splitlines())


def test_estimates_are_coalesced_and_the_newest_goes_out_at_the_stop(broker, agents):
    agent, client = (
        agents(broker.url, "hmm", publish={"min_interval": "1h"}),
        broker.client("wearline/#"),
    )
    first, *rest = messages(unseen(1))
    client.send(first)
    until(client.estimates)
    client.send(*rest)
    until(lambda: len(client.alerts()) == 2 and agent.estimates()[0]["readings"] == len(rest) + 1)
    agent.stop()
    until(
        lambda: [one["readings"] for one in client.payloads("wearline/rul/")] == [1, len(rest) + 1]
    )


def test_names_stay_text_everywhere(broker, agents):
    name, level = '=a/b+#%"<i>\\é', '=a%2Fb%2B%23%25"<i>\\é'
    agent = agents(broker.url, {"bundle": "hmm", "topic": "in"}, publish={"home_assistant": True})
    client = broker.client("#")
    client.send(("in", {"asset": name, "cycle": 1, "vibration": 0.6, "load": 80}))
    until(client.estimates)
    topic = f"wearline/rul/pumps/{level}"
    assert {
        (one["state_topic"], one["device"]["name"]) for one in client.payloads("homeassistant/")
    } == {(topic, name)}
    assert agent.metric("wearline_asset_health_ratio", asset=name) > 0.9
    assert (
        json.loads(agent.get("/api/assets/pumps/%3Da%2Fb%2B%23%25%22%3Ci%3E%5C%C3%A9")[1])["asset"]
        == name
    )
    assert "\n\"'=a/b" in wearline("history", "export", "-c", agent.config)
    check_metrics(agent)

    client.send((f"wearline/event/pumps/{level}", {"event": "retired"}))
    until(lambda: sum(not one.payload for one in client.heard) == 5)
    assert agent.estimates() == [] and "wearline_asset_" not in agent.get("/metrics")[1]


def test_http_is_read_only_and_ready_follows_the_broker(broker, agents):
    agent = agents(broker.url, "age")
    assert [
        agent.get(path)[0]
        for path in ("/", "/healthz", "/api/assets/pumps/none", "/static/..%2Fweb.py")
    ] == [200, 200, 404, 404]
    assert fetch(f"http://{agent.http}/api/assets", "POST")[0] == 405
    broker.stop()
    until(lambda: agent.get("/readyz")[0] == 503)
    assert (agent.get("/healthz")[0], agent.metric("wearline_mqtt_connected")) == (200, 0)


def test_listening_explains_and_leaves_the_session_alone(broker, agents):
    agent = agents(broker.url, "hmm", start=False, mqtt={"client_id": "the-agent"})
    broker.client().send(
        ("plant/p1/telemetry", {"cycle": 3, "vib_rms": 0.6, "temperature": "Bad", "load": 80}),
        retain=True,
    )
    report = wearline("check", "-c", agent.config, "--listen", 2)
    for words in (
        "'plant/p1/telemetry'",
        "asset 'p1'",
        "Missing: vibration, pressure, current",
        "{'vib_rms': 'vibration'}",
        "so a gap",
    ):
        assert words in report
    assert "the-agent" not in broker.log.read_text() and not agent.state.exists()


def test_decisions_through_a_broker(broker, agents):
    order = {"name": "order", "replace_within": "1d"}
    costs = {"planned": 1, "failure": 10, "lead_time": "4h"}
    limit = {"name": "filters", "threshold": "dp_pa >= 600", "topic": "filters/{asset}"}
    agents(broker.url, {"bundle": "wall", "costs": costs, "alerts": [order]}, limit)
    client, frame = broker.client("wearline/#"), unseen(1, "wall")
    parts = {
        "idle": frame[:30].assign(load=[*frame["load"][:20], *[0.0] * 10]),
        "odd": frame[:30].assign(temperature=300.0),
        "worn": frame[-15:],
    }
    for name, rows in parts.items():
        client.send(*messages(rows.assign(asset=name)))
    client.send(
        *(("filters/f1", {"ts": 1.7e9 + 3600 * k, "dp_pa": 100 + 5 * k}) for k in range(60))
    )
    until(lambda: client.estimates().get("f1", {}).get("readings") == 60)
    found = client.estimates()
    assert found["f1"]["rul"] == pytest.approx(41, rel=0.1)
    assert (found["idle"]["status"], found["idle"]["age"]) == ("idle", 20)
    assert found["worn"]["inferred_age"] > 100 and found["worn"]["replace_in"] == 4
    assert [(one["asset"], one["rule"]) for one in client.alerts()] == [
        ("odd", "unfamiliar"),
        ("worn", "order"),
    ]
