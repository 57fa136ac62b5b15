"""The plan agrees with the estimates and the alerts, and leaves no asset out silently."""

import csv
import io
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.support.fleets import readings, unseen
from wearline.config import read_config
from wearline.domain.readings import Event, Readings
from wearline.errors import InputError
from wearline.models.distribution import LEVELS
from wearline.monitor.events import apply_event
from wearline.planning import spares
from wearline.planning.tables import as_csv, as_lines
from wearline.planning.work import make_plan, period_of
from wearline.text.spreadsheet import from_text

NOW, HOUR, DAY = 1.8e9, 3600.0, 86400.0
COSTS = {"planned": "1", "failure": "10", "lead_time": "2"}


def pumps(path, clock="usage", **keys):
    """Twelve pumps, from nearly new to nearly failed, whose last readings came just now."""
    fleet = {"name": "pumps", "bundle": str(path), "topic": "in/{asset}"} | keys
    config = read_config({"mqtt": {"url": "mqtt://localhost"}, "fleets": [fleet]}, "", Path())
    config, frame = config.fleets[0], unseen(12, clock)
    lives = frame.groupby("asset")
    share = (lives.cumcount() + 1) / lives["asset"].transform("size")
    frame = frame[share <= (frame["asset"].str[5:].astype(int) - 0.2) / 12].copy()
    if clock == "wall":
        frame["time"] += NOW - frame.groupby("asset")["time"].transform("max")
    monitor = config.settings.monitor("pumps")
    monitor.feed(readings(monitor.bundle, frame), NOW)
    return config, monitor


def planned(config, monitor, days, now=NOW):
    return make_plan([config], monitor.current(), days * DAY, now)


def by_asset(rows):
    return {row["asset"]: row for row in rows}


@pytest.mark.parametrize("costs", [{}, {"costs": COSTS}])
def test_the_list_the_alerts_and_the_probabilities_agree(bundle_path, costs):
    config, monitor = pumps(bundle_path("hmm"), usage_per_day="2", horizons=["4", "40"], **costs)
    estimates, sizes = monitor.estimates(), []
    for place, days in enumerate((2, 20)):
        plan = planned(config, monitor, days)
        work, watch, total = by_asset(plan["work"]), by_asset(plan["watch"]), plan["spares"][0]
        chances = {
            one["asset"]: one["failure_probability"][place]["probability"] for one in estimates
        }
        for one in estimates:
            row, chance = work.get(one["asset"]), chances[one["asset"]]
            is_due = one["order_by"] <= plan["until"] if costs else chance >= 0.1
            assert bool(row) == (is_due or one["level"] == "critical")
            assert (one["asset"] in watch) == (bool(one["alerts"]) and not row)
            if row:
                assert row["probability"] == chance
                assert all(name in row["why"] for name in one["alerts"])
                assert row["expected_failure"] == one["expected_failure"]
                assert row["replace_by"] == one["replace_by"]
        assert [row["replace_by"] for row in plan["work"]] == sorted(
            row["replace_by"] for row in plan["work"]
        )
        others = sum(chance for asset, chance in chances.items() if asset not in work)
        assert total["expected"] == pytest.approx(len(work) + others, abs=0.05)
        assert total["failures"] == pytest.approx(sum(chances.values()), abs=0.05)
        assert total["listed"] == len(work) <= total["p95"]
        sizes.append(len(work))
    assert 0 < sizes[0] < sizes[1] < 12


def test_a_row_that_is_there_for_its_cost_alone_says_so(bundle_path):
    costs = {"planned": "1", "failure": "1000"}
    plan = planned(*pumps(bundle_path("hmm"), usage_per_day="1", costs=costs), 30)
    unlikely = [row for row in plan["work"] if row["probability"] < 0.1]
    assert unlikely and all("1,000 times" in row["why"] for row in unlikely)


def test_an_alert_about_this_period_puts_its_asset_on_the_list(bundle_path):
    rules = [{"name": "early", "within": "60", "probability": "0.001"}]
    config, monitor = pumps(bundle_path("hmm"), usage_per_day="1", alerts=rules)
    firing = {one["asset"] for one in monitor.estimates() if one["alerts"]}
    plan = planned(config, monitor, 60)
    assert set(by_asset(plan["work"])) == firing
    assert min(row["probability"] for row in plan["work"]) < 0.1


def test_with_no_usage_a_day_nothing_passes_for_safe(bundle_path):
    config, monitor = pumps(bundle_path("hmm"))
    plan = planned(config, monitor, 30)
    assert [row["reason"] for row in plan["unplanned"]] == ["no_usage"] * 12
    assert set(by_asset(plan["work"])) == {
        one["asset"] for one in monitor.estimates() if one["alerts"]
    }
    assert plan["work"][0]["replace_by"] is plan["spares"][0]["expected"] is None


