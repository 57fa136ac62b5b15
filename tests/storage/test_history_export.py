"""`history export` keeps true dates, and training on it gives the agent's lives."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.fixtures.reopening import unpack
from tests.release.runs import SITES
from tests.support.commands import attempt, refusal, wearline
from tests.support.configured import settings_of
from tests.support.stores import new_state, query
from wearline import Readings
from wearline.domain.readings import Event
from wearline.monitor.record import bounds, lives
from wearline_trainer.history.ranges import parse_range
from wearline_trainer.history.read import ReadOptions, read_history
from wearline_trainer.preparing.rows import running_ages

HOUR, FIRST, NOW = 3600.0, 1_672_531_200.0, 1.8e9
HOURS, DATED_BY = "wearline_running_hours", "wearline_dated_by"


def seconds(column):
    return pd.to_datetime(column, format="ISO8601").map(pd.Timestamp.timestamp).to_numpy()


def plant(folder, seed, step="1h"):
    """Three lives with stops and gaps. Each is its running times and ages, its end and its length.

    The sensor `clock` reads the hours since `FIRST`, so a row's values tell its true date.
    """
    random, state = np.random.default_rng(seed), new_state(folder)
    settings = settings_of(
        time_column="time", learn="20d", step=step, sensors=["clock"], running="rpm > 5"
    )
    state.adopt({"fans": settings})
    fleet, start, age, truth = state.fleets["fans"], FIRST, 0.0, []
    for kind in ("replaced", "failed", None):
        size = int(random.integers(150, 250))
        times = start + HOUR * np.cumsum(random.choice([1, 9], size, p=[0.97, 0.03]))
        runs = np.cumsum(random.random(size) < 0.1) % 2 == random.integers(2)
        idle = np.r_[0.0, np.cumsum(np.diff(times) * ~runs[:-1])]
        origin = start - age * HOUR if len(truth) == 1 else times[0]
        ages, end = (times - origin - idle) / HOUR, times[-1] + HOUR / 2 * bool(kind)
        truth.append((times[runs], ages[runs], end, ages[-1] + runs[-1] * (end - times[-1]) / HOUR))
        values = np.c_[(times - FIRST) / HOUR, 100.0 * runs]
        state.begin_turn()
        state.feed(fleet, Readings(["m"] * size, times, values), times)
        state.commit()
        start, age = end, float(random.choice([0, 40])) * (kind == "replaced")
        if kind:
            state.apply(fleet, Event("m", kind, at=end, age=age), end)
            state.commit()
    wearline("history", "export", "--state-dir", folder, "-o", folder / "seen.csv")
    return truth


def learnt(path, **options):
    history = read_history([path], ReadOptions(**options))
    assert HOURS not in history.schema.columns
    return [(one, *running_ages(history.schema, one)[1:]) for one in history.records]


@pytest.mark.parametrize("seed", range(8))
def test_every_reading_keeps_its_date_and_its_running_age(tmp_path, seed):
    truth, seen = plant(tmp_path, seed), pd.read_csv(tmp_path / "seen.csv")
    assert list(seen) == ["asset", "time", "clock", "rpm", "failed", HOURS, DATED_BY]
    assert set(seen[DATED_BY]) == {"clock"}
    found = learnt(tmp_path / "seen.csv", running="rpm > 5" if seed % 2 else None)
    assert [record.failed for record, _, _ in found] == [False, True, False]
    for (_, rows), own, (record, ages, length) in zip(
        seen.groupby("asset", sort=False), truth, found, strict=True
    ):
        assert seconds(rows.dropna()["time"]).tolist() == own[0].tolist()
        assert record.dates[: len(own[0])] == pytest.approx(own[0], abs=1e-3)
        assert ages[: len(own[1])] == pytest.approx(own[1]) and length == pytest.approx(own[3])
    assert seconds(seen["time"][seen["failed"] == 1]).tolist() == [truth[1][2]]


@pytest.mark.parametrize("seed", range(6))
def test_merged_readings_keep_the_mean_of_their_dates(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(bounds, "most_rows", lambda _: 400)
    monkeypatch.setattr(lives, "_MOST_LOGGED", 40)
    truth, seen = plant(tmp_path, seed, step="6h"), pd.read_csv(tmp_path / "seen.csv")
    rows = seen.dropna()
    assert len(rows) < sum(len(own[0]) for own in truth) / 2
    # A mean of the sensor lacks the odd value that a guard took for a spike, as after a stop.
    off = np.abs((seconds(rows["time"]) - FIRST) / HOUR - rows["clock"])
    assert np.median(off) < 1e-3 and off.max() < 24
    found = learnt(tmp_path / "seen.csv")
    assert [length for _, _, length in found] == pytest.approx([own[3] for own in truth])
    assert np.concatenate([ages for _, ages, _ in found]) == pytest.approx(seen[HOURS])


@pytest.mark.parametrize(("seed", "running"), [(0, "rpm > 5"), (1, "rpm >= 5"), (2, "rpm != 0")])
def test_an_agent_that_imports_the_export_does_not_age_in_the_stops(tmp_path, seed, running):
    truth = plant(tmp_path, seed)
    fleet = {"name": "fans", "topic": "fans", "learn": "20d", "step": "1h", "sensors": ["clock"]}
    settings = {"state_dir": "other", "fleets": [fleet | {"running": running}]}
    (config := tmp_path / "agent.yaml").write_text(
        json.dumps(settings | {"mqtt": {"url": "mqtt://127.0.0.1"}})
    )
    wearline("history", "import", tmp_path / "seen.csv", "-c", config)
    wearline("history", "export", "-c", config, "-o", tmp_path / "again.csv")
    again = pd.read_csv(tmp_path / "again.csv").dropna()
    for name, (times, ages, _, _) in zip(("m", "m (life 2)", "m (life 3)"), truth, strict=True):
        rows = again[again["asset"] == name]
        assert seconds(rows["time"]).tolist() == times.tolist()
        assert rows[HOURS].tolist() == pytest.approx(ages - ages[0], abs=1e-3)


def test_work_orders_and_ranges_go_by_the_true_dates(tmp_path):
    times, ages, _, _ = plant(tmp_path, 1)[2]
    date = pd.Timestamp(times[-20] + 60, unit="s", tz="UTC").isoformat()
    (log := tmp_path / "log.csv").write_text(f"asset,time,event\nm (life 3),{date},failed\n")
    record, _, length = learnt(tmp_path / "seen.csv", events=log)[2]
    assert record.failed and length == pytest.approx(ages[-20], abs=0.02)
    history = read_history([tmp_path / "seen.csv"], ReadOptions())
    inside = parse_range(f"..{date}", history, "--exclude").holds(history.records[2])
    assert inside.sum() == len(times) - 19


def test_lives_under_one_name_are_not_mixed(tmp_path):
    plant(tmp_path, 1)
    pd.read_csv(tmp_path / "seen.csv").assign(asset="m").to_csv(tmp_path / "one.csv", index=False)
    assert "falls within one life of 'm'" in refusal(
        "train", tmp_path / "one.csv", "-o", tmp_path / "bundle"
    )


def exported(folder):
    ran = attempt("history", "export", "--state-dir", folder, "--fleet", "wall")
    assert ran.status == 0
    return pd.read_csv(io.StringIO(ran.out)), ran.err


def test_released_stores_give_true_dates_or_say_that_they_cannot(tmp_path):
    for number in (1, 2):
        unpack(SITES[f"format-{number}-site"], tmp_path / str(number))
    (old, warning), (new, silence) = exported(tmp_path / "1"), exported(tmp_path / "2")
    assert "did not keep the true times of 4" in warning and "true times" not in silence
    assert set(new[DATED_BY]) == {"clock"}
    # Both stores were sent the same readings, in which this asset stood still for 15 hours.
    rows = new[new["asset"] == "was-idle"]
    assert np.diff(seconds(rows["time"])).max() == 16 * HOUR and rows[HOURS].diff().max() == 1
    both = old.merge(new, on=["asset", HOURS], suffixes=("", " true"))
    moved = both["time"] != both["time true"]
    assert moved.any() and set(both[DATED_BY][moved]) == {"running hours"}

    query(tmp_path / "2", "DELETE FROM records WHERE asset = 'retired'")
    thinned, warning = exported(tmp_path / "2")
    assert "true times of 1 of them, such as 'retired'" in warning
    assert set(thinned[DATED_BY][thinned["asset"] == "retired"]) == {"running hours"}
    assert thinned[HOURS].tolist() == new[HOURS].tolist()
