"""The score and the alarm of `anomaly`, through the monitor."""

import numpy as np
import pandas as pd
import pytest

from tests.models import test_contract as contract
from tests.support import fleets
from tests.support.configured import settings_of
from tests.support.fans import LEARN, NOISE, SENSORS, fan, shifted, slow, usual
from tests.support.watching import Run, Story
from wearline import InputError, Monitor
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.domain.readings import Event
from wearline.formats.packing import pack
from wearline.monitor.events import apply_event
from wearline.monitor.record.bounds import most_rows
from wearline_trainer import train

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def plain(values):
    frame = pd.DataFrame(values).add_prefix("x")
    return frame.assign(asset="a", hours=np.arange(1.0, len(frame) + 1)), list(frame)


def learned(values, learn=500):
    frame, names = plain(values)
    return Run(frame, learn=str(learn), sensors=names, conditions=[])


@pytest.fixture(scope="module")
def trained():
    return train(fan(600), model="anomaly", conditions="speed")


def test_it_learns_for_as_long_as_it_is_told_and_then_stays_quiet():
    for seed in range(5):
        run = Run(fan(2000, seed))
        assert set(run.status[:200]) == {"learning"} and set(run.status[200:]) == {"ok"}
        assert np.isnan(run.score[:200]).all() and 0.2 < np.median(run.score[200:]) < 0.8
        assert run.changes == [] and run.last["rul"] is None


@pytest.mark.parametrize("name", SENSORS)
def test_a_fault_within_the_range_that_speed_explains_is_named_with_its_values(name):
    frame = shifted(fan(400), name, 5, 300)
    run = Run(frame)
    assert run.changes == ["firing"] and 300 < run.alerts[0]["age"] < 312
    assert name in run.alerts[0]["message"]
    (driver,), last = run.last["drivers"], frame.iloc[-1]
    assert driver["sensor"] == name
    assert driver["value"] == pytest.approx(last[name], abs=0.1 * NOISE[name])
    assert driver["baseline"] == pytest.approx(usual(name, last["speed"]), abs=NOISE[name])


def test_the_score_is_the_smoothed_residual_of_a_regression_over_its_room():
    frame = shifted(fan(400), "temp", 2, 200)
    # The later speeds are well within those that were learned, so the room is the same for all.
    inward = 0.3 * (1400 - frame["speed"]) * (frame["hours"] > 200)
    frame = frame.assign(speed=frame["speed"] + inward, temp=frame["temp"] + inward / 50)
    run, speed = Run(frame, sensors=["temp"], keep_learning="0"), frame["speed"] / 1000
    line = np.polyfit(speed[:200], frame["temp"][:200], 1)
    deviation = (frame["temp"] - np.polyval(line, speed))[200:].ewm(alpha=0.1, adjust=False).mean()
    # Smoothed noise has a variance of 0.1 / 1.9, and the fit adds about 2 / 200.
    room = 5.5 * NOISE["temp"] * np.sqrt(0.1 / 1.9 + 2 / 200)
    misfit = 0.05 * np.ptp(np.polyval(line, speed[:200]))
    rooms = deviation[50:] / run.score[250:]
    np.testing.assert_allclose(rooms, rooms.median(), rtol=0.03)
    assert 1 <= rooms.median() / np.hypot(room, misfit) < 1.25


@pytest.mark.parametrize("size", [10, 1e4, 1e25])
def test_a_glitch_raises_nothing_and_spoils_no_baseline(size):
    frame = shifted(shifted(fan(500), "temp", size, 100, 101), "vib", size, 300, 302)
    assert Run(frame).changes == []
    assert Run(shifted(frame, "temp", 5, 400)).changes == ["firing"]


def test_the_alert_resolves_soon_after_any_fault_and_does_not_flap():
    for size in (6, 1e4):
        run = Run(shifted(fan(500), "vib", size, 300, 350))
        assert run.changes == ["firing", "resolved"] and run.alerts[1]["age"] < 385
    marginal = Run(shifted(fan(2200), "vib", 1.6, 200), keep_learning="0")
    crossings = np.diff(marginal.score[200:] > 1).sum()
    assert crossings > 100 and 1 <= len(marginal.changes) <= 7


@pytest.mark.parametrize(("keep_learning", "found_by"), [("0", 1500), ("365d", 2000)])
def test_slow_wear_is_not_learned_away(keep_learning, found_by):
    frame = fan(4000)
    frame["vib"] += np.linspace(0, 8 * NOISE["vib"], 4000)
    run = Run(frame, keep_learning=keep_learning)
    assert run.alerts[0]["age"] < found_by and run.changes[-1] == "firing" and run.score[-1] > 2


