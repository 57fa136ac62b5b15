"""What-if: the effect of conditions is learned, or the history is said not to tell it."""

import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.planning.loads import changing_fleet, loaded_fleet
from tests.support.commands import attempt, refusal, wearline
from wearline import load_bundle
from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.models.distribution import LEVELS
from wearline.planning.acceleration import Factors, scaled
from wearline.planning.what_if import Change
from wearline_trainer import train
from wearline_trainer.simulate.fleet import simulate_fleet

TRUTH = (100 / 70) ** 2


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    path, frame = tmp_path_factory.mktemp("running") / "running.csv", loaded_fleet(6, seed=2)
    frame[frame["cycle"] <= 60].to_csv(path, index=False)
    return path, frame.groupby("asset").last()


def predicted(*arguments):
    return pd.read_csv(io.StringIO(wearline("predict", *arguments)), index_col="asset")


def factor(bundle, old, new, **others):
    change = Change(bundle, [("load", str(new))])
    assert change.refusal is None
    reading = np.array([[(others | {"load": old}).get(x, 0) for x in bundle.schema.columns]])
    return np.exp(change.factors(np.ones(1), reading).log[0])


def ratio(frame, conditions="load", **options):
    bundle = train(frame, model="age", conditions=conditions, **options)
    others = frame.median(numeric_only=True).drop("load").to_dict()
    return factor(bundle, 80, 70, **others) / factor(bundle, 80, 100, **others)


def test_forecasts_go_as_one_over_load_squared(loaded_bundle, running):
    path, last = running
    at_70, at_100 = (
        predicted(loaded_bundle, path, "--last", "--what-if", f"load={x}") for x in (70, 100)
    )
    assert np.allclose(at_70["rul"] / at_100["rul"], TRUTH, rtol=0.1)
    truth = (last["cycle"] - 60) * (last["load"] / 70) ** 2
    assert np.median(np.abs(at_70["rul"] / truth - 1)) < 0.15


def test_no_change_is_the_usual_forecast_and_no_row_looks_ahead(loaded_bundle, running, tmp_path):
    frame = pd.read_csv(running[0])[:60]
    load = frame["load"][0]
    frame.loc[40:, "load"] = load + 20
    frame.to_csv(path := tmp_path / "one.csv", index=False)
    usual = predicted(loaded_bundle, path)["rul"].to_numpy()
    same = predicted(loaded_bundle, path, "--what-if", f"load={load}")["rul"].to_numpy()
    assert np.allclose(same[:40], usual[:40])
    assert same[-1] > 1.1 * usual[-1]
    last = predicted(loaded_bundle, path, "--what-if", f"load={load}", "--last")["rul"]
    assert last.iloc[0] == pytest.approx(same[-1])


def test_an_older_model_that_ignores_load_counts_from_the_fleets(loaded_bundle):
    bundle = load_bundle(loaded_bundle)
    bundle = replace(bundle, params={}, acceleration=replace(bundle.acceleration, own_share=0.0))
    assert factor(bundle, 62, 80) == pytest.approx(factor(bundle, 100, 80))


def test_a_what_if_gives_what_the_forecast_becomes_once_the_load_has_changed(
    loaded_bundle, tmp_path
):
    frame = changing_fleet(6, 7, 72, 100)
    frame[frame["since"] <= 0].to_csv(before := tmp_path / "before.csv", index=False)
    frame[frame["since"] <= 8].to_csv(after := tmp_path / "after.csv", index=False)
    asked = predicted(loaded_bundle, before, "--last", "--what-if", "load=100")["rul"]
    assert np.median(
        (asked - 8) / predicted(loaded_bundle, after, "--last")["rul"]
    ) == pytest.approx(1, abs=0.1)
    again = predicted(loaded_bundle, after, "--last", "--what-if", "load=100")["rul"]
    assert np.allclose(again, predicted(loaded_bundle, after, "--last")["rul"], rtol=1e-3)


def test_loads_that_change_within_a_life_tell_it_too():
    assert ratio(loaded_fleet(80, 3, spells=3)) == pytest.approx(TRUTH, rel=0.2)


