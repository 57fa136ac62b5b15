"""A value that is sent only on change holds through merging, events, reloads and any order."""

import os

import numpy as np
import pytest

from tests.support.plants import START, Plant

DAY = 1440  # readings
SEEDS = int(os.environ.get("WEARLINE_SEEDS", 6))
HOT = {"name": "hot", "level": "critical", "when": "temp > 90 and run == 1"}
TRIP = {"name": "trip", "level": "warning", "when": "trip > 0", "steps": 3}
RULES = {"time_column": "time", "alerts": [HOT]}
LEARN = {
    "time_column": "time",
    "learn": "3d",
    "step": "1h",
    "sensors": ["temp", "vib"],
    "conditions": ["speed"],
    "running": "run == 1",
}


def minutes(first, count, **values):
    return [{"time": START + 60 * minute} | values for minute in range(first, first + count)]


def at(minute):
    return START + 60 * minute


def only_changes(rows, names=("run", "speed", "trip")):
    before = [{}, *rows]
    return [
        {key: one for key, one in row.items() if key not in names or last.get(key) != one}
        for last, row in zip(before, rows, strict=False)
    ]


def machine(random, count, fault=0):
    """It stops and changes speed now and then, some times within one step. It ends running."""
    run, speed = np.ones(count), np.full(count, 1200.0)
    for start in random.integers(0, count * 2 // 3, 12):
        run[start : start + random.choice([7, 20, 300])] = 0
    for start in np.sort(random.integers(0, count * 2 // 3, 60)):
        speed[start:] = random.choice([900, 1200, 1500])
    temp = np.where(run, 30 + speed / 50, 20) + random.normal(0, 0.5, count)
    vib = run * speed / 500 + random.normal(0, 0.05, count)
    temp[count - fault :] += 60
    columns = zip(
        minutes(0, count), *(one.tolist() for one in (run, speed, temp, vib)), strict=True
    )
    names = ("run", "speed", "temp", "vib")
    return [row | dict(zip(names, values, strict=True)) for row, *values in columns]


UPSETS = {
    "a late reading": lambda plant: plant.send({"time": at(14 * DAY) + 30, "temp": 60}),
    "a service": lambda plant: plant.send({"event": "serviced", "at": at(14 * DAY)}),
    "a replacement": lambda plant: plant.send({"event": "replaced"}),
    "a reload": lambda plant: plant.restart(
        True, alerts=[HOT, {"name": "dry", "level": "warning", "when": "oil < 1"}]
    ),
    "many replacements": lambda plant: [
        plant.send({"event": "replaced", "at": at(DAY + 200 * life)}) for life in range(70)
    ],
}


@pytest.mark.parametrize("upset", UPSETS)
def test_a_rule_still_reads_a_value_from_weeks_ago(tmp_path, upset):
    rows = minutes(0, 80, temp=60, run=1) + minutes(80, 1, temp=20, run=0)
    rows += minutes(81, 15 * DAY, temp=60, run=1)
    plant = Plant(tmp_path, **RULES).stream(only_changes(rows))
    assert plant.is_merged
    UPSETS[upset](plant)
    plant.send(*minutes(len(rows), 5, temp=60)).send(*minutes(len(rows) + 5, 5, temp=95))
    assert plant.firing == ["hot"]


def test_a_new_rule_reads_what_holds_already(tmp_path):
    plant = Plant(tmp_path, **LEARN).stream(only_changes(machine(np.random.default_rng(0), 900)))
    plant.restart(True, alerts=[HOT]).send(*minutes(900, 5, temp=95))
    assert plant.firing == ["hot"]


def test_the_old_parts_measurement_raises_nothing_for_the_new(tmp_path):
    plant = Plant(tmp_path, **RULES).stream(only_changes(minutes(0, 50, temp=95, run=1)))
    plant.send(*minutes(50, 1, run=0)).send({"event": "replaced"}).send(*minutes(60, 1, run=1))
    assert plant.firing == []


def test_switches_that_are_all_that_is_sent_hold_too(tmp_path):
    both = {"name": "open", "level": "warning", "when": "door == 1 and run == 1", "steps": 1}
    plant = Plant(tmp_path, time_column="time", alerts=[both])
    plant.send(*({"time": at(k), "door": k % 2, "run": 1 - k % 2} for k in range(40)))
    assert plant.send({"event": "replaced"}).firing == []
    assert plant.send(*minutes(50, 1, run=1)).firing == ["open"]


def test_a_late_change_in_the_last_life_reaches_this_one(tmp_path):
    plant = Plant(tmp_path, **RULES).stream(only_changes(minutes(0, 100, temp=60, run=0)))
    plant.send({"event": "replaced"}).send(*minutes(100, 50, temp=95))
    assert plant.firing == []
    assert plant.send({"time": at(50) + 1, "run": 1}).firing == ["hot"]


def test_a_machine_that_stands_when_its_part_is_replaced_neither_ages_nor_learns(tmp_path):
    rows = minutes(0, 60, temp=54, vib=2, speed=1200, run=1)
    rows += minutes(60, 5 * DAY, temp=20, vib=0, speed=1200, run=0)
    sent = only_changes(rows)
    plant = Plant(tmp_path, **LEARN).stream(sent[:120]).send({"event": "replaced", "at": at(119)})
    found = plant.stream(sent[120:]).estimate
    assert (found["life"], found["status"], found["anomaly"]) == (2, "idle", None)
    assert found["age"] == pytest.approx(1 / 60, rel=1e-3) and found["learned"] < 0.05


def flagged(folder, when="trip > 0", steps=1):
    rule = {"name": "trip", "level": "warning", "when": when, "steps": steps}
    return Plant(folder, time_column="time", alerts=[HOT, rule])


def changes(plant):
    """Each change of an alert, and the minute of its life."""
    return [(one["state"], round(one["age"] * 60)) for one in plant.alerts]


@pytest.mark.parametrize("code", [1, 17])
@pytest.mark.parametrize("when", ["trip > 0", "trip != 0", "trip > 0 or never > 0"])
def test_each_trip_fires_and_resolves(tmp_path, when, code):
    plant, starts = flagged(tmp_path, when), range(0, 1200, 300)
    for start in starts:
        plant.send(*minutes(start, 1, trip=code), *minutes(start + 1, 1, trip=0))
        plant.send(*minutes(start + 2, 298, temp=70))
    assert changes(plant) == [one for k in starts for one in (("firing", k), ("resolved", k + 3))]


def test_a_flag_that_stays_set_meets_steps_and_a_short_one_does_not(tmp_path):
    rows = minutes(0, 50, temp=70, trip=0) + minutes(50, 2, temp=70, trip=1)
    rows += minutes(52, 48, temp=70, trip=0) + minutes(100, 50, temp=70, trip=1)
    plant = flagged(tmp_path, steps=3).stream(only_changes(rows, ["trip"]))
    assert changes(plant) == [("firing", 102)]


def test_a_flag_that_was_repeated_at_the_start_still_fires(tmp_path):
    rows = minutes(0, 20, temp=70, trip=0) + minutes(20, 80, temp=70)
    rows += minutes(100, 1, trip=1) + minutes(101, 9, temp=70)
    assert changes(flagged(tmp_path, steps=3).stream(rows)) == [("firing", 102)]


def test_a_measurement_with_a_deadband_fires_and_resolves_once_it_is_overdue(tmp_path):
    levels = {0: 50, 10: 95, 200: 60}
    rows = [row | {"temp": 70} for row in minutes(0, 1500)]
    for minute, level in levels.items():
        rows[minute]["level"] = level
    found = changes(flagged(tmp_path, "level > 90", steps=3).stream(rows))
    assert [state for state, _ in found] == ["firing", "resolved"]
    assert [minute for _, minute in found] == pytest.approx([10 + 62, 200 + 6 * 190 + 2], abs=1)


@pytest.mark.parametrize("clean", [True, False])
def test_a_trip_that_outlasts_a_replacement_fires_in_the_new_life(tmp_path, clean):
    plant = flagged(tmp_path).send(*minutes(0, 1, run=1, trip=1), *minutes(1, 39, temp=70))
    plant.send({"event": "replaced", "at": at(40)}).send(*minutes(41, 40, temp=70))
    assert plant.restart(clean).send(*minutes(81, 1, temp=70)).firing == ["trip"]
    assert changes(plant)[2:] == [("firing", 1)]


@pytest.mark.parametrize("upset", ["none", "replaced", "restart", "outage"])
@pytest.mark.parametrize(
    ("when", "low", "high"),
    [("oil > 90", 70, 95), ("oil > 90 and run == 1", 70, 95), ("oil > 0", 0, 1), ("oil < 1", 5, 0)],
)
def test_a_slow_sample_counts_once(tmp_path, when, low, high, upset):
    """One spike raises nothing, three samples do, and one dip does not resolve."""
    plant = flagged(tmp_path, when, steps=3).send({"time": at(-1), "run": 1})
    start, firing = 0, []
    for k, is_high in enumerate([0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 1, 0, 0, 0]):
        plant.send(*minutes(start, 1, oil=high if is_high else low, temp=70))
        if k == 3 and upset == "replaced":
            plant.send({"event": "replaced", "at": at(start) + 30})
        if k == 3 and upset == "restart":
            plant.restart(True)
        start += 600 * (k == 3 and upset == "outage")
        firing.append(int(plant.send(*minutes(start + 1, 29, temp=70)).firing == ["trip"]))
        start += 30
    assert firing == [0] * 8 + [1] * 5 + [0] and len(plant.alerts) == 2


def test_a_sensor_that_dies_on_a_spike_is_missing_and_raises_nothing(tmp_path):
    rows = minutes(0, 20, oil=70, temp=70) + minutes(20, 1, oil=95) + minutes(21, 200, temp=70)
    plant = flagged(tmp_path, "oil > 90", steps=3).stream(rows)
    assert (plant.alerts, plant.estimate["missing_sensors"]) == ([], ["run", "oil"])


def test_a_flag_is_missing_only_until_it_has_come(tmp_path):
    plant = flagged(tmp_path).send(*minutes(0, 1, run=1), *minutes(1, 39, temp=70))
    assert plant.estimate["missing_sensors"] == ["trip"]
    plant.send(*minutes(40, 1, trip=0), *minutes(41, 200, temp=70))
    assert plant.restart(True).estimate["missing_sensors"] == []
    plant.send({"event": "replaced", "at": at(241)}).send(*minutes(242, 40, temp=70))
    assert plant.estimate["missing_sensors"] == []


def test_a_renamed_rule_fires_at_the_reload(tmp_path):
    plant = flagged(tmp_path).send(*minutes(0, 1, trip=1), *minutes(1, 9, temp=70))
    renamed = {"name": "tripped", "level": "warning", "when": "trip > 0", "steps": 1}
    assert plant.restart(True, alerts=[HOT, renamed]).firing == ["tripped"]


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("days", [5, 15])
@pytest.mark.parametrize("keys", [RULES, LEARN | RULES], ids=["rules", "learn"])
def test_any_order_ends_as_if_every_value_were_always_sent(tmp_path, keys, days, seed):
    """Only the longer record is merged. There, late readings come within the part that is not."""
    random = np.random.default_rng([seed, days])
    rows = machine(random, days * DAY, fault=600 * (seed % 3 > 0))
    # The last change of the flag is old enough to be merged in the longer record.
    flips = np.sort(random.choice(len(rows) // 2, 6 + seed // 2 % 2, replace=False))
    trips = (flips.searchsorted(np.arange(len(rows)), "right") % 2).tolist()
    rows = [row | {"trip": trip} for row, trip in zip(rows, trips, strict=True)]
    keys = keys | {"alerts": [HOT, TRIP]}
    events = [{"event": "serviced", "at": at(int(random.integers(len(rows) - 700)))}]
    events += [{"event": "replaced", "at": at(int(random.integers(DAY)))}] * (seed % 2)
    wanted = Plant(tmp_path / "dense", **keys).stream(rows[:10]).send(*events).stream(rows[10:])

    sent, plant = only_changes(rows), Plant(tmp_path / "sparse", **keys)
    pieces = [sent[start : start + 240] for start in range(0, len(sent), 240)]
    reach = len(pieces) if days == 5 else 10
    order = np.argsort(np.arange(len(pieces)) + random.uniform(0, reach, len(pieces)))
    pieces = [pieces[k][:: random.choice([1, -1])] for k in order]
    for event in events:
        pieces.insert(random.integers(1, len(pieces) + 1 if days == 5 else 20), [event])
    for piece in [*pieces, pieces[-1], [{"event": "serviced", "at": at(len(rows) - 800)}]]:
        plant.send(*piece)
        if random.random() < 0.03:
            plant.restart(clean=random.random() < 0.5)
    assert plant.is_merged == (days == 15)
    assert plant.firing == wanted.firing and ("hot" in plant.firing) == (seed % 3 > 0)
    assert ("trip" in plant.firing) == bool(trips[-1])
    found, wanted = plant.estimate, wanted.estimate
    assert found["missing_sensors"] == wanted["missing_sensors"]
    assert [found[key] for key in ("life", "status")] == [wanted["life"], wanted["status"]]
    assert found["age"] == pytest.approx(wanted["age"], rel=1e-6)
    assert found.get("anomaly", 0) == pytest.approx(wanted.get("anomaly", 0), rel=0.02)
