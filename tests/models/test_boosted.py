"""What `boosted` makes of the age: the pace of wear, and a past that it did not see."""

import numpy as np
import pandas as pd
import pytest

from tests.support.fleets import after
from wearline.features.whitened import WhitenedIndex
from wearline.models import load_filter
from wearline.models.boosted import Pace
from wearline.models.boosted.features import Channels, Features
from wearline_trainer import train
from wearline_trainer.fit.boosted.examples import DRAWS, for_lines, for_trees
from wearline_trainer.fit.boosted.past import fit_past
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.scoring.backtest import states_at
from wearline_trainer.scoring.validation import Validation

PACE = Pace(near=10.0, standard=50.0, oldest=300.0, level=4.0)


def wearing(lives, seed, until=1.0):
    """Each asset follows the same curve, stretched to its own life."""
    random, frames = np.random.default_rng(seed), []
    for number, life in enumerate(lives):
        cycles = np.arange(1, round(life * until) + 1)
        wear = cycles / life + random.normal(0, 0.02, len(cycles))
        frames.append(pd.DataFrame({"asset": f"a{number}", "cycle": cycles, "wear": wear}))
    return pd.concat(frames)


@pytest.fixture(scope="module")
def bundle():
    return train(
        wearing(np.geomspace(50, 500, 14), 0), model="boosted", settings={"memory": "long"}
    )


def test_lives_that_differ_tenfold_are_each_forecast_in_proportion(bundle):
    lives = np.geomspace(70, 450, 30)
    found = after(bundle, wearing(lives, 1, until=0.3))
    ratios = [found[f"a{k}"]["rul"] / (0.7 * life) for k, life in enumerate(lives)]
    assert np.sqrt(np.mean(np.log(ratios) ** 2)) < 0.09  # 0.11 with trees that do not scale


@pytest.mark.parametrize("unseen", [0.1, 0.3, 0.55])
def test_an_asset_first_seen_late_is_forecast_as_if_watched_from_new(bundle, unseen):
    lives = np.geomspace(100, 400, 12)
    frame = wearing(lives, 2, until=0.6)
    seen = frame["cycle"] > unseen / 0.6 * frame.groupby("asset")["cycle"].transform("max")
    whole, late = after(bundle, frame), after(bundle, frame[seen])
    ratios = [late[asset]["rul"] / whole[asset]["rul"] for asset in whole]
    assert np.abs(np.log(ratios)).mean() < 0.08


def life_of(asset, steps, values, end):
    return Life(asset, steps, 1.0 * steps, values, steps * np.nan, values[:, :0], end, True)


def plain_features(fleet, spread=1.0, spans=(2.0, 10, 40, 150, 4), start=0.0, slopes=None):
    """Of one sensor, as it is read."""
    index = WhitenedIndex(mean=[0.0], directions=[[1.0]], noise=[[1.0]], spreads=[spread])
    channels = Channels(index=index, columns=[], spans=spans, start=[start], slopes=slopes)
    return Features(channels, fit_past(fleet, channels))


def examples_of(make, ends, waits=0.0):
    """Each life's sensor reads its own number, and so tells where an example came from."""
    lives = [
        life_of(f"a{k}", steps, np.full((end, 1), 1.0 * k), end)
        for k, end in enumerate(ends)
        for steps in [np.arange(end)]
    ]
    validation = Validation(Fleet(None, 1.0, 2 * max(ends), lives))
    features = plain_features(validation.fleet)
    found = make(validation, features, np.full((len(ends), DRAWS), waits), PACE)
    return found, found.table[:, 1].round().astype(int), validation.folds


@pytest.mark.parametrize("waits", [0.0, 25.0])
def test_a_stretched_copy_keeps_its_fold_and_its_share_of_life_left(waits):
    ends = np.array([40, 60, 75, 90, 120, 150, 200])
    found, life, folds = examples_of(for_trees, ends, waits)
    np.testing.assert_array_equal(found.folds, folds[life])
    ages = found.table[:, 0].astype(float)
    left = (np.exp(found.target) - PACE.near) * (np.minimum(ages, 300) + 10) / 60
    stretches = np.unique(np.log((ages + left) / (ends[life] + waits)).round(3))
    expected = np.log(ends + waits).std() * np.array([-1.150, -0.319, 0, 0.319, 1.150])
    np.testing.assert_allclose(stretches, expected, atol=2e-3)


def test_infant_failures_do_not_make_absurd_copies():
    found, _, _ = examples_of(for_trees, [1, 1, 1, 900, 950, 1000])
    assert 1000 < found.table[:, 0].max() < 3200


def test_the_lines_see_only_lives_that_were_lived():
    ends = np.array([40, 60, 75, 90, 120])
    found, life, _ = examples_of(for_lines, ends)
    np.testing.assert_allclose(np.exp(found.target) - PACE.near, ends[life] - found.table[:, 0])


def test_the_past_restores_the_features_of_straight_paths():
    """Such a path's level fixes all of its past, so the whole life's features are the oracle."""
    ages = np.arange(200.0)
    lives = [
        life_of(f"a{k}", np.arange(200), rate * ages[:, None], 200.0)
        for k, rate in enumerate(np.linspace(0.01, 0.03, 150))
    ]
    features = plain_features(Fleet(None, 1.0, 500, lives))
    whole = lives[120]
    late = life_of("late", np.arange(90, 200), whole.values[90:], 200.0)
    expected, found = (
        features.table(*states_at(features, life, 500, len(life.age) - np.array([105, 70, 1])))
        for life in (whole, late)
    )
    np.testing.assert_allclose(found, expected, atol=0.03)


def test_a_score_undoes_the_scaling_of_its_target():
    left, ages = np.random.default_rng(0).uniform(0, 300, (2, 100))
    sums = np.log(left * 60 / (ages + 10) + 10) - 4.0
    np.testing.assert_allclose(PACE.scores(sums, ages), np.log(left + 10))


def test_an_age_beyond_all_seen_earns_no_more_life():
    scores = PACE.scores(np.zeros(3), np.array([200.0, 300.0, 1e9]))
    assert scores[0] < scores[1] == scores[2]


def test_any_sum_gives_a_finite_score():
    assert np.isfinite(PACE.scores(np.array([-1e30, 1e30]), np.full(2, 300.0))).all()


@pytest.mark.parametrize("field", ["near", "standard", "oldest"])
def test_a_pace_that_is_not_positive_is_refused(bundle, field):
    params = bundle.params | {"pace": np.array(PACE._replace(**{field: 0.0}))}
    with pytest.raises(ValueError, match="pace"):
        load_filter("boosted", params, bundle.horizon)