def test_a_wandering_sensor_is_quiet_until_it_jumps_and_blunts_no_other():
    random = np.random.default_rng(1)
    for _ in range(4):
        values = np.c_[random.normal(size=1500).cumsum(), random.normal(size=(1500, 2))]
        assert learned(values).changes == []
        for column, size in ((0, 40), (1, 3)):
            faulty = values + size * np.outer(np.arange(1500) >= 1400, np.eye(3)[column])
            assert learned(faulty).alerts[0]["drivers"][0]["sensor"] == f"x{column}"


def test_a_long_baseline_sees_slow_wear_in_a_wandering_sensor():
    frame, _ = plain(slow(np.random.default_rng(0), 9000, 1, 0.95))
    bundle, later = train(frame[:6000], model="anomaly"), frame[6000:]
    assert Run(later, bundle).changes == []
    assert (
        Run(later.assign(x0=later["x0"] + np.linspace(0, 7, 3000)), bundle).changes[-1] == "firing"
    )


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_52_correlated_sensors_and_500_rows(missing):
    random = np.random.default_rng(2)
    values = slow(random, 1500, 6, 0.8) @ random.normal(size=(6, 52))
    values += 0.3 * random.normal(size=values.shape)
    values[:, 1] = values[:, 0] + 0.01 * random.normal(size=1500)
    values[1300:, 7] += 1.2 * values[:, 7].std()
    values[:-1][random.random((1499, 52)) < missing] = np.nan
    run = learned(values)
    assert run.changes == ["firing"] and 1300 < run.alerts[0]["age"] < 1330
    assert run.last["drivers"][0]["sensor"] == "x7"


def test_one_sensor_that_grows_noisy_or_was_constant():
    noise = np.random.default_rng(3).normal(size=(900, 1))
    assert learned(noise).changes == []
    assert learned(noise * np.where(np.arange(900) < 800, 1, 5)[:, None]).changes == ["firing"]
    assert learned(np.r_[np.full(700, 20.0), np.full(50, 20.1), np.full(50, 25.0)]).alerts[0][
        "age"
    ] == pytest.approx(755, abs=3)


def test_lost_sensors_raise_nothing_and_the_others_are_still_watched():
    frame = fan(700)
    frame.loc[300:, "temp"], frame["amps"] = np.nan, np.nan
    assert Run(frame).changes == []
    run = Run(shifted(frame, "vib", 4, 600))
    assert run.changes == ["firing"] and run.last["missing_sensors"] == ["temp", "amps"]


@pytest.mark.parametrize("sent", ["every 12th", "half of them", "from the 100th"])
def test_a_sensor_with_gaps_in_the_baseline_is_watched(sent):
    for seed in range(4):
        frame, rows = shifted(fan(1000, seed), "temp", 10, 900), np.arange(1000)
        lost = {
            "every 12th": rows % 12 > 0,
            "half of them": np.random.default_rng(seed).random(1000) < 0.5,
            "from the 100th": rows < 100,
        }
        run = Run(frame.assign(temp=frame["temp"].mask(lost[sent])))
        assert run.changes == ["firing"] and 900 < run.alerts[0]["age"] < 930


def test_a_sensor_that_the_baseline_hardly_saw_is_left_out_and_blunts_no_other():
    frame = fan(900)
    frame.loc[:194, "temp"] = np.nan
    run = Run(shifted(frame[:250], "vib", 4, 220))
    assert run.changes == ["firing"] and run.last["missing_sensors"] == ["temp"]
    run = Run(shifted(frame, "temp", 6, 850))
    assert run.changes == ["firing"] and run.last["missing_sensors"] == []
    turns = np.where(np.eye(40)[np.arange(300) % 40] > 0, np.arange(300.0)[:, None], np.nan)
    assert np.isnan(learned(turns, 50).score).all()


