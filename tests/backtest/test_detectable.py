"""The smallest change that raises an alert, held against whole runs over a changed history."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.backtests import HOT, arguments, backtest, daily
from tests.support.commands import wearline
from tests.support.configured import settings_of
from tests.support.fans import LEARN, NOISE, SENSORS, fan
from tests.support.watching import Run
from wearline_trainer.backtesting.detectable import smallest, smallest_changes
from wearline_trainer.backtesting.following import Stream, follow
from wearline_trainer.backtesting.trials import choose_trials
from wearline_trainer.history.pasts import Past
from wearline_trainer.history.records import Record
from wearline_trainer.work import Context


@given(st.floats(1e-2, 1e2), st.floats(1e-3, 1e3))
def test_the_search_ends_just_above_the_true_size(true, guess):
    assert true <= smallest(lambda size: size >= true, guess, 1e-3, 1e3) <= 1.05 * true


def test_the_search_ends_where_nothing_or_everything_is_found():
    assert smallest(lambda _: False, 1.0, 1e-3, 1e3) == math.inf
    assert smallest(lambda _: True, 1.0, 1e-3, 1e3) <= 1e-3


@pytest.mark.parametrize(("when", "direction", "gap"), [("> 90", "high", 70), ("< 15", "low", 5)])
def test_for_a_plain_rule_it_is_the_distance_to_the_limit(tmp_path, when, direction, gap):
    rule = HOT | {"when": f"oil_c {when}"}
    (found,) = backtest(tmp_path, daily(400, oil_c=[]), alerts=[rule])["detectable"]
    assert (found["sensor"], found["direction"], found["unit"]) == ("oil_c", direction, "°C")
    assert gap < found["step"] <= 1.07 * gap and gap < found["ramp"] <= 1.07 * gap


@pytest.mark.parametrize("kind", ["step", "ramp"])
def test_a_whole_run_alerts_at_the_size_and_not_below_it(kind):
    frame, settings = fan(900), settings_of(**LEARN, harmful={"temp": "low"})
    values, times = frame[list(settings.bundle.schema.columns)].to_numpy(), frame["hours"].values
    streams = [Stream.of(Past("a", [Record("a", times, values, 0.0, times[-1], False)], []))]
    trials = choose_trials(settings.bundle, follow(settings, streams, Context(), ""), 1)
    (trial,) = trials.each
    found = smallest_changes(settings, streams, trials, ["vib", "temp"], Context()).sensors
    assert [one.direction for one in found] == ["high", "low"]

    stop = trial.step_stop if kind == "step" else trial.ramp_stop
    count = stop - trial.start
    shape = np.r_[np.zeros(trial.start), np.linspace(kind == "step", 1, count)]
    for one, side in zip(found, (1, -1), strict=True):
        for share, is_raised in ((1.0, True), (0.8, False)):
            changed = frame[:stop].copy()
            changed[one.sensor] += side * share * getattr(one, kind) * shape
            ages = [alert["age"] for alert in Run(changed, settings.bundle).alerts]
            stood = np.diff([*ages, math.inf])[::2]
            assert (stood > 0.2 * (count - 1)).any() == is_raised


def test_a_higher_sensitivity_finds_a_smaller_change(tmp_path):
    figures = backtest(tmp_path, fan(700), **LEARN)
    for one in figures["detectable"]:
        assert 1 < one["step"] / NOISE[one["sensor"]] < 8
    rows = figures["sensitivities"]
    assert [(one["sensitivity"], one["is_configured"]) for one in rows] == [
        (0.5, False),
        (1, True),
        (2, False),
    ]
    assert rows[0]["step"] > rows[1]["step"] > rows[2]["step"]


def test_a_near_miss_that_the_least_change_tips_over_is_no_find(tmp_path):
    frame = daily(400).assign(temp=20.0)
    frame.loc[::70, "temp"] = 89.99
    (found,) = backtest(tmp_path, frame, alerts=[HOT])["detectable"]
    assert 70 < found["ramp"] <= 75


def test_with_no_quiet_stretch_it_says_that_it_does_not_know(tmp_path):
    text = wearline("backtest", *arguments(tmp_path, daily(99, temp=[(3, 99)]), alerts=[HOT]))
    assert "What it would miss is not known" in text


def test_train_says_what_an_anomaly_bundle_would_miss(tmp_path):
    fan(700).to_csv(history := tmp_path / "fans.csv", index=False)
    flags = ("--model", "anomaly", "--conditions", "speed", "--harmful", "amps=low")
    text = wearline("train", history, "-o", tmp_path / "fans.bundle", *flags)
    lines = re.findall(r"(\w+): a sudden (fall of )?([\d.]+), or a slow", text)
    assert [(name, bool(falls)) for name, falls, _ in lines] == [
        (name, name == "amps") for name in SENSORS
    ]
    assert all(1 < float(size) / NOISE[name] < 8 for name, _, size in lines)
