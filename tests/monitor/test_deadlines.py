"""A model whose own forecasts keep failing says so, and widens its range."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.monitor.test_doubt import abrupt
from tests.planning.loads import loaded_fleet, unforeseen_fleet
from tests.support import fleets
from tests.support.commands import wearline
from tests.support.configured import bare, feed_rows
from wearline import Monitor, Readings, load_bundle
from wearline.models.base import allocate
from wearline.monitor.deadlines import Deadlines, _follow
from wearline.monitor.estimate import STATUSES
from wearline_trainer import train


@pytest.fixture(scope="module")
def steady(shared_file):
    def made(model):
        history = loaded_fleet(30, 1, loads=(78, 82))
        return train(history, conditions="load", **fleets.RECIPES[model]).to_bytes()

    return lambda model: load_bundle(shared_file(f"steady-{model}.bundle", lambda: made(model)))


def judged(bundle, frame):
    estimates, alerts = Monitor(bundle).traced(fleets.readings(bundle, frame))
    figures = estimates.forecast.figures
    held = (figures["rul_p05"] <= frame["left"] + 1) & (frame["left"] <= figures["rul_p95"])
    return frame.assign(
        doubted=np.array(STATUSES)[estimates.status] == "doubtful", held=held
    ), alerts


@pytest.mark.parametrize("model", ["auto", "boosted", "hmm", "jump", "right-time", "hazard"])
def test_a_worn_part_that_stays_level_is_doubted_and_its_range_holds(steady, model):
    frame, _ = judged(steady(model), unforeseen_fleet(10, 5, share=0.85, pace=0.0, length=120))
    late = frame[frame["since"].between(100, 120)]
    assert late["doubted"].mean() > 0.8 and late["held"].mean() > 0.9
    assert frame["doubted"][frame["since"] < 0].mean() < 0.05


@pytest.mark.parametrize(("pace", "since"), [(0.4, 80), (2.0, 26)])
def test_wear_at_a_pace_that_no_condition_explains_is_doubted(steady, pace, since):
    frame, alerts = judged(steady("auto"), unforeseen_fleet(15, 5, share=0.4, pace=pace))
    late = frame[frame["since"] > since]
    assert late["doubted"].mean() > 0.8 and late["held"].mean() > 0.8
    warned = {one["asset"] for one in alerts if one["level"] == "critical"}
    assert warned == set(frame["asset"])


@pytest.mark.parametrize("model", ["auto", "boosted", "hmm", "trend", "age"])
def test_parts_that_wear_as_in_training_are_seldom_doubted(steady, model):
    frame, _ = judged(steady(model), unforeseen_fleet(60, 6, share=0.5, pace=1.0))
    usual = frame.groupby("asset")["cycle"].transform("max") <= 183  # the longest life in training
    assert frame["doubted"][usual].mean() < 0.03


def test_the_doubt_ends_once_the_forecasts_hold(steady):
    frame, _ = judged(steady("boosted"), unforeseen_fleet(10, 5, share=0.5, pace=0.0, length=40))
    assert frame.groupby("asset")["doubted"].any().mean() >= 0.8
    assert frame["doubted"][frame["left"] < 5].mean() <= 0.3


def test_a_part_that_runs_on_past_its_limit_is_not_doubted():
    monitor = bare(threshold="dp >= 600")
    rising = np.minimum(np.linspace(100, 1300, 400), 700)
    feed_rows(monitor, dp=rising + np.random.default_rng(0).normal(0, 3, 400))
    (estimate,) = monitor.estimates()
    assert (estimate["status"], estimate["rul"]) == ("ok", 0)


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_the_doubt_is_the_same_however_the_readings_are_batched(steady, size):
    """Forty pumps side by side need more looks at once than there are spare rows."""
    bundle, frame = steady("hmm"), unforeseen_fleet(40, 5, share=0.85, pace=0.0, length=120)
    frame = frame[frame["since"] < 110].sort_values("cycle", kind="stable")
    monitor, some = (
        Monitor(bundle, "pumps"),
        frame if size > 7 else frame[frame["asset"] < "pump-1"],
    )
    for start in range(0, len(some), size):
        monitor.feed(fleets.readings(bundle, some[start : start + size]))
    figures = fleets.figures(monitor.estimates())
    assert np.mean([one["status"] == "doubtful" for one in figures.values()]) > 0.8
    for asset, found in figures.items():
        alone = fleets.after(bundle, frame[frame["asset"] == asset])[asset]
        assert (found["status"], found["rul"]) == (alone["status"], alone["rul"])


@pytest.mark.parametrize(("pace", "doubt"), [(0.3, "slower"), (2.5, "faster"), (1.0, None)])
def test_the_estimate_and_the_alert_say_that_it_is_in_doubt(steady, pace, doubt):
    frame = unforeseen_fleet(1, 5, share=0.4, pace=pace)
    monitor, outcome = fleets.fed(steady("auto"), frame)
    (estimate,), critical = monitor.estimates(), outcome.alerts[-1]
    assert estimate["doubt"] == doubt and ("in doubt" in critical["message"]) == bool(doubt)
    # The mean stays near the part's end, however long the model has been wrong.
    assert estimate["rul"] < 25


@pytest.mark.parametrize(("then", "side"), [(5, -1), (14, 0), (20, 0), (40, 0), (100, 1)])
def test_one_miss_is_no_doubt_unless_much_life_comes_or_goes_at_a_stroke(bundle, then, side):
    """The median counts down from 100 to 30, and is `then` at the next look."""
    medians, rows = np.r_[100.0:20:-10, then], np.arange(9)
    tracks = allocate(Deadlines(bundle("hmm"), None), len(rows))[0]
    ages, ends = 10.0 * rows, medians[:, None] * [0.9, 1.0, 1.1]
    _follow(
        tracks,
        np.maximum(rows - 1, 0),
        rows,
        ages,
        ages,
        rows,
        np.c_[ends, np.full((len(ends), 2), np.inf)],
        100.0,
        1e3,
        False,
    )
    assert np.sign(tracks[:, -1]).tolist() == [0] * 8 + [side]


def test_a_part_of_unknown_age_is_not_doubted_for_being_older_than_it_was_taken_for():
    history = pd.concat(abrupt(25, 1)).assign(
        time=lambda one: pd.to_datetime(one["time"], unit="s")
    )
    bundle = train(history, model="countdown")
    frame = pd.concat(one[len(one) // 4 :] for one in abrupt(20, 2))
    estimates, _ = Monitor(bundle).traced(fleets.readings(bundle, frame))
    assert np.mean(np.array(STATUSES)[estimates.status] == "doubtful") < 0.03


def test_vague_forecasts_before_wear_sets_in_do_not_count_against_the_later_ones():
    monitor, hours = bare(threshold="dp >= 600"), np.arange(900.0)
    dp = 100 + np.maximum(hours - 600, 0) + np.random.default_rng(0).normal(0, 3, 900)
    estimates, _ = monitor.traced(Readings(["a"] * 900, hours + 1, dp[:, None]))
    assert not estimates.doubts.any()


def test_the_verdict_counts_the_lives_that_were_in_doubt(steady, tmp_path):
    history, path = tmp_path / "slowed.csv", tmp_path / "steady.bundle"
    unforeseen_fleet(6, 5, share=0.4, pace=0.4).drop(columns=["left", "since"]).to_csv(
        history, index=False
    )
    path.write_bytes(steady("auto").to_bytes())
    scores = json.loads(wearline("evaluate", path, history, "--json"))
    assert scores["doubted"] == 6
    assert any("In 6 of the 6 lives" in line for line in scores["reasons"])


def test_a_model_that_was_failing_is_not_trusted_with_a_long_life_for_a_worn_part(steady):
    """After a pause the model takes the part for a slow wearer, though it wears as before."""
    frame, _ = judged(steady("auto"), unforeseen_fleet(30, 5, share=0.6, pace=0.0, length=45))
    resumed = frame[frame["left"].between(3, 20)]
    assert np.mean(resumed["doubted"] | resumed["held"]) > 0.95


def test_a_passing_bump_on_a_young_part_is_no_repair_and_its_alerts_end(steady):
    frame = unforeseen_fleet(10, 5, share=0.38, pace=1.0)
    frame.loc[frame["since"].between(1, 12), ["vibration", "temperature"]] += [0.675, 10.5]
    after = frame[frame["since"] <= 30]
    monitor, outcome = fleets.fed(steady("auto"), after)
    assert "looks-repaired" not in {one["rule"] for one in outcome.alerts}
    for estimate, left in zip(
        monitor.estimates(), after.groupby("asset")["left"].min(), strict=True
    ):
        assert not estimate["alerts"] and estimate["rul_p50"] == pytest.approx(left, rel=0.35)


def test_the_doubt_stays_while_a_worn_part_is_given_half_as_much_again_as_it_has(steady):
    """With 20 cycles left after this pause, `jump` gives about 30."""
    frame, _ = judged(steady("jump"), unforeseen_fleet(10, 5, share=0.5, pace=0.0, length=40))
    assert frame["doubted"][frame["left"].between(10, 20)].mean() >= 0.75
