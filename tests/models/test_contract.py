"""What every model must do."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from tests.support import fleets
from tests.support.fleets import MODELS, after, fed, figures, readings, share_of_life, unseen
from tests.support.waiting import until
from wearline import InputError, Monitor
from wearline.formats.catalog import TRAINED as OFFERED
from wearline.formats.packing import pack, unpack
from wearline.formats.saved import read_asset
from wearline.models import allowance, duty, params_type
from wearline.models.distribution import P05, P95, mean
from wearline.monitor.checkpoints import load_asset, save_asset
from wearline.monitor.warm_up import warm_up

SENSORS = ["vibration", "temperature", "pressure", "current"]


@pytest.fixture(params=MODELS)
def model(request, bundle):
    return bundle(request.param)


def assert_sound(quantiles, model):
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= -1e-9).all()
    assert quantiles.min() >= 0 and quantiles.max() <= model.horizon * (1 + 1e-9)


def test_every_model_is_under_contract():
    # test_anomaly.py holds that one to as much of this as applies.
    assert {*MODELS, "anomaly"} == set(OFFERED)


def test_bundle_is_small_and_the_same_each_time(model):
    assert len(model.to_bytes()) <= (512 if model.model in ("auto", "boosted") else 32) * 1024
    assert fleets.train_recipe(model.model).to_bytes() == model.to_bytes()


@pytest.mark.parametrize("recipe", [*MODELS, "precise"])
def test_params_are_stored_as_they_were_loaded(bundle, recipe):
    model = bundle(recipe)
    again = params_type(model.model).from_stored(model.params).to_stored()
    if following := duty.duty_of(model):
        again[duty.KEY] = following.to_stored()
    if allowance.KEY in model.params:
        again[allowance.KEY] = allowance.Allowance.from_stored(
            model.params[allowance.KEY]
        ).to_stored()
    assert pack(again) == pack(model.params)


def assert_layout_names_the_state(model):
    live = Monitor(model).state.engine.lineup.group
    for (name, fields), part in zip(live.layout().items(), live.fresh(), strict=True):
        assert part.ndim == 1, name
        named = np.zeros(len(part), int)
        for field, place in fields.items():
            assert named[place].size and (getattr(place, "stop", 0) or 0) <= len(part), field
            named[place] += 1
        assert not fields or (named == 1).all(), name


def test_the_layout_names_every_part_and_each_place_in_it_once(model):
    assert_layout_names_the_state(model)


def test_forecasts_follow_the_truth(model, bundle):
    frame = unseen(8)
    _, outcome = fed(model, frame)
    assert_sound(outcome.quantiles, model)
    truth = frame.groupby("asset")["cycle"].transform("max") - frame["cycle"]
    late = (truth < 30).to_numpy()
    error = np.abs(mean(outcome.quantiles) - truth)[late].mean()
    floor = np.abs(mean(fed(bundle("age"), frame)[1].quantiles) - truth)[late].mean()
    assert model.model == "age" or error < 0.4 * floor
    low, high = outcome.quantiles[:, P05], outcome.quantiles[:, P95]
    assert ((low <= truth) & (truth <= high)).mean() > 0.55


def test_an_asset_first_seen_part_way_through_life_keeps_its_forecast(model):
    frame = unseen(12)
    share = share_of_life(frame)
    whole, late = (after(model, frame[share.between(start, 0.7)]) for start in (0.0, 0.4))
    ratios = [late[asset]["rul"] / whole[asset]["rul"] for asset in whole]
    assert np.abs(np.log(ratios)).mean() < 0.25


def test_no_look_ahead_and_no_dependence_on_batches(model):
    frame = unseen()
    whole, outcome = fed(model, frame)
    monitor, alerts = Monitor(model, "pumps"), []
    cuts = np.r_[
        0, 1, 2, np.sort(np.random.default_rng(0).choice(np.arange(3, len(frame)), 25, False))
    ]
    for start, end in zip(cuts, [*cuts[1:], len(frame)], strict=True):
        alerts += monitor.feed(readings(model, frame[start:end])).alerts
        estimate = monitor.estimates([frame["asset"][end - 1]])[0]
        assert estimate["rul"] == mean(outcome.quantiles[end - 1])
    assert alerts == outcome.alerts
    assert monitor.estimates() == whole.estimates()


def test_order_within_the_window_does_not_matter(model):
    frame = unseen()[:250]
    jitter = np.arange(len(frame)) + np.random.default_rng(1).uniform(0, 40, len(frame))
    shuffled, expected = after(model, frame.iloc[np.argsort(jitter)]), after(model, frame)
    for asset, estimate in expected.items():
        assert [shuffled[asset][key] for key in ("rul", "rul_p05", "readings")] == [
            estimate[key] for key in ("rul", "rul_p05", "readings")
        ]


def test_state_survives_saving_and_has_a_fixed_size(model):
    frame = unseen(1)
    first, second = fed(model, frame[:50])[0], Monitor(model, "pumps")
    saved = read_asset(unpack(pack(vars(save_asset(first.state, "pump-1")))))
    load_asset(second.state, "pump-1", saved, 0.0)
    outcomes = [monitor.feed(readings(model, frame[50:])) for monitor in (first, second)]
    assert outcomes[0].alerts == outcomes[1].alerts
    assert first.estimates() == second.estimates()
    later = save_asset(second.state, "pump-1")
    assert [part.nbytes for part in later.model.values()] == [
        part.nbytes for part in saved.model.values()
    ]


def test_a_gap_counts_as_the_steps_that_passed(model):
    frame = unseen(1)[:70]
    silent = frame.copy()
    silent.loc[30:59, SENSORS] = np.nan
    with_gap, with_blanks = after(model, frame.drop(range(30, 60))), after(model, silent)
    assert with_gap["pump-1"]["age"] == 70
    assert with_gap["pump-1"]["rul"] == pytest.approx(with_blanks["pump-1"]["rul"], rel=0.2)


@pytest.mark.parametrize("lost", [["temperature"], ["temperature", "pressure"]])
def test_a_missing_sensor_is_not_read_as_its_mean(model, lost):
    frame = unseen(6)
    frame = frame[frame.groupby("asset")["cycle"].transform("max") - frame["cycle"] >= 10]
    whole, partial = after(model, frame), after(model, frame.drop(columns=lost))
    assert np.mean([abs(partial[asset]["rul"] - whole[asset]["rul"]) for asset in whole]) < 7


def test_life_left_does_not_grow_while_every_sensor_is_silent(model):
    frame = unseen(12)
    share = share_of_life(frame)
    frame.loc[share > 0.6, SENSORS] = np.nan
    before, later = (after(model, frame[share <= until]) for until in (0.6, 0.9))
    assert np.mean([later[asset]["rul"] / before[asset]["rul"] for asset in before]) < 0.9


def test_an_asset_that_never_degrades_and_rubbish_stay_finite(model):
    random, frame = np.random.default_rng(3), unseen(1)[:20]
    endless = frame.sample(1500, replace=True, random_state=0).assign(cycle=np.arange(1, 3000, 2))
    rubbish = endless[:300].assign(asset="rubbish")
    rubbish[SENSORS] = random.choice([np.nan, np.inf, 0, -1e25, 1e12, 0.7, 70, 5, 30], (300, 4))
    for rows in (endless, rubbish):
        given = readings(model, rows)
        before = copy.deepcopy(given)
        assert_sound(Monitor(model).feed(given, trace=True).quantiles, model)
        np.testing.assert_array_equal(given.values, before.values)


def arrays_in(params, path=()):
    for key, value in params.items() if isinstance(params, dict) else enumerate(params):
        if isinstance(value, dict | list):
            yield from arrays_in(value, (*path, key))
        elif isinstance(value, np.ndarray) and value.size:
            yield (*path, key)


def test_params_of_the_wrong_shape_are_refused_or_harmless(model):
    refused = 0
    for *path, last in arrays_in(model.params):
        home = params = copy.deepcopy(model.params)
        for key in path:
            home = home[key]
        home[last] = home[last][..., :-1]
        try:
            warm_up(replace(model, params=params))
        except InputError:
            refused += 1
    assert refused


def test_through_a_real_broker(model, broker, agents):
    agents(broker.url, model.model)
    client, frame = broker.client("wearline/#"), unseen(2)
    client.send(*fleets.messages(frame))
    expected = after(model, frame)
    until(lambda: figures(client.estimates().values()) == expected, client.estimates)
