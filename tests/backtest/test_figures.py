"""What `backtest` counts. A plain rule fires on known days, so each figure can be worked out by hand.

The rule resolves at the third reading that does not meet it.
"""

import json
import re

import pandas as pd
import pytest

from tests.support.backtests import HOT, arguments, backtest, daily, dated, day, log
from tests.support.commands import attempt, refusal, wearline
from tests.support.fans import LEARN, fan, shifted

PARTS = ("asset", "time", "component")
LOUD = HOT | {"name": "loud", "when": "noise > 90"}


def outcomes(figures):
    return [one["why_not"] or one["lead_days"] for one in figures["faults"]]


def test_it_lists_each_alert_and_counts_overlapping_ones_once_in_the_share(tmp_path):
    first = daily(401, temp=[(10, 20), (390, 999)], noise=[(15, 40)])
    figures = backtest(
        tmp_path, pd.concat([first, daily(401, "b", temp=[], noise=[])]), alerts=[HOT, LOUD]
    )
    assert [
        (one["asset"], one["rule"], one["fired"], one["resolved"], one["sensors"])
        for one in figures["alerts"]
    ] == [
        ("a", "hot", day(10), day(22), ["temp"]),
        ("a", "loud", day(15), day(42), ["noise"]),
        ("a", "hot", day(390), None, ["temp"]),
    ]
    assert figures["share_in_alarm"] == pytest.approx((32 + 10) / 800)
    assert figures["alerts_per_month"] == pytest.approx(3 / 800 * 365.25 / 12, rel=0.02)
    assert [one["alerts_by_month"] for one in figures["assets"]] == [
        {"2024-01": 2, "2025-01": 1},
        {},
    ]


def test_a_year_with_no_readings_does_not_dilute_the_share(tmp_path):
    frame = daily(500, temp=[(10, 20)]).drop(range(50, 450))
    figures = backtest(tmp_path, frame, alerts=[HOT])
    assert figures["share_in_alarm"] == pytest.approx(12 / 99)
    assert "stale_after" in figures["notes"][0]


def test_months_are_those_of_the_plant(tmp_path):
    frame = daily(60, temp=[(31, 33)])
    frame["time"] = frame["time"].dt.tz_localize("UTC")
    figures = backtest(tmp_path, frame, alerts=[HOT], timezone="America/Chicago")
    assert figures["assets"][0]["alerts_by_month"] == {"2024-01": 1}


@pytest.mark.parametrize(
    ("hot", "flags", "outcome"),
    [
        ([(280, 301)], (), 20),
        ([(250, 255)], (), 50),
        ([(230, 235)], (), "no_alert"),
        ([(230, 235)], ("--warning-window", "90d"), 70),
        ([(280, 301)], ("--warning-window", "7"), "old_alarm"),
        ([(20, 301)], (), "old_alarm"),
        ([(20, 270), (272, 301)], (), "old_alarm"),
        ([(20, 30), (272, 301)], (), 28),
        ([(302, 310)], (), "no_alert"),
    ],
)
def test_an_alert_warns_if_it_begins_within_the_window(tmp_path, hot, flags, outcome):
    failure = log(("a", 300, "failed"))
    figures = backtest(tmp_path, daily(320, temp=hot), failure, *flags, alerts=[HOT])
    assert outcomes(figures) == [outcome]
    assert figures["faults"][0]["warned"] == (not isinstance(outcome, str))
    assert figures["faults"][0]["time"] == day(300)


def test_one_alert_does_not_warn_of_the_same_part_twice(tmp_path):
    faults = log(("a", 100, "pump"), ("a", 110, "pump"), ("a", 115, "fan"), columns=PARTS)
    assert outcomes(backtest(tmp_path, daily(200, temp=[(90, 95)]), faults, alerts=[HOT])) == [
        10,
        "no_alert",
        25,
    ]


def test_an_alert_of_one_component_says_nothing_of_another(tmp_path):
    frame = dated(shifted(fan(900), "vib", 20, 600))
    rows = [("a", 3, "Motor"), ("a", 30, "Motor"), ("a", 31, "SHAFT_BEARING")]
    keys = LEARN | {"learn": "200h", "components": {"motor": ["amps"], "shaft": ["vib"]}}
    figures = backtest(tmp_path, frame, log(*rows, columns=PARTS), **keys)
    assert [(one["component"], one["why_not"]) for one in figures["faults"]] == [
        ("Motor", "not_watched"),
        ("Motor", "no_alert"),
        ("SHAFT_BEARING", None),
    ]
    assert (figures["faults_watched"], figures["faults_warned"]) == (2, 1)
    alone = backtest(tmp_path, frame, log(rows[1], columns=PARTS), **keys)["faults"]
    assert [(one["component"], one["why_not"]) for one in alone] == [("Motor", "no_alert")]


def test_a_plain_rule_warns_only_for_the_component_whose_sensor_it_reads(tmp_path):
    frame = dated(fan(900))
    frame.loc[600:, "amps"] = 100.0 + frame["amps"]
    keys = LEARN | {"learn": "200h", "components": {"motor": ["amps"], "shaft": ["vib"]}}
    faults = log(("a", 30, "motor"), ("a", 31, "shaft"), columns=PARTS)
    figures = backtest(tmp_path, frame, faults, alerts=[HOT | {"when": "amps > 90"}], **keys)
    assert [one["warned"] for one in figures["faults"]] == [True, False]


