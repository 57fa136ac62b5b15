"""`evaluate` and `compare` on bundles with a score, and that `backtest` agrees with them."""

import json

import pandas as pd
import pytest

from tests.support.backtests import arguments, backtest
from tests.support.commands import refusal, wearline
from tests.support.fans import fan, shifted
from wearline_trainer import train


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fans")
    for name, conditions in (("keen", "speed"), ("dull", "")):
        sensors = {"sensors": ["vib", "temp"], "conditions": conditions}
        (folder / name).write_bytes(train(fan(600), model="anomaly", **sensors).to_bytes())
    fan(600).to_csv(folder / "seen.csv", index=False)
    fan(500, 1, "b").to_csv(folder / "new.csv", index=False)
    return folder


def test_an_alarm_that_stood_for_most_of_a_life_is_no_catch(files, tmp_path):
    starts = {"early": 60, "timely": 550, "never": 600}
    frame = pd.concat(
        shifted(fan(600, seed, name), "vib", 20, start)
        for seed, (name, start) in enumerate(starts.items(), 1)
    )
    failures = pd.DataFrame({"asset": list(starts), "hours": 600, "event": "failed"})
    readings, _, _, *events = arguments(tmp_path, frame, failures)
    scores = json.loads(wearline("evaluate", files / "keen", readings, *events, "--json"))
    assert (scores["faults"], scores["caught"], scores["old_alarms"]) == (3, 1, 1)
    assert scores["false_alerts"]["count"] == 1 and 45 <= scores["lead_time"] <= 50

    faults = backtest(tmp_path, frame, failures, bundle=files / "keen")["faults"]
    assert {one["asset"]: one["why_not"] or one["lead_time"] for one in faults} == {
        "early": "old_alarm",
        "timely": scores["lead_time"],
        "never": "no_alert",
    }


@pytest.mark.parametrize(
    ("old", "new", "history", "verdict"),
    [
        ("dull", "keen", "new.csv", "roll_out"),
        ("keen", "dull", "new.csv", "keep_old"),
        ("keen", "keen", "new.csv", "no_difference"),
        ("dull", "keen", "seen.csv", "not_validated"),
    ],
)
def test_compare_prefers_the_bundle_that_finds_smaller_changes(files, old, new, history, verdict):
    """Neither raises a false alert, so only the added faults can tell them apart."""
    found = json.loads(wearline("compare", files / old, files / new, files / history, "--json"))
    assert found["verdict"] == verdict


def test_compare_shows_the_sizes_and_needs_two_of_a_kind(files, bundle_path):
    text = wearline("compare", files / "dull", files / "keen", files / "new.csv")
    line = next(one for one in text.splitlines() if "Smallest sudden change of temp" in one)
    dull, keen = map(float, line.split()[-2:])
    assert dull > 1.3 * keen > 0.5
    refusal("compare", files / "keen", bundle_path("hmm"), files / "new.csv")


def test_a_backtest_on_the_training_readings_says_so(files, tmp_path):
    (note,) = backtest(tmp_path, fan(600), bundle=files / "keen")["notes"]
    assert "trained on 100 % of these readings" in note
    assert not backtest(tmp_path, fan(500, 1, "b"), bundle=files / "keen")["notes"]
