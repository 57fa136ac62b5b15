"""`wearline compare`"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.commands import refusal, wearline
from wearline.models.distribution import LEVELS
from wearline.monitor.decisions import Costs
from wearline_trainer import train
from wearline_trainer.comparing import differences
from wearline_trainer.comparing.advice import advise
from wearline_trainer.comparing.pairing import Pairs
from wearline_trainer.scoring.cases import Case
from wearline_trainer.simulate.fleet import simulate_fleet


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The fixtures' training pumps, and ten others."""
    folder = tmp_path_factory.mktemp("compare")
    for clock in ("usage", "wall"):
        new = simulate_fleet(10, 5, clock, first=101)
        new.to_csv(folder / f"new-{clock}.csv", index=False)
    simulate_fleet(24, 1).to_csv(folder / "seen.csv", index=False)
    return folder


def compared(*arguments):
    return json.loads(wearline("compare", *arguments, "--json"))


def test_the_better_bundle_wins_on_the_lives_that_neither_saw(files, bundle_path):
    age, hmm, new = bundle_path("age"), bundle_path("hmm"), files / "new-usage.csv"
    found = compared(age, hmm, new, files / "seen.csv")
    assert (found["verdict"], found["failures"], found["left_out"]["seen"]) == ("roll_out", 10, 24)
    alone = json.loads(wearline("evaluate", hmm, new, "--json"))
    for name in ("crps", "rmse", "mae", "bias", "coverage", "width"):
        assert found["scores"][name]["new"]["value"] == pytest.approx(alone[name])
    cost = alone["costs"]["policies"]["model"]["cost_rate"]
    assert found["scores"]["cost"]["new"]["value"] == pytest.approx(cost)
    assert wearline("compare", hmm, age, new).startswith("Keep the old bundle.")
    assert compared(hmm, hmm, new)["verdict"] == "no_difference"
    assert compared(age, hmm, files / "seen.csv")["verdict"] == "not_validated"


def test_what_only_the_new_one_saw_is_left_out_though_its_sensors_differ(files, bundle_path):
    frame = pd.read_csv(new := files / "new-usage.csv")
    seen = frame[frame["asset"] <= "pump-107"].drop(columns="pressure")
    (path := files / "retrained.bundle").write_bytes(train(seen, model="age").to_bytes())
    found = compared(bundle_path("hmm"), path, new)
    assert (found["verdict"], found["failures"], found["left_out"]["seen"]) == ("unproven", 3, 7)


def test_since_leaves_out_what_came_before(files, bundle_path):
    wall, new = bundle_path("wall"), files / "new-wall.csv"
    ends = pd.read_csv(new).groupby("asset")["time"].max()
    found = compared(wall, wall, new, "--since", "2026-01-11")
    assert 0 < found["lives"] == (ends >= "2026-01-11").sum() < 10
    assert "expected a date" in refusal("compare", wall, wall, new, "--since", "March")
    assert "wall clock" in refusal("compare", wall, bundle_path("hmm"), new)


def forecasts(random, lives, error, spread=None):
    """Each life's forecasts are all off by one factor, and have a range that allows for `spread`."""
    ages, cases = np.arange(0.0, 100.0, 10.0), []
    for life in range(lives):
        medians = (100 - ages) * random.lognormal(0, error)
        quantiles = np.outer(medians, stats.lognorm.ppf(LEVELS, spread or error))
        cases.append(Case(str(life), ages, quantiles, ages, 100.0, True))
    return cases


def verdict(old, new, assets=None):
    pairs = Pairs(old, new, assets or [case.name for case in old], {"seen": 0}, 0)
    return advise(pairs, differences.paired_scores(pairs, Costs(1, 10))).key


def test_chance_seldom_decides(monkeypatch):
    monkeypatch.setattr(differences, "_RESAMPLES", 200)
    random = np.random.default_rng(0)
    found = [verdict(forecasts(random, 8, 0.2), forecasts(random, 8, 0.2)) for _ in range(40)]
    assert found.count("roll_out") <= 3


def test_smaller_errors_do_not_excuse_a_range_that_misses():
    random = np.random.default_rng(0)
    old, new = forecasts(random, 30, 0.4), forecasts(random, 30, 0.1, spread=0.02)
    assert verdict(old, new) == "mixed"
    assert verdict(old, forecasts(random, 30, 0.1)) == "roll_out"
    assert verdict(old, forecasts(random, 30, 0.1), ["a", "b"] * 15) == "unproven"


def test_where_few_fail_a_bundle_that_dooms_every_asset_does_not_win():
    ages, random = np.arange(0.0, 100.0, 5.0), np.random.default_rng(0)
    ends = np.minimum(random.exponential(1000, 200), 100)

    def cases(mean_life):
        quantiles = np.tile(stats.expon.ppf(LEVELS, scale=mean_life), (len(ages), 1))
        return [
            Case(str(k), ages[ages < end], quantiles[ages < end], ages, end, end < 100)
            for k, end in enumerate(ends)
        ]

    pairs = Pairs(cases(1000), cases(40), list(map(str, range(200))), {"seen": 0}, 0)
    scores = differences.paired_scores(pairs, Costs(1, 10), 30.0)
    assert scores["crps"].difference.high < 0
    assert advise(pairs, scores).key == "keep_old"


def test_a_bundle_of_the_first_release_is_compared_on_the_other_assets(files, bundle):
    old, path = bundle("hmm"), files / "released.bundle"
    path.write_bytes(replace(old, seen_lives=None).to_bytes())
    found = compared(path, path, files / "new-usage.csv", files / "seen.csv")
    assert (found["failures"], found["left_out"]["seen"]) == (10, 24)
