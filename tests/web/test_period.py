"""An asset's detail over a period: its sensors with their bands, on the axis of its score."""

import numpy as np
import pytest

from tests.support.configured import bare, feed_rows
from tests.support.gearing import DAY, GEARBOX, HOUR, NOISE, Machine, usual
from wearline.domain.readings import Event
from wearline.errors import InputError
from wearline.monitor.events import apply_event
from wearline.web.period import Period, charts
from wearline.web.thinning import highest, thinned


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def columns(trend):
    return {key: np.array([one[key] for one in trend["points"]]) for key in trend["points"][0]}


def of(answer, sensor):
    return next(one for one in answer["trends"] if one["sensor"] == sensor)


def test_the_band_is_around_what_the_load_explains(machine):
    machine.run(48, oil=10)
    answer, last = machine.detail(period="7d"), machine.next_time - HOUR
    assert answer["range"] == [last - 7 * DAY, last]
    assert [
        [one[key] for key in ("sensor", "component", "harmful", "off")] for one in answer["trends"]
    ] == [
        ["oil", GEARBOX, "both", "value"],
        ["winding", "generator", "high", None],
        ["bar", "other", "low", None],
    ]
    oil = columns(answer["trends"][0])
    assert oil["time"].tolist() == (last - HOUR * np.arange(168)[::-1]).tolist()
    assert oil["expected"] == pytest.approx(usual("oil", oil["time"]), abs=NOISE)
    assert (oil["low"] < oil["expected"]).all() and (oil["expected"] < oil["high"]).all()
    assert (oil["value"] - oil["expected"])[-48:].mean() == pytest.approx(10, abs=NOISE)
    before, within, *_ = (one["time"] for one in answer["track"])
    assert before <= answer["range"][0] < within


def test_two_years_keep_an_hours_peak_and_cross_a_replacement(machine):
    first = machine.next_time - 720 * HOUR
    machine.run(8000)
    machine.send("replaced")
    machine.run(8000)
    peak = machine.next_time
    machine.run(1, winding=8)
    machine.run(800)
    answer = machine.detail(period="all")
    winding = columns(of(answer, "winding"))
    assert answer["range"][0] == pytest.approx(first, abs=DAY)
    assert 390 <= len(winding["time"]) <= 400 and 300 <= len(answer["track"]) <= 401
    assert answer["track"][0]["time"] < first + 30 * DAY
    off = winding["value"] - winding["expected"]
    assert winding["time"][off.argmax()] == peak and off.max() == pytest.approx(8, abs=1)
    assert np.quantile(np.abs(off), 0.98) < 2 * NOISE


def test_without_a_period_the_answer_is_as_released(machine):
    answer = machine.detail()
    assert "range" not in answer
    assert [set(one) for one in answer["trends"][0]["points"]] == [{"time", "value"}] * 60


def test_the_band_follows_a_normal_from_its_start(machine):
    machine.run(100, oil=10)
    machine.send("normal")
    machine.run(50, oil=10)
    oil = columns(of(machine.detail(period="200h"), "oil"))
    level = oil["expected"] - usual("oil", oil["time"])
    assert level[:45] == pytest.approx(0, abs=0.5) and level[-130:] == pytest.approx(10, abs=0.5)


def test_all_of_many_sensors_can_be_reached(tmp_path):
    names = ["winding", "oil", *(f"s{k}" for k in range(198))]
    machine = Machine(tmp_path, sensors=names, harmful=None)
    pages = [machine.detail(period="1d", skip=str(skip)) for skip in range(0, 216, 12)]
    assert [len(one["trends"]) for one in pages] == [12] * 16 + [8, 0]
    assert {trend["sensor"] for one in pages for trend in one["trends"]} == set(names)
    assert pages[0]["sensor_count"] == 200


@pytest.mark.parametrize("time_column", ["time", "hours"])
@pytest.mark.parametrize("event", ["replaced", "failed"])
@pytest.mark.parametrize(
    "keys",
    [
        {"learn": "30", "step": "1", "sensors": ["temp"], "threshold": "temp > 90"},
        {"threshold": "temp > 90"},
        {"alerts": [{"name": "hot", "level": "warning", "when": "temp > 90"}]},
    ],
)
def test_any_fleet_has_a_period_before_and_after_a_life_ends(keys, event, time_column):
    monitor, is_wall = bare(time_column=time_column, **keys), time_column == "time"
    clock = (1.7e9, HOUR) if is_wall else (1, 1)
    feed_rows(monitor, *clock, temp=np.random.default_rng(0).normal(50, 0.1, 100))

    def values():
        answer = charts(monitor.state, next(monitor.current()), Period(np.inf, 0))[1]
        return [one["value"] for one in answer["trends"][0]["points"]]

    before = values()
    assert before and np.mean(before) == pytest.approx(50, abs=0.1)
    apply_event(monitor, Event("a", event), 0.0)
    assert values() == (before if is_wall and "learn" in keys else [])


def test_on_a_usage_clock_the_axis_is_the_age():
    monitor = bare(learn="100", step="1", sensors=["temp"])
    feed_rows(monitor, temp=np.random.default_rng(0).normal(50, 0.1, 300))
    answer = charts(monitor.state, next(monitor.current()), Period(50, 0))[1]
    temp = columns(answer["trends"][0])
    assert answer["range"] == [250, 300] and temp["age"].tolist() == list(range(250, 301))
    assert temp["expected"] == pytest.approx(50, abs=0.05)


@pytest.mark.parametrize(
    "query",
    [
        *({"period": text} for text in ("", "soon", "0", "-1d", "nan", "3 cycles")),
        *({"period": "all", "skip": text} for text in ("", "-1", "1.5", "²", "9" * 5000)),
        {"skip": "12"},
    ],
)
def test_a_bad_query_names_its_key(query):
    with pytest.raises(InputError, match="skip" if "skip" in query else "period"):
        Period.of(query, "hours")


def test_thinning_gives_means_but_for_peaks_either_way():
    times, values = np.arange(4000.0), np.tile([1.0, 3.0], 2000)
    values[[1234, 3001]] = 50, -50
    found = thinned(np.column_stack([times, values, np.full((4000, 3), np.nan)]))
    is_peak = np.abs(found[:, 1] - 2) > 0.2
    assert len(found) == 400 and found[is_peak, :2].tolist() == [[1234, 50], [3001, -50]]
    assert 1234 in highest(times, values)
