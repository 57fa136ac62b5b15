"""What `train` assumes, what `evaluate` counts as new, and what the verdict weighs."""

import base64
import copy
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support.commands import wearline
from wearline import InputError, Monitor, load_bundle
from wearline_trainer import evaluate, predict, train
from wearline_trainer.history.endings import ending_together
from wearline_trainer.history.read import ReadOptions, read_history, read_lives
from wearline_trainer.history.records import Record
from wearline_trainer.report import charts, tables
from wearline_trainer.scoring import evaluation
from wearline_trainer.scoring.verdict import judge
from wearline_trainer.simulate.fleet import simulate_fleet

START = pd.Timestamp("2026-01-01")


def fans(days, wall=True):
    random = np.random.default_rng(0)
    frame = pd.concat(
        pd.DataFrame({"asset": f"fan-{i}", "time": np.arange(n), "vib": random.normal(2, 0.1, n)})
        for i, n in enumerate(days)
    )
    return frame.assign(time=START + pd.to_timedelta(frame["time"], "D")) if wall else frame


@pytest.mark.parametrize(
    ("days", "wall", "failed"),
    [
        ([200] * 12, True, 0),
        ([200] * 12, False, 0),
        ([200] * 2, True, 0),
        ([200] * 10 + [199, 198], True, 0),  # missed their last readings
        ([200] * 6 + [170] * 6, True, 0),  # two exports
        ([200] * 10 + [90, 150], True, 2),
        ([200] * 10 + [90, 150], False, 2),
        ([200, 200, 150, 120, 90], True, 5),
        ([200], True, 1),
    ],
)
def test_records_that_end_together_are_survivors(days, wall, failed):
    history = read_history(fans(days, wall), ReadOptions())
    assert sum(record.failed for record in history.records) == failed


def test_healthy_fans_get_no_error_of_remaining_life(tmp_path):
    fans([120] * 12).to_csv(tmp_path / "fans.csv", index=False)
    printed = wearline("train", tmp_path / "fans.csv", "-o", tmp_path / "b")
    bundle = load_bundle(tmp_path / "b")
    assert (bundle.model, bundle.summary["failures"]) == ("anomaly", 0) and "RMSE" not in printed


def test_the_user_may_say_that_they_failed_together():
    frame = fans([50] * 4)
    frame["failed"] = frame["time"] == frame["time"].max()
    assert all(record.failed for record in read_history(frame, ReadOptions()).records)


@pytest.mark.parametrize(("assets", "life"), [(8, 150), (100, 200), (300, 12)])
def test_failures_seldom_end_together_by_chance(assets, life):
    random, fooled = np.random.default_rng(1), 0
    for _ in range(60):
        ends = np.ceil(life * random.lognormal(0, 0.25, assets))
        records = [Record("a", end - np.arange(3.0)[::-1], None, 0, end, True) for end in ends]
        fooled += ending_together(records, wall=True)[ends < ends.max() - 3].any()
    assert fooled <= 1


def test_from_python_an_assumption_is_a_warning_at_the_callers_line():
    frame = fans([200] * 9 + [90, 120, 150])
    with pytest.warns(UserWarning, match="9 of 12 lives were still working") as caught:
        bundle = train(frame, model="age")
        evaluate(bundle, frame)
    assert [one.filename for one in caught] == [__file__] * 2
    assert bundle.summary["failures"] == 3
    last = frame.groupby("asset")["time"].transform("max")
    with warnings.catch_warnings(action="error", category=UserWarning):
        train(frame.assign(failed=frame["time"] == last), model="age")


def pumps(seed, clock, assets=10):
    frame = simulate_fleet(assets, seed, clock, life=60)
    frame = frame.assign(failed=~frame["asset"].duplicated(keep="last"))
    return frame.assign(time=pd.to_datetime(frame["time"])) if clock == "wall" else frame


@pytest.mark.parametrize("clock", ["wall", "usage"])
def test_lives_are_known_by_asset_and_time(clock):
    frame = pumps(1, clock)
    bundle, age = train(frame, model="age"), frame.groupby("asset").cumcount()

    def seen(rows):
        scores = evaluate(bundle, rows)
        return scores["in_sample"], scores["failures"], scores["left_out"]

    assert seen(frame[age >= 25]) == (True, 10, 0)
    assert seen(frame[age >= 25].round({"temperature": 1, "current": 1})) == (True, 10, 0)
    assert seen(frame[frame["asset"] == "pump-3"]) == (True, 1, 0)
    assert seen(pumps(2, clock)) == (False, 10, 0)  # namesakes, at the same times
    assert seen(pumps(1, clock, assets=14)) == (False, 4, 10)
    if clock == "wall":
        assert seen(frame.assign(time=frame["time"] + pd.Timedelta(days=30))) == (False, 10, 0)
        other_values = frame.assign(**{name: frame[name] * 1.02 for name in bundle.schema.sensors})
        assert seen(other_values) == (True, 10, 0)


