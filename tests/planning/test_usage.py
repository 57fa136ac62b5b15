"""Usage a day, and the dates that it gives on a usage clock."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.fleets import readings, unseen
from wearline import Readings
from wearline.domain.readings import Event
from wearline.formats.packing import pack, unpack
from wearline.formats.saved import read_asset
from wearline.monitor.checkpoints import load_asset, save_asset
from wearline.monitor.decisions import Costs
from wearline.monitor.events import apply_event, import_history
from wearline.monitor.revision import Revision
from wearline.monitor.settings import MonitorSettings

START, HOUR, DAY = 1.8e9, 3600.0, 86400.0


@pytest.fixture(scope="module")
def fresh(bundle):
    trained = bundle("hmm")
    return lambda **options: MonitorSettings(trained, costs=Costs(1, 10), **options).monitor("f")


def values(monitor, count):
    usual = readings(monitor.bundle, unseen(1)[:1]).values
    return usual + np.random.default_rng(count).normal(0, 0.01, (count, usual.shape[1]))


def send(monitor, counts, arrivals):
    counts = np.asarray(counts, float)
    batch = Readings(["p"] * len(counts), counts, values(monitor, len(counts)))
    monitor.feed(batch, np.asarray(arrivals, float))
    return monitor.estimates()[0]["usage_per_day"]


def steady(monitor, rate, first_day, last_day, count=0.0):
    days = np.arange(4 * first_day, 4 * last_day) / 4
    return send(monitor, count + rate * days, START + DAY * days)


def test_the_dates_follow_from_the_usage_once_a_day_has_been_seen(fresh):
    monitor = fresh()
    assert steady(monitor, 3, 0, 1) is None
    early = monitor.estimates()[0]
    assert (early["expected_failure"], early["replace_by"]) == (None, None)
    assert steady(monitor, 3, 1, 5) == 3
    now = monitor.estimates()[0]
    for date, wait in (("expected_failure", "rul"), ("replace_by", "replace_in")):
        days = (pd.Timestamp(now[date]) - pd.Timestamp(now["time"])).total_seconds() / DAY
        assert days == pytest.approx(now[wait] / 3, rel=1e-4)


def test_the_config_stands_in_only_until_it_is_measured(fresh):
    monitor = fresh(usage_per_day=7.0)
    assert steady(monitor, 3, 0, 1) == 7
    assert steady(monitor, 3, 1, 3) == 3


def test_a_past_that_arrives_at_once_is_no_usage(fresh):
    monitor = fresh()
    assert send(monitor, range(60), START + np.arange(60)) is None
    assert steady(monitor, 2, 1, 5, count=80) == 2  # the machine is further on than the file was


def test_nor_is_imported_history(fresh):
    monitor = fresh()
    import_history(monitor, "p", [(np.arange(60.0), values(monitor, 60))], [], START)
    assert monitor.estimates()[0]["usage_per_day"] is None
    assert steady(monitor, 2, 1, 4, count=80) == 2


@settings(max_examples=25)
@given(st.lists(st.integers(1, 60), min_size=1, max_size=4), st.booleans())
def test_backlogs_of_any_length_change_nothing(fresh, backlogs, in_one_batch):
    monitor, ends = fresh(), 12 + np.cumsum(backlogs)
    steady(monitor, 2, 0, 3)
    for first, end in zip([12, *ends], ends, strict=False):
        quarters = np.arange(first, end)
        arrivals = START + DAY * (end - 1) / 4 + (quarters - first) * 0.01
        for part in [slice(None)] if in_one_batch else [slice(1), slice(1, None)]:
            found = send(monitor, quarters[part] / 2, arrivals[part])
        assert found == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("reports_when_idle", [False, True])
def test_nights_and_weekends_count(fresh, reports_when_idle):
    hours = np.arange(24 * 31)
    running = (hours % 24 < 8) & (hours // 24 % 7 < 5)
    sent = running | reports_when_idle
    found = send(fresh(), 0.5 * running.cumsum()[sent], START + HOUR * hours[sent])
    assert found == pytest.approx(4 * 5 / 7, rel=0.1)


def test_it_follows_a_change_and_a_stopped_machine_has_no_date(fresh):
    monitor = fresh()
    steady(monitor, 1, 0, 30)
    assert steady(monitor, 2, 30, 60, count=-30) == pytest.approx(2, rel=0.03)
    monitor = fresh()
    assert steady(monitor, 0, 0, 3, count=5) == 0
    assert monitor.estimates()[0]["expected_failure"] is None


def test_it_outlasts_a_restart_a_late_reading_and_a_new_meter(fresh):
    before, monitor = fresh(), fresh()
    steady(before, 4, 0, 12)
    Revision(before.state, "p", START).finish()  # which writes its record
    monitor.state.archive = before.state.archive
    load_asset(
        monitor.state, "p", read_asset(unpack(pack(vars(save_asset(before.state, "p"))))), START
    )
    assert send(monitor, [0.5], [START + 11.8 * DAY]) == 4
    apply_event(monitor, Event("p", "replaced"), START + 11.9 * DAY)
    assert steady(monitor, 4, 12, 14, count=-47) == pytest.approx(4, rel=0.03)
    assert monitor.estimates()[0]["life"] == 2


def test_one_wild_count_leaves_no_trace(fresh):
    days = np.arange(40) / 4
    counts = 3 * days + 90 * (days == 5)
    assert send(fresh(), counts, START + DAY * days) == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("leap", [START, -5 * DAY])
def test_a_gateway_whose_clock_is_set_keeps_it(fresh, leap):
    monitor, days = fresh(), np.arange(40) / 4
    assert send(monitor, 3 * days, START + DAY * days - leap * (days < 5)) == 3
