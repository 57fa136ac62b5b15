"""One flipped bit in any row, and then a revision, hides no fault."""

import shutil

import numpy as np
import pytest

from tests.storage.test_on_change import DAY, LEARN, RULES, at, machine, minutes, only_changes
from tests.support.plants import Plant
from tests.support.stores import query
from wearline.formats.packing import Damaged

KEYS = LEARN | RULES
TABLES = ("notes", "fleets", "assets", "journal", "facts", "records", "past", "lives", "logbook")


def flip(folder, table, row, share):
    (data,) = query(folder, f"SELECT data FROM {table} WHERE rowid = ?", row)[0]
    place = int(share * (len(data) - 1))
    data = data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]
    query(folder, f"UPDATE {table} SET data = ? WHERE rowid = ?", data, row)


@pytest.fixture(scope="module", params=[6, 15], ids=["whole", "merged"])
def crashed(request, tmp_path_factory):
    """A faulty machine's store with rows of every kind, its estimate, and the readings to come."""
    folder = tmp_path_factory.mktemp("crashed")
    rows = machine(np.random.default_rng(1), request.param * DAY + 300, fault=900)
    sent, plant = only_changes(rows), Plant(folder, **KEYS)
    plant.stream(sent[:100]).send({"event": "failed"}, {"event": "replaced"})
    for part in np.array_split(np.arange(100, len(sent) - 320), 5):
        plant.stream(sent[part[0] : part[-1] + 1]).restart(clean=True)
    plant.send({"event": "acknowledged", "rule": "hot"}).stream(sent[-320:-300], 10)
    assert plant.firing == ["anomaly", "hot"]
    plant.state.store.close()
    intact = Plant(shutil.copytree(folder, tmp_path_factory.mktemp("intact") / "state"), **KEYS)
    return folder, intact.stream(sent[-300:]).estimate, sent[-300:]


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("revision", ["a late reading", "a service"])
def test_a_flipped_bit_and_a_revision_leave_the_alerts_standing(crashed, tmp_path, table, revision):
    folder, wanted, rest = crashed
    rows = query(folder, f"SELECT rowid FROM {table}")
    assert rows
    for (row,) in rows:
        copy = shutil.copytree(folder, tmp_path / str(row))
        flip(copy, table, row, 0.0 if revision == "a service" else 0.6)
        plant, earlier = Plant(copy, **KEYS), rest[0]["time"] - 60 * 100.5
        if revision == "a service":
            plant.send({"event": "serviced", "at": earlier})
        else:
            plant.send(rest[0] | {"time": earlier})
        for more in ([], rest):
            found = plant.stream(more).estimate
            assert (sorted(found["alerts"]), found["life"]) == (["anomaly", "hot"], 2), row
        assert found["anomaly"] == pytest.approx(wanted["anomaly"], rel=0.1), row
        assert [one for one in plant.alerts if one["state"] == "resolved"] == [], row


def test_a_stop_that_was_in_the_lost_piece_is_not_forgotten(tmp_path):
    rows = machine(np.random.default_rng(1), 5 * DAY)
    rows += minutes(5 * DAY, DAY, temp=20, vib=0, speed=900, run=0)
    sent, plant = only_changes(rows), Plant(tmp_path, **KEYS)
    for part in (sent[: 5 * DAY - 9], sent[5 * DAY - 9 : 5 * DAY + 9], sent[5 * DAY + 9 :]):
        plant.stream(part).restart(clean=True)
    flip(tmp_path, "records", query(tmp_path, "SELECT rowid FROM records")[-2][0], 0.5)
    age = plant.restart().estimate["age"]
    found = plant.send({"time": at(100.5), "temp": 50}).estimate
    assert plant.state.store.damaged["records"] and (found["status"], plant.firing) == ("idle", [])
    assert found["age"] == pytest.approx(age, abs=0.2)


def test_lost_settings_are_not_guessed_from_a_config_that_has_changed(crashed, tmp_path):
    copy = shutil.copytree(crashed[0], tmp_path / "state")
    flip(copy, "fleets", query(copy, "SELECT rowid FROM fleets")[0][0], 0.5)
    with pytest.raises(Damaged, match="settings of the fleet 'fans'"):
        Plant(copy, **KEYS | {"sensors": ["vib", "temp"]})


def test_the_damaged_settings_of_a_fleet_that_is_gone_cost_nothing(crashed, tmp_path):
    copy = shutil.copytree(crashed[0], tmp_path / "state")
    query(copy, "INSERT INTO fleets VALUES ('gone', ?)", b"not what was written")
    assert sorted(Plant(copy, **KEYS).estimate["alerts"]) == ["anomaly", "hot"]
