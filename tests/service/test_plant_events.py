"""What ordinary plants do to their data, through a real broker. One agent serves many cases."""

import io
import json
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support import histories
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from tests.support.commands import attempt, refusal, wearline
from tests.support.fleets import after, messages, unseen
from tests.support.histories import HOUR, SENSORS, often
from tests.support.waiting import until
from wearline.ingest.sparkplug import wire
from wearline_trainer import train
from wearline_trainer.simulate.fleet import simulate_fleet


class Plant:
    def __init__(self, broker, agent, model):
        self.agent, self.model, self.client = agent, model, broker.client("wearline/alert/#")

    def send(self, *sent):
        before = self.agent.metric("wearline_messages_total")
        self.client.send(*sent)
        self.agent.has_handled(before + len(sent))

    def readings(self, asset, frame):
        self.send(*messages(frame.assign(asset=asset)))

    def event(self, asset, kind, **fields):
        self.send((f"wearline/event/pumps/{asset}", {"event": kind, **fields}))

    def get(self, asset, more=""):
        return json.loads(self.agent.get(f"/api/assets/pumps/{asset}{more}")[1])

    def is_as(self, asset, frame, rel=1e-9, **others):
        """Waits until it is what the clean readings give."""
        # A later life began with an event, so its age is in no doubt.
        model = replace(self.model, doubts_age=False) if others.get("life", 1) > 1 else self.model
        clean = after(model, frame.assign(asset=asset))[asset] | others
        keys = ("life", "age", "rul", "status", "alerts", *others)
        wanted = {key: clean[key] for key in keys} | {"rul": pytest.approx(clean["rul"], rel=rel)}
        until(
            lambda: {key: self.get(asset).get(key) for key in keys} == wanted,
            lambda: (self.get(asset), clean),
            20,
        )

    def alerts(self, asset):
        until(lambda: self.agent.metric("wearline_outbox_messages") == 0)
        return [
            (one["rule"], one["state"]) for one in self.client.alerts() if one["asset"] == asset
        ]


@pytest.fixture(scope="module")
def plant(tmp_path_factory, bundle, bundle_path):
    folder = tmp_path_factory.mktemp("plant")
    broker = Mosquitto(folder / "broker")
    fleets = [
        {"name": name, "bundle": bundle_path("wall"), "topic": topic}
        for name, topic in [
            ("pumps", "plant/{asset}/telemetry"),
            ("edge", "spBv1.0/plant/DDATA/+/{asset}"),
        ]
    ]
    agent = Agent(folder / "agent", broker.url, fleets, {})
    try:
        yield Plant(broker, agent.start(), bundle("wall"))
    finally:
        agent.kill()
        broker.close()


