"""Operating conditions that differ from asset to asset, and that set how long each lasts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.models.test_contract import assert_layout_names_the_state
from tests.support.fleets import after, fed, figures, readings
from wearline import InputError, Monitor
from wearline.models.duty import KEY
from wearline.monitor.warm_up import warm_up
from wearline_trainer import train

QUICK = {"model": "boosted", "settings": {"trees": 60, "rate": 0.1}}


def worked(loads, seed, until=1.0):
    """Life is in inverse proportion to the load, and no wear shows until late in it."""
    random, frames = np.random.default_rng(seed), []
    for number, load in enumerate(loads):
        life = 450 / load * random.lognormal(0, 0.05)
        cycles = np.arange(1, round(life * until) + 1)
        wear = np.exp((cycles / life - 1) / 0.12) + random.normal(0, 0.1, (2, len(cycles)))
        sensors = {"vibration": load + 2 * wear[0], "heat": 40 + 3 * load + 8 * wear[1]}
        columns = {"asset": f"a{number}", "cycle": cycles, "load": load, "on": 1}
        frames.append(pd.DataFrame(columns | sensors))
    return pd.concat(frames, ignore_index=True)


@pytest.fixture(scope="module")
def bundle():
    return train(worked(np.linspace(2, 5, 20), 0), conditions="load", running="on>0", **QUICK)


def duty_after(bundle, frame):
    """The mean load over the life and of late, as the agent's own state holds them."""
    engine = fed(bundle, frame)[0].state.engine
    next(engine.snapshots(np.array([0])))
    scaled = engine.lineup.forecaster.duty.table(engine.table.states[1], np.array([0]))[0]
    return scaled * engine.prep.condition_scales + engine.prep.center[len(bundle.schema.sensors)]


@pytest.mark.parametrize("loads", [np.tile([2.0, 3.0, 5.0], 8), np.linspace(2, 5, 24)])
def test_young_assets_are_forecast_by_their_load(loads):
    """Eight at each load, as sensor noise moves a single forecast by up to a tenth."""
    bundle = train(worked(loads, 0), conditions="load")
    found = after(bundle, worked(np.repeat([2.0, 3.0, 5.0], 8), 1, until=0.2))
    forecasts = np.reshape([found[f"a{k}"]["rul"] for k in range(24)], (3, 8)).mean(axis=1)
    assert forecasts == pytest.approx([180, 120, 72], rel=0.15)


@pytest.mark.parametrize("assets", [5, 9, 12, 14])
def test_where_each_asset_had_a_load_of_its_own_the_next_one_is_familiar(assets):
    loads = np.sort(np.r_[2.0, 5.0, np.random.default_rng(assets).uniform(2, 5, assets - 2)])
    bundle = train(worked(loads, 0), conditions="load", model="hmm")
    found = after(bundle, worked((loads[1:] + loads[:-1]) / 2, 1, until=0.5))
    assert "unfamiliar" not in {one["status"] for one in found.values()}


def test_a_load_between_levels_that_assets_share_stays_unfamiliar():
    bundle = train(worked(np.tile([2.0, 3.0, 4.0, 5.0], 3), 0), conditions="load", model="hmm")
    found = after(bundle, worked([3.0, 3.5], 1, until=0.5))
    assert [one["status"] == "unfamiliar" for one in found.values()] == [False, True]


def test_the_layout_names_the_duty(bundle):
    assert "duty" in bundle.params
    assert_layout_names_the_state(bundle)


def test_only_conditions_that_differ_between_lives_are_kept():
    frame = worked(np.linspace(2, 5, 20), 0)
    frame["speed"] = np.random.default_rng(0).choice([10.0, 20.0], len(frame))
    bundle = train(frame, conditions="speed,load", **QUICK)
    assert bundle.summary["details"]["duty"] == ["load"]
    assert "duty" not in train(frame, conditions="speed", **QUICK).params


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("each_step", [1, 4])
def test_the_duty_is_pandas_mean_of_the_steps_means(bundle, seed, each_step):
    random = np.random.default_rng(seed)
    steps = np.repeat(np.sort(random.choice(np.arange(1, 90), 60, replace=False)), each_step)
    cycles = steps + np.tile(np.arange(each_step) / each_step, 60)
    frame = pd.DataFrame({"asset": "a", "cycle": cycles, "load": random.uniform(2, 5, len(steps))})
    means = frame.groupby(steps).mean(numeric_only=True)
    halflife = pd.Timedelta(days=np.log(2) * bundle.params["duty"]["span"] / 2)
    recent = means["load"].ewm(halflife=halflife, times=pd.to_datetime(means["cycle"], unit="D"))
    expected = [means["load"].mean(), recent.mean().iloc[-1]]
    # On an equivalent age the model would be shown only the first load.
    bundle = replace(bundle, params={key: one for key, one in bundle.params.items() if key != KEY})
    np.testing.assert_allclose(duty_after(bundle, frame), expected, rtol=1e-4)


@pytest.mark.parametrize("odd", [{"on": 0, "load": 2.0}, {"load": 1e6}, {"load": np.nan}])
def test_idle_wild_and_missing_conditions_leave_the_duty_alone(bundle, odd):
    frame = worked([4.0], 1, until=0.5)
    frame.loc[20:30, list(odd)] = list(odd.values())
    np.testing.assert_allclose(duty_after(bundle, frame), 4.0, rtol=1e-5)


def test_the_order_and_batches_of_readings_do_not_matter(bundle):
    random, frame = np.random.default_rng(0), worked([3.0], 1, until=0.5)
    frame["load"] += random.normal(0, 0.1, len(frame))
    shuffled = frame.iloc[np.argsort(np.arange(len(frame)) + random.uniform(0, 4, len(frame)))]
    monitor = Monitor(bundle, "pumps")
    for start in range(0, len(frame), 7):
        monitor.feed(readings(bundle, shuffled[start : start + 7]))
    assert figures(monitor.estimates()) == after(bundle, frame)


@pytest.mark.parametrize("fault", [{"columns": [1]}, {"columns": [-1]}, {"span": 0.0}])
def test_a_duty_that_does_not_fit_the_bundle_is_refused(bundle, fault):
    params = bundle.params | {"duty": bundle.params["duty"] | fault}
    with pytest.raises(InputError, match="duty"):
        warm_up(replace(bundle, params=params))
