"""Forecasts when the load changes. The pumps' lives go as 1 / load², so the truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.planning.loads import changing_fleet, loaded_fleet, planned_fleet
from tests.support import fleets
from wearline import Monitor, load_bundle
from wearline.errors import InputError
from wearline.models.base import allocate
from wearline.models.duty import KEY, Duty, duty_of
from wearline.monitor.deadlines import Deadlines
from wearline.monitor.estimate import STATUSES, Doubt
from wearline_trainer import train
from wearline_trainer.lives import Life
from wearline_trainer.scoring.backtest import life_steps


@pytest.fixture(scope="module")
def loaded(loaded_bundle):
    return load_bundle(loaded_bundle)


def traced(bundle, frame):
    return Monitor(bundle).traced(fleets.readings(bundle, frame))[0]


def judged(bundle, frame, rows):
    """The median of the forecast over the truth, and how often the range held."""
    figures = {name: one[rows] for name, one in traced(bundle, frame).forecast.figures.items()}
    truth = frame["left"][rows].to_numpy() + 0.5
    held = (figures["rul_p05"] <= truth) & (truth <= figures["rul_p95"])
    return np.median(figures["rul_p50"] / truth), held.mean()


@pytest.fixture(scope="module")
def blend():
    return train(loaded_fleet(24, 1), conditions="load")


@pytest.mark.parametrize("model", ["countdown", "age", "hmm", "boosted", "auto"])
def test_a_forecast_follows_a_lasting_change_of_load(loaded, blend, model):
    bundle = {"countdown": loaded, "auto": blend}.get(model)
    bundle = bundle or train(loaded_fleet(40, 1), model=model, conditions="load")
    for before, after in ((72, 100), (100, 72)):
        frame = changing_fleet(30, 7, before, after)
        ratio, held = judged(bundle, frame, frame["since"].isin([8, 15]))
        assert 0.8 < ratio < 1.25 and held >= 0.8


def test_where_each_life_had_one_load_a_steady_asset_keeps_its_counted_age(blend):
    plain = replace(blend, params={key: one for key, one in blend.params.items() if key != KEY})
    frame = changing_fleet(3, 7, 90, 90)
    assert np.allclose(*(traced(one, frame).forecast.rul for one in (blend, plain)), rtol=1e-3)


def test_the_estimate_says_which_duty_it_assumes(loaded):
    frame = changing_fleet(1, 7, 72, 100)
    for since, load in ((0, 72), (3, 72), (6, 100)):
        (estimate,) = fleets.fed(loaded, frame[frame["since"] <= since])[0].estimates()
        assert estimate["assumed_conditions"] == {"load": pytest.approx(load, abs=0.01)}
        assert estimate["pace"] == pytest.approx((load / 81) ** 2, rel=0.1)
        assert estimate["age"] == len(frame[frame["since"] <= since])


def test_an_odd_shift_does_not_swing_it(loaded):
    frame = changing_fleet(1, 7, 72, 72)
    odd = frame["since"].between(1, 3)
    harder = frame.copy()
    harder.loc[odd, ["load", "vibration", "temperature"]] += [28, 0.004 * 28, 0.15 * 28]
    usual, shaken = (traced(loaded, one).forecast.rul for one in (frame, harder))
    near = frame["since"].between(0, 20)
    assert np.allclose(shaken[near], usual[near], rtol=0.1)


def test_a_load_that_alternates_wears_at_its_mean_pace(loaded):
    frame = changing_fleet(1, 7, 80, 80)[:60]
    paces = [
        traced(loaded, frame.assign(load=np.resize(loads, 60))).diagnosis["pace"][-1]
        for loads in ([65], [100], [65, 65, 100, 100])
    ]
    assert paces[2] == pytest.approx(np.mean(paces[:2]), rel=0.03)


@pytest.mark.parametrize("length", [15, 25])
def test_campaigns_are_expected_to_go_on_alternating(loaded, length):
    frame = planned_fleet(20, 7, np.repeat([62.0, 100.0] * 40, length))
    ratio, held = judged(loaded, frame, frame["cycle"] > 3.5 * length)
    assert 0.9 < ratio < 1.15 and held >= 0.8


@pytest.mark.parametrize(("first", "last", "least"), [(62, 102, 0.9), (102, 62, 0.7)])
def test_a_load_that_keeps_moving_one_way_is_no_campaign_and_the_range_allows_for_more(
    loaded, first, last, least
):
    frame = planned_fleet(20, 7, np.r_[np.linspace(first, last, 150), np.full(400, last)].round(1))
    assert judged(loaded, frame, frame["cycle"].between(30, 130))[1] >= least
    (estimate,) = fleets.fed(loaded, frame[:100])[0].estimates()
    assert estimate["assumed_conditions"]["load"] == pytest.approx(frame["load"][99], abs=5)


def test_the_range_narrows_again_once_the_load_has_stopped_moving(loaded):
    frame = planned_fleet(1, 7, np.r_[np.linspace(62, 80, 50), np.full(400, 80)].round(1))
    figures = traced(loaded, frame).forecast.figures
    widths = np.log(figures["rul_p95"] / figures["rul_p05"])
    assert widths[100] < 0.75 * widths[48]


@pytest.mark.parametrize("loads", [(62, 100), (100, 62)])
def test_a_load_that_stays_where_it_used_to_alternate_widens_the_range(loads, monkeypatch):
    # The check on failing forecasts would widen both ranges, and hide what the duty does.
    monkeypatch.setattr(Deadlines, "wrong_for", lambda self, states, rows: np.zeros(len(rows)))
    history = planned_fleet(20, 1, np.repeat([62.0, 100.0] * 40, 15)).drop(columns="left")
    bundle, frame = (
        train(history, model="countdown", conditions="load"),
        changing_fleet(20, 7, *loads),
    )
    plain = replace(bundle, params={key: one for key, one in bundle.params.items() if key != KEY})
    wide, narrow = (judged(one, frame, frame["since"] > 30)[1] for one in (bundle, plain))
    status = np.array(STATUSES)[traced(bundle, frame).status]
    assert set(status[frame["since"] > 35]) == {"doubtful"}
    assert "doubtful" not in np.array(STATUSES)[traced(bundle, history).status]
    assert wide >= 0.7 and narrow < 0.3


def test_train_says_when_a_load_is_taken_as_a_sensor_or_its_effect_is_not_told(caplog):
    train(loaded_fleet(4, 1), model="hmm")  # too few lives to show that it is free of wear
    assert "--conditions load" in caplog.text and "cannot tell" not in caplog.text
    train(loaded_fleet(5, 1), model="hmm", conditions="load")
    assert "cannot tell how load" in caplog.text


def test_where_loads_keep_changing_the_range_allows_for_the_next_change():
    bundle = train(loaded_fleet(80, 3, spells=3), model="countdown", conditions="load")
    frame = loaded_fleet(40, 9, spells=3)
    frame["left"] = frame.groupby("asset").cumcount(ascending=False)
    ratio, held = judged(bundle, frame, frame["cycle"].isin([20, 45, 70, 95]))
    assert 0.85 < ratio < 1.15 and held >= 0.8


def test_an_effect_that_cannot_be_told_widens_the_range_after_a_lasting_change():
    bundle = train(loaded_fleet(5, 1), model="age", conditions="load")
    assert "pace" not in fleets.fed(bundle, loaded_fleet(1, 2))[0].estimates()[0]
    plain = replace(bundle, params={key: one for key, one in bundle.params.items() if key != KEY})
    seen = bundle.acceleration.seen[0]
    frame = changing_fleet(1, 7, seen.low, seen.high)
    wide, usual = (traced(one, frame).forecast.figures for one in (bundle, plain))
    before, after = frame["since"] <= 3, frame["since"] == 10
    assert all(np.array_equal(wide[name][before], usual[name][before]) for name in usual)
    assert wide["rul_p50"][after] == usual["rul_p50"][after]
    assert wide["rul_p95"][after] > 1.15 * usual["rul_p95"][after]


@settings(max_examples=30)
@given(st.lists(st.floats(0.0, 1.0), min_size=2, max_size=60))
def test_the_equivalent_age_is_the_sum_of_the_paces(loaded, shares):
    params, rows = duty_of(loaded), np.arange(len(shares))
    duty, shares = Duty(params, 10**6), np.array(shares)[:, None]
    blank = np.zeros(len(rows))
    life = Life("a", rows, rows * 1.0, blank, blank, params.lows + shares * params.widths, 0, True)
    steps = duty.update(allocate(duty, 1), life_steps(life, 10**6, 0 * rows, 0 * rows))
    assert np.allclose(steps.age, np.r_[0, np.exp(params.log_pace(shares))[1:].cumsum()])
    assert (np.abs(steps.index - steps.age) <= 0.5 + 1e-6).all()
    assert np.array_equal(steps.elapsed.cumsum(), steps.index)


def test_late_readings_give_the_same(loaded):
    frame = changing_fleet(1, 7, 72, 100).query("since <= 20")
    late, monitor = frame["since"].between(-30, 4), Monitor(loaded, "pumps")
    for part in (frame[~late], frame[late]):
        monitor.feed(fleets.readings(loaded, part))
    assert fleets.figures(monitor.estimates()) == fleets.after(loaded, frame)


def test_a_malformed_duty_is_refused(loaded):
    stored = loaded.params[KEY]
    for key in stored:
        for wrong in ("x", [[1, 2]], np.nan):
            spoiled = replace(loaded, params=loaded.params | {KEY: stored | {key: wrong}})
            with pytest.raises(InputError, match="content is not valid"):
                Monitor(spoiled)


def test_a_load_that_nobody_named_is_found_and_followed():
    bundle = train(loaded_fleet(40, 1), model="countdown")
    frame = changing_fleet(30, 7, 72, 100)
    ratio, held = judged(bundle, frame, frame["since"].isin([8, 15]))
    assert bundle.schema.conditions == ("load",) and 0.8 < ratio < 1.25 and held >= 0.8


@pytest.mark.parametrize("kind", ["one way", "either way", "noise", "opted out"])
def test_a_power_that_shows_wear_or_only_noise_stays_a_sensor(kind):
    history, random = loaded_fleet(20, 1, loads=(80, 80)), np.random.default_rng(0)
    pump, late = history["asset"].factorize()[0], fleets.share_of_life(history) ** 6
    power = {"one way": late, "either way": late * (-1) ** pump, "noise": 0, "opted out": pump}[
        kind
    ]
    history["power"] = 50 + 5 * power + random.normal(0, 0.2, len(history))
    named = {"conditions": ""} if kind == "opted out" else {}
    assert "power" in train(history, model="hmm", **named).schema.sensors


def test_a_load_that_stays_for_longer_than_any_did_in_training_is_taken_to_go_on():
    bundle = train(loaded_fleet(60, 3, spells=10), model="countdown", conditions="load")
    frame = planned_fleet(20, 4, np.full(2000, 62.0))
    ratio, held = judged(bundle, frame, frame["cycle"].between(80, 200))
    assert 0.8 < ratio < 1.25 and held >= 0.8


def test_small_changes_one_way_add_up_where_the_effect_cannot_be_told():
    bundle = train(loaded_fleet(5, 3, power=0.0), model="countdown", conditions="load")
    assert not duty_of(bundle).paced
    low, high = bundle.acceleration.seen[0].low, bundle.acceleration.seen[0].high
    frame = planned_fleet(1, 7, np.r_[np.linspace(low, high, 80), np.full(400, high)].round(1))
    assert traced(bundle, frame).doubts[60] == Doubt.DUTY
