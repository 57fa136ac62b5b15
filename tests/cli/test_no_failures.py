"""A plant with no failures, from the commands to a real broker."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import wearline_trainer
from tests.support.commands import attempt, refusal, wearline
from tests.support.fans import LEARN, fan, shifted
from tests.support.fleets import messages
from tests.support.waiting import until

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def saved(path, *frames):
    pd.concat(frames).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fans")
    history, bundle = saved(folder / "healthy.csv", fan(1460)), folder / "fans.bundle"
    ran = attempt("train", history, "-o", bundle, "--conditions", "speed")
    assert ran.status == 0, ran.err
    return history, bundle, ran


def test_auto_learns_healthy_running_and_says_what_to_expect(healthy):
    _, bundle, ran = healthy
    assert "so this is anomaly" in ran.err and "ended in a failure" not in ran.err
    # With none in two months, 95 % of Poisson counts allow a mean of 3.
    line = "expect fewer than 1.5 a month from each asset. There were 0 in 1,460 hours"
    assert line in ran.out and line in wearline("inspect", bundle)
    found = json.loads(wearline("inspect", bundle, "--json"))
    assert (found["model"], found["training"]["failures"]) == ("anomaly", 0)


@pytest.mark.parametrize("size", [12, 200])
def test_upsets_in_the_history_count_as_the_false_alerts_to_expect(size):
    frame = fan(7300)
    for start in (1000, 3500, 6500):
        frame = shifted(frame, "temp", size, start, start + 5)
    bundle = wearline_trainer.train(frame, model="anomaly", conditions="speed")
    found = bundle.summary["false_alerts"]
    assert (found["count"], found["rate"]) == (3, pytest.approx(0.3))
    assert found["at_most"] == pytest.approx(0.7754, rel=1e-3)


def test_train_warns_of_a_fault_that_it_was_given_as_healthy(healthy, tmp_path):
    history = saved(tmp_path / "a.csv", shifted(fan(1000), "temp", 10, 450, 550))
    ran = attempt("train", history, "-o", tmp_path / "x.bundle", "--conditions", "speed")
    assert "unlike the rest" in ran.err and "unlike the rest" not in healthy[2].err


def test_predict_gives_the_score_and_no_remaining_life(healthy, tmp_path):
    frame = shifted(fan(100, 1), "temp", 8, 60)
    found = pd.read_csv(
        io.StringIO(wearline("predict", healthy[1], saved(tmp_path / "a.csv", frame)))
    )
    assert found["rul"].isna().all()
    assert (found["anomaly"][:60] < 1).all() and (found["anomaly"][64:] > 1).all()
    np.testing.assert_allclose(
        wearline_trainer.predict(healthy[1], frame)["anomaly"], found["anomaly"]
    )


def test_evaluate_against_labels(healthy, tmp_path):
    frame = shifted(shifted(fan(900, 1, "<b>"), "temp", 20, 100, 200), "vib", 20, 400, 450)
    frame["broken"] = frame.index.isin([*range(100, 200), *range(700, 750)]).astype(int)
    given = ("evaluate", healthy[1], saved(tmp_path / "a.csv", frame), "--labels", "broken")
    found = json.loads(wearline(*given, "--json"))
    assert (found["faults"], found["caught"], found["false_alerts"]["count"]) == (2, 1, 1)
    assert (found["delay"], found["lead_time"], found["in_sample"]) == (4, 95, False)
    flagged = wearline_trainer.predict(healthy[1], frame)["anomaly"] > 1
    faulty = frame["broken"] > 0
    assert found["f1"] == pytest.approx(2 * (flagged & faulty).sum() / (flagged.sum() + 150))
    assert found["false_alarm_rate"] == pytest.approx(flagged[~faulty].mean())
    assert (
        wearline_trainer.evaluate(healthy[1], frame.rename(columns={"broken": "anomaly"})) == found
    )

    assert "It caught 1 of 2 labelled faults" in wearline(*given, "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt; is running unlike" in page and "<img" in page
    assert "nowhere" in refusal(*given[:-1], "nowhere")
    assert "gives no remaining life" in refusal(*given[:3], "--truth", given[2])


def test_evaluate_takes_the_sensitivity_of_the_config(healthy, tmp_path):
    fleets = [
        {"name": "own", "topic": "a/{asset}", "time_column": "hours"} | LEARN,
        {"topic": "b/{asset}", "bundle": str(healthy[1]), "sensitivity": 10},
    ]
    config = tmp_path / "agent.yaml"
    config.write_text(json.dumps({"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": fleets}))
    given = "evaluate", healthy[1], saved(tmp_path / "a.csv", fan(200, 1, "b")), "--json"
    assert json.loads(wearline(*given))["false_alarm_rate"] == 0
    keen = {"model": "anomaly", "conditions": "speed", "settings": {"sensitivity": 10}}
    scores = wearline_trainer.predict(wearline_trainer.train(healthy[0], **keen), given[2])
    over = (scores["anomaly"] > 1).mean()
    assert json.loads(wearline(*given, "-c", config))["false_alarm_rate"] == over > 0


def test_the_time_before_a_logged_failure_is_left_out_and_then_scored(tmp_path):
    def plant(name, seed, wear):
        frames = [shifted(fan(800, seed + k, f"{name}{k}"), "vib", wear[k], 600) for k in range(3)]
        log = pd.DataFrame({"asset": [f"{name}0", f"{name}1"], "hours": 800, "event": "failed"})
        log = saved(tmp_path / f"{name}.log.csv", log)
        return saved(tmp_path / f"{name}.csv", *frames), "--events", log

    bundle, report = tmp_path / "fans.bundle", tmp_path / "r.html"
    options = "--model", "anomaly", "--conditions", "speed", "--report", report
    wearline("train", *plant("old", 0, [30, 30, 0]), "-o", bundle, *options)
    assert "healthy steps   1600" in wearline("inspect", bundle)
    assert "It caught 2 of 2 failures" in report.read_text()
    found = json.loads(wearline("evaluate", bundle, *plant("new", 5, [5, 0, 0]), "--json"))
    assert (found["faults"], found["caught"], found["false_alerts"]["count"]) == (2, 1, 0)
    assert found["lead_time"] == pytest.approx(195, abs=4)


def test_too_little_history_is_refused(tmp_path):
    given = "-o", tmp_path / "x.bundle", "--model", "anomaly"
    ran = attempt("train", saved(tmp_path / "a.csv", fan(12)), *given)
    assert ran.status == 2 and "at least 20 steps of healthy running" in ran.err


def test_through_a_real_broker_with_a_restart_and_a_replacement(broker, agents, healthy):
    fleets = (
        {"name": "own", "time_column": "hours"} | LEARN,
        {"name": "trained", "topic": "trained/{asset}", "bundle": healthy[1]},
    )
    agent, client = agents(broker.url, *fleets), broker.client("wearline/#")

    def estimate(fleet, **wanted):
        def found():
            own = [json.loads(agent.get(f"/api/assets/{fleet}/a")[1])]
            return next((one for one in own if wanted.items() <= one.items()), None)

        return until(found, agent.estimates)

    def changes():
        alerts = {one["id"]: one for one in client.alerts() if one["fleet"] == "own"}
        return [(one["rule"], one["state"]) for one in alerts.values()]

    frame = shifted(fan(320, 1), "temp", 6, 280)
    client.send(*messages(frame[:120]), *messages(frame, "trained/{}"))
    assert estimate("own", age=120)["status"] == "learning"
    assert estimate("trained", age=320)["alerts"] == ["anomaly"]
    agent.kill()
    agent.start()
    client.send(*messages(frame[120:260]))
    quiet = estimate("own", age=260)
    assert (quiet["status"], quiet["rul"], quiet["alerts"]) == ("ok", None, [])
    agent.stop()
    agent.start()
    assert estimate("own", age=260)["anomaly"] == quiet["anomaly"] < 1
    client.send(*messages(frame[260:]))
    assert estimate("own", age=320)["drivers"][0]["sensor"] == "temp"
    until(lambda: changes() == [("anomaly", "firing")], changes)

    client.send(("wearline/event/own/a", {"event": "replaced"}))
    renewed = fan(420, 2, level=30)[320:]
    client.send(*messages(renewed))
    # Watching does not pause, and a new part that is as far off as this one keeps an alert.
    found = estimate("own", life=2, readings=100)
    assert found["anomaly"] > 1 and found["alerts"] == ["anomaly"]

    client.send(("wearline/event/own/a", {"event": "replaced"}))
    client.send(*messages(fan(600, 3)[420:]))
    found = estimate("own", life=3, readings=180)
    assert found["anomaly"] < 1 and (found["status"], found["alerts"]) == ("ok", [])
    until(lambda: changes()[-1] == ("anomaly", "resolved"), changes)
