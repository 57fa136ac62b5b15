"""Duplicates, order, odd clocks and bad values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.configured import bare
from tests.support.fleets import after, fed, readings, unseen
from wearline import Monitor, Readings
from wearline.domain.readings import Event, Result
from wearline.monitor.events import apply_event

SENSORS = ["vibration", "temperature", "pressure", "current"]


@pytest.fixture
def hmm(bundle):
    return bundle("hmm")


@pytest.fixture
def pump():
    return unseen(1)


def last(bundle, frame, **options):
    return after(bundle, frame, **options)["pump-1"]


def test_a_repeat_is_a_duplicate_within_the_window_and_beyond(hmm, pump):
    monitor, _ = fed(hmm, pump[:100], reorder_window=10)
    before = monitor.estimates()
    results = monitor.feed(readings(hmm, pump[:100])).results
    assert list(results) == [Result.DUPLICATE] * 100
    assert monitor.estimates() == before


def test_a_backlog_from_a_gap_is_used_and_no_restart(hmm, pump):
    kept = pump.drop(range(5, 40))
    assert last(hmm, pd.concat([kept[:80], pump[5:40], kept[80:]])) == last(hmm, pump)


def test_sensors_spread_over_messages_make_the_same_step(hmm, pump):
    parts = [pump[["asset", "cycle", name]] for name in (*SENSORS, "load")]
    spread = pd.concat(parts).sort_values("cycle", kind="stable")
    assert last(hmm, spread)["rul"] == last(hmm, pump)["rul"]


def test_another_value_at_the_same_time_is_averaged(hmm, pump):
    rows = pump[:60]
    around = [
        rows.assign(**{name: rows[name] * factor for name in SENSORS}) for factor in (0.999, 1.001)
    ]
    both = last(hmm, pd.concat(around).sort_values("cycle", kind="stable"))
    assert (both["readings"], both["rul"]) == (120, pytest.approx(last(hmm, rows)["rul"], rel=1e-3))


def test_reporting_ten_times_as_often_changes_nothing(hmm, pump):
    rows = pump[:110]
    often = rows.loc[rows.index.repeat(10)].reset_index(drop=True)
    often["cycle"] += np.tile(np.arange(10) / 11, len(rows))
    for key in ("rul", "rul_p05", "rul_p95"):
        assert last(hmm, often)[key] == pytest.approx(last(hmm, rows)[key], abs=0.5)


def test_a_counter_that_stands_still_takes_more_readings_than_the_window(hmm, pump):
    assert last(hmm, pump[:60].assign(cycle=5), reorder_window=4)["readings"] == 60


@pytest.mark.parametrize("row", [0, 1, 20, 60])
@pytest.mark.parametrize(
    ("name", "wild"), [("hmm", 4e9), ("hmm", 900), ("wall", 5.0), ("wall", 4e9)]
)
def test_one_wild_time_neither_ages_nor_locks_out(bundle, name, wild, row):
    frame = unseen(1, "wall" if name == "wall" else "usage")[:90]
    spoiled = frame.astype({frame.columns[1]: float})
    spoiled.iloc[row, 1] = wild
    assert last(bundle(name), spoiled) == last(bundle(name), frame.drop(row))


def test_a_time_that_is_a_little_ahead_is_given_up(hmm, pump):
    spoiled = pump[:70].copy()
    spoiled.loc[20, "cycle"] = 120
    assert last(hmm, spoiled)["rul"] == last(hmm, pump[:70].drop(20))["rul"]


def test_a_long_gap_counts_once_it_is_confirmed(hmm, pump):
    frame = pump[:23].assign(cycle=[*range(1, 21), 400, 401, 402])
    assert last(hmm, frame[:22])["age"] == 20
    assert (last(hmm, frame)["age"], last(hmm, frame)["readings"]) == (402, 23)


def test_a_counter_that_restarts_does_not_make_the_machine_new(hmm, pump):
    restarted = pump.assign(cycle=np.where(pump["cycle"] > 80, pump["cycle"] - 80, pump["cycle"]))
    assert last(hmm, restarted) == last(hmm, pump)


@pytest.mark.parametrize("shifted", [slice(0, 29), slice(30, 200), slice(30, 59)])
def test_a_clock_that_spends_a_while_in_1970(bundle, shifted):
    frame = unseen(1, "wall")[:100]
    jumping = frame.copy()
    jumping.loc[shifted, "time"] -= frame["time"][0]
    assert last(bundle("wall"), jumping) == last(bundle("wall"), frame)


@pytest.mark.parametrize("value", [-9999, 65535, 3.4e38, np.inf, 40.0, 1.6])
@pytest.mark.parametrize("count", [1, 2])
def test_spikes_and_sentinels_are_gaps(hmm, pump, value, count):
    spiked, blank = pump[:60].copy(), pump[:60].copy()
    spiked.loc[40 : 39 + count, "vibration"], blank.loc[40 : 39 + count, "vibration"] = (
        value,
        np.nan,
    )
    assert last(hmm, spiked)["rul"] == last(hmm, blank)["rul"]
    assert fed(hmm, spiked)[1].alerts == []


def test_a_jump_that_lasts_is_believed(hmm, pump):
    worn = pump[-8:].assign(cycle=range(41, 49))
    assert (
        last(hmm, pd.concat([pump[:40], worn[:2]]))["rul"]
        > 2 * last(hmm, pd.concat([pump[:40], worn]))["rul"]
    )


def test_a_stuck_sensor_stops_being_evidence(hmm, pump):
    stuck = pump.assign(
        load=80.0, vibration=0.6, temperature=pump["temperature"] - 0.15 * (pump["load"] - 80)
    )
    stuck = stuck.drop(columns=["pressure", "current"])
    assert last(hmm, stuck)["rul"] == pytest.approx(
        last(hmm, stuck.drop(columns="vibration"))["rul"], abs=1
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows.assign(load=300.0),
        lambda rows: rows.assign(temperature=300.0),
        lambda rows: rows.assign(**dict.fromkeys(SENSORS, 0.0)),
        lambda rows: rows.assign(**{name: rows[name] * 5 for name in SENSORS}),
        lambda rows: rows.assign(temperature=rows["temperature"] * 1.8 + 32),
        lambda rows: rows.assign(pressure=rows["pressure"] - 0.6),
        lambda rows: rows.assign(current=rows["temperature"], temperature=rows["current"]),
    ],
)
def test_unfamiliar_readings_have_their_own_alert_and_raise_no_other(hmm, pump, spoil):
    monitor, outcome = fed(hmm, pd.concat([pump[:30], spoil(pump[30:55])]))
    assert [(one["rule"], one["level"]) for one in outcome.alerts] == [("unfamiliar", "warning")]
    assert monitor.estimates()[0]["status"] == "unfamiliar"
    assert [one["state"] for one in monitor.feed(readings(hmm, pump[55:80])).alerts] == ["resolved"]


def test_a_machine_that_stands_still_neither_ages_nor_heals(bundle):
    frame = unseen(1, "wall")[:100]
    idle = frame.loc[[99] * 50].assign(
        time=frame["time"][99] + 3600.0 * np.arange(1, 51), load=0.0, vibration=0.0
    )
    before, during = last(bundle("wall"), frame), last(bundle("wall"), pd.concat([frame, idle]))
    assert (during["status"], during["age"]) == ("idle", before["age"] + 1)
    assert during["rul"] == pytest.approx(before["rul"] - 1, abs=1)


def test_an_asset_first_seen_worn_is_not_taken_for_new(bundle):
    frame = unseen(6, "wall")
    late = frame.groupby("asset").tail(22).groupby("asset").head(8)
    unknown, known = (
        after(bundle("wall"), late),
        after(
            bundle("wall"),
            frame[
                frame.index
                <= frame["asset"].map(late.reset_index().groupby("asset")["index"].max())
            ],
        ),
    )
    assert all(
        one["inferred_age"] > 80 and one["age"] == 7 and one["rul_p05"] < 14 < one["rul"] < 50
        for one in unknown.values()
    )
    widths = [
        np.mean([one["rul_p95"] - one["rul_p05"] for one in side.values()])
        for side in (unknown, known)
    ]
    assert widths[0] > widths[1]
    assert all(one["inferred_age"] is None for one in known.values())


NUMBERS = st.one_of(st.floats(), st.floats(0, 200), st.integers(0, 40).map(float))
READING = st.tuples(st.sampled_from("ab"), NUMBERS, st.lists(NUMBERS, min_size=5, max_size=5))
MOMENT = st.none() | st.floats(0, 1e12)
EVENT = st.builds(
    Event,
    st.sampled_from("ab"),
    st.sampled_from(["replaced", "failed", "installed", "retired", "serviced", "withdrawn"]),
    st.none() | st.sampled_from("xy"),
    MOMENT,
    MOMENT,
    st.sampled_from("xy"),
)


@pytest.mark.parametrize("name", ["hmm", "wall"])
@pytest.mark.parametrize("time", [np.finfo(np.float32).max, 1.7e308, -1.7e308, np.inf])
def test_a_time_that_stands_for_no_value_is_invalid(bundle, name, time):
    monitor, times = Monitor(bundle(name)), np.array([time, time, 5.0, time, time])
    results = monitor.feed(Readings(list("abbbb"), times, np.ones((5, 5)))).results
    assert (results == Result.INVALID).tolist() == [True, True, False, True, True]
    assert list(monitor.assets) == ["b"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["hmm", "wall", "auto", "trend", "jump"])
@settings(max_examples=60)
@given(inputs=st.lists(READING | EVENT, max_size=40))
def test_no_input_leaves_a_figure_that_is_not_finite(bundle, name, inputs):
    monitor = Monitor(bundle(name), reorder_window=3)
    for one in inputs:
        if isinstance(one, Event):
            apply_event(monitor, one, 1e9)
        else:
            monitor.feed(Readings([one[0]], np.array([one[1]]), np.array([one[2]])), 1e9)
        for estimate in monitor.estimates():
            assert 0 <= estimate["rul_p05"] <= estimate["rul_p95"] < np.inf
            assert 0 <= estimate["health"] <= 1 and 0 <= estimate["age"] < np.inf


@pytest.mark.parametrize("seed", range(5))
def test_a_reading_that_was_doubted_and_then_confirmed_counts_once(seed):
    monitor, counted = bare(threshold="x>100"), 0
    shuffled = np.argsort(np.arange(150) + np.random.default_rng(seed).uniform(0, 9, 150))
    for hour in np.r_[1:21, 21 + shuffled, 171:200].astype(float):
        outcome = monitor.feed(Readings(["a"], np.array([hour]), np.array([[hour / 100]])))
        counted += (outcome.results == Result.ACCEPTED).sum()
        counted += sum(report.released for report in outcome.reports)
    assert counted == monitor.estimates()[0]["readings"] == 199
