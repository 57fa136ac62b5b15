"""Each asset has one date and one advice, wherever it is shown and whatever the plan's period."""

import csv
import io
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.planning.test_plan import DAY, HOUR, NOW, by_asset, planned, pumps
from tests.support.fleets import readings, unseen
from wearline.domain.readings import Event
from wearline.monitor.advice import advice_words
from wearline.monitor.events import apply_event
from wearline.planning.tables import as_csv, as_lines
from wearline.planning.work import LISTS
from wearline_trainer.backtesting.following import timed_monitor

FIELDS = ("replace_by", "order_by", "expected_failure", "too_late", "overdue", "advice")


def costs(lead_time, failure=10):
    return {"costs": {"planned": "1", "failure": str(failure), "lead_time": str(lead_time)}}


def seconds(date):
    return datetime.fromisoformat(date).timestamp()


def estimates_at(monitor, now):
    return by_asset(one for some in monitor.current() for one in some.at(now).payloads)


@settings(max_examples=40)
@given(
    clock=st.sampled_from(["wall", "usage"]),
    usage=st.sampled_from([0.5, 3, 40]),
    failure=st.sampled_from([None, 1, 1.5, 10, 1000]),
    lead_time=st.just(0) | st.integers(1, 250),
    periods=st.lists(st.floats(0.05, 120), min_size=2, max_size=3),
    unseen_days=st.just(0) | st.floats(0, 20),
    failed=st.integers(1, 12),
    silent=st.integers(1, 12),
)
def test_one_date_and_one_advice(
    bundle_path, clock, usage, failure, lead_time, periods, unseen_days, failed, silent
):
    keys = costs(lead_time, failure) if failure else {}
    keys |= {"usage_per_day": str(usage)} if clock == "usage" else {}
    config, monitor = pumps(bundle_path("wall" if clock == "wall" else "hmm"), clock, **keys)
    apply_event(monitor, Event(f"pump-{failed}", "failed"), NOW)
    monitor.mark_stale([f"pump-{silent}"])
    now = NOW + unseen_days * DAY
    lead = lead_time * (HOUR if clock == "wall" else DAY / usage) if failure else 0
    estimates, at_first = estimates_at(monitor, now), estimates_at(monitor, NOW)
    for asset, one in estimates.items():
        assert all(one[name] == at_first[asset][name] for name in FIELDS[:3])
        assert one["replace_by"] <= one["expected_failure"]
        assert bool(one["order_by"]) == bool(lead)
        if one["status"] not in ("failed", "idle"):
            median = seconds(one["time"]) + one["rul_p50"] * (
                HOUR if clock == "wall" else DAY / usage
            )
            assert one["too_late"] == (lead > 0 and median < now + lead)
            assert one["overdue"] == (one["too_late"] or seconds(one["replace_by"]) <= now)
            if lead:
                before = seconds(one["replace_by"]) - seconds(one["order_by"])
                assert before == pytest.approx(lead, abs=1)

    for days in periods:
        plan = planned(config, monitor, days, now)
        rows = [row for name in LISTS for row in plan[name]]
        cells = [row for row in csv.DictReader(io.StringIO(as_csv(plan))) if row["asset"]]
        text = " ".join(" ".join(as_lines(plan)).split())
        for row, cell in zip(rows, cells, strict=True):
            own = estimates[row["asset"]]
            for name in FIELDS:
                assert row[name] == own[name]
                assert cell[name].lower() == ("" if own[name] is None else str(own[name]).lower())
        work, unplanned = by_asset(plan["work"]), by_asset(plan["unplanned"])
        for asset, one in estimates.items():
            is_due = (one["order_by"] or one["replace_by"]) <= plan["until"]
            if one["status"] != "idle" and asset not in unplanned:
                assert (asset in work) == is_due or work[asset]["reason"] == "alert"
            assert asset in work or one["advice"] in ("plan", "none")
            assert asset not in work or one["advice"] == "plan" or advice_words(one) in text
        assert plan["spares"][0]["listed"] == len(work)
        assert (plan["spares"][0]["p95"] or len(work)) >= len(work)


def test_a_part_that_cannot_come_in_time_is_too_late_and_sorts_first(bundle_path):
    config, monitor = pumps(bundle_path("wall"), "wall", **costs("3d"))
    estimates, work = estimates_at(monitor, NOW), planned(config, monitor, 30)["work"]
    late = {asset for asset, one in estimates.items() if one["rul_p50"] < 72}
    assert 0 < len(late) < len(work)
    assert {row["asset"] for row in work[: len(late)]} == late
    for one in map(estimates.get, late):
        assert (one["too_late"], one["overdue"], one["advice"]) == (True, True, "too_late")
        assert one["order_by"] < one["time"] <= one["replace_by"] < one["expected_failure"]


