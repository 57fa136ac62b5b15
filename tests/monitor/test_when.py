"""Plain rules, several limits, and findings."""

import operator
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import fleets
from tests.support.configured import bare, feed_rows, settings_of
from wearline import InputError, Monitor, Readings
from wearline.config import read_config
from wearline.domain.comparisons import When
from wearline.domain.schema import FAULTS, Schema, finding_column
from wearline.models.distribution import LEVELS
from wearline.models.multi_limit import _earliest
from wearline.models.untrained import limit_bundle
from wearline.monitor.checkpoints import load_asset, save_asset
from wearline.monitor.settings import MonitorSettings

HOT = {"name": "hot", "level": "critical", "when": "temp > 90 and speed > 0", "steps": "3"}
OPERATORS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
OPERATORS |= {"==": operator.eq, "!=": operator.ne}


def changes(alerts):
    return [(alert["rule"], alert["state"], alert["age"]) for alert in alerts]


# Each is a text, and the function that it stands for.
comparisons = st.builds(
    lambda name, sign, limit: (
        f"{name} {sign} {limit}",
        lambda row: OPERATORS[sign](row[name], limit),
    ),
    st.sampled_from("abc"),
    st.sampled_from(list(OPERATORS)),
    st.sampled_from([-0.1, 0.3, 90.7]),
)
expressions = st.recursive(
    comparisons,
    lambda inner: st.one_of(
        inner.map(lambda x: (f"not ({x[0]})", lambda row: not x[1](row))),
        st.builds(
            lambda x, y: (f"({x[0]}) and ({y[0]})", lambda row: x[1](row) and y[1](row)),
            inner,
            inner,
        ),
        st.builds(
            lambda x, y: (f"{x[0]} or {y[0]}", lambda row: x[1](row) or y[1](row)), inner, inner
        ),
    ),
    max_leaves=6,
)


@given(expressions)
def test_a_rule_holds_exactly_when_python_says_so(expression):
    text, holds = expression
    monitor = bare(alerts=[{"name": "rule", "when": text}])
    values = np.random.default_rng(0).choice([-0.1, 0.3, 90.7, -5.0, 1.0, 100.0], (30, 3))
    rows = {str(k): dict(zip("abc", row, strict=True)) for k, row in enumerate(values)}
    table = [[row[name] for name in monitor.bundle.schema.columns] for row in rows.values()]
    alerts = monitor.feed(Readings(list(rows), np.ones(30), np.array(table))).alerts
    assert {alert["asset"] for alert in alerts} == {name for name in rows if holds(rows[name])}


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("a>1 OR b<2 AND c=3", "a > 1 or (b < 2 and c == 3)"),
        ("not a > 1 and 2 >= b", "a <= 1 and b <= 2"),
        ("(Temp (C) > 9e1)", "'Temp (C)' > 90"),
        ("notch > .5 or order > -1.", '`notch` > 0.5 or "order" > -1'),
    ],
)
def test_spellings_of_one_rule(text, same):
    assert When.parse(text) == When.parse(same)


@pytest.mark.parametrize(
    "text",
    [
        *("", "temp", "temp >", "temp > hot", "temp > 90 and", "temp and speed > 0", "(temp > 90"),
        *("temp > 90)", "temp > 90 speed > 0", "temp > 90 && speed > 0", "1 < temp < 2"),
        *("temp > 1e999", "temp > nan", "__import__('os').getpid() > 0", "temp > 9; x"),
        *("(" * 400 + "a > 1" + ")" * 400, "not " * 200 + "a > 1", " or ".join(["a>1"] * 33)),
    ],
)
def test_what_is_no_rule_is_refused(text):
    with pytest.raises(InputError):
        When.parse(text)


@pytest.mark.parametrize("spacing", [1.0, 0.01])
def test_a_rule_counts_readings_and_does_not_wait_for_a_step(spacing):
    monitor = bare(alerts=[HOT])
    temp = [80, 95, 95, 80, 95, 95, 96, 80, 95, 95, 95, 95, 95]
    alerts = feed_rows(monitor, 0, spacing, temp=temp, speed=[5] * 10 + [0] * 3)
    assert changes(alerts) == [
        ("hot", "firing", pytest.approx(6 * spacing)),
        ("hot", "resolved", pytest.approx(12 * spacing)),
    ]
    assert alerts[0]["message"].endswith("temp is 96, speed is 5.")
    assert monitor.estimates()[0]["rul"] is None


def test_a_rule_keeps_each_columns_last_value_and_waits_for_one_that_never_came():
    monitor = bare(alerts=[HOT])
    assert not feed_rows(monitor, temp=[95] * 4)
    assert not feed_rows(monitor, 5, speed=[5])
    assert changes(feed_rows(monitor, 6, temp=[95] * 2)) == [("hot", "firing", 7)]