def test_idle_time_and_holes_are_no_part_of_the_baseline():
    frame = fan(900)
    frame.loc[(frame["hours"] // 20) % 3 == 1, ["speed", *SENSORS]] = 0.0, 0.01, 20.0, 0.0
    run = Run(frame, running="speed>0")
    assert run.changes == [] and 280 < np.isnan(run.score).sum() < 310
    assert Run(shifted(frame, "vib", 4, 800), running="speed>0").changes == ["firing"]
    assert Run(fan(400).drop(range(30, 300))).last["status"] == "learning"


def test_conditions_far_from_the_baseline_give_no_score():
    frame = fan(400)
    frame.loc[300:349, "speed"] = 2600.0
    run = Run(frame)
    assert run.changes == [] and np.isnan(run.score[305:350]).all()
    assert set(run.status[305:350]) == {"unfamiliar"} and run.status[-1] == "ok"


@pytest.mark.parametrize(
    ("steps", "changes"), [(8, []), (50, [("firing", 312), ("resolved", 362)])]
)
def test_a_lasting_lack_of_a_score_raises_an_alert(steps, changes):
    frame = fan(400)
    frame.loc[300 : 299 + steps, "speed"] = 2600.0
    alerts = Story().feed(frame).alerts
    assert [(one["state"], one["age"]) for one in alerts] == changes
    assert all(one["rule"] == "unfamiliar" for one in alerts)
    assert not alerts or "Check speed" in alerts[0]["message"]


def test_a_step_that_is_still_open_is_not_taken_for_a_noisy_one():
    run = Run(fan(12_000, spacing=1 / 40), step="1")
    assert run.changes == [] and np.nanmax(run.score) < 1


def test_sensitivity_moves_the_limit_of_both_kinds(trained, tmp_path):
    (path := tmp_path / "fans.bundle").write_bytes(trained.to_bytes())
    frame = shifted(fan(330, 1), "vib", 0.6, 250)
    for keys in (LEARN, {"bundle": str(path)}):
        low, high = (Run(frame, settings_of(**keys, sensitivity=x).bundle) for x in ("0.5", "4.5"))
        assert low.changes == [] and "firing" in high.changes
        assert np.median(high.score[220:] / low.score[220:]) == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("threshold", ["vib>=5", "vib>=5 or temp>200"])
def test_with_a_threshold_there_is_a_remaining_life_too(threshold):
    frame = fan(700).assign(vib=np.random.default_rng(0).normal(3, 0.02, 700))
    frame["vib"] += np.maximum(frame["hours"] - 250, 0) / 300
    bundle = train(fan(400), model="anomaly", conditions="speed", threshold=threshold)
    for run in (Run(frame, threshold=threshold), Run(frame, bundle)):
        assert run.last["anomaly"] > 1 and run.changes[-1] == "firing"
        assert run.last["rul"] == pytest.approx(150, rel=0.4)


def test_the_baseline_outlasts_the_merging_of_a_long_record():
    rows = 3 * most_rows(4)
    frame = shifted(fan(rows), "vib", 1.2, rows - 60)
    bundle = settings_of(**LEARN).bundle
    monitor = Monitor(bundle, "fans")
    for part in np.array_split(np.arange(rows), 12):
        monitor.feed(fleets.readings(bundle, frame.iloc[part]))
    before = monitor.estimates()[0]
    for event in (Event("a", "replaced", "order", 5000.0), Event("a", "withdrawn", of="order")):
        apply_event(monitor, event, 0.0)
    after = monitor.estimates()[0]
    assert after["life"] == 1 and after["alerts"] == before["alerts"]
    assert after["anomaly"] == pytest.approx(before["anomaly"], rel=0.01)


def test_machines_that_differ_each_show_their_own_level():
    levels = np.random.default_rng(0).normal(0, 10, 5)
    history = pd.concat(fan(300, k, f"fan{k}", level) for k, level in enumerate(levels))
    bundle = train(history, model="anomaly", conditions="speed")
    other = shifted(shifted(fan(400, 9), "temp", 12, 0), "vib", 1e4, 5, 6)
    run = Run(other, bundle)
    assert run.changes == [] and set(run.status[:24]) == {"learning"} and run.status[30] == "ok"
    assert Run(shifted(other, "vib", 4, 300), bundle).changes == ["firing"]
    assert Run(shifted(other, "vib", 200, 0), bundle).changes == ["firing"]
    alike = pd.concat(fan(300, k, f"fan{k}") for k in range(5))
    assert train(alike, model="anomaly", conditions="speed").params["learn"] == 0


@pytest.fixture(scope="module", params=["trained", "learning", "both"])
def pumps(request):
    if request.param == "trained":
        return train(fleets.unseen(12, seed=1), model="anomaly", conditions="load")
    keys = {"learn": "30", "sensors": contract.SENSORS, "conditions": ["load"]}
    keys |= {"threshold": fleets.LIMIT} if request.param == "both" else {}
    return settings_of(time_column="cycle", **keys).bundle


def test_the_contract(pumps):
    contract.assert_layout_names_the_state(pumps)
    contract.test_state_survives_saving_and_has_a_fixed_size(pumps)
    assert pack(AnomalyParams.from_stored(pumps.params).to_stored()) == pack(pumps.params)
    if "memory" in pumps.params:
        contract.test_params_of_the_wrong_shape_are_refused_or_harmless(pumps)
        again = train(fleets.unseen(12, seed=1), model="anomaly", conditions="load")
        assert again.to_bytes() == pumps.to_bytes() and len(again.to_bytes()) < 32 * 1024


def test_no_look_ahead_and_no_dependence_on_batches_or_order(pumps):
    frame = fleets.unseen()
    whole, monitor, alerts = Run(frame, pumps), Monitor(pumps, "fans"), []
    assert "firing" in whole.changes
    for part in np.array_split(np.arange(len(frame)), 37):
        alerts += monitor.feed(fleets.readings(pumps, frame.iloc[part])).alerts
        score = monitor.estimates([frame["asset"][part[-1]]])[0]["anomaly"]
        assert (score or np.nan) == pytest.approx(whole.score[part[-1]], rel=1e-3, nan_ok=True)
    assert [one for one in alerts if one["rule"] == "anomaly"] == whole.alerts
    jitter = np.arange(len(frame)) + np.random.default_rng(1).uniform(0, 40, len(frame))
    shuffled = Run(frame.iloc[np.argsort(jitter)], pumps).monitor
    for one in whole.monitor.estimates():
        assert shuffled.estimates([one["asset"]])[0]["anomaly"] == one["anomaly"]


def test_rubbish_gives_a_finite_score_or_none(pumps):
    for seed in range(8):
        random, frame = np.random.default_rng(seed), fleets.unseen(1)[:90]
        junk = random.choice([np.nan, np.inf, 0, -1e25, 1e12, 1e-30, 70], 1 + seed % 4)
        columns = [*contract.SENSORS, "load"][: 2 + seed % 4]
        frame.loc[50 * (seed // 4) :, columns] = random.choice(junk, (90, 5))[
            50 * (seed // 4) :, : len(columns)
        ]
        run = Run(frame, pumps)
        assert np.isfinite(run.score[run.status == "ok"]).all()


def test_any_steps_give_a_valid_baseline():
    for seed in range(60):
        random = np.random.default_rng(seed)
        rows, sensors, conditions = random.integers([20, 1, 0], [90, 30, 6]).tolist()
        values = random.normal(size=(rows, sensors + conditions)).cumsum(axis=seed % 2)
        values = np.round(values * 10.0 ** random.integers(-2, 3, values.shape[1]))
        values *= 10.0 ** random.integers(-20, 20, values.shape[1])
        values[:, :sensors][random.random((rows, sensors)) < random.choice([0, 0.05, 0.7])] = np.nan
        frame, names = plain(np.tile(values, (3, 1)))
        run = Run(
            frame, learn=str(rows), step="1", sensors=names[:sensors], conditions=names[sensors:]
        )
        assert np.isfinite(run.score[run.status == "ok"]).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"learn": "100"}, "sensors: name the sensors"),
        ({"sensors": ["a"]}, "learn: `sensors` and `conditions` need this key"),
        ({"learn": "0", "sensors": ["a"]}, "learn: must be at least"),
        ({"learn": "soon", "sensors": ["a"]}, "learn: 'soon' is not a number"),
        ({"learn": "9", "sensors": "a"}, "sensors: expected a list"),
        ({"learn": "9", "sensors": ["hours"]}, "is the time column"),
        ({"learn": "9", "sensors": ["a"], "conditions": ["a"]}, "both a sensor and a condition"),
        ({"learn": "9", "sensors": list(map(str, range(257)))}, "at most 256"),
        (LEARN | {"step": "0.1"}, "from 20 to 512 steps"),
        (LEARN | {"life": "900"}, "life: this key is for a fleet with a threshold"),
        (LEARN | {"sensitivity": "0"}, "sensitivity: must be at least 0.01"),
        ({"threshold": "a>1", "sensitivity": "2"}, "sensitivity: this key is for `learn`"),
        (LEARN | {"components": {"a": ["vib"], "b": ["v*"]}}, "'vib' is in both 'a' and 'b'"),
        (LEARN | {"components": {"a": ["vob"]}}, "components: no sensor is named 'vob'"),
        (LEARN | {"components": {"a": []}}, "has no sensors"),
        (LEARN | {"components": ["vib"]}, "components: expected keys with values"),
        (LEARN | {"components": {f"c{k}": ["vib"] for k in range(25)}}, "at most 24"),
        (LEARN | {"harmful": {"vib": "up"}}, "must be high, low or both"),
        (LEARN | {"after_start": "-1h"}, "after_start: must be at least"),
        ({"threshold": "a>1", "harmful": {"a": "high"}}, "harmful: this key is for `learn`"),
        ({"bundle": "x", "learn": "9"}, "learn: the bundle settles this"),
    ],
)
def test_a_wrong_config_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        settings_of(**keys)


@pytest.mark.parametrize(
    ("learn", "minutes"), [("14d", 40), ("25h", 3), ("90d", 300), ("1h", 8 / 60)]
)
def test_the_step_is_a_round_one(learn, minutes):
    bundle = settings_of(time_column="time", learn=learn, sensors=["a"]).bundle
    assert bundle.step * 60 == pytest.approx(minutes)