def test_the_lead_time_moves_the_order_and_not_the_replacement(bundle_path):
    plans = []
    for lead_time in (0, 42):
        config, monitor = pumps(bundle_path("hmm"), usage_per_day="1", **costs(lead_time))
        plans.append(planned(config, monitor, 72 - lead_time))
    quick, slow = ({row["asset"]: row["replace_by"] for row in one["work"]} for one in plans)
    assert quick == slow and len(slow) > 3
    assert "order" in {row["reason"] for row in plans[1]["work"]}
    assert plans[1]["spares"][0]["listed"] == len(slow) <= plans[1]["spares"][0]["expected"]


def test_the_clock_moves_the_advice(bundle_path):
    _, monitor = pumps(bundle_path("hmm"), usage_per_day="1", **costs(5))
    one = estimates_at(monitor, NOW)["pump-3"]
    order_by, replace_by = seconds(one["order_by"]), seconds(one["replace_by"])
    times = order_by - 2, order_by + 2, replace_by + 2, NOW + (one["rul_p50"] - 4) * DAY
    found = [estimates_at(monitor, time)["pump-3"]["advice"] for time in times]
    assert found == ["plan", "order", "replace", "too_late"]


@pytest.mark.parametrize("lead_time", [0, 2, 500])
def test_an_alert_gives_the_advice_of_its_estimate(bundle_path, lead_time):
    config, _ = pumps(bundle_path("wall"), "wall", **costs(lead_time))
    monitor, frame, told = config.settings.monitor("pumps"), unseen(1, "wall"), []
    for row in range(len(frame)):
        for alert in monitor.feed(readings(monitor.bundle, frame[row : row + 1]), NOW).alerts:
            (estimate,) = monitor.estimates()
            assert alert["message"].endswith(advice_words(estimate))
            told.append(estimate["advice"])
    assert told == (["too_late"] * 2 if lead_time == 500 else ["plan", "stop"])


def test_the_advice_in_an_alert_does_not_depend_on_where_a_batch_ends(bundle_path):
    rules = [
        {"name": "first", "level": "critical", "within": "100"},
        {"name": "second", "level": "warning", "within": "40"},
    ]
    config, _ = pumps(bundle_path("wall"), "wall", alerts=rules)
    frame, found = unseen(1, "wall"), []
    for size in (1, len(frame)):
        monitor = config.settings.monitor("pumps")
        batches = (
            readings(monitor.bundle, frame[k : k + size]) for k in range(0, len(frame), size)
        )
        found.append([one["message"] for some in batches for one in monitor.feed(some, NOW).alerts])
    assert found[0] == found[1] and found[0][1].endswith("as soon as you can.")


@pytest.mark.parametrize(("clock", "hours_ago"), [("wall", None), ("wall", 20), ("usage", None)])
def test_the_dates_of_a_new_part_on_a_silent_machine_count_from_its_fitting(
    bundle_path, clock, hours_ago
):
    keys = costs(2) | ({"usage_per_day": "24"} if clock == "usage" else {})
    config, monitor = pumps(bundle_path("wall" if clock == "wall" else "hmm"), clock, **keys)
    now = NOW + 9 * DAY
    fitted = now - (hours_ago or 0) * HOUR
    monitor.mark_stale(["pump-12"])
    apply_event(monitor, Event("pump-12", "replaced", at=hours_ago and fitted), now)
    one = estimates_at(monitor, now)["pump-12"]
    assert (one["life"], seconds(one["time"])) == (2, fitted)
    assert seconds(one["expected_failure"]) == pytest.approx(fitted + one["rul"] * HOUR, abs=1)
    assert (one["overdue"], one["advice"]) == (False, "plan")
    assert "pump-12" not in by_asset(planned(config, monitor, 1, now)["work"])


def test_a_backtest_gives_no_dates_to_a_count(bundle_path):
    config, _ = pumps(bundle_path("hmm"), usage_per_day="1")
    monitor = timed_monitor(config.settings)
    first, _ = monitor.feed(readings(monitor.bundle, unseen(1))).alerts
    assert first["message"].endswith("Plan the repair.")
