"""A record stays bounded, and running it again gives what the readings gave."""

import numpy as np
import pandas as pd
import pytest

from tests.support.fleets import after, readings, unseen
from tests.support.histories import HOUR, SENSORS, often
from wearline import Monitor
from wearline.domain.readings import Event, Result
from wearline.monitor.events import apply_event
from wearline.monitor.ordering.duplicates import same_when_rounded
from wearline.monitor.record.bounds import most_rows
from wearline.monitor.revision import Revision

PUMP = "pump-1"


def in_batches(bundle, frame, size=2000):
    monitor = Monitor(bundle)
    for start in range(0, len(frame), size):
        monitor.feed(readings(bundle, frame[start : start + size]))
    return monitor


def figures(monitor):
    (one,) = monitor.estimates()
    return one["life"], one["age"], one["readings"], one["status"], one["rul"]


def run_again(monitor):
    Revision(monitor.state, PUMP, 0.0).finish(afresh=True, live=False)
    return figures(monitor)


def stored_rows(monitor):
    revision = Revision(monitor.state, PUMP, 0.0)
    revision.finish()
    return revision.record.rows.size


@pytest.fixture(scope="module")
def busy():
    """400 readings an hour, at loads that hop, with spikes and many short stops."""
    frame, random = often(unseen(1, "wall")[:120], 400), np.random.default_rng(0)
    frame[[*SENSORS, "load"]] = frame[[*SENSORS, "load"]].to_numpy()[
        np.clip(np.arange(len(frame)) + random.integers(-800, 800, len(frame)), 0, len(frame) - 1)
    ]
    frame.loc[random.random(len(frame)) < 0.01, "vibration"] = 40.0
    frame.loc[np.arange(len(frame)) % 150 < 20, ["load", "vibration"]] = 0.0
    return frame[:-100]


def test_means_give_what_the_readings_gave(bundle, busy):
    monitor = in_batches(bundle("wall"), busy)
    *exact, status, rul = figures(monitor)
    assert stored_rows(monitor) <= most_rows(5) < len(busy) / 2
    assert run_again(monitor) == (*map(pytest.approx, exact), status, pytest.approx(rul, rel=2e-3))


def test_merged_readings_are_known_again_and_a_hole_among_them_is_filled(bundle, busy):
    model, hole = bundle("wall"), busy[4000:12_000]
    monitor = in_batches(model, busy.drop(hole.index))
    again = busy[:4000].round(dict.fromkeys(SENSORS, 1))
    assert set(monitor.feed(readings(model, again)).results) == {Result.DUPLICATE}
    assert set(monitor.feed(readings(model, hole)).results) == {Result.ACCEPTED}
    *exact, status, rul = figures(in_batches(model, busy))
    assert figures(monitor) == (*map(pytest.approx, exact), status, pytest.approx(rul, rel=2e-3))


def test_a_life_of_very_many_steps_stays_bounded(bundle):
    life = unseen(1)[:20]
    frame = life.sample(50_000, replace=True, random_state=0).assign(cycle=np.arange(1, 50_001))
    monitor = in_batches(bundle("hmm"), frame)
    assert stored_rows(monitor) <= most_rows(5)
    assert run_again(monitor)[:3] == (1, 50_000, 50_000)


def test_old_lives_are_forgotten_and_still_counted(bundle):
    model, life = bundle("hmm"), unseen(1)[:50]
    monitor, events = (
        Monitor(model),
        [Event(PUMP, "replaced", str(k), 50.0 * k) for k in range(1, 100)],
    )
    for number in range(100):
        monitor.feed(readings(model, life.assign(cycle=life["cycle"] + 50 * number)))
        for event in events[number : number + 1]:
            apply_event(monitor, event, 0.0)
    assert stored_rows(monitor) <= 64 * 50
    assert set(monitor.feed(readings(model, life)).results) == {Result.LATE}
    assert not any(apply_event(monitor, event, 0.0).applied for event in events)
    assert run_again(monitor) == (100, 50, 50, "ok", after(model, life)[PUMP]["rul"])


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (0.6249, 0.62, True),
        (0.6249, 0.6, True),
        (71.34, 71.0, True),
        (14_873.0, 14_900.0, True),
        (0.6249, 0.63, False),
        (0.61, 0.62, False),
        (80.0, 100.0, False),
        (0.0, 80.0, False),
    ],
)
def test_rounding_is_told_from_another_value(first, second, same):
    centred = [float(np.float32(value - 3.3)) for value in (first, second)]
    assert same_when_rounded(*centred, 3.3) == same_when_rounded(*centred[::-1], 3.3) == same


