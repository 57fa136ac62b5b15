"""A burst is judged with its speed, in whatever order their messages come."""

import numpy as np
import pytest

from tests.storage.test_damage import flip
from tests.support.plants import START, Plant
from tests.support.stores import query
from tests.waveforms.machines import Machine
from wearline.ingest.waveforms import speeds

VIB = {"vib": {"sample_rate": 8192, "rpm": "speed", "bearing": 6205}}


def pairs(clock="time", count=6):
    """A speed and then its burst. No two speeds in a row are alike, so a wrong one shows."""
    found = []
    for k in range(count):
        machine = Machine(k, rpm=1500.0 + 300 * (k % 2), rate=8192.0, count=4096)
        time = START + 3600 * k if clock == "time" else k + 1
        burst = machine.burst("outer_race", 2).round(3).tolist()
        found += [{clock: time - 5 * (clock == "time"), "speed": machine.rpm}]
        found += [{clock: time, "vib": burst}]
    return found


ORDERS = {
    "in order": lambda sent: sent,
    "newest first": lambda sent: sent[::-1],
    "speeds first": lambda sent: sent[::2] + sent[1::2],
    "bursts first": lambda sent: sent[1::2] + sent[::2],
    "each burst first": lambda sent: [sent[k ^ 1] for k in range(len(sent))],
    "shuffled": lambda sent: [sent[k] for k in np.random.default_rng(0).permutation(len(sent))],
}


@pytest.mark.parametrize("way", ["one batch", "one by one", "crashes", "restarts"])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("clock", ["time", "hours"])
def test_any_order(tmp_path, clock, order, way):
    keys = {"waveforms": VIB, "time_column": clock}
    wanted = Plant(tmp_path / "wanted", **keys).stream(pairs(clock), 1).estimate["findings"]
    plant, sent = Plant(tmp_path / "found", **keys), ORDERS[order](pairs(clock))
    for batch in [sent] if way == "one batch" else [[one] for one in sent]:
        plant.send(*batch)
        if way in ("crashes", "restarts"):
            plant.restart(clean=way == "restarts")
    assert "bearing" in plant.firing and plant.estimate["findings"] == wanted
    assert query(plant.folder, "SELECT count(*) FROM bursts") == [(0,)]


def test_a_speed_that_has_left_the_window_is_found_in_the_record(tmp_path):
    plant, sent = Plant(tmp_path, waveforms=VIB, time_column="time"), pairs()
    plant.send(*sent[::2], *({"time": START + 86_400 + k, "speed": 900} for k in range(99)))
    assert plant.restart().send(*sent[1::2]).firing == ["bearing"]


def test_only_the_newest_bursts_wait_and_a_damaged_one_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(speeds, "MOST_WAITING_BYTES", 5 * 4096 * 9 + 999)
    plant, sent = Plant(tmp_path, waveforms=VIB, time_column="time"), pairs(count=9)
    plant.stream(sent[::-2], 1)
    flip(tmp_path, "bursts", query(tmp_path, "SELECT rowid FROM bursts")[0][0], 0.5)
    waiting = plant.restart().fleet.speeds.waiting
    assert sorted(one.time for one in waiting) == [one["time"] for one in sent[9:17:2]]
    assert plant.send(*sent[::2]).firing == ["bearing"]


def test_a_burst_is_not_written_if_its_speed_comes_before_the_commit(tmp_path):
    plant = Plant(tmp_path, waveforms=VIB, time_column="time")
    plant.state.store.take_bytes_written()
    assert plant.send(*pairs()[::-1]).state.store.take_bytes_written() < 4096 * 9
