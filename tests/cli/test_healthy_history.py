"""What `train` learns from a healthy history, what it leaves out, and what it says."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import wearline_trainer
from tests.support.commands import attempt, refusal, wearline
from tests.support.fans import LEARN, fan, shifted, usual
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.errors import InputError
from wearline_trainer.scoring.false_alerts import score_alerts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
START = pd.Timestamp("2024-01-01")


def dated(frame, spacing="1h", start=START):
    times = pd.date_range(start, periods=len(frame), freq=spacing)
    return frame.drop(columns="hours").assign(time=times)


def daily(days, seed=0, asset="a", start=START):
    return dated(fan(days, seed, asset), "24h", start)


def noon(day):
    return START + pd.Timedelta(days=day, hours=12)


def trained(*frames, **keywords):
    keywords = {"model": "anomaly", "conditions": "speed"} | keywords
    return wearline_trainer.train(pd.concat(frames), **keywords)


def steps(bundle):
    return bundle.summary["details"]["healthy_steps"]


def params(bundle):
    return AnomalyParams.from_stored(bundle.params)


def stopped(frame, rows):
    return frame.assign(speed=frame["speed"].mask(np.isin(np.arange(len(frame)), rows), 0.0))


@pytest.fixture
def train(tmp_path):
    """The start of a command that trains on these frames."""

    def arguments(*frames):
        pd.concat(frames).to_csv(history := tmp_path / "history.csv", index=False)
        return "train", history, "-o", tmp_path / "x.bundle", "--conditions", "speed"

    return arguments


def test_the_flags_and_the_keywords_give_the_same_settings(train, tmp_path):
    frame = dated(fan(600), "30min")
    flags = "--component", "motor=temp,a*", "--harmful", "amps=low,high", "--harmful", "vib=both"
    wearline(*train(frame), *flags, "--after-start", "2h", "--report", tmp_path / "r.html")
    found = json.loads(wearline("inspect", tmp_path / "x.bundle", "--json"))["details"]
    assert found["components"] == {"motor": ["temp", "amps"], "other": ["vib"]}
    assert (found["harmful"], found["after_start"]) == ({"high": ["temp"], "low": ["amps"]}, 2)
    sides = {"temp": "high", "amps": "low"}
    bundle = trained(frame, component={"motor": ["temp", "amps"]}, harmful=sides, after_start="2h")
    assert bundle.summary["details"] == found and params(bundle).after_start == 4

    table = next(one for one in (tmp_path / "r.html").read_text().split("<table") if "room" in one)
    row = next(one for one in table.split("<tr") if ">temp<" in one)
    cells = [cell.partition(">")[2].partition("<")[0] for cell in row.split("<t")[1:]]
    assert (cells[1], cells[4]) == ("motor", "high")
    assert float(cells[2]) == pytest.approx(usual("temp", frame["speed"].mean()), abs=0.2)
    assert 0.25 < float(cells[3]) < 2.5  # The noise is 0.5.


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--component", "motor"), "--component: expected NAME=A,B"),
        (("--component", "motor=tmep"), "no sensor is named 'tmep'"),
        (("--harmful", "temp=up"), "must be high, low or both"),
        (("--after-start", "2 moons"), "--after-start"),
        (("--exclude", "2024-01-02"), "expected FROM..TO"),
        (("--exclude", ".."), "expected FROM..TO"),
        (("--exclude", "10..20"), "'10' is not a date"),
        (("--exclude", "2024-02-30.."), "is not a date"),
        (("--exclude", "2024-01-03..2024-01-02"), "ends before it begins"),
        (("--exclude", "b:2024-01-02.."), "there is no asset 'b'"),
        (("--exclude", "2020-01-01.."), "at least 20 steps"),
        (("--model", "hmm", "--harmful", "high"), "--harmful is for the model anomaly"),
        (("--threshold", "temp>99", "--after-start", "2"), "add --model anomaly"),
    ],
)
def test_bad_flags_are_refused(train, flags, words):
    ran = attempt(*train(dated(fan(200))), *flags)
    assert ran.status == 2 and words in ran.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("exclude", "lost"),
    [
        ("2024-01-03..2024-01-04", 2 * 48),
        ("a:..2024-01-02T05:00", 30),
        (["b:2024-01-10..", "b:2024-01-10 12:00.."], 24),
        ("b:..", 240),
        ("2030-01-01..", 0),
    ],
)
def test_excluded_dates_are_not_learned(exclude, lost):
    frames = dated(fan(240)), dated(fan(240, 1, "b"))
    assert steps(trained(*frames, exclude=exclude)) == 480 - lost


def test_a_range_is_in_the_zone_of_the_history_or_in_its_counts():
    frame = dated(fan(240), start=START.tz_localize("UTC"))
    assert steps(trained(frame, exclude="..2024-01-01", timezone="Asia/Tokyo")) == 240 - 15
    bundle = trained(shifted(fan(600), "temp", 12, 200, 300), exclude="201..300")
    assert (steps(bundle), bundle.summary["false_alerts"]["count"]) == (500, 0)
    assert wearline_trainer.predict(bundle, shifted(fan(50, 1), "temp", 6, 0))["anomaly"][49] > 1


def test_warming_up_after_a_stop_or_a_hole_is_not_learned():
    frame = stopped(dated(fan(600)), range(100, 120)).drop(range(300, 320))
    assert steps(trained(frame, running="speed>0")) == 560
    assert steps(trained(frame, running="speed>0", after_start="6h")) == 560 - 2 * 6


def test_a_history_with_no_stop_can_still_allow_for_warming_up():
    frame = shifted(stopped(dated(fan(200, 1)), range(100, 120)), "temp", -20, 120, 130)
    for after_start, alarms in ((None, True), ("16h", False)):
        bundle = trained(dated(fan(600)), running="speed>0", after_start=after_start)
        assert (wearline_trainer.predict(bundle, frame)["anomaly"] > 1).any() == alarms


def test_a_failure_after_two_years_costs_a_month_and_makes_no_new_machine():
    log = pd.DataFrame({"asset": ["a"], "time": noon(729), "event": "failed"})
    bundle = trained(daily(900), events=log)
    assert (steps(bundle), params(bundle).learn) == (900 - 30 - 3, 0)
    assert steps(trained(daily(900), events=log, settings={"healthy_share": 0.5})) == 365 + 170
    renewed = trained(shifted(daily(900), "temp", 10, 730), events=log)
    assert params(renewed).learn == 24


def test_a_list_of_the_faults_of_several_parts_is_read_as_it_is(train, tmp_path):
    log = tmp_path / "faults.csv"
    rows = {"Unit": "a", "Component": ["FAN", "MOTOR"], "Timestamp": [noon(99), noon(249)]}
    pd.DataFrame(rows | {"Remarks": ["Blade bent", "Too hot"]}).to_csv(log, index=False)
    given = *train(shifted(daily(366), "temp", 20, 230, 250)), "--events", log
    ran = attempt(*given, "--component", "motor=temp")
    assert "around 2 faults: up to 30 days before each, and 3 after" in ran.err
    assert "growing" not in ran.err and "differ" not in ran.err
    found = json.loads(wearline("inspect", given[3], "--json"))
    assert (found["training"]["lives"], found["details"]["healthy_steps"]) == (1, 366 - 2 * 33)
    found = json.loads(wearline("evaluate", given[3], given[1], "--events", log, "--json"))
    assert (found["faults"], found["caught"], found["false_alerts"]["count"]) == (2, 1, 0)
    assert "--model anomaly" in refusal(*given)
    assert "--model anomaly" in refusal(*given, "--event-columns", "event=failed")


def test_records_that_only_end_at_different_times_did_not_fail():
    frames = [fan(rows, rows, f"f{rows}") for rows in (200, 300, 400, 500)]
    assert (steps(trained(*frames)), trained(*frames, model="auto", harmful="high").failures) == (
        1400,
        0,
    )
    worn = [shifted(frame, "vib", 10, len(frame) - 30) for frame in frames]
    assert (steps(trained(*worn)), trained(*worn).failures) == (700, 4)
    with pytest.raises(InputError, match="add --model anomaly"):
        trained(*worn, model="auto", harmful="high")


def test_the_age_of_a_baseline_is_the_calendar_time_that_it_covers():
    def age(*frames, **keywords):
        return params(trained(*frames, **keywords)).memory.ages[0]

    assert age(daily(30), daily(30, 1, "b"), daily(30, 2, "c")) == 30
    assert age(daily(30), daily(30, 1, "b", START + pd.Timedelta(days=200))) == 29 + 7 + 30
    assert age(stopped(daily(365), range(100, 200)), running="speed>0") == 365
    log = pd.DataFrame({"asset": "a", "time": [noon(100), noon(200)], "event": "failed"})
    assert age(daily(365), events=log) == 365


def test_only_the_faults_that_cost_readings_are_counted(train, tmp_path):
    rows = {
        "asset": "a",
        "part": ["FAN", "MOTOR"] * 2,
        "time": list(map(noon, (-90, 99, 210, 400))),
    }
    pd.DataFrame(rows).to_csv(log := tmp_path / "faults.csv", index=False)
    assert (
        "around 2 faults" in attempt(*train(daily(200)), "--events", log, "--model", "anomaly").err
    )


@pytest.mark.parametrize(("condition", "is_asked"), [("amb_temp", False), ("amb_wind_speed", True)])
def test_an_ambient_temperature_is_asked_for_only_if_there_is_none(train, condition, is_asked):
    frame, swing = daily(730), 10 * np.sin(np.arange(730) * 2 * np.pi / 365)
    frame[condition], frame["temp"] = (
        np.random.default_rng(5).normal(size=730),
        frame["temp"] + swing,
    )
    notes = attempt(*train(frame), "--conditions", f"speed,{condition}").err
    assert "Swinging" in notes and ("ambient temperature" in notes) == is_asked


def test_train_says_what_the_history_lacks(train):
    assert "covers 45 days, which is one season" in attempt(*train(daily(45))).err
    assert "covers 200 days, which is under a year" in attempt(*train(daily(200))).err
    frame, air = daily(730), 10 * np.sin(np.arange(730) * 2 * np.pi / 365)
    frame = frame.assign(temp=frame["temp"] + air)
    notes = attempt(*train(frame)).err
    assert "explain it: temp (by " in notes and "ambient temperature" in notes
    assert "growing" not in notes and "unlike the rest" not in notes
    assert "Swinging" not in attempt(*train(frame.assign(air=air)), "--conditions", "speed,air").err


@pytest.mark.parametrize("wrap", [np.inf, 500.0])
def test_a_counter_is_left_out_by_name(wrap):
    frame = fan(600)
    frame["energy"] = (frame["amps"] + 5 * np.sin(frame["hours"] / 40)).cumsum() % wrap
    bundle = trained(frame, component="motor=temp,energy")
    assert (bundle.schema.sensors, bundle.dropped) == (
        ("vib", "temp", "amps"),
        {"energy": "a counter"},
    )


def test_false_alerts_are_promised_by_the_calendar_month(train):
    frame = stopped(dated(fan(7400)), np.flatnonzero(np.arange(7400) % 24 >= 12))
    frame = shifted(shifted(frame, "temp", 40, 1202, 1208), "temp", 40, 6002, 6008)
    given = *train(frame.drop(range(3000, 3096))), "--running", "speed>0"
    assert "a calendar month" in wearline(*given)
    found = json.loads(wearline("inspect", given[3], "--json"))["false_alerts"]
    assert (found["count"], found["rate"]) == (2, pytest.approx(0.2, rel=0.01))
    found = json.loads(wearline("evaluate", given[3], given[1], "--json"))["false_alerts"]
    assert (found["count"], found["time"]) == (2, pytest.approx(7304, abs=2))


def test_an_alert_that_turns_critical_counts_once_and_each_component_apart():
    changes = [(1, "a", "firing"), (2, "a", "firing"), (3, "b", "firing"), (4, "a", "resolved")]
    alerts = [{"rule": "anomaly", "age": age, "component": c, "state": s} for age, c, s in changes]
    assert [one[:2] for one in score_alerts(alerts)] == [(1, 4), (3, np.inf)]


def test_predict_gives_each_component_a_column(train, tmp_path):
    given = train(fan(600))
    wearline(*given, "--component", "motor=temp")
    frame = shifted(fan(60, 1), "temp", 12, 30)
    frame.to_csv(readings := tmp_path / "new.csv", index=False)
    for flags in ((), ("--detail",), ("--last",)):
        last = pd.read_csv(io.StringIO(wearline("predict", given[3], readings, *flags))).iloc[-1]
        assert last["anomaly"] == last["anomaly.motor"] > 1 > last["anomaly.other"]
        own = wearline_trainer.predict(given[3], frame, last="--last" in flags).iloc[-1]
        assert own["anomaly.motor"] == pytest.approx(last["anomaly.motor"])


@pytest.mark.parametrize("event", ["replaced", "failed"])
@pytest.mark.parametrize("clock", [dated, lambda frame: frame])
def test_a_repair_that_did_not_help_keeps_its_score_in_the_next_life(clock, event):
    bundle = trained(clock(fan(600)), settings={"settle": 24})
    frame = clock(shifted(fan(300, 1, "b"), "temp", 12, 100))
    time = bundle.schema.time_column
    log = pd.DataFrame({"asset": ["b"], time: frame[time][199], "event": event})
    found = wearline_trainer.predict(bundle, frame, events=log)
    assert (found["anomaly"][205:] > 1).all() and found["age"][200] <= 1
    last = wearline_trainer.predict(bundle, frame, events=log, last=True)
    assert last["anomaly"].tolist() == pytest.approx([found["anomaly"][299]])


@pytest.mark.parametrize("uses_it", [True, False])
def test_evaluate_takes_the_tuning_of_the_config(train, tmp_path, uses_it):
    bundle = train(fan(600))[3]
    wearline(*train(fan(600)))
    frame = shifted(shifted(fan(400, 1, "b"), "temp", -20, 100, 150), "vib", 20, 100, 150)
    frame.to_csv(readings := tmp_path / "new.csv", index=False)

    def alerts(**keys):
        own = {"bundle": str(bundle)} if uses_it else {"name": "f", "time_column": "hours"} | LEARN
        fleets, config = [{"topic": "b/{asset}"} | own | keys], tmp_path / "agent.yaml"
        config.write_text(json.dumps({"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": fleets}))
        found = json.loads(wearline("evaluate", bundle, readings, "--json", "-c", config))
        return found["false_alerts"]["count"]

    assert (alerts(), alerts(components={"motor": ["temp"]})) == (1, 2)
    assert alerts(harmful={"temp": "high", "vib": "low"}) == 0


def test_the_word_normal_in_a_log_ends_no_life():
    log = pd.DataFrame({"asset": "a", "hours": [100, 300], "event": ["normal", "replaced"]})
    bundle = trained(fan(600), events=log)
    assert (bundle.summary["lives"], steps(bundle)) == (2, 600)
    with pytest.raises(InputError, match="no such event"):
        trained(fan(600), events=log, event_words="normal=normal")


def test_a_new_part_gets_a_new_level_for_its_own_component_alone():
    bundle = trained(dated(fan(600)), component="motor=temp")
    frame = dated(shifted(shifted(fan(200, 1, "b"), "temp", 3, 100), "vib", 3, 100))
    log = pd.DataFrame({"asset": "b", "time": frame["time"][[99, 120]], "event": "replaced"})
    found = wearline_trainer.predict(bundle, frame, events=log.assign(part=["MOTOR", "hose"]))
    assert found["anomaly.motor"][199] < 1 < found["anomaly.other"][199]
    assert found["age"][199] == 199