def test_a_rule_may_read_a_column_that_the_model_does_not(bundle, bundle_path):
    settings = settings_of(bundle=str(bundle_path("hmm")), alerts=[HOT | {"when": "oil < 2"}])
    again = MonitorSettings.from_stored(settings.stored())
    frame = fleets.unseen(1)[:80].assign(oil=np.r_[np.full(20, 3.0), np.full(60, 1.0)])
    monitor = again.monitor("pumps")
    assert changes(monitor.feed(fleets.readings(again.bundle, frame)).alerts) == [
        ("hot", "firing", 23)
    ]
    (estimate,), (plain,) = monitor.estimates(), fleets.fed(bundle("hmm"), frame)[0].estimates()
    assert (estimate["rul"], estimate["bundle"]) == (plain["rul"], plain["bundle"])

    # It goes on from a checkpoint, and under a config that no longer has it.
    name, last = estimate["asset"], frame[-1:].assign(cycle=81, oil=np.nan)
    for other, firing in ((settings.monitor("pumps"), ["hot"]), (Monitor(bundle("hmm")), [])):
        load_asset(other.state, name, save_asset(monitor.state, name), 0.0)
        assert other.estimates()[0]["rul"] == estimate["rul"]
        other.feed(fleets.readings(other.bundle, last))
        assert other.estimates()[0]["alerts"] == firing
        monitor.state.extras[name].alerts = dict(other.state.extras[name].alerts) if firing else {}


@pytest.mark.parametrize(
    ("fleet", "words"),
    [
        ({"threshold": "a > 1 and b > 2"}, "joined by `or`"),
        ({"threshold": "a > 1, b > 2"}, "joined by `or`"),
        ({"threshold": "a > 1 || b > 2"}, "joined by `or`"),
        ({"threshold": "a > 1 or a > 2"}, "two limits on the same side"),
        ({"threshold": "a > 1 or b == 2"}, "needs one of"),
        ({"threshold": "a > 1 or"}, "not a comparison"),
        ({"threshold": "a > 1", "running": "a > 0 and b > 0"}, "only one can stand"),
        (
            {"threshold": "vib > 1", "alerts": [{"name": "x", "when": "Vib > 1"}]},
            "did you mean 'vib'",
        ),
        ({"alerts": [HOT, {"name": "soon", "within": "5"}]}, "remaining life"),
        ({"alerts": [HOT | {"within": "5"}]}, "give either"),
    ],
)
def test_a_wrong_limit_or_rule_is_named(fleet, words):
    with pytest.raises(InputError, match=words):
        settings_of(**fleet)


def test_a_fleet_with_only_rules_may_report_seldom():
    fleets = [{"name": "a", "topic": "a/{asset}", "alerts": [HOT]}]
    fleets.append(fleets[0] | {"name": "b", "step": "10m"})
    config = read_config({"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": fleets}, "", Path())
    assert [fleet.stale_after for fleet in config.fleets] == pytest.approx([86_400, 6000])


def test_a_sensor_may_have_or_in_its_name():
    assert bare(threshold="pump 1 or 2 > 5").bundle.schema.sensors == ("pump 1 or 2",)


@pytest.mark.parametrize(
    ("moving", "slope", "limit"),
    [("vib", 0.05, "vib>=7"), ("temp", 0.4, "temp>90"), ("temp", -0.4, "temp<10")],
)
def test_the_first_of_several_limits_ends_the_life(moving, slope, limit):
    monitor, random = bare(threshold="vib >= 7 or temp > 90 or temp < 10"), np.random.default_rng(0)
    columns = {"vib": random.normal(2, 0.02, 110), "temp": random.normal(50, 0.2, 110)}
    columns[moving] += slope * np.arange(1, 111)
    feed_rows(monitor, **{name: values[:60] for name, values in columns.items()})
    (estimate,) = monitor.estimates()
    assert estimate["rul_p05"] < 40 < estimate["rul_p95"] < 80
    assert [driver["sensor"] for driver in estimate["drivers"]] == [moving]
    sudden = bare(threshold="vib >= 7 or temp > 90 or temp < 10")
    kept = np.r_[0:10, 105:110]
    alerts = feed_rows(sudden, **{name: values[kept] for name, values in columns.items()})
    assert f"reached its limit ({limit})" in alerts[-1]["message"]
    assert sudden.estimates()[0]["rul"] == 0


def test_the_earliest_of_exponential_times_has_the_sum_of_their_rates():
    each = -np.log1p(-LEVELS) / np.array([[1.0], [3.0], [0.01]])
    found = _earliest(each[None], 1e9)[0]
    np.testing.assert_allclose(found[:-2], -np.log1p(-LEVELS[:-2]) / 4.01, rtol=0.03, atol=5e-4)


def test_a_finding_shows_at_once_and_alerts_when_bursts_agree():
    columns = tuple(finding_column("vib", fault) for fault in FAULTS)
    monitor = Monitor(limit_bundle(Schema("hours", "usage", "hours", (), watched=columns)))
    outer = columns[0]
    assert not feed_rows(monitor, 0, 0.01, **{outer: [0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 7]})
    assert monitor.estimates()[0]["findings"] == [
        {"waveform": "vib", "fault": "outer_race", "strength": 7}
    ]
    (alert,) = feed_rows(monitor, 0.2, 0.01, **{outer: [8, np.nan, 9, 0, 0, 12, 0]})
    assert (alert["rule"], alert["age"]) == ("bearing", 0.22) and "outer race in vib" in alert[
        "message"
    ]
    assert monitor.estimates()[0]["findings"][0]["strength"] == 12
    assert [one["state"] for one in feed_rows(monitor, 0.3, 0.01, **{outer: [0] * 9})] == [
        "resolved"
    ]
    assert monitor.estimates()[0]["findings"] == []
