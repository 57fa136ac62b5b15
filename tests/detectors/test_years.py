"""A baseline that grows: never blind, never stuck in alarm, and true to the sensors' own units."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from benchmarks import years
from tests.support.configured import settings_of
from tests.support.fans import NOISE, SENSORS, fan, shifted, slow, usual
from tests.support.needs import shared_data
from tests.support.watching import Run, Story
from wearline_trainer import train

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONTH, YEAR = 720, 8760
MONTHLY = {"learn": "30d", "step": "2"}


def seasonal(rows, seed=0, start=0):
    """A fan whose temperature follows the air, which swings by 24 degrees in a year."""
    frame, random = fan(start + rows, seed)[start:], np.random.default_rng(seed + 100)
    air = (
        12 - 12 * np.cos(2 * np.pi * frame["hours"] / YEAR) + 2 * slow(random, rows, 1, 0.98)[:, 0]
    )
    return frame.assign(air=air, temp=frame["temp"] + air + 0.01 * (air - 12) ** 2)


@pytest.mark.parametrize("months", [1, 6, 12])
@pytest.mark.parametrize(("memory", "rise", "found_by"), [(0.0, 6, 4), (0.95, 30, 20)])
def test_a_ramp_is_not_learned_away(months, memory, rise, found_by):
    frame, size = years.worn_fan(0, months, rise, memory)
    run = Run(frame.drop(columns="time"), **MONTHLY)
    assert run.changes[-1] == "firing" and run.last["drivers"][0]["sensor"] == "temp"
    assert size[int(run.alerts[0]["age"])] < found_by


def test_a_wandering_sensor_gets_no_unlimited_room():
    frame, _ = years.worn_fan(0, 1, 0, 0.95)
    frame = pd.concat([frame, frame.assign(hours=frame["hours"] + len(frame))]).drop(columns="time")
    assert Run(frame, **MONTHLY).changes == []
    creeping = frame.assign(temp=frame["temp"] + np.linspace(0, 30 * NOISE["temp"], len(frame)))
    assert Run(creeping, **MONTHLY).changes[-1] == "firing"


def test_the_seasons_join_a_growing_baseline_and_not_a_fixed_one():
    frame, keys = seasonal(2 * YEAR), MONTHLY | {"conditions": ["speed", "air"]}
    run = Run(shifted(frame, "temp", 8, 2 * YEAR - 100), **keys)
    assert run.changes == ["firing"] and run.alerts[0]["age"] > 2 * YEAR - 100
    assert (run.status[MONTH + 2 :] == "ok").mean() > 0.99
    assert (Run(frame, keep_learning="0", **keys).status == "ok").mean() < 0.8


def test_a_bundle_from_under_a_year_goes_on_growing():
    bundle = train(seasonal(2 * MONTH), model="anomaly", conditions=["speed", "air"])
    run = Run(shifted(seasonal(YEAR, 1, 2 * MONTH), "temp", 8, YEAR - 100), bundle)
    assert run.changes == ["firing"] and (run.status[3:] == "ok").mean() > 0.99


def test_a_young_baseline_is_less_sure_and_a_grown_one_stays_as_it_is():
    frame = years.worn_fan(0, 1, 0, 0.9)[0].drop(columns="time")
    story, rooms = Story(**MONTHLY), []
    for start, stop in ((0, MONTH + 50), (MONTH + 50, YEAR + 500), (YEAR + 500, None)):
        state = story.feed(frame[start:stop]).monitor.state
        memory = state.engine.remember(0)["anomaly"]["memory"]
        watches = state.engine.lineup.group.own("anomaly", state.table.states)[1]
        story.monitor.estimates()
        rooms.append((watches["room"][0, 1], memory["values"].tobytes(), len(memory["ranks"])))
    young, grown, later = rooms
    assert young[0] > 1.3 * grown[0] and grown[1:] == later[1:] and later[2] == 512


def lagging(rows, seed=0):
    """Oil that follows a load, which changes at random, with a time constant of six hours."""
    random = np.random.default_rng(seed)
    load = np.repeat(random.uniform(20, 100, rows // 9 + 1), 9)[:rows]
    true = 30 + lfilter([1 / 6], [1, -5 / 6], 0.4 * load, zi=[0.4 * load[0] * 5 / 6])[0]
    hours, oil = np.arange(1.0, rows + 1), true + random.normal(0, 0.2, rows)
    return pd.DataFrame({"asset": "a", "hours": hours, "load": load, "oil": oil}), true


def test_the_expected_value_allows_for_lag():
    (frame, true), keys = (
        lagging(1000),
        {"sensors": ["oil"], "conditions": ["load"], "learn": "400"},
    )
    run = Run(frame.assign(oil=frame["oil"] + 4 * (frame["hours"] > 900)), **keys)
    (driver,) = run.last["drivers"]
    assert np.std(true - 30 - 0.4 * frame["load"]) > 5
    assert run.changes == ["firing"] and 900 < run.alerts[0]["age"] < 915
    assert driver["baseline"] == pytest.approx(true[-1], abs=1.2)


def test_no_expected_value_is_nonsense():
    frame = lagging(500)[0]
    frame["oil"] = 2 + 0.5 * (frame["load"] - 20)
    frame.loc[450:, ["load", "oil"]] = -20.0, 150.0
    run = Run(frame, sensors=["oil"], conditions=["load"], learn="400")
    assert run.changes == ["firing"] and run.last["drivers"][0]["baseline"] == 0


def test_an_alert_names_only_the_sensors_that_are_off_and_by_how_much():
    frame = shifted(shifted(fan(400), "temp", 60, 300), "vib", -12, 300)
    run = Run(frame)
    (alert,) = run.alerts
    assert [one["sensor"] for one in alert["drivers"]] == ["temp", "vib"]
    temp, vib = (one["value"] - one["baseline"] for one in alert["drivers"])
    assert (temp, vib) == (pytest.approx(30, abs=1.5), pytest.approx(-0.6, abs=0.15))
    assert f"({temp:.3g} higher)" in alert["message"] and "amps" not in alert["message"]
    assert alert["level"] == run.last["level"] == "critical"


def test_an_alert_becomes_critical_once_and_ends_once():
    frame = shifted(shifted(fan(600), "temp", 3, 300, 500), "temp", 20, 400, 450)
    found = [(one["state"], one["level"]) for one in Run(frame).alerts]
    assert found == [("firing", "warning"), ("firing", "critical"), ("resolved", "critical")]


def phases(rows=900):
    """Three windings that wander together."""
    random = np.random.default_rng(0)
    values = 60 + 5 * slow(random, rows, 1, 0.9) + random.normal(0, 0.1, (rows, 3))
    frame = pd.DataFrame(values, columns=["u", "v", "w"])
    return frame.assign(asset="a", hours=np.arange(1.0, rows + 1))


PHASES = {"sensors": ["u", "v", "w"], "conditions": [], "learn": "500"}


def test_a_broken_relation_is_called_that():
    frame = phases()
    (alert,) = Run(frame.assign(v=frame["v"] + 5 * (frame["hours"] > 800)), **PHASES).alerts
    (driver,) = alert["drivers"]
    assert (driver["sensor"], driver["off"], alert["level"]) == ("v", "relation", "warning")
    assert "a relation between them has broken" in alert["message"]
    assert driver["value"] - driver["baseline"] == pytest.approx(5, abs=2.5)


@pytest.mark.parametrize(("side", "sign"), [("high", 1), ("low", -1)])
@pytest.mark.parametrize("size", [5, 100])
def test_only_the_harmful_direction_raises_the_alert(side, sign, size):
    frame, keys = phases(), PHASES | {"harmful": {"*": side}}
    moved = size * (frame["hours"] > 800)
    assert Run(frame.assign(v=frame["v"] - sign * moved), **keys).changes == []
    assert Run(frame.assign(v=frame["v"] + sign * moved), **keys).changes == ["firing"]


def test_a_harmless_stretch_does_not_widen_the_room():
    frame = shifted(shifted(fan(2000), "temp", -40, 300, 1500), "temp", 4, 1900)
    run = Run(frame, harmful={"temp": "high"})
    assert run.changes == ["firing"] and run.alerts[0]["age"] > 1900


@pytest.mark.parametrize("wrap", [np.inf, 4000.0, 300.0])
def test_a_counter_is_left_out(wrap):
    frame = fan(900)
    frame["kwh"] = (frame["amps"].cumsum() * 0.4) % wrap
    frame.loc[700:, "kwh"] -= frame["kwh"][700]
    run = Run(frame, sensors=[*SENSORS, "kwh"])
    assert run.changes == [] and run.last["missing_sensors"] == ["kwh"]
    assert run.last["status"] == "ok"


@pytest.mark.parametrize("flickers", [0, 3, 60])
def test_one_step_of_a_coarse_sensor_is_no_alert(flickers):
    frame = fan(2400, spacing=0.25).assign(bar=4.0)
    frame.loc[np.random.default_rng(0).choice(800, flickers), "bar"] = 4.1
    frame.loc[1200:, "bar"], keys = 4.1, {"sensors": [*SENSORS, "bar"], "step": "1"}
    assert Run(frame, **keys).changes == []
    frame.loc[2000:, "bar"] = 4.5
    assert Run(frame, **keys).changes == ["firing"]


@pytest.mark.parametrize("is_silent", [False, True])
def test_warming_up_after_a_stop_is_not_judged(is_silent):
    frame = fan(500)
    frame.loc[340:, "temp"] -= 30 * np.exp(-np.arange(160) / 3)
    frame.loc[300:339, ["speed", *SENSORS]] = 0.0, 0.0, 20.0, 0.0
    frame, keys = frame.drop(range(300, 340)) if is_silent else frame, {"running": "speed>0"}
    assert "firing" in Run(frame, **keys).changes
    run = Run(frame, after_start="16h", **keys)
    assert run.changes == [] and (run.status == "warming_up").sum() == pytest.approx(16, abs=1)
    hot = frame.assign(temp=frame["temp"] + 4 * (frame["hours"] > 345))
    assert 356 < Run(hot, after_start="16h", **keys).alerts[0]["age"] + 40 * (not is_silent) < 366


@pytest.mark.parametrize("rows", [6000, 40_000], ids=["whole", "merged"])
def test_a_machine_that_starts_in_every_step_is_still_judged(rows):
    frame = shifted(fan(rows, spacing=0.1), "temp", 4, rows - 600)
    frame.loc[frame.index % 10 < 2, ["speed", *SENSORS]] = 0.0, 0.0, 20.0, 0.0
    frame.loc[(frame.index % 10).isin([2, 3]), "temp"] -= np.resize([30, 10, 5], rows // 5)
    story = Story(running="speed>0", step="1", after_start="0.25h").feed(frame)
    before = story.now
    assert story.changes[0] == "firing" and story.alerts[0]["age"] > 0.8 * (rows - 600) / 10
    assert before["drivers"][0]["sensor"] == "temp" and before["anomaly"] > 3
    assert story.tell("serviced", at=5.0).now["anomaly"] == pytest.approx(
        before["anomaly"], rel=0.1
    )


def test_a_machine_that_never_runs_for_long_enough_is_blind():
    frame = fan(500)
    frame.loc[(frame.index > 300) & (frame.index % 3 == 0), "speed"] = 0.0
    run = Run(frame, running="speed>0", after_start="4h")
    assert (run.last["status"], run.last["alerts"]) == ("blind", ["blind"])


def test_a_component_whose_sensors_are_all_dead_is_blind_and_has_no_score():
    frame = fan(400)
    frame.loc[300:, "temp"] = np.nan
    now = Story(components={"motor": ["temp"]}).feed(frame).now
    motor, other = now["components"]
    assert (now["status"], now["alerts"], motor["anomaly"]) == ("blind", ["blind"], None)
    assert 0 < other["anomaly"] == now["anomaly"] < 1


def test_wear_that_passed_for_a_season_is_found_when_the_season_is_back():
    frame = years.worn_fan(0, 6, 12, 0.95)[0].drop(columns="time")
    run = Run(frame, **MONTHLY)
    assert run.changes[-1] == "firing" and run.alerts[0]["age"] < 1.02 * YEAR
    assert run.last["drivers"][0]["baseline"] < usual("temp", frame["speed"].iloc[-1]) + 1.5


def test_a_frozen_sensor_is_missing_and_one_frozen_far_off_keeps_its_alert():
    frame = fan(500).assign(speed=1400.0)
    frame[SENSORS] -= pd.DataFrame({one: usual(one, fan(500)["speed"]) for one in SENSORS}) - 5
    run = Run(frame.assign(vib=frame["vib"].where(frame["hours"] < 300, 5.01)))
    assert run.changes == [] and run.missing[310] == [] and run.missing[330] == ["vib"]
    run = Run(frame.assign(vib=frame["vib"].where(frame["hours"] < 300, 9.0)))
    assert run.changes == ["firing"] and run.last["missing_sensors"] == ["vib"]
    frame.loc[300:, SENSORS] = 5.0
    assert (Run(frame).last["status"], Run(frame).last["alerts"]) == ("blind", ["blind"])


def test_a_condition_that_stops_is_missing_and_its_sensors_are_still_watched():
    frame = fan(700)
    frame.loc[300:599, "speed"] = np.nan
    run = Run(frame)
    assert run.changes == [] and run.missing[310] == ["speed"] and run.missing[601] == []
    assert Run(shifted(frame, "temp", 60, 400)).changes == ["firing"]
    frame.loc[1:, "speed"] = np.nan
    assert Run(frame).last["missing_sensors"] == []  # One that came once is a fact, and stands.


def test_a_condition_that_is_lost_now_and_then_blunts_nothing():
    frame = shifted(fan(1000), "temp", 3, 900)
    frame.loc[5::20, "speed"] = np.nan
    run = Run(frame)
    assert run.changes == ["firing"] and 900 < run.alerts[0]["age"] < 925


@pytest.mark.parametrize("start", ["learn: 30d", "trained on a year"])
def test_real_transformers_are_quiet_for_two_years_and_hot_oil_is_found(start):
    shared_data("transformer_ett")
    plant = years.transformers()
    bundle, frame, _ = years.starts(plant)[start]
    own = frame[frame["asset"] == "ETTh1"]
    driven = np.clip(np.arange(len(own)) - (len(own) - 3000), 0, 2000) / 2000
    alarm, _, alerts = years.followed(bundle, own.assign(OT=own["OT"] + driven * (84 - own["OT"])))
    assert not alarm[:-3000].any() and alarm[-1000:].all()
    assert alerts[0]["drivers"][0]["value"] < 75


@pytest.mark.parametrize(("asset", "start"), [("ETTh1", 800), ("ETTh2", 800), ("ETTh2", 3000)])
def test_real_oil_that_creeps_to_84_degrees_in_its_first_year_is_in_alarm_after_it(asset, start):
    shared_data("transformer_ett")
    plant = years.transformers()
    keys = {"sensors": plant.sensors, "conditions": plant.conditions}
    bundle = settings_of(time_column="time", learn="30d", **keys).bundle
    own = plant.frame[plant.frame["asset"] == asset]
    hot = 84 + np.random.default_rng(0).normal(0, 0.5, len(own))
    driven = np.clip((np.arange(len(own)) - start) / (6 * MONTH), 0, 1)
    alarm = years.followed(bundle, own.assign(OT=own["OT"] + driven * (hot - own["OT"])))[0]
    assert alarm[YEAR:].mean() > 0.9


def test_the_keys_go_over_a_trained_bundle(tmp_path):
    (path := tmp_path / "a.bundle").write_bytes(
        train(fan(600), model="anomaly", conditions="speed").to_bytes()
    )
    keys = {"components": {"motor": ["temp", "amps"]}, "harmful": {"vib": "high"}}
    frame = shifted(shifted(fan(100, 1), "temp", 8, 50), "vib", -20, 50)
    story = Story(settings_of(bundle=str(path), **keys).bundle).feed(frame)
    assert story.changes == ["motor firing"]