@pytest.fixture
def life():
    """A pump's whole life, which ends about now."""
    frame = unseen(1, "wall")
    return frame.assign(time=frame["time"] + (time.time() // HOUR * HOUR - frame["time"].max()))


@pytest.mark.parametrize("form", ["tags", "rounded", "seconds"])
def test_a_resend_changes_nothing(plant, life, form):
    life["time"] += 0.25
    plant.readings(form, life)
    alerts, last = plant.alerts(form), life.tail(48)
    for again in {
        "tags": [last[["asset", "time", name]] for name in (*SENSORS, "load")],
        "rounded": [last.round(dict.fromkeys(SENSORS, 1))],
        "seconds": [last.assign(time=last["time"].round())],
    }[form]:
        plant.readings(form, again)
    plant.is_as(form, life, readings=len(life))
    assert plant.alerts(form) == alerts and ("stop-soon", "firing") in alerts


def test_sparkplug_history_stamped_milliseconds_apart_changes_nothing(plant, life):
    rows, names = life[:120].to_dict("records"), [*SENSORS, "load"]

    def payload(some, seq, historical):
        whole = wire.payload_class()(timestamp=int(some[-1]["time"] * 1000), seq=seq % 256)
        for row in some:
            for k, name in enumerate(names):
                stamp = int(row["time"] * 1000) + 3 * k * historical
                metric = whole.metrics.add(
                    name=name.encode(), timestamp=stamp, datatype=wire.DOUBLE
                )
                metric.double_value, metric.is_historical = row[name], historical
        return "spBv1.0/plant/DDATA/node/p", whole.SerializeToString()

    plant.send(
        *(payload([row], k, False) for k, row in enumerate(rows)), payload(rows[-48:], 120, True)
    )
    found, clean = (
        json.loads(plant.agent.get("/api/assets/edge/p")[1]),
        after(plant.model, life[:120]),
    )
    assert [found[key] for key in ("age", "rul", "readings")] == [119, clean["pump-1"]["rul"], 120]


@pytest.mark.parametrize("direction", [1, -1])
def test_a_backlog_is_used_and_raises_no_past_alert(plant, life, direction):
    name = f"backlog{direction}"
    plant.readings(name, pd.concat([life[:40], life[110:120], life[40:110][::direction]]))
    plant.is_as(name, life[:120], readings=120)
    assert plant.get(name, "/detail")["data_issues"] == {}


@pytest.mark.parametrize("ends", ["now", "long ago"])
@pytest.mark.parametrize("each", [1, 60])
def test_a_clock_four_days_ahead_for_forty_readings(plant, life, ends, each):
    name, frame = f"ahead-{ends[0]}-{each}", often(life[:120], each)
    frame["time"] += (
        life["time"].max() - life["time"][119] - HOUR - (ends != "now") * 300 * 24 * HOUR
    )
    jumped = frame.index[60 * each : 60 * each + 40]
    wrong = frame.copy()
    wrong.loc[jumped, "time"] += 96 * HOUR
    plant.readings(name, wrong)
    plant.is_as(name, frame if ends == "now" else frame.drop(jumped), rel=1e-6)
    assert sum(plant.get(name, "/detail")["data_issues"].values()) == 40
    assert plant.agent.metric("wearline_asset_data_issues", asset=name) == 40
    assert "their times look wrong" in plant.agent.log() or "other times" in plant.agent.log()


def test_an_installation_date_that_comes_after_the_readings(plant, life):
    plant.readings("installed", life[10:60])
    plant.event("installed", "installed", at=life["time"][0])
    plant.readings("installed", life[60:])
    unseen_start = life.copy()
    unseen_start.loc[:9, SENSORS] = None
    plant.is_as("installed", unseen_start, rel=0.02)
    assert plant.get("installed")["alerts"] == ["plan-repair", "stop-soon"]


def test_an_event_ahead_of_a_replay_waits_and_one_far_ahead_is_refused(plant, life):
    life["time"] -= 300 * 24 * HOUR
    plant.readings("planned", life[:50])
    plant.event("planned", "replaced", at=life["time"][49] + 72 * HOUR)
    plant.event("planned", "replaced", at=time.time() + 365 * 24 * HOUR)
    plant.readings("planned", life[50:100])
    plant.is_as("planned", life[:100])
    assert plant.get("planned", "/detail")["data_issues"] == {
        "refused_events": 1,
        "waiting_events": 1,
    }
    plant.agent.says("days ahead")
    plant.readings("planned", life[100:130])
    assert [plant.get("planned")[key] for key in ("life", "age", "readings")] == [2, 8, 8]


def test_a_work_order_from_before_the_present_life_changes_nothing(plant, life):
    plant.event("old-order", "installed", at=life["time"][0])
    plant.readings("old-order", life)
    before, alerts = plant.get("old-order"), plant.alerts("old-order")
    plant.event("old-order", "replaced", at=life["time"][0] - 500 * HOUR, id="WO-1")
    assert (plant.get("old-order"), plant.alerts("old-order")) == (before, alerts) and alerts


def test_a_failure_reported_late_ends_the_life_at_its_time_until_withdrawn(plant, life):
    old = life.assign(time=life["time"] - 80 * HOUR)
    new = life[:80].assign(time=life["time"][-80:].to_numpy())
    plant.readings("late", pd.concat([old, new]))
    unreported, failures = plant.get("late"), plant.agent.metric("wearline_reported_failures")
    plant.event("late", "failed", at=old["time"].max(), id="WO-2")
    plant.is_as("late", new, life=2)

    def failed_rows():
        export = pd.read_csv(
            io.StringIO(wearline("history", "export", "-c", plant.agent.config, "--fleet", "pumps"))
        )
        return export[export["asset"].str.startswith("late") & (export["failed"] == 1)]

    assert failed_rows()["vibration"].tolist() == [pytest.approx(old["vibration"].iloc[-1])]
    assert plant.agent.metric("wearline_reported_failures") == failures + 1
    plant.event("late", "withdrawn", of="WO-2")
    assert plant.get("late") == unreported and failed_rows().empty
    assert plant.agent.metric("wearline_reported_failures") == failures


def test_an_event_for_an_unknown_asset_is_reported_and_held(plant, life):
    plant.event("typo", "installed", at=life["time"][0], age=20)
    assert plant.get("typo") == {"error": "not found"}
    assert "typo" in json.loads(plant.agent.get("/api/fleets")[1])[0]["unknown_assets"]
    plant.agent.says("has sent no reading")
    plant.agent.kill()
    plant.agent.start()
    plant.readings("typo", life[:10])
    assert plant.get("typo")["age"] == 29


def test_a_machine_is_failed_until_it_is_replaced_or_runs_as_new(plant, life):
    for name in ("runs", "replaced"):
        plant.readings(name, life[:100])
        plant.event(name, "failed")
        plant.readings(name, life[100:103].assign(load=0.0))
        found = plant.get(name)
        assert [found[key] for key in ("status", "rul", "rul_p95", "health")] == ["failed", 0, 0, 0]
        assert plant.agent.metric("wearline_asset_status", asset=name, status="failed") == 1
    plant.readings("runs", life[103:104])
    assert plant.get("runs")["status"] == "failed"  # That reading is still the worn part's.
    plant.readings("runs", life[:4].assign(time=life["time"][104:108].to_numpy()))
    plant.event("replaced", "replaced")
    assert all(plant.get(name)["rul"] > 50 for name in ("runs", "replaced"))


def test_an_undated_event_that_waited_at_the_broker_is_dated_by_its_place(broker, agents, life):
    """The last reading is made to have arrived 30 hours ago."""
    agent, client = agents(broker.url, "wall", start=False), broker.client()
    command, shifted = (
        agent.command,
        "import time; now = time.time; time.time = lambda: now() - 30 * 3600",
    )
    agent.command = [command[0], "-c", f"{shifted}; from wearline.cli import main; exit(main())"]
    old = life[:100].assign(time=life["time"][-130:-30].to_numpy())
    new = life[:30].assign(time=life["time"][-30:].to_numpy())
    agent.start()
    client.send(*messages(old))
    agent.has_handled(100)
    agent.stop()
    client.send(("wearline/event/pumps/pump-1", {"event": "replaced"}), *messages(new))
    agent.command = command
    agent.start().has_handled(31)
    assert [agent.estimates()[0][key] for key in ("life", "age", "readings")] == [2, 30, 30]


def test_a_new_bundle_gives_what_predict_gives(broker, agents, bundle_path, tmp_path):
    frame = often(unseen(1)[:110], 30, noise=0.02)
    agent = agents(broker.url, "hmm")
    rows = [row for _, row in messages(frame)]
    broker.client().send(
        *(("plant/pump-1/telemetry", rows[k : k + 100]) for k in range(0, 3300, 100))
    )
    agent.has_handled(33)
    agent.settings["fleets"][0]["bundle"] = bundle_path("countdown")
    agent.reload()
    (found,) = agent.estimates()
    expected = histories.predicted(bundle_path("countdown"), frame, [], tmp_path)
    assert (found["age"], found["rul"]) == pytest.approx(expected, rel=1e-5)


def test_a_bundle_in_another_unit_or_under_another_file_name_is_refused(
    broker, agents, bundle_path, tmp_path
):
    minutes = train(simulate_fleet(8, seed=1), model="age", time_unit="minutes")
    for name, data in [("minutes", minutes.to_bytes()), ("v2", bundle_path("age").read_bytes())]:
        (tmp_path / f"{name}.bundle").write_bytes(data)
    agent = agents(broker.url, {"bundle": "age", "name": None})
    broker.client().send(*messages(unseen(1)[:40]))
    agent.has_handled(40)
    before, topic = agent.estimates(), "plant/{asset}/telemetry"
    for fleet, words in [
        ({"bundle": tmp_path / "minutes.bundle", "name": "age"}, "(minutes)"),
        ({"bundle": tmp_path / "v2.bundle"}, "`name: age`"),
    ]:
        agent.settings["fleets"] = [fleet | {"topic": topic}]
        agent.reload()
        assert words in agent.log() and agent.estimates() == before
    agent.stop()
    assert agent.start(ready=False).process.wait(120) == 2
    agent.settings["fleets"][0]["name"] = "age"
    agent.write_config()
    assert agent.start().estimates() == before


def test_an_agent_starts_from_history(broker, agents, bundle_path, tmp_path):
    frame, events = histories.machine(np.random.default_rng(5), "wall")
    end = unseen(1, "wall")
    frame = pd.concat(
        [frame, end.assign(time=end["time"] - end["time"][0] + frame["time"].max() + 2 * HOUR)]
    )
    events.append(histories.Event("pump-1", "replaced", at=frame["time"].iloc[-len(end)] - HOUR))
    histories.predicted(bundle_path("wall"), frame[:-3], events, tmp_path)
    agent, client = agents(broker.url, "wall", start=False), broker.client("wearline/#")
    command = (
        "history",
        "import",
        tmp_path / "clean.csv",
        "-c",
        agent.config,
        "--events",
        tmp_path / "log.csv",
    )
    assert f"imported {len(frame) - 3} readings and {len(events)} events" in wearline(*command)
    assert "imported 0 readings and 0 events" in wearline(*command)
    agent.start()
    assert "another agent" in refusal(*command)
    client.send(*messages(frame[-20:]))
    agent.has_handled(20)
    (found,) = agent.estimates()
    assert (found["age"], found["rul"]) == pytest.approx(
        histories.predicted(bundle_path("wall"), frame, events, tmp_path)
    )
    assert found["life"] == histories.life_count(frame, events) > 2
    until(lambda: len(client.alerts()) == 2, client.alerts)
    assert {(one["state"], one["life"]) for one in client.alerts()} == {("firing", found["life"])}
    assert len(json.loads(agent.get("/api/assets/pumps/pump-1/detail")[1])["track"]) > 20
    assert f"Exported {found['life']} lives" in attempt("history", "export", "-c", agent.config).err
