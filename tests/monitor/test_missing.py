"""Dead sensors, and a limit's own sensor."""

import numpy as np
import pandas as pd
import pytest

from tests.support import fleets
from tests.support.configured import bare, feed_rows
from wearline import Monitor
from wearline.monitor.alerts.rules import Rule
from wearline_trainer import train
from wearline_trainer.simulate.fleet import simulate_fleet


def rules_of(alerts):
    return [(alert["rule"], alert["state"]) for alert in alerts]


def sensors(bundle):
    return list(bundle.schema.sensors)


@pytest.mark.parametrize("model", ["hmm", "auto", "trend"])
@pytest.mark.parametrize("death", [np.nan, "stuck"])
def test_dead_sensors_make_an_asset_blind_until_they_come_back(bundle, model, death):
    trained, frame = bundle(model), fleets.unseen(1)
    names, dead = sensors(trained), frame.index.isin(range(30, 75))
    held = [*names, "load"]
    frame.loc[dead, held] = frame.loc[29, held].to_numpy(float) if death == "stuck" else death
    monitor, outcome = fleets.fed(trained, frame[:75])
    (estimate,) = monitor.estimates()
    assert (estimate["status"], estimate["missing_sensors"]) == ("blind", names)
    assert ("blind", "firing") in rules_of(outcome.alerts)
    alerts = monitor.feed(fleets.readings(trained, frame[75:82])).alerts
    (estimate,) = monitor.estimates()
    assert (estimate["status"], estimate["missing_sensors"]) == ("ok", [])
    assert ("blind", "resolved") in rules_of(alerts)


def test_one_dead_sensor_is_named_and_blinds_only_a_forecast_that_rests_on_it(bundle):
    frame = fleets.unseen(1)[:60]
    for model, name, status in [("hmm", "vibration", "ok"), ("trend", "vibration", "blind")]:
        (estimate,) = fleets.fed(bundle(model), frame.assign(**{name: np.nan}))[0].estimates()
        assert (estimate["status"], estimate["missing_sensors"]) == (status, [name])
    other = next(name for name in sensors(bundle("trend")) if name != "vibration")
    (estimate,) = fleets.fed(bundle("trend"), frame.assign(**{other: np.nan}))[0].estimates()
    assert (estimate["status"], estimate["missing_sensors"]) == ("ok", [other])


@pytest.mark.parametrize("kind", ["coarse noise", "moves a sensor", "one for each life"])
def test_a_condition_of_few_values_that_never_comes_is_missed_only_if_it_can_matter(kind):
    history = simulate_fleet(24, seed=1)
    history["dial"] = np.random.default_rng(0).binomial(4, 0.5, len(history)) / 10
    if kind == "moves a sensor":
        history["temperature"] += 50 * history["dial"]
    elif kind == "one for each life":
        history["dial"] = history["asset"].factorize()[0] % 3
    # At one load, since that is a condition that does matter.
    history = history[history["load"] == history["load"].median()].drop(columns="load")
    trained = train(history, model="hmm", conditions="dial")
    life = history[history["asset"] == history["asset"].iloc[0]][:20]
    (full,), (without,) = (
        fleets.fed(trained, frame)[0].estimates() for frame in (life, life.drop(columns="dial"))
    )
    if kind == "coarse noise":
        assert (without["status"], without["missing_sensors"]) == ("ok", [])
        assert without["rul"] == pytest.approx(full["rul"], rel=0.05)
    else:
        assert without["status"] == "blind" and "dial" in without["missing_sensors"]


def test_a_wear_alert_raised_while_blind_says_that_it_rests_on_age(bundle):
    frame = fleets.unseen(1)[:20]
    silent = pd.DataFrame({"asset": frame["asset"][0], "cycle": range(21, 400), "load": 70.0})
    alerts = fleets.fed(bundle("hmm"), pd.concat([frame, silent]))[1].alerts
    wear = [alert["message"] for alert in alerts if alert["rule"] != "blind"]
    assert wear and all("rests on age alone" in text and "Check why" not in text for text in wear)


def test_a_forecast_by_age_is_never_blind(bundle):
    frame = fleets.unseen(1)[:40]
    frame.loc[10:, sensors(bundle("age"))] = np.nan
    monitor, outcome = fleets.fed(bundle("age"), frame)
    assert monitor.estimates()[0]["status"] == "ok" and not outcome.alerts


