import json

import pandas as pd
import pytest

from tests.support.commands import refusal, wearline
from tests.support.fleets import unseen
from wearline import InputError, load_bundle
from wearline.text.durations import parse_duration, unit_seconds
from wearline_trainer import evaluate, predict, train


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("90", "s", 90),
        (" 1e3 ", "cycles", 1000),
        ("250ms", "s", 0.25),
        ("90 Mins", "hours", 1.5),
        ("2.5 days", "h", 60),
        ("1.w", "days", 7),
        ("36hrs", "day", 1.5),
        ("1 cycle", "cycles", 1),
        ("500km", "KM", 500),
    ],
)
def test_a_duration_comes_in_the_unit_asked_for(text, unit, value):
    assert parse_duration(text, unit) == pytest.approx(value, rel=1e-15)


def test_a_bare_number_may_have_a_unit_of_its_own():
    assert [parse_duration(text, "s", bare="d") for text in ("2", "2h")] == [172_800, 7200]
    assert (unit_seconds("Hours"), unit_seconds("cycles")) == (3600, None)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("60d", "cycles", "this fleet counts cycles, so give a plain number"),
        ("3 months", "hours", "use s, m, h, d or w"),
        ("1h30m", "hours", "'1h30' is not a number"),
        ("soon", "s", "'soon' is not a number"),
        ("nan", "s", "not a number"),
        ("", "s", "not a number"),
        ("-1d", "hours", "at least 0"),
        ("1e14w", "s", "at most 1e"),
        ("1" * 10**6, "s", "at most 100 characters"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_no_duration_is_refused(text, unit, cause):
    with pytest.raises(InputError, match=f"^key: .*{cause}"):
        parse_duration(text, unit, "key")


def trained(folder, clock):
    history, bundle = folder / "history.csv", folder / "age.bundle"
    unseen(8, clock).to_csv(history, index=False)
    wearline("train", history, "-o", bundle, "--model", "age")
    return bundle, history


@pytest.fixture(scope="module")
def by_hours(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("hours"), "wall")


def test_every_flag_takes_days_as_it_takes_hours(by_hours, tmp_path):
    bundle, history = by_hours
    for *command, flag in (
        ("evaluate", bundle, history, "--json", "--lead-time"),
        ("evaluate", bundle, history, "--json", "--cap"),
        ("predict", bundle, history, "--cap"),
    ):
        assert wearline(*command, flag, "2d") == wearline(*command, flag, 48) != wearline(*command)
    compared = wearline("compare", bundle, bundle, history, "--json", "--lead-time", "2d")
    assert json.loads(compared)["costs"]["lead_time"] == 48
    wearline("train", history, "-o", tmp_path / "b", "--model", "age", "--step", "180min")
    assert load_bundle(tmp_path / "b").step == 3


def test_python_takes_days_as_it_takes_hours(by_hours):
    bundle, history = by_hours
    scores = evaluate(bundle, history, lead_time="2d", cap="3d")
    assert scores == evaluate(bundle, history, lead_time=48, cap=72) != evaluate(bundle, history)
    capped = predict(bundle, history, cap="2d")
    pd.testing.assert_frame_equal(capped, predict(bundle, history, cap=48))
    assert capped["rul_p95"].max() == 48
    assert train(history, model="age", step="180min").step == 3


def test_a_fleet_that_counts_cycles_refuses_days(tmp_path):
    bundle, history = trained(tmp_path, "usage")
    for *command, flag in (
        ("evaluate", bundle, history, "--lead-time"),
        ("evaluate", bundle, history, "--cap"),
        ("predict", bundle, history, "--cap"),
        ("compare", bundle, bundle, history, "--lead-time"),
        ("train", history, "-o", tmp_path / "b", "--step"),
    ):
        assert f"{flag}: '2d' is not a duration here; this fleet counts cycles" in refusal(
            *command, flag, "2d"
        )


def test_the_time_to_listen_is_a_duration():
    assert "--listen: '2 moons' is not a duration" in refusal("check", "--listen", "2 moons")