def test_a_logged_failure_counts_once_though_a_limit_was_crossed_before_and_after(tmp_path):
    frame, failure = daily(400, temp=[(280, 303)]), log(("a", 300, "failed"))
    figures = backtest(tmp_path, frame, failure, threshold="temp > 90", step="1d")
    assert [(one["time"], one["warned"]) for one in figures["faults"]] == [(day(300), True)]


@pytest.mark.parametrize("keys", [LEARN, {"threshold": "temp > 99"}])
def test_a_machine_that_never_runs_is_not_called_quiet(tmp_path, keys):
    text = wearline("backtest", *arguments(tmp_path, fan(400), running="speed > 9000", **keys))
    assert text.startswith("fans: it would have judged nothing.")


def test_a_dead_sensor_is_named(tmp_path):
    frame = fan(500)
    frame.loc[300:, "vib"] = None
    (note,) = backtest(tmp_path, frame, **LEARN)["notes"]
    assert re.search(r"no usable value: vib of a \((39|40) %\)", note)


@pytest.mark.parametrize("remark", ["checked", "replaced"])
def test_a_remark_in_a_list_of_faults_does_not_make_them_something_else(tmp_path, remark):
    faults = log(("a", 100, "pump"), ("a", 115, "fan"), columns=PARTS).assign(Remarks=remark)
    assert outcomes(backtest(tmp_path, daily(200, temp=[(90, 95)]), faults, alerts=[HOT])) == [
        10,
        25,
    ]


def test_many_alerts_are_not_praised_for_what_chance_gives(tmp_path):
    frame = daily(400, temp=[(k, k + 1) for k in range(5, 400, 20)])
    faults = log(("a", 100, "pump"), ("a", 300, "fan"), columns=PARTS)
    text = wearline("backtest", *arguments(tmp_path, frame, faults, alerts=[HOT]))
    assert "It warned of 2 of 2 faults" in text and "this may be chance" in text


@pytest.mark.parametrize("failed", [False, True])
def test_each_run_of_a_meter_is_a_life(tmp_path, failed):
    life = pd.DataFrame({"asset": "a", "hours": range(1, 101), "temp": [20] * 90 + [100] * 10})
    frame = pd.concat([life, life[:95].assign(temp=life["temp"] + 1)])
    frame = frame.assign(failed=frame["hours"] == 100) if failed else frame
    figures = backtest(tmp_path, frame, alerts=[HOT])
    assert [(one["time"], one["lead_time"]) for one in figures["faults"]] == [(100, 9)] * failed
    assert [(one["fired"], one["resolved"]) for one in figures["alerts"]] == [
        (91, 100),
        (191, None),
    ]


def test_the_files_may_have_the_names_that_the_devices_use(tmp_path):
    frame = daily(50, temp=[(10, 20)])
    frame = frame.assign(TT1=10 * frame.pop("temp")).rename(columns={"time": "date"})
    keys = {"rename": {"TT1": "temp", "date": "time"}, "scale": {"temp": 0.1}}
    figures = backtest(tmp_path, frame, alerts=[HOT], time_column="time", **keys)
    assert [(one["fired"], one["resolved"]) for one in figures["alerts"]] == [(day(10), day(22))]


def test_a_fleet_that_never_finished_learning_is_not_called_quiet(tmp_path):
    text = wearline("backtest", *arguments(tmp_path, fan(100), **LEARN))
    assert text.startswith("fans: it would not have watched yet.") and "no alert" not in text


def test_each_fleet_that_can_read_the_files_is_run_and_no_state_is_made(tmp_path):
    given = arguments(tmp_path, daily(50, temp=[(10, 20)]), alerts=[HOT])
    config = json.loads(given[2].read_text())
    config["fleets"].append({"name": "horns", "topic": "horn/{asset}", "alerts": [LOUD]})
    given[2].write_text(json.dumps(config))
    ran = attempt("backtest", *given, "--json")
    assert [one["fleet"] for one in json.loads(ran.out)["fleets"]] == ["fans"]
    assert re.search("horns was not run: .*noise", ran.err)
    assert "noise" in refusal("backtest", *given, "--fleet", "horns")
    assert sorted(one.name for one in tmp_path.iterdir()) == ["agent.yaml", "history.csv"]


def test_the_report_keeps_names_as_text_and_overwrites_no_input(tmp_path):
    name = "<b>$x^$&"
    faults = log((name, 30, "<i>pump"), (name, 40, "fan"), columns=PARTS)
    given = arguments(tmp_path, daily(50, name, temp=[(10, 20)]), faults, alerts=[HOT])
    wearline("backtest", *given, "--report", report := tmp_path / "report.html")
    page = report.read_text()
    assert "&lt;b&gt;$x^$&amp;" in page and name not in page and "<i>pump" not in page
    assert "20 days ahead, by temp" in page and "<img" in page
    before = given[-1].read_text()
    refusal("backtest", *given, "--report", given[-1])
    assert given[-1].read_text() == before