def test_standing_still_is_not_blindness(bundle):
    frame = fleets.unseen(1, "wall")[:90]
    frame.loc[30:, "load"], frame.loc[30:, sensors(bundle("wall"))] = 0.0, np.nan
    monitor, outcome = fleets.fed(bundle("wall"), frame)
    (estimate,) = monitor.estimates()
    assert (estimate["status"], estimate["missing_sensors"], outcome.alerts) == ("idle", [], [])


@pytest.mark.parametrize("every", [4, 24])
def test_a_slow_sensor_is_missing_only_once_it_is_overdue(every):
    monitor, hours = bare(threshold="dp >= 600"), np.arange(1, 20 * every + 2)
    dp = np.where(hours % every == 1, 100 + hours / every, np.nan)
    feed_rows(monitor, dp=dp[: every + 1])
    assert not feed_rows(monitor, every + 2, dp=dp[every + 1 :])
    alerts = feed_rows(monitor, hours[-1] + 1, dp=np.full(8 * every, np.nan))
    assert rules_of(alerts) == [("blind", "firing")]


@pytest.mark.parametrize("seed", range(3))
def test_values_lost_at_random_raise_nothing(seed):
    random = np.random.default_rng(seed)
    dp = np.where(random.random(400) < 0.25, np.nan, random.normal(100, 1, 400))
    assert not feed_rows(bare(threshold="dp >= 600"), dp=dp)


def test_a_bare_limit_raises_nothing_from_its_first_few_readings():
    monitor, frame = (
        bare(threshold="vibration>=1.3", time_column="cycle", life="150"),
        fleets.unseen(100),
    )
    assert not monitor.feed(fleets.readings(monitor.bundle, frame[frame["cycle"] <= 5])).alerts


def fans(count, days, seed):
    random = np.random.default_rng(seed)
    shape = (count * days,)
    warmth = random.normal(0, 1, shape)
    return pd.DataFrame(
        {
            "asset": np.repeat([f"fan-{number}" for number in range(count)], days),
            "cycle": np.tile(np.arange(1, days + 1), count),
            "vib": 2 + 0.03 * warmth + random.normal(0, 0.05, shape),
            "temp": 60 + warmth + random.normal(0, 0.3, shape),
            "amps": 30 + 0.5 * warmth + random.normal(0, 0.2, shape),
            "speed": random.choice([900.0, 1200.0], shape),
            "failed": 0,
        }
    )


@pytest.fixture(scope="module")
def healthy_bundle():
    return train(fans(12, 150, 0), threshold="vib>=7.1", conditions="speed", model="trend")


@pytest.mark.parametrize("change", [{}, {"temp": 30, "amps": 15}, {"speed": 4000}, {"speed": None}])
def test_the_way_to_a_limit_is_never_left_out(healthy_bundle, change):
    """Alone, with the other sensors moving too, and under new or unknown conditions."""
    frame = fans(1, 140, 1)
    rise = np.clip((frame["cycle"] - 60) / 80, 0, None)
    frame["vib"] += 5.0 * rise
    for name, by in change.items():
        frame[name] += np.nan if by is None else by * rise
    monitor, outcome = fleets.fed(healthy_bundle, frame)
    first = next(alert for alert in outcome.alerts if alert["rule"] == "plan-repair")
    assert first["age"] < 130 and monitor.estimates()[0]["wear_index"] == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_alert_for_a_crossed_limit_quotes_the_value_that_crossed(sign):
    monitor = bare(threshold="vib >= 7.1" if sign > 0 else "vib <= -7.1")
    vib = np.r_[np.random.default_rng(0).normal(2, 0.05, 40), 10.1, 10.2, 10.25]
    (alert,) = feed_rows(monitor, vib=sign * vib)
    assert f"at {sign * 10.25}." in alert["message"]
    assert alert["drivers"][0]["value"] == pytest.approx(sign * 10.25, abs=0.01)


def test_a_users_rule_keeps_a_name_that_a_built_in_alert_has(bundle):
    frame = fleets.unseen(1)[:40]
    frame.loc[10:, sensors(bundle("hmm"))] = np.nan
    monitor = Monitor(bundle("hmm"), rules=[Rule("blind", "critical", 1e6)])
    monitor.feed(fleets.readings(bundle("hmm"), frame))
    assert monitor.estimates()[0]["alerts"] == ["blind", "wearline-blind"]