def test_survivors_count_as_at_least_that_long():
    frame = loaded_fleet(80, 4)
    frame["failed"] = frame["cycle"] == frame.groupby("asset")["cycle"].transform("max")
    assert ratio(frame[frame["cycle"] <= 140]) == pytest.approx(TRUTH, rel=0.15)


def test_another_conditions_effect_is_not_put_down_to_load():
    hot, cool = loaded_fleet(30, 5, loads=(75, 105)), loaded_fleet(30, 6, loads=(60, 90))
    frame = pd.concat([hot.assign(room=40), cool.assign(room=20, cycle=2 * cool["cycle"])])
    assert ratio(frame, "load,room") == pytest.approx(TRUTH, rel=0.15)


def test_an_effect_that_differs_between_sites_has_a_wide_range():
    def spread(powers):
        frames = [
            loaded_fleet(15, 10 * site + k, loads=(load, load), power=power).assign(site=site)
            for site, power in enumerate(powers)
            for k, load in enumerate((60, 80, 100))
        ]
        found = train(pd.concat(frames), model="age", conditions="load,site").acceleration
        return found.covariance[0, 0] ** 0.5

    assert spread((1, 3)) > 3 * spread((2, 2))


def _with_twin():
    frame = loaded_fleet(30, 1)
    return frame.assign(speed=15 * frame["load"])


def _ramped():
    frame = loaded_fleet(30, 1)
    return frame.assign(load=60 + frame["cycle"] / 8)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: loaded_fleet(20, 1, loads=(80, 80)), "it was always 80"),
        (lambda: simulate_fleet(24, 1), "much the same mix"),
        (_with_twin, "together with speed"),
        (_ramped, "changed with age"),
        (lambda: loaded_fleet(4, 1), "6 assets that failed, and it has 4"),
    ],
)
def test_it_says_when_the_history_cannot_tell(make, words):
    frame = make()
    bundle = train(frame, model="age", conditions=",".join({"load", "speed"} & set(frame)))
    why = Change(bundle, [("load", "80")]).refusal
    assert "cannot tell" in why and words in why


def test_it_warns_between_two_levels():
    frame = pd.concat([loaded_fleet(10, seed, loads=(x, x)) for seed, x in enumerate((60, 100))])
    bundle = train(frame, model="age", conditions="load")
    assert "no load between 60 and 100" in Change(bundle, [("load", "80")]).warnings[0]
    assert not Change(bundle, [("load", "100")]).warnings


def test_it_warns_just_outside_the_trained_range_and_refuses_the_rest(loaded_bundle, running):
    start = ("predict", loaded_bundle, running[0], "--last", "--what-if")
    assert "extrapolates" in attempt(*start, "load=110").err
    assert "extrapolates" not in attempt(*start, "load=90%").err
    for text, words in {
        "load=150": "too far outside",
        "load=0": "too far outside",
        "laod=80": "did you mean 'load'",
        "vibration=1": "not one of the model's conditions",
        "load=nan": "not a number",
        "load=70,load=80": "twice",
        "load": "NAME=VALUE",
    }.items():
        assert words in refusal(*start, text)


def test_an_older_bundle_asks_for_training_and_a_wrong_one_is_refused(loaded_bundle):
    bundle = load_bundle(loaded_bundle)
    assert "Train it again" in Change(replace(bundle, acceleration=None), [("load", "80")]).refusal
    stored = bundle.summary["acceleration"]
    for key in stored:
        for wrong in ("x", [[1, 2, 3]], None, {}):
            spoiled = SimpleNamespace(to_stored=(stored | {key: wrong}).copy)
            data = replace(bundle, acceleration=spoiled).to_bytes()
            with pytest.raises(InputError, match="content is not valid"):
                Bundle.from_bytes(data)


def test_doubt_about_the_factor_widens_the_range_as_a_product_of_log_normals_does():
    quantiles = stats.lognorm.ppf(LEVELS, 0.3, scale=50)[None]
    found = scaled(np.r_[quantiles, 0 * quantiles], Factors(np.log([2, 2]), np.full(2, 0.4)))
    assert np.allclose(found[0], stats.lognorm.ppf(LEVELS, 0.5, scale=100))
    assert not found[1].any()