def live(monitor, frame, arrivals):
    for k, arrival in enumerate(arrivals):
        monitor.feed(readings(monitor.bundle, frame[k : k + 1]), arrival)
    return next(monitor.current()).live.data_issues[0]


@pytest.mark.parametrize("days", [4, 400, -2, -20_000])
@pytest.mark.parametrize("until", [70, 120])
def test_a_clock_that_jumps_in_real_time_is_followed_by_arrival(bundle, days, until):
    frame, monitor = unseen(1, "wall")[:120], Monitor(bundle("wall"))
    jumping = frame.copy()
    jumping.loc[60 : until - 1, "time"] += days * 24 * HOUR
    issues = live(monitor, jumping, frame["time"])
    assert figures(monitor) == figures(in_batches(bundle("wall"), frame))
    assert issues == {"redated": until - 60}


def test_a_real_outage_is_a_gap_and_its_backlog_is_history(bundle):
    frame, monitor = unseen(1, "wall")[:120], Monitor(bundle("wall"))
    heard = frame.drop(range(40, 100))
    assert live(monitor, heard, heard["time"]) == {}
    assert live(monitor, frame[60:90], frame["time"][119] + np.arange(30)) == {}
    assert figures(monitor) == figures(
        in_batches(bundle("wall"), pd.concat([heard, frame[60:90]]).sort_index())
    )


@pytest.mark.parametrize("stamps", [True, False])
def test_the_gateways_clock_may_boot_in_1970_and_jump(bundle, stamps):
    """Without `stamps` of their own, readings are timed by that clock too."""
    frame, monitor = unseen(1, "wall")[:100], Monitor(bundle("wall"))
    arrivals = frame["time"] - (frame.index < 30) * frame["time"][0]
    live(monitor, frame if stamps else frame.assign(time=arrivals), arrivals)
    assert figures(monitor) == figures(in_batches(bundle("wall"), frame))


def test_a_meter_first_seen_midway_is_found_reset_by_its_pace(bundle):
    model, old, new = bundle("hmm"), unseen(1)[60:], unseen(1, seed=7)[:20]
    monitor = in_batches(model, old)
    apply_event(monitor, Event(PUMP, "replaced", at=float(old["cycle"].max())), 0.0)
    live(monitor, new, 60.0 * np.arange(20))
    assert figures(monitor) == (2, 20, 20, "ok", after(model, new)[PUMP]["rul"])


def test_an_event_applies_when_its_date_comes_though_no_reading_does(bundle):
    frame, monitor = unseen(1, "wall")[:50], Monitor(bundle("wall"))
    now = frame["time"][49]
    live(monitor, frame, frame["time"])
    apply_event(monitor, Event(PUMP, "replaced", at=now + 72 * HOUR), now)
    for hours, life in ((71, 1), (73, 2)):
        monitor.queue_due_events(now + hours * HOUR)
        monitor.catch_up(now + hours * HOUR)
        assert figures(monitor)[0] == life


@pytest.mark.parametrize("late", [False, True])
def test_after_a_service_a_step_back_is_no_spike(bundle, late):
    model, life = bundle("countdown"), unseen(1)
    frame = pd.concat([life[:-5], life[20:22].assign(cycle=[len(life) - 4, len(life) - 3])])
    event, monitor = (
        Event(PUMP, "serviced", at=len(life) - 4.5),
        in_batches(model, frame[: None if late else -2]),
    )
    apply_event(monitor, event, 0.0)
    monitor.feed(readings(model, frame[-2:]))
    unreported = figures(in_batches(model, frame))
    assert figures(monitor)[:3] == unreported[:3] and figures(monitor)[4] > 1.2 * unreported[4]
