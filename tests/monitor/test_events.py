import pandas as pd
import pytest

from tests.support.fleets import after, fed, readings, unseen
from wearline import Monitor
from wearline.domain.readings import Event, Result
from wearline.monitor.events import apply_event

PUMP = "pump-1"


@pytest.fixture
def hmm(bundle):
    return bundle("hmm")


@pytest.fixture
def old():
    return unseen(1)


@pytest.fixture
def new():
    return unseen(1, seed=7)[:40]


def state(monitor):
    estimate = monitor.estimates()[0]
    return estimate["life"], estimate["age"], estimate["readings"], estimate["rul"]


@pytest.mark.parametrize("resets", [True, False])
@pytest.mark.parametrize("ahead", [0, 3])
def test_a_replacement_starts_a_life_whatever_the_meter_does(hmm, old, new, resets, ahead):
    """`ahead` readings of the new part come before the event."""
    later = new if resets else new.assign(cycle=new["cycle"] + len(old))
    monitor, _ = fed(hmm, pd.concat([old, later[:ahead]]))
    outcome = apply_event(monitor, Event(PUMP, "replaced", at=float(len(old))), 0.0)
    monitor.feed(readings(hmm, later[ahead:]))
    assert state(monitor) == (2, 40, 40, after(hmm, new)[PUMP]["rul"])
    assert {(one["state"], one["life"]) for one in outcome.alerts} == {("resolved", 1)}


@pytest.mark.parametrize("resets", [True, False])
def test_a_straggler_joins_the_old_life_and_a_repeat_does_not(hmm, old, new, resets):
    monitor, _ = fed(hmm, old.drop(old.index[-3]))
    apply_event(monitor, Event(PUMP, "replaced"), 0.0)
    later = new if resets else new.assign(cycle=new["cycle"] + len(old))
    monitor.feed(readings(hmm, later[:5]))
    outcome = monitor.feed(readings(hmm, old[-3:-1]))
    assert list(outcome.results) == [Result.ACCEPTED, Result.DUPLICATE]
    assert len(outcome.reports[0].ended[1][1].ages) == len(old)
    assert set(monitor.feed(readings(hmm, old)).results) == {Result.DUPLICATE}
    monitor.feed(readings(hmm, later[5:]))
    assert state(monitor) == (2, 40, 40, after(hmm, new)[PUMP]["rul"])


@pytest.mark.parametrize("marks", [{"id": "WO-1"}, {"at": 200.0}])
def test_an_event_seen_before_is_ignored(hmm, old, new, marks):
    monitor, _ = fed(hmm, old)
    assert apply_event(monitor, Event(PUMP, "replaced", **marks), 0.0).applied
    monitor.feed(readings(hmm, new))
    assert not apply_event(monitor, Event(PUMP, "replaced", **marks), 0.0).applied
    assert state(monitor)[:2] == (2, 40)


def test_an_unmarked_event_cannot_end_an_empty_life(hmm, old):
    monitor, _ = fed(hmm, old)
    assert [apply_event(monitor, Event(PUMP, "replaced"), 0.0).applied for _ in range(2)] == [
        True,
        False,
    ]
    assert state(monitor)[:3] == (2, 0, 0)


def test_a_failure_and_its_repair_are_one_change_of_life(hmm, old, new):
    monitor, _ = fed(hmm, old)
    outcome, _ = apply_event(monitor, Event(PUMP, "failed", "a"), 0.0).ended[1]
    assert (outcome.age, outcome.failed) == (len(old), True)
    assert apply_event(monitor, Event(PUMP, "replaced", "b"), 0.0).ended == {}
    monitor.feed(readings(hmm, new))
    assert state(monitor)[:2] == (2, 40)


@pytest.mark.parametrize("name", ["hmm", "wall"])
def test_a_used_part_is_installed_with_its_age(bundle, name):
    frame, monitor = unseen(1, "wall" if name == "wall" else "usage")[:10], Monitor(bundle(name))
    at = frame["time"][0] - 3600 if name == "wall" else None
    apply_event(monitor, Event(PUMP, "installed", at=at, age=50.0), 0.0)
    assert monitor.estimates() == []
    monitor.feed(readings(bundle(name), frame))
    assert state(monitor)[:3] == (1, 60, 10)


def test_an_installation_date_given_later_dates_the_present_life(bundle):
    frame = unseen(1, "wall")[:60]
    monitor, _ = fed(bundle("wall"), frame)
    apply_event(monitor, Event(PUMP, "installed", at=frame["time"][0] - 36_000), 0.0)
    assert state(monitor)[:3] == (1, 69, 60)


def test_now_is_on_the_devices_clock(bundle):
    frame = unseen(1, "wall")
    monitor = Monitor(bundle("wall"))
    monitor.feed(readings(bundle("wall"), frame[:50]), now=2e9)
    apply_event(monitor, Event(PUMP, "replaced"), 2e9)
    monitor.feed(readings(bundle("wall"), frame[50:60]), now=2e9)
    assert state(monitor)[:3] == (2, 10, 10)


def test_a_retired_asset_is_gone_but_its_events_are_remembered(hmm, old, new):
    monitor, _ = fed(hmm, old)
    assert apply_event(monitor, Event(PUMP, "retired", "x"), 0.0).applied
    assert monitor.estimates() == []
    monitor.feed(readings(hmm, new))
    assert not apply_event(monitor, Event(PUMP, "retired", "x"), 0.0).applied
    assert state(monitor)[:2] == (2, 40)
