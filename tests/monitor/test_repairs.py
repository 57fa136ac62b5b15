"""Replacements that nobody reported."""

import numpy as np
import pandas as pd
import pytest

from tests.support import fleets
from tests.support.configured import bare, feed_rows
from wearline import Monitor
from wearline.domain.readings import Event
from wearline.monitor.events import apply_event

RULE = "looks-repaired"


def repairs(alerts):
    return [alert for alert in alerts if alert["rule"] == RULE]


def two_parts(seed=2):
    """One pump's whole life and another's, under one name and one count. And the first's length."""
    (_, old), (_, new) = fleets.unseen(2, seed=seed).groupby("asset")
    end = int(old["cycle"].max())
    frame = pd.concat([old, new.assign(cycle=new["cycle"] + end)], ignore_index=True)
    return frame.assign(asset="p"), end


@pytest.mark.parametrize("model", ["hmm", "auto", "trend"])
@pytest.mark.parametrize("seed", [2, 3])
def test_an_unreported_replacement_is_found_and_forecast_from(bundle, model, seed):
    frame, end = two_parts(seed)
    monitor, outcome = fleets.fed(bundle(model), frame[: end + 40])
    (alert,), (estimate,) = repairs(outcome.alerts), monitor.estimates()
    assert alert["at"] == pytest.approx(end, abs=1) and alert["age"] <= end + 12
    assert estimate["alerts"] == [RULE] and estimate["inferred_age"] == pytest.approx(40, abs=3)
    reported = frame[end : end + 40].assign(cycle=range(1, 41))
    (right,) = fleets.fed(bundle(model), reported)[0].estimates()
    assert estimate["rul_p50"] == pytest.approx(right["rul_p50"], rel=0.2)


@pytest.fixture
def suspected(bundle):
    frame, end = two_parts()
    monitor = Monitor(bundle("hmm"))
    (alert,) = repairs(monitor.feed(fleets.readings(bundle("hmm"), frame[: end + 20])).alerts)
    return monitor, alert, frame, end


@pytest.mark.parametrize("late", [None, 0, -8, 3])
def test_a_replacement_confirms_it(suspected, late):
    monitor, _, frame, end = suspected
    event = Event("p", "replaced", at=None if late is None else end + late)
    alerts = apply_event(monitor, event, 0.0).alerts + apply_event(monitor, event, 0.0).alerts
    alerts += monitor.feed(fleets.readings(monitor.bundle, frame[end + 20 : end + 40])).alerts
    (estimate,) = monitor.estimates()
    assert [alert["state"] for alert in repairs(alerts)] == ["resolved"]
    assert (estimate["life"], estimate["age"], estimate["alerts"]) == (2, 40 - (late or 0), [])
    assert estimate["rul"] > 50


@pytest.mark.parametrize("way", ["withdrawn", "serviced", "serviced late", "serviced early"])
def test_an_event_takes_it_back(suspected, way):
    monitor, alert, frame, end = suspected
    event = {
        "withdrawn": Event("p", "withdrawn", of=alert["id"]),
        "serviced": Event("p", "serviced"),
        "serviced late": Event("p", "serviced", at=end + 9),
        "serviced early": Event("p", "serviced", at=end - 5),
    }[way]
    alerts = apply_event(monitor, event, 0.0).alerts
    alerts += monitor.feed(fleets.readings(monitor.bundle, frame[end + 20 : end + 40])).alerts
    (estimate,) = monitor.estimates()
    assert [one["state"] for one in repairs(alerts)] == ["resolved"]
    assert (estimate["life"], estimate["age"], estimate["inferred_age"]) == (1, end + 40, None)


def test_a_replacement_long_after_is_another_one(suspected):
    monitor, _, frame, end = suspected
    monitor.feed(fleets.readings(monitor.bundle, frame[end + 20 : end + 70]))
    apply_event(monitor, Event("p", "replaced"), 0.0)
    assert monitor.estimates()[0]["age"] == 0


def test_late_readings_give_the_same(bundle):
    frame, end = two_parts()
    frame, late = frame[: end + 60], np.arange(end - 5, end + 15)
    monitor = Monitor(bundle("hmm"), "pumps")
    for part in (frame.drop(index=late), frame.loc[late]):
        monitor.feed(fleets.readings(monitor.bundle, part))
    assert fleets.figures(monitor.estimates()) == fleets.after(bundle("hmm"), frame)


def filter_path(*after):
    """A pressure drop that has gone most of the way to 600, and then these pieces."""
    path = np.concatenate([np.linspace(100, 520, 300), *after])
    return path + np.random.default_rng(0).normal(0, 3, len(path))


@pytest.mark.parametrize(
    "path",
    [
        filter_path(np.full(5, 100), np.full(60, 530)),  # a dip
        filter_path(np.linspace(330, 520, 100)),  # a regeneration
        filter_path(np.linspace(240, 520, 200)),  # and a deep one
        filter_path(np.linspace(520, 100, 150), np.full(30, 100)),  # a slow recovery
        filter_path(np.zeros(60)),  # a stop
        np.r_[filter_path(), np.full(60, 100.0)],  # a sensor that is stuck
        filter_path()[np.r_[0:60, 290:297, 0:60]],  # an upset
    ],
)
def test_what_is_no_repair_does_not_look_like_one(path):
    assert not repairs(feed_rows(bare(threshold="dp >= 600"), dp=path))


def test_a_long_dip_is_taken_back_when_the_wear_returns():
    monitor = bare(threshold="dp >= 600")
    alerts = feed_rows(monitor, dp=filter_path(np.full(25, 100), np.linspace(550, 570, 20)))
    (estimate,) = monitor.estimates()
    assert [alert["state"] for alert in repairs(alerts)] == ["firing", "resolved"]
    assert estimate["inferred_age"] is None and estimate["rul_p50"] < 100


def test_each_of_several_replacements_is_found():
    path = filter_path(*[np.linspace(100, 590, 350)] * 2)
    monitor = bare(threshold="dp >= 600")
    alerts = feed_rows(monitor, dp=path)
    assert [alert["at"] for alert in repairs(alerts) if alert["state"] == "firing"] == [300, 650]
    assert monitor.estimates()[0]["rul_p50"] == pytest.approx(7, abs=4)
