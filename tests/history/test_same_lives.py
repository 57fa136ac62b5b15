"""The agent and the trainer cut the same readings and events into the same lives."""

import numpy as np
import pandas as pd
import pytest

from tests.support.fleets import fed, unseen
from wearline import Monitor
from wearline.domain.readings import Event
from wearline.monitor.events import apply_event, import_history, present_life
from wearline_trainer.history.read import ReadOptions, read_lives, read_readings, read_uncut

PUMP = "pump-1"


def as_files(frame, events):
    """The trainer's source and options. Each event is a kind, a time and an age."""
    column = frame.columns[1]
    log = pd.DataFrame(events, columns=["event", column, "age"]).assign(asset=PUMP)
    if column == "time":
        frame, log = (
            one.assign(time=pd.to_datetime(one["time"], unit="s", utc=True)) for one in (frame, log)
        )
    return frame, ReadOptions(events=log)


def in_trainer(bundle, frame, events, read=read_readings):
    """The number of readings, the age at the end and the outcome of each life."""
    source, options = as_files(frame, events)
    ticks = bundle.schema.ticks_per_unit
    return [
        (len(one.times), round((one.end - one.origin) / ticks, 3), one.failed)
        for one in read(source, bundle.schema, options).records
    ]


def in_agent(monitor, reports):
    ended = {number: life for report in reports for number, life in report.ended.items()}
    lives = [ended[number] for number in range(1, monitor.life(PUMP))]
    return [
        (len(log.ages), round(outcome.age, 3), outcome.failed)
        for outcome, log in [*lives, present_life(monitor, PUMP)]
    ]


def sent(bundle, frame, events):
    monitor, _ = fed(bundle, frame)
    return in_agent(
        monitor,
        [apply_event(monitor, Event(PUMP, kind, at=at, age=age), 0.0) for kind, at, age in events],
    )


def imported(bundle, frame, events):
    source, options = as_files(frame, events)
    history, logged = read_uncut(source, bundle.schema, options)
    monitor, runs = Monitor(bundle, "pumps"), [(one.times, one.values) for one in history.records]
    return in_agent(monitor, [import_history(monitor, PUMP, runs, logged, 0.0)[0]])


@pytest.mark.parametrize("clock", ["usage", "wall"])
@pytest.mark.parametrize("seed", range(25))
def test_random_events_in_any_order_give_the_trainers_lives(bundle, clock, seed):
    random, model = np.random.default_rng(seed), bundle("wall" if clock == "wall" else "hmm")
    frame = unseen(1, clock)[:80]
    frame = frame[random.random(80) < 0.8].assign(load=80.0)
    if clock == "wall":  # In a log, an event at midnight may be read as a date with no time.
        frame["time"] += 60
    times, step = frame[frame.columns[1]].to_numpy(float), model.schema.ticks_per_unit
    events = []
    for row in random.choice(len(times) - 3, random.integers(1, 6), replace=False):
        at = times[row] + random.choice([0, 0.5]) * step  # An event may be at a reading's own time.
        kinds = ["failed", "installed", "serviced", random.choice(["replaced", "retired"])]
        for kind in map(str, random.choice(kinds, random.integers(1, 4), replace=False)):
            is_used_part = kind in ("replaced", "installed") and random.random() < 0.3
            events.append((kind, float(at), 7.0 * is_used_part))
    expected = in_trainer(model, frame, events)
    assert sent(model, frame, [events[i] for i in random.permutation(len(events))]) == expected
    assert imported(model, frame, events) == expected


def meter_runs(*lengths):
    parts = [unseen(1, seed=seed)[:length] for seed, length in enumerate(lengths)]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("seed", range(25))
def test_random_runs_of_a_meter_give_the_trainers_lives(bundle, seed):
    random, events = np.random.default_rng(seed), []
    lengths = random.integers(50, 80, random.integers(2, 5)).tolist()
    for length in lengths[:-1]:
        events += [("serviced", random.integers(1, length), 0)] * random.integers(2)
        kinds = [["failed"], ["replaced"], ["failed", "replaced"], ["retired"]][random.integers(4)]
        events += [(kind, length + later, 0) for later, kind in enumerate(kinds)]
        events += [("installed", 0, 0)] * random.integers(2)
    frame = meter_runs(*lengths)
    expected = in_trainer(bundle("hmm"), frame, events)
    assert [life[:2] for life in expected] == [(length, length) for length in lengths]
    assert imported(bundle("hmm"), frame, events) == expected


@pytest.mark.parametrize(
    "others",
    [
        [("serviced", 20, 0), ("failed", 60, 0)],
        [("serviced", 58, 0), ("failed", 60, 0)],
        [("failed", 60, 0), ("replaced", 61, 0)],
    ],
)
def test_neither_a_service_nor_a_repair_is_taken_for_the_end_of_a_run(bundle, others):
    lives = imported(bundle("hmm"), meter_runs(60, 50, 30), [*others, ("failed", 50, 0)])
    assert lives == [(60, 60, True), (50, 50, True), (30, 30, False)]


def test_a_machine_that_is_retired_and_installed_at_one_time_is_a_new_one(bundle):
    events = [("installed", 40.0, 5.0), ("retired", 40.0, 0.0)]
    assert sent(bundle("hmm"), unseen(1)[:60], events) == [(40, 40, False), (20, 25, False)]


def test_only_training_leaves_out_the_readings_between_a_failure_and_its_repair(bundle):
    hmm, frame = bundle("hmm"), unseen(1)[:80]
    events = [("failed", 60.0, 0.0), ("replaced", 61.0, 0.0)]
    failed, repair, present = (60, 60, True), (1, 1, False), (19, 19, False)
    assert sent(hmm, frame, events) == in_trainer(hmm, frame, events) == [failed, repair, present]
    assert in_trainer(hmm, frame, events, read_lives) == [failed, present]
