"""A file that holds one asset is named by its own column of ids, in every command."""

from dataclasses import replace

import pandas as pd
import pytest

from tests.support.configured import settings_of
from wearline.ingest.topics import TopicPattern
from wearline_trainer.history.read import (
    ReadOptions,
    read_history,
    read_readings,
    read_uncut,
    read_with_events,
)
from wearline_trainer.replaying import messages


def written(folder, name="export", start="2023-11-01", before=None, **after):
    times = pd.date_range(start, periods=30, freq="D").strftime("%Y-%m-%d %H:%M")
    temps = [40.5 + day % 7 for day in range(30)]
    frame = pd.DataFrame((before or {}) | {"time": times, "temp": temps} | after)
    frame.to_csv(path := folder / f"{name}.csv", index=False)
    return path


def assets(*paths, **flags):
    """The names that training, predicting, importing and replaying agree on."""
    options = ReadOptions(**flags)
    schema = settings_of(time_column="time", learn="2d", step="1h", sensors=["temp"]).bundle.schema
    histories = (
        read_history(paths, options),
        read_readings(paths, replace(schema, asset_column="asset"), options),
        read_uncut(paths, schema, options)[0],
    )
    sheet = read_with_events(paths, options, [])[0]
    sent = {topic[2:] for topic, _ in messages(sheet, TopicPattern("p/{asset}"))}
    assert all({one.asset for one in history.records} == sent for history in histories)
    return sorted(sent)


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ({"turbine": "T01"}, {}, "T01"),
        ({"site": "WF2"}, {"Turbine_ID": "007"}, "007"),
        ({}, {"status": "OK", "Compressor": "North"}, "North"),
        ({"Kessel": "K-12"}, {}, "K-12"),
        ({}, {"rig_id": "R4"}, "R4"),
        ({"turbine": ["T01"] + [""] * 29}, {}, "T01"),
        ({"site": "WF2"}, {"model": "V90", "batch_id": "B17"}, "export"),
        ({"status": "Running"}, {"fan": 1}, "export"),
        ({"setpoint": 80}, {"remark": "A1"}, "export"),
    ],
)
def test_only_a_column_of_ids_names_the_asset(tmp_path, before, after, expected):
    path = written(tmp_path, before=before, **after)
    assert assets(path) == [expected] and assets(path, asset_column="") == ["export"]


def test_a_bundle_that_knew_assets_by_their_files_still_does(tmp_path):
    paths = [written(tmp_path, turbine="T01")]
    for flag, name in (("", "export"), (None, "T01")):
        schema = read_history(paths, ReadOptions(asset_column=flag)).schema
        assert read_readings(paths, schema, ReadOptions()).records[0].asset == name


def test_an_id_is_no_sensor(tmp_path):
    history = read_history([written(tmp_path, Turbine_ID=7)], ReadOptions())
    assert (history.schema.sensors, history.schema.asset_column) == (("temp",), "Turbine_ID")


def test_a_long_table_is_named_too(tmp_path):
    wide = pd.read_csv(written(tmp_path, turbine="T01", oil=3.5))
    wide.melt(["time", "turbine"], var_name="tag").to_csv(tmp_path / "long.csv", index=False)
    assert assets(tmp_path / "long.csv") == ["T01"]


@pytest.mark.parametrize(
    ("start", "other", "expected"),
    [
        ("2023-12-01", {"turbine": "T01"}, ["T01"]),
        ("2023-11-01", {"turbine": "T02"}, ["T01", "T02"]),
        ("2023-11-01", {}, ["T01", "b"]),
        ("2023-11-01", {"turbine": "T01"}, ["a", "b"]),
        ("2024-06-01", {"turbine": "T01"}, ["a", "b"]),
    ],
)
def test_files_with_one_id_are_one_asset_only_if_they_follow_on(tmp_path, start, other, expected):
    first, second = written(tmp_path, "a", turbine="T01"), written(tmp_path, "b", start, **other)
    assert assets(first, second) == expected


@pytest.mark.parametrize("name", ["export", "T01"])
def test_a_log_or_an_asset_list_may_go_by_the_files_name_or_by_the_id(tmp_path, name):
    path, log = written(tmp_path, turbine="T01"), tmp_path / "log.csv"
    log.write_text(f"asset,time,event\n{name},2023-11-20 06:00,serviced\n")
    for flags in ({"events": log}, {"assets": pd.DataFrame({"asset": [name], "site": ["North"]})}):
        assert assets(path, **flags) == [name]


def test_tags_that_name_assets_go_first(tmp_path):
    path = written(tmp_path, turbine="T01")
    frame = pd.read_csv(path).rename(columns={"temp": "P1.temp"})
    frame.assign(**{"P2.temp": frame["P1.temp"] + 1}).to_csv(path, index=False)
    assert assets(path, tag_pattern="{asset}.{sensor}") == ["P1", "P2"]