def test_each_asset_that_cannot_be_planned_is_named_with_its_reason(bundle_path):
    config, monitor = pumps(bundle_path("wall"), "wall")
    load_only = pd.DataFrame({"asset": "pump-2", "time": NOW + HOUR * np.arange(1, 30), "load": 80})
    monitor.feed(readings(monitor.bundle, load_only), NOW)
    old = unseen(1, "wall")[:9].assign(asset="=old()", time=NOW - 9 * DAY + HOUR * np.arange(9))
    monitor.feed(readings(monitor.bundle, old), NOW)
    monitor.mark_stale(["pump-1"])
    apply_event(monitor, Event("pump-3", "failed"), NOW)
    plan = planned(config, monitor, 1)
    reasons = {row["asset"]: row["reason"] for row in plan["unplanned"]}
    assert reasons == {"pump-1": "stale", "pump-2": "blind", "=old()": "stale"}
    assert (plan["work"][0]["asset"], plan["work"][0]["reason"]) == ("pump-3", "failed")
    assert plan["spares"][0]["unplanned"] == 3
    assert "pumps/=old()" in "\n".join(as_lines(plan))
    rows = list(csv.DictReader(io.StringIO(as_csv(plan))))
    assert {row["asset"] for row in rows if row["list"] == "unplanned"} == {
        "pump-1",
        "pump-2",
        "'=old()",
    }
    work = [from_text(row["asset"]) for row in rows if row["list"] == "work"]
    assert work == list(by_asset(plan["work"]))
    assert by_asset(plan["work"])["=old()"]["reason"] == "due"  # It is past its date.


def test_time_with_no_readings_counts_unless_the_whole_fleet_is_in_the_past(bundle_path):
    config, monitor = pumps(bundle_path("wall"), "wall")
    fresh, later = planned(config, monitor, 2), planned(config, monitor, 1, NOW + DAY)
    assert later["spares"] == fresh["spares"] != planned(config, monitor, 1)["spares"]
    assert "taken to have kept running" in later["notes"][0]
    assert sum(row["overdue"] for row in later["work"]) > sum(
        row["overdue"] for row in fresh["work"]
    )
    past = planned(config, monitor, 2, NOW + 300 * DAY)
    assert past["spares"] == fresh["spares"] and "not for the present" in past["notes"][0]


def test_a_period_of_several_lives_counts_the_new_parts_that_fail(bundle_path):
    config, monitor = pumps(bundle_path("wall"), "wall")
    mean_life = unseen(24, seed=1).groupby("asset").size().mean()
    total = planned(config, monitor, 90)["spares"][0]
    assert total["failures"] == pytest.approx(12 * 90 * 24 / mean_life, rel=0.07)


@settings(max_examples=40)
@given(st.lists(st.floats(0, 1), max_size=8))
def test_the_total_is_that_of_every_way_that_the_assets_could_fail(chances):
    exact = np.zeros(len(chances) + 1)
    for way in itertools.product((0, 1), repeat=len(chances)):
        exact[sum(way)] += np.prod([p if x else 1 - p for p, x in zip(chances, way, strict=True)])
    expected, enough = spares.total(np.array([1 - p, p]) for p in chances)
    assert expected == pytest.approx(sum(chances))
    assert exact[:enough].sum() - 1e-6 < 0.95 <= exact[: enough + 1].sum() + 1e-6


def test_parts_that_do_not_age_fail_as_a_poisson_process():
    life = stats.expon.ppf(LEVELS, scale=10)
    one = spares.Renewals(life, 30).parts(life, stats.expon.cdf(3), 30)
    assert np.allclose(one[:8], stats.poisson.pmf(np.arange(8), 3), atol=0.02)
    expected, enough = spares.total([one] * 100)
    assert (expected, enough) == pytest.approx((300, stats.poisson.ppf(0.95, 300)), rel=0.02)


def test_a_big_fleet_allows_for_a_rate_that_few_failures_gave():
    """Then the count is negative binomial."""
    assets = [np.array([0.99, 0.01])] * 5000
    assert spares.total(assets)[1] == stats.binom.ppf(0.95, 5000, 0.01)
    assert spares.total(assets, 40)[1] == pytest.approx(stats.nbinom.ppf(0.95, 40, 4 / 9), abs=1)


def test_an_alert_is_watched_though_there_is_no_forecast(bundle_path):
    rules = [{"name": "hot", "when": "temperature > 0"}]
    plan = planned(*pumps(bundle_path("hmm"), alerts=rules), 30)
    assert (len(plan["work"]), len(plan["watch"]), len(plan["unplanned"])) == (0, 12, 12)


def test_under_a_bare_limit_a_trend_is_due_and_knowing_nothing_is_not():
    fleet = {"name": "fans", "threshold": "v>=7", "topic": "in/{asset}"}
    config = read_config({"mqtt": {"url": "mqtt://localhost"}, "fleets": [fleet]}, "", Path())
    monitor, random = config.fleets[0].settings.monitor("fans"), np.random.default_rng(0)
    for asset, hours, slope in (("new", 6, 0), ("steady", 1500, 0), ("rising", 300, 0.01)):
        values = 2 + slope * np.arange(hours) + random.normal(0, 0.03, hours)
        times = NOW - HOUR * np.arange(hours)[::-1]
        monitor.feed(Readings([asset] * hours, times, values[:, None]), NOW)
    plan = planned(config.fleets[0], monitor, 30)
    assert list(by_asset(plan["work"])) == ["rising"]
    assert [(row["asset"], row["reason"]) for row in plan["unplanned"]] == [("new", "too_early")]


def test_a_period_is_in_days_unless_it_says_otherwise():
    assert {period_of(text) for text in ("14", "14d", " 14 days", "2w", "336h")} == {14 * DAY}
    for text in ("", "0d", "-3d", "3m", "1e9", "nan", "40 cycles", "${HOME}", "9" * 400):
        with pytest.raises(InputError, match="such as 12h"):
            period_of(text)