def test_only_what_came_after_training_is_scored(tmp_path):
    frame = pumps(1, "wall")
    cut = frame.loc[frame["failed"], "time"].sort_values().iloc[3]
    bundle, later = train(frame[frame["time"] <= cut], model="age"), frame[frame["time"] > cut]
    scores = evaluate(bundle, frame)
    assert (scores["failures"], scores["points"]) == (later["failed"].sum(), len(later))
    assert "trained on them: 4 lives, with 4 failures" in scores["reasons"][-1]

    (tmp_path / "b").write_bytes(bundle.to_bytes())
    frame[frame["time"].between(cut - pd.Timedelta(hours=30), cut)].to_csv(tmp_path / "slice.csv")
    printed = wearline("evaluate", tmp_path / "b", tmp_path / "slice.csv")
    assert "All 4 failures were in its training" in printed and "not trained on" not in printed


def test_a_bundle_that_kept_no_times_still_knows_a_slice():
    frame = pumps(1, "wall")
    bundle = train(frame, model="age")
    old = replace(bundle, seen_lives=None)
    assert "seem to have been" in evaluate(old, frame.groupby("asset").tail(20))["reasons"][0]
    assert not evaluate(old, pumps(2, "wall"))["in_sample"]


@pytest.fixture(scope="module")
def good(bundle):
    frame = simulate_fleet(8, seed=5)
    history = read_lives(frame, bundle("auto").schema, ReadOptions())
    return evaluation.evaluate(bundle("auto"), history)


def test_every_figure_of_the_verdict_is_in_the_tables(good):
    assert good.verdict.key == "worth_using"
    shown = "\n".join(table.as_text() for table in tables.all_tables(good.scores).values())
    figures = re.findall(r"\d[\d,.]*\d(?: %)?(?: less| more)?", " ".join(good.verdict.lines))
    assert len(figures) >= 6 and figures[0] == f"{good.scores['mae']:.2f}"
    assert [figure for figure in figures if figure not in shown] == []


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("costly", "would have cost 91 % more than replacing every"),
        ("misses_failures", "and missed 3."),
        ("overconfident", "within its range 60 % of the time"),
        ("short_records", "About 40% of lives outlast"),
    ],
)
def test_no_green_verdict_above_a_flaw(good, key, words):
    scores, bundle = copy.deepcopy(good.scores), good.bundle
    policies = scores["costs"]["policies"]
    if key == "costly":
        policies["model"]["cost_rate"] = 1.91 * policies["fixed_interval"]["cost_rate"]
    elif key == "misses_failures":
        scores["alerts"] = [rule | {"caught": 5, "missed": 3} for rule in scores["alerts"]]
    elif key == "overconfident":
        scores["uncapped"]["coverage"] = 0.6
    else:
        bundle = replace(bundle, summary=bundle.summary | {"outlasting": 0.4})
    verdict = judge(scores, bundle)
    assert verdict.key == key and "worth using" not in verdict.headline
    assert [words in one.text for one in verdict.findings if one.flaw] == [True]


def test_on_a_phone_a_chart_has_its_panels_stacked_and_text_that_can_be_read(good):
    with charts.styled():
        chart = charts.tracks(good.cases, "cycles")
    wide, narrow = (
        [
            float(one)
            for one in re.search(
                rb'viewBox="0 0 (\S+) (\S+)"', base64.b64decode(image.partition(",")[2])
            ).groups()
        ]
        for image in chart
    )
    assert charts.STYLE["font.size"] * 343 / narrow[0] > 11  # pixels, on a screen of 375
    assert narrow[1] > 6 * 0.6 * narrow[0] and wide[0] > wide[1]
    assert f'media="(max-width: 700px)" srcset="{chart.narrow}"' in charts.captioned(chart, "")


def test_several_limits_with_no_failure_follow_each_sensor():
    frame = fans([60] * 4).assign(temp=lambda own: 60 + own["vib"].to_numpy()[::-1], failed=False)
    limits = "vib>=7.1 or temp>90"
    bundle = train(frame, threshold=limits)
    rising = frame[frame["asset"] == "fan-0"].assign(
        temp=lambda own: own["temp"] + 0.4 * np.arange(60)
    )
    assert predict(bundle, rising, last=True)["rul_p50"][0] == pytest.approx(11 * 24, rel=0.3)
    assert [rule.of_age for rule in Monitor(bundle).rules] == [0.25, 0.05]
    assert evaluate(bundle, frame)["failures"] == 0
    with pytest.raises(InputError, match="jump follows one limit"):
        train(frame, threshold=limits, model="jump")
