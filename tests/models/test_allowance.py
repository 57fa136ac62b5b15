"""Ranges hold for assets that were first seen late, or that lack a sensor."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.fleets import fed, share_of_life, unseen, with_gauge
from wearline import Monitor
from wearline.errors import InputError
from wearline.models.allowance import KEY, SIZES, Allowance, Gap
from wearline.models.distribution import LEVELS, P05, P50, P95
from wearline_trainer import train
from wearline_trainer.fit import auto
from wearline_trainer.fit.partial_lives import fit_signs_of_use
from wearline_trainer.scoring.metrics import crps
from wearline_trainer.scoring.predictions import age_only

WEAR = ["vibration", "temperature", "pressure", "current"]


def pumps(count, seed=2):
    frame = with_gauge(unseen(count, seed=seed))
    left = frame.groupby("asset")["cycle"].transform("max") - frame["cycle"]
    return frame.assign(left=left, share=share_of_life(frame))


def without_age(frame):
    return frame.assign(cycle=frame["cycle"] - frame.groupby("asset")["cycle"].transform("min"))


def unmeasured(bundle):
    return replace(bundle, params={key: one for key, one in bundle.params.items() if key != KEY})


def scores(bundle, frame, since=0.0):
    scored = (frame["share"] >= since).to_numpy()
    quantiles, truth = fed(bundle, frame)[1].quantiles[scored], frame["left"].to_numpy()[scored]
    covered = (quantiles[:, P05] <= truth + 0.5) & (truth - 0.5 <= quantiles[:, P95])
    return covered.mean(), crps(quantiles, truth).mean()


HIDDEN = {
    "late": lambda frame: frame[frame["share"] > 0.5],
    "late, age unknown": lambda frame: without_age(frame[frame["share"] > 0.5]),
    "no key sensor": lambda frame: frame.assign(gauge=np.nan),
    "no sensor": lambda frame: frame.assign(**dict.fromkeys([*WEAR, "gauge"], np.nan)),
    "key sensor stops": lambda frame: frame.assign(gauge=frame["gauge"].mask(frame["share"] > 0.4)),
}


@pytest.mark.parametrize("case", HIDDEN)
def test_the_range_holds_and_is_no_worse_than_age(bundle, case):
    precise, frame = bundle("precise"), HIDDEN[case](pumps(40))
    since = 0.0 if case.startswith("no") else 0.55
    covers, error = scores(precise, frame, since)
    assert covers >= 0.85
    assert error <= 1.03 * scores(age_only(precise), frame, since)[1]


@pytest.mark.parametrize("case", ["late, age unknown", "no key sensor"])
def test_it_is_the_allowance_that_makes_it_hold(bundle, case):
    frame = HIDDEN[case](pumps(40))
    assert scores(unmeasured(bundle("precise")), frame)[0] < 0.8


def test_with_no_sensor_ever_it_goes_by_age(bundle):
    frame, precise = HIDDEN["no sensor"](pumps(2)), bundle("precise")
    ours, by_age = (fed(one, frame)[1].quantiles[20:] for one in (precise, age_only(precise)))
    np.testing.assert_allclose(ours, by_age, rtol=1e-5)


def test_an_asset_that_was_seen_in_full_gets_none(bundle):
    frame, precise = pumps(20), bundle("precise")
    ours, plain = (fed(one, frame)[1].quantiles for one in (precise, unmeasured(precise)))
    assert (ours == plain).all(axis=1).mean() > 0.9


def two_kinds(count, seed):
    """Kinds differ by more than they wear, so the level alone does not show a part to be used."""
    random, frames = np.random.default_rng(seed), []
    for number in range(count):
        life, kind = int(120 * random.lognormal(0, 0.3)), 4.0 * (number % 2)
        share, noise = np.arange(1, life + 1) / life, random.normal(0, 0.01, (2, life))
        columns = {"a": kind + share + noise[0], "b": kind + 0.3 * share + noise[1]}
        times = {"cycle": np.arange(1, life + 1), "left": np.arange(life)[::-1], "share": share}
        frames.append(pd.DataFrame({"asset": f"p{number}", **times, **columns}))
    return pd.concat(frames, ignore_index=True)


def test_a_used_part_is_told_from_a_new_one_of_another_kind():
    history = two_kinds(24, 0).drop(columns=["left", "share"])
    trained = train(history, model="boosted", settings={"trees": 40, "rate": 0.2, "components": 2})
    frame = HIDDEN["late, age unknown"](two_kinds(30, 1))
    assert all(one["inferred_age"] is None for one in fed(trained, frame)[0].estimates())
    ours, plain = (scores(one, frame, 0.6) for one in (trained, unmeasured(trained)))
    assert ours[0] >= 0.85 > plain[0] and ours[1] < plain[1]


@pytest.mark.parametrize(("scatter", "is_stricter"), [(0.5, True), (0.05, False)])
def test_a_meter_is_not_overruled_by_signs_that_most_used_parts_lack(scatter, is_stricter):
    """New parts start this far apart, and wear by 1."""
    starts = np.random.default_rng(0).normal(0, scatter, 100)
    age = np.arange(200.0)
    lives = [SimpleNamespace(age=age, values=(start + age / 200)[:, None]) for start in starts]
    timed, counted = (fit_signs_of_use(lives, counted) for counted in (False, True))
    assert (counted[1] > timed[1]) == is_stricter
    if is_stricter:
        assert (starts + 0.025).max() * counted[0][0] < counted[1]


def test_the_correction_mixes_with_age_and_adds_an_independent_error():
    table = np.zeros((len(Gap), len(SIZES), 2, 4))
    table[Gap.STOPPED, -1] = 0.25, 1.0, 0.3, 0.4
    allowance = Allowance(
        life=100.0, importance=[1.0], used=[0.0], used_from=1.0, zones=[1.0, 20.0], table=table
    )
    ours, by_age = stats.norm(10, 0.2).ppf(LEVELS), stats.norm(14, 1.0).ppf(LEVELS)
    found = allowance.apply(
        ours[None] ** 2, by_age[None] ** 2, np.eye(len(Gap))[[Gap.STOPPED]], 1e6
    )
    spreads = np.hypot(0.4, np.where(LEVELS[P50] > LEVELS, 0.3, 0.4))
    np.testing.assert_allclose(np.sqrt(found[0]), stats.norm.ppf(LEVELS, 12, spreads))


@pytest.mark.parametrize(
    "change", [{"importance": [1.0], "used": [0.0]}, {"zones": [2.0, 1.0, 0.0]}, {"life": 0.0}]
)
def test_an_allowance_that_does_not_fit_is_refused(bundle, change):
    params = bundle("hmm").params
    with pytest.raises(InputError, match="allowance"):
        Monitor(replace(bundle("hmm"), params=params | {KEY: params[KEY] | change}), "pumps")


def test_lives_that_outlast_the_records_are_in_the_range():
    history = unseen(40, seed=3)
    lengths = history.groupby("asset")["cycle"].transform("max")
    short = history.assign(failed=history["cycle"] == lengths)[history["cycle"] <= 120]
    settings = {"trees": 40, "rate": 0.2, "components": 1}
    trained, frame = train(short, model="boosted", conditions="load", settings=settings), pumps(40)
    long = frame[frame["cycle"] + frame["left"] > 170]
    ours, plain = (scores(one, long) for one in (trained, unmeasured(trained)))
    assert ours[0] >= 0.85 > plain[0] and ours[1] < plain[1]
    forecasts = [fed(one, long)[1].quantiles for one in (trained, unmeasured(trained))]
    assert np.median(forecasts[0][:, P50] - forecasts[1][:, P50]) == 0  # so no warning comes later


def test_going_by_age_does_not_allow_twice_for_lives_that_outlast_the_records(monkeypatch):
    monkeypatch.setattr(
        auto, "_try_models", lambda validation, context: auto._try_plain(validation, context, "age")
    )
    monkeypatch.setattr(auto, "_try_published", lambda *_: {})
    history = unseen(12, seed=3)
    lengths = history.groupby("asset")["cycle"].transform("max")
    short = history.assign(failed=history["cycle"] == lengths)
    short = short[short["cycle"] <= lengths.median()]
    assert "outlasting" not in train(short, conditions="load").params[KEY]


def test_whole_lives_need_no_allowance_for_longer_ones(bundle):
    assert "outlasting" not in bundle("precise").params[KEY]


def test_a_range_that_is_to_be_the_models_own_gets_no_allowance():
    trained = train(unseen(6), model="hmm", settings={"states": 4, "ranges": "model"})
    assert KEY not in trained.params
